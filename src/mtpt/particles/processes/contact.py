"""How much of the water around a held region has touched that region during a step.

Each nearby particle follows random walks back through the step, along its own pathline. A walk that
touches the region brings the held value, and any other brings the old concentration where it ends.
The other processes have already brought the mean of the old concentrations over all walks. So the
particle keeps only that share of its difference from the held value which untouched walks bring.

Each walk stands for a range of walks, whose random parts are a little smaller or larger. It counts
as touched by the share of those that touch. So the result follows the dispersion without jumps.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.compiled.jit import compiled, inlined
from mtpt.particles.core.context import Context
from mtpt.particles.fields.tensors import gaussian_steps
from mtpt.particles.geometry.nearest import nearest_sharers, nearest_water
from mtpt.particles.geometry.pollock import locate, piece_of
from mtpt.particles.geometry.walls import outside, reflect

from .parcels import covariances, metric_of
from .patches import Patch

_WALKS = 16  # for each particle
PARTS_OF_A_WALK = 64
_KNOTS = 4  # straight pieces of a pathline
_STORED_WALKS = 8192
_FIRST_WALKS = 1e3  # Each step begins at one of this many places among the stored walks.
_REACH = 3.5  # standard deviations, beyond which no walk counts
# A walk that is seen only after each part misses some contacts. It makes up for them if the region
# reaches this many of a part's standard deviations further: -ζ(½) / √(2π).
_MARGIN = 0.5826
_BLUR = 0.3  # the share by which those random parts are at most smaller or larger
_HALVINGS = 10  # of that range, to find which of it touches
_SPEED_MARGIN = 1.5  # Water near a patch may move this many times further than the sampled water.


class Contact(NamedTuple):
    """A contact has the particles outside a held region whose water has touched that region."""

    rows: Indices
    held_values: Array  # the held concentration that each particle's water has met
    untouched_shares: Array  # the share of its difference from that value that each keeps


class _Paths(NamedTuple):
    """The paths of M particles are the lines around which their walks run."""

    knots: Array  # (M, _KNOTS + 1, d): the pathline, from now back to the start of the step
    roots: Array  # (M, d, d): rows that turn standard normal numbers into steps
    walls: Array  # (M, 2, d)
    periods: Array  # (d,): the length of each periodic axis, or 0


class _Walks(NamedTuple):
    """The outcomes of the walks have the axes (particle, walk)."""

    steps: Array  # the random part of the whole walk
    ends: Array
    touched: Indices  # the row of the patch's cell that the walk has touched, or -1
    places: Array  # where it has touched
    shares: Array  # of the walks that it stands for, which have touched


def contact_with(patch: Patch, inside: Indices, species: int, context: Context) -> Contact:
    """Return the particles in contact with a patch of one species, but for those `inside` it."""
    points = context.particles.points
    is_uniform = not np.ptp(patch.values)
    near = _candidates(patch, species, context)
    near = near[np.isin(near, inside, assume_unique=True, invert=True)]
    if is_uniform:  # Water that has the held value already has nothing to lose.
        near = near[context.particles.values[near, species] != patch.values[0, 0]]
    if not len(near):
        return Contact(near, np.empty(0), np.empty(0))

    tensors = covariances(context.spreaders, near, context, species)
    paths = _paths(points[near], tensors, context)
    cells = patch.grid.cells
    stored_walks = _brownian_walks(points.shape[1])
    # A particle's walks follow from its own number, so they stay the same if other particles come
    # into reach, as they do for a slightly larger dispersion.
    first_walks = (
        int(_FIRST_WALKS * context.timing.dither) + context.particles.numbers[near]
    ) * _WALKS
    grid_class: Any = type(cells)
    follow = _follower(grid_class)
    walks = _Walks(*follow(cells, patch.cells, patch.boxes, paths, stored_walks, first_walks))
    has_touched = walks.shares > 0
    if context.space.has_barriers:
        rows, columns = np.nonzero(has_touched)
        is_parted = context.space.obstructed(points[near[rows]], walks.places[rows, columns])
        has_touched[rows[is_parted], columns[is_parted]] = False

    rows = np.flatnonzero(has_touched.any(axis=1))
    touched_shares = (walks.shares * has_touched)[rows]
    held_values = np.full(len(rows), patch.values[0, 0])
    if not is_uniform:
        met = patch.values[walks.touched[rows], 0]
        held_values = np.sum(met * touched_shares, axis=1) / touched_shares.sum(axis=1)
    metric = metric_of(tensors) if points.shape[1] > 1 else None
    old_values = _old_values(walks.ends[rows], species, metric, context)
    if len(context.arrivals.numbers) and len(rows):
        _bring_new_water(
            old_values, points[near[rows]], walks.steps[rows], species, metric, context
        )
    # The tiny weight leaves a plain count of the walks where all water had the held value.
    weights = np.nan_to_num(np.abs(old_values - held_values[:, None])) + 1e-300
    shares = np.sum(weights * (1 - touched_shares), axis=1) / weights.sum(axis=1)
    return Contact(near[rows], held_values, shares)


def _old_values(ends: Array, species: int, metric: Array | None, context: Context) -> Array:
    """Return the concentration at the start of the step, at the (M, walks, d) ends of the walks."""
    opening = context.opening
    places = ends.reshape(-1, ends.shape[2])
    rows, shares = nearest_sharers(context.space, context.walls, opening.points, places, metric)
    values = np.append(opening.values[:, species], np.nan)  # The last is for a place without water.
    return np.sum(shares * values[rows], axis=1).reshape(ends.shape[:2])


def _bring_new_water(
    old_values: Array,
    points: Array,
    steps: Array,
    species: int,
    metric: Array | None,
    context: Context,
) -> None:
    """Give the walks that end in water which has entered during the step its concentration.

    That water was not in the domain at the start of the step, so it is looked for where it is now.
    """
    particles = context.particles
    numbers, entry_values = context.arrivals
    new_points = particles.points[particles.numbers >= numbers[0]]
    if not len(new_points):
        return
    places = context.walls.confine((points[:, None] + steps).reshape(-1, points.shape[1]))
    margins = np.abs(steps).mean(axis=(0, 1))
    lower = new_points.min(axis=0) - margins
    upper = new_points.max(axis=0) + margins
    rows = np.flatnonzero(~outside(places, lower, upper))
    nearest = nearest_water(context.space, context.walls, particles.points, places[rows], metric)
    arrivals = np.searchsorted(numbers, particles.numbers[nearest]).clip(max=len(numbers) - 1)
    is_new = (nearest >= 0) & (numbers[arrivals] == particles.numbers[nearest])
    old_values.flat[rows[is_new]] = entry_values[arrivals[is_new], species]


@cache
def _brownian_walks(dimension: int) -> Array:
    """Return (walks, parts + 1, d) points, of variance 1 at the ends, in opposite pairs."""
    steps = np.random.default_rng(0).standard_normal(
        (_STORED_WALKS // 2, 1, PARTS_OF_A_WALK, dimension)
    )
    steps = np.concatenate([steps, -steps], axis=1).reshape(-1, PARTS_OF_A_WALK, dimension)
    walks = np.cumsum(steps, axis=1)
    variances = np.arange(1, PARTS_OF_A_WALK + 1)[:, None] / PARTS_OF_A_WALK
    walks *= np.sqrt(variances / np.mean(walks**2, axis=0))
    return np.concatenate([np.zeros_like(walks[:, :1]), walks], axis=1)


@inlined
def _row_at(grid: Any, cells: Indices, box: Array, point: Array) -> int:
    """Return the row of `cells` that holds a (1, d) point, or -1. `box` covers those nearby."""
    for axis in range(point.shape[1]):
        if not box[0, axis] <= point[0, axis] <= box[1, axis]:
            return -1
    piece = locate(grid, point, 0)[0]
    if piece < 0:
        return -1
    cell = piece_of(grid, piece)[0]
    low = 0
    high = len(cells) - 1
    while low < high:
        middle = (low + high) // 2
        if cells[middle] < cell:
            low = middle + 1
        else:
            high = middle
    return low if cells[low] == cell else -1


@inlined
def _row_within(grid: Any, cells: Indices, box: Array, point: Array, margins: Array) -> int:
    """Return the row of `cells` within a margin along any axis of a (1, d) point, or -1.

    The point is moved to where it lies in the region.
    """
    row = _row_at(grid, cells, box, point)
    for attempt in range(2 * point.shape[1]):
        if row >= 0:
            break
        axis = attempt // 2
        coordinate = point[0, axis]
        point[0, axis] += margins[axis] if attempt % 2 else -margins[axis]
        row = _row_at(grid, cells, box, point)
        if row < 0:
            point[0, axis] = coordinate
    return row


@inlined
def _random_part(paths: _Paths, n: int, walks: Array, walk: int, part: int, axis: int) -> float:
    """Return how far a walk of particle n is from its pathline along one axis."""
    distance = 0.0
    for noise_axis in range(walks.shape[2]):
        distance += walks[walk, part, noise_axis] * paths.roots[n, noise_axis, axis]
    return distance


@inlined
def _walk_to(
    point: Array, paths: _Paths, n: int, walks: Array, walk: int, part: int, scale: float
) -> None:
    """Put into a (1, d) point where a walk of particle n is after that many parts.

    Its random part is multiplied by the `scale`.
    """
    knot = min(part * _KNOTS // PARTS_OF_A_WALK, _KNOTS - 1)
    along = part * _KNOTS / PARTS_OF_A_WALK - knot
    for axis in range(point.shape[1]):
        x = (1 - along) * paths.knots[n, knot, axis] + along * paths.knots[n, knot + 1, axis]
        x += scale * _random_part(paths, n, walks, walk, part, axis)
        lower = paths.walls[n, 0, axis]
        period = paths.periods[axis]
        if period:
            x -= period * np.floor((x - lower) / period)
        point[0, axis] = reflect(x, lower, paths.walls[n, 1, axis])


def _follow(
    grid: Any, cells: Indices, boxes: Array, paths: _Paths, walks: Array, first_walks: Indices
) -> tuple[Array, Array, Indices, Array, Array]:
    """Return the fields of `_Walks`, for the region of some `cells`, which `boxes` cover."""
    count, _, dimension = paths.knots.shape
    steps = np.zeros((count, _WALKS, dimension))
    ends = np.zeros((count, _WALKS, dimension))
    touched = np.full((count, _WALKS), -1)
    places = np.zeros((count, _WALKS, dimension))
    shares = np.zeros((count, _WALKS))
    point = np.empty((1, dimension))
    box = np.empty((2, dimension))
    reached = np.empty((2, dimension))
    margins = np.empty(dimension)
    for n in range(count):
        for axis in range(dimension):
            deviation = np.sqrt(np.sum(paths.roots[n, :, axis] ** 2))
            margins[axis] = _MARGIN * deviation / PARTS_OF_A_WALK**0.5
            reach = np.inf if paths.periods[axis] else _REACH * deviation
            reached[0, axis] = paths.knots[n, :, axis].min() - reach
            reached[1, axis] = paths.knots[n, :, axis].max() + reach
        if not _cover_boxes_within(box, boxes, reached):
            continue
        for walk in range(_WALKS):
            stored_walk = (first_walks[n] + walk) % len(walks)
            # Follow the smallest and the largest walk of the range.
            n_touching = 0
            first_part = 0
            touching = 1.0
            for scale in (1 + _BLUR, 1 - _BLUR):
                for part in range(1, PARTS_OF_A_WALK + 1):
                    _walk_to(point, paths, n, walks, stored_walk, part, scale)
                    row = _row_within(grid, cells, box, point, margins)
                    if row >= 0:
                        touched[n, walk] = row
                        for axis in range(dimension):
                            places[n, walk, axis] = point[0, axis]
                        n_touching += 1
                        first_part = part
                        touching = scale
                        break
            shares[n, walk] = n_touching / 2
            if n_touching == 1:
                # Each part that touches at the furthest scale so far may do so at further ones.
                furthest = touching
                for part in range(first_part, PARTS_OF_A_WALK + 1):
                    missing = 2 - touching
                    scale = furthest
                    for halving in range(_HALVINGS + 1):
                        _walk_to(point, paths, n, walks, stored_walk, part, scale)
                        if _row_within(grid, cells, box, point, margins) >= 0:
                            furthest = scale
                        elif halving == 0:
                            break
                        else:
                            missing = scale
                        scale = (furthest + missing) / 2
                # The scales near the ends of the range count less, which leaves no kink there.
                covered = abs(furthest - touching) / (2 * _BLUR)
                shares[n, walk] = covered**2 * (3 - 2 * covered)
            _walk_to(point, paths, n, walks, stored_walk, PARTS_OF_A_WALK, 1.0)
            for axis in range(dimension):
                ends[n, walk, axis] = point[0, axis]
                steps[n, walk, axis] = _random_part(
                    paths, n, walks, stored_walk, PARTS_OF_A_WALK, axis
                )
    return steps, ends, touched, places, shares


@inlined
def _cover_boxes_within(cover: Array, boxes: Array, bounds: Array) -> bool:
    """Make `cover` the (2, d) box around the boxes that meet some bounds, if there are any."""
    has_any = False
    for box in range(len(boxes)):
        meets = True
        for axis in range(cover.shape[1]):
            meets &= (
                bounds[0, axis] <= boxes[box, 1, axis] and boxes[box, 0, axis] <= bounds[1, axis]
            )
        if not meets:
            continue
        for axis in range(cover.shape[1]):
            lower = boxes[box, 0, axis]
            upper = boxes[box, 1, axis]
            cover[0, axis] = min(cover[0, axis], lower) if has_any else lower
            cover[1, axis] = max(cover[1, axis], upper) if has_any else upper
        has_any = True
    return has_any


@cache
def _follower(grid_class: type) -> Any:
    """Return `_follow`, compiled for one kind of grid."""
    return compiled(_follow, grid_class.__module__.rpartition(".")[2])


def _candidates(patch: Patch, species: int, context: Context) -> Indices:
    """Return the particles that may be in reach, by the dispersion and the speed at the patch."""
    points = context.particles.points
    dt = context.timing.dt
    if context.walls.periodic.any():
        return np.arange(len(points))
    # The dispersion is read at the corners of the patch, and half its width outside them.
    corners = patch.boxes.reshape(-1, points.shape[1])
    opposite_corners = patch.boxes[:, ::-1].reshape(corners.shape)
    around = np.concatenate([corners, 1.5 * corners - 0.5 * opposite_corners])
    around = context.walls.nearest_inside(around)
    sample = nearest_water(context.space, context.walls, points, around).clip(min=0)
    variances = np.einsum("nii->ni", covariances(context.spreaders, sample, context, species))
    reach = _REACH * np.sqrt(variances.max(axis=0))

    moved = context.water.carried(points[sample], np.full(len(sample), dt)) - points[sample]
    # Water that passes an outlet has moved less, so the velocity counts too.
    ahead = np.vstack([_SPEED_MARGIN * moved, dt * context.water.velocity(points[sample])])
    lower = patch.bounds[0] - reach + ahead.min(axis=0).clip(max=0)
    upper = patch.bounds[1] + reach + ahead.max(axis=0).clip(min=0)
    return np.flatnonzero(~outside(points, lower, upper))


def _paths(points: Array, tensors: Array, context: Context) -> _Paths:
    """Return the paths of particles at these points, whose steps have these covariances."""
    count, dimension = points.shape
    is_advected = context.particles.advected_until > -np.inf
    times = np.full(count, -context.timing.dt / _KNOTS if is_advected else 0.0)
    knots = [points]
    for _ in range(_KNOTS):
        knots.append(context.water.carried(knots[-1], times))
    # A step of 0.5 turns a covariance into its root.
    roots = [gaussian_steps(np.tile(unit, (count, 1)), tensors, 0.5) for unit in np.eye(dimension)]
    walls = context.walls
    bounds = np.tile([walls.lower, walls.upper], (count, 1, 1))
    if dimension == 3 and not context.space.is_uniform:
        grid = context.grid
        bounds[:, :, 2] = grid.water_columns[grid.nearest(points)[0] // grid.layers]
    periods = np.where(walls.periodic, walls.upper - walls.lower, 0.0)
    return _Paths(np.stack(knots, axis=1), np.stack(roots, axis=1), bounds, periods)
