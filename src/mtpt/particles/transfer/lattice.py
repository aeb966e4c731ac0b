"""Recognising particles that form a lattice."""

import numpy as np

from mtpt.particles.arrays import Array
from mtpt.particles.geometry.points import extremes
from mtpt.particles.geometry.walls import Walls

from .adaptive.surroundings import mirroring

_SLACK = 1e-3  # spacings, by which a point may miss its place in a lattice
_WIDEST_GAP = 1.1  # A lattice that ends this many spacings from a wall does not reach that wall.


def lattice_spacings(points: Array, walls: Walls) -> Array | None:
    """Return the (d,) spacings of points that form a full rectangular lattice, and else None."""
    count, dimension = points.shape
    lowest, highest = extremes(points)
    spacings = np.empty(dimension)
    nodes = np.zeros(count, np.int64)
    node_count = 1
    for axis, column in enumerate(points.T):
        extent = highest[axis] - lowest[axis]
        # Each row of a lattice has as many points as the first point's row.
        in_a_row = 1
        if dimension > 1:
            in_a_row = int(np.count_nonzero(np.abs(column - column[0]) <= 1e-6 * extent))
        rows = count // in_a_row
        node_count *= rows
        if rows < 2 or node_count > count:
            return None
        spacings[axis] = extent / (rows - 1)
        gap_across = (walls.upper[axis] - walls.lower[axis] - extent) / spacings[axis]
        if walls.periodic[axis] and abs(gap_across - 1) > _SLACK:
            return None
        places = (column - lowest[axis]) / spacings[axis]
        indices = np.rint(places)
        if not np.abs(places - indices).max() < _SLACK:
            return None
        nodes = nodes * rows + indices.astype(np.int64)
    if node_count < count or np.bincount(nodes).max() > 1:
        return None
    return spacings


def walls_of_a_lattice(points: Array, spacings: Array, walls: Walls, is_passing: bool) -> Walls:
    """Return mirroring walls. Where the domain's do not suit, they are half a spacing away.

    A particle on a wall would meet its own image. That is as it should be only if the particles
    are passing through, as in a column.
    """
    lowest, highest = extremes(points)
    gaps = np.array([lowest - walls.lower, walls.upper - highest]) / spacings
    is_misplaced = gaps > _WIDEST_GAP
    if not is_passing:
        is_misplaced |= gaps < _SLACK
    lower = np.where(is_misplaced[0], lowest - spacings / 2, walls.lower)
    upper = np.where(is_misplaced[1], highest + spacings / 2, walls.upper)
    return mirroring(lower, upper, walls)
