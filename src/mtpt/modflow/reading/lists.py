"""The lists of cells in MODFLOW's boundary packages."""

from collections.abc import Iterator

import numpy as np

from mtpt.modflow.flow_model.model_grid import ModelGrid
from mtpt.modflow.flow_model.text import Block, Line


def rows_of(block: Block, axes: int, numbers: int) -> list[Line]:
    """A period's lines. A binary file's rows, of a cell and that many numbers, become text."""
    if not block.lines or (control := block.lines[0]).key() != "OPEN/CLOSE":
        return block.lines
    row = np.dtype([("cell", "<i4", (axes,)), ("values", "<f8", (numbers,))])
    if len(content := (path := control.file(1)).read_bytes()) % row.itemsize:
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
