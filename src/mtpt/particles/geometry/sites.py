"""Where the solids are, and which particles are in contact with them.

Solids sit at fixed *sites*, each of which borders one particle's volume of water. `lay_out` spreads
the sites evenly. The particles move, so each step pairs them with sites anew. `nearest_pairs` takes
the nearest partners, and `pair_up` makes the pairs one to one as far as the numbers allow.
"""

from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.compiled.jit import compiled

from .grid import Grid, Space
from .nearest import nearest_water
from .points import members, partition, widest_axis
from .walls import Walls

# Among random particles, the chance that one is the nearest to more sites is below 1e-8.
_MOST_SITES = 16
# A zone counts as filled if it has the expected particles, to within so many standard deviations.
_FILLED_DEVIATIONS = 5
# Random particles that fill their zone end up within this many usual distances of their sites.
_FURTHEST_MATCH = 3
# A slight shear puts the rows of a lattice in the same order for the particles and the sites.
_SHEAR = np.eye(3) + 1e-4 * np.array([[0, 0.71, 0.53], [0.61, 0, 0.37], [0.029, 0.043, 0]])


class Pairs(NamedTuple):
    """Particles and sites that are in contact. Either may be in several pairs, or in none."""

    water: Indices  # the particle of each pair
    sites: Indices  # the site of each pair


_NO_PAIRS = Pairs(np.empty(0, np.int64), np.empty(0, np.int64))


def lay_out(grid: Grid, points: Array, volume: float) -> Array:
    """Return the (M, d) sites, for particles at the `points` that each carry that volume of water.

    Each zone gets as many sites as it has particles, unless those do not fill it.
    """
    _, cell_zones = np.unique(_zone_keys(grid, grid.cell_zones), return_inverse=True)
    particle_cells, _ = grid.nearest(points)
    expected = np.bincount(cell_zones, grid.volumes) / volume
    present = np.bincount(cell_zones[particle_cells], minlength=len(expected))
    is_filled = np.abs(present - expected) < _FILLED_DEVIATIONS * np.sqrt(expected) + 1
    wanted = np.maximum(np.where(is_filled, present, expected.round()), 1)
    corrections = wanted / np.where(expected > 0, expected, 1.0)
    exact_counts = grid.volumes / volume * corrections[cell_zones]

    # Rounding a running sum over neighbouring cells keeps the count right in any region.
    order = grid.order
    order = order[np.argsort(cell_zones[order], kind="stable")]
    counts = np.zeros(grid.n_cells, np.int64)
    counts[order] = np.diff(np.floor(np.cumsum(exact_counts[order]) + 0.5), prepend=0.0)
    cells = np.flatnonzero(counts)
    return lattice(grid, cells, counts[cells])


def lattice(grid: Grid, cells: Indices, counts: Indices) -> Array:
    """Return (M, d) points, with so many in each cell, at the centres of parts of equal volume."""
    sizes = grid.sizes[cells, : grid.dimension]
    local = _centres_of_parts(sizes, counts) / sizes.repeat(counts, axis=0)
    return grid.position(cells.repeat(counts), local)


def _centres_of_parts(sizes: Array, counts: Indices) -> Array:
    """Cut boxes of (boxes, d) sizes into so many equal parts each, as near to cubes as may be.

    Returns the parts' centres, measured from the corner of their box. The boxes are cut into slabs
    along the shortest axis first, and those slabs are the boxes for the next axis.
    """
    corners = np.zeros(sizes.shape)
    axes = np.argsort(np.median(sizes, axis=0), kind="stable")
    for done, axis in enumerate(axes):
        remaining_axes = axes[done:]
        cube_side = (sizes[:, remaining_axes].prod(axis=1) / counts) ** (1 / len(remaining_axes))
        slab_counts = np.round(sizes[:, axis] / cube_side).clip(1, counts).astype(np.int64)
        box, slab = members(slab_counts)
        # A slab takes its box's parts from `first` to `stop`, and is thick in proportion.
        first = slab * counts[box] // slab_counts[box]
        stop = (slab + 1) * counts[box] // slab_counts[box]
        corners = corners[box]
        sizes = sizes[box]
        corners[:, axis] += sizes[:, axis] * first / counts[box]
        sizes[:, axis] *= (stop - first) / counts[box]
        counts = stop - first
    return corners + sizes / 2


def nearest_pairs(
    space: Space, walls: Walls, points: Array, sites: Array, existing: Pairs = _NO_PAIRS
) -> Pairs:
    """Return the existing pairs and enough others that every site and every particle is in one.

    Each site without a pair gets its nearest particle, and then each particle without one gets its
    nearest site. Sites that the water has left stay without.
    """
    idle_sites = _unpaired(existing.sites, len(sites))
    particles = nearest_water(space, walls, points, sites[idle_sites])
    sites_per_particle = np.bincount(particles + 1)[1:]
    if sites_per_particle.max(initial=0) > _MOST_SITES:
        # A particle at the edge of an empty region keeps only the sites that are nearest to it.
        distances = np.linalg.norm(points[particles] - sites[idle_sites], axis=1)
        order = np.lexsort([distances, particles])
        ranks = np.arange(len(order)) - np.searchsorted(particles[order], particles[order])
        particles[order[ranks >= _MOST_SITES]] = -1
    pairs = _extended(existing, particles, idle_sites)

    idle_particles = _unpaired(pairs.water, len(points))
    nearest_sites = nearest_water(space, walls, sites, points[idle_particles])
    return _extended(pairs, idle_particles, nearest_sites)


def _unpaired(paired: Indices, count: int) -> Indices:
    """Return the numbers below `count` that are not among the `paired` ones."""
    return np.flatnonzero(np.bincount(paired, minlength=count) == 0)


def _extended(pairs: Pairs, particles: Indices, sites: Indices) -> Pairs:
    """Return the pairs and some more, leaving out those in which either partner is -1."""
    is_pair = (particles >= 0) & (sites >= 0)
    return Pairs(np.append(pairs.water, particles[is_pair]), np.append(pairs.sites, sites[is_pair]))


def pair_up(
    space: Space,
    walls: Walls,
    points: Array,
    sites: Array,
    dither: float,
    metric: Array | None = None,
) -> Pairs:
    """Return pairs, mostly one to one, that hold every particle and every site that has water.

    Where a zone has more particles than sites, or fewer, `dither`, from 0 to 1, decides which
    are in two pairs. A (d, d) `metric` multiplies all coordinates before they are matched.
    """
    dimension = points.shape[1]
    shear = _SHEAR[:dimension, :dimension]
    if metric is not None:
        shear = metric @ shear
    sheared_sites = (sites - sites[0]) @ shear
    sheared_points = (points - sites[0]) @ shear
    site_zones = _zone_keys(space, space.zones(sites))
    particle_zones = _zone_keys(space, space.zones(points))

    homes = np.full(len(points), -1)  # each particle's site
    for zone in np.unique(site_zones):
        zone_sites = np.flatnonzero(site_zones == zone)
        particles = np.flatnonzero(particle_zones == zone)
        matches = _match_by_halving(sheared_sites, sheared_points, zone_sites, particles, dither)
        # Chance shifts the first cuts by about 1 / √count of the span. The spacing adds to that.
        count = len(zone_sites)
        span = np.linalg.norm(np.ptp(sites[zone_sites], axis=0)) or np.inf
        limit = _FURTHEST_MATCH * span * (count**-0.5 + count ** (-1 / dimension))
        is_near = np.linalg.norm(points[particles] - sites[matches], axis=1) < limit
        homes[particles] = np.where(is_near, matches, -1)
    matched = np.flatnonzero((homes >= 0) & ~space.obstructed(points, sites[homes]))
    return nearest_pairs(space, walls, points, sites, Pairs(matched, homes[matched]))


def _zone_keys(space: Space, zones: Indices) -> Indices:
    """Return one number for each of the (N, 2) zones, from its body of water and its layer."""
    return zones[:, 0] * space.n_cells + zones[:, 1]


@compiled
def _match_by_halving(
    sites: Array, points: Array, site_order: Indices, particle_order: Indices, dither: float
) -> Indices:
    """Reorder the numbers of some sites and particles in place, and return each particle's site.

    The sites are halved along their widest axis, and the particles are divided in the same ratio
    along the same axis. That goes on in each half, until one site is left for its particles.
    """
    homes = np.empty(len(particle_order), np.int64)
    waiting = [(0, len(site_order), 0, len(particle_order))]
    while waiting:
        site_start, site_stop, start, stop = waiting.pop()
        site_count = site_stop - site_start
        if site_count == 1 or start == stop:
            homes[start:stop] = site_order[site_start]
            continue
        axis = widest_axis(sites, site_order, site_start, site_stop)
        site_middle = (site_start + site_stop) // 2
        middle = start + int((stop - start) * (site_middle - site_start) / site_count + dither)
        dither = (7 * dither + 0.1) % 1  # This map scrambles it, so that each cut rounds anew.
        partition(sites, axis, site_order, site_start, site_stop, site_middle)
        partition(points, axis, particle_order, start, stop, middle)
        waiting.append((site_start, site_middle, start, middle))
        waiting.append((site_middle, site_stop, middle, stop))
    return homes
