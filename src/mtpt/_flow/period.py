"""One steady state of a flow."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._checks import for_kernels
from .._fast import grid as compiled
from .._fast.grid import Grid
from .._fast.pollock import SINK
from .._types import Array, Indices, Mask

FACES = "x_min", "x_max", "y_min", "y_max", "z_min", "z_max"
_IMBALANCE = 1e-3  # of the flow through the whole grid
_ABOVE_THE_WATER = 1e-6  # of a cell's thickness, for positions that were rounded


class Exchanges(NamedTuple):
    """Where water enters, or leaves: an entry for each name and place, in order of `places`."""

    names: Indices  # into `Period.names`
    places: Indices  # 7 cell + side
    flows: Array  # positive


@dataclass(frozen=True, eq=False)
class Period:
    """Holds until the time `end`."""

    end: float
    dimension: int
    grid: Grid
    names: tuple[str, ...]
    inlets: Exchanges
    outlets: Exchanges

    @property
    def shape(self) -> tuple[int, int, int]:
        """Cells along x, y and z."""
        return len(self.grid.x) - 1, len(self.grid.y) - 1, self.grid.layers

    @cached_property
    def corners(self) -> Array:
        """Each cell's lowest corner."""
        i, j, _ = np.indices(self.shape).reshape(3, -1)
        return np.column_stack([self.grid.x[i], self.grid.y[j], self.grid.bottom])[
            :, : self.dimension
        ]

    @cached_property
    def sizes(self) -> Array:
        """Each cell's extent along each axis."""
        return _sizes(self.grid.x, self.grid.y, self.grid.top - self.grid.bottom)[
            :, : self.dimension
        ]

    @cached_property
    def density(self) -> Array:
        """Pore volume per unit of space, in each cell and then, for the cell -1, outside."""
        wet = self.grid.volume > 0
        return np.append(self.grid.volume / np.where(wet, self.sizes.prod(axis=1), 1.0), 0.0)

    @cached_property
    def is_uniform(self) -> bool:
        """Whether water fills the whole box evenly."""
        level = self.dimension < 3 or not any(
            np.ptp(heights.reshape(-1, self.grid.layers), axis=0).any()
            for heights in (self.grid.top, self.grid.bottom)
        )
        return bool(level and np.ptp(self.density[:-1]) <= 1e-9 * self.density.max())

    def find(self, points: Array) -> tuple[Indices, Array]:
        """Each point's cell, or -1 out of the water, and its three coordinates within that cell."""
        cells, local = self.nearest(points)
        cells[np.abs(local[:, 2] - 0.5) > 0.5 + _ABOVE_THE_WATER] = -1
        return cells, local.clip(0, 1)

    def nearest(self, points: Array) -> tuple[Indices, Array]:
        """As `find`, but a point above or below the water counts for the nearest cell."""
        cells, local = np.empty(len(points), np.int64), np.empty((len(points), 3))
        compiled.find(self.grid, for_kernels(points), cells, local)
        return cells, local

    def position(self, cells: Indices, local: Array) -> Array:
        """The inverse of `find`, kept just inside the cells."""
        inside = local[:, : self.dimension].clip(1e-12, 1 - 1e-12)
        return self.corners[cells] + inside * self.sizes[cells]

    def velocity(self, points: Array) -> Array:
        """The pore velocity; zero out of the water."""
        (cells, local), used = self.nearest(points), self.dimension
        rates = self.grid.rates.take(cells, axis=0)
        low, high = rates[:, 0 : 2 * used : 2], rates[:, 1 : 2 * used : 2]
        along = (low + (high - low) * local[:, :used].clip(0, 1)) * self.sizes.take(cells, axis=0)
        along[cells < 0] = 0.0
        return along

    def obstructed(self, starts: Array, ends: Array) -> Mask:
        """Whether each straight line passes through an inactive cell."""
        result = np.zeros(len(starts), bool)
        if self.grid.barrier.any():
            compiled.obstructed(self.grid, for_kernels(starts), for_kernels(ends), result)
        return result


def _sizes(x: Array, y: Array, thickness: Array) -> Array:
    layered = thickness.reshape(len(x) - 1, len(y) - 1, -1)
    parts = np.broadcast_arrays(np.diff(x)[:, None, None], np.diff(y)[:, None], layered)
    return np.stack(parts, axis=-1).reshape(-1, 3)


def build_period(
    end: float,
    dimension: int,
    edges: tuple[Array, Array],
    heights: tuple[Array, Array],
    porosity: Array,
    flows: Array,
    sources: Mapping[str, tuple[Indices, Array]],
    barrier: Mask,
) -> Period:
    """From arrays of shape (nx, ny, nz), and `flows` with the six sides along a last axis.

    `sources` gives cells and the water that each gains. Raises `Imbalance`.
    """
    shape, (x, y) = porosity.shape, edges
    bottom, top = (np.array(np.broadcast_to(h, shape), float).ravel() for h in heights)
    sizes = _sizes(x, y, top - bottom)
    volume, flows = sizes.prod(axis=1) * porosity.ravel(), np.array(flows).reshape(-1, 6)
    wet = volume > 0
    # A flow that is round-off beside the others would open a wall, or a way out of a sink.
    flows[np.abs(flows) < 1e-13 * np.abs(flows).max()] = 0.0
    gains = flows * np.tile([1, -1], 3)

    entries, index = [], np.indices(shape).reshape(3, -1)
    for side, name in enumerate(FACES):
        outer = index[side // 2] == (shape[side // 2] - 1) * (side % 2)
        cells = np.flatnonzero(outer & (gains[:, side] != 0))
        entries += [(name, 7 * cells + side, gains[cells, side])] * bool(len(cells))
    entries += [(name, 7 * cells + SINK, gained) for name, (cells, gained) in sources.items()]
    names = tuple(name for name, _, _ in entries)
    numbers = (
        np.arange(len(entries)).repeat([len(places) for _, places, _ in entries]).astype(np.int64)
    )
    places = np.concatenate([np.empty(0, np.int64), *(entry[1] for entry in entries)])
    amounts = np.concatenate([np.empty(0), *(entry[2] for entry in entries)])

    def exchanges(sign: int) -> Exchanges:
        chosen = np.flatnonzero(sign * amounts > 0)
        chosen = chosen[np.argsort(places[chosen], kind="stable")]
        return Exchanges(numbers[chosen], places[chosen], sign * amounts[chosen])

    def per_cell(values: Array) -> Array:
        return np.bincount(places // 7, values * (places % 7 == SINK), len(volume)).astype(float)

    residual = np.abs(gains.sum(axis=1) + per_cell(amounts))
    residual[~wet] = (np.abs(gains).sum(axis=1) + per_cell(np.abs(amounts)))[~wet]
    through = max(np.abs(amounts).sum() / 2, np.abs(flows).max())
    if residual.sum() > _IMBALANCE * through:
        worst = int(residual.argmax())
        raise Imbalance(np.unravel_index(worst, shape), residual.sum() / through, bool(wet[worst]))

    per_volume = np.where(wet, 1 / np.where(wet, volume, 1.0), 0.0)
    rates = flows * per_volume[:, None]
    speed = np.sqrt(np.sum((rates * sizes.repeat(2, axis=1)) ** 2, axis=1) / 2)
    sink = per_cell(np.maximum(-amounts, 0.0)) * per_volume
    grid = Grid(
        np.array(x),
        np.array(y),
        shape[2],
        bottom,
        top,
        volume,
        rates,
        sink,
        speed,
        np.array(barrier).ravel(),
    )
    return Period(end, dimension, grid, names, exchanges(1), exchanges(-1))


class Imbalance(ValueError):
    """Holds the worst cell, the unexplained share of the flow, and whether the cell is wet."""
