"""The direct sum of Eq. 8 over sorted particles, in one to three dimensions."""

from typing import NamedTuple

import numpy as np

from .._types import Array, Indices
from .jit import inlined, internal
from .simd import LANES, Vector, add, convert, count_below, load, repeat, store, zero
from .weights import VARIABLE_TENSOR, Scheme, kernel_weight, normalize, tensor_weight


class Particles(NamedTuple):
    """Particles in order of `keys`. Arrays end with `PADDING` unused entries."""

    size: int
    keys: Array  # infinite in the padding
    stencil: Array  # ascending (low, high) ranges of key differences to neighbours
    coordinates: Array  # a row per axis; with tensors, three such rows and six of their entries
    dispersion: Array  # relative to the largest


PADDING = 2 * LANES
PAIRS_PER_CALL = 10_000_000  # of eight, or about a twentieth of a second


@inlined
def advance(keys: Array, index: int, limit: float) -> int:
    """The first place from `index` on whose key is at least `limit`."""
    while count_below(repeat(keys, index + PADDING - 1), limit):
        index += PADDING
    passed = count_below(load(keys, index), limit)
    return index + passed + count_below(load(keys, index + LANES), limit)


@internal
def find_ranges(particles: Particles, i: int) -> Indices:
    """Where each range of the stencil starts and stops for particle i."""
    keys, stencil = particles.keys, particles.stencil
    cursors = np.empty(stencil.shape, np.int64)
    for row, side in np.ndindex(stencil.shape):
        cursors[row, side] = np.searchsorted(keys, keys[i] + stencil[row, side])
    return cursors


@inlined
def squared_distances(coordinates: Array, dimension: int, i: int, j: int) -> Vector:
    """From each of the particles i to i + 7 to particle j."""
    offset = load(coordinates, (0, i)) - repeat(coordinates, (0, j))
    squared = offset * offset
    if dimension > 1:
        offset = load(coordinates, (1, i)) - repeat(coordinates, (1, j))
        squared += offset * offset
    if dimension > 2:
        offset = load(coordinates, (2, i)) - repeat(coordinates, (2, j))
        squared += offset * offset
    return squared


@inlined
def pair(
    scheme: Scheme, normalization: int, arrays: tuple[Array, ...], i: int, j: int, like: float
) -> Vector:
    """𝒲_ij of Eq. 10, between particle j and each of i to i + 7.

    `arrays` holds the coordinates, relative dispersions and densities. A round kernel is
    evaluated in the precision of the number `like`, and all else in double precision.
    """
    coordinates, dispersion, density = arrays
    if scheme.variation == VARIABLE_TENSOR:

        def offset(row: int) -> Vector:
            return load(coordinates, (row, i)) - repeat(coordinates, (row, j))

        def mean(row: int) -> Vector:
            return 0.5 * (load(coordinates, (row, i)) + repeat(coordinates, (row, j)))

        tensor = mean(3), mean(4), mean(5), mean(6), mean(7), mean(8)
        weight = tensor_weight(scheme, (offset(0), offset(1), offset(2)), tensor)
    else:
        squared = convert(squared_distances(coordinates, scheme.dimension, i, j), like)
        own, other = convert(load(dispersion, i), like), convert(repeat(dispersion, j), like)
        weight = convert(kernel_weight(scheme, squared, own, other), density)
    return normalize(normalization, weight, load(density, i), repeat(density, j))


@inlined
def sum_block(
    particles: Particles,
    scheme: Scheme,
    normalization: int,
    i: int,
    cursors: Indices,
    density: Array,
    values: Array,
    change: Array,
    row_sums: Array,
) -> int:
    """Sum 𝒲_ij (C_j - C_i) into `change` and 𝒲_ij into `row_sums`, for i to i + 7.

    `values` and `change` have a row per species, or none. `cursors` holds where the
    ranges of neighbours lay for an earlier block. Each particle adds up its own
    neighbours, so blocks can go to any thread without changing a bit of the result.
    Returns the number of candidates.
    """
    size, keys, stencil, coordinates, dispersion = particles
    species = len(values)
    # The first species stays in registers.
    arrays, first = (coordinates, dispersion, density), values[0] if species else density
    gained = row_sum = zero(density)
    for s in range(1, species):
        store(change, (s, i), 0.0)

    first_key, last_key = keys[i], keys[min(i + LANES, size) - 1]
    done = pairs = 0
    for row in range(len(stencil)):
        start = advance(keys, cursors[row, 0], first_key + stencil[row, 0])
        stop = advance(keys, cursors[row, 1], last_key + stencil[row, 1])
        cursors[row, 0], cursors[row, 1] = start, stop
        for j in range(max(start, done, 0), stop):
            weight = pair(scheme, normalization, arrays, i, j, 0.0)
            gained, row_sum = gained + weight * (repeat(first, j) - load(first, i)), row_sum + weight
            for s in range(1, species):
                add(change, (s, i), weight * (repeat(values, (s, j)) - load(values, (s, i))))
        done, pairs = stop, pairs + stop - start

    store(row_sums, i, row_sum)
    if species:
        store(change, (0, i), gained)
    return pairs
