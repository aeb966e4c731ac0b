"""Advection through a `Flow`, with the particles that enter and leave."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mtpt.particles.arrays import Array, Indices, Mask
from mtpt.particles.core.budget import Budget, Passage
from mtpt.particles.core.context import Change, Context
from mtpt.particles.core.particles import Particles
from mtpt.particles.core.solids import Solids
from mtpt.particles.geometry import pollock
from mtpt.particles.geometry.grid import Grid
from mtpt.particles.geometry.nearest import copied, nearest_water

from . import water_table
from .domain import FlowDomain
from .inflow import arrivals
from .inlet import Inlet, Intake, deliver, dissolve
from .outflow import mean_outflow, outlets_of
from .period import EDGE, STORAGE, Period
from .sample_cache import SampleCache

WATER_TABLE = (
    "water_table"  # the budget's name for the water that a moving water table adds or takes
)
_ENOUGH_PARTICLES = 8  # to stand for the water that both enters and leaves within a step
_ROUND_OFF = 1e-11  # Waiting mass below this share of a step's intake is not worth a search.


class _Admission(NamedTuple):
    """An admission is what one inlet has let in during a step."""

    inlet: Inlet
    new_particles: Indices
    intake: Intake


class _Entered(NamedTuple):
    """The particles that have entered during a step, after the others."""

    times: Array  # at which each entered
    admissions: dict[str, _Admission]  # by the inlet's name
    from_storage: Indices


def check_domain(domain: FlowDomain, context: Context) -> None:
    """Refuse a run whose domain is not the flow's."""
    if context.domain is not domain and context.domain._digest != domain._digest:
        raise ValueError("A process with a Flow needs that flow's domain: give domain=flow.domain.")


class FlowStep:
    """A flow step advects the particles through each period of the flow that one step touches.

    `inflow` has the concentration for each inlet. If it is None, no particles enter.
    """

    def __init__(
        self,
        domain: FlowDomain,
        inflow: dict[str, Any] | None,
        cache: SampleCache,
        context: Context,
    ) -> None:
        self._domain = domain
        self._inflow = inflow
        self._cache = cache
        self._context = context
        self._particles = context.particles
        self._solids = context.solids
        self._budget = Budget()
        self._passages: list[Passage] = []

    def run(self) -> Change:
        """Take the step."""
        timing = self._context.timing
        periods = self._domain.periods
        ends = self._domain.ends
        start, end = timing.span
        if len(periods) > 1 and end > ends[-1]:
            self._context.warnings.once(
                "beyond",
                f"Advection: the flow ends at t = {ends[-1]:g}, and its last period is taken to go"
                " on.",
            )
        time = timing.time
        filled = self._domain.number_at(self._context.water_time)
        for number in range(self._domain.number_at(start), self._domain.number_at(end) + 1):
            # What is saved at the end of a period still has that period's water table.
            if number != filled:
                self._follow_water_table(periods[filled].grid, periods[number].grid, time)
                filled = number
            is_last = number + 1 == len(periods) or ends[number] > end
            until = timing.end if is_last else ends[number]
            if until > time:
                self._move(number, time, until)
            time = until
        return Change(
            particles=self._particles._replace(advected_until=timing.end, water_time=end),
            solids=self._solids,
            budget=self._budget,
            passages=self._passages,
        )

    def _book(self, name: str, **masses: Array) -> None:
        self._budget = self._budget.plus(Budget.of(name, **masses))

    def _move(self, number: int, start: float, end: float) -> None:
        """Advect the particles between two times of the period with that number."""
        period = self._domain.periods[number]
        rng = self._context.rng
        before = self._particles
        entered = self._let_in(number, start, end)

        times = np.append(np.full(len(before.points), end - start), end - entered.times)
        # A sink takes a particle once the particle's exposure to sinks exceeds its random life.
        lives = np.full(len(times), np.inf)
        if self._inflow is not None and period.flux.sink.any():
            lives = rng.standard_exponential(len(times))
        points, outcomes = period.grid.advect(period.flux, self._particles.points, times, lives)
        lost = points[outcomes == pollock.LOST]
        if len(lost):
            raise ValueError(f"A process has moved a particle into an inactive cell, at {lost[0]}.")
        self._particles = self._particles._replace(points=points)

        self._deliver_waiting_mass(period, entered.admissions, len(before.points))
        if len(entered.from_storage):
            self._fill_from_storage(period.grid, entered.from_storage)

        is_gone = outcomes != pollock.STAYS
        outlets = outlets_of(period, outcomes[is_gone], rng)
        self._report_outflow(period, before, is_gone, outlets, start, end)
        if len(outlets):
            self._release(is_gone, period.names, outlets)

    def _let_in(self, number: int, start: float, end: float) -> _Entered:
        """Add the particles that enter between two times of the period with that number."""
        from_storage = np.arange(0)
        if self._inflow is None:
            return _Entered(np.empty(0), {}, from_storage)
        particles = self._particles
        period = self._domain.periods[number]
        points, times, inlet_numbers = arrivals(self._domain, number, start, end, particles.volume)
        values = np.zeros((len(points), particles.values.shape[1]))
        waiting = particles.waiting
        admissions = {}
        for inlet_number, entries in period.entries.items():
            name = period.names[inlet_number]
            rows = np.flatnonzero(inlet_numbers == inlet_number)
            if period.kinds[name] == STORAGE:
                from_storage = len(particles.points) + rows
                continue
            inlet = Inlet(
                period, entries, self._inflow[name], start, end, self._context, self._cache
            )
            intake = inlet.intake(points[rows], times[rows])
            values[rows] = intake.of_particles
            waiting = waiting.adding(
                name,
                mass=intake.mass - particles.mass(values[rows]),
                volume=inlet.volume - particles.volume * len(rows),
            )
            admissions[name] = _Admission(inlet, len(particles.points) + rows, intake)
            self._book(name, entered=intake.mass)
        self._particles = particles.adding(points, values)._replace(waiting=waiting)
        return _Entered(times, admissions, from_storage)

    def _deliver_waiting_mass(
        self, period: Period, admissions: dict[str, _Admission], old_count: int
    ) -> None:
        """Give the mass that waits at the inlets to the particles, as far as they can take it.

        The first `old_count` particles were there before this step.
        """
        if not old_count:
            return
        particles = self._particles
        points = particles.points
        values = particles.values
        waiting = particles.waiting
        nearest_old = partial(nearest_water, period.grid, self._context.walls, points[:old_count])
        lowest = np.array([column.min() for column in values.T])
        # The waiting water keeps the background or, at the end of a column, the concentration of
        # the particle beside it.
        at_column_ends = {
            name: values[points[:, 0].argmax() if side else points[:, 0].argmin()]
            for name, side, is_inlet in period.open_ends
            if is_inlet
        }
        for name, remainder in particles.waiting.remainders.items():
            admission = admissions.get(name)
            kept = at_column_ends.get(name, lowest) * remainder.volume
            negligible = _ROUND_OFF * np.abs(admission.intake.mass) if admission else 0.0
            left_waiting = remainder.mass.copy()
            for species in np.flatnonzero(np.abs(remainder.mass - kept) > negligible):
                background = lowest[species]
                excess_before = values[:, species] - background
                excess = excess_before.copy()
                amount = (remainder.mass[species] - kept[species]) / particles.volume
                if admission:
                    sampled = admission.intake.of_samples[:, species]
                    places, sampled = admission.inlet.few_samples_at_the_end(sampled)
                    new = admission.new_particles
                    rest = deliver(
                        excess, points, new, places, sampled - background, nearest_old, amount
                    )
                else:
                    rest = dissolve(excess, amount)
                if values is particles.values:
                    values = values.copy()
                # The other particles must not change even by round-off.
                np.add(excess, background, out=values[:, species], where=excess != excess_before)
                left_waiting[species] = kept[species] + particles.volume * rest
            waiting = waiting.leaving(name, left_waiting)
        self._particles = particles._replace(values=values, waiting=waiting)

    def _fill_from_storage(self, grid: Grid, new: Indices) -> None:
        """Give the particles that come from storage the concentration of the water around them."""
        points = self._particles.points
        values = self._particles.values.copy()
        donors = np.delete(np.arange(len(points)), new)
        nearest = nearest_water(grid, self._context.walls, points[donors], points[new])
        values[new] = copied(values[donors], nearest)
        gains = values[new] - self._particles.values[new]
        self._book(STORAGE, entered=self._particles.mass(gains))
        self._particles = self._particles._replace(values=values)

    def _report_outflow(
        self,
        period: Period,
        before: Particles,
        is_gone: Mask,
        outlets: Indices,
        start: float,
        end: float,
    ) -> None:
        """Note the volume that each outlet takes between two times, and its concentration."""
        middle = (start + end) / 2
        gone_values = self._particles.values[is_gone]
        is_new = np.flatnonzero(is_gone) >= len(before.points)
        walls = self._context.walls
        for outlet, flow in period.outflows.items():
            name = period.names[outlet]
            is_taken = outlets == outlet
            if self._inflow is None or name == EDGE:
                self._report_particles(name, gone_values[is_taken], middle)
                continue
            mean = mean_outflow(period, outlet, end - start, before, walls, self._cache)
            # Only particles can show the water that entered during this very step.
            new_values = gone_values[is_taken & is_new]
            if len(new_values) and np.isnan(mean[0]):
                mean = new_values.mean(axis=0)
            elif len(new_values) >= _ENOUGH_PARTICLES:
                new_share = len(new_values) / np.count_nonzero(is_taken)
                mean = (1 - new_share) * mean + new_share * new_values.mean(axis=0)
            if not np.isnan(mean[0]):
                self._passages.append(Passage(middle, name, flow * (end - start), mean))

    def _report_particles(self, name: str, values: Array, time: float) -> None:
        """Note the volume and the mean concentration of some particles that leave."""
        if len(values):
            volume = self._particles.volume * len(values)
            self._passages.append(Passage(time, name, volume, values.mean(axis=0)))

    def _release(self, is_gone: Mask, names: tuple[str, ...], outlets: Indices) -> None:
        """Remove some particles, and book each one's mass under its outlet's name."""
        gone_values = self._particles.values[is_gone]
        for outlet in set(outlets.tolist()):
            self._book(names[outlet], left=self._particles.mass(gone_values[outlets == outlet]))
        self._particles = self._particles.without(is_gone)

    def _follow_water_table(self, old: Grid, new: Grid, time: float) -> None:
        """Make the particles and the solids fill the water of a new period."""
        if np.array_equal(old.volumes, new.volumes):
            return
        particles = self._particles
        dither = (self._context.timing.dither + time) % 1
        follow = partial(
            water_table.follow,
            old,
            new,
            self._context.walls,
            volume=particles.volume,
            dither=dither,
        )
        if self._inflow is None:
            followed = water_table.keep_elevations(new, particles.points)
        else:
            followed = follow(particles.points)
        self._report_particles(WATER_TABLE, particles.values[followed.is_gone], time)
        self._release(followed.is_gone, (WATER_TABLE,), np.zeros(followed.is_gone.sum(), np.int64))
        added_values = copied(particles.values, followed.donors)
        self._book(WATER_TABLE, entered=particles.mass(added_values))
        self._particles = self._particles.adding(followed.added_points, added_values)
        self._particles = self._particles._replace(points=followed.points)
        if len(self._solids.points):
            self._move_solids(follow(self._solids.points), time)

    def _move_solids(self, followed: water_table.Followed, time: float) -> None:
        """Keep only the solids that are wet, as MODFLOW's transport model does."""
        solids = self._solids
        stays = ~followed.is_gone
        added_count = len(followed.donors)
        retardation = self._domain.period(time).retardation(followed.added_points)
        added_volumes = self._particles.volume / np.broadcast_to(retardation, added_count)
        rows = np.append(np.flatnonzero(stays), followed.donors)
        self._solids = Solids(
            points=followed.points,
            volumes=np.append(solids.volumes[stays], added_volumes),
            sorbed=copied(solids.sorbed, rows),
            immobile=copied(solids.immobile, rows),
            pools=solids.pools,
        )
        wetted = self._solids.rows(np.arange(len(rows) - added_count, len(rows)))
        dried = solids.rows(np.flatnonzero(followed.is_gone))
        species_count = self._particles.values.shape[1]
        self._book(WATER_TABLE, entered=wetted.mass(species_count), left=dried.mass(species_count))
