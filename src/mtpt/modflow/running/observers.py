"""The processes that sample the water: the wells of OBS packages, and a user's probes."""

import math
from dataclasses import dataclass

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.core.budget import Passage
from mtpt.particles.core.context import Change, Context
from mtpt.particles.core.process import BuiltIn
from mtpt.particles.core.splitting import OBSERVES
from mtpt.particles.geometry.grid import Grid
from mtpt.particles.geometry.nearest import interpolated
from mtpt.particles.geometry.sites import lattice
from mtpt.particles.processes.probe import Probe

_PLACES = 8, 64, 216  # in a well's cell, by dimension


@dataclass(frozen=True, eq=False)
class Wells(BuiltIn[tuple[Grid, Array] | None]):
    """Observation wells, which report the mean over a cell's water, as GWT's do.

    A cell without water gives NaN. The memory is a grid, and the places that stand for the wet
    cells in that grid.
    """

    cells: dict[str, int]  # by each well's name
    _role = OBSERVES

    def _advance(self, context: Context, memory: tuple[Grid, Array] | None) -> Change:
        grid, particles = context.grid, context.particles
        cells = np.array(list(self.cells.values()))
        is_wet = grid.volumes[cells] > 0
        means = np.full((len(cells), particles.values.shape[1]), np.nan)
        if is_wet.any():
            n_places = _PLACES[grid.dimension - 1]
            if not memory or memory[0] is not grid:
                memory = grid, lattice(grid, cells[is_wet], np.full(is_wet.sum(), n_places))
            places = memory[1]
            values = interpolated(grid, context.walls, particles.points, particles.values, places)
            values = values.reshape(is_wet.sum(), n_places, -1)
            counts = np.isfinite(values).sum(axis=1)
            means[is_wet] = np.nansum(values, axis=1) / np.where(counts, counts, np.nan)
        passages = [
            Passage(context.timing.end, name, math.nan, mean)
            for name, mean in zip(self.cells, means, strict=True)
        ]
        return Change(passages=passages, memory=memory)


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
    _role = OBSERVES

    def _advance(self, context: Context, memory: None) -> Change:
        particles = context.particles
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
            # No particle lies nearer than the window's edge, where water has the background.
            mean = np.zeros(len(mean))
        return Change(passages=[Passage(context.timing.end, str(self.probe.name), math.nan, mean)])

    def _is_wet(self, grid: Grid) -> bool:
        is_wet = grid.volumes[self.cells] > 0
        if self.probe.z is not None:
            is_wet &= self.probe.z <= grid.top[self.cells]
        return bool(is_wet.any())
