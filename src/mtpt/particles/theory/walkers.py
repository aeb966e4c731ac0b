"""The RMSE of a pulse among walkers. `share` is f = D_MT / D, and lies between 0 and 1."""

import math

import numpy as np

from mtpt.particles.arrays import Array

from .errors import mean_root, residue
from .loss import lost_share
from .noise import MODES, UNIT, covariance, mean_error, short_waves


def walking_error(spacing: float, bandwidth: float, steps: int, share: float = 0.5) -> float:
    """The lost dispersion, the scatter between walkers, the sampling noise and the residue."""
    beta = share / (steps * bandwidth**2)
    lost = lost_share(bandwidth / spacing, beta=beta, walk_ratio=1 / share - 1)
    plume, scatter = _dense_limit(bandwidth, steps, share, beta, beta * (1 - lost))
    bias = UNIT * (plume - np.exp(-(MODES**2) / 2) + spacing * mean_error(share))
    constant = spacing * short_waves() + scatter + residue(spacing, beta, steps)
    return mean_root(bias, spacing * covariance(share, share * lost), constant)


def _dense_limit(
    bandwidth: float, steps: int, share: float, beta: float, rate: float
) -> tuple[Array, float]:
    """The modes of the mean plume, and the square error of the walkers' scatter about it.

    `rate` is β (1 - ε). Each step takes that share of the source's solute S into the plume P.
    Its walk turns a part of P² into scatter V, of which its transfer keeps the share (1 - β)².
    """
    walk = np.exp(-(1 - share) / steps * MODES**2 / 2)
    kernel = np.exp(-((MODES * bandwidth) ** 2) / 2)
    stays, spreads = 1 - rate, walk * (1 - rate + rate * kernel)
    leaves = rate * kernel ** ((1 + share) / (2 * share))  # The source's pairs have a wider kernel.
    kept = (1 - beta) ** 2

    def last(*rows: list[Array | float]) -> Array:
        """The last of some quantities after all steps, if only the first is 1 at the start."""
        step = np.array([np.broadcast_arrays(MODES, *row)[1:] for row in rows]).transpose(2, 0, 1)
        return np.linalg.matrix_power(step, steps)[:, -1, 0]

    plume = last([stays, 0], [leaves, spreads])  # S and P
    scatter = last(  # S², S P, P² and V
        [stays**2, 0, 0, 0],
        [stays * leaves, stays * spreads, 0, 0],
        [leaves**2, 2 * leaves * spreads, spreads**2, 0],
        [0, 0, kept * (1 - walk**2), kept],
    )
    return plume, float(scatter.sum()) * UNIT**2


def walking_floor(steps: int) -> float:
    """The error that remains among infinitely many walkers at h = ℓ, for f = ½.

    In the first step the source's pairs disperse with 3 D / 4, so the final plume lacks the
    share 1 / (4 steps) of its variance. This is the distance between the two Gaussians.
    """
    lacking = 1 / (4 * steps)
    overlap = 1 + (1 - lacking) ** -0.5 - 2 * (1 - lacking / 2) ** -0.5
    return math.sqrt(max(overlap, 0.0) / (2 * math.sqrt(math.pi)))
