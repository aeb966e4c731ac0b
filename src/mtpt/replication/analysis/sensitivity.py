"""What changes when a choice that the article leaves open is made the other way."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

import mtpt
from mtpt.replication.ensembles import pulse
from mtpt.replication.study.problem import Problem
from mtpt.replication.study.study import Study

REALIZATIONS = 100
_Row = tuple[str, str, int, float, str, Any]


def sensitivity(study: Study) -> pd.DataFrame:
    """A row for each variant and quantity, all at h = ℓ unless it says otherwise."""
    count = min(REALIZATIONS, study.realizations_of("random-walking"))
    walking = replace(study.problem("random-walking", 1023), dt=[1.0])
    with warnings.catch_warnings(action="ignore", category=mtpt.StabilityWarning):  # for h < ℓ
        rows = [
            *_reference(study.problem("random-spaced", 255), count),
            *_spacing(study.problem("equally-spaced", 255)),
            *_walking(walking, count),
            *_diagonal(study.problem("random-spaced", 1023), count // 4 + 1),
            *_below(study.problem("equally-spaced", 1023), 1, dt=0.1),
            *_below(study.problem("random-spaced", 4095), 4 * count, dt=1.0),
            *_below(walking, 4 * count, dt=1.0),
        ]
    table = pd.DataFrame(
        rows, columns=["choice", "variant", "n_particles", "dt", "quantity", "all"]
    )
    samples = table.pop("all").map(np.atleast_1d)
    return table.assign(
        realizations=samples.map(len),
        mean=samples.map(np.mean),
        sem=samples.map(lambda values: values.std() / max(len(values) - 1, 1) ** 0.5),
    )


def _reference(problem: Problem, count: int, dt: float = 0.1) -> Iterator[_Row]:
    for variant in ("normalized", "density"):
        chosen, h = replace(problem, reference=variant), problem.bandwidths(dt)[4]
        errors = [pulse.error(chosen, realization, dt, h) for realization in range(count)]
        yield "exact answer", variant, problem.n_particles, dt, "RMSE near h*", errors


def _spacing(problem: Problem, dt: float = 0.01) -> Iterator[_Row]:
    size, start = problem.n_particles, pulse.initial_state(problem, 0)
    with_ends = (start.positions - problem.length / 2) * size / (size - 1) + problem.length / 2
    for variant, x in (("cell-centred", start.positions), ("end points included", with_ends)):
        chain = pulse.processes(problem, dt, problem.dispersion_length(dt))
        end = mtpt.simulate(x, start.concentrations, chain, dt=dt, duration=problem.duration)
        yield "even spacing", variant, size, dt, "RMSE", pulse.rmse(problem, x, end.concentrations)


def _walking(problem: Problem, count: int) -> Iterator[_Row]:
    (dt,), size = problem.dt, problem.n_particles

    def ends(variant: str, bandwidth: float, duration: float) -> list[mtpt.Solution]:
        pairs = "same-bandwidth" if variant == "same bandwidth" else "same-beta"
        chosen = replace(problem, duration=duration, source_pairs=pairs)
        chain = pulse.processes(chosen, dt, bandwidth)[:: -1 if variant == "transfer first" else 1]
        return [pulse.run(chosen, realization, dt, chain) for realization in range(count)]

    def errors(variant: str, bandwidth: float) -> list[Any]:
        solutions = ends(variant, bandwidth, problem.duration)
        return [pulse.rmse(problem, end.positions, end.concentrations) for end in solutions]

    length, wider = problem.bandwidths(dt)[:2]
    for variant in ("same beta", "same bandwidth"):
        label = "source's pairs", variant, size, dt
        lowest = [end.concentrations.min() for end in ends(variant, length, dt)]
        yield *label, "lowest C after one step", lowest
        yield *label, "RMSE", errors(variant, length)
        yield *label, "RMSE at the next wider h", errors(variant, wider)
    for variant in ("walk first", "transfer first"):
        yield "order", variant, size, dt, "RMSE", errors(variant, length)
    beyond = ends("walk first", problem.bandwidths(dt)[2], problem.duration)
    squares = np.array(
        [(end.concentrations - pulse.exact(problem, end.positions)) ** 2 for end in beyond]
    )
    for variant, first in (("with the source", 0), ("without the source", 1)):
        without = squares[:, first:].mean(axis=1) ** 0.5
        yield "error", variant, size, dt, "RMSE two steps of h above ℓ", without


def _diagonal(problem: Problem, count: int, dt: float = 1.0) -> Iterator[_Row]:
    for variant in ("symmetric", "sinkhorn"):
        transfer = mtpt.MassTransfer(problem.dispersion, normalization=variant)
        starts = (pulse.initial_state(problem, realization) for realization in range(count))
        lowest = [transfer.matrix(start.positions, dt).diagonal().min() for start in starts]
        yield (
            "normalisation",
            variant,
            problem.n_particles,
            dt,
            "lowest diagonal entry of A",
            lowest,
        )


def _below(problem: Problem, count: int, dt: float) -> Iterator[_Row]:
    """The grids of h start at ℓ. Where h* = ℓ, does the error rise on the narrow side too?"""
    length = problem.dispersion_length(dt)
    at, below = (
        np.array([pulse.error(problem, realization, dt, h) for realization in range(count)])
        for h in (length, 0.9 * length)
    )
    label = "h below ℓ", problem.experiment, problem.n_particles, dt
    yield *label, "rise of RMSE from ℓ to 0.9 ℓ", below - at
