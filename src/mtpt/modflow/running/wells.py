"""Observation wells, which report the mean over a cell's water, as GWT's do."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mtpt.modflow.reading.site import Site
from mtpt.particles.arrays import Array
from mtpt.particles.core.budget import Passage
from mtpt.particles.core.context import Change, Context
from mtpt.particles.core.process import BuiltIn
from mtpt.particles.core.splitting import OBSERVES
from mtpt.particles.geometry.grid import Grid
from mtpt.particles.geometry.nearest import interpolated
from mtpt.particles.geometry.sites import lattice
from mtpt.particles.processes.probe import Probe

_PLACES = 8, 64, 216  # in a cell, by dimension


@dataclass(frozen=True, eq=False)
class CellProbe(Probe):
    """An entry of an OBS package. Its coordinates are those of the cell's centre."""

    cell: int = 0

    def _prepare(self, context: Context) -> Change:
        return Change()

    def _advance(self, context: Context, memory: None) -> Change:
        return Wells((self,))._advance(context, None)._replace(memory=None)


@dataclass(frozen=True, eq=False)
class Wells(BuiltIn[tuple[Grid, Array] | None]):
    """Several probes, which share one search. A dry cell gives NaN.

    Its memory is the places that stand for the cells, and the grid in which they lie.
    """

    probes: tuple[CellProbe, ...]
    _role = OBSERVES

    def _advance(self, context: Context, memory: tuple[Grid, Array] | None) -> Change:
        grid, particles = context.grid, context.particles
        cells = np.array([probe.cell for probe in self.probes])
        means = np.full((len(cells), particles.values.shape[1]), np.nan)
        if (is_wet := grid.volumes[cells] > 0).any():
            count = _PLACES[grid.dimension - 1]
            if not memory or memory[0] is not grid:
                memory = grid, lattice(grid, cells[is_wet], np.full(is_wet.sum(), count))
            values = interpolated(
                grid, context.walls, particles.points, particles.values, memory[1]
            )
            values = values.reshape(is_wet.sum(), count, -1)
            found = np.isfinite(values).sum(axis=1)
            means[is_wet] = np.where(np.isnan(values), 0.0, values).sum(axis=1) / np.where(
                found, found, np.nan
            )
        return Change(
            passages=[
                Passage(context.timing.end, str(probe.name), math.nan, mean)
                for probe, mean in zip(self.probes, means, strict=True)
            ],
            memory=memory,
        )


def probes_of(site: Site) -> Iterator[CellProbe]:
    """One for each name and cell. If models give one name to several cells, it gets theirs too."""
    grid, cells = site.grid, dict[str, int]()
    for model, name, cell, _ in site.observations:
        cells.setdefault(name if cells.get(name, cell) == cell else f"{model}/{name}", cell)
    for name, cell in cells.items():
        height = float(grid.bottom[cell] + grid.top[cell]) / 2 if grid.shape[0] > 1 else None
        x, y = grid.plan.centres[cell // grid.shape[0]].tolist()
        yield CellProbe(name, x, y, height, cell=cell)
