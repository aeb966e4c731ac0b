"""The article's walkers, around a source in the middle of the line from 0 to 1.

All bandwidths share each step's walk and sort, and a whole run is a few compiled calls.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.compiled.jit import compiled
from mtpt.particles.geometry.walls import reflect
from mtpt.particles.transfer.line.exchange import SPARE, LineScheme, exchange, prepare
from mtpt.particles.transfer.line.sorting import sort_by_buckets

# Further from the source than this many of the plume's deviations, plus bandwidths, there is
# too little solute for its transfer to show in an RMSE.
_DEVIATIONS, _BANDWIDTHS = 4.6, 8.0


class Walk(NamedTuple):
    """What stays the same in a run."""

    dispersion_length: float
    transfer_share: float
    steps: int
    tolerance: float
    bandwidths: Array
    widths: Array  # for `LineScheme`


def _advance(
    walk: Walk, done: int, noise: Array, walkers: Array, places: Indices, values: Array
) -> None:
    """Eqs. 21 and 8 for each row of `noise`, after `done` steps.

    `values` has a row per bandwidth, with each walker at its place and the source last.
    """
    length, share, steps, tolerance, bandwidths, widths = walk
    size, real = len(walkers), values.dtype.type
    ordered, order = np.empty(size), np.empty(size, np.int64)
    x, moves = np.full(size + SPARE, np.inf, real), np.empty(size, np.uint32)
    change, row_sums, hidden = np.empty_like(x), np.empty_like(x), np.empty(SPARE, real)
    old, new = values.copy(), values
    pair, own = math.sqrt((1 + share) / (2 * share)), math.sqrt(1 / share)  # Eqs. 3 and 9
    step_length = length * math.sqrt((1 - share) / share)
    for step in range(len(noise)):
        for i in range(size):
            walkers[i] = reflect(walkers[i] + step_length * noise[step, i + 1], 0.0, 1.0)
        sort_by_buckets(walkers, 0.0, 1.0, size * size, order, ordered)
        for k in range(size):
            at = np.uint64(order[k])
            x[k], moves[k], places[at] = ordered[k] - 0.5, places[at], k
        old, new = new, old
        for case in range(len(bandwidths)):
            before, row, h = old[case], new[case], bandwidths[case]
            for k in range(size):
                row[k] = before[moves[k]]
            half = own * (_DEVIATIONS * length * math.sqrt(done + step + 1) + _BANDWIDTHS * h)
            first = min(np.searchsorted(ordered, 0.5 - half), size - 1)
            count = max(np.searchsorted(ordered, 0.5 + half) - first, 1)

            # `exchange` wants `count` particles, then padding, and the source last. The entries
            # behind the window serve for that, and get their own contents back afterwards.
            near, given = x[first : first + count + SPARE], row[first : first + count + SPARE]
            for k in range(SPARE):
                hidden[k], near[count + k] = near[count + k], np.inf
            covered, given[-1] = given[-1], before[-1]
            scheme = LineScheme(h, tolerance, steps, steps, pair * h, own * h, widths[case])
            exchange(prepare(near, 0.0, scheme), given, change[: len(near)], row_sums)
            beta = real((length / h) ** 2)
            for k in range(count):
                given[k] += beta * change[k]
            given[-1], row[-1] = covered, before[-1] + beta * change[len(near) - 1]
            for k in range(SPARE):
                near[count + k] = hidden[k]
    if len(noise) % 2:
        flat, last = values.ravel(), new.ravel()
        for k in range(len(flat)):
            flat[k] = last[k]


@functools.cache
def advance(precision: type) -> Callable[..., None]:
    """`_advance`, compiled for `values` of one type."""
    return compiled(_advance, precision.__name__)
