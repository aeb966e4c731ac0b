"""Pairing particles with nearby sites, one to one as far as their numbers allow."""

import numpy as np

from mtpt._compiled.jit import compiled, loop
from mtpt._types import Array, Indices

from .grid import Space
from .sites import Pairs, nearest_pairs
from .walls import Walls

# A slight shear puts the rows of a lattice in the same order for the particles and the sites.
_SHEAR = np.eye(3) + 1e-4 * np.array([[0, 0.71, 0.53], [0.61, 0, 0.37], [0.029, 0.043, 0]])


@loop
def _partition(points: Array, axis: int, order: Indices, low: int, high: int, middle: int) -> None:
    """Reorder `order[low:high]`, so that the points before `middle` are the lowest on the axis."""
    high -= 1
    while low < middle <= high:
        pivot, i, j = points[order[(low + high) // 2], axis], low, high
        while i <= j:
            while points[order[i], axis] < pivot:
                i += 1
            while points[order[j], axis] > pivot:
                j -= 1
            if i <= j:
                order[i], order[j] = order[j], order[i]
                i, j = i + 1, j - 1
        low, high = (low, j) if middle <= j else (i, high)


@loop
def _widest_axis(points: Array, order: Indices, start: int, stop: int) -> int:
    best, widest = 0, 0.0
    for axis in range(points.shape[1]):
        low = high = points[order[start], axis]
        for k in range(start, stop, (stop - start) // 32 + 1):
            low, high = min(low, points[order[k], axis]), max(high, points[order[k], axis])
        if high - low > widest:
            best, widest = axis, high - low
    return best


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
        axis, middle = _widest_axis(sites, own, a, b), (a + b) // 2
        divide, dither = c + int((d - c) * (middle - a) / (b - a) + dither), (7 * dither + 0.1) % 1
        _partition(sites, axis, own, a, b, middle)
        _partition(points, axis, guests, c, d, divide)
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
