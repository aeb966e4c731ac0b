"""Sums over the pairs of neighbouring particles, for any scheme and normalisation.

The particles are sorted into cells once. Each sum then visits the neighbours anew, so no list of
pairs is stored. Periodic and mirroring walls add images, which are sorted along with the N real
particles and take their values from them. Pairs that a barrier separates are summed like all
others, and then subtracted.

A *sorted array* has an entry for each particle and image in the order of the cells, and then
`PADDING` more entries, which let the loops load whole vectors.
"""

from functools import cached_property, partial

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.compiled.simd import LANES, PADDING
from mtpt.particles.compiled.threads import run_in_pieces
from mtpt.particles.transfer import weights
from mtpt.particles.transfer.weights import Normalization, Scheme

from . import half_sweep, sorting, sweep
from .sweep import SortedCloud

# The rules for which the Gaussian takes the half sweep. Any symmetric rule could be among them.
_HALVED_RULES = weights.UNDIVIDED, weights.BY_MEAN
_NO_PAIRS = np.empty((2, 0), np.int64)


class CellLists:
    """Particles that are sorted into cells. Nothing about them changes after that.

    Parameters
    ----------
    positions
        The (N + images, d) positions of the real particles, and then of their images.
    image_owners
        The real particle behind each image.
    scheme
        The kernel of the exchange.
    dispersion, tensors
        The (N,) `relative` and the (N, d, d) `tensors` of `Scales`, if they vary.
    separated
        A row (i, j) for each ordered pair that must not interact.
    allow_single
        Whether kernels may be evaluated in single precision.
    crowding_from_moments
        Whether to estimate `crowding` from the `moments`. That saves a sum, if the normalisation
        needs no `densities`.
    """

    def __init__(
        self,
        positions: Array,
        image_owners: Indices,
        scheme: Scheme,
        *,
        dispersion: Array | None,
        tensors: Array | None,
        separated: Indices | None,
        allow_single: bool,
        crowding_from_moments: bool,
    ) -> None:
        self.scheme = scheme
        self.count = len(positions)  # of real particles and images
        self._real_count = len(positions) - len(image_owners)
        self._tensors = tensors
        self._crowding_from_moments = crowding_from_moments
        self._ones = np.ones(self.count + PADDING)
        # The half sweep computes the sums of images too, so it pays only while they are few.
        can_halve = scheme.kernel == weights.GAUSSIAN and len(image_owners) < self._real_count
        self.single = allow_single and can_halve

        limits: Array = np.ones(1)
        fineness = 1
        if can_halve and scheme.variation in weights.UNEQUAL and dispersion is not None:
            limits, fineness = half_sweep.plan_levels(dispersion, scheme.dimension)
        radius = scheme.reach * scheme.bandwidth
        labels, bits, stencils = sorting.sort_into_cells(positions, radius, limits**0.5, fineness)
        if tensors is not None:
            positions = sweep.with_tensors(positions, np.vstack([tensors, tensors[image_owners]]))
        order, keys, coordinates = sorting.arrange(labels, bits, positions)

        self._order = order  # the row of `positions` at each sorted place
        self.owners = order  # the real particle that is at each sorted place, or behind the image
        self._image_places = self._owner_places = np.empty(0, np.int64)
        self._separated_places = _NO_PAIRS
        if len(image_owners) or separated is not None:
            places = sorting.inverse_order(order)
            self.owners = np.concatenate([np.arange(self._real_count), image_owners])[order]
            self._image_places = places[self._real_count :]
            self._owner_places = places[image_owners]
            if separated is not None:
                self._separated_places = np.ascontiguousarray(places[separated].T)

        relative = self._ones
        if dispersion is not None:
            relative = sorting.gather(dispersion[:, None], self.owners)[0]
        self._particles = SortedCloud(self.count, keys, stencils[0], coordinates, relative)
        self._half_sweep = None
        if can_halve:
            self._half_sweep = half_sweep.HalfSweep(
                self._particles, stencils, limits, scheme, self.single
            )

    @cached_property
    def plain_scheme(self) -> Scheme:
        """The scheme of W itself, which has neither the gradient form nor the factor β_ij / β."""
        variation = self.scheme.variation
        if variation == weights.VARIABLE_BETA:
            variation = weights.UNIFORM
        return self.scheme._replace(gradient=False, variation=variation)

    @cached_property
    def densities(self) -> Array:
        """The sorted array of ρ_i = Σ_j W_ij (Eq. 5)."""
        return self.row_sums(self.plain_scheme, self.normalization(weights.UNDIVIDED, self._ones))

    @cached_property
    def moments(self) -> Array:
        """The sorted array of the second moments Σ_j W_ij r² / (d h²)."""
        scheme = self.plain_scheme._replace(moment=True)
        return self.row_sums(scheme, self.normalization(weights.UNDIVIDED, self._ones))

    @cached_property
    def own_kernels(self) -> Array | float:
        """The (count,) heights W_ii of the particles' own kernels, over that of the widest."""
        if self._tensors is not None:
            return sweep.tensor_heights(self._tensors)[self.owners]
        if self.scheme.variation == weights.VARIABLE_BANDWIDTH:
            return self._particles.dispersion[: self.count] ** (-self.scheme.dimension / 2)
        return 1.0

    @cached_property
    def crowding(self) -> Array:
        """The (count,) densities, each in units of the particle's own share of it."""
        if self._crowding_from_moments:
            # The particle itself adds nothing to its moment.
            return self.moments[: self.count] / self.own_kernels + 1
        return self.densities[: self.count] / self.own_kernels

    def normalization(self, rule: int, densities: Array) -> Normalization:
        """Return the normalisation by a rule and a sorted array of densities, without caps."""
        return Normalization(rule, densities, volumes=self._ones, caps=self._ones)

    def own_weights(self, scheme: Scheme, normalization: Normalization) -> Array:
        """Return the (count,) weights 𝒲_ii of the particles with themselves, before any cap."""
        kernels = self.own_kernels
        if scheme.variation == weights.VARIABLE_BETA:
            kernels = self._particles.dispersion[: self.count]
        return kernels / normalization.own_densities()[: self.count]

    def row_sums(self, scheme: Scheme, normalization: Normalization) -> Array:
        """Return the sorted array of the sums Σ_j 𝒲_ij, which include j = i. The padding is 1.

        The scheme may differ from that of the lists as `plain_scheme` does, and by `moment`.
        """
        is_halved = normalization.rule in _HALVED_RULES and not normalization.is_capped
        if self._half_sweep and is_halved:
            sums = self._half_sweep.row_sums(scheme, normalization)
            # Among unequal kernels, that sweep leaves out j = i. A moment has no such term.
            if scheme.variation in weights.UNEQUAL and not scheme.moment:
                sums[: self.count] += self.own_weights(scheme, normalization)
        else:
            no_species = np.empty((0, self.count + PADDING))
            _, sums = self._sweep(scheme, normalization, no_species)
        if self._separated_places.size:
            i, j = self._separated_places
            sums -= np.bincount(i, self._weigh(scheme, normalization, i, j), len(sums))
        # An image lacks the neighbours that lie further out, so it takes its owner's sum.
        sums[self._image_places] = sums[self._owner_places]
        sums[self.count :] = 1.0
        return sums

    def exchange(self, normalization: Normalization, concentrations: Array) -> Array:
        """Return Σ_j 𝒲_ij (C_j - C_i) of Eq. 8, for unsorted (N, species) concentrations."""
        values = sorting.gather(concentrations, self.owners)
        if self._half_sweep and normalization.rule in _HALVED_RULES:
            sorted_changes = self._half_sweep.exchange(self.scheme, normalization, values)
            changes = sorting.scatter(sorted_changes, self._order, self._real_count)
        else:
            changes, _ = self._sweep(self.scheme, normalization, values)
        if self._separated_places.size:
            i, j = self._separated_places
            fluxes = self._weigh(self.scheme, normalization, i, j) * (values[:, j] - values[:, i])
            for species, flux in enumerate(fluxes):
                changes[:, species] -= np.bincount(self._order[i], flux, self._real_count)
        return changes

    def entries(self, normalization: Normalization) -> tuple[Array, Indices, Indices]:
        """Return the weight, i and j of every pair, with images numbered as their owners."""
        from scipy.spatial import KDTree  # Slow to import, and rarely needed.

        scheme = self.scheme
        points = self._particles.coordinates[: scheme.dimension, : self.count].T
        real_places = np.flatnonzero(self._order < self._real_count)
        pairs = KDTree(points[real_places]).sparse_distance_matrix(
            KDTree(points), scheme.reach * scheme.bandwidth, output_type="ndarray"
        )
        i = real_places[pairs["i"]]
        j = np.array(pairs["j"], np.int64)
        separated_i, separated_j = self._separated_places
        interacts = ~np.isin(i * self.count + j, separated_i * self.count + separated_j)
        i = i[interacts]
        j = j[interacts]
        return self._weigh(scheme, normalization, i, j), self.owners[i], self.owners[j]

    def unsorted(self, values: Array) -> Array:
        """Return the (N,) entries of a sorted array in the order of the real particles."""
        result = np.empty(self._real_count)
        result[self.owners] = values[: self.count]
        return result

    def _sweep(
        self, scheme: Scheme, normalization: Normalization, values: Array
    ) -> tuple[Array, Array]:
        """Return the unsorted (N, species) exchange and the sorted row sums, by the full sweep."""
        sums = sweep.SweepSums(
            changes=np.empty((self._real_count, len(values))),
            sorted_changes=np.empty_like(values),
            row_sums=np.empty(values.shape[1]),
        )
        work = partial(
            sweep.sum_neighbours, self._particles, scheme, normalization, self._order, values, sums
        )
        run_in_pieces(work, self.count)
        return sums.changes, sums.row_sums

    def _weigh(self, scheme: Scheme, normalization: Normalization, i: Indices, j: Indices) -> Array:
        """Return the weights of the pairs between the sorted places i and j."""
        result = np.empty(len(i) + LANES)
        sweep.weigh_pairs(self._particles, scheme, normalization, i, j, result)
        return result[: len(i)]
