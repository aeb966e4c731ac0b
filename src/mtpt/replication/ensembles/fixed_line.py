"""Many products with the weights of a line whose particles stay, so that these are worth keeping.

The line's points, be they nodes or particles, form blocks of eight. Each block keeps a row of
weights for each point within reach. Rounding them to single precision halves the memory to read,
and costs no mass, since the weights stay symmetric.
"""

from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.compiled.jit import compiled, loop
from mtpt.particles.compiled.simd import (
    LANES,
    aligned,
    convert,
    load,
    repeat,
    store,
    where_below,
    zero,
)
from mtpt.particles.transfer import chebyshev
from mtpt.particles.transfer.line import boxes as boxed
from mtpt.particles.transfer.line.boxes import FAR
from mtpt.particles.transfer.line.exchange import DENSITY, MASS, SPARE, PreparedLine
from mtpt.particles.transfer.weights import gaussian


class Band(NamedTuple):
    """Block b has the rows from `starts[b]` on, one for each point from `firsts[b]` on."""

    firsts: Indices
    starts: Indices
    rows: Array


@loop
def _multiply(
    line: PreparedLine, band: Band, row_sums: Array, values: Array, work: Array, result: Array
) -> None:
    """Write Σ_j 𝒲_ij C_j - C_i `row_sums`."""
    boxes, masses, sums = line.boxes, values, result
    if boxes.width:
        masses, sums = work[0], work[1]
        boxed.spread(boxes, line.x, values, masses)
    for block in range(len(band.firsts)):
        a = b = c = d = zero(values)
        first = band.firsts[block] - band.starts[block]
        for k in range(band.starts[block], band.starts[block + 1], 4):
            a += convert(load(band.rows, k * LANES), values) * repeat(masses, first + k)
            b += convert(load(band.rows, (k + 1) * LANES), values) * repeat(masses, first + k + 1)
            c += convert(load(band.rows, (k + 2) * LANES), values) * repeat(masses, first + k + 2)
            d += convert(load(band.rows, (k + 3) * LANES), values) * repeat(masses, first + k + 3)
        store(sums, block * LANES, (a + b) + (c + d))
    if boxes.width:
        boxed.interpolate(boxes, line.x, values, sums, None, result, row_sums)
    else:
        for i in range(0, len(band.firsts) * LANES, LANES):
            store(result, i, load(result, i) - load(row_sums, i) * load(values, i))


@compiled
def weigh(line: PreparedLine) -> tuple[Band, Array]:
    """Eq. 10 between the points, and Σ_j 𝒲_ij for each particle."""
    x, bandwidth, reach, boxes, points, _ = line
    at, density = points[MASS] if boxes.width else x, points[DENSITY]
    size = len(at) if boxes.width else len(x) - SPARE
    blocks = -(-size // LANES)
    firsts, starts = np.empty(blocks, np.int64), np.zeros(blocks + 1, np.int64)
    first = stop = 0
    radius = 1.0001 * reach * bandwidth  # Beyond it, rounding lets no pair in on one side only.
    for block in range(blocks):
        low, high = at[block * LANES], at[min(block * LANES + LANES, size) - 1]
        while at[first] < low - radius:
            first += 1
        while stop < size and at[stop] <= high + radius:
            stop += 1
        count = -(-(stop - first) // 4) * 4
        firsts[block] = max(min(first, len(at) - count), 0)
        starts[block + 1] = starts[block] + count

    rows = aligned(starts[-1] * LANES, np.empty(0, np.float32))
    for block in range(blocks):
        i = block * LANES
        for k in range(starts[block], starts[block + 1]):
            j = firsts[block] + k - starts[block]
            r = (load(at, i) - repeat(at, j)) * (1 / bandwidth)
            squared, mean = convert(r * r, rows), 0.5 * (load(density, i) + repeat(density, j))
            weight = gaussian(squared, 1.0) / convert(mean, rows)
            store(rows, k * LANES, where_below(squared, min(reach**2, FAR), weight))
    band, row_sums, ones = Band(firsts, starts, rows), np.zeros(len(x)), np.ones(len(x))
    _multiply(line, band, np.zeros(len(x)), ones, np.empty((2, len(at))), row_sums)
    return band, row_sums


@compiled
def sum_series(
    line: PreparedLine, band: Band, row_sums: Array, start: Array, table: Array, bound: float
) -> Array:
    """For each row of `table`, the Chebyshev series with those coefficients, applied to `start`."""
    size, work = len(start) - SPARE, np.empty((2, line.points.shape[1]))
    term, difference, change = start.copy(), np.zeros(size), np.empty(len(start))
    results = np.zeros((len(table), size))
    for k in range(table.shape[1]):
        if k:
            _multiply(line, band, row_sums, term, work, change)
            chebyshev.next_term(term[:size], difference, change, k, bound)
        for row in range(len(table)):
            result, coefficient = results[row], table[row, k]
            for i in range(size if coefficient else 0):
                result[i] += coefficient * term[i]
    return results
