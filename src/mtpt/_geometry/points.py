"""Measures of a set of (N, d) points."""

import numpy as np

from mtpt._compiled.jit import compiled
from mtpt._types import Array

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
