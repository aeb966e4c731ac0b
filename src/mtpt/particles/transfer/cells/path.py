"""Eq. 8 for any kernel, normalisation and dimension: threaded sums over cell lists."""

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.compiled.jit import compiled
from mtpt.particles.compiled.simd import LANES, PADDING, store
from mtpt.particles.compiled.threads import run_in_pieces
from mtpt.particles.fields.tensors import determinants
from mtpt.particles.transfer import kernels, sinkhorn, weights
from mtpt.particles.transfer.weights import Scheme

from . import half_sweep
from .sorting import sort_into_cells
from .sweep import PAIRS_PER_CALL, SortedCloud, find_ranges, pair, sum_block

_FAR = 1e150  # out of any kernel's reach, with a finite square
_FLUXES = {weights.SYMMETRIC: half_sweep.FLUX, weights.MOMENT: half_sweep.CAPPED_FLUX}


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
        owner = np.uint64(owners[np.uint64(k)])
        for s in range(len(target)):
            target[s, np.uint64(k)] = source[owner, s]
    return stop


@compiled
def _scatter(source: Array, order: Indices, target: Array, start: int, stop: int) -> int:
    for k in range(start, stop):
        owner = np.uint64(order[np.uint64(k)])
        if owner < len(target):  # Images come after the real particles.
            for s in range(len(source)):
                target[owner, s] = source[s, np.uint64(k)]
    return stop


@compiled
def _sum(
    particles: SortedCloud,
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
    With `single`, kernels may be evaluated in single precision.
    """

    def __init__(
        self,
        positions: Array,
        owners: Indices,
        dispersion: Array | None,
        scheme: Scheme,
        tensors: Array | None = None,
        apart: Indices | None = None,
        single: bool = False,
    ) -> None:
        size, dimension = positions.shape
        self.size, self.scheme, self._tensors = size - len(owners), scheme, tensors
        # The half sweep computes images too, so it pays only while they are few.
        unequal = scheme.variation in weights.UNEQUAL
        self._halves = scheme.kernel == weights.GAUSSIAN and len(owners) < self.size
        self.single = single and self._halves
        limits: Array = np.ones(1)
        fineness = 1
        if self._halves and unequal and dispersion is not None:
            # Cells suit the usual kernel, within limits that keep the widest stencil small.
            fineness = int(min(max(dispersion[::16].mean(), 1e-9) ** -0.5, 24 / dimension**2))
            limits = 0.7 ** np.arange(2 + int(5.6 * np.log(3 * fineness)), dtype=float)
        radius = scheme.reach * scheme.bandwidth
        order, bits, stencils = sort_into_cells(positions, radius, list(limits**0.5), fineness)
        if tensors is not None:
            positions = _with_entries(positions, np.concatenate([tensors, tensors[owners]]))
        keys = np.empty(size + PADDING)
        coordinates = np.empty((positions.shape[1], len(keys)))
        keys[size:], coordinates[:, size:] = np.inf, _FAR
        run_in_pieces(
            lambda *piece: _arrange(order, bits, positions, keys, coordinates, *piece), size, 6
        )
        self.order = self.owners = order
        self._images = self._originals = owners
        self.excluded = np.empty((2, 0), np.int64)
        if len(owners) or apart is not None:
            self.owners = np.concatenate([np.arange(self.size), owners])[order]
            place = np.empty_like(order)
            place[order] = np.arange(size)
            self._images, self._originals = place[self.size :], place[owners]
            if apart is not None:
                self.excluded = np.ascontiguousarray(place[apart].T)
        # Without variation the values are loaded but not used.
        relative = keys if dispersion is None else self._sorted(dispersion[:, None])[0]
        self.particles = SortedCloud(
            size, keys, stencils[0], coordinates, relative, np.ones(len(keys))
        )
        if not unequal:
            stencils = [stencils[0][len(stencils[0]) // 2 :]]  # the rows ahead
        self._half = half_sweep.HalfSweep(self.particles, stencils, limits, scheme, self.single)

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
        if self._halves and self.normalization in _FLUXES:
            term = _FLUXES[self.normalization]
            change = self._half.sum_pairs(self.scheme, term, self.density, values)
            result = np.empty((self.size, len(values)))
            run_in_pieces(
                lambda *piece: _scatter(change, self.order, result, *piece),
                len(self.order),
                5,
            )
        else:
            result = self._apply(self.scheme, values)[0]
        if self.excluded.size:
            i, j = self.excluded
            for k, fluxes in enumerate(
                self.weigh(self.scheme, i, j) * (values[:, j] - values[:, i])
            ):
                result[:, k] -= np.bincount(self.order[i], fluxes, self.size)
        return result

    def weigh(self, scheme: Scheme, i: Indices, j: Indices) -> Array:
        """The weights of some pairs, numbered in sorted order."""
        result = np.empty(len(i) + LANES)
        _weigh(self.particles, scheme, self.normalization, self.density, i, j, result)
        return result[: len(i)]

    def row_sums(self) -> Array:
        """Σ_j 𝒲_ij for each particle."""
        sums = np.empty(self.size)
        sums[self.owners] = self._sum_weights(self.scheme)[: len(self.owners)]
        return sums

    def _sorted(self, columns: Array) -> Array:
        rows = np.zeros((columns.shape[1], len(self.order) + PADDING))
        run_in_pieces(
            lambda *piece: _gather(columns, self.owners, rows, *piece), len(self.order), 5
        )
        return rows

    def _sum_weights(self, scheme: Scheme) -> Array:
        is_weighed, size = self.normalization == weights.SYMMETRIC, len(self.order)
        if self._halves and (is_weighed or self.normalization == weights.UNNORMALIZED):
            term = half_sweep.MOMENT if scheme.moment else half_sweep.KERNEL
            term = half_sweep.WEIGHT if is_weighed else term
            sums = self._half.sum_pairs(scheme, term, self.density, self.density[None])[0]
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
        result, sums = np.empty((self.size, len(values))), np.empty(values.shape[1])
        inputs = self.particles, scheme, self.normalization, self.order, self.density, values
        outputs = np.empty_like(values), sums, result
        run_in_pieces(lambda *piece: _sum(*inputs, *outputs, *piece), len(self.order))
        return result, sums
