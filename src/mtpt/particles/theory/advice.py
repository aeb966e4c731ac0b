"""A bandwidth that comes close to the least error."""

import math

from mtpt.particles.checks import as_positive, check_choice
from mtpt.particles.core.warnings import ResolutionWarning, warn

from .errors import Formula, minimize
from .even import even_error
from .fixed import random_error
from .walkers import walking_error

FORMULAS: dict[str, Formula] = {
    "equally-spaced": even_error,
    "random-spaced": random_error,
    "random-walking": walking_error,
}
_FINEST_RANDOM = 0.03  # of √(2 D T): the narrowest kernel that `random_error` resolves
# Of the cases that it was checked on: spacing / √(2 D T), and T / Δt.
CHECKED_SPACINGS, CHECKED_STEPS, CHECKED_EVEN_STEPS = (0.01, 0.23), (5, 500), (5, 10_000)


def suggest_bandwidth(
    spacing: float, dispersion: float, dt: float, duration: float, arrangement: str
) -> float:
    """The Gaussian bandwidth of least RMSE (Eq. 19) for a pulse that disperses in 1D.

    Give the result to `MassTransfer(..., bandwidth=...)`. It is never below ℓ, so β ≤ 1.
    Warns outside the range in which it was checked.

    Parameters
    ----------
    spacing
        The mean distance between particles, L / N.
    dispersion
        The total D. Walking particles are taken to have D / 2 in each process.
    arrangement
        "equally-spaced", "random-spaced" or "random-walking".

    Examples
    --------
    >>> round(mtpt.suggest_bandwidth(1 / 255, 1e-3, 0.01, 4, "random-spaced"), 3)
    0.033
    """
    check_choice("arrangement", arrangement, FORMULAS)
    dt, duration = as_positive("dt", dt), as_positive("duration", duration)
    width = math.sqrt(2 * as_positive("dispersion", dispersion) * duration)
    spacing, steps = as_positive("spacing", spacing) / width, duration / dt
    if steps < 1 - 1e-6:
        raise ValueError(f"dt = {dt:g} is longer than the duration, {duration:g}.")
    even = arrangement == "equally-spaced"
    for name, value, (low, high) in (
        ("spacing / √(2 D duration)", spacing, CHECKED_SPACINGS),
        ("duration / dt", steps, CHECKED_EVEN_STEPS if even else CHECKED_STEPS),
    ):
        if not low * (1 - 1e-9) <= value <= high * (1 + 1e-9):
            warn(
                f"{name} is {value:.3g}, and suggest_bandwidth was checked from {low} to {high}"
                " only. Try other bandwidths around this one.",
                ResolutionWarning,
            )
    share, whole = 0.5 if arrangement == "random-walking" else 1.0, max(round(steps), 1)
    least = max(math.sqrt(share / whole), _FINEST_RANDOM * (arrangement == "random-spaced"))
    best = minimize(FORMULAS[arrangement], spacing, least, whole)
    return width * max(best, math.sqrt(share / steps))
