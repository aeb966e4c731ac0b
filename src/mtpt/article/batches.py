"""Batches of realizations on disk; docs/data.md describes the format."""

import json
import logging
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from mtpt._types import Array

from . import experiments, sources
from .errors import Refusal
from .files import atomic
from .problem import Problem

FORMAT_VERSION = 1


def _header(problem: Problem, start: int, stop: int) -> dict[str, Any]:
    code = sources.digest(problem.experiment)
    return asdict(problem) | {"start": start, "stop": stop, "code": code}


def compute(problem: Problem, start: int, stop: int, path: str | Path) -> None:
    """Simulate realizations `start` to `stop - 1` and store them."""
    experiment, values = experiments.load(problem.experiment), []
    for realization in range(start, stop):
        values.append(experiment.measure(problem, realization))
        if not np.isfinite(values[-1]).all():
            raise Refusal(
                f"Realization {realization} of {problem.experiment} has a result that is not"
                " finite. If the plume falls between particles, raise n_particles or dispersion."
            )
        if len(values) % max((stop - start) // 10, 1) == 0:
            logging.getLogger(__name__).info("%d of %d realizations", len(values), stop - start)
    settings = json.dumps(_header(problem, start, stop))
    with atomic(path) as partial, partial.open("wb") as file:
        np.savez(file, format_version=FORMAT_VERSION, settings=settings, values=np.array(values))


def _refuse(path: str | Path, reason: str) -> Refusal:
    return Refusal(f"The batch {path} {reason}. Delete it and run again to recompute it.")


def read(path: str | Path) -> tuple[dict[str, Any], Array]:
    """A batch's settings, and its values by (realization, case, measure)."""
    try:
        with Path(path).open("rb") as file, np.load(file) as batch:
            version = int(batch["format_version"])
            if version == FORMAT_VERSION:
                return dict(json.loads(str(batch["settings"]))), batch["values"]
    except Exception as error:  # A damaged archive can fail in any layer that reads it.
        raise _refuse(path, f"is damaged or no batch ({type(error).__name__})") from error
    raise _refuse(path, f"has format version {version}, and this release reads {FORMAT_VERSION}")


def gather(problem: Problem, realizations: int, paths: Sequence[str]) -> Array:
    """The first `realizations` of a problem, from batches that must be its own, in order."""
    experiment, parts, done = experiments.load(problem.experiment), [], 0
    for path in paths:
        settings, values = read(path)
        stop = int(Path(path).stem.partition("-")[2])
        for key, expected in _header(problem, done, stop).items():
            if settings.get(key) != expected:
                raise _refuse(path, f"was made with {key} = {settings.get(key)}, not {expected}")
        shape = stop - done, len(experiment.cases(problem)), len(experiment.MEASURES)
        if values.shape != shape or not np.isfinite(values).all():
            raise _refuse(path, f"does not hold {shape} finite values")
        parts.append(values)
        done = stop
    if done < realizations:
        raise Refusal(f"The batches hold {done} of {realizations} realizations.")
    return np.concatenate(parts)[:realizations]
