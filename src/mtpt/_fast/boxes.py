"""A Gaussian transfer on a line in O(N), whatever the number of neighbours.

The pair weight K(x, y) = 2 W(x - y) / (ρ(x) + ρ(y)) is smooth on the scale h. So it is
evaluated only between Chebyshev nodes of boxes about h wide, and interpolated in both
x and y. The interpolated K is still symmetric, so mass is conserved to round-off.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from .._types import Array, Indices
from . import tiles
from .jit import inlined, internal, loop
from .simd import LANES, aligned, fill, load, repeat, store, total, totals, where_below
from .sweep import advance
from .weights import gaussian

NODES = LANES
_NODES = -np.cos(np.pi * (np.arange(NODES) + 0.5) / NODES)


def _lagrange_polynomial(node: int) -> Array:
    others = np.delete(_NODES, node)
    return polynomial.polyfromroots(others) / np.prod(_NODES[node] - others)


_BY_NODE = np.array([_lagrange_polynomial(node) for node in range(NODES)]).ravel()
_BY_POWER = _BY_NODE.reshape(NODES, NODES).T.ravel()
_AT_EDGES = polynomial.polyval(np.array([-1.0, 1.0]), _BY_POWER.reshape(NODES, NODES)).T.copy()


class Boxes(NamedTuple):
    """A row of boxes, of which the last `span` are empty, as are `span` at each wide gap.

    Arrays of values at the nodes have `NODES` entries per box.
    """

    width: float
    span: int  # boxes on either side that a box interacts with
    starts: Indices  # each box's first particle, then the number of particles
    centres: Array
    table: Array  # W from node p to the nodes k boxes on, from ((span + k) NODES + p) NODES


@internal
def cut(x: Array, size: int, bandwidth: float, width: float, span: int) -> Boxes:
    """Cut the line into boxes."""
    most = int(min(size * (span + 2.0), 2 * (x[size - 1] - x[0]) / width + span + 3))
    starts, centres = np.empty(most + 1, np.int64), np.empty(most)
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

    table = aligned((2 * span + 1) * NODES * NODES)
    for k in range(-span, span + 1):
        for p in range(NODES):
            r = (0.5 * (load(_NODES, 0) - _NODES[p]) + k) * (width / bandwidth)
            store(table, ((span + k) * NODES + p) * NODES, gaussian(r * r, 1.0))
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
        store(positions, box * NODES, centre + 0.5 * boxes.width * load(_NODES, 0))


@loop
def spread(boxes: Boxes, x: Array, values: Array | None, at_nodes: Array) -> None:
    """Move values (1, if None) from particles to nodes: interpolation, transposed."""
    scale = 2.0 / boxes.width
    for box, centre in enumerate(boxes.centres):
        s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = fill(0.0)  # sums of value * t**k
        edge = centre + boxes.width / 2
        for i in range(boxes.starts[box], boxes.starts[box + 1], LANES):
            t = (load(x, i) - centre) * scale
            low = where_below(load(x, i), edge, fill(1.0) if values is None else load(values, i))
            t = where_below(load(x, i), edge, t)
            t2 = t * t
            t3, high = t2 * t, low * (t2 * t2)
            s0, s1, s2, s3 = s0 + low, s1 + low * t, s2 + low * t2, s3 + low * t3
            s4, s5, s6, s7 = s4 + high, s5 + high * t, s6 + high * t2, s7 + high * t3
        store(at_nodes, box * NODES, totals((s0, s1, s2, s3, s4, s5, s6, s7)))
    for first in range(0, len(boxes.centres) * NODES, NODES):
        store(at_nodes, first, tiles.combine(tiles.load(_BY_POWER, 0), at_nodes, first))


@loop
def sum_density(boxes: Boxes, counts: Array, density: Array) -> None:
    """Eq. 5 at the nodes, from the spread particle counts."""
    span, count = boxes.span, len(boxes.centres)
    for box in range(count):
        result = fill(1e-300)  # Empty boxes must not divide by zero.
        for other in range(max(box - span, 0), min(box + span + 1, count - span)):
            tile = (span + box - other) * NODES * NODES
            result += tiles.combine(tiles.load(boxes.table, tile), counts, other * NODES)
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
            edge = load(_AT_EDGES, (side, 0))
            worst = max(worst, abs(total(edge * pair) * total(edge * inverse) - 1.0))
    return worst


@loop
def sum_pairs(boxes: Boxes, counts: Array, density: Array, masses: Array, sums: Array) -> None:
    """Add K·C / 2 and K·1 / 2 at the nodes to the two rows of `sums`.

    Each K between two boxes is computed once and serves both.
    """
    span, table = boxes.span, boxes.table
    for box in range(len(boxes.centres) - span):
        if _is_empty(boxes, box):
            continue
        own = box * NODES
        gains, losses = tiles.zeros(), tiles.zeros()  # by own node and other node
        for k in range(span + 1):
            j = own + k * NODES
            kernel = tiles.load(table, (span + k) * NODES * NODES)
            weights = tiles.divide_by_sums(kernel, density, own, load(density, j))
            store(sums, (0, j), load(sums, (0, j)) + tiles.combine(weights, masses, own))
            store(sums, (1, j), load(sums, (1, j)) + tiles.combine(weights, counts, own))
            if k:
                gains = tiles.add_product(gains, weights, load(masses, j))
                losses = tiles.add_product(losses, weights, load(counts, j))
        store(sums, (0, own), load(sums, (0, own)) + totals(gains))
        store(sums, (1, own), load(sums, (1, own)) + totals(losses))


@loop
def interpolate(
    boxes: Boxes, x: Array, values: Array, sums: Array, change: Array, row_sums: Array
) -> None:
    """Write K·C - C K·1 and K·1 at the particles. Uses up `sums`."""
    gains, losses, scale = sums[0], sums[1], 2.0 / boxes.width
    for first in range(0, (len(boxes.centres) - boxes.span) * NODES, NODES):
        store(gains, first, 2.0 * tiles.combine(tiles.load(_BY_NODE, 0), gains, first))
        store(losses, first, 2.0 * tiles.combine(tiles.load(_BY_NODE, 0), losses, first))
    for box, centre in enumerate(boxes.centres):
        last = box * NODES + NODES - 1
        # Lanes beyond the end of this box are overwritten by the next.
        for i in range(boxes.starts[box], boxes.starts[box + 1], LANES):
            t = (load(x, i) - centre) * scale
            gain, loss = repeat(gains, last), repeat(losses, last)
            for back in range(1, NODES):
                gain = gain * t + repeat(gains, last - back)
                loss = loss * t + repeat(losses, last - back)
            store(change, i, gain - loss * load(values, i))
            store(row_sums, i, loss)
