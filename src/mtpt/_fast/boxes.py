"""A Gaussian transfer on a line in O(N), whatever the number of neighbours.

The pair weight K(x, y) = 2 W(x - y) / (ρ(x) + ρ(y)) is smooth on the scale h. So it is
evaluated only between Chebyshev nodes of boxes about h wide, and interpolated in both
x and y. The interpolated K is still symmetric, so mass is conserved to round-off.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from .._types import Array, Indices
from .jit import inlined, internal, loop
from .simd import LANES, Vector, fill, first_lanes, load, store, total, where_below
from .sweep import advance
from .weights import gaussian

NODES = LANES
_NODES = -np.cos(np.pi * (np.arange(NODES) + 0.5) / NODES)


def _lagrange_polynomial(node: int) -> Array:
    others = np.delete(_NODES, node)
    return polynomial.polyfromroots(others) / np.prod(_NODES[node] - others)


_BY_NODE = np.array([_lagrange_polynomial(node) for node in range(NODES)])
_BY_POWER = _BY_NODE.T.copy()
_AT_EDGES = polynomial.polyval(np.array([-1.0, 1.0]), _BY_POWER).T.copy()


class Boxes(NamedTuple):
    """The boxes that hold particles. Node arrays have `NODES` entries per box."""

    width: float
    starts: Indices  # each box's first particle, then the number of particles
    places: Indices  # boxes that touch differ by 1
    centres: Array
    table: Array  # W from node p to the nodes k boxes on, at [span + k, p]


@internal
def cut(x: Array, size: int, bandwidth: float, width: float, span: int) -> Boxes:
    """Cut the line into boxes, each of which interacts with `span` on either side."""
    most = int(min(size, (x[size - 1] - x[0]) / width + 3))
    starts, places = np.empty(most + 1, np.int64), np.empty(most, np.int64)
    centres = np.empty(most)
    count, i, place, origin, origin_place = 0, 0, 0, x[0] - width / 2, 0
    while i < size:
        if count and x[i] - centres[count - 1] > (span + 1) * width:
            # Start afresh beyond a wide gap, so that distance costs no precision.
            place += span + 1
            origin, origin_place = x[i] - width / 2, place
        while x[i] >= origin + (place - origin_place + 1) * width:
            place += 1
        starts[count], places[count] = i, place
        centres[count] = origin + (place - origin_place + 0.5) * width
        i = advance(x, i, origin + (place - origin_place + 1) * width)
        count, place = count + 1, place + 1
    starts[count] = size

    table = np.empty((2 * span + 1, NODES, NODES))
    for k in range(-span, span + 1):
        for p in range(NODES):
            r = (0.5 * (load(_NODES, 0) - _NODES[p]) + k) * (width / bandwidth)
            weight = where_below(r * r, 1e3, gaussian(r * r, 1.0))
            store(table, (span + k, p, 0), weight)
    return Boxes(width, starts[: count + 1], places[:count], centres[:count], table)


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
        stop = boxes.starts[box + 1]
        for i in range(boxes.starts[box], stop, LANES):
            t = first_lanes((load(x, i) - centre) * scale, stop - i)
            low = first_lanes(fill(1.0) if values is None else load(values, i), stop - i)
            t2 = t * t
            t3, high = t2 * t, low * (t2 * t2)
            s0, s1, s2, s3 = s0 + low, s1 + low * t, s2 + low * t2, s3 + low * t3
            s4, s5, s6, s7 = s4 + high, s5 + high * t, s6 + high * t2, s7 + high * t3
        result = fill(0.0)
        for power, moment in enumerate((s0, s1, s2, s3, s4, s5, s6, s7)):
            result += total(moment) * load(_BY_POWER, (power, 0))
        store(at_nodes, box * NODES, result)


@loop
def sum_density(boxes: Boxes, counts: Array, density: Array) -> None:
    """Eq. 5 at the nodes, from the spread particle counts."""
    places, table = boxes.places, boxes.table
    span, first = len(table) // 2, 0
    for box, place in enumerate(places):
        while places[first] < place - span:
            first += 1
        result, other = fill(0.0), first
        while other < len(places) and places[other] <= place + span:
            k, part = span + place - places[other], fill(0.0)
            for p in range(NODES):
                part += counts[other * NODES + p] * load(table, (k, p, 0))
            result, other = result + part, other + 1
        store(density, box * NODES, result)


@loop
def roughness(boxes: Boxes, density: Array) -> float:
    """The largest relative error of interpolating 1 / (ρ(x) + ρ(y)) to a box's edge."""
    worst = 0.0
    for box in range(len(boxes.places)):
        pair = load(density, box * NODES) + density[box * NODES + NODES // 2]
        inverse = 1.0 / pair
        for side in range(2):
            edge = load(_AT_EDGES, (side, 0))
            worst = max(worst, abs(total(edge * pair) * total(edge * inverse) - 1.0))
    return worst


@loop
def sum_pairs(
    boxes: Boxes, counts: Array, density: Array, masses: Array, sums: Array
) -> None:
    """Add K·C and K·1 at the nodes to `sums`, computing each K once for both ends.

    Rows 0 and 1 collect the terms from nodes to the left, rows 2 and 3 the others.
    """
    places, table = boxes.places, boxes.table
    span, stop = len(table) // 2, 0
    for box, place in enumerate(places):
        while stop < len(places) and places[stop] <= place + span:
            stop += 1
        for p in range(NODES):
            node = box * NODES + p
            own_density, own_mass, own_count = density[node], masses[node], counts[node]
            gain, loss = fill(0.0), fill(0.0)
            for other in range(box, stop):
                j = other * NODES
                kernel = load(table, (span + places[other] - place, p, 0))
                weight = (kernel + kernel) / (own_density + load(density, j))
                store(sums, (0, j), load(sums, (0, j)) + weight * own_mass)
                store(sums, (1, j), load(sums, (1, j)) + weight * own_count)
                if other > box:
                    gain += weight * load(masses, j)
                    loss += weight * load(counts, j)
            sums[2, node], sums[3, node] = total(gain), total(loss)


@inlined
def _to_powers(sums: Array, row: int, first: int) -> Vector:
    result = fill(0.0)
    for p in range(NODES):
        value = sums[row, first + p] + sums[row + 2, first + p]
        result += value * load(_BY_NODE, (p, 0))
    return result


@loop
def interpolate(
    boxes: Boxes, x: Array, values: Array, sums: Array, change: Array, row_sums: Array
) -> None:
    """Write K·C - C K·1 and K·1 at the particles. Uses up `sums`."""
    for first in range(0, len(boxes.places) * NODES, NODES):
        store(sums, (0, first), _to_powers(sums, 0, first))
        store(sums, (1, first), _to_powers(sums, 1, first))
    scale = 2.0 / boxes.width
    for box, centre in enumerate(boxes.centres):
        last = box * NODES + NODES - 1
        # Lanes beyond the end of this box are overwritten by the next.
        for i in range(boxes.starts[box], boxes.starts[box + 1], LANES):
            t = (load(x, i) - centre) * scale
            gain, loss = fill(sums[0, last]), fill(sums[1, last])
            for back in range(1, NODES):
                gain = gain * t + sums[0, last - back]
                loss = loss * t + sums[1, last - back]
            store(change, i, gain - loss * load(values, i))
            store(row_sums, i, loss)
