"""This formula gives the RMSE of a pulse among fixed random particles.

The replication paper derives it under "Formulas for the error", in "Fixed random particles".
"""

import math

import numpy as np

from mtpt.particles.arrays import Array

from .errors import gaussian_modes, mean_root, residue
from .loss import lost_share

# The sums over wavenumbers reach to where both the kernel's and the plume's modes have died away.
_KERNEL_REACH = 5  # over h
_PLUME_REACH = 8.0  # over σ
# Wavenumbers this far apart resolve the plume. They lie further apart only if there would otherwise
# be more than this many on either side of zero.
_MODE_SPACING = 0.5
_MOST_MODES = 150
_EQUAL_GROWTHS = 1e-9  # The quotient of two smaller differences would be mostly round-off.


def random_error(spacing: float, bandwidth: float, steps: int) -> float:
    """Return the mean RMSE, to first order in the white noise of the particles' density.

    The error has three parts: the response R(k, q) to that noise, the bias from the lost
    dispersion, and the source's residue.
    """
    beta = 1 / (steps * bandwidth**2)
    reach = max(_KERNEL_REACH / bandwidth, _PLUME_REACH)
    mode_spacing = max(_MODE_SPACING, reach / _MOST_MODES)
    n_modes = math.ceil(reach / mode_spacing)
    k = mode_spacing * np.arange(-n_modes, n_modes + 1, dtype=np.float64)
    mode_weight = mode_spacing / (2 * np.pi)  # dk / 2π, of Parseval's integral

    response = _response(k, bandwidth, beta, steps)
    covariance = spacing * mode_weight**2 * response @ response.T

    # The loss slows the long waves, and leaves the source's residue, which has Ŵ = 0, as it is.
    w_k = gaussian_modes(k, bandwidth)
    slowed_beta = beta * (1 - lost_share(bandwidth / spacing, beta=beta) * w_k)
    mean_plume = (1 - slowed_beta + slowed_beta * w_k) ** steps - (1 - beta) ** steps
    bias = math.sqrt(mode_weight) * (mean_plume - gaussian_modes(k))

    return mean_root(bias, covariance, residue(spacing, beta, steps))


def _response(wavenumbers: Array, bandwidth: float, beta: float, steps: int) -> Array:
    """Return the matrix R(k, q): the final error in the mode k, per unit of noise in the mode q.

    Noise in the mode q turns the plume's mode p into an error in the mode k = p + q.
    """
    k = wavenumbers[:, None]
    q = wavenumbers[None, :]
    p = k - q
    w_k = gaussian_modes(k, bandwidth)
    w_q = gaussian_modes(q, bandwidth)
    w_p = gaussian_modes(p, bandwidth)
    from_plume = _sum_over_steps(w_k, w_p, beta, steps)
    # What is still on the source, the mode with Ŵ = 0, meets no noise in its own place.
    from_source = _sum_over_steps(w_k, 0.0, beta, steps)
    gained = w_k * (from_plume - from_source)
    lost = w_q * (1 + w_p + w_k - w_q) / 2 * from_plume
    rescaling = np.exp(-(k**2 + q**2) / 2)  # The exact answer is normalised on the particles.
    return gained - lost + rescaling


def _sum_over_steps(w_k: Array, w_p: Array | float, beta: float, steps: int) -> Array:
    """Return the paper's H_kp = β Σ_m g_kⁿ⁻¹⁻ᵐ g_pᵐ, where g = 1 - β + β Ŵ.

    Solute spends m steps in the mode p, and the remaining steps in the mode k.
    """
    g_k = 1 - beta + beta * w_k
    g_p = 1 - beta + beta * w_p
    do_differ = np.abs(g_k - g_p) > _EQUAL_GROWTHS
    geometric_sum = (g_k**steps - g_p**steps) / np.where(do_differ, g_k - g_p, 1.0)
    return beta * np.where(do_differ, geometric_sum, steps * g_k ** (steps - 1))
