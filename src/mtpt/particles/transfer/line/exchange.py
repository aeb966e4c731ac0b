"""Eq. 8 among sorted particles: summed directly or interpolated, whichever is cheaper.

All particles share one bandwidth, except for at most one, the source, whose pairs have their own.
An array of the particles has the sorted ones, then padding, and then the source.

Either way, densities are summed at points. These are the particles, or the nodes of the boxes.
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
from .boxes import NODES, Boxes

SPARE = PADDING + 1  # the entries behind the sorted particles

# These costs were measured, in units of eight direct pairs.
_BOX_COST = 9.0
_BOX_PAIR_COST = 3.5
_PARTICLE_COST = 0.3
_END_BOXES = 3  # what the empty boxes at the end of the line cost, in boxes
_STRIDE = 32  # the particles in each sample of the local spacing

# The width of a box is in bandwidths. The error of eight nodes goes as its eighth power.
_WIDEST_BOX = 2.0
_NARROWEST_BOX = 0.05
_USUAL_ERROR = 1e-6  # at a width of 1, among random particles
_KERNEL_ERROR = 5e-8  # at a width of 1, where the density is even
_LEAST_TOLERANCE = 1e-13  # Round-off keeps the boxes from meeting a smaller one.
_RETRY_MARGIN = 0.85  # A second attempt is this much narrower than should just be enough.
# A line of more bandwidths than this has rougher spots somewhere. The power is fitted.
_USUAL_LENGTH = 1e3
_LENGTH_POWER = 0.045
_POSITION_ROUNDING = 4e-16  # two last places of a coordinate, as a share of it

# These are the rows of `PreparedLine.points`. Only boxes need the last three, as room to work in.
_COUNTS = 0  # of the particles that a point stands for
_DENSITIES = 1
_LINKS = 2  # 𝒲 between the point and the source
_MASSES = 3
_GAINS = 4
_LOSSES = 5


class LineScheme(NamedTuple):
    """The kernel, and the accuracy that is wanted from step `first_save` to step `steps`."""

    bandwidth: float
    tolerance: float
    steps: int
    first_save: int
    source_bandwidth: float = math.nan  # in the source's pairs; NaN without a source
    source_own_bandwidth: float = math.nan  # in the source's own term of Eq. 5


class PreparedLine(NamedTuple):
    """All that a transfer needs to know of the positions."""

    x: Array
    bandwidth: float
    reach: float  # in bandwidths
    boxes: Boxes  # Their width is 0 if the sums are direct.
    points: Array  # with a column for each point
    linked: tuple[int, int]  # the range of points that are near the source


class _Crowds(NamedTuple):
    """Estimates of how the particles lie. A crowd is the number of particles per bandwidth."""

    largest: float
    crowd_sum: float  # over all particles
    length: float  # in bandwidths, without the wide gaps


@loop
def _estimate_crowds(x: Array, size: int, bandwidth: float) -> _Crowds:
    """Estimate the crowds from the extent of each few particles."""
    largest = 1.0
    crowd_sum = 0.0
    length = 0.0
    gaps = min(_STRIDE, size - 1)
    for i in range(0, size - 1, _STRIDE):
        first = min(i, size - 1 - gaps)  # The last sample overlaps the one before.
        new_gaps = min(gaps, size - 1 - i)
        extent = (x[first + gaps] - x[first]) / bandwidth
        crowd = min(gaps / extent, size)
        largest = max(largest, crowd)
        crowd_sum += new_gaps * crowd
        length += min(extent, gaps) * new_gaps / gaps
    return _Crowds(largest, crowd_sum, length)


@loop
def _sweep(
    x: Array,
    bandwidth: float,
    reach: float,
    density: Array,
    values: Array,
    change: Array,
    row_sums: Array,
) -> None:
    """Fill in Σ_j 𝒲_ij (C_j - C_i) and Σ_j 𝒲_ij by direct sums, without the source.

    With an empty array of values, W takes the place of 𝒲, and so `row_sums` gets Eq. 5.
    """
    size = len(x) - SPARE
    precision = bandwidth**-2
    squared_reach = (reach * bandwidth) ** 2
    # Far from the origin, a narrow kernel must not round to an empty range.
    radius = reach * bandwidth + _POSITION_ROUNDING * max(abs(x[0]), abs(x[size - 1]))
    start = 0
    stop = 0
    for i in range(0, size, LANES):
        start = advance(x, start, x[i] - radius)
        stop = advance(x, stop, x[min(i + LANES, size) - 1] + radius)
        gained = zero(x)
        row_sum = zero(x)
        for j in range(start, stop):
            r = load(x, i) - repeat(x, j)
            weight = where_below(r * r, squared_reach, gaussian(r * r, precision))
            if len(values):
                weight = 2.0 * weight / (load(density, i) + repeat(density, j))
                gained += weight * (repeat(values, j) - load(values, i))
            row_sum += weight
        store(change, i, gained)
        store(row_sums, i, row_sum)


@loop
def _link_source(
    scheme: LineScheme, source: float, reach: float, positions: Array, points: Array
) -> tuple[int, int]:
    """Add the source to the points' densities (Eq. 5), and weigh its pairs (Eq. 10).

    Return the range of points that it reaches.
    """
    bandwidth = scheme.source_bandwidth
    if math.isnan(bandwidth):
        return 0, 0
    counts = points[_COUNTS]
    density = points[_DENSITIES]
    links = points[_LINKS]

    # Whole boxes are in or out, which keeps the interpolated weight smooth.
    last_vector = len(positions) - LANES
    first = 0
    while first < last_vector and positions[first + LANES - 1] < source - reach * bandwidth:
        first += LANES
    stop = first
    while stop <= last_vector and positions[stop] < source + reach * bandwidth:
        stop += LANES

    height = scheme.bandwidth / bandwidth  # A wider kernel is lower.
    from_others = zero(positions)
    for i in range(first, stop, LANES):
        kernel = boxed.kernel((load(positions, i) - source) * (1.0 / bandwidth)) * height
        store(links, i, kernel)
        add(density, i, kernel)
        from_others += kernel * load(counts, i)
    source_density = total(from_others) + scheme.bandwidth / scheme.source_own_bandwidth
    for i in range(first, stop, LANES):
        store(links, i, 2.0 * load(links, i) / (source_density + load(density, i)))
    return first, stop


@internal
def _prepare_direct(x: Array, source: float, scheme: LineScheme, reach: float) -> PreparedLine:
    """Sum the densities at the particles themselves."""
    size = len(x) - SPARE
    points = np.empty((_LINKS + 1, len(x)))
    nothing = x[:0]
    _sweep(x, scheme.bandwidth, reach, nothing, nothing, points[_LINKS], points[_DENSITIES])
    for i in range(size):
        points[_COUNTS, i] = 1.0
    for i in range(size, len(x)):
        points[_COUNTS, i] = 0.0
        points[_DENSITIES, i] = 1.0  # The padding must not divide by zero.
    linked = _link_source(scheme, source, reach, x, points)
    no_boxes = Boxes(0.0, 0, np.empty(0, np.int64), nothing, nothing)
    return PreparedLine(x, scheme.bandwidth, reach, no_boxes, points, linked)


@internal
def _prepare_boxes(
    x: Array, source: float, scheme: LineScheme, reach: float, width: float
) -> PreparedLine:
    """Sum the densities at the nodes of boxes that are `width` bandwidths wide."""
    bandwidth = scheme.bandwidth
    boxes = boxed.cut(x, len(x) - SPARE, bandwidth, width * bandwidth, math.ceil(reach / width))
    row_count = _LOSSES + 1
    points = aligned(row_count * len(boxes.centres) * NODES, x).reshape(row_count, -1)
    boxed.spread(boxes, x, x[:0], points[_COUNTS])
    boxed.sum_density(boxes, points[_COUNTS], points[_DENSITIES])
    positions = points[_MASSES]  # That row is free until the first exchange.
    boxed.locate_nodes(boxes, positions)
    linked = _link_source(scheme, source, reach, positions, points)
    return PreparedLine(x, bandwidth, reach, boxes, points, linked)


@inlined
def _boxes_are_cheaper(crowds: _Crowds, size: int, reach: float, width: float) -> bool:
    """Return whether boxes of some width cost less than the direct sums."""
    pairs = min(2 * reach * crowds.crowd_sum, float(size) * size)
    box_count = crowds.length / width + _END_BOXES
    box_cost = _BOX_COST + _BOX_PAIR_COST * (math.ceil(reach / width) + 1)
    return box_count * box_cost + _PARTICLE_COST * size <= size + pairs / LANES


@inlined
def _interpolation_error(line: PreparedLine, steps: int) -> float:
    """Estimate the error of a line's boxes in a run, as a share of the peak."""
    width = line.boxes.width / line.bandwidth
    roughness = boxed.roughness(line.boxes, line.points[_DENSITIES])
    # The small flux across a gap adds up until the two sides even out, and so does its error.
    gap = boxed.widest_gap(line.boxes, line.x, line.reach * line.bandwidth) / line.bandwidth
    repeats = min(steps, math.exp(gap**2 / 2))
    # The two factors of the roughness are fitted.
    return 3 * roughness + repeats * (_KERNEL_ERROR * width**NODES + roughness / 10)


@compiled
def prepare(x: Array, source: float, scheme: LineScheme) -> PreparedLine:
    """Choose between boxes and direct sums, and sum the densities.

    `x` is sorted, and ends with `SPARE` infinities. `source` is the source's position, if the
    scheme has one.
    """
    size = len(x) - SPARE
    crowds = _estimate_crowds(x, size, scheme.bandwidth)
    # What the Gaussian's tail leaves out adds up over the steps and over the neighbours.
    repeats = scheme.steps + crowds.largest
    reach = math.sqrt(2 * math.log(4 * repeats / scheme.tolerance))
    fall = fall_per_step(crowds.largest, scheme.first_save)
    tolerance = max(scheme.tolerance / fall, _LEAST_TOLERANCE)

    width = min((tolerance / _USUAL_ERROR) ** (1 / NODES), _WIDEST_BOX)
    width *= min((_USUAL_LENGTH / crowds.length) ** _LENGTH_POWER, 1.0)  # This saves an attempt.
    while width > _NARROWEST_BOX and _boxes_are_cheaper(crowds, size, reach, width):
        line = _prepare_boxes(x, source, scheme, reach, width)
        error = _interpolation_error(line, scheme.steps)
        if error < tolerance:
            return line
        width *= _RETRY_MARGIN * (tolerance / error) ** (1 / NODES)
    return _prepare_direct(x, source, scheme, reach)


@internal
def _exchange_in_boxes(line: PreparedLine, values: Array, change: Array, row_sums: Array) -> None:
    """Fill in the sums of the sorted particles, and leave the masses at the nodes."""
    points = line.points
    masses = points[_MASSES]
    gains = points[_GAINS]
    losses = points[_LOSSES]
    first, stop = line.linked
    for i in range(0, len(masses), LANES):
        link = load(points, (_LINKS, i)) if first <= i < stop else zero(values)
        store(gains, i, link * values[-1])
        store(losses, i, link)
    boxed.spread(line.boxes, line.x, values, masses)
    boxed.sum_pairs(line.boxes, points[_COUNTS], points[_DENSITIES], masses, gains, losses)
    boxed.interpolate(line.boxes, line.x, values, gains, losses, change, row_sums)


@inlined
def _exchange_directly(line: PreparedLine, values: Array, change: Array, row_sums: Array) -> None:
    """Fill in the sums of the sorted particles."""
    _sweep(line.x, line.bandwidth, line.reach, line.points[_DENSITIES], values, change, row_sums)
    first, stop = line.linked
    for i in range(first, stop, LANES):
        link = load(line.points, (_LINKS, i))
        add(change, i, link * (values[-1] - load(values, i)))
        add(row_sums, i, link)


@internal
def exchange(line: PreparedLine, values: Array, change: Array, row_sums: Array) -> None:
    """Fill in Σ_j 𝒲_ij (C_j - C_i) of Eq. 8 as `change`, and Σ_j 𝒲_ij as `row_sums`."""
    if line.boxes.width:
        _exchange_in_boxes(line, values, change, row_sums)
        masses = line.points[_MASSES]
    else:
        _exchange_directly(line, values, change, row_sums)
        masses = values
    for i in range(len(values) - SPARE, len(values)):
        change[i] = 0.0
        row_sums[i] = 0.0

    source_change = zero(values)
    source_sum = zero(values)
    first, stop = line.linked
    for i in range(first, stop, LANES):
        link = load(line.points, (_LINKS, i))
        count = load(line.points, (_COUNTS, i))
        source_change += link * (load(masses, i) - count * values[-1])
        source_sum += link * count
    change[-1] = total(source_change)
    row_sums[-1] = total(source_sum)
