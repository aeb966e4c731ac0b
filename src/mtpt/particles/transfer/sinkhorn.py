"""The scales s_i for which W_ij / (s_i s_j) has rows and columns that sum to 1."""

import itertools
from collections.abc import Callable

import numpy as np

from mtpt.particles.arrays import Array

_MOST_SWEEPS = 1000
# A scale is corrected by about these powers of its row's sum, in turns. The plain square root
# halves the error in each sweep; these Chebyshev points for a definite kernel quarter it.
_POWERS = 0.54, 0.87


def balance(density: Array, row_sums: Callable[[Array], Array], residual: float) -> Array:
    """Iterate from √ρ until `row_sums(scales)` is within `residual` of 1."""
    scales = np.sqrt(density)
    for power in itertools.islice(itertools.cycle(_POWERS), _MOST_SWEEPS):
        sums = row_sums(scales)
        if max(sums.max() - 1, 1 - sums.min()) < max(residual, 1e-13):
            return scales
        scales *= sums / (power + (1 - power) * sums)
    raise ValueError("normalization='sinkhorn' did not converge; raise tolerance.")
