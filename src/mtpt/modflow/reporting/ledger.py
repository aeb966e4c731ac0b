"""The budget of one group in the whole model, and the outflow curves that agree with it.

An inflow brings its true volume times its concentration, and an outlet takes its true volume times
the mean concentration of its water. The particles that enter and leave are only a sample of that
water, so their own budget differs by a little noise. The stored mass follows from the true terms.

All water is first booked at the ambient concentration, and the departures that the run has found
are then added. Masses are kept by spans of time, which end at each step of the reported curves and
at each saved time.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from mtpt.modflow.planning.groups import Group
from mtpt.modflow.running.accounts import ENTERED, LEFT, REACTED, Account, Term, Terms
from mtpt.modflow.running.outcome import Curve, Outcome
from mtpt.modflow.running.water_table import TIME_ROUND_OFF
from mtpt.particles.arrays import Array, Indices, Mask
from mtpt.particles.flow.pathlines import WATER_TABLE
from mtpt.particles.flow.period import STORAGE, Exchanges, Period
from mtpt.particles.geometry.points import sums_by_group

_MOST_CORRECTION = 0.03  # of the mass that the outlets have taken


class Moved(NamedTuple):
    """The water that one term of the budget has moved in each span of time."""

    volumes: Array  # (spans,)
    in_window: Array  # (spans,): the part of those volumes whose concentration the run has found
    masses: Array  # (spans, species)
    at_baseline: Array  # (spans, species): the masses if the water had `Group.baseline`


@dataclass(frozen=True, eq=False)
class Ledger:
    """A ledger has the masses that one group's run has moved and stored in the whole model."""

    group: Group
    outcome: Outcome
    edges: Array  # of the steps on which curves are reported

    @cached_property
    def terms(self) -> Terms:
        """The (saved times, species) mass of each term, since the start."""
        return self._totals(self._moved)

    @cached_property
    def stored(self) -> Array:
        """The (saved times, species) mass in the model."""
        return self._stored_by(self.terms)

    @cached_property
    def parts(self) -> Array:
        """The (saved times, 3, species) stored mass: dissolved, sorbed, and in immobile zones.

        The parts that were counted are scaled in proportion, so that they add up to `stored`.
        """
        parts = self._counted
        shares = np.abs(parts)
        shares[:, 0] += 1e-300  # If nothing was counted, all is taken to be dissolved.
        shares /= shares.sum(axis=1, keepdims=True)
        return parts + shares * (self.stored - parts.sum(axis=1))[:, None]

    def outflows(self) -> Iterator[tuple[Account, Array, Array]]:
        """Yield each account that takes water, with its volume and its masses in each step."""
        firsts = np.searchsorted(self._times, self.edges[:-1])
        for (account, kind), moved in self._moved.items():
            if kind == LEFT:
                volumes = np.add.reduceat(moved.volumes, firsts)
                yield account, volumes, np.add.reduceat(moved.masses, firsts)

    @cached_property
    def plume_masses(self) -> dict[str, Array]:
        """The (species,) mass that each package has moved, as far as it is that of a plume."""
        masses = {term: np.abs(totals[-1]) for term, totals in self.outcome.terms.items()}
        for term, moved in self._moved.items():
            excess = np.abs(np.sum(moved.masses - moved.at_baseline, axis=0))
            masses[term] = masses.get(term, 0.0) + excess
        by_package: dict[str, Array] = {}
        for (account, _), mass in masses.items():
            by_package[account.package] = by_package.get(account.package, 0.0) + mass
        return by_package

    # The water that has moved.

    @cached_property
    def _times(self) -> Array:
        """The edges of the spans."""
        return np.union1d(self.edges, self.group.request.times)

    @cached_property
    def _moved(self) -> dict[Term, Moved]:
        """The water of each term, with the ambient mass plus the run's departure from it."""
        moved = _AmbientBudget(self.group, self.outcome.plan.window, self._times).moved()
        steps = np.searchsorted(self.edges, self._times[:-1], side="right") - 1
        departures = {}
        for term, curve in self.outcome.exchanges.items():
            if term in moved:
                by_step = _means_by_step(self.edges, curve)
                departures[term] = moved[term].in_window[:, None] * by_step[steps]
                moved[term].masses[:] += departures[term]
        self._correct_outflows(moved, departures)
        return moved

    def _correct_outflows(self, moved: dict[Term, Moved], departures: dict[Term, Array]) -> None:
        """Make the packages take what the particles have lost, as far as the plume has left.

        Their difference is the noise of sampling. While the plume is in the model, that noise is a
        small part of the stored mass. Once the plume has left, it would be all of that mass.
        """
        reach = self.outcome.reach
        ambient = self.group.ambient.start
        lowest = np.minimum(reach.lowest, ambient.min(axis=0))
        highest = np.maximum(reach.highest, ambient.max(axis=0))
        # A term's room is how much its mass may be corrected in each span. That is at most its
        # departure, and keeps its concentration within the range that any water has had.
        rooms = {}
        for (account, kind), masses in departures.items():
            if account.package not in (STORAGE, WATER_TABLE):
                water = moved[account, kind]
                volumes = water.volumes[:, None]
                to_bounds = np.minimum(
                    water.masses - lowest * volumes, highest * volumes - water.masses
                )
                rooms[account, kind] = np.minimum(np.abs(masses), to_bounds).clip(min=0)
        if not rooms:
            return
        total_room = np.sum([room.sum(axis=0) for room in rooms.values()], axis=0)
        taken = np.sum([np.abs(moved[term].masses).sum(axis=0) for term in rooms], axis=0)
        counted = self._counted[-1].sum(axis=0) + self.outcome.lost.masses.sum(axis=0)
        noise = self._stored_by(self._totals(moved))[-1] - counted

        # This share goes from 0 while the particles have the plume to 1 once the outlets have it.
        share_that_left = (total_room / np.hypot(total_room, counted).clip(min=1e-300)) ** 2
        most_correction = np.minimum(total_room, _MOST_CORRECTION * taken)
        correction = np.clip(share_that_left * noise, -most_correction, most_correction)
        factors = correction / total_room.clip(min=1e-300)
        for term, room in rooms.items():
            masses = moved[term].masses
            masses += factors * room
            # The round-off of a departure must not make clean water negative.
            masses[:] = np.where(lowest >= 0, masses.clip(min=0), masses)

    def _totals(self, moved: dict[Term, Moved]) -> Terms:
        """Return the terms of some moved water, with those of CNC, SRC and the reactions."""
        times = self.group.request.times
        terms = {term: self._at_saved_times(masses) for term, masses in self.outcome.terms.items()}
        rows = np.searchsorted(self._times, times[1:]) - 1
        for term, water in moved.items():
            totals = np.zeros((len(times), water.masses.shape[1]))
            totals[1:] = np.cumsum(water.masses, axis=0)[rows]
            terms[term] = terms.get(term, 0.0) + totals
        return terms

    # The mass that is stored.

    def _stored_by(self, terms: Terms) -> Array:
        """Return the stored mass that some terms leave, with any fault in the particles' budget."""
        stored = self._counted[0].sum(axis=0) + self._at_saved_times(self.outcome.imbalance)
        for (_, kind), masses in terms.items():
            stored += -masses if kind in (LEFT, REACTED) else masses
        return stored

    @cached_property
    def _counted(self) -> Array:
        """The `parts`, as the cells give them at the start, and the particles afterwards.

        The cells outside the window always count with their ambient concentration.
        """
        group = self.group
        history = group.history
        transport = group.transport
        first_volumes = history.volumes(0.0)
        parts = []
        for time, snapshot in zip(self.outcome.plan.evaluated, self.outcome.snapshots, strict=True):
            has_no_particles = ~self.outcome.plan.window | (time == 0)
            concentrations = group.ambient.at(time)
            masses = np.array(
                [
                    (history.volumes(time) * has_no_particles) @ concentrations,
                    (first_volumes * has_no_particles) @ transport.sorbed(concentrations),
                    (history.most_volumes * has_no_particles) @ transport.first_immobile,
                ]
            )
            parts.append(masses + snapshot.masses if time else masses)
        return self._at_saved_times(np.array(parts))

    def _at_saved_times(self, values: Array) -> Array:
        """Interpolate an array that has a row for each of the run's evaluated times."""
        times = self.group.request.times
        evaluated = self.outcome.plan.evaluated
        columns = [
            np.interp(times, evaluated, column) for column in values.reshape(len(values), -1).T
        ]
        return np.transpose(columns).reshape(len(times), *values.shape[1:])


def _means_by_step(edges: Array, curve: Curve) -> Array:
    """Return a curve's (steps, species) concentrations in the steps between other edges.

    Each is a mean by volume. A step in which the curve has no water gets an interpolated value.
    """
    middles = (edges[1:] + edges[:-1]) / 2
    steps = np.searchsorted(edges[1:-1], curve.times, side="right")
    volumes = np.bincount(steps, curve.volumes, len(middles))[:, None]
    masses = sums_by_group(curve.masses, steps, len(middles))
    between = [np.interp(middles, curve.times, column) for column in curve.concentrations.T]
    return np.where(volumes > 0, masses / volumes.clip(min=1e-300), np.transpose(between))


class _AmbientBudget:
    """The water that the whole model's flow moves, if all cells have the ambient concentration."""

    def __init__(self, group: Group, window: Mask, times: Array) -> None:
        self._group = group
        self._window = window
        self._times = times
        self._moved: dict[Term, Moved] = {}

    def moved(self) -> dict[Term, Moved]:
        """Return the water of each term, in each span between the times."""
        history = self._group.history
        times = self._times
        for number, start, end in history.parts(0.0, times[-1]):
            period = history.domain.periods[number]
            first = np.searchsorted(times, start * (1 + TIME_ROUND_OFF), side="right") - 1
            stop = np.searchsorted(times, end * (1 - TIME_ROUND_OFF))
            spans = np.arange(first, max(stop, first + 1))
            edges = times[first : spans[-1] + 2].clip(start, end)
            self._add_inlets(period, spans, edges)
            outlets = _of_packages(period, period.outlets)
            accounts, rows = self._group.accounts.of(period, outlets)
            terms = [(account, LEFT) for account in accounts]
            self._add_ambient(terms, rows, outlets.cells, outlets.flows, spans, edges)
            if history.stores_water:
                self._add_stored_water(number, spans, edges)
        return self._moved

    def _of(self, term: Term) -> Moved:
        """Return the water of a term, which starts empty and is added to in place."""
        if term not in self._moved:
            shape = len(self._times) - 1, len(self._group.numbers)
            self._moved[term] = Moved(
                np.zeros(shape[0]), np.zeros(shape[0]), np.zeros(shape), np.zeros(shape)
            )
        return self._moved[term]

    def _add(
        self,
        terms: list[Term],
        rows: Indices,
        cells: Indices,
        flows: Array,
        concentrations: Array,
        spans: Indices,
        durations: Array,
    ) -> None:
        """Add some flows, each of which belongs to one row of the terms, for some spans."""
        sums = partial(sums_by_group, groups=rows, group_count=len(terms))
        volumes = sums(np.column_stack([flows, flows * self._window[cells]]))
        masses = sums(flows[:, None] * concentrations)
        at_baseline = sums(flows[:, None] * self._group.baseline(cells))
        for row, term in enumerate(terms):
            moved = self._of(term)
            moved.volumes[spans] += durations * volumes[row, 0]
            moved.in_window[spans] += durations * volumes[row, 1]
            moved.masses[spans] += durations[:, None] * masses[row]
            moved.at_baseline[spans] += durations[:, None] * at_baseline[row]

    def _add_ambient(
        self,
        terms: list[Term],
        rows: Indices,
        cells: Indices,
        flows: Array,
        spans: Indices,
        edges: Array,
    ) -> None:
        """Add flows that have the ambient concentration of their cells."""
        ambient = self._group.ambient
        durations = np.diff(edges)
        if len(ambient.times) == 1:
            self._add(terms, rows, cells, flows, ambient.start[cells], spans, durations)
            return
        for k, middle in enumerate(edges[:-1] + durations / 2):
            concentrations = ambient.at(middle, cells)
            self._add(terms, rows, cells, flows, concentrations, spans[[k]], durations[[k]])

    def _add_inlets(self, period: Period, spans: Indices, edges: Array) -> None:
        """Add the water that a period's packages bring, with their own concentrations."""
        group = self._group
        inlets = _of_packages(period, period.inlets)
        accounts, rows = group.accounts.of(period, inlets)
        terms = [(account, ENTERED) for account in accounts]
        solute = inlets.solute[:, group.numbers]
        durations = np.diff(edges)
        self._add(terms, rows, inlets.cells, inlets.flows, solute, spans, durations)

        # As in GWT, the solute of water that passes a CNC cell is that package's.
        holds = group.transport.holds
        entries = np.flatnonzero(holds.ever_pass(inlets.origins, inlets.cells))
        if not len(entries):
            return
        for span, start, duration in zip(spans, edges, durations, strict=False):
            middle = start + duration / 2
            for held in holds.passed(inlets.origins[entries], inlets.cells[entries], middle):
                k = held.package.species
                passing = entries[held.rows]
                volumes = duration * inlets.flows[passing]
                replaced = np.bincount(rows[passing], volumes * solute[passing, k])
                for term, mass in zip(terms, replaced, strict=False):
                    self._of(term).masses[span, k] -= mass
                names, name_rows = np.unique(held.boundaries, return_inverse=True)
                brought = np.bincount(name_rows, volumes * held.concentrations)
                for name, mass in zip(names.tolist(), brought, strict=True):
                    self._of((Account(held.package.name, name), ENTERED)).masses[span, k] += mass

    def _add_stored_water(self, number: int, spans: Indices, edges: Array) -> None:
        """Add the water of storage and of the water table, in the period with that number."""
        history = self._group.history
        if STORAGE not in history.domain.periods[number].names:
            # The water table of a steady period is there at once.
            spans = spans[:1]
            edges = edges[:2]
        for term, volumes in history.stored(number, edges[0], edges[-1]).by_term():
            cells = np.flatnonzero(volumes)
            flows = volumes[cells] / (edges[-1] - edges[0])
            self._add_ambient([term], np.zeros(len(cells), np.int64), cells, flows, spans, edges)


def _of_packages(period: Period, exchanges: Exchanges) -> Exchanges:
    """Return the entries of a period's inlets or outlets that are not storage."""
    return exchanges.take(np.flatnonzero(~period.is_of_kind(exchanges, STORAGE)))
