"""Finding the nearest particle that the water connects with a place."""

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.checks import for_kernels
from mtpt.particles.compiled.jit import compiled

from .points import extremes
from .space import Space
from .walls import Walls

_CANDIDATES = 32  # to try for a place whose nearest particle is behind a barrier
_MOST_BINS = 100  # along an axis
_TIE_BREAK = np.array([1.0, 0.61, 0.37]) * 1e-7  # of the spacing, for lattices


def nearest_water(
    space: Space, walls: Walls, points: Array, places: Array, metric: Array | None = None
) -> Indices:
    """For each of the (M, d) places, the nearest of the (N, d) points, or -1.

    The point is in the same body of water, with no barrier between the two. It is in the same
    layer, unless that has none. Distances pass through periodic walls. Without such walls, they
    may be taken after multiplying all coordinates by a (d, d) `metric`.
    """
    if not len(points) or not len(places):
        return np.full(len(places), -1)
    dimension, is_periodic = points.shape[1], walls.periodic.any()
    if dimension == 1 and not (is_periodic or space.has_barriers):
        order = np.argsort(points[:, 0], kind="stable")
        x = points[order, 0]
        shift = _TIE_BREAK[0] * (x[-1] - x[0]) / len(x)
        return order[np.searchsorted((x[1:] + x[:-1]) / 2, places[:, 0] + shift)]
    metric = np.eye(dimension) if metric is None or is_periodic else np.ascontiguousarray(metric)
    sample = np.concatenate([points[:: len(points) // 256 + 1], places[:: len(places) // 256 + 1]])
    extents = np.ptp(sample @ metric, axis=0)
    span = 2 * float(np.linalg.norm(extents)) or 1.0
    spacing = (np.maximum(extents, 1e-3 * span).prod() / len(points)) ** (1 / dimension)
    found, waiting, margin = np.full(len(places), -1), np.arange(len(places)), 2 * spacing
    # Places such as those along an inlet need a tree of the particles around them only.
    while not is_periodic and 4 * len(waiting) < len(points) and margin < span:
        around = _around(for_kernels(points), places[waiting] @ metric, metric, margin)
        if len(around):
            given = points[around], places[waiting], metric, span, spacing
            nearest, distances = _search(space, walls, *given)
            found[waiting] = around[nearest]
            if not len(waiting := waiting[distances >= 0.99 * margin]):
                return found
        margin *= 3
    found[waiting] = _search(space, walls, points, places[waiting], metric, span, spacing)[0]
    return found


def interpolated(
    space: Space,
    walls: Walls,
    points: Array,
    values: Array,
    places: Array,
    metric: Array | None = None,
) -> Array:
    """The (M, species) values at the places: linear along a line, and else the nearest or NaN."""
    if len(points) and points.shape[1] == 1 and not (walls.periodic[0] or space.has_barriers):
        order = np.argsort(points[:, 0], kind="stable")
        x = points[order, 0]
        return np.array([np.interp(places[:, 0], x, own) for own in values[order].T]).T
    found = nearest_water(space, walls, points, places, metric)
    result = np.full((len(places), values.shape[1]), np.nan)
    result[found >= 0] = values[found[found >= 0]]
    return result


@compiled
def _around(points: Array, targets: Array, metric: Array, margin: float) -> Indices:
    """All points within `margin` of a target, and some others. Targets are in the metric."""
    dimension, (low, high) = points.shape[1], extremes(targets)
    counts, per_width = np.ones(3, np.int64), np.empty(dimension)
    for axis in range(dimension):
        width = max(margin, (high[axis] - low[axis]) / _MOST_BINS)
        per_width[axis], low[axis] = 1 / width, low[axis] - width
        counts[axis] = int((high[axis] - low[axis]) / width) + 2
    is_near, index = np.zeros((counts[0], counts[1], counts[2]), np.bool_), np.zeros(3, np.int64)
    for n in range(len(targets)):
        for axis in range(dimension):
            index[axis] = max(int((targets[n, axis] - low[axis]) * per_width[axis]) - 1, 0)
        is_near[index[0] : index[0] + 3, index[1] : index[1] + 3, index[2] : index[2] + 3] = True
    chosen, count = np.empty(len(points), np.int64), 0
    for n in range(len(points)):
        for axis in range(dimension):
            place = -low[axis]
            for k in range(dimension):
                place += points[n, k] * metric[k, axis]
            if not 0 <= place * per_width[axis] < counts[axis]:
                break
            index[axis] = int(place * per_width[axis])
        else:
            chosen[count] = n
            count += is_near[index[0], index[1], index[2]]
    return chosen[:count]


def copied(values: Array, donors: Indices) -> Array:
    """The rows of the donors that `nearest_water` has found, and zeros where it found none."""
    return np.vstack([values, np.zeros(values.shape[1])])[donors]


def _search(
    space: Space,
    walls: Walls,
    points: Array,
    places: Array,
    metric: Array,
    span: float,
    spacing: float,
) -> tuple[Indices, Array]:
    """The nearest points and their distances, to which each layer between adds the `span`."""
    from scipy.spatial import KDTree  # Slow to import, and not needed by every run.

    lengths = np.where(walls.periodic, walls.upper - walls.lower, 0.0)
    bodies = 1e6 * span  # Other bodies of water are this far away, and so out of reach.

    def coordinates(given: Array, shift: Array | float) -> Array:
        result = (given - np.where(walls.periodic, walls.lower, points[0])) @ metric + shift
        for axis in np.flatnonzero(walls.periodic):  # Twice, since -1e-20 % 1 is 1.
            result[:, axis] = result[:, axis] % lengths[axis] % lengths[axis]
        if space.has_barriers or space.is_layered:
            return np.column_stack([result, space.zones(given) @ [bodies, span]])
        return result

    boxes = lengths if walls.periodic.any() else None
    tree = KDTree(coordinates(points, 0.0), balanced_tree=False, compact_nodes=False, boxsize=boxes)
    asked = coordinates(places, spacing * _TIE_BREAK[: points.shape[1]])
    distances, found = tree.query(asked)
    if not space.has_barriers:
        return found, distances
    hidden = np.flatnonzero((distances > bodies / 2) | space.obstructed(places, points[found]))
    found[hidden], distances[hidden] = -1, np.inf
    apart, others = tree.query(asked[hidden], _CANDIDATES, distance_upper_bound=bodies / 2)
    for k in reversed(range(1, min(_CANDIDATES, len(points)) if len(hidden) else 0)):
        clear = np.isfinite(apart[:, k])
        clear[clear] = ~space.obstructed(places[hidden[clear]], points[others[clear, k]])
        found[hidden[clear]], distances[hidden[clear]] = others[clear, k], apart[clear, k]
    return found, distances
