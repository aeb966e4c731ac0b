"""The CNC and SRC packages of a transport model, as functions of the time."""

import bisect
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mtpt.modflow.flow_model.inputs import auxiliary_names
from mtpt.modflow.flow_model.model_grid import ModelGrid
from mtpt.modflow.flow_model.series import TimeSeries
from mtpt.modflow.flow_model.text import Block, Line
from mtpt.modflow.flow_model.timing import Tdis, by_period
from mtpt.particles.arrays import Array, Indices

from .lists import cell_of, rows_of
from .packages import GwtModel, Package
from .series import series_of

_MOST_PARTS = 16  # into which a step is cut for one list of a source
# Gauss's two points in a piece of time. Their mean is exact for the product of two linear series.
_GAUSS_POINTS = 0.5 + np.array([-1, 1]) / 12**0.5
_ROUNDING = 1e-9  # of a period's end, by which a time series may fall short of the period


class _Column(NamedTuple):
    """One column of a period's list."""

    numbers: Array  # for each row; 0 where the row follows a series
    series: list[tuple[Indices, TimeSeries]]  # each with the rows that follow it

    def at(self, times: Array) -> Array:
        """Return the (times, rows) values."""
        values = np.tile(self.numbers, (len(times), 1))
        for rows, series in self.series:
            values[:, rows] = series.at(times)[:, None]
        return values


class Rows(NamedTuple):
    """Rows are the list of one period."""

    cells: Indices  # in rising order
    factors: list[_Column]  # whose product is each row's value
    names: list[str]  # of the boundaries

    @property
    def series(self) -> list[tuple[Indices, TimeSeries]]:
        """The time series of all factors, each with the rows that follow it."""
        return [entry for factor in self.factors for entry in factor.series]

    def means(self, times: Array, weights: Array) -> Array:
        """Return each row's weighted mean over some times."""
        products = np.prod([factor.at(times) for factor in self.factors], axis=0)
        return weights @ products / weights.sum()

    def at(self, time: float) -> Array:
        """Return each row's value at a time."""
        return self.means(np.array([time]), np.ones(1))


_NO_ROWS = Rows(np.empty(0, np.int64), [_Column(np.empty(0), [])], [])


@dataclass(frozen=True, eq=False)
class CncOrSrc:
    """A CNC or SRC package, as a function of the time."""

    name: str
    is_held: bool  # whether it is a CNC package
    species: int
    falls: bool  # HIGHEST_SATURATED: a dry cell's source goes to the first wet cell below it
    starts: list[float]
    lists: list[Rows]  # from each start on

    def scaled(self, factor: float) -> "CncOrSrc":
        """Return the package with all of its concentrations or rates multiplied by a factor."""
        lists = [
            rows._replace(factors=[*rows.factors, _Column(np.full(len(rows.cells), factor), [])])
            for rows in self.lists
        ]
        return replace(self, lists=lists)

    def listed(self, time: float) -> Rows:
        """Return the list that holds at that time."""
        return self.lists[bisect.bisect_right(self.starts, time) - 1]

    def parts(self, start: float, end: float) -> Iterator[tuple[float, float, Rows, Array]]:
        """Cut a time into a few parts, and yield each one's start, end, rows and exact means."""
        first_new = bisect.bisect_right(self.starts, start)
        new_lists = self.starts[first_new : bisect.bisect_left(self.starts, end)]
        for first, last in pairwise([start, *new_lists, end]):
            rows = self.listed(first)
            changes = self.changes[(self.changes > first) & (self.changes < last)]
            edges = np.concatenate([[first], changes, [last]])
            n_pieces = len(edges) - 1
            for pieces in np.array_split(np.arange(n_pieces), min(n_pieces, _MOST_PARTS)):
                piece_starts = edges[pieces]
                piece_ends = edges[pieces + 1]
                lengths = piece_ends - piece_starts
                times = piece_starts[:, None] + lengths[:, None] * _GAUSS_POINTS
                means = rows.means(times.ravel(), lengths.repeat(2))
                yield piece_starts[0], piece_ends[-1], rows, means

    @cached_property
    def changes(self) -> Array:
        """The times at which any value jumps or may bend."""
        times = [np.array(self.starts[1:])]
        for rows, (start, end) in zip(self.lists, pairwise([*self.starts, np.inf]), strict=True):
            for _, series in rows.series:
                changes = series.changes
                times.append(changes[(changes > start) & (changes < end)])
        return np.unique(np.concatenate(times))

    @cached_property
    def boundary_names(self) -> set[str]:
        """All names that the package's rows ever have."""
        return {name for rows in self.lists for name in rows.names}

    @cached_property
    def cells(self) -> Indices:
        """All cells that the package ever lists."""
        return np.unique(np.concatenate([rows.cells for rows in self.lists]))

    def active_cells(self, initial: Array) -> Iterator[tuple[float, Indices]]:
        """Yield each list's start, and its cells that may change a species' `initial` values."""
        for start, rows in zip(self.starts, self.lists, strict=True):
            values = np.prod([factor.numbers for factor in rows.factors], axis=0)
            is_active = values != (initial[rows.cells] if self.is_held else 0.0)
            for following, _ in rows.series:
                is_active[following] = True
            yield max(start, 0.0), rows.cells[is_active]


def held_cells(packages: list[CncOrSrc]) -> Indices:
    """Return all cells that the CNC packages among these ever list."""
    held = [package.cells for package in packages if package.is_held]
    return np.concatenate([np.empty(0, np.int64), *held])


def schedules(models: dict[str, GwtModel], grid: ModelGrid, periods: Tdis) -> Iterator[CncOrSrc]:
    """Read each SRC and CNC package. With several models, its name begins with the model's."""
    for species, model in enumerate(models.values()):
        for package in (*model.all("SRC6"), *model.all("CNC6")):
            starts, lists = _read_lists(package, grid, periods)
            yield CncOrSrc(
                name=f"{model.name}/{package.name}" if len(models) > 1 else package.name,
                is_held=package.kind == "CNC6",
                species=species,
                falls="HIGHEST_SATURATED" in package.options,
                starts=starts,
                lists=lists,
            )


def _read_lists(package: Package, grid: ModelGrid, periods: Tdis) -> tuple[list[float], list[Rows]]:
    """Return the times from which a package has a new list, and those lists. The first is empty."""
    blocks = by_period(package.blocks, periods.n_periods)
    series = series_of(package, periods)
    (most_rows,) = package.dimensions("MAXBOUND")
    edges = periods.edges[[*blocks, -1]].tolist()
    starts = [-np.inf]
    lists = [_NO_ROWS]
    earlier_words: list[list[str]] = []
    for block, (start, end) in zip(blocks.values(), pairwise(edges), strict=True):
        rows = _read_rows(package, block, most_rows, series, (start, end), grid)
        # Models often repeat a list in every period, and each new list costs a step.
        words = [list(line.words) for line in block.lines]
        if words != earlier_words:
            starts.append(start if start > 0 else -np.inf)  # The first period also holds before 0.
            lists.append(rows)
        earlier_words = words
    return starts, lists


def _read_rows(
    package: Package,
    block: Block,
    most_rows: int,
    series: dict[str, TimeSeries],
    span: tuple[float, float],
    grid: ModelGrid,
) -> Rows:
    """Read one period's block, which holds during the `span`."""
    auxiliary = auxiliary_names(package.lines("OPTIONS"))
    n_axes = len(grid.shape)
    n_values = 1 + len(auxiliary)
    lines = rows_of(block, n_axes, n_values)
    if len(lines) > most_rows:
        raise lines[most_rows].error(f"this period has more than MAXBOUND = {most_rows} lines.")
    multiplier = package.options.get("AUXMULTNAME")
    if multiplier is not None and multiplier.key(1) not in auxiliary:
        raise multiplier.error(f"AUXILIARY has no variable {multiplier.key(1)}.")
    cells = [cell_of(line, 0, grid) for line in lines]
    if package.kind == "CNC6":
        _check_held_once(lines, cells)
    order = np.argsort(cells, kind="stable")
    lines = [lines[row] for row in order]

    columns = [_read_column(lines, n_axes + k, series, span) for k in range(n_values)]
    factors = [columns[0]]
    if multiplier is not None:
        factors.append(columns[1 + auxiliary.index(multiplier.key(1))])
    has_names = "BOUNDNAMES" in package.options
    names = [line.name(n_axes + n_values) if has_names else "" for line in lines]
    return Rows(np.array(cells, np.int64)[order], factors, names)


def _check_held_once(lines: list[Line], cells: list[int]) -> None:
    held = set()
    for line, cell in zip(lines, cells, strict=True):
        if cell in held:
            raise line.error("this cell is held already.")
        held.add(cell)


def _read_column(
    lines: list[Line], k: int, series: dict[str, TimeSeries], span: tuple[float, float]
) -> _Column:
    """Read word k of each line, which is a number or the name of a series that covers the span."""
    start, end = span
    numbers = np.zeros(len(lines))
    rows_by_series = defaultdict(list)
    for row, line in enumerate(lines):
        name = line.key(k)
        if name in series:
            first_time, last_time = series[name].span
            if first_time > start + _ROUNDING * end or last_time < end * (1 - _ROUNDING):
                raise line.error(
                    f"the time series {line.words[k]} must cover the times from {start:g} to"
                    f" {end:g}."
                )
            rows_by_series[name].append(row)
        elif line.word(k, "a number")[0].isalpha():
            raise line.error(f"there is no time series {line.words[k]}. Add it to a TS6 file.")
        else:
            numbers[row] = line.real(k)
    following = [(np.array(rows), series[name]) for name, rows in rows_by_series.items()]
    return _Column(numbers, following)
