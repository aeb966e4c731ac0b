"""MODFLOW's stress periods and time steps, and the steps that its output control saves.

Stress periods count from 0 here, and time steps from 1.
"""

from collections.abc import Iterable, Mapping
from itertools import takewhile
from typing import NamedTuple, TypeVar

import numpy as np

from mtpt.particles.arrays import Array, Indices, Mask

from .text import LARGEST_INTEGER, Block, Line

# Two times are the same if they differ by less than this share. Input files round their times.
TIME_TOLERANCE = 1e-6

Value = TypeVar("Value")


class Tdis(NamedTuple):
    """The stress periods of a TDIS file."""

    lengths: list[float]
    counts: list[int]  # of the time steps
    factors: list[float]  # by which each step is longer than the one before
    adaptive: set[int]  # the periods in which ATS chooses other steps

    @classmethod
    def of(cls, rows: list[Line], adaptive: set[int]) -> "Tdis":
        """Read the rows of the block PERIODDATA."""
        for row in rows:
            if row.real(0) < 0 or row.real(2) <= 0:
                raise row.error("PERLEN must not be negative, and TSMULT must be positive.")
        return cls(
            lengths=[row.real(0) for row in rows],
            counts=[row.integer(1, least=1) for row in rows],
            factors=[row.real(2) for row in rows],
            adaptive=adaptive,
        )

    @property
    def n_periods(self) -> int:
        """The number of stress periods."""
        return len(self.lengths)

    @property
    def ends(self) -> Array:
        """The time at which each period ends."""
        return np.cumsum(self.lengths)

    @property
    def edges(self) -> Array:
        """The start of the first period, and the end of each."""
        return np.append(0.0, self.ends)

    def step_ends(self, period: int) -> Array:
        """Return the time at which each step of a period ends."""
        count = self.counts[period]
        factor = self.factors[period]
        powers = np.arange(count)
        if factor > 1:
            powers -= count  # The longest step then has a length near 1, and none overflows.
        elapsed = np.cumsum(np.exp(np.log(factor) * powers))
        share_left = 1 - elapsed / elapsed[-1]
        return self.ends[period] - self.lengths[period] * share_left


def by_period(blocks: Iterable[Block], n_periods: int = LARGEST_INTEGER) -> dict[int, Block]:
    """Return the PERIOD blocks among these by their periods, and ignore any beyond the last."""
    periods = {}
    last_number = 0
    for block in blocks:
        if block.name != "PERIOD":
            continue
        number = block.header.integer(2)
        if number <= last_number:
            raise block.header.error("the numbers of the periods must rise from 1.")
        if number > n_periods:
            break
        periods[number - 1] = block
        last_number = number
    return periods


def in_force(values: Mapping[int, Value], period: int) -> Value | None:
    """Return the value that holds in a period: the latest that was given, or None if none was."""
    if period in values:
        return values[period]
    latest = max((first for first in values if first < period), default=None)
    return None if latest is None else values[latest]


def saved_steps(blocks: Iterable[Block], output: str, counts: list[int]) -> list[Indices]:
    """Return for each period the steps in which an OC file saves an output, such as "HEAD"."""
    periods = by_period(blocks, len(counts))
    saved = []
    lines: list[Line] = []
    for period, count in enumerate(counts):
        if period in periods:
            lines = periods[period].lines
        steps = np.arange(1, count + 1)
        is_saved = np.zeros(count, bool)
        for line in lines:
            is_named = _named_steps(line, steps)  # This also checks the lines of other outputs.
            if line.key() == "SAVE" and line.key(1) == output:
                is_saved |= is_named
        saved.append(steps[is_saved])
    return saved


def _named_steps(line: Line, steps: Indices) -> Mask:
    """Tell for each step of a period whether a line of OC applies to it."""
    if line.key() not in ("SAVE", "PRINT"):
        raise line.error("this should begin with SAVE or PRINT.")
    match line.key(2):
        case "ALL":
            return np.ones(len(steps), bool)
        case "FIRST":
            return steps == 1
        case "LAST":
            return steps == len(steps)
        case "FREQUENCY":
            frequency = line.integer(3)
            return steps % frequency == 0 if frequency > 0 else np.zeros(len(steps), bool)
        case "STEPS":
            n_listed = len(list(takewhile(str.isdecimal, line.words[3:])))
            return np.isin(steps, [line.integer(3 + k) for k in range(n_listed)])
    raise line.error("the steps must be ALL, FIRST, LAST, FREQUENCY or STEPS.")
