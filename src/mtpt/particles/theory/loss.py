"""The share ε of its dispersion that mass transfer loses among random particles."""

import math

import numpy as np

from mtpt.particles.geometry.points import UNIT_BALL

_STEP = 0.02
_X = (np.arange(350) + 0.5) * _STEP  # wavenumbers times h


def lost_share(
    density: float,
    dimension: int = 1,
    beta: float = 1.0,
    walk_ratio: float = 0.0,
    moment: bool = False,
    steps: float = math.inf,
) -> float:
    """ε for a Gaussian kernel, to first order in 1 / `density`, and at most 1.

    `density` is the number of particles per h^d, and `walk_ratio` is D_RW / D_MT. `moment`
    stands for normalization="moment". The loss grows at first, and this is its mean over
    `steps` steps.
    """
    d, kernel = dimension, np.exp(-(_X**2) / 2)
    counted = kernel * (1 - _X**2 / d) if moment else kernel  # what the normalisation sums
    modes = d * UNIT_BALL[d] * _X ** (d - 1) * _STEP / (2 * np.pi) ** d / density

    if moment:
        scatter = modes @ (kernel - counted * (1 + kernel) / 2) ** 2
        first_step = modes @ (counted**2 * (1 - counted)) / 2 + _capped(beta, math.sqrt(scatter))
    else:
        first_step = (1 - 3 ** (-1 - d / 2)) / (2 * np.pi) ** (d / 2) / density

    # Solute that has jumped tends to drift back, until it or its neighbours have moved on.
    drift = _X**2 / d * (kernel * (1 - counted / 2)) ** 2
    walked = np.exp(-walk_ratio * beta * _X**2)
    forgotten = -np.expm1(-walk_ratio * beta * _X**2) + walked * beta * (1 - kernel)
    memory = beta * walked / forgotten
    if math.isfinite(steps):
        memory *= 1 - (1 - (1 - forgotten) ** steps) / (steps * forgotten)
    return min(float(first_step + 2 * modes @ (drift * memory)), 1.0)


def _capped(beta: float, deviation: float) -> float:
    """The mean excess over 1 of a row's sum, which is normal with the mean β."""
    z = (1 / beta - 1) / deviation
    tail = math.exp(-(z**2) / 2) / math.sqrt(2 * math.pi) - z * math.erfc(z / math.sqrt(2)) / 2
    return beta * deviation * tail
