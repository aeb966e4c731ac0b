"""The SSM package of a transport model: the concentration of the water that enters."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from mtpt._checks import require
from mtpt._flow.modflow.inputs import block
from mtpt._types import Array

from .options import check_options
from .species import packages


class Mixing:
    """The SSM packages. `solute` gives the concentration of each entry in the flow's budget."""

    def __init__(self, models: dict[str, Any]) -> None:
        self._rules = [dict(_rules(model)) for model in models.values()]
        self._seen: dict[str, None] = {}

    def solute(self, period: int, name: str, data: Any) -> Array:
        """(entries, species), in that stress period from 0."""
        values = np.zeros((len(data), len(self._rules)))
        for k, rules in enumerate(self._rules):
            if name in rules:
                values[:, k] = rules[name].values(period, name, data)
        self._seen[name] = None
        return values

    def check(self) -> None:
        """Refuse a package of SSM that the flow's budget does not have."""
        for name in {name for rules in self._rules for name in rules} - set(self._seen):
            raise ValueError(
                f"SSM names the package {name}, but the flow's budget has only"
                f" {', '.join(self._seen)}. Give the flow model the option SAVE_FLOWS."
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
