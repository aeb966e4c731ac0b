"""The half sweep: sums of a Gaussian with symmetric weights, in which each pair is computed once.

If all kernels are equally wide, a particle takes its pairs with the particles after it. If they
are not, it takes its pairs with those whose kernels are narrower, which all lie within its own
reach. So a few wide kernels make no other particle search further. There is a stencil for each of
several reaches, called *levels*, and each block of eight particles uses the smallest that will do.

A block collects the blocks of its neighbours, a few at a time, and `tiles.py` computes the pairs
between them. Each pair adds to the sums of both its particles. Threads would collide there, so the
particles are cut into *pieces*, and each piece adds to a buffer of its own. The pieces depend on
the positions alone and their buffers are added up in order, so threads change no bit.
"""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.compiled.jit import compiled, inlined
from mtpt.particles.compiled.simd import LANES, PADDING, advance, aligned, count_below, load
from mtpt.particles.compiled.threads import LARGEST_PIECE, SMALLEST_PIECE, run_each, run_in_pieces
from mtpt.particles.transfer.weights import (
    BY_MEAN,
    GAUSSIAN,
    UNDIVIDED,
    UNEQUAL,
    UNIFORM,
    Normalization,
    Scheme,
)

from . import tiles
from .sweep import PAIRS_PER_CALL, SortedCloud

_TILES_AT_ONCE = 24  # Their kernels and weights take 24 kB, and stay in the fastest cache.
_LEVEL_RATIO = 0.7  # of the dispersion that a level serves, to that of the level before
_LEVELS_PER_LOG_WIDTH = 5.6  # -2 / ln 0.7, since a kernel's width goes as √D
_NARROWEST_LEVEL = 3  # The levels go on until kernels are this many times narrower than usual.
_MOST_FINENESS = 24  # on a line; over d² in d dimensions, which keeps the widest stencil small
_USUAL_PIECES = 32  # enough to keep several threads equally busy
_SPLIT_NANOSECONDS = 2  # for one particle in `_split_coordinates`


class Levels(NamedTuple):
    """The stencils for ever smaller reaches. Equal kernels have only one."""

    limits: Array  # (levels,): the largest relative dispersion that each level serves
    first_rows: Indices  # (levels + 1,): where each level's stencil starts in `rows`
    rows: Array  # (rows, 2): the stencils, one after the other
    ranks: Array  # each particle's relative dispersion, made to differ from all the others


class _SweepCase(NamedTuple):
    """The constants for which the loop is compiled."""

    dimension: int
    variation: int
    moment: bool
    single: bool
    rule: int
    is_capped: bool
    is_exchange: bool  # whether fluxes are summed, and not weights


def plan_levels(dispersion: Array, dimension: int) -> tuple[Array, int]:
    """Return the `limits` of the levels for (N,) relative dispersions, and the cells' fineness.

    The cells suit the usual kernel, which is `fineness` times narrower than the widest.
    """
    usual_dispersion = max(dispersion[::16].mean(), 1e-9)  # A sample will do, if it is not 0.
    fineness = int(min(usual_dispersion**-0.5, _MOST_FINENESS / dimension**2))
    count = 2 + int(_LEVELS_PER_LOG_WIDTH * np.log(_NARROWEST_LEVEL * fineness))
    return _LEVEL_RATIO ** np.arange(count, dtype=float), fineness


class HalfSweep:
    """The half sweep over some sorted particles, with a stencil for each of the `limits`."""

    def __init__(
        self,
        particles: SortedCloud,
        stencils: list[Array],
        limits: Array,
        scheme: Scheme,
        single: bool,
    ) -> None:
        self._is_unequal = scheme.variation in UNEQUAL
        self._single = single
        self._particles = _in_single_precision(particles, scheme) if single else particles

        ranks = particles.dispersion
        if self._is_unequal:
            ranks = _distinct_ranks(particles)
        else:
            # The stencil's first half holds only particles that come before.
            stencils = [particles.stencil[len(particles.stencil) // 2 :]]
        first_rows = np.cumsum([0, *map(len, stencils)])
        self._levels = Levels(limits, first_rows, np.concatenate(stencils), ranks)

        size = particles.size
        length = self._piece_length = self._choose_piece_length()
        starts = np.arange(0, size, length)
        self._pieces = [(start, min(start + length, size)) for start in starts.tolist()]
        firsts, ends = self._reached_by(starts, starts + length - 1)
        self._buffer_firsts = firsts.tolist()
        self._buffer_lengths = (ends - firsts + PADDING).tolist()

    def row_sums(self, scheme: Scheme, normalization: Normalization) -> Array:
        """Return the sorted sums Σ_j 𝒲_ij. Among unequal kernels, they leave out j = i."""
        unused_values = normalization.densities[None]
        return self._sum(scheme, normalization, unused_values, is_exchange=False)[0]

    def exchange(self, scheme: Scheme, normalization: Normalization, values: Array) -> Array:
        """Return Σ_j 𝒲_ij (C_j - C_i). It has a sorted row for each species, as `values` has."""
        return self._sum(scheme, normalization, values, is_exchange=True)

    def _sum(
        self, scheme: Scheme, normalization: Normalization, values: Array, is_exchange: bool
    ) -> Array:
        """Sum each piece into its buffer, and return the sum of the buffers."""
        case = _SweepCase(
            dimension=scheme.dimension,
            variation=scheme.variation,
            moment=scheme.moment,
            single=self._single,
            rule=normalization.rule,
            is_capped=normalization.is_capped,
            is_exchange=is_exchange,
        )
        if self._single:
            scheme = scheme._replace(bandwidth=1.0)  # The coordinates are in bandwidths.
        work = partial(_compile(case), self._particles, scheme, normalization, self._levels, values)
        buffers = [np.zeros((len(values), length)) for length in self._buffer_lengths]

        def sum_piece(start: int, stop: int) -> int:
            piece = start // self._piece_length
            return work(buffers[piece], self._buffer_firsts[piece], start, stop)

        run_each(sum_piece, self._pieces)
        sums = np.zeros(values.shape)
        for first, buffer in zip(self._buffer_firsts, buffers, strict=True):
            sums[:, first : first + buffer.shape[1]] += buffer
        return sums

    def _choose_piece_length(self) -> int:
        """Return the number of particles in a piece, which is a whole number of blocks."""
        size = self._particles.size
        sample = np.arange(0, size, 256)
        firsts, ends = self._reached_by(sample, sample)
        # Pieces of at least a quarter of their reach keep the buffers' total linear in N.
        shortest = int(np.mean(ends - firsts) / 4)
        usual = min(max(size // _USUAL_PIECES, SMALLEST_PIECE), LARGEST_PIECE)
        length = max(shortest, usual)
        return length - length % LANES

    def _reached_by(self, firsts: Indices, lasts: Indices) -> tuple[Indices, Indices]:
        """Return the start and the stop of the places that each range of particles can add to."""
        keys = self._particles.keys
        stencil = self._particles.stencil
        last_keys = keys[np.minimum(lasts, self._particles.size - 1)]
        stops = np.searchsorted(keys, last_keys + stencil[-1, 1])
        if self._is_unequal:
            return np.searchsorted(keys, keys[firsts] + stencil[0, 0]), stops
        return firsts, stops


def _distinct_ranks(particles: SortedCloud) -> Array:
    """Return the dispersions with each particle's place in their last bits, to break all ties."""
    bits = particles.size.bit_length()
    leading_bits = particles.dispersion.view(np.int64) >> bits << bits
    ranks = (leading_bits | np.arange(len(leading_bits))).view(np.float64)
    ranks[particles.size :] = np.nan  # The padding ranks neither above nor below any particle.
    return ranks


def _in_single_precision(particles: SortedCloud, scheme: Scheme) -> SortedCloud:
    """Return the particles with the coordinates of `_split_coordinates`."""
    dimension, length = particles.coordinates.shape
    parts: Array = np.empty((2 * dimension, length), np.float32)
    work = partial(_split_coordinates, particles.coordinates, scheme.bandwidth, parts)
    run_in_pieces(work, length, _SPLIT_NANOSECONDS)
    # A uniform dispersion is never read, so any row of the right type can stand in for it.
    dispersion = parts[0]
    if scheme.variation != UNIFORM:
        dispersion = particles.dispersion.astype(parts.dtype)
    return particles._replace(coordinates=parts, dispersion=dispersion)


@compiled
def _split_coordinates(coordinates: Array, unit: float, parts: Array, start: int, stop: int) -> int:
    """Write each coordinate as a rounded number and its remainder, both in single precision.

    The coordinates are measured from the first particle, in the given unit. `parts` has the d rows
    of rounded numbers, and then the d rows of remainders.
    """
    dimension = len(coordinates)
    for axis in range(dimension):
        origin = coordinates[axis, 0]
        exact = coordinates[axis, start:stop]
        rounded = parts[axis, start:]
        remainders = parts[dimension + axis, start:]
        for k in range(len(exact)):
            value = (exact[k] - origin) * (1 / unit)
            rounded[k] = value
            remainders[k] = value - np.float32(value)
    return stop


@inlined
def _choose_level(levels: Levels, i: int, last: int) -> tuple[int, float]:
    """Return the smallest level that serves particles i to `last`, and their highest rank."""
    highest_rank = 0.0
    for k in range(i, last + 1):
        highest_rank = max(highest_rank, levels.ranks[k])
    level = 0
    while level + 1 < len(levels.limits) and levels.limits[level + 1] >= highest_rank:
        level += 1
    return level, highest_rank


@cache
def _compile(case: _SweepCase) -> Callable[..., int]:
    """Return the loop for one case, whose constants let LLVM drop the branches of all others."""
    dimension, variation, moment, single, rule, is_capped, is_exchange = case
    is_unequal = variation in UNEQUAL

    def sum_pairs(
        particles: SortedCloud,
        variable_scheme: Scheme,
        normalization: Normalization,
        levels: Levels,
        values: Array,
        sums: Array,
        first: int,
        start: int,
        stop: int,
    ) -> int:
        """Add the pairs of the particles from `start` to `stop`, and return how far that came.

        `sums` has a row for each row of `values`, and its column 0 belongs to particle `first`.
        """
        scheme = Scheme(
            dimension=dimension,
            bandwidth=variable_scheme.bandwidth,
            reach=variable_scheme.reach,
            kernel=GAUSSIAN,
            support=math.inf,
            gradient=False,  # The Gaussian's -h² F equals its W.
            variation=variation,
            harmonic_dispersion=variable_scheme.harmonic_dispersion,
            single=single,
            moment=moment,
        )
        keys = particles.keys
        ranks = levels.ranks
        cursors = np.full((len(levels.rows), 2), first)
        collected = np.empty(_TILES_AT_ONCE, np.int64)
        kernels = aligned(_TILES_AT_ONCE * tiles.TILE, particles.coordinates)
        weights = aligned(_TILES_AT_ONCE * tiles.TILE, sums)
        candidates = 0
        for i in range(start, stop, LANES):
            last = min(i + LANES, particles.size) - 1
            if is_unequal:
                level, highest_rank = _choose_level(levels, i, last)
                j = 0
            else:
                level = 0
                highest_rank = 0.0
                j = i
            # j runs through the neighbours in one row of the stencil after the other.
            row = levels.first_rows[level]
            end_row = levels.first_rows[level + 1]
            run_end = 0
            while row < end_row or j < run_end:
                # Collect the next few blocks of neighbours.
                count = 0
                while count < _TILES_AT_ONCE and (row < end_row or j < run_end):
                    if j >= run_end:
                        run_start = advance(keys, cursors[row, 0], keys[i] + levels.rows[row, 0])
                        run_end = advance(keys, cursors[row, 1], keys[last] + levels.rows[row, 1])
                        cursors[row, 0] = run_start
                        cursors[row, 1] = run_end
                        j = max(run_start, j)
                        row += 1
                    while j < run_end and count < _TILES_AT_ONCE:
                        collected[count] = j
                        is_needed = not is_unequal or count_below(load(ranks, j), highest_rank) > 0
                        count += is_needed  # A branch here could not be predicted.
                        j += LANES
                        candidates += LANES
                blocks = collected[:count]

                tiles.write_kernels(scheme, particles, ranks, i, blocks, kernels)
                if rule == UNDIVIDED and not is_exchange:
                    tiles.add_both_ways(scheme, i, blocks, kernels, None, sums[0], first)
                    continue
                if rule == BY_MEAN:
                    tiles.divide_by_mean(normalization.densities, i, blocks, kernels, weights)
                else:
                    tiles.divide_by_any_rule(rule, normalization, i, blocks, kernels, weights)
                if is_capped:
                    tiles.cap_weights(normalization.caps, i, blocks, weights)
                if is_exchange:
                    for s in range(len(sums)):
                        tiles.add_both_ways(scheme, i, blocks, weights, values[s], sums[s], first)
                else:
                    tiles.add_both_ways(scheme, i, blocks, weights, None, sums[0], first)
            if candidates > PAIRS_PER_CALL:
                return min(i + LANES, stop)
        return stop

    return compiled(sum_pairs, variant="_".join(str(int(constant)) for constant in case))
