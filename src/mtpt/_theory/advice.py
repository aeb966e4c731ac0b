"""A bandwidth that comes close to the least error."""

import math
from functools import partial

from mtpt._checks import as_positive, check_choice
from mtpt._core.warnings import ResolutionWarning, warn

from . import formulas

# `snakemake follow_up` fits these anew, and a test keeps the two in step.
WALKING_FIT = 0.0783, 0.5907  # a and b of `formulas.walking_error`
_FINEST_RANDOM = 0.03  # of √(2 D T): the narrowest kernel that `formulas.random_error` resolves
TRANSFER_SHARES = {"equally-spaced": 1.0, "random-spaced": 1.0, "random-walking": 0.5}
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
    0.031
    """
    check_choice("arrangement", arrangement, TRANSFER_SHARES)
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
    return width * best_bandwidth(spacing, steps, arrangement, WALKING_FIT)


def best_bandwidth(
    spacing: float, steps: float, arrangement: str, fit: tuple[float, float]
) -> float:
    """The same in units of √(2 D T), for given constants of the walkers' formula."""
    share, whole = TRANSFER_SHARES[arrangement], max(round(steps), 1)
    least, (a, b), even = math.sqrt(share / whole), fit, arrangement == "equally-spaced"
    if arrangement == "random-spaced":
        best = formulas.minimize(formulas.random_error, spacing, max(least, _FINEST_RANDOM), whole)
    else:
        error = formulas.even_error if even else partial(formulas.walking_error, a=a, b=b)
        best = formulas.minimize(error, spacing, least, whole)
    return max(best, math.sqrt(share / steps))
