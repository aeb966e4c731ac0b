"""The compiled searches in a grid of polygons, which `plan_view.py` asks of each kind of grid.

Each polygon is a *fan*: a ring of pieces around its centre. A parallelogram has four pieces, which
are parallelograms too, and any other polygon has a triangle on each edge. A piece's coordinates u
and v run from the centre along its two inner sides. So its side `U_LOW` borders the next piece, and
`V_LOW` the one before. The sides `U_HIGH` and `V_HIGH` lie on the polygon's edges. A triangle has
only `U_HIGH`, which is where u + v = 1.

A *flat piece* is a piece in plan view. In layer k, flat piece p is the piece p × layers + k. A
binary tree of bounding boxes finds the polygon that holds a point.
"""

from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array, Indices, Mask
from mtpt.particles.compiled.jit import compiled, inlined, loop

from .plan_view import (
    BOTTOM,
    NO_SIDE,
    U_HIGH,
    U_LOW,
    V_LOW,
    Place,
    clamped,
    inside,
    layers_to_next,
    overlap,
    wet_cell,
)

# The first of the two columns, x and y, that each vector has in `Fans.lines` and `Fans.frames`.
START, END = 0, 2
CENTRE, U_AXIS, V_AXIS = 0, 2, 4

SHRUNK = 1 - 1e-9  # A point moves towards the centre by this factor, to be found in its cell again.
_ON_SIDE = 1e-6  # of a piece: a point that is this close to a side counts as lying on it
_WHOLE_LINE = 1 - 1e-9  # A line that ends on an edge does not cross that edge.
_ANY_EDGE = -1
# Among columns that share a point, these penalties rank the dry ones last, and then those whose
# water lies above or below the point.
_DRY_PENALTY = 4.0
_HEIGHT_PENALTY = 2.0


class Fans(NamedTuple):
    """The plan view of a grid of polygons. A column's edges are consecutive, and go clockwise."""

    first_edge: Indices  # (columns + 1,)
    lines: Array  # (edges, 4): each edge's `START` and `END`
    twins: Indices  # (edges,): the same edge in the column beyond, or -1
    edge_columns: Indices  # (edges,): the column that each edge belongs to
    first_piece: Indices  # (columns + 1,)
    frames: Array  # (flat pieces, 6): each piece's `CENTRE`, `U_AXIS` and `V_AXIS`
    edges: Indices  # (flat pieces, 2): the edge at `U_HIGH`, and that at `V_HIGH` or -1
    order: Indices  # (columns,): the columns, in the order of the tree's leaves
    # (nodes, 4): the least x and y below each node of the tree, and then the greatest. Node 1 is
    # the root, and node n has the children 2 n and 2 n + 1.
    boxes: Array


class PolygonalCells(NamedTuple):
    """The plan view, the number of layers, and arrays with an entry per cell."""

    plan: Fans
    sides: int  # the most edges of a polygon, and so the number of the side at a cell's bottom
    layers: int
    bottom: Array
    top: Array  # of the water
    volume: Array  # of the water; 0 in an inactive cell
    barrier: Mask  # cells that neither solute nor particles may cross


@inlined
def is_triangle(plan: Fans, flat: int) -> bool:
    """Return whether a flat piece is a triangle."""
    return plan.edges[flat, 1] < 0


@inlined
def axes_of(plan: Fans, flat: int) -> tuple[float, float, float, float]:
    """Return x and y of a flat piece's u axis, and of its v axis."""
    frames = plan.frames
    return (
        frames[flat, U_AXIS],
        frames[flat, U_AXIS + 1],
        frames[flat, V_AXIS],
        frames[flat, V_AXIS + 1],
    )


@inlined
def edge_vector(lines: Array, edge: int) -> tuple[float, float]:
    """Return x and y of the vector from an edge's start to its end."""
    return lines[edge, END] - lines[edge, START], lines[edge, END + 1] - lines[edge, START + 1]


@inlined
def _point(plan: Fans, flat: int, u: float, v: float) -> tuple[float, float]:
    """Return x and y of the point with these coordinates in a flat piece."""
    ux, uy, vx, vy = axes_of(plan, flat)
    x = plan.frames[flat, CENTRE] + (u * ux + v * vx)
    y = plan.frames[flat, CENTRE + 1] + (u * uy + v * vy)
    return x, y


@inlined
def _coordinates(plan: Fans, flat: int, x: float, y: float) -> tuple[float, float, float]:
    """Return a point's u and v in a flat piece, and their excess, which is negative inside it."""
    ux, uy, vx, vy = axes_of(plan, flat)
    dx = x - plan.frames[flat, CENTRE]
    dy = y - plan.frames[flat, CENTRE + 1]
    inverse_area = 1 / (ux * vy - uy * vx)
    u = (dx * vy - dy * vx) * inverse_area
    v = (dy * ux - dx * uy) * inverse_area
    outwards = u + v if is_triangle(plan, flat) else max(u, v)
    return u, v, max(-u, -v, outwards - 1)


@inlined
def _into_piece(plan: Fans, flat: int, u: float, v: float) -> tuple[float, float]:
    """Return coordinates that lie within a flat piece, for some that may lie just outside."""
    u = clamped(u)
    v = clamped(v)
    divisor = max(u + v, 1.0) if is_triangle(plan, flat) else 1.0
    return u / divisor, v / divisor


@loop
def _nearest_piece(
    plan: Fans, column: int, edge: int, x: float, y: float
) -> tuple[int, float, float, float]:
    """Return the column's flat piece that is nearest to a point, and the point's `_coordinates`.

    Only the pieces on one `edge` count, unless that is `_ANY_EDGE`.
    """
    nearest = -1
    nearest_u = nearest_v = 0.0
    least_excess = np.inf
    for flat in range(plan.first_piece[column], plan.first_piece[column + 1]):
        if edge == _ANY_EDGE or plan.edges[flat, 0] == edge or plan.edges[flat, 1] == edge:
            u, v, excess = _coordinates(plan, flat, x, y)
            if excess < least_excess:
                nearest = flat
                nearest_u = u
                nearest_v = v
                least_excess = excess
            if excess < 0:
                break
    return nearest, nearest_u, nearest_v, least_excess


@inlined
def _next_subtree(node: int) -> int:
    """Return the node that a search visits after all those below `node`, or 0 at the end."""
    while node & 1:  # Climb for as long as the node is a second child.
        node >>= 1
    return node + 1 if node else 0


@loop
def _search(grid: PolygonalCells, points: Array, n: int) -> tuple[int, Place]:
    """Return point n's column, or -1, and its place. On an edge, a column with water there wins."""
    plan = grid.plan
    is_flat = points.shape[1] < 3
    x = points[n, 0]
    y = points[n, 1]
    z = 0.0 if is_flat else points[n, 2]
    boxes = plan.boxes
    leaf_count = len(boxes) // 2
    column_count = len(plan.order)

    best_column = -1
    best_place = -1, 0.0, 0.0, 0.5
    best_rank = np.inf  # It is negative once the point lies well inside a cell's water.
    node = 1
    while node and best_rank >= 0:
        if boxes[node, 0] <= x <= boxes[node, 2] and boxes[node, 1] <= y <= boxes[node, 3]:
            if node < leaf_count:
                node *= 2
                continue
            leaf = node - leaf_count
            first = leaf * column_count // leaf_count
            stop = (leaf + 1) * column_count // leaf_count
            for k in range(first, stop):
                column = plan.order[k]
                flat, u, v, excess = _nearest_piece(plan, column, _ANY_EDGE, x, y)
                if excess > _ON_SIDE:
                    continue
                cell, w = wet_cell(grid, column, z, is_flat)
                rank = excess
                if cell < 0:
                    rank += _DRY_PENALTY
                if abs(w - 0.5) > 0.5:
                    rank += _HEIGHT_PENALTY
                if rank < best_rank:
                    u, v = _into_piece(plan, flat, u, v)
                    piece = flat * grid.layers + cell % grid.layers if cell >= 0 else -1
                    best_column = column
                    best_place = piece, u, v, w
                    best_rank = rank
        node = _next_subtree(node)
    return best_column, best_place


@inlined
def locate(grid: PolygonalCells, points: Array, n: int) -> Place:
    """Return point n's piece, or -1, and its coordinates there. w may lie outside 0 to 1."""
    _, place = _search(grid, points, n)
    return place


@inlined
def piece_of(grid: PolygonalCells, piece: int) -> tuple[int, bool]:
    """Return a piece's cell, and whether the piece is a triangle."""
    plan = grid.plan
    flat, layer = divmod(piece, grid.layers)
    column = plan.edge_columns[plan.edges[flat, 0]]
    return column * grid.layers + layer, is_triangle(plan, flat)


@inlined
def frame(grid: PolygonalCells, piece: int) -> tuple[float, float, float, float]:
    """Return x and y of a piece's u axis, and of its v axis."""
    return axes_of(grid.plan, piece // grid.layers)


@inlined
def put(grid: PolygonalCells, points: Array, n: int, place: Place) -> None:
    """Write a place as point n, just inside its cell so that it is found there again."""
    piece, u, v, w = place
    points[n, 0], points[n, 1] = _point(grid.plan, piece // grid.layers, SHRUNK * u, SHRUNK * v)
    if points.shape[1] > 2:
        cell, _ = piece_of(grid, piece)
        points[n, 2] = grid.bottom[cell] + inside(w) * (grid.top[cell] - grid.bottom[cell])


@loop
def leave(grid: PolygonalCells, place: Place, side: int) -> tuple[Place, int]:
    """Return the same point in the wet piece beyond a side, or in -1, and the side of the cell.

    The side of the cell is `NO_SIDE` if the piece beyond belongs to the same cell.
    """
    piece, u, v, w = place
    plan = grid.plan
    layers = grid.layers
    flat, layer = divmod(piece, layers)
    column = plan.edge_columns[plan.edges[flat, 0]]

    if side >= BOTTOM:
        offset = layers_to_next(grid, column * layers + layer, side)
        return (piece + offset if offset else -1, u, v, 1 - w), grid.sides + side - BOTTOM

    if side in (U_LOW, V_LOW):
        first = plan.first_piece[column]
        count = plan.first_piece[column + 1] - first
        step = 1 if side == U_LOW else count - 1
        flat_beyond = first + (flat - first + step) % count
        # One piece's v axis is the next one's u axis.
        return (flat_beyond * layers + layer, v, u, w), NO_SIDE

    edge = plan.edges[flat, 0 if side == U_HIGH else 1]
    cell_side = edge - plan.first_edge[column]
    twin = plan.twins[edge]
    if twin < 0 or not grid.volume[plan.edge_columns[twin] * layers + layer] > 0:
        return (-1, u, v, w), cell_side
    x, y = _point(plan, flat, u, v)
    flat_beyond, u, v, _ = _nearest_piece(plan, plan.edge_columns[twin], twin, x, y)
    u, v = _into_piece(plan, flat_beyond, u, v)
    return (flat_beyond * layers + layer, u, v, w), cell_side


@inlined
def _exit(plan: Fans, column: int, starts: Array, ends: Array, n: int) -> tuple[int, float]:
    """Return the edge by which line n leaves a column, and after what share of its length."""
    lines = plan.lines
    x = starts[n, 0]
    y = starts[n, 1]
    dx = ends[n, 0] - x
    dy = ends[n, 1] - y
    exit_edge = -1
    least_share = np.inf
    for edge in range(plan.first_edge[column], plan.first_edge[column + 1]):
        to_start_x = lines[edge, START] - x
        to_start_y = lines[edge, START + 1] - y
        # Seen along the line, a clockwise edge that it leaves by runs from its left to its right.
        start_leftwards = dx * to_start_y - dy * to_start_x
        end_leftwards = dx * (lines[edge, END + 1] - y) - dy * (lines[edge, END] - x)
        if start_leftwards > 0 >= end_leftwards:
            edge_x, edge_y = edge_vector(lines, edge)
            share = (edge_x * to_start_y - edge_y * to_start_x) / (start_leftwards - end_leftwards)
            if share < least_share:
                exit_edge = edge
                least_share = share
    return exit_edge, least_share


@compiled
def obstructed(grid: PolygonalCells, starts: Array, ends: Array, result: Mask) -> None:
    """Write whether each straight line between (N, d) points meets a barrier or leaves the grid.

    Each line is followed from column to column. It lies in the present column between the shares
    `first` and `last` of its length.
    """
    plan = grid.plan
    for n in range(len(starts)):
        column, _ = _search(grid, starts, n)
        is_obstructed = column < 0
        first = 0.0
        # No line passes more columns than there are, whatever rounding does at a vertex.
        for _ in range(len(plan.order) + 1):
            if is_obstructed:
                break
            edge, last = _exit(plan, column, starts, ends, n)
            for cell in range(column * grid.layers, (column + 1) * grid.layers):
                if not grid.barrier[cell]:
                    continue
                enters = first
                leaves = min(last, 1.0)
                if starts.shape[1] > 2:
                    enters, leaves = overlap(
                        starts[n, 2], ends[n, 2], grid.bottom[cell], grid.top[cell], enters, leaves
                    )
                is_obstructed |= enters < leaves
            if last >= _WHOLE_LINE:
                break
            twin = plan.twins[edge]
            is_obstructed |= twin < 0
            column = plan.edge_columns[twin]
            first = last
        result[n] = is_obstructed
