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
from pathlib import Path
from typing import Any

from mtpt.replication.checks.archive import ABSOLUTE, RELATIVE
from mtpt.replication.study import tables
from mtpt.replication.study.errors import Refusal

from . import probes
from .request import WITNESS_FILES, Request

FORMAT_VERSION = 1
_SHOWN = 10
# The lowest concentration is a share of the peak, to which the library is right within 1e-6.
_ABSOLUTE_BY_MEASURE = {": lowest_of_": 1e-6}
Witness = dict[str, Any]


def _row_hashes(path: Path) -> list[str]:
    """One for each line, whatever line ends the checkout has."""
    return [f"{zlib.crc32(line):08x}" for line in path.read_bytes().splitlines()]


def _stored_value(value: Any) -> str | float:
    is_number = not isinstance(value, str) and math.isfinite(value)
    return float(f"{value:.10g}") if is_number else str(value)


def store(request: Request, group: str) -> str:
    """The witnesses of a finished run of "article" or "follow_up", as the text of their file."""
    witnesses = []
    for study in request.group(group):
        for probe, arguments in probes.choose(study, study is request.study):
            if probe == "first_realization":  # The tables' own batches are the better evidence.
                values = tables.ensemble(study, study.problem(*arguments))[0]
                results = probes.label_realization(study, arguments[0], arguments[1], values)
            else:
                results = getattr(probes, probe)(study, *arguments)
            stored = list(map(_stored_value, results.values()))
            witnesses.append(
                {"study": study.name, "probe": probe, "arguments": arguments, "values": stored}
            )
    parts = {
        "settings": [study.settings for study in request.group(group)],
        "tables": [
            {"file": file, "rows": " ".join(_row_hashes(Path(request.study.folder, file)))}
            for file in request.committed_tables(group)
        ],
        "witnesses": witnesses,
    }
    # An entry per line, so that a diff shows which of them changed.
    lists = (
        f'"{key}": [\n'
        + ",\n".join(json.dumps(entry, ensure_ascii=False) for entry in entries)
        + "\n]"
        for key, entries in parts.items()
    )
    return "{\n" + ",\n".join([f'"format_version": {FORMAT_VERSION}', *lists]) + "\n}\n"


def _read(path: Path) -> dict[str, Any]:
    try:
        stored = json.loads(path.read_bytes())
        if stored["format_version"] > FORMAT_VERSION:
            raise Refusal(f"{path} has a later format, and needs a later mtpt.")
        return {key: stored[key] for key in ("settings", "tables", "witnesses")}
    except (OSError, KeyError, TypeError, json.JSONDecodeError, UnicodeDecodeError) as error:
        raise Refusal(f"{path} is missing or damaged. Restore it with git.") from error


def _changed_settings(request: Request, group: str, stored: list[dict[str, Any]]) -> list[str]:
    """Keys that were added since the run are not compared; the witnesses cover their defaults."""
    then = {settings["name"]: settings for settings in stored}
    now = {study.name: study.settings for study in request.group(group)}
    lines = [f"{name}: this study was added or removed" for name in then.keys() ^ now.keys()]
    for name in filter(now.get, then):
        changed = [key for key, value in then[name].items() if now[name].get(key) != value]
        lines += [
            f"{name}: {key} is {now[name].get(key)}, and was {then[name][key]}" for key in changed
        ]
    return lines


def _changed_rows(project: Path, file: str, rows: str) -> list[str]:
    if not (project / file).is_file():
        return [f"{file} is missing"]
    then, now = rows.split(), _row_hashes(project / file)
    lines, known = (project / file).read_bytes().splitlines(), set(then)
    changed = [k for k, row in enumerate(now) if row not in known]
    if not changed and then != now:  # Rows were removed, repeated or moved.
        first = next(
            k
            for k, pair in enumerate(zip([*then, ""], [*now, ""], strict=False))
            if len(set(pair)) > 1
        )
        return [
            f"{file}, from line {first + 1}: rows were removed or moved"
            f" ({len(now)} lines, and {len(then)} before)"
        ]
    return [f"{file}, line {k + 1}: {lines[k].decode(errors='replace')[:120]}" for k in changed]


def _difference(case: str, now: Any, then: Any) -> float:
    """As a share of the tolerance."""
    if isinstance(now, str) or isinstance(then, str):
        return 0.0 if now == then else math.inf
    absolute = next((v for key, v in _ABSOLUTE_BY_MEASURE.items() if key in case), ABSOLUTE)
    return abs(now - then) / (RELATIVE * abs(then) + absolute)


def recompute(witness: Witness) -> tuple[list[str], float]:
    """The cases that have drifted, and the largest difference as a share of its tolerance."""
    study, probe, stored = Request().named(witness["study"]), witness["probe"], witness["values"]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The full run has shown them.
        results = getattr(probes, probe)(study, *witness["arguments"])
    if len(results) != len(stored):
        call = f"{probe} {witness['arguments'][:2]}"
        return [f"{study.name}: {call} has {len(results)} results, and had {len(stored)}"], math.inf
    rows = list(zip(results, map(_stored_value, results.values()), stored, strict=True))
    drifted = [
        f"{study.name}: {case} is {now}, and was {then}"
        for case, now, then in rows
        if _difference(case, now, then) > 1
    ]
    return drifted, max(_difference(*row) for row in rows)


def _refuse(what: str, lines: list[str]) -> None:
    if lines:
        more = [f"and {len(lines) - _SHOWN} more"] * (len(lines) > _SHOWN)
        raise Refusal(
            "\n  ".join([f"verify failed. {what}:", *lines[:_SHOWN], *more])
            + "\nUndo the change or, if it is meant, run everything."
            + " See docs/internals/development.md."
        )


def verify(project: Path, cores: int) -> str:
    """A report, if the settings, the tables and the code are still those of the last full run."""
    request = Request()
    groups = {group: _read(project / file) for group, file in WITNESS_FILES.items()}
    hashed = [table for stored in groups.values() for table in stored["tables"]]
    witnesses = [witness for stored in groups.values() for witness in stored["witnesses"]]
    for group, stored in groups.items():
        changed = _changed_settings(request, group, stored["settings"])
        _refuse("The settings are not those of the committed results", changed)
    changed = [line for table in hashed for line in _changed_rows(project, **table)]
    _refuse("A committed table is not the one that the last full run wrote", changed)
    largest, context = 0.0, multiprocessing.get_context("spawn")
    # The probes find the committed tables in a scratch folder, where a run would have left them.
    with tempfile.TemporaryDirectory() as scratch:
        shutil.copytree(project / "data", Path(scratch, request.study.folder, "data"))
        with context.Pool(cores, os.chdir, [scratch]) as pool:
            for drifted, difference in pool.imap_unordered(recompute, witnesses):
                _refuse("The code no longer gives the committed results", drifted)
                largest = max(largest, difference)
    count = sum(len(witness["values"]) for witness in witnesses)
    return (
        f"Verified: today's code gives all {count:,} stored results of both papers.\n"
        f"  The largest difference is {largest:.1%} of what is tolerated.\n"
        f"  The settings and the {len(hashed)} committed tables are those of the last full run.\n"
    )
