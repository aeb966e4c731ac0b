"""The sums over the blocks that `search.py` has found, for the particles from `start` to `stop`.

Arrays with an entry for each sorted particle are padded to whole blocks.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from mtpt.particles.arrays import Array, Indices, Mask
from mtpt.particles.compiled.jit import compiled, inlined
from mtpt.particles.compiled.simd import (
    LANES,
    Vector,
    add,
    convert,
    load,
    minimum,
    store,
    total,
    zero,
)

from .search import Blocks


@inlined
def _weights(blocks: Blocks, block: int, like: Array) -> Vector:
    return convert(load(blocks.weights, (block, 0)), like)


def sum_kernels(
    blocks: Blocks, start: int, stop: int, values: Array, sums: Array, moments: Array
) -> None:
    """Sum the values within each kernel: weighted by the kernel, and by the kernel times r².

    The kernel has the peak 1 here, and r is in units of its reach.
    """
    block = 0
    for i in range(start, stop):
        summed = squares = zero(values)
        while block < blocks.ends[np.uint64(i)]:
            kernel = _weights(blocks, block, values)
            weighted = kernel * load(values, blocks.firsts[np.uint64(block)])
            summed += weighted
            squares += weighted * kernel
            block += 1
        sums[np.uint64(i)] = total(summed)
        moments[np.uint64(i)] = total(summed - squares)  # since r² is 1 less the kernel


def weigh(
    blocks: Blocks,
    start: int,
    stop: int,
    heights: Array,
    shares: Array,
    conductances: Array,
    narrow_share: float,
    row_sums: Array,
) -> None:
    """Turn the stored kernels into each particle's half of its pairs' weights, and sum the rows.

    That half is the kernel times height_i × share_j. Unless `conductances` is empty, it also gets
    the factor f = 2 k_j / (k_i + k_j) of the harmonic mean, or f² for the `narrow_share` of it.
    """
    block = 0
    for i in range(start, stop):
        height = heights[np.uint64(i)]
        own_share = shares[np.uint64(i)]
        shares[np.uint64(i)] = 0.0  # A particle's weight for itself must not count in its row.
        summed = zero(shares)
        while block < blocks.ends[np.uint64(i)]:
            first = blocks.firsts[np.uint64(block)]
            weights = _weights(blocks, block, shares) * height * load(shares, first)
            if len(conductances):
                theirs = load(conductances, first)
                factors = 2.0 * theirs / (theirs + conductances[np.uint64(i)])
                weights *= factors * (1.0 - narrow_share + narrow_share * factors)
            rounded = convert(weights, blocks.weights)
            store(blocks.weights, (block, 0), rounded)
            add(row_sums, first, convert(rounded, shares))
            summed += convert(rounded, shares)
            block += 1
        shares[np.uint64(i)] = own_share
        row_sums[np.uint64(i)] += total(summed)


def exchange(
    blocks: Blocks, start: int, stop: int, caps: Array, values: Array, changes: Array
) -> None:
    """Add each half pair's flux to the (species, N) changes. A pair has the lower of its caps."""
    first_block = 0
    for i in range(start, stop):
        cap = caps[np.uint64(i)]
        end = blocks.ends[np.uint64(i)]
        for species in range(len(values)):
            value = values[species, np.uint64(i)]
            lost = zero(values)
            for block in range(first_block, end):
                first = blocks.firsts[np.uint64(block)]
                weights = _weights(blocks, block, values) * minimum(load(caps, first), cap)
                fluxes = weights * (value - load(values, (species, first)))
                add(changes, (species, first), fluxes)
                lost += fluxes
            changes[species, np.uint64(i)] -= total(lost)
        first_block = end


def list_pairs(
    blocks: Blocks, start: int, stop: int, is_wanted: Mask
) -> tuple[Indices, Indices, Indices]:
    """Return the pairs of the wanted particles: i, j, and the place in the flattened weights."""
    room = 0
    first_block = 0
    for i in range(start, stop):
        room += LANES * (blocks.ends[i] - first_block) * is_wanted[i]
        first_block = blocks.ends[i]
    pairs = np.empty((3, room + 1), np.int64)
    count = 0
    first_block = 0
    for i in range(start, stop):
        if is_wanted[i]:
            for block in range(first_block, blocks.ends[i]):
                for lane in range(LANES):
                    pairs[0, count] = i
                    pairs[1, count] = blocks.firsts[block] + lane
                    pairs[2, count] = block * LANES + lane
                    count += blocks.weights[block, lane] > 0
        first_block = blocks.ends[i]
    return pairs[0, :count], pairs[1, :count], pairs[2, :count]


class CompiledSums(NamedTuple):
    """The functions of this module, compiled for weights of one precision."""

    sum_kernels: Callable[..., None]
    weigh: Callable[..., None]
    exchange: Callable[..., None]
    list_pairs: Callable[..., Any]


@cache
def compiled_sums(precision: str) -> CompiledSums:
    """Return the sums for weights of that precision."""
    return CompiledSums(
        sum_kernels=compiled(sum_kernels, precision),
        weigh=compiled(weigh, precision),
        exchange=compiled(exchange, precision),
        list_pairs=compiled(list_pairs, precision),
    )
