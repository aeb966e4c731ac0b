"""The CNC and SRC packages of a transport model, as functions of the time."""

import bisect
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mtpt.modflow.flow_model.model_grid import ModelGrid
from mtpt.modflow.flow_model.text import Block, Line
from mtpt.modflow.flow_model.timing import Tdis, by_period
from mtpt.particles.arrays import Array, Indices
from mtpt.particles.processes.patches import CellList, Timetable

from .lists import auxiliary_names, cell_of, rows_of
from .packages import GwtModel, Package
from .series import TimeSeries, series_of

_MOST_PARTS = 16  # into which a step is cut for one list of a source


class _ListColumn(NamedTuple):
    """One column of a period's list: numbers, and the rows that follow each time series."""

    numbers: Array
    series: list[tuple[Indices, TimeSeries]]

    def at(self, times: Array) -> Array:
        """(times, rows)."""
        values = np.tile(self.numbers, (len(times), 1))
        for rows, series in self.series:
            values[:, rows] = series.at(times)[:, None]
        return values


class _Listed(NamedTuple):
    """One period's rows: their cells, the factors of their values, and their boundary names."""

    cells: Indices
    factors: list[_ListColumn]
    names: list[str]


@dataclass(frozen=True, eq=False)
class CncOrSrc(Timetable):
    """A CNC or SRC package, as a function of the time."""

    name: str
    is_held: bool
    species: int
    n_species: int
    falls: bool  # HIGHEST_SATURATED: a dry cell's source goes to the first wet cell below it
    starts: list[float]
    lists: list[_Listed]  # from each start on
    background: float = 0.0  # which is taken from all values

    def __call__(self, time: float) -> CellList:
        return self._mean(np.array([time]), np.ones(1))

    def listed(self, time: float) -> _Listed:
        """The rows that hold then."""
        return self.lists[bisect.bisect_right(self.starts, time) - 1]

    def _mean(self, times: Array, weights: Array) -> CellList:
        """Over some times of one list."""
        listed, factors, _ = self.listed(times[0])
        cells, rows = np.unique(listed, return_inverse=True)
        means = weights @ np.prod([factor.at(times) for factor in factors], axis=0) / weights.sum()
        values = np.full((len(cells), self.n_species), np.nan)
        values[:, self.species] = np.bincount(rows, means) - self.background
        return CellList(cells, values, self.falls)

    def parts(self, start: float, end: float) -> Iterator[tuple[float, float, CellList]]:
        for first, last in pairwise([start, *(t for t in self.starts if start < t < end), end]):
            inner = self.changes[(self.changes > first) & (self.changes < last)]
            knots = np.concatenate([[first], inner, [last]])
            for pieces in np.array_split(
                np.arange(len(inner) + 1), min(len(inner) + 1, _MOST_PARTS)
            ):
                # Two of Gauss's points are exact for the product of two linear series.
                lows, lengths = knots[pieces], np.diff(knots)[pieces]
                times = lows[:, None] + lengths[:, None] * (0.5 + np.array([-1, 1]) / 12**0.5)
                yield lows[0], knots[pieces[-1] + 1], self._mean(times.ravel(), lengths.repeat(2))

    @cached_property
    def changes(self) -> Array:
        """The times at which it jumps or may bend."""
        times = [np.array(self.starts[1:])]
        ends = [*self.starts[1:], np.inf]
        for (_, factors, _), start, end in zip(self.lists, self.starts, ends, strict=True):
            for own in (series.changes for factor in factors for _, series in factor.series):
                times.append(own[(own > start) & (own < end)])
        return np.unique(np.concatenate(times))

    @cached_property
    def by_name(self) -> dict[str, "CncOrSrc"]:
        """For each boundary name, a schedule in which the other rows give nothing."""

        def only(name: str, own: _Listed) -> _Listed:
            is_own = np.array([other == name for other in own.names], float)
            return own._replace(factors=[*own.factors, _ListColumn(is_own, [])])

        names = sorted({name for own in self.lists for name in own.names})
        return {
            name: replace(self, lists=[only(name, own) for own in self.lists]) for name in names
        }

    @cached_property
    def cells(self) -> Indices:
        """All that it ever lists."""
        return np.unique(np.concatenate([own.cells for own in self.lists]))

    def active_cells(self) -> Iterator[tuple[float, Indices]]:
        """Each list's start, and its cells whose value may differ from the background."""
        for start, (cells, factors, _) in zip(self.starts, self.lists, strict=True):
            differs = np.prod([factor.numbers for factor in factors], axis=0) != self.background
            for rows, _ in (entry for factor in factors for entry in factor.series):
                differs[rows] = True
            yield start, cells[differs]


def held_cells(stresses: list[CncOrSrc]) -> Indices:
    """All that a CNC package ever lists."""
    return np.concatenate([np.empty(0, np.int64), *(s.cells for s in stresses if s.is_held)])


def schedules(models: dict[str, GwtModel], grid: ModelGrid, periods: Tdis) -> Iterator[CncOrSrc]:
    """For each CNC and SRC package. With several models, its name begins with the model's."""
    for species, (name, model) in enumerate(models.items()):
        for package in (*model.all("SRC6"), *model.all("CNC6")):
            blocks, series = (
                by_period(package.blocks, len(periods.counts)),
                series_of(package, periods),
            )
            bounds = np.append(0.0, periods.ends)[[*blocks, -1]].tolist()
            lists = [
                _listed(package, block, series, span, grid)
                for block, span in zip(blocks.values(), pairwise(bounds), strict=True)
            ]
            package.dimensions("MAXBOUND")
            yield (
                CncOrSrc(
                    f"{name}/" * (len(models) > 1) + package.name,
                    package.kind == "CNC6",
                    species,
                    len(models),
                    "HIGHEST_SATURATED" in package.options,
                    [-np.inf, *(start or -np.inf for start in bounds[:-1])],
                    [_Listed(np.empty(0, np.int64), [_ListColumn(np.empty(0), [])], []), *lists],
                )
            )


def _listed(
    package: Package,
    block: Block,
    series: dict[str, TimeSeries],
    span: tuple[float, float],
    grid: ModelGrid,
) -> _Listed:
    """One period's block, which holds during the `span`."""
    extras, axes = auxiliary_names(package.lines("OPTIONS")), len(grid.shape)
    rows, used = rows_of(block, axes, 1 + len(extras)), [0]
    if len(rows) > (most := package.dimensions("MAXBOUND")[0]):
        raise rows[most].error(f"this period has more than MAXBOUND = {most} lines.")
    if factor := package.options.get("AUXMULTNAME"):
        if factor.key(1) not in extras:
            raise factor.error(f"AUXILIARY has no variable {factor.key(1)}.")
        used.append(1 + extras.index(factor.key(1)))
    cells, seen = np.array([cell_of(row, 0, grid) for row in rows], np.int64), dict[int, Line]()
    for row, cell in zip(rows, cells, strict=True) if package.kind == "CNC6" else ():
        if seen.setdefault(cell, row) is not row:
            raise row.error("this cell is held already.")
    columns = [_column(rows, axes + k, series, span) for k in range(1 + len(extras))]
    is_named = "BOUNDNAMES" in package.options
    names = [row.name(axes + len(columns)) if is_named else "" for row in rows]
    return _Listed(cells, [columns[k] for k in used], names)


def _column(
    rows: list[Line], k: int, series: dict[str, TimeSeries], span: tuple[float, float]
) -> _ListColumn:
    numbers, following = np.zeros(len(rows)), dict[str, list[int]]()
    for number, row in enumerate(rows):
        if not (own := series.get(row.key(k))):
            if row.word(k, "a number")[0].isalpha():
                raise row.error(f"there is no time series {row.words[k]}. Add it to a TS6 file.")
            numbers[number] = row.real(k)
        elif own.span[0] > span[0] + 1e-9 * span[1] or own.span[1] < span[1] * (1 - 1e-9):
            raise row.error(
                f"the time series {row.words[k]} must cover the times from {span[0]:g} to"
                f" {span[1]:g}."
            )
        else:
            following.setdefault(row.key(k), []).append(number)
    return _ListColumn(numbers, [(np.array(own), series[name]) for name, own in following.items()])
