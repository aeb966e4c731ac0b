"""MODFLOW's time series."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mtpt.modflow.flow_model.text import Line
from mtpt.modflow.flow_model.timing import Tdis
from mtpt.particles.arrays import Array
from mtpt.particles.core.warnings import ResolutionWarning, warn

from .packages import Package, check_words, read_package

_MISSING = 3e30  # MODFLOW's mark for a value that is not given


class TimeSeries(NamedTuple):
    """Where it is stepwise, each value holds from its time on. It covers the times in `span`."""

    times: Array
    values: Array
    is_stepwise: bool
    span: tuple[float, float]

    def at(self, times: Array) -> Array:
        """Its values."""
        if self.is_stepwise:
            return self.values[(np.searchsorted(self.times, times, side="right") - 1).clip(0)]
        return np.interp(times, self.times, self.values)

    @property
    def changes(self) -> Array:
        """The times at which it jumps or may bend."""
        differs = np.diff(self.values) != 0
        is_after, is_before = np.append(False, differs), np.append(differs, False)
        return self.times[is_after if self.is_stepwise else is_after | is_before]


def series_of(package: Package, periods: Tdis) -> dict[str, TimeSeries]:
    """By name in capitals, all that a package's TS6 files have."""
    found = dict[str, TimeSeries]()
    for line in (line for line in package.lines("OPTIONS") if line.key() == "TS6"):
        for name, series in _read(read_package("TS6", line.file(2), line.folder), periods):
            if found.setdefault(name, series) is not series:
                raise line.error(f"there are two time series {name}.")
    return found


def _attributes(file: Package) -> tuple[list[str], list[str], list[float]]:
    names, methods, factors = list[str](), list[str](), list[float]()
    for line in file.lines("ATTRIBUTES"):
        check_words(line, ["NAME|NAMES|METHOD|METHODS|SFAC|SFACS" if names else "NAME|NAMES", "*"])
        columns = [1 + k * line.key().endswith("S") for k in range(len(names))]
        if line.key().startswith("NAME"):
            names = [word.upper() for word in line.words[1:]]
        elif line.key().startswith("SFAC"):
            factors = [line.real(k) for k in columns]
        else:
            check_words(line, ["*", *["STEPWISE|LINEAR|LINEAREND"] * columns[-1]])
            methods = [line.key(k) for k in columns]
    if not names or len(methods) != len(names):
        raise file.header("ATTRIBUTES").error("this block needs NAMES and their METHODS.")
    return names, methods, factors or [1.0] * len(names)


def _read(file: Package, periods: Tdis) -> Iterator[tuple[str, TimeSeries]]:
    names, methods, factors = _attributes(file)
    lines: list[Line] = file.lines("TIMESERIES")
    table = np.reshape(
        [[n.real(k) for k in range(len(names) + 1)] for n in lines], (-1, len(names) + 1)
    )
    for k in np.flatnonzero(np.diff(table[:, 0]) < 0)[:1]:
        raise lines[k + 1].error("the times of a series must rise.")
    for name, method, factor, values in zip(names, methods, factors, table.T[1:], strict=True):
        if not (is_given := values != _MISSING).any():
            raise file.header("TIMESERIES").error(f"the series {name} has no values.")
        times, values = table[is_given, 0], factor * values[is_given]
        span = times[0], np.inf if method == "STEPWISE" else times[-1]
        if (
            method == "LINEAREND"
        ):  # The value at the end of each of TDIS's steps holds for all of it.
            ends = np.concatenate(list(map(periods.steps, range(len(periods.counts)))))
            starts = np.append(0.0, ends[:-1])
            middles, values = (np.interp(at, times, values) for at in ((starts + ends) / 2, ends))
            _check_steps(file, name, ends - starts, middles, values)
            times = starts
        yield name, TimeSeries(times, values, method != "LINEAR", span)


def _check_steps(file: Package, name: str, lengths: Array, middles: Array, ends: Array) -> None:
    if lengths @ np.abs(ends - middles) > 0.05 * lengths @ np.abs(middles):
        warn(
            f"{file.path}: {name} is LINEAREND, so its value at the end of each of TDIS's steps"
            " holds for that whole step, as in GWT. Those steps are so long that this differs by"
            " over 5% from LINEAR.",
            ResolutionWarning,
        )
