"""Choosing a window and a resolution by trial runs; docs/internals/algorithms.md has the method."""

import math
import warnings
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mtpt.modflow.running.outcome import Outcome, Watch, carry_out
from mtpt.modflow.running.plan import Plan
from mtpt.particles.arrays import Array, Mask
from mtpt.particles.core.warnings import ResolutionWarning, warn

from .errors import IN_TRIALS, PLUME, Errors, all_errors, plume_error
from .groups import Group
from .ladder import COARSEST, Ladder
from .request import RunRequest

AIM = 0.02  # the relative L2 error of the cell means
# Seconds by `Plan`'s own model, so that the choice does not depend on the machine.
_ALLOWED, _BRIEF = 45.0, 1.0
# Between the aim and the estimated error, by dimension. Noise can hide a bias that falls slowly.
_MARGINS = 1.0, 1.5, 1.5
_MOST_CROSSED, _MOST_WIDENINGS, _TRIAL_SAVES = 0.01, 3, 4
_FIXED_TRIALS = 6, 3  # how many times coarser the trials are than a run that the user has fixed
_FEWEST_PARTICLES = 32  # in a trial
# The least and the greatest factor by which the final run's resolution exceeds the last trial's.
_LEAST_RISE, _MOST_RISE = 1.3, 2.8
_NEAR_ENOUGH = 1.5  # times the aim: an error for which the final run is not repeated


@dataclass(eq=False)
class Planner:
    """The planner of one group. Each trial narrows the window, and shows how errors fall."""

    group: Group
    request: RunRequest
    runs: list[tuple[float, Outcome]] = field(default_factory=list)  # with their resolutions

    def __post_init__(self) -> None:
        self._spent = 0.0
        self._resolution = COARSEST
        self._move_to(self.group.windows.first())

    def _move_to(self, window: Mask) -> None:
        self.window = window
        self._ladder: Ladder = self.group.ladder(window, self.request.times)

    def plan(self) -> Plan:
        """Make the trial runs, and return the plan of the final run."""
        plan = self._plan_as_fixed() if self.request.is_fixed else self._plan_by_trials()
        plan.check_cost()
        needed = self._ladder.resolving() if self._ladder.transfer else 0
        if plan.n_particles < needed:
            warn(
                f"The dispersion needs {needed:,} particles or more. With {plan.n_particles:,},"
                " they lie further apart than it spreads the solute, and the plume stays too"
                " sharp.",
                ResolutionWarning,
            )
        return plan

    def _plan_as_fixed(self) -> Plan:
        """Keep the user's particles or step. Two coarser trials find the window and the error."""
        n_particles, dt = self.request.n_particles, self.request.dt

        def final_plan() -> Plan:
            self._resolution = self._ladder.resolution_for(n_particles, dt)
            return self._ladder.at(self._resolution, n_particles, dt)

        plan = final_plan()
        plan.check_cost()
        for coarsening in _FIXED_TRIALS:
            self._try(self._resolution / coarsening, dt and dt * coarsening)
            plan = final_plan()
        return plan

    def _plan_by_trials(self) -> Plan:
        """Double the resolution until the next run can reach the aim, or the time is used up."""
        resolution = self._ladder.affordable(_ALLOWED) / 10
        while resolution > 4 * COARSEST:
            resolution /= 2
        self._try(resolution)
        while True:
            resolution *= 2
            self._try(resolution)
            error, order = self._choose(IN_TRIALS)
            if self._resolution < _MOST_RISE * resolution:
                expected = error * (resolution / self._resolution) ** order
                return replace(self._ladder.at(self._resolution), error=expected)

    @property
    def _seconds_left(self) -> float:
        return math.inf if self.request.error else _ALLOWED - self._spent

    def _choose(self, highest_order: float) -> tuple[float, float]:
        """Set the resolution of the final run. Returns the last run's error, and its order."""
        errors, order = plume_error(self._comparable(self.runs), highest_order)
        resolution = self.runs[-1][0]
        excess = float(errors.max()) / (self.request.error or AIM)
        if self.request.error and len(self.runs) > 2:  # Refuse at once what is far too large.
            self._ladder.at(resolution * max(excess / 4, 1.0)).check_cost()
        margin = _MARGINS[self._ladder.dimension - 1]
        # The final run takes at least twice as long as the trials.
        least = self._ladder.affordable(max(2 * self._spent, _BRIEF))
        wanted = max(resolution * (margin * excess) ** (1 / order), least)
        most = self._ladder.affordable(self._seconds_left)
        self._resolution = max(min(wanted, most), _LEAST_RISE * resolution)
        return float(errors.max()), order

    def _try(self, resolution: float, dt: float | None = None) -> None:
        """Make a trial run, and fit the window to its plume."""
        plan = self._ladder.at(resolution, dt=dt)
        times = self.request.times
        # Steps end at all saved times, but few are evaluated.
        evaluated = np.unique(np.linspace(0, len(times) - 1, _TRIAL_SAVES + 1).round().astype(int))
        plan = replace(
            plan,
            times=times[evaluated],
            breaks=np.append(plan.breaks, times),
            n_particles=max(plan.n_particles, _FEWEST_PARTICLES),
        )
        with warnings.catch_warnings(action="ignore", category=ResolutionWarning):
            outcome = self._carry_out(plan, seed=0, progress=False)
        self._spent += plan.seconds
        self.runs = [*self.runs[-2:], (resolution, outcome)]

        narrower = self.group.windows.narrowed(self.window, self._levels(outcome))
        # The wide kernels of the first trials carry more solute to the edge than is true.
        has_leaked = _has_leaked(outcome, slack=1 if len(self.runs) > 2 else 4)
        self._move_to(self.group.windows.widened(narrower, outcome.at_edge, has_leaked))

    def _carry_out(self, plan: Plan, seed: Any, progress: bool | None) -> Outcome:
        limits = np.array([self.request.limits.get(name, math.inf) for name in self.group.names])
        watch = Watch(
            times=plan.times,
            limits=np.abs(limits - self.group.background).clip(1e-300),
            start=self.group.start,
            edge=self.group.windows.edge(self.window),
        )
        return carry_out(plan, watch, seed, progress)

    def _levels(self, outcome: Outcome) -> Array:
        """Return a run's levels, for a trace up to ten times less if a well sees little more."""
        seen = np.array([np.fmax.reduce(outcome.levels[cells]) for cells in self.group.observed])
        faintest = seen[seen > 0.1].min(initial=np.inf)
        return outcome.levels / np.clip(0.1 * faintest, 0.1, 1.0)

    def run(self, plan: Plan, seed: Any, progress: bool | None) -> tuple[Outcome, Errors]:
        """Carry out the final plan. If that misses the aim widely, it counts as a trial too."""
        while True:
            outcome = self._run_in_window(plan, seed, progress)
            self.runs = [*self.runs[-2:], (self._resolution, outcome)]
            self._spent += plan.seconds
            errors = all_errors(self._comparable(self.runs))
            is_near = errors[PLUME, ""].max() <= _NEAR_ENOUGH * (self.request.error or AIM)
            if self.request.is_fixed or is_near or self._seconds_left < 2 * self._spent:
                return outcome, errors
            try:
                self._choose(highest_order=1.0)
                self._resolution = min(self._resolution, _MOST_RISE * self.runs[-1][0])
                plan = self._ladder.at(self._resolution)
                plan.check_cost()
            except ValueError as refusal:
                warn(f"The aim cannot be reached: {refusal}", ResolutionWarning)
                return outcome, errors
            if progress is not False:
                print(f"The error is still {errors[PLUME, ''].max():.1%}. Next: {plan}", flush=True)

    def _run_in_window(self, plan: Plan, seed: Any, progress: bool | None) -> Outcome:
        """Carry out a plan, and repeat it in a wider window if solute has left this one."""
        outcome = self._carry_out(plan, seed, progress)
        for attempt in range(1, _MOST_WIDENINGS + 1):
            # Another run is dear, so the edge may have more solute than a trial's.
            at_edge = outcome.at_edge / 5
            wider = self.group.windows.widened(self.window, at_edge, _has_leaked(outcome))
            if np.array_equal(wider, self.window):
                break
            if attempt == _MOST_WIDENINGS:
                wider = np.ones_like(wider)
            self._move_to(wider)
            if progress is not False:
                print("The plume came too near the edge of its window, which is now wider.")
            plan = self._ladder.at(self._resolution, self.request.n_particles, self.request.dt)
            outcome = self._carry_out(plan, seed, progress)
        return outcome

    def _comparable(self, runs: list[tuple[float, Outcome]]) -> list[tuple[float, Outcome]]:
        """With resolutions that allow halfway for the windows, which change N but not the step."""
        given = [(q * self._ladder.equivalent(q, own.plan)) ** 0.5 for q, own in runs]
        for k in reversed(range(len(runs) - 1)):
            given[k] = min(given[k], given[k + 1] / 1.25)
        return [(q, own) for q, (_, own) in zip(given, runs, strict=True)]


def _has_leaked(outcome: Outcome, slack: float = 1.0) -> bool:
    return bool(outcome.crossed.max() > slack * _MOST_CROSSED)
