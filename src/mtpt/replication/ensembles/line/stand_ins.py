"""Evenly spaced nodes that stand in for fixed particles.

The idea is that of `splines.py`. But among fixed particles an error of the splines recurs in every
step, and does not average out. So these splines span eight nodes, whose weights fill a vector.

The points of `band.py` are the nodes, with the source between their two halves.
"""

import math

import numpy as np

from mtpt.particles.arrays import Array
from mtpt.particles.compiled.jit import compiled, inlined, loop
from mtpt.particles.compiled.simd import LANES, PADDING, Vector, add, load, store, total, zero

from . import splines
from .scheme import SINGLE, WALL

_FILTER_RADIUS = 7  # the nodes on either side that sharpening reads; at most `LANES`
_SHORTEST_WAVE = 2.0  # in radians per node
_FILTER = splines.sharpening_filter(LANES, _FILTER_RADIUS, _SHORTEST_WAVE)
_PIECES = splines.pieces(LANES)


def node_count(spacing: float) -> int:
    """Return a number of nodes that covers the line, with a spare vector at either end."""
    from_middle = WALL / spacing + LANES // 2 + _FILTER_RADIUS
    return 2 * LANES * (math.ceil(from_middle / LANES) + 1)


@inlined
def _stencil(place: float) -> tuple[int, Vector]:
    """Return the first of a particle's nodes and their weights, from its place among the nodes."""
    node_below = int(place)
    offset = place - node_below - 0.5
    weights = load(_PIECES, (LANES - 1, 0))
    for power in range(LANES - 2, -1, -1):
        weights = weights * offset + load(_PIECES, (power, 0))
    return node_below + 1 - LANES // 2, weights


@loop
def _sharpen(values: Array, sharp: Array) -> None:
    """Fill in the nodes' values without the blur of the splines, but for the spare vectors."""
    for at in range(LANES, len(values) - LANES, LANES):
        result = _FILTER[0] * load(values, at)
        for distance in range(1, _FILTER_RADIUS + 1):
            neighbours = load(values, at - distance) + load(values, at + distance)
            result += _FILTER[distance] * neighbours
        store(sharp, at, result)


@inlined
def _point_of(node: int, middle: int) -> int:
    """Return a node's index among the points, of which number `middle` is the source."""
    return node if node < middle else node + 1


@compiled
def points(x: Array, source: int, spacing: float, nodes: int) -> tuple[Array, Array]:
    """Return the positions and counts of the points that stand in for sorted particles."""
    middle = nodes // 2
    nodes_per_length = 1 / spacing
    spread = np.zeros(nodes)
    # Neighbours share their nodes, so their weights are summed before they go to memory.
    shared_first = 0
    shared_weights = zero(spread)
    for i in range(len(x)):
        if i == source:
            continue
        first, weights = _stencil(x[i] * nodes_per_length + middle)
        if first != shared_first:
            add(spread, shared_first, shared_weights)
            shared_first = first
            shared_weights = zero(spread)
        shared_weights += weights
    add(spread, shared_first, shared_weights)
    sharp = np.zeros(nodes)
    _sharpen(spread, sharp)

    positions = np.empty(nodes + 1 + PADDING, SINGLE)
    counts = np.zeros(len(positions))
    for node in range(nodes):
        positions[_point_of(node, middle)] = (node - middle) * spacing
        counts[_point_of(node, middle)] = sharp[node]
    positions[middle] = 0.0
    counts[middle] = 1.0
    for point in range(nodes + 1, len(positions)):
        positions[point] = np.inf
    return positions, counts


@compiled
def interpolate(x: Array, source: int, spacing: float, nodes: int, at_points: Array) -> Array:
    """Return a row of values at the particles for each row of values at the points."""
    middle = nodes // 2
    nodes_per_length = 1 / spacing
    row_count = len(at_points)
    at_nodes = np.zeros(nodes)
    sharp = np.zeros((row_count, nodes))
    for row in range(row_count):
        for node in range(nodes):
            at_nodes[node] = at_points[row, _point_of(node, middle)]
        _sharpen(at_nodes, sharp[row])

    at_particles = np.empty((row_count, len(x)))
    for i in range(len(x)):
        first, weights = _stencil(x[i] * nodes_per_length + middle)
        for row in range(row_count):
            at_particles[row, i] = total(weights * load(sharp, (row, first)))
    for row in range(row_count):
        at_particles[row, source] = at_points[row, middle]
    return at_particles
