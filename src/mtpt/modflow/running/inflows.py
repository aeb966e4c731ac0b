"""The solute that the flow's packages bring, as SSM gives it."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from mtpt.modflow.reading.cnc_src import CncOrSrc, held_cells
from mtpt.particles.arrays import Array, Indices, Mask
from mtpt.particles.core.budget import Budget
from mtpt.particles.core.context import Change, Context
from mtpt.particles.flow.domain import FlowDomain
from mtpt.particles.flow.inflow import ByCell
from mtpt.particles.flow.period import EDGE, STORAGE, Period
from mtpt.particles.geometry.pollock import SIDES, SINK
from mtpt.particles.processes.patches import CellList, Timetable
from mtpt.particles.processes.source import MassSource

# A package's water is diluted below these shares of that in its cell, and of all that enters.
_IN_CELL, _IN_ALL = 0.6, 0.3


def inflows(domain: FlowDomain, held: list[CncOrSrc]) -> tuple[dict[str, Any], list[MassSource]]:
    """Return the `inflow` of `Advection`, and sources for the packages that bring little water.

    A trickle of strong solution would come as a rare particle. So its water enters clean, and its
    mass is spread over the water that passes the cell.
    """
    held_anywhere = held_cells(held)
    first_values: dict[str, Array] = {}
    varying = set()
    injecting = set()
    for period in domain.periods:
        is_diluted = _diluted(period, held_anywhere)
        for number, entries in period.entries.items():
            name = period.names[number]
            if period.kinds[name] in (STORAGE, EDGE):
                continue
            solute = period.inlets.solute[entries]
            if solute[is_diluted[entries]].any():
                injecting.add(name)
            solute = solute * ~is_diluted[entries, None]
            is_even = (solute == first_values.setdefault(name, solute[0])).all()
            feeds_held_cell = np.isin(period.inlets.places[entries] // SIDES, held_anywhere).any()
            if feeds_held_cell or not is_even:
                varying.add(name)
    inflow = {
        name: _SsmInflow(domain, name, held) if name in varying else values
        for name, values in first_values.items()
    }
    sources: list[MassSource] = [
        _Injector(_Injection(domain, name, held_anywhere), name=name) for name in sorted(injecting)
    ]
    return inflow, sources


def _diluted(period: Period, held: Indices) -> Mask:
    """Tell for each entry of inlets whether other water outweighs it, in its cell and in all."""
    inlets = period.inlets
    cells, sides = np.divmod(inlets.places, SIDES)
    passing = period.gains[cells].clip(0).sum(axis=1) + inlets.flows
    laden = np.bincount(inlets.names, inlets.flows * inlets.solute.any(axis=1))[inlets.names]
    is_small = (inlets.flows < _IN_CELL * passing) & (laden < _IN_ALL * inlets.flows.sum())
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

    def __call__(self, positions: Array, time: float) -> Array:
        period = self.domain.period(time)
        is_diluted = _diluted(period, held_cells(self.held))
        solute = period.inlets.solute * ~is_diluted[:, None]
        entries = period.entries[period.names.index(self.name)]
        cells, flows, masses = _by_cell(period, entries, solute)
        values = masses / flows[:, None]
        for schedule in self.held:
            held = schedule(time)
            _, rows, held_rows = np.intersect1d(cells, held.cells, True, return_indices=True)
            values[rows, schedule.species] = held.values[held_rows, schedule.species]
        rows = np.searchsorted(cells, period.grid.nearest(positions)[0])
        return values[rows.clip(max=len(cells) - 1)]


@dataclass(frozen=True, eq=False)
class _Injector(MassSource):
    """The source of an inlet's diluted solute, which is booked as having entered by that inlet."""

    def _advance(self, context: Context, memory: None) -> Change:
        change = super()._advance(context, memory)
        if not change.budget:
            return change
        # Water below the background brings a negative excess, which is no mass that leaves.
        net_mass = change.budget.entered - change.budget.left
        return change._replace(budget=Budget.of(self.name, entered=net_mass))


@dataclass(frozen=True, eq=False)
class _Injection(Timetable):
    """The mass per time that one package's diluted water brings."""

    domain: FlowDomain
    name: str
    held: Indices

    def __call__(self, time: float) -> CellList:
        period = self.domain.period(time)
        is_injected = np.equal(period.names, self.name)[period.inlets.names]
        is_injected &= _diluted(period, self.held) & period.inlets.solute.any(axis=1)
        cells, _, masses = _by_cell(period, np.flatnonzero(is_injected), period.inlets.solute)
        return CellList(cells, masses)

    def parts(self, start: float, end: float) -> Iterator[tuple[float, float, CellList]]:
        inner = self.domain.ends[self.domain.number_at(start) : self.domain.number_at(end)]
        for first, last in pairwise([start, *inner, end]):
            if last > first:
                yield first, last, self((first + last) / 2)
