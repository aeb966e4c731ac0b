"""The mean concentrations of cells and at probes, from the particles of a window."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array, Indices, Mask
from mtpt.particles.core.budget import Passage
from mtpt.particles.core.context import Change, Context
from mtpt.particles.core.process import BuiltIn
from mtpt.particles.core.splitting import OBSERVES
from mtpt.particles.geometry.grid import Grid
from mtpt.particles.geometry.planes import nearest_few, plane_values
from mtpt.particles.geometry.points import means_by_group
from mtpt.particles.geometry.sites import lattice
from mtpt.particles.processes.probe import Probe

from .ambient import Ambient

_NEIGHBOURS = 6, 8, 8  # particles to which a plane is fitted, by dimension
_MOST_PLACES = 216  # in a cell
_FEWEST_PARTICLES = 0.1  # that a cell must expect, to be sampled at more than its centre
_MANY_PARTICLES = 50  # in a cell, at which their plain mean counts as much as the planes
# A layer may differ sharply from the next, so each counts as this many cells from the next.
_LAYER_DISTANCE = 3
_ACROSS_ONE_CELL = 1e-3  # the weight of a distance along an axis that has only one cell


def places_per_cell(grid: Grid, cells: Indices, n_particles: int) -> Indices:
    """Return at how many places each of some wet cells is sampled for its mean."""
    expected = grid.volumes[cells] * n_particles / grid.volumes.sum()
    counts = np.ceil(expected).clip(2**grid.dimension, _MOST_PLACES)
    return np.where(expected > _FEWEST_PARTICLES, counts, 1).astype(np.int64)


def strata_of(start: Array, window: Mask, n_layers: int) -> Indices:
    """Return a number for each cell, which changes between layers that start unlike in most cells.

    Such layers must not take their concentrations from each other's particles.
    """
    by_column = start.reshape(-1, n_layers, start.shape[1])
    is_inside = window.reshape(-1, n_layers)
    are_both_inside = is_inside[:, 1:] & is_inside[:, :-1]
    differs = (by_column[:, 1:] != by_column[:, :-1]).any(axis=2) & are_both_inside
    is_contact = 2 * differs.sum(axis=0) > are_both_inside.sum(axis=0)
    return np.tile(np.append(0, np.cumsum(is_contact)), len(by_column))


class _Places(NamedTuple):
    """The places at which some cells of one grid are sampled."""

    grid: Grid
    points: Array
    scaled: Array  # as `_in_cells` gives them
    rows: Indices  # of each one's cell, among the sampled cells


class CellSampler:
    """A sampler finds the mean over each of some cells, from planes through the nearest particles.

    The planes are evaluated on a lattice in each cell. Distances count in cells, since those follow
    the aquifer's shape.
    """

    def __init__(self, cells: Indices, strata: Indices, most_places: int = _MOST_PLACES) -> None:
        self.cells = cells
        self._strata = strata
        self._most_places = most_places
        self._places: _Places | None = None

    def means(self, grid: Grid, points: Array, values: Array) -> Array:
        """Return the (cells, columns) means of the points' values, or NaN where there are none."""
        if not (len(points) and grid.volumes[self.cells].any()):
            return np.full((len(self.cells), values.shape[1]), np.nan)
        places = self._places_in(grid, len(points))
        homes, scaled = _in_cells(grid, points)
        zones = grid.cell_zones[:, 0] * (self._strata[-1] + 1) + self._strata
        count = _NEIGHBOURS[grid.dimension - 1]
        place_zones = zones[self.cells[places.rows]]
        nearest = nearest_few(scaled, zones[homes], places.scaled, place_zones, count)
        if grid.has_barriers:
            _leave_out_hidden(nearest, grid, points, places.points)
        field = plane_values(scaled, values, places.scaled, nearest)
        has_value = ~np.isnan(field[:, 0])
        means = means_by_group(field[has_value], places.rows[has_value], len(self.cells))

        # Where a cell has many particles, they sample it better than the lattice.
        counts = np.bincount(homes, minlength=grid.n_cells)[self.cells]
        for column, cell_means in zip(values.T, means.T, strict=True):
            sums = np.bincount(homes, column, grid.n_cells)[self.cells]
            cell_means += (sums - counts * cell_means) / (counts + _MANY_PARTICLES)
        # Round-off must not take a mean beyond the values that it is of.
        return means.clip(
            [column.min() for column in values.T], [column.max() for column in values.T]
        )

    def _places_in(self, grid: Grid, n_particles: int) -> _Places:
        """Return the places in a grid, which serve for as long as the water stays as it is."""
        if self._places is None or self._places.grid.volumes is not grid.volumes:
            rows = np.flatnonzero(grid.volumes[self.cells])
            counts = places_per_cell(grid, self.cells[rows], n_particles).clip(
                max=self._most_places
            )
            points = lattice(grid, self.cells[rows], counts)
            self._places = _Places(grid, points, _in_cells(grid, points)[1], rows.repeat(counts))
        return self._places


def _in_cells(grid: Grid, points: Array) -> tuple[Indices, Array]:
    """Return each point's cell, and its (N, 3) coordinates in units of cells."""
    cells, heights = grid.nearest(points)
    scales = 1 / grid.plan.widths.mean(axis=0)
    if len(grid.shape) == 3:
        scales[np.equal(grid.shape[:2], 1)] *= _ACROSS_ONE_CELL
    scaled = np.zeros((len(points), 3))
    for axis in range(min(grid.dimension, 2)):
        scaled[:, axis] = points[:, axis] * scales[axis]
    if grid.dimension == 3:
        scaled[:, 2] = _LAYER_DISTANCE * (cells % grid.layers) + heights
    return cells, scaled


def _leave_out_hidden(nearest: Indices, grid: Grid, points: Array, places: Array) -> None:
    """Put -1 in place of each particle that lies behind a barrier, unless all of a place's do."""
    rows, ranks = np.nonzero(nearest >= 0)
    is_hidden = np.zeros(nearest.shape, bool)
    starts = places.take(rows, axis=0)
    is_hidden[rows, ranks] = grid.obstructed(starts, points.take(nearest[rows, ranks], axis=0))
    is_hidden[(is_hidden | (nearest < 0)).all(axis=1), 0] = False
    nearest[is_hidden] = -1


@dataclass(frozen=True, eq=False)
class WindowedProbe(BuiltIn[None]):
    """A user's probe, in a run whose particles fill only a window.

    A probe averages the particles nearest to it. Beyond the window's edge there are none, so it
    would take more from the plume instead. We therefore show it only the particles within its
    `reach`, up to which the window surrounds it on all sides.
    """

    probe: Probe
    cells: Indices  # which the probe touches
    reach: float  # a horizontal distance
    ambient: Ambient
    _role = OBSERVES
    _takes_whole_steps = True

    def _advance(self, context: Context, memory: None) -> Change:
        particles = context.particles
        time = context.timing.end
        squared_distances = np.zeros(len(particles.points))
        for axis, coordinate in enumerate((self.probe.x, self.probe.y)):
            if coordinate is not None:
                squared_distances += (particles.points[:, axis] - coordinate) ** 2
        in_reach = particles.without(squared_distances > self.reach**2)

        mean = np.full(particles.values.shape[1], np.nan)
        if len(in_reach.points):
            (sample,) = self.probe._advance(context._replace(particles=in_reach), None).passages
            mean = sample.concentrations
        if np.isnan(mean).any() and self._is_wet(context.grid):
            # No particle lies nearer than the window's edge.
            mean = self.ambient.at(time, self.cells).mean(axis=0)
        return Change(passages=[Passage(time, str(self.probe.name), math.nan, mean)])

    def _is_wet(self, grid: Grid) -> bool:
        is_wet = grid.volumes[self.cells] > 0
        if self.probe.z is not None:
            is_wet &= self.probe.z <= grid.top[self.cells]
        return bool(is_wet.any())
