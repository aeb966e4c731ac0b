"""Numbers as the papers print them."""

import math
from collections.abc import Iterable

# A standard error below this share of its mean is only round-off.
_ROUND_OFF = 1e-9


def plus_minus(mean: float, error: float) -> str:
    """Format a mean to the first digit of its standard error, or to three digits if it has none."""
    if math.isfinite(error) and error > _ROUND_OFF * abs(mean):
        decimals = max(-math.floor(math.log10(error)), 0)
        text = f"{mean:.{decimals}f}\u00a0±\u00a0{error:.{decimals}f}"
    else:
        text = f"{mean:.3g}".replace("e-0", "e-")
    return _with_true_minus(text)


def percent(share: float) -> str:
    """Format a share as a percentage with two significant digits."""
    rounded = float(f"{100 * share:.2g}")
    return f"{rounded:g}%"


def span(values: Iterable[float], digits: int = 2) -> str:
    """Format the least and the greatest of some values, or one value if both print alike."""
    ordered = sorted(values)
    if not ordered:
        return "not in this grid"
    least = _with_true_minus(f"{ordered[0]:.{digits}f}")
    greatest = _with_true_minus(f"{ordered[-1]:.{digits}f}")
    if least == greatest:
        return least
    return f"{least} to {greatest}"


def _with_true_minus(text: str) -> str:
    return text.replace("-", "−")
