"""Sorting particles into tiles of the mesh, so that neighbours use the same part of the cache."""

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.compiled.jit import compiled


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
