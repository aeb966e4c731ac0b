"""The time series that a flow model's packages follow, and whether they change in some time."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .binary import SavedStep
from .inputs import VALUES_IN_A_ROW, InputFile, Inputs, auxiliary_names
from .series import TimeSeries, read_attributes, read_series
from .text import Block, Line, blocks_of
from .timing import by_period, in_force

# A series counts as constant if its mean distance from the value of the saved step is less than
# this share of both its range and its size. That allows for a jump that is written as a steep ramp.
_MOST_VARIATION = 0.01
_SAMPLES = 65  # evenly spaced times at which a series is looked at, besides its own


@dataclass(frozen=True, eq=False)
class PackageWithSeries:
    """A package of a flow model that has TS or TAS files."""

    file: InputFile
    series_files: list[Line]  # the options that name them
    n_axes: int  # of the grid
    auxiliary: Collection[str]  # the variables that matter although they do not change the flow

    def changing(self, step: SavedStep, start: float, end: float) -> str:
        """Name a series in use that departs from a saved step's value between two times, if any."""
        if self._series is None:
            return self.series_files[0].words[2]  # Any series of a file that is lost may have.
        names = [name for name in self._series if _departs(self._series[name], step, start, end)]
        words = self._words_that_matter(step.period - 1) if names else set()
        return next((name for name in names if name in words), "")

    @cached_property
    def _series(self) -> dict[str, TimeSeries] | None:
        """All series by their names, or None if a file cannot be read."""
        try:
            return dict(entry for line in self.series_files for entry in _read_file(line))
        except ValueError:
            return None

    @cached_property
    def _blocks(self) -> list[Block]:
        return [block for block in self.file.blocks() if block.name != "OPTIONS"]

    @cached_property
    def _periods(self) -> dict[int, Block]:
        return by_period(self._blocks)

    def _words_that_matter(self, period: int) -> set[str]:
        """Return, in capitals, the words that give the package's values in a period."""
        variables = auxiliary_names(self.file.options)
        multipliers = [line.key(1) for line in self.file.options if line.key() == "AUXMULTNAME"]
        idle = set(variables) - {*self.auxiliary, *multipliers}
        if self.file.is_plain_list:
            first_variable = self.n_axes + VALUES_IN_A_ROW[self.file.kind]
            columns = list(range(self.n_axes, first_variable))
            columns += [first_variable + k for k, name in enumerate(variables) if name not in idle]
            block = in_force(self._periods, period)
            return {row.key(k) for row in (block.lines if block else []) for k in columns}

        # In other packages, a value holds until a later period gives another.
        blocks = [block for block in self._blocks if block.name != "PERIOD"]
        blocks += [block for first, block in self._periods.items() if first <= period]
        lines = [line for block in blocks for line in block.lines if line.key() not in idle]
        return {word.upper() for line in lines for word in line.words}


def packages_with_series(
    flow: Inputs, n_axes: int, auxiliary: Collection[str]
) -> list[PackageWithSeries]:
    """Return those of a flow model's packages that have time series."""
    files = list(flow.packages)
    for parent in flow.all("NPF6", "STO6"):
        for line in _file_options(parent, "TVK6", "TVS6"):
            files.append(InputFile(line.key(), parent.name, line.target(2), parent.folder))
    packages = [
        PackageWithSeries(file, _file_options(file, "TS6", "TAS6"), n_axes, auxiliary)
        for file in files
    ]
    return [package for package in packages if package.series_files]


def _file_options(package: InputFile, *kinds: str) -> list[Line]:
    """Return a package's options of the form "KIND FILEIN name"."""
    return [line for line in package.options if line.key() in kinds and line.key(2)]


def _read_file(option: Line) -> Iterator[tuple[str, TimeSeries]]:
    """Yield the name and the series of all that the file of a TS6 or TAS6 option has."""
    head, *blocks = blocks_of(option.file(2), option.folder)
    if not blocks:
        raise option.error("this file has no times.")
    if option.key() == "TS6":
        for attributes, series in read_series(head, blocks[0]):
            yield attributes.name, series
        return

    # Only the changes matter here, so each array is replaced by a number that is its own.
    numbers: dict[tuple[str, ...], int] = {}
    texts = (tuple(line.text for line in block.lines) for block in blocks)
    values = np.array([numbers.setdefault(text, len(numbers)) for text in texts], float)
    times = np.array([block.header.real(2) for block in blocks])
    attributes = read_attributes(head)[0]
    is_stepwise = attributes.method == "STEPWISE"
    yield attributes.name, TimeSeries(times, values, is_stepwise, (times[0], times[-1]))


def _departs(series: TimeSeries, step: SavedStep, start: float, end: float) -> bool:
    """Tell whether a series, between two times, departs from its mean in a saved step."""
    knots = series.times[(series.times > start) & (series.times < end)]
    edges = np.unique([*np.linspace(start, end, _SAMPLES), *knots, step.start, step.end])
    middles = (edges[:-1] + edges[1:]) / 2
    lengths = np.diff(edges)
    values = series.at(middles)
    if not np.ptp(values):
        return False
    in_step = (middles >= step.start) & (middles <= step.end)
    saved = np.average(values, weights=lengths * in_step)
    distance = np.average(np.abs(values - saved), weights=lengths)
    size = np.average(np.abs(values), weights=lengths)
    return bool(distance > _MOST_VARIATION * min(np.ptp(values), size))
