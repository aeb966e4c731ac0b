"""Choosing a window and a resolution by trial runs; docs/internals/algorithms.md has the method."""

import math
import warnings
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mtpt.modflow.running.outcome import Outcome, carry_out
from mtpt.modflow.running.plan import Plan
from mtpt.modflow.running.watch import Watch
from mtpt.particles.arrays import Array, Mask
from mtpt.particles.core.warnings import ResolutionWarning, warn

from .errors import IN_TRIALS, PLUME, Errors, all_errors, plume_error
from .groups import Group
from .ladder import COARSEST, Ladder
from .request import RunRequest

AIM = 0.02  # the relative L2 error of the cell means
# Seconds by `Plan`'s own model, so that the choice does not depend on the machine.
_ALLOWED, _BRIEF = 45.0, 1.0
_UNCHECKED = 25.0  # the least for `Case.simulate`, whose error is not estimated after the run
# Between the aim and the estimated error, by dimension. Noise can hide a bias that falls slowly.
_MARGINS = 1.0, 1.5, 1.5
_MOST_CROSSED, _MOST_WIDENINGS, _TRIAL_SAVES = 0.01, 3, 4


@dataclass(eq=False)
class Planner:
    """For one group of species. Each trial narrows the window, and shows how errors fall."""

    group: Group
    request: RunRequest
    runs: list[tuple[float, Outcome]] = field(default_factory=list)  # with their resolutions

    def __post_init__(self) -> None:
        windows = self.group.windows
        self._spent, self._resolution = 0.0, COARSEST
        self._move_to(windows.first() if windows else None)

    def _move_to(self, window: Mask | None) -> None:
        self.window = window
        self._ladder: Ladder = self.group.ladder(window, self.request.times)

    def plan(self, with_trials: bool = True) -> Plan:
        """That of the final run. Without trials, the user must have fixed particles and step."""
        plan = self._plan_as_given(with_trials) if self._is_given else self._plan_by_trials()
        plan.check_memory()
        if self._ladder.transfer and plan.n_particles < (needed := self._ladder.resolving()):
            warn(
                f"The dispersion needs {needed:,} particles or more. With {plan.n_particles:,},"
                " they lie further apart than it spreads the solute, and the plume stays too"
                " sharp.",
                ResolutionWarning,
            )
        return plan

    @property
    def _is_given(self) -> bool:
        return bool(self.request.n_particles or self.request.dt)

    def _plan_as_given(self, with_trials: bool) -> Plan:
        size, dt = self.request.n_particles, self.request.dt

        def final() -> Plan:
            self._resolution = self._ladder.resolution_for(size, dt)
            return self._ladder.at(self._resolution, size, dt)

        final().check_memory()
        for ratio in (6, 3) if with_trials else ():
            plan = final()
            self._try(self._resolution / ratio, dt and plan.dt * ratio)
        return final()

    def _plan_by_trials(self) -> Plan:
        """Double the resolution until the next run can reach the aim, or the time is used up."""
        resolution = self._ladder.affordable(_ALLOWED) / 10
        while resolution > 4 * COARSEST:
            resolution /= 2
        self._try(resolution)
        while True:
            self._try(resolution := 2 * resolution)
            error, order = self._choose(IN_TRIALS)
            if self._resolution < 2.8 * resolution:
                expected = error * (resolution / self._resolution) ** order
                return replace(self._ladder.at(self._resolution), error=expected)

    @property
    def _seconds_left(self) -> float:
        return math.inf if self.request.error else _ALLOWED - self._spent

    def _choose(self, highest_order: float) -> tuple[float, float]:
        """Set the resolution of the final run. Returns the last run's error, and its order."""
        errors, order = plume_error(self._comparable(self.runs), highest_order)
        resolution, excess = self.runs[-1][0], float(errors.max()) / (self.request.error or AIM)
        if self.request.error and len(self.runs) > 2:  # Refuse at once what is far too large.
            self._ladder.at(resolution * max(excess / 4, 1.0)).check_memory()
        margin = _MARGINS[self._ladder.dimension - 1]
        # The final run takes at least twice as long as the trials.
        brief = _UNCHECKED if self.group.keeps_particles else _BRIEF
        least = self._ladder.affordable(max(2 * self._spent, brief))
        wanted = max(resolution * (margin * excess) ** (1 / order), least)
        most = self._ladder.affordable(self._seconds_left)
        self._resolution = max(min(wanted, most), 1.3 * resolution)
        return float(errors.max()), order

    def _try(self, resolution: float, dt: float | None = None) -> None:
        plan, times = self._ladder.at(resolution, dt=dt), self.request.times
        # Steps end at all saved times, but few are evaluated.
        some = np.unique(np.linspace(0, len(times) - 1, _TRIAL_SAVES + 1).round().astype(int))
        plan = replace(plan, times=times[some], _breaks=np.append(plan._breaks, times))
        plan = replace(plan, n_particles=max(plan.n_particles, 32))
        with warnings.catch_warnings(action="ignore", category=ResolutionWarning):
            outcome = self._carry_out(plan, 0, False)
        self._spent += plan.seconds
        self.runs = [*self.runs[-2:], (resolution, outcome)]
        if (windows := self.group.windows) and self.window is not None:
            narrower = windows.narrowed(self.window, self._levels(outcome))
            # The wide kernels of the first trials carry more solute to the edge than is true.
            has_leaked = _has_leaked(outcome, 1 if len(self.runs) > 2 else 4)
            self._move_to(windows.widened(narrower, outcome.at_edge, has_leaked))

    def _carry_out(self, plan: Plan, seed: Any, progress: bool | None) -> Outcome:
        limits = [self.request.limits.get(name, math.inf) for name in self.group.names]
        above = np.abs(np.array(limits) - self.group.background).clip(1e-300)
        windows = self.group.windows
        edge = None if windows is None or self.window is None else windows.edge(self.window)
        return carry_out(plan, seed, progress, Watch(plan.times, above, self.group.start, edge))

    def _levels(self, outcome: Outcome) -> Array:
        """A trace of solute is up to ten times less if an observation well sees little more."""
        seen = outcome.levels[self.group.observed]
        return outcome.levels / np.clip(0.1 * seen[seen > 0.1].min(initial=np.inf), 0.1, 1.0)

    def run(self, plan: Plan, seed: Any, progress: bool | None) -> tuple[Outcome, Errors]:
        """Carry out the final plan. If that misses the aim widely, it counts as a trial too."""
        while True:
            outcome = self._run_in_window(plan, seed, progress)
            self.runs, self._spent = (
                [*self.runs[-2:], (self._resolution, outcome)],
                self._spent + plan.seconds,
            )
            errors = all_errors(self._comparable(self.runs))
            is_near = errors[PLUME, ""].max() <= 1.5 * (self.request.error or AIM)
            if self._is_given or is_near or self._seconds_left < 2 * self._spent:
                return outcome, errors
            try:
                self._choose(1.0)
                self._resolution = min(self._resolution, 2.8 * self.runs[-1][0])
                (plan := self._ladder.at(self._resolution)).check_memory()
            except ValueError as refusal:
                warn(f"The aim cannot be reached: {refusal}", ResolutionWarning)
                return outcome, errors
            if progress is not False:
                print(f"The error is still {errors[PLUME, ''].max():.1%}. Next: {plan}", flush=True)

    def _run_in_window(self, plan: Plan, seed: Any, progress: bool | None) -> Outcome:
        """Again in a wider one, if solute has left this."""
        windows, size, dt = self.group.windows, self.request.n_particles, self.request.dt
        outcome = self._carry_out(plan, seed, progress)
        for attempt in range(1, _MOST_WIDENINGS + 1) if windows else ():
            assert windows is not None
            assert self.window is not None
            # Another run is dear, so the edge may have more solute than a trial's.
            wider = windows.widened(self.window, outcome.at_edge / 5, _has_leaked(outcome))
            if np.array_equal(wider, self.window):
                break
            self._move_to(wider | (attempt == _MOST_WIDENINGS))
            if progress is not False:
                print("The plume came too near the edge of its window, which is now wider.")
            outcome = self._carry_out(self._ladder.at(self._resolution, size, dt), seed, progress)
        return outcome

    def _comparable(self, runs: list[tuple[float, Outcome]]) -> list[tuple[float, Outcome]]:
        """With resolutions that allow halfway for the windows, which change N but not the step."""
        given = [(q * self._ladder.equivalent(q, own.plan)) ** 0.5 for q, own in runs]
        for k in reversed(range(len(runs) - 1)):
            given[k] = min(given[k], given[k + 1] / 1.25)
        return [(q, own) for q, (_, own) in zip(given, runs, strict=True)]


def _has_leaked(outcome: Outcome, slack: float = 1.0) -> bool:
    return bool(outcome.crossed.max() > slack * _MOST_CROSSED)
