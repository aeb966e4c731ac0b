"""Building the `Fans` of a grid of polygons, and dividing each cell's flow among its pieces.

`fans.py` describes the pieces and the tree that this module builds. A flow model gives only the
flows through a polygon's edges, so the flows between its pieces are chosen here.
"""

import math

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.compiled.jit import compiled, inlined, loop

from .fans import CENTRE, END, START, U_AXIS, V_AXIS, Fans, axes_of, edge_vector, is_triangle
from .plan_view import BOTTOM, TOP, U_HIGH, U_LOW, V_HIGH, V_LOW
from .points import partition, widest_axis

# These shares of a polygon's size allow for vertices that were rounded.
_ALIGNED = 1e-5  # for a vertex that is to lie midway between two others
_PARALLEL = 1e-2 * _ALIGNED  # for the gap at a corner, which must be well within `fans._ON_SIDE`


@compiled
def pieces(first_edge: Indices, lines: Array, centres: Array) -> tuple[Indices, Array, Indices]:
    """Return the `first_piece`, `frames` and `edges` of `Fans`, given the (columns, 2) centres."""
    first_piece = np.zeros(len(first_edge), np.int64)
    # No polygon has more pieces than edges.
    frames = np.empty((len(lines) + 1, 6))
    edges = np.empty((len(lines) + 1, 2), np.int64)
    for column in range(len(centres)):
        start = first_edge[column]
        stop = first_edge[column + 1]
        centre = centres[column]
        flat = first_piece[column]
        has_four_corners = _write_corners(lines, start, stop, edges[flat:])
        if has_four_corners and _write_quarters(
            lines, stop - start, centre, edges[flat:], frames[flat:]
        ):
            first_piece[column + 1] = flat + 4
            continue
        for edge in range(start, stop):
            edges[flat, 0] = edge
            edges[flat, 1] = -1
            for axis in range(2):
                frames[flat, CENTRE + axis] = centre[axis]
                frames[flat, U_AXIS + axis] = lines[edge, START + axis] - centre[axis]
                frames[flat, V_AXIS + axis] = lines[edge, END + axis] - centre[axis]
            flat += 1
        first_piece[column + 1] = flat
    return first_piece, frames[: first_piece[-1]], edges[: first_piece[-1]]


@loop
def _write_corners(lines: Array, start: int, stop: int, corner_edges: Indices) -> bool:
    """Write the edges before and after each corner of the polygon with the edges `start` to `stop`.

    Returns whether it has four corners, and other vertices only midway between their neighbours.
    Such vertices occur in a quadtree, where a cell borders two smaller ones.
    """
    corners = 0
    for edge in range(start, stop):
        before = edge - 1 if edge > start else stop - 1
        ax, ay = edge_vector(lines, before)
        bx, by = edge_vector(lines, edge)
        size = math.hypot(ax, ay) + math.hypot(bx, by)
        is_corner = abs(ax * by - ay * bx) > _ALIGNED * size**2
        if is_corner:
            if corners == 4:
                return False
            corner_edges[corners, 0] = before
            corner_edges[corners, 1] = edge
            corners += 1
        elif math.hypot(ax - bx, ay - by) > _ALIGNED * size:
            return False
    return corners == 4


@loop
def _write_quarters(
    lines: Array, edge_count: int, centre: Array, corner_edges: Indices, frames: Array
) -> bool:
    """Write the frame of a piece at each of four corners, and return whether the pieces fit.

    They fit if the polygon is a parallelogram with no more than two edges between any two corners.
    """
    fits = True
    for k in range(4):
        # A corner is the start of the edge after it.
        previous = corner_edges[(k + 3) % 4, 1]
        here = corner_edges[k, 1]
        following = corner_edges[(k + 1) % 4, 1]
        for axis in range(2):
            corner = lines[here, START + axis]
            frames[k, CENTRE + axis] = centre[axis]
            frames[k, U_AXIS + axis] = (lines[previous, START + axis] + corner) / 2 - centre[axis]
            frames[k, V_AXIS + axis] = (corner + lines[following, START + axis]) / 2 - centre[axis]
        # In a parallelogram, the two axes add up to the corner.
        x = lines[here, START] - centre[0]
        y = lines[here, START + 1] - centre[1]
        gap_x = frames[k, U_AXIS] + frames[k, V_AXIS] - x
        gap_y = frames[k, U_AXIS + 1] + frames[k, V_AXIS + 1] - y
        edges_to_next = (following - here + edge_count) % edge_count
        fits &= math.hypot(gap_x, gap_y) < _PARALLEL * math.hypot(x, y) and edges_to_next <= 2
    return fits


@compiled
def tree(centres: Array, bounds: Array) -> tuple[Indices, Array]:
    """Return the `order` and `boxes` of `Fans`, for columns with these (columns, 4) bounds.

    Each level halves the columns of every node along their widest axis, until one or two are left.
    """
    count = len(centres)
    order = np.arange(count)
    leaves = 1
    while 2 * leaves <= count:
        for leaf in range(leaves):
            start = leaf * count // leaves
            stop = (leaf + 1) * count // leaves
            middle = (2 * leaf + 1) * count // (2 * leaves)
            partition(centres, widest_axis(centres, order, start, stop), order, start, stop, middle)
        leaves *= 2

    boxes = np.zeros((2 * leaves, 4))
    for node in range(2 * leaves - 1, 0, -1):
        # A node's box encloses two parts: its children, or a leaf's first and last column.
        if node < leaves:
            parts = boxes
            first = 2 * node
            second = 2 * node + 1
        else:
            leaf = node - leaves
            parts = bounds
            first = order[leaf * count // leaves]
            second = order[(leaf + 1) * count // leaves - 1]
        for axis in range(2):
            boxes[node, axis] = min(parts[first, axis], parts[second, axis])
            boxes[node, 2 + axis] = max(parts[first, 2 + axis], parts[second, 2 + axis])
    return order, boxes


@compiled
def piece_rates(plan: Fans, areas: Array, layers: int, inflows: Array) -> tuple[Array, Array]:
    """Return the rates of `pollock.Flux`, and each cell's mean square horizontal velocity.

    The (cells, sides) `inflows` are what enters by each side of a cell, over the cell's water.
    Each piece keeps its share of the net inflow, and passes the rest on to the next piece. That
    leaves a circulation around the centre free, which is chosen for the least kinetic energy. So a
    uniform flow is exact, and a rectangle has the velocity of Pollock.
    """
    rates = np.zeros((len(plan.frames) * layers, 6))
    squares = np.zeros(len(inflows))
    for cell in range(len(inflows)):
        column, layer = divmod(cell, layers)
        gains = inflows[cell]
        net_gain = gains[:-2].sum()
        area = areas[column]
        circulation_work, circulation_energy = _write_rates(
            plan, column, area, gains, net_gain, rates, layers, layer
        )
        circulation = circulation_work / circulation_energy
        squares[cell] = _subtract_circulation(plan, column, area, circulation, rates, layers, layer)
    return rates, squares


@inlined
def _products(plan: Fans, flat: int) -> tuple[float, float, float, float]:
    """Return u·u, v·v and u·v of a flat piece's axes, and the area of their parallelogram."""
    ux, uy, vx, vy = axes_of(plan, flat)
    return ux * ux + uy * uy, vx * vx + vy * vy, ux * vx + uy * vy, abs(ux * vy - uy * vx)


@inlined
def _share_of_edge(plan: Fans, edge: int, squared_side: float) -> float:
    """Return the share of an edge that the side of a parallelogram's piece covers: 1 or ½."""
    x, y = edge_vector(plan.lines, edge)
    return 1.0 if x**2 + y**2 < 2 * squared_side else 0.5


@inlined
def _write_rates(
    plan: Fans,
    column: int,
    area: float,
    gains: Array,
    net_gain: float,
    rates: Array,
    layers: int,
    layer: int,
) -> tuple[float, float]:
    """Write the rates of a cell's pieces, for no flow from its last piece into its first.

    Returns two integrals over the cell: of that velocity times the velocity of a unit circulation,
    and of the latter's square. Their ratio is the circulation that the rates contain.
    """
    first_edge = plan.first_edge[column]
    passed_on = work = energy = 0.0
    for flat in range(plan.first_piece[column], plan.first_piece[column + 1]):
        uu, vv, uv, span = _products(plan, flat)
        scale = area / span  # from a flow over the cell's water to a rate in this piece
        u_edge = plan.edges[flat, 0]
        v_edge = plan.edges[flat, 1]
        v_low = passed_on * scale
        if is_triangle(plan, flat):
            gain = gains[u_edge - first_edge]
            passed_on = passed_on + gain - net_gain / scale / 2
            u_low = -passed_on * scale
            v_high = -gain * scale  # In a triangle, this is the rate of u + v at the edge.
            u_high = v_high - v_low
            growth = (u_high - u_low) / 3  # of both rates, from the centre to the centroid
            work += (uv - uu) * (u_low + growth) + (vv - uv) * (v_low + growth)
            energy += (uu + vv - 2 * uv) * scale
        else:
            u_gain = gains[u_edge - first_edge] * _share_of_edge(plan, u_edge, vv)
            v_gain = gains[v_edge - first_edge] * _share_of_edge(plan, v_edge, uu)
            passed_on = passed_on + u_gain + v_gain - net_gain / scale
            u_low = -passed_on * scale
            u_high = -u_gain * scale
            v_high = -v_gain * scale
            work += (
                vv * (v_low / 3 + v_high / 6)
                - uu * (u_low / 3 + u_high / 6)
                + uv * (u_low + u_high - v_low - v_high) / 4
            )
            energy += ((uu + vv) / 3 - uv / 2) * scale
        piece = flat * layers + layer
        rates[piece, U_LOW] = u_low
        rates[piece, U_HIGH] = u_high
        rates[piece, V_LOW] = v_low
        rates[piece, V_HIGH] = v_high
        rates[piece, BOTTOM] = gains[-2]
        rates[piece, TOP] = -gains[-1]
    return work, energy


@inlined
def _subtract_circulation(
    plan: Fans, column: int, area: float, circulation: float, rates: Array, layers: int, layer: int
) -> float:
    """Subtract a circulation from the rates of a cell's pieces.

    Returns the cell's mean square horizontal velocity, from that at each piece's centroid.
    """
    mean_square = 0.0
    for flat in range(plan.first_piece[column], plan.first_piece[column + 1]):
        uu, vv, uv, span = _products(plan, flat)
        piece = flat * layers + layer
        turn = circulation * area / span
        rates[piece, U_LOW] += turn
        rates[piece, V_LOW] -= turn
        if is_triangle(plan, flat):
            rates[piece, U_HIGH] += turn
            growth = (rates[piece, U_HIGH] - rates[piece, U_LOW]) / 3
            u_rate = rates[piece, U_LOW] + growth
            v_rate = rates[piece, V_LOW] + growth
            share = span / area / 2
        else:
            u_rate = rates[piece, U_LOW] + (rates[piece, U_HIGH] - rates[piece, U_LOW]) / 2
            v_rate = (rates[piece, V_LOW] + rates[piece, V_HIGH]) / 2
            share = span / area
        square = uu * u_rate * u_rate + vv * v_rate * v_rate + 2 * uv * u_rate * v_rate
        mean_square += share * square
    return mean_square
