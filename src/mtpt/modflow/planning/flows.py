"""The flow that a group's particles follow: the model's own, cut down to a window."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mtpt.modflow.flow_model.model_grid import ModelGrid
from mtpt.modflow.running.accounts import DILUTING, EDGE, Account, Accounts
from mtpt.modflow.running.inflows import is_diluting
from mtpt.modflow.running.sources import Holds
from mtpt.modflow.running.water_table import WaterHistory
from mtpt.particles.arrays import Array, Mask
from mtpt.particles.flow.domain import FlowDomain, domain_of
from mtpt.particles.flow.period import STORAGE, Exchanges, Period
from mtpt.particles.geometry.grid import Grid
from mtpt.particles.geometry.points import sums_by_group
from mtpt.particles.geometry.pollock import SIDES, SINK
from mtpt.particles.geometry.rectilinear import Rectangles
from mtpt.particles.processes.patches import rows_in

from .gaps import Gaps
from .links import grown

# Two periods have the same flow if each flow differs by less than the sum of these two shares.
_SOLVER_ERROR = 1e-3  # of the flow itself
_SOLVER_NOISE = 1e-4  # of the mean flow. Each cell's water may differ by this share too.
_SAME_SOLUTE = 1e-9  # of a concentration
# A saved step is divided until a part changes the water of a typical column by this share.
_GREATEST_RISE = 0.02
_MOST_PARTS = 32


class Spell(NamedTuple):
    """A spell is a time during which neither the flow nor the solute of its inlets changes."""

    number: int  # of its first period in the whole model's flow
    start: float
    end: float
    has_new_flow: bool  # or else only the solute differs from that of the spell before


def spells_of(domain: FlowDomain, species: list[int]) -> list[Spell]:
    """Return the spells of a whole model's flow, for some of its species.

    Models often save a steady flow in every step, and each period has a cost.
    """
    spells: list[Spell] = []
    flow = solute = None
    for number, (period, end) in enumerate(zip(domain.periods, domain.ends, strict=True)):
        new_flow, new_solute = _signatures(period, species, list(domain.survey.kinds))
        if flow is None or solute is None or not _is_same_flow(new_flow, flow):
            spells.append(Spell(number, spells[-1].end if spells else 0.0, end, True))
            flow = new_flow
            solute = new_solute
        elif not _is_same_solute(new_solute, solute):
            spells.append(Spell(number, spells[-1].end, end, False))
            solute = new_solute
        else:
            spells[-1] = spells[-1]._replace(end=end)
    return spells


class _FlowSignature(NamedTuple):
    """A flow's signature has what tells it from another, cell by cell."""

    volumes: Array
    flows: Array  # (cells, columns)


def _signatures(
    period: Period, species: list[int], names: list[str]
) -> tuple[_FlowSignature, Array]:
    """Return a period's signature, and the (cells, species) solute of its inlets, or NaN."""
    n_cells = period.grid.n_cells
    columns: list[NDArray[Any]] = [period.gains]
    # These numbers tell the packages apart, whatever their order in the period.
    package_numbers = np.array([names.index(name) for name in period.names], np.int64)
    for exchanges in (period.inlets, period.outlets):
        labels = package_numbers[exchanges.names] + len(names) * exchanges.boundaries
        # The cosine gives each package and boundary a factor of its own. So the sum changes if
        # another one takes over a cell's flow.
        labelled_flows = exchanges.flows * np.cos(labels)
        columns.append(np.bincount(exchanges.cells, exchanges.flows, n_cells))
        columns.append(np.bincount(exchanges.cells, labelled_flows, n_cells))

    inlets = period.inlets
    flows = inlets.flows * ~period.is_of_kind(inlets, STORAGE)
    masses = sums_by_group(flows[:, None] * inlets.solute[:, species], inlets.cells, n_cells)
    totals = np.bincount(inlets.cells, flows, n_cells)[:, None]
    solute = np.divide(masses, totals, out=np.full(masses.shape, np.nan), where=totals > 0)
    return _FlowSignature(period.grid.volumes, np.column_stack(columns)), solute


def _is_same_flow(new: _FlowSignature, old: _FlowSignature) -> bool:
    """Tell whether two flows differ only by the noise of MODFLOW's solver."""
    if (np.abs(new.volumes - old.volumes) > _SOLVER_NOISE * old.volumes).any():
        return False
    sizes = np.abs(old.flows)
    noise = _SOLVER_NOISE * sizes.sum() / len(sizes)
    return bool((np.abs(new.flows - old.flows) <= _SOLVER_ERROR * sizes + noise).all())


def _is_same_solute(new: Array, old: Array) -> bool:
    return not (np.abs(new - old) > _SAME_SOLUTE * np.abs(old)).any()


@dataclass(frozen=True, eq=False)
class WindowFlows:
    """This makes the flow that some species' particles follow, within any window."""

    history: WaterHistory
    spells: list[Spell]
    model_grid: ModelGrid
    accounts: Accounts
    holds: Holds
    species: list[int]  # their columns of the inlets' solute
    start: Array  # their (cells, species) concentrations
    retardation: Array
    axis: int | None  # as `line_axis` gives it. A line of cells becomes a flow in 1D.

    def within(self, window: Mask) -> FlowDomain:
        """Return the flow in the cells of a window, which keep their numbers."""
        ends: list[float] = []

        def periods() -> Iterator[Period]:
            for spell in self.spells:
                period = self._cut_down(self.history.domain.periods[spell.number], window)
                grids = list(self._grids_during(spell, period, window))
                ends.extend(np.linspace(spell.start, spell.end, len(grids) + 1)[1:].tolist())
                for grid in grids:
                    yield self._reshaped(replace(period, grid=grid))

        # The periods are read before their ends.
        return domain_of(periods(), ends, placement=None)

    def _cut_down(self, period: Period, window: Mask) -> Period:
        """Return a period of the whole model's flow, for the group and within a window."""
        is_uniform = not np.ptp(self.retardation)
        period = replace(
            period,
            grid=period.grid.scaled(self.history.porosity * self.retardation),
            inlets=period.inlets._replace(solute=period.inlets.solute[:, self.species]),
            outlets=period.outlets._replace(solute=period.outlets.solute[:, self.species]),
            factors=float(self.retardation[0]) if is_uniform else self.retardation,
        )
        if not window.all():
            period = _cut(period, window)
        return self._with_names(period)

    def _with_names(self, period: Period) -> Period:
        """Give a name of its own to each named outlet, and to each package's diluting inflow."""
        kinds: dict[str, str] = {}

        def number_of(account: Account, kind: str) -> int:
            name = account.package if kind in (STORAGE, EDGE) else account.name_of_water
            if kind == DILUTING:
                name += ", which dilutes"
            kinds.setdefault(name, kind)
            return list(kinds).index(name)

        accounts, rows = self.accounts.of(period, period.outlets)
        numbers = [number_of(account, period.kinds[account.package]) for account in accounts]
        outlet_names = np.array(numbers, np.int64)[rows]

        inlet_names = np.empty_like(period.inlets.names)
        dilutes = is_diluting(period, self.start, self.holds)
        for number, entries in period.entries.items():
            package = period.names[number]
            for kind, is_of_kind in ((period.kinds[package], ~dilutes), (DILUTING, dilutes)):
                rows = entries[is_of_kind[entries]]
                if len(rows):
                    inlet_names[rows] = number_of(Account(package), kind)
        return replace(
            period,
            names=tuple(kinds),
            kinds=kinds,
            inlets=period.inlets._replace(names=inlet_names),
            outlets=period.outlets._replace(names=outlet_names),
        )

    def _grids_during(self, spell: Spell, period: Period, window: Mask) -> Iterator[Grid]:
        """Yield the grid of a spell, after some others if its water table moves far.

        MODFLOW gives the water at the end of each step, which the particles fill from its start.
        """
        grid = period.grid
        if STORAGE in period.names and spell.has_new_flow:
            earlier = self.history.volumes(spell.start) * self.retardation * window
            rises = (grid.volumes - earlier).reshape(-1, grid.layers).sum(axis=1)
            columns = np.maximum(grid.volumes, earlier).reshape(-1, grid.layers).sum(axis=1)
            typical_rise = math.sqrt(np.sum(rises**2 / columns.clip(min=1e-300)) / columns.sum())
            n_parts = min(math.ceil(typical_rise / _GREATEST_RISE), _MOST_PARTS)
            ratios = np.divide(
                earlier, grid.volumes, out=np.ones(len(earlier)), where=grid.volumes > 0
            )
            for part in range(1, n_parts):
                factors = 1 + (ratios - 1) * (1 - part / n_parts)
                top = grid.top + (grid.top - grid.bottom) * (factors - 1)
                yield replace(grid, top=top, volumes=grid.volumes * factors)
        yield grid

    def _reshaped(self, period: Period) -> Period:
        if self.axis is not None:
            return _along(period, self.axis, self._line)
        if self._gaps:
            return self._gaps.closed(period)
        return period

    @cached_property
    def _gaps(self) -> Gaps | None:
        return Gaps.of(self.model_grid)

    @cached_property
    def _line(self) -> Rectangles:
        """The cells of a line, laid out along x."""
        lengths = self.history.domain.periods[0].grid.sizes[:, self.axis]
        return Rectangles(np.append(0.0, np.cumsum(lengths)), np.array([0.0, 1.0]))


def _cut(period: Period, window: Mask) -> Period:
    """Cut a period down to a window. Water crosses the window's edge under the name `EDGE`."""
    grid = period.grid
    inlets = period.inlets
    gains = period.gains * window[:, None]
    beyond = grid.neighbours(grid.volumes > 0)
    cells, sides = np.nonzero(window[:, None] & (beyond >= 0) & ~window[beyond])
    places = SIDES * cells + sides
    crossing = gains[cells, sides]
    # A package's water may enter by the same side, and keeps its own name.
    rows = rows_in(places, inlets.places)
    crossing -= np.bincount(rows[rows >= 0], inlets.flows[rows >= 0], len(places))

    def with_edge(packages: Exchanges, flows: Array) -> Exchanges:
        edge = Exchanges(
            names=np.full(len(places), len(period.names)),
            places=places,
            flows=flows,
            solute=np.zeros((len(places), packages.solute.shape[1])),
            boundaries=np.zeros(len(places), np.int64),
            origins=beyond[cells, sides],
        )
        joined = Exchanges._make(map(np.concatenate, zip(packages, edge, strict=True)))
        is_kept = np.append(window[packages.cells], flows > 0)
        return joined.take(np.flatnonzero(is_kept))

    # Inactive cells far from the window would only make every search slower.
    is_near = grown(grid, window, rings=2).reshape(-1, grid.layers).any(axis=1)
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
    if axis < 2:
        return axis
    # A stack is a line only while all of its cells keep their water.
    has_no_gap = first.volumes.all() and np.array_equal(first.top[:-1], first.bottom[1:])
    is_fixed = all(np.array_equal(period.grid.volumes, first.volumes) for period in domain.periods)
    return axis if has_no_gap and is_fixed else None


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
