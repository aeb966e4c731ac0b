"""The plan of a grid of polygons, such as a quadtree, Voronoi cells or triangles."""

from typing import Any

import numpy as np

from mtpt.particles.arrays import Array, Indices, Mask

from . import fans, pollock, subdivision
from .plan_view import PlanView
from .scatter import members


class Polygons(PlanView):
    """Column k has the vertices `numbers[first[k]:first[k + 1]]`, clockwise.

    Two columns are neighbours if they share an edge's two vertices. A polygon must be convex, or
    so nearly that its centroid sees all its edges. Raises `BadPolygon`.
    """

    tracker = pollock.Tracker.of(fans)

    def __init__(self, vertices: Array, first: Indices, numbers: Indices) -> None:
        count = len(first) - 1
        columns, following = np.arange(count).repeat(np.diff(first)), np.roll(numbers, -1)
        following[first[1:] - 1] = numbers[first[:-1]]
        lines = np.hstack([vertices[numbers], vertices[following]])
        has_length = (lines[:, :2] != lines[:, 2:]).any(axis=1)
        columns, numbers, following, lines = (
            a[has_length] for a in (columns, numbers, following, lines)
        )
        first = np.searchsorted(columns, np.arange(count + 1))
        if (few := np.flatnonzero(np.diff(first) < 3)).size:
            raise BadPolygon(int(few[0]))
        self.areas, self.centres, parts = _measures(first, columns, lines)
        if (folded := columns[~(parts > 0)]).size:
            raise BadPolygon(int(folded[0]))
        twins, sides = _twins(numbers, following), np.arange(len(lines)) - first[columns]
        self.beside = np.full((count, sides.max() + 1), -1)
        self.beside[columns, sides] = np.where(twins < 0, -1, columns[twins])
        low, high = (pick.reduceat(lines[:, :2], first[:-1]) for pick in (np.minimum, np.maximum))
        slack = 1e-6 * (high - low)
        self._fans = fans.Fans(
            first,
            lines,
            twins,
            columns,
            *subdivision.pieces(first, lines, self.centres),
            *subdivision.tree(self.centres, np.hstack([low - slack, high + slack])),
        )
        self.shape, self.widths = (count,), np.sqrt(self.areas)[:, None].repeat(2, axis=1)
        self.bounds = np.array([low.min(axis=0), high.max(axis=0)])
        self._vertices, self._numbers, self._low, self._high = vertices, numbers, low, high
        # Column k's triangles, from its centre to each edge, share the range k to k + 1 by area.
        self._shares = np.append(0.0, np.cumsum(parts / self.areas[columns]))
        self.is_box = bool(self.areas.sum() > (1 - 1e-9) * np.ptp(self.bounds, axis=0).prod())
        if not self.is_box:
            from scipy.spatial import ConvexHull  # Slow to import, and rarely needed.

            hull = ConvexHull(lines[twins < 0, :2] - self.bounds[0])
            self.is_convex = bool(self.areas.sum() > (1 - 1e-6) * hull.volume)

    @property
    def lengths(self) -> Array:
        """(columns, sides): that of each side, and 0 for one that a column does not have."""
        first, lines, _, columns, *_ = self._fans
        lengths = np.zeros(self.beside.shape)
        lengths[columns, np.arange(len(lines)) - first[columns]] = np.hypot(
            *(lines[:, 2:] - lines[:, :2]).T
        )
        return lengths

    def cells(self, layers: int, bottom: Array, top: Array, volume: Array, barrier: Mask) -> Any:
        return fans.PolygonalCells(
            self._fans, self.beside.shape[1], layers, bottom, top, volume, barrier
        )

    def order(self, layers: int) -> Indices:
        return (self._fans.order[:, None] * layers + np.arange(layers)).ravel()

    def position(self, columns: Indices, local: Array, sides: Indices | None) -> Array:
        # Squares around the middle of the unit square become polygons around the centre.
        a, b = 2 * local.T - 1
        radii = np.maximum(np.abs(a), np.abs(b))
        a, b = np.array([a, b]) / np.maximum(radii, 1e-300)
        around = np.where(b > a, 2 + a + b, 6 - a - b) / 8
        first, shares = self._fans.first_edge, self._shares
        targets = shares[first[columns]] + around
        edges = (np.searchsorted(shares, targets) - 1).clip(first[columns], first[columns + 1] - 1)
        along = ((targets - shares[edges]) / (shares[edges + 1] - shares[edges])).clip(0, 1)
        if sides is not None:
            rows = np.flatnonzero(sides < self.beside.shape[1])
            edges[rows], along[rows], radii[rows] = (
                first[columns[rows]] + sides[rows],
                local[rows, 1],
                1,
            )
        lines, centres = self._fans.lines[edges], self.centres[columns]
        rim = lines[:, :2] + along[:, None] * (lines[:, 2:] - lines[:, :2])
        return centres + (1 - 1e-9) * radii[:, None] * (rim - centres)

    def bounds_of(self, columns: Indices) -> Array:
        return np.array([self._low[columns].min(axis=0), self._high[columns].max(axis=0)])

    def rates(self, layers: int, inflows: Array) -> tuple[Array, Array]:
        return subdivision.piece_rates(self._fans, self.areas, layers, inflows)

    def near(self, marked: Mask, points: Array, distances: Array) -> Mask:
        from scipy.spatial import KDTree  # Slow to import, and rarely needed.

        _, lines, twins, columns, *_ = self._fans
        lines = lines[marked[columns] | ((twins < 0) & (not self.is_convex))]
        offsets, reach = lines[:, 2:] - lines[:, :2], float(distances.max())
        counts = np.ceil(np.hypot(*offsets.T) / reach).clip(1, 64).astype(np.int64)
        own, ranks = members(counts)
        shares = (ranks + 0.5) / counts[own]
        reach += (np.hypot(*offsets.T) / counts).max() / 2
        if marked.any():  # Within a marked column, the barrier may be above or below.
            reach += self.widths[marked].max()
        marks = KDTree(lines[own, :2] + shares[:, None] * offsets[own])
        return np.isfinite(marks.query(points, distance_upper_bound=reach)[0])

    def outlines(self) -> tuple[Array, Indices]:
        first, _, _, columns, *_ = self._fans
        corners = np.full(self.beside.shape, -1)
        corners[columns, first[columns + 1] - 1 - np.arange(len(columns))] = self._numbers
        return self._vertices, corners


class BadPolygon(ValueError):
    """Holds the number of a column that is anticlockwise, folded or without area."""


def _measures(first: Indices, columns: Indices, lines: Array) -> tuple[Array, Array, Array]:
    """The areas, the centroids, and the area of the triangle between centroid and each edge."""

    def triangles(tips: Array) -> tuple[Array, Array]:
        a, b = lines[:, :2] - tips[columns], lines[:, 2:] - tips[columns]
        return (a[:, 1] * b[:, 0] - a[:, 0] * b[:, 1]) / 2, (a + b) / 3

    parts, middles = triangles(origins := lines[first[:-1], :2])
    areas = np.add.reduceat(parts, first[:-1])
    with np.errstate(all="ignore"):
        centres = origins + np.add.reduceat(parts[:, None] * middles, first[:-1]) / areas[:, None]
    return areas, centres, triangles(centres)[0]


def _twins(starts: Indices, ends: Indices) -> Indices:
    """For each edge, the one that joins the same vertices the other way round, or -1."""
    size = max(starts.max(), ends.max()) + 1
    keys, wanted = starts * size + ends, ends * size + starts
    order = np.argsort(keys)
    found = order[np.searchsorted(keys[order], wanted).clip(max=len(keys) - 1)]
    return np.where(keys[found] == wanted, found, -1)
