"""The lists of MODFLOW's boundary packages: their rows, cells and boundary names."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from mtpt.modflow.flow_model.inputs import Inputs, block, blocks
from mtpt.modflow.flow_model.model_grid import ModelGrid
from mtpt.modflow.flow_model.text import Block, Line
from mtpt.modflow.flow_model.timing import by_period
from mtpt.particles.arrays import Indices

# The numbers in a row, after its cell. An advanced package has a row for each well or lake.
_LISTS = {"WEL6": 1, "CHD6": 1, "RCH6": 1, "DRN6": 2, "GHB6": 2, "RIV6": 3}
_ADVANCED = {"MAW6": 6, "LAK6": 3}
_MOST_NAMES = 100  # in a package; more are those of single cells, and each costs time in a step
_ALL_PERIODS = 2**31


def rows_of(period: Block, axes: int, numbers: int) -> list[Line]:
    """A period's lines. A binary file's rows, of a cell and that many numbers, become text."""
    if not period.lines or period.lines[0].key() != "OPEN/CLOSE":
        return period.lines
    control = period.lines[0]
    row = np.dtype([("cell", "<i4", (axes,)), ("values", "<f8", (numbers,))])
    path = control.file(1)
    content = path.read_bytes()
    if len(content) % row.itemsize:
        raise control.error(f"{path.name} ends within a row.")

    def lines() -> Iterator[Line]:
        for number, (cell, values) in enumerate(np.frombuffer(content, row), 1):
            words = map(repr, [*cell.tolist(), *values.tolist()])
            yield Line(path, number, " ".join(words), control.folder)

    return list(lines())


def cell_of(line: Line, first: int, grid: ModelGrid) -> int:
    """Our number for the active cell that the words from `first` on name."""
    node = 0
    for k, size in enumerate(grid.shape):
        if not 1 <= (index := line.integer(first + k)) <= size:
            raise line.error(f"this cell is outside the grid, whose shape is {grid.shape}.")
        node = node * size + index - 1
    if grid.idomain[cell := int(grid.numbers[node])] <= 0:
        raise line.error("this cell is inactive.")
    return cell


def auxiliary_names(options: list[Line]) -> list[str]:
    """In capitals."""
    lines = [line for line in options if line.key() in ("AUXILIARY", "AUX")]
    return [word.upper() for line in lines[-1:] for word in line.words[1:]]


class BoundaryNames:
    """The boundary names of the flow model's packages, which its budget file does not hold."""

    def __init__(self, inputs: Inputs, axes: int) -> None:
        self.names = [""]  # The number 0 stands for a boundary without a name.
        self.crowded: list[str] = []  # the packages that have too many names to keep apart
        self._numbers: dict[str, dict[int, Indices]] = {}
        for kind, package, path in inputs.packages:
            try:
                names_by_period = _boundary_names(kind, path, inputs.folder, axes)
            except ValueError:
                continue  # MODFLOW has run on this file, so at worst its names are left out.
            self._add(package, names_by_period)

    def _add(self, package: str, names_by_period: dict[int, list[str]]) -> None:
        distinct = {name for names in names_by_period.values() for name in names}
        if len(distinct) > _MOST_NAMES:
            self.crowded.append(package)
            return
        self.names += sorted(distinct - set(self.names))
        # The last number is for any entry of the budget beyond the listed rows.
        self._numbers[package] = {
            period: np.array([*map(self.names.index, names), 0], np.int64)
            for period, names in names_by_period.items()
        }

    def numbers(self, period: int, package: str, entries: Any) -> Indices:
        """Return the number of the name of each of a package's entries in the budget file."""
        numbers_by_period = self._numbers.get(package, {})
        begun = [first for first in numbers_by_period if first <= period]
        if not begun or not len(entries):
            return np.zeros(len(entries), np.int64)
        numbers = numbers_by_period[max(begun)]
        return numbers[np.minimum(entries["node2"], len(numbers)) - 1]


def _boundary_names(kind: str, path: Path, folder: Path, axes: int) -> dict[int, list[str]]:
    """Return the name of each row of a package, from each period on."""
    if kind not in _LISTS | _ADVANCED:
        return {}
    options = block(path, folder, "OPTIONS")
    keys = {line.key() for line in options}
    if "BOUNDNAMES" not in keys or keys & {"READASARRAYS", "READARRAYGRID"}:
        return {}
    n_auxiliary = len(auxiliary_names(options))
    if kind in _ADVANCED:
        rows = sorted(block(path, folder, "PACKAGEDATA"), key=lambda line: line.integer(0))
        return {0: [row.name(_ADVANCED[kind] + n_auxiliary) for row in rows]}
    column = axes + _LISTS[kind] + n_auxiliary
    periods = by_period(blocks(path, folder), _ALL_PERIODS)
    return {period: [row.name(column) for row in rows.lines] for period, rows in periods.items()}
