"""Advection through a `Flow`, with the particles that enter and leave."""

from functools import partial
from typing import Any

import numpy as np

from mtpt.particles.arrays import Array, Indices, Mask
from mtpt.particles.core.budget import Budget, Passage
from mtpt.particles.core.context import Change, Context, Tally
from mtpt.particles.core.particles import Particles
from mtpt.particles.core.solids import Solids
from mtpt.particles.geometry import pollock
from mtpt.particles.geometry.grid import Grid
from mtpt.particles.geometry.nearest import copied, nearest_water

from . import delivery, water_table
from .domain import FlowDomain
from .inflow import arrivals
from .inlet import Inlet
from .outflow import mean_outflow
from .period import EDGE, STORAGE, Period

WATER_TABLE = "water_table"
_ENOUGH = 8  # particles to stand for some water
# By an inlet's name: it, its new particles, its parcels' concentrations, and the mass due.
_Admitted = dict[str, tuple[Inlet, Indices, Array, Array]]


def check_domain(domain: FlowDomain, context: Context) -> None:
    """Refuse a run whose domain is not the flow's."""
    if context.domain is not domain and context.domain._digest != domain._digest:
        raise ValueError("A process with a Flow needs that flow's domain: give domain=flow.domain.")


def check_filled(grid: Grid, context: Context) -> None:
    """Each particle stands for an equal share of the pore volume, so together they must fill it."""
    points = context.particles.points
    if (gap := grid.unevenness(points)) > 0.02 + 2.5 / max(len(points), 1) ** 0.5:
        context.warnings.once(
            "unfilled",
            "With an inflow or solids, particles must fill the pore volume evenly, and about"
            f" {gap:.0%} of them are misplaced. Start from flow.fill(n_particles).",
        )


class FlowStep:
    """One step of advection, through each period of the flow that the step touches."""

    def __init__(self, domain: FlowDomain, inflow: dict[str, Any] | None, context: Context) -> None:
        self._domain, self._inflow, self._context = domain, inflow, context
        self._particles, self._solids, self._budget = context.particles, context.solids, Budget()
        self._passages: list[Passage] = []
        self._advected = 0.0

    def run(self) -> Change:
        """Take the step."""
        timing, periods, ends = self._context.timing, self._domain.periods, self._domain.ends
        start, end = timing.span
        if len(periods) > 1 and end > ends[-1]:
            message = f"the flow ends at t = {ends[-1]:g}, and its last period is taken to go on."
            self._context.warnings.once("beyond", f"Advection: {message}")
        time, filled = timing.time, self._domain.number_at(self._context.water_time)
        for number in range(self._domain.number_at(start), self._domain.number_at(end) + 1):
            # What is saved at the end of a period still has that period's water table.
            if number != filled:
                self._follow_water_table(periods[filled].grid, periods[number].grid, time)
            is_last = number + 1 == len(periods) or ends[number] > end
            until = timing.end if is_last else ends[number]
            if until > time:
                self._move(number, time, until)
            time, filled = until, number
        particles = self._particles._replace(advected_until=timing.end, water_time=end)
        return Change(particles, self._solids, self._budget, self._passages, Tally(self._advected))

    def _book(self, name: str, **masses: Array) -> None:
        self._budget = self._budget.plus(Budget.of(name, **masses))

    def _release(self, gone: Mask, names: tuple[str, ...], outlets: Indices) -> None:
        values = self._particles.values[gone]
        for number in set(outlets.tolist()):
            self._book(names[number], left=self._particles.mass(values[outlets == number]))
        self._particles = self._particles.without(gone)

    def _report_particles(self, name: str, values: Array, time: float) -> None:
        if len(values):
            volume = self._particles.volume * len(values)
            self._passages.append(Passage(time, name, volume, values.mean(axis=0)))

    def _report_outflow(
        self,
        period: Period,
        before: Particles,
        gone: Mask,
        outlets: Indices,
        span: tuple[float, float],
    ) -> None:
        """The volume that each outlet takes, and its concentration."""
        caught, middle, duration = self._particles.values[gone], sum(span) / 2, span[1] - span[0]
        is_new, water = np.flatnonzero(gone) >= len(before.points), (before.points, before.values)
        for k, flow in period.outflows.items():
            name, own = period.names[k], outlets == k
            if self._inflow is None or name == EDGE:
                self._report_particles(name, caught[own], middle)
                continue
            mean = mean_outflow(period, k, duration, before.volume, self._context.walls, water)
            passing = caught[own & is_new]  # Only particles show the water that entered just now.
            if len(passing) >= _ENOUGH or (len(passing) and np.isnan(mean[0])):
                share = 1.0 if np.isnan(mean[0]) else len(passing) / np.count_nonzero(own)
                mean = (1 - share) * np.nan_to_num(mean) + share * passing.mean(axis=0)
            if not np.isnan(mean[0]):
                self._passages.append(Passage(middle, name, flow * duration, mean))

    def _let_in(
        self, inflow: dict[str, Any], number: int, start: float, end: float
    ) -> tuple[Array, _Admitted, Indices]:
        """Add the particles that enter between two times.

        Returns when each does, the inlets, and the particles that come from storage.
        """
        particles, period = self._particles, self._domain.periods[number]
        new, times, numbers = arrivals(self._domain, number, start, end, particles.volume)
        values, pending = np.zeros((len(new), particles.values.shape[1])), dict(particles.pending)
        admitted, stored, water = _Admitted(), numbers[:0], dict(particles.pending_water)
        for k, entries in period.entries.items():
            name, own = period.names[k], np.flatnonzero(numbers == k)
            if period.kinds[name] == STORAGE:
                stored = len(particles.points) + own
                continue
            inlet = Inlet(period, entries, inflow[name], start, end, self._context)
            values[own], sampled, due = inlet.inflow(new[own], times[own])
            pending[name] = pending.get(name, 0.0) + (due - particles.mass(values[own]))
            water[name] = water.get(name, 0.0) + (inlet.volume - particles.volume * len(own))
            admitted[name] = inlet, len(particles.points) + own, sampled, due
            self._book(name, entered=due)
        self._particles = particles.adding(new, values)._replace(
            pending=pending, pending_water=water
        )
        return times, admitted, stored

    def _take_ambient(self, grid: Grid, new: Indices, donors: Indices) -> Array:
        """Give those particles their nearest donor's concentration, and return the mass gained."""
        points, values = self._particles.points, self._particles.values.copy()
        nearest = nearest_water(grid, self._context.walls, points[donors], points[new])
        values[new], before = copied(values[donors], nearest), values[new]
        self._particles = self._particles._replace(values=values)
        return self._particles.mass(values[new] - before)

    def _deliver(self, period: Period, admitted: _Admitted, old: int) -> None:
        """Give the pending mass to the water. The first `old` particles were there before."""
        particles, pending = self._particles, {}
        values, points, volume = particles.values, particles.points, particles.volume
        nearest_old = partial(nearest_water, period.grid, self._context.walls, points[:old])
        lowest = np.array([column.min() if old else 0.0 for column in values.T])
        # At the end of a column, the pending water is like the particle beside it.
        beside = {
            name: values[(points[:, 0].argmax if side else points[:, 0].argmin)()]
            for name, side, is_inlet in period.open_ends
            if is_inlet and old
        }
        for name, masses in particles.pending.items():
            pending[name], due = masses.copy(), admitted[name][3] if name in admitted else 0.0
            kept = beside.get(name, lowest) * particles.pending_water[name]
            # Mere round-off is not worth a search.
            for k in np.flatnonzero(np.abs(masses - kept) > 1e-11 * np.abs(due)) if old else ():
                excess, amount = values[:, k] - lowest[k], (masses[k] - kept[k]) / volume
                before = excess.copy()
                if name in admitted:
                    inlet, new, sampled, _ = admitted[name]
                    given = points, new, sampled[:, k], nearest_old, amount, lowest[k]
                    rest = inlet.deliver(excess, *given)
                else:
                    rest = delivery.dissolve(excess, amount)
                values = values.copy() if values is particles.values else values
                np.add(excess, lowest[k], out=values[:, k], where=excess != before)
                pending[name][k] = kept[k] + volume * rest
        self._particles = particles._replace(values=values, pending=pending)

    def _move(self, number: int, start: float, end: float) -> None:
        period, rng = self._domain.periods[number], self._context.rng
        before, old = self._particles, len(self._particles.points)
        times, admitted, stored = np.full(old, end - start), _Admitted(), np.arange(0)
        if self._inflow is not None:
            entries, admitted, stored = self._let_in(self._inflow, number, start, end)
            times = np.append(times, end - entries)
        has_sinks = self._inflow is not None and period.flux.sink.any()
        lives = rng.standard_exponential(len(times)) if has_sinks else times + np.inf
        points, outcomes = period.grid.advect(period.flux, self._particles.points, times, lives)
        if len(lost := points[outcomes == pollock.LOST]):
            raise ValueError(f"A process has moved a particle into an inactive cell, at {lost[0]}.")
        self._particles = self._particles._replace(points=points)
        self._deliver(period, admitted, old)
        if len(stored):
            others = np.delete(np.arange(len(points)), stored)
            self._book(STORAGE, entered=self._take_ambient(period.grid, stored, others))
        self._advected += period.mean_speeds[1] * (end - start) * self._context.timing.dt
        gone = outcomes != pollock.STAYS
        outlets = _outlets(period, outcomes[gone], rng)
        self._report_outflow(period, before, gone, outlets, (start, end))
        if len(outlets):
            self._release(gone, period.names, outlets)

    def _follow_water_table(self, old: Grid, new: Grid, time: float) -> None:
        if np.array_equal(old.volumes, new.volumes):
            return
        particles, solids, context = self._particles, self._solids, self._context
        follow = partial(
            water_table.follow, old, new, context.walls, dither=(context.timing.dither + time) % 1
        )
        if self._inflow is None:  # As in MODFLOW's tracking: keep z, or stop at the water table.
            cells, heights = new.nearest(particles.points)
            gone, donors = cells < 0, cells[:0]
            points = new.at_height(particles.points[~gone], cells[~gone], heights[~gone])
        else:
            gone, points, donors = follow(particles.points, particles.volume)
        self._report_particles(WATER_TABLE, particles.values[gone], time)
        self._release(gone, (WATER_TABLE,), np.zeros(gone.sum(), np.int64))
        added = copied(particles.values, donors)
        self._book(WATER_TABLE, entered=particles.mass(added))
        self._particles = self._particles.adding(points[len(points) - len(added) :], added)
        self._particles = self._particles._replace(points=points)
        if not len(solids.points):
            return
        # Solids count only where they are wet, as in MODFLOW's transport model.
        gone, points, donors = follow(solids.points, particles.volume)
        rows, species = np.append(np.flatnonzero(~gone), donors), particles.values.shape[1]
        sorbed, immobile = (copied(held, rows) for held in solids[2:4])
        added_factors = self._domain.period(time).retardation(points[len(points) - len(donors) :])
        added_factors = added_factors + np.zeros(len(donors))
        volumes = np.append(solids.volumes[~gone], particles.volume / added_factors)
        self._solids = Solids(points, volumes, sorbed, immobile, solids.pools)
        wetted = self._solids.rows(np.arange(len(rows) - len(donors), len(rows)))
        dried = solids.rows(np.flatnonzero(gone))
        self._book(WATER_TABLE, entered=wetted.mass(species), left=dried.mass(species))


def _outlets(period: Period, places: Indices, rng: np.random.Generator) -> Indices:
    """Which outlet took each particle. Several in one cell share its particles by their flows."""
    names, known, flows, _ = period.outlets
    first, stop = np.searchsorted(known, places), np.searchsorted(known, places, side="right")
    if (stop - first == 1).all():
        return names[first]
    totals = np.append(0.0, np.cumsum(flows))
    targets = totals[first] + rng.random(len(places)) * (totals[stop] - totals[first])
    return names[(np.searchsorted(totals, targets, side="right") - 1).clip(first, stop - 1)]
