"""These formulas give the RMSE of a pulse among walkers. `share` is f = D_MT / D, between 0 and 1.

The replication paper derives them under "Formulas for the error", in "Walking particles" and in
"The walkers' floor".
"""

import math

import numpy as np

from mtpt.particles.arrays import Array

from .errors import gaussian_modes, mean_root, residue
from .loss import lost_share
from .noise import MODES, UNIT, covariance, mean_error, short_waves


def walking_error(spacing: float, bandwidth: float, steps: int, share: float = 0.5) -> float:
    """Return the mean RMSE, by the formula of "Walking particles" with its four refinements.

    The error has four parts: the bias from the lost dispersion, the scatter between walkers in one
    place, the noise of their density, and the source's residue.
    """
    beta = share / (steps * bandwidth**2)
    lost = lost_share(bandwidth / spacing, beta=beta, walk_ratio=1 / share - 1)
    plume, scatter = _dense_limit(bandwidth, steps, share, beta, rate=beta * (1 - lost))
    bias = UNIT * (plume - gaussian_modes(MODES) + spacing * mean_error(share))
    noise = spacing * covariance(share, lost=share * lost)
    # These parts of the square error hardly differ between realizations.
    constant = spacing * short_waves() + scatter + residue(spacing, beta, steps)
    return mean_root(bias, noise, constant)


def _dense_limit(
    bandwidth: float, steps: int, share: float, beta: float, rate: float
) -> tuple[Array, float]:
    """Return the `MODES` of the mean plume, and the square error of the walkers' scatter about it.

    This is the first refinement, which sums both over the discrete steps. `rate` is β (1 - ε).
    Each step takes that share of the source's solute S into the plume P. Its walk turns a part of
    P² into scatter V, of which its transfer keeps the share (1 - β)².
    """
    walk = np.exp(-(1 - share) / steps * MODES**2 / 2)  # the factor of a step's walk on each mode
    kernel = gaussian_modes(MODES, bandwidth)
    source_kernel = kernel ** ((1 + share) / (2 * share))  # The source's pairs have a larger D.
    # In one step, S ← stays S, and P ← leaves S + spreads P.
    stays = 1 - rate
    leaves = rate * source_kernel
    spreads = walk * (1 - rate + rate * kernel)
    kept_scatter = (1 - beta) ** 2

    step_of_plume: list[list[Array | float]] = [
        [stays, 0],  # S
        [leaves, spreads],  # P
    ]
    step_of_scatter: list[list[Array | float]] = [
        [stays**2, 0, 0, 0],  # S²
        [stays * leaves, stays * spreads, 0, 0],  # S P
        [leaves**2, 2 * leaves * spreads, spreads**2, 0],  # P²
        [0, 0, kept_scatter * (1 - walk**2), kept_scatter],  # V
    ]
    plume = _last_after_steps(step_of_plume, steps)
    scatter = _last_after_steps(step_of_scatter, steps)
    return plume, float(scatter.sum()) * UNIT**2


def _last_after_steps(step: list[list[Array | float]], steps: int) -> Array:
    """Return the last of some quantities after all steps, for each of the `MODES`.

    At the start the first quantity is 1, and the others are 0. Each step multiplies them by the
    matrix `step`, whose entries are numbers or have a value for each mode.
    """
    matrices = np.empty((len(step), len(step), len(MODES)))
    for row, entries in enumerate(step):
        for column, entry in enumerate(entries):
            matrices[row, column] = entry
    return np.linalg.matrix_power(matrices.transpose(2, 0, 1), steps)[:, -1, 0]


def walking_floor(steps: int) -> float:
    """Return the error E₀ that remains among infinitely many walkers at h = ℓ, for f = ½.

    In the first step the source's pairs disperse with 3 D / 4, so the final plume lacks the
    share 1 / (4 steps) of its variance. E₀ is the distance between the two Gaussians.
    """
    lacking = 1 / (4 * steps)
    square = 1 + (1 - lacking) ** -0.5 - 2 * (1 - lacking / 2) ** -0.5
    return math.sqrt(max(square, 0.0) / (2 * math.sqrt(math.pi)))  # Round-off may be negative.
