"""Taking back the dispersion that sorption adds to advection.

Solute moves with the water for a whole step, and only then sorbs. For the mass at the sites, that
is the upwind scheme, which spreads a front. Lax and Wendroff's correction removes this spreading:
where a particle has moved from one site to another, it should have carried its concentration plus
a share of the difference between the two. Zalesak's limiter keeps that correction from making new
peaks or troughs. Both need only the pairs of sites, so they work in any flow and any layout.
"""

from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.core.isotherms import Isotherm
from mtpt.particles.core.particles import Particles
from mtpt.particles.core.pools import equilibrium
from mtpt.particles.geometry.sites import Pairs

# Solute that has just entered would pile up at the inlet if it sorbed before it dispersed, and
# spread too far in the other order. The two errors balance if this share of it sorbs at once.
_SHARE_OF_NEW_WATER = 0.35


class Moves(NamedTuple):
    """The moves have an entry for each particle that has gone from one site to another."""

    origins: Indices
    destinations: Indices
    entries: Indices  # the sites of the particles that have just entered


def moves_between(before: Particles, old: Pairs, after: Particles, new: Pairs) -> Moves:
    """Return the moves of the particles that are at another site than they were."""
    origins = np.full(len(before.numbers), -1)
    origins[old.water] = old.sites
    destinations = np.full(len(after.numbers), -1)
    destinations[new.water] = new.sites
    rows = np.searchsorted(before.numbers, after.numbers).clip(max=len(origins) - 1)
    is_new = before.numbers[rows] != after.numbers
    origins = np.where(is_new, -1, origins[rows])
    has_moved = (origins != destinations) & (origins >= 0) & (destinations >= 0)
    return Moves(origins[has_moved], destinations[has_moved], new.sites[is_new[new.water]])


def corrected_equilibrium(
    isotherm: Isotherm,
    moves: Moves,
    earlier: Array,
    water: Array,
    solids: Array,
    arrived: Array,
    contents: Array,
) -> tuple[Array, Array]:
    """Correct the mass at the sites, and bring it to equilibrium.

    With its first three arguments, this is a `Rule`. `earlier` has the concentration of each
    site's water before the advection, or NaN if it had none. `arrived` has that of its water now.
    `water` and `solids` are the volumes at each site, and `contents` is what its solids hold.
    """
    is_known = ~np.isnan(earlier[moves.destinations])
    origins = moves.origins[is_known]
    destinations = moves.destinations[is_known]
    at_origins = earlier[origins]
    at_destinations = earlier[destinations]

    # The correction is half of the difference, times the share of that difference which sorbs.
    origin_isotherm = type(isotherm)(*(_at_sites(values, origins) for values in isotherm))
    dissolved_rise = at_destinations - at_origins
    sorbed_rise = origin_isotherm.sorbed(at_destinations) - origin_isotherm.sorbed(at_origins)
    sorbed_rise *= solids[origins]
    rise = dissolved_rise + sorbed_rise
    sorbed_shares = np.divide(sorbed_rise, rise, out=np.zeros(len(rise)), where=rise != 0)
    fluxes = 0.5 * dissolved_rise * sorbed_shares

    lowest = np.fmin(earlier, arrived)
    highest = np.fmax(earlier, arrived)
    for sites, neighbouring in ((origins, at_destinations), (destinations, at_origins)):
        np.minimum.at(lowest, sites, neighbouring)
        np.maximum.at(highest, sites, neighbouring)
    shares = np.ones(len(water))
    shares[moves.entries] = _SHARE_OF_NEW_WATER
    exchanging = water * shares
    mass = exchanging * arrived + solids * contents
    room_to_gain = exchanging * highest + solids * isotherm.sorbed(highest) - mass
    room_to_lose = mass - exchanging * lowest - solids * isotherm.sorbed(lowest)

    givers = np.where(fluxes > 0, origins, destinations)
    takers = np.where(fluxes > 0, destinations, origins)
    amounts = np.abs(fluxes)
    amounts *= np.minimum(
        _share_that_fits(takers, amounts, room_to_gain),
        _share_that_fits(givers, amounts, room_to_lose),
    )
    gains = np.bincount(takers, amounts, len(mass)) - np.bincount(givers, amounts, len(mass))
    dissolved, sorbed = equilibrium(
        isotherm, exchanging, solids, arrived, contents + gains / solids
    )
    return shares * dissolved + (1 - shares) * arrived, sorbed


def _at_sites(parameter: Array | float, sites: Indices) -> Array:
    """Return a parameter's values at some sites. It has one for each site, or one for all."""
    values = np.asarray(parameter)
    return values[sites] if values.size > 1 else values


def _share_that_fits(sites: Indices, amounts: Array, room: Array) -> Array:
    """Return the share of each amount for which its site has room, beside the site's others."""
    wanted = np.bincount(sites, amounts, len(room))[sites]
    available = np.maximum(room[sites], 0.0)
    return np.divide(available, wanted, out=np.ones(len(sites)), where=available < wanted)
