"""The commonest sums, with each pair computed once: a Gaussian with uniform dispersion.

A piece of the particles adds to its forward neighbours in a buffer of its own. The pieces
depend on the positions alone and are added up in order, so threads change no bit.
"""

import numpy as np

from .._types import Array, Indices
from .jit import compiled, inlined
from .simd import LANES, Vector, fill, load, store, totals
from .sweep import PAIRS_PER_CALL, Particles, advance, find_ranges, pair
from .threads import run_in_pieces
from .weights import SYMMETRIC, UNNORMALIZED, Scheme, plain


@inlined
def _sum_block(
    particles: Particles,
    scheme: Scheme,
    exchange: bool,
    i: int,
    cursors: Indices,
    density: Array,
    values: Array,
    sums: Array,
    first: int,
) -> int:
    """Add the pairs of i to i + 7 with later particles to `sums`, which starts at `first`."""
    size, keys, stencil, coordinates, _ = particles
    arrays = coordinates, keys, density, values

    def term(j: int) -> Vector:
        weight, flux = pair(scheme, SYMMETRIC if exchange else UNNORMALIZED, arrays, i, j)
        return flux if exchange else weight

    own, done, pairs = fill(0.0), i + LANES, LANES
    for j in range(i, done):
        own += term(j)
    first_key, last_key = keys[i], keys[min(done, size) - 1]
    for row in range(len(stencil) // 2, len(stencil)):
        cursors[row, 0] = advance(keys, cursors[row, 0], first_key + stencil[row, 0])
        cursors[row, 1] = advance(keys, cursors[row, 1], last_key + stencil[row, 1])
        for j in range(max(cursors[row, 0], done), cursors[row, 1], LANES):
            a, b, c, d = term(j), term(j + 1), term(j + 2), term(j + 3)
            e, f, g, h = term(j + 4), term(j + 5), term(j + 6), term(j + 7)
            own += ((a + b) + (c + d)) + ((e + f) + (g + h))
            theirs = totals((a, b, c, d, e, f, g, h)) * (-1.0 if exchange else 1.0)
            store(sums, j - first, load(sums, j - first) + theirs)
            done, pairs = j + LANES, pairs + LANES
    store(sums, i - first, load(sums, i - first) + own)
    return pairs


@compiled
def _sum(
    particles: Particles,
    scheme: Scheme,
    exchange: bool,
    density: Array,
    values: Array,
    sums: Array,
    first: int,
    start: int,
    stop: int,
) -> int:
    """Sum from `start` on; return where the time was up."""
    cursors, pairs = find_ranges(particles, start), 0
    plane, space = (
        plain(2, scheme.bandwidth, scheme.reach),
        plain(3, scheme.bandwidth, scheme.reach),
    )
    for i in range(start, stop, LANES):
        rest = i, cursors, density, values, sums, first
        # Constant arguments let LLVM compile a loop for each case.
        if scheme.dimension == 2 and exchange:
            pairs += _sum_block(particles, plane, True, *rest)
        elif scheme.dimension == 2:
            pairs += _sum_block(particles, plane, False, *rest)
        elif exchange:
            pairs += _sum_block(particles, space, True, *rest)
        else:
            pairs += _sum_block(particles, space, False, *rest)
        if pairs > PAIRS_PER_CALL:
            return min(i + LANES, stop)
    return stop


def sum_pairs(
    particles: Particles, scheme: Scheme, density: Array | None = None, values: Array | None = None
) -> Array:
    """In 2D or 3D: Σ_j W_ij of Eq. 5 or, given both arrays, Σ_j 𝒲_ij (C_j - C_i) of Eq. 8."""
    size, keys, stencil = particles[:3]

    def reach(last: Indices) -> Indices:
        return np.searchsorted(keys, keys[np.minimum(last, size - 1)] + stencil[-1, 1])

    # Pieces of at least a quarter of their reach keep the buffers' total linear in N.
    sample = np.arange(0, size, 256)
    piece = max(int((reach(sample) - sample).mean() / 4), min(max(size // 64, 512), 32768))
    piece -= piece % LANES
    starts = np.arange(0, size, piece)
    buffers = [np.zeros(length + 2 * LANES) for length in reach(starts + piece - 1) - starts]
    arrays = (False, keys, keys) if density is None or values is None else (True, density, values)

    def work(start: int, stop: int) -> int:
        number = start // piece
        return _sum(particles, scheme, *arrays, buffers[number], number * piece, start, stop)

    run_in_pieces(work, size, piece)
    sums = np.zeros(size + 2 * LANES)
    for start, buffer in zip(starts, buffers, strict=True):
        sums[start : start + len(buffer)] += buffer
    return sums
