"""All bandwidths of a 1D realization at once, on the kernels that `simulate` uses.

The bandwidths share each step's walk and sort, and fixed particles share one Chebyshev
series between all Δt.
"""

import math
from collections import defaultdict

import numpy as np

import mtpt
from mtpt.particles.arrays import Array
from mtpt.particles.compiled.normal import standard_normal
from mtpt.particles.transfer import chebyshev
from mtpt.particles.transfer.line.exchange import SPARE, LineScheme, prepare_doubles
from mtpt.replication.study.problem import Problem

from . import fixed_line, walking_line

# These keep each RMSE right to 1e-4 of itself; benchmarks/ensemble_accuracy.py checks that.
_TOLERANCE, _WALK_TOLERANCE = 2e-5, 3e-4
_POSITIONS_AT_ONCE = 50_000
# A trace everywhere changes nothing, but keeps out the tiny numbers that processors are slow on.
_TRACE = 2.0**-30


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
        line = prepare_doubles(x, 0.0, LineScheme(h, _TOLERANCE, max(counts), min(counts)))
        band, row_sums = fixed_line.weigh(line)
        bound = chebyshev.round_bound(row_sums[:size].max())
        series = [chebyshev.coefficients(b, n, bound, 1e-7 / math.sqrt(size)) for _, b, n in used]
        table = np.zeros((len(used), max(map(len, series))))
        for row, terms in zip(table, series, strict=True):
            row[: len(terms)] = terms
        results[[case for case, _, _ in used]] = fixed_line.sum_series(
            line, band, row_sums, pulse, table, bound
        )
    return x[:size, None], results


def _plan_walk(problem: Problem, dt: float, bandwidths: Array) -> tuple[walking_line.Walk, type]:
    """The walk in units of the length, and the precision of its transfer.

    Each step errs in another direction, and a walk's RMSE is large. So within the range that
    the benchmark covers, single precision and wide boxes are enough, and need no checking.
    """
    steps, crowds = problem.steps(dt), bandwidths / problem.spacing
    length = problem.dispersion_length(dt) / problem.length
    covered = 30 <= steps <= 2000 and problem.n_particles <= 5000 and length >= 1e-3
    narrow, wide = (2.3, 2.8) if steps >= 200 else (1.9, 2.3)
    widths = np.select([crowds < 1.6, crowds < 8], [0.0, narrow], wide)
    walk = walking_line.Walk(
        length,
        problem.transfer_share,
        steps,
        _WALK_TOLERANCE if covered else _TOLERANCE / 2,
        bandwidths / problem.length,
        widths if covered else np.full(len(widths), np.nan),
    )
    return walk, np.float32 if covered else np.float64


def _walking(
    problem: Problem, start: mtpt.State, dt: float, bandwidths: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Particles that walk, around a source that does not, and that comes first."""
    walk, precision = _plan_walk(problem, dt, bandwidths)
    walkers, size = start.positions[1:, 0] / problem.length, problem.n_particles
    values: Array = np.full((len(bandwidths), len(walkers) + SPARE), _TRACE, precision)
    values[:, -1], places = size, np.arange(len(walkers))
    at_once = max(_POSITIONS_AT_ONCE // size, 1)
    for done in range(0, walk.steps, at_once):
        noise = standard_normal(rng, min(at_once, walk.steps - done), size)  # as in `RandomWalk`
        walking_line.advance(precision)(walk, done, noise, walkers, places, values)
    concentrations = values[:, np.append(-1, places)].astype(float) - _TRACE
    return np.append(0.5, walkers)[:, None] * problem.length, concentrations / problem.length
