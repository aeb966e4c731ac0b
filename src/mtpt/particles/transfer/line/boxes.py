"""A Gaussian transfer on a line in O(N), whatever the number of neighbours.

The pair weight K(x, y) = 2 W(x - y) / (ρ(x) + ρ(y)) is smooth on the scale h. So it is
evaluated only between Chebyshev nodes of boxes about h wide, and interpolated in both
x and y. The interpolated K is still symmetric, so mass is conserved to round-off.
"""

from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.compiled.jit import inlined, internal, loop
from mtpt.particles.compiled.simd import (
    LANES,
    Vector,
    add,
    advance,
    aligned,
    convert,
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
FAR = 144.0  # the r²/h² up to which a Gaussian can be had in single precision
_NODES = -np.cos(np.pi * (np.arange(NODES) + 0.5) / NODES)


def _basis(t: Array) -> Array:
    """The products of t, u = t² - ½ and v = u² - ⅛, as columns.

    They cost no more than the powers of t, but are nearly orthogonal and so lose no digits.
    """
    u = t * t - 0.5
    low = np.array([np.ones_like(t), t, u, t * u])
    return np.vstack([low, low * (u * u - 0.125)]).T


_LAGRANGE = np.linalg.inv(_basis(_NODES))  # A column holds one node's polynomial.
# `Boxes.table` begins with these two, in its own precision, and with room for two more tiles.
_CONSTANTS, _TILE = np.append(_LAGRANGE.T, _LAGRANGE), NODES * NODES
_TO_BASIS, _TO_NODES, _GAINS, _LOSSES, KERNEL = range(0, 5 * _TILE, _TILE)
_AT_EDGES = _basis(np.array([-1.0, 1.0])) @ _LAGRANGE


class Boxes(NamedTuple):
    """A row of boxes, of which the last `span` are empty, as are `span` at each wide gap.

    Arrays of values at the nodes have `NODES` entries per box.
    """

    width: float
    span: int  # boxes on either side that a box interacts with
    starts: Indices  # each box's first particle, then the number of particles
    centres: Array
    table: Array  # From `KERNEL` on, tile span + k has W from a box's nodes to those k boxes on.


@inlined
def combine(tile: Array, start: int, values: Array, first: int) -> Vector:
    """Σ_p values[first + p] times row p of the 8 × 8 tile that begins at `start`."""
    even = odd = zero(values)
    for p in range(0, NODES, 2):
        even += repeat(values, first + p) * load(tile, start + p * NODES)
        odd += repeat(values, first + p + 1) * load(tile, start + (p + 1) * NODES)
    return even + odd


@inlined
def row_totals(tile: Array, start: int) -> Vector:
    """The sum of each row of such a tile."""
    a, b, c = load(tile, start), load(tile, start + 8), load(tile, start + 16)
    d, e, f = load(tile, start + 24), load(tile, start + 32), load(tile, start + 40)
    return totals((a, b, c, d, e, f, load(tile, start + 48), load(tile, start + 56)))


@internal
def cut(x: Array, size: int, bandwidth: float, width: float, span: int) -> Boxes:
    """Cut the line into boxes."""
    most = int(min(size * (span + 2.0), 2 * (x[size - 1] - x[0]) / width + span + 3))
    starts, centres = np.empty(most + 1, np.int64), np.empty(most, x.dtype)
    count = i = 0
    while i < size:
        # Each stretch starts afresh, so that the width of a gap costs no precision.
        origin, first, last_used = x[i], count, count
        while count <= last_used + span:
            starts[count], centres[count] = i, origin + (count - first) * width
            i = advance(x, i, centres[count] + width / 2)
            if i > starts[count]:
                last_used = count
            count += 1
    starts[count] = size

    table = aligned(KERNEL + (2 * span + 1) * _TILE, x)
    for at in range(0, len(_CONSTANTS), LANES):
        store(table, at, convert(load(_CONSTANTS, at), x))
    for k in range(-span, span + 1):
        for p in range(NODES):
            r = (0.5 * (load(_NODES, 0) - _NODES[p]) + k) * (width / bandwidth)
            squared = convert(r * r, x)
            weights = where_below(squared, FAR, gaussian(squared, 1.0))
            store(table, KERNEL + (span + k) * _TILE + p * NODES, weights)
    return Boxes(width, span, starts[: count + 1], centres[:count], table)


@loop
def widest_gap(boxes: Boxes, x: Array, reach: float) -> float:
    """The widest gap between particles of different boxes that is still within reach."""
    widest = 0.0
    for i in boxes.starts[1:]:
        gap = x[i] - x[i - 1]
        widest = max(widest, gap if gap < reach else 0.0)
    return widest


@inlined
def _is_empty(boxes: Boxes, box: int) -> bool:
    return boxes.starts[box] == boxes.starts[box + 1]


@loop
def locate_nodes(boxes: Boxes, positions: Array) -> None:
    """Write the position of every node."""
    for box, centre in enumerate(boxes.centres):
        store(
            positions, box * NODES, centre + 0.5 * boxes.width * convert(load(_NODES, 0), positions)
        )


@loop
def spread(boxes: Boxes, x: Array, values: Array, at_nodes: Array) -> None:
    """Move values (1, if there are none) from particles to nodes: interpolation, transposed."""
    scale = 2.0 / boxes.width
    for box, centre in enumerate(boxes.centres):
        s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = zero(x)  # sums of the values times `_basis`
        edge = centre + boxes.width / 2
        for i in range(boxes.starts[box], boxes.starts[box + 1], LANES):
            t = (load(x, i) - centre) * scale
            low = where_below(load(x, i), edge, load(values, i) if len(values) else zero(x) + 1.0)
            t = where_below(load(x, i), edge, t)
            u = t * t - 0.5
            tu, high = t * u, low * (u * u - 0.125)
            s0, s1, s2, s3 = s0 + low, s1 + low * t, s2 + low * u, s3 + low * tu
            s4, s5, s6, s7 = s4 + high, s5 + high * t, s6 + high * u, s7 + high * tu
        store(at_nodes, box * NODES, totals((s0, s1, s2, s3, s4, s5, s6, s7)))
    for first in range(0, len(boxes.centres) * NODES, NODES):
        store(at_nodes, first, combine(boxes.table, _TO_NODES, at_nodes, first))


@loop
def sum_density(boxes: Boxes, counts: Array, density: Array) -> None:
    """Eq. 5 at the nodes, from the spread particle counts."""
    span, count = boxes.span, len(boxes.centres)
    for box in range(count):
        result = zero(counts) + 1e-35  # Empty boxes must not divide by zero.
        for other in range(max(box - span, 0), min(box + span + 1, count - span)):
            tile = KERNEL + (span + box - other) * _TILE
            result += combine(boxes.table, tile, counts, other * NODES)
        store(density, box * NODES, result)


@loop
def roughness(boxes: Boxes, density: Array) -> float:
    """The largest relative error of interpolating 1 / (ρ(x) + ρ(y)) to a box's edge."""
    worst = 0.0
    for box in range(len(boxes.centres)):
        if _is_empty(boxes, box):
            continue
        pair = load(density, box * NODES) + repeat(density, box * NODES + NODES // 2)
        inverse = 1.0 / pair
        for side in range(2):
            edge = convert(load(_AT_EDGES, (side, 0)), density)
            worst = max(worst, abs(total(edge * pair) * total(edge * inverse) - 1.0))
    return worst


@loop
def sum_pairs(boxes: Boxes, counts: Array, density: Array, masses: Array, sums: Array) -> None:
    """Write K·C and K·1 at the nodes to the two rows of `sums`, with twice what these held.

    Each K between two boxes is computed once and serves both.
    """
    span, table, gains, losses = boxes.span, boxes.table, sums[0], sums[1]
    for box in range(len(boxes.centres) - span):
        if _is_empty(boxes, box):
            continue
        own = box * NODES
        near_gains = near_losses = zero(table)
        for p in range(NODES):
            rho, mass = repeat(density, own + p), repeat(masses, own + p)
            count, row = repeat(counts, own + p), KERNEL + span * _TILE + p * NODES
            weights = load(table, row) / (rho + load(density, own))
            near_gains, near_losses = near_gains + weights * mass, near_losses + weights * count
            gain = loss = zero(table)
            for k in range(1, span + 1):
                j = own + k * NODES
                weights = load(table, row + k * _TILE) / (rho + load(density, j))
                add(gains, j, weights * mass)
                add(losses, j, weights * count)
                gain, loss = gain + weights * load(masses, j), loss + weights * load(counts, j)
            store(table, _GAINS + p * NODES, gain)
            store(table, _LOSSES + p * NODES, loss)
        # These sums are now complete but for the 2 of the mean density.
        store(gains, own, 2.0 * (load(gains, own) + near_gains + row_totals(table, _GAINS)))
        store(losses, own, 2.0 * (load(losses, own) + near_losses + row_totals(table, _LOSSES)))


@inlined
def _to_series(boxes: Boxes, at_nodes: Array) -> None:
    """Turn each box's values at the nodes into their polynomial's coefficients of `_basis`."""
    for first in range(0, (len(boxes.centres) - boxes.span) * NODES, NODES):
        store(at_nodes, first, combine(boxes.table, _TO_BASIS, at_nodes, first))


@inlined
def _evaluate(series: Array, box: int, t: Vector) -> Vector:
    """A box's polynomial, at t from -1 to 1."""

    def linear(k: int) -> Vector:
        return repeat(series, box * NODES + k) + repeat(series, box * NODES + k + 1) * t

    u = t * t - 0.5
    return (linear(0) + linear(2) * u) + (linear(4) + linear(6) * u) * (u * u - 0.125)


@loop
def interpolate(
    boxes: Boxes, x: Array, values: Array, gains: Array, losses: Array | None, *results: Array
) -> None:
    """Write K·C - C K·1 and K·1 at the particles, from those two at the nodes, which it uses up.

    Without `losses`, the second result must hold K·1 already.
    """
    (change, row_sums), scale = results, 2.0 / boxes.width
    _to_series(boxes, gains)
    if losses is not None:
        _to_series(boxes, losses)
    for box, centre in enumerate(boxes.centres):
        # Lanes beyond the end of this box are overwritten by the next.
        for i in range(boxes.starts[box], boxes.starts[box + 1], LANES):
            t = (load(x, i) - centre) * scale
            gain = _evaluate(gains, box, t)
            if losses is not None:
                store(row_sums, i, _evaluate(losses, box, t))
            store(change, i, gain - load(row_sums, i) * load(values, i))
