"""Eq. 8 with a Gaussian kernel as a few Gauss transforms, for particles with many neighbours."""

from functools import cached_property

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.transfer import sinkhorn
from mtpt.particles.transfer.excess import ROUND_OFF, take_back
from mtpt.particles.transfer.weights import (
    SINKHORN,
    VARIABLE_BANDWIDTH,
    VARIABLE_BETA,
    Scheme,
    fall_per_step,
)

from . import separable
from .separable import Factors
from .transform import Axis, Mesh


class MeshedCloud:
    """The weights 𝒲_ij β_ij / β among particles, with the methods of a `Cloud`."""

    single = False

    def __init__(
        self,
        positions: Array,
        axes: list[Axis],
        relative: Array | None,
        scheme: Scheme,
        first_save: int,
    ) -> None:
        unequal = scheme.variation == VARIABLE_BANDWIDTH
        self._mesh = Mesh(positions, axes, relative if unequal else None, scheme.reach)
        self.scheme, self._order = scheme, self._mesh.order
        self._ones = np.ones((1, len(positions)))
        self._relative = self._ones[0] if relative is None else relative[self._order]
        self._factors = Factors(self._ones, self._ones)
        self._density = self._mesh.transform(self._ones, self._factors)[0]  # Eq. 5
        self._losses: Array | None = None
        self._first_save = first_save

    def crowding(self) -> Array:
        """Each density, in units of the particle's own share of it."""
        if self.scheme.variation != VARIABLE_BANDWIDTH:
            return self._density
        return self._density * self._relative ** (self.scheme.dimension / 2)

    def sparseness(self) -> tuple[Indices, Array]:
        """The particles, neighbours together, and each one's own share of its density."""
        return self._order, 1 / self.crowding()

    def normalize(self, normalization: int, tolerance: float, beta: float) -> None:
        """Choose ρ̂_ij of Eq. 10."""

        def row_sums(scales: Array) -> Array:
            inverse = 1 / scales[None]
            return self._mesh.transform(self._ones, Factors(inverse, inverse))[0]

        density, crowd = self._density, self.crowding().max()
        if normalization == SINKHORN:
            density = sinkhorn.balance(density, row_sums, 0.1 * tolerance / crowd)
        error = max(tolerance / 2 / fall_per_step(float(crowd), self._first_save), 1e-14)
        self._factors = separable.inverse_density(normalization, density, error)
        if self.scheme.variation == VARIABLE_BETA:
            self._factors = self._factors.times(separable.mean(self._relative))

    def exchange(self, concentrations: Array) -> Array:
        """Σ_j 𝒲_ij (C_j - C_i) of Eq. 8, for (N, species) concentrations."""
        species = concentrations.shape[1]
        values = np.ones((species + (self._losses is None), len(self._order)))
        values[:species] = concentrations.take(self._order, axis=0).T
        sums = self._mesh.transform(values, self._factors)
        if self._losses is None:
            self._losses = sums[-1]
        for given, change in zip(values[:species], sums, strict=False):
            change -= self._losses * given
            take_back(given, change, 0.0, ROUND_OFF)
        return sums[:species].T.take(self._places, axis=0)

    def row_sums(self) -> Array:
        """Σ_j 𝒲_ij for each particle."""
        if self._losses is None:
            self._losses = self._mesh.transform(self._ones, self._factors)[0]
        return self._losses[self._places]

    @cached_property
    def _places(self) -> Indices:
        places = np.empty_like(self._order)
        places[self._order] = np.arange(len(places))
        return places
