"""The cells that particles fill: those that the solute reaches."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mtpt.particles.arrays import Array, Indices, Mask
from mtpt.particles.fields.tensors import hydrodynamic
from mtpt.particles.flow.domain import FlowDomain
from mtpt.particles.flow.period import STORAGE
from mtpt.particles.geometry.grid import Grid
from mtpt.particles.geometry.pollock import SIDES

from .subflow import grown

_SPREADS = 3.5  # standard deviations of dispersion that the first guess allows for
_HOT = 8.0  # times a trace of solute: the window's edge must stay away from such water


@dataclass(frozen=True, eq=False)
class WindowFinder:
    """Finds the windows of some species in the whole model's flow.

    Solute starts in the `seeds`. `dispersion` has the six columns of `tensors.hydrodynamic`.
    """

    domain: FlowDomain
    seeds: Mask
    dispersion: Array
    slowness: Array  # each cell's θ R, over the porosity that the domain has
    span: tuple[float, float]  # from when solute appears until the end

    @property
    def duration(self) -> float:
        """That of the span."""
        return self.span[1] - self.span[0]

    @cached_property
    def _grid(self) -> Grid:
        return self.domain.periods[0].grid

    @cached_property
    def _wetness(self) -> Array:
        """The share of the periods in which each cell has water."""
        counts = sum((own.grid.volumes > 0 for own in self.domain.periods), 0 * self._grid.volumes)
        return counts / len(self.domain.periods)

    @cached_property
    def _beyond(self) -> Indices:
        return self._grid.neighbours(self._wetness > 0)

    @cached_property
    def _crossing_times(self) -> Array:
        """(cells, sides): a short estimate of the time that solute takes to the next cell."""
        grid, beyond = self._grid, self._beyond
        heights = (grid.bottom + grid.top) / 2
        centres = np.column_stack([grid.plan.centres.repeat(grid.layers, axis=0), heights])
        offsets = centres[beyond] - centres[:, None]
        offsets[:, :-2, 2] = 0.0  # Neighbours in a layer count as level.
        distances = np.linalg.norm(offsets, axis=2).clip(1e-300)
        normals = (offsets / distances[..., None])[..., : grid.dimension]
        rates, spreading = np.zeros((2, *beyond.shape))
        shares = np.diff(np.clip([0.0, *self.domain.ends[:-1], np.inf], *self.span)) / self.duration
        for period, share in zip(self.domain.periods, shares, strict=True):
            own, outflows = period.grid, (-period.gains).clip(0)
            # A side that takes a small part of a cell's water is reached later than the others.
            leaving = np.minimum(3 * outflows, outflows.sum(axis=1, keepdims=True))
            rates += share * leaving / np.where(own.volumes > 0, own.volumes, np.inf)[:, None]
            velocity = own.velocity(period.flux, centres[:, : grid.dimension])
            tensors = hydrodynamic(velocity, self.dispersion)
            spreading += share * np.einsum("csi,csi->cs", normals @ tensors, normals)
        spreading = np.maximum(spreading / self.slowness[:, None], 0.0)
        rates = rates / self.slowness[:, None]
        rates += _SPREADS * np.sqrt(2 * spreading / self.duration) / distances
        return np.where(beyond >= 0, 1 / rates.clip(1e-100), np.inf)

    def _reached(self, cells: Mask, time: float) -> Mask:
        from scipy import sparse  # Slow to import, and not needed by every run.

        rows, sides = np.nonzero(self._crossing_times < time)
        links = self._crossing_times[rows, sides], (rows, self._beyond[rows, sides])
        graph = sparse.csr_array(links, shape=(len(cells),) * 2)
        starts = np.flatnonzero(cells)
        return np.isfinite(
            sparse.csgraph.dijkstra(graph, indices=starts, limit=time, min_only=True)
        )

    def _closed(self, cells: Mask) -> Mask:
        """With the seeds and their neighbours, and the cells that lie between two in a column.

        Cells that are dry at times come with their column, so that water can rise into them.
        """
        cells = (cells | grown(self._grid, self.seeds)).reshape(-1, self._grid.layers)
        varies = (self._wetness < 1).reshape(cells.shape)
        cells = cells | (varies & (cells & (varies | np.roll(varies, -1, 1))).any(1, keepdims=True))
        return (np.cumsum(cells, axis=1) * np.cumsum(cells[:, ::-1], axis=1)[:, ::-1] > 0).ravel()

    def _with_next(self, cells: Mask) -> Mask:
        return cells | np.append(cells, False)[self._beyond].any(axis=1)

    def first(self) -> Mask:
        """A generous guess, from the flow and the dispersivities alone."""
        if not (self.seeds & (self._wetness > 0)).any():
            return np.ones(len(self.seeds), bool)
        return self._closed(self._with_next(self._reached(self.seeds, 1.5 * self.duration)))

    def edge(self, window: Mask) -> Mask:
        """(cells, sides): where it borders on other water."""
        return window[:, None] & np.append(~window, False)[self._beyond]

    def narrowed(self, window: Mask, levels: Array) -> Mask:
        """From each cell's highest concentration in a run, over that of a trace of solute.

        The levels are NaN in cells that no particle visited.
        """
        is_reached = levels >= 1
        for _ in range(3):
            is_reached |= np.isnan(levels) & self._with_next(is_reached)
        is_reached |= grown(self._grid, levels > _HOT)
        return self._closed(is_reached & window) if (levels >= 1).any() else window

    def widened(self, window: Mask, at_edge: Array, has_leaked: bool) -> Mask:
        """Beyond those cells that had more than a trace on the edge, as `at_edge` gives them."""
        starts = at_edge > (min(1.0, at_edge.max() / 2) if has_leaked else _HOT)
        if not starts.any():
            return window
        return self._closed(window | self._with_next(self._reached(starts, self.duration / 8)))


def first_fed(domain: FlowDomain, species: list[int], background: Array) -> Array:
    """When each cell first gets water with other than the background concentration, if ever."""
    times = np.full(domain.periods[0].grid.n_cells, np.inf)
    for period, start in zip(domain.periods, [0.0, *domain.ends], strict=False):
        names, places, _, solute = period.inlets
        is_package = np.array([period.kinds[name] != STORAGE for name in period.names], bool)
        differs = (solute[:, species] != background).any(axis=1) & is_package[names]
        np.minimum.at(times, places[differs] // SIDES, start)
    return times
