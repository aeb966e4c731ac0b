"""The step C ← C + β L C at given positions, once or many times over.

L C is the exchange Σ_j 𝒲_ij (C_j - C_i) of Eq. 8, which a path computes.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from mtpt.particles.arrays import Array

from . import chebyshev
from .options import Options
from .paths import Path
from .scales import Scales


@dataclass(frozen=True, eq=False)
class Operator:
    """The mass transfer among particles at fixed places, for (N, species) concentrations."""

    options: Options
    scales: Scales
    path: Path

    def step(self, concentrations: Array) -> Array:
        """Return the concentrations after one step of Eq. 8, or of Eq. 16."""
        result = self.path.exchange(concentrations)
        if self.options.replaces:
            return result + self.path.row_sums()[:, None] * concentrations  # Σ_j 𝒲_ij C_j
        result *= self.scales.beta
        result += concentrations
        return result

    def leap(
        self, concentrations: Array, steps: int, error: float, tick: Callable[[float], Any]
    ) -> Array | None:
        """Return the concentrations after many steps, or None if no series is safe.

        After each term of the series, `tick` is told the number of steps that it stands for.
        """
        beta = self.scales.beta
        bound = self._spectral_bound
        if beta * bound > 2:
            return None
        series = chebyshev.coefficients(beta, steps, bound, max(error, chebyshev.LEAST_ERROR))
        return chebyshev.evaluate(series, self.path.exchange, concentrations, bound, steps, tick)

    @cached_property
    def _spectral_bound(self) -> float:
        """A limit on the eigenvalues of -L, which is infinite unless L is symmetric."""
        options = self.options
        if options.normalization == "classical" or options.replaces:
            return math.inf
        # Gershgorin's theorem gives twice the largest row sum. The weights of an uncut Gaussian are
        # positive semidefinite under these normalisations, which saves the factor 2.
        is_semidefinite = (
            options.kernel == "gaussian"
            and options.cutoff is None
            and options.normalization in ("symmetric", "sinkhorn")
            and self.scales.relative is None
        )
        largest_row_sum = self.path.row_sums().max()
        return chebyshev.round_bound(largest_row_sum if is_semidefinite else 2 * largest_row_sum)
