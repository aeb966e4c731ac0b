"""Linear sorption."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mtpt._core.context import Change, Context
from mtpt._core.pools import contacts, equilibrate
from mtpt._core.process import BuiltIn
from mtpt._core.solids import Pool, Solids
from mtpt._geometry.nearest import nearest_water
from mtpt._geometry.sites import Pairs
from mtpt._types import Array

from .sites import check_drained, first_water, with_sites
from .species import as_per_species, for_species


class _Contacts(NamedTuple):
    """The pairs, which hold for as long as neither the particles nor the sites move."""

    points: Array
    sites: Array
    pairs: Pairs


@dataclass(frozen=True, eq=False)
class Retardation(BuiltIn[_Contacts | None]):
    """Linear sorption in equilibrium, by a retardation factor R, or one per species.

    The solids hold R - 1 times what the water beside them does, and stay in place. So a species
    moves at v / R and disperses with D / R, on the same particles as the others. Exchanging once
    a step adds a dispersivity of half of v Δt, or of the particles' spacing if that is longer.

    The solids start in equilibrium with the water. Processes with different factors for one
    species have solids of their own, so that R - 1 adds up. If R changes, the sorbed mass stays
    and comes to the new equilibrium. If `resume` drops the process, that mass dissolves.

    >>> x, box = (np.arange(10) + 0.5) / 10, mtpt.Box(0, 1)
    >>> run = mtpt.simulate(x, np.ones(10), mtpt.Retardation(3), dt=1, duration=1, domain=box)
    >>> run.budget().stored.tolist()
    [30.0, 30.0]
    """

    factor: ArrayLike
    _needs_solids = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "factor", as_per_species("factor", self.factor, 1))

    def _prepare(self, context: Context) -> Change:
        # Pools are not taken over yet, since a later process may still claim them as its own.
        return self._claim(context._replace(solids=with_sites(context)), take_over=False)[0]

    def _advance(self, context: Context, memory: _Contacts | None) -> Change:
        claimed, columns = self._claim(context, take_over=True)
        context = context._replace(solids=claimed.solids or context.solids)
        points, sites = context.particles.points, context.solids.points
        has_moved = points is not (memory or context.opening).points
        if has_moved or not memory or memory.sites is not sites:
            memory = _Contacts(points, sites, contacts(context))
        check_drained(context)
        if has_moved and context.timing.number:
            _check_step(for_species("factor", self.factor, context), memory.pairs, context)
        change = equilibrate(context, columns, memory.pairs)
        return change._replace(budget=claimed.budget, memory=memory)

    def _claim(self, context: Context, take_over: bool) -> tuple[Change, list[int]]:
        """Mark a pool for each species as used in this step, and return their columns.

        It is the pool with the same factor, or else the unused one with the nearest factor, or
        else a new one.
        """
        solids, now, columns = context.solids, context.timing.number, []
        pools = list(solids.pools)
        for species, factor in enumerate(for_species("factor", self.factor, context).tolist()):
            candidates = [
                (abs(pool.factor - factor), column)
                for column, pool in enumerate(pools)
                if pool.species == species and (pool.factor == factor or pool.step < now)
            ]
            difference, column = min(candidates, default=(0.0, len(pools)))
            if take_over or not difference:
                pools[column : column + 1] = [Pool(species, factor, now)]
                columns.append(column)
        if len(pools) == len(solids.pools):
            return Change(solids=solids._replace(pools=tuple(pools))), columns
        filled = _with_new_pools(solids, pools, context)
        count = context.particles.values.shape[1]
        budget = context.booking(filled.mass(count) - solids.mass(count))
        return Change(solids=filled, budget=budget), columns


def _with_new_pools(solids: Solids, pools: list[Pool], context: Context) -> Solids:
    """Those after the present ones start in equilibrium with the nearest water."""
    water = first_water(context)
    nearest = nearest_water(context.space, context.walls, water.points, solids.points)
    values = np.vstack([water.values, np.zeros(water.values.shape[1])])[nearest]
    new = [(pool.factor - 1) * values[:, pool.species] for pool in pools[len(solids.pools) :]]
    return solids._replace(sorbed=np.column_stack([solids.sorbed, *new]), pools=tuple(pools))


def _check_step(factors: Array, pairs: Pairs, context: Context) -> None:
    """Warn if the exchange spreads a species as dispersion would.

    Sorbed mass waits for the next water to come by. It also moves by the distance between a site
    and its particle, each time that another particle is the nearest.
    """
    timing, walls, sites = context.timing, context.walls, context.solids.points
    if "sorption" in context.warnings.given or (timing.number & 7) != 1:
        return
    dimension = sites.shape[1]
    spacing = (context.domain._grid(context.flow_time, dimension).extent / len(sites)) ** (
        1 / dimension
    )
    offsets = sites[pairs.sites] - context.particles.points[pairs.water]
    hop = 2 * np.mean(offsets**2, axis=0).max() if len(offsets) else 0.0
    move = (context.tally.advected / (timing.number + 1)) ** 0.5
    dispersed = context.tally.dispersed / (timing.number + 1) + 0 * factors
    added = (1 - 1 / factors) * max(move * max(move, spacing), hop)
    shows = added * timing.steps > (0.01 * np.max(walls.upper - walls.lower)) ** 2
    for k in np.flatnonzero(shows & (added > 0.15 * dispersed))[:1]:
        context.warnings.once(
            "sorption",
            f"Retardation adds a dispersion of about {added[k] / (2 * timing.dt):.2g}, too much"
            f" beside the {dispersed[k] / (2 * timing.dt):.2g} of the other processes. It falls"
            f" with the longer of v dt = {move:.2g} and the particles' spacing, {spacing:.2g}:"
            f" {'shorten dt' if move > spacing else 'add particles'}.",
        )
