"""Where the solids are: at fixed sites, each of which borders one particle's volume of water."""

from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array, Indices

from .grid import Grid
from .nearest import nearest_water
from .scatter import members
from .space import Space
from .walls import Walls

# Among random particles, the chance that one is the nearest to more sites is below 1e-8.
_MOST_SITES = 16


def lay_out(grid: Grid, points: Array, volume: float) -> Array:
    """The (M, d) sites, for particles at the `points` that each carry that volume of water.

    Each zone gets as many sites as it has particles, unless those do not fill it.
    """
    zones = np.unique(grid.cell_zones @ [grid.n_cells, 1], return_inverse=True)[1]
    expected = np.bincount(zones, grid.volumes) / volume
    present = np.bincount(zones[grid.nearest(points)[0]], minlength=len(expected))
    is_filled = np.abs(present - expected) < 5 * np.sqrt(expected) + 1
    wanted = np.maximum(np.where(is_filled, present, expected.round()), 1)
    # Rounding a running sum over neighbouring cells keeps the count right in any region.
    order = grid.order
    order = order[np.argsort(zones[order], kind="stable")]
    shares = grid.volumes / volume * (wanted / np.where(expected > 0, expected, 1.0))[zones]
    counts = np.zeros(grid.n_cells, np.int64)
    counts[order] = np.diff(np.floor(np.cumsum(shares[order]) + 0.5), prepend=0.0)
    cells = np.flatnonzero(counts)
    return lattice(grid, cells, counts[cells])


def lattice(grid: Grid, cells: Indices, counts: Indices) -> Array:
    """That many points in each of the cells, at the centres of parts of equal volume."""
    sizes = grid.sizes[cells, : grid.dimension]
    local = _centres(np.zeros(sizes.shape), sizes, counts) / sizes.repeat(counts, axis=0)
    return grid.position(cells.repeat(counts), local)


def _centres(corners: Array, sizes: Array, counts: Indices) -> Array:
    """Cut each box into that many of equal volume, as near to cubes as may be."""
    axes = np.argsort(np.median(sizes, axis=0), kind="stable")
    for done, axis in enumerate(axes):
        side = (sizes[:, axes[done:]].prod(axis=1) / counts) ** (1 / (len(axes) - done))
        slabs = np.round(sizes[:, axis] / side).clip(1, counts).astype(np.int64)
        box, slab = members(slabs)
        first, stop = ((slab + k) * counts[box] // slabs[box] for k in (0, 1))
        corners, sizes = corners[box], sizes[box]
        corners[:, axis] += sizes[:, axis] * first / counts[box]
        sizes[:, axis] *= (stop - first) / counts[box]
        counts = stop - first
    return corners + sizes / 2


class Pairs(NamedTuple):
    """Particles and sites that are in contact. Either may be in several pairs, or in none."""

    water: Indices
    sites: Indices


def nearest_pairs(
    space: Space, walls: Walls, points: Array, sites: Array, given: Pairs | None = None
) -> Pairs:
    """Add to the given pairs, so that every site and every particle is in one.

    Each site without a pair gets its nearest particle, and then each particle without one its
    nearest site. Sites that the water has left stay without.
    """

    def unpaired(paired: Indices, count: int) -> Indices:
        return np.flatnonzero(np.bincount(paired, minlength=count) == 0)

    water, homes = given or (np.empty(0, np.int64),) * 2
    idle = unpaired(homes, len(sites))
    found = nearest_water(space, walls, points, sites[idle])
    if np.bincount(found + 1)[1:].max(initial=0) > _MOST_SITES:
        order = np.lexsort([np.linalg.norm(points[found] - sites[idle], axis=1), found])
        ranks = np.arange(len(order)) - np.searchsorted(found[order], found[order])
        found[order[ranks >= _MOST_SITES]] = -1
    water, homes = np.append(water, found[found >= 0]), np.append(homes, idle[found >= 0])
    idle = unpaired(water, len(points))
    found = nearest_water(space, walls, sites, points[idle])
    return Pairs(np.append(water, idle[found >= 0]), np.append(homes, found[found >= 0]))
