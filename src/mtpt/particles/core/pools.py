"""The pools of sorbed mass: their exchange with the water, and their owners in a resumed run."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from mtpt.particles.arrays import Array
from mtpt.particles.geometry.sites import Pairs, nearest_pairs

from .context import Change, Context
from .isotherms import Isotherm, Linear
from .solids import Contacts, Pool, Solids

# A rule of exchange gets four arrays with an entry for each site: the volume of the water at the
# site and the site's own pore volume, both in units of a particle's volume, the water's
# concentration, and the pool's contents. It returns the last two after the exchange.
Rule = Callable[[Array, Array, Array, Array], tuple[Array, Array]]


def contacts_of(context: Context) -> Contacts:
    """Pair each site with its nearest particle, and each other particle with its nearest site."""
    points = context.particles.points
    sites = context.solids.points
    known = context.solids.contacts
    if known and known.points is points and known.sites is sites:
        return known
    return Contacts(points, sites, nearest_pairs(context.space, context.walls, points, sites))


def means_at_sites(values: Array, pairs: Pairs, site_count: int) -> Array:
    """Return the mean of the particles' (N,) values at each site, or NaN where there is none."""
    shares = 1 / np.bincount(pairs.water)[pairs.water]
    water = np.bincount(pairs.sites, shares, site_count)
    sums = np.bincount(pairs.sites, shares * values[pairs.water], site_count)
    return np.divide(sums, water, out=np.full(site_count, np.nan), where=water > 0)


def exchange(context: Context, rules: Mapping[int, Rule]) -> Change:
    """Apply a rule to each of some pools, and to the particles in contact with their sites.

    `rules` has a rule for each of those pools' columns. A particle at several sites gives each an
    equal part of its water, and the parts then mix again. So mass passes from one site to another
    only by way of the water.
    """
    particles = context.particles
    solids = context.solids
    contacts = contacts_of(context)
    paired_particles, paired_sites = contacts.pairs
    site_count = len(solids.points)

    shares = 1 / np.bincount(paired_particles)[paired_particles]
    water = np.bincount(paired_sites, shares, site_count).astype(float, copy=False)
    is_wet = water > 0
    water[~is_wet] = 1.0  # The result for such a site is not used.
    site_volumes = solids.volumes / particles.volume

    values = particles.values.copy()
    sorbed = solids.sorbed.copy()
    for column, rule in rules.items():
        species = solids.pools[column].species
        paired_values = values[paired_particles, species]
        before = np.bincount(paired_sites, shares * paired_values, site_count) / water
        after, contents = rule(water, site_volumes, before, sorbed[:, column])
        sorbed[is_wet, column] = contents[is_wet]
        gains = shares * (after[paired_sites] - paired_values)
        values[:, species] += np.bincount(paired_particles, gains, len(values))
    return Change(
        particles=particles._replace(values=values),
        solids=solids._replace(sorbed=sorbed, contacts=contacts),
    )


def equilibrium(
    isotherm: Isotherm, water: Array, solids: Array, concentrations: Array, contents: Array
) -> tuple[Array, Array]:
    """Bring the water and the solids to equilibrium. With an isotherm, this is a `Rule`."""
    mass = water * concentrations + solids * contents
    concentrations = isotherm.solve(water, solids, mass)
    # Where C is too small for a float, Freundlich's isotherm still holds mass.
    contents = np.where(concentrations == 0, mass / solids, isotherm.sorbed(concentrations))
    return concentrations, contents


def with_owners(solids: Solids, wanted: Sequence[Pool]) -> Solids:
    """Give the pools of a resumed run to the processes that now want pools.

    A pool goes to a process with equal settings. Otherwise it goes to the only one of its class,
    or of its kind, so that a user may change a parameter or an isotherm. A pool without stored
    settings goes to the next process of its kind. The other pools are left without an owner.
    """
    pools = [pool._replace(owner=None) for pool in solids.pools]
    unserved = list(wanted)

    def hand_over(column: int, claim: Pool) -> None:
        pools[column] = claim
        unserved.remove(claim)

    def unowned() -> list[int]:
        return [column for column, pool in enumerate(pools) if pool.owner is None]

    for key in (_by_settings, _by_kind):
        for column in unowned():
            claims = [claim for claim in unserved if key(claim) == key(pools[column])]
            if claims and (key is _by_settings or pools[column].settings is None):
                hand_over(column, claims[0])
    for key in (_by_class, _by_kind):
        for column in unowned():
            claims = [claim for claim in unserved if key(claim) == key(pools[column])]
            rivals = [rival for rival in unowned() if key(pools[rival]) == key(pools[column])]
            if len(claims) == len(rivals) == 1:
                hand_over(column, claims[0])
    for claim in unserved:
        if any(_by_kind(pools[column]) == _by_kind(claim) for column in unowned()):
            raise ValueError(
                f"resume cannot tell which of the run's {claim.kind} mass belongs to process"
                f" {claim.owner} of the list, a {claim.process}, because several such processes"
                " have changed. Change, add or drop them one at a time, in a resume each."
            )
    return solids._replace(pools=tuple(pools))


def _by_settings(pool: Pool) -> tuple[object, ...]:
    return pool.species, pool.kind, pool.process, pool.settings


def _by_class(pool: Pool) -> tuple[object, ...]:
    return pool.species, pool.kind, pool.process


def _by_kind(pool: Pool) -> tuple[object, ...]:
    return pool.species, pool.kind


def release_unowned(context: Context) -> Change:
    """Dissolve the pools whose processes a resumed run has dropped."""
    pools = context.solids.pools
    unowned = [column for column, pool in enumerate(pools) if pool.owner is None]
    if not unowned:
        return Change()
    dissolve = partial(equilibrium, Linear(0.0))
    change = exchange(context, dict.fromkeys(unowned, dissolve))
    assert change.solids
    sorbed = change.solids.sorbed
    # Mass stays on a site that has no water.
    kept = [
        column for column in range(len(pools)) if column not in unowned or sorbed[:, column].any()
    ]
    solids = change.solids._replace(
        pools=tuple(pools[column] for column in kept), sorbed=sorbed[:, kept]
    )
    return change._replace(solids=solids)
