"""The grid of a MODFLOW model, from its binary grid file.

Our order of the cells is that of `mtpt.particles`: column by column, and upwards in each column.
A cell's lateral sides come first, and then its bottom and its top.
"""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from mtpt.particles.arrays import Array, Indices, Mask
from mtpt.particles.checks import require
from mtpt.particles.flow.placement import Placement
from mtpt.particles.geometry.numbering import from_modflow, our_numbers
from mtpt.particles.geometry.plan_view import PlanView
from mtpt.particles.geometry.polygons import BadPolygon, Polygons
from mtpt.particles.geometry.rectilinear import Rectangles

from .binary import reading

BOTTOM, TOP = -2, -1  # the last two sides of a cell


@dataclass(frozen=True, eq=False)
class ModelGrid:
    """A DIS or DISV grid. Arrays with an entry for each cell are in our order."""

    path: Path  # of the binary grid file
    shape: tuple[int, ...]  # (nlay, nrow, ncol) or (nlay, ncpl)
    plan: PlanView
    side_lengths: Array  # (columns, lateral sides)
    placement: Placement  # as the file has it, without regard to the unit of the CRS
    bottom: Array
    top: Array
    idomain: Indices
    is_convertible: Mask
    ia: Indices  # where each cell's connections begin in `ja`, in MODFLOW's order and from 0
    ja: Indices  # the cell at the far end of each connection
    crs: str = ""

    @property
    def n_cells(self) -> int:
        """The number of cells, including the inactive ones."""
        return len(self.top)

    @property
    def n_layers(self) -> int:
        """The number of layers."""
        return self.shape[0]

    @property
    def n_lateral_sides(self) -> int:
        """The most lateral sides that any cell has."""
        return int(self.plan.beside.shape[1])

    @property
    def is_rectilinear(self) -> bool:
        """Whether the grid is of the type DIS."""
        return len(self.shape) == 3

    @property
    def has_water_table(self) -> bool:
        """Whether the wet thickness of any active cell depends on its head."""
        return bool(self.is_convertible[self.idomain > 0].any())

    @cached_property
    def numbers(self) -> Indices:
        """Our number for each of MODFLOW's cells."""
        return our_numbers(self.shape).ravel()

    @cached_property
    def volumes(self) -> Array:
        """The whole volume of each active cell, and 0 for the others."""
        volumes = self.plan.areas.repeat(self.n_layers) * (self.top - self.bottom)
        return np.where(self.idomain > 0, volumes, 0.0)

    @cached_property
    def polygons(self) -> Array:
        """The (columns, corners, 2) outlines. A column with fewer corners repeats its first."""
        vertices, corners = self.plan.outlines()
        return vertices[np.where(corners < 0, corners[:, :1], corners)]

    def ours(self, values: Any) -> Any:
        """Put a value for each cell from MODFLOW's order into ours."""
        return from_modflow(values, self.shape)

    def cells_of(self, entries: Any) -> Indices:
        """Return our number for the cell of each entry of a budget record."""
        return self.numbers[entries["node"] - 1]

    def cell_id(self, cell: int) -> list[int]:
        """Return the numbers, from 1, by which MODFLOW's input names one of our cells."""
        node = np.flatnonzero(self.numbers == cell)[0]
        return [int(index) + 1 for index in np.unravel_index(node, self.shape)]

    def describe(self, cell: int) -> str:
        """Name one of our cells in MODFLOW's terms, such as "layer 1, row 2, column 3"."""
        axes = ("layer", "row", "column") if self.is_rectilinear else ("layer", "cell")
        numbers = self.cell_id(cell)
        return ", ".join(f"{axis} {number}" for axis, number in zip(axes, numbers, strict=True))

    def gains(self, faces: Array) -> Array:
        """Turn the flow of each of MODFLOW's connections into the (cells, sides) inflows."""
        connections, shares = self._connections
        return faces[connections] * shares

    @cached_property
    def _connections(self) -> tuple[Indices, Array]:
        """The (cells, sides) connection of each side, and the side's share of its flow.

        Two polygons may have several sides in common, which share the flow by their lengths.
        A side without a connection has a share of 0.
        """
        cells = self.numbers.repeat(np.diff(self.ia))
        partners = self.numbers[self.ja]
        columns = cells // self.n_layers
        partner_columns = partners // self.n_layers
        connections = np.zeros((self.n_cells, self.n_lateral_sides + 2), np.int64)
        lengths = np.zeros(connections.shape)

        for side in range(self.n_lateral_sides):
            passing = np.flatnonzero(self.plan.beside[columns, side] == partner_columns)
            connections[cells[passing], side] = passing
            lengths[cells[passing], side] = self.side_lengths[columns[passing], side]
        is_vertical = columns == partner_columns
        for side, leads_there in ((BOTTOM, partners < cells), (TOP, partners > cells)):
            passing = np.flatnonzero(is_vertical & leads_there)
            connections[cells[passing], side] = passing
            lengths[cells[passing], side] = 1.0

        totals = np.bincount(connections.ravel(), lengths.ravel())[connections]
        return connections, lengths / np.where(lengths > 0, totals, 1.0)


def read_grid(path: Path) -> ModelGrid:
    """Read a binary grid file, and refuse any grid but DIS and DISV."""
    utils = require("flopy.mf6.utils", "modflow")
    with path.open("rb") as file:
        first_line = file.read(50)  # such as "GRID DISV"
    kind = first_line.split()[1].decode("ascii", "replace")
    if kind not in ("DIS", "DISV"):
        raise ValueError(
            f"{path} is a {kind} grid, and only DIS and DISV are supported. Rebuild the model"
            " with one of those packages."
        )
    with reading(path):
        entries = utils.MfGrdFile(path)._datadict
        dimensions = ("NLAY", "NROW", "NCOL") if kind == "DIS" else ("NLAY", "NCPL")
        shape = tuple(int(entries[name]) for name in dimensions)
        bottoms = np.reshape(entries["BOTM"], (shape[0], -1))
        surface = np.ravel(entries["TOP"])[: bottoms.shape[1]]
        tops = np.vstack([surface, bottoms[:-1]])
        idomain = from_modflow(entries["IDOMAIN"], shape)
        is_convertible = from_modflow(entries["ICELLTYPE"] != 0, shape)
    plan, side_lengths = _rectangles(entries) if kind == "DIS" else _polygons(entries, path)
    return ModelGrid(
        path=path,
        shape=shape,
        plan=plan,
        side_lengths=side_lengths,
        placement=Placement(*(float(entries[name]) for name in ("XORIGIN", "YORIGIN", "ANGROT"))),
        bottom=from_modflow(bottoms, shape),
        top=from_modflow(tops, shape),
        idomain=idomain,
        is_convertible=is_convertible,
        ia=entries["IA"] - 1,
        ja=entries["JA"] - 1,
        crs=str(entries.get("CRS", "")).strip(),
    )


def count_connections(path: Path) -> int:
    """Return the number of connections between the cells of a binary grid file."""
    utils = require("flopy.mf6.utils", "modflow")
    with reading(path):
        return int(utils.MfGrdFile(path).nja)


def _rectangles(entries: dict[str, Any]) -> tuple[PlanView, Array]:
    """Return the columns of a DIS grid, and the lengths of their sides."""
    x = np.append(0.0, np.cumsum(entries["DELR"]))
    y = np.append(0.0, np.cumsum(entries["DELC"][::-1]))  # The rows run against y.
    plan = Rectangles(x, y)
    # The two sides across x are as long as the cell is along y, and conversely.
    return plan, plan.widths[:, ::-1].repeat(2, axis=1)


def _polygons(entries: dict[str, Any], path: Path) -> tuple[PlanView, Array]:
    """Return the columns of a DISV grid, and the lengths of their sides."""
    first_corners = entries["IAVERT"].astype(np.int64) - 1
    corners = entries["JAVERT"].astype(np.int64) - 1
    try:
        plan = Polygons(entries["VERTICES"].reshape(-1, 2), first_corners, corners)
    except BadPolygon as error:
        raise ValueError(
            f"Cell {error.args[0] + 1} of {path} is far from convex, has no area, or does not"
            " list its vertices clockwise. Mend it in the DISV package."
        ) from None
    return plan, plan.lengths
