"""Whole runs on a line in one compiled call, for many bandwidths."""

import math

import numpy as np

from .._types import Array, Indices
from . import chebyshev
from .jit import compiled
from .line import SPARE, LineScheme, exchange, prepare
from .motion import reflect


@compiled
def largest_row_sum(x: Array, h: float, tolerance: float, most: int, fewest: int) -> float:
    line = prepare(x, 0.0, LineScheme(h, tolerance, most, fewest, np.nan, np.nan))
    row_sums = np.empty(len(x))
    exchange(line, np.zeros(len(x)), np.empty(len(x)), row_sums)
    return row_sums.max()


@compiled
def sum_series(
    x: Array,
    pulse: Array,
    table: Array,
    bound: float,
    h: float,
    tolerance: float,
    most: int,
    fewest: int,
) -> Array:
    line = prepare(x, 0.0, LineScheme(h, tolerance, most, fewest, np.nan, np.nan))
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


@compiled
def walk(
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
def transfer(
    paths: Array,
    orders: Indices,
    places: Indices,
    values: Array,
    bandwidths: Array,
    betas: Array,
    source: float,
    share: float,
    steps: int,
    tolerance: float,
) -> None:
    """Eq. 8 at each row of `paths`, with `values` kept in the order of the positions."""
    size = paths.shape[1]
    x, moves = np.full(size + SPARE, np.inf), np.empty(size, np.uint32)
    before, change, row_sums = np.zeros(len(x)), np.empty(len(x)), np.empty(len(x))
    pair, own = math.sqrt((1 + share) / (2 * share)), math.sqrt(1 / share)  # Eqs. 3 and 9
    for step in range(len(paths)):
        for k, i in enumerate(orders[step]):
            x[k], moves[k], places[i] = paths[step, i], places[i], k
        for case, h in enumerate(bandwidths):
            row, beta = values[case], betas[case]
            for k in range(size):
                before[k] = row[moves[k]]
            before[-1] = row[-1]
            line = prepare(x, source, LineScheme(h, tolerance, steps, steps, pair * h, own * h))
            exchange(line, before, change, row_sums)
            for k in range(len(x)):
                row[k] = before[k] + beta * change[k]
