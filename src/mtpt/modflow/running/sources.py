"""The CNC and SRC packages of the transport models, as processes."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mtpt.modflow.reading.cnc_src import CncOrSrc, held_cells
from mtpt.particles.arrays import Array, Indices, Mask
from mtpt.particles.core.budget import Budget
from mtpt.particles.core.context import Change, Context
from mtpt.particles.core.process import BuiltIn
from mtpt.particles.core.splitting import ADDS
from mtpt.particles.processes.held import HeldConcentration
from mtpt.particles.processes.parcels import Parcels, deposit
from mtpt.particles.processes.patches import CellList, Patch, Timetable, rows_in
from mtpt.particles.processes.source import landing_cells, parcels_of

from .accounts import budget_by_boundary


class HeldWater(NamedTuple):
    """Held water is some of the water that passes the cells of one CNC package."""

    package: CncOrSrc
    rows: Indices  # which of the waters that were asked about
    concentrations: Array
    boundaries: list[str]


@dataclass(frozen=True, eq=False)
class Holds:
    """The holds are all CNC packages of one group.

    GWT leaves out whatever SSM and SRC give a CNC cell, and all water that leaves the cell has the
    held concentration. That is also so for a dry cell, if water seeps through it.
    """

    packages: list[CncOrSrc]

    @cached_property
    def cells(self) -> Indices:
        """All cells that are ever held, in rising order."""
        return np.unique(held_cells(self.packages))

    def ever_pass(self, origins: Indices, landings: Indices) -> Mask:
        """Return whether each water passes a cell that is ever held, on its way down."""
        return _lowest_between(self.cells, origins, landings) >= 0

    def passed(self, origins: Indices, landings: Indices, time: float) -> Iterator[HeldWater]:
        """Yield the water that is held at a time, of some that falls from one cell to another.

        For water that enters a wet cell, both are that cell. The lowest held cell counts.
        """
        for package in self.packages:
            rivals = [rival for rival in self.packages if rival.species == package.species]
            all_held = np.unique(np.concatenate([rival.listed(time).cells for rival in rivals]))
            listed = package.listed(time)
            list_rows = rows_in(listed.cells, _lowest_between(all_held, origins, landings))
            rows = np.flatnonzero(list_rows >= 0)
            if len(rows):
                list_rows = list_rows[rows]
                boundaries = [listed.names[row] for row in list_rows.tolist()]
                yield HeldWater(package, rows, listed.at(time)[list_rows], boundaries)


def _lowest_between(cells: Indices, tops: Indices, bottoms: Indices) -> Indices:
    """Return the lowest of some rising cells between each top and bottom in a column, or -1."""
    lowest = np.append(cells, -1)[np.searchsorted(cells, bottoms)]
    return np.where(lowest <= tops, lowest, -1)


@dataclass(frozen=True, eq=False)
class SrcProcess(BuiltIn[None]):
    """An SRC package, which books the mass of each named boundary apart."""

    package: CncOrSrc
    holds: Holds
    _role = ADDS

    def _advance(self, context: Context, memory: None) -> Change:
        package = self.package
        grid = context.grid
        n_species = context.particles.values.shape[1]
        parts = []
        boundaries: list[str] = []
        gains = []
        for start, end, listed, rates in package.parts(context.timing.time, context.timing.end):
            falls = np.isin(listed.cells, context.water.seeping) | package.falls
            landings = landing_cells(grid, listed.cells, falls)
            masses = (end - start) * rates * (grid.volumes[landings] > 0)
            # HIGHEST_SATURATED moves a source past any dry cell that is held.
            origins = landings if package.falls else listed.cells
            for held in self.holds.passed(origins, landings, (start + end) / 2):
                if held.package.species == package.species:
                    masses[held.rows] = 0.0
            boundaries += listed.names
            gains.append(masses)

            cells, rows = np.unique(landings[masses != 0], return_inverse=True)
            by_cell = np.zeros((len(cells), n_species))
            by_cell[:, package.species] = np.bincount(rows, masses[masses != 0])
            if by_cell.any():
                patch = Patch(grid, cells, by_cell)
                sizes = np.abs(by_cell[:, package.species])
                parts.append(parcels_of(package.name, patch, sizes, start, end, context))
        if not boundaries:
            return Change()
        budget = budget_by_boundary(
            package.name, boundaries, np.concatenate(gains), package.species, n_species
        )
        particles = deposit(package.name, Parcels.joined(parts), context) if parts else None
        return Change(particles, budget=budget)


@dataclass(frozen=True, eq=False)
class HeldValues(Timetable):
    """Held values are the concentrations of one CNC package, in a group of so many species."""

    package: CncOrSrc
    n_species: int

    def __call__(self, time: float) -> CellList:
        listed = self.package.listed(time)
        values = np.full((len(listed.cells), self.n_species), np.nan)
        values[:, self.package.species] = listed.at(time)
        return CellList(listed.cells, values)


@dataclass(frozen=True, eq=False)
class CncProcess(HeldConcentration):
    """A CNC package. What a particle gains counts for the boundary of the nearest held cell."""

    concentration: HeldValues

    def _check_dry_cells(self, patch: Patch, context: Context) -> None:
        """Warn of nothing, since `inflows.py` holds the water that seeps through dry cells."""

    def _advance(self, context: Context, memory: None) -> Change:
        change = super()._advance(context, memory)
        package = self.concentration.package
        species = package.species
        listed = package.listed(context.timing.span[1])
        if not (change.particles and change.budget and any(listed.names)):
            return change
        gains = (change.particles.values - context.particles.values)[:, species]
        changed = np.flatnonzero(gains)
        rows = _nearest_rows(listed.cells, context.particles.points[changed], context)
        # A cell may both bring and take mass in one step, so each is listed twice. The solids'
        # share is in the totals, and goes to the cells in the same proportions.
        n_cells = len(listed.cells)
        brought = (
            _shares(rows, gains[changed].clip(min=0), n_cells) * change.budget.entered[species]
        )
        taken = _shares(rows, gains[changed].clip(max=0), n_cells) * change.budget.left[species]
        budget: Budget = budget_by_boundary(
            self.name,
            boundaries=listed.names * 2,
            gains=np.append(brought, -taken),
            species=species,
            n_species=self.concentration.n_species,
        )
        return change._replace(budget=budget)


def _shares(rows: Indices, amounts: Array, n_rows: int) -> Array:
    """Return each row's share of some amounts, or equal shares if there are none."""
    if not amounts.any():
        return np.full(n_rows, 1 / n_rows)
    return np.bincount(rows, amounts, n_rows) / amounts.sum()


def _nearest_rows(cells: Indices, points: Array, context: Context) -> Indices:
    """Return for each point the row of the cell that holds it, or else of the nearest cell."""
    from scipy.spatial import KDTree  # Slow to import, and not needed by every run.

    grid = context.grid
    centres = grid.position(cells, np.full((len(cells), 3), 0.5))
    _, nearest = KDTree(centres).query(points)
    holding = rows_in(cells, grid.nearest(points)[0])
    return np.where(holding >= 0, holding, nearest)
