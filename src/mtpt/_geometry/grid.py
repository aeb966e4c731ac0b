"""Where a domain holds water: everywhere, or in the cells of a grid."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Self

import numpy as np

from mtpt._checks import for_kernels
from mtpt._compiled.threads import run_in_pieces
from mtpt._types import Array, Indices, Mask

from . import pollock, rectilinear
from .pollock import Flux
from .rectilinear import Cells
from .scatter import even_sequence, pick, z_order

_ABOVE_THE_WATER = 1e-6  # of a cell's thickness, for positions that were rounded
_FEW_LAYERS = 12


class Space:
    """Water that fills its domain evenly, as in a `Box`. Points are (N, d) throughout."""

    is_uniform, has_barriers, is_layered, n_cells = True, False, False, 1
    pore_volume: float | None = None  # unknown, so that masses are counted per particle

    def holds(self, points: Array) -> Mask:
        """Whether each point is in the water."""
        return np.ones(len(points), bool)

    def density_ratio(self, starts: Array, ends: Array) -> Array:
        """The water per unit of space at each end over that at its start; 0 across a barrier."""
        return np.ones(len(starts))

    def obstructed(self, starts: Array, ends: Array) -> Mask:
        """Whether each straight line passes through a barrier."""
        return np.zeros(len(starts), bool)

    def near_barriers(self, points: Array, distances: Array) -> Mask:
        """Whether each point may be within these (d,) distances of a barrier."""
        return np.zeros(len(points), bool)

    def zones(self, points: Array) -> Indices:
        """(N, 2): the body of connected water that each point is in, and its layer."""
        return np.zeros((len(points), 2), np.int64)


@dataclass(frozen=True, eq=False)
class Grid(Space):
    """The water in a rectilinear grid. Cells are numbered as in `rectilinear.py`."""

    dimension: int
    cells: Cells

    @classmethod
    def of(
        cls,
        dimension: int,
        edges: tuple[Array, Array],
        heights: tuple[Array, Array],
        porosity: Array,
        barrier: Mask,
    ) -> Self:
        """From the edges along x and y, and the water's bottom and top. Arrays are (nx, ny, nz)."""
        x, y = map(np.array, edges)
        bottom, top = (np.array(np.broadcast_to(h, porosity.shape), float) for h in heights)
        volume = np.diff(x)[:, None, None] * np.diff(y)[:, None] * (top - bottom) * porosity
        arrays = (np.array(values).ravel() for values in (bottom, top, volume, barrier))
        return cls(dimension, Cells(x, y, porosity.shape[2], *arrays))

    @classmethod
    def between(cls, edges: list[Array], porosity: Array) -> Self:
        """From the edges along each of 1 to 3 axes. A cell of porosity 0 is a barrier."""
        x, y, z = [*edges, *[np.array([0.0, 1.0])] * 2][:3]
        pores = porosity.reshape(len(x) - 1, len(y) - 1, len(z) - 1)
        return cls.of(len(edges), (x, y), (z[:-1], z[1:]), pores, pores == 0)

    @property
    def shape(self) -> tuple[int, int, int]:
        """The number of cells along x, y and z."""
        return len(self.cells.x) - 1, len(self.cells.y) - 1, self.cells.layers

    @property
    def volumes(self) -> Array:
        """The water in each cell."""
        return self.cells.volume

    @property
    def edges(self) -> list[Array]:
        """Along each axis. Those along z are the first column's."""
        x, y, layers, bottom, top, *_ = self.cells
        return [x, y, np.append(bottom[:layers], top[layers - 1])][: self.dimension]

    @cached_property
    def corners(self) -> Array:
        """(cells, 3): each cell's lowest corner."""
        i, j, _ = np.indices(self.shape).reshape(3, -1)
        return np.column_stack([self.cells.x[i], self.cells.y[j], self.cells.bottom])

    @cached_property
    def sizes(self) -> Array:
        """(cells, 3): the extent of each cell's water."""
        (x, y, _, bottom, top, *_), (i, j, _) = self.cells, np.indices(self.shape).reshape(3, -1)
        return np.column_stack([np.diff(x)[i], np.diff(y)[j], top - bottom])

    @cached_property
    def _density(self) -> Array:
        """Water per unit of space in each cell, and a last entry of 0 for the cell number -1."""
        space = self.sizes[:, : self.dimension].prod(axis=1)
        return np.append(self.volumes / np.where(self.volumes > 0, space, 1.0), 0.0)

    def __post_init__(self) -> None:
        heights = np.reshape([self.cells.top, self.cells.bottom], (2, -1, self.cells.layers))
        is_level = self.dimension < 3 or not np.ptp(heights, axis=1).any()
        is_even = np.ptp(self._density[:-1]) <= 1e-9 * self._density.max()
        vars(self).update(
            is_uniform=bool(is_level and is_even),
            has_barriers=bool(self.cells.barrier.any()),
            is_layered=self._has_layers(),
            n_cells=len(self.volumes),
            pore_volume=float(self.volumes.sum()),
        )

    def _has_layers(self) -> bool:
        """Whether the cells along the last axis are layers, within which to take samples.

        They are if they are flat, or if they are few, which in 2D needs a long and thin section.
        """
        x, y, count, bottom, top, *_ = self.cells
        along, across = np.median(np.diff(x)), np.median(np.diff(y))
        if self.dimension == 3:
            thinnest = np.median((top - bottom).reshape(-1, count), axis=0).min()
            return count > 1 and bool(count <= _FEW_LAYERS or 2 * thinnest < max(along, across))
        is_section = len(y) <= _FEW_LAYERS + 1 and 10 * np.ptp(y) < np.ptp(x)
        return len(y) > 2 and bool(is_section or 2 * across < along)

    @cached_property
    def cell_zones(self) -> Indices:
        """`zones` for each cell."""
        zones = np.zeros((self.n_cells, 2), np.int64)
        if self.has_barriers:
            from scipy import ndimage  # Slow to import, and rarely needed.

            zones[:, 0] = ndimage.label(~self.cells.barrier.reshape(self.shape))[0].ravel()
        if self.is_layered:
            zones[:, 1] = np.indices(self.shape)[self.dimension - 1].ravel()
        return zones

    def zones(self, points: Array) -> Indices:
        if not (self.has_barriers or self.is_layered):
            return super().zones(points)
        return self.cell_zones.take(self.nearest(points)[0], axis=0)

    @cached_property
    def open_sides(self) -> Mask:
        """(cells, 6): whether a side has no wet cell beyond it."""
        wet, sides = self.volumes.reshape(self.shape) > 0, np.empty((*self.shape, 6), bool)
        padded, below = np.pad(wet, 1)[..., 1:-1], np.cumsum(wet, axis=2)
        beside = padded[:-2, 1:-1], padded[2:, 1:-1], padded[1:-1, :-2], padded[1:-1, 2:]
        sides[..., :4] = ~np.stack(beside, axis=-1)
        sides[..., 4], sides[..., 5] = below == wet, below == below[..., -1:]
        return sides.reshape(-1, 6)

    @cached_property
    def extent(self) -> float:
        """The length, area or volume of the wet cells."""
        return float(self.sizes[self.volumes > 0, : self.dimension].prod(axis=1).sum())

    def nearest(self, points: Array) -> tuple[Indices, Array]:
        """Each point's cell, or -1, and its three coordinates there, from 0 to 1.

        A point above or below the water counts for the nearest wet cell of its column.
        """
        cells, local = np.empty(len(points), np.int64), np.empty((len(points), 3))
        rectilinear.find(self.cells, for_kernels(points), cells, local)
        return cells, local

    def _wet_cells(self, points: Array) -> Indices:
        cells, local = self.nearest(points)
        return np.where(np.abs(local[:, 2] - 0.5) > 0.5 + _ABOVE_THE_WATER, -1, cells)

    def position(self, cells: Indices, local: Array) -> Array:
        """The inverse of `nearest`. Points are kept just inside their cells."""
        used = slice(self.dimension)
        inside = local[:, used].clip(1e-12, 1 - 1e-12)
        return self.corners[cells, used] + inside * self.sizes[cells, used]

    def holds(self, points: Array) -> Mask:
        return self._wet_cells(points) >= 0

    def density_ratio(self, starts: Array, ends: Array) -> Array:
        reached = self._density[self._wet_cells(ends)] * ~self.obstructed(starts, ends)
        return reached / self._density[self.nearest(starts)[0]]

    def obstructed(self, starts: Array, ends: Array) -> Mask:
        result = super().obstructed(starts, ends)
        if self.has_barriers:
            rectilinear.obstructed(self.cells, for_kernels(starts), for_kernels(ends), result)
        return result

    def near_barriers(self, points: Array, distances: Array) -> Mask:
        from scipy import ndimage  # Slow to import, and rarely needed.

        widths = self.sizes[self.volumes > 0, : self.dimension].min(axis=0)
        window = np.ones(3, int)
        window[: self.dimension] += 2 * np.ceil(distances / widths).clip(0, max(self.shape)).astype(
            int
        )
        window[2] = 2 * self.shape[2] + 1  # Layers slope, so whole columns count as near.
        close = ndimage.maximum_filter(self.cells.barrier.reshape(self.shape), window).ravel()
        return close[self.nearest(points)[0]]

    def fill(self, count: int, rng: np.random.Generator) -> Array:
        """Evenly spread points, each for the same volume of water."""
        numbers, others = np.arange(count), self.dimension - 1
        # Without a random shift for each, a regular stride could fall in step with the rows.
        shares = (numbers + (rng.random(count) if others else 0.5)) / count
        order = z_order(self.shape)
        chosen, along = pick(self.volumes[order], shares)
        across = (even_sequence(numbers, others) + rng.random(others)) % 1
        return self.position(order[chosen], np.column_stack([along, across]))

    def unevenness(self, points: Array) -> float:
        """The Kolmogorov-Smirnov distance from an even filling, along the worst axis."""
        (cells, local), size, gap = self.nearest(points), len(points), 0.0
        volumes = self.volumes.reshape(self.shape) / self.volumes.sum()
        for axis, index in enumerate(np.unravel_index(cells.clip(0), self.shape)[: self.dimension]):
            slabs = np.moveaxis(volumes, axis, 0).sum(axis=(1, 2))
            shares = np.sort(np.cumsum(slabs)[index] - slabs[index] * (1 - local[:, axis]))
            gap = max(gap, np.abs(shares - (np.arange(size) + 0.5) / size).max(initial=0.0))
        return gap

    def velocity(self, flux: Flux, points: Array) -> Array:
        """The (N, d) pore velocity, which is zero in inactive cells."""
        return pollock.velocities(self.cells, flux, self.sizes, for_kernels(points))

    def advect(
        self, flux: Flux, points: Array, times: Array, lives: Array
    ) -> tuple[Array, Indices]:
        """The points after their times, and each one's outcome; see `pollock.advect`."""
        moved, outcomes = points.copy(), np.empty(len(points), np.int64)
        work = partial(pollock.advect, self.cells, flux, moved, times, lives, outcomes)
        run_in_pieces(work, len(points))
        return moved, outcomes

    def walk_along(self, flux: Flux, points: Array, steps: Array, draws: Array) -> Array:
        """The points after a step along their streamlines; see `pollock.walk_along`."""
        moved = points.copy()
        run_in_pieces(
            partial(pollock.walk_along, self.cells, flux, moved, steps, draws), len(points)
        )
        return moved
