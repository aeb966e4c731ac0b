"""The commonest sums, with each pair computed once: a Gaussian, symmetrically normalised.

If all kernels are equally wide, a particle takes the pairs with those after it. If not, it
takes the pairs with those whose kernels are narrower, which all lie within its own reach. So
a few wide kernels make nobody else search further.

A piece of the particles adds to its neighbours in a buffer of its own. The pieces depend on
the positions alone and are added up in order, so threads change no bit.
"""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.compiled.jit import compiled
from mtpt.particles.compiled.simd import LANES, advance, aligned, count_below, load
from mtpt.particles.compiled.threads import run_each, run_in_pieces
from mtpt.particles.transfer.weights import GAUSSIAN, UNEQUAL, UNIFORM, Scheme

from . import tiles
from .sweep import PAIRS_PER_CALL, SortedCloud

_BLOCKS = 24  # whose tiles are in hand at a time
# What is summed: W of Eq. 5, W r² / (d h²), 𝒲 of Eq. 10, or the flux of Eq. 8 without or with caps.
KERNEL, MOMENT, WEIGHT, FLUX, CAPPED_FLUX = range(5)


class Levels(NamedTuple):
    """Stencils for ever smaller reaches. Equal kernels have one."""

    limits: Array  # the largest relative dispersion that each serves
    starts: Indices  # of each one's rows, and then their number
    rows: Array
    ranks: Array  # each particle's relative dispersion, made to differ from all others


@compiled
def _split(coordinates: Array, unit: float, parts: Array, start: int, stop: int) -> int:
    """Write each coordinate, from the first particle's, as two numbers in single precision."""
    for axis in range(len(coordinates)):
        given, origin = coordinates[axis, start:stop], coordinates[axis, 0]
        high, low = parts[axis, start:], parts[len(coordinates) + axis, start:]
        for k in range(len(given)):
            high[k] = value = (given[k] - origin) * (1 / unit)
            low[k] = value - np.float32(value)
    return stop


@cache
def _compile(dimension: int, variation: int, term: int, single: bool) -> Callable[..., int]:
    """The loop for one case, in which these constants let LLVM drop all other branches."""
    unequal = variation in UNEQUAL

    def sum_from(
        particles: SortedCloud,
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
        size, keys, _, coordinates, _, caps = particles
        h, reach, harmonic = given.bandwidth, given.reach, given.harmonic_dispersion
        scheme = Scheme(
            dimension,
            h,
            reach,
            GAUSSIAN,
            math.inf,
            False,
            variation,
            harmonic,
            single,
            term == MOMENT,
        )
        ranks, pairs = levels.ranks, 0
        cursors, blocks = np.full((len(levels.rows), 2), first), np.empty(_BLOCKS, np.int64)
        kernels = aligned(_BLOCKS * tiles.TILE, coordinates)
        weights = aligned(_BLOCKS * tiles.TILE, density)
        for i in range(start, stop, LANES):
            last, level, widest = min(i + LANES, size) - 1, 0, 0.0
            for k in range(i, last + 1 if unequal else i):
                widest = max(widest, ranks[k])
            while level + 1 < len(levels.limits) and levels.limits[level + 1] >= widest:
                level += 1
            row, end = levels.starts[level], levels.starts[level + 1]
            j, high = 0 if unequal else i, 0
            while row < end or j < high:
                count = 0
                while count < _BLOCKS and (row < end or j < high):
                    if j >= high:
                        low = advance(keys, cursors[row, 0], keys[i] + levels.rows[row, 0])
                        high = advance(keys, cursors[row, 1], keys[last] + levels.rows[row, 1])
                        cursors[row, 0], cursors[row, 1] = low, high
                        j, row = max(low, j), row + 1
                    while j < high and count < _BLOCKS:
                        blocks[count] = j
                        count += not unequal or count_below(load(ranks, j), widest) > 0
                        j, pairs = j + LANES, pairs + LANES
                found = blocks[:count]
                tiles.write_kernels(scheme, particles, ranks, i, found, kernels)
                if term >= WEIGHT:
                    tiles.write_weights(density, i, found, kernels, weights)
                if term == CAPPED_FLUX:
                    tiles.cap_weights(caps, i, found, weights)
                if term >= FLUX:
                    for s in range(len(sums)):
                        tiles.add_both_ways(scheme, i, found, weights, values[s], sums[s], first)
                elif term == WEIGHT:
                    tiles.add_both_ways(scheme, i, found, weights, None, sums[0], first)
                else:
                    tiles.add_both_ways(scheme, i, found, kernels, None, sums[0], first)
            if pairs > PAIRS_PER_CALL:
                return min(i + LANES, stop)
        return stop

    return compiled(sum_from, f"{dimension}_{variation}_{term}_{single}")


class HalfSweep:
    """The pieces and buffers for sorted particles, with a stencil for each of the `limits`."""

    def __init__(
        self,
        particles: SortedCloud,
        stencils: list[Array],
        limits: Array,
        scheme: Scheme,
        single: bool,
    ) -> None:
        size, keys, stencil, coordinates, ranks, _ = particles
        unequal = scheme.variation in UNEQUAL
        if unequal:  # Each particle's number goes into the last bits of its dispersion.
            bits = size.bit_length()
            ranks = (ranks.view(np.int64) >> bits << bits | np.arange(len(ranks))).view(np.float64)
            ranks[size:] = np.nan
        starts = np.cumsum([0, *map(len, stencils)])
        self._levels = Levels(limits, starts, np.concatenate(stencils), ranks)
        self._particles, self._single = particles, single
        if single:
            parts: Array = np.empty((2 * len(coordinates), len(keys)), np.float32)
            run_in_pieces(partial(_split, coordinates, scheme.bandwidth, parts), len(keys), 2)
            relative = parts[0]  # Without variation it is loaded but not used.
            if scheme.variation != UNIFORM:
                relative = particles.dispersion.astype(parts.dtype)
            self._particles = particles._replace(coordinates=parts, dispersion=relative)

        def span(first: Indices, last: Indices) -> tuple[Indices, Indices]:
            """The particles that those from `first` to `last` can reach."""
            behind = np.searchsorted(keys, keys[first] + stencil[0, 0]) if unequal else first
            return behind, np.searchsorted(keys, keys[np.minimum(last, size - 1)] + stencil[-1, 1])

        # Pieces of at least a quarter of their reach keep the buffers' total linear in N.
        sample = np.arange(0, size, 256)
        behind, ahead = span(sample, sample)
        piece = max(int(np.mean(ahead - behind) / 4), min(max(size // 32, 512), 32768))
        self._piece = piece - piece % LANES
        starts = np.arange(0, size, self._piece)
        self._pieces = [(start, min(start + self._piece, size)) for start in starts.tolist()]
        self._firsts, self._ends = (a.tolist() for a in span(starts, starts + self._piece - 1))

    def sum_pairs(self, scheme: Scheme, term: int, density: Array, values: Array) -> Array:
        """The sum of a term over each particle's neighbours, with a row for each row of `values`.

        Among unequal kernels, a particle is not its own neighbour.
        """
        keys, arrays = self._particles.keys, (density, values)
        work = _compile(scheme.dimension, scheme.variation, term, self._single)
        scaled = scheme._replace(bandwidth=1.0) if self._single else scheme
        given = self._particles, scaled, self._levels
        buffers = [
            np.zeros((len(values), end - first + 2 * LANES))
            for first, end in zip(self._firsts, self._ends, strict=True)
        ]

        def sum_piece(start: int, stop: int) -> int:
            number = start // self._piece
            return work(*given, *arrays, buffers[number], self._firsts[number], start, stop)

        run_each(sum_piece, self._pieces)
        sums = np.zeros((len(values), len(keys)))
        for first, buffer in zip(self._firsts, buffers, strict=True):
            sums[:, first : first + buffer.shape[1]] += buffer
        return sums
