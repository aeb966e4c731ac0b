"""The solute that the flow's packages bring, as SSM gives it."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from mtpt.modflow.reading.cnc_src import CncOrSrc, held_cells
from mtpt.particles.arrays import Array, Indices, Mask
from mtpt.particles.flow.domain import FlowDomain
from mtpt.particles.flow.inflow import ByCell
from mtpt.particles.flow.period import EDGE, STORAGE, Period
from mtpt.particles.geometry.pollock import SIDES, SINK
from mtpt.particles.processes.patches import CellList, Timetable
from mtpt.particles.processes.source import MassSource

INJECTED = "\0"  # begins the name under which the budget has a package's diluted solute
# A package's water is diluted below these shares of that in its cell, and of all that enters.
_IN_CELL, _IN_ALL = 0.6, 0.3


def inflows(
    domain: FlowDomain, held: list[CncOrSrc], species: int, may_inject: bool
) -> tuple[dict[str, Any], list[MassSource]]:
    """The `inflow` of `Advection`, and sources for the solute of packages that bring little water.

    A trickle of strong solution would come as a rare particle. With `may_inject`, its water
    enters clean, and its mass is spread over the water that passes the cell.
    """
    fixed, values, injecting = held_cells(held), dict[str, Any](), set[str]()
    for period in domain.periods:
        is_diluted = _diluted(period, fixed) & may_inject
        for number, entries in period.entries.items():
            if period.kinds[name := period.names[number]] in (STORAGE, EDGE):
                continue
            solute = period.inlets.solute[entries, :species]
            injecting |= {name} if solute[is_diluted[entries]].any() else set()
            solute = solute * ~is_diluted[entries, None]
            is_even = (solute == values.setdefault(name, solute[0])).all()
            if not is_even or np.isin(period.inlets.places[entries] // SIDES, fixed).any():
                values[name] = np.full(solute.shape[1], np.nan)
    inflow = {
        name: _SsmInflow(domain, name, held, species, may_inject) if np.isnan(own).any() else own
        for name, own in values.items()
    }
    sources = [
        MassSource(_Injection(domain, name, fixed), name=INJECTED + name)
        for name in sorted(injecting)
    ]
    return inflow, sources


def _diluted(period: Period, held: Indices) -> Mask:
    """For each entry of the inlets, whether other water outweighs it, in its cell and in all."""
    names, places, flows, solute = period.inlets
    cells, sides = np.divmod(places, SIDES)
    passing = period.gains[cells].clip(0).sum(axis=1) + flows
    laden = np.bincount(names, flows * solute.any(axis=1))[names]
    is_small = (flows < _IN_CELL * passing) & (laden < _IN_ALL * flows.sum())
    return is_small & (sides == SINK) & ~np.isin(cells, held)


def _by_cell(period: Period, entries: Indices, solute: Array) -> tuple[Indices, Array, Array]:
    """The cells of those inlets, and the water and the (cells, species) mass that each gains."""
    cells, rows = np.unique(period.inlets.places[entries] // SIDES, return_inverse=True)
    flows = period.inlets.flows[entries]
    masses = np.column_stack([np.bincount(rows, flows * c, len(cells)) for c in solute[entries].T])
    return cells, np.bincount(rows, flows).astype(float), masses.astype(float)


@dataclass(frozen=True, eq=False)
class _SsmInflow(ByCell):
    """The concentration of one package's water. In a held cell, it is the held one."""

    domain: FlowDomain
    name: str
    held: list[CncOrSrc]
    species: int
    may_inject: bool

    def __call__(self, positions: Array, time: float) -> Array:
        period = self.domain.period(time)
        solute = period.inlets.solute[:, : self.species]
        entries = period.entries[period.names.index(self.name)]
        if self.may_inject:
            solute = solute * ~_diluted(period, held_cells(self.held))[:, None]
        cells, flows, masses = _by_cell(period, entries, solute)
        values = masses / flows[:, None]
        for schedule in self.held:
            fixed = schedule(time)
            _, own, other = np.intersect1d(cells, fixed.cells, True, return_indices=True)
            values[own, schedule.species] = fixed.values[other, schedule.species]
        rows = np.searchsorted(cells, period.grid.nearest(positions)[0])
        return values[rows.clip(max=len(cells) - 1)]


@dataclass(frozen=True, eq=False)
class _Injection(Timetable):
    """The mass per time that one package's diluted water brings."""

    domain: FlowDomain
    name: str
    held: Indices

    def __call__(self, time: float) -> CellList:
        period = self.domain.period(time)
        is_own = np.equal(period.names, self.name)[period.inlets.names]
        is_own &= _diluted(period, self.held) & period.inlets.solute.any(axis=1)
        cells, _, masses = _by_cell(period, np.flatnonzero(is_own), period.inlets.solute)
        return CellList(cells, masses)

    def parts(self, start: float, end: float) -> Iterator[tuple[float, float, CellList]]:
        inner = self.domain.ends[self.domain.number_at(start) : self.domain.number_at(end)]
        for first, last in pairwise([start, *inner, end]):
            if last > first:
                yield first, last, self((first + last) / 2)
