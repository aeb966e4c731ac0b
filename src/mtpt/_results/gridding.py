"""Concentrations as means over the cells of a grid."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mtpt._checks import columns, require
from mtpt._core.particles import State
from mtpt._flow.flow import as_edges
from mtpt._geometry.box import Box
from mtpt._geometry.walls import walls_of
from mtpt._types import Array, Indices

from .history import History


class _Cells(NamedTuple):
    """Either a domain's own cells, or boxes between `edges`. Axes go from x to z."""

    edges: list[Array]
    domain: Box | None

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis) - 1 for axis in self.edges)

    def of(self, points: Array, time: float) -> Indices:
        """Each point's cell, or -1."""
        if self.domain:
            return self.domain._grid(time, len(self.edges)).nearest(points)[0]
        index, inside = [], np.ones(len(points), bool)
        for axis, x in zip(self.edges, points.T, strict=True):
            index.append(np.searchsorted(axis[1:-1], x, side="right"))
            inside &= (axis[0] <= x) & (x <= axis[-1])
        return np.where(inside, np.ravel_multi_index(index, self.shape), -1)

    def means(
        self, points: Array, values: Array, weights: Array | None, time: float
    ) -> tuple[Array, Array]:
        """The count and the mean of each species, with axes from z to x.

        NaN where there is nothing.
        """
        cells, size = self.of(points, time) + 1, int(np.prod(self.shape)) + 1
        counts = np.bincount(cells, weights, size)[1:].astype(float)
        sums = [
            np.bincount(cells, v if weights is None else weights * v, size)[1:] for v in values.T
        ]
        means = np.reshape(sums, (-1, size - 1)) / np.where(counts > 0, counts, np.nan)
        return counts.reshape(self.shape).T, np.array(
            [mean.reshape(self.shape).T for mean in means]
        )


def _choose_cells(states: Sequence[State], history: History, edges: Any) -> _Cells:
    first, domain = columns(states[0].positions), history.domain
    dimension = first.shape[1]
    if edges is not None:
        if len(axes := as_edges(edges)) != dimension:
            raise ValueError(f"edges needs an array for each of the {dimension} axes.")
        return _Cells(axes, None)
    if domain._space(history.start).n_cells > 1:
        grid = domain._grid(history.start, dimension)
        heights = np.append(grid.bottom[: grid.layers], grid.top[grid.layers - 1])
        return _Cells([grid.plan.x, grid.plan.y, heights][:dimension], domain)
    points, walls = np.concatenate([columns(s.positions) for s in states]), walls_of(domain, first)
    lower = np.where(np.isfinite(walls.lower), walls.lower, points.min(axis=0))
    upper = np.where(np.isfinite(walls.upper), walls.upper, points.max(axis=0))
    count = int(np.clip((len(first) / 16) ** (1 / dimension), 1, 100))
    return _Cells(list(np.linspace(lower, upper, count + 1).T), None)


def dataset(
    times: Array, states: Sequence[State], history: History, names: Sequence[str], edges: Any
) -> Any:
    """An xarray dataset with a variable per species, and the number of `particles` in each cell."""
    xarray, cells = require("xarray", "xarray"), _choose_cells(states, history, edges)
    counts, means = [], []
    for time, state, record in zip(times, states, history.records, strict=True):
        moment = time + 1e-9 * history.dt
        points, values = columns(state.positions), columns(state.concentrations)
        count, mean = cells.means(points, values, None, moment)
        fixed = np.full((len(names) - len(mean), *count.shape), np.nan)
        if record.immobile.size:
            held = cells.means(record.sites, record.immobile, record.site_volumes, moment)[1]
            fixed[: len(held)] = held
        counts.append(count.astype(np.int32))
        means.append(np.concatenate([mean, fixed]))
    centres = {
        name: (axis[1:] + axis[:-1]) / 2 for name, axis in zip("xyz", cells.edges, strict=False)
    }
    if taken := {"time", "particles", "layer", "easting", "northing", *centres} & set(names):
        raise ValueError(f"species must not be named {min(taken)!r}.")
    axes = "time", *reversed(centres)
    variables = {
        name: (axes, values) for name, values in zip(names, np.swapaxes(means, 0, 1), strict=True)
    }
    result = xarray.Dataset(
        variables | {"particles": (axes, np.array(counts))}, {"time": times, **centres}
    )
    if len(centres) > 1 and (
        on_map := history.domain._map_coordinates(*np.meshgrid(centres["x"], centres["y"]))
    ):
        east, north = on_map
        result = result.assign_coords(easting=(("y", "x"), east), northing=(("y", "x"), north))
        if cells.domain and "z" in centres:  # Layers slope, and MODFLOW numbers them from the top.
            numbers = np.arange(len(centres["z"]), 0, -1, dtype=np.int32)
            result = result.assign_coords(z=numbers).rename(z="layer").sortby("layer")
    return result
