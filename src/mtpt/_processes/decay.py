"""First-order decay."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mtpt._core.budget import Budget
from mtpt._core.context import Change, Context
from mtpt._core.process import BuiltIn

from .species import as_per_species, for_species


@dataclass(frozen=True, eq=False)
class Decay(BuiltIn[None]):
    """First-order decay, C ← C exp(-rate Δt), of dissolved and sorbed mass alike.

    `rate` is in 1 / time: a number, or one per species.

    >>> mtpt.simulate([0.0], [8.0], mtpt.Decay(np.log(2)), dt=1, duration=3).concentrations
    array([1.])
    """

    rate: ArrayLike
    _needs_particles = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "rate", as_per_species("rate", self.rate, 0))

    def _advance(self, context: Context, memory: None) -> Change:
        particles, solids = context.particles, context.solids
        kept = np.exp(-context.timing.dt * for_species("rate", self.rate, context))
        held = particles.dissolved + solids.mass(len(kept))[: len(kept)]
        pending = {inlet: mass * kept for inlet, mass in particles.pending.items()}
        return Change(
            particles._replace(values=particles.values * kept, pending=pending),
            solids._replace(sorbed=solids.sorbed * kept[solids.sorbed_species]),
            Budget(reacted=(1 - kept) * held),
        )
