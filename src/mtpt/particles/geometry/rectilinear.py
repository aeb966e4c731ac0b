"""Compiled searches in a rectilinear grid with sloping layers.

The grid always has three axes, and cell (i, j, k) has the number (i ny + j) nz + k. Within a
cell, each coordinate runs from 0 to 1. Side 2 a is the lower face of axis a, and 2 a + 1 the upper.
"""

from typing import NamedTuple

from mtpt.particles.arrays import Array, Mask
from mtpt.particles.compiled.jit import compiled, inlined, loop

from .layers import Place, inside, layers_to_next, overlap, wet_cell

_EDGE = 1e-9  # of a cell: what counts as lying on its face


class RectangularCells(NamedTuple):
    """The edges along x and y, the number of layers, and arrays with an entry per cell."""

    x: Array
    y: Array
    layers: int
    bottom: Array
    top: Array  # of the water
    volume: Array  # of the water; 0 in an inactive cell
    barrier: Mask  # cells that neither solute nor particles may cross


@inlined
def _interval(edges: Array, value: float) -> int:
    last = len(edges) - 2
    guess = int(min(max((value - edges[0]) / (edges[-1] - edges[0]) * (last + 1), 0.0), last))
    if edges[guess] <= value <= edges[guess + 1]:
        return guess
    low, high = 0, last
    while low < high:
        middle = (low + high + 1) // 2
        low, high = (middle, high) if edges[middle] <= value else (low, middle - 1)
    return low


@inlined
def _in_column(
    grid: RectangularCells, i: int, j: int, x: float, y: float, z: float, flat: bool
) -> Place:
    """The wet cell of a column that is nearest to height z, or -1."""
    best, w = wet_cell(grid, i * (len(grid.y) - 1) + j, z, flat)
    u = (x - grid.x[i]) / (grid.x[i + 1] - grid.x[i])
    v = (y - grid.y[j]) / (grid.y[j + 1] - grid.y[j])
    return best, u, v, w


@loop
def locate(grid: RectangularCells, points: Array, n: int) -> Place:
    """Point n's cell, or -1, and its coordinates there. The third may lie outside 0 to 1."""
    dimension = points.shape[1]
    x, y = points[n, 0], points[n, 1] if dimension > 1 else 0.5
    z = points[n, 2] if dimension > 2 else 0.0
    i, j = _interval(grid.x, x), _interval(grid.y, y)
    cell, u, v, w = _in_column(grid, i, j, x, y, z, dimension < 3)
    if cell < 0 or not 0 <= w <= 1:  # It may lie on the face of a column that does hold it.
        i += (u > 1 - _EDGE and i < len(grid.x) - 2) - (u < _EDGE and i > 0)
        j += (v > 1 - _EDGE and j < len(grid.y) - 2) - (v < _EDGE and j > 0)
        other = _in_column(grid, i, j, x, y, z, dimension < 3)
        if other[0] >= 0 and (cell < 0 or 0 <= other[3] <= 1):
            cell, u, v, w = other
    return cell, min(max(u, 0.0), 1.0), min(max(v, 0.0), 1.0), w


@inlined
def put(grid: RectangularCells, points: Array, n: int, place: Place) -> None:
    """Write a place as point n, just inside its cell so that it is found there again."""
    cell, u, v, w = place
    i, j = divmod(cell // grid.layers, len(grid.y) - 1)
    u, v, w = inside(u), inside(v), inside(w)
    points[n, 0] = grid.x[i] + u * (grid.x[i + 1] - grid.x[i])
    if points.shape[1] > 1:
        points[n, 1] = grid.y[j] + v * (grid.y[j + 1] - grid.y[j])
    if points.shape[1] > 2:
        points[n, 2] = grid.bottom[cell] + w * (grid.top[cell] - grid.bottom[cell])


@inlined
def piece_of(grid: RectangularCells, piece: int) -> tuple[int, bool]:
    """Its cell, and whether it is a triangle."""
    return piece, False


@inlined
def frame(grid: RectangularCells, piece: int) -> tuple[float, float, float, float]:
    """The x and y of its first axis, and of its second."""
    i, j = divmod(piece // grid.layers, len(grid.y) - 1)
    return grid.x[i + 1] - grid.x[i], 0.0, 0.0, grid.y[j + 1] - grid.y[j]


@inlined
def leave(grid: RectangularCells, place: Place, side: int) -> tuple[Place, int]:
    """The same point in the wet piece beyond a side, and which side of the cell that is."""
    (cell, u, v, w), rows, sign = place, len(grid.y) - 1, 2 * (side % 2) - 1
    if side >= 4:
        count = layers_to_next(grid, cell, sign)
        return (cell + count if count else -1, u, v, 1 - w), side
    i, j = divmod(cell // grid.layers, rows)
    index, count, stride = (i, len(grid.x) - 1, rows) if side < 2 else (j, rows, 1)
    cell += sign * stride * grid.layers
    beyond = cell if 0 <= index + sign < count and grid.volume[cell] > 0 else -1
    return (beyond, 1 - u if side < 2 else u, v if side < 2 else 1 - v, w), side


@compiled
def obstructed(grid: RectangularCells, starts: Array, ends: Array, result: Mask) -> None:
    """Whether each straight line passes through a barrier."""
    dimension = starts.shape[1]
    for n in range(len(starts)):
        x0, x1 = starts[n, 0], ends[n, 0]
        y0, y1 = (starts[n, 1], ends[n, 1]) if dimension > 1 else (0.5, 0.5)
        hit = False
        for i in range(_interval(grid.x, min(x0, x1)), _interval(grid.x, max(x0, x1)) + 1):
            first, last = overlap(x0, x1, grid.x[i], grid.x[i + 1], 0.0, 1.0)
            ya, yb = y0 + first * (y1 - y0), y0 + last * (y1 - y0)
            for j in range(_interval(grid.y, min(ya, yb)), _interval(grid.y, max(ya, yb)) + 1):
                column = (i * (len(grid.y) - 1) + j) * grid.layers
                for cell in range(column, column + grid.layers):
                    if grid.barrier[cell]:
                        a, b = overlap(y0, y1, grid.y[j], grid.y[j + 1], first, last)
                        if dimension > 2:
                            a, b = overlap(
                                starts[n, 2], ends[n, 2], grid.bottom[cell], grid.top[cell], a, b
                            )
                        hit |= a < b + 1e-12 and first < last
        result[n] = hit
