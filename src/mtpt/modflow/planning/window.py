"""The window, which is the part of the model that particles fill.

`WindowFinder` chooses its cells: those that the solute reaches. `WindowFlows` cuts the model's flow
down to those cells.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mtpt.modflow.running.accounts import Accounts
from mtpt.particles.arrays import Array, Indices, Mask
from mtpt.particles.fields.tensors import hydrodynamic
from mtpt.particles.flow.domain import FlowDomain, domain_of
from mtpt.particles.flow.period import EDGE, STORAGE, Exchanges, Period
from mtpt.particles.geometry.grid import Grid
from mtpt.particles.geometry.pollock import SIDES, SINK
from mtpt.particles.geometry.rectilinear import Rectangles

_SPREADS = 3.5  # standard deviations of dispersion that the first guess allows for
_HOT = 8.0  # times a trace of solute: the window's edge must stay away from such water
# Two periods have the same flow if they differ by this share of a flow, or of the largest flow.
_SOLVER_ERROR, _SOLVER_NOISE = 1e-5, 1e-9


@dataclass(frozen=True, eq=False)
class WindowFinder:
    """Finds the windows of some species in the whole model's flow."""

    domain: FlowDomain
    seeds: Mask  # the cells in which solute starts or enters
    probed: Mask  # the cells that a user's probes need
    dispersion: Array  # with the six columns of `tensors.hydrodynamic`
    slowness: Array  # each cell's θ R, over the porosity that the domain has
    span: tuple[float, float]  # from when solute appears until the end

    @property
    def duration(self) -> float:
        """The length of the span."""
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
        """Add the cells that every window has, and those that lie between two in a column."""
        cells = cells | _grown(self._grid, self.seeds) | self.probed
        cells = cells.reshape(-1, self._grid.layers)
        # Cells that are dry at times come with their column, so that water can rise into them.
        is_ever_dry = (self._wetness < 1).reshape(cells.shape)
        is_at_water_table = is_ever_dry | np.roll(is_ever_dry, -1, axis=1)
        meets_water_table = (cells & is_at_water_table).any(axis=1, keepdims=True)
        cells = cells | (is_ever_dry & meets_water_table)
        is_above_lowest = np.logical_or.accumulate(cells, axis=1)
        is_below_highest = np.logical_or.accumulate(cells[:, ::-1], axis=1)[:, ::-1]
        return (is_above_lowest & is_below_highest).ravel()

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
        """Return the part of a window that solute has reached in a run.

        `levels` has each cell's highest concentration, over that of a trace of solute. It is NaN
        in cells that no particle visited.
        """
        is_reached = levels >= 1
        for _ in range(3):
            is_reached |= np.isnan(levels) & self._with_next(is_reached)
        is_reached |= _grown(self._grid, levels > _HOT)
        return self._closed(is_reached & window) if (levels >= 1).any() else window

    def widened(self, window: Mask, at_edge: Array, has_leaked: bool) -> Mask:
        """Beyond those cells that had more than a trace on the edge, as `at_edge` gives them."""
        starts = at_edge > (min(1.0, at_edge.max() / 2) if has_leaked else _HOT)
        if not starts.any():
            return window
        return self._closed(window | self._with_next(self._reached(starts, self.duration / 8)))


def first_fed(domain: FlowDomain, species: list[int], background: Array) -> Array:
    """Return when each cell first gets water that differs from the background, if it ever does."""
    times = np.full(domain.periods[0].grid.n_cells, np.inf)
    for period, start in zip(domain.periods, [0.0, *domain.ends], strict=False):
        inlets = period.inlets
        is_package = np.array([period.kinds[name] != STORAGE for name in period.names], bool)
        differs = (inlets.solute[:, species] != background).any(axis=1) & is_package[inlets.names]
        np.minimum.at(times, inlets.places[differs] // SIDES, start)
    return times


def _grown(grid: Grid, cells: Mask, rings: int = 1) -> Mask:
    """Return those cells, and that many rings of their neighbours in the same layer."""
    no_column = np.zeros(grid.layers, bool)
    for _ in range(rings):
        by_column = np.vstack([cells.reshape(-1, grid.layers), no_column])
        cells = cells | by_column[grid.plan.beside].any(axis=1).ravel()
    return cells


@dataclass(frozen=True, eq=False)
class WindowFlows:
    """Makes the flow that some species' particles follow, within any window."""

    domain: FlowDomain  # of the whole model
    accounts: Accounts
    species: list[int]  # their columns of the inlets' solute
    background: Array
    porosity: Array  # each cell's, over that which the domain has
    retardation: Array
    axis: int | None  # as `line_axis` gives it. A line of cells becomes a flow in 1D.

    def within(self, window: Mask) -> FlowDomain:
        """Return the flow in the cells of a window, which keep their numbers.

        Its inlets bring the excess of the species over their background.
        """
        ends: list[float] = []

        def periods() -> Iterator[Period]:
            previous = None
            for whole, end in zip(self.domain.periods, self.domain.ends, strict=True):
                period = self.accounts.split(whole)
                # Models often save a steady flow in every step, and each period has a cost.
                if previous and _is_repeat(period, previous):
                    ends[-1] = end
                    continue
                ends.append(end)
                previous = period
                yield self._period_within(period, window)

        placement = self.domain.placement if self.axis is None else None
        return domain_of(periods(), ends, placement)

    def _period_within(self, period: Period, window: Mask) -> Period:
        is_uniform = not np.ptp(self.retardation)
        period = replace(
            period,
            grid=period.grid.scaled(self.porosity * self.retardation),
            inlets=self._with_excess(period.inlets),
            outlets=self._with_excess(period.outlets),
            factors=float(self.retardation[0]) if is_uniform else self.retardation,
        )
        if not window.all():
            period = _cut(period, window)
        if self.axis is not None:
            period = _along(period, self.axis, self._line)
        return period

    def _with_excess(self, exchanges: Exchanges) -> Exchanges:
        return exchanges._replace(solute=exchanges.solute[:, self.species] - self.background)

    @cached_property
    def _line(self) -> Rectangles:
        """The cells of a line, laid out along x."""
        lengths = self.domain.periods[0].grid.sizes[:, self.axis]
        return Rectangles(np.append(0.0, np.cumsum(lengths)), np.array([0.0, 1.0]))


def _is_repeat(period: Period, previous: Period) -> bool:
    """Tell whether two periods differ only by the noise of MODFLOW's solver."""
    if period.names != previous.names:
        return False
    if not np.array_equal(period.grid.volumes, previous.grid.volumes):
        return False
    noise = _SOLVER_NOISE * np.abs(previous.gains).max()

    def are_close(flows: Array, earlier: Array) -> bool:
        return np.allclose(flows, earlier, rtol=_SOLVER_ERROR, atol=noise)

    def are_alike(exchanges: Exchanges, earlier: Exchanges) -> bool:
        return (
            np.array_equal(exchanges.names, earlier.names)
            and np.array_equal(exchanges.places, earlier.places)
            and np.array_equal(exchanges.solute, earlier.solute)
            and are_close(exchanges.flows, earlier.flows)
        )

    return (
        are_alike(period.inlets, previous.inlets)
        and are_alike(period.outlets, previous.outlets)
        and are_close(period.gains, previous.gains)
    )


def _cut(period: Period, window: Mask) -> Period:
    """Cut a period down to a window. Water crosses the window's edge under the name `EDGE`."""
    grid, inlets = period.grid, period.inlets
    gains = period.gains * window[:, None]
    beyond = grid.neighbours(grid.volumes > 0)
    cells, sides = np.nonzero(window[:, None] & (beyond >= 0) & ~window[beyond])
    places = SIDES * cells + sides
    crossing = gains[cells, sides]
    # A package's water may enter by the same side, and keeps its own name.
    if len(places):
        rows = np.searchsorted(places, inlets.places).clip(max=len(places) - 1)
        is_shared = places[rows] == inlets.places
        crossing -= np.bincount(rows[is_shared], inlets.flows[is_shared], len(places))

    def with_edge(packages: Exchanges, flows: Array) -> Exchanges:
        edge = Exchanges(
            names=np.full(len(places), len(period.names)),
            places=places,
            flows=flows,
            solute=np.zeros((len(places), packages.solute.shape[1])),
        )
        joined = Exchanges._make(map(np.concatenate, zip(packages, edge, strict=True)))
        is_kept = np.append(window[packages.places // SIDES], flows > 0)
        return joined.take(np.flatnonzero(is_kept))

    # Inactive cells far from the window would only make every search slower.
    is_near = _grown(grid, window, rings=2).reshape(-1, grid.layers).any(axis=1)
    barrier = grid.barrier & is_near.repeat(grid.layers)
    return replace(
        period,
        grid=replace(grid, volumes=grid.volumes * window, barrier=barrier),
        gains=gains,
        names=(*period.names, EDGE),
        inlets=with_edge(inlets, crossing),
        outlets=with_edge(period.outlets, -crossing),
        kinds={**period.kinds, EDGE: EDGE},
    )


def line_axis(domain: FlowDomain) -> int | None:
    """Return the axis of a model that is a single row, column or stack of cells, or else None."""
    first = domain.periods[0].grid
    if len(first.shape) < 3 or np.count_nonzero(np.greater(first.shape, 1)) != 1:
        return None
    axis = int(np.argmax(first.shape))
    # A stack is a line only while all of its cells keep their water.
    is_fixed = axis < 2 or all(
        period.grid.volumes.all()
        and np.array_equal(period.grid.top, first.top)
        and np.array_equal(first.top[:-1], first.bottom[1:])
        for period in domain.periods
    )
    return axis if is_fixed else None


def _along(period: Period, axis: int, line: Rectangles) -> Period:
    """Turn a line of cells into 1D. Water that crosses the line does so in a cell's interior."""
    grid = period.grid
    gains = np.zeros(period.gains.shape)
    gains[:, :2] = period.gains[:, 2 * axis : 2 * axis + 2]

    def turned(exchanges: Exchanges) -> Exchanges:
        cells, sides = np.divmod(exchanges.places, SIDES)
        places = SIDES * cells + np.where(sides // 2 == axis, sides % 2, SINK)
        return exchanges._replace(places=places).take(np.arange(len(places)))

    bottom = np.zeros(grid.n_cells)
    top = np.ones(grid.n_cells)
    return replace(
        period,
        grid=Grid(1, line, bottom, top, grid.volumes, grid.barrier),
        gains=gains,
        inlets=turned(period.inlets),
        outlets=turned(period.outlets),
    )
