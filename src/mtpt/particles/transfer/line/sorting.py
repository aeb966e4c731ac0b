"""Sorting particles along a line."""

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.compiled.jit import compiled
from mtpt.particles.geometry.points import extremes
from mtpt.particles.transfer.cells.sorting import sorted_labels

_CACHED = 2**18  # particles whose buckets stay in the caches
_UNIT_STRIDE = np.ones(1, np.int64)


@compiled
def _unpack(labels: Indices, bits: int, positions: Array, x: Array) -> bool:
    ordered = True
    for k in range(len(labels)):
        labels[k] &= (1 << bits) - 1
        x[k] = positions[labels[k], 0]
    for k in range(1, len(labels)):
        ordered &= x[k - 1] <= x[k]
    return ordered


@compiled
def sort_by_buckets(
    values: Array, lower: float, upper: float, patience: int, order: Indices, x: Array
) -> bool:
    """Write the order of values that are spread evenly, and them in it, in O(N).

    Gives up once values that share a bucket have changed places `patience` times.
    """
    size, one = len(values), np.uint64(1)
    keys, starts = np.empty(size, np.uint32), np.zeros(2 * size + 2, np.uint32)
    scale, summed = 2 * size / max(upper - lower, 1e-200), 0
    for i in range(size):
        keys[i] = np.int32((values[i] - lower) * scale)
    for i in range(size):
        starts[keys[i]] += 1
    for key in range(len(starts)):
        starts[key], summed = summed, summed + starts[key]
    for i in range(size):
        at = starts[keys[i]]
        starts[keys[i]], order[at], x[at] = at + 1, i, values[i]
    for k in range(1, size):
        at = np.uint64(k)
        value, owner = x[at], order[at]
        while at and x[at - one] > value:
            x[at], order[at] = x[at - one], order[at - one]
            at, patience = at - one, patience - 1
        x[at], order[at] = value, owner
        if patience < 0:
            return False
    return True


def sort_line(positions: Array, spare: int) -> tuple[Indices, Array]:
    """The order of (N, 1) positions, and them in it, followed by `spare` infinities."""
    size, bits = len(positions), len(positions).bit_length()
    lower, upper = extremes(positions)
    order, x = np.empty(size, np.int64), np.empty(size + spare)
    x[size:] = np.inf
    fits = size < _CACHED and max(-lower[0], upper[0]) < 1e300  # so that their range is finite
    if fits and sort_by_buckets(positions.ravel(), lower[0], upper[0], 4 * size, order, x):
        return order, x
    scale = 2.0 ** (62 - bits) / max(upper[0] - lower[0], 1e-200)
    order = sorted_labels(positions, lower, np.array([scale]), _UNIT_STRIDE, bits)
    if not _unpack(order, bits, positions, x):
        # Some particles share a key; a stable sort is quick on the rest.
        again = np.argsort(x[: len(order)], kind="stable")
        order, x[: len(order)] = order[again], x[again]
    return order, x
