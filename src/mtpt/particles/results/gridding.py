"""These functions average the concentrations over the cells of a grid, into an xarray dataset."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mtpt.particles.arrays import Array
from mtpt.particles.checks import columns, require
from mtpt.particles.core.budget import Record
from mtpt.particles.core.particles import State
from mtpt.particles.flow.flow import as_edges
from mtpt.particles.geometry.box import Box
from mtpt.particles.geometry.grid import Grid
from mtpt.particles.geometry.plan_view import PlanView
from mtpt.particles.geometry.walls import outside, walls_of

from . import smoothing
from .history import History

# Where neither the user nor the domain gives cells, each cell is to hold this many particles, so
# that hardly any is empty.
_PARTICLES_PER_CELL = 16
_MOST_CELLS_ALONG_AN_AXIS = 100
_JUST_AFTER = 1e-9  # of a step; a time on the edge of two stress periods belongs to the later one
# A dataset may have variables of these names, besides the species and the grid's axes.
_RESERVED_NAMES = {"time", "particles", "layer", "easting", "northing", "mesh"}


def dataset(
    times: Array,
    states: Sequence[State],
    history: History,
    names: Sequence[str],
    edges: Any,
    smooth: bool,
) -> Any:
    """Return a dataset with a variable per species, and the number of `particles` in each cell.

    `names` has the mobile species, and then the immobile ones. `edges` and `smooth` are as in
    `Solution.to_xarray`.
    """
    domain = history.domain
    axes = _edges_by_axis(states, history, edges)
    has_cells_of_domain = axes is None
    if axes is not None:
        grid = Grid.between(axes, porosity=np.ones([len(axis) - 1 for axis in axes]))

    counts_by_time = []
    means_by_time = []
    for time, state, record in zip(times, states, history.records, strict=True):
        points = columns(state.positions)
        values = columns(state.concentrations)
        walls = walls_of(domain, points)
        water = domain._water(_water_time(record, time, history.dt))
        if has_cells_of_domain:  # These cells move with the water table.
            grid = water.cells(walls.lower, walls.upper)

        counts, mobile = _plain_means(grid, axes, points, values)
        if smooth:
            mobile = smoothing.cell_means(grid, water.space, walls, points, values)
        if not record.immobile.size:
            immobile = np.full((grid.n_cells, len(names) - values.shape[1]), np.nan)
        elif smooth:
            immobile = smoothing.cell_means(grid, water.space, walls, record.sites, record.immobile)
        else:
            _, immobile = _plain_means(
                grid, axes, record.sites, record.immobile, weights=record.site_volumes
            )
        counts_by_time.append(counts)
        means_by_time.append(np.hstack([mobile, immobile]))

    means = np.array(means_by_time)
    counts = np.array(counts_by_time)
    return labelled(times, means, counts, names, grid, domain, has_cells_of_domain)


def _water_time(record: Record, time: float, dt: float) -> float:
    """Return a time at which the domain has the water that the particles of a record fill."""
    if record.water_time is None:
        return time + _JUST_AFTER * dt
    return record.water_time


def _edges_by_axis(states: Sequence[State], history: History, edges: Any) -> list[Array] | None:
    """Return the cells' edges along each axis, or None if the domain's own cells serve."""
    first_points = columns(states[0].positions)
    n_particles, dimension = first_points.shape
    if edges is not None:
        axes = as_edges(edges)
        if len(axes) != dimension:
            raise ValueError(f"edges needs an array for each of the {dimension} axes.")
        return axes
    domain = history.domain
    is_transport_model = bool(history.species)
    if is_transport_model or domain._water(history.start).space.n_cells > 1:
        return None

    # Equal cells span the domain. On an open side, they reach as far as any particle has come.
    all_points = np.concatenate([columns(state.positions) for state in states])
    walls = walls_of(domain, first_points)
    lower = np.where(np.isfinite(walls.lower), walls.lower, all_points.min(axis=0))
    upper = np.where(np.isfinite(walls.upper), walls.upper, all_points.max(axis=0))
    upper = np.where(upper > lower, upper, lower + 1)
    wanted_cells = (n_particles / _PARTICLES_PER_CELL) ** (1 / dimension)
    cells_per_axis = int(np.clip(wanted_cells, 1, _MOST_CELLS_ALONG_AN_AXIS))
    return list(np.linspace(lower, upper, cells_per_axis + 1).T.copy())


def _plain_means(
    grid: Grid, axes: list[Array] | None, points: Array, values: Array, weights: Array | None = None
) -> tuple[Array, Array]:
    """Return the count of points in each cell, and the (cells, species) means of their values.

    A cell without points is NaN. `axes` has the grid's edges, unless the grid is the domain's own.
    """
    if axes is None:
        cells, _ = grid.nearest(points)
    else:
        cells = np.ravel_multi_index(smoothing.bins_between(axes, points), grid.shape[: len(axes)])
        lower = np.array([axis[0] for axis in axes])
        upper = np.array([axis[-1] for axis in axes])
        cells[outside(np.array(points), lower, upper)] = -1
    # The points outside the grid have the cell -1. They go to a first bin, which is dropped.
    counts, sums = smoothing.cell_sums(cells + 1, values, grid.n_cells + 1, weights)
    means = sums / np.where(counts > 0, counts, np.nan)[:, None]
    return counts[1:], means[1:]


def labelled(
    times: Array,
    means: Array,
    counts: NDArray[Any],
    names: Sequence[str],
    grid: Grid,
    domain: Box,
    has_cells_of_domain: bool = True,
) -> Any:
    """Return a dataset of (times, cells, species) means and (times, cells) counts on a grid."""
    xarray = require("xarray", "xarray")
    coordinates = _coordinates(grid)
    clashes = {*_RESERVED_NAMES, *coordinates} & set(names)
    if clashes:
        raise ValueError(f"species must not be named {min(clashes)!r}.")

    by_name = dict(zip(names, np.moveaxis(means, 2, 0), strict=True))
    by_name["particles"] = counts.astype(np.int32)
    # The grid numbers its cells by [x, y, z], and a dataset has them by [z, y, x].
    shape = [len(centres) for centres in coordinates.values()]
    dimensions = ("time", *reversed(coordinates))
    variables = {}
    for name, by_time in by_name.items():
        variables[name] = dimensions, np.array([by_cell.reshape(shape).T for by_cell in by_time])
    cells = xarray.Dataset(variables, {"time": times, **coordinates})
    return _with_map_coordinates(cells, grid, domain, has_cells_of_domain)


def _has_polygons(grid: Grid) -> bool:
    """Return whether the grid's plan view is a list of polygons, and not rows and columns."""
    return len(grid.plan.shape) == 1


def _coordinates(grid: Grid) -> dict[str, Any]:
    """Return the cells' centres along x, y and z. Polygons have numbers in place of x and y."""
    coordinates: dict[str, Any] = {}
    if _has_polygons(grid):
        coordinates["cell"] = np.arange(1, grid.shape[0] + 1, dtype=np.int32)
    else:
        centres = grid.plan.centres.reshape(*grid.plan.shape, 2)
        coordinates["x"] = centres[:, 0, 0]
        if grid.dimension > 1:
            coordinates["y"] = centres[0, :, 1]
    if grid.dimension == 3:
        coordinates["z"] = (grid.bottom + grid.top)[: grid.layers] / 2  # of the first column
    return coordinates


def _with_map_coordinates(cells: Any, grid: Grid, domain: Box, has_cells_of_domain: bool) -> Any:
    """Return the dataset with eastings, northings and layers, if the domain is MODFLOW's."""
    if grid.dimension == 1:
        return cells
    plan = grid.plan
    x, y = plan.centres.T
    on_map = domain._map_coordinates(x, y)
    if on_map is None:
        return cells
    easting, northing = on_map
    dimensions = ("cell",) if _has_polygons(grid) else ("y", "x")
    cells = cells.assign_coords(
        easting=(dimensions, easting.reshape(plan.shape).T),
        northing=(dimensions, northing.reshape(plan.shape).T),
    )
    if has_cells_of_domain and grid.dimension == 3:
        # Layers slope, so they have no one height. MODFLOW numbers them from the top.
        layer_numbers = np.arange(grid.layers, 0, -1, dtype=np.int32)
        cells = cells.assign_coords(z=layer_numbers).rename(z="layer").sortby("layer")
    if _has_polygons(grid):
        cells = cells.assign_coords(x=("cell", x), y=("cell", y))
        cells = with_mesh(cells, plan, domain._map_coordinates)
    return cells


def with_mesh(cells: Any, plan: PlanView, to_map: Any) -> Any:
    """Return the dataset with the outlines along its dimension `cell`, by the UGRID conventions.

    `to_map` takes arrays of x and y, and returns the eastings and northings.
    """
    for variable in cells.data_vars.values():
        if "cell" in variable.dims:
            variable.attrs |= {"mesh": "mesh", "location": "face"}
    topology = {
        "cf_role": "mesh_topology",
        "topology_dimension": np.int32(2),
        "node_coordinates": "node_x node_y",
        "face_node_connectivity": "face_nodes",
        "face_dimension": "cell",
    }
    connectivity = {
        "cf_role": "face_node_connectivity",
        "start_index": np.int32(0),
        "_FillValue": np.int32(-1),
    }
    vertices, corners = plan.outlines()
    easting, northing = to_map(*vertices.T)
    mesh = {
        "mesh": ((), np.int32(0), topology),
        "face_nodes": (("cell", "corner"), corners.astype(np.int32), connectivity),
        "node_x": ("node", easting, {"standard_name": "projection_x_coordinate"}),
        "node_y": ("node", northing, {"standard_name": "projection_y_coordinate"}),
    }
    return cells.assign(mesh).assign_attrs(Conventions="CF-1.8 UGRID-1.0")
