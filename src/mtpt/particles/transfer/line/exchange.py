"""Eq. 8 on a line with the Gaussian kernel: direct or interpolated, as is cheaper.

All particles share one bandwidth, but for at most one, the source, whose pairs have
their own. Arrays of values hold the sorted particles, padding, and the source last.
"""

import math
from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array
from mtpt.particles.compiled.jit import compiled, inlined, internal, loop
from mtpt.particles.compiled.simd import (
    LANES,
    PADDING,
    add,
    advance,
    aligned,
    load,
    repeat,
    store,
    total,
    where_below,
    zero,
)
from mtpt.particles.transfer.weights import fall_per_step, gaussian

from . import boxes as boxed
from .boxes import FAR, NODES, Boxes

SPARE = PADDING + 1

# Measured costs, in units of eight direct pairs.
_BOX_COST, _BOX_PAIR_COST, _PARTICLE_COST = 9.0, 3.5, 0.3
_STRIDE = 32  # particles per sample of the local spacing


class LineScheme(NamedTuple):
    """The kernel, and the accuracy wanted from step `first_save` to step `steps`."""

    bandwidth: float
    tolerance: float
    steps: int
    first_save: int
    source_bandwidth: float = math.nan  # in the source's pairs; NaN without a source
    source_own_bandwidth: float = math.nan  # in its own term of Eq. 5
    width: float = math.nan  # of the boxes, in bandwidths, if the caller vouches for it; 0 for none


class PreparedLine(NamedTuple):
    """All that a transfer needs of the positions."""

    x: Array
    bandwidth: float
    reach: float
    boxes: Boxes  # of width 0 on the direct path
    points: Array  # a row for each name below; a column per node or, if direct, per particle
    linked: tuple[int, int]  # the range of points near the source


# COUNT is the particles that a point stands for, and LINK is 𝒲 between it and the source.
COUNT, DENSITY, LINK, MASS, _SUMS, _ROWS = 0, 1, 2, 3, 4, 6


@inlined
def _reach(scheme: LineScheme, crowd: float) -> float:
    """Bandwidths beyond which pairs do not matter, given the most particles in one."""
    return math.sqrt(2 * math.log(4 * (scheme.steps + crowd) / scheme.tolerance))


@loop
def _survey(x: Array, size: int, scheme: LineScheme) -> tuple[float, float, float]:
    """Estimate the most particles within h, their sum, and the occupied length in h."""
    most, summed, length = 1.0, 0.0, 0.0
    for i in range(0, size - 1, _STRIDE):
        first = max(min(i, size - 1 - _STRIDE), 0)
        gaps = min(_STRIDE, size - 1)
        extent = (x[first + gaps] - x[first]) / scheme.bandwidth
        crowd, share = min(gaps / extent, size), min(gaps, size - 1 - i)
        most, summed = max(most, crowd), summed + share * crowd
        length += min(extent, gaps) * share / gaps
    return most, summed, length


@loop
def _sweep(
    x: Array, bandwidth: float, reach: float, density: Array, values: Array, *sums: Array
) -> None:
    """Write Eq. 5 without values, and Eq. 8 with them; `sums` is (change, row sums)."""
    size, precision, limit = len(x) - SPARE, bandwidth**-2, (reach * bandwidth) ** 2
    # Far from the origin, a narrow kernel must not round to an empty range.
    radius = reach * bandwidth + 4e-16 * max(abs(x[0]), abs(x[size - 1]))
    change, row_sums = sums
    start = stop = 0
    for i in range(0, size, LANES):
        start = advance(x, start, x[i] - radius)
        stop = advance(x, stop, x[min(i + LANES, size) - 1] + radius)
        gained = row_sum = zero(x)
        for j in range(start, stop):
            r = load(x, i) - repeat(x, j)
            weight = where_below(r * r, limit, gaussian(r * r, precision))
            if len(values):
                weight = 2.0 * weight / (load(density, i) + repeat(density, j))
                gained += weight * (repeat(values, j) - load(values, i))
            row_sum += weight
        store(change, i, gained)
        store(row_sums, i, row_sum)


@loop
def _link_source(
    scheme: LineScheme, centre: float, reach: float, at: Array, points: Array
) -> tuple[int, int]:
    """Add the source to the density (Eq. 5) `at` the points, and weigh its pairs (Eq. 10)."""
    bandwidth = scheme.source_bandwidth
    if math.isnan(bandwidth):
        return 0, 0
    counts, density, links = points[COUNT], points[DENSITY], points[LINK]
    # Whole boxes are in or out, which keeps the interpolated weight smooth.
    first, end = 0, len(at) - LANES
    while first < end and at[first + LANES - 1] < centre - reach * bandwidth:
        first += LANES
    stop, summed = first, zero(at)
    while stop <= end and at[stop] < centre + reach * bandwidth:
        r = (load(at, stop) - centre) * (1.0 / bandwidth)
        kernel = where_below(r * r, FAR, gaussian(r * r, 1.0) * (scheme.bandwidth / bandwidth))
        store(links, stop, kernel)
        add(density, stop, kernel)
        summed += kernel * load(counts, stop)
        stop += LANES
    own = total(summed) + scheme.bandwidth / scheme.source_own_bandwidth
    for i in range(first, stop, LANES):
        store(links, i, 2.0 * load(links, i) / (own + load(density, i)))
    return first, stop


@internal
def _interpolated(
    x: Array, source: float, scheme: LineScheme, reach: float, width: float
) -> PreparedLine:
    """Sum the densities at the nodes of boxes that are `width` bandwidths wide."""
    bandwidth = scheme.bandwidth
    boxes = boxed.cut(x, len(x) - SPARE, bandwidth, width * bandwidth, math.ceil(reach / width))
    points = aligned(_ROWS * len(boxes.centres) * NODES, x).reshape(_ROWS, -1)
    boxed.locate_nodes(boxes, points[MASS])
    boxed.spread(boxes, x, x[:0], points[COUNT])
    boxed.sum_density(boxes, points[COUNT], points[DENSITY])
    linked = _link_source(scheme, source, reach, points[MASS], points)
    return PreparedLine(x, bandwidth, reach, boxes, points, linked)


@internal
def prepare(x: Array, source: float, scheme: LineScheme) -> PreparedLine:
    """Choose the path for sorted `x`, with `SPARE` infinities, and sum the densities.

    `source` is the source's position, if the scheme has one.
    """
    size, bandwidth = len(x) - SPARE, scheme.bandwidth
    if scheme.width > 0:
        return _interpolated(x, source, scheme, _reach(scheme, 1.0), scheme.width)
    crowd, crowd_sum, length = _survey(x, size, scheme)
    reach = _reach(scheme, crowd)
    direct_cost = size + min(2 * reach * crowd_sum, float(size) * size) / LANES
    tolerance = max(scheme.tolerance / fall_per_step(crowd, scheme.first_save), 1e-13)
    # The error of eight nodes goes as the eighth power of the box's width.
    width = min((tolerance / 1e-6) ** 0.125, 2.0)
    # A long line has rougher spots somewhere; starting narrower saves a failed attempt.
    width *= min((1e3 / length) ** 0.045, 1.0)

    while width > 0.05 and scheme.width != 0:
        span = math.ceil(reach / width)
        box_cost = _BOX_COST + _BOX_PAIR_COST * (span + 1)
        if (length / width + 3) * box_cost + _PARTICLE_COST * size > direct_cost:
            break
        line = _interpolated(x, source, scheme, reach, width)
        # The small flux across a gap adds up until the two sides even out, and so does its error.
        gap = boxed.widest_gap(line.boxes, x, reach * bandwidth) / bandwidth
        repeats = min(scheme.steps, math.exp(gap**2 / 2))
        roughness = boxed.roughness(line.boxes, line.points[DENSITY])
        error = 3 * roughness + repeats * (5e-8 * width**8 + roughness / 10)
        if error < tolerance:
            return line
        width *= 0.85 * (tolerance / error) ** 0.125

    points = np.empty((MASS, len(x)), x.dtype)
    _sweep(x, bandwidth, reach, x, x[:0], points[COUNT], points[DENSITY])
    for i in range(len(x)):
        points[COUNT, i] = i < size
    for i in range(size, len(x)):
        points[DENSITY, i] = 1.0
    linked = _link_source(scheme, source, reach, x, points)
    return PreparedLine(
        x, bandwidth, reach, Boxes(0.0, 0, np.empty(0, np.int64), x, x), points, linked
    )


prepare_doubles = compiled(prepare.py_func)  # type: ignore[attr-defined]


@loop
def exchange(line: PreparedLine, values: Array, change: Array, row_sums: Array) -> None:
    """Write Σ_j 𝒲_ij (C_j - C_i) of Eq. 8 to `change`, and Σ_j 𝒲_ij to `row_sums`."""
    x, bandwidth, reach, boxes, points, (first, stop) = line
    counts, density, links, source = points[COUNT], points[DENSITY], points[LINK], values[-1]
    if boxes.width:
        masses, sums = points[MASS], points[_SUMS:]
        boxed.spread(boxes, x, values, masses)
        for i in range(0, len(masses), LANES):
            link = 0.5 * load(links, i) if first <= i < stop else zero(x)
            store(sums, (0, i), link * source)
            store(sums, (1, i), link)
        boxed.sum_pairs(boxes, counts, density, masses, sums)
        boxed.interpolate(boxes, x, values, sums[0], sums[1], change, row_sums)
    else:
        masses = values
        _sweep(x, bandwidth, reach, density, values, change, row_sums)
        for i in range(first, stop, LANES):
            add(change, i, load(links, i) * (source - load(values, i)))
            add(row_sums, i, load(links, i))

    gained = row_sum = zero(x)
    for i in range(first, stop, LANES):
        gained += load(links, i) * (load(masses, i) - load(counts, i) * source)
        row_sum += load(links, i) * load(counts, i)
    for i in range(len(x) - SPARE, len(x)):
        change[i] = row_sums[i] = 0.0
    change[-1], row_sums[-1] = total(gained), total(row_sum)
