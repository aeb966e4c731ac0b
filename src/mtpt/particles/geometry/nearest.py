"""Finding the nearest particle that the water connects with a place.

The search uses a k-d tree. Its points have one more coordinate, which puts other layers far away
and other bodies of water out of reach. If a barrier hides the nearest particle, the next few are
tried. A few places, such as those along an inlet, need a tree of the particles around them only.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.checks import for_kernels
from mtpt.particles.compiled.jit import compiled

from .grid import Space
from .points import extremes
from .walls import Walls

_CANDIDATES = 32  # to try for a place whose nearest particle is behind a barrier
_SHARERS = 3  # particles that share a place
_TIE_BREAK = np.array([1.0, 0.61, 0.37]) * 1e-7  # of the spacing, for ties on a lattice
_BODY_DISTANCE = 1e6  # spans between two bodies of water, which is more than all layers take
_EXTENT_SAMPLE = 256  # points, which give the extent well enough
_THINNEST = 1e-3  # of the span: a flat cloud counts as this thick, so that it has a spacing

# The tree is built of the particles around the places, while there are this many for each place.
_PARTICLES_PER_PLACE = 4
_FIRST_MARGIN = 2  # spacings around each place
_MARGIN_GROWTH = 3  # for the places that found no particle within the margin
_SAFE_MARGIN = 0.99  # of the margin, which leaves room for the tie-break and for rounding
_MOST_BINS = 100  # along an axis, which keeps the table of bins within a megabyte


def nearest_water(
    space: Space, walls: Walls, points: Array, places: Array, metric: Array | None = None
) -> Indices:
    """Return the nearest of the (N, d) points to each of the (M, d) places, or -1.

    The point is in the same body of water, with no barrier between the two. It is in the same
    layer, unless that layer has none. Distances pass through periodic walls. Without such walls,
    they may be taken after multiplying all coordinates by a (d, d) `metric`.
    """
    if not len(points) or not len(places):
        return np.full(len(places), -1)
    if _is_plain_line(space, walls, points):
        order = np.argsort(points[:, 0], kind="stable")
        x = points[order, 0]
        shift = _TIE_BREAK[0] * (x[-1] - x[0]) / len(x)
        return order[np.searchsorted((x[1:] + x[:-1]) / 2, places[:, 0] + shift)]
    return _searched(space, walls, points, places, metric, count=1).rows[:, 0]


class Sharers(NamedTuple):
    """The sharers of some places are the few nearest particles, in arrays of (places, few)."""

    rows: Indices  # as `nearest_water` gives them. The nearest is first.
    shares: Array  # which add up to 1 for each place


def nearest_sharers(
    space: Space, walls: Walls, points: Array, places: Array, metric: Array | None = None
) -> Sharers:
    """Do what `nearest_water` does, but give the next few particles a share too.

    The shares change gradually as a place moves, so a result that rests on them has a derivative.
    """
    if len(points) <= _SHARERS or not len(places):
        rows = nearest_water(space, walls, points, places, metric)
        return Sharers(rows[:, None], np.ones((len(rows), 1)))
    if not _is_plain_line(space, walls, points):
        return _searched(space, walls, points, places, metric, _SHARERS)
    order = np.argsort(points[:, 0], kind="stable")
    ranks = np.interp(places[:, 0], points[order, 0], np.arange(len(points)))
    nearest = ranks.round().astype(np.int64)
    offsets = ranks - nearest
    rows = order[np.column_stack([nearest, nearest + np.sign(offsets).astype(np.int64)])]
    return Sharers(rows, np.column_stack([1 - np.abs(offsets), np.abs(offsets)]))


def _searched(
    space: Space, walls: Walls, points: Array, places: Array, metric: Array | None, count: int
) -> Sharers:
    """Return that many sharers of each place, from trees of ever more points around the places."""
    rows = np.full((len(places), count), -1)
    shares = np.zeros(rows.shape)
    is_periodic = walls.periodic.any()
    if metric is None or is_periodic:
        metric = np.eye(points.shape[1])
    metric = np.ascontiguousarray(metric)
    span, spacing = _span_and_spacing(points, places, metric)
    search = _TreeSearch(space, walls, metric, span, spacing)

    waiting = np.arange(len(places))
    margin = _FIRST_MARGIN * spacing
    while not is_periodic and _PARTICLES_PER_PLACE * len(waiting) < len(points) and margin < span:
        around = _around(for_kernels(points), places[waiting] @ metric, metric, margin)
        if len(around) > count:
            sharers, distances = search.sharers(points[around], places[waiting], count)
            rows[waiting] = around[sharers.rows]
            shares[waiting] = sharers.shares
            waiting = waiting[distances >= _SAFE_MARGIN * margin]
            if not len(waiting):
                return Sharers(rows, shares)
        margin *= _MARGIN_GROWTH
    (rows[waiting], shares[waiting]), _ = search.sharers(points, places[waiting], count)
    return Sharers(rows, shares)


def interpolated(
    space: Space,
    walls: Walls,
    points: Array,
    values: Array,
    places: Array,
    metric: Array | None = None,
) -> Array:
    """Return the (M, species) values at the places, from the points' (N, species) values.

    Along a line they are interpolated linearly. Elsewhere they are those of `nearest_water`, and
    NaN where that finds no point.
    """
    if len(points) and _is_plain_line(space, walls, points):
        order = np.argsort(points[:, 0], kind="stable")
        x = points[order, 0]
        return np.array([np.interp(places[:, 0], x, species) for species in values[order].T]).T
    nearest = nearest_water(space, walls, points, places, metric)
    has_water = nearest >= 0
    result = np.full((len(places), values.shape[1]), np.nan)
    result[has_water] = values[nearest[has_water]]
    return result


def copied(values: Array, donors: Indices) -> Array:
    """Return the rows of the donors that `nearest_water` has found, and zeros for the donor -1."""
    return np.vstack([values, np.zeros(values.shape[1])])[donors]


def _is_plain_line(space: Space, walls: Walls, points: Array) -> bool:
    """Return whether the points lie on a line that has neither barriers nor joined ends."""
    return points.shape[1] == 1 and not (walls.periodic.any() or space.has_barriers)


def _span_and_spacing(points: Array, places: Array, metric: Array) -> tuple[float, float]:
    """Return a length beyond all distances in the metric, and the usual spacing of the points."""
    samples = [rows[:: len(rows) // _EXTENT_SAMPLE + 1] for rows in (points, places)]
    extents = np.ptp(np.concatenate(samples) @ metric, axis=0)
    span = 2 * float(np.linalg.norm(extents)) or 1.0
    volume = np.maximum(extents, _THINNEST * span).prod()
    return span, (volume / len(points)) ** (1 / points.shape[1])


@dataclass(frozen=True)
class _TreeSearch:
    """The search with a k-d tree, in which each layer between two points adds the `span`."""

    space: Space
    walls: Walls
    metric: Array
    span: float
    spacing: float

    def sharers(self, points: Array, places: Array, count: int) -> tuple[Sharers, Array]:
        """Return the places' sharers, and the distance within which other points would count."""
        from scipy.spatial import KDTree  # Slow to import, and not needed by every run.

        walls = self.walls
        origin = np.where(walls.periodic, walls.lower, points[0])
        tree = KDTree(
            self._coordinates(points, origin, shift=0.0),
            balanced_tree=False,
            compact_nodes=False,
            boxsize=self._periods if walls.periodic.any() else None,
        )
        tie_break = self.spacing * _TIE_BREAK[: points.shape[1]]
        targets = self._coordinates(places, origin, shift=tie_break)
        if count == 1:
            all_distances, rows = tree.query(targets, [1])
            shares = np.ones(rows.shape)
        else:
            all_distances, rows = tree.query(targets, count + 1)
            rows = rows[:, :count]
            # A particle at the place itself gets all. A share falls to 0 where its particle is no
            # nearer than the first that has none.
            least = _TIE_BREAK[0] * self.spacing
            leads = all_distances[:, -1:] - all_distances[:, :-1]
            shares = ((leads + least) / (all_distances[:, :-1] + least)) ** 2
            # Another layer or body of water has a share only if it has the nearest particle.
            shares[all_distances[:, :-1] > all_distances[:, :1] + self.span / 2] = 0.0
        distances = all_distances[:, -1]
        if not self.space.has_barriers:
            return _normalized(rows, shares), distances

        reach = _BODY_DISTANCE * self.span / 2
        is_hidden = all_distances[:, :count] > reach
        is_parted = self.space.obstructed(places.repeat(count, axis=0), points[rows.ravel()])
        is_hidden |= is_parted.reshape(rows.shape)
        shares[is_hidden] = 0.0
        hidden = np.flatnonzero(is_hidden[:, 0])
        if not len(hidden):
            return _normalized(rows, shares), distances
        rows[hidden] = -1
        shares[hidden] = 1.0
        distances[hidden] = np.inf
        gaps, candidates = tree.query(targets[hidden], _CANDIDATES, distance_upper_bound=reach)
        # The furthest candidates come first, so that nearer ones overwrite them.
        for k in reversed(range(1, min(_CANDIDATES, len(points)))):
            seen = np.flatnonzero(np.isfinite(gaps[:, k]))
            seen = seen[~self.space.obstructed(places[hidden[seen]], points[candidates[seen, k]])]
            rows[hidden[seen]] = candidates[seen, k, None]
            distances[hidden[seen]] = gaps[seen, k]
        return _normalized(rows, shares), distances

    @property
    def _periods(self) -> Array:
        """The (d,) lengths of the periodic axes, and 0 for the others."""
        return np.where(self.walls.periodic, self.walls.upper - self.walls.lower, 0.0)

    def _coordinates(self, points: Array, origin: Array, shift: Array | float) -> Array:
        """Return the points in the tree's coordinates, with one for their zone if zones differ."""
        coordinates = (points - origin) @ self.metric + shift
        for axis in np.flatnonzero(self.walls.periodic):
            period = self._periods[axis]
            coordinates[:, axis] = coordinates[:, axis] % period % period  # -1e-20 % 1 is 1.
        if not (self.space.has_barriers or self.space.is_layered):
            return coordinates
        zone_offsets = self.space.zones(points) @ [_BODY_DISTANCE * self.span, self.span]
        return np.column_stack([coordinates, zone_offsets])


def _normalized(rows: Indices, weights: Array) -> Sharers:
    return Sharers(rows, weights / weights.sum(axis=1, keepdims=True))


@compiled
def _around(points: Array, targets: Array, metric: Array, margin: float) -> Indices:
    """Return all points within `margin` of a target, and some others. Targets are in the metric.

    The space around the targets is cut into bins at least a margin wide. A point is taken if its
    bin holds a target, or touches one that does.
    """
    dimension = points.shape[1]
    lower, upper = extremes(targets)
    bin_counts = np.ones(3, np.int64)
    bins_per_length = np.empty(dimension)
    for axis in range(dimension):
        width = max(margin, (upper[axis] - lower[axis]) / _MOST_BINS)
        bins_per_length[axis] = 1 / width
        lower[axis] -= width
        bin_counts[axis] = int((upper[axis] - lower[axis]) / width) + 2

    is_near = np.zeros((bin_counts[0], bin_counts[1], bin_counts[2]), np.bool_)
    index = np.zeros(3, np.int64)
    for n in range(len(targets)):
        for axis in range(dimension):
            own_bin = int((targets[n, axis] - lower[axis]) * bins_per_length[axis])
            index[axis] = max(own_bin - 1, 0)
        is_near[index[0] : index[0] + 3, index[1] : index[1] + 3, index[2] : index[2] + 3] = True

    taken = np.empty(len(points), np.int64)
    count = 0
    for n in range(len(points)):
        for axis in range(dimension):
            offset = -lower[axis]
            for k in range(dimension):
                offset += points[n, k] * metric[k, axis]
            in_bins = offset * bins_per_length[axis]
            if not 0 <= in_bins < bin_counts[axis]:
                break
            index[axis] = int(in_bins)
        else:  # The point lies within the bins on every axis.
            taken[count] = n
            count += is_near[index[0], index[1], index[2]]  # A branch could not be predicted.
    return taken[:count]
