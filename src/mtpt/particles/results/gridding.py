"""Concentrations as means over the cells of a grid."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mtpt.particles.arrays import Array
from mtpt.particles.checks import columns, require
from mtpt.particles.core.particles import State
from mtpt.particles.flow.flow import as_edges
from mtpt.particles.geometry.box import Box
from mtpt.particles.geometry.grid import Grid
from mtpt.particles.geometry.plan_view import PlanView
from mtpt.particles.geometry.walls import outside, walls_of

from . import smoothing
from .history import History


def _own_edges(states: Sequence[State], history: History, edges: Any) -> list[Array] | None:
    """Those along each axis, unless the domain's own cells serve."""
    first, domain = columns(states[0].positions), history.domain
    dimension = first.shape[1]
    if edges is not None:
        if len(axes := as_edges(edges)) != dimension:
            raise ValueError(f"edges needs an array for each of the {dimension} axes.")
        return axes
    if domain._water(history.start).space.n_cells > 1 or history.species:
        return None
    points, walls = np.concatenate([columns(s.positions) for s in states]), walls_of(domain, first)
    lower = np.where(np.isfinite(walls.lower), walls.lower, points.min(axis=0))
    upper = np.where(np.isfinite(walls.upper), walls.upper, points.max(axis=0))
    count = int(np.clip((len(first) / 16) ** (1 / dimension), 1, 100))
    return list(np.linspace(lower, np.where(upper > lower, upper, lower + 1), count + 1).T.copy())


def _plain_means(
    grid: Grid, axes: list[Array] | None, points: Array, values: Array, weights: Array | None
) -> tuple[Array, Array]:
    """The count in each cell, and the (cells, species) means; NaN where there is nothing."""
    size = grid.n_cells + 1  # The first bin is for the points outside.
    if axes:
        index = [
            np.searchsorted(a[1:-1], x, side="right") for a, x in zip(axes, points.T, strict=True)
        ]
        bounds = (np.array([axis[k] for axis in axes]) for k in (0, -1))
        is_inside = ~outside(np.array(points), *bounds)
        cells = (np.ravel_multi_index(index, grid.shape[: len(axes)]) + 1) * is_inside
    else:
        cells = grid.nearest(points)[0] + 1
    counts = np.bincount(cells, weights, size)[1:].astype(float)
    sums = [np.bincount(cells, v if weights is None else weights * v, size)[1:] for v in values.T]
    return counts, np.transpose(sums) / np.where(counts > 0, counts, np.nan)[:, None]


def dataset(
    times: Array,
    states: Sequence[State],
    history: History,
    names: Sequence[str],
    edges: Any,
    smooth: bool,
) -> Any:
    """An xarray dataset with a variable per species, and the number of `particles` in each cell."""
    axes = _own_edges(states, history, edges)
    domain = history.domain
    boxes = axes and Grid.between(axes, np.ones([len(axis) - 1 for axis in axes]))
    counts, means = [], []
    for time, state, record in zip(times, states, history.records, strict=True):
        points, values = columns(state.positions), columns(state.concentrations)
        moment = time + 1e-9 * history.dt if record.water_time is None else record.water_time
        water, walls = domain._water(moment), walls_of(domain, points)
        space, grid = water.space, boxes or water.cells(walls.lower, walls.upper)
        count, mean = _plain_means(grid, axes, points, values, None)
        mean = smoothing.cell_means(grid, space, walls, points, values) if smooth else mean
        fixed = np.full((len(mean), len(names) - values.shape[1]), np.nan)
        if record.immobile.size:
            sites = record.sites, record.immobile
            fixed = (
                smoothing.cell_means(grid, space, walls, *sites)
                if smooth
                else _plain_means(grid, axes, *sites, record.site_volumes)[1]
            )
        counts.append(count)
        means.append(np.hstack([mean, fixed]))
    return labelled(times, np.array(means), np.array(counts), names, grid, domain, axes is None)


def labelled(
    times: Array,
    means: Array,
    counts: Array,
    names: Sequence[str],
    grid: Grid,
    domain: Box,
    is_own: bool = True,
) -> Any:
    """From (times, cells, species) means and (times, cells) counts on a grid."""
    xarray, coordinates = require("xarray", "xarray"), _coordinates(grid)
    if taken := {"time", "particles", "layer", "easting", "northing", "mesh", *coordinates} & set(
        names
    ):
        raise ValueError(f"species must not be named {min(taken)!r}.")
    shape = [len(values) for values in coordinates.values()]
    variables = {
        name: (("time", *reversed(coordinates)), np.array([one.reshape(shape).T for one in values]))
        for name, values in zip(
            [*names, "particles"],
            [*np.moveaxis(means, 2, 0), counts.astype(np.int32)],
            strict=True,
        )
    }
    result = xarray.Dataset(variables, {"time": times, **coordinates})
    return _on_the_map(result, grid, domain, is_own)


def _coordinates(grid: Grid) -> dict[str, Any]:
    """From x to z. Heights are the first column's."""
    heights = (grid.bottom + grid.top)[: grid.layers] / 2
    flat: dict[str, Any] = {"cell": np.arange(1, grid.shape[0] + 1, dtype=np.int32)}
    if len(grid.shape) == 3:
        centres = grid.plan.centres.reshape(*grid.plan.shape, 2)
        flat = dict(zip("xy"[: grid.dimension], (centres[:, 0, 0], centres[0, :, 1]), strict=False))
    return flat | ({"z": heights} if grid.dimension == 3 else {})


def _on_the_map(result: Any, grid: Grid, domain: Box, is_own: bool) -> Any:
    plan, axes = grid.plan, ("y", "x") if len(grid.shape) == 3 else ("cell",)
    if grid.dimension == 1 or not (on_map := domain._map_coordinates(*plan.centres.T)):
        return result
    east, north = (values.reshape(plan.shape).T for values in on_map)
    result = result.assign_coords(easting=(axes, east), northing=(axes, north))
    if is_own and grid.dimension == 3:  # Layers slope, and MODFLOW numbers them from the top.
        numbers = np.arange(grid.layers, 0, -1, dtype=np.int32)
        result = result.assign_coords(z=numbers).rename(z="layer").sortby("layer")
    if "cell" in axes:
        result = result.assign_coords(
            x=("cell", plan.centres[:, 0]), y=("cell", plan.centres[:, 1])
        )
        result = with_mesh(result, plan, domain._map_coordinates)
    return result


def with_mesh(result: Any, plan: PlanView, to_map: Any) -> Any:
    """Describe the columns by the UGRID conventions, along the dimension `cell`."""
    vertices, corners = plan.outlines()
    for values in result.data_vars.values():
        if "cell" in values.dims:
            values.attrs |= {"mesh": "mesh", "location": "face"}
    topology = {
        "cf_role": "mesh_topology",
        "topology_dimension": np.int32(2),
        "node_coordinates": "node_x node_y",
        "face_node_connectivity": "face_nodes",
        "face_dimension": "cell",
    }
    links = {
        "cf_role": "face_node_connectivity",
        "start_index": np.int32(0),
        "_FillValue": np.int32(-1),
    }
    nodes = {
        f"node_{axis}": ("node", values, {"standard_name": f"projection_{axis}_coordinate"})
        for axis, values in zip("xy", to_map(*vertices.T), strict=True)
    }
    mesh = {
        "mesh": ((), np.int32(0), topology),
        "face_nodes": (("cell", "corner"), corners.astype(np.int32), links),
    }
    return result.assign(mesh | nodes).assign_attrs(Conventions="CF-1.8 UGRID-1.0")
