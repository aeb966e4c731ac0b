"""Exchange between the water and the pools of sorbed mass."""

import numpy as np

from mtpt._geometry.sites import Pairs, nearest_pairs

from .context import Change, Context


def contacts(context: Context) -> Pairs:
    """Each site with its nearest particle, and each other particle with its nearest site."""
    return nearest_pairs(
        context.space, context.walls, context.particles.points, context.solids.points
    )


def equilibrate(context: Context, columns: list[int], pairs: Pairs) -> Change:
    """Bring those pools into equilibrium with the particles that `contacts` has found.

    A particle at several sites gives each an equal part of its water, and the parts then mix
    again. So sorbed mass passes from one site to another only by way of the water.
    """
    particles, solids, (water, sites) = context.particles, context.solids, pairs
    values, sorbed, count = particles.values.copy(), solids.sorbed.copy(), len(solids.volumes)
    shares = 1 / np.bincount(water)[water]
    wetted = np.bincount(sites, shares, count)  # in particles, as is the next
    volumes, is_wet = solids.volumes / particles.volume, wetted > 0
    for column in columns:
        species, capacity = solids.pools[column].species, solids.pools[column].factor - 1
        if not capacity and not sorbed[:, column].any():
            continue
        mass = (
            np.bincount(sites, shares * values[water, species], count) + volumes * sorbed[:, column]
        )
        shared = mass / np.where(is_wet, wetted + capacity * volumes, 1.0)
        sorbed[is_wet, column] = capacity * shared[is_wet]
        gained = shares * (shared[sites] - values[water, species])
        values[:, species] += np.bincount(water, gained, len(values))
    return Change(particles._replace(values=values), solids._replace(sorbed=sorbed))


def release_unused(context: Context) -> Change:
    """Return to the water what no process has held on the solids in this step."""
    solids, now = context.solids, context.timing.number
    unused = [column for column, pool in enumerate(solids.pools) if pool.step < now]
    pools = tuple(pool if pool.step == now else pool._replace(factor=1.0) for pool in solids.pools)
    freed = context._replace(solids=solids._replace(pools=pools))
    return equilibrate(freed, unused, contacts(context)) if unused else Change()
