"""The direct sum of Eq. 8 over sorted particles, in one to three dimensions."""

from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.compiled.jit import inlined, internal
from mtpt.particles.compiled.simd import (
    LANES,
    Vector,
    add,
    advance,
    load,
    minimum,
    repeat,
    store,
    zero,
)
from mtpt.particles.transfer.weights import (
    MOMENT,
    VARIABLE_TENSOR,
    Scheme,
    kernel_weight,
    normalize,
    tensor_weight,
)


class SortedCloud(NamedTuple):
    """Particles in order of `keys`. Arrays end with `PADDING` unused entries."""

    size: int
    keys: Array  # infinite in the padding
    stencil: Array  # ascending (low, high) ranges of key differences to neighbours
    coordinates: Array  # a row per axis; with tensors, see `path._with_entries`
    dispersion: Array  # relative to the largest
    caps: Array  # for normalization="moment": 1 over each row sum, or 1 if that is less


PAIRS_PER_CALL = 10_000_000  # of eight, or about a twentieth of a second


@internal
def find_ranges(particles: SortedCloud, i: int) -> Indices:
    """Where each range of the stencil starts and stops for particle i."""
    keys, stencil = particles.keys, particles.stencil
    cursors = np.empty(stencil.shape, np.int64)
    for row, side in np.ndindex(stencil.shape):
        cursors[row, side] = np.searchsorted(keys, keys[i] + stencil[row, side])
    return cursors


@inlined
def block_at(scheme: Scheme, coordinates: Array, i: int) -> tuple[Vector, ...]:
    """x, y and z of particles i to i + 7, and then their remainders; unused ones repeat x.

    In single precision, each coordinate has a second row for what rounding took from it.
    """
    dimension = scheme.dimension

    def row(axis: int, first: int) -> Vector:
        return load(coordinates, (first + axis * (axis < dimension), i))

    rest = dimension * scheme.single
    return row(0, 0), row(1, 0), row(2, 0), row(0, rest), row(1, rest), row(2, rest)


@inlined
def squared_distances(
    scheme: Scheme, coordinates: Array, block: tuple[Vector, ...], j: int
) -> Vector:
    """From each particle of a block to particle j."""

    def square(axis: int, place: Vector, remainder: Vector) -> Vector:
        offset = place - repeat(coordinates, (axis, j))
        if scheme.single:
            offset += remainder - repeat(coordinates, (scheme.dimension + axis, j))
        return offset * offset

    squared = square(0, block[0], block[3])
    if scheme.dimension > 1:
        squared += square(1, block[1], block[4])
    if scheme.dimension > 2:
        squared += square(2, block[2], block[5])
    return squared


@inlined
def kernel(scheme: Scheme, particles: SortedCloud, squared: Vector, i: int, j: int) -> Vector:
    """W_ij β_ij / β of those pairs, in the precision of their `squared` distances."""
    coordinates, dispersion = particles.coordinates, particles.dispersion
    if scheme.variation != VARIABLE_TENSOR:
        return kernel_weight(scheme, squared, load(dispersion, i), repeat(dispersion, j))

    def offset(row: int) -> Vector:
        return load(coordinates, (row, i)) - repeat(coordinates, (row, j))

    own, other = load(coordinates, (9, i)), repeat(coordinates, (9, j))
    share = zero(coordinates) + 0.5
    if scheme.harmonic_dispersion:
        # The mean tensor shrinks as the harmonic mean of the sizes does.
        share = 2.0 * own * other / ((own + other) * (own + other))

    def mean(row: int) -> Vector:
        return share * (load(coordinates, (row, i)) + repeat(coordinates, (row, j)))

    tensor = mean(3), mean(4), mean(5), mean(6), mean(7), mean(8)
    return tensor_weight(scheme, (offset(0), offset(1), offset(2)), tensor)


@inlined
def pair(
    scheme: Scheme, normalization: int, particles: SortedCloud, density: Array, i: int, j: int
) -> Vector:
    """𝒲_ij β_ij / β of Eq. 8 for those pairs."""
    coordinates = particles.coordinates
    squared = squared_distances(scheme, coordinates, block_at(scheme, coordinates, i), j)
    weight = kernel(scheme, particles, squared, i, j)
    if normalization == MOMENT:
        weight *= minimum(load(particles.caps, i), repeat(particles.caps, j))
    return normalize(normalization, weight, load(density, i), repeat(density, j))


@inlined
def sum_block(
    particles: SortedCloud,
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
    size, keys, stencil = particles.size, particles.keys, particles.stencil
    species = len(values)
    # The first species stays in registers.
    first = values[0] if species else density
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
            weight = pair(scheme, normalization, particles, density, i, j)
            gained += weight * (repeat(first, j) - load(first, i))
            row_sum += weight
            for s in range(1, species):
                add(change, (s, i), weight * (repeat(values, (s, j)) - load(values, (s, i))))
        done, pairs = stop, pairs + stop - start

    store(row_sums, i, row_sum)
    if species:
        store(change, (0, i), gained)
    return pairs
