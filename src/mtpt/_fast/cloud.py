"""Eq. 8 for any kernel, normalisation and dimension: threaded sums over cell lists."""

import numpy as np

from .._types import Array, Indices
from . import half_sweep, weights
from .cells import sort_into_cells
from .jit import compiled
from .simd import LANES
from .sweep import PADDING, PAIRS_PER_CALL, Particles, find_ranges, sum_block
from .threads import run_in_pieces
from .weights import Scheme

_SINKHORN_LIMIT = 1000
_FAR = 1e150  # out of any kernel's reach, with a finite square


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


@compiled
def _scatter(source: Array, order: Indices, target: Array, start: int, stop: int) -> int:
    for s in range(len(source)):
        for k in range(start, stop):
            if order[k] < len(target):  # Images come after the real particles.
                target[order[k], s] = source[s, k]
    return stop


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
    cursors, pairs, real = find_ranges(particles, start), 0, len(result)
    for i in range(start, stop, LANES):
        end, wanted = min(i + LANES, stop), False
        for k in range(i, end):
            wanted |= order[k] < real
        if not wanted:
            continue
        pairs += sum_block(
            particles, scheme, normalization, i, cursors, density, values, change, row_sums
        )
        _scatter(change, order, result, i, end)
        if pairs > PAIRS_PER_CALL:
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
        coordinates = np.empty((dimension, len(keys)))
        keys[size:], coordinates[:, size:] = np.inf, _FAR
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
        # The half sweep computes images too, so it pays only while they are few.
        self._halves = (
            dimension > 1
            and (scheme.kernel, scheme.variation) == (weights.GAUSSIAN, weights.UNIFORM)
            and len(owners) < self.size
        )
        self.density = self._kernel_sums = self._sum_weights(self._plain)  # Eq. 5

    def crowding(self) -> Array:
        """Each density, in units of the particle's own share of it."""
        density = self._kernel_sums[: self.particles.size]
        if self.scheme.variation != weights.VARIABLE_BANDWIDTH:
            return density
        relative = self.particles.dispersion[: len(density)]
        return density * relative ** (self.scheme.dimension / 2)

    def sparseness(self) -> tuple[Indices, Array]:
        """The particles, neighbours together, and each one's own share of its density."""
        return self.owners, 1 / self.crowding()

    def normalize(self, normalization: int, tolerance: float) -> bool:
        """Choose ρ̂_ij of Eq. 10. False if Sinkhorn's iteration does not converge."""
        self.normalization = normalization
        if normalization != weights.SINKHORN:
            return True
        # A residual in a row's sum competes with the particle's own, much smaller, weight.
        allowed = max(0.1 * tolerance / self.crowding().max(), 1e-13)
        self.density = np.sqrt(self.density)
        for _ in range(_SINKHORN_LIMIT):
            sums = self._sum_weights(self._plain)
            if np.abs(sums - 1).max() < allowed:
                return True
            self.density *= np.sqrt(sums)
        return False

    def exchange(self, concentrations: Array) -> Array:
        """Σ_j 𝒲_ij (C_j - C_i) of Eq. 8, for (N, species) concentrations."""
        values = self._sorted(concentrations)
        if not (self._halves and self.normalization == weights.SYMMETRIC and len(values) == 1):
            return self._apply(self.scheme, values)[0]
        change = half_sweep.sum_pairs(self.particles, self.scheme, self.density, values[0])
        result = np.empty((self.size, 1))
        run_in_pieces(
            lambda *piece: _scatter(change.reshape(1, -1), self.order, result, *piece),
            len(self.order),
        )
        return result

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
        if self._halves and self.normalization == weights.UNNORMALIZED:
            sums = half_sweep.sum_pairs(self.particles, scheme)
        else:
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
