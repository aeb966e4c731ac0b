"""Batches of realizations: which files a study needs, and how they are written and read.

A batch's path is results/<study>/batches/<experiment>/n<N>-<hash>/<start>-<stop>.npz.
docs/reference/data.md describes its content.
"""

import json
import logging
import platform
import re
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mtpt._version import VERSION
from mtpt.particles.arrays import Array

from .errors import Refusal
from .experiment import Experiment
from .files import atomic
from .fingerprint import short_hash
from .problem import Problem
from .study import Study

FORMAT_VERSION = 2
# A job of this length makes its start-up cheap, and still lets the cores share the work evenly.
_BATCH_SECONDS = 25.0
_FILE_NAME = re.compile(r"(0|[1-9]\d*)-([1-9]\d*)\.npz")
_PROGRESS_LINES = 10  # in the log of a batch


class BatchName(NamedTuple):
    """What a batch's path says. The batch holds the realizations from `start` to `stop - 1`."""

    experiment: str
    n_particles: int
    start: int
    stop: int


class Batch(NamedTuple):
    """The content of a batch. `values` has the shape (realizations, cases, measures).

    `about` has the table's name, its labels and the packages' versions. Version 1 leaves it empty.
    """

    settings: dict[str, Any]
    values: Array
    about: dict[str, Any]


# The files that a study needs


def usual_size(experiment: Experiment, problem: Problem) -> int:
    """Return the number of realizations in a batch, for `batch_size: auto`."""
    return max(round(_BATCH_SECONDS / experiment.seconds(problem)), 1)


def folder(study: Study, problem: Problem) -> Path:
    """Return the folder of a problem's batches. Other settings or other code get another folder."""
    identity = json.dumps([asdict(problem), study.experiment_of(problem).code.digest])
    digest = short_hash(identity.encode())[:8]
    return Path(study.batch_folder(problem.experiment), f"n{problem.n_particles}-{digest}")


def of_problem(study: Study, problem: Problem, size: int | None = None) -> list[str]:
    """Return the paths of batches that cover a problem's realizations, in order.

    Batches that exist are used, whatever their size. New ones of up to `size` fill the gaps.
    """
    home = folder(study, problem)
    size = size or usual_size(study.experiment_of(problem), problem)
    realizations = study.realizations_of(problem.experiment)
    existing_stops = _existing_stops(home)
    paths = []
    start = 0
    while start < realizations:
        if start in existing_stops:
            stop = existing_stops[start]
        else:
            next_multiple = (start // size + 1) * size
            later_starts = [existing for existing in existing_stops if existing > start]
            stop = min(next_multiple, realizations, *later_starts)
        paths.append((home / f"{start}-{stop}.npz").as_posix())
        start = stop
    return paths


def _existing_stops(home: Path) -> dict[int, int]:
    """Return the stop of the longest batch in a folder for each start."""
    stops: dict[int, int] = {}
    for path in home.glob("*.npz"):
        if _FILE_NAME.fullmatch(path.name):
            name = parse_path(path)
            if name.stop > stops.get(name.start, name.start):
                stops[name.start] = name.stop
    return stops


def of_study(study: Study, table: str | None = None, size: int | None = None) -> list[str]:
    """Return the paths of all batches of a study, or of those behind one of its tables."""
    return [path for problem in study.problems(table) for path in of_problem(study, problem, size)]


def of_studies(
    studies: Iterable[Study], table: str | None = None, size: int | None = None
) -> list[str]:
    """Return what `of_study` does for several studies. A batch that they share is named once."""
    return list(dict.fromkeys(path for study in studies for path in of_study(study, table, size)))


def parse_path(path: str | Path) -> BatchName:
    """Return what the path of a batch says about it."""
    *_, experiment, problem_folder, file_stem = Path(path).with_suffix("").parts
    n_particles = problem_folder.removeprefix("n").partition("-")[0]
    start, stop = file_stem.split("-")
    return BatchName(experiment, int(n_particles), int(start), int(stop))


# Writing and reading


def _header(experiment: Experiment, problem: Problem, start: int, stop: int) -> dict[str, Any]:
    return asdict(problem) | {"start": start, "stop": stop, "code": experiment.code.digest}


def compute(
    experiment: Experiment, problem: Problem, start: int, stop: int, path: str | Path
) -> None:
    """Simulate the realizations from `start` to `stop - 1`, and store them."""
    cases = experiment.cases(problem)
    count = stop - start
    log_interval = max(count // _PROGRESS_LINES, 1)
    values = []
    for results in experiment.measure(problem, range(start, stop)):
        values.append(results)
        if len(values) % log_interval == 0:
            logging.getLogger(__name__).info("%d of %d realizations", len(values), count)
    versions = {"python": platform.python_version(), "mtpt": VERSION, **experiment.code.packages}
    about = {
        "table": experiment.table,
        "cases": cases,
        "measures": experiment.measures,
        "versions": versions,
    }
    with atomic(path) as partial, partial.open("wb") as file:
        np.savez(
            file,
            format_version=FORMAT_VERSION,
            settings=json.dumps(_header(experiment, problem, start, stop)),
            about=json.dumps(about),
            values=np.array(values),
        )


def read(path: str | Path) -> Batch:
    """Read a batch of this or any earlier release."""
    try:
        with Path(path).open("rb") as file, np.load(file) as archive:
            version = int(archive["format_version"])
            if version <= FORMAT_VERSION:
                settings = dict(json.loads(str(archive["settings"])))
                about = json.loads(str(archive["about"])) if version > 1 else {}
                return Batch(settings, archive["values"], about)
    except Exception as error:  # A damaged archive can fail in any layer that reads it.
        raise _unusable(path, f"is damaged or no batch ({type(error).__name__})") from error
    raise Refusal(f"The batch {path} has format version {version}, and needs a later mtpt.")


def check_values(path: str | Path, batch: Batch, case_count: int, measure_count: int) -> None:
    """Refuse a batch that does not hold what its header says."""
    shape = (batch.settings["stop"] - batch.settings["start"], case_count, measure_count)
    if batch.values.shape != shape or not np.isfinite(batch.values).all():
        raise _unusable(path, f"does not hold {shape} finite values")


def gather(experiment: Experiment, problem: Problem, paths: Sequence[str]) -> Array:
    """Join the values of batches, and refuse any that is not the problem's or is out of order."""
    case_count = len(experiment.cases(problem))
    parts = []
    start = 0
    for path in paths:
        batch = read(path)
        stop = parse_path(path).stop
        for key, expected in _header(experiment, problem, start, stop).items():
            stored = batch.settings.get(key)
            if stored != expected:
                raise _unusable(path, f"was made with {key} = {stored}, not {expected}")
        check_values(path, batch, case_count, len(experiment.measures))
        parts.append(batch.values)
        start = stop
    return np.concatenate(parts)


def _unusable(path: str | Path, reason: str) -> Refusal:
    return Refusal(f"The batch {path} {reason}. Delete it and run again to recompute it.")
