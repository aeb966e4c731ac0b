"""Eq. 8 for any kernel, normalisation and dimension: threaded sums over cell lists."""

from typing import Any

import numpy as np

from .._types import Array, Indices
from . import weights
from .cells import sort_into_cells
from .jit import compiled, inlined
from .simd import LANES
from .sweep import PADDING, Particles, sum_block
from .threads import run_in_pieces
from .weights import Scheme, plain

_PAIRS_PER_CALL = 10_000_000  # about a twentieth of a second
_SINKHORN_LIMIT = 1000


@compiled
def _arrange(
    labels: Indices,
    bits: int,
    positions: Array,
    keys: Array,
    coordinates: Array,
    start: int,
    stop: int,
) -> int:
    for k in range(start, stop):
        keys[k] = labels[k] >> bits
        labels[k] &= (1 << bits) - 1
        for axis in range(len(coordinates)):
            coordinates[axis, k] = positions[labels[k], axis]
    return stop


@compiled
def _gather(source: Array, owners: Indices, target: Array, start: int, stop: int) -> int:
    for k in range(start, stop):
        for s in range(len(target)):
            target[s, k] = source[owners[k], s]
    return stop


@inlined
def _sum_block(particles: Particles, scheme: Scheme, normalization: int, rest: Any) -> int:
    """`sum_block`, with its arguments spelt out as constants for the commonest cases."""
    species, kernel = len(rest[3]), (scheme.bandwidth, scheme.reach)
    if scheme.kernel == weights.GAUSSIAN and scheme.variation == weights.UNIFORM:
        if normalization == weights.UNNORMALIZED:
            if scheme.dimension == 2:
                return sum_block(particles, plain(2, *kernel), weights.UNNORMALIZED, 0, *rest)
            if scheme.dimension == 3:
                return sum_block(particles, plain(3, *kernel), weights.UNNORMALIZED, 0, *rest)
        if normalization == weights.SYMMETRIC and species == 1:
            if scheme.dimension == 2:
                return sum_block(particles, plain(2, *kernel), weights.SYMMETRIC, 1, *rest)
            if scheme.dimension == 3:
                return sum_block(particles, plain(3, *kernel), weights.SYMMETRIC, 1, *rest)
    return sum_block(particles, scheme, normalization, species, *rest)


@compiled
def _sum(
    particles: Particles,
    scheme: Scheme,
    normalization: int,
    order: Indices,
    density: Array,
    values: Array,
    change: Array,
    row_sums: Array,
    result: Array,
    start: int,
    stop: int,
) -> int:
    """Sum for the real particles from `start` on; return where the time was up."""
    keys, stencil = particles.keys, particles.stencil
    cursors = np.empty(stencil.shape, np.int64)
    for row, side in np.ndindex(stencil.shape):
        cursors[row, side] = np.searchsorted(keys, keys[start] + stencil[row, side])
    pairs, real = 0, len(result)
    for i in range(start, stop, LANES):
        end, wanted = min(i + LANES, stop), False
        for k in range(i, end):
            wanted |= order[k] < real
        if not wanted:
            continue
        pairs += _sum_block(
            particles, scheme, normalization, (i, cursors, density, values, change, row_sums)
        )
        for s in range(len(values)):
            for k in range(i, end):
                if order[k] < real:
                    result[order[k], s] = change[s, k]
        if pairs > _PAIRS_PER_CALL:
            return end
    return stop


class Cloud:
    """The weights 𝒲_ij β_ij / β among particles, recomputed whenever they are applied.

    `positions` lists the real particles and then their images in periodic or mirroring
    walls; `owners` gives the real particle behind each image.
    """

    def __init__(
        self, positions: Array, owners: Indices, dispersion: Array | None, scheme: Scheme
    ) -> None:
        size, dimension = positions.shape
        self.size, self.scheme = size - len(owners), scheme
        order, bits, stencil = sort_into_cells(positions, scheme.reach * scheme.bandwidth)
        keys = np.empty(size + PADDING)
        keys[size:] = np.inf
        coordinates = np.zeros((dimension, len(keys)))
        run_in_pieces(
            lambda *piece: _arrange(order, bits, positions, keys, coordinates, *piece), size
        )
        self.order = self.owners = order
        self._images = self._originals = owners
        if len(owners):
            self.owners = np.concatenate([np.arange(self.size), owners])[order]
            place = np.empty_like(order)
            place[order] = np.arange(size)
            self._images, self._originals = place[self.size :], place[owners]
        # Without variation the values are loaded but not used.
        relative = keys if dispersion is None else self._sorted(dispersion[:, None])[0]
        self.particles = Particles(size, keys, stencil, coordinates, relative)

        self.normalization, self.density = weights.UNNORMALIZED, keys
        self._plain = scheme._replace(gradient=False)
        if scheme.variation == weights.VARIABLE_BETA:
            self._plain = self._plain._replace(variation=weights.UNIFORM)
        self.density = self._sum_weights(self._plain)  # Eq. 5

    def crowding(self) -> Array:
        """Each density, in units of the particle's own share of it."""
        density = self.density[: self.particles.size]
        if self.scheme.variation != weights.VARIABLE_BANDWIDTH:
            return density
        relative = self.particles.dispersion[: len(density)]
        return density * relative ** (self.scheme.dimension / 2)

    def normalize(self, normalization: int, tolerance: float) -> None:
        """Choose ρ̂_ij of Eq. 10."""
        self.normalization = normalization
        if normalization != weights.SINKHORN:
            return
        self.density = np.sqrt(self.density)
        for _ in range(_SINKHORN_LIMIT):
            sums = self._sum_weights(self._plain)
            # The residual must stay below a particle's own weight, or A turns negative.
            if np.abs(sums - 1).max() < np.clip(tolerance / 10, 1e-13, 0.1 / self.size):
                return
            self.density *= np.sqrt(sums)
        raise ValueError("normalization='sinkhorn' did not converge; raise tolerance.")

    def exchange(self, concentrations: Array) -> Array:
        """Σ_j 𝒲_ij (C_j - C_i) of Eq. 8, for (N, species) concentrations."""
        return self._apply(self.scheme, self._sorted(concentrations))[0]

    def row_sums(self) -> Array:
        """Σ_j 𝒲_ij for each particle."""
        sums = np.empty(self.size)
        sums[self.owners] = self._sum_weights(self.scheme)[: len(self.owners)]
        return sums

    def _sorted(self, columns: Array) -> Array:
        rows = np.zeros((columns.shape[1], len(self.order) + PADDING))
        run_in_pieces(lambda *piece: _gather(columns, self.owners, rows, *piece), len(self.order))
        return rows

    def _sum_weights(self, scheme: Scheme) -> Array:
        sums = self._apply(scheme, np.empty((0, len(self.density))))[1]
        sums[self._images] = sums[self._originals]
        sums[len(self.order) :] = 1.0
        return sums

    def _apply(self, scheme: Scheme, values: Array) -> tuple[Array, Array]:
        result, sums = np.empty((self.size, len(values))), np.empty(values.shape[1])
        inputs = self.particles, scheme, self.normalization, self.order, self.density, values
        outputs = np.empty_like(values), sums, result
        run_in_pieces(lambda *piece: _sum(*inputs, *outputs, *piece), len(self.order))
        return result, sums
