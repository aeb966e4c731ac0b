"""The CNC and SRC packages of a transport model, as functions of the time."""

import bisect
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mtpt._flow.modflow.inputs import block
from mtpt._flow.modflow.model_grid import ModelGrid
from mtpt._processes.patches import CellList, Timetable
from mtpt._types import Array, Indices

from .species import packages

_MOST_PARTS = 16  # into which a step is cut for one list of a source


class _Series(NamedTuple):
    """A time series of MODFLOW's. Where it is stepwise, each value holds from its time on."""

    times: Array
    values: Array
    is_stepwise: bool

    def at(self, times: Array) -> Array:
        if self.is_stepwise:
            return self.values[(np.searchsorted(self.times, times, side="right") - 1).clip(0)]
        return np.interp(times, self.times, self.values)

    @property
    def changes(self) -> Array:
        """The times at which it jumps or may bend."""
        differs = np.diff(self.values) != 0
        is_after, is_before = np.append(False, differs), np.append(differs, False)
        return self.times[is_after if self.is_stepwise else is_after | is_before]


class _Column(NamedTuple):
    """One column of a period's list: numbers, and the rows that follow each time series."""

    numbers: Array
    series: list[tuple[Indices, _Series]]

    def at(self, times: Array) -> Array:
        """(times, rows)."""
        values = np.tile(self.numbers, (len(times), 1))
        for rows, series in self.series:
            values[:, rows] = series.at(times)[:, None]
        return values


@dataclass(frozen=True, eq=False)
class Schedule(Timetable):
    """A CNC or SRC package, as a function of the time."""

    name: str
    is_held: bool
    species: int
    n_species: int
    falls: bool  # HIGHEST_SATURATED: a dry cell's source goes to the first wet cell below it
    starts: list[float]
    # From each start on: the cells, and the factors of their values.
    lists: list[tuple[Indices, list[_Column]]]
    background: float = 0.0  # which is taken from all values

    def __call__(self, time: float) -> CellList:
        return self._mean(np.array([time]), np.ones(1))

    def _mean(self, times: Array, weights: Array) -> CellList:
        """Over some times of one list."""
        listed, factors = self.lists[max(bisect.bisect_right(self.starts, times[0]) - 1, 0)]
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
        for (_, factors), start, end in zip(self.lists, self.starts, ends, strict=True):
            for own in (series.changes for factor in factors for _, series in factor.series):
                times.append(own[(own > start) & (own < end)])
        return np.unique(np.concatenate(times))

    @cached_property
    def cells(self) -> Indices:
        """All that it ever lists."""
        return np.unique(np.concatenate([cells for cells, _ in self.lists]))

    @property
    def active_cells(self) -> Indices:
        """Those whose value may ever differ from the background."""
        found = []
        for cells, factors in self.lists:
            differs = np.prod([factor.numbers for factor in factors], axis=0) != self.background
            for rows, _ in (entry for factor in factors for entry in factor.series):
                differs[rows] = True
            found.append(cells[differs])
        return np.concatenate(found)


def held_cells(stresses: list[Schedule]) -> Indices:
    """All that a CNC package ever lists."""
    return np.concatenate([np.empty(0, np.int64), *(s.cells for s in stresses if s.is_held)])


def schedules(models: dict[str, Any], grid: ModelGrid, ends: Array) -> Iterator[Schedule]:
    """For each CNC and SRC package. With several models, its name begins with the model's."""
    for species, (name, model) in enumerate(models.items()):
        for package in (*packages(model, "src"), *packages(model, "cnc")):
            series, is_held = _time_series(model, package), package.package_type == "cnc"
            columns = [
                "conc" if is_held else "smassrate",
                *filter(None, [package.auxmultname.get_data()]),
            ]
            starts, lists = [-np.inf], [_list(None, columns, series, grid)]
            # FloPy's lists leave out an empty block, which ends the package's stresses.
            for period in sorted(
                header.get_transient_key()
                for header in package.blocks["period"].block_headers
                if header.data_items and header.get_transient_key() is not None
            ):
                if period < len(ends):
                    starts.append(ends[period - 1] if period else -np.inf)
                    lists.append(
                        _list(package.stress_period_data.get_data(period), columns, series, grid)
                    )
            falls = not is_held and bool(
                hasattr(package, "highest_saturated") and package.highest_saturated.get_data()
            )
            label = f"{name}/" * (len(models) > 1) + package.package_name.lower()
            yield Schedule(label, is_held, species, len(models), falls, starts, lists)


def _list(
    rows: Any, names: list[str], series: dict[str, _Series], grid: ModelGrid
) -> tuple[Indices, list[_Column]]:
    if rows is None or not len(rows):
        return np.empty(0, np.int64), [_Column(np.empty(0), [])]
    nodes = np.ravel_multi_index(tuple(np.transpose(rows["cellid"].tolist())), grid.shape)
    columns = []
    for name in names:
        (given,) = (rows[key] for key in rows.dtype.names if key.lower() == name.lower())
        words = np.array([str(value).lower() for value in given])
        if unknown := [
            v
            for v, word in zip(given, words, strict=True)
            if isinstance(v, str) and word not in series
        ]:
            raise ValueError(
                f"There is no time series {unknown[0]}. Add it to the package's TS6 file."
            )
        numbers = np.array([0.0 if isinstance(value, str) else value for value in given], float)
        columns.append(
            _Column(
                numbers, [(np.flatnonzero(words == k), series[k]) for k in set(words) & set(series)]
            )
        )
    return grid.numbers[nodes], columns


def _time_series(model: Any, package: Any) -> dict[str, _Series]:
    found = {}
    for file in (file for file in packages(model, "ts") if file.parent_file is package):
        path = Path(model.model_ws, file.filename)
        given = {row[0].upper().rstrip("S"): row[1:] for row in block(path, "ATTRIBUTES")}
        names, table = given["NAME"], np.array(file.timeseries.get_data().tolist(), object)
        methods, factors = (
            np.resize(given.get(key, [1]), len(names)) for key in ("METHOD", "SFAC")
        )
        for k, name in enumerate(names):
            times, values = table[:, 0].astype(float), table[:, k + 1].astype(float)
            is_given = values != 3e30  # MODFLOW's mark for a missing value
            scaled = float(factors[k]) * values[is_given]
            found[name.lower()] = _Series(times[is_given], scaled, methods[k].upper() == "STEPWISE")
    return found
