"""All bandwidths of a 1D realization at once, on the kernels that `simulate` uses.

The bandwidths share each step's walk and sort, and fixed particles share one Chebyshev
series between all Δt.
"""

import math
from collections import defaultdict

import numpy as np

import mtpt
from mtpt._fast import chebyshev, ensemble
from mtpt._fast.line import SPARE
from mtpt._types import Array
from mtpt.study.problem import Problem

# Either keeps each RMSE right to 1e-4 of itself; benchmarks/ensemble_accuracy.py checks
# that. A long walk allows the looser one, since each step errs in another direction.
_TOLERANCE, _LONG_WALK_TOLERANCE, _LONG_WALK = 1e-5, 3e-4, 200
_POSITIONS_AT_ONCE = 50_000


def run(
    problem: Problem, realization: int, start: mtpt.State, bandwidths: dict[float, list[float]]
) -> list[tuple[Array, Array]]:
    """Final positions, each with a row of concentrations for each case that ends there."""
    if problem.transfer_share == 1:
        return [_fixed(problem, start, bandwidths)]
    return [
        _walking(problem, start, dt, np.array(chosen), problem.rng(realization, dt))
        for dt, chosen in bandwidths.items()
    ]


def _fixed(
    problem: Problem, start: mtpt.State, bandwidths: dict[float, list[float]]
) -> tuple[Array, Array]:
    """Particles that do not move."""
    order, size = start.positions[:, 0].argsort(), problem.n_particles
    x = np.concatenate([start.positions[order, 0], np.full(SPARE, np.inf)])
    pulse = np.concatenate([start.concentrations[order], np.zeros(SPARE)])
    uses, count = defaultdict(list), 0
    for dt, chosen in bandwidths.items():
        for h in chosen:
            uses[h].append((count, (problem.dispersion_length(dt) / h) ** 2, problem.steps(dt)))
            count += 1

    results = np.empty((count, size))
    for h, used in uses.items():
        counts = [steps for _, _, steps in used]
        scheme = _TOLERANCE, max(counts), min(counts)
        bound = chebyshev.round_bound(ensemble.largest_row_sum(x, h, *scheme))
        series = [chebyshev.coefficients(b, n, bound, 1e-7 / math.sqrt(size)) for _, b, n in used]
        table = np.zeros((len(used), max(map(len, series))))
        for row, terms in zip(table, series, strict=True):
            row[: len(terms)] = terms
        results[[case for case, _, _ in used]] = ensemble.sum_series(
            x, pulse, table, bound, h, *scheme
        )
    return x[:size], results


def _walking(
    problem: Problem, start: mtpt.State, dt: float, bandwidths: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Particles that walk, around a source that does not."""
    walkers, source = start.positions[1:, 0].copy(), start.positions[0, 0]
    size, steps, share = len(walkers), problem.steps(dt), problem.transfer_share
    betas = (problem.dispersion_length(dt) / bandwidths) ** 2
    values = np.zeros((len(bandwidths), size + SPARE))
    values[:, -1] = start.concentrations[0]
    places = np.arange(size)  # of each walker's concentration in a row of `values`
    step_length = math.sqrt(2 * (1 - share) * problem.dispersion * dt)
    tolerance = _LONG_WALK_TOLERANCE if steps >= _LONG_WALK else _TOLERANCE
    at_once = max(_POSITIONS_AT_ONCE // size, 1)
    for done in range(0, steps, at_once):
        paths = ensemble.walk(walkers, min(at_once, steps - done), step_length, problem.length, rng)
        ensemble.transfer(
            paths,
            paths.argsort(),
            places,
            values,
            bandwidths,
            betas,
            source,
            share,
            steps,
            tolerance,
        )
    return np.append(walkers, source), values[:, np.append(places, -1)]
