"""The formulas for the RMSE share these parts.

The replication paper introduces them under "Formulas for the error" and "Fixed random particles".
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from mtpt.particles.arrays import Array

# A formula takes the spacing, the bandwidth and the number of steps, and returns the RMSE.
Formula = Callable[[float, float, int], float]

# A gamma distribution of this shape is as good as a constant. Beyond it, the difference of the two
# logarithms in `mean_root` would lose its digits.
_LARGEST_SHAPE = 1e6
# The search for a minimum scans this many bandwidths, and then halves their distance this often.
_SCANNED_BANDWIDTHS = 25
_HALVINGS = 12


def gaussian_modes(wavenumbers: Array, width: float = 1.0) -> Array:
    """Return the Fourier transform of a Gaussian of unit mass and that standard deviation.

    For the width h this is the kernel's Ŵ, and for the width 1 it is the exact answer.
    """
    return np.exp(-((wavenumbers * width) ** 2) / 2)


def residue(spacing: float, beta: float, steps: int) -> float:
    """Return the square error of the residue: the share (1 - β)ⁿ that stays on the source."""
    return (1 - beta) ** (2 * steps) / spacing


def mean_root(bias: Array, covariance: Array, constant: float) -> float:
    """Return the mean of √(|e|² + constant), for normal modes e with that mean and covariance.

    This turns the modes of the error into the mean RMSE. The square is taken to have the gamma
    distribution with the right mean and variance.
    """
    mean = np.trace(covariance) + bias @ bias + constant
    variance = 2 * np.sum(covariance**2) + 4 * bias @ covariance @ bias
    shape = min(mean**2 / variance, _LARGEST_SHAPE)
    gamma_ratio = math.exp(math.lgamma(shape + 0.5) - math.lgamma(shape))
    return math.sqrt(mean / shape) * gamma_ratio


def minimize(formula: Formula, spacing: float, least: float, steps: int) -> float:
    """Return the bandwidth, from `least` up, at which a formula is lowest. It is right to 0.02%."""

    @functools.cache
    def error_at(bandwidth: float) -> float:
        return formula(spacing, bandwidth, steps)

    widest = least + 1 + 2 * spacing  # This is wider than both the plume and the spacing.
    bandwidths = list(np.geomspace(least, widest, _SCANNED_BANDWIDTHS))
    for _ in range(_HALVINGS):
        best = bandwidths.index(min(bandwidths, key=error_at))
        bracket = bandwidths[max(best - 1, 0) : best + 2]
        midpoints = np.sqrt(np.multiply(bracket[1:], bracket[:-1]))
        bandwidths = sorted([*bracket, *midpoints])
    return float(min(bandwidths, key=error_at))
