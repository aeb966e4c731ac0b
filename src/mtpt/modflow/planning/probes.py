"""Where a user's probes lie in the model, and which cells a window must include for them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from mtpt.modflow.flow_model.model_grid import ModelGrid
from mtpt.modflow.reading.site import Site
from mtpt.modflow.running.ambient import Ambient
from mtpt.modflow.running.dispersion import StretchedPeriod
from mtpt.modflow.running.sampling import WindowedProbe
from mtpt.particles.arrays import Array, Indices, Mask
from mtpt.particles.flow.flow import Flow
from mtpt.particles.processes.probe import Probe
from mtpt.particles.simulation import simulate

from .flows import line_axis

Probes = Probe | Iterable[Probe]


@dataclass(frozen=True, eq=False)
class PlacedProbe:
    """A placed probe is a user's probe, and its place among the model's cells."""

    probe: Probe  # in the coordinates of the run, which has one axis if the model is a line
    grid: ModelGrid
    cells: Indices  # the active cells that it touches
    distances: Array  # horizontally, to the nearest point of each column of cells

    @property
    def needed_cells(self) -> Mask:
        """The cells that each window must include: those up to a cell's width from the probe."""
        columns = self.cells // self.grid.shape[0]
        width = np.median(self.grid.plan.widths[columns].max(axis=1))
        return self._distances_in_its_layers() <= width

    def in_window(self, window: Mask, flow: Flow, ambient: Ambient) -> WindowedProbe:
        """Return the process that samples the particles of that window, which has that flow."""
        probe = self.probe
        if probe.z is not None:
            # The window's cells may have been moved, to close the gaps of cells with IDOMAIN = -1.
            cell = self.cells[0]
            height = probe.z - self.grid.bottom[cell]
            period = flow.domain.periods[0]
            if isinstance(period, StretchedPeriod):
                probe = replace(probe, z=period.grid.bottom[cell] + height * period.stretch[cell])
        reach = self._distances_in_its_layers()[~window].min(initial=np.inf)
        return WindowedProbe(probe, self.cells, float(reach), ambient)

    def _distances_in_its_layers(self) -> Array:
        """Return each cell's distance, which is infinite if the probe cannot sample the cell."""
        n_layers = self.grid.shape[0]
        is_sampled = np.isin(np.arange(n_layers), self.cells % n_layers)
        distances = np.where(is_sampled, self.distances[:, None], np.inf).ravel()
        return np.where(self.grid.idomain > 0, distances, np.inf)


def place_probes(probes: Probes, site: Site) -> list[PlacedProbe]:
    """Check a user's probes against the whole model, and find their cells."""
    probes = list(probes) if isinstance(probes, Iterable) else [probes]
    if not probes:
        return []
    names = set(site.wells)
    for probe in probes:
        if not isinstance(probe, Probe):
            raise ValueError(f"probes must be a list of mtpt.Probe, but it holds {probe!r}.")
        if str(probe.name) in names:
            raise ValueError(
                f"Another probe or an observation of OBS is also named {probe.name!r}. Give the"
                " probe another name."
            )
        names.add(str(probe.name))
    # In a run of no steps, each probe checks its own coordinates.
    simulate(site.flow.fill(1, seed=0), [0.0], probes, dt=1, duration=0, domain=site.flow.domain)

    polygons = site.grid.polygons
    bounds = polygons.min(axis=1), polygons.max(axis=1)
    axis = line_axis(site.flow.domain)
    return [_placed(probe, site.grid, bounds, axis) for probe in probes]


def _placed(
    probe: Probe, grid: ModelGrid, bounds: tuple[Array, Array], line: int | None
) -> PlacedProbe:
    """Place one probe. `bounds` are the least and the greatest (x, y) of each column."""
    lower, upper = bounds
    squared_distances = np.zeros(len(lower))
    for axis, coordinate in enumerate((probe.x, probe.y)):
        if coordinate is not None:
            nearest = np.clip(coordinate, lower[:, axis], upper[:, axis])
            squared_distances += (nearest - coordinate) ** 2
    is_touched = (squared_distances == 0).repeat(grid.shape[0]) & (grid.idomain > 0)
    if probe.z is not None:
        is_touched &= (grid.bottom <= probe.z) & (probe.z <= grid.top)
    if not is_touched.any():
        raise ValueError(f"Probe {probe.name!r} touches no active cell of the model.")
    if line is not None:
        probe = _along_line(probe, grid, line)
    return PlacedProbe(probe, grid, np.flatnonzero(is_touched), np.sqrt(squared_distances))


def _along_line(probe: Probe, grid: ModelGrid, axis: int) -> Probe:
    """Return the probe for a model that runs in 1D, where x counts from the line's first cell."""
    coordinate = (probe.x, probe.y, probe.z)[axis]
    if coordinate is None:
        name = "xyz"[axis]
        raise ValueError(
            f"The model is one line of cells along {name}, so the probe {probe.name!r} needs a"
            f" value of {name}."
        )
    start = grid.bottom[0] if axis == 2 else grid.plan.bounds[0, axis]
    return replace(probe, x=float(coordinate - start), y=None, z=None)
