"""How readily solute passes from each cell to its neighbours, on average over a run."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mtpt.modflow.flow_model.model_grid import ModelGrid
from mtpt.particles.arrays import Array, Indices, Mask
from mtpt.particles.fields.tensors import hydrodynamic
from mtpt.particles.flow.period import Period
from mtpt.particles.geometry.grid import Grid

_SPREADS = 3.5  # standard deviations of dispersion that a crossing time allows for
# Water reaches a side as soon as the others, unless that side takes under a third of it.
_LEAST_SHARE_OF_OUTFLOW = 1 / 3


@dataclass(frozen=True, eq=False)
class Links:
    """The links are the sides between two cells. Most arrays have the axes (cells, sides)."""

    grid: Grid  # with the most water that each cell ever has, times its retardation
    beyond: Indices  # the cell beyond each side that is ever wet, or -1
    areas: Array
    distances: Array  # between the two cells' centres
    leaving_rates: Array  # at which a cell's water would be gone, if it all left as by this side
    duration: float
    tensors: Array  # (species, cells, d, d): the mean D / R
    normals: Array  # (cells, sides, d)

    @classmethod
    def of(
        cls,
        model_grid: ModelGrid,
        grid: Grid,
        periods: Iterable[tuple[Period, float]],
        capacity: Array,
        retardation: Array,
        dispersions: list[Array],
    ) -> "Links":
        """Return the links in some periods of a whole model's flow, each with its duration.

        `capacity` is each cell's θ R over the porosity that the periods have. `dispersions` has
        the columns of `tensors.hydrodynamic` for each species.
        """
        beyond = grid.neighbours(grid.volumes > 0)
        heights = (grid.bottom + grid.top) / 2
        centres = np.column_stack([grid.plan.centres.repeat(grid.layers, axis=0), heights])
        offsets = centres[beyond] - centres[:, None]
        offsets[:, :-2, 2] = 0.0  # Neighbours in a layer count as level.
        distances = np.linalg.norm(offsets, axis=2).clip(min=1e-300)

        exposures = np.zeros(beyond.shape)
        spreads = np.zeros((len(dispersions), grid.n_cells, grid.dimension, grid.dimension))
        total_duration = 0.0
        for period, duration in periods:
            outflows = (-period.gains).clip(min=0)
            totals = outflows.sum(axis=1, keepdims=True)
            volumes = np.where(period.grid.volumes > 0, period.grid.volumes * capacity, np.inf)
            leaving = np.minimum(outflows / _LEAST_SHARE_OF_OUTFLOW, totals)
            exposures += duration * leaving / volumes[:, None]
            velocities = period.velocity(centres[:, : grid.dimension])
            velocities *= (retardation / capacity)[:, None]
            for spread, coefficients in zip(spreads, dispersions, strict=True):
                spread += duration * hydrodynamic(velocities, coefficients)
            total_duration += duration

        thickness = (grid.top - grid.bottom)[:, None]
        lateral_areas = model_grid.side_lengths.repeat(grid.layers, axis=0) * thickness
        level_areas = grid.plan.areas.repeat(grid.layers)
        return cls(
            grid=grid,
            beyond=beyond,
            areas=np.column_stack([lateral_areas, level_areas, level_areas]),
            distances=distances,
            leaving_rates=exposures / total_duration,
            duration=total_duration,
            tensors=spreads / total_duration / retardation[:, None, None],
            normals=(offsets / distances[..., None])[..., : grid.dimension],
        )

    def depths(self, species: int) -> tuple[Array, Array]:
        """Return √(D t / R) across each side for the whole run: in the cell, and beyond it."""
        tensors = self.tensors[species]
        within = np.einsum("csi,csi->cs", self.normals @ tensors, self.normals)
        beyond = np.empty(within.shape)
        for side, normals in enumerate(self.normals.swapaxes(0, 1)):
            neighbours = tensors[self.beyond[:, side]]
            beyond[:, side] = np.einsum("ci,cij,cj->c", normals, neighbours, normals)
        return np.sqrt(self.duration * within.clip(0)), np.sqrt(self.duration * beyond.clip(0))

    @cached_property
    def crossing_times(self) -> Array:
        """A short estimate of the time that any species takes to the cell beyond each side."""
        depths = np.zeros(self.beyond.shape)
        for species in range(len(self.tensors)):
            within, beyond = self.depths(species)
            # Solute hardly disperses into a layer of still water.
            within[:, -2:] = np.minimum(within, 2 * beyond)[:, -2:]
            depths = np.maximum(depths, within)
        spreads = _SPREADS * np.sqrt(2) * depths / self.distances
        rates = self.leaving_rates + spreads / self.duration
        return np.where(self.beyond >= 0, 1 / rates.clip(min=1e-100), np.inf)

    def reached(self, cells: Mask, time: float) -> Mask:
        """Return the cells that solute may reach within a time, from some cells."""
        from scipy import sparse  # Slow to import, and not needed by every run.

        rows, sides = np.nonzero(self.crossing_times < time)
        entries = self.crossing_times[rows, sides], (rows, self.beyond[rows, sides])
        graph = sparse.csr_array(entries, shape=(len(cells), len(cells)))
        starts = np.flatnonzero(cells)
        times = sparse.csgraph.dijkstra(graph, indices=starts, limit=time, min_only=True)
        return np.isfinite(times)


def grown(grid: Grid, cells: Mask, rings: int = 1) -> Mask:
    """Return those cells, and that many rings of their neighbours in the same layer."""
    no_column = np.zeros(grid.layers, bool)
    for _ in range(rings):
        by_column = np.vstack([cells.reshape(-1, grid.layers), no_column])
        cells = cells | by_column[grid.plan.beside].any(axis=1).ravel()
    return cells
