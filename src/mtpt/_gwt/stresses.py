"""A transport model's sources in time: CNC, SRC, and the concentrations of SSM."""

import bisect
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mtpt._checks import require
from mtpt._flow.domain import FlowDomain
from mtpt._flow.inflow import ByCell
from mtpt._flow.modflow.inputs import block
from mtpt._flow.modflow.model_grid import ModelGrid
from mtpt._geometry.pollock import SIDES
from mtpt._processes.patches import CellList
from mtpt._types import Array, Indices

from .options import check_options
from .species import packages


class _Series(NamedTuple):
    """A time series of MODFLOW's."""

    times: Array
    values: Array
    is_stepwise: bool

    def at(self, time: float) -> float:
        if self.is_stepwise:
            return float(self.values[max(bisect.bisect_right(self.times, time) - 1, 0)])
        return float(np.interp(time, self.times, self.values))


class _Column(NamedTuple):
    """One column of a period's list: numbers, and the rows that follow each time series."""

    numbers: Array
    series: list[tuple[Indices, _Series]]

    def at(self, time: float) -> Array:
        values = self.numbers.copy()
        for rows, series in self.series:
            values[rows] = series.at(time)
        return values


@dataclass(frozen=True, eq=False)
class Schedule:
    """A CNC or SRC package, as a function of the time."""

    name: str
    is_held: bool
    species: int
    n_species: int
    falls: bool
    starts: list[float]
    lists: list[
        tuple[Indices, list[_Column]]
    ]  # from each start on: cells, and factors of their values

    def __call__(self, time: float) -> CellList:
        listed, factors = self.lists[max(bisect.bisect_right(self.starts, time) - 1, 0)]
        cells, rows = np.unique(listed, return_inverse=True)
        values = np.full((len(cells), self.n_species), np.nan)
        values[:, self.species] = np.bincount(rows, np.prod([f.at(time) for f in factors], axis=0))
        return CellList(cells, values, self.falls)

    @property
    def cells(self) -> Indices:
        """All that it ever lists."""
        return np.unique(np.concatenate([cells for cells, _ in self.lists]))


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
    cells, columns = (
        grid.numbers[
            np.ravel_multi_index(tuple(np.transpose(rows["cellid"].tolist())), grid.shape)
        ],
        [],
    )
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
    return cells, columns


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


class Mixing:
    """The SSM packages. `solute` gives the concentration of each entry in the flow's budget."""

    def __init__(self, models: dict[str, Any], held: Indices, grid: ModelGrid) -> None:
        self._rules = [dict(_rules(model)) for model in models.values()]
        self._held, self._grid = held, grid
        # By package, the one concentration of all its inflow, or None if there are several.
        self.constants: dict[str, Array | None] = {}

    def solute(self, period: int, name: str, data: Any) -> Array:
        """(entries, species), in that stress period from 0."""
        values = np.zeros((len(data), len(self._rules)))
        for k, rules in enumerate(self._rules):
            if name in rules:
                values[:, k] = rules[name].values(period, name, data)
        self.constants.setdefault(name, np.empty(0))
        if len(data) and (enters := data["q"] > 0).any():
            first, before = values[enters][0], self.constants[name]
            is_even = (
                before is not None
                and (not len(before) or np.array_equal(before, first))
                and (values[enters] == first).all()
            )
            is_held = np.isin(self._grid.numbers[data["node"][enters] - 1], self._held).any()
            self.constants[name] = first if is_even and not is_held else None
        return values

    def check(self) -> None:
        """Refuse a package of SSM that the flow's budget does not have."""
        for name in {name for rules in self._rules for name in rules} - set(self.constants):
            raise ValueError(
                f"SSM names the package {name}, but the flow's budget has only"
                f" {', '.join(self.constants)}. Give the flow model the option SAVE_FLOWS."
            )


@dataclass(frozen=True)
class _Rule:
    """An auxiliary variable, or the values of an SPC file from each stress period on."""

    is_mixed: bool
    variable: str = ""
    periods: dict[int, Array] = field(default_factory=dict)
    is_array: bool = False

    def values(self, period: int, name: str, data: Any) -> Array:
        if self.is_mixed and (data["q"] < 0).any():
            raise ValueError(
                f"SSM has AUXMIXED or MIXED for {name}, by which water leaves its solute behind."
                " Particles leave with theirs. Use AUX, or leave out MIXED."
            )
        if self.variable:
            fields = {key.strip().upper(): key for key in data.dtype.names}
            if self.variable not in fields:
                raise ValueError(
                    f"The flow's package {name} has no auxiliary variable {self.variable}. Add it,"
                    " and run mf6."
                )
            return data[fields[self.variable]]
        given = self.periods.get(
            max((k for k in self.periods if k <= period), default=-1), np.zeros(1)
        )
        if self.is_array:
            return given[(data["node"] - 1) % len(given)]
        return np.append(given, 0.0)[np.minimum(data["node2"] - 1, len(given))]


def _rules(model: Any) -> Iterator[tuple[str, _Rule]]:
    mf6 = require("flopy.mf6", "modflow")
    for ssm in packages(model, "ssm"):
        path = Path(model.model_ws, ssm.filename)
        for name, kind, variable, *_ in (
            ssm.sources.get_data().tolist() if ssm.sources.has_data() else ()
        ):
            yield str(name).lower(), _Rule(kind.upper() == "AUXMIXED", str(variable).upper())
        for name, _, _, file, *more in block(path, "FILEINPUT"):
            check_options("SPC6", own := Path(model.model_ws, file))
            is_array = any(row[0].upper() == "READASARRAYS" for row in block(own, "OPTIONS"))
            spc = (mf6.ModflowUtlspca if is_array else mf6.ModflowUtlspc)(
                model, filename=file, loading_package=True
            )
            spc.load()
            yield (
                name.lower(),
                _Rule("MIXED" in map(str.upper, more), "", _by_period(spc, is_array), is_array),
            )


def _by_period(spc: Any, is_array: bool) -> dict[int, Array]:
    """In a list, a boundary keeps its value until a later period gives it another."""
    if is_array:
        return {
            k: np.ravel(v)
            for k, v in spc.concentration.get_data(apply_mult=True).items()
            if v is not None
        }
    values, periods = np.zeros(spc.maxbound.get_data()), {}
    for period, rows in sorted((spc.perioddata.get_data() or {}).items()):
        periods[period] = values = values.copy()
        for number, _, value in () if rows is None else rows.tolist():
            values[number] = value
    return periods


@dataclass(frozen=True, eq=False)
class ModelInflow(ByCell):
    """The concentration that SSM gives one package's water. In a held cell, it is the held one."""

    domain: FlowDomain
    name: str
    held: list[Schedule]

    def __call__(self, positions: Array, time: float) -> Array:
        period = self.domain.period(time)
        _, places, flows, solute = (
            a[period.entries[period.names.index(self.name)]] for a in period.inlets
        )
        cells, rows = np.unique(places // SIDES, return_inverse=True)
        values = np.column_stack(
            [np.bincount(rows, flows * c) / np.bincount(rows, flows) for c in solute.T]
        )
        for schedule in self.held:
            fixed = schedule(time)
            _, own, other = np.intersect1d(cells, fixed.cells, True, return_indices=True)
            values[own, schedule.species] = fixed.values[other, schedule.species]
        return values[
            np.searchsorted(cells, period.grid.nearest(positions)[0]).clip(max=len(cells) - 1)
        ]
