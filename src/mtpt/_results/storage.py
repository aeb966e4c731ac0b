"""A run on disk; docs/data.md describes the format."""

import json
from collections.abc import Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from .._box import Box
from .._files import atomic
from .._ledger import Ledger, Passage, Record
from .._process import State
from .._types import Array
from .._version import VERSION
from .history import History

FORMAT_VERSION = 1
_BOX = "lower", "upper", "periodic", "mirror"
_SOLIDS = "sites", "site_volumes", "sorbed"


def write(
    path: str | PathLike[str], times: Array, states: Sequence[State], history: History
) -> None:
    """Write one .npz file."""
    ledger, passages = history.ledger, history.ledger.passages
    header = {
        name: getattr(history, name) for name in ("start", "dt", "steps", "random_state", "runners")
    }
    header |= {"mtpt": VERSION, "volume": ledger.volume, "next_number": ledger.next_number}
    header |= {
        "flow": getattr(history.domain, "digest", None),
        "outlets": [p.outlet for p in passages],
    }
    arrays: dict[str, Any] = {name: getattr(history.domain, name) for name in _BOX}
    arrays |= {name: getattr(ledger, name) for name in _SOLIDS}
    arrays["passages"] = np.array([[p.time, p.volume, *p.concentrations] for p in passages])
    for k, (state, record) in enumerate(zip(states, history.records, strict=True)):
        arrays |= {
            f"{name}_{k}": values for name, values in (vars(state) | record._asdict()).items()
        }
    text = json.dumps(header, default=lambda array: array.tolist())
    with atomic(path) as partial, partial.open("wb") as file:
        np.savez(file, format_version=FORMAT_VERSION, header=text, times=times, **arrays)


def read(path: str | PathLike[str], domain: Box | None) -> tuple[Array, tuple[State, ...], History]:
    """The inverse of `write`. A flow's domain is too large to store, so it is given again."""
    with Path(path).open("rb") as file:
        try:
            with np.load(file) as archive:
                stored = dict(archive)
            version, header = int(stored["format_version"]), json.loads(str(stored["header"]))
        except Exception as error:  # A damaged archive can fail in any layer that reads it.
            raise ValueError(
                f"{path} is damaged, or no saved run ({type(error).__name__})."
            ) from error
    if version > FORMAT_VERSION:
        raise ValueError(f"{path} has format version {version}, and needs a later mtpt.")
    if header["flow"] != getattr(domain, "digest", None):
        ran = "in a flow. Give that same flow's domain, as in load(path, flow.domain)"
        raise ValueError(f"{path} was run {ran if header['flow'] else 'without a flow'}.")
    saved = range(len(stored["times"]))
    states = tuple(State(stored[f"positions_{k}"], stored[f"concentrations_{k}"]) for k in saved)
    records = tuple(Record(*(stored[f"{name}_{k}"] for name in Record._fields)) for k in saved)
    last, rows = records[-1], zip(header["outlets"], stored["passages"], strict=True)
    ledger = Ledger(
        header["volume"],
        last.numbers,
        header["next_number"],
        last.entered,
        last.left,
        last.reacted,
        len(states[0].positions),
        [Passage(row[0], outlet, row[1], row[2:]) for outlet, row in rows],
        immobile=last.immobile,
        **{name: stored[name] for name in _SOLIDS},
    )
    rest = (header[name] for name in History._fields[3:])
    return (
        stored["times"],
        states,
        History(records, ledger, domain or Box(*(stored[name] for name in _BOX)), *rest),
    )
