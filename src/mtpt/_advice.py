"""A bandwidth that comes close to the least error."""

import math
from functools import partial
from typing import NamedTuple

from . import _theory
from ._checks import as_positive, check_choice
from ._guards import ResolutionWarning, warn


class Fit(NamedTuple):
    """The constants of `fitted_bandwidth`."""

    factor: float
    spacing_power: float
    steps_power: float
    residue: float


# `snakemake follow_up` fits these anew, and a test keeps the two in step.
RANDOM_FIT = Fit(0.7286, 0.1777, -0.0309, 0.1149)
WALKING_FIT = 0.0794, 0.5745  # a and b of `_theory.walking_error`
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
    share, whole = TRANSFER_SHARES[arrangement], max(round(steps), 1)
    if arrangement == "random-spaced":
        return width * fitted_bandwidth(RANDOM_FIT, spacing, steps, share)
    a, b = WALKING_FIT
    error = _theory.even_error if even else partial(_theory.walking_error, a=a, b=b)
    best = _theory.minimize(error, spacing, math.sqrt(share / whole), whole)
    return width * max(best, math.sqrt(share / steps))


def fitted_bandwidth(fit: Fit, spacing: float, steps: float, share: float) -> float:
    """h* for random particles, with lengths in units of √(2 D T).

    A power law balances noise against smoothing. It is capped where the source would
    keep too much of its pulse, a share of (1 - β)^steps.
    """
    balance = fit.factor * spacing**fit.spacing_power * steps**fit.steps_power
    least_beta = 1 - min(fit.residue * spacing, 0.5) ** (1 / steps)
    length = math.sqrt(share / steps)
    return max(length, min(balance, length / math.sqrt(least_beta)))
