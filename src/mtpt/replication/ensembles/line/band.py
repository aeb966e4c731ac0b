"""Many steps of Eq. 8 among sorted points that stay in place, as a Chebyshev series.

A point is a particle, or a node that stands for some count of particles. The points form blocks of
eight, and each block keeps a vector of weights for each point within reach.

The series magnifies round-off, so its sums are in double precision. The weights are in single
precision, which halves the memory to read. That costs no mass, since they stay symmetric.
"""

from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.compiled.jit import compiled, inlined, internal
from mtpt.particles.compiled.simd import (
    LANES,
    PADDING,
    Vector,
    add,
    advance,
    aligned,
    convert,
    load,
    maximum,
    repeat,
    store,
    zero,
)

from .scheme import LEAST_DENSITY, kernel
from .splines import fill, filled

_ROWS_AT_ONCE = 4  # Sums of their own for this many rows keep the processor busy.
_REACH_MARGIN = 1.01  # With this, rounding lets no pair in on one side only.


class Band(NamedTuple):
    """The weights 𝒲_ij of Eq. 10.

    Block b has the rows from `starts[b]` to `starts[b + 1]`. Each row is the vector of weights
    between the block and one neighbour. The first of those neighbours is point `firsts[b]`.
    """

    firsts: Indices
    starts: Indices
    rows: Array
    counts: Array  # of the particles that each point stands for
    row_sums: Array  # Σ_j 𝒲_ij over the particles j, for each point


@internal
def _doubles(vector_count: int, like: Array) -> Array:
    """Return a flat array of vectors that are all zero."""
    vectors = aligned(vector_count * LANES, like)
    fill(vectors, 0.0)
    return vectors


@inlined
def _find_neighbours(x: Array, reach: float, firsts: Indices, starts: Indices) -> None:
    """Fill in the band's `firsts` and `starts`."""
    starts[0] = 0
    first = 0
    stop = 0
    for block in range(len(firsts)):
        last_point = min((block + 1) * LANES, len(x) - PADDING) - 1
        first = advance(x, first, x[block * LANES] - reach)
        stop = advance(x, stop, x[last_point] + reach)
        row_count = stop - first
        firsts[block] = first
        starts[block + 1] = starts[block] + row_count + -row_count % _ROWS_AT_ONCE


@inlined
def _multiply(band: Band, block: int, masses: Array) -> Vector:
    """Return Σ_j 𝒲_ij m_j for the points of one block."""
    first = zero(masses)
    second = zero(masses)
    third = zero(masses)
    fourth = zero(masses)
    j = band.firsts[block]
    for row in range(band.starts[block], band.starts[block + 1], _ROWS_AT_ONCE):
        first += convert(load(band.rows, row * LANES), masses) * repeat(masses, j)
        second += convert(load(band.rows, (row + 1) * LANES), masses) * repeat(masses, j + 1)
        third += convert(load(band.rows, (row + 2) * LANES), masses) * repeat(masses, j + 2)
        fourth += convert(load(band.rows, (row + 3) * LANES), masses) * repeat(masses, j + 3)
        j += _ROWS_AT_ONCE
    return (first + second) + (third + fourth)


@compiled
def weigh(x: Array, counts: Array, bandwidth: float, reach: float) -> Band:
    """Return the weights among sorted points, up to `reach` bandwidths apart.

    The positions are in single precision. They end with `PADDING` infinities, whose counts are 0.
    """
    block_count = (len(x) - PADDING + LANES - 1) // LANES
    firsts = np.empty(block_count, np.int64)
    starts = np.empty(block_count + 1, np.int64)
    _find_neighbours(x, _REACH_MARGIN * reach * bandwidth, firsts, starts)
    rows = aligned(starts[block_count] * LANES, x)
    band = Band(firsts, starts, rows, counts, _doubles(block_count, counts))

    densities = filled(block_count + 1, LEAST_DENSITY)
    for block in range(block_count):
        positions = load(x, block * LANES)
        for row in range(starts[block], starts[block + 1]):
            j = firsts[block] + row - starts[block]
            store(rows, row * LANES, kernel((positions - repeat(x, j)) * (1 / bandwidth), reach))
        density = convert(_multiply(band, block, counts), densities)  # Eq. 5
        store(densities, block * LANES, maximum(density, LEAST_DENSITY))

    for block in range(block_count):
        density = load(densities, block * LANES)
        for row in range(starts[block], starts[block + 1]):
            j = firsts[block] + row - starts[block]
            mean_density = 0.5 * (density + repeat(densities, j))  # Eq. 4
            store(rows, row * LANES, load(rows, row * LANES) / mean_density)
        store(band.row_sums, block * LANES, _multiply(band, block, counts))
    return band


@inlined
def _widen(band: Band, term: Array, negligible: float, first: int, stop: int) -> tuple[int, int]:
    """Widen a range of blocks until it covers all that the solute in it can reach."""
    lowest = first * LANES
    highest = stop * LANES - 1
    while lowest < highest and abs(term[lowest]) < negligible:
        lowest += 1
    while highest > lowest and abs(term[highest]) < negligible:
        highest -= 1
    leftmost_neighbour = band.firsts[lowest // LANES]
    block = highest // LANES
    rightmost_neighbour = band.firsts[block] + band.starts[block + 1] - band.starts[block] - 1
    first = min(first, leftmost_neighbour // LANES)
    stop = max(stop, min(rightmost_neighbour // LANES + 1, len(band.firsts)))
    return first, stop


@compiled
def sum_series(
    band: Band, source: int, pulse: float, table: Array, bound: float, negligible: float
) -> Array:
    """Return the final concentrations of a pulse on the point `source`, in a row for each case.

    `table` has a column of coefficients for each case, and `chebyshev.next_term` explains the
    recurrence. Points stay clean until a term above `negligible` is within their reach.
    """
    term_count, case_count = table.shape
    block_count = len(band.firsts)
    term = _doubles(block_count, table)
    difference = _doubles(block_count, table)
    masses = _doubles(block_count + 1, table)
    results = np.zeros((case_count, block_count * LANES))
    term[source] = pulse
    first = source // LANES
    stop = first + 1
    for k in range(term_count):
        first, stop = _widen(band, term, negligible, first, stop)
        for at in range(first * LANES, stop * LANES, LANES):
            store(masses, at, load(band.counts, at) * load(term, at))
            for case in range(case_count):
                add(results, (case, at), repeat(table, (k, case)) * load(term, at))
        factor = (4.0 if k else 2.0) / bound
        for block in range(first, stop):
            at = block * LANES
            change = _multiply(band, block, masses) - load(band.row_sums, at) * load(term, at)
            add(difference, at, factor * change)
            add(term, at, load(difference, at))
    return results
