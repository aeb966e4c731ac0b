"""Decay of the first order, and of order zero."""

import math
from dataclasses import KW_ONLY, dataclass

import numpy as np

from mtpt.particles.arrays import Array
from mtpt.particles.core.budget import Budget
from mtpt.particles.core.context import Change, Context
from mtpt.particles.core.process import BuiltIn
from mtpt.particles.core.solids import IMMOBILE, SORBED

from .parameters import Parameter, as_parameter, values_at


@dataclass(frozen=True, eq=False)
class Decay(BuiltIn[None]):
    """First-order decay, C ← C exp(-rate Δt), or with `order=0`, C ← C - rate Δt down to zero.

    `rate` is a number, one per species, one per cell or a function of positions. Of order zero,
    it may be negative, which produces mass. `sorbed` is the rate for sorbed mass, per unit of
    pore volume. By default that is `rate` for the first order, and 0 for order zero.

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
        sorbed = (self.rate if self.order else 0.0) if self.sorbed is None else self.sorbed
        object.__setattr__(self, "rate", as_parameter("rate", self.rate, self._least))
        object.__setattr__(self, "sorbed", as_parameter("sorbed", sorbed, self._least))

    @property
    def _least(self) -> float:
        return 0.0 if self.order else -math.inf

    def _rates(self, name: str, points: Array, context: Context) -> Array:
        return values_at(name, getattr(self, name), points, context, self._least)

    def _carried_rates(self, context: Context) -> Array:
        """For the particles. In a retarded flow, they carry sorbed mass too."""
        points = context.particles.points
        rates, factors = self._rates("rate", points, context), context.water.retardation(points)
        if isinstance(factors, float) and factors == 1:
            return rates
        factors = np.reshape(factors, (-1, 1))
        share = factors - 1 if self.order else factors > 1
        return (rates + share * self._rates("sorbed", points, context)) / factors

    def _decayed(self, values: Array, rates: Array, dt: float) -> Array:
        if self.order:
            return values * np.exp(-dt * rates)
        return values - np.minimum(dt * rates, np.maximum(values, 0.0))

    def _advance(self, context: Context, memory: None) -> Change:
        particles, solids, dt = context.particles, context.solids, context.timing.dt
        rates, pending = self._carried_rates(context), particles.pending
        if self.order and len(rates):  # This mass is at the inlets, and a small part of the whole.
            typical = rates.mean(axis=0)
            pending = {name: self._decayed(mass, typical, dt) for name, mass in pending.items()}
        after = particles._replace(
            values=self._decayed(particles.values, rates, dt), pending=pending
        )
        reacted, kinds = particles.dissolved - after.dissolved, [p.kind for p in solids.pools]
        if IMMOBILE in kinds:
            context.warnings.once(
                "immobile",
                "Decay does not act in the immobile water. Give MobileImmobile a decay of its"
                " own, which may be Decay(0).",
            )
        if SORBED in kinds:
            rates = self._rates("sorbed", solids.points, context)[:, solids.sorbed_species]
            sorbed = self._decayed(solids.sorbed, rates * (np.array(kinds) == SORBED), dt)
            solids = solids._replace(sorbed=sorbed)
            reacted += (context.solids.mass(len(reacted)) - solids.mass(len(reacted)))[
                : len(reacted)
            ]
        return Change(after, solids, Budget.of("decay", reacted=reacted))
