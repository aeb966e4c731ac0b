"""The RMSE of a pulse among evenly spaced particles."""

import functools
import math

import numpy as np

from mtpt.particles.arrays import Array

_gauss_legendre = functools.cache(np.polynomial.legendre.leggauss)


def _lattice_symbol(k: Array, width: float, spacing: float) -> Array:
    """1 - Ŵ(k), for a Gaussian that is sampled on the lattice and normalised there."""
    if width > 2 * spacing:  # The lattice then makes no difference in double precision.
        return -np.expm1(-((k * width) ** 2) / 2)
    lags = spacing * np.arange(-20, 21)[:, None]
    kernel = np.exp(-(lags**2) / (2 * width**2))
    return np.sum(kernel * 2 * np.sin(k * lags / 2) ** 2, axis=0) / kernel.sum()


def even_error(spacing: float, bandwidth: float, steps: int) -> float:
    """Exact: a step multiplies each Fourier mode by 1 - β + β Ŵ(k)."""
    nodes, weights = _gauss_legendre(24)
    edges = np.append(0.0, np.geomspace(min(0.5, 0.5 / spacing), np.pi / spacing, 24))
    half = np.diff(edges)[:, None] / 2
    k = (edges[:-1, None] + half * (1 + nodes)).ravel()
    simulated = (1 - _lattice_symbol(k, bandwidth, spacing) / (steps * bandwidth**2)) ** steps
    error = simulated - (1 - _lattice_symbol(k, 1.0, spacing))
    return math.sqrt(error**2 @ (half * weights).ravel() / np.pi)  # by Parseval's theorem


def even_error_closed(spacing: float, bandwidth: float, steps: int) -> float:
    """`even_error` to first order in the lost dispersion ε and the excess kurtosis γ."""
    x = 2 * np.pi * bandwidth / spacing
    alias = math.exp(-(x**2) / 2)
    lost = 2 * x**2 * alias
    excess = bandwidth**2 * (1 + 2 / 3 * (x**4 - 6 * x**2) * alias) - 1 / steps
    square = 3 / 16 * lost**2 + 15 / 64 * lost * excess + 105 / 1024 * excess**2
    return math.sqrt(square / (2 * math.sqrt(math.pi)))


def even_bandwidth(spacing: Array) -> Array:
    """Near the minimum of `even_error_closed`, for sparse particles."""
    return spacing * np.sqrt(np.log(30 / spacing)) / np.pi
