"""Where a domain holds water: everywhere alike, or in the cells of a grid.

A `Space` answers what processes need to know about the water's geometry: whether a point is in the
water, and whether a barrier lies between two points. A `Grid` is the space of a flow model. It is
a plan view with layers (see `plan_view.py`), and also follows pathlines through its cells.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from mtpt.particles.arrays import Array, Indices, Mask
from mtpt.particles.checks import for_kernels
from mtpt.particles.compiled.threads import run_in_pieces

from .plan_view import INSET, PlanView
from .points import even_sequence, pick
from .pollock import SINK, TRACKERS, Flux, Tracker
from .rectilinear import Rectangles

_ABOVE_THE_WATER = 1e-6  # of a cell's thickness, for positions that were rounded
_EQUAL_DENSITIES = 1e-9  # Densities that differ by a smaller share differ by round-off.
_EVEN_SAMPLE = 8192  # points, which stand for an even filling in `Grid.unevenness`

# Cells count as layers if they are few, or much wider than thick. More and rounder cells only
# resolve one body of water.
_FEW_LAYERS = 12
_FLAT_CELL = 2  # the least ratio of a flat cell's width to its thickness
_THIN_SECTION = 10  # the least ratio of length to height at which a 2D grid is a vertical section

_BELOW, _ABOVE = -2, -1  # the last two sides of a cell


class Space:
    """Water that fills its domain evenly, as in a `Box`. Points are (N, d) throughout."""

    is_uniform = True  # whether the water fills a box, with one porosity
    has_barriers = False  # whether a straight line between two points may be obstructed
    is_layered = False  # whether `zones` tells layers apart
    n_cells = 1

    def holds(self, points: Array) -> Mask:
        """Return whether each point is in the water."""
        return np.ones(len(points), bool)

    def density_ratio(self, starts: Array, ends: Array) -> Array:
        """Return the water per unit of space at each end, over that at its start.

        The ratio is 0 across a barrier.
        """
        return np.ones(len(starts))

    def obstructed(self, starts: Array, ends: Array) -> Mask:
        """Return whether each straight line passes through a barrier."""
        return np.zeros(len(starts), bool)

    def near_barriers(self, points: Array, distances: Array) -> Mask:
        """Return whether each point may be within these (d,) distances of a barrier."""
        return np.zeros(len(points), bool)

    def zones(self, points: Array) -> Indices:
        """Return (N, 2) numbers: each point's body of connected water, and its layer."""
        return np.zeros((len(points), 2), np.int64)


@dataclass(frozen=True, eq=False)
class Grid(Space):
    """The water in the layers of a plan view. The arrays have an entry for each cell.

    A cell's lateral sides are those of its column, and are followed by its bottom and its top. A
    grid of fewer than three dimensions has one layer, and is 1 thick along each missing axis.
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
        """Return the grid whose cells have these porosities."""
        layers = len(top) // len(plan.areas)
        volumes = plan.areas.repeat(layers) * (top - bottom) * porosity
        return cls(dimension, plan, bottom, top, volumes, barrier)

    @classmethod
    def between(cls, edges: list[Array], porosity: Array) -> Self:
        """Return the grid between the edges of 1 to 3 axes. A cell of porosity 0 is a barrier."""
        dimension = len(edges)
        unit_edges = [np.array([0.0, 1.0])] * (3 - dimension)
        x, y, z = (np.array(axis) for axis in [*edges, *unit_edges])
        plan = Rectangles(x, y)
        bottom = np.tile(z[:-1], len(plan.areas))
        top = np.tile(z[1:], len(plan.areas))
        porosity = porosity.ravel()
        return cls.of(dimension, plan, bottom, top, porosity, barrier=porosity == 0)

    def __post_init__(self) -> None:
        heights = np.reshape([self.top, self.bottom], (2, -1, self.layers))
        is_level = self.dimension < 3 or not np.ptp(heights, axis=1).any()
        is_even = np.ptp(self.densities[:-1]) <= _EQUAL_DENSITIES * self.densities.max()
        has_barriers = self.barrier.any() or not self.plan.is_convex
        object.__setattr__(self, "is_uniform", bool(is_level and is_even and self.plan.is_box))
        object.__setattr__(self, "has_barriers", bool(has_barriers))
        object.__setattr__(self, "is_layered", self._has_layers())
        object.__setattr__(self, "n_cells", len(self.volumes))

    def scaled(self, factors: Array) -> Self:
        """Return the grid with each cell's water multiplied by its factor."""
        return replace(self, volumes=self.volumes * factors)

    # The cells.

    @property
    def layers(self) -> int:
        """The number of layers."""
        return len(self.volumes) // len(self.plan.areas)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the plan view, followed by the number of layers."""
        return *self.plan.shape, self.layers

    @property
    def order(self) -> Indices:
        """The cells along a curve on which neighbours stay together."""
        return self.plan.order(self.layers)

    @property
    def cells(self) -> Any:
        """The grid as the named tuple that its compiled functions take."""
        return self.plan.cells(self.layers, self.bottom, self.top, self.volumes, self.barrier)

    @property
    def _tracker(self) -> Tracker:
        """The compiled functions for this kind of grid."""
        return TRACKERS[type(self.cells)]

    @property
    def sizes(self) -> Array:
        """The (cells, 3) extents of each cell's water. A polygon has those of an equal square."""
        widths = self.plan.widths.repeat(self.layers, axis=0)
        return np.column_stack([widths, self.top - self.bottom])

    @cached_property
    def extent(self) -> float:
        """The length, area or volume of the wet cells."""
        return float(self.sizes[self.volumes > 0, : self.dimension].prod(axis=1).sum())

    @cached_property
    def densities(self) -> Array:
        """The water per unit of space in each cell, and a last entry of 0 for the cell -1."""
        space = self.sizes[:, : self.dimension].prod(axis=1)
        return np.append(self.volumes / np.where(self.volumes > 0, space, 1.0), 0.0)

    @cached_property
    def water_columns(self) -> Array:
        """The (columns, 2) heights of the bottom and the top of each column's water."""
        is_wet = (self.volumes > 0).reshape(-1, self.layers)
        bottom = self.bottom.reshape(is_wet.shape)
        top = self.top.reshape(is_wet.shape)
        lowest = np.where(is_wet, bottom, top.max()).min(axis=1)
        highest = np.where(is_wet, top, bottom.min()).max(axis=1)
        return np.column_stack([lowest, highest])

    def _has_layers(self) -> bool:
        """Return whether the cells along the last axis are layers, within which to take samples."""
        x_width, y_width = np.median(self.plan.widths, axis=0)
        if self.dimension == 3:
            thicknesses = (self.top - self.bottom).reshape(-1, self.layers)
            thinnest = np.median(thicknesses, axis=0).min()
            are_flat = _FLAT_CELL * thinnest < max(x_width, y_width)
            return self.layers > 1 and bool(self.layers <= _FEW_LAYERS or are_flat)
        # In 2D, the rows may be the layers of a vertical section. Polygons have no rows.
        rows = self.plan.shape[1] if len(self.plan.shape) > 1 else 1
        length, height = np.ptp(self.plan.bounds, axis=0)
        is_section = _THIN_SECTION * height < length
        are_flat = _FLAT_CELL * y_width < x_width
        return rows > 1 and bool((rows <= _FEW_LAYERS and is_section) or are_flat)

    # How the cells are connected.

    def neighbours(self, passable: Mask) -> Indices:
        """Return the (cells, sides) numbers of the `passable` cell beyond each side, or -1.

        Below and above a cell, that is the next passable one, however many layers away it lies.
        """
        layers = self.layers
        beside = self.plan.beside
        numbers = np.where(passable, np.arange(self.n_cells), -1).reshape(-1, layers)
        result = np.full((len(numbers), layers, beside.shape[1] + 2), -1)

        with_outside = np.vstack([numbers, np.full(layers, -1)])  # a last row for the column -1
        result[..., :_BELOW] = with_outside[beside].swapaxes(1, 2)

        highest_so_far = np.maximum.accumulate(numbers, axis=1)
        result[:, 1:, _BELOW] = highest_so_far[:, :-1]

        # From the top down, a number above all cells stands for one that is not passable.
        downwards = np.where(numbers < 0, self.n_cells, numbers)[:, ::-1]
        lowest_so_far = np.minimum.accumulate(downwards, axis=1)[:, ::-1]
        result[:, :-1, _ABOVE] = np.where(lowest_so_far < self.n_cells, lowest_so_far, -1)[:, 1:]
        return result.reshape(self.n_cells, -1)

    @cached_property
    def open_sides(self) -> Mask:
        """Whether each of the (cells, sides) sides has no wet cell beyond it."""
        return self.neighbours(self.volumes > 0) < 0

    @cached_property
    def wet_cells_below(self) -> Indices:
        """The first wet cell below each cell, or -1."""
        return self.neighbours(self.volumes > 0)[:, _BELOW].copy()

    @cached_property
    def cell_zones(self) -> Indices:
        """The (cells, 2) `zones` of the cells."""
        zones = np.zeros((self.n_cells, 2), np.int64)
        if self.has_barriers:
            zones[~self.barrier, 0] = 1 + self._bodies_of_water()
        if self.is_layered:
            layers = self.layers if self.dimension == 3 else self.plan.shape[1]
            zones[:, 1] = np.arange(self.n_cells) % layers
        return zones

    def _bodies_of_water(self) -> Indices:
        """Return the body of connected water, from 0, of each cell that is not a barrier."""
        from scipy import sparse  # Slow to import, and rarely needed.

        beyond = self.neighbours(~self.barrier)
        is_linked = (beyond >= 0) & ~self.barrier[:, None]
        # A vertical link must not skip a barrier.
        layers_apart = np.abs(beyond[:, _BELOW:] - np.arange(self.n_cells)[:, None])
        is_linked[:, _BELOW:] &= layers_apart == 1
        cells, _ = np.nonzero(is_linked)
        links = np.ones(len(cells), bool), (cells, beyond[is_linked])
        graph = sparse.coo_array(links, shape=(self.n_cells, self.n_cells))
        _, components = sparse.csgraph.connected_components(graph, directed=False)
        _, bodies = np.unique(components[~self.barrier], return_inverse=True)
        return bodies

    # From points to cells, and back.

    def nearest(self, points: Array) -> tuple[Indices, Array]:
        """Return each point's cell, or -1, and its relative height there, which is ½ without a z.

        A point above or below the water counts for the nearest wet cell of its column.
        """
        cells = np.empty(len(points), np.int64)
        heights = np.empty(len(points))
        self._tracker.find(self.cells, for_kernels(points), cells, heights)
        return cells, heights

    def wet_cells(self, points: Array) -> Indices:
        """Return each point's cell, or -1 if the point is not in the water."""
        cells, heights = self.nearest(points)
        return np.where(np.abs(heights - 0.5) > 0.5 + _ABOVE_THE_WATER, -1, cells)

    def position(self, cells: Indices, local: Array, sides: Indices | None = None) -> Array:
        """Map (N, d) numbers from 0 to 1 evenly into the cells, and return the (N, d) points.

        With `sides`, each point lands on that side of its cell, unless the side is `SINK`.
        """
        missing_axes = np.full((len(cells), 3 - local.shape[1]), 0.5)
        local = np.column_stack([local, missing_axes])
        in_plan = self.plan.position(cells // self.layers, local[:, :2], sides)
        heights = local[:, 2]
        if sides is not None:
            side_heights = sides - self.plan.beside.shape[1]  # 0 for the bottom, and 1 for the top
            heights = np.where((side_heights >= 0) & (sides != SINK), side_heights, heights)
        return self.at_height(in_plan, cells, heights)

    def at_height(self, points: Array, cells: Indices, heights: Array) -> Array:
        """Return the (N, d) points at these relative heights, just inside their cells."""
        if self.dimension < 3:
            return np.array(points[:, : self.dimension])
        bottom = self.bottom[cells]
        z = bottom + heights.clip(INSET, 1 - INSET) * (self.top[cells] - bottom)
        return np.column_stack([points[:, :2], z])

    def fill(self, count: int, rng: np.random.Generator, order: Indices | None = None) -> Array:
        """Return (count, d) evenly spread points, each for the same volume of water.

        The points go through the cells at equal steps of volume, in the grid's own `order` unless
        another is given. That gives each point its cell and its first coordinate there, and an even
        sequence gives the other coordinates.
        """
        numbers = np.arange(count)
        other_axes = self.dimension - 1
        if order is None:
            order = self.order
        # Without a random shift for each point, a regular stride could fall in step with the rows.
        shifts = rng.random(count) if other_axes else 0.5
        places_on_curve, along = pick(self.volumes[order], (numbers + shifts) / count)
        across = (even_sequence(numbers, other_axes) + rng.random(other_axes)) % 1
        return self.position(order[places_on_curve], np.column_stack([along, across]))

    def unevenness(self, points: Array) -> float:
        """Return the Kolmogorov-Smirnov distance from an even filling, along the worst axis."""
        even = np.sort(self.fill(_EVEN_SAMPLE, np.random.default_rng(0)), axis=0)
        shares = (np.arange(len(points)) + 0.5) / len(points)
        distances = []
        for even_coordinates, coordinates in zip(even.T, points.T, strict=True):
            even_shares = np.searchsorted(even_coordinates, np.sort(coordinates)) / _EVEN_SAMPLE
            distances.append(np.abs(even_shares - shares).max(initial=0.0))
        return max(distances)

    # The methods of a `Space`.

    def holds(self, points: Array) -> Mask:
        return self.wet_cells(points) >= 0

    def density_ratio(self, starts: Array, ends: Array) -> Array:
        start_cells, _ = self.nearest(starts)
        at_ends = np.where(self.obstructed(starts, ends), 0.0, self.densities[self.wet_cells(ends)])
        return at_ends / self.densities[start_cells]

    def obstructed(self, starts: Array, ends: Array) -> Mask:
        result = np.zeros(len(starts), bool)
        if self.has_barriers:
            self._tracker.obstructed(self.cells, for_kernels(starts), for_kernels(ends), result)
        return result

    def near_barriers(self, points: Array, distances: Array) -> Mask:
        # Layers slope, so whole columns count as near.
        has_barrier = np.asarray(self.barrier.reshape(-1, self.layers).any(axis=1))
        if points.shape[1] == 1:  # A plan view always has two axes.
            points = np.column_stack([points, np.zeros(len(points))])
            distances = np.append(distances, 0.0)
        return self.plan.near(has_barrier, points[:, :2], distances[:2])

    def zones(self, points: Array) -> Indices:
        if not (self.has_barriers or self.is_layered):
            return super().zones(points)
        cells, _ = self.nearest(points)
        return self.cell_zones.take(cells, axis=0)

    # Flow through the cells.

    def flux(self, gains: Array, sinks: Array, is_trap: Mask) -> Flux:
        """Return the flux for the (cells, sides) flows into each cell, and those to its sinks."""
        is_wet = self.volumes > 0
        per_volume = np.where(is_wet, 1 / np.where(is_wet, self.volumes, 1.0), 0.0)
        inflows = gains * per_volume[:, None]
        rates, horizontal_squares = self.plan.rates(self.layers, inflows)
        vertical_velocities = inflows[:, _BELOW:] * (self.top - self.bottom)[:, None]
        vertical_squares = np.sum(vertical_velocities**2, axis=1) / 2
        speed = np.sqrt(horizontal_squares + vertical_squares)
        return Flux(rates, sinks * per_volume, speed, is_trap)

    def velocity(self, flux: Flux, points: Array) -> Array:
        """Return the (N, d) pore velocity, which is zero in inactive cells."""
        return self._tracker.velocities(self.cells, flux, for_kernels(points))

    def advect(
        self, flux: Flux, points: Array, times: Array, lives: Array
    ) -> tuple[Array, Indices]:
        """Return the points after their times, and each one's outcome; see `pollock.advect`."""
        moved = points.copy()
        outcomes = np.empty(len(points), np.int64)
        work = partial(self._tracker.advect, self.cells, flux, moved, times, lives, outcomes)
        run_in_pieces(work, len(points))
        return moved, outcomes

    def walk_along(self, flux: Flux, points: Array, steps: Array, draws: Array) -> Array:
        """Return the points after a step along their streamlines; see `pollock.walk_along`."""
        moved = points.copy()
        work = partial(self._tracker.walk_along, self.cells, flux, moved, steps, draws)
        run_in_pieces(work, len(points))
        return moved
