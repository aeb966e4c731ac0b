"""Sorting into cells. Only particles are stored, so empty cells cost nothing.

Cells are thin along the first axis and half a radius wide along the others. A cell's key
counts along the first axis fastest, so neighbours lie in a few ranges of keys.
"""

import functools
import itertools
import math
from collections.abc import Sequence

import numpy as np

from .._types import Array, Indices
from .jit import compiled

_CELLS_PER_RADIUS = (32, 2, 2)
_MARGIN = 1.001  # covers the rounding of cell numbers up to 2**_KEY_BITS
_KEY_BITS = 44
_CACHED = 2**18  # particles whose buckets stay in the caches


@compiled
def extremes(positions: Array) -> tuple[Array, Array]:
    lower, upper = np.empty(positions.shape[1]), np.empty(positions.shape[1])
    for axis in range(len(lower)):
        low = high = positions[0, axis]
        for i in range(len(positions)):
            value = positions[i, axis]
            low, high = value if value < low else low, value if value > high else high
        lower[axis], upper[axis] = low, high
    return lower, upper


@compiled
def _label(positions: Array, lower: Array, scales: Array, strides: Indices, bits: int) -> Indices:
    labels = np.arange(len(positions))
    for axis in range(len(strides)):
        low, scale, stride = lower[axis], scales[axis], strides[axis] << bits
        for i in range(len(positions)):
            labels[i] += int((positions[i, axis] - low) * scale) * stride
    return labels


def _sorted_labels(
    positions: Array, lower: Array, scales: Array, strides: Indices, bits: int
) -> Indices:
    """Each particle's key above its number: plain integers sort faster than argsort."""
    labels = _label(positions, lower, scales, strides, bits)
    labels.sort()
    return labels


def close_gaps(positions: Array, radii: Array | float) -> Array:
    """Shrink empty stretches of each axis, keeping all distances within its radius."""
    closed = np.empty_like(positions)
    for axis, radius in enumerate(np.broadcast_to(radii, positions.shape[1])):
        column = positions[:, axis]
        order = np.argsort(column)
        gaps = np.diff(column[order], prepend=column[order[0]])
        closed[order, axis] = np.cumsum(np.minimum(gaps, 1.1 * radius))
    return closed


@functools.cache
def _ranges(divisions: tuple[float, ...]) -> tuple[Array, Array]:
    """Offsets of the rows of cells within one radius, and their half lengths."""
    along, *across = divisions
    steps = [range(-math.ceil(n), math.ceil(n) + 1) for n in reversed(across)]
    rows, halves = [], []
    for row in (offsets[::-1] for offsets in itertools.product(*steps)):
        gap = sum((max(abs(o) - 1, 0) / n) ** 2 for o, n in zip(row, across, strict=True))
        if gap < 1:
            rows.append((0, *row))
            halves.append(math.ceil(along * math.sqrt(1 - gap)))
    return np.array(rows, float), np.array(halves, float)


def sort_into_cells(
    positions: Array, radius: float, fractions: Sequence[float] = (1.0,), fineness: int = 1
) -> tuple[Indices, int, list[Array]]:
    """The sorted labels, the bits that hold a particle's number, and the stencils.

    There is a stencil for each fraction of the radius. `fineness` divides the cells further.
    """
    bits = len(positions).bit_length()
    capacity = 2.0 ** min(_KEY_BITS, 62 - bits)
    divisions = fineness * np.array(_CELLS_PER_RADIUS[: positions.shape[1]], float)
    radius *= _MARGIN

    def count_cells() -> Array:
        # Spare cells keep the ranges of different rows apart.
        return np.floor((upper - lower) * (divisions / radius) + 2 * divisions + 4)

    lower, upper = extremes(positions)
    if np.log(count_cells()).sum() > math.log(capacity):
        positions = close_gaps(positions, radius)
        lower, upper = extremes(positions)
        while count_cells().prod() > capacity:
            divisions /= 2
    strides = np.cumprod([1, *count_cells()[:-1]]).astype(np.int64)
    stencils = []
    for fraction in fractions:
        rows, halves = _ranges(tuple(divisions * fraction))
        stencils.append(np.column_stack([rows @ strides - halves, rows @ strides + halves + 1]))
    return _sorted_labels(positions, lower, divisions / radius, strides, bits), bits, stencils


@compiled
def sort_into_tiles(
    positions: Array, lower: Array, scales: Array, shifts: Array, tile: int, tiles: Indices
) -> tuple[Indices, Indices, Array]:
    """Count particles into tiles, the last axis fastest, by the place (x - lower) scale + shift.

    Returns the order, each tile's first particle and then N, and the places, a row per axis.
    """
    size, dimension = positions.shape
    keys, count = np.zeros(size, np.uint32), 1
    for axis in range(dimension):
        low, scale, shift = lower[axis], scales[axis] / tile, shifts[axis] / tile
        count *= tiles[axis]
        for i in range(size):
            keys[i] = keys[i] * tiles[axis] + int((positions[i, axis] - low) * scale + shift)
    starts = np.zeros(count + 2, np.int64)
    for key in keys:
        starts[key + 2] += 1
    for k in range(count):
        starts[k + 2] += starts[k + 1]
    order, places = np.empty(size, np.int64), np.empty((dimension, size))
    for i in range(size):
        k = starts[keys[i] + 1]
        order[k], starts[keys[i] + 1] = i, k + 1
        for axis in range(dimension):
            places[axis, k] = (positions[i, axis] - lower[axis]) * scales[axis] + shifts[axis]
    return order, starts[:-1], places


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
    order = _sorted_labels(positions, lower, np.array([scale]), _UNIT_STRIDE, bits)
    if not _unpack(order, bits, positions, x):
        # Some particles share a key; a stable sort is quick on the rest.
        again = np.argsort(x[: len(order)], kind="stable")
        order, x[: len(order)] = order[again], x[again]
    return order, x
