"""Eq. 8 for any kernel, normalisation and dimension: threaded sums over cell lists."""

import numpy as np

from mtpt._compiled.jit import compiled
from mtpt._compiled.simd import LANES, PADDING, store
from mtpt._compiled.threads import run_in_pieces
from mtpt._fields.tensors import determinants
from mtpt._transfer import kernels, sinkhorn, weights
from mtpt._transfer.weights import Scheme
from mtpt._types import Array, Indices, Mask

from . import half_sweep
from .sorting import sort_into_cells
from .sweep import PAIRS_PER_CALL, SortedCloud, find_ranges, pair, sum_block

_FAR = 1e150  # out of any kernel's reach, with a finite square


@compiled
def _sum(
    particles: SortedCloud,
    scheme: Scheme,
    normalization: int,
    is_real: Mask,
    density: Array,
    values: Array,
    change: Array,
    row_sums: Array,
    start: int,
    stop: int,
) -> int:
    """Sum for the real particles from `start` on; return where the time was up."""
    cursors, pairs = find_ranges(particles, start), 0
    for i in range(start, stop, LANES):
        end, wanted = min(i + LANES, stop), False
        for k in range(i, end):
            wanted |= is_real[k]
        if not wanted:
            continue
        pairs += sum_block(
            particles, scheme, normalization, i, cursors, density, values, change, row_sums
        )
        if pairs > PAIRS_PER_CALL:
            return end
    return stop


@compiled
def _weigh(
    particles: SortedCloud,
    scheme: Scheme,
    normalization: int,
    density: Array,
    i: Indices,
    j: Indices,
    result: Array,
) -> None:
    for k in range(len(i)):  # The first lane holds the pair, and the next store covers the others.
        store(result, k, pair(scheme, normalization, particles, density, i[k], j[k]))


def _with_entries(positions: Array, tensors: Array) -> Array:
    """Three coordinates, and the tensor's six entries and size, as `sweep.pair` reads them."""
    rows, dimension = np.zeros((len(positions), 10)), positions.shape[1]
    below = np.tril_indices(dimension)
    rows[:, :dimension], rows[:, 3 : 3 + len(below[0])] = positions, tensors[:, *below]
    rows[:, 9] = determinants(tensors) ** (1 / dimension)
    return rows


class Cloud:
    """The weights 𝒲_ij β_ij / β among particles, recomputed whenever they are applied.

    `positions` lists the real particles and then their images in periodic or mirroring
    walls; `owners` gives the real particle behind each image. `apart` has a row (i, j) for each
    ordered pair that must not interact: the sums include these, and then take them out again.
    """

    def __init__(
        self,
        positions: Array,
        owners: Indices,
        dispersion: Array | None,
        scheme: Scheme,
        tensors: Array | None = None,
        apart: Indices | None = None,
    ) -> None:
        size, dimension = positions.shape
        self.size, self.scheme, self._tensors = size - len(owners), scheme, tensors
        # The half sweep computes images too, so it pays only while they are few.
        unequal = scheme.variation in weights.UNEQUAL
        self._halves = scheme.kernel == weights.GAUSSIAN and len(owners) < self.size
        limits: Array = np.ones(1)
        fineness = 1
        if self._halves and unequal and dispersion is not None:
            # Cells suit the usual kernel, within limits that keep the widest stencil small.
            fineness = int(min(max(dispersion[::16].mean(), 1e-9) ** -0.5, 24 / dimension**2))
            limits = 0.7 ** np.arange(2 + int(5.6 * np.log(3 * fineness)), dtype=float)
        radius = scheme.reach * scheme.bandwidth
        order, cells, stencils = sort_into_cells(positions, radius, list(limits**0.5), fineness)
        if tensors is not None:
            positions = _with_entries(positions, np.concatenate([tensors, tensors[owners]]))
        keys = np.append(cells, np.full(PADDING, np.inf))
        coordinates = np.full((positions.shape[1], len(keys)), _FAR)
        coordinates[:, :size] = positions.take(order, axis=0).T
        self.order = self.owners = order
        if len(owners):
            self.owners = np.concatenate([np.arange(self.size), owners])[order]
        self._places = places = np.empty_like(order)
        places[order] = np.arange(size)
        self._images, self._originals = places[self.size :], places[owners]
        self.excluded = np.empty((2, 0), np.int64) if apart is None else places[apart].T.copy()
        # Without variation the values are loaded but not used.
        relative = keys if dispersion is None else self._sorted(dispersion[:, None])[0]
        self.particles = SortedCloud(
            size, keys, stencils[0], coordinates, relative, np.ones(len(keys))
        )
        if not unequal:
            stencils = [stencils[0][len(stencils[0]) // 2 :]]  # the rows ahead
        self._half = half_sweep.HalfSweep(self.particles, stencils, limits, scheme)

        self.normalization, self.density = weights.UNNORMALIZED, keys
        self._plain = scheme._replace(gradient=False)
        if scheme.variation == weights.VARIABLE_BETA:
            self._plain = self._plain._replace(variation=weights.UNIFORM)
        self._own = self._own_weights()
        self.density = self._sum_weights(self._plain)  # Eq. 5, or the second moment
        self._crowding = self.density[:size] / self._own + scheme.moment
        self._plain, self.scheme = (s._replace(moment=False) for s in (self._plain, scheme))

    def crowding(self) -> Array:
        """Each density, in units of the particle's own share of it."""
        return self._crowding

    def _own_weights(self) -> Array | float:
        """W(0) of each particle's own kernel, over that of the widest."""
        if self._tensors is not None:
            return determinants(self._tensors)[self.owners] ** -0.5
        if self.scheme.variation == weights.VARIABLE_BANDWIDTH:
            return self.particles.dispersion[: self.particles.size] ** (-self.scheme.dimension / 2)
        return 1.0

    def sparseness(self) -> tuple[Indices, Array]:
        """The particles, neighbours together, and each one's own share of its density."""
        return self.owners, 1 / self.crowding()

    def normalize(self, normalization: int, tolerance: float, beta: float) -> None:
        """Choose ρ̂_ij of Eq. 10."""

        def row_sums(scales: Array) -> Array:
            self.density = scales
            return self._sum_weights(self._plain)

        if normalization == weights.MOMENT:
            self._cap_rows(beta)
        self.normalization = normalization
        if normalization == weights.SINKHORN:
            # A residual in a row's sum competes with the particle's own, much smaller, weight.
            sinkhorn.balance(self.density, row_sums, 0.1 * tolerance / self.crowding().max())

    def _cap_rows(self, beta: float) -> None:
        """See to it that no particle gives away more than it has, with the moments as densities."""
        size, scheme = self.particles.size, self.scheme
        density, own = self.density[:size], self._own
        np.maximum(density, kernels.LEAST_MOMENT * own, out=density)
        if scheme.variation == weights.VARIABLE_BETA:
            own = self.particles.dispersion[:size]
        self.normalization = weights.SYMMETRIC
        given = beta * (self._sum_weights(scheme)[:size] - own / density)
        self.particles.caps[:size] = 1 / np.maximum(given, 1.0)

    def exchange(self, concentrations: Array) -> Array:
        """Σ_j 𝒲_ij (C_j - C_i) of Eq. 8, for (N, species) concentrations."""
        values = self._sorted(concentrations)
        if self._halves and self.normalization in (weights.SYMMETRIC, weights.MOMENT):
            change = self._half.sum_pairs(self.scheme, self.normalization, self.density, values)
        else:
            change = self._apply(self.scheme, values)[0]
        if self.excluded.size:
            i, j = self.excluded
            fluxes = self.weigh(self.scheme, i, j) * (values[:, j] - values[:, i])
            change -= [np.bincount(i, own, change.shape[1]) for own in fluxes]
        return change.T.take(self._places[: self.size], axis=0)

    def weigh(self, scheme: Scheme, i: Indices, j: Indices) -> Array:
        """The weights of some pairs, numbered in sorted order."""
        result = np.empty(len(i) + LANES)
        _weigh(self.particles, scheme, self.normalization, self.density, i, j, result)
        return result[: len(i)]

    def row_sums(self) -> Array:
        """Σ_j 𝒲_ij for each particle."""
        return self._sum_weights(self.scheme)[self._places[: self.size]]

    def _sorted(self, columns: Array) -> Array:
        rows = np.zeros((columns.shape[1], len(self.order) + PADDING))
        rows[:, : len(self.order)] = columns.take(self.owners, axis=0).T
        return rows

    def _sum_weights(self, scheme: Scheme) -> Array:
        is_weighed, size = self.normalization == weights.SYMMETRIC, len(self.order)
        if self._halves and (is_weighed or self.normalization == weights.UNNORMALIZED):
            sums = self._half.sum_pairs(scheme, self.normalization, self.density, None)[0]
            if scheme.variation in weights.UNEQUAL and not scheme.moment:
                sums[:size] += self._own / (self.density[:size] if is_weighed else 1.0)
        else:
            sums = self._apply(scheme, np.empty((0, len(self.density))))[1]
        if self.excluded.size:
            sums -= np.bincount(self.excluded[0], self.weigh(scheme, *self.excluded), len(sums))
        sums[self._images] = sums[self._originals]
        sums[len(self.order) :] = 1.0
        return sums

    def _apply(self, scheme: Scheme, values: Array) -> tuple[Array, Array]:
        change, sums = np.zeros(values.shape), np.empty(values.shape[1])
        given = self.particles, scheme, self.normalization, self.order < self.size, self.density
        run_in_pieces(lambda *piece: _sum(*given, values, change, sums, *piece), len(self.order))
        return change, sums
