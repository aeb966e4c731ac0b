"""Concentrations between the particles: as means over cells, and as an image."""

import numpy as np

from mtpt.particles.arrays import Array, Mask
from mtpt.particles.geometry.grid import Grid, Space
from mtpt.particles.geometry.nearest import nearest_water
from mtpt.particles.geometry.sites import lattice
from mtpt.particles.geometry.walls import Walls

_NEIGHBOURS, _BLOCK = (6, 8, 8), 50_000  # by dimension, and places at a time
_MOST_PLACES, _MANY = 216, 50  # places, and particles, in a cell
_PIXELS_PER_SPACING, _MOST_PIXELS = 3, 1_000_000


def cell_means(grid: Grid, space: Space, walls: Walls, points: Array, values: Array) -> Array:
    """(cells, species) means of the field that the particles sample; NaN where there is no water.

    The field is evaluated on a lattice in each cell, by a plane through the nearest particles
    that stays within their range. Distances count in cells, since those follow the aquifer's shape.
    """
    from scipy.spatial import KDTree  # Slow to import, and not needed by every run.

    means, cells = np.full((grid.n_cells, values.shape[1]), np.nan), np.flatnonzero(grid.volumes)
    if not len(points):
        return means
    expected = grid.volumes[cells] * len(points) / grid.volumes.sum()
    counts = np.where(expected > 0.1, np.ceil(expected).clip(2**grid.dimension, _MOST_PLACES), 1)
    counts = counts.astype(np.int64)
    places = lattice(grid, cells, counts)
    is_wet = space.holds(places)
    places, owners = places[is_wet], cells.repeat(counts)[is_wet]
    tree, found = KDTree(_in_cells(grid, space, points), balanced_tree=False), []
    ranks = np.arange(min(_NEIGHBOURS[grid.dimension - 1], len(points))) + 1
    for block in np.array_split(places, len(places) // _BLOCK + 1):
        centres = _in_cells(grid, space, block)
        near = tree.query(centres, ranks)[1]
        is_seen = np.ones(near.shape, bool)
        if space.has_barriers:
            is_seen = ~space.obstructed(
                block.repeat(len(ranks), axis=0), points[near.ravel()]
            ).reshape(near.shape)
        field = _planes(tree.data[near] - centres[:, None], values[near], is_seen)
        hidden = ~is_seen.any(axis=1)
        donors = nearest_water(space, walls, points, block[hidden])
        field[hidden] = np.where(donors[:, None] < 0, np.nan, values[donors])
        found.append(field)
    field = np.concatenate(found)
    owners, field = owners[~np.isnan(field[:, 0])], field[~np.isnan(field[:, 0])]
    totals = np.bincount(owners, minlength=len(means))
    for k, column in enumerate(field.T):
        means[totals > 0, k] = (
            np.bincount(owners, column, len(means))[totals > 0] / totals[totals > 0]
        )
    if grid is space:  # Where a cell has many particles, they sample it better than the lattice.
        homes = grid.nearest(points)[0]
        present = np.bincount(homes, minlength=len(means))[:, None]
        sums = np.transpose([np.bincount(homes, column, len(means)) for column in values.T])
        means += (sums - present * means) / (present + _MANY)
    return means


def _in_cells(grid: Grid, space: Space, points: Array) -> Array:
    sizes = np.append(grid.plan.widths.mean(axis=0), np.mean(grid.top - grid.bottom))[
        : grid.dimension
    ]
    scaled = points / sizes
    if grid is space and grid.dimension == 3:
        cells, heights = grid.nearest(points)
        # A layer may differ sharply from the next, so its own particles come first.
        scaled[:, 2] = 3 * (cells % grid.layers) + heights
    if len(grid.shape) == 3:  # Across a single cell, only the mean matters.
        scaled *= np.where(np.equal(grid.shape[: grid.dimension], 1), 1e-3, 1.0)
    return scaled


def _planes(offsets: Array, values: Array, is_seen: Mask) -> Array:
    """Fit planes to (M, k, d) offsets and (M, k, species) values, and take them at the origin."""
    squares = np.einsum("mkd,mkd->mk", offsets, offsets)
    scale = squares[:, -1:] + 1e-300
    weights = np.exp(-4 * squares / scale) * is_seen + 1e-200
    weights /= weights.sum(axis=1, keepdims=True)
    centroid = (weights[:, None] @ offsets)[:, 0]
    offsets = offsets - centroid[:, None]
    # A little stiffness keeps the plane level in a direction in which the particles hardly spread.
    moments = (weights[..., None] * offsets).swapaxes(1, 2) @ offsets + 1e-3 * scale[
        ..., None
    ] * np.eye(offsets.shape[2])
    weights *= 1 - (offsets @ np.linalg.solve(moments, centroid[..., None]))[..., 0]
    seen = np.where(
        is_seen[..., None], values, values[np.arange(len(values)), is_seen.argmax(axis=1), None]
    )
    return (weights[:, None] @ seen)[:, 0].clip(seen.min(axis=1), seen.max(axis=1))


def image(points: Array, values: Array, aspect: float) -> tuple[Array, list[Array]]:
    """Gaussian means of the (N,) values on pixels, indexed [x, y], and the pixels' edges.

    The Gaussian's width, from half a spacing to two, is the one that best predicts each particle
    from the others. `aspect` is how much a unit of y counts beside one of x. NaN is far from all.
    """
    from scipy import ndimage  # Slow to import, and not needed by every run.

    extents = np.maximum(np.ptp(points, axis=0), 1e-9 * np.ptp(points) + 1e-300) * [1, aspect]
    pixel = (extents.prod() / min(_PIXELS_PER_SPACING**2 * len(points), _MOST_PIXELS)) ** 0.5
    shape = np.ceil(extents / pixel).clip(2, 4000).astype(int)
    counts, *edges = np.histogram2d(points[:, 0], points[:, 1], shape)
    sums = np.histogram2d(points[:, 0], points[:, 1], edges, weights=values)[0]
    own = tuple(
        np.searchsorted(e[1:-1], x, side="right") for e, x in zip(edges, points.T, strict=True)
    )
    spacing, trials = (counts.size / len(points)) ** 0.5, []
    for width in spacing * np.array([0.5, 0.8, 1.3, 2.0]):
        water, mass = (
            ndimage.gaussian_filter(a, width, mode="constant", truncate=6) for a in (counts, sums)
        )
        itself = ndimage.gaussian_filter(np.ones((1, 1)), width, mode="constant", truncate=6).item()
        others = (mass[own] - itself * values) / np.maximum(water[own] - itself, 1e-9 * itself)
        trials.append(
            (np.mean((others - values) ** 2), mass / np.where(water > 1e-7 * itself, water, np.nan))
        )
    return min(trials, key=lambda trial: trial[0])[1], edges
