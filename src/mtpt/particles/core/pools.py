"""Exchange between the water and the pools of sorbed mass."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from mtpt.particles.arrays import Array
from mtpt.particles.geometry.sites import nearest_pairs

from .context import Change, Context
from .isotherms import Isotherm, Linear
from .solids import Contacts

# From each site's water and its own volume, in particles, that water's concentration, and the
# site's contents: the last two after the exchange, with their total mass unchanged.
Rule = Callable[[Array, Array, Array, Array], tuple[Array, Array]]


def with_contacts(context: Context) -> Context:
    """Pair each site with its nearest particle, and each other particle with its nearest site."""
    points, solids = context.particles.points, context.solids
    if (
        solids.contacts
        and solids.contacts.points is points
        and solids.contacts.sites is solids.points
    ):
        return context
    pairs = nearest_pairs(context.space, context.walls, points, solids.points)
    return context._replace(solids=solids._replace(contacts=Contacts(points, solids.points, pairs)))


def exchange(context: Context, rules: Mapping[int, Rule]) -> Change:
    """Apply a rule to each of those pools, and to the particles in contact with their sites.

    A particle at several sites gives each an equal part of its water, and the parts then mix
    again. So mass passes from one site to another only by way of the water.
    """
    particles, solids = context.particles, with_contacts(context).solids
    assert solids.contacts
    values = particles.values.copy()
    sorbed = solids.sorbed.copy()
    water, sites = solids.contacts.pairs
    shares = 1 / np.bincount(water)[water]
    wetted, volumes = np.bincount(sites, shares, len(sorbed)), solids.volumes / particles.volume
    is_wet = wetted > 0
    wetted[~is_wet] = 1.0
    for column, rule in rules.items():
        species = solids.pools[column].species
        before = np.bincount(sites, shares * values[water, species], len(sorbed)) / wetted
        shared, held = rule(wetted.astype(float, copy=False), volumes, before, sorbed[:, column])
        sorbed[is_wet, column] = held[is_wet]
        gained = shares * (shared[sites] - values[water, species])
        values[:, species] += np.bincount(water, gained, len(values))
    return Change(particles._replace(values=values), solids._replace(sorbed=sorbed))


def equilibrium(
    isotherm: Isotherm, water: Array, solids: Array, c: Array, held: Array
) -> tuple[Array, Array]:
    """The rule of sorption."""
    mass = water * c + solids * held
    c = isotherm.solve(water, solids, mass)
    held = isotherm.sorbed(c)
    # Where C is too small for a float, Freundlich's isotherm still holds mass.
    return c, np.where(c == 0, mass / solids, held)


def release_unused(context: Context) -> Change:
    """Return to the water what no process has held on the solids in this step."""
    unused = [column for column, pool in enumerate(context.solids.pools) if pool.owner is None]
    if not unused:
        return Change()
    change = exchange(context, dict.fromkeys(unused, partial(equilibrium, Linear(0.0))))
    assert change.solids
    pools, sorbed = change.solids.pools, change.solids.sorbed
    kept = [k for k, pool in enumerate(pools) if pool.owner or sorbed[:, k].any()]
    solids = change.solids._replace(pools=tuple(pools[k] for k in kept), sorbed=sorbed[:, kept])
    return change._replace(solids=solids)
