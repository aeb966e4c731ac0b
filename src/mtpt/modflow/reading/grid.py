"""A transport model's own DIS or DISV package, which must describe the flow's grid."""

import numpy as np

from mtpt.modflow.flow_model.model_grid import ModelGrid
from mtpt.modflow.flow_model.text import Line
from mtpt.particles.arrays import Array
from mtpt.particles.flow.domain import Placement
from mtpt.particles.geometry.rectilinear import Rectangles

from .arrays import Layout, per_cell, read_arrays
from .packages import GwtModel, Package


def check_grid(model: GwtModel, grid: ModelGrid) -> None:
    """Refuse any other."""
    package, cure = model.one("DIS6", "a grid"), f"Give {model.name} the flow model's grid."
    is_rectilinear = package.kind == "DIS6"
    sizes = package.dimensions("NLAY", *(("NROW", "NCOL") if is_rectilinear else ("NCPL", "NVERT")))
    if (shape := tuple(sizes[: 2 + is_rectilinear])) != grid.shape:
        raise package.header("DIMENSIONS").error(
            f"the grid is not the flow's, whose shape is {grid.shape}. {cure}"
        )
    is_active, cells = grid.idomain[grid.numbers] > 0, per_cell(shape)
    layer = cells.layer or cells
    expected = {
        "TOP": (layer, grid.top[grid.numbers][: layer.rows * layer.columns]),
        "BOTM": (
            cells if is_rectilinear else Layout(shape[0], shape[1], layer),
            grid.bottom[grid.numbers],
        ),
        "IDOMAIN": (per_cell(shape, is_integer=True), is_active),
    }
    if isinstance(grid.plan, Rectangles):
        expected["DELR"] = Layout(1, shape[2]), np.diff(grid.plan.x)
        expected["DELC"] = Layout(1, shape[1]), np.diff(grid.plan.y)[::-1]
    else:
        _check_cells(package, sizes[2], grid, cure)
    header = package.header("GRIDDATA")
    given = {"IDOMAIN": (header, np.ones(len(is_active)))}
    given |= read_arrays(package.lines("GRIDDATA"), {k: own for k, (own, _) in expected.items()})
    for name, (_, values) in expected.items():
        if name not in given:
            raise header.error(f"this block lacks {name}.")
        line, own = given[name]
        scale = 1e-6 * np.ptp(values) + 1e-6 if name in ("TOP", "BOTM") else 0.0
        differs = (
            (own > 0) != values if name == "IDOMAIN" else ~np.isclose(own, values, 1e-5, scale)
        )
        if name.startswith("DEL") and differs.any():
            raise line.error(f"the grid is not the flow's, since {name} differs. {cure}")
        if len(wrong := np.flatnonzero(differs & (name == "IDOMAIN" or is_active[: len(own)]))):
            place = grid.describe(grid.numbers[wrong[0]])
            raise line.error(f"the grid is not the flow's, since {name} differs in {place}. {cure}")


def _numbered(package: Package, name: str, count: int) -> list[Line]:
    if len(lines := package.lines(name)) != count:
        raise package.header(name).error(f"this block should have {count} lines.")
    for line in lines:
        line.integer(0)
    return lines


def _check_cells(package: Package, count: int, grid: ModelGrid, cure: str) -> None:
    """Each cell's vertices must have the bounds that the flow's have."""
    points = np.array([[v.real(1), v.real(2)] for v in _numbered(package, "VERTICES", count)])
    vertices, corners = grid.plan.outlines()
    theirs = vertices[np.where(corners < 0, corners[:, :1], corners)]
    bounds: Array = np.stack([theirs.min(axis=1), theirs.max(axis=1)], axis=1)
    lines, own = _numbered(package, "CELL2D", grid.shape[1]), []
    for line in lines:
        line.real(1), line.real(2)
        numbers = [line.integer(4 + k, 1) - 1 for k in range(line.integer(3, 3))]
        if max(numbers) >= count:
            raise line.error(f"there is no vertex {max(numbers) + 1}.")
        own.append([points[numbers].min(axis=0), points[numbers].max(axis=0)])
    differs = (np.abs(np.array(own) - bounds) > 1e-3 * grid.plan.widths[:, None]).any(axis=(1, 2))
    for k in np.flatnonzero(differs)[:1]:
        raise lines[k].error(f"the grid is not the flow's, since this cell differs. {cure}")


def placement_of(model: GwtModel) -> Placement:
    """Its XORIGIN, YORIGIN and ANGROT."""
    options = model.one("DIS6", "a grid").options
    east, north, degrees = (
        options[name].real(1) if name in options else 0.0
        for name in ("XORIGIN", "YORIGIN", "ANGROT")
    )
    return east, north, degrees
