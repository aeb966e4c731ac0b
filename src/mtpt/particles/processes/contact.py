"""How much of the water around a held region has touched that region during a step.

Each nearby particle follows random walks back through the step, along its own pathline. A walk that
touches the region brings the held value, and any other brings the old concentration where it ends.
The other processes have already brought the mean of the old concentrations over all walks. So the
particle keeps only that share of its difference from the held value which untouched walks bring.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.compiled.jit import compiled
from mtpt.particles.core.context import Context
from mtpt.particles.fields.tensors import gaussian_steps
from mtpt.particles.geometry.nearest import interpolated, nearest_water
from mtpt.particles.geometry.pollock import locate, piece_of
from mtpt.particles.geometry.walls import outside, reflect

from .parcels import covariances, metric_of
from .patches import Patch

_WALKS, _PARTS, _KNOTS, _STORED_WALKS = 16, 16, 4, 512
_REACH = 3.0  # standard deviations


class _Paths(NamedTuple):
    """Arrays with a row for each of M particles."""

    knots: Array  # (M, _KNOTS + 1, d): its pathline, from now back to the start of the step
    roots: Array  # (M, d, d): rows that turn standard normal numbers into its steps
    walls: Array  # (M, 2, d)


@cache
def _brownian_walks(dimension: int) -> Array:
    """(walks, parts + 1, d), of variance 1 at their ends. Each has its opposite beside it."""
    steps = np.random.default_rng(0).standard_normal((_STORED_WALKS // 2, 1, _PARTS, dimension))
    walks = np.cumsum(np.concatenate([steps, -steps], axis=1), axis=2).reshape(
        -1, _PARTS, dimension
    )
    walks /= np.sqrt(np.mean(walks**2, axis=0) * _PARTS / np.arange(1, _PARTS + 1)[:, None])
    return np.concatenate([0 * walks[:, :1], walks], axis=1)


def _follow(
    grid: Any, cells: Indices, boxes: Array, paths: _Paths, walks: Array, periods: Array, first: int
) -> tuple[Array, Array, Indices, Array]:
    """For each particle and walk: its end, its contact, the row of `cells` touched, and where.

    A walk that is seen only at intervals misses contacts, in proportion to the square root of the
    interval. So a contact counts twice if every fourth point alone would have missed it, which
    extrapolates to an unbroken walk. `boxes` cover the cells, and `periods` is the length of each
    periodic axis, or 0.
    """
    size, _, d = paths.knots.shape
    ends, places = np.empty((size, _WALKS, d)), np.zeros((size, _WALKS, d))
    contacts, rows = np.zeros((size, _WALKS)), np.full((size, _WALKS), -1)
    point, box = np.empty((1, d)), np.empty((2, d))
    for n in range(size):
        box[0], box[1] = np.inf, -np.inf
        for other in boxes:
            is_near = True
            for a in range(d):
                reach = _REACH * np.sqrt(np.sum(paths.roots[n, :, a] ** 2))
                low, high = paths.knots[n, :, a].min() - reach, paths.knots[n, :, a].max() + reach
                is_near &= periods[a] > 0 or (low <= other[1, a] and other[0, a] <= high)
            for a in range(d if is_near else 0):
                box[0, a], box[1, a] = min(box[0, a], other[0, a]), max(box[1, a], other[1, a])
        for walk in range(_WALKS if box[0, 0] <= box[1, 0] else 0):
            own, part = ((first + n) * _WALKS + walk) % len(walks), 1
            while part <= _PARTS:
                knot, is_inside = min(part * _KNOTS // _PARTS, _KNOTS - 1), True
                along = part * _KNOTS / _PARTS - knot
                for a in range(d):
                    x = (1 - along) * paths.knots[n, knot, a] + along * paths.knots[n, knot + 1, a]
                    for b in range(d):
                        x += walks[own, part, b] * paths.roots[n, b, a]
                    if periods[a]:
                        x -= periods[a] * np.floor((x - paths.walls[n, 0, a]) / periods[a])
                    x = reflect(x, paths.walls[n, 0, a], paths.walls[n, 1, a])
                    point[0, a] = ends[n, walk, a] = x
                    is_inside &= box[0, a] <= x <= box[1, a]
                if is_inside and (contacts[n, walk] == 0 or part % 4 == 0):
                    piece = locate(grid, point, 0)[0]
                    cell = piece_of(grid, piece)[0] if piece >= 0 else -1
                    row = min(np.searchsorted(cells, cell), len(cells) - 1)
                    if cells[row] == cell:
                        if rows[n, walk] < 0:
                            rows[n, walk], places[n, walk] = row, point[0]
                        contacts[n, walk] = 2.0 if part % 4 and contacts[n, walk] == 0 else 1.0
                part = _PARTS if contacts[n, walk] == 1 and part < _PARTS else part + 1
    return ends, contacts, rows, places


@cache
def _follower(kind: type) -> Any:
    """`_follow`, compiled for one kind of grid."""
    return compiled(_follow, kind.__module__.rpartition(".")[2])


def untouched_shares(
    patch: Patch, inside: Indices, species: int, context: Context
) -> tuple[Indices, Array, Array]:
    """Some particles outside a patch of one species, the value that each meets, and its share."""
    points, values, walls = context.particles.points, context.particles.values, context.walls
    near = _candidates(patch, species, context)
    near = near[np.isin(near, inside, assume_unique=True, invert=True)]
    if not np.ptp(patch.values):  # Water that has the held value already has nothing to lose.
        near = near[values[near, species] != patch.values[0, 0]]
    if not len(near):
        return near, np.empty(0), np.empty(0)
    tensors, cells = covariances(context.spreaders, near, context, species), patch.grid.cells
    walks, first = _brownian_walks(points.shape[1]), int(1e3 * context.timing.dither)
    periods = np.where(walls.periodic, walls.upper - walls.lower, 0.0)
    given = patch.cells, patch.boxes, _paths(points[near], tensors, context), walks, periods, first
    kind: Any = type(cells)
    ends, contacts, rows, places = _follower(kind)(cells, *given)
    if context.space.has_barriers:
        own, walk = np.nonzero(contacts)
        is_parted = context.space.obstructed(points[near[own]], places[own, walk])
        contacts[own[is_parted], walk[is_parted]] = 0.0
    kept = np.flatnonzero(contacts.any(axis=1))
    contacts, ends, old = contacts[kept], ends[kept].reshape(-1, points.shape[1]), context.opening
    held = np.sum(patch.values[rows[kept], 0] * (contacts > 0), axis=1) / np.sum(contacts > 0, 1)
    held = held if np.ptp(patch.values) else np.full(len(kept), patch.values[0, 0])
    metric = metric_of(tensors) if points.shape[1] > 1 else None
    before = interpolated(context.space, walls, old.points, old.values[:, [species]], ends, metric)
    weights = np.nan_to_num(np.abs(before.reshape(contacts.shape) - held[:, None])) + 1e-300
    shares = 1 - np.sum(weights * contacts, axis=1) / weights.sum(axis=1)
    return near[kept], held, shares.clip(0)


def _candidates(patch: Patch, species: int, context: Context) -> Indices:
    """The particles that may be in reach, by the dispersion and the speed at the patch."""
    points, (lower, upper), dt = context.particles.points, patch.bounds, context.timing.dt
    if context.walls.periodic.any():
        return np.arange(len(points))
    corners = patch.boxes.reshape(-1, points.shape[1])
    around = np.concatenate(
        [corners, 1.5 * corners - 0.5 * patch.boxes[:, ::-1].reshape(corners.shape)]
    )
    around = context.walls.nearest_inside(around)
    some = nearest_water(context.space, context.walls, points, around).clip(0)
    variances = np.einsum("nii->ni", covariances(context.spreaders, some, context, species))
    reach = _REACH * np.sqrt(variances.max(axis=0))
    moved = context.water.carried(points[some], np.full(len(some), dt))
    ahead = 1.5 * (moved - points[some])
    # Water that passes an outlet has moved less, so the velocity counts too.
    ahead = np.vstack([ahead, dt * context.water.velocity(points[some])])
    bounds = (
        lower - reach + ahead.min(axis=0).clip(max=0),
        upper + reach + ahead.max(axis=0).clip(0),
    )
    return np.flatnonzero(~outside(points, *bounds))


def _paths(points: Array, tensors: Array, context: Context) -> _Paths:
    size, dimension = points.shape
    is_moving = context.particles.advected_until > -np.inf
    knots, times = [points], np.full(size, -context.timing.dt / _KNOTS * is_moving)
    for _ in range(_KNOTS):
        knots.append(context.water.carried(knots[-1], times))
    roots = [gaussian_steps(np.tile(unit, (size, 1)), tensors, 0.5) for unit in np.eye(dimension)]
    walls = np.tile([context.walls.lower, context.walls.upper], (size, 1, 1))
    if dimension == 3 and not context.space.is_uniform:
        grid = context.grid
        walls[:, :, 2] = grid.water_columns[grid.nearest(points)[0] // grid.layers]
    return _Paths(np.stack(knots, axis=1), np.stack(roots, axis=1), walls)
