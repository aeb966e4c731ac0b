"""Points at which a user's functions are evaluated, and their model coordinates."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mtpt.modflow.flow_model.model_grid import ModelGrid
from mtpt.modflow.reading.site import Site
from mtpt.particles.arrays import Array, Indices
from mtpt.particles.flow.domain import FlowDomain
from mtpt.particles.geometry.grid import Grid
from mtpt.particles.geometry.points import even_sequence

_MOST_IN_A_CELL = 256  # points, which find a wall that is 0.4% of the cell thick
_POINTS_AT_A_TIME = 200_000
# A lattice steps by these shares along its three axes. They are irrational, so it has no rows.
_STRIDES = 0.0, 0.6180, 0.4142


def fullest_grid(domain: FlowDomain) -> Grid:
    """Return the grid in which each cell has the most water of any period."""
    first = domain.periods[0].grid
    volumes = first.volumes
    top = first.top
    for period in domain.periods:
        top = np.where(period.grid.volumes > volumes, period.grid.top, top)
        volumes = np.maximum(volumes, period.grid.volumes)
    if np.array_equal(volumes, first.volumes):
        return first
    return replace(first, top=top, volumes=volumes)


def wet_part(site: Site) -> Grid:
    """Return the part of a model that is ever wet, as a grid in x, y and z."""
    grid = fullest_grid(site.flow.domain)
    if grid.dimension == 3:
        return grid
    bottom = site.grid.bottom
    top = bottom + grid.volumes / (site.species[0].porosity * grid.plan.areas)
    return Grid(3, grid.plan, bottom, top, grid.volumes, grid.barrier)


def count_per_cell(n_cells: int, n_points: float) -> int:
    """Return the power of 2 that gives so many cells about so many points."""
    return int(2 ** np.floor(np.log2(np.clip(n_points / n_cells, 1, _MOST_IN_A_CELL))))


def points_in(grid: Grid, cells: Indices, numbers: Indices, counts: Indices | int) -> Array:
    """Return a point in each of those cells, by its number in a lattice of so many points.

    The counts are powers of 2. Any two points of a cell differ along every axis, so even a thin
    wall gets its share of them. Each cell's lattice is shifted a little otherwise.
    """
    sizes = np.reshape(counts, (-1, 1))
    odd_strides = 2 * (sizes * np.array(_STRIDES) / 2).astype(np.int64) + 1
    slots = numbers[:, None] * odd_strides % sizes
    local = (slots + even_sequence(cells + 1, 3)) / sizes
    return grid.position(cells, local[:, : grid.dimension])


def lattices(grid: Grid, cells: Indices, count: int) -> Iterator[tuple[Indices, Array]]:
    """Yield a few of those cells at a time, with so many points for each in turn."""
    for batch in np.array_split(cells, len(cells) * count // _POINTS_AT_A_TIME + 1):
        numbers = np.tile(np.arange(count), len(batch))
        yield batch, points_in(grid, batch.repeat(count), numbers, count)


@dataclass(frozen=True, eq=False)
class ModelCoordinates:
    """This leads from the points of a run back to the model's x, y and z.

    They differ if the run has only one or two axes, or has closed the gaps between the layers.
    """

    model: ModelGrid
    capacities: Array  # of each cell: the volume that particles fill, per unit of wet volume
    axis: int | None  # of a model that is a line

    def of(self, points: Array, grid: Grid, heights: Array | None = None) -> Array:
        """Return the (N, 3) model coordinates of some points of a run's grid.

        A point without a z is halfway up its cell's water, unless relative `heights` are given.
        """
        model = self.model
        if grid.dimension == 3 and model.idomain.min() >= 0:
            return points
        cells, own_heights = grid.nearest(points)
        heights = own_heights if heights is None else heights
        columns = cells // model.n_layers
        thicknesses = grid.volumes[cells] / (self.capacities[cells] * model.plan.areas[columns])
        z = model.bottom[cells] + heights * thicknesses
        if self.axis is None:
            return np.column_stack([points[:, :2], z])
        positions = np.column_stack([model.plan.centres[columns], z])
        origin = model.bottom[0] if self.axis == 2 else model.plan.bounds[0, self.axis]
        positions[:, self.axis] = origin + points[:, 0]
        return positions
