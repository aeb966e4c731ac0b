"""Advection through a `Flow`, with the particles that enter and leave."""

from typing import Any

import numpy as np

from .._checks import columns
from .._fast import pollock
from .._fast.normal import standard_normal
from .._fast.threads import run_in_pieces
from .._guards import ResolutionWarning
from .._process import Runner, State, Step
from .._types import Array, Indices
from . import inflow as inflows
from .domain import FlowDomain
from .period import Period

_WATER_TABLE, _INFLOW_PARTS = "water_table", 16


def check_domain(domain: FlowDomain, step: Step) -> None:
    """Refuse a run whose domain is not the flow's."""
    if step.domain is not domain and getattr(step.domain, "digest", None) != domain.digest:
        raise ValueError("A process with a Flow needs that flow's domain: give domain=flow.domain.")


def check_filled(period: Period, points: Array, step: Step) -> None:
    """Each particle stands for an equal share of the pore volume, so together they must fill it."""
    (cells, local), size, gap = period.nearest(points), len(points), 0.0
    volumes = period.grid.volume.reshape(period.shape) / period.grid.volume.sum()
    for axis, index in enumerate(np.unravel_index(cells.clip(0), period.shape)[: period.dimension]):
        slabs = np.moveaxis(volumes, axis, 0).sum(axis=(1, 2))
        shares = np.sort(np.cumsum(slabs)[index] - slabs[index] * (1 - local[:, axis]))
        # The Kolmogorov-Smirnov distance from an even spread.
        gap = max(gap, np.abs(shares - (np.arange(size) + 0.5) / size).max(initial=0.0))
    if gap > 0.02 + 2.5 / max(size, 1) ** 0.5:
        step._run.warn(
            "unfilled",
            "With an inflow or solids, particles must fill the pore volume evenly, and about"
            f" {gap:.0%} of them are misplaced. Start from flow.fill(n_particles).",
            ResolutionWarning,
        )


class Tracker(Runner):
    """Moves the particles through each period that a step touches."""

    needs_particles = False

    def __init__(
        self, domain: FlowDomain, inflow: dict[str, Any] | None, state: State, step: Step
    ) -> None:
        check_domain(domain, step)
        self._domain, self._inflow = domain, inflow
        if inflow is not None and not step._index:
            check_filled(domain.period(step._first_moment), columns(state.positions), step)

    def apply(self, state: State, step: Step) -> State:
        points, values = columns(state.positions), columns(state.concentrations)
        periods, time, end = self._domain.periods, step.time, step._end
        if len(periods) > 1 and step._last_moment > periods[-1].end:
            step._run.warn(
                "beyond",
                f"Advection: the flow ends at t = {periods[-1].end:g},"
                " and its last period is taken to go on.",
                ResolutionWarning,
            )
        # A period that ends with the step, but for round-off, is changed at that step's end.
        for number in range(periods.index(self._domain.period(step._first_moment)), len(periods)):
            period, changes = periods[number], number + 1 < len(periods)
            until = period.end if changes and period.end < step._last_moment else end
            if until > time:
                points, values = self._move(period, points, values, time, until, step)
            if not changes or period.end > end + step._margin:
                break
            points, values = self._change(period, periods[number + 1], points, values, step)
            time = until
        step._run.advected_until = end
        return State(
            points.reshape(len(points), *state.positions.shape[1:]),
            values.reshape(len(values), *state.concentrations.shape[1:]),
        )

    def _move(
        self, period: Period, points: Array, values: Array, start: float, end: float, step: Step
    ) -> tuple[Array, Array]:
        ledger, times = step._run.ledger, np.full(len(points), end - start)
        if self._inflow is None:
            points, lives = points.copy(), np.full(len(points), np.inf)
        else:
            new, entry_times, inlets = inflows.arrivals(
                self._domain, period, start, end, ledger.volume
            )
            carried = np.empty((len(new), values.shape[1]))
            # An inflow that changes within the step is followed in a few parts of it.
            parts = np.minimum(
                (entry_times - start) / (end - start) * _INFLOW_PARTS, _INFLOW_PARTS - 1
            ).astype(int)
            varies = np.array([callable(self._inflow[name]) for name in period.names], bool)
            groups = inlets * _INFLOW_PARTS + parts * varies[inlets]
            for group in np.unique(groups):
                own, given = groups == group, self._inflow[period.names[group // _INFLOW_PARTS]]
                time = float(
                    np.clip(entry_times[own].mean(), step._first_moment, step._last_moment)
                )
                where = new[own, 0] if step._run.flat else new[own]
                carried[own] = inflows.concentrations_at(given, where, time, values.shape[1])
            ledger.admit(carried)
            points, values = np.concatenate([points, new]), np.concatenate([values, carried])
            times = np.append(times, end - entry_times)
            lives = (
                step.rng.standard_exponential(len(points))
                if period.grid.sink.any()
                else times + np.inf
            )
        outcomes = np.empty(len(points), np.int64)
        run_in_pieces(
            lambda *piece: pollock.advect(period.grid, points, times, lives, outcomes, *piece),
            len(points),
        )
        if (outcomes == pollock.LOST).any():
            lost = points[outcomes == pollock.LOST][0]
            raise ValueError(f"A process has moved a particle into an inactive cell, at {lost}.")
        step._run.add(
            "advected",
            np.average(period.grid.speed**2, weights=period.grid.volume) * (end - start) * step.dt,
        )
        if not (gone := outcomes != pollock.STAYS).any():
            return points, values
        outlets = _outlets(period, outcomes[gone], step.rng)
        ledger.release(gone, values[gone], list(period.names), outlets, (start + end) / 2)
        return points.compress(~gone, axis=0), values.compress(~gone, axis=0)

    def _change(
        self, old: Period, new: Period, points: Array, values: Array, step: Step
    ) -> tuple[Array, Array]:
        """Follow the water table from one period to the next."""
        if np.array_equal(old.grid.volume, new.grid.volume):
            return points, values
        ledger, volume = step._run.ledger, new.grid.volume
        if self._inflow is None:  # As in MODFLOW's tracking: keep z, or stop at the water table.
            cells, local = new.nearest(points)
            gone = cells < 0
        else:  # Cells that lose water lose that share of their particles.
            cells, local = old.nearest(points)
            gone = step.rng.random(len(points)) * old.grid.volume[cells] >= volume[cells]
        ledger.release(gone, values[gone], [_WATER_TABLE], np.zeros(gone.sum(), np.int64), old.end)
        points, values = new.position(cells[~gone], local[~gone]), values[~gone]
        if self._inflow is None or not len(points):
            return points, values

        from scipy.spatial import KDTree  # Slow to import, and rarely needed.

        # Cells that gain water get new particles, like the nearest old ones.
        gained = np.cumsum(np.maximum(volume - old.grid.volume, 0.0)) / ledger.volume
        cells = np.arange(len(volume)).repeat(
            np.diff(np.floor(gained + 0.5), prepend=0).astype(int)
        )
        added = new.position(cells, step.rng.random((len(cells), 3)))
        scale = np.median(new.sizes[volume > 0], axis=0)
        carried = values[KDTree(points / scale).query(added / scale)[1]]
        ledger.admit(carried)
        return np.concatenate([points, added]), np.concatenate([values, carried])


def _outlets(period: Period, places: Indices, rng: np.random.Generator) -> Indices:
    """Which outlet took each particle. Several in one cell share its particles by their flows."""
    names, known, flows = period.outlets
    first, stop = np.searchsorted(known, places), np.searchsorted(known, places, side="right")
    if (stop - first == 1).all():
        return names[first]
    totals = np.append(0.0, np.cumsum(flows))
    targets = totals[first] + rng.random(len(places)) * (totals[stop] - totals[first])
    return names[(np.searchsorted(totals, targets, side="right") - 1).clip(first, stop - 1)]


class StreamlineWalk(Runner):
    """The walk for a dispersion of α |v| along the flow."""

    def __init__(self, domain: FlowDomain, dispersivity: float, step: Step) -> None:
        check_domain(domain, step)
        self._domain, self._dispersivity = domain, dispersivity

    def apply(self, state: State, step: Step) -> State:
        points, grid = (
            columns(state.positions).copy(),
            self._domain.period(step._moment_of_positions).grid,
        )
        variance = 2 * self._dispersivity * step.dt
        steps = variance**0.5 * standard_normal(step.rng, len(points), 1)[:, 0]
        draws = step.rng.random(len(points))
        run_in_pieces(
            lambda *piece: pollock.walk_along(grid, points, steps, draws, *piece), len(points)
        )
        step._run.add("dispersed", variance * np.average(grid.speed, weights=grid.volume))
        return State(points.reshape(state.positions.shape), state.concentrations)
