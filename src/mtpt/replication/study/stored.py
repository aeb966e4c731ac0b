"""Tables from whatever batches a folder holds, without settings and without simulating.

A folder keeps the batches of every run that it has seen. Those that belong in one table are a set.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from . import batches
from .errors import Refusal
from .tables import summarize

# Within one set, each experiment has its own value of these settings.
_BY_EXPERIMENT = ("dt", "transfer_share", "order")
_NOT_SHARED = ("experiment", "n_particles", "start", "stop", *_BY_EXPERIMENT)


class Stored(NamedTuple):
    """A batch and its file."""

    path: Path
    batch: batches.Batch

    @property
    def problem(self) -> tuple[str, int]:
        """The batch's experiment and its N."""
        return self.batch.settings["experiment"], self.batch.settings["n_particles"]

    @property
    def traits(self) -> dict[str, Any]:
        """What this batch has in common with all others of its set."""
        settings, _, about = self.batch
        study_folder = self.path.parents[3]
        traits = {"folder": str(study_folder), "table": about["table"]}
        traits |= {key: value for key, value in settings.items() if key not in _NOT_SHARED}
        for package, version in about["versions"].items():
            if package not in ("python", "mtpt"):  # A new version of these keeps the batches.
                traits[package] = version
        return traits


def find_sets(
    folder: Path, describe_version_1: Callable[[batches.Batch], dict[str, Any]]
) -> list[list[Stored]]:
    """Sort the batches in a folder into sets, and return the oldest set first.

    `describe_version_1` supplies the entry `about`, which batches of format version 1 lack.
    """
    home = folder / "batches" if (folder / "batches").is_dir() else folder
    all_batches = []
    for path in sorted(home.absolute().rglob("[0-9]*-[0-9]*.npz")):
        batch = batches.read(path)
        if not batch.about:
            batch = batch._replace(about=describe_version_1(batch))
        batch.settings.setdefault("order", "walk-first")  # A stored batch may lack this key.
        all_batches.append(Stored(path, batch))
    if not all_batches:
        raise Refusal(f"{folder} holds no batches. Name a study's folder, such as results/quick.")
    sets = _group(all_batches, lambda stored: stored.traits)
    for key in _BY_EXPERIMENT:
        sets = [part for batch_set in sets for part in _split_if_varied(batch_set, key)]
    return sorted(sets, key=_last_written)


def _last_written(batch_set: list[Stored]) -> float:
    return max(stored.path.stat().st_mtime for stored in batch_set)


def _group(batch_set: Iterable[Stored], trait: Callable[[Stored], Any]) -> list[list[Stored]]:
    """Group batches by a trait, which may be a list or a dict, in the order of first appearance."""
    groups = defaultdict(list)
    for stored in batch_set:
        groups[repr(trait(stored))].append(stored)
    return list(groups.values())


def _group_by_setting(batch_set: Iterable[Stored], key: str) -> list[list[Stored]]:
    return _group(batch_set, lambda stored: stored.batch.settings[key])


def _split_if_varied(batch_set: list[Stored], key: str) -> list[list[Stored]]:
    """Split a set by a setting, if an experiment was run with several values of that setting.

    An experiment that was run with only one value goes into each of the new sets.
    """
    unvaried = []
    varied = []
    for experiment_batches in _group_by_setting(batch_set, "experiment"):
        if len(_group_by_setting(experiment_batches, key)) == 1:
            unvaried += experiment_batches
        else:
            varied += experiment_batches
    if not varied:
        return [batch_set]
    return [unvaried + part for part in _group_by_setting(varied, key)]


def describe(sets: list[list[Stored]]) -> list[str]:
    """Return a line for each set, which says what tells it from the other sets."""
    all_traits = [_traits_of_set(batch_set) for batch_set in sets]
    lines = []
    for batch_set, traits in zip(sets, all_traits, strict=True):
        details = [f"{len(batch_set)} batches"]
        for key, value in traits.items():
            if any(other_traits.get(key) != value for other_traits in all_traits):
                details.append(f"{key} = {value}")
        lines.append(", ".join(details))
    return lines


def _traits_of_set(batch_set: list[Stored]) -> dict[str, Any]:
    first = batch_set[0]
    traits = first.traits
    for key in ("experiment", *_BY_EXPERIMENT):
        values = dict.fromkeys(str(stored.batch.settings[key]) for stored in batch_set)
        traits[key] = " ".join(values)
    traits["mtpt"] = first.batch.about["versions"]["mtpt"]
    return traits


def join(sets: list[list[Stored]]) -> list[Stored]:
    """Join sets into one, unless two hold the same problem or belong to different tables."""
    problems_by_set = [{stored.problem for stored in batch_set} for batch_set in sets]
    do_overlap = len(set().union(*problems_by_set)) < sum(map(len, problems_by_set))
    table_names = {batch_set[0].batch.about["table"] for batch_set in sets}
    if do_overlap or len(table_names) > 1:
        raise Refusal("These sets overlap, or are of different tables. Choose fewer.")
    return [stored for batch_set in sets for stored in batch_set]


def tabulate(batch_set: list[Stored]) -> pd.DataFrame:
    """Return the table of every realization that a set holds."""
    parts = []
    for experiment, n_particles in sorted({stored.problem for stored in batch_set}):
        of_problem = [stored for stored in batch_set if stored.problem == (experiment, n_particles)]
        cases = of_problem[0].batch.about["cases"]
        measures = of_problem[0].batch.about["measures"]
        # Batches of different sizes may overlap, and a realization must count only once.
        by_realization: dict[int, Any] = {}
        for path, batch in of_problem:
            batches.check_values(path, batch, len(cases), len(measures))
            by_realization.update(enumerate(batch.values, batch.settings["start"]))
        values = np.array([by_realization[number] for number in sorted(by_realization)])
        parts.append(summarize(experiment, n_particles, cases, measures, values))
    return pd.concat(parts, ignore_index=True)
