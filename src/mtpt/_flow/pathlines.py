"""Advection through a `Flow`, with the particles that enter and leave."""

from typing import Any

import numpy as np

from mtpt._core.budget import Budget, Passage
from mtpt._core.context import Change, Context, Tally
from mtpt._geometry import pollock
from mtpt._geometry.grid import Grid
from mtpt._types import Array, Indices, Mask

from .domain import FlowDomain
from .inflow import arrivals, concentrations_at
from .period import Period

_WATER_TABLE, _INFLOW_PARTS = "water_table", 16


def check_domain(domain: FlowDomain, context: Context) -> None:
    """Refuse a run whose domain is not the flow's."""
    if context.domain is not domain and context.domain._digest != domain._digest:
        raise ValueError("A process with a Flow needs that flow's domain: give domain=flow.domain.")


def check_filled(grid: Grid, context: Context) -> None:
    """Each particle stands for an equal share of the pore volume, so together they must fill it."""
    points = context.particles.points
    if (gap := grid.unevenness(points)) > 0.02 + 2.5 / max(len(points), 1) ** 0.5:
        context.warnings.once(
            "unfilled",
            "With an inflow or solids, particles must fill the pore volume evenly, and about"
            f" {gap:.0%} of them are misplaced. Start from flow.fill(n_particles).",
        )


class FlowStep:
    """One step of advection, through each stress period that the step touches."""

    def __init__(self, domain: FlowDomain, inflow: dict[str, Any] | None, context: Context) -> None:
        self._domain, self._inflow, self._context = domain, inflow, context
        self._particles, self._budget = context.particles, Budget()
        self._passages: list[Passage] = []
        self._advected = 0.0

    def run(self) -> Change:
        """Take the step."""
        timing, periods, ends = self._context.timing, self._domain.periods, self._domain.ends
        if len(periods) > 1 and timing.last_moment > ends[-1]:
            message = f"the flow ends at t = {ends[-1]:g}, and its last period is taken to go on."
            self._context.warnings.once("beyond", f"Advection: {message}")
        time = timing.time
        for number in range(self._domain.number_at(timing.first_moment), len(periods)):
            is_last = number + 1 == len(periods)
            until = timing.end if is_last or ends[number] >= timing.last_moment else ends[number]
            if until > time:
                self._move(number, time, until)
            # A period that ends with the step, but for round-off, is changed in this step.
            if is_last or ends[number] > timing.end + timing.margin:
                break
            self._follow_water_table(periods[number].grid, periods[number + 1].grid, ends[number])
            time = until
        particles = self._particles._replace(advected_until=timing.end)
        return Change(particles, None, self._budget, self._passages, Tally(self._advected))

    def _admit(self, points: Array, values: Array) -> None:
        self._budget = self._budget.plus(Budget(entered=self._particles.mass(values)))
        self._particles = self._particles.adding(points, values)

    def _release(self, gone: Mask, names: tuple[str, ...], outlets: Indices, time: float) -> None:
        values, volume = self._particles.values[gone], self._particles.volume
        self._budget = self._budget.plus(Budget(left=self._particles.mass(values)))
        for number in np.unique(outlets):
            own = values[outlets == number]
            self._passages.append(Passage(time, names[number], volume * len(own), own.mean(axis=0)))
        self._particles = self._particles.without(gone)

    def _let_in(self, inflow: dict[str, Any], number: int, start: float, end: float) -> Array:
        """Add the particles that enter between two times, and return when each does."""
        particles, timing = self._particles, self._context.timing
        names, species = self._domain.periods[number].names, particles.values.shape[1]
        new, times, inlets = arrivals(self._domain, number, start, end, particles.volume)
        carried = np.empty((len(new), species))
        # An inflow that changes within the step is followed in a few parts of it.
        parts = np.minimum((times - start) / (end - start) * _INFLOW_PARTS, _INFLOW_PARTS - 1)
        varies = np.array([callable(inflow[name]) for name in names], bool)
        groups = inlets * _INFLOW_PARTS + parts.astype(int) * varies[inlets]
        for group in np.unique(groups):
            own, given = groups == group, inflow[names[group // _INFLOW_PARTS]]
            time = float(np.clip(times[own].mean(), timing.first_moment, timing.last_moment))
            carried[own] = concentrations_at(given, particles.shaped(new[own]), time, species)
        self._admit(new, carried)
        return times

    def _move(self, number: int, start: float, end: float) -> None:
        period, rng = self._domain.periods[number], self._context.rng
        times = np.full(len(self._particles.points), end - start)
        if self._inflow is not None:
            times = np.append(times, end - self._let_in(self._inflow, number, start, end))
        has_sinks = self._inflow is not None and period.flux.sink.any()
        lives = rng.standard_exponential(len(times)) if has_sinks else times + np.inf
        points, outcomes = period.grid.advect(period.flux, self._particles.points, times, lives)
        if len(lost := points[outcomes == pollock.LOST]):
            raise ValueError(f"A process has moved a particle into an inactive cell, at {lost[0]}.")
        self._particles = self._particles._replace(points=points)
        self._advected += period.mean_speeds[1] * (end - start) * self._context.timing.dt
        if (gone := outcomes != pollock.STAYS).any():
            outlets = _outlets(period, outcomes[gone], rng)
            self._release(gone, period.names, outlets, (start + end) / 2)

    def _follow_water_table(self, old: Grid, new: Grid, time: float) -> None:
        if np.array_equal(old.volumes, new.volumes):
            return
        points, rng = self._particles.points, self._context.rng
        if self._inflow is None:  # As in MODFLOW's tracking: keep z, or stop at the water table.
            cells, local = new.nearest(points)
            gone = cells < 0
        else:  # Cells that lose water lose that share of their particles.
            cells, local = old.nearest(points)
            gone = rng.random(len(points)) * old.volumes[cells] >= new.volumes[cells]
        self._release(gone, (_WATER_TABLE,), np.zeros(gone.sum(), np.int64), time)
        points = new.position(cells[~gone], local[~gone])
        self._particles = self._particles._replace(points=points)
        if self._inflow is None or not len(points):
            return

        from scipy.spatial import KDTree  # Slow to import, and rarely needed.

        # Cells that gain water get new particles, with the concentrations of the nearest old ones.
        gained = np.cumsum(np.maximum(new.volumes - old.volumes, 0.0)) / self._particles.volume
        counts = np.diff(np.floor(gained + 0.5), prepend=0).astype(int)
        added = new.position(np.arange(len(counts)).repeat(counts), rng.random((counts.sum(), 3)))
        scale = np.median(new.sizes[new.volumes > 0, : new.dimension], axis=0)
        self._admit(added, self._particles.values[KDTree(points / scale).query(added / scale)[1]])


def _outlets(period: Period, places: Indices, rng: np.random.Generator) -> Indices:
    """Which outlet took each particle. Several in one cell share its particles by their flows."""
    names, known, flows = period.outlets
    first, stop = np.searchsorted(known, places), np.searchsorted(known, places, side="right")
    if (stop - first == 1).all():
        return names[first]
    totals = np.append(0.0, np.cumsum(flows))
    targets = totals[first] + rng.random(len(places)) * (totals[stop] - totals[first])
    return names[(np.searchsorted(totals, targets, side="right") - 1).clip(first, stop - 1)]
