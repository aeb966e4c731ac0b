"""Eq. 8 with a Gaussian kernel, as a few Gauss transforms on a mesh.

A mesh can sum W_ij times a value of particle j, but no factor that belongs to the pair. So the
factor β_ij / (β ρ̂_ij) is written as a short sum of products (`separable.py`), and each of its terms
takes one transform. Eq. 8 is then Σ_j 𝒲_ij C_j minus C_i Σ_j 𝒲_ij.
"""

from functools import cached_property

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.transfer import sinkhorn, weights
from mtpt.particles.transfer.cells.sorting import inverse_order
from mtpt.particles.transfer.excess import ROUND_OFF, take_back
from mtpt.particles.transfer.options import NORMALIZATIONS, Options
from mtpt.particles.transfer.weights import Scheme

from . import separable
from .filtering import Axis
from .separable import Factors
from .transform import Mesh

# The normalisations that `_inverse_density` can separate. Any other goes to the cell lists.
COVERED_NORMALIZATIONS = weights.SYMMETRIC, weights.HARMONIC, weights.CLASSICAL, weights.SINKHORN
_LEAST_ERROR = 1e-14  # Round-off keeps a separated factor from being more accurate.


class MeshedParticles:
    """N particles on a mesh, with their densities. All arrays are in the order `mesh.order`.

    `relative` holds the (N,) dispersions over the largest, if they differ.
    """

    single = False  # A mesh never computes in single precision.

    def __init__(
        self, positions: Array, axes: list[Axis], relative: Array | None, scheme: Scheme
    ) -> None:
        is_unequal = scheme.variation == weights.VARIABLE_BANDWIDTH
        self.scheme = scheme
        self.mesh = Mesh(positions, axes, relative if is_unequal else None, scheme.reach)
        self._ones = np.ones((1, len(positions)))
        self.relative = self._ones[0] if relative is None else relative[self.mesh.order]
        self.densities = self.row_sums(Factors(self._ones, self._ones))  # Eq. 5
        self.crowding = self.densities  # each density, in units of the particle's own share of it
        if is_unequal:
            self.crowding = self.densities * self.relative ** (scheme.dimension / 2)

    def row_sums(self, factors: Factors) -> Array:
        """Return the (N,) sums over j of W_ij times the pair's factor."""
        return self.mesh.transform(self._ones, factors)[0]


class MeshedCloud:
    """The weights 𝒲_ij β_ij / β among N particles on a mesh.

    They are accurate enough for results from step `first_save` on.
    """

    def __init__(self, particles: MeshedParticles, options: Options, first_save: int) -> None:
        self._particles = particles
        self._order = particles.mesh.order
        self._factors = _inverse_density(particles, options, first_save)
        if particles.scheme.variation == weights.VARIABLE_BETA:
            self._factors = self._factors.times(separable.mean(particles.relative))
        self._sorted_row_sums: Array | None = None  # kept once a method has needed them

    def exchange(self, concentrations: Array) -> Array:
        """Return Σ_j 𝒲_ij (C_j - C_i) of Eq. 8, for (N, species) concentrations."""
        count, species_count = concentrations.shape
        # An extra row of ones gives the row sums in the same pass over the mesh.
        extra_rows = 1 if self._sorted_row_sums is None else 0
        values = np.ones((species_count + extra_rows, count))
        values[:species_count] = concentrations.take(self._order, axis=0).T
        sums = self._particles.mesh.transform(values, self._factors)
        if self._sorted_row_sums is None:
            self._sorted_row_sums = sums[-1]
        changes = sums[:species_count]
        for species in range(species_count):
            changes[species] -= self._sorted_row_sums * values[species]
            take_back(values[species], changes[species], 0.0, ROUND_OFF)
        return changes.T.take(self._places, axis=0)

    def row_sums(self) -> Array:
        """Return the (N,) sums Σ_j 𝒲_ij."""
        if self._sorted_row_sums is None:
            self._sorted_row_sums = self._particles.row_sums(self._factors)
        return self._sorted_row_sums[self._places]

    @cached_property
    def _places(self) -> Indices:
        """The place of each particle in the mesh's order."""
        return inverse_order(self._order)


def _inverse_density(particles: MeshedParticles, options: Options, first_save: int) -> Factors:
    """Return 1 / ρ̂_ij of Eq. 10, for one of the `COVERED_NORMALIZATIONS`."""
    normalization = NORMALIZATIONS[options.normalization]
    densities = particles.densities
    crowd = float(particles.crowding.max())
    if normalization == weights.SYMMETRIC:
        # This error may use half of the tolerance. The mesh's spacing uses the other half.
        error = options.tolerance / 2 / weights.fall_per_step(crowd, first_save)
        return separable.inverse_mean(densities, max(error, _LEAST_ERROR))
    if normalization == weights.HARMONIC:
        return separable.mean(1 / densities)
    if normalization == weights.CLASSICAL:
        return Factors(np.ones((1, len(densities))), 1 / densities[None])

    def row_sums(scales: Array) -> Array:
        return particles.row_sums(separable.inverse_product(scales))

    scales = sinkhorn.balance(densities, row_sums, options.tolerance, crowd)
    return separable.inverse_product(scales)
