"""How measurements become a verdict."""

import math
from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Check:
    """A value, with its 95% margin, that the claim needs between `least` and `most`."""

    value: float
    margin: float = 0.0
    least: float = -math.inf
    most: float = math.inf

    @property
    def outcome(self) -> bool | None:
        """True or False, or None if the margin reaches across a limit."""
        low, high = self.value - self.margin, self.value + self.margin
        if self.least <= low and high <= self.most:
            return True
        return False if high < self.least or low > self.most else None


@dataclass(frozen=True)
class Part:
    """One statement of a claim, checked in each case that it speaks of."""

    quantity: str
    checks: Sequence[Check]

    @property
    def headline(self) -> str:
        """The range of its values, without margins."""
        values = sorted(check.value for check in self.checks)
        if values and abs(values[0]) < 1e-12 <= values[-1]:  # The range starts at round-off.
            return f"{self.quantity}: 0 to {values[-1]:.2g}"
        ends = dict.fromkeys(
            _with_margin(Check(float(f"{v:.2g}"))) for v in values[:1] + values[-1:]
        )
        return f"{self.quantity}: {' to '.join(ends) or 'no case in this grid'}"

    def __str__(self) -> str:
        if not self.checks:
            return f"{self.quantity}: no case in this grid"
        ordered = sorted(self.checks, key=lambda check: check.value)
        if len(ordered) <= 3:
            values = ", ".join(map(_with_margin, self.checks))
        else:
            values = " to ".join(dict.fromkeys(map(_with_margin, (ordered[0], ordered[-1]))))
        outcomes = [check.outcome for check in ordered]
        unclear = f", {outcomes.count(None)} unclear" if None in outcomes else ""
        return f"{self.quantity}: {values} ({outcomes.count(True)} of {len(ordered)} pass{unclear})"


def _with_margin(check: Check) -> str:
    if not check.margin:
        # Digits of round-off would differ between machines.
        return "below 1e-12" if abs(check.value) < 1e-12 else f"{check.value:.3g}"
    if not math.isfinite(check.margin):
        return f"{check.value:.3g} ± unknown"
    digits = max(-math.floor(math.log10(check.margin)), 0)
    return f"{check.value:.{digits}f} ± {check.margin:.{digits}f}"


def verdict(parts: Sequence[Part]) -> str:
    """Reproduced only if every check passes; a part without cases counts as unclear."""
    outcomes = {check.outcome for part in parts for check in part.checks}
    if {True, False} <= outcomes:
        return "partly"
    if None in outcomes or not all(part.checks for part in parts):
        return "inconclusive"
    return "reproduced" if True in outcomes else "not reproduced"
