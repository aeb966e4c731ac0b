"""Sorting particles into cells, and moving their values into that order and back.

Cells are thin along the first axis, and half a search radius wide along the others. Each cell has
an integer key, which counts along the first axis fastest. Once the particles are sorted by key, a
row of cells is one run of particles, and a particle's neighbours lie in a few such runs. A
*stencil* lists these runs, as (low, high) differences from the particle's own key. Only the
particles are stored, so empty cells cost nothing.

A *label* is one integer that holds a particle's key in its high bits and the particle's number in
its low bits. Sorting labels is faster than `argsort` of the keys.
"""

import functools
import itertools
import math

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.compiled.jit import compiled
from mtpt.particles.compiled.simd import PADDING
from mtpt.particles.compiled.threads import run_in_pieces
from mtpt.particles.geometry.points import close_gaps, extremes

_CELLS_PER_RADIUS = (32, 2, 2)  # along each axis
_LABEL_BITS = 62  # that a positive int64 holds, with one to spare
_KEY_BITS = 44  # at most, so that floats hold keys and their differences exactly
_RADIUS_MARGIN = 1.001  # covers the rounding of cell numbers up to 2**_KEY_BITS
_FAR = 1e150  # a coordinate that is out of any kernel's reach, and has a finite square
# The times that the copying loops take for one particle, which decide whether threads pay.
_ARRANGE_NANOSECONDS = 6
_COPY_NANOSECONDS = 5


def sort_into_cells(
    positions: Array, radius: float, fractions: Array, fineness: int
) -> tuple[Indices, int, list[Array]]:
    """Return the sorted labels of (N, d) positions, the bits of a particle's number, and stencils.

    There is a (rows, 2) stencil for each of the `fractions` of the search radius. `fineness`
    divides the cells further along each axis.
    """
    bits = len(positions).bit_length()
    most_cells = 2.0 ** min(_KEY_BITS, _LABEL_BITS - bits)
    divisions = fineness * np.array(_CELLS_PER_RADIUS[: positions.shape[1]], float)
    radius *= _RADIUS_MARGIN

    lower, upper = extremes(positions)
    # The logarithm is compared, because the product could overflow.
    if np.log(_count_cells(upper - lower, radius, divisions)).sum() > math.log(most_cells):
        positions = close_gaps(positions, radius)
        lower, upper = extremes(positions)
        while _count_cells(upper - lower, radius, divisions).prod() > most_cells:
            divisions /= 2
    cell_counts = _count_cells(upper - lower, radius, divisions)
    strides = np.cumprod([1, *cell_counts[:-1]]).astype(np.int64)

    stencils = []
    for fraction in fractions:
        offsets, half_lengths = _rows_within_radius(tuple(divisions * fraction))
        middles = offsets @ strides
        stencils.append(np.column_stack([middles - half_lengths, middles + half_lengths + 1]))
    return sorted_labels(positions, lower, divisions / radius, strides, bits), bits, stencils


def _count_cells(lengths: Array, radius: float, divisions: Array) -> Array:
    """Return the (d,) numbers of cells, with spare ones that keep a stencil's rows apart."""
    return np.floor(lengths * (divisions / radius) + 2 * divisions + 4)


@functools.cache
def _rows_within_radius(divisions: tuple[float, ...]) -> tuple[Array, Array]:
    """Return the (rows, d) offsets of the rows of cells within one radius, and their half lengths.

    The radius is `divisions` cells long on each axis. The rows come in the order of their keys.
    """
    along, *across = divisions
    ranges = [range(-math.ceil(cells), math.ceil(cells) + 1) for cells in across]
    offsets = []
    half_lengths = []
    for last_axis_first in itertools.product(*reversed(ranges)):
        row = last_axis_first[::-1]
        gaps = [max(abs(offset) - 1, 0) / cells for offset, cells in zip(row, across, strict=True)]
        squared_gap = sum(gap**2 for gap in gaps)
        if squared_gap < 1:
            offsets.append((0, *row))
            half_lengths.append(math.ceil(along * math.sqrt(1 - squared_gap)))
    return np.array(offsets, float), np.array(half_lengths, float)


def sorted_labels(
    positions: Array, lower: Array, scales: Array, strides: Indices, bits: int
) -> Indices:
    """Return the (N,) labels in ascending order. A key is Σ ⌊(x - lower) scale⌋ stride."""
    labels = _label(positions, lower, scales, strides, bits)
    labels.sort()
    return labels


@compiled
def _label(positions: Array, lower: Array, scales: Array, strides: Indices, bits: int) -> Indices:
    """Return the (N,) labels in the order of the particles."""
    labels = np.arange(len(positions))
    for axis in range(len(strides)):
        low = lower[axis]
        scale = scales[axis]
        stride = strides[axis] << bits
        for i in range(len(positions)):
            labels[i] += int((positions[i, axis] - low) * scale) * stride
    return labels


def arrange(labels: Indices, bits: int, positions: Array) -> tuple[Indices, Array, Array]:
    """Return the particles' order, their padded keys, and a padded row for each coordinate.

    The order takes over the memory of the sorted `labels`.
    """
    count = len(labels)
    keys = np.empty(count + PADDING)
    keys[count:] = np.inf
    coordinates = np.empty((positions.shape[1], count + PADDING))
    coordinates[:, count:] = _FAR
    work = functools.partial(_arrange, labels, bits, positions, keys, coordinates)
    run_in_pieces(work, count, _ARRANGE_NANOSECONDS)
    return labels, keys, coordinates


@compiled
def _arrange(
    labels: Indices,
    bits: int,
    positions: Array,
    keys: Array,
    coordinates: Array,
    start: int,
    stop: int,
) -> int:
    """Do the work of `arrange` for the sorted places from `start` to `stop`."""
    for place in range(start, stop):
        keys[place] = labels[place] >> bits
        labels[place] &= (1 << bits) - 1
        for axis in range(len(coordinates)):
            coordinates[axis, place] = positions[labels[place], axis]
    return stop


def inverse_order(order: Indices) -> Indices:
    """Return the sorted place of each particle, from the particle at each sorted place."""
    places = np.empty_like(order)
    places[order] = np.arange(len(order))
    return places


def gather(values: Array, owners: Indices) -> Array:
    """Return a sorted row for each column of the (N, species) values. The padding is 0."""
    rows = np.zeros((values.shape[1], len(owners) + PADDING))
    run_in_pieces(functools.partial(_gather, values, owners, rows), len(owners), _COPY_NANOSECONDS)
    return rows


@compiled
def _gather(values: Array, owners: Indices, rows: Array, start: int, stop: int) -> int:
    """Do the work of `gather` for the sorted places from `start` to `stop`."""
    # Unsigned indices spare Numba's test for negative ones.
    for place in range(start, stop):
        owner = np.uint64(owners[np.uint64(place)])
        for species in range(len(rows)):
            rows[species, np.uint64(place)] = values[owner, species]
    return stop


def scatter(rows: Array, order: Indices, real_count: int) -> Array:
    """Return the (N, species) values of the real particles, from a sorted row for each species."""
    values = np.empty((real_count, len(rows)))
    work = functools.partial(scatter_piece, rows, order, values)
    run_in_pieces(work, len(order), _COPY_NANOSECONDS)
    return values


@compiled
def scatter_piece(rows: Array, order: Indices, values: Array, start: int, stop: int) -> int:
    """Do the work of `scatter` for the sorted places from `start` to `stop`."""
    for place in range(start, stop):
        particle = np.uint64(order[np.uint64(place)])
        if particle < len(values):  # Images come after the real particles.
            for species in range(len(rows)):
                values[particle, species] = rows[species, np.uint64(place)]
    return stop
