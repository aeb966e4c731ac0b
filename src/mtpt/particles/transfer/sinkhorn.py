"""Sinkhorn's scales s_i, for which W_ij / (s_i s_j) has rows and columns that sum to 1.

Each sweep sums the rows with the present scales, and raises the scales of the rows whose sums are
too large. The kernel is symmetric, so the columns follow the rows.
"""

import itertools
from collections.abc import Callable

import numpy as np

from mtpt.particles.arrays import Array

_MOST_SWEEPS = 1000  # About twelve are usual.
# A scale is corrected by about these powers of its row's sum, in turns. The plain square root
# halves the error in each sweep; these Chebyshev points for a definite kernel quarter it.
_POWERS = 0.54, 0.87
_SHARE_OF_TOLERANCE = 0.1  # that the rows' residuals may use up
_LEAST_RESIDUAL = 1e-13  # Round-off keeps a row's sum from coming closer to 1.


def balance(
    densities: Array, row_sums: Callable[[Array], Array], tolerance: float, crowd: float
) -> Array:
    """Return the scales for which `row_sums(scales)` is 1, starting from the densities' roots.

    A residual in a row's sum competes with the particle's own weight, which is only 1 / `crowd`
    where the most particles lie under a kernel.
    """
    residual = max(_SHARE_OF_TOLERANCE * tolerance / crowd, _LEAST_RESIDUAL)
    scales = np.sqrt(densities)
    for power in itertools.islice(itertools.cycle(_POWERS), _MOST_SWEEPS):
        sums = row_sums(scales)
        if max(sums.max() - 1, 1 - sums.min()) < residual:
            return scales
        scales *= sums / (power + (1 - power) * sums)  # sums**power, for sums near 1
    raise ValueError("normalization='sinkhorn' did not converge; raise tolerance.")
