"""The boundary names of the flow model's packages, which its budget file does not hold."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from mtpt.modflow.flow_model.inputs import Inputs, block, blocks
from mtpt.modflow.flow_model.text import Line, readable
from mtpt.modflow.flow_model.timing import by_period
from mtpt.particles.arrays import Array

from .lists import auxiliary_names

# The numbers in a row, after its cell. An advanced package has a row for each well or lake.
_LISTS = {"WEL6": 1, "CHD6": 1, "RCH6": 1, "DRN6": 2, "GHB6": 2, "RIV6": 3}
_ADVANCED = {"MAW6": 6, "LAK6": 3}
_MOST = 100  # names in a package; more are those of single cells, and each costs time in a step


class BoundaryNames:
    """`labels` begins with the empty name, and gets the others as they are met."""

    def __init__(self, inputs: Inputs, axes: int) -> None:
        self.labels, self.crowded = [""], list[str]()
        self._numbers: dict[str, dict[int, Array]] = {}
        for kind, name, path in inputs.packages:
            # MODFLOW has run on these files, so at worst the names are left out.
            with suppress(ValueError):
                self._add(name, _read(kind, path, inputs.folder, axes))

    def _add(self, package: str, periods: dict[int, list[str]]) -> None:
        if len(own := {name for names in periods.values() for name in names}) > _MOST:
            return self.crowded.append(package)
        self.labels += sorted(own - set(self.labels))
        self._numbers[package] = {
            period: np.array([*map(self.labels.index, names), 0], float)
            for period, names in periods.items()
        }

    def numbers(self, period: int, package: str, data: Any) -> Array:
        """For each of a package's entries in the budget file, the number of its label."""
        given = self._numbers.get(package, {})
        if (last := max((k for k in given if k <= period), default=None)) is None:
            return np.zeros(len(data))
        return given[last][np.minimum(data["node2"], len(given[last])) - 1]


def _read(kind: str, path: Path, folder: Path, axes: int) -> dict[int, list[str]]:
    """From each period on, the name of each row."""
    options = block(path, folder, "OPTIONS") if kind in _LISTS | _ADVANCED else []
    keys, extras = {line.key() for line in options}, len(auxiliary_names(options))
    if "BOUNDNAMES" not in keys or keys & {"READASARRAYS", "READARRAYGRID"}:
        return {}

    def names(lines: list[Line], column: int) -> list[str]:
        return [readable(line.name(column + extras)).lower() for line in lines]

    if kind in _ADVANCED:
        lines = sorted(block(path, folder, "PACKAGEDATA"), key=lambda line: line.integer(0))
        return {0: names(lines, _ADVANCED[kind])}
    periods = by_period(blocks(path, folder), 2**31)
    return {period: names(own.lines, axes + _LISTS[kind]) for period, own in periods.items()}
