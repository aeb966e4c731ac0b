"""Witnesses: results that a full run stores, and that `verify` recomputes with today's code.

docs/reference/data.md describes the file, and `probes.py` has the computations.
"""

import json
import math
import multiprocessing
import os
import shutil
import tempfile
import warnings
import zlib
from itertools import zip_longest
from pathlib import Path
from typing import Any

from mtpt.replication.checks.archive import ABSOLUTE, RELATIVE
from mtpt.replication.study.errors import Refusal
from mtpt.replication.study.study import Study

from . import probes
from .products import WITNESS_FILES
from .request import Request

FORMAT_VERSION = 1
_SECTIONS = ("settings", "tables", "witnesses")
# A failure shows no more than this many faults, and this much of a changed row.
_SHOWN_FAULTS = 10
_SHOWN_CHARACTERS = 120
# The measures `lowest_of_...` are shares of the peak, to which the library is right within this.
_ABSOLUTE_FOR_LOWEST = 1e-6

# A witness has the keys `study`, `probe`, `arguments` and `values`.
Witness = dict[str, Any]


def _row_hashes(path: Path) -> list[str]:
    """Return a checksum for each line of a file, whatever line ends the checkout has."""
    return [f"{zlib.crc32(line):08x}" for line in path.read_bytes().splitlines()]


def _as_stored(value: Any) -> str | float:
    """Return a finite number with ten digits, and any other value as text."""
    if isinstance(value, str) or not math.isfinite(value):
        return str(value)
    return float(f"{value:.10g}")


# Storing


def store(request: Request, group: str) -> str:
    """Return the text of the witnesses' file for a finished run of "article" or "follow_up"."""
    studies = request.group(group)
    tables = [
        {"file": file, "rows": " ".join(_row_hashes(Path(request.study.folder, file)))}
        for file in request.committed_tables(group)
    ]
    witnesses = [
        _witness(study, probe, arguments)
        for study in studies
        for probe, arguments in probes.choose(study, is_main=study is request.study)
    ]
    sections = [
        f'"format_version": {FORMAT_VERSION}',
        _as_json_list("settings", [study.settings for study in studies]),
        _as_json_list("tables", tables),
        _as_json_list("witnesses", witnesses),
    ]
    return "{\n" + ",\n".join(sections) + "\n}\n"


def _witness(study: Study, probe: str, arguments: list[Any]) -> Witness:
    if probe == "first_realization":  # The tables' own batches are the better evidence.
        results = probes.stored_first_realization(study, *arguments)
    else:
        results = getattr(probes, probe)(study, *arguments)
    values = [_as_stored(value) for value in results.values()]
    return {"study": study.name, "probe": probe, "arguments": arguments, "values": values}


def _as_json_list(key: str, entries: list[dict[str, Any]]) -> str:
    """Format a list with one entry on each line, so that a diff shows which of them changed."""
    lines = ",\n".join(json.dumps(entry, ensure_ascii=False) for entry in entries)
    return f'"{key}": [\n{lines}\n]'


# Verifying


def verify(project: Path, cores: int) -> str:
    """Return a report if the settings, tables and code still match the last full run, or refuse."""
    request = Request()
    tables = []
    witnesses = []
    for group, file in WITNESS_FILES.items():
        stored = _read(project / file)
        faults = _changed_settings(request.group(group), stored["settings"])
        _refuse_any("The settings are not those of the committed results", faults)
        tables += stored["tables"]
        witnesses += stored["witnesses"]

    faults = []
    for table in tables:
        faults += _changed_rows(project, table["file"], table["rows"].split())
    _refuse_any("A committed table is not the one that the last full run wrote", faults)

    largest_difference = 0.0
    # The probes find the committed tables in a scratch folder, where a run would have left them.
    with tempfile.TemporaryDirectory() as scratch:
        shutil.copytree(project / "data", Path(scratch, request.study.folder, "data"))
        context = multiprocessing.get_context("spawn")
        with context.Pool(cores, initializer=os.chdir, initargs=[scratch]) as pool:
            for faults, difference in pool.imap_unordered(recompute, witnesses):
                _refuse_any("The code no longer gives the committed results", faults)
                largest_difference = max(largest_difference, difference)

    count = sum(len(witness["values"]) for witness in witnesses)
    return (
        f"Verified: today's code gives all {count:,} stored results of both papers.\n"
        f"  The largest difference is {largest_difference:.1%} of what is tolerated.\n"
        f"  The settings and the {len(tables)} committed tables are those of the last full run.\n"
    )


def _read(path: Path) -> dict[str, Any]:
    try:
        stored = json.loads(path.read_bytes())
        if stored["format_version"] > FORMAT_VERSION:
            raise Refusal(f"{path} has a later format, and needs a later mtpt.")
        return {section: stored[section] for section in _SECTIONS}
    except (OSError, KeyError, TypeError, json.JSONDecodeError, UnicodeDecodeError) as error:
        raise Refusal(f"{path} is missing or damaged. Restore it with git.") from error


def _changed_settings(studies: list[Study], stored_settings: list[dict[str, Any]]) -> list[str]:
    """Return a line for each setting that differs from the stored one.

    A key that was added since the run is not compared, since the witnesses cover its default.
    """
    stored = {settings["name"]: settings for settings in stored_settings}
    present = {study.name: study.settings for study in studies}
    faults = [f"{name}: this study was added or removed" for name in stored.keys() ^ present.keys()]
    for name, settings in stored.items():
        if name not in present:
            continue
        for key, stored_value in settings.items():
            value = present[name].get(key)
            if value != stored_value:
                faults.append(f"{name}: {key} is {value}, and was {stored_value}")
    return faults


def _changed_rows(project: Path, file: str, stored_hashes: list[str]) -> list[str]:
    """Return a line for each row of a committed table that the last full run did not write."""
    path = project / file
    if not path.is_file():
        return [f"{file} is missing"]
    hashes = _row_hashes(path)
    if hashes == stored_hashes:
        return []

    known_hashes = set(stored_hashes)
    faults = []
    for index, row in enumerate(path.read_bytes().splitlines()):
        if hashes[index] not in known_hashes:
            shown = row.decode(errors="replace")[:_SHOWN_CHARACTERS]
            faults.append(f"{file}, line {index + 1}: {shown}")
    if faults:
        return faults

    # Every row is known, so rows were removed, repeated or moved.
    is_same = [present == stored for present, stored in zip_longest(hashes, stored_hashes)]
    return [
        f"{file}, from line {is_same.index(False) + 1}: rows were removed or moved"
        f" ({len(hashes)} lines, and {len(stored_hashes)} before)"
    ]


def recompute(witness: Witness) -> tuple[list[str], float]:
    """Return a line for each case that has drifted, and the largest `_share_of_tolerance`."""
    study = Request().named(witness["study"])
    stored_values = witness["values"]
    with warnings.catch_warnings(action="ignore"):  # The full run has shown them.
        results = getattr(probes, witness["probe"])(study, *witness["arguments"])
    if len(results) != len(stored_values):
        call = f"{witness['probe']} {witness['arguments'][:2]}"
        fault = f"{study.name}: {call} has {len(results)} results, and had {len(stored_values)}"
        return [fault], math.inf

    faults = []
    shares = []
    for (case, result), stored_value in zip(results.items(), stored_values, strict=True):
        value = _as_stored(result)
        share = _share_of_tolerance(case, value, stored_value)
        if share > 1:
            faults.append(f"{study.name}: {case} is {value}, and was {stored_value}")
        shares.append(share)
    return faults, max(shares)


def _share_of_tolerance(case: str, value: str | float, stored_value: str | float) -> float:
    """Return the difference between two values over what is tolerated. Texts must be equal."""
    if isinstance(value, str) or isinstance(stored_value, str):
        return 0.0 if value == stored_value else math.inf
    absolute = _ABSOLUTE_FOR_LOWEST if ": lowest_of_" in case else ABSOLUTE
    return abs(value - stored_value) / (RELATIVE * abs(stored_value) + absolute)


def _refuse_any(headline: str, faults: list[str]) -> None:
    """Refuse with the first few faults, if there are any."""
    if not faults:
        return
    lines = [f"verify failed. {headline}:"]
    lines += [f"  {fault}" for fault in faults[:_SHOWN_FAULTS]]
    if len(faults) > _SHOWN_FAULTS:
        lines.append(f"  and {len(faults) - _SHOWN_FAULTS} more")
    lines.append(
        "Undo the change or, if it is meant, run everything. See docs/internals/development.md."
    )
    raise Refusal("\n".join(lines))
