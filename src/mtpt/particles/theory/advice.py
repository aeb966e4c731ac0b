"""`suggest_bandwidth` finds the bandwidth at which a formula for the RMSE is least.

The follow-up tests this rule against simulations, in "A rule for the bandwidth".
"""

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
_WALKERS_SHARE = 0.5  # D_MT / D, as among the article's walkers
_FINEST_RANDOM = 0.03  # of √(2 D T): the narrowest kernel that `random_error` resolves

# The rule was checked on cases within these ranges of spacing / √(2 D T), and of T / Δt.
_CHECKED_SPACINGS = 0.01, 0.23
_CHECKED_RANDOM_STEPS = 5, 500
_CHECKED_EVEN_STEPS = 5, 10_000
_RANGE_SLACK = 1e-9  # A case on the edge of a range is inside it, however it was rounded.
_STEP_SLACK = 1e-6  # A dt that is rounded may exceed the duration by this share.


def suggest_bandwidth(
    spacing: float, dispersion: float, dt: float, duration: float, arrangement: str
) -> float:
    """Return the Gaussian bandwidth of least RMSE (Eq. 19) for a pulse that disperses in 1D.

    Give the result to `MassTransfer(..., bandwidth=...)`. It is never below ℓ, so β ≤ 1.
    The function warns outside the range in which it was checked.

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
    dt = as_positive("dt", dt)
    duration = as_positive("duration", duration)
    dispersion = as_positive("dispersion", dispersion)
    spacing = as_positive("spacing", spacing)
    steps = duration / dt
    if steps < 1 - _STEP_SLACK:
        raise ValueError(f"dt = {dt:g} is longer than the duration, {duration:g}.")

    # The formulas take all lengths in units of the plume's width.
    plume_width = math.sqrt(2 * dispersion * duration)
    relative_spacing = spacing / plume_width
    _warn_if_unchecked("spacing / √(2 D duration)", relative_spacing, _CHECKED_SPACINGS)
    is_even = arrangement == "equally-spaced"
    checked_steps = _CHECKED_EVEN_STEPS if is_even else _CHECKED_RANDOM_STEPS
    _warn_if_unchecked("duration / dt", steps, checked_steps)

    # In those units, ℓ is √(share / steps). The formulas need a whole number of steps.
    share = _WALKERS_SHARE if arrangement == "random-walking" else 1.0
    whole_steps = max(round(steps), 1)
    narrowest = math.sqrt(share / whole_steps)
    if arrangement == "random-spaced":
        narrowest = max(narrowest, _FINEST_RANDOM)
    best = minimize(FORMULAS[arrangement], relative_spacing, narrowest, whole_steps)
    return plume_width * max(best, math.sqrt(share / steps))


def _warn_if_unchecked(name: str, value: float, checked_range: tuple[float, float]) -> None:
    """Warn if a value lies outside the range in which the rule was checked."""
    low, high = checked_range
    if not low * (1 - _RANGE_SLACK) <= value <= high * (1 + _RANGE_SLACK):
        warn(
            f"{name} is {value:.3g}, and suggest_bandwidth was checked from {low} to {high}"
            " only. Try other bandwidths around this one.",
            ResolutionWarning,
        )
