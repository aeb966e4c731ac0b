"""The SSM package of a transport model: the concentration of the water that enters."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from mtpt.modflow.flow_model.arrays import per_column, read_arrays
from mtpt.modflow.flow_model.binary import Term
from mtpt.modflow.flow_model.model_grid import ModelGrid
from mtpt.modflow.flow_model.text import Line, as_name
from mtpt.modflow.flow_model.timing import by_period, in_force
from mtpt.particles.arrays import Array

from .packages import GwtModel, Package, read_package

_ARRAY_PACKAGES = "RCHA", "EVTA"  # by their labels in the budget file


class SsmPackages:
    """The SSM packages of all transport models."""

    def __init__(
        self, models: Iterable[GwtModel], grid: ModelGrid, n_periods: int, is_coupled: bool
    ) -> None:
        """`is_coupled` says that the flow is in the same simulation, and does not come by FMI."""
        self._sources: list[dict[str, _SsmSource]] = []  # of each model, by the flow's package
        self._in_budget: dict[str, None] = {}  # the packages that the budget has had, in order
        for model in models:
            by_package: dict[str, _SsmSource] = {}
            for source in _read_sources(model, grid, n_periods, is_coupled):
                if source.package in by_package:
                    raise source.line.error("SSM has named this package before.")
                by_package[source.package] = source
            self._sources.append(by_package)

    @property
    def auxiliary(self) -> set[str]:
        """The auxiliary variables of the flow that hold concentrations."""
        sources = [source for by_package in self._sources for source in by_package.values()]
        return {source.variable for source in sources if isinstance(source, _Auxiliary)}

    def solute(self, period: int, term: Term) -> Array:
        """Return the (entries, species) concentrations of a budget's term, in a period from 0."""
        self._in_budget[term.name] = None
        values = np.zeros((len(term.entries), len(self._sources)))
        for species, by_package in enumerate(self._sources):
            source = by_package.get(term.name)
            if source is None:
                continue
            if source.is_mixed and (term.entries["q"] < 0).any():
                raise source.line.error(
                    f"SSM has AUXMIXED or MIXED for {term.name}, by which water leaves its solute"
                    " behind. Particles leave with theirs. Use AUX, or leave out MIXED."
                )
            values[:, species] = source.concentrations(period, term)
        return values

    def check_packages(self) -> None:
        """Once the flow has been read, refuse a package of SSM that its budget did not have."""
        for by_package in self._sources:
            for package, source in by_package.items():
                if package not in self._in_budget:
                    raise source.line.error(
                        f"SSM names the package {package}, but the flow's budget has only"
                        f" {', '.join(self._in_budget)}. Give the flow model the option SAVE_FLOWS."
                    )


@dataclass(frozen=True)
class _SsmSource(ABC):
    """A line of SSM, which gives the concentrations of one of the flow's packages."""

    line: Line
    is_mixed: bool

    @property
    def package(self) -> str:
        return as_name(self.line.words[0])

    @abstractmethod
    def concentrations(self, period: int, term: Term) -> Array | float:
        """Return the concentration of each entry of a budget's term, in a period from 0."""


@dataclass(frozen=True)
class _Auxiliary(_SsmSource):
    """Concentrations that an auxiliary variable of the flow's package holds."""

    variable: str

    def concentrations(self, period: int, term: Term) -> Array:
        values = term.auxiliary(self.variable)
        if values is None:
            raise self.line.error(
                f"the flow's package {self.package} has no auxiliary variable {self.variable}. Add"
                " it, and run mf6."
            )
        return values


@dataclass(frozen=True)
class _SpcArrays(_SsmSource):
    """An SPC file with a concentration for each column of cells."""

    periods: dict[int, Array]  # from each period on

    def concentrations(self, period: int, term: Term) -> Array | float:
        if term.kind not in _ARRAY_PACKAGES:
            raise self.line.error(
                f"the flow's package {self.package} is a list, so its SPC file must be one too."
                " Leave out READASARRAYS, and give a row for each boundary."
            )
        values = in_force(self.periods, period)
        return 0.0 if values is None else values[(term.entries["node"] - 1) % len(values)]


@dataclass(frozen=True)
class _SpcList(_SsmSource):
    """An SPC file with a concentration for each boundary.

    GWT counts the entries of the flow's package (TspSpc.f90), so MAW and LAK need a row for each
    connection. The budget file lacks any reach of SFR that has no cell. GWT therefore counts such a
    reach only if it gets the flow from a model in the same simulation.
    """

    periods: dict[int, Array]  # from each period on
    n_rows: int
    is_coupled: bool

    def concentrations(self, period: int, term: Term) -> Array | float:
        if term.kind in _ARRAY_PACKAGES:
            raise self.line.error(
                f"the flow's package {self.package} has arrays, so its SPC file must have them too."
                " Give it the option READASARRAYS, and an array for each period."
            )
        if self.is_coupled and term.kind == "SFR":
            rows = term.entries["node2"] - 1  # This is the reach's number.
        else:
            rows = np.arange(len(term.entries))
        n_needed = rows.max(initial=-1) + 1
        if n_needed > self.n_rows:
            raise self.line.error(
                f"this SPC file has MAXBOUND = {self.n_rows}, but the flow's package"
                f" {self.package} has {n_needed} boundaries. MAW and LAK need a row for each"
                " connection."
            )
        values = in_force(self.periods, period)
        return 0.0 if values is None else values[rows]


def _read_sources(
    model: GwtModel, grid: ModelGrid, n_periods: int, is_coupled: bool
) -> Iterator[_SsmSource]:
    for ssm in model.all("SSM6"):
        for line in ssm.lines("SOURCES"):
            line.check("<word> AUX|AUXMIXED <word>")
            yield _Auxiliary(line, is_mixed=line.key(1) == "AUXMIXED", variable=line.key(2))
        for line in ssm.lines("FILEINPUT"):
            line.check("<word> SPC6 FILEIN <file>")
            spc = read_package("SPC6", line.file(3), line.folder)
            is_mixed = line.key(4) == "MIXED"
            if "READASARRAYS" in spc.options:
                yield _SpcArrays(line, is_mixed, _read_arrays(spc, grid, n_periods))
            else:
                (n_rows,) = spc.dimensions("MAXBOUND")
                periods = _read_lists(spc, n_rows, n_periods)
                yield _SpcList(line, is_mixed, periods, n_rows, is_coupled)


def _read_arrays(spc: Package, grid: ModelGrid, n_periods: int) -> dict[int, Array]:
    """Return the array of each period that gives one."""
    periods = {}
    for period, block in by_period(spc.blocks, n_periods).items():
        arrays = read_arrays(block.lines, {"CONCENTRATION": per_column(grid.shape)})
        if arrays:
            periods[period] = arrays["CONCENTRATION"].values
    return periods


def _read_lists(spc: Package, n_rows: int, n_periods: int) -> dict[int, Array]:
    """Return the values from each period on. A boundary keeps its value until it gets another."""
    periods = {}
    values = np.zeros(n_rows)
    for period, block in by_period(spc.blocks, n_periods).items():
        values = values.copy()
        for line in block.lines:
            line.check("<integer> CONCENTRATION <number>")
            number = line.integer(0, least=1)
            if number > n_rows:
                raise line.error(f"the boundary's number is over MAXBOUND = {n_rows}.")
            values[number - 1] = line.real(2)
        periods[period] = values
    return periods
