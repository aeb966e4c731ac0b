"""The grid of a MODFLOW model, from its binary grid file."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from mtpt.particles.arrays import Array, Indices, Mask
from mtpt.particles.checks import require
from mtpt.particles.flow.domain import Placement
from mtpt.particles.geometry.numbering import from_modflow, our_numbers
from mtpt.particles.geometry.plan_view import PlanView
from mtpt.particles.geometry.polygons import BadPolygon, Polygons
from mtpt.particles.geometry.rectilinear import Rectangles

from .binary import reading


@dataclass(frozen=True, eq=False)
class ModelGrid:
    """Arrays with an entry per cell are in our order."""

    path: Path  # of the binary grid file
    shape: tuple[int, ...]  # (nlay, nrow, ncol) or (nlay, ncpl)
    plan: PlanView
    side_lengths: Array  # (columns, sides)
    placement: Placement
    bottom: Array
    top: Array
    idomain: Indices
    is_convertible: Mask
    ia: Indices  # MODFLOW's lists of each cell's connections, from 0
    ja: Indices
    crs: str = ""

    @cached_property
    def numbers(self) -> Indices:
        """Our number for each of MODFLOW's cells."""
        return our_numbers(self.shape).ravel()

    def ours(self, values: Any) -> Any:
        """From MODFLOW's order of the cells."""
        return from_modflow(values, self.shape)

    def describe(self, cell: int) -> str:
        """One of our cells, in MODFLOW's terms."""
        index = np.unravel_index(np.flatnonzero(self.numbers == cell)[0], self.shape)
        names = ("layer", "row", "column") if len(index) == 3 else ("layer", "cell")
        return ", ".join(f"{name} {k + 1}" for name, k in zip(names, index, strict=True))

    def gains(self, faces: Array) -> Array:
        """From the flow of each of MODFLOW's connections to that into each side of each cell."""
        connections, shares = self._connections
        return faces[connections] * shares

    @cached_property
    def _connections(self) -> tuple[Indices, Array]:
        """(cells, sides): each side's connection, and its share of it. Several may share one."""
        cells, others = self.numbers.repeat(np.diff(self.ia)), self.numbers[self.ja]
        columns, beyond, beside = cells // self.shape[0], others // self.shape[0], self.plan.beside
        connections = np.zeros((len(self.numbers), beside.shape[1] + 2), np.int64)
        lengths, is_vertical = np.zeros(connections.shape), columns == beyond
        for side in range(connections.shape[1]):
            if side < beside.shape[1]:
                own = np.flatnonzero(beside[columns, side] == beyond)
                lengths[cells[own], side] = self.side_lengths[columns[own], side]
            else:
                own = np.flatnonzero(
                    is_vertical & (np.sign(others - cells) == 2 * (side - beside.shape[1]) - 1)
                )
                lengths[cells[own], side] = 1.0
            connections[cells[own], side] = own
        totals = np.bincount(connections.ravel(), lengths.ravel())[connections]
        return connections, lengths / np.where(lengths > 0, totals, 1.0)


def read_grid(path: Path) -> ModelGrid:
    """A DIS or DISV grid."""
    utils = require("flopy.mf6.utils", "modflow")
    with path.open("rb") as file:
        kind = file.read(50).split()[1].decode("ascii", "replace")
    if kind not in ("DIS", "DISV"):
        raise ValueError(
            f"{path} is a {kind} grid, and only DIS and DISV are supported. Rebuild the model"
            " with one of those packages."
        )
    with reading(path):
        entries = utils.MfGrdFile(path)._datadict
        counts = ("NLAY", "NROW", "NCOL") if kind == "DIS" else ("NLAY", "NCPL")
        shape, bottom = tuple(int(entries[name]) for name in counts), np.ravel(entries["BOTM"])
        top = np.append(np.ravel(entries["TOP"])[: len(bottom) // shape[0]], bottom)[: len(bottom)]
        per_cell = bottom, top, entries["IDOMAIN"], entries["ICELLTYPE"] != 0
        bottom, top, idomain, is_convertible = (from_modflow(v, shape) for v in per_cell)
    placement = float(entries["XORIGIN"]), float(entries["YORIGIN"]), float(entries["ANGROT"])
    plan, lengths = _rectangles(entries) if kind == "DIS" else _polygons(entries, path)
    ia, ja = (entries[name] - 1 for name in ("IA", "JA"))
    cells, crs = (bottom, top, idomain, is_convertible), str(entries.get("CRS", "")).strip()
    return ModelGrid(path, shape, plan, lengths, placement, *cells, ia, ja, crs)


def count_connections(path: Path) -> int:
    """Return the number of connections between the cells of a binary grid file."""
    utils = require("flopy.mf6.utils", "modflow")
    with reading(path):
        return int(utils.MfGrdFile(path).nja)


def _rectangles(entries: dict[str, Any]) -> tuple[PlanView, Array]:
    x, y = (np.append(0.0, np.cumsum(sizes)) for sizes in (entries["DELR"], entries["DELC"][::-1]))
    plan = Rectangles(x, y)
    return plan, plan.widths[:, ::-1].repeat(2, axis=1)


def _polygons(entries: dict[str, Any], path: Path) -> tuple[PlanView, Array]:
    first, numbers = (entries[name].astype(np.int64) - 1 for name in ("IAVERT", "JAVERT"))
    try:
        plan = Polygons(entries["VERTICES"].reshape(-1, 2), first, numbers)
    except BadPolygon as error:
        raise ValueError(
            f"Cell {error.args[0] + 1} of {path} is far from convex, has no area, or does not"
            " list its vertices clockwise. Mend it in the DISV package."
        ) from None
    return plan, plan.lengths
