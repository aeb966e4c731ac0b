"""A Gaussian transfer on a line in O(N), whatever the number of neighbours.

The pair weight K(x, y) = 2 W(x - y) / (ρ(x) + ρ(y)) is smooth on the scale h. So it is evaluated
only between the Chebyshev nodes of boxes that are about h wide, and interpolated in both x and y.
The interpolated K is still symmetric, so mass is conserved to round-off.

A box has eight nodes, which fill a vector. A tile is a flat 8 × 8 matrix, with a vector per row.
Within a box, the coordinate t runs from -1 to 1.
"""

from typing import Any, NamedTuple

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.compiled.jit import inlined, internal, loop
from mtpt.particles.compiled.simd import (
    LANES,
    Vector,
    add,
    advance,
    aligned,
    load,
    repeat,
    store,
    total,
    totals,
    where_below,
    zero,
)
from mtpt.particles.transfer.weights import gaussian

NODES = LANES
_TILE = NODES * NODES
_FARTHEST = 12.0  # in bandwidths; beyond it, W is far below any tolerance and is set to zero
_LEAST_DENSITY = 1e-35  # Empty boxes must not divide by zero.
_NODE_PLACES = -np.cos(np.pi * (np.arange(NODES) + 0.5) / NODES)


def _basis(t: Array) -> Array:
    """Return the eight products of t, u = t² - ½ and v = u² - ⅛, as columns.

    They cost no more than the powers of t, but are nearly orthogonal and so lose no digits.
    """
    u = t * t - 0.5
    v = u * u - 0.125
    without_v = np.array([np.ones_like(t), t, u, t * u])
    return np.vstack([without_v, without_v * v]).T


# Column p holds the coefficients of the polynomial that is 1 at node p, and 0 at the others.
_LAGRANGE: Any = np.linalg.inv(_basis(_NODE_PLACES))
_VALUES_TO_COEFFICIENTS = _LAGRANGE.T.flatten()
_MOMENTS_TO_NODES = _LAGRANGE.flatten()
_VALUES_TO_EDGES = _basis(np.array([-1.0, 1.0])) @ _LAGRANGE


class Boxes(NamedTuple):
    """A row of boxes. The last `span` of them are empty, and so are `span` at each wide gap.

    An array of values at the nodes has `NODES` entries for each box.
    """

    width: float
    span: int  # the boxes on either side that a box interacts with
    starts: Indices  # each box's first particle, and then the number of particles
    centres: Array
    kernels: Array  # Tile span + k has W from a box's nodes to those of the box k further on.


@inlined
def kernel(scaled_distance: Vector) -> Vector:
    """Return Eq. 6 without its constant factor, for distances in bandwidths."""
    squared = scaled_distance * scaled_distance
    return where_below(squared, _FARTHEST**2, gaussian(squared, 1.0))


@inlined
def _combine_rows(tiles: Array, tile: int, factors: Array, box: int) -> Vector:
    """Return the sum of a tile's rows, each times the factor at that node of a box."""
    # Two sums wait less for each other than one would for itself.
    even = zero(factors)
    odd = zero(factors)
    for node in range(0, NODES, 2):
        row = tile * _TILE + node * NODES
        even += repeat(factors, box * NODES + node) * load(tiles, row)
        odd += repeat(factors, box * NODES + node + 1) * load(tiles, row + NODES)
    return even + odd


@inlined
def _row_totals(tile: Array) -> Vector:
    """Return the sum of each row of a tile."""
    rows = (
        load(tile, 0),
        load(tile, NODES),
        load(tile, 2 * NODES),
        load(tile, 3 * NODES),
        load(tile, 4 * NODES),
        load(tile, 5 * NODES),
        load(tile, 6 * NODES),
        load(tile, 7 * NODES),
    )
    return totals(rows)


@inlined
def _is_empty(boxes: Boxes, box: int) -> bool:
    return boxes.starts[box] == boxes.starts[box + 1]


# Laying out the boxes


@internal
def cut(x: Array, size: int, bandwidth: float, width: float, span: int) -> Boxes:
    """Cut the first `size` sorted positions into boxes."""
    # There is room for a stretch of boxes around each particle, or for the whole line twice.
    most = int(min(size * (span + 2.0), 2 * (x[size - 1] - x[0]) / width + span + 3))
    starts = np.empty(most + 1, np.int64)
    centres = np.empty(most)
    count = 0
    particle = 0
    while particle < size:
        # Each stretch starts afresh, so that the width of a gap costs no precision.
        origin = x[particle]
        first_box = count
        last_used_box = count
        while count <= last_used_box + span:
            starts[count] = particle
            centres[count] = origin + (count - first_box) * width
            particle = advance(x, particle, centres[count] + width / 2)
            if particle > starts[count]:
                last_used_box = count
            count += 1
    starts[count] = size

    kernels = aligned((2 * span + 1) * _TILE, x)
    for offset in range(-span, span + 1):
        for node in range(NODES):
            in_widths = 0.5 * (load(_NODE_PLACES, 0) - _NODE_PLACES[node]) + offset
            row = (span + offset) * _TILE + node * NODES
            store(kernels, row, kernel(in_widths * (width / bandwidth)))
    return Boxes(width, span, starts[: count + 1], centres[:count], kernels)


@loop
def locate_nodes(boxes: Boxes, positions: Array) -> None:
    """Fill in the position of every node."""
    offsets = 0.5 * boxes.width * load(_NODE_PLACES, 0)
    for box, centre in enumerate(boxes.centres):
        store(positions, box * NODES, centre + offsets)


# Judging the interpolation


@loop
def widest_gap(boxes: Boxes, x: Array, reach: float) -> float:
    """Return the widest gap between particles of different boxes that is still within reach."""
    widest = 0.0
    for particle in boxes.starts[1:]:
        gap = x[particle] - x[particle - 1]
        if gap < reach:
            widest = max(widest, gap)
    return widest


@loop
def roughness(boxes: Boxes, density: Array) -> float:
    """Return the largest relative error of interpolating 1 / (ρ(x) + ρ(y)) to a box's edge."""
    worst = 0.0
    for box in range(len(boxes.centres)):
        if _is_empty(boxes, box):
            continue
        with_middle = load(density, box * NODES) + repeat(density, box * NODES + NODES // 2)
        inverse = 1.0 / with_middle
        for side in range(2):
            to_edge = load(_VALUES_TO_EDGES, (side, 0))
            product = total(to_edge * with_middle) * total(to_edge * inverse)
            worst = max(worst, abs(product - 1.0))
    return worst


# From the particles to the nodes, between the nodes, and back


@loop
def spread(boxes: Boxes, x: Array, values: Array, at_nodes: Array) -> None:
    """Move values from the particles to the nodes, by the transpose of the interpolation.

    With an empty array of values, each particle has the value 1.
    """
    scale = 2.0 / boxes.width
    for box, centre in enumerate(boxes.centres):
        # Each of these moments sums the values times one of the products in `_basis`.
        of_1 = of_t = of_u = of_tu = of_v = of_tv = of_uv = of_tuv = zero(x)
        edge = centre + boxes.width / 2
        for i in range(boxes.starts[box], boxes.starts[box + 1], LANES):
            positions = load(x, i)
            value = load(values, i) if len(values) else zero(x) + 1.0
            # The last vector of a box may hold particles of the next.
            value = where_below(positions, edge, value)
            t = where_below(positions, edge, (positions - centre) * scale)
            u = t * t - 0.5
            tu = t * u
            value_v = value * (u * u - 0.125)
            of_1 += value
            of_t += value * t
            of_u += value * u
            of_tu += value * tu
            of_v += value_v
            of_tv += value_v * t
            of_uv += value_v * u
            of_tuv += value_v * tu
        moments = totals((of_1, of_t, of_u, of_tu, of_v, of_tv, of_uv, of_tuv))
        store(at_nodes, box * NODES, moments)
    for box in range(len(boxes.centres)):
        store(at_nodes, box * NODES, _combine_rows(_MOMENTS_TO_NODES, 0, at_nodes, box))


@loop
def sum_density(boxes: Boxes, counts: Array, density: Array) -> None:
    """Fill in Eq. 5 at the nodes, from their counts of particles."""
    span = boxes.span
    box_count = len(boxes.centres)
    for box in range(box_count):
        result = zero(counts) + _LEAST_DENSITY
        for neighbour in range(max(box - span, 0), min(box + span + 1, box_count - span)):
            result += _combine_rows(boxes.kernels, span + box - neighbour, counts, neighbour)
        store(density, box * NODES, result)


@internal
def sum_pairs(
    boxes: Boxes, counts: Array, density: Array, masses: Array, gains: Array, losses: Array
) -> None:
    """Add Σ_j K C_j to `gains` and Σ_j K to `losses`, at the nodes.

    Each K between two boxes is computed once, and serves both.
    """
    span = boxes.span
    # Row p of these tiles holds what node p of a box gets from each node of the later boxes.
    later_gains = aligned(_TILE, masses)
    later_losses = aligned(_TILE, masses)
    for box in range(len(boxes.centres) - span):
        if _is_empty(boxes, box):
            continue
        start = box * NODES
        inner_gains = zero(masses)
        inner_losses = zero(masses)
        for node in range(NODES):
            # With half of each density, their sum is the mean of Eq. 4.
            half_density = 0.5 * repeat(density, start + node)
            mass = repeat(masses, start + node)
            count = repeat(counts, start + node)
            row = span * _TILE + node * NODES
            weights = load(boxes.kernels, row) / (half_density + 0.5 * load(density, start))
            inner_gains += weights * mass
            inner_losses += weights * count
            gain = zero(masses)
            loss = zero(masses)
            for offset in range(1, span + 1):
                later = start + offset * NODES
                mean_density = half_density + 0.5 * load(density, later)
                weights = load(boxes.kernels, row + offset * _TILE) / mean_density
                add(gains, later, weights * mass)
                add(losses, later, weights * count)
                gain += weights * load(masses, later)
                loss += weights * load(counts, later)
            store(later_gains, node * NODES, gain)
            store(later_losses, node * NODES, loss)
        add(gains, start, inner_gains + _row_totals(later_gains))
        add(losses, start, inner_losses + _row_totals(later_losses))


@inlined
def _evaluate(coefficients: Array, box: int, t: Vector) -> Vector:
    """Return a box's polynomial at t, from its coefficients of `_basis`."""

    def linear(k: int) -> Vector:
        return repeat(coefficients, box * NODES + k) + repeat(coefficients, box * NODES + k + 1) * t

    u = t * t - 0.5
    v = u * u - 0.125
    return (linear(0) + linear(2) * u) + (linear(4) + linear(6) * u) * v


@loop
def interpolate(
    boxes: Boxes, x: Array, values: Array, gains: Array, losses: Array, change: Array, sums: Array
) -> None:
    """Fill in Σ_j K (C_j - C_i) as `change` and Σ_j K as `sums`, at the particles.

    The gains and losses at the nodes are overwritten with the coefficients of their polynomials.
    """
    for box in range(len(boxes.centres) - boxes.span):
        store(gains, box * NODES, _combine_rows(_VALUES_TO_COEFFICIENTS, 0, gains, box))
        store(losses, box * NODES, _combine_rows(_VALUES_TO_COEFFICIENTS, 0, losses, box))
    scale = 2.0 / boxes.width
    for box, centre in enumerate(boxes.centres):
        # Lanes beyond the end of this box are overwritten by the next.
        for i in range(boxes.starts[box], boxes.starts[box + 1], LANES):
            t = (load(x, i) - centre) * scale
            gain = _evaluate(gains, box, t)
            loss = _evaluate(losses, box, t)
            store(sums, i, loss)
            store(change, i, gain - loss * load(values, i))
