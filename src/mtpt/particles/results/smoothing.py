"""These functions fill in the concentrations between the particles, for cells and for images."""

import numpy as np

from mtpt.particles.arrays import Array, Indices, Mask
from mtpt.particles.geometry.grid import Grid, Space
from mtpt.particles.geometry.nearest import nearest_water
from mtpt.particles.geometry.sites import lattice
from mtpt.particles.geometry.walls import Walls

_TINY = 1e-300  # This stands in for a length of zero that we divide by.

# A cell's mean is taken over about as many places as the cell has particles, but over at least
# two and at most six along each axis in 3D. A cell that expects hardly any particle gets one place.
MOST_PLACES = 216
_HARDLY_ANY_PARTICLES = 0.1
_PLACES_AT_A_TIME = 50_000  # This bounds the memory for the neighbours of the places.
# In a cell with this many particles, their plain mean counts as much as the mean of the places.
_MANY_PARTICLES = 50

# When neighbours are sought, a layer is one unit thick, and the next starts this many units higher.
_LAYER_PITCH = 3
_SINGLE_CELL_WIDTH = 1e-3  # An axis with only one cell shrinks to this many units.

_NEIGHBOURS = {1: 6, 2: 8, 3: 8}  # the particles to which a plane is fitted, by dimension
_FALL_OF_WEIGHTS = 4  # The farthest of those particles has e⁻⁴ of the weight of one at the place.
_LEAST_WEIGHT = 1e-200  # This keeps the weights' sum above zero where barriers hide all particles.
# This share of the neighbourhood's squared radius keeps a plane level in a direction in which the
# particles hardly spread.
_STIFFNESS = 1e-3

# An image has this many pixels between two particles, within limits that keep it quick to draw.
_PIXELS_PER_SPACING = 3
_MOST_PIXELS = 1_000_000
_MOST_PIXELS_ALONG_AN_AXIS = 4000
_THINNEST_IMAGE = 1e-9  # as a share of the range of all coordinates
_TRIED_WIDTHS = 0.5, 0.8, 1.3, 2.0  # of the Gaussian, in spacings of the particles
_GAUSSIAN_REACH = 6  # in widths
# These are shares of the Gaussian's peak. A pixel with less weight than the first is over five
# widths from all particles, and stays blank. The second stands in for a weight of zero.
_BLANK_WEIGHT = 1e-7
_NO_WEIGHT = 1e-9


def cell_means(grid: Grid, space: Space, walls: Walls, points: Array, values: Array) -> Array:
    """Return the (cells, species) means of the field that the particles sample.

    `grid` has the cells, and `space` is the water, which may be that same grid. The particles have
    (N, d) points and (N, species) values. The field is evaluated on a lattice of places in each
    cell. A cell without water is NaN.
    """
    means = np.full((grid.n_cells, values.shape[1]), np.nan)
    if not len(points):
        return means
    places, cells_of_places = _places_in_water(grid, space, len(points))
    field = _field_at(places, grid, space, walls, points, values)
    is_known = ~np.isnan(field[:, 0])
    counts, sums = cell_sums(cells_of_places[is_known], field[is_known], grid.n_cells)
    has_places = counts > 0
    means[has_places] = sums[has_places] / counts[has_places, None]

    if grid is space:  # Where a cell has many particles, they sample it better than the lattice.
        cells_of_particles, _ = grid.nearest(points)
        counts, sums = cell_sums(cells_of_particles, values, grid.n_cells)
        means += (sums - counts[:, None] * means) / (counts[:, None] + _MANY_PARTICLES)
    return means


def cell_sums(
    cells: Indices, values: Array, n_cells: int, weights: Array | None = None
) -> tuple[Array, Array]:
    """Return the (cells,) counts and (cells, species) sums of values, each of which has a cell.

    With `weights`, both are weighted.
    """
    counts = np.bincount(cells, weights, n_cells).astype(float)
    if weights is not None:
        values = weights[:, None] * values
    sums = [np.bincount(cells, column, n_cells) for column in values.T]
    return counts, np.transpose(sums)


def _places_in_water(grid: Grid, space: Space, n_particles: int) -> tuple[Array, Indices]:
    """Return the (M, d) places at which the field is evaluated, and the cell of each."""
    cells = np.flatnonzero(grid.volumes)
    expected_particles = grid.volumes[cells] * n_particles / grid.volumes.sum()
    counts = np.ceil(expected_particles).clip(2**grid.dimension, MOST_PLACES).astype(np.int64)
    counts[expected_particles <= _HARDLY_ANY_PARTICLES] = 1
    places = lattice(grid, cells, counts)
    is_wet = space.holds(places)
    return places[is_wet], cells.repeat(counts)[is_wet]


def _field_at(
    places: Array, grid: Grid, space: Space, walls: Walls, points: Array, values: Array
) -> Array:
    """Return the (M, species) field at the places, from a plane through the nearest particles.

    A place whose body of water has no particle is NaN.
    """
    from scipy.spatial import KDTree  # Slow to import, and not needed by every run.

    tree = KDTree(_in_units_of_cells(grid, space, points), balanced_tree=False)
    n_neighbours = min(_NEIGHBOURS[grid.dimension], len(points))
    ranks = np.arange(1, n_neighbours + 1)  # With ranks, even one neighbour has an axis.
    fields = []
    for block in np.array_split(places, len(places) // _PLACES_AT_A_TIME + 1):
        centres = _in_units_of_cells(grid, space, block)
        _, neighbours = tree.query(centres, ranks)
        is_seen = np.ones(neighbours.shape, bool)
        if space.has_barriers:
            starts = block.repeat(n_neighbours, axis=0)
            ends = points[neighbours.ravel()]
            is_seen = ~space.obstructed(starts, ends).reshape(neighbours.shape)
        offsets = tree.data[neighbours] - centres[:, None]
        field = _fit_planes(offsets, values[neighbours], is_seen)

        # Where barriers hide all the neighbours, take the nearest particle in the same water.
        is_hidden = ~is_seen.any(axis=1)
        nearest = nearest_water(space, walls, points, block[is_hidden])
        field[is_hidden] = np.where(nearest[:, None] < 0, np.nan, values[nearest])
        fields.append(field)
    return np.concatenate(fields)


def _in_units_of_cells(grid: Grid, space: Space, points: Array) -> Array:
    """Return the (N, d) points in units of the mean cell, which follows the aquifer's shape."""
    mean_sizes = np.append(grid.plan.widths.mean(axis=0), np.mean(grid.top - grid.bottom))
    scaled = points / mean_sizes[: grid.dimension]
    if grid is space and grid.dimension == 3:
        # A layer may differ sharply from the next, so its own particles come first.
        cells, heights = grid.nearest(points)
        layers = cells % grid.layers
        scaled[:, 2] = _LAYER_PITCH * layers + heights
    has_rows_and_columns = len(grid.shape) == 3
    if has_rows_and_columns:  # Across a single cell, only the mean matters.
        has_one_cell = np.equal(grid.shape[: grid.dimension], 1)
        scaled *= np.where(has_one_cell, _SINGLE_CELL_WIDTH, 1.0)
    return scaled


def _fit_planes(offsets: Array, values: Array, is_seen: Mask) -> Array:
    """Return the (M, species) values at M places, of planes that are fitted to k neighbours each.

    The neighbours come nearest first, with (M, k, d) offsets from their place and (M, k, species)
    values. Only those that are seen count, and the result stays within the range of their values.
    """
    n_places, _, dimension = offsets.shape
    squares = np.einsum("mkd,mkd->mk", offsets, offsets)
    squared_radii = squares[:, -1:] + _TINY
    weights = np.exp(-_FALL_OF_WEIGHTS * squares / squared_radii) * is_seen + _LEAST_WEIGHT
    weights /= weights.sum(axis=1, keepdims=True)

    # A plane of weighted least squares has the weighted mean at the centroid. Following its slope
    # from there to the place changes each neighbour's weight by a factor.
    centroids = (weights[:, None] @ offsets)[:, 0]
    centred = offsets - centroids[:, None]
    moments = (weights[..., None] * centred).swapaxes(1, 2) @ centred
    moments += _STIFFNESS * squared_radii[..., None] * np.eye(dimension)
    weights *= 1 - (centred @ np.linalg.solve(moments, centroids[..., None]))[..., 0]

    # A hidden neighbour takes the value of the nearest that is seen, so it cannot widen the range.
    nearest_seen = values[np.arange(n_places), is_seen.argmax(axis=1), None]
    seen_values = np.where(is_seen[..., None], values, nearest_seen)
    fitted = (weights[:, None] @ seen_values)[:, 0]
    return fitted.clip(seen_values.min(axis=1), seen_values.max(axis=1))


def image(points: Array, values: Array, aspect: float) -> tuple[Array, list[Array]]:
    """Return Gaussian means of the (N,) values at (N, 2) points on pixels, and the pixels' edges.

    The image is indexed [x, y], and is NaN far from all particles. The Gaussian has the width that
    best predicts each particle from the others. `aspect` is how much a unit of y counts beside a
    unit of x.
    """
    x, y = points.T
    counts, x_edges, y_edges = np.histogram2d(x, y, _image_shape(points, aspect))
    edges = [x_edges.astype(float), y_edges.astype(float)]
    sums, _, _ = np.histogram2d(x, y, edges, weights=values)
    pixels = bins_between(edges, points)
    spacing = (counts.size / len(points)) ** 0.5  # in pixels

    images = []
    errors = []
    for relative_width in _TRIED_WIDTHS:
        width = spacing * relative_width
        weights = _blurred(counts, width)
        weighted_sums = _blurred(sums, width)
        peak = _blurred(np.ones((1, 1)), width).item()  # a particle's weight in its own pixel
        images.append(weighted_sums / np.where(weights > _BLANK_WEIGHT * peak, weights, np.nan))

        sums_of_others = weighted_sums[pixels] - peak * values
        weights_of_others = np.maximum(weights[pixels] - peak, _NO_WEIGHT * peak)
        errors.append(np.mean((sums_of_others / weights_of_others - values) ** 2))
    return images[np.argmin(errors)], edges


def bins_between(edges: list[Array], points: Array) -> tuple[Indices, ...]:
    """Return the bins of (N, d) points along each axis. A point beyond the edges has an end bin."""
    return tuple(
        np.searchsorted(axis_edges[1:-1], coordinates, side="right")
        for axis_edges, coordinates in zip(edges, points.T, strict=True)
    )


def _image_shape(points: Array, aspect: float) -> Indices:
    """Return the number of pixels along x and along y."""
    least_extent = _THINNEST_IMAGE * np.ptp(points) + _TINY
    extents = np.maximum(np.ptp(points, axis=0), least_extent) * [1, aspect]
    n_pixels = min(_PIXELS_PER_SPACING**2 * len(points), _MOST_PIXELS)
    pixel_size = (extents.prod() / n_pixels) ** 0.5
    return np.ceil(extents / pixel_size).clip(2, _MOST_PIXELS_ALONG_AN_AXIS).astype(int)


def _blurred(pixels: Array, width: float) -> Array:
    """Return an image convolved with a Gaussian of that many pixels. Beyond its edges is zero."""
    from scipy import ndimage  # Slow to import, and not needed by every run.

    return ndimage.gaussian_filter(pixels, width, mode="constant", truncate=_GAUSSIAN_REACH)
