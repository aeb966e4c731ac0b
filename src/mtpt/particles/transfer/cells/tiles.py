"""The pairs between particles i to i + 7 and some blocks of eight others, as 8 × 8 tiles.

Each stage is a short loop of its own, because a processor overlaps more of those than of a long
one. `sums` begins at particle `first`.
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
from mtpt.particles.transfer.weights import Scheme, is_unequal

from .sweep import SortedCloud, block_at, kernel, squared_distances

TILE = LANES * LANES


@inlined
def write_kernels(
    scheme: Scheme, particles: SortedCloud, ranks: Array, i: int, blocks: Indices, kernels: Array
) -> None:
    """W_ij β_ij / β. Among unequal kernels it is zero unless i has the higher rank."""
    own = block_at(scheme, particles.coordinates, i)
    for tile in range(len(blocks)):
        j = blocks[tile]
        for k in range(LANES):
            squared = squared_distances(scheme, particles.coordinates, own, j + k)
            store(kernels, tile * TILE + k * LANES, squared)
    for tile in range(len(blocks)):
        for k in range(LANES):
            j, at = blocks[tile] + k, tile * TILE + k * LANES
            value = kernel(scheme, particles, load(kernels, at), i, j)
            if is_unequal(scheme):
                value = where_below(repeat(ranks, j), load(ranks, i), value)
            store(kernels, at, value)


@inlined
def write_weights(density: Array, i: int, blocks: Indices, kernels: Array, weights: Array) -> None:
    """Eq. 10 with the symmetric normalisation, in double precision. A division serves two rows."""
    own = load(density, i)
    for tile in range(len(blocks)):
        for k in range(0, LANES, 2):
            j, at = blocks[tile] + k, tile * TILE + k * LANES
            a, b = own + repeat(density, j), own + repeat(density, j + 1)
            inverse = 2.0 / (a * b)
            store(weights, at, convert(load(kernels, at), a) * b * inverse)
            store(weights, at + LANES, convert(load(kernels, at + LANES), a) * a * inverse)


@inlined
def cap_weights(caps: Array, i: int, blocks: Indices, weights: Array) -> None:
    """Multiply each pair's weight by the smaller of its two caps."""
    own = load(caps, i)
    for tile in range(len(blocks)):
        for k in range(LANES):
            at = tile * TILE + k * LANES
            store(weights, at, load(weights, at) * minimum(own, repeat(caps, blocks[tile] + k)))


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
    """Add each weight to both its particles or, with values, move its flux between them."""

    def term(tile: int, k: int) -> Vector:
        weight = load(weights, tile * TILE + k * LANES)
        if values is not None:
            return weight * (repeat(values, blocks[tile] + k) - load(values, i))
        return weight

    gained = zero(sums)
    for tile in range(len(blocks)):
        a, b, c, d = term(tile, 0), term(tile, 1), term(tile, 2), term(tile, 3)
        e, f, g, h = term(tile, 4), term(tile, 5), term(tile, 6), term(tile, 7)
        gained += convert(((a + b) + (c + d)) + ((e + f) + (g + h)), sums)
        # Among equal kernels, a block meets itself in both orders anyway.
        if is_unequal(scheme) or blocks[tile] > i:
            others = convert(totals((a, b, c, d, e, f, g, h)), sums)
            add(sums, blocks[tile] - first, others * (1.0 if values is None else -1.0))
    add(sums, i - first, gained)
