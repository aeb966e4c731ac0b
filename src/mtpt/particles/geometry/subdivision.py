"""Dividing polygons into the pieces of `fans.py`, and their flows among those pieces."""

import math

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.compiled.jit import compiled, inlined, loop

from .fans import Fans
from .points import partition, widest_axis

_ALIGNED = 1e-5  # of a polygon's size, for vertices that were rounded


@loop
def _as_parallelogram(
    lines: Array, low: int, high: int, centre: Array, frames: Array, edges: Indices
) -> bool:
    """Write four pieces, if it has four corners and other vertices only midway between them."""
    count, corners = high - low, 0
    for edge in range(low, high):
        before = low + (edge - low + count - 1) % count
        ax, ay = lines[before, 2] - lines[before, 0], lines[before, 3] - lines[before, 1]
        bx, by = lines[edge, 2] - lines[edge, 0], lines[edge, 3] - lines[edge, 1]
        size = math.hypot(ax, ay) + math.hypot(bx, by)
        if abs(ax * by - ay * bx) > _ALIGNED * size**2:
            if corners == 4:
                return False
            edges[corners, 0], edges[corners, 1] = before, edge
            corners += 1
        elif math.hypot(ax - bx, ay - by) > _ALIGNED * size:
            return False
    fits = corners == 4
    for k in range(4 * fits):
        last, here, ahead = edges[(k + 3) % 4, 1], edges[k, 1], edges[(k + 1) % 4, 1]
        for axis in range(2):
            frames[k, axis] = centre[axis]
            frames[k, 2 + axis] = (lines[last, axis] + lines[here, axis]) / 2 - centre[axis]
            frames[k, 4 + axis] = (lines[here, axis] + lines[ahead, axis]) / 2 - centre[axis]
        x, y = lines[here, 0] - centre[0], lines[here, 1] - centre[1]
        gap = math.hypot(frames[k, 2] + frames[k, 4] - x, frames[k, 3] + frames[k, 5] - y)
        fits &= gap < 1e-2 * _ALIGNED * math.hypot(x, y) and (ahead - here + count) % count <= 2
    return fits


@compiled
def pieces(first_edge: Indices, lines: Array, centres: Array) -> tuple[Indices, Array, Indices]:
    """The `first_piece`, `frames` and `edges` of `Fans`."""
    first = np.zeros(len(first_edge), np.int64)
    frames, edges = np.empty((len(lines) + 1, 6)), np.empty((len(lines) + 1, 2), np.int64)
    for column in range(len(centres)):
        low, high, p = first_edge[column], first_edge[column + 1], first[column]
        if _as_parallelogram(lines, low, high, centres[column], frames[p:], edges[p:]):
            first[column + 1] = p + 4
            continue
        for edge in range(low, high):
            edges[p, 0], edges[p, 1] = edge, -1
            for axis in range(2):
                frames[p, axis] = centres[column, axis]
                frames[p, 2 + axis] = lines[edge, axis] - centres[column, axis]
                frames[p, 4 + axis] = lines[edge, 2 + axis] - centres[column, axis]
            p += 1
        first[column + 1] = p
    return first, frames[: first[-1]], edges[: first[-1]]


@compiled
def tree(centres: Array, bounds: Array) -> tuple[Indices, Array]:
    """The `order` and `boxes` of `Fans`, for columns with these (columns, 4) bounds."""
    count, order, leaves = len(centres), np.arange(len(centres)), 1
    while 2 * leaves <= count:
        for k in range(leaves):
            low, high = k * count // leaves, (k + 1) * count // leaves
            axis = widest_axis(centres, order, low, high)
            middle = (2 * k + 1) * count // (2 * leaves)
            partition(centres, axis, order, low, high, middle)
        leaves *= 2
    boxes = np.zeros((2 * leaves, 4))
    for node in range(2 * leaves - 1, 0, -1):
        if node < leaves:
            parts, a, b = boxes, 2 * node, 2 * node + 1
        else:  # A leaf has one column or two.
            k = node - leaves
            parts, a, b = bounds, order[k * count // leaves], order[(k + 1) * count // leaves - 1]
        for axis in range(2):
            boxes[node, axis] = min(parts[a, axis], parts[b, axis])
            boxes[node, 2 + axis] = max(parts[a, 2 + axis], parts[b, 2 + axis])
    return order, boxes


@inlined
def _products(frames: Array, p: int) -> tuple[float, float, float, float]:
    """Of a piece's axes: both squares, their scalar product, and the area that they span."""
    ax, ay, bx, by = frames[p, 2], frames[p, 3], frames[p, 4], frames[p, 5]
    return ax * ax + ay * ay, bx * bx + by * by, ax * bx + ay * by, abs(ax * by - ay * bx)


@inlined
def _outer_gain(plan: Fans, piece: int, k: int, gains: Array, first_edge: int) -> float:
    """What enters by a piece's side 1 or 3, which is a whole edge or half of one."""
    edge, other = plan.edges[piece, k], plan.edges[piece, 1]
    if edge < 0 or other < 0:
        return 0.0 if edge < 0 else gains[edge - first_edge]
    lines = plan.lines
    length = (lines[edge, 2] - lines[edge, 0]) ** 2 + (lines[edge, 3] - lines[edge, 1]) ** 2
    return gains[edge - first_edge] * (
        1.0 if length < 2 * _products(plan.frames, piece)[1 - k] else 0.5
    )


@compiled
def piece_rates(plan: Fans, areas: Array, layers: int, inflows: Array) -> tuple[Array, Array]:
    """The rates of `pollock.Flux`, and each cell's mean square of the horizontal velocity.

    `inflows` is what enters by each side of a cell, over its water. Each piece takes its share of
    the net inflow. That leaves a circulation around the centre free, which is chosen for the least
    kinetic energy. So a uniform flow is exact, and a rectangle has the velocity of Pollock.
    """
    rates, squares = np.zeros((len(plan.frames) * layers, 6)), np.zeros(len(inflows))
    for cell in range(len(inflows)):
        column, layer = divmod(cell, layers)
        low, high, gains = plan.first_piece[column], plan.first_piece[column + 1], inflows[cell]
        is_triangle, net = plan.edges[low, 1] < 0, gains[:-2].sum()
        passed = along = norm = 0.0
        for p in range(low, high):
            uu, vv, uv, span = _products(plan.frames, p)
            scale, own = areas[column] / span, rates[p * layers + layer]
            one = _outer_gain(plan, p, 0, gains, plan.first_edge[column])
            other = _outer_gain(plan, p, 1, gains, plan.first_edge[column])
            c, passed = passed * scale, passed + one + other - net / scale / (1 + is_triangle)
            a, b, d = -passed * scale, -one * scale, -other * scale
            if is_triangle:
                b, d = b - c, b
                along += (uv - uu) * (a + (b - a) / 3) + (vv - uv) * (c + (b - a) / 3)
                norm += (uu + vv - 2 * uv) * scale
            else:
                along += vv * (c / 3 + d / 6) - uu * (a / 3 + b / 6) + uv * (a + b - c - d) / 4
                norm += ((uu + vv) / 3 - uv / 2) * scale
            own[0], own[1], own[2], own[3], own[4], own[5] = a, b, c, d, gains[-2], -gains[-1]
        for p in range(low, high):
            uu, vv, uv, span = _products(plan.frames, p)
            turn, own = along / norm * areas[column] / span, rates[p * layers + layer]
            own[0], own[1], own[2] = own[0] + turn, own[1] + turn * is_triangle, own[2] - turn
            u = own[0] + (own[1] - own[0]) / (2 + is_triangle)
            v = own[2] + (own[1] - own[0]) / 3 if is_triangle else (own[2] + own[3]) / 2
            share = span / areas[column] / (1 + is_triangle)
            squares[cell] += share * (uu * u * u + vv * v * v + 2 * uv * u * v)
    return rates, squares
