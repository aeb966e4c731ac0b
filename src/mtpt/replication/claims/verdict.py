"""How measurements become a verdict, and how they are written in the table of claims."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

ROUND_OFF = 1e-12  # Digits below this would differ between machines.
_MOST_LISTED_VALUES = 3  # A part with more checks shows only its range.
_NO_CASE = "no case in this grid"


@dataclass(frozen=True)
class Check:
    """A check is a value with its 95% margin, which a claim needs between `least` and `most`."""

    value: float
    margin: float = 0.0
    least: float = -math.inf
    most: float = math.inf

    @property
    def outcome(self) -> bool | None:
        """Whether the check passes, or None if the margin reaches across a limit."""
        low = self.value - self.margin
        high = self.value + self.margin
        if self.least <= low and high <= self.most:
            return True
        if high < self.least or low > self.most:
            return False
        return None

    def __str__(self) -> str:
        if not self.margin:
            return _without_margin(self.value)
        if not math.isfinite(self.margin):
            return f"{self.value:.3g} ± unknown"
        decimals = max(-math.floor(math.log10(self.margin)), 0)
        return f"{self.value:.{decimals}f} ± {self.margin:.{decimals}f}"


@dataclass(frozen=True)
class Part:
    """A part is one statement of a claim, with a check for each case of which it speaks."""

    quantity: str
    checks: Sequence[Check]

    @property
    def headline(self) -> str:
        """The quantity and the range of its values, to two digits and without margins."""
        if not self.checks:
            return f"{self.quantity}: {_NO_CASE}"
        values = sorted(check.value for check in self.checks)
        least = values[0]
        greatest = values[-1]
        if abs(least) < ROUND_OFF <= greatest:
            return f"{self.quantity}: 0 to {greatest:.2g}"
        ends = [_without_margin(float(f"{value:.2g}")) for value in (least, greatest)]
        return f"{self.quantity}: {_as_range(*ends)}"

    def __str__(self) -> str:
        if not self.checks:
            return f"{self.quantity}: {_NO_CASE}"
        if len(self.checks) <= _MOST_LISTED_VALUES:
            values = ", ".join(map(str, self.checks))
        else:
            ordered = sorted(self.checks, key=lambda check: check.value)
            values = _as_range(str(ordered[0]), str(ordered[-1]))

        outcomes = [check.outcome for check in self.checks]
        counts = f"{outcomes.count(True)} of {len(outcomes)} pass"
        if None in outcomes:
            counts += f", {outcomes.count(None)} unclear"
        return f"{self.quantity}: {values} ({counts})"


def _without_margin(value: float) -> str:
    if abs(value) < ROUND_OFF:
        return f"below {ROUND_OFF:g}"
    return f"{value:.3g}"


def _as_range(least: str, greatest: str) -> str:
    if least == greatest:
        return least
    return f"{least} to {greatest}"


def verdict(parts: Sequence[Part]) -> str:
    """Return the verdict on a claim, which is "reproduced" only if every check passes.

    A part without any case counts as unclear.
    """
    outcomes = {check.outcome for part in parts for check in part.checks}
    if True in outcomes and False in outcomes:
        return "partly"
    if None in outcomes or not all(part.checks for part in parts):
        return "inconclusive"
    if True in outcomes:
        return "reproduced"
    return "not reproduced"


def measured(parts: Sequence[Part]) -> str:
    """Return the text that lists what was measured for each part of a claim."""
    return "; ".join(map(str, parts))
