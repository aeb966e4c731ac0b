"""One step of `equations.own_kernel_step`, at given positions."""

import math
from collections.abc import Iterator

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.checks import for_kernels
from mtpt.particles.compiled.simd import LANES
from mtpt.particles.geometry.grid import Grid
from mtpt.particles.geometry.points import extremes
from mtpt.particles.geometry.walls import Walls
from mtpt.particles.transfer.options import Options
from mtpt.particles.transfer.scales import SINGULAR

from . import sweep
from .widths import COUNT, HEIGHT, SIZE, XX, XY, YY, ZZ, own_kernels

_PAIRS_AT_ONCE = 2_000_000  # Ctrl-C can stop a step between such pieces.
_UNUSED = 2.0  # the distance to the walls of an axis that the particles do not have


def kernels_at(
    points: Array,
    tensors: Array,
    size: float,
    options: Options,
    dt: float,
    grid: Grid,
    walls: Walls,
) -> tuple[Array, Array, Array]:
    """The table of `own_kernels`, the particles per unit of space, and `Sorted.places`.

    `size` is the volume of the grid's water that one particle stands for.
    """
    dimension, cells = points.shape[1], grid.nearest(points)[0]
    places, lengths = np.zeros((len(points), 5)), np.full((len(points), 3), 2 * _UNUSED)
    places[:, :dimension], lengths[:, :dimension] = points, walls.upper - walls.lower
    places[:, 3:] = -_UNUSED, _UNUSED
    if dimension == 3:
        places[:, 3:] = grid.water_columns.take(cells // grid.layers, axis=0)
        lengths[:, 2] = places[:, 4] - places[:, 3]
    densities, least = grid.densities[cells] / size, float(options.neighbours or 0)
    tensors = np.require(tensors, float, ["C", "W"])
    table = own_kernels(tensors, densities, lengths, dt, options.beta or 1.0, least)
    if np.isnan(table[:, HEIGHT]).any():
        raise ValueError(SINGULAR)
    return table, densities, places


class OwnKernels:
    """The weights of all pairs. The arguments are those of `kernels_at`."""

    def __init__(
        self,
        points: Array,
        tensors: Array,
        size: float,
        options: Options,
        dt: float,
        grid: Grid,
        walls: Walls,
    ) -> None:
        table, densities, places = kernels_at(points, tensors, size, options, dt, grid, walls)
        dimension = points.shape[1]
        self.variance = 2 * dt * float(table[:, SIZE].sum()) / len(table) / dimension
        if options.average == "harmonic":
            shares, scales = 2 * table[:, SIZE], densities * table[:, SIZE]
        else:
            shares, scales = 2 / np.maximum(densities, 1e-300), np.ones(len(points))
        bounds, periodic = np.repeat([[-_UNUSED], [_UNUSED]], 3, axis=1), np.zeros(3, bool)
        bounds[:, :dimension], periodic[:dimension] = (walls.lower, walls.upper), walls.periodic
        self._bins = _bins(places, table, dimension)
        in_order = sweep.sort(places, table, shares, scales, self._bins)
        self._particles = particles = sweep.Sorted(*in_order, bounds, periodic)
        self._free = np.flatnonzero(particles.kernels[:, HEIGHT])
        self._pairs, self._weights = np.empty((0, 2), np.int64), np.empty(0)
        if grid.has_barriers and len(self._free):
            self._list_near_barriers(for_kernels(points[particles.order]), grid)
        sums = self._sweep(sweep.ROW_SUMS, np.zeros((1, len(points) + LANES)))[0]
        for ends in self._pairs.T if len(self._pairs) else ():
            sums += np.bincount(ends, self._weights, len(sums))
        caps = particles.columns[sweep.CAP] = 1 / np.maximum(sums, 1.0)
        self._weights *= caps[self._pairs].min(axis=1)

    def step(self, concentrations: Array) -> Array:
        """For (N, species) concentrations."""
        order, (first, second) = self._particles.order, self._pairs.T
        values = np.zeros((concentrations.shape[1], len(order) + LANES))
        values[:, : len(order)] = concentrations.take(order, axis=0).T
        changes = self._sweep(sweep.FLUXES, values)
        for own, change in zip(values, changes, strict=True) if len(first) else ():
            flux = self._weights * (own[second] - own[first])
            change += np.bincount(first, flux, len(own)) - np.bincount(second, flux, len(own))
        after = np.empty_like(concentrations)
        after[order] = (values + changes)[:, : len(order)].T
        return after

    def _sweep(self, task: int, values: Array) -> Array:
        out = _output(values, 0)
        for chosen in self._pieces(self._free):
            sweep.sweep(task, self._particles, self._bins, out, chosen)
        return out.sums

    def _pieces(self, chosen: Indices) -> Iterator[Indices]:
        pairs = self._particles.kernels[:, COUNT].sum() * len(chosen) / len(self._particles.order)
        length = math.ceil(len(chosen) / (1 + pairs / _PAIRS_AT_ONCE)) or 1
        return (chosen[start : start + length] for start in range(0, len(chosen), length))

    def _list_near_barriers(self, points: Array, grid: Grid) -> None:
        """Keep the pairs of the kernels that may reach an inactive cell, if none lies between."""
        free, found = self._free, [(self._pairs, self._weights)]
        reaches = np.sqrt(self._particles.kernels[free][:, [XX, YY, ZZ]])[:, : points.shape[1]]
        # A few wide kernels, as at a well, must not make all others count as near.
        classes, is_near = np.frexp(reaches[:, :2].max(axis=1))[1], np.zeros(len(free), bool)
        for own in (classes == k for k in np.unique(classes)):
            is_near[own] = grid.near_barriers(points[free[own]], reaches[own].max(axis=0))
        self._free, values = free[~is_near], np.zeros((1, len(points) + LANES))
        for chosen in self._pieces(free[is_near]):
            room = listed = int(self._particles.kernels[chosen, COUNT].sum()) + LANES
            while listed >= room:
                out = _output(values, room := 2 * room)
                listed = sweep.sweep(sweep.PAIRS, self._particles, self._bins, out, chosen)
            is_open = ~grid.obstructed(*points.take(out.pairs[:listed].T, axis=0))
            found.append((out.pairs[:listed][is_open], out.weights[:listed][is_open]))
        self._pairs, self._weights = map(np.concatenate, zip(*found, strict=True))


def _output(values: Array, room: int) -> sweep.SweepOutput:
    lanes = np.zeros((len(values) + 1, LANES))
    lanes[-1] = np.arange(LANES)
    lists = np.empty((room, 2), np.int64), np.empty(room + LANES)
    return sweep.SweepOutput(values, np.zeros(values.shape), lanes, *lists)


def _bins(places: Array, table: Array, dimension: int) -> sweep.Bins:
    """Rows about as thick as the usual kernel's reach, and thinner if it holds many particles."""
    if dimension == 1:
        low, length = places[:, 0].min(), np.ptp(places[:, 0]) or 1.0
        corner, widths = np.array([low, -0.5, -0.5]), np.array([length / len(places), 1.0, 1.0])
        return sweep.Bins(1.0, 0.0, corner, widths, np.array([len(places), 1, 1]))
    some = table[:: len(table) // 128 + 1]
    some = (
        some[some[:, HEIGHT] > 0] if some[:, HEIGHT].any() else table[[table[:, HEIGHT].argmax()]]
    )
    xx, xy, yy = some[:, XX], some[:, XY], some[:, YY]
    flat = xx + yy + 1e-300
    angle = math.atan2(np.sum(2 * xy / flat), np.sum((xx - yy) / flat)) / 2
    cos, sin = math.cos(angle), math.sin(angle)
    along = cos * cos * xx + 2 * cos * sin * xy + sin * sin * yy
    middle = len(some) // 2
    *squares, count = np.sort([along, flat - along, some[:, ZZ], some[:, COUNT]])[:, middle]
    thickness = min(max((50 / max(count, 1.0)) ** (1 / dimension), 0.25), 1.0)
    widths = np.sqrt(np.maximum(squares, 0.0)) * thickness * [0.25, 1.0, 1.0]
    low, high = extremes(places[:, :3] @ np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1.0]]))
    extents = np.maximum(high - low, 1e-9 * np.max(high - low) or 1.0)
    counts = np.ceil(extents / np.maximum(widths, 1e-6 * extents))
    while counts.prod() > 16 * len(places):
        counts = np.ceil(counts / 1.3 - 0.25)
    return sweep.Bins(cos, sin, low, extents / counts, counts.astype(np.int64))
