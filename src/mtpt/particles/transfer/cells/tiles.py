"""The stages of the half sweep, for the pairs between one block and a few other blocks.

A block is eight consecutive particles, and is named by the first of them. The pairs between block
i and one of the other `blocks` form a *tile* of 8 × 8 numbers. Row k of a tile is one vector: the
pairs of particles i to i + 7 with particle k of the other block. The tiles lie one after the other
in the flat arrays `kernels` and `weights`.

Each stage is a short loop of its own, because a processor overlaps more turns of a short loop
than of a long one.
"""

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.compiled.jit import inlined
from mtpt.particles.compiled.simd import (
    LANES,
    Vector,
    add,
    convert,
    load,
    minimum,
    repeat,
    store,
    totals,
    where_below,
    zero,
)
from mtpt.particles.transfer.weights import Normalization, Scheme, divide_by_density, is_unequal

from .sweep import SortedCloud, kernel, load_block, squared_distances

TILE = LANES * LANES


@inlined
def write_kernels(
    scheme: Scheme, particles: SortedCloud, ranks: Array, i: int, blocks: Indices, kernels: Array
) -> None:
    """Write W_ij β_ij / β. Among unequal kernels, write zero unless i has the higher rank."""
    block = load_block(scheme, particles.coordinates, i)
    for tile in range(len(blocks)):
        j = blocks[tile]
        for k in range(LANES):
            squared = squared_distances(scheme, particles.coordinates, block, j + k)
            store(kernels, tile * TILE + k * LANES, squared)
    for tile in range(len(blocks)):
        for k in range(LANES):
            j = blocks[tile] + k
            row = tile * TILE + k * LANES
            value = kernel(scheme, particles, load(kernels, row), i, j)
            if is_unequal(scheme):
                value = where_below(repeat(ranks, j), load(ranks, i), value)
            store(kernels, row, value)


@inlined
def divide_by_any_rule(
    rule: int, normalization: Normalization, i: int, blocks: Indices, kernels: Array, weights: Array
) -> None:
    """Write the weights of Eq. 10 in double precision, for any symmetric rule."""
    for tile in range(len(blocks)):
        for k in range(LANES):
            row = tile * TILE + k * LANES
            value = convert(load(kernels, row), weights)
            store(weights, row, divide_by_density(rule, normalization, value, i, blocks[tile] + k))


@inlined
def divide_by_mean(
    densities: Array, i: int, blocks: Indices, kernels: Array, weights: Array
) -> None:
    """Write the weights for the rule `BY_MEAN`, with half as many divisions as it would take."""
    density_i = load(densities, i)
    for tile in range(len(blocks)):
        for k in range(0, LANES, 2):
            j = blocks[tile] + k
            row = tile * TILE + k * LANES
            next_row = row + LANES
            # 2 / a is b times 2 / (a b), and 2 / b is a times the same.
            a = density_i + repeat(densities, j)
            b = density_i + repeat(densities, j + 1)
            inverse = 2.0 / (a * b)
            store(weights, row, convert(load(kernels, row), weights) * b * inverse)
            store(weights, next_row, convert(load(kernels, next_row), weights) * a * inverse)


@inlined
def cap_weights(caps: Array, i: int, blocks: Indices, weights: Array) -> None:
    """Multiply each pair's weight by the smaller of its two caps."""
    cap_i = load(caps, i)
    for tile in range(len(blocks)):
        for k in range(LANES):
            row = tile * TILE + k * LANES
            cap = minimum(cap_i, repeat(caps, blocks[tile] + k))
            store(weights, row, load(weights, row) * cap)


@inlined
def add_both_ways(
    scheme: Scheme,
    i: int,
    blocks: Indices,
    weights: Array,
    values: Array | None,
    sums: Array,
    first: int,
) -> None:
    """Add each weight to both its particles or, with `values`, move its flux between them.

    Entry 0 of `sums` belongs to particle `first`.
    """

    def term(tile: int, k: int) -> Vector:
        weight = load(weights, tile * TILE + k * LANES)
        if values is not None:
            return weight * (repeat(values, blocks[tile] + k) - load(values, i))
        return weight

    sign_for_j = 1.0 if values is None else -1.0
    sum_for_i = zero(sums)
    for tile in range(len(blocks)):
        rows = (
            term(tile, 0),
            term(tile, 1),
            term(tile, 2),
            term(tile, 3),
            term(tile, 4),
            term(tile, 5),
            term(tile, 6),
            term(tile, 7),
        )
        # Sums of pairs need not wait for each other.
        a, b, c, d, e, f, g, h = rows
        sum_for_i += convert(((a + b) + (c + d)) + ((e + f) + (g + h)), sums)
        # Among equal kernels, a block's tile with itself has each pair in both orders already.
        if is_unequal(scheme) or blocks[tile] > i:
            add(sums, blocks[tile] - first, convert(totals(rows), sums) * sign_for_j)
    add(sums, i - first, sum_for_i)
