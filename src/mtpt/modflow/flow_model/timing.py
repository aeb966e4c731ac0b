"""MODFLOW's stress periods and time steps, and the steps that its output control saves."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array, Indices, Mask

from .text import Block, Line


class Tdis(NamedTuple):
    """The rows of TDIS. With ATS, the steps are not those that it gives."""

    lengths: list[float]
    counts: list[int]
    factors: list[float]
    is_adaptive: bool

    @classmethod
    def of(cls, rows: list[Line], is_adaptive: bool) -> "Tdis":
        """From the block PERIODDATA."""
        for row in rows:
            if row.real(0) < 0 or row.real(2) <= 0:
                raise row.error("PERLEN must not be negative, and TSMULT must be positive.")
        lengths, factors = ([row.real(k) for row in rows] for k in (0, 2))
        return cls(lengths, [row.integer(1, 1) for row in rows], factors, is_adaptive)

    @property
    def ends(self) -> Array:
        """Those of the periods."""
        return np.cumsum(self.lengths)

    def steps(self, period: int) -> Array:
        """The ends of the steps of a period, which counts from 0."""
        count, factor = self.counts[period], self.factors[period]
        lengths = np.exp(np.log(factor) * (np.arange(count) - count * (factor > 1)))
        left = 1 - np.cumsum(lengths) / np.cumsum(lengths)[-1]
        return self.ends[period] - self.lengths[period] * left


def by_period(blocks: Iterable[Block], count: int) -> dict[int, Block]:
    """The PERIOD blocks among these, by their period from 0, for the first `count` periods."""
    found, last = {}, 0
    for block in (block for block in blocks if block.name == "PERIOD"):
        if (number := block.header.integer(2)) <= last:
            raise block.header.error("the numbers of the periods must rise from 1.")
        found[(last := number) - 1] = block
        if number > count:
            return {period: own for period, own in found.items() if period < count}
    return found


def saved_steps(blocks: Iterable[Block], what: str, counts: list[int]) -> list[Indices]:
    """For each period, the numbers from 1 of the steps in which OC saves that, such as HEAD."""
    periods, lines, saved = by_period(blocks, len(counts)), list[Line](), []
    for period, count in enumerate(counts):
        lines, numbers = periods[period].lines if period in periods else lines, np.arange(count) + 1
        is_saved = np.zeros(count, bool)
        for line in lines:
            chosen = _chosen(line, numbers)
            is_saved |= chosen & (line.key() == "SAVE" and line.key(1) == what)
        saved.append(numbers[is_saved])
    return saved


def _chosen(line: Line, numbers: Indices) -> Mask:
    if line.key() not in ("SAVE", "PRINT"):
        raise line.error("this should begin with SAVE or PRINT.")
    match line.key(2):
        case "ALL":
            return numbers > 0
        case "FIRST" | "LAST" as key:
            return numbers == (1 if key == "FIRST" else len(numbers))
        case "FREQUENCY":
            return numbers % (max(line.integer(3), 0) or len(numbers) + 1) == 0
        case "STEPS":
            last = next((k for k, w in enumerate([*line.words, ""]) if k > 2 and not w.isdecimal()))
            return np.isin(numbers, [line.integer(k) for k in range(3, last)])
    raise line.error("the steps must be ALL, FIRST, LAST, FREQUENCY or STEPS.")
