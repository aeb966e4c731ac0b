"""Finding the nearest particle that the water connects with a place."""

import numpy as np

from mtpt._types import Array, Indices

from .points import extremes
from .space import Space
from .walls import Walls

_CANDIDATES = 32  # to try for a place whose nearest particle is behind a barrier
_TIE_BREAK = np.array([1.0, 0.61, 0.37]) * 1e-7  # of the spacing, for lattices


def nearest_water(space: Space, walls: Walls, points: Array, places: Array) -> Indices:
    """For each of the (M, d) places, the nearest of the (N, d) points, or -1.

    The point is in the same body of water, with no barrier between the two. It is in the same
    layer, unless that has none. Distances pass through periodic walls.
    """
    if not len(points) or not len(places):
        return np.full(len(places), -1)
    (low, high), (lowest, highest) = extremes(places), extremes(points)
    span = float(np.linalg.norm(np.maximum(high, highest) - np.minimum(low, lowest))) or 1.0
    spacing = span / len(points) ** (1 / points.shape[1])
    # Places such as those along an inlet need a tree of the particles around them only.
    margin = 2 * spacing
    while not walls.periodic.any() and 4 * len(places) < len(points) and margin < span:
        around = np.arange(len(points))
        for axis in np.argsort((high - low) / np.maximum(highest - lowest, 1e-300)):
            along = points[:, axis].take(around)
            around = around[(along > low[axis] - margin) & (along < high[axis] + margin)]
        if len(around):
            found, distances = _search(space, walls, points[around], places, span, spacing)
            if distances.max() < 0.99 * margin:
                return around[found]
        margin *= 4
    return _search(space, walls, points, places, span, spacing)[0]


def copied(values: Array, donors: Indices) -> Array:
    """The rows of the donors that `nearest_water` has found, and zeros where it found none."""
    return np.vstack([values, np.zeros(values.shape[1])])[donors]


def _search(
    space: Space, walls: Walls, points: Array, places: Array, span: float, spacing: float
) -> tuple[Indices, Array]:
    """The nearest points and their distances, to which each layer between adds the `span`."""
    from scipy.spatial import KDTree  # Slow to import, and not needed by every run.

    lengths = np.where(walls.periodic, walls.upper - walls.lower, 0.0)
    bodies = 1e6 * span  # Other bodies of water are this far away, and so out of reach.

    def coordinates(given: Array, shift: Array | float) -> Array:
        result = given - np.where(walls.periodic, walls.lower, 0.0) + shift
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
