"""What every kind of grid provides, and the compiled searches that all kinds share.

A grid is a plan view of *columns*, each of which has the same number of layers. Cell k of a column,
counted from the bottom, has the number column × layers + k.

For pathlines, a cell consists of one or more *pieces*. A piece has three coordinates u, v and w,
which run from 0 to 1, with w upwards. A kind of grid is a subclass of `PlanView`, and a module with
a named tuple for its cells and with these compiled functions:

- `locate` finds a point's piece and coordinates, and `put` turns those back into a point.
- `piece_of` gives a piece's cell, and `frame` its horizontal axes.
- `leave` steps through a side of a piece.
- `obstructed` tests straight lines against the barriers.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from mtpt.particles.arrays import Array, Indices, Mask
from mtpt.particles.compiled.jit import inlined

Place = tuple[int, float, float, float]  # a piece or -1, and the coordinates u, v and w in it

# The sides of a piece: where u, v and w are 0 and 1.
U_LOW, U_HIGH, V_LOW, V_HIGH, BOTTOM, TOP = range(6)
NO_SIDE = -1

INSET = 1e-12  # of a cell: a point stays this far inside, so that it is found in its cell again


class PlanView(ABC):
    """The columns of a grid, which never change. A column's lateral sides are numbered from 0."""

    shape: tuple[int, ...]  # of an array with a value for each column
    areas: Array  # (columns,)
    centres: Array  # (columns, 2)
    widths: Array  # (columns, 2): along x and y; for a polygon, those of an equal square
    bounds: Array  # (2, 2): the least x and y, and then the greatest
    beside: Indices  # (columns, sides): the column beyond each side, or -1
    is_box = True  # whether the columns fill their bounds
    is_convex = True  # whether the outline of all columns is convex

    @abstractmethod
    def cells(self, layers: int, bottom: Array, top: Array, volume: Array, barrier: Mask) -> Any:
        """Return the named tuple that the compiled functions take, from arrays of all cells."""

    @abstractmethod
    def order(self, layers: int) -> Indices:
        """Return the cells along a curve on which neighbours stay together."""

    @abstractmethod
    def position(self, columns: Indices, local: Array, sides: Indices | None) -> Array:
        """Map (N, 2) numbers from 0 to 1 evenly onto the columns, and return the (N, 2) points.

        A point lands on the column's outline if its entry in `sides` is a lateral side.
        """

    @abstractmethod
    def bounds_of(self, columns: Indices) -> Array:
        """Return the (2, 2) bounds of some columns."""

    @abstractmethod
    def rates(self, layers: int, inflows: Array) -> tuple[Array, Array]:
        """Return the rates of `pollock.Flux`, and each cell's mean square horizontal velocity.

        The (cells, sides) `inflows` are what enters by each side of a cell, over the cell's water.
        """

    @abstractmethod
    def near(self, marked: Mask, points: Array, distances: Array) -> Mask:
        """Return whether each (N, 2) point may be near a marked column or a concave outline.

        `distances` says what counts as near, along x and y.
        """

    @abstractmethod
    def outlines(self) -> tuple[Array, Indices]:
        """Return the (vertices, 2) points, and each column's, anticlockwise and padded with -1."""


@inlined
def wet_cell(grid: Any, column: int, z: float, is_flat: bool) -> tuple[int, float]:
    """Return the column's wet cell that is nearest to z, or -1, and the relative height in it.

    The height is ½ if the grid `is_flat`, which means that its points have no z.
    """
    first = column * grid.layers
    nearest = -1
    least_distance = np.inf
    for cell in range(first, first + grid.layers):
        distance = max(grid.bottom[cell] - z, z - grid.top[cell])
        if grid.volume[cell] > 0 and distance < least_distance:
            nearest = cell
            least_distance = distance
    if is_flat or nearest < 0:
        return nearest, 0.5
    return nearest, (z - grid.bottom[nearest]) / (grid.top[nearest] - grid.bottom[nearest])


@inlined
def layers_to_next(grid: Any, cell: int, side: int) -> int:
    """Return how many layers up the next wet cell beyond the `BOTTOM` or `TOP` lies, or 0."""
    direction = 1 if side == TOP else -1
    layer = cell % grid.layers
    offset = direction
    while 0 <= layer + offset < grid.layers:
        if grid.volume[cell + offset] > 0:
            return offset
        offset += direction
    return 0


@inlined
def clamped(coordinate: float) -> float:
    """Return the nearest coordinate from 0 to 1."""
    return min(max(coordinate, 0.0), 1.0)


@inlined
def inside(coordinate: float) -> float:
    """Return the nearest coordinate that lies just inside 0 to 1."""
    return min(max(coordinate, INSET), 1 - INSET)


@inlined
def overlap(
    start: float, end: float, low: float, high: float, first: float, last: float
) -> tuple[float, float]:
    """Return the part of a move from `start` to `end` that lies between `low` and `high`.

    A part is given by two shares of the move, and is empty if the first is the greater. Only the
    part from `first` to `last` is considered.
    """
    if start == end:
        return (first, last) if low < start < high else (1.0, 0.0)
    at_low = (low - start) / (end - start)
    at_high = (high - start) / (end - start)
    return max(first, min(at_low, at_high)), min(last, max(at_low, at_high))
