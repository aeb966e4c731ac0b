"""A transport model's own DIS or DISV package, which must describe the flow's grid."""

import numpy as np

from mtpt.modflow.flow_model.arrays import InputArray, Layout, per_cell, per_column, read_arrays
from mtpt.modflow.flow_model.model_grid import ModelGrid
from mtpt.modflow.flow_model.text import Line
from mtpt.particles.arrays import Array, Mask
from mtpt.particles.flow.placement import Placement
from mtpt.particles.geometry.rectilinear import Rectangles

from .packages import GwtModel, Package

# Input files round their numbers. So two grids may differ by these shares.
_ROUNDING = 1e-5  # of a length or an elevation
_ROUNDING_OF_RANGE = 1e-6  # of the range of the elevations, in addition
_SHIFT = 1e-3  # of a cell's width, by which the vertices of a DISV grid may differ


def check_grid(model: GwtModel, grid: ModelGrid) -> None:
    """Refuse a transport model whose grid is not the flow's."""
    package = model.grid
    cure = f"Give {model.name} the flow model's grid."
    n_vertices = None
    if package.kind == "DIS6":
        shape = package.dimensions("NLAY", "NROW", "NCOL")
    else:
        *shape, n_vertices = package.dimensions("NLAY", "NCPL", "NVERT")
    if tuple(shape) != grid.shape:
        raise package.header("DIMENSIONS").error(
            f"the grid is not the flow's, whose shape is {grid.shape}. {cure}"
        )
    if n_vertices is not None:
        _check_polygons(package, n_vertices, grid, cure)

    header = package.header("GRIDDATA")
    expected = _expected_arrays(grid)
    layouts = {name: layout for name, (layout, _) in expected.items()}
    arrays = read_arrays(package.lines("GRIDDATA"), layouts)
    arrays.setdefault("IDOMAIN", InputArray(header, np.ones(grid.n_cells)))
    for name, (_, flow_values) in expected.items():
        if name not in arrays:
            raise header.error(f"this block lacks {name}.")
        title, values = arrays[name]
        differs = _differs(name, values, flow_values, grid)
        if differs.any():
            is_by_cell = name not in ("DELR", "DELC")
            place = f" in {grid.describe(grid.numbers[differs.argmax()])}" if is_by_cell else ""
            raise title.error(f"the grid is not the flow's, since {name} differs{place}. {cure}")


def _expected_arrays(grid: ModelGrid) -> dict[str, tuple[Layout, Array]]:
    """Return the layout of each array of the package, and the flow's values in MODFLOW's order."""
    layer = per_column(grid.shape)
    # In DISV, each layer's bottoms begin on a new line.
    by_layer = Layout(grid.n_layers, layer.size, layer)
    bottoms = per_cell(grid.shape) if grid.is_rectilinear else by_layer
    expected: dict[str, tuple[Layout, Array]] = {
        "TOP": (layer, grid.top[grid.numbers[: layer.size]]),
        "BOTM": (bottoms, grid.bottom[grid.numbers]),
        "IDOMAIN": (
            per_cell(grid.shape, is_integer=True),
            grid.idomain[grid.numbers].astype(float),
        ),
    }
    if isinstance(grid.plan, Rectangles):
        _, n_rows, n_columns = grid.shape
        expected["DELR"] = Layout(1, n_columns), np.diff(grid.plan.x)
        expected["DELC"] = Layout(1, n_rows), np.diff(grid.plan.y)[::-1]
    return expected


def _differs(name: str, values: Array, flow_values: Array, grid: ModelGrid) -> Mask:
    """Tell where an array differs from the flow's. The elevations of inactive cells may differ."""
    if name == "IDOMAIN":
        return (values > 0) != (flow_values > 0)
    if name in ("DELR", "DELC"):
        return ~np.isclose(values, flow_values, rtol=_ROUNDING, atol=0.0)
    slack = _ROUNDING_OF_RANGE * (np.ptp(flow_values) + 1)
    is_active = grid.idomain[grid.numbers[: len(values)]] > 0
    return is_active & ~np.isclose(values, flow_values, rtol=_ROUNDING, atol=slack)


def _numbered_lines(package: Package, name: str, count: int) -> list[Line]:
    """Return the lines of a block, which must be that many, and must each begin with a number."""
    lines = package.lines(name)
    if len(lines) != count:
        raise package.header(name).error(f"this block should have {count} lines.")
    for line in lines:
        line.check("<integer>")
    return lines


def _check_polygons(package: Package, n_vertices: int, grid: ModelGrid, cure: str) -> None:
    """Refuse a DISV package unless each cell's vertices have the same bounds as in the flow."""
    rows = _numbered_lines(package, "VERTICES", n_vertices)
    vertices = np.array([[row.real(1), row.real(2)] for row in rows])
    lines = _numbered_lines(package, "CELL2D", grid.shape[1])
    bounds = []
    for line in lines:
        line.real(1)  # The centre is only checked.
        line.real(2)
        n_corners = line.integer(3, least=3)
        corners = [line.integer(4 + k, least=1) - 1 for k in range(n_corners)]
        if max(corners) >= n_vertices:
            raise line.error(f"there is no vertex {max(corners) + 1}.")
        bounds.append([vertices[corners].min(axis=0), vertices[corners].max(axis=0)])

    flow_bounds = np.stack([grid.polygons.min(axis=1), grid.polygons.max(axis=1)], axis=1)
    shifts = np.abs(np.array(bounds) - flow_bounds)
    differs = (shifts > _SHIFT * grid.plan.widths[:, None]).any(axis=(1, 2))
    if differs.any():
        line = lines[differs.argmax()]
        raise line.error(f"the grid is not the flow's, since this cell differs. {cure}")


def placement_of(model: GwtModel) -> Placement:
    """Return the XORIGIN, YORIGIN and ANGROT of a transport model's grid."""
    options = model.grid.options

    def number(name: str) -> float:
        return options[name].real(1) if name in options else 0.0

    return Placement(number("XORIGIN"), number("YORIGIN"), number("ANGROT"))
