"""The pairs between particles i to i + 7 and some blocks of eight others, as 8 × 8 tiles.

Weighing and adding are short loops of their own, because a processor overlaps more of those than
of one long loop.
"""

from mtpt._compiled.jit import inlined
from mtpt._compiled.simd import LANES, Vector, add, load, repeat, store, totals, where_below, zero
from mtpt._transfer.weights import Scheme, is_unequal
from mtpt._types import Array, Indices

from .sweep import SortedCloud, pair

TILE = LANES * LANES


@inlined
def write_weights(
    scheme: Scheme,
    normalization: int,
    particles: SortedCloud,
    density: Array,
    ranks: Array,
    i: int,
    blocks: Indices,
    weights: Array,
) -> None:
    """Those of `pair`. Among unequal kernels a weight is zero unless i has the higher rank."""
    for tile in range(len(blocks)):
        for k in range(LANES):
            value = pair(scheme, normalization, particles, density, i, blocks[tile] + k)
            if is_unequal(scheme):
                value = where_below(repeat(ranks, blocks[tile] + k), load(ranks, i), value)
            store(weights, tile * TILE + k * LANES, value)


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
    """Add each weight to both its particles or, with values, move its flux between them.

    `sums` begins at particle `first`.
    """

    def term(tile: int, k: int) -> Vector:
        weight = load(weights, tile * TILE + k * LANES)
        if values is not None:
            return weight * (repeat(values, blocks[tile] + k) - load(values, i))
        return weight

    gained = zero(sums)
    for tile in range(len(blocks)):
        a, b, c, d = term(tile, 0), term(tile, 1), term(tile, 2), term(tile, 3)
        e, f, g, h = term(tile, 4), term(tile, 5), term(tile, 6), term(tile, 7)
        gained += ((a + b) + (c + d)) + ((e + f) + (g + h))
        # Among equal kernels, a block meets itself in both orders anyway.
        if is_unequal(scheme) or blocks[tile] > i:
            others = totals((a, b, c, d, e, f, g, h))
            add(sums, blocks[tile] - first, others * (1.0 if values is None else -1.0))
    add(sums, i - first, gained)
