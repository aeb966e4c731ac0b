"""Polygons in place of the cubic splines of `splines.py`, for many particles on few nodes.

Each gap between two nodes is cut into six, and a spline becomes a polygon with its corners there.
A particle then touches two corners instead of four nodes, which takes less than half the time. The
corners hold vectors as the nodes do, and corner 6 n lies on node n.
"""

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval

from mtpt.particles.arrays import Array
from mtpt.particles.compiled.jit import inlined, loop
from mtpt.particles.compiled.simd import LANES, Vector, add, load, repeat, store, zero

from . import splines
from .scheme import single
from .splines import STENCIL, Stencils

CORNERS_PER_NODE = 6


def _corner_weights() -> Array:
    """Return the weights of the four nodes, in a column for each corner of the gap between two."""
    pieces = splines.pieces(STENCIL)
    offsets = np.arange(CORNERS_PER_NODE) / CORNERS_PER_NODE - 0.5
    # On average, a chord misses a curve by a twelfth of its second difference. The corners are
    # moved by that much, so that the polygon blurs a plume no more than the spline does.
    second_differences = polyval(offsets, polyder(pieces, 2)) / CORNERS_PER_NODE**2
    return single(polyval(offsets, pieces) - second_differences / 12)


_WEIGHTS = _corner_weights()


@loop
def locate(x: Array, spacing: float, node_count: int, stencils: Stencils) -> None:
    """Fill in each particle's first corner, and the weight of its second as the first row."""
    starts, weights = stencils
    corners_per_length = np.float32(CORNERS_PER_NODE / spacing)
    middle = CORNERS_PER_NODE * (node_count // 2)
    for i in range(len(x)):
        place = x[i] * corners_per_length
        corner_below = np.floor(place)
        starts[i] = (np.int32(corner_below) + middle) * LANES
        weights[0, i] = place - corner_below


@inlined
def spread(stencils: Stencils, particle: int, values: Vector, at_corners: Array) -> None:
    """Add a particle's values to its two corners."""
    start = stencils.starts[np.uint64(particle)]
    to_second = values * repeat(stencils.weights, (0, particle))
    add(at_corners, start, values - to_second)
    add(at_corners, start + LANES, to_second)


@inlined
def interpolate(stencils: Stencils, particle: int, at_corners: Array) -> Vector:
    """Return the values at a particle, from those at its two corners."""
    start = stencils.starts[np.uint64(particle)]
    at_first = load(at_corners, start)
    at_second = load(at_corners, start + LANES)
    return at_first + (at_second - at_first) * repeat(stencils.weights, (0, particle))


@loop
def to_nodes(at_corners: Array, at_nodes: Array, margin: int) -> None:
    """Fill in what the corners have collected at the nodes, but for a margin at either end."""
    for node in range(margin, len(at_nodes) // LANES - margin):
        values = zero(at_nodes)
        for k in range(STENCIL):
            # This node is number k in the stencil of the gap that follows node `node + 1 - k`.
            start = (node + 1 - k) * CORNERS_PER_NODE * LANES
            of_gap = zero(at_nodes)
            for corner in range(CORNERS_PER_NODE):
                of_gap += load(at_corners, start + corner * LANES) * _WEIGHTS[k, corner]
            values += of_gap
        store(at_nodes, node * LANES, values)


@loop
def to_corners(at_nodes: Array, at_corners: Array, margin: int) -> None:
    """Fill in the values at the corners from the sharpened ones at the nodes, but for a margin."""
    for node in range(margin, len(at_nodes) // LANES - margin):
        for corner in range(CORNERS_PER_NODE):
            values = zero(at_nodes)
            for k in range(STENCIL):
                values += load(at_nodes, (node - 1 + k) * LANES) * _WEIGHTS[k, corner]
            store(at_corners, (node * CORNERS_PER_NODE + corner) * LANES, values)
