"""Advection through a `Flow`, with the particles that enter and leave.

An inlet or an outlet is the water that enters or leaves under one name, such as a package's. Its
entries are its rows of `Period.inlets` or `Period.outlets`, each for one place in one cell.

Particles enter whole, so their water and solute differ a little from what an inlet has brought.
That difference waits at the inlet, in `Particles.waiting`, until particles can take it.
"""

from collections.abc import Sequence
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
from mtpt.particles.geometry.points import means_by_group, sums_by_group

from . import water_table
from .domain import FlowDomain
from .inflow import arrivals
from .inlet import Inlet, Intake, deliver, dissolve
from .outflow import exits_of, mean_outflows
from .period import STORAGE, Period
from .sample_cache import SampleCache

# This is the budget's name for the water that a moving water table adds or takes.
WATER_TABLE = "water_table"
_ENOUGH_PARTICLES = 8  # to stand for the water that both enters and leaves within a step
_ROUND_OFF = 1e-11  # Waiting mass below this share of a step's intake is not worth a search.


class _Admission(NamedTuple):
    """An admission is what one inlet has let in during a step."""

    inlet: Inlet
    new_particles: Indices
    intake: Intake


class Entering(NamedTuple):
    """The entering particles are those that one inlet lets in during a step."""

    name: str
    inlet: Inlet
    rows: Indices  # among all particles
    times: Array
    entries: Indices  # of the period's inlets


class Leaving(NamedTuple):
    """The leaving particles are those that any outlet takes during a step."""

    values: Array  # (M, species)
    entries: Indices  # of the period's outlets
    is_new: Mask  # whether each has entered during the same step


def check_domain(domain: FlowDomain, context: Context) -> None:
    """Refuse a run whose domain is not the flow's."""
    if context.domain is not domain and context.domain._digest != domain._digest:
        raise ValueError("A process with a Flow needs that flow's domain: give domain=flow.domain.")


class FlowStep:
    """A flow step advects the particles through each period of the flow that one step touches.

    `inflow` has the concentration for each inlet. If it is None, no particles enter. A subclass
    may treat some kinds of inlet and outlet in its own way, by overriding the public methods.
    """

    # Particles from these kinds of inlet take the concentration of the water around them.
    copying_kinds: tuple[str, ...] = (STORAGE,)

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
        self._admissions: dict[str, _Admission] = {}  # by the inlet's name, in the latest move
        self._budget = Budget()
        self._passages: list[Passage] = []

    def run(self) -> Change:
        """Take the step."""
        timing = self._context.timing
        periods = self._domain.periods
        ends = self._domain.ends
        # These lie just within the step, so that rounding cannot select a period that it only
        # touches.
        start, end = timing.span
        if len(periods) > 1 and end > ends[-1]:
            self._context.warnings.once(
                "beyond",
                f"Advection: the flow ends at t = {ends[-1]:g}, and its last period is taken to go"
                " on.",
            )
        time = timing.time
        # The particles still fill the water of this period.
        filled_period = self._domain.number_at(self._context.water_time)
        for number in range(self._domain.number_at(start), self._domain.number_at(end) + 1):
            # What is saved at the end of a period still has that period's water table.
            if number != filled_period:
                self._follow_water_table(periods[filled_period].grid, periods[number].grid, time)
                filled_period = number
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
        """Add masses that have `entered` or `left` to the step's budget, under that name."""
        self._budget = self._budget.plus(Budget.of(name, **masses))

    def _move(self, number: int, start: float, end: float) -> None:
        """Advect the particles between two times of the period with that number."""
        period = self._domain.periods[number]
        rng = self._context.rng
        before = self._particles
        entry_times, by_inlet = self._let_in(number, start, end)
        self._admissions = {}
        copying = []
        for entering in by_inlet:
            if period.kinds[entering.name] in self.copying_kinds:
                copying.append(entering)
            else:
                self.admit(entering)

        times = np.append(np.full(len(before.points), end - start), end - entry_times)
        # A sink takes a particle once the particle's exposure to sinks exceeds its random life.
        lives = np.full(len(times), np.inf)
        if self._inflow is not None and period.flux.sink.any():
            lives = rng.standard_exponential(len(times))
        points, outcomes = period.grid.advect(period.flux, self._particles.points, times, lives)
        lost = points[outcomes == pollock.LOST]
        if len(lost):
            raise ValueError(f"A process has moved a particle into an inactive cell, at {lost[0]}.")
        self._particles = self._particles._replace(points=points)

        # The delivery needs the least concentration, so every particle must have its own by then.
        if copying:
            self._copy_surroundings(period.grid, copying)
        self._deliver_waiting_mass(period, old_count=len(before.points))

        is_gone = outcomes != pollock.STAYS
        leaving = Leaving(
            values=self._particles.values[is_gone],
            entries=exits_of(period, outcomes[is_gone], rng),
            is_new=np.flatnonzero(is_gone) >= len(before.points),
        )
        if self._inflow is None:
            outlets = period.outlets.names[leaving.entries]
            self._report_particles(period.names, outlets, leaving.values, (start + end) / 2)
        else:
            self.report_outflow(period, list(period.outflows), before, leaving, start, end)
        if is_gone.any():
            self._release(is_gone, period.names, period.outlets.names[leaving.entries])

    def _let_in(self, number: int, start: float, end: float) -> tuple[Array, list[Entering]]:
        """Add the particles that enter between two times of a period, as yet without solute.

        Returns the times at which they enter, and the particles of each inlet.
        """
        if self._inflow is None:
            return np.empty(0), []
        particles = self._particles
        period = self._domain.periods[number]
        points, times, entries = arrivals(self._domain, number, start, end, particles.volume)
        by_inlet = []
        for inlet_number, inlet_entries in period.entries.items():
            name = period.names[inlet_number]
            concentration = self._inflow.get(name)
            inlet = Inlet(
                period, inlet_entries, concentration, start, end, self._context, self._cache
            )
            new = np.flatnonzero(period.inlets.names[entries] == inlet_number)
            rows = len(particles.points) + new
            by_inlet.append(Entering(name, inlet, rows, times[new], entries[new]))
        # This makes new arrays, so the step may fill in the new particles' rows in place.
        clean = np.zeros((len(points), particles.values.shape[1]))
        self._particles = particles.adding(points, clean)
        return times, by_inlet

    def admit(self, entering: Entering) -> None:
        """Give new particles their inlet's concentration, and let the rest of its solute wait."""
        intake = self._take_in(entering)
        self._keep_waiting(entering, intake.mass - self._particles.mass(intake.of_particles))
        self._admissions[entering.name] = _Admission(entering.inlet, entering.rows, intake)
        self._book(entering.name, entered=intake.mass)

    def _take_in(self, entering: Entering) -> Intake:
        """Give new particles their inlet's concentration."""
        points = self._particles.points[entering.rows]
        intake = entering.inlet.intake(points, entering.times, entering.entries)
        self._particles.values[entering.rows] = intake.of_particles
        return intake

    def _keep_waiting(self, entering: Entering, mass: Array) -> None:
        """Let this mass wait at an inlet, with the water that its new particles do not have."""
        particles = self._particles
        volume = entering.inlet.volume - particles.volume * len(entering.rows)
        waiting = particles.waiting.adding(entering.name, mass, volume)
        self._particles = particles._replace(waiting=waiting)

    def _deliver_waiting_mass(self, period: Period, old_count: int) -> None:
        """Give the mass that waits at the inlets to the particles, as far as they can take it.

        The first `old_count` particles were there before this step.
        """
        if not (old_count and self._particles.waiting.remainders):
            return
        particles = self._particles
        points = particles.points
        values = particles.values
        waiting = particles.waiting
        nearest_old = partial(nearest_water, period.grid, self._context.walls, points[:old_count])
        # Each species' least concentration counts as its background.
        lowest = np.array([column.min() for column in values.T])
        # The waiting water keeps the background or, at the end of a column, the concentration of
        # the particle beside it.
        at_column_ends = {
            name: values[points[:, 0].argmax() if side else points[:, 0].argmin()]
            for name, side, is_inlet in period.open_ends
            if is_inlet
        }
        for name, remainder in particles.waiting.remainders.items():
            if self._domain.survey.kinds[name] in self.copying_kinds:
                continue
            admission = self._admissions.get(name)
            kept = at_column_ends.get(name, lowest) * remainder.volume
            negligible = _ROUND_OFF * np.abs(admission.intake.mass) if admission else 0.0
            left_waiting = remainder.mass.copy()
            for species in np.flatnonzero(np.abs(remainder.mass - kept) > negligible):
                background = lowest[species]
                excess_before = values[:, species] - background
                excess = excess_before.copy()
                amount = (remainder.mass[species] - kept[species]) / particles.volume
                if admission:
                    sampled = admission.intake.of_samples()[:, species]
                    places, sampled = admission.inlet.few_samples_at_the_end(sampled)
                    new = admission.new_particles
                    rest = deliver(
                        excess, points, new, places, sampled - background, nearest_old, amount
                    )
                else:  # The inlet has stopped, so all particles with solute share its mass.
                    rest = dissolve(excess, amount)
                if values is particles.values:
                    values = values.copy()
                # The other particles must not change even by round-off.
                np.add(excess, background, out=values[:, species], where=excess != excess_before)
                left_waiting[species] = kept[species] + particles.volume * rest
            waiting = waiting.leaving(name, left_waiting)
        self._particles = particles._replace(values=values, waiting=waiting)

    def _copy_surroundings(self, grid: Grid, copying: list[Entering]) -> None:
        """Give the particles of some inlets the concentration of the water around them."""
        points = self._particles.points
        values = self._particles.values
        new = np.concatenate([entering.rows for entering in copying])
        if len(new):
            donors = np.delete(np.arange(len(points)), new)
            nearest = nearest_water(grid, self._context.walls, points[donors], points[new])
            values[new] = copied(values[donors], nearest)
        for entering in copying:
            self.book_copies(entering, self._particles.mass(values[entering.rows]))

    def book_copies(self, entering: Entering, mass: Array) -> None:
        """Book the mass that an inlet's particles have copied from their surroundings."""
        self._book(entering.name, entered=mass)

    def report_outflow(
        self,
        period: Period,
        outlets: list[int],
        before: Particles,
        leaving: Leaving,
        start: float,
        end: float,
    ) -> None:
        """Note the volume that each of some outlets takes between two times, and its solute."""
        if not outlets:
            return
        numbers = np.array(outlets)
        walls = self._context.walls
        # These means are of the water that the particles had before the step.
        means = mean_outflows(period, numbers, end - start, before, walls, self._cache)

        # Only particles can show the water that entered during this very step.
        if leaving.is_new.any():
            takers = period.outlets.names[leaving.entries]
            new_takers = takers[leaving.is_new]
            name_count = len(period.names)
            counts = np.bincount(takers, minlength=name_count)[numbers]
            new_counts = np.bincount(new_takers, minlength=name_count)[numbers]
            new_values = leaving.values[leaving.is_new]
            new_means = means_by_group(new_values, new_takers, name_count)[numbers]
            means = np.where(np.isnan(means), new_means, means)
            rows = np.flatnonzero(new_counts >= _ENOUGH_PARTICLES)
            new_shares = new_counts[rows] / counts[rows]
            means[rows] += new_shares[:, None] * (new_means[rows] - means[rows])

        for outlet, mean in zip(outlets, means, strict=True):
            if not np.isnan(mean[0]):
                volume = period.outflows[outlet] * (end - start)
                self._passages.append(
                    Passage((start + end) / 2, period.names[outlet], volume, mean)
                )

    def _report_particles(
        self, names: Sequence[str], outlets: Indices, values: Array, time: float
    ) -> None:
        """Note the volume and the mean concentration of the particles that each outlet takes."""
        counts = np.bincount(outlets)
        means = means_by_group(values, outlets, len(counts))
        for outlet in np.flatnonzero(counts).tolist():
            volume = self._particles.volume * counts[outlet]
            self._passages.append(Passage(time, names[outlet], volume, means[outlet]))

    def _release(self, is_gone: Mask, names: Sequence[str], outlets: Indices) -> None:
        """Remove some particles, and book each one's mass under its outlet's name."""
        particles = self._particles
        gone_values = particles.values[is_gone]
        masses = particles.volume * sums_by_group(gone_values, outlets, len(names))
        terms = {(names[outlet], "left"): masses[outlet] for outlet in np.unique(outlets)}
        self._budget = self._budget.plus(Budget(left=masses.sum(axis=0), terms=terms))
        self._particles = particles.without(is_gone)

    def _follow_water_table(self, old: Grid, new: Grid, time: float) -> None:
        """Make the particles and the solids fill the water of a new period."""
        if np.array_equal(old.volumes, new.volumes):
            return
        particles = self._particles
        # The dither decides how the water lost or gained is rounded to whole particles.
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
        outlets = np.zeros(followed.is_gone.sum(), np.int64)
        self._report_particles([WATER_TABLE], outlets, particles.values[followed.is_gone], time)
        self._release(followed.is_gone, [WATER_TABLE], outlets)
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
        # A retarded particle's volume is R times that of its water, and a site has only the
        # water's.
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
