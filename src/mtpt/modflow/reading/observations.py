"""The observations of the transport models' OBS packages, and the wells that they make."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

from mtpt.modflow.flow_model.model_grid import ModelGrid
from mtpt.modflow.flow_model.text import Block, as_name

from .lists import cell_of
from .packages import GwtModel


class Observation(NamedTuple):
    """An observation of one model's concentration in a cell."""

    model: str
    name: str
    cell: int
    block: Block  # whose header names the file of GWT's own curves
    row: int  # in the block, from 0


def read_observations(model: GwtModel, grid: ModelGrid) -> Iterator[Observation]:
    """Read a model's observations of concentration."""
    for package in model.all("OBS6"):
        for block in package.blocks:
            if block.name != "CONTINUOUS":
                continue
            for row, line in enumerate(block.lines):
                block.header.check("<word> <word> FILEOUT <word>")
                line.check("<word> CONCENTRATION|FLOW-JA-FACE")
                if line.key(1) == "CONCENTRATION":
                    name = as_name(line.words[0])
                    yield Observation(model.name, name, cell_of(line, 2, grid), block, row)


def observes_mass_flows(model: GwtModel) -> bool:
    """Tell whether a model observes the mass that passes a face, or that CNC or SRC brings."""
    lines = [line for package in model.all("OBS6") for line in package.lines("CONTINUOUS")]
    at_faces = any(line.key(1) == "FLOW-JA-FACE" for line in lines)
    return at_faces or any("OBS6" in package.options for package in model.all("CNC6", "SRC6"))


def wells_of(
    observations: list[Observation], outlets: Collection[str], grid: ModelGrid
) -> dict[str, int]:
    """Return the cell of each observation well, by a name that is its own.

    Observations of one cell under one name are one well. MODFLOW lets other cells have that name
    too, and also a package whose water leaves the model. Such a name is followed by the well's
    cell, as in "mw (1 4 7)".
    """
    places = dict.fromkeys((observation.name, observation.cell) for observation in observations)
    reserved = {name for name, _ in places} | set(outlets)
    wells: dict[str, int] = {}
    for name, cell in places:
        label = name
        if name in wells or name in outlets:
            while label in reserved or label in wells:
                label += f" ({' '.join(map(str, grid.cell_id(cell)))})"
        wells[label] = cell
    return wells
