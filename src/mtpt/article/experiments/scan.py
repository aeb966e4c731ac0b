"""All bandwidths of a 1D realization at once, on the kernels that `simulate` uses.

The bandwidths share each step's walk and sort, and fixed particles share one Chebyshev
series between all Δt. Each function returns the final positions and, for each case, a
row of concentrations.
"""

import math
from collections import defaultdict

import numpy as np

import mtpt
from mtpt._fast import chebyshev
from mtpt._fast.jit import compiled
from mtpt._fast.line import SPARE, LineScheme, exchange, prepare
from mtpt._fast.motion import reflect
from mtpt._types import Array, Indices

from ..problem import Problem

# Either keeps each RMSE right to 1e-4 of itself; benchmarks/ensemble_accuracy.py checks
# that. A long walk allows the looser one, since each step errs in another direction.
_TOLERANCE, _LONG_WALK_TOLERANCE, _LONG_WALK = 1e-5, 3e-4, 200
_POSITIONS_AT_ONCE = 50_000


def fixed(problem: Problem, start: mtpt.State) -> tuple[Array, Array]:
    """Particles that do not move."""
    order, size = start.positions[:, 0].argsort(), problem.n_particles
    x = np.concatenate([start.positions[order, 0], np.full(SPARE, np.inf)])
    pulse = np.concatenate([start.concentrations[order], np.zeros(SPARE)])
    uses, count = defaultdict(list), 0
    for dt in problem.dt:
        for h in problem.bandwidths(dt):
            uses[h].append((count, (problem.dispersion_length(dt) / h) ** 2, problem.steps(dt)))
            count += 1

    results = np.empty((count, size))
    for h, used in uses.items():
        counts = [steps for _, _, steps in used]
        scheme = _TOLERANCE, max(counts), min(counts)
        bound = chebyshev.round_bound(_largest_row_sum(x, h, *scheme))
        series = [chebyshev.coefficients(b, n, bound, 1e-7 / math.sqrt(size)) for _, b, n in used]
        table = np.zeros((len(used), max(map(len, series))))
        for row, terms in zip(table, series, strict=True):
            row[: len(terms)] = terms
        results[[case for case, _, _ in used]] = _sum_series(x, pulse, table, bound, h, *scheme)
    return x[:size], results


@compiled
def _largest_row_sum(x: Array, h: float, tolerance: float, most: int, fewest: int) -> float:
    line = prepare(x, LineScheme(h, tolerance, most, fewest, np.nan, np.nan, np.nan))
    row_sums = np.empty(len(x))
    exchange(line, np.zeros(len(x)), np.empty(len(x)), row_sums)
    return row_sums.max()


@compiled
def _sum_series(
    x: Array,
    pulse: Array,
    table: Array,
    bound: float,
    h: float,
    tolerance: float,
    most: int,
    fewest: int,
) -> Array:
    line = prepare(x, LineScheme(h, tolerance, most, fewest, np.nan, np.nan, np.nan))
    term, difference = pulse.copy(), np.zeros(len(x))
    change, row_sums = np.empty(len(x)), np.empty(len(x))
    results = np.zeros((len(table), len(x) - SPARE))
    for k in range(table.shape[1]):
        if k:
            exchange(line, term, change, row_sums)
            chebyshev.next_term(term, difference, change, k, bound)
        for row in range(len(table)):
            result, coefficient = results[row], table[row, k]
            for i in range(len(result)):
                result[i] += coefficient * term[i]
    return results


def walking(
    problem: Problem, start: mtpt.State, dt: float, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Particles that walk, around a source that does not."""
    walkers, source = start.positions[1:, 0].copy(), start.positions[0, 0]
    size, steps, share = len(walkers), problem.steps(dt), problem.transfer_share
    bandwidths = np.array(problem.bandwidths(dt))
    betas = (problem.dispersion_length(dt) / bandwidths) ** 2
    values = np.zeros((len(bandwidths), size + SPARE))
    values[:, -1] = start.concentrations[0]
    places = np.arange(size)  # of each walker's concentration in a row of `values`
    step_length = math.sqrt(2 * (1 - share) * problem.dispersion * dt)
    at_once = max(_POSITIONS_AT_ONCE // size, 1)
    for done in range(0, steps, at_once):
        paths = _walk(walkers, min(at_once, steps - done), step_length, problem.length, rng)
        _transfer(paths, paths.argsort(), places, values, bandwidths, betas, source, share, steps)
    return np.append(walkers, source), values[:, np.append(places, -1)]


@compiled
def _walk(
    walkers: Array, steps: int, step_length: float, length: float, rng: np.random.Generator
) -> Array:
    """Eq. 21 between walls, with the random numbers that `RandomWalk` would draw."""
    paths = np.empty((steps, len(walkers)))
    for step in range(steps):
        noise = rng.standard_normal(len(walkers) + 1)[1:]
        for i in range(len(walkers)):
            walkers[i] = paths[step, i] = reflect(walkers[i] + step_length * noise[i], 0.0, length)
    return paths


@compiled
def _transfer(
    paths: Array,
    orders: Indices,
    places: Indices,
    values: Array,
    bandwidths: Array,
    betas: Array,
    source: float,
    share: float,
    steps: int,
) -> None:
    """Eq. 8 at each row of `paths`, with `values` kept in the order of the positions."""
    size = paths.shape[1]
    x, moves = np.full(size + SPARE, np.inf), np.empty(size, np.uint32)
    before, change, row_sums = np.zeros(len(x)), np.empty(len(x)), np.empty(len(x))
    pair, own = math.sqrt((1 + share) / (2 * share)), math.sqrt(1 / share)  # Eqs. 3 and 9
    tolerance = _LONG_WALK_TOLERANCE if steps >= _LONG_WALK else _TOLERANCE
    for step in range(len(paths)):
        for k, i in enumerate(orders[step]):
            x[k], moves[k], places[i] = paths[step, i], places[i], k
        for case, h in enumerate(bandwidths):
            row, beta = values[case], betas[case]
            for k in range(size):
                before[k] = row[moves[k]]
            before[-1] = row[-1]
            line = prepare(x, LineScheme(h, tolerance, steps, steps, source, pair * h, own * h))
            exchange(line, before, change, row_sums)
            for k in range(len(x)):
                row[k] = before[k] + beta * change[k]
