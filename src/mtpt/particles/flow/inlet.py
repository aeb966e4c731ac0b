"""One inlet during one step: what its water carries, and how that solute reaches the particles.

Particles enter whole, so those of one step carry more or less than the Q C Δt that is due. If
they carry too little, the older particles at the inlet move towards its concentration. If they
carry too much, they move towards the concentration of the older ones. No particle passes either
value, so uniform water stays uniform. What cannot be given within these bounds waits at the inlet,
with the water that has not made up a whole particle yet.

Only the excess over the run's least concentration is given in this way. A background, such as a
temperature of 285 K, stays with the waiting water, where it cannot outweigh a plume.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.checks import read_only
from mtpt.particles.core.context import Context
from mtpt.particles.core.switches import scan
from mtpt.particles.geometry.points import pick

from .inflow import (
    FEW_SAMPLES,
    PARTS_OF_A_STEP,
    ByEntry,
    InflowSamples,
    concentrations_at,
    few_samples,
    many_samples,
)
from .period import Period
from .sample_cache import SampleCache

# An inlet's new particles that may be adjusted, the earliest first. Later ones lie further inside.
_MOST_ADJUSTED = 1024
# About this many samples in a step integrate a concentration that varies from entry to entry, or
# one that is any function of the place and the time.
_SAMPLES_BY_ENTRY = 2**10
_SAMPLES_OF_A_FUNCTION = 2**18
_SLIGHT_DIFFERENCE = 0.1  # of the range of the concentrations that an inlet brings
_CLOSENESS_POWER = 4  # So steep a weight leaves nearly all of a change to the closest particles.
_ROUND_OFF = 1e-15
_TINY = 1e-300  # This keeps a division by zero from giving NaN.


class Intake(NamedTuple):
    """An intake is the solute that enters by one inlet in one step."""

    of_particles: Array  # (M, species): the concentrations of the particles that enter
    mass: Array  # (species,): the integral of Q C over the step
    # The (samples, species) concentrations of many samples of the water, or one row if all of the
    # water is alike. They are seldom needed, so this is a function that returns them.
    of_samples: Callable[[], Array]


@dataclass(frozen=True, eq=False)
class Inlet:
    """An inlet is all that lets water in under one name, between two times of one period."""

    period: Period
    entries: Indices  # of `period.inlets`
    concentration: Any  # an array, a `ByEntry`, or a function of the positions and the time
    start: float
    end: float
    context: Context
    cache: SampleCache

    @property
    def volume(self) -> float:
        """The volume of the water that enters."""
        return (self.end - self.start) * float(self.period.inlets.flows[self.entries].sum())

    def intake(self, points: Array, times: Array, entries: Indices) -> Intake:
        """Return the solute that enters, if particles do so at these points, times and entries."""
        if callable(self.concentration):
            return self._intake_by_function(points, times)
        if not isinstance(self.concentration, ByEntry):
            species_count = self.context.particles.values.shape[1]
            uniform = concentrations_at(self.concentration, np.empty(1), self.start, species_count)
            return self._uniform_intake(uniform, len(points))

        by_entry = self.concentration.at(self.period, self.entries, (self.start + self.end) / 2)
        if (by_entry == by_entry[0]).all():
            return self._uniform_intake(by_entry[:1], len(points))
        return Intake(
            of_particles=by_entry[np.searchsorted(self.entries, entries)],
            mass=(self.end - self.start) * self.period.inlets.flows[self.entries] @ by_entry,
            of_samples=lambda: by_entry[np.searchsorted(self.entries, self._samples.entries)],
        )

    def _uniform_intake(self, row: Array, particle_count: int) -> Intake:
        """Return the intake of water that all has the same (1, species) concentrations."""
        return Intake(row.repeat(particle_count, axis=0), self.volume * row[0], lambda: row)

    def _intake_by_function(self, points: Array, times: Array) -> Intake:
        """Ask the function once in each part of the step, for the particles and many samples."""
        particles = self.context.particles
        species_count = particles.values.shape[1]
        duration = self.end - self.start
        places = np.concatenate([points, self._samples.points])
        moments = np.append((times - self.start) / duration, self._samples.moments)
        parts = (moments * PARTS_OF_A_STEP).astype(int).clip(0, PARTS_OF_A_STEP - 1)
        jumps = self._jumps()
        values = np.zeros((len(places), species_count))
        for part in np.flatnonzero(np.bincount(parts)):
            rows = np.flatnonzero(parts == part)
            positions = particles.shaped(places.take(rows, axis=0))
            first = part / PARTS_OF_A_STEP
            last = (part + 1) / PARTS_OF_A_STEP
            edges = [first, *(jump for jump in jumps if first < jump < last), last]
            # Water that enters around a jump gets the mean over its part of the step.
            for early, late in pairwise(edges):
                time = self.start + (early + late) / 2 * duration
                sampled = concentrations_at(self.concentration, positions, time, species_count)
                values[rows] += sampled * ((late - early) * PARTS_OF_A_STEP)
        of_samples = values[len(points) :]
        mass = duration * self._samples.flows @ of_samples
        return Intake(values[: len(points)], mass, lambda: of_samples)

    def _jumps(self) -> list[float]:
        """Return the shares of the step at which a function of the time jumps."""
        points = self._samples.points
        positions = read_only(
            self.context.particles.shaped(points[:: len(points) // FEW_SAMPLES + 1])
        )
        first, last = self.context.timing.span
        function = partial(self.concentration, positions)
        jumps = scan(function, max(self.start, first), min(self.end, last), 2 * PARTS_OF_A_STEP)
        return [(jump - self.start) / (self.end - self.start) for jump in jumps or ()]

    def few_samples_at_the_end(self, concentrations: Array) -> tuple[Array, Array]:
        """Return where a few samples of the water are at the end of the step, and what they carry.

        `concentrations` is one species' column of `Intake.of_samples`.
        """
        rows = np.arange(FEW_SAMPLES)
        dither = self.context.timing.dither
        if len(concentrations) > 1:
            # Of the many samples, those with solute count.
            weights = self._samples.flows
            if concentrations.any():
                weights = weights * np.abs(concentrations / np.abs(concentrations).max())
            rows = pick(weights, (rows + dither) / FEW_SAMPLES)[0]
            return self._carried(self._samples, rows), concentrations[rows]
        if self.period.grid.dimension == 1:
            # Along a line, the same samples serve in every step of one length.
            places = self.cache.get(
                name=("inlet", int(self.entries[0])),
                period=self.period,
                sizes=(self.end - self.start,),
                compute=lambda: self._carried(few_samples(self.period, self.entries, 0.5), rows),
            )
        else:
            places = self._carried(few_samples(self.period, self.entries, dither), rows)
        return places, concentrations.repeat(FEW_SAMPLES)

    def _carried(self, samples: InflowSamples, rows: Indices) -> Array:
        """Return where some of the samples are at the end of the step."""
        times = (1 - samples.moments[rows]) * (self.end - self.start)
        return self.period.carried(samples.points[rows], times)

    @cached_property
    def _samples(self) -> InflowSamples:
        """Many samples, for a concentration that is not the same for all of the water."""
        count = _SAMPLES_OF_A_FUNCTION if callable(self.concentration) else _SAMPLES_BY_ENTRY
        return many_samples(self.period, self.entries, self.context.timing.dither, count)


def deliver(
    values: Array,
    points: Array,
    new: Indices,
    sample_places: Array,
    sample_values: Array,
    nearest_old: Callable[[Array], Indices],
    amount: float,
) -> float:
    """Add up to `amount` to the sum of one species' (N,) values, in place, and return the rest.

    `new` lists the inlet's new particles. The samples of its water are those of
    `Inlet.few_samples_at_the_end`. `nearest_old` finds the older particle next to each place.
    """
    new = new[:_MOST_ADJUSTED]
    nearest = nearest_old(np.concatenate([points[new], sample_places]))
    beside_new, beside_samples = np.split(nearest, [len(new)])

    # A new particle moves towards the older one beside it. The closest change the most.
    new = new[beside_new >= 0]
    beside_new = beside_new[beside_new >= 0]
    distances = np.linalg.norm(points[new] - points[beside_new], axis=1) + _TINY
    closeness = (distances.min(initial=np.inf) / distances) ** _CLOSENESS_POWER

    # An older particle moves towards the mean of the samples that have reached it.
    has_reached = beside_samples >= 0
    old, old_of_sample, sample_counts = np.unique(
        beside_samples[has_reached], return_inverse=True, return_counts=True
    )
    sample_means = np.bincount(old_of_sample, sample_values[has_reached]) / sample_counts

    rows = np.append(new, old)
    targets = np.append(values[beside_new], sample_means)
    weights = np.append(closeness, sample_counts)
    # Where the inflow varies along the inlet, neighbours differ a little for that reason alone.
    differs = np.abs(targets - values[rows]) > _SLIGHT_DIFFERENCE * np.ptp(sample_values)
    return _share_out(values, rows[differs], targets[differs], weights[differs], amount)


def dissolve(values: Array, amount: float) -> float:
    """Share what waits at a stopped inlet among all particles with solute, and return the rest."""
    lowest = values.min()
    rows = np.flatnonzero(values > lowest)
    targets = np.full(len(rows), values.max() if amount > 0 else lowest)
    return _share_out(values, rows, targets, values[rows] - lowest, amount)


def _share_out(
    values: Array, rows: Indices, targets: Array, weights: Array, amount: float
) -> float:
    """Move some values towards their targets until they have gained `amount`, and return the rest.

    The amount is shared by weight, and whatever does not fit is shared by the room that is left.
    """
    sign = np.sign(amount)
    remaining = abs(amount)
    room = np.maximum(sign * (targets - values[rows]), 0.0)
    contrasts = room / (np.maximum(np.abs(targets), np.abs(values[rows])) + _TINY)
    for is_weighted in (True, False):
        claims = weights * contrasts if is_weighted else room
        if not claims.sum() or remaining < _ROUND_OFF * abs(amount):
            continue
        taken = np.minimum(room, remaining * (claims / claims.sum()))
        values[rows] += sign * taken
        room = room - taken
        remaining -= taken.sum()
    return float(sign * remaining) if remaining > _ROUND_OFF * abs(amount) else 0.0
