"""The RMSE (Eq. 18) of a 1D pulse, without simulating, by the replication paper's formulas.

Lengths are in units of the plume's width σ = √(2 D T), and `steps` is T / Δt. The line is
endless, and each result is the RMSE times √(σ L), against the normalised exact answer.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from mtpt._types import Array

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


def _residue(spacing: float, beta: float, steps: int) -> float:
    """The square error of the share (1 - β)ⁿ of its pulse that the source keeps."""
    return (1 - beta) ** (2 * steps) / spacing


def walking_floor(steps: int) -> float:
    """The error that remains among infinitely many walkers at h = ℓ. Nothing is fitted.

    In the first step the source's pairs disperse with 3 D / 4, so the final plume lacks the
    share 1 / (4 steps) of its variance. This is the distance between the two Gaussians.
    """
    lacking = 1 / (4 * steps)
    overlap = 1 + (1 - lacking) ** -0.5 - 2 * (1 - lacking / 2) ** -0.5
    return math.sqrt(max(overlap, 0.0) / (2 * math.sqrt(math.pi)))


def walking_error(spacing: float, bandwidth: float, steps: int, a: float, b: float) -> float:
    """An empirical formula for walkers with D_MT = D / 2.

    The variance that walking makes, the floor and the residue are derived. The form of the
    sampling noise is assumed, and a and b are fitted. It gives too steep a slope of h* on s.
    """
    beta = 1 / (2 * steps * bandwidth**2)
    kept = (1 - beta) ** 2
    variance = kept / (1 - kept) / (2 * steps) / (4 * math.sqrt(math.pi))
    noise = a * spacing * (1 + b * spacing / bandwidth)
    return math.sqrt(noise + variance + walking_floor(steps) ** 2 + _residue(spacing, beta, steps))


def random_error(spacing: float, bandwidth: float, steps: int) -> float:
    """Fixed random particles, to first order in the density's white noise. Nothing is fitted."""
    beta, top = 1 / (steps * bandwidth**2), max(5 / bandwidth, 8.0)
    # Noise in mode q turns the plume's mode p into an error in mode k = p + q.
    step = max(0.5, top / 150)
    k = step * np.arange(-math.ceil(top / step), math.ceil(top / step) + 1)[:, None]
    q, p = k.T, k - k.T
    w_k, w_q, w_p = (np.exp(-((mode * bandwidth) ** 2) / 2) for mode in (k, q, p))

    def history(w_from: Array | float) -> Array:
        """β Σ_m g(k)ⁿ⁻¹⁻ᵐ g(p)ᵐ, where g = 1 - β + β Ŵ."""
        g_k, g_p = 1 - beta + beta * w_k, 1 - beta + beta * w_from
        apart = np.abs(g_k - g_p) > 1e-9
        quotient = (g_k**steps - g_p**steps) / np.where(apart, g_k - g_p, 1.0)
        return beta * np.where(apart, quotient, steps * g_k ** (steps - 1))

    # What is still on the source, the mode with Ŵ = 0, meets no noise in its own place.
    gained = w_k * (history(w_p) - history(0.0))
    lost = w_q * (1 + w_p + w_k - w_q) / 2 * history(w_p)
    response = gained - lost + np.exp(-(k**2 + q**2) / 2)  # The last rescales the exact answer.
    bias = (1 - beta + beta * w_k) ** steps - (1 - beta) ** steps - np.exp(-(k**2) / 2)

    unit = step / (2 * np.pi)
    covariance, bias = spacing * unit**2 * response @ response.T, math.sqrt(unit) * bias.ravel()
    mean = np.trace(covariance) + bias @ bias + _residue(spacing, beta, steps)
    variance = 2 * np.sum(covariance**2) + 4 * bias @ covariance @ bias
    # The mean of the root, for a gamma distribution with these two moments.
    shape = min(mean**2 / variance, 1e6)
    return math.sqrt(mean / shape) * math.exp(math.lgamma(shape + 0.5) - math.lgamma(shape))


def minimize(
    error: Callable[[float, float, int], float], spacing: float, least: float, steps: int
) -> float:
    """The bandwidth from `least` up at which one of these formulas is lowest, to 0.02%."""
    low, high = least, least + 1 + 2 * spacing
    for points in (25, 9, 9, 9, 9, 9, 9):
        grid = np.geomspace(low, high, points)
        best = int(np.argmin([error(spacing, h, steps) for h in grid]))
        low, high = grid[max(best - 1, 0)], grid[min(best + 1, points - 1)]
    return float(grid[best])
