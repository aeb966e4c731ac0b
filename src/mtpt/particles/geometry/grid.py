"""The water in the cells of a grid."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from mtpt.particles.arrays import Array, Indices, Mask
from mtpt.particles.checks import for_kernels
from mtpt.particles.compiled.threads import run_in_pieces

from .plan_view import PlanView, Rectangles
from .pollock import SINK, Flux
from .scatter import even_sequence, pick
from .space import Space

_ABOVE_THE_WATER = 1e-6  # of a cell's thickness, for positions that were rounded
_FEW_LAYERS, _EVEN_SAMPLE = 12, 8192


@dataclass(frozen=True, eq=False)
class Grid(Space):
    """The water in the layers of a plan. Arrays have an entry per cell, as in `layers.py`.

    A cell's lateral sides are those of its column. Its bottom and its top follow them.
    """

    dimension: int
    plan: PlanView
    bottom: Array
    top: Array  # of the water
    volumes: Array  # of the water; 0 in an inactive cell
    barrier: Mask  # cells that neither solute nor particles may cross

    @classmethod
    def of(
        cls,
        dimension: int,
        plan: PlanView,
        bottom: Array,
        top: Array,
        porosity: Array,
        barrier: Mask,
    ) -> Self:
        """With that porosity in each cell."""
        areas = plan.areas.repeat(len(top) // len(plan.areas))
        return cls(dimension, plan, bottom, top, areas * (top - bottom) * porosity, barrier)

    @classmethod
    def between(cls, edges: list[Array], porosity: Array) -> Self:
        """From the edges along each of 1 to 3 axes. A cell of porosity 0 is a barrier."""
        x, y, z = map(np.array, [*edges, *[np.array([0.0, 1.0])] * 2][:3])
        plan, pores = Rectangles(x, y), porosity.ravel()
        bottom, top = (np.tile(heights, len(plan.areas)) for heights in (z[:-1], z[1:]))
        return cls.of(len(edges), plan, bottom, top, pores, pores == 0)

    def __post_init__(self) -> None:
        heights = np.reshape([self.top, self.bottom], (2, -1, self.layers))
        is_level = self.dimension < 3 or not np.ptp(heights, axis=1).any()
        is_even = np.ptp(self.densities[:-1]) <= 1e-9 * self.densities.max()
        vars(self).update(
            is_uniform=bool(is_level and is_even and self.plan.is_box),
            has_barriers=bool(self.barrier.any() or not self.plan.is_convex),
            is_layered=self._has_layers(),
            n_cells=len(self.volumes),
        )

    def scaled(self, factors: Array) -> Self:
        """With that many times the water in each cell."""
        return replace(self, volumes=self.volumes * factors)

    @property
    def layers(self) -> int:
        """Their number."""
        return len(self.volumes) // len(self.plan.areas)

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the plan, and the number of layers."""
        return *self.plan.shape, self.layers

    @property
    def order(self) -> Indices:
        """The cells along a curve on which neighbours stay together."""
        return self.plan.order(self.layers)

    @property
    def cells(self) -> Any:
        """The grid as its compiled functions take it."""
        return self.plan.cells(self.layers, self.bottom, self.top, self.volumes, self.barrier)

    @property
    def sizes(self) -> Array:
        """(cells, 3): the extent of each cell's water; for a polygon, that of an equal square."""
        return np.column_stack(
            [self.plan.widths.repeat(self.layers, axis=0), self.top - self.bottom]
        )

    @cached_property
    def densities(self) -> Array:
        """Water per unit of space in each cell, and a last entry of 0 for the cell number -1."""
        space = self.sizes[:, : self.dimension].prod(axis=1)
        return np.append(self.volumes / np.where(self.volumes > 0, space, 1.0), 0.0)

    @cached_property
    def water_columns(self) -> Array:
        """(columns, 2): the bottom and the top of each column's water."""
        wet = (self.volumes > 0).reshape(-1, self.layers)
        bottom, top = self.bottom.reshape(wet.shape), self.top.reshape(wet.shape)
        lowest = np.where(wet, bottom, top.max()).min(axis=1)
        return np.column_stack([lowest, np.where(wet, top, bottom.min()).max(axis=1)])

    def _has_layers(self) -> bool:
        """Whether the cells along the last axis are layers, within which to take samples.

        They are if they are flat, or if they are few, which in 2D needs a long and thin section.
        """
        (along, across), count = np.median(self.plan.widths, axis=0), self.layers
        if self.dimension == 3:
            thinnest = np.median((self.top - self.bottom).reshape(-1, count), axis=0).min()
            return count > 1 and bool(count <= _FEW_LAYERS or 2 * thinnest < max(along, across))
        (length, height), rows = np.ptp(self.plan.bounds, axis=0), (*self.plan.shape, 1)[1]
        return rows > 1 and bool(
            (rows <= _FEW_LAYERS and 10 * height < length) or 2 * across < along
        )

    def neighbours(self, passable: Mask) -> Indices:
        """(cells, sides): the next `passable` cell beside, below and above each, or -1."""
        layers, beside = self.layers, self.plan.beside
        numbers = np.where(passable, np.arange(self.n_cells), -1).reshape(-1, layers)
        result = np.full((len(numbers), layers, beside.shape[1] + 2), -1)
        result[..., :-2] = np.vstack([numbers, np.full(layers, -1)])[beside].swapaxes(1, 2)
        result[:, 1:, -2] = np.maximum.accumulate(numbers, axis=1)[:, :-1]
        above = np.minimum.accumulate(np.where(numbers < 0, self.n_cells, numbers)[:, ::-1], axis=1)
        result[:, :-1, -1] = np.where(above < self.n_cells, above, -1)[:, ::-1][:, 1:]
        return result.reshape(self.n_cells, -1)

    @cached_property
    def open_sides(self) -> Mask:
        """(cells, sides): whether a side has no wet cell beyond it."""
        return self.neighbours(self.volumes > 0) < 0

    @cached_property
    def cell_zones(self) -> Indices:
        """`zones` for each cell."""
        zones = np.zeros((self.n_cells, 2), np.int64)
        if self.has_barriers:
            from scipy import sparse  # Slow to import, and rarely needed.

            beyond = self.neighbours(~self.barrier)
            is_linked = (beyond >= 0) & ~self.barrier[:, None]
            is_linked[:, -2:] &= np.abs(beyond[:, -2:] - np.arange(self.n_cells)[:, None]) == 1
            links = np.ones(is_linked.sum(), bool), (np.nonzero(is_linked)[0], beyond[is_linked])
            graph = sparse.coo_array(links, shape=(self.n_cells,) * 2)
            bodies = sparse.csgraph.connected_components(graph, directed=False)[1]
            zones[~self.barrier, 0] = 1 + np.unique(bodies[~self.barrier], return_inverse=True)[1]
        if self.is_layered:
            zones[:, 1] = np.arange(self.n_cells) % self.shape[-1 if self.dimension == 3 else 1]
        return zones

    def zones(self, points: Array) -> Indices:
        if not (self.has_barriers or self.is_layered):
            return super().zones(points)
        return self.cell_zones.take(self.nearest(points)[0], axis=0)

    @cached_property
    def extent(self) -> float:
        """The length, area or volume of the wet cells."""
        return float(self.sizes[self.volumes > 0, : self.dimension].prod(axis=1).sum())

    def nearest(self, points: Array) -> tuple[Indices, Array]:
        """Each point's cell, or -1, and its relative height there, which is ½ without a z.

        A point above or below the water counts for the nearest wet cell of its column.
        """
        cells, heights = np.empty(len(points), np.int64), np.empty(len(points))
        self.plan.tracker.find(self.cells, for_kernels(points), cells, heights)
        return cells, heights

    def wet_cells(self, points: Array) -> Indices:
        """Each point's cell, or -1 if it is not in the water."""
        cells, heights = self.nearest(points)
        return np.where(np.abs(heights - 0.5) > 0.5 + _ABOVE_THE_WATER, -1, cells)

    def position(self, cells: Indices, local: Array, sides: Indices | None = None) -> Array:
        """Map (N, d) numbers from 0 to 1 evenly into the cells, or onto those of their sides."""
        local = np.column_stack([local, np.full((len(cells), 3 - local.shape[1]), 0.5)])
        flat = self.plan.position(cells // self.layers, local[:, :2], sides)
        if sides is not None:
            vertical = sides - self.plan.beside.shape[1]
            local[:, 2] = np.where((vertical >= 0) & (sides != SINK), vertical, local[:, 2])
        return self.at_height(flat, cells, local[:, 2])

    def at_height(self, points: Array, cells: Indices, heights: Array) -> Array:
        """The points at these relative heights, just inside their cells."""
        if self.dimension < 3:
            return np.array(points[:, : self.dimension])
        bottom, top = self.bottom[cells], self.top[cells]
        return np.column_stack(
            [points[:, :2], bottom + heights.clip(1e-12, 1 - 1e-12) * (top - bottom)]
        )

    def pore_volume(self, count: int) -> float:
        return float(self.volumes.sum())

    def holds(self, points: Array) -> Mask:
        return self.wet_cells(points) >= 0

    def density_ratio(self, starts: Array, ends: Array) -> Array:
        reached = self.densities[self.wet_cells(ends)] * ~self.obstructed(starts, ends)
        return reached / self.densities[self.nearest(starts)[0]]

    def obstructed(self, starts: Array, ends: Array) -> Mask:
        result = super().obstructed(starts, ends)
        if self.has_barriers:
            self.plan.tracker.obstructed(self.cells, for_kernels(starts), for_kernels(ends), result)
        return result

    def near_barriers(self, points: Array, distances: Array) -> Mask:
        # Layers slope, so whole columns count as near.
        marked = np.asarray(self.barrier.reshape(-1, self.layers).any(axis=1))
        flat = np.column_stack([points[:, :2], np.zeros(len(points))])[:, :2]
        return self.plan.near(marked, flat, np.append(distances, 0.0)[:2])

    def fill(self, count: int, rng: np.random.Generator) -> Array:
        """Evenly spread points, each for the same volume of water."""
        numbers, others, order = np.arange(count), self.dimension - 1, self.order
        # Without a random shift for each, a regular stride could fall in step with the rows.
        shares = (numbers + (rng.random(count) if others else 0.5)) / count
        chosen, along = pick(self.volumes[order], shares)
        across = (even_sequence(numbers, others) + rng.random(others)) % 1
        return self.position(order[chosen], np.column_stack([along, across]))

    def unevenness(self, points: Array) -> float:
        """The Kolmogorov-Smirnov distance from an even filling, along the worst axis."""
        even = np.sort(self.fill(_EVEN_SAMPLE, np.random.default_rng(0)), axis=0)
        ranks = (np.arange(len(points)) + 0.5) / len(points)
        shares = (np.searchsorted(a, np.sort(b)) for a, b in zip(even.T, points.T, strict=True))
        return max(np.abs(share / _EVEN_SAMPLE - ranks).max(initial=0.0) for share in shares)

    def flux(self, gains: Array, sinks: Array, is_trap: Mask) -> Flux:
        """For the (cells, sides) flows into each cell, and the flows that its sinks take."""
        wet = self.volumes > 0
        per_volume = np.where(wet, 1 / np.where(wet, self.volumes, 1.0), 0.0)
        inflows = gains * per_volume[:, None]
        rates, squares = self.plan.rates(self.layers, inflows)
        squares += np.sum((inflows[:, -2:] * (self.top - self.bottom)[:, None]) ** 2, axis=1) / 2
        return Flux(rates, sinks * per_volume, np.sqrt(squares), is_trap)

    def velocity(self, flux: Flux, points: Array) -> Array:
        """The (N, d) pore velocity, which is zero in inactive cells."""
        return self.plan.tracker.velocities(self.cells, flux, for_kernels(points))

    def advect(
        self, flux: Flux, points: Array, times: Array, lives: Array
    ) -> tuple[Array, Indices]:
        """The points after their times, and each one's outcome; see `pollock.advect`."""
        moved, outcomes = points.copy(), np.empty(len(points), np.int64)
        work = partial(self.plan.tracker.advect, self.cells, flux, moved, times, lives, outcomes)
        run_in_pieces(work, len(points))
        return moved, outcomes

    def walk_along(self, flux: Flux, points: Array, steps: Array, draws: Array) -> Array:
        """The points after a step along their streamlines; see `pollock.walk_along`."""
        moved = points.copy()
        work = partial(self.plan.tracker.walk_along, self.cells, flux, moved, steps, draws)
        run_in_pieces(work, len(points))
        return moved
