"""Warnings about runs that will finish, but with a poor answer."""

import os
import sys
import warnings
from pathlib import Path

_PACKAGE = str(Path(__file__).parent) + os.sep


class StabilityWarning(UserWarning):
    """Errors can grow from step to step, as when β exceeds 1."""


class ResolutionWarning(UserWarning):
    """The particles or the time step are too coarse for the problem."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn, pointing at the user's line."""
    level, frame = 2, sys._getframe(1)
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


def overshoot(beta: float, bandwidth: float, dt: float, by_bandwidth: bool) -> str | None:
    """What to say if β of Eq. 9 is above 1."""
    if beta <= 1 + 1e-6:
        return None
    cure = f"bandwidth ≥ {bandwidth * beta**0.5:.4g} or dt ≤ {dt / beta:.4g}"
    return (
        f"beta = {beta:.4g} is above 1, where mass transfer overshoots and, from about 2,"
        f" is unstable. Use {cure if by_bandwidth else 'beta ≤ 1'}."
    )
