"""Eq. 8 on a line with the Gaussian kernel: direct or interpolated, as is cheaper.

All particles share one bandwidth, but for at most one, the source, whose pairs have
their own. Arrays of values hold the sorted particles, padding, and the source last.
"""

import math
from typing import NamedTuple

import numpy as np

from .._types import Array
from . import boxes as boxed
from .boxes import NODES, Boxes
from .jit import inlined, internal, loop
from .simd import LANES, fill, load, store, total, where_below
from .sweep import PADDING, Particles, sum_block
from .weights import GAUSSIAN, SYMMETRIC, UNIFORM, UNNORMALIZED, Scheme, gaussian

SPARE = PADDING + 1

# Measured costs, in units of eight direct pairs.
_BOX_COST, _BOX_PAIR_COST, _PARTICLE_COST = 10.0, 3.5, 0.25
_STRIDE = 32  # particles per sample of the local spacing


class LineScheme(NamedTuple):
    """The kernel, and the accuracy wanted from step `first_save` to step `steps`."""

    bandwidth: float
    tolerance: float
    steps: int
    first_save: int
    source_position: float = math.nan  # NaN without a source
    source_bandwidth: float = math.nan  # in pairs with other particles
    source_own_bandwidth: float = math.nan  # in its own term of Eq. 5


class Line(NamedTuple):
    """All that a transfer needs of the positions.

    Its points are the nodes of the boxes or, without boxes, the particles.
    """

    x: Array
    bandwidth: float
    reach: float
    boxes: Boxes
    counts: Array  # particles that each point stands for
    density: Array
    first_link: int
    links: Array  # 𝒲 between the source and the points from `first_link` on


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
def _has_bottleneck(boxes: Boxes, bandwidth: float) -> bool:
    """Whether a gap exists whose small flux adds up, with its error, step by step."""
    span = len(boxes.table) // 2
    for box in range(1, len(boxes.places)):
        apart = boxes.places[box] - boxes.places[box - 1]
        if apart <= span and (apart - 1) * boxes.width > 2.0 * bandwidth:
            return True
    return False


@loop
def _sweep(
    particles: Particles,
    bandwidth: float,
    reach: float,
    cursors: Array,
    density: Array,
    values: Array | None,
    change: Array,
    row_sums: Array,
) -> None:
    """Sum Eq. 5 into `row_sums` without values, and Eq. 8 with them."""
    scheme = Scheme(1, bandwidth, reach, GAUSSIAN, math.inf, False, UNIFORM, False)
    rows = change[:0] if values is None else values[:1]
    normalization = UNNORMALIZED if values is None else SYMMETRIC
    for i in range(0, particles.size, LANES):
        sum_block(
            particles, scheme, normalization, i, cursors, density, rows, change, row_sums
        )


@internal
def _direct(
    x: Array,
    bandwidth: float,
    reach: float,
    density: Array,
    values: Array | None,
    change: Array,
    row_sums: Array,
) -> None:
    stencil = np.empty((1, 2))
    # Far from the origin, a narrow kernel must not round to an empty range.
    radius = reach * bandwidth + 4e-16 * max(abs(x[0]), abs(x[len(x) - SPARE - 1]))
    stencil[0, 0], stencil[0, 1] = -radius, radius
    particles = Particles(len(x) - SPARE, x, stencil, x.reshape(1, -1), x)
    cursors, rows = np.zeros((1, 2), np.int64), change.reshape(1, -1)
    _sweep(particles, bandwidth, reach, cursors, density, values, rows, row_sums)


@internal
def _link_source(
    scheme: LineScheme, reach: float, points: Array, counts: Array, density: Array
) -> tuple[int, Array]:
    """Add the source to `density` (Eq. 5), and weigh its pairs (Eq. 10)."""
    centre, bandwidth = scheme.source_position, scheme.source_bandwidth
    if math.isnan(centre):
        return 0, density[:0]
    # The margin takes in whole boxes, which keeps the interpolated weight smooth.
    radius = reach * bandwidth + 3 * scheme.bandwidth
    first = 0
    while first < len(points) - LANES and points[first + LANES - 1] < centre - radius:
        first += LANES
    stop = first
    while stop <= len(points) - LANES and points[stop] < centre + radius:
        stop += LANES

    links, summed = np.empty(stop - first), fill(0.0)
    for i in range(first, stop, LANES):
        r = (load(points, i) - centre) * (1.0 / bandwidth)
        kernel = gaussian(r * r, 1.0) * (scheme.bandwidth / bandwidth)
        kernel = where_below(r * r, 1e3, kernel)
        store(links, i - first, kernel)
        store(density, i, load(density, i) + kernel)
        summed += kernel * load(counts, i)
    own = total(summed) + scheme.bandwidth / scheme.source_own_bandwidth
    for i in range(first, stop, LANES):
        store(links, i - first, 2.0 * load(links, i - first) / (own + load(density, i)))
    return first, links


@internal
def prepare(x: Array, scheme: LineScheme) -> Line:
    """Choose the path for sorted `x`, with `SPARE` infinities, and sum the densities."""
    size, bandwidth = len(x) - SPARE, scheme.bandwidth
    crowd, crowd_sum, length = _survey(x, size, scheme)
    reach = _reach(scheme, crowd)
    direct_cost = size + min(2 * reach * crowd_sum, float(size) * size) / LANES
    # A pulse starts `crowd` times above its later peak, and its error fades step by step.
    tolerance = scheme.tolerance / crowd ** (1 / scheme.first_save)
    # The error of eight nodes goes as the eighth power of the box's width.
    width = min((tolerance / 1e-6) ** 0.125, 2.0)
    farthest = max(abs(x[0]), abs(x[size - 1])) / bandwidth
    precise = scheme.tolerance > 4e-16 * farthest

    while precise and width > 0.05:
        span = math.ceil(reach / width)
        box_cost = _BOX_COST + _BOX_PAIR_COST * (span + 1)
        if (length / width + 2) * box_cost + _PARTICLE_COST * size > direct_cost:
            break
        boxes = boxed.cut(x, size, bandwidth, width * bandwidth, span)
        nodes = np.empty((3, len(boxes.places) * NODES))
        points, counts, density = nodes[0], nodes[1], nodes[2]
        boxed.locate_nodes(boxes, points)
        boxed.spread(boxes, x, None, counts)
        boxed.sum_density(boxes, counts, density)
        first, links = _link_source(scheme, reach, points, counts, density)
        error = 3 * boxed.roughness(boxes, density)
        if _has_bottleneck(boxes, bandwidth):
            error += 1e-7 * width**8 * min(scheme.steps, 1000)
        if error < tolerance:
            return Line(x, bandwidth, reach, boxes, counts, density, first, links)
        width *= 0.85 * (tolerance / error) ** 0.125

    counts, density = np.ones(len(x)), np.ones(len(x))
    counts[size:] = 0.0
    _direct(x, bandwidth, reach, x, None, density, density)
    density[size:] = 1.0
    first, links = _link_source(scheme, reach, x, counts, density)
    nowhere = np.empty(0, np.int64)
    no_boxes = Boxes(0.0, nowhere, nowhere, x[:0], x[:0].reshape(0, NODES, NODES))
    return Line(x, bandwidth, reach, no_boxes, counts, density, first, links)


@internal
def exchange(line: Line, values: Array, change: Array, row_sums: Array) -> None:
    """Write Σ_j 𝒲_ij (C_j - C_i) of Eq. 8 to `change`, and Σ_j 𝒲_ij to `row_sums`."""
    x, bandwidth, reach, boxes, counts, density, first, links = line
    source = values[-1]
    if len(boxes.places):
        masses, sums = np.empty(len(counts)), np.zeros((4, len(counts)))
        boxed.spread(boxes, x, values, masses)
        for k in range(0, len(links), LANES):
            store(sums, (0, first + k), load(links, k) * source)
            store(sums, (1, first + k), load(links, k))
        boxed.sum_pairs(boxes, counts, density, masses, sums)
        boxed.interpolate(boxes, x, values, sums, change, row_sums)
    else:
        masses = values
        _direct(x, bandwidth, reach, density, values.reshape(1, -1), change, row_sums)
        for k in range(0, len(links), LANES):
            i, link = first + k, load(links, k)
            store(change, i, load(change, i) + link * (source - load(values, i)))
            store(row_sums, i, load(row_sums, i) + link)

    gained, linked = fill(0.0), fill(0.0)
    for k in range(0, len(links), LANES):
        link, count = load(links, k), load(counts, first + k)
        gained += link * (load(masses, first + k) - count * source)
        linked += link * count
    for i in range(len(x) - SPARE, len(x)):
        change[i] = row_sums[i] = 0.0
    change[-1], row_sums[-1] = total(gained), total(linked)
