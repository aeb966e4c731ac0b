"""Batches of realizations on disk; docs/reference/data.md describes the format."""

import json
import logging
import platform
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mtpt._version import VERSION
from mtpt.particles.arrays import Array

from .errors import Refusal
from .experiment import Experiment
from .files import atomic
from .problem import Problem

FORMAT_VERSION = 2


class Batch(NamedTuple):
    """`values` has the axes (realization, case, measure). Version 1 has no `about`."""

    settings: dict[str, Any]
    values: Array
    about: dict[str, Any]


def _header(experiment: Experiment, problem: Problem, start: int, stop: int) -> dict[str, Any]:
    return asdict(problem) | {"start": start, "stop": stop, "code": experiment.code.digest}


def compute(
    experiment: Experiment, problem: Problem, start: int, stop: int, path: str | Path
) -> None:
    """Simulate realizations `start` to `stop - 1` and store them."""
    cases, values = experiment.cases(problem), []
    for results in experiment.measure(problem, range(start, stop)):
        values.append(results)
        if len(values) % max((stop - start) // 10, 1) == 0:
            logging.getLogger(__name__).info("%d of %d realizations", len(values), stop - start)
    about = {
        "table": experiment.table,
        "cases": cases,
        "measures": experiment.measures,
        "versions": {"python": platform.python_version(), "mtpt": VERSION}
        | experiment.code.packages,
    }
    with atomic(path) as partial, partial.open("wb") as file:
        np.savez(
            file,
            format_version=FORMAT_VERSION,
            settings=json.dumps(_header(experiment, problem, start, stop)),
            about=json.dumps(about),
            values=np.array(values),
        )


def refuse(path: str | Path, reason: str) -> Refusal:
    """The error for a batch that cannot be used."""
    return Refusal(f"The batch {path} {reason}. Delete it and run again to recompute it.")


def read(path: str | Path) -> Batch:
    """A batch of this or any earlier release."""
    try:
        with Path(path).open("rb") as file, np.load(file) as batch:
            version = int(batch["format_version"])
            if version <= FORMAT_VERSION:
                about = json.loads(str(batch["about"])) if version > 1 else {}
                return Batch(dict(json.loads(str(batch["settings"]))), batch["values"], about)
    except Exception as error:  # A damaged archive can fail in any layer that reads it.
        raise refuse(path, f"is damaged or no batch ({type(error).__name__})") from error
    raise Refusal(f"The batch {path} has format version {version}, and needs a later mtpt.")


def check_values(path: str | Path, batch: Batch, cases: int, measures: int) -> None:
    """Refuse a batch that does not hold what its header says."""
    shape = batch.settings["stop"] - batch.settings["start"], cases, measures
    if batch.values.shape != shape or not np.isfinite(batch.values).all():
        raise refuse(path, f"does not hold {shape} finite values")


def gather(experiment: Experiment, problem: Problem, paths: Sequence[str]) -> Array:
    """The values of batches that must be the problem's own, and in order."""
    parts, done, cases = [], 0, len(experiment.cases(problem))
    for path in paths:
        batch, stop = read(path), int(Path(path).stem.partition("-")[2])
        for key, expected in _header(experiment, problem, done, stop).items():
            if (found := batch.settings.get(key)) != expected:
                raise refuse(path, f"was made with {key} = {found}, not {expected}")
        check_values(path, batch, cases, len(experiment.measures))
        parts.append(batch.values)
        done = stop
    return np.concatenate(parts)
