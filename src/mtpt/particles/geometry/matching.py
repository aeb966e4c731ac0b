"""Pairing particles with nearby sites, one to one as far as their numbers allow."""

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.compiled.jit import compiled

from .points import partition, widest_axis
from .sites import Pairs, nearest_pairs
from .space import Space
from .walls import Walls

# A slight shear puts the rows of a lattice in the same order for the particles and the sites.
_SHEAR = np.eye(3) + 1e-4 * np.array([[0, 0.71, 0.53], [0.61, 0, 0.37], [0.029, 0.043, 0]])


@compiled
def _bisect(sites: Array, points: Array, own: Indices, guests: Indices, dither: float) -> Indices:
    """Halve the `own` sites and the `guests` among the points alike, until one site is left."""
    homes = np.empty(len(guests), np.int64)
    waiting = [(0, len(own), 0, len(guests))]
    while waiting:
        a, b, c, d = waiting.pop()
        if b - a == 1 or c == d:
            homes[c:d] = own[a]
            continue
        axis, middle = widest_axis(sites, own, a, b), (a + b) // 2
        divide, dither = c + int((d - c) * (middle - a) / (b - a) + dither), (7 * dither + 0.1) % 1
        partition(sites, axis, own, a, b, middle)
        partition(points, axis, guests, c, d, divide)
        waiting.append((a, middle, c, divide))
        waiting.append((middle, b, divide, d))
    return homes


def pair_up(space: Space, walls: Walls, points: Array, sites: Array, dither: float) -> Pairs:
    """Pairs in which every particle and every site that has water takes part.

    Where a zone has more particles than sites, or fewer, `dither`, from 0 to 1, decides which
    are in two pairs.
    """
    dimension, homes = points.shape[1], np.full(len(points), -1)
    sheared = [(given - sites[0]) @ _SHEAR[:dimension, :dimension] for given in (sites, points)]
    site_zones, zones = (space.zones(given) @ [space.n_cells, 1] for given in (sites, points))
    for zone in np.unique(site_zones):
        own, guests = np.flatnonzero(site_zones == zone), np.flatnonzero(zones == zone)
        found = _bisect(sheared[0], sheared[1], own, guests, dither)
        # Random particles that fill their zone end up no further from their sites than this.
        span = np.linalg.norm(np.ptp(sites[own], axis=0)) or np.inf
        limit = 3 * span * (len(own) ** -0.5 + len(own) ** (-1 / dimension))
        is_near = np.linalg.norm(points[guests] - sites[found], axis=1) < limit
        homes[guests] = np.where(is_near, found, -1)
    matched = np.flatnonzero((homes >= 0) & ~space.obstructed(points, sites[homes]))
    return nearest_pairs(space, walls, points, sites, Pairs(matched, homes[matched]))
