"""Sorting the particles into rows of bins, so that neighbours follow each other in memory.

The bins are turned about z, such that their x axis lies along the kernels' usual long axis. They
are short along x, and about as thick as a kernel's reach along y and z.
"""

import math
from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.compiled.jit import compiled, inlined
from mtpt.particles.compiled.simd import LANES

from .widths import COUNT, PEAK, XX, XY, YY, ZZ

X, Y, Z = range(3)
_FAR = 1e100  # The padding lies out of any kernel's reach.
_USUAL_COUNT = 50  # Rows are thinner than the reach for kernels that hold more than this.
_MOST_BINS = 8  # for each particle


class Bins(NamedTuple):
    """The bins' arrays have an entry for each of the three turned axes."""

    cosine: float
    sine: float
    corner: Array
    widths: Array
    counts: Indices


class SortedParticles(NamedTuple):
    """The particles, in the order of their bins."""

    bins: Bins
    order: Indices  # each particle's number in the caller's order
    starts: Indices  # the first particle of each bin, and then their number
    points: Array  # (N, d), in the caller's coordinates
    turned: Array  # (d, padded N), in the bins' coordinates


def padded_length(count: int) -> int:
    """Return the length of an array that holds this many values in whole vectors."""
    return -(-count // LANES) * LANES


@inlined
def bin_of(bins: Bins, axis: int, value: float) -> int:
    """Return the index along one axis of the bin that is nearest to a turned coordinate."""
    place = (value - bins.corner[axis]) / bins.widths[axis]
    return int(min(max(place, 0.0), bins.counts[axis] - 1.0))


def sort_particles(points: Array, sample_kernels: Array) -> SortedParticles:
    """Sort (N, d) points into bins that suit the kernels, of which a table has a sample."""
    count, dimension = points.shape
    angle, widths = _usual_kernel(sample_kernels, dimension)
    cosine = math.cos(angle)
    sine = math.sin(angle)
    turned = np.empty((dimension, count))
    corner, extents = _turn(points, cosine, sine, turned)
    # Points in a plane, or all at one place, still need bins of some width.
    extents = np.maximum(extents, 1e-9 * extents.max() or 1.0)
    counts = np.ones(3)
    counts[:dimension] = np.ceil(extents[:dimension] / widths.clip(1e-6 * extents[:dimension]))
    # This rounding leaves three bins as they are.
    while counts.max() > 3 and math.prod(counts) > _MOST_BINS * count:
        counts = np.ceil(counts / 1.3 - 0.25)
    bins = Bins(cosine, sine, corner, extents / counts, counts.astype(np.int64))
    particles = SortedParticles(
        bins=bins,
        order=np.empty(count, np.int64),
        starts=np.zeros(math.prod(bins.counts) + 2, np.int64),
        points=np.empty_like(points),
        turned=np.full((dimension, padded_length(count)), _FAR),
    )
    _sort(points, turned, particles)
    return particles


def _usual_kernel(table: Array, dimension: int) -> tuple[float, Array]:
    """Return the angle of the kernels' mean long axis in plan view, and the bins' (d,) widths."""
    table = table[table[:, PEAK] > 0]
    if not len(table):
        return 0.0, np.full(dimension, _FAR)
    xx = table[:, XX]
    xy = table[:, XY]
    yy = table[:, YY]
    angle = 0.0
    if dimension > 1 and (xy.any() or (xx < yy).any()):
        angle = math.atan2(np.sum(2 * xy / (xx + yy)), np.sum((xx - yy) / (xx + yy))) / 2
    cosine = math.cos(angle)
    sine = math.sin(angle)
    along = cosine**2 * xx + 2 * cosine * sine * xy + sine**2 * yy
    across = sine**2 * xx - 2 * cosine * sine * xy + cosine**2 * yy
    medians = np.sort([along, across, table[:, ZZ], table[:, COUNT]])[:, len(table) // 2]
    count = max(medians[3], 1.0)
    widths = np.sqrt(medians[:dimension].clip(0))
    widths *= min(max((_USUAL_COUNT / count) ** (1 / dimension), 0.25), 1.0)
    widths[X] /= 8 if dimension == 1 else 4
    return angle, widths


@inlined
def _turn_into(turned: Array, points: Array, cosine: float, sine: float) -> None:
    """Fill in the (d, N) turned coordinates of (N, d) points."""
    count, dimension = points.shape
    for n in range(count):
        y = points[n, Y] if dimension > 1 else 0.0
        turned[X, n] = cosine * points[n, X] + sine * y
        if dimension > 1:
            turned[Y, n] = cosine * y - sine * points[n, X]
        if dimension > 2:
            turned[Z, n] = points[n, Z]


@compiled
def _turn(points: Array, cosine: float, sine: float, turned: Array) -> tuple[Array, Array]:
    """Fill in the turned coordinates, and return their least values and their extents."""
    count, dimension = points.shape
    _turn_into(turned, points, cosine, sine)
    corner = np.zeros(3)
    extents = np.zeros(3)
    for axis in range(dimension):
        lowest = highest = turned[axis, 0]
        for n in range(count):
            lowest = min(lowest, turned[axis, n])
            highest = max(highest, turned[axis, n])
        corner[axis] = lowest
        extents[axis] = highest - lowest
    return corner, extents


@compiled
def _sort(points: Array, turned: Array, particles: SortedParticles) -> None:
    """Fill in the arrays of `particles`, by a counting sort."""
    count, dimension = points.shape
    bins = particles.bins
    starts = particles.starts
    keys = np.zeros(count, np.uint64)
    for axis in range(dimension - 1, -1, -1):
        corner = bins.corner[axis]
        width = bins.widths[axis]
        last = bins.counts[axis] - 1.0
        stride = np.uint64(bins.counts[axis])
        for n in range(count):
            index = int(min(max((turned[axis, n] - corner) / width, 0.0), last))
            keys[n] = keys[n] * stride + np.uint64(index)
    # The counts go two places ahead. Summing them, and then dealing out the particles, moves each
    # bin's start to its own place.
    for key in keys:
        starts[key + np.uint64(2)] += 1
    for later in range(2, len(starts)):
        starts[later] += starts[later - 1]
    for n in range(count):
        cursor = keys[n] + np.uint64(1)
        particles.order[np.uint64(starts[cursor])] = n
        starts[cursor] += 1
    for place in range(count):
        for axis in range(dimension):
            particles.points[place, axis] = points[np.uint64(particles.order[place]), axis]
    # Turning the points again is quicker than gathering their turned coordinates.
    _turn_into(particles.turned, particles.points, bins.cosine, bins.sine)
