"""The part of a flow that some species' particles fill, and the water that enters it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mtpt.modflow.running.boundaries import by_boundary
from mtpt.particles.arrays import Array, Indices, Mask
from mtpt.particles.flow.domain import FlowDomain, domain_of
from mtpt.particles.flow.period import EDGE, Exchanges, Period
from mtpt.particles.geometry.grid import Grid
from mtpt.particles.geometry.plan_view import Rectangles
from mtpt.particles.geometry.pollock import SIDES, SINK


def subflow(
    domain: FlowDomain,
    window: Mask | None,
    species: list[int],
    background: Array,
    porosity: Array,
    retardation: Array,
    axis: int | None,
    labels: list[str],
) -> FlowDomain:
    """The flow in the cells of a window, which keep their numbers.

    The inlets keep the excess of those species over the background. `porosity` is each cell's
    over the one that the domain has. A model that is one line of cells along an `axis` becomes 1D.
    `labels` are as in `Site`.
    """

    ends: list[float] = []
    factors = retardation if np.ptp(retardation) else float(retardation[0])

    def periods() -> Iterator[Period]:
        line, last = None, None
        for period, end in zip(domain.periods, domain.ends, strict=True):
            # Models often save a steady flow in every step, and each period has a cost.
            if last and _is_repeat(period, last):
                ends[-1] = end
                continue
            ends.append(end)
            last, period = period, by_boundary(period, labels)
            inlets, outlets = (
                own._replace(solute=own.solute[:, species] - background)
                for own in (period.inlets, period.outlets)
            )
            grid = period.grid.scaled(porosity * retardation)
            own = replace(period, grid=grid, inlets=inlets, outlets=outlets, factors=factors)
            own = own if window is None or window.all() else _cut(own, window)
            if axis is not None:
                line = line or _line_plan(grid, axis)
                own = _along(own, axis, line)
            yield own

    return domain_of(periods(), ends, domain.placement if axis is None else None)


def _is_repeat(period: Period, last: Period) -> bool:
    """Whether they differ only by the noise of MODFLOW's solver."""
    if period.names != last.names or not np.array_equal(period.grid.volumes, last.grid.volumes):
        return False
    noise, flows = 1e-9 * np.abs(last.gains).max(), [(period.gains, last.gains)]
    for own, other in ((period.inlets, last.inlets), (period.outlets, last.outlets)):
        if not all(np.array_equal(own[k], other[k]) for k in (0, 1, 3)):
            return False
        flows.append((own.flows, other.flows))
    return all((np.abs(own - other) <= 1e-5 * np.abs(other) + noise).all() for own, other in flows)


def _cut(period: Period, window: Mask) -> Period:
    """Water that crosses the window's edge enters or leaves there, under the name `EDGE`."""
    grid, gains = period.grid, period.gains * window[:, None]
    beyond = grid.neighbours(grid.volumes > 0)
    cells, sides = np.nonzero(window[:, None] & (beyond >= 0) & ~window[beyond])
    places, crossing = SIDES * cells + sides, gains[cells, sides]
    # A package's water may enter by the same side, and keeps its own name.
    if len(places):
        at = np.searchsorted(places, period.inlets.places).clip(max=len(places) - 1)
        is_shared = places[at] == period.inlets.places
        crossing -= np.bincount(at[is_shared], period.inlets.flows[is_shared], len(places))

    def with_edge(own: Exchanges, flows: Array) -> Exchanges:
        kept, added = window[own.places // SIDES], flows > 0
        count, species = np.count_nonzero(added), own.solute.shape[1]
        new = np.full(count, len(period.names)), places[added], flows[added]
        joined = [
            np.concatenate([old[kept], more])
            for old, more in zip(own, (*new, np.zeros((count, species))), strict=True)
        ]
        order = np.argsort(joined[1], kind="stable")
        return Exchanges._make(values[order] for values in joined)

    # Inactive cells far from the window would only make every search slower.
    near = grown(grid, window, 2).reshape(-1, grid.layers).any(axis=1).repeat(grid.layers)
    return replace(
        period,
        grid=replace(grid, volumes=grid.volumes * window, barrier=grid.barrier & near),
        gains=gains,
        names=(*period.names, EDGE),
        inlets=with_edge(period.inlets, crossing),
        outlets=with_edge(period.outlets, -crossing),
        kinds={**period.kinds, EDGE: EDGE},
    )


def grown(grid: Grid, cells: Mask, rings: int = 1) -> Mask:
    """Those cells, and that many rings of their neighbours in the same layer."""
    for _ in range(rings):
        own = np.vstack([cells.reshape(-1, grid.layers), np.zeros(grid.layers, bool)])
        cells = cells | own[grid.plan.beside].any(axis=1).ravel()
    return cells


def line_axis(domain: FlowDomain) -> int | None:
    """The axis of a model that is a single row, column or stack of cells."""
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


def _line_plan(grid: Grid, axis: int) -> Rectangles:
    return Rectangles(np.append(0.0, np.cumsum(grid.sizes[:, axis])), np.array([0.0, 1.0]))


def _along(period: Period, axis: int, plan: Rectangles) -> Period:
    """Water that passes a side across the line enters or leaves in the cell's interior."""
    grid, gains = period.grid, np.zeros(period.gains.shape)
    gains[:, :2] = period.gains[:, 2 * axis : 2 * axis + 2]

    def turned(own: Exchanges) -> Exchanges:
        cells, sides = np.divmod(own.places, SIDES)
        places: Indices = SIDES * cells + np.where(sides // 2 == axis, sides % 2, SINK)
        order = np.argsort(places, kind="stable")
        return Exchanges._make(values[order] for values in own._replace(places=places))

    heights = np.zeros(grid.n_cells), np.ones(grid.n_cells)
    return replace(
        period,
        grid=Grid(1, plan, *heights, grid.volumes, grid.barrier),
        gains=gains,
        inlets=turned(period.inlets),
        outlets=turned(period.outlets),
    )
