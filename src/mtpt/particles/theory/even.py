"""These formulas give the RMSE of a pulse among evenly spaced particles.

The replication paper derives all three under "Formulas for the error", in "Even spacing".
"""

import functools
import math

import numpy as np

from mtpt.particles.arrays import Array

# For a Gaussian wider than this many spacings, the lattice makes no difference in double precision.
_SMOOTH_WIDTH = 2
_REACH = 20  # spacings, which is ten widths of any narrower Gaussian
# The integral over the wavenumbers has this many intervals, each with this many nodes. The first
# interval ends at this wavenumber, in units of 1 / σ or of 1 / s, whichever is smaller.
_INTERVALS = 24
_NODES = 24
_FIRST_EDGE = 0.5

_gauss_legendre = functools.cache(np.polynomial.legendre.leggauss)


def _damping(k: Array, width: float, spacing: float) -> Array:
    """Return 1 - Ŵ(k), for a Gaussian that is sampled on the lattice and normalised there."""
    if width > _SMOOTH_WIDTH * spacing:
        return -np.expm1(-((k * width) ** 2) / 2)
    lags = spacing * np.arange(-_REACH, _REACH + 1)[:, None]
    kernel = np.exp(-(lags**2) / (2 * width**2))
    # 2 sin²(k r / 2) is 1 - cos(k r), and keeps its digits where k r is small.
    return np.sum(kernel * 2 * np.sin(k * lags / 2) ** 2, axis=0) / kernel.sum()


def _quadrature(spacing: float) -> tuple[Array, Array]:
    """Return the nodes and weights for an integral over the wavenumbers from 0 to π / s."""
    first_edge = min(_FIRST_EDGE, _FIRST_EDGE / spacing)
    edges = np.append(0.0, np.geomspace(first_edge, np.pi / spacing, _INTERVALS))
    half_lengths = np.diff(edges)[:, None] / 2
    unit_nodes, unit_weights = _gauss_legendre(_NODES)
    nodes = edges[:-1, None] + half_lengths * (1 + unit_nodes)
    weights = half_lengths * unit_weights
    return nodes.ravel(), weights.ravel()


def even_error(spacing: float, bandwidth: float, steps: int) -> float:
    """Return the RMSE, without any approximation.

    A step multiplies the mode k by g = 1 - β + β Ŵ(k), where β = 1 / (n h²). The pulse holds all
    modes equally, so by Parseval's theorem RMSE² is the integral of (gⁿ - exact)² dk / 2π.
    """
    k, weights = _quadrature(spacing)
    growth = 1 - _damping(k, bandwidth, spacing) / (steps * bandwidth**2)
    exact = 1 - _damping(k, 1.0, spacing)
    error = growth**steps - exact
    return math.sqrt(error**2 @ weights / np.pi)  # The negative k add as much again.


def even_error_closed(spacing: float, bandwidth: float, steps: int) -> float:
    """Return `even_error` to first order in the lost dispersion ε and the excess kurtosis 3γ."""
    x = 2 * np.pi * bandwidth / spacing
    alias = math.exp(-(x**2) / 2)  # Sampling adds copies of Ŵ, and this is the nearest at k = 0.
    epsilon = 2 * x**2 * alias
    gamma = bandwidth**2 * (1 + 2 / 3 * (x**4 - 6 * x**2) * alias) - 1 / steps
    # The fractions are moments of the exact answer's squared modes.
    square = 3 / 16 * epsilon**2 + 15 / 64 * epsilon * gamma + 105 / 1024 * gamma**2
    return math.sqrt(square / (2 * math.sqrt(math.pi)))


def even_bandwidth(spacing: Array) -> Array:
    """Return h* = s √(ln(30 σ / s)) / π, the minimum of `even_error_closed` for sparse particles.

    At that minimum exp(x² / 4) is about 6.7 x σ / s. The 30 is 6.7 x, since x stays near 4.5.
    """
    return spacing * np.sqrt(np.log(30 / spacing)) / np.pi
