"""Warnings about runs that will finish, but with a poor answer."""

import sys
import warnings
from pathlib import Path

import numpy as np

from ._types import Array

_WIDEST_SPACING = 1.6  # in bandwidths; an even line then loses 7% of its dispersion
_PACKAGE = str(Path(__file__).parent)


class StabilityWarning(UserWarning):
    """β exceeds 1, so errors can grow from step to step."""


class ResolutionWarning(UserWarning):
    """The particles or the time step are too coarse for the problem."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn, pointing at the user's line."""
    level = 1
    while sys._getframe(level).f_code.co_filename.startswith(_PACKAGE):
        level += 1
    warnings.warn(message, category, stacklevel=level + 1)


def check_stability(beta: float, bandwidth: float, dt: float, by_bandwidth: bool) -> None:
    """Warn if β of Eq. 9 is above 1."""
    if beta > 1 + 1e-6:
        cure = f"bandwidth ≥ {bandwidth * beta**0.5:.4g} or dt ≤ {dt / beta:.4g}"
        warn(
            f"beta = {beta:.4g} is above 1, where mass transfer overshoots and, from about 2,"
            f" is unstable. Use {cure if by_bandwidth else 'beta ≤ 1'}.",
            StabilityWarning,
        )


def check_resolution(
    points: Array, crowding: Array, bandwidth: float, dt: float, by_bandwidth: bool
) -> None:
    """Warn if the typical particle has hardly a neighbour under its kernel."""
    size, dimension = points.shape
    sample = crowding[:: len(crowding) // 1000 + 1]
    if size < 2 or np.median(sample) > 1.55**dimension:
        return
    from scipy.spatial import KDTree  # Slow to import, and rarely needed.

    some = points[np.random.default_rng(0).choice(size, min(size, 1000), replace=False)]
    neighbours = min(8, size - 1)
    radius = np.median(KDTree(some).query(some[::5], [neighbours + 1])[0])
    unit_ball = (2, np.pi, 4 * np.pi / 3)[dimension - 1]
    spacing = radius * (unit_ball * len(some) / (neighbours * size)) ** (1 / dimension)
    ratio = spacing / bandwidth
    if ratio > _WIDEST_SPACING:
        cure = f"bandwidth ≥ {spacing:.2g}" if by_bandwidth else f"dt ≥ {dt * ratio**2:.2g}"
        warn(
            f"The bandwidth, {bandwidth:.3g}, is too narrow for particles {spacing:.2g} apart"
            f" to see each other, so they will mix too little. Use {cure}, or"
            f" N ≥ {size * ratio**dimension:.2g} particles.",
            ResolutionWarning,
        )
