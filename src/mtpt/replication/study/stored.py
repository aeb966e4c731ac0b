"""Tables from whatever batches a folder holds, without settings and without simulating."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from . import batches
from .errors import Refusal
from .tables import summarize

# These may differ between the batches of one table.
_OWN = "experiment", "n_particles", "dt", "transfer_share", "start", "stop"


class Stored(NamedTuple):
    """A batch and its file."""

    path: Path
    batch: batches.Batch


def _split(items: Iterable[Stored], key: Callable[[Stored], Any]) -> list[list[Stored]]:
    groups = defaultdict(list)
    for item in items:
        groups[repr(key(item))].append(item)
    return list(groups.values())


def _traits(item: Stored) -> dict[str, Any]:
    """What the batches of one set have in common."""
    settings, _, about = item.batch
    shared = {key: value for key, value in settings.items() if key not in _OWN}
    place = {"folder": str(item.path.parents[3]), "table": about["table"]}
    return (
        place | shared | {k: v for k, v in about["versions"].items() if k not in ("python", "mtpt")}
    )


def _untangle(group: list[Stored], key: str) -> list[list[Stored]]:
    """Split by a setting, if one experiment was run with several values of it."""
    experiments = _split(group, lambda item: item.batch.settings["experiment"])
    variants = [_split(part, lambda item: item.batch.settings[key]) for part in experiments]
    settled = [item for parts in variants if len(parts) == 1 for item in parts[0]]
    varied = [item for parts in variants if len(parts) > 1 for part in parts for item in part]
    sets = _split(varied, lambda item: item.batch.settings[key])
    return [settled + part for part in sets] or [group]


def find_sets(
    folder: Path, describe_version_1: Callable[[batches.Batch], dict[str, Any]]
) -> list[list[Stored]]:
    """The batches that belong in one table, oldest set first."""
    home = folder / "batches" if (folder / "batches").is_dir() else folder
    found = []
    for path in sorted(home.absolute().rglob("[0-9]*-[0-9]*.npz")):
        batch = batches.read(path)
        found.append(Stored(path, batch._replace(about=batch.about or describe_version_1(batch))))
    if not found:
        raise Refusal(f"{folder} holds no batches. Name a study's folder, such as results/quick.")
    sets = _split(found, _traits)
    for key in ("dt", "transfer_share"):
        sets = [part for group in sets for part in _untangle(group, key)]
    return sorted(sets, key=lambda group: max(item.path.stat().st_mtime for item in group))


def describe(sets: list[list[Stored]]) -> list[str]:
    """A line for each set, with what tells it from the others."""
    traits = [
        _traits(group[0])
        | {
            key: list({str(item.batch.settings[key]): 0 for item in group})
            for key in ("experiment", "dt", "transfer_share")
        }
        | {"mtpt": group[0].batch.about["versions"]["mtpt"]}
        for group in sets
    ]
    lines = []
    for group, own in zip(sets, traits, strict=True):
        apart = [key for key in own if any(other.get(key) != own[key] for other in traits)]
        shown = (" ".join(own[key]) if isinstance(own[key], list) else own[key] for key in apart)
        details = [f"{key} = {value}" for key, value in zip(apart, shown, strict=True)]
        lines.append(", ".join([f"{len(group)} batches", *details]))
    return lines


def join(sets: list[list[Stored]]) -> list[Stored]:
    """Several sets as one, if no two hold the same experiment at the same N."""
    problems = [p for group in sets for p in {_problem(item) for item in group}]
    if (
        len(set(problems)) < len(problems)
        or len({group[0].batch.about["table"] for group in sets}) > 1
    ):
        raise Refusal("These sets overlap, or are of different tables. Choose fewer.")
    return [item for group in sets for item in group]


def _problem(item: Stored) -> tuple[str, int]:
    return item.batch.settings["experiment"], item.batch.settings["n_particles"]


def tabulate(group: list[Stored]) -> pd.DataFrame:
    """The table of every realization that a set holds."""
    parts = []
    for items in _split(sorted(group, key=_problem), _problem):
        labels = [items[0].batch.about[key] for key in ("cases", "measures")]
        rows: dict[int, Any] = {}
        for path, batch in items:
            batches.check_values(path, batch, *map(len, labels))
            rows.update(enumerate(batch.values, batch.settings["start"]))
        values = np.array([rows[number] for number in sorted(rows)])
        parts.append(summarize(*_problem(items[0]), labels[0], labels[1], values))
    return pd.concat(parts, ignore_index=True)
