"""The rows of a run's budget: one for each package, and one for each of its named boundaries.

The particle library books mass under plain names, and knows nothing of boundaries. So each
`Account` has such a name, and `Accounts` leads from a name back to its account.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mtpt.modflow.reading.cnc_src import CncOrSrc
from mtpt.modflow.reading.site import Site
from mtpt.particles.arrays import Array, Indices
from mtpt.particles.core.budget import Budget
from mtpt.particles.core.context import Change, Context
from mtpt.particles.flow.domain import FlowDomain
from mtpt.particles.flow.pathlines import WATER_TABLE
from mtpt.particles.flow.period import EDGE, Period
from mtpt.particles.processes.held import HeldConcentration
from mtpt.particles.processes.patches import Patch
from mtpt.particles.processes.source import MassSource, at_the_water_table


class Account(NamedTuple):
    """A package or a reaction, or one of a package's named boundaries."""

    package: str
    boundary: str = ""

    @property
    def name(self) -> str:
        """The name under which the library books this account's mass."""
        if not self.boundary:
            return self.package
        return f"{self.package}, boundary {self.boundary!r}"


WINDOW_EDGE = Account(EDGE)
# Masses or volumes, by account and by "entered", "left" or "reacted".
Terms = dict[tuple[Account, str], Array]


class Accounts:
    """All accounts of one site."""

    def __init__(self, site: Site) -> None:
        self._boundary_names = site.boundary_names
        accounts = [
            Account(package, boundary)
            for package in site.flow.domain.survey.kinds
            for boundary in site.boundary_names
        ]
        for schedule in site.schedules:
            accounts += [Account(schedule.name, boundary) for boundary in schedule.by_name]
        self._by_name = {account.name: account for account in accounts}

    def named(self, name: str) -> Account:
        """Return the account of a name in the library's budget, such as a reaction's."""
        return self._by_name.get(name, Account(name))

    def split(self, period: Period) -> Period:
        """Return a period in which each named boundary is an inlet or outlet of its own."""
        if period.boundaries is None:
            return period
        # Each pair of a package and a boundary name gets one number.
        n_boundaries = len(self._boundary_names)
        inlet_pairs = period.inlets.names * n_boundaries + period.boundaries.inlets
        outlet_pairs = period.outlets.names * n_boundaries + period.boundaries.outlets
        pairs = np.union1d(inlet_pairs, outlet_pairs)
        kinds = {}
        for pair in pairs:
            package = period.names[pair // n_boundaries]
            account = Account(package, self._boundary_names[pair % n_boundaries])
            kinds[account.name] = period.kinds[package]
        return replace(
            period,
            names=tuple(kinds),
            inlets=period.inlets._replace(names=np.searchsorted(pairs, inlet_pairs)),
            outlets=period.outlets._replace(names=np.searchsorted(pairs, outlet_pairs)),
            kinds=kinds,
            boundaries=None,
        )

    def water_moved(self, domain: FlowDomain, times: Array, capacity: Array | float = 1.0) -> Terms:
        """Return the volume of water that each account has brought and taken by each time.

        A change of the water table brings or takes `capacity` times the change of a cell's water.
        """
        moved = Terms()

        def add(name: str, kind: str, volumes: Array) -> None:
            key = self.named(name), kind
            moved[key] = moved.get(key, 0.0) + volumes

        ends = [*domain.ends[:-1], np.inf]
        earlier_water = domain.periods[0].grid.volumes
        for whole, start, end in zip(domain.periods, [0.0, *ends], ends, strict=False):
            period = self.split(whole)
            durations = np.clip(times, start, end) - start
            for kind, exchanges in (("entered", period.inlets), ("left", period.outlets)):
                flows = np.bincount(exchanges.names, exchanges.flows)
                for number in np.flatnonzero(flows):
                    add(period.names[number], kind, flows[number] * durations)
            gains = (period.grid.volumes - earlier_water) * capacity
            earlier_water = period.grid.volumes
            if gains.any():
                has_begun = times > start * (1 + 1e-12)
                add(WATER_TABLE, "entered", gains.clip(0).sum() * has_begun)
                add(WATER_TABLE, "left", (-gains).clip(0).sum() * has_begun)
        return moved


def _booked_by_boundary(
    change: Change, package: str, boundaries: list[str], gains: Array
) -> Change:
    """Share the mass that a package has brought and taken among its named boundaries.

    `boundaries` and `gains` have an entry for each of its cells. A negative gain is a loss.
    """
    if not change.budget or not any(boundaries):
        return change
    budget = Budget()
    for kind, sizes in (("entered", gains.clip(0)), ("left", (-gains).clip(0))):
        shares = sizes / sizes.sum() if sizes.any() else np.full(len(sizes), 1 / len(sizes))
        for boundary in dict.fromkeys(boundaries):
            mass = getattr(change.budget, kind) * shares[np.equal(boundaries, boundary)].sum()
            budget = budget.plus(Budget.of(Account(package, boundary).name, **{kind: mass}))
    return change._replace(budget=budget)


@dataclass(frozen=True, eq=False)
class SrcProcess(MassSource):
    """An SRC package, which books the mass of each named boundary apart."""

    rate: CncOrSrc

    def _advance(self, context: Context, memory: None) -> Change:
        change = super()._advance(context, memory)
        if not change.budget:
            return change
        boundaries: list[str] = []
        gains: list[float] = []
        for boundary, schedule in self.rate.by_name.items():
            for start, end, rates in schedule.parts(context.timing.time, context.timing.end):
                patch = at_the_water_table(Patch(context.grid, *rates), context).wet()
                if patch:
                    gains += ((end - start) * patch.values[:, schedule.species]).tolist()
                    boundaries += [boundary] * len(patch.cells)
        return _booked_by_boundary(change, self.name, boundaries, np.array(gains))


@dataclass(frozen=True, eq=False)
class CncProcess(HeldConcentration):
    """A CNC package. What a particle gains counts for the boundary of the nearest held cell."""

    concentration: CncOrSrc

    def _advance(self, context: Context, memory: None) -> Change:
        change = super()._advance(context, memory)
        cells, _, boundaries = self.concentration.listed(context.timing.span[1])
        if not change.particles or len(set(boundaries)) < 2:
            return _booked_by_boundary(change, self.name, boundaries[:1], np.zeros(1))
        gains = (change.particles.values - context.particles.values)[:, self.concentration.species]
        changed = np.flatnonzero(gains)
        rows = _nearest_rows(cells, context.particles.points[changed], context)
        brought = np.bincount(rows, gains[changed].clip(0), len(cells))
        taken = np.bincount(rows, gains[changed].clip(max=0), len(cells))
        # A cell may both bring and take mass in one step, so each is listed twice.
        return _booked_by_boundary(change, self.name, boundaries * 2, np.append(brought, taken))


def _nearest_rows(cells: Indices, points: Array, context: Context) -> Indices:
    """Return for each point the row of the cell that holds it, or else of the nearest cell."""
    from scipy.spatial import KDTree  # Slow to import, and not needed by every run.

    grid = context.grid
    centres = grid.position(cells, np.full((len(cells), 3), 0.5))
    nearest = KDTree(centres).query(points)[1]
    row_of_cell = np.full(grid.n_cells + 1, -1)  # The last entry is for points in no cell.
    row_of_cell[cells] = np.arange(len(cells))
    holding = row_of_cell[grid.nearest(points)[0]]
    return np.where(holding >= 0, holding, nearest)
