"""The lists of MODFLOW's boundary packages: their rows, cells and boundary names."""

import numpy as np

from mtpt.modflow.flow_model.binary import Term
from mtpt.modflow.flow_model.inputs import VALUES_IN_A_ROW, InputFile, Inputs, auxiliary_names
from mtpt.modflow.flow_model.model_grid import ModelGrid
from mtpt.modflow.flow_model.text import Block, Line
from mtpt.modflow.flow_model.timing import by_period, in_force
from mtpt.particles.arrays import Indices

# An advanced package has a row for each well or lake, with this many words before its auxiliaries.
_WORDS_IN_PACKAGEDATA = {"MAW6": 6, "LAK6": 3}
_MOST_NAMES = 100  # in a package; more are those of single cells, and each costs time in a step


def rows_of(period: Block, n_axes: int, n_values: int) -> list[Line]:
    """Return a period's rows, each of a cell and some values. A binary file's become text."""
    if not period.lines or period.lines[0].key() != "OPEN/CLOSE":
        return period.lines
    control = period.lines[0]
    row_type = np.dtype([("cell", "<i4", (n_axes,)), ("values", "<f8", (n_values,))])
    path = control.file(1)
    content = path.read_bytes()
    if len(content) % row_type.itemsize:
        raise control.error(f"{path.name} ends within a row.")
    rows = []
    for number, (cell, values) in enumerate(np.frombuffer(content, row_type), 1):
        words = map(repr, [*cell.tolist(), *values.tolist()])
        rows.append(Line(path, number, " ".join(words), control.folder))
    return rows


def cell_of(line: Line, first_word: int, grid: ModelGrid) -> int:
    """Return our number for the active cell that a line names, from that word on."""
    node = 0
    for axis, size in enumerate(grid.shape):
        index = line.integer(first_word + axis)
        if not 1 <= index <= size:
            raise line.error(f"this cell is outside the grid, whose shape is {grid.shape}.")
        node = node * size + index - 1
    cell = int(grid.numbers[node])
    if grid.idomain[cell] <= 0:
        raise line.error("this cell is inactive.")
    return cell


class BoundaryNames:
    """The boundary names of the flow model's packages, which its budget file does not hold."""

    def __init__(self, flow: Inputs, n_axes: int) -> None:
        self.names = [""]  # The number 0 stands for a boundary without a name.
        self.crowded: list[str] = []  # the packages that have too many names to keep apart
        self._numbers: dict[str, dict[int, Indices]] = {}
        for package in flow.packages:
            try:
                names_by_period = _boundary_names(package, n_axes)
            except ValueError:
                continue  # MODFLOW has run on this file, so at worst its names are left out.
            self._add(package.name, names_by_period)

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

    def numbers(self, period: int, term: Term) -> Indices:
        """Return the number of each entry's name, for a term of the budget in a period from 0."""
        numbers = in_force(self._numbers.get(term.name, {}), period)
        if numbers is None:
            return np.zeros(len(term.entries), np.int64)
        # The field node2 has the entry's row, or the number of its well or lake.
        return numbers[np.minimum(term.entries["node2"], len(numbers)) - 1]


def _boundary_names(package: InputFile, n_axes: int) -> dict[int, list[str]]:
    """Return the name of each row of a package, from each period on."""
    is_advanced = package.kind in _WORDS_IN_PACKAGEDATA
    if not is_advanced and not package.is_plain_list:
        return {}
    if not any(line.key() == "BOUNDNAMES" for line in package.options):
        return {}
    n_auxiliary = len(auxiliary_names(package.options))
    if is_advanced:
        rows = sorted(package.lines("PACKAGEDATA"), key=lambda row: row.integer(0))
        return {0: [row.name(_WORDS_IN_PACKAGEDATA[package.kind] + n_auxiliary) for row in rows]}
    column = n_axes + VALUES_IN_A_ROW[package.kind] + n_auxiliary
    periods = by_period(package.blocks())
    return {period: [row.name(column) for row in block.lines] for period, block in periods.items()}
