"""One inlet during one step."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.core.context import Context
from mtpt.particles.geometry.scatter import pick

from . import delivery
from .inflow import FEW, PARTS, ByCell, InflowSamples, concentrations_at, parcels
from .period import Period


@dataclass(frozen=True, eq=False)
class Inlet:
    """`given` is its concentration, and `entries` are its own among the period's inlets."""

    period: Period
    entries: Indices
    given: Any
    start: float
    end: float
    context: Context

    @property
    def volume(self) -> float:
        """That of the water which enters."""
        return (self.end - self.start) * float(self.period.inlets.flows[self.entries].sum())

    def inflow(self, points: Array, times: Array) -> tuple[Array, Array, Array]:
        """The concentrations of particles that enter there and then, and those of the parcels.

        The third result is the (species,) mass that is due: the integral of Q C over the step.
        """
        particles, span = self.context.particles, self.end - self.start
        species = particles.values.shape[1]
        if not callable(self.given):
            values = concentrations_at(self.given, points, self.start, species)
            shared = concentrations_at(self.given, np.empty(FEW), self.start, species)
            return values, shared, self.volume * shared[0]
        places = np.concatenate([points, self._parcels.points])
        moments = np.append((times - self.start) / span, self._parcels.moments)
        count = 1 if isinstance(self.given, ByCell) else PARTS
        values = np.empty((len(places), species))
        parts = (moments * count).astype(int).clip(0, count - 1)
        for part in np.flatnonzero(np.bincount(parts)):
            own, time = np.flatnonzero(parts == part), self.start + (part + 0.5) / count * span
            asked = particles.shaped(places.take(own, axis=0))
            values[own] = concentrations_at(self.given, asked, time, species)
        sampled = values[len(points) :]
        return values[: len(points)], sampled, span * self._parcels.flows @ sampled

    def deliver(
        self,
        values: Array,
        points: Array,
        new: Indices,
        sampled: Array,
        nearest_old: Callable[[Array], Indices],
        amount: float,
        background: float,
    ) -> float:
        """`delivery.deliver` for one species, of which the parcels have the `sampled` values.

        The `background` has been taken from the `values` and the `amount` already.
        """
        chosen = np.arange(FEW)
        if callable(self.given):  # The parcels are then many, and those with solute count.
            flows = self._parcels.flows
            weights = flows * np.abs(sampled / np.abs(sampled).max()) if sampled.any() else flows
            chosen = pick(weights, (chosen + self.context.timing.dither) / FEW)[0]
            ends = self._carried(self._parcels, chosen)
        elif self.period.grid.dimension > 1:
            ends = self._carried(self._parcels, chosen)
        else:  # Along a line, the same parcels serve in every step of one length.
            key, kept = f"{self.end - self.start:.10g}", self.period.traced
            if kept.get(own := ("inlet", int(self.entries[0])), ("",))[0] != key:
                kept[own] = key, self._carried(parcels(self.period, self.entries, 0.5, 0), chosen)
            ends = kept[own][1]
        given = ends, sampled[chosen] - background
        return delivery.deliver(values, points, new, given, nearest_old, amount)

    def _carried(self, given: InflowSamples, chosen: Indices) -> Array:
        """Where those parcels are at the end of the step."""
        times = (1 - given.moments[chosen]) * (self.end - self.start)
        return self.period.carried(given.points[chosen], times)

    @cached_property
    def _parcels(self) -> InflowSamples:
        most = 2**10 if isinstance(self.given, ByCell) else 2**18 * callable(self.given)
        return parcels(self.period, self.entries, self.context.timing.dither, most)
