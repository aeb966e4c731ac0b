"""The frame of the map, the line of section and the times, which are the same for all species."""

from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mtpt.modflow.reporting.results import Results
from mtpt.particles.arrays import Array, Indices

from .clock import Clock
from .landmarks import RIVER, Landmarks
from .plume import Plume

_MOST_TIMES = 3
_MARGIN = 0.05  # around the plumes, as a share of their length
_NEARBY = 0.5  # of the plumes' length: the frame takes in a well or a river that is so near
_LEAST_SHAPE = 0.45  # the least ratio of the frame's shorter side to its longer one
# A model with less than the first ratio of its sides is stretched, up to the second.
_STRIP = 0.1
_STRETCHED_STRIP = 0.35
_CELLS_PER_LEG = 4  # at least, in each straight leg of the line of section
_MOST_LEGS = 6
# A plume's length over its width: a round one is cut along x, and only a slender one with bends.
_ROUND = 1.1
_SLENDER = 2.0
_ASIDE = 1e-6  # of its length: the line is moved by so much, lest it run along the faces of cells


class Cut(NamedTuple):
    """A cut has the columns that the line of section passes through, in their order."""

    columns: Indices
    starts: Array  # the distance along the line at which it enters each column
    ends: Array


class SiteView:
    """A view is what the picture shows of a site, in space and in time.

    A model of a single row or column of cells has no map. If it has several layers it is a
    *section*, and otherwise a *line*. A single stack of cells is a line too.
    """

    def __init__(self, results: Results, plumes: list[Plume]) -> None:
        self.site = results._site
        self.grid = self.site.grid
        self.times = results.times
        self.clock = Clock(self.site, float(self.times[-1]))
        self.landmarks = Landmarks.of(self.site)
        self._plumes = plumes
        self._mobile_plumes = plumes[: len(self.site.species)]  # Any immobile species come last.

        self.is_upright = len(self.grid.plan.areas) == 1
        is_one_row = self.grid.is_rectilinear and 1 in self.grid.shape[1:]
        self.has_map = not (is_one_row or self.is_upright)
        self.is_line = self.is_upright or (is_one_row and self.grid.n_layers == 1)
        # The axis of the model along which a single row or column runs: 0 for x, and 1 for y.
        self.long_axis = int(np.ptp(self.grid.plan.centres, axis=0).argmax())

    @cached_property
    def shown(self) -> list[int]:
        """The numbers of the saved times to show: the last, and others spread over the plumes'."""
        has_plume = np.any([plume.is_visible for plume in self._mobile_plumes], axis=(0, 2))
        has_plume[-1] = True
        candidates = np.flatnonzero(has_plume)
        if len(candidates) <= _MOST_TIMES:
            return list(candidates)
        times = self.times[candidates]
        if has_plume[0] and self._starts_with_a_plume():
            wanted = np.linspace(0, times[-1], _MOST_TIMES)
        else:
            onset = self.times[max(candidates[0] - 1, 0)]
            wanted = np.linspace(onset, times[-1], _MOST_TIMES + 1)[1:]
        nearest = np.abs(times - wanted[:, None]).argmin(axis=1)
        return list(np.unique(candidates[nearest]))

    def _starts_with_a_plume(self) -> bool:
        """Tell whether the start has more than the held cells from which a plume will grow."""
        is_source = np.zeros(self.grid.n_cells, bool)
        for schedule in self.site.schedules:
            is_source[schedule.cells] = True
        return any(
            (np.abs(plume.values[0, ~is_source]) >= plume.levels[0]).any()
            for plume in self._mobile_plumes
        )

    def on_map(self, points: Array) -> Array:
        """Return the map coordinates of (..., 2) points of the model."""
        return self.site.map.placement.points_to_map(points)

    @cached_property
    def outlines(self) -> Array:
        """The (columns, corners, 2) outlines on the map."""
        return self.on_map(self.grid.polygons)

    def places(self, cells: Indices) -> Array:
        """Return the (cells, 2) places of some cells' centres on the map."""
        return self.on_map(self.grid.plan.centres[cells // self.grid.n_layers])

    @cached_property
    def _plume_columns(self) -> Indices:
        """The columns in which some species has a colour, or all active ones if none has."""
        visible = [plume.is_visible[self.shown] for plume in self._plumes]
        has_plume = np.any(visible, axis=(0, 1))
        if not has_plume.any():
            has_plume = (self.grid.idomain > 0).reshape(len(has_plume), -1).any(axis=1)
        return np.flatnonzero(has_plume)

    @cached_property
    def stretch(self) -> Array:
        """The factors by which the map is stretched to the east and to the north."""
        size = np.ptp(self.outlines, axis=(0, 1))
        shapes = size / size.max()
        return np.where(shapes < _STRIP, np.floor(_STRETCHED_STRIP / shapes), 1.0)

    @property
    def shape(self) -> float:
        """The height of a map on the page, over its width."""
        width, height = np.ptp(self.frame, axis=0) * self.stretch
        return float(height / width)

    @cached_property
    def frame(self) -> Array:
        """The (2, 2) lower left and upper right corners of the map."""
        corners = self.outlines[self._plume_columns].reshape(-1, 2)
        low = corners.min(axis=0)
        high = corners.max(axis=0)
        length = (high - low).max()

        def distances(places: Array) -> Array:
            return np.asarray(np.linalg.norm(places - places.clip(low, high), axis=1))

        places = self.places(np.array([well.cell for well in self.landmarks.wells], np.int64))
        if RIVER in self.landmarks.areas:
            river = self.places(self.landmarks.areas[RIVER])
            places = np.vstack([places, river[distances(river).argmin()]])
        points = np.vstack([low, high, places[distances(places) < _NEARBY * length]])
        middle = (points.min(axis=0) + points.max(axis=0)) / 2
        on_page = np.ptp(points, axis=0) * self.stretch
        on_page += 2 * _MARGIN * on_page.max()
        size = np.maximum(on_page, _LEAST_SHAPE * on_page.max()) / self.stretch
        return middle + np.outer([-0.5, 0.5], size)

    @cached_property
    def line(self) -> Array:
        """The (points, 2) line of section, in the model's coordinates."""
        plan = self.grid.plan
        if not self.has_map:
            ends = np.tile(plan.bounds.mean(axis=0), (2, 1))
            ends[:, self.long_axis] = plan.bounds[:, self.long_axis]
            return ends

        columns = self._plume_columns
        strengths = [
            np.nan_to_num(plume.from_above[self.shown][:, columns] / plume.peak) ** 2
            for plume in self._plumes
        ]
        weights = plan.areas[columns] * (np.sum(strengths, axis=(0, 1)) + 1e-12)
        return _ridge(self.grid.polygons[columns], plan.centres[columns], weights)

    @cached_property
    def cut(self) -> Cut:
        """The columns under the line of section."""
        pieces = []
        travelled = 0.0
        for start, end in pairwise(self.line):
            columns, entries, exits = _crossed(self.grid.polygons, start, end)
            length = float(np.linalg.norm(end - start))
            pieces.append((columns, travelled + length * entries, travelled + length * exits))
            travelled += length
        columns, starts, ends = map(np.concatenate, zip(*pieces, strict=True))
        # A column in which the line bends has been found twice.
        firsts = np.flatnonzero(np.diff(columns, prepend=-1))
        return Cut(columns[firsts], starts[firsts], np.maximum.reduceat(ends, firsts))

    def along_line(self, cells: Indices) -> tuple[Array, Array]:
        """Return how far along the line of section some cells lie, and how far beside it."""
        centres = self.grid.plan.centres[cells // self.grid.n_layers]
        legs = np.diff(self.line, axis=0)
        lengths = np.linalg.norm(legs, axis=1)
        offsets = centres[:, None] - self.line[:-1]
        shares = ((offsets * legs).sum(axis=2) / lengths**2).clip(0, 1)
        gaps = np.linalg.norm(offsets - shares[..., None] * legs, axis=2)
        distances = np.cumsum(lengths) - (1 - shares) * lengths
        nearest_legs = np.arange(len(cells)), gaps.argmin(axis=1)
        return distances[nearest_legs], gaps[nearest_legs]


def _ridge(polygons: Array, centres: Array, weights: Array) -> Array:
    """Return a line of a few straight legs that follows the weights through some columns."""
    middle = np.average(centres, axis=0, weights=weights)
    # The square root lets the faint end of a plume count in its direction.
    spread = np.cov(centres.T, aweights=np.sqrt(weights), bias=True)
    narrow_variance, long_variance = np.linalg.eigvalsh(spread)
    is_round = long_variance <= _ROUND**2 * narrow_variance
    axis = np.array([1.0, 0.0]) if is_round else np.linalg.eigh(spread).eigenvectors[:, -1]
    axis *= np.sign(axis[np.abs(axis).argmax()])
    normal = np.array([-axis[1], axis[0]])

    along = (centres - middle) @ axis
    across = (centres - middle) @ normal
    corners_along = (polygons - middle) @ axis
    first = corners_along.min()
    length = np.ptp(corners_along)
    cell_length = np.median(np.ptp(corners_along, axis=1))
    is_slender = long_variance > _SLENDER**2 * narrow_variance
    most_legs = _MOST_LEGS if is_slender else 1
    n_legs = int(np.clip(length / cell_length / _CELLS_PER_LEG, 1, most_legs))
    legs = ((along - first) / length * n_legs).astype(int)
    totals = np.bincount(legs, weights)
    has_weight = totals > 0
    knots_along = np.bincount(legs, weights * along)[has_weight] / totals[has_weight]
    knots_across = np.bincount(legs, weights * across)[has_weight] / totals[has_weight]

    stations = np.concatenate([[first], knots_along, [first + length]])
    offsets = np.interp(stations, knots_along, knots_across) + _ASIDE * length
    return np.asarray(middle + np.outer(stations, axis) + np.outer(offsets, normal))


def _crossed(polygons: Array, start: Array, end: Array) -> tuple[Indices, Array, Array]:
    """Return the polygons that a segment crosses, and the shares of it at their two edges.

    The polygons are convex, and their corners run anticlockwise.
    """
    sides = np.roll(polygons, -1, axis=1) - polygons
    inwards = np.stack([-sides[..., 1], sides[..., 0]], axis=-1)
    depths = ((start - polygons) * inwards).sum(axis=2)
    rates = inwards @ (end - start)
    crossings = -depths / np.where(rates == 0, 1.0, rates)
    entries = np.where(rates > 0, crossings, 0.0).max(axis=1).clip(min=0)
    exits = np.where(rates < 0, crossings, 1.0).min(axis=1).clip(max=1)
    runs_outside = ((rates == 0) & (depths < 0)).any(axis=1)
    crossed = np.flatnonzero((entries < exits) & ~runs_outside)
    crossed = crossed[np.argsort(entries[crossed])]
    return crossed, entries[crossed], exits[crossed]
