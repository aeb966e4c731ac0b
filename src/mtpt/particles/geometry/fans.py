"""Compiled searches in a grid of polygons.

Each polygon is a ring of pieces around its centre. A parallelogram has four, which are
parallelograms too, and any other polygon has a triangle on each edge. A piece's coordinates u and
v run along its two inner sides. So its side 0 borders the next piece, and side 2 the one before.
Sides 1 and 3 lie on the polygon's edges; a triangle has only the first, at u + v = 1.
"""

from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array, Indices, Mask
from mtpt.particles.compiled.jit import compiled, inlined, loop

from .layers import Place, inside, layers_to_next, overlap, wet_cell

_EDGE = 1e-6  # of a piece: what counts as lying on its side


class Fans(NamedTuple):
    """The plan view. Edges go clockwise, and those of a column are numbered in a row."""

    first_edge: Indices  # for each column, and one more
    lines: Array  # (edges, 4): the x and y of the start, and of the end
    twins: Indices  # the same edge in the column beyond, or -1
    edge_columns: Indices
    first_piece: Indices
    frames: Array  # (pieces, 6): the x and y of the centre, of the u axis and of the v axis
    edges: Indices  # (pieces, 2): the edge at side 1, and that at side 3 or -1
    order: Indices  # the columns, in the order of the leaves of a binary tree
    boxes: Array  # (nodes, 4): its least x and y, and greatest. Node n has 2 n and 2 n + 1 below.


class PolygonalCells(NamedTuple):
    """As in `rectilinear.py`. In layer k, piece p has the number p × layers + k."""

    plan: Fans
    sides: int  # the most edges of a polygon, and so the number of a cell's bottom
    layers: int
    bottom: Array
    top: Array
    volume: Array
    barrier: Mask


@inlined
def _coordinates(plan: Fans, piece: int, x: float, y: float) -> tuple[float, float, float]:
    """A point's u and v, and by how much they lie outside the piece."""
    f, p = plan.frames, piece
    x, y, scale = x - f[p, 0], y - f[p, 1], 1 / (f[p, 2] * f[p, 5] - f[p, 3] * f[p, 4])
    u, v = (x * f[p, 5] - y * f[p, 4]) * scale, (y * f[p, 2] - x * f[p, 3]) * scale
    return u, v, max(-u, -v, (u + v if plan.edges[p, 1] < 0 else max(u, v)) - 1)


@inlined
def _in_piece(plan: Fans, piece: int, u: float, v: float) -> tuple[float, float]:
    u, v = min(max(u, 0.0), 1.0), min(max(v, 0.0), 1.0)
    excess = max(u + v, 1.0) if plan.edges[piece, 1] < 0 else 1.0
    return u / excess, v / excess


@loop
def _nearest_piece(
    plan: Fans, column: int, edge: int, x: float, y: float
) -> tuple[int, float, float, float]:
    """Among a column's pieces, or those on one `edge`; with the result of `_coordinates`."""
    best = -1, 0.0, 0.0, np.inf
    for piece in range(plan.first_piece[column], plan.first_piece[column + 1]):
        if edge < 0 or plan.edges[piece, 0] == edge or plan.edges[piece, 1] == edge:
            u, v, outside = _coordinates(plan, piece, x, y)
            if outside < best[3]:
                best = piece, u, v, outside
            if outside < 0:
                break
    return best


@loop
def _search(grid: PolygonalCells, points: Array, n: int) -> tuple[int, Place]:
    """Point n's column, or -1, and its place. On an edge, a column with water there counts."""
    plan, is_flat = grid.plan, points.shape[1] < 3
    x, y, z = points[n, 0], points[n, 1], 0.0 if is_flat else points[n, 2]
    boxes, leaves, count, node = plan.boxes, len(plan.boxes) // 2, len(plan.order), 1
    found, place, least = -1, (-1, 0.0, 0.0, 0.5), np.inf
    while node and least >= 0:
        if boxes[node, 0] <= x <= boxes[node, 2] and boxes[node, 1] <= y <= boxes[node, 3]:
            if node < leaves:
                node *= 2
                continue
            for k in range(
                (node - leaves) * count // leaves, (node - leaves + 1) * count // leaves
            ):
                piece, u, v, outside = _nearest_piece(plan, plan.order[k], -1, x, y)
                if outside > _EDGE:
                    continue
                cell, w = wet_cell(grid, plan.order[k], z, is_flat)
                rank = outside + 4.0 * (cell < 0) + 2.0 * (abs(w - 0.5) > 0.5)
                if rank < least:
                    u, v = _in_piece(plan, piece, u, v)
                    number = piece * grid.layers + cell % grid.layers if cell >= 0 else -1
                    found, place, least = plan.order[k], (number, u, v, w), rank
        while node & 1:
            node >>= 1
        node += node > 0
    return found, place


@inlined
def locate(grid: PolygonalCells, points: Array, n: int) -> Place:
    """Point n's piece, or -1, and its coordinates there. The third may lie outside 0 to 1."""
    return _search(grid, points, n)[1]


@inlined
def piece_of(grid: PolygonalCells, piece: int) -> tuple[int, bool]:
    """Its cell, and whether it is a triangle."""
    flat, layer = divmod(piece, grid.layers)
    edges = grid.plan.edges
    return grid.plan.edge_columns[edges[flat, 0]] * grid.layers + layer, edges[flat, 1] < 0


@inlined
def frame(grid: PolygonalCells, piece: int) -> tuple[float, float, float, float]:
    """The x and y of its first axis, and of its second."""
    f, p = grid.plan.frames, piece // grid.layers
    return f[p, 2], f[p, 3], f[p, 4], f[p, 5]


@inlined
def _point(plan: Fans, piece: int, u: float, v: float) -> tuple[float, float]:
    f, p = plan.frames, piece
    return f[p, 0] + (u * f[p, 2] + v * f[p, 4]), f[p, 1] + (u * f[p, 3] + v * f[p, 5])


@inlined
def put(grid: PolygonalCells, points: Array, n: int, place: Place) -> None:
    """Write a place as point n, just inside its cell so that it is found there again."""
    (piece, u, v, w), shrunk = place, 1 - 1e-9
    points[n, 0], points[n, 1] = _point(grid.plan, piece // grid.layers, shrunk * u, shrunk * v)
    if points.shape[1] > 2:
        cell = piece_of(grid, piece)[0]
        points[n, 2] = grid.bottom[cell] + inside(w) * (grid.top[cell] - grid.bottom[cell])


@loop
def leave(grid: PolygonalCells, place: Place, side: int) -> tuple[Place, int]:
    """The same point in the wet piece beyond a side, and which side of the cell that is."""
    (number, u, v, w), plan, layers = place, grid.plan, grid.layers
    piece, layer = divmod(number, layers)
    column = plan.edge_columns[plan.edges[piece, 0]]
    if side >= 4:
        count = layers_to_next(grid, column * layers + layer, 2 * side - 9)
        return (number + count if count else -1, u, v, 1 - w), grid.sides + side - 4
    if side % 2 == 0:
        first = plan.first_piece[column]
        count = plan.first_piece[column + 1] - plan.first_piece[column]
        return ((first + (piece - first + count + 1 - side) % count) * layers + layer, v, u, w), -1
    edge = plan.edges[piece, side // 2]
    twin, own = plan.twins[edge], edge - plan.first_edge[column]
    if twin < 0 or not grid.volume[plan.edge_columns[twin] * layers + layer] > 0:
        return (-1, u, v, w), own
    x, y = _point(plan, piece, u, v)
    piece, u, v, _ = _nearest_piece(plan, plan.edge_columns[twin], twin, x, y)
    u, v = _in_piece(plan, piece, u, v)
    return (piece * layers + layer, u, v, w), own


@inlined
def _exit(plan: Fans, column: int, starts: Array, ends: Array, n: int) -> tuple[int, float]:
    """The edge by which line n leaves a column, and after what share of its length."""
    x, y, lines, found, least = starts[n, 0], starts[n, 1], plan.lines, -1, np.inf
    dx, dy = ends[n, 0] - x, ends[n, 1] - y
    for edge in range(plan.first_edge[column], plan.first_edge[column + 1]):
        # Seen along the line, a clockwise edge that it leaves by runs from its left to its right.
        before = dx * (lines[edge, 1] - y) - dy * (lines[edge, 0] - x)
        after = dx * (lines[edge, 3] - y) - dy * (lines[edge, 2] - x)
        if before > 0 >= after:
            ex, ey = lines[edge, 2] - lines[edge, 0], lines[edge, 3] - lines[edge, 1]
            share = (ex * (lines[edge, 1] - y) - ey * (lines[edge, 0] - x)) / (before - after)
            if share < least:
                found, least = edge, share
    return found, least


@compiled
def obstructed(grid: PolygonalCells, starts: Array, ends: Array, result: Mask) -> None:
    """Whether each straight line passes through a barrier, or leaves the grid."""
    plan = grid.plan
    for n in range(len(starts)):
        column, first = _search(grid, starts, n)[0], 0.0
        hit, crossed = column < 0, 0
        while not hit and first < 1 - 1e-9 and crossed <= len(plan.order):
            edge, last = _exit(plan, column, starts, ends, n)
            for cell in range(column * grid.layers, (column + 1) * grid.layers):
                if grid.barrier[cell]:
                    a, b = first, min(last, 1.0)
                    if starts.shape[1] > 2:
                        a, b = overlap(
                            starts[n, 2], ends[n, 2], grid.bottom[cell], grid.top[cell], a, b
                        )
                    hit |= a < b
            first, crossed = last, crossed + 1
            if first < 1 - 1e-9:
                hit |= plan.twins[edge] < 0
                column = plan.edge_columns[plan.twins[edge]]
        result[n] = hit
