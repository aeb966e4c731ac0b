"""Measures of a set of (N, d) points."""

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.compiled.jit import compiled, loop

UNIT_BALL = {1: 2.0, 2: np.pi, 3: 4 * np.pi / 3}  # its volume, by dimension


@compiled
def extremes(positions: Array) -> tuple[Array, Array]:
    """The least and the greatest coordinate on each axis."""
    lower, upper = np.empty(positions.shape[1]), np.empty(positions.shape[1])
    for axis in range(len(lower)):
        low = high = positions[0, axis]
        for i in range(len(positions)):
            value = positions[i, axis]
            low, high = value if value < low else low, value if value > high else high
        lower[axis], upper[axis] = low, high
    return lower, upper


def middle_of(points: Array) -> Array:
    """The median of a sample on each axis, which a few far-off particles do not move."""
    sample = np.sort(points[:: len(points) // 64 + 1], axis=0)
    return sample[len(sample) // 2]


def close_gaps(positions: Array, radii: Array | float) -> Array:
    """Shrink empty stretches of each axis, keeping all distances within its radius."""
    closed = np.empty_like(positions)
    for axis, radius in enumerate(np.broadcast_to(radii, positions.shape[1])):
        column = positions[:, axis]
        order = np.argsort(column)
        gaps = np.diff(column[order], prepend=column[order[0]])
        closed[order, axis] = np.cumsum(np.minimum(gaps, 1.1 * radius))
    return closed


@loop
def partition(points: Array, axis: int, order: Indices, low: int, high: int, middle: int) -> None:
    """Reorder `order[low:high]`, so that the points before `middle` are the lowest on the axis."""
    high -= 1
    while low < middle <= high:
        pivot, i, j = points[order[(low + high) // 2], axis], low, high
        while i <= j:
            while points[order[i], axis] < pivot:
                i += 1
            while points[order[j], axis] > pivot:
                j -= 1
            if i <= j:
                order[i], order[j] = order[j], order[i]
                i, j = i + 1, j - 1
        low, high = (low, j) if middle <= j else (i, high)


@loop
def widest_axis(points: Array, order: Indices, start: int, stop: int) -> int:
    """The axis along which a sample of `order[start:stop]` spreads most."""
    best, widest = 0, 0.0
    for axis in range(points.shape[1]):
        low = high = points[order[start], axis]
        for k in range(start, stop, (stop - start) // 32 + 1):
            low, high = min(low, points[order[k], axis]), max(high, points[order[k], axis])
        if high - low > widest:
            best, widest = axis, high - low
    return best
