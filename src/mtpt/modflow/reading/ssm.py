"""The SSM package of a transport model: the concentration of the water that enters."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mtpt.modflow.flow_model.model_grid import ModelGrid
from mtpt.modflow.flow_model.text import Line, as_name
from mtpt.modflow.flow_model.timing import by_period
from mtpt.particles.arrays import Array

from .arrays import Layout, read_arrays
from .packages import GwtModel, Package, check_words, read_package


class SsmPackages:
    """The SSM packages. `solute` gives the concentration of each entry in the flow's budget."""

    def __init__(self, models: Iterable[GwtModel], grid: ModelGrid, count: int) -> None:
        self._rules = [dict[str, _SsmSource]() for _ in models]
        self._seen: dict[str, None] = {}
        for rules, model in zip(self._rules, models, strict=True):
            for rule in _rules(model, grid, count):
                if rules.setdefault(as_name(rule.line.words[0]), rule) is not rule:
                    raise rule.line.error("SSM has named this package before.")

    def solute(self, period: int, name: str, data: Any) -> Array:
        """(entries, species), in that stress period from 0."""
        values, self._seen[name] = np.zeros((len(data), len(self._rules))), None
        for k, rules in enumerate(self._rules):
            if name in rules:
                values[:, k] = rules[name].values(period, name, data)
        return values

    def check(self) -> None:
        """Refuse a package of SSM that the flow's budget does not have."""
        for name, rule in (item for rules in self._rules for item in rules.items()):
            if name not in self._seen:
                raise rule.line.error(
                    f"SSM names the package {name}, but the flow's budget has only"
                    f" {', '.join(self._seen)}. Give the flow model the option SAVE_FLOWS."
                )


@dataclass(frozen=True)
class _SsmSource:
    """An auxiliary variable, or the values of an SPC file from each stress period on."""

    line: Line
    is_mixed: bool
    variable: str = ""
    periods: dict[int, Array] = field(default_factory=dict)
    is_array: bool = False

    def values(self, period: int, name: str, data: Any) -> Array:
        if self.is_mixed and (data["q"] < 0).any():
            raise self.line.error(
                f"SSM has AUXMIXED or MIXED for {name}, by which water leaves its solute behind."
                " Particles leave with theirs. Use AUX, or leave out MIXED."
            )
        if self.variable:
            fields = {key.strip().upper(): key for key in data.dtype.names[3:]}
            if self.variable not in fields:
                raise self.line.error(
                    f"the flow's package {name} has no auxiliary variable {self.variable}. Add it,"
                    " and run mf6."
                )
            return data[fields[self.variable]]
        given = self.periods.get(
            max((k for k in self.periods if k <= period), default=-1), np.zeros(1)
        )
        if self.is_array:
            return given[(data["node"] - 1) % len(given)]
        return np.append(given, 0.0)[np.minimum(data["node2"] - 1, len(given))]


def _rules(model: GwtModel, grid: ModelGrid, count: int) -> Iterator[_SsmSource]:
    for ssm in model.all("SSM6"):
        for line in ssm.lines("SOURCES"):
            check_words(line, ["*", "AUX|AUXMIXED", "*"])
            yield _SsmSource(line, line.key(1) == "AUXMIXED", line.key(2))
        for line in ssm.lines("FILEINPUT"):
            check_words(line, ["*", "SPC6", "FILEIN", "<"])
            spc = read_package("SPC6", line.file(3), line.folder)
            is_array = "READASARRAYS" in spc.options
            periods = _arrays(spc, grid, count) if is_array else _lists(spc, count)
            yield _SsmSource(line, line.key(4) == "MIXED", "", dict(periods), is_array)


def _arrays(spc: Package, grid: ModelGrid, count: int) -> Iterator[tuple[int, Array]]:
    layout = Layout(int(np.prod(grid.shape[1:-1])), grid.shape[-1])
    for period, block in by_period(spc.blocks, count).items():
        for _, values in read_arrays(block.lines, {"CONCENTRATION": layout}).values():
            yield period, values


def _lists(spc: Package, count: int) -> Iterator[tuple[int, Array]]:
    """A boundary keeps its value until a later period gives it another."""
    values = np.zeros(spc.dimensions("MAXBOUND"))
    for period, block in by_period(spc.blocks, count).items():
        values = values.copy()
        for line in block.lines:
            check_words(line, ["%", "CONCENTRATION", "#"])
            if line.integer(0, 1) > len(values):
                raise line.error(f"the boundary's number is over MAXBOUND = {len(values)}.")
            values[line.integer(0) - 1] = line.real(2)
        yield period, values
