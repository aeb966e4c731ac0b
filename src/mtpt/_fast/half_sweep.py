"""The commonest sums, with each pair computed once: a Gaussian, symmetrically normalised.

If all kernels are equally wide, a particle takes the pairs with those after it. If not, it
takes the pairs with those whose kernels are narrower, which all lie within its own reach. So
a few wide kernels make nobody else search further.

A piece of the particles adds to its neighbours in a buffer of its own. The pieces depend on
the positions alone and are added up in order, so threads change no bit.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._types import Array, Indices
from .jit import compiled
from .simd import LANES, Vector, add, count_below, load, repeat, totals, where_below
from .sweep import PAIRS_PER_CALL, Particles, advance, pair
from .threads import run_each
from .weights import GAUSSIAN, SYMMETRIC, UNNORMALIZED, VARIABLE_BANDWIDTH, VARIABLE_TENSOR, Scheme

UNEQUAL = VARIABLE_BANDWIDTH, VARIABLE_TENSOR


class Levels(NamedTuple):
    """Stencils for ever smaller reaches. Equal kernels have one."""

    limits: Array  # the largest relative dispersion that each serves
    starts: Indices  # of each one's rows, and then their number
    rows: Array
    ranks: Array  # each particle's relative dispersion, made to differ from all others


def levels_of(particles: Particles, stencils: list[Array], limits: Array) -> Levels:
    """Rank the particles, by writing each one's number into the last bits of its dispersion."""
    ranks, size = particles.dispersion, particles.size
    if len(limits) > 1:
        bits = size.bit_length()
        ranks = (ranks.view(np.int64) >> bits << bits | np.arange(len(ranks))).view(np.float64)
        ranks[size:] = np.nan
    return Levels(limits, np.cumsum([0, *map(len, stencils)]), np.concatenate(stencils), ranks)


@functools.cache
def _compile(dimension: int, variation: int, exchange: bool, single: bool) -> Callable[..., int]:
    """The loop for one case, in which these constants let LLVM drop all other branches."""
    unequal, normalization = variation in UNEQUAL, SYMMETRIC if exchange else UNNORMALIZED
    real = np.float32 if single else np.float64

    def sum_from(
        particles: Particles,
        given: Scheme,
        levels: Levels,
        density: Array,
        values: Array,
        sums: Array,
        first: int,
        start: int,
        stop: int,
    ) -> int:
        """Add to `sums`, which begins at particle `first`; return where the time was up."""
        size, keys, _, coordinates, dispersion = particles
        harmonic, like = given.harmonic_dispersion, real(0)
        scheme = Scheme(
            dimension, given.bandwidth, given.reach, GAUSSIAN, math.inf, False, variation, harmonic, single
        )
        arrays, ranks, pairs = (coordinates, dispersion, density), levels.ranks, 0
        cursors = np.full((len(levels.rows), 2), first)

        def weight(i: int, j: int) -> Vector:
            value = pair(scheme, normalization, arrays, i, j, like)
            return where_below(repeat(ranks, j), load(ranks, i), value) if unequal else value

        for i in range(start, stop, LANES):
            last, level, widest = min(i + LANES, size) - 1, 0, 0.0
            for k in range(i, last + 1 if unequal else i):
                widest = max(widest, ranks[k])
            while level + 1 < len(levels.limits) and levels.limits[level + 1] >= widest:
                level += 1
            rows, done = range(levels.starts[level], levels.starts[level + 1]), 0 if unequal else i
            for row in rows:
                low = advance(keys, cursors[row, 0], keys[i] + levels.rows[row, 0])
                high = advance(keys, cursors[row, 1], keys[last] + levels.rows[row, 1])
                cursors[row, 0], cursors[row, 1] = low, high
                for j in range(max(low, done), high, LANES):
                    done, pairs = j + LANES, pairs + LANES
                    if unequal and not count_below(load(ranks, j), widest):
                        continue
                    a, b, c, d = weight(i, j), weight(i, j + 1), weight(i, j + 2), weight(i, j + 3)
                    e, f, g, h = (
                        weight(i, j + 4),
                        weight(i, j + 5),
                        weight(i, j + 6),
                        weight(i, j + 7),
                    )
                    for s in range(len(sums)):
                        terms = a, b, c, d, e, f, g, h
                        if exchange:
                            own = load(values, (s, i))
                            terms = (
                                a * (repeat(values, (s, j)) - own),
                                b * (repeat(values, (s, j + 1)) - own),
                                c * (repeat(values, (s, j + 2)) - own),
                                d * (repeat(values, (s, j + 3)) - own),
                                e * (repeat(values, (s, j + 4)) - own),
                                f * (repeat(values, (s, j + 5)) - own),
                                g * (repeat(values, (s, j + 6)) - own),
                                h * (repeat(values, (s, j + 7)) - own),
                            )
                        add(
                            sums,
                            (s, i - first),
                            ((terms[0] + terms[1]) + (terms[2] + terms[3]))
                            + ((terms[4] + terms[5]) + (terms[6] + terms[7])),
                        )
                        # Among equal kernels, a block meets itself in both orders anyway.
                        if unequal or j > i:
                            add(sums, (s, j - first), totals(terms) * (-1.0 if exchange else 1.0))
            if pairs > PAIRS_PER_CALL:
                return min(i + LANES, stop)
        return stop

    return compiled(sum_from, f"{dimension}_{variation}_{exchange}_{single}")


def sum_pairs(
    particles: Particles,
    scheme: Scheme,
    levels: Levels,
    density: Array | None = None,
    values: Array | None = None,
) -> Array:
    """Σ_j W_ij of Eq. 5 or, given both arrays, Σ_j 𝒲_ij (C_j - C_i) of Eq. 8, by species.

    Among unequal kernels, the first leaves out each particle's own term.
    """
    size, keys, stencil = particles[:3]
    unequal = scheme.variation in UNEQUAL

    def span(first: Indices, last: Indices) -> tuple[Indices, Indices]:
        """The particles that those from `first` to `last` can reach."""
        behind = np.searchsorted(keys, keys[first] + stencil[0, 0]) if unequal else first
        return behind, np.searchsorted(keys, keys[np.minimum(last, size - 1)] + stencil[-1, 1])

    # Pieces of at least a quarter of their reach keep the buffers' total linear in N.
    sample = np.arange(0, size, 256)
    piece = max(
        int(np.ptp(span(sample, sample), axis=0).mean() / 4), min(max(size // 64, 512), 32768)
    )
    piece -= piece % LANES
    starts = np.arange(0, size, piece)
    firsts, ends = span(starts, starts + piece - 1)
    work = _compile(scheme.dimension, scheme.variation, values is not None, scheme.single)
    arrays = (keys, keys[None]) if density is None or values is None else (density, values)
    buffers = [np.zeros((len(arrays[1]), length + 2 * LANES)) for length in ends - firsts]

    def sum_piece(start: int, stop: int) -> int:
        number = start // piece
        return work(
            particles, scheme, levels, *arrays, buffers[number], firsts[number], start, stop
        )

    run_each(sum_piece, [(start, min(start + piece, size)) for start in starts])
    sums = np.zeros((len(arrays[1]), size + 2 * LANES))
    for first, buffer in zip(firsts, buffers, strict=True):
        sums[:, first : first + buffer.shape[1]] += buffer
    return sums
