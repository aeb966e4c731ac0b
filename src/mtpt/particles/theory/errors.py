"""What the formulas for the RMSE share."""

import functools
import math
from collections.abc import Callable

import numpy as np

from mtpt.particles.arrays import Array

Formula = Callable[[float, float, int], float]  # of the spacing, the bandwidth and the steps


def residue(spacing: float, beta: float, steps: int) -> float:
    """The square error of the share (1 - β)ⁿ of its pulse that the source keeps."""
    return (1 - beta) ** (2 * steps) / spacing


def mean_root(bias: Array, covariance: Array, constant: float) -> float:
    """The mean of √(|e|² + constant), for normal modes e with that mean and covariance.

    The square is taken to have the gamma distribution with the right mean and variance.
    """
    mean = np.trace(covariance) + bias @ bias + constant
    variance = 2 * np.sum(covariance**2) + 4 * bias @ covariance @ bias
    shape = min(mean**2 / variance, 1e6)
    return math.sqrt(mean / shape) * math.exp(math.lgamma(shape + 0.5) - math.lgamma(shape))


def minimize(formula: Formula, spacing: float, least: float, steps: int) -> float:
    """The bandwidth from `least` up at which a formula is lowest, to 0.02%."""
    error = functools.cache(lambda bandwidth: formula(spacing, bandwidth, steps))
    grid = list(np.geomspace(least, least + 1 + 2 * spacing, 25))
    for _ in range(12):
        best = grid.index(min(grid, key=error))
        beside = grid[max(best - 1, 0) : best + 2]
        grid = sorted([*beside, *np.sqrt(np.multiply(beside[1:], beside[:-1]))])
    return float(min(grid, key=error))
