"""Decay of the first order, and of order zero."""

import math
from dataclasses import KW_ONLY, dataclass

import numpy as np

from mtpt.particles.arrays import Array
from mtpt.particles.core.budget import Budget
from mtpt.particles.core.context import Change, Context
from mtpt.particles.core.process import BuiltIn
from mtpt.particles.core.solids import SORBED

from .parameters import Parameter, as_parameter, values_at


@dataclass(frozen=True, eq=False)
class Decay(BuiltIn[None]):
    """Let solute decay as C ← C exp(-rate Δt), or with `order=0` as C ← C - rate Δt, down to zero.

    `rate` is a number, one per species, one per cell or a function of positions. Of order zero,
    it may be negative, which produces mass. `sorbed` is the rate for sorbed mass, per unit of
    pore volume. By default that is `rate` for the first order, and 0 for order zero. Immobile water
    decays at the same rates, unless its `MobileImmobile` has a `decay` of its own.

    >>> mtpt.simulate([0.0], [8.0], mtpt.Decay(np.log(2)), dt=1, duration=3).concentrations
    array([1.])
    """

    rate: Parameter
    _: KW_ONLY
    sorbed: Parameter | None = None
    order: int = 1
    _needs_particles = False

    def __post_init__(self) -> None:
        if self.order not in (0, 1):
            raise ValueError(f"order must be 0 or 1; got {self.order!r}.")
        sorbed = self.sorbed
        if sorbed is None:
            sorbed = self.rate if self.order == 1 else 0.0
        object.__setattr__(self, "rate", as_parameter("rate", self.rate, self._least_rate))
        object.__setattr__(self, "sorbed", as_parameter("sorbed", sorbed, self._least_rate))

    @property
    def _least_rate(self) -> float:
        return 0.0 if self.order == 1 else -math.inf

    def _dissolved_rates(self, points: Array, context: Context) -> Array:
        """Return the (M, species) rates in the water, or one row for all points."""
        return values_at("rate", self.rate, points, context, self._least_rate)

    def _sorbed_rates(self, points: Array, context: Context) -> Array:
        """Return the (M, species) rates on the solids, or one row for all points."""
        return values_at("sorbed", self.sorbed, points, context, self._least_rate)

    def _particle_rates(self, context: Context) -> Array:
        """Return the rates for the particles, which in a retarded flow carry sorbed mass too."""
        points = context.particles.points
        rates = self._dissolved_rates(points, context)
        retardation = context.water.retardation(points)
        if isinstance(retardation, float) and retardation == 1:
            return rates
        retardation = np.reshape(retardation, (-1, 1))
        sorbed_rates = self._sorbed_rates(points, context)
        if self.order == 1:
            return (rates + (retardation - 1) * sorbed_rates) / retardation
        return (rates + np.where(retardation > 1, sorbed_rates, 0.0)) / retardation

    def _advance(self, context: Context, memory: None) -> Change:
        particles = context.particles
        dt = context.timing.dt
        rates = self._particle_rates(context)
        after = particles._replace(values=decayed(particles.values, rates, self.order, dt))
        if self.order == 1 and len(rates):
            # The waiting mass is a small part of the whole, so the mean rate will do.
            remaining_shares = np.exp(-dt * rates.mean(axis=0))
            after = after._replace(waiting=particles.waiting.decayed(remaining_shares))
        reacted = particles.dissolved - after.dissolved

        # Immobile water decays in the turn of its own process, which knows what it holds.
        solids = context.solids
        is_sorbed = np.array([pool.kind == SORBED for pool in solids.pools])
        if is_sorbed.any():
            rates = self._sorbed_rates(solids.points, context)[:, solids.sorbed_species] * is_sorbed
            solids = solids._replace(sorbed=decayed(solids.sorbed, rates, self.order, dt))
            species_count = len(reacted)
            lost = context.solids.mass(species_count) - solids.mass(species_count)
            reacted += lost[:species_count]
        return Change(after, solids, Budget.of("decay", reacted=reacted))


def decayed(amounts: Array, rates: Array, order: int, dt: float) -> Array:
    """Return what is left of some amounts after one step of decay."""
    if order == 1:
        return amounts * np.exp(-dt * rates)
    return amounts - np.minimum(dt * rates, np.maximum(amounts, 0.0))
