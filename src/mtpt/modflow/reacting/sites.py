"""The immobile species in one run, on sites that each border one particle's volume of water.

The sites fill the most water that the window ever has, and never move. A site above the water
table takes no part, and so keeps its amounts.

A wall of iron may be far thinner than the distance between two sites. So the solids are first
sampled at many more points, the *grains*, and each site starts with the mean of the grains nearest
to it. What then happens to a site happens to its grains, and those give the cells' means.
"""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.core.context import Context
from mtpt.particles.flow.domain import FlowDomain
from mtpt.particles.geometry.grid import Grid
from mtpt.particles.geometry.nearest import nearest_water
from mtpt.particles.geometry.points import even_sequence, members, sums_by_group
from mtpt.particles.geometry.sites import Pairs, pair_up
from mtpt.particles.processes.reaction import react_in_pairs

from .immobile import ImmobileSpecies
from .places import ModelCoordinates, count_per_cell, fullest_grid, points_in

_ACROSS = 0.1  # In a uniform flow, this makes a distance across the flow count threefold.
_SAMPLE = 1000  # sites, at which the flow's direction is taken
_GRAINS_PER_SITE = 4  # at least
_UNEVEN_GRAINS = 200_000  # in all cells within which the amounts vary


class SolidsSnapshot(NamedTuple):
    """A snapshot has the immobile species at one time. Masses have an entry for each."""

    means: Array  # (window's cells, species)
    gained: Array  # the mass on all sites, less that at the start
    reacted: Array  # the mass that the reaction has consumed, as a sum over the steps


class _Grains(NamedTuple):
    """The grains are a fine sample of the solids at the start."""

    cells: Indices
    volumes: Array  # of their pores
    amounts: Array  # (grains, species)
    sites: Indices  # the nearest to each, or -1


class Sites:
    """The sites of one run, and the amounts on them."""

    def __init__(
        self,
        immobile: ImmobileSpecies,
        coordinates: ModelCoordinates,
        domain: FlowDomain,
        context: Context,
    ) -> None:
        grid = fullest_grid(domain)
        self._immobile = immobile
        self._coordinates = coordinates
        self._grid = grid
        self._factors = np.broadcast_to(domain.retardation, grid.n_cells)

        count = max(round(grid.volumes.sum() / context.particles.volume), 1)
        by_layer = grid.order[np.argsort(grid.order % grid.layers, kind="stable")]
        points = grid.fill(count, np.random.default_rng(0), by_layer)
        self._cells, heights = grid.nearest(points)
        if grid.dimension < 3:
            heights = even_sequence(np.arange(count), 2)[:, 0]
        # A site is wet while its cell has more than this volume of water.
        self._levels = heights.clip(0, 1 - 1e-9) * grid.volumes[self._cells]
        self._points = _flattened(points, grid)
        self._metric = _metric_along_flow(domain, points)
        self.retardation = self._factors[self._cells]
        self._volumes = context.particles.volume / self.retardation

        self._grains = self._sample_grains(context)
        self._start = self._means_of_grains()
        least_volumes = reduce(np.minimum, (period.grid.volumes for period in domain.periods))
        # Grains from above the water table must not count for a site below it.
        is_at_table = (least_volumes < grid.volumes)[self._cells] & immobile.is_uneven[self._cells]
        if is_at_table.any():
            positions = coordinates.of(points[is_at_table], grid, heights[is_at_table])
            self._start[is_at_table] = immobile.at(positions, self._cells[is_at_table])
        self._start = self._with_true_mass(self._start)
        self._amounts = self._start
        self._reacted = np.zeros(len(immobile.names))

    def _sample_grains(self, context: Context) -> _Grains:
        grid = self._grid
        immobile = self._immobile
        wet_cells = np.flatnonzero(grid.volumes)
        wanted = _GRAINS_PER_SITE * grid.volumes[wet_cells] / context.particles.volume
        is_uneven = immobile.is_uneven[wet_cells]
        if is_uneven.any():
            fewest = count_per_cell(int(is_uneven.sum()), _UNEVEN_GRAINS)
            wanted[is_uneven] = wanted[is_uneven].clip(min=fewest)
        counts = 2 ** np.ceil(np.log2(wanted.clip(min=1))).astype(np.int64)
        rows, numbers = members(counts)
        cells = wet_cells[rows]
        points = points_in(grid, cells, numbers, counts[rows])

        amounts = immobile.at(self._coordinates.of(points, grid), cells)
        # Each cell's grains get exactly the mean that the results show at the start.
        means = (sums_by_group(amounts, rows, len(counts)) / counts[:, None])[rows]
        is_scaled = (means > 0) & is_uneven[rows, None]
        shares = np.divide(amounts, means, out=np.ones(means.shape), where=is_scaled)
        return _Grains(
            cells=cells,
            volumes=(grid.volumes / self._factors)[cells] / counts[rows],
            amounts=shares * immobile.start[cells],
            sites=nearest_water(grid, context.walls, self._points, _flattened(points, grid)),
        )

    def _means_of_grains(self) -> Array:
        """Return the mean of each site's grains, or that of its cell if it has none."""
        grains = self._grains
        count = len(self._points)
        of_cells = self._immobile.start[self._cells]
        has_site = grains.sites >= 0
        sites = grains.sites[has_site]
        volumes = grains.volumes[has_site]
        # Taking out the cell's value keeps uniform solids exactly uniform.
        excess = grains.amounts[has_site] - of_cells[sites]
        sums = sums_by_group(volumes[:, None] * excess, sites, count)
        means = of_cells + sums / np.bincount(sites, volumes, count).clip(min=1e-300)[:, None]
        return means.clip(min=0)

    def _with_true_mass(self, amounts: Array) -> Array:
        """Scale what the sites have above the least amount, so that they hold the grains' mass."""
        grains = self._grains
        least = np.minimum(grains.amounts.min(axis=0), amounts.min(axis=0))
        true_excess = grains.volumes @ (grains.amounts - least)
        excess = self._volumes @ (amounts - least)
        factors = np.divide(true_excess, excess, out=np.ones(len(excess)), where=excess > 0)
        return least + factors * (amounts - least)

    def react(
        self, react: Callable[[Array, float, Pairs], Array], values: Array, context: Context
    ) -> Array:
        """Let the wet sites react with particles of these values, and return their new values."""
        grid = context.grid
        wet = np.flatnonzero(self._levels < grid.volumes[self._cells])
        if not len(wet):
            return values
        site_points = self._points[wet]
        if grid.volumes is not self._grid.volumes:
            site_points = _flattened(site_points, grid)
        points = _flattened(context.particles.points, grid)
        dither = context.timing.dither
        water, rows = pair_up(grid, context.walls, points, site_points, dither, self._metric)
        before = self._amounts
        values, self._amounts = react_in_pairs(
            react, Pairs(water, wet[rows]), values, before, volume_ratios=np.ones(len(before))
        )
        self._reacted = self._reacted + self._volumes @ (before - self._amounts)
        return values

    def snapshot(self, cells: Indices) -> SolidsSnapshot:
        """Return the present state, with the means of some cells."""
        grains = self._grains
        gains = self._amounts - self._start
        # All grains of a site lose the same share of what they had, or gain the same amount.
        is_lost = (gains < 0) & (self._start > 0)
        shares = np.divide(gains, self._start, out=np.zeros(gains.shape), where=is_lost)
        changes = (gains * ~is_lost)[grains.sites] + shares[grains.sites] * grains.amounts
        changes[grains.sites < 0] = 0.0
        n_cells = self._grid.n_cells
        counts = np.bincount(grains.cells, minlength=n_cells)[cells, None].clip(min=1)
        sums = sums_by_group(changes, grains.cells, n_cells)[cells]
        # Round-off must not leave less than nothing of a solid that is used up.
        lowest = np.minimum(self._amounts.min(axis=0), 0.0)
        means = np.maximum(self._immobile.start[cells] + sums / counts, lowest)
        return SolidsSnapshot(means, self._volumes @ gains, self._reacted)


def _metric_along_flow(domain: FlowDomain, points: Array) -> Array:
    """Return a metric in which distances across the usual direction of the flow count for more.

    The distance between a particle and its site acts as a dispersion. Along the flow, that is
    small beside the true one, but across the flow it is not.
    """
    sample = points[:: len(points) // _SAMPLE + 1]
    velocities = domain.period(domain.ends[-1] / 2).velocity(sample)
    speeds = np.linalg.norm(velocities, axis=1, keepdims=True)
    directions = np.divide(velocities, speeds, out=np.zeros(sample.shape), where=speeds > 0)
    shares, axes = np.linalg.eigh(directions.T @ directions / len(sample))
    return np.asarray(axes / np.sqrt(shares + _ACROSS))


def _flattened(points: Array, grid: Grid) -> Array:
    """Return the points, moved to the middle along each axis that has only one cell.

    The model does not resolve such an axis. If distances along it counted, a thick layer or a wide
    row would pair particles with sites that lie far upstream or downstream.
    """
    if grid.dimension < 3:
        return points
    points = points.copy()
    if len(grid.shape) == 3:
        for axis in np.flatnonzero(np.equal(grid.shape[:2], 1)):
            points[:, axis] = grid.plan.centres[0, axis]
    if grid.layers == 1:
        cells, _ = grid.nearest(points)
        points[:, 2] = (grid.bottom[cells] + grid.top[cells]) / 2
    return points
