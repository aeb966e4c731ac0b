"""The Gauss transform Σ_j W_ij v_j on a mesh, at a cost that ignores the number of neighbours.

Values are spread to the nodes, filtered along each axis, and gathered with the same weights,
so the transform is exactly symmetric. Equal kernels use B-splines, and the filter is the
Gaussian's spectrum over the splines'. Unequal ones need no filter: W(r; h_ij) is the
convolution of two Gaussians of the variances h_i² / 2 and h_j² / 2. Periodic and mirroring
walls fall on the mesh, where a node beyond them stands for one inside.
"""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.compiled.simd import LANES
from mtpt.particles.compiled.threads import run_each, run_in_pieces

from . import filtering
from .separable import Factors
from .sorting import sort_into_tiles
from .windows import ORDER, SplineWindows, visitor

OPEN, PERIODIC, MIRROR = range(3)
_TILE = 128, 32, 8  # by dimension: the side of a group of nodes that stays in the cache
_MOST_VALUES = 2**22  # Species share a pass over the mesh while it is smaller than this.


class Axis(NamedTuple):
    """The nodes along one axis."""

    walls: int
    lower: float  # the bound midway between the margin and the first node inside
    spacing: float
    bandwidth: float  # in nodes, as all that follows
    margin: int  # before the first node that is inside
    inside: int
    radius: int  # of the filter

    @property
    def nodes(self) -> int:
        """With both margins.

        An odd number keeps a window's rows out of each other's way in the cache.
        """
        return (self.inside + 2 * self.margin) | 1


def cover(
    walls: int, lower: float, upper: float, bandwidth: float, reach: float, fine: float, equal: bool
) -> Axis:
    """Nodes at most `fine` bandwidths apart, for kernels that are `equal` or not."""
    inside = max(math.ceil((upper - lower) / (fine * bandwidth)), 1)
    spacing = fine * bandwidth if walls == OPEN else (upper - lower) / inside
    width = bandwidth / spacing
    if equal:  # The two splines supply the variance ORDER / 6.
        margin, radius = ORDER // 2, math.ceil(reach * math.sqrt(width**2 - ORDER / 6))
    else:  # Whole vectors make a window reach up to two of them further.
        margin, radius = math.ceil(reach * width / math.sqrt(2)) + 2 * LANES, 0
    return Axis(walls, lower, spacing, width, margin, inside, radius)


@functools.lru_cache(maxsize=32)
def _taps(bandwidth: float, radius: int) -> Array:
    """The filter, in the layout of `filtering.convolve`."""
    response = np.ones(1)
    if radius:
        frequency = np.fft.rfftfreq(4 * radius)
        spectrum = (
            math.sqrt(2 * math.pi) * bandwidth * np.exp(-2 * (np.pi * frequency * bandwidth) ** 2)
        )
        response = np.fft.irfft(spectrum / np.sinc(frequency) ** (2 * ORDER))
    distances = np.abs(np.arange(-radius, radius + LANES)[:, None] - np.arange(LANES))
    return np.append(response[: radius + 1], np.zeros(LANES))[distances]


def _sources(axis: Axis) -> Indices:
    """The node that stands for each place, from a filter's radius before the first node on."""
    places = np.arange(-axis.radius, axis.nodes + axis.radius)
    if axis.walls == OPEN:
        return np.where(places < axis.nodes, places, -1)
    if axis.walls == PERIODIC:
        return (places - axis.margin) % axis.inside + axis.margin
    places = (places - axis.margin) % (2 * axis.inside)
    return np.minimum(places, 2 * axis.inside - 1 - places) + axis.margin


class Mesh:
    """Acts on rows of values, with the particles in `order`.

    W is 1 at r = 0 for the widest kernel. `relative` is each particle's h² over the widest's.
    """

    def __init__(
        self, positions: Array, axes: list[Axis], relative: Array | None, reach: float
    ) -> None:
        size, dimension = positions.shape
        widths = np.array([axis.bandwidth for axis in axes])
        self._axes, shape = axes, [axis.nodes for axis in axes]
        self._sources = [_sources(axis) for axis in axes]
        tile = _TILE[dimension - 1]
        tiles = np.array(shape) // tile + 1
        maps = [(axis.lower, 1 / axis.spacing, axis.margin - 0.5) for axis in axes]
        lower, scales, shifts = np.transpose(maps).copy()
        self.order, starts, places = sort_into_tiles(positions, lower, scales, shifts, tile, tiles)
        shares = np.ones(1) if relative is None else np.sqrt(relative[self.order])
        strides = np.cumprod([1, *shape[:0:-1]])[::-1].copy()
        # Gaussian weights take long to compute, so later passes reuse them if they fit. A row of
        # them has room for the widest window, and for starting and ending on a whole vector.
        room = int(math.sqrt(2) * reach * widths.max()) // LANES * LANES + 2 * LANES
        keep = relative is not None and size * dimension * room < _MOST_VALUES
        kept = np.empty((size * keep, dimension, room))
        self._windows = SplineWindows(places, strides, widths / math.sqrt(2), shares, reach, kept)
        self._known = False
        self._scale = 1.0 if relative is None else np.prod(math.sqrt(2 / math.pi) / widths)
        self._spread, self._gather = (
            visitor(dimension, relative is not None, way) for way in (True, False)
        )
        # Threads spread to every other slab at once, so a slab must be as thick as a window,
        # which is no wider than the two margins.
        slabs = min(max(size * ORDER**dimension // 200_000, 1), max(32, size // 32768))
        thickness = math.ceil(max(2 * axes[0].margin / tile, tiles[0] / slabs))
        bounds = [*starts[: -1 : thickness * tiles[1:].prod()], size]
        self._slabs = list(itertools.pairwise(bounds))

    def transform(self, values: Array, factors: Factors) -> Array:
        """Σ_k left_k(i) Σ_j W_ij right_k(j) v_j, for each row of values."""
        nodes, result = math.prod(axis.nodes for axis in self._axes), np.empty_like(values)
        at_once = max(_MOST_VALUES // (nodes * len(factors.left)), 1)
        for first in range(0, len(values), at_once):
            rows = slice(first, first + at_once)
            mesh = np.zeros((len(values[rows]) * len(factors.left), nodes))
            spread = functools.partial(
                self._spread, self._windows, self._known, factors.right, values[rows], mesh
            )
            run_each(spread, self._slabs[::2])
            run_each(spread, self._slabs[1::2])
            self._known = len(self._windows.kept) > 0
            self._filter(mesh)
            gather = functools.partial(
                self._gather, self._windows, self._known, factors.left, result[rows], mesh
            )
            run_each(gather, self._slabs)
        if self._scale != 1:
            result *= self._scale
        return result

    def _filter(self, mesh: Array) -> None:
        """In place. Each pass moves its axis to the end, so the last one restores their order."""
        if all(axis.walls == OPEN and not axis.radius for axis in self._axes):
            return
        at_once = max(2**17 // mesh.shape[1], 1)
        spare = np.empty_like(mesh[:at_once])
        for first in range(0, len(mesh), at_once):
            columns = source = mesh[first : first + at_once]
            target = spare[: len(columns)]
            for axis, sources in zip(self._axes, self._sources, strict=True):
                before = source.reshape(len(columns), axis.nodes, -1)
                after = target.reshape(-1, axis.nodes)
                if axis.walls != OPEN:
                    filtering.fold(before, sources[axis.radius :][: axis.nodes])
                taps = _taps(axis.bandwidth, axis.radius)
                work = functools.partial(filtering.convolve, before, sources, taps, after)
                run_in_pieces(work, len(after), nanoseconds=0.05 * axis.nodes * len(taps))
                source, target = target, source
            if source is not columns:
                columns[:] = source
