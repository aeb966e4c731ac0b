"""Sets of (N, d) points: measuring them, halving them, and spreading them evenly."""

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.compiled.jit import compiled, loop

UNIT_BALL = {1: 2.0, 2: np.pi, 3: 4 * np.pi / 3}  # its volume, by dimension

_MEDIAN_SAMPLE = 64  # points, which give a median that is good enough for an origin
_SPREAD_SAMPLE = 32  # points, which show the widest axis well enough
_CLOSED_GAP = 1.1  # radii, so that rounding brings no two points across a gap within reach

# In d dimensions, the root of x^(d + 1) = x + 1. Multiples of its inverse powers, modulo 1, fill
# the unit cube most evenly.
_ROOTS = 1.618033988749895, 1.324717957244746, 1.2207440846057596, 1.1673039782614187
_LARGEST_SHARE = 1 - 1e-15  # A share of exactly 1 would fall beyond the last entry.
_DITHERED_STARTS = 1e6  # With so many, two steps hardly ever begin at the same point.


@compiled
def extremes(points: Array) -> tuple[Array, Array]:
    """Return the least and the greatest coordinate on each axis, as two (d,) arrays."""
    dimension = points.shape[1]
    lower = np.empty(dimension)
    upper = np.empty(dimension)
    for axis in range(dimension):
        low = high = points[0, axis]
        for i in range(len(points)):
            value = points[i, axis]
            if value < low:
                low = value
            if value > high:
                high = value
        lower[axis] = low
        upper[axis] = high
    return lower, upper


def middle_of(points: Array) -> Array:
    """Return the (d,) medians of a sample, which a few far-off points do not move."""
    sample = np.sort(points[:: len(points) // _MEDIAN_SAMPLE + 1], axis=0)
    return sample[len(sample) // 2]


def close_gaps(points: Array, radii: Array | float) -> Array:
    """Return the points with the empty stretches of each axis shrunk to about its radius.

    Distances within the radius stay as they are, and all others stay beyond the radius.
    """
    closed = np.empty_like(points)
    for axis, radius in enumerate(np.broadcast_to(radii, points.shape[1])):
        column = points[:, axis]
        order = np.argsort(column)
        gaps = np.diff(column[order], prepend=column[order[0]])
        closed[order, axis] = np.cumsum(np.minimum(gaps, _CLOSED_GAP * radius))
    return closed


@loop
def widest_axis(points: Array, order: Indices, start: int, stop: int) -> int:
    """Return the axis along which a sample of the points `order[start:stop]` spreads most."""
    best_axis = 0
    largest_spread = 0.0
    for axis in range(points.shape[1]):
        low = high = points[order[start], axis]
        for k in range(start, stop, (stop - start) // _SPREAD_SAMPLE + 1):
            low = min(low, points[order[k], axis])
            high = max(high, points[order[k], axis])
        if high - low > largest_spread:
            best_axis = axis
            largest_spread = high - low
    return best_axis


@loop
def partition(points: Array, axis: int, order: Indices, start: int, stop: int, middle: int) -> None:
    """Reorder `order[start:stop]`, so that the points before `middle` are the lowest on the axis.

    This is Hoare's quickselect.
    """
    first = start
    last = stop - 1
    while first < middle <= last:
        pivot = points[order[(first + last) // 2], axis]
        i = first
        j = last
        while i <= j:
            while points[order[i], axis] < pivot:
                i += 1
            while points[order[j], axis] > pivot:
                j -= 1
            if i <= j:
                order[i], order[j] = order[j], order[i]
                i += 1
                j -= 1
        if middle <= j:
            last = j
        else:
            first = i


def even_sequence(numbers: Indices, dimension: int) -> Array:
    """Return (N, d) points of the unit cube, which are evenly spread for consecutive numbers."""
    if dimension == 0:
        return np.empty((len(numbers), 0))
    steps = _ROOTS[dimension - 1] ** -np.arange(1.0, dimension + 1)
    return numbers[:, None].astype(float) * steps % 1


def dithered_sequence(count: int, dimension: int, dither: float) -> Array:
    """Return consecutive points of `even_sequence`, from a start that a share of 0 to 1 chooses."""
    return even_sequence(np.arange(count) + int(_DITHERED_STARTS * dither), dimension)


def pick(weights: Array, shares: Array) -> tuple[Indices, Array]:
    """Return the entry in which each share of the total weight falls, and how far into it.

    The shares, and the second result, run from 0 to 1.
    """
    ends = np.cumsum(weights)
    targets = np.minimum(shares, _LARGEST_SHARE) * ends[-1]
    entries = np.searchsorted(ends, targets, side="right")
    fractions = 1 - (ends[entries] - targets) / weights[entries]
    return entries, fractions.clip(0, 1)


def members(counts: Indices) -> tuple[Indices, Indices]:
    """Return the group of each member of groups with these sizes, and its number there from 0."""
    groups = np.arange(len(counts)).repeat(counts)
    firsts = np.cumsum(counts) - counts
    return groups, np.arange(len(groups)) - firsts[groups]


def sums_by_group(values: Array, groups: Indices, group_count: int) -> Array:
    """Return the (groups, columns) sums of the rows of (M, columns) values."""
    sums = np.empty((group_count, values.shape[1]))
    for column in range(values.shape[1]):
        sums[:, column] = np.bincount(groups, values[:, column], group_count)
    return sums


def means_by_group(values: Array, groups: Indices, group_count: int) -> Array:
    """Return the (groups, columns) means of (M, columns) values, or NaN for an empty group."""
    # Taking out one row of each group keeps uniform values exactly uniform.
    means = np.full((group_count, values.shape[1]), np.nan)
    means[groups] = values
    counts = np.bincount(groups, minlength=group_count).clip(min=1)
    return means + sums_by_group(values - means[groups], groups, group_count) / counts[:, None]
