"""Linear sorption."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mtpt._core.budget import Budget
from mtpt._core.context import Change, Context
from mtpt._core.process import BuiltIn
from mtpt._geometry.sites import Sites
from mtpt._types import Array

from .sites import lay_out, sites_of
from .species import as_per_species, for_species


@dataclass(frozen=True, eq=False)
class Retardation(BuiltIn[Sites]):
    """Linear sorption in equilibrium, by a retardation factor R, or one per species.

    The solids hold R - 1 times what the water beside them does, and stay in place. So a species
    moves at v / R and disperses with D / R, on the same particles as the others. Exchanging once
    a step adds a dispersivity of half of v Δt, or of the particles' spacing if that is longer.
    """

    factor: ArrayLike

    def __post_init__(self) -> None:
        object.__setattr__(self, "factor", as_per_species("factor", self.factor, 1))

    def _prepare(self, context: Context) -> Change:
        capacity = for_species("factor", self.factor, context) - 1
        (sites, solids), particles = lay_out(context), context.particles
        if solids.sorbed.size:
            return Change(solids=solids, memory=sites)
        from scipy.spatial import KDTree  # Slow to import, and only needed here.

        # The solids start in equilibrium with the nearest water.
        sorbed = capacity * particles.values[KDTree(particles.points).query(solids.points)[1]]
        budget = Budget(entered=solids.volumes @ sorbed)
        return Change(None, solids._replace(sorbed=sorbed), budget, memory=sites)

    def _advance(self, context: Context, memory: Sites) -> Change:
        particles, solids = context.particles, context.solids
        capacity, count = for_species("factor", self.factor, context) - 1, len(solids.volumes)
        values, sorbed, sites = (
            particles.values.copy(),
            solids.sorbed.copy(),
            sites_of(memory, context),
        )
        water = particles.volume * np.bincount(sites, minlength=count)
        for k in np.flatnonzero(capacity):
            mass = particles.volume * np.bincount(sites, values[:, k], count)
            shared = (mass + solids.volumes * sorbed[:, k]) / (water + capacity[k] * solids.volumes)
            values[:, k], sorbed[:, k] = shared[sites], capacity[k] * shared
        _check_step(capacity, memory.spacing, context)
        return Change(particles._replace(values=values), solids._replace(sorbed=sorbed))


def _check_step(capacity: Array, spacing: float, context: Context) -> None:
    """Sorbed mass waits for the next water to come by, which spreads it as dispersion would."""
    timing, walls = context.timing, context.walls
    move = (context.tally.advected / (timing.number + 1)) ** 0.5
    dispersed = np.max(context.tally.dispersed) / (timing.number + 1)
    added = (capacity / (1 + capacity)).max() * move * max(move, spacing)
    shows = added * timing.steps > (0.01 * np.max(walls.upper - walls.lower)) ** 2
    if timing.number and shows and added > 0.15 * dispersed:
        context.warnings.once(
            "sorption",
            f"Retardation adds a dispersion of about {added / (2 * timing.dt):.2g}, too much"
            f" beside the {dispersed / (2 * timing.dt):.2g} of the other processes. It falls"
            f" with the longer of v dt = {move:.2g} and the particles' spacing, {spacing:.2g}:"
            " shorten dt, or add particles.",
        )
