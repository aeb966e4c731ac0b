"""A grid's columns in plan view, and the plan of a rectilinear grid."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from mtpt.particles.arrays import Array, Indices, Mask

from . import pollock, rectilinear
from .scatter import z_order


class PlanView(ABC):
    """What never changes about a grid. A column's lateral sides are numbered from 0."""

    tracker: ClassVar[pollock.Tracker]
    shape: tuple[int, ...]
    areas: Array
    centres: Array  # (columns, 2), as is the next
    widths: Array
    bounds: Array  # the least x and y, and then the greatest
    beside: Indices  # (columns, sides): the column beyond each side, or -1
    is_box, is_convex = True, True  # its outline

    @abstractmethod
    def cells(self, layers: int, bottom: Array, top: Array, volume: Array, barrier: Mask) -> Any:
        """The grid as its compiled functions take it."""

    @abstractmethod
    def order(self, layers: int) -> Indices:
        """The cells along a curve on which neighbours stay together."""

    @abstractmethod
    def position(self, columns: Indices, local: Array, sides: Indices | None) -> Array:
        """Map (N, 2) numbers from 0 to 1 evenly onto the columns, or onto those of their sides."""

    @abstractmethod
    def bounds_of(self, columns: Indices) -> Array:
        """As `bounds`, for some columns."""

    @abstractmethod
    def rates(self, layers: int, inflows: Array) -> tuple[Array, Array]:
        """The rates of `pollock.Flux`, and each cell's mean square of the horizontal velocity.

        `inflows` is what enters by each side of a cell, over its water.
        """

    @abstractmethod
    def near(self, marked: Mask, points: Array, distances: Array) -> Mask:
        """Whether each point may be that near to a marked column, or to a concave outline."""

    @abstractmethod
    def outlines(self) -> tuple[Array, Indices]:
        """The (vertices, 2) points, and each column's own, anticlockwise and padded with -1."""


@dataclass(frozen=True, eq=False)
class Rectangles(PlanView):
    """Between edges along x and y. Sides 0 to 3 are at the least and greatest x, and then y."""

    x: Array
    y: Array
    tracker = pollock.Tracker.of(rectilinear)

    def __post_init__(self) -> None:
        x, y = self.x, self.y

        def pairs(first: Array, second: Array) -> Array:
            return np.column_stack([first.repeat(len(second)), np.tile(second, len(first))])

        corners, widths = pairs(x[:-1], y[:-1]), pairs(np.diff(x), np.diff(y))
        shape = len(x) - 1, len(y) - 1
        padded = np.pad(np.arange(len(widths)).reshape(shape), 1, constant_values=-1)
        beside = padded[:-2, 1:-1], padded[2:, 1:-1], padded[1:-1, :-2], padded[1:-1, 2:]
        vars(self).update(
            shape=shape,
            areas=widths[:, 0] * widths[:, 1],
            centres=corners + widths / 2,
            widths=widths,
            bounds=np.array([[x[0], y[0]], [x[-1], y[-1]]]),
            beside=np.stack(beside, axis=-1).reshape(-1, 4),
        )

    @cached_property
    def _orders(self) -> dict[int, Indices]:
        return {}

    def cells(self, layers: int, bottom: Array, top: Array, volume: Array, barrier: Mask) -> Any:
        return rectilinear.RectangularCells(self.x, self.y, layers, bottom, top, volume, barrier)

    def order(self, layers: int) -> Indices:
        if layers not in self._orders:
            self._orders[layers] = z_order((*self.shape, layers))
        return self._orders[layers]

    def position(self, columns: Indices, local: Array, sides: Indices | None) -> Array:
        if sides is not None:
            local, rows = local.copy(), np.flatnonzero(sides < 4)
            local[rows, sides[rows] // 2] = sides[rows] % 2
        i, j = np.divmod(columns, self.shape[1])
        corners = np.column_stack([self.x[i], self.y[j]])
        return corners + local.clip(1e-12, 1 - 1e-12) * self.widths.take(columns, axis=0)

    def bounds_of(self, columns: Indices) -> Array:
        i, j = np.divmod(columns, self.shape[1])
        return np.array(
            [[self.x[i.min()], self.y[j.min()]], [self.x[i.max() + 1], self.y[j.max() + 1]]]
        )

    def rates(self, layers: int, inflows: Array) -> tuple[Array, Array]:
        rates = inflows * np.tile([1, -1], 3)
        velocities = rates[:, :4] * self.widths.repeat(2, axis=1).repeat(layers, axis=0)
        return rates, np.sum(velocities**2, axis=1) / 2

    def near(self, marked: Mask, points: Array, distances: Array) -> Mask:
        from scipy import ndimage  # Slow to import, and rarely needed.

        reach = np.ceil(distances / self.widths.min(axis=0)).clip(0, max(self.shape)).astype(int)
        close = ndimage.maximum_filter(marked.reshape(self.shape), 1 + 2 * reach)
        i, j = (np.searchsorted(e[1:-1], points[:, k]) for k, e in enumerate((self.x, self.y)))
        return close[i, j]

    def outlines(self) -> tuple[Array, Indices]:
        vertices = np.stack(np.meshgrid(self.x, self.y, indexing="ij"), axis=-1)
        numbers = np.arange(vertices.size // 2).reshape(vertices.shape[:2])
        corners = numbers[:-1, :-1], numbers[1:, :-1], numbers[1:, 1:], numbers[:-1, 1:]
        return vertices.reshape(-1, 2), np.stack(corners, axis=-1).reshape(-1, 4)
