"""The rectilinear grid, whose layers may slope: its plan view, and the compiled searches in it.

The grid always has three axes, and cell (i, j, k) has the number (i ny + j) nz + k. Each cell is
one piece in the sense of `plan_view.py`, with u along x and v along y. So a cell's sides are those
of its piece.
"""

from typing import Any, NamedTuple

import numpy as np

from mtpt.particles.arrays import Array, Indices, Mask
from mtpt.particles.compiled.jit import compiled, inlined, loop

from .plan_view import (
    BOTTOM,
    INSET,
    V_LOW,
    Place,
    PlanView,
    clamped,
    inside,
    layers_to_next,
    overlap,
    wet_cell,
)

_ON_FACE = 1e-9  # of a cell: a point that is this close to a face counts as lying on it
_GRAZING = 1e-12  # of a line: if it misses a barrier's corner by less, it counts as obstructed


class RectangularCells(NamedTuple):
    """The edges along x and y, the number of layers, and arrays with an entry per cell."""

    x: Array
    y: Array
    layers: int
    bottom: Array
    top: Array  # of the water
    volume: Array  # of the water; 0 in an inactive cell
    barrier: Mask  # cells that neither solute nor particles may cross


class Rectangles(PlanView):
    """The columns between edges along x and y. Column (i, j) has the number i ny + j."""

    def __init__(self, x: Array, y: Array) -> None:
        self.x = x
        self.y = y
        self.shape = len(x) - 1, len(y) - 1
        self.widths = _all_pairs(np.diff(x), np.diff(y))
        self.areas = self.widths[:, 0] * self.widths[:, 1]
        self.centres = _all_pairs(x[:-1], y[:-1]) + self.widths / 2
        self.bounds = np.array([[x[0], y[0]], [x[-1], y[-1]]])
        numbers = np.arange(len(self.areas)).reshape(self.shape)
        padded = np.pad(numbers, 1, constant_values=-1)
        beside = padded[:-2, 1:-1], padded[2:, 1:-1], padded[1:-1, :-2], padded[1:-1, 2:]
        self.beside = np.stack(beside, axis=-1).reshape(-1, 4)
        self._order_by_layers: dict[int, Indices] = {}

    def cells(self, layers: int, bottom: Array, top: Array, volume: Array, barrier: Mask) -> Any:
        return RectangularCells(self.x, self.y, layers, bottom, top, volume, barrier)

    def order(self, layers: int) -> Indices:
        if layers not in self._order_by_layers:
            self._order_by_layers[layers] = _z_order((*self.shape, layers))
        return self._order_by_layers[layers]

    def position(self, columns: Indices, local: Array, sides: Indices | None) -> Array:
        if sides is not None:
            lateral = np.flatnonzero(sides < BOTTOM)
            axes, ends = np.divmod(sides[lateral], 2)
            local = local.copy()
            local[lateral, axes] = ends
        i, j = np.divmod(columns, self.shape[1])
        corners = np.column_stack([self.x[i], self.y[j]])
        return corners + local.clip(INSET, 1 - INSET) * self.widths.take(columns, axis=0)

    def bounds_of(self, columns: Indices) -> Array:
        i, j = np.divmod(columns, self.shape[1])
        lower = self.x[i.min()], self.y[j.min()]
        upper = self.x[i.max() + 1], self.y[j.max() + 1]
        return np.array([lower, upper])

    def rates(self, layers: int, inflows: Array) -> tuple[Array, Array]:
        rates = inflows * np.tile([1, -1], 3)  # At an upper face, inflow runs against the axis.
        widths_by_side = self.widths.repeat(2, axis=1).repeat(layers, axis=0)
        velocities = rates[:, :BOTTOM] * widths_by_side
        return rates, np.sum(velocities**2, axis=1) / 2

    def near(self, marked: Mask, points: Array, distances: Array) -> Mask:
        from scipy import ndimage  # Slow to import, and rarely needed.

        reach = np.ceil(distances / self.widths.min(axis=0)).clip(0, max(self.shape)).astype(int)
        is_near = ndimage.maximum_filter(marked.reshape(self.shape), 1 + 2 * reach)
        i = np.searchsorted(self.x[1:-1], points[:, 0])
        j = np.searchsorted(self.y[1:-1], points[:, 1])
        return is_near[i, j]

    def outlines(self) -> tuple[Array, Indices]:
        vertices = _all_pairs(self.x, self.y)
        numbers = np.arange(len(vertices)).reshape(len(self.x), len(self.y))
        corners = numbers[:-1, :-1], numbers[1:, :-1], numbers[1:, 1:], numbers[:-1, 1:]
        return vertices, np.stack(corners, axis=-1).reshape(-1, 4)


def _all_pairs(along_x: Array, along_y: Array) -> Array:
    """Return a row for each pair of a value along x and one along y, with y fastest."""
    return np.column_stack([along_x.repeat(len(along_y)), np.tile(along_y, len(along_x))])


def _z_order(shape: tuple[int, ...]) -> Indices:
    """Return the cells along Morton's curve, which sorts by the interleaved bits of the indices."""
    indices = np.indices(shape).reshape(len(shape), -1)
    bits = [(index >> bit) & 1 for bit in range(max(shape).bit_length()) for index in indices]
    return np.lexsort(bits)


@inlined
def _interval(edges: Array, value: float) -> int:
    """Return the number of the interval between the edges that holds a value, or the nearest."""
    last = len(edges) - 2
    # Most grids are even, and need no search.
    guess = int(min(max((value - edges[0]) / (edges[-1] - edges[0]) * (last + 1), 0.0), last))
    if edges[guess] <= value <= edges[guess + 1]:
        return guess
    low = 0
    high = last
    while low < high:
        middle = (low + high + 1) // 2
        if edges[middle] <= value:
            low = middle
        else:
            high = middle - 1
    return low


@inlined
def _column_indices(grid: RectangularCells, cell: int) -> tuple[int, int]:
    """Return i and j of a cell's column."""
    return divmod(cell // grid.layers, len(grid.y) - 1)


@inlined
def _in_column(
    grid: RectangularCells, i: int, j: int, x: float, y: float, z: float, is_flat: bool
) -> Place:
    """Return a point's place in the nearest wet cell of column (i, j). It may lie outside."""
    cell, w = wet_cell(grid, i * (len(grid.y) - 1) + j, z, is_flat)
    u = (x - grid.x[i]) / (grid.x[i + 1] - grid.x[i])
    v = (y - grid.y[j]) / (grid.y[j + 1] - grid.y[j])
    return cell, u, v, w


@inlined
def _across_face(edges: Array, interval: int, coordinate: float) -> int:
    """Return the next interval if a coordinate lies on the edge to it, and else its own."""
    if coordinate > 1 - _ON_FACE and interval < len(edges) - 2:
        return interval + 1
    if coordinate < _ON_FACE and interval > 0:
        return interval - 1
    return interval


@loop
def locate(grid: RectangularCells, points: Array, n: int) -> Place:
    """Return point n's cell, or -1, and its coordinates there. w may lie outside 0 to 1."""
    dimension = points.shape[1]
    is_flat = dimension < 3
    x = points[n, 0]
    y = points[n, 1] if dimension > 1 else 0.5
    z = 0.0 if is_flat else points[n, 2]
    i = _interval(grid.x, x)
    j = _interval(grid.y, y)
    cell, u, v, w = _in_column(grid, i, j, x, y, z, is_flat)
    if cell < 0 or not 0 <= w <= 1:
        # The point may lie on the face of another column, which does have water there.
        i = _across_face(grid.x, i, u)
        j = _across_face(grid.y, j, v)
        beyond = _in_column(grid, i, j, x, y, z, is_flat)
        cell_beyond, _, _, w_beyond = beyond
        if cell_beyond >= 0 and (cell < 0 or 0 <= w_beyond <= 1):
            cell, u, v, w = beyond
    return cell, clamped(u), clamped(v), w


@inlined
def put(grid: RectangularCells, points: Array, n: int, place: Place) -> None:
    """Write a place as point n, just inside its cell so that it is found there again."""
    cell, u, v, w = place
    i, j = _column_indices(grid, cell)
    points[n, 0] = grid.x[i] + inside(u) * (grid.x[i + 1] - grid.x[i])
    if points.shape[1] > 1:
        points[n, 1] = grid.y[j] + inside(v) * (grid.y[j + 1] - grid.y[j])
    if points.shape[1] > 2:
        points[n, 2] = grid.bottom[cell] + inside(w) * (grid.top[cell] - grid.bottom[cell])


@inlined
def piece_of(grid: RectangularCells, piece: int) -> tuple[int, bool]:
    """Return a piece's cell, and whether the piece is a triangle."""
    return piece, False


@inlined
def frame(grid: RectangularCells, piece: int) -> tuple[float, float, float, float]:
    """Return x and y of a piece's u axis, and of its v axis."""
    i, j = _column_indices(grid, piece)
    return grid.x[i + 1] - grid.x[i], 0.0, 0.0, grid.y[j + 1] - grid.y[j]


@inlined
def leave(grid: RectangularCells, place: Place, side: int) -> tuple[Place, int]:
    """Return the same point in the wet piece beyond a side, or in -1, and the side of the cell."""
    cell, u, v, w = place
    if side >= BOTTOM:
        offset = layers_to_next(grid, cell, side)
        return (cell + offset if offset else -1, u, v, 1 - w), side
    direction = 2 * (side % 2) - 1
    i, j = _column_indices(grid, cell)
    rows = len(grid.y) - 1
    if side < V_LOW:
        is_in_grid = 0 <= i + direction < len(grid.x) - 1
        beyond = cell + direction * rows * grid.layers
        u = 1 - u
    else:
        is_in_grid = 0 <= j + direction < rows
        beyond = cell + direction * grid.layers
        v = 1 - v
    is_wet = is_in_grid and grid.volume[beyond] > 0
    return (beyond if is_wet else -1, u, v, w), side


@compiled
def obstructed(grid: RectangularCells, starts: Array, ends: Array, result: Mask) -> None:
    """Write whether each straight line between (N, d) points passes through a barrier.

    For each cell along a line, the line is cut down to the part within that cell, axis by axis.
    """
    dimension = starts.shape[1]
    for n in range(len(starts)):
        x0 = starts[n, 0]
        x1 = ends[n, 0]
        y0 = starts[n, 1] if dimension > 1 else 0.5
        y1 = ends[n, 1] if dimension > 1 else 0.5
        is_obstructed = False
        for i in range(_interval(grid.x, min(x0, x1)), _interval(grid.x, max(x0, x1)) + 1):
            first, last = overlap(x0, x1, grid.x[i], grid.x[i + 1], 0.0, 1.0)
            y_first = y0 + first * (y1 - y0)
            y_last = y0 + last * (y1 - y0)
            lowest_row = _interval(grid.y, min(y_first, y_last))
            highest_row = _interval(grid.y, max(y_first, y_last))
            for j in range(lowest_row, highest_row + 1):
                lowest_cell = (i * (len(grid.y) - 1) + j) * grid.layers
                for cell in range(lowest_cell, lowest_cell + grid.layers):
                    if not grid.barrier[cell]:
                        continue
                    enters, leaves = overlap(y0, y1, grid.y[j], grid.y[j + 1], first, last)
                    if dimension > 2:
                        bottom = grid.bottom[cell]
                        top = grid.top[cell]
                        enters, leaves = overlap(
                            starts[n, 2], ends[n, 2], bottom, top, enters, leaves
                        )
                    is_obstructed |= enters < leaves + _GRAZING and first < last
        result[n] = is_obstructed
