"""Compiled searches within one column of cells, for a grid of any kind.

Cell k of a column, counted from the bottom, has the number column × layers + k.
"""

from typing import Any

import numpy as np

from mtpt.particles.compiled.jit import inlined

# A piece of a cell, or -1, and three coordinates in it that run from 0 to 1. In a rectilinear
# grid, each cell is one piece.
Place = tuple[int, float, float, float]


@inlined
def wet_cell(grid: Any, column: int, z: float, is_flat: bool) -> tuple[int, float]:
    """The wet cell that is nearest to z, or -1, and the relative height in it."""
    first, best, least = column * grid.layers, -1, np.inf
    for cell in range(first, first + grid.layers):
        distance = max(grid.bottom[cell] - z, z - grid.top[cell])
        if grid.volume[cell] > 0 and distance < least:
            best, least = cell, distance
    if is_flat or best < 0:
        return best, 0.5
    return best, (z - grid.bottom[best]) / (grid.top[best] - grid.bottom[best])


@inlined
def layers_to_next(grid: Any, cell: int, sign: int) -> int:
    """How many layers up the next wet cell lies in that direction; 0 if there is none."""
    layer, count = cell % grid.layers, sign
    while 0 <= layer + count < grid.layers:
        if grid.volume[cell + count] > 0:
            return count
        count += sign
    return 0


@inlined
def inside(coordinate: float) -> float:
    """Just inside 0 to 1, so that a point is found in its cell again."""
    return min(max(coordinate, 1e-12), 1 - 1e-12)


@inlined
def overlap(
    a: float, b: float, low: float, high: float, first: float, last: float
) -> tuple[float, float]:
    """Of the shares `first` to `last` of the way from a to b, those between two bounds."""
    if a == b:
        return (first, last) if low < a < high else (1.0, 0.0)
    one, other = (low - a) / (b - a), (high - a) / (b - a)
    return max(first, min(one, other)), min(last, max(one, other))
