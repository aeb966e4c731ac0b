"""Among random particles, mass transfer loses a share ε of its dispersion.

The replication paper derives ε in 1D under "Formulas for the error", in "Random particles lose
dispersion". The follow-up gives the formula that is used here, for any dimension and for
normalization="moment", in "The dispersion that random particles lose".
"""

import math

import numpy as np

from mtpt.particles.geometry.points import UNIT_BALL

from .errors import gaussian_modes

# Integrals over the wavenumber q take the midpoint rule in q h, from 0 to 7. There the kernel's
# transform has fallen to 2e-11.
_MODE_SPACING = 0.02
_QH = (np.arange(350) + 0.5) * _MODE_SPACING


def lost_share(
    density: float,
    dimension: int = 1,
    beta: float = 1.0,
    walk_ratio: float = 0.0,
    moment: bool = False,
    steps: float = math.inf,
) -> float:
    """Return ε for a Gaussian kernel, to first order in 1 / `density`, and at most 1.

    `density` is the number of particles per h^d, and `walk_ratio` is D_RW / D_MT. `moment`
    stands for normalization="moment". The loss grows at first, and this is its mean over
    `steps` steps.
    """
    d = dimension
    # A product with these weights is the integral over d^d q / (2π)^d, divided by the density.
    mode_weights = d * UNIT_BALL[d] * _QH ** (d - 1) * _MODE_SPACING / (2 * np.pi) ** d / density
    w_hat = gaussian_modes(_QH)

    # The first loss, ε₁, is that solute jumps too rarely. `m_hat` is the transform of the function
    # M that the normalisation sums.
    if moment:
        m_hat = w_hat * (1 - _QH**2 / d)
        row_sum_variance = mode_weights @ (w_hat - m_hat * (1 + w_hat) / 2) ** 2
        first_loss = mode_weights @ (m_hat**2 * (1 - m_hat)) / 2
        first_loss += _loss_to_cap(beta, math.sqrt(row_sum_variance))
    else:
        m_hat = w_hat
        first_loss = (1 - 3 ** (-1 - d / 2)) / (2 * np.pi) ** (d / 2) / density

    # The second loss, ε₂, is that solute which has jumped tends to drift back, until it or its
    # neighbours have moved on. In each step, walks leave the share E of a mode of that drift, and
    # further jumps the share g = 1 - β + β Ŵ.
    squared_drift = _QH**2 / d * (w_hat * (1 - m_hat / 2)) ** 2
    walk_exponent = -walk_ratio * beta * _QH**2
    left_by_walk = np.exp(walk_exponent)
    forgotten = -np.expm1(walk_exponent) + left_by_walk * beta * (1 - w_hat)  # 1 - g E
    memory = beta * left_by_walk / forgotten  # the geometric series over all later steps
    if math.isfinite(steps):  # The run's end cuts each series short.
        memory *= 1 - (1 - (1 - forgotten) ** steps) / (steps * forgotten)
    second_loss = 2 * mode_weights @ (squared_drift * memory)

    return min(float(first_loss + second_loss), 1.0)


def _loss_to_cap(beta: float, deviation: float) -> float:
    """Return the loss from capping at 1 the sum of each particle's weights.

    The loss is the sum's mean excess over 1. The sum is taken to be normal, with the mean β and
    the standard deviation β times `deviation`.
    """
    z = (1 / beta - 1) / deviation
    normal_density = math.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)
    normal_tail = math.erfc(z / math.sqrt(2)) / 2
    return beta * deviation * (normal_density - z * normal_tail)
