"""The plan view of a grid of polygons, such as a quadtree, Voronoi cells or triangles.

This module measures the polygons and finds their neighbours. `subdivision.py` divides them into
pieces, and `fans.py` has the compiled searches among those pieces.
"""

from typing import Any

import numpy as np

from mtpt.particles.arrays import Array, Indices, Mask

from . import fans, subdivision
from .plan_view import PlanView
from .points import members

# These three shares allow for vertices that were rounded.
_BOX_SLACK = 1e-6  # of a polygon's size, by which its box in the tree is larger
_BOX_GAP = 1e-9  # of the bounds' area, which the polygons may leave empty and still be a box
_HULL_GAP = 1e-6  # of the convex hull's area, which they may leave empty and still be convex
_MOST_MARKS = 64  # along one edge, in the search for points near it


class BadPolygon(ValueError):
    """An error that holds the number of a column that is anticlockwise, folded or without area."""


class Polygons(PlanView):
    """Columns of which number k has the clockwise vertices `numbers[first[k]:first[k + 1]]`.

    `vertices` is (vertices, 2). Two columns are neighbours if they share an edge's two vertices. A
    polygon must be convex, or so nearly that its centroid sees all its edges. Any other polygon
    raises `BadPolygon`.
    """

    def __init__(self, vertices: Array, first: Indices, numbers: Indices) -> None:
        count = len(first) - 1
        edge_columns, start_vertices, end_vertices = _edges(vertices, first, numbers)
        lines = np.hstack([vertices[start_vertices], vertices[end_vertices]])
        first_edge = np.searchsorted(edge_columns, np.arange(count + 1))
        _refuse_first(np.flatnonzero(np.diff(first_edge) < 3))
        self.areas, self.centres, edge_areas = _measures(first_edge, edge_columns, lines)
        _refuse_first(edge_columns[~(edge_areas > 0)])

        twins = _twins(start_vertices, end_vertices)
        edge_sides = np.arange(len(lines)) - first_edge[edge_columns]
        self.beside = np.full((count, edge_sides.max() + 1), -1)
        self.beside[edge_columns, edge_sides] = np.where(twins < 0, -1, edge_columns[twins])

        self.shape = (count,)
        self.widths = np.sqrt(self.areas)[:, None].repeat(2, axis=1)
        self._lower = np.minimum.reduceat(lines[:, :2], first_edge[:-1])  # of each column
        self._upper = np.maximum.reduceat(lines[:, :2], first_edge[:-1])
        self.bounds = np.array([self._lower.min(axis=0), self._upper.max(axis=0)])
        self._vertices = vertices
        self._start_vertices = start_vertices
        # Column k's triangles, from its centre to each edge, share the range k to k + 1 by area.
        self._area_shares = np.append(0.0, np.cumsum(edge_areas / self.areas[edge_columns]))

        slack = _BOX_SLACK * (self._upper - self._lower)
        column_boxes = np.hstack([self._lower - slack, self._upper + slack])
        order, boxes = subdivision.tree(self.centres, column_boxes)
        first_piece, frames, piece_edges = subdivision.pieces(first_edge, lines, self.centres)
        self._fans = fans.Fans(
            first_edge=first_edge,
            lines=lines,
            twins=twins,
            edge_columns=edge_columns,
            first_piece=first_piece,
            frames=frames,
            edges=piece_edges,
            order=order,
            boxes=boxes,
        )

        area = self.areas.sum()
        self.is_box = bool(area > (1 - _BOX_GAP) * np.ptp(self.bounds, axis=0).prod())
        if not self.is_box:
            from scipy.spatial import ConvexHull  # Slow to import, and rarely needed.

            hull = ConvexHull(lines[twins < 0, :2] - self.bounds[0])
            self.is_convex = bool(area > (1 - _HULL_GAP) * hull.volume)

    @property
    def lengths(self) -> Array:
        """The (columns, sides) lengths of the sides, and 0 for a side that a column lacks."""
        lines = self._fans.lines
        columns = self._fans.edge_columns
        sides = np.arange(len(lines)) - self._fans.first_edge[columns]
        lengths = np.zeros(self.beside.shape)
        lengths[columns, sides] = np.hypot(*(lines[:, 2:] - lines[:, :2]).T)
        return lengths

    def cells(self, layers: int, bottom: Array, top: Array, volume: Array, barrier: Mask) -> Any:
        sides = self.beside.shape[1]
        return fans.PolygonalCells(self._fans, sides, layers, bottom, top, volume, barrier)

    def order(self, layers: int) -> Indices:
        return (self._fans.order[:, None] * layers + np.arange(layers)).ravel()

    def position(self, columns: Indices, local: Array, sides: Indices | None) -> Array:
        # Each square around the middle of the unit square becomes a shrunk copy of the polygon.
        # The way around the square becomes the way around the polygon, measured by area.
        centred = 2 * local.T - 1
        radii = np.maximum(np.abs(centred[0]), np.abs(centred[1]))
        a, b = centred / np.maximum(radii, 1e-300)  # The middle itself has the radius 0.
        around = np.where(b > a, 2 + a + b, 6 - a - b) / 8

        first_edges = self._fans.first_edge[columns]
        last_edges = self._fans.first_edge[columns + 1] - 1
        shares = self._area_shares
        targets = shares[first_edges] + around
        edges = (np.searchsorted(shares, targets) - 1).clip(first_edges, last_edges)
        along = ((targets - shares[edges]) / (shares[edges + 1] - shares[edges])).clip(0, 1)
        if sides is not None:
            lateral = np.flatnonzero(sides < self.beside.shape[1])
            edges[lateral] = first_edges[lateral] + sides[lateral]
            along[lateral] = local[lateral, 1]
            radii[lateral] = 1

        lines = self._fans.lines[edges]
        centres = self.centres[columns]
        on_outline = lines[:, :2] + along[:, None] * (lines[:, 2:] - lines[:, :2])
        return centres + fans.SHRUNK * radii[:, None] * (on_outline - centres)

    def bounds_of(self, columns: Indices) -> Array:
        return np.array([self._lower[columns].min(axis=0), self._upper[columns].max(axis=0)])

    def rates(self, layers: int, inflows: Array) -> tuple[Array, Array]:
        return subdivision.piece_rates(self._fans, self.areas, layers, inflows)

    def near(self, marked: Mask, points: Array, distances: Array) -> Mask:
        from scipy.spatial import KDTree  # Slow to import, and rarely needed.

        is_blocking = marked[self._fans.edge_columns]
        if not self.is_convex:
            is_blocking |= self._fans.twins < 0
        lines = self._fans.lines[is_blocking]
        vectors = lines[:, 2:] - lines[:, :2]
        lengths = np.hypot(*vectors.T)

        # Marks stand for the edges, so the reach grows by half of their spacing.
        reach = float(distances.max())
        mark_counts = np.ceil(lengths / reach).clip(1, _MOST_MARKS).astype(np.int64)
        edges, ranks = members(mark_counts)
        along = (ranks + 0.5) / mark_counts[edges]
        marks = lines[edges, :2] + along[:, None] * vectors[edges]
        reach += (lengths / mark_counts).max() / 2
        if marked.any():  # Within a marked column, the barrier may be above or below.
            reach += self.widths[marked].max()
        to_nearest_mark, _ = KDTree(marks).query(points, distance_upper_bound=reach)
        return np.isfinite(to_nearest_mark)

    def outlines(self) -> tuple[Array, Indices]:
        columns = self._fans.edge_columns
        anticlockwise_places = self._fans.first_edge[columns + 1] - 1 - np.arange(len(columns))
        corners = np.full(self.beside.shape, -1)
        corners[columns, anticlockwise_places] = self._start_vertices
        return self._vertices, corners


def _refuse_first(bad_columns: Indices) -> None:
    """Raise `BadPolygon` for the first of some columns, if there are any."""
    if bad_columns.size:
        raise BadPolygon(int(bad_columns[0]))


def _edges(vertices: Array, first: Indices, numbers: Indices) -> tuple[Indices, Indices, Indices]:
    """Return the column, the first vertex and the second vertex of each edge that has a length."""
    columns = np.arange(len(first) - 1).repeat(np.diff(first))
    following = np.roll(numbers, -1)
    following[first[1:] - 1] = numbers[first[:-1]]  # A column's last edge closes its outline.
    has_length = (vertices[numbers] != vertices[following]).any(axis=1)
    return columns[has_length], numbers[has_length], following[has_length]


def _measures(
    first_edge: Indices, edge_columns: Indices, lines: Array
) -> tuple[Array, Array, Array]:
    """Return the columns' areas and centroids, and the area between each edge and its centroid."""

    def triangles(tips: Array) -> tuple[Array, Array]:
        """Return the area between each edge and its column's tip, and its centroid from the tip."""
        to_start = lines[:, :2] - tips[edge_columns]
        to_end = lines[:, 2:] - tips[edge_columns]
        areas = (to_start[:, 1] * to_end[:, 0] - to_start[:, 0] * to_end[:, 1]) / 2
        return areas, (to_start + to_end) / 3

    # Measuring from a polygon's own first vertex loses no digits to a far origin.
    starts = first_edge[:-1]
    origins = lines[starts, :2]
    triangle_areas, triangle_centroids = triangles(origins)
    areas = np.add.reduceat(triangle_areas, starts)
    with np.errstate(all="ignore"):  # The caller refuses a polygon without area.
        moments = np.add.reduceat(triangle_areas[:, None] * triangle_centroids, starts)
        centroids = origins + moments / areas[:, None]
    edge_areas, _ = triangles(centroids)
    return areas, centroids, edge_areas


def _twins(starts: Indices, ends: Indices) -> Indices:
    """Return for each edge the one that joins the same vertices the other way round, or -1."""
    vertex_count = max(starts.max(), ends.max()) + 1
    keys = starts * vertex_count + ends
    reversed_keys = ends * vertex_count + starts
    order = np.argsort(keys)
    candidates = order[np.searchsorted(keys[order], reversed_keys).clip(max=len(keys) - 1)]
    return np.where(keys[candidates] == reversed_keys, candidates, -1)
