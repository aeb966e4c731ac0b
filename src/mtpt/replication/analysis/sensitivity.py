"""What changes when a choice that the article leaves open is made the other way.

Each function below yields the rows of one choice. All run at h = ℓ, unless they say otherwise.
"""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

import mtpt
from mtpt.particles.arrays import Array
from mtpt.replication.ensembles import pulse
from mtpt.replication.study.problem import Problem
from mtpt.replication.study.study import Study

REALIZATIONS = 100
_NEAR_BEST = 4  # the place in the grid of bandwidths that is near h*, for the exact answer's case
_BELOW_LENGTH = 0.9  # the bandwidth below ℓ that is tried, over ℓ

_Row = dict[str, Any]


def sensitivity(study: Study) -> pd.DataFrame:
    """Return a row for each choice, variant and quantity."""

    def case(experiment: str, n_particles: int, dt: float) -> Problem:
        return replace(study.problem(experiment, n_particles), dt=[dt])

    count = min(REALIZATIONS, study.realizations_of("random-walking"))
    walkers = case("random-walking", 1023, dt=1.0)
    with warnings.catch_warnings(action="ignore", category=mtpt.StabilityWarning):  # for h < ℓ
        rows = [
            *_exact_answer(case("random-spaced", 255, dt=0.1), count),
            *_even_spacing(case("equally-spaced", 255, dt=0.01)),
            *_source_pairs(walkers, count),
            *_order(walkers, count),
            *_source_in_error(walkers, count),
            # A matrix is slow to build, and the rise below ℓ is small beside its scatter.
            *_normalisation(case("random-spaced", 1023, dt=1.0), count // 4 + 1),
            *_below_length(case("equally-spaced", 1023, dt=0.1), 1),
            *_below_length(case("random-spaced", 4095, dt=1.0), 4 * count),
            *_below_length(walkers, 4 * count),
        ]
    return pd.DataFrame(rows)


def _row(problem: Problem, choice: str, variant: str, quantity: str, values: ArrayLike) -> _Row:
    """Return the row with the mean of a quantity's value in each realization."""
    (dt,) = problem.dt
    sample = np.atleast_1d(values)
    return {
        "choice": choice,
        "variant": variant,
        "n_particles": problem.n_particles,
        "dt": dt,
        "quantity": quantity,
        "realizations": len(sample),
        "mean": sample.mean(),
        "sem": sample.std() / max(len(sample) - 1, 1) ** 0.5,
    }


def _errors(problem: Problem, count: int, bandwidth: float) -> Array:
    """Return the RMSE of the first realizations."""
    (dt,) = problem.dt
    return np.array([pulse.error(problem, number, dt, bandwidth) for number in range(count)])


def _ends(problem: Problem, count: int, chain: list[Any]) -> list[mtpt.Solution]:
    """Return the first realizations at their end."""
    (dt,) = problem.dt
    return [pulse.run(problem, number, dt, chain) for number in range(count)]


def _exact_answer(problem: Problem, count: int) -> Iterator[_Row]:
    """Compare with the exact answer as it is, or scaled to the particles' sum."""
    (dt,) = problem.dt
    bandwidth = problem.bandwidths(dt)[_NEAR_BEST]
    for variant in ("normalized", "density"):
        errors = _errors(replace(problem, reference=variant), count, bandwidth)
        yield _row(problem, "exact answer", variant, "RMSE near h*", errors)


def _even_spacing(problem: Problem) -> Iterator[_Row]:
    """Put the even particles in the centres of N cells, or the outer two on the walls."""
    (dt,) = problem.dt
    start = pulse.initial_state(problem, 0)
    chain = pulse.processes(problem, dt, problem.dispersion_length(dt))
    centre = problem.length / 2
    n_particles = problem.n_particles
    stretched = (start.positions - centre) * n_particles / (n_particles - 1) + centre
    for variant, x in {"cell-centred": start.positions, "end points included": stretched}.items():
        end = mtpt.simulate(x, start.concentrations, chain, dt=dt, duration=problem.duration)
        error = pulse.rmse(problem, x, end.concentrations)
        yield _row(problem, "even spacing", variant, "RMSE", error)


def _source_pairs(problem: Problem, count: int) -> Iterator[_Row]:
    """Give the source's pairs the β of the other pairs, or their bandwidth."""
    (dt,) = problem.dt
    length, next_wider = problem.bandwidths(dt)[:2]
    for setting in ("same-beta", "same-bandwidth"):
        varied = replace(problem, source_pairs=setting)
        chain = pulse.processes(varied, dt, length)
        after_one_step = _ends(replace(varied, duration=dt), count, chain)
        quantities: dict[str, ArrayLike] = {
            "lowest C after one step": [end.concentrations.min() for end in after_one_step],
            "RMSE": _errors(varied, count, length),
            "RMSE at the next wider h": _errors(varied, count, next_wider),
        }
        for quantity, values in quantities.items():
            yield _row(problem, "source's pairs", setting.replace("-", " "), quantity, values)


def _order(problem: Problem, count: int) -> Iterator[_Row]:
    """Begin each step with the walk, or with the transfer."""
    (dt,) = problem.dt
    walk, transfer = pulse.processes(problem, dt, problem.bandwidths(dt)[0])
    chains = {"walk first": [walk, transfer], "transfer first": [transfer, walk]}
    for variant, chain in chains.items():
        ends = _ends(problem, count, chain)
        errors = [pulse.rmse(problem, end.positions, end.concentrations) for end in ends]
        yield _row(problem, "order", variant, "RMSE", errors)


def _source_in_error(problem: Problem, count: int) -> Iterator[_Row]:
    """Count the source in the RMSE, or leave it out."""
    (dt,) = problem.dt
    ends = _ends(problem, count, pulse.processes(problem, dt, problem.bandwidths(dt)[2]))
    misfits = np.array([end.concentrations - pulse.exact(problem, end.positions) for end in ends])
    counted = {"with the source": misfits, "without the source": misfits[:, 1:]}
    for variant, of_particles in counted.items():
        errors = np.sqrt(np.mean(of_particles**2, axis=1))
        yield _row(problem, "error", variant, "RMSE two steps of h above ℓ", errors)


def _normalisation(problem: Problem, count: int) -> Iterator[_Row]:
    """Divide by the mean of two densities, or make the matrix's rows and columns sum to 1."""
    (dt,) = problem.dt
    for variant in ("symmetric", "sinkhorn"):
        transfer = mtpt.MassTransfer(problem.dispersion, beta=1, normalization=variant)
        lowest_entries = []
        for realization in range(count):
            positions = pulse.initial_state(problem, realization).positions
            lowest_entries.append(transfer.matrix(positions, dt).diagonal().min())
        yield _row(problem, "normalisation", variant, "lowest diagonal entry of A", lowest_entries)


def _below_length(problem: Problem, count: int) -> Iterator[_Row]:
    """Try a bandwidth below ℓ, where the grids start, in a case that has h* = ℓ."""
    (dt,) = problem.dt
    length = problem.dispersion_length(dt)
    rise = _errors(problem, count, _BELOW_LENGTH * length) - _errors(problem, count, length)
    quantity = f"rise of RMSE from ℓ to {_BELOW_LENGTH} ℓ"
    yield _row(problem, "h below ℓ", problem.experiment, quantity, rise)
