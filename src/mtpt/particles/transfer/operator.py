"""The step C ← C + β L C at given positions, once or many times over."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mtpt.particles.arrays import Array

from . import chebyshev
from .options import Options
from .paths import Path
from .scales import Scales


@dataclass(frozen=True, eq=False)
class Operator:
    """Acts on (N, species) concentrations."""

    options: Options
    scales: Scales
    path: Path

    def step(self, concentrations: Array) -> Array:
        """Eq. 8, or Eq. 16."""
        after = self.path.exchange(concentrations)
        if self.options.replaces:
            return after + self.path.row_sums()[:, None] * concentrations
        after *= self.scales.beta
        after += concentrations
        return after

    def leap(
        self, concentrations: Array, steps: int, error: float, tick: Callable[[float], Any]
    ) -> Array | None:
        """Many steps by a series, if that is safe. `tick` is told the steps done."""
        bound = self._spectral_bound
        if self.scales.beta * bound > 2:
            return None
        series = chebyshev.coefficients(self.scales.beta, steps, bound, max(error, 1e-16))
        term, difference = concentrations.copy(), np.zeros(concentrations.size)
        result = series[0] * term
        for k in range(1, len(series)):
            change = self.path.exchange(term)
            chebyshev.next_term(term.ravel(), difference, change.ravel(), k, bound)
            result += series[k] * term
            tick(steps / (len(series) - 1))
        return result

    @cached_property
    def _spectral_bound(self) -> float:
        """A limit on the eigenvalues of -L; infinite unless L is symmetric."""
        options = self.options
        if options.normalization == "classical" or options.replaces:
            return math.inf
        # Gershgorin gives twice the row sum. The weights of an uncut Gaussian are
        # positive semidefinite under these normalisations, which saves the factor 2.
        definite = (
            options.kernel == "gaussian"
            and options.cutoff is None
            and options.normalization in ("symmetric", "sinkhorn")
            and self.scales.relative is None
        )
        return chebyshev.round_bound(self.path.row_sums().max() * (1 if definite else 2))
