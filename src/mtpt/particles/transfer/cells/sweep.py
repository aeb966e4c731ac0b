"""The full sweep: the direct sum of Eq. 8 over sorted particles, for every scheme.

Eight consecutive particles form a *block*, and fill the lanes of a vector. They lie close
together, so they share their candidates for neighbours: one run of particles for each row of the
stencil. The loop takes one candidate j at a time, and weighs it against the whole block. From one
block to the next the runs only move forward, so *cursors* follow them without a search.

Each particle adds up its own neighbours. Every pair is thus computed twice, but blocks can go to
any thread without changing a bit of the result.
"""

from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.compiled.jit import compiled, inlined, internal
from mtpt.particles.compiled.simd import LANES, Vector, add, advance, load, repeat, store, zero
from mtpt.particles.fields.tensors import determinants
from mtpt.particles.transfer.weights import (
    VARIABLE_TENSOR,
    Normalization,
    Scheme,
    divide_by_density,
    pair_cap,
    round_kernel,
    tensor_kernel,
)

from .sorting import scatter_piece

# A compiled call returns after this many vectors of pairs, or about a twentieth of a second, so
# that Ctrl-C can stop a step.
PAIRS_PER_CALL = 10_000_000

# Where tensors vary, the three rows of coordinates are followed by the tensor's entries and size.
_XX, _XY, _YY, _XZ, _YZ, _ZZ, _TENSOR_SIZE = range(3, 10)


class SortedCloud(NamedTuple):
    """Particles in the order of their keys. Each row of values ends with `PADDING` more entries."""

    size: int  # the number of particles and images
    keys: Array  # infinite in the padding
    stencil: Array  # (rows, 2): ascending ranges of the differences to the neighbours' keys
    coordinates: Array  # a row for each axis, or for each column of `with_tensors`
    dispersion: Array  # relative to the largest


class SweepSums(NamedTuple):
    """The arrays that the full sweep fills. Blocks without a real particle are left out."""

    changes: Array  # (N, species): Σ_j 𝒲_ij (C_j - C_i), in the order of the real particles
    sorted_changes: Array  # the same, with a sorted row for each species
    row_sums: Array  # Σ_j 𝒲_ij, sorted


def with_tensors(positions: Array, tensors: Array) -> Array:
    """Return (N, 10) values: three coordinates, and the tensor's six entries and its size."""
    count, dimension = positions.shape
    rows, columns = np.tril_indices(dimension)
    values = np.zeros((count, _TENSOR_SIZE + 1))
    values[:, :dimension] = positions
    values[:, _XX : _XX + len(rows)] = tensors[:, rows, columns]
    values[:, _TENSOR_SIZE] = determinants(tensors) ** (1 / dimension)
    return values


def tensor_heights(tensors: Array) -> Array:
    """Return the (N,) values W(0) of the kernels with these (N, d, d) tensors."""
    return determinants(tensors) ** -0.5


@inlined
def load_block(scheme: Scheme, coordinates: Array, i: int) -> tuple[Vector, ...]:
    """Return x, y and z of particles i to i + 7, and then the remainders of x, y and z.

    Only single precision has remainders, which hold what rounding took from each coordinate. A
    vector that the scheme does not use repeats another one.
    """
    dimension = scheme.dimension
    y_row = 1 if dimension > 1 else 0
    z_row = 2 if dimension > 2 else 0
    remainders = dimension if scheme.single else 0
    return (
        load(coordinates, (0, i)),
        load(coordinates, (y_row, i)),
        load(coordinates, (z_row, i)),
        load(coordinates, (remainders, i)),
        load(coordinates, (remainders + y_row, i)),
        load(coordinates, (remainders + z_row, i)),
    )


@inlined
def squared_distances(
    scheme: Scheme, coordinates: Array, block: tuple[Vector, ...], j: int
) -> Vector:
    """Return r² from each particle of a loaded block to particle j."""

    def squared_offset(axis: int, coordinate: Vector, remainder: Vector) -> Vector:
        offset = coordinate - repeat(coordinates, (axis, j))
        if scheme.single:
            offset += remainder - repeat(coordinates, (scheme.dimension + axis, j))
        return offset * offset

    x, y, z, x_remainder, y_remainder, z_remainder = block
    squared = squared_offset(0, x, x_remainder)
    if scheme.dimension > 1:
        squared += squared_offset(1, y, y_remainder)
    if scheme.dimension > 2:
        squared += squared_offset(2, z, z_remainder)
    return squared


@inlined
def kernel(scheme: Scheme, particles: SortedCloud, squared: Vector, i: int, j: int) -> Vector:
    """Return W_ij β_ij / β between particles i to i + 7 and particle j.

    The result has the precision of the `squared` distances.
    """
    coordinates = particles.coordinates
    dispersion = particles.dispersion
    if scheme.variation != VARIABLE_TENSOR:
        return round_kernel(scheme, squared, load(dispersion, i), repeat(dispersion, j))

    # The pair's tensor is the sum of the two tensors, times this share.
    share = zero(coordinates) + 0.5
    if scheme.harmonic_dispersion:
        # The mean tensor shrinks as the harmonic mean of the sizes does.
        size_i = load(coordinates, (_TENSOR_SIZE, i))
        size_j = repeat(coordinates, (_TENSOR_SIZE, j))
        share = 2.0 * size_i * size_j / ((size_i + size_j) * (size_i + size_j))

    def mean(row: int) -> Vector:
        return share * (load(coordinates, (row, i)) + repeat(coordinates, (row, j)))

    def offset(axis: int) -> Vector:
        return load(coordinates, (axis, i)) - repeat(coordinates, (axis, j))

    tensor = mean(_XX), mean(_XY), mean(_YY), mean(_XZ), mean(_YZ), mean(_ZZ)
    return tensor_kernel(scheme, (offset(0), offset(1), offset(2)), tensor)


@inlined
def pair(
    particles: SortedCloud,
    scheme: Scheme,
    normalization: Normalization,
    block: tuple[Vector, ...],
    i: int,
    j: int,
) -> Vector:
    """Return 𝒲_ij β_ij / β of Eq. 8 between the loaded block that starts at i, and particle j."""
    squared = squared_distances(scheme, particles.coordinates, block, j)
    weight = kernel(scheme, particles, squared, i, j)
    if normalization.is_capped:
        weight *= pair_cap(normalization, i, j)
    return divide_by_density(normalization.rule, normalization, weight, i, j)


@compiled
def weigh_pairs(
    particles: SortedCloud,
    scheme: Scheme,
    normalization: Normalization,
    i: Indices,
    j: Indices,
    result: Array,
) -> None:
    """Write the weight of each pair (i[k], j[k]) to `result`, which needs `LANES` spare entries."""
    for k in range(len(i)):
        block = load_block(scheme, particles.coordinates, i[k])
        # The first lane holds the pair, and the next store overwrites the other lanes.
        store(result, k, pair(particles, scheme, normalization, block, i[k], j[k]))


@internal
def _find_cursors(particles: SortedCloud, i: int) -> Indices:
    """Return the (rows, 2) places at which each run of particle i's neighbours starts and stops."""
    keys = particles.keys
    stencil = particles.stencil
    cursors = np.empty(stencil.shape, np.int64)
    for row, side in np.ndindex(stencil.shape):
        cursors[row, side] = np.searchsorted(keys, keys[i] + stencil[row, side])
    return cursors


@inlined
def _sum_block(
    particles: SortedCloud,
    scheme: Scheme,
    normalization: Normalization,
    i: int,
    cursors: Indices,
    values: Array,
    sums: SweepSums,
) -> int:
    """Write the sorted sums of particles i to i + 7, and return the number of candidates.

    The `cursors` must be those of this block or of an earlier one, and are moved to this block.
    """
    keys = particles.keys
    stencil = particles.stencil
    changes = sums.sorted_changes
    species_count = len(values)
    # The first species is summed in a register. If there is none, any row can stand in for it.
    first_species = values[0] if species_count else normalization.densities
    first_change = row_sum = zero(keys)
    for species in range(1, species_count):
        store(changes, (species, i), 0.0)

    block = load_block(scheme, particles.coordinates, i)
    first_key = keys[i]
    last_key = keys[min(i + LANES, particles.size) - 1]
    visited_up_to = candidates = 0
    for row in range(len(stencil)):
        start = advance(keys, cursors[row, 0], first_key + stencil[row, 0])
        stop = advance(keys, cursors[row, 1], last_key + stencil[row, 1])
        cursors[row, 0] = start
        cursors[row, 1] = stop
        # The runs overlap if the block spans several rows of cells.
        for j in range(max(start, visited_up_to, 0), stop):
            weight = pair(particles, scheme, normalization, block, i, j)
            first_change += weight * (repeat(first_species, j) - load(first_species, i))
            row_sum += weight
            for species in range(1, species_count):
                difference = repeat(values, (species, j)) - load(values, (species, i))
                add(changes, (species, i), weight * difference)
        visited_up_to = stop
        candidates += stop - start

    store(sums.row_sums, i, row_sum)
    if species_count:
        store(changes, (0, i), first_change)
    return candidates


@compiled
def sum_neighbours(
    particles: SortedCloud,
    scheme: Scheme,
    normalization: Normalization,
    order: Indices,
    values: Array,
    sums: SweepSums,
    start: int,
    stop: int,
) -> int:
    """Fill `sums` for the sorted places from `start` to `stop`, and return how far that came.

    `values` has a sorted row for each species, and may have no rows.
    """
    real_count = len(sums.changes)
    cursors = _find_cursors(particles, start)
    candidates = 0
    for i in range(start, stop, LANES):
        end = min(i + LANES, stop)
        has_real_particle = False
        for place in range(i, end):
            has_real_particle |= order[place] < real_count
        if not has_real_particle:
            continue
        candidates += _sum_block(particles, scheme, normalization, i, cursors, values, sums)
        scatter_piece(sums.sorted_changes, order, sums.changes, i, end)
        if candidates > PAIRS_PER_CALL:
            return end
    return stop
