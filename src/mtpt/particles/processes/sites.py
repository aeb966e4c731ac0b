"""What the processes with solids share."""

from collections.abc import Callable, Container

import numpy as np

from mtpt.particles.arrays import Array
from mtpt.particles.core.context import Change, Context
from mtpt.particles.core.particles import Particles
from mtpt.particles.core.solids import SORBED, Pool, Solids
from mtpt.particles.flow.pathlines import check_filled
from mtpt.particles.geometry.nearest import copied, nearest_water
from mtpt.particles.geometry.sites import lay_out


def first_water(context: Context) -> Particles:
    """The particles beside new solids: those at the step's start, unless the water table moved."""
    before = context._replace(particles=context.opening).space
    return context.opening if context.space is before else context.particles


def with_sites(context: Context) -> Solids:
    """The run's solids, whose sites are laid out if it has none."""
    if len(context.solids.points):
        return context.solids
    water = first_water(context)
    check_filled(context.grid, context)
    sites = lay_out(context.grid, water.points, context.particle_size)
    return Solids.at(sites, water.volume / context.water.retardation(sites))


def check_drained(context: Context) -> None:
    """Warn if particles have left and none has entered."""
    particles = context.particles
    if particles.next_number == particles.first_size > 1.02 * len(particles.points) + 2:
        context.warnings.once(
            "drained",
            "Water leaves and none enters, so what the solids hold is stranded."
            " Give Advection an inflow, such as 0.",
        )


def claim(
    context: Context,
    wanted: list[Pool],
    start: Callable[[int, Array], Array],
    take_over: bool,
    idle: Container[int] = (),
) -> tuple[Change, dict[int, int]]:
    """Find the acting process's pools, and return their columns by species.

    Each is the one that it had before, or else one with the same constant factor, or else the one
    with the nearest factor that a resumed run has left without an owner, or else a new one.
    `start` gives a new pool's contents, from its species and the water at each site. Without
    `take_over`, a pool of another factor is left, since a later process may claim it as its own.
    The `idle` species do not sorb, so they need no new pool.
    """
    solids, columns = context.solids, {}
    pools = list(solids.pools)
    for own in (pool._replace(owner=context.owner) for pool in wanted):
        candidates = [
            (pool.owner != own.owner, abs(pool.factor - own.factor), column)
            for column, pool in enumerate(pools)
            if (pool.species, pool.kind == SORBED) == (own.species, own.kind == SORBED)
            and (pool.owner in (None, own.owner) or pool.factor == own.factor > 0)
            # After the first step, no other process will claim what an idle species still holds.
            and (own.species not in idle or pool.owner == own.owner or context.timing.number)
        ]
        is_other, difference, column = min(candidates, default=(False, 0.0, len(pools)))
        if (is_other and difference and not take_over) or (own.species in idle and not candidates):
            continue
        if not (is_other and pools[column].owner):
            pools[column : column + 1] = [own]
        columns[own.species] = column
    claimed = solids._replace(pools=tuple(pools))
    if len(pools) == len(solids.pools):
        return Change(solids=claimed), columns
    water, count = first_water(context), context.particles.values.shape[1]
    nearest = nearest_water(context.space, context.walls, water.points, solids.points)
    values = copied(water.values, nearest)
    new = [start(pool.species, values[:, pool.species]) for pool in pools[len(solids.pools) :]]
    filled = claimed._replace(sorbed=np.column_stack([solids.sorbed, *new]))
    return Change(None, filled, context.booking(filled.mass(count) - solids.mass(count))), columns
