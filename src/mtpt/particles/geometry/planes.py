"""Values between the particles, from planes through the few particles around each place.

Both steps are compiled, since they serve every cell of a model at every saved time. The search
sorts the particles into bins, which suits particles that fill their water about evenly.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.compiled.jit import compiled, inlined
from mtpt.particles.compiled.threads import run_in_pieces

from .points import extremes

_MOST_BINS = 4  # for each point
_BINS_ALONG_X = 3  # for each one across. Those along x follow each other in memory, and are cheap.
# A search first tries the radius that served the place before, times this margin. It then grows.
_RADIUS_MARGIN = 1.15
_RADIUS_GROWTH = 1.5
_FALL_OF_WEIGHTS = 4.0  # The furthest of a place's points has the weight exp(-4).
# A little stiffness keeps a plane level in a direction in which its points hardly spread.
_STIFFNESS = 1e-3


class _BinnedPoints(NamedTuple):
    """Points in the order of their bins, in which x varies fastest."""

    corner: Array  # (3,)
    bins_per_length: Array  # (3,)
    counts: Indices  # (3,) of the bins along each axis
    starts: Indices  # the first point of each bin, and then the number of points
    order: Indices  # each point's number in the caller's order
    points: Array  # (N, 3)
    zones: Indices


def nearest_few(
    points: Array, zones: Indices, places: Array, place_zones: Indices, count: int
) -> Indices:
    """Return the (M, count) nearest of the (N, 3) points to each place, the nearest first.

    Only points of the place's own zone count. If that has too few, the rest of the row is -1.
    """
    lower, upper = extremes(points)
    extents = np.maximum(upper - lower, 1e-9 * (upper - lower).max() or 1.0)
    width = extents.max()
    most_bins = _MOST_BINS * len(points)
    proportions = np.array([_BINS_ALONG_X, 1, 1])
    # Narrow the bins by a tenth at a time, until they would be too many.
    while np.ceil(extents * proportions / width * 1.1).prod() <= most_bins:
        width /= 1.1
    bin_counts = np.ceil(extents * proportions / width).astype(np.int64)
    binned = _BinnedPoints(
        corner=lower,
        bins_per_length=bin_counts / extents,
        counts=bin_counts,
        starts=np.zeros(bin_counts.prod() + 1, np.int64),
        order=np.empty(len(points), np.int64),
        points=np.empty_like(points),
        zones=np.empty_like(zones),
    )
    _sort_into_bins(points, zones, binned)

    populations = np.bincount(zones, minlength=place_zones.max(initial=0) + 1)
    wanted = np.minimum(populations[place_zones], count)
    nearest = np.full((len(places), count), -1)
    run_in_pieces(partial(_search, binned, places, place_zones, wanted, nearest), len(places))
    return nearest


@inlined
def _bin_along(binned: _BinnedPoints, axis: int, coordinate: float) -> int:
    """Return the index along one axis of the bin that is nearest to a coordinate."""
    index = (coordinate - binned.corner[axis]) * binned.bins_per_length[axis]
    return int(min(max(index, 0.0), binned.counts[axis] - 1.0))


@compiled
def _sort_into_bins(points: Array, zones: Indices, binned: _BinnedPoints) -> None:
    """Fill in the arrays of `binned`, by a counting sort."""
    bins = np.zeros(len(points), np.int64)
    for n in range(len(points)):
        for axis in (2, 1, 0):
            bins[n] = bins[n] * binned.counts[axis] + _bin_along(binned, axis, points[n, axis])
        binned.starts[bins[n]] += 1
    # Each bin's entry first becomes its end, and moves back to its start as the points go in.
    for later in range(1, len(binned.starts)):
        binned.starts[later] += binned.starts[later - 1]
    for n in range(len(points)):
        binned.starts[bins[n]] -= 1
        row = binned.starts[bins[n]]
        binned.order[row] = n
        binned.zones[row] = zones[n]
        for axis in range(3):
            binned.points[row, axis] = points[n, axis]


@inlined
def _collect(
    binned: _BinnedPoints, place: Array, zone: int, radius: float, squares: Array, rows: Indices
) -> int:
    """Put the nearest points within a radius into `rows` and `squares`, and return their number."""
    x, y, z = place[0], place[1], place[2]
    first_bin = _bin_along(binned, 0, x - radius)
    last_bin = _bin_along(binned, 0, x + radius)
    limit = radius * radius
    count = 0
    for k in range(_bin_along(binned, 2, z - radius), _bin_along(binned, 2, z + radius) + 1):
        for j in range(_bin_along(binned, 1, y - radius), _bin_along(binned, 1, y + radius) + 1):
            line = (k * binned.counts[1] + j) * binned.counts[0]
            for row in range(binned.starts[line + first_bin], binned.starts[line + last_bin + 1]):
                square = (binned.points[row, 0] - x) ** 2 + (binned.points[row, 1] - y) ** 2
                square += (binned.points[row, 2] - z) ** 2
                if square >= limit or binned.zones[row] != zone:
                    continue
                count = min(count + 1, len(rows))
                rank = count - 1
                while rank > 0 and squares[rank - 1] > square:
                    squares[rank] = squares[rank - 1]
                    rows[rank] = rows[rank - 1]
                    rank -= 1
                squares[rank] = square
                rows[rank] = row
                if count == len(rows):
                    limit = squares[count - 1]
    return count


@compiled
def _search(
    binned: _BinnedPoints,
    places: Array,
    zones: Indices,
    wanted: Indices,
    nearest: Indices,
    start: int,
    stop: int,
) -> int:
    """Write the `wanted` number of nearest points for each of a range of places."""
    squares = np.empty(nearest.shape[1])
    rows = np.empty(nearest.shape[1], np.int64)
    least_radius = 0.1 / binned.bins_per_length[0]
    radius = least_radius
    for m in range(start, stop):
        if not wanted[m]:
            continue
        while _collect(binned, places[m], zones[m], radius, squares, rows) < wanted[m]:
            radius *= _RADIUS_GROWTH
        for rank in range(wanted[m]):
            nearest[m, rank] = binned.order[rows[rank]]
        radius = max(_RADIUS_MARGIN * math.sqrt(squares[wanted[m] - 1]), least_radius)
    return stop


def plane_values(points: Array, values: Array, places: Array, nearest: Indices) -> Array:
    """Return the (M, species) values at the (M, 3) places, on planes through their nearest points.

    A value stays within the range of those points. Entries of -1 in `nearest` are left out, and a
    place without any point gets NaN.
    """
    fitted = np.empty((len(places), values.shape[1]))
    run_in_pieces(partial(_fit, points, values, places, nearest, fitted), len(places))
    return fitted


@inlined
def _plane_weights(offsets: Array, weights: Array, count: int) -> None:
    """Find the weights by which the values at some (k, 3) offsets give their plane at offset 0."""
    furthest = 1e-300
    for k in range(count):
        weights[k] = offsets[k, 0] ** 2 + offsets[k, 1] ** 2 + offsets[k, 2] ** 2
        furthest = max(furthest, weights[k])
    total = 0.0
    for k in range(count):
        weights[k] = math.exp(-_FALL_OF_WEIGHTS * weights[k] / furthest)
        total += weights[k]
    centre_x = centre_y = centre_z = 0.0
    for k in range(count):
        weights[k] /= total
        centre_x += weights[k] * offsets[k, 0]
        centre_y += weights[k] * offsets[k, 1]
        centre_z += weights[k] * offsets[k, 2]

    xx = yy = zz = _STIFFNESS
    xy = xz = yz = 0.0
    for k in range(count):
        x = offsets[k, 0] = offsets[k, 0] - centre_x
        y = offsets[k, 1] = offsets[k, 1] - centre_y
        z = offsets[k, 2] = offsets[k, 2] - centre_z
        weight = weights[k] / furthest
        xx += weight * x * x
        xy += weight * x * y
        yy += weight * y * y
        xz += weight * x * z
        yz += weight * y * z
        zz += weight * z * z
    # The slopes are the centre, divided by the matrix of the moments by way of its cofactors.
    of_xx = yy * zz - yz * yz
    of_xy = xz * yz - xy * zz
    of_xz = xy * yz - yy * xz
    of_yy = xx * zz - xz * xz
    of_yz = xy * xz - xx * yz
    of_zz = xx * yy - xy * xy
    divisor = (xx * of_xx + xy * of_xy + xz * of_xz) * furthest
    slope_x = (of_xx * centre_x + of_xy * centre_y + of_xz * centre_z) / divisor
    slope_y = (of_xy * centre_x + of_yy * centre_y + of_yz * centre_z) / divisor
    slope_z = (of_xz * centre_x + of_yz * centre_y + of_zz * centre_z) / divisor
    for k in range(count):
        weights[k] *= (
            1 - slope_x * offsets[k, 0] - slope_y * offsets[k, 1] - slope_z * offsets[k, 2]
        )


@compiled
def _fit(
    points: Array,
    values: Array,
    places: Array,
    nearest: Indices,
    fitted: Array,
    start: int,
    stop: int,
) -> int:
    """Write the values of `plane_values` for a range of places."""
    rows = np.empty(nearest.shape[1], np.int64)
    offsets = np.empty((nearest.shape[1], 3))
    weights = np.empty(nearest.shape[1])
    for m in range(start, stop):
        count = 0
        for row in nearest[m]:
            if row >= 0:
                rows[count] = row
                for axis in range(3):
                    offsets[count, axis] = points[row, axis] - places[m, axis]
                count += 1
        if not count:
            fitted[m] = np.nan
            continue
        _plane_weights(offsets, weights, count)
        for species in range(values.shape[1]):
            value = 0.0
            lowest = highest = values[rows[0], species]
            for k in range(count):
                value += weights[k] * values[rows[k], species]
                lowest = min(lowest, values[rows[k], species])
                highest = max(highest, values[rows[k], species])
            fitted[m, species] = min(max(value, lowest), highest)
    return stop
