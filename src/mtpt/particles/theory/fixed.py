"""The RMSE of a pulse among fixed random particles."""

import math

import numpy as np

from mtpt.particles.arrays import Array

from .errors import mean_root, residue
from .loss import lost_share


def random_error(spacing: float, bandwidth: float, steps: int) -> float:
    """To first order in the density's white noise, and with the lost dispersion as a bias."""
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
    from_plume = history(w_p)
    gained = w_k * (from_plume - history(0.0))
    lost = w_q * (1 + w_p + w_k - w_q) / 2 * from_plume
    response = gained - lost + np.exp(-(k**2 + q**2) / 2)  # The last rescales the exact answer.

    # The loss slows the long waves, and leaves the source's residue, which has Ŵ = 0, as it is.
    rate = beta * (1 - lost_share(bandwidth / spacing, beta=beta) * w_k)
    bias = (1 - rate + rate * w_k) ** steps - (1 - beta) ** steps - np.exp(-(k**2) / 2)

    unit = step / (2 * np.pi)
    covariance = spacing * unit**2 * response @ response.T
    return mean_root(math.sqrt(unit) * bias.ravel(), covariance, residue(spacing, beta, steps))
