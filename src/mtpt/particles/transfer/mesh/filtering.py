"""The axes of a mesh, and the filter that smooths its values along them.

Spreading and gathering with B-splines already smooths the values a little. The filter does the
rest, so its spectrum is the Gaussian's over the two splines'. A Gaussian is a product over the
axes, so the filter runs along one axis after the other.

Each axis has a margin of nodes beyond both ends, into which the particles' windows reach. At a
periodic or mirroring wall, each node beyond the wall stands for one inside, its *source*. Before
the filter runs, the margin's values are added to their sources. The filter then reads the source
of each place that it reaches, and writes all nodes, so the margins are filled again.
"""

import functools
import math
from typing import NamedTuple, Self

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.compiled.jit import compiled, inlined
from mtpt.particles.compiled.simd import LANES, load, repeat, store, zero
from mtpt.particles.compiled.threads import run_in_pieces

from .windows import ORDER

OPEN, PERIODIC, MIRROR = range(3)  # the kinds of walls at the ends of an axis
TAP_NANOSECONDS = 0.05  # for one tap of the filter at one node, with AVX2
_SPLINES_VARIANCE = ORDER / 6  # that spreading and gathering supply, in nodes squared
_CACHED_VALUES = 2**17  # The filter takes as many meshes at once as fit into this megabyte.
_LINES_AT_ONCE = 4  # `_filter_lines` sums that many in registers, which share each load of taps.


class Axis(NamedTuple):
    """The nodes along one axis. The last four fields are counted in nodes."""

    walls: int
    lower: float  # the bound, which lies midway between the margin and the first node inside
    spacing: float
    bandwidth: float  # of the widest kernel
    margin: int  # before the first node that is inside
    inside: int
    radius: int  # of the filter

    @classmethod
    def covering(
        cls,
        walls: int,
        lower: float,
        upper: float,
        bandwidth: float,
        reach: float,
        most_spacing: float,
        is_equal: bool,
    ) -> Self:
        """Return nodes from `lower` to `upper`, at most `most_spacing` bandwidths apart.

        `reach` is in bandwidths too, and `is_equal` says whether all kernels have one width.
        """
        spacing = most_spacing * bandwidth
        inside = max(math.ceil((upper - lower) / spacing), 1)
        if walls != OPEN:
            spacing = (upper - lower) / inside  # Both walls must lie midway between two nodes.
        width = bandwidth / spacing
        if is_equal:
            margin = ORDER // 2
            radius = math.ceil(reach * math.sqrt(width**2 - _SPLINES_VARIANCE))
        else:
            # Windows start and end on whole vectors, and so reach up to two vectors further.
            margin = math.ceil(reach * width / math.sqrt(2)) + 2 * LANES
            radius = 0
        return cls(walls, lower, spacing, width, margin, inside, radius)

    @property
    def nodes(self) -> int:
        """The number of nodes, with both margins.

        It is odd, which keeps a window's rows out of each other's way in the cache.
        """
        return (self.inside + 2 * self.margin) | 1

    def sources(self) -> Indices:
        """Return the source of each place that the filter reaches, or a negative number for none.

        The places start one radius before the first node, and end one radius after the last.
        """
        places = np.arange(-self.radius, self.nodes + self.radius)
        if self.walls == OPEN:
            return np.where(places < self.nodes, places, -1)
        if self.walls == PERIODIC:
            return (places - self.margin) % self.inside + self.margin
        places = (places - self.margin) % (2 * self.inside)
        return np.minimum(places, 2 * self.inside - 1 - places) + self.margin


class MeshFilter:
    """The filter along all axes of a mesh."""

    def __init__(self, axes: list[Axis]) -> None:
        self._axes = axes
        self._sources = [axis.sources() for axis in axes]

    def apply(self, meshes: Array) -> None:
        """Filter each row of the (meshes, nodes) values in place."""
        if all(axis.walls == OPEN and not axis.radius for axis in self._axes):
            return
        at_once = max(_CACHED_VALUES // meshes.shape[1], 1)
        spare = np.empty_like(meshes[:at_once])
        for first in range(0, len(meshes), at_once):
            batch = meshes[first : first + at_once]
            before = batch
            after = spare[: len(batch)]
            # Each pass moves its axis to the end, so the last pass restores the axes' order.
            for axis, sources in zip(self._axes, self._sources, strict=True):
                _filter_first_axis(axis, sources, before, after)
                before, after = after, before
            if before is not batch:
                batch[:] = before


def _filter_first_axis(axis: Axis, sources: Indices, before: Array, after: Array) -> None:
    """Filter (meshes, nodes) values along their first axis, which is the last one in `after`."""
    meshes = before.reshape(len(before), axis.nodes, -1)
    lines = after.reshape(-1, axis.nodes)
    if axis.walls != OPEN:
        _fold(meshes, sources[axis.radius : axis.radius + axis.nodes])
    taps = _taps(axis.bandwidth, axis.radius)
    work = functools.partial(_convolve, meshes, sources, taps, lines)
    run_in_pieces(work, len(lines), nanoseconds=TAP_NANOSECONDS * axis.nodes * len(taps))


@functools.lru_cache(maxsize=32)
def _taps(bandwidth: float, radius: int) -> Array:
    """Return the filter as (2 radius + 8, 8) taps, for eight consecutive results at once.

    Row k is the effect on those results of the k-th place that they reach.
    """
    response = np.ones(1)
    if radius:
        frequency = np.fft.rfftfreq(4 * radius)  # The period leaves room for both tails.
        height = math.sqrt(2 * math.pi) * bandwidth
        gaussian_spectrum = height * np.exp(-2 * (np.pi * frequency * bandwidth) ** 2)
        splines_spectrum = np.sinc(frequency) ** (2 * ORDER)
        response = np.fft.irfft(gaussian_spectrum / splines_spectrum)
    distances = np.abs(np.arange(-radius, radius + LANES)[:, None] - np.arange(LANES))
    return np.append(response[: radius + 1], np.zeros(LANES))[distances]


@compiled
def _fold(meshes: Array, sources: Indices) -> None:
    """Add each node beyond a wall to its source, along the middle axis of `meshes`."""
    for mesh in range(len(meshes)):
        for node in range(len(sources)):
            if sources[node] == node:
                continue
            for k in range(meshes.shape[2]):
                meshes[mesh, sources[node], k] += meshes[mesh, node, k]


@compiled
def _convolve(
    meshes: Array, sources: Indices, taps: Array, result: Array, start: int, stop: int
) -> int:
    """Filter (meshes, nodes, rest) values along the nodes, into (meshes × rest, nodes) lines.

    This call computes the lines from `start` to `stop`.
    """
    _, nodes, rest = meshes.shape
    # Only the places from `low` to `high` have a source.
    low = len(sources)
    high = 0
    for place in range(len(sources)):
        if sources[place] >= 0:
            low = min(low, place)
            high = place + 1

    # A line's nodes lie far apart and would crowd each other out of the cache. So eight lines at a
    # time are copied into the columns of `lines`.
    flat = meshes.ravel()
    lines = np.zeros((len(sources), LANES))
    for first in range(start, stop, LANES):
        count = min(LANES, stop - first)
        if first % rest + LANES <= rest:  # The eight lines lie side by side in one mesh.
            origin = first // rest * nodes * rest + first % rest
            for place in range(low, high):
                store(lines, (place, 0), load(flat, origin + sources[place] * rest))
        else:
            for k in range(count):
                origin = (first + k) // rest * nodes * rest + (first + k) % rest
                for place in range(np.uint64(low), np.uint64(high)):
                    lines[place, k] = flat[np.uint64(origin + sources[place] * rest)]
        for k in range(0, count, _LINES_AT_ONCE):
            _filter_lines(lines, k, low, high, taps, result, first + k, stop)
    return stop


@inlined
def _filter_lines(
    lines: Array, k: int, low: int, high: int, taps: Array, result: Array, row: int, stop: int
) -> None:
    """Filter columns k to k + 3 of `lines` into the rows from `row` on, but not beyond `stop`."""
    nodes = result.shape[1]
    for block in range(0, nodes, LANES):
        node = min(block, nodes - LANES)  # The last vector overlaps the one before it.
        first = second = third = fourth = zero(lines)
        for place in range(max(node, low), min(node + len(taps), high)):
            tap = load(taps, (place - node, 0))
            first += tap * repeat(lines, (place, k))
            second += tap * repeat(lines, (place, k + 1))
            third += tap * repeat(lines, (place, k + 2))
            fourth += tap * repeat(lines, (place, k + 3))
        # Lines beyond the last one are stored in its row, and then overwritten.
        store(result, (min(row + 3, stop - 1), node), fourth)
        store(result, (min(row + 2, stop - 1), node), third)
        store(result, (min(row + 1, stop - 1), node), second)
        store(result, (row, node), first)
