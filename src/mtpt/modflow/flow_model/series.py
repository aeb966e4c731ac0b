"""MODFLOW's time series, which the packages of flow and transport models may follow."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array

from .text import Block

_MISSING = 3e30  # MODFLOW's mark for a value that is not given


class TimeSeries(NamedTuple):
    """Values at rising times. If the series is stepwise, each holds until the next."""

    times: Array
    values: Array
    is_stepwise: bool
    span: tuple[float, float]  # the times that the series covers

    def at(self, times: Array) -> Array:
        """Return the series' values at those times."""
        if self.is_stepwise:
            latest = np.searchsorted(self.times, times, side="right") - 1
            return self.values[latest.clip(0)]
        return np.interp(times, self.times, self.values)

    @property
    def changes(self) -> Array:
        """The times at which the series jumps or may bend."""
        differs = np.diff(self.values) != 0
        ends_a_change = np.append(False, differs)
        if self.is_stepwise:
            return self.times[ends_a_change]
        begins_a_change = np.append(differs, False)
        return self.times[ends_a_change | begins_a_change]


class Attributes(NamedTuple):
    """What the block ATTRIBUTES says of one series."""

    name: str  # in capitals
    method: str  # STEPWISE, LINEAR or LINEAREND
    factor: float


def read_attributes(block: Block) -> list[Attributes]:
    """Read the attributes of each series of a file."""
    names: list[str] = []
    methods: list[str] = []
    factors: list[float] = []
    for line in block.lines:
        keywords = "NAME|NAMES|METHOD|METHODS|SFAC|SFACS" if names else "NAME|NAMES"
        line.check(f"{keywords} <word>")
        # METHODS and SFACS have a word for each series, while METHOD and SFAC have one for all.
        is_plural = line.key().endswith("S")
        columns = [1 + k if is_plural else 1 for k in range(len(names))]
        if line.key().startswith("NAME"):
            names = [word.upper() for word in line.words[1:]]
        elif line.key().startswith("SFAC"):
            factors = [line.real(k) for k in columns]
        else:
            line.check("<word>" + " STEPWISE|LINEAR|LINEAREND" * columns[-1])
            methods = [line.key(k) for k in columns]
    if not names or len(methods) != len(names):
        raise block.header.error("this block needs NAMES and their METHODS.")
    factors = factors or [1.0] * len(names)
    return [Attributes(*row) for row in zip(names, methods, factors, strict=True)]


def read_series(head: Block, body: Block) -> Iterator[tuple[Attributes, TimeSeries]]:
    """Read the series of a TS file from its two blocks. LINEAREND is read as LINEAR."""
    all_attributes = read_attributes(head)
    n_columns = 1 + len(all_attributes)
    rows = [[line.real(k) for k in range(n_columns)] for line in body.lines]
    all_times, *columns = np.reshape(rows, (-1, n_columns)).T
    falling = np.flatnonzero(np.diff(all_times) < 0)
    if len(falling):
        raise body.lines[falling[0] + 1].error("the times of a series must rise.")

    for attributes, column in zip(all_attributes, columns, strict=True):
        is_given = column != _MISSING
        if not is_given.any():
            raise body.header.error(f"the series {attributes.name} has no values.")
        times = all_times[is_given]
        values = attributes.factor * column[is_given]
        is_stepwise = attributes.method == "STEPWISE"
        span = times[0], np.inf if is_stepwise else times[-1]
        yield attributes, TimeSeries(times, values, is_stepwise, span)
