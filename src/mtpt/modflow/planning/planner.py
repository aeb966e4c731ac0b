"""Choosing a window and a resolution by trial runs; docs/internals/algorithms.md has the method."""

import math
import warnings
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mtpt.modflow.running.outcome import Outcome, carry_out
from mtpt.particles.arrays import Array, Mask
from mtpt.particles.core.warnings import ResolutionWarning, warn

from .errors import Errors, Runs, all_errors, plume_error
from .groups import Group
from .ladder import COARSEST, Ladder, Rung
from .progress import RunProgress

AIM = 0.02  # the relative L2 error of the cell means
# Seconds by the model of `costs.py`: for all runs of a group, and for the briefest final run.
_ALLOWED = 55.0
_BRIEF = 1.0
# The first trial has at most this share of the resolution that is allowed.
_FIRST_TRIAL = 0.1
_FINEST_FIRST_TRIAL = 4  # times the coarsest resolution
# The final run is planned for an error this many times under the aim, by dimension, since noise can
# hide a bias that falls slowly.
_MARGINS = 1.0, 1.5, 1.5
_MOST_CROSSED = 0.01  # of the solute, through the window's edge
_MOST_WIDENINGS = 3  # of the final run's window, before it becomes the whole model
_FIXED_TRIALS = 4, 2  # how many times coarser the trials are than a run that the user has fixed
_FEWEST_PARTICLES = 32  # in a trial
# The least and the greatest factor by which the final run's resolution exceeds the last trial's.
_LEAST_RISE = 1.3
_MOST_RISE = 2.8
_FAR_RISE = 1.85  # Beyond this factor, another trial is made halfway.
_NEAR_ENOUGH = 1.5  # times the aim: an error for which the final run is not repeated
# A wanted error is refused early if a run would cost too much even at a resolution this many times
# lower than seems to be needed.
_BENEFIT_OF_DOUBT = 4
# The wide kernels of the first two trials carry more solute to the edge than is true. So they may
# lose this many times `_MOST_CROSSED`.
_SLACK_OF_FIRST_TRIALS = 4
# Another final run is dear, so its edge may have this many times more solute than a trial's.
_SLACK_OF_FINAL_EDGE = 5
_FAINTEST_SEEN = 0.1  # the level that a well must exceed to count as seeing the plume
_TRACE_OF_WELL = 0.1  # The trace is lowered to this share of what the faintest such well sees,
_LOWEST_TRACE = 0.1  # but to no less than this share of itself.
_LEAST_RATIO = 1.25  # of two compared runs' resolutions, since equal ones show no order


@dataclass(eq=False)
class Planner:
    """The planner of one group. Each trial narrows the window, and shows how errors fall."""

    group: Group
    progress: RunProgress = field(default_factory=RunProgress)
    runs: list[tuple[float, Outcome]] = field(default_factory=list)  # with their resolutions

    def __post_init__(self) -> None:
        self._request = self.group.request
        self._spent = 0.0
        self._n_trials = 0
        self._ladder = Ladder(self.group, self.group.setup(self.group.windows.first()))

    @property
    def _window(self) -> Mask:
        return self._ladder.setup.window

    @property
    def _names(self) -> str:
        return ", ".join(self.group.names)

    def _move_to(self, window: Mask) -> None:
        """Make all further runs in this window."""
        if not np.array_equal(window, self._window):
            self._ladder = Ladder(self.group, self.group.setup(window))

    def choose(self) -> Rung:
        """Make the trial runs, and return the final run."""
        rung = self._choose_as_fixed() if self._request.is_fixed else self._choose_by_trials()
        rung.check_cost()
        n_particles = rung.workload.n_particles
        needed = self._ladder.fewest_resolving() if rung.setup.mixing else 0
        if n_particles < needed:
            warn(
                f"The dispersion needs {needed:,} particles or more. With {n_particles:,}, they"
                " lie further apart than it spreads the solute, and the plume stays too sharp.",
                ResolutionWarning,
            )
        reach = self._ladder.reach_across_wall(rung)
        if reach:
            warn(
                f"The reaction's wall is about {self._ladder.wall_thickness:.2g} thick, but"
                f" particles mix over {reach:.2g}. Some solute therefore skips the wall, and the"
                " concentrations behind it are too high. Use more particles.",
                ResolutionWarning,
            )
        return rung

    def _choose_as_fixed(self) -> Rung:
        """Keep the user's particles or step. Two coarser trials find the window and the error."""
        n_particles = self._request.n_particles
        dt = self._request.dt

        def final_run() -> Rung:
            return self._ladder.at(self._ladder.resolution_for(n_particles, dt), n_particles, dt)

        rung = final_run()
        rung.check_cost()
        for coarsening in _FIXED_TRIALS:
            self._try(rung.resolution / coarsening, dt and dt * coarsening)
            rung = final_run()
        return rung

    def _choose_by_trials(self) -> Rung:
        """Double the resolution until the next run can reach the aim, or the time is used up."""
        resolution = _FIRST_TRIAL * self._ladder.affordable(_ALLOWED)
        while resolution > _FINEST_FIRST_TRIAL * COARSEST:
            resolution /= 2
        self._try(resolution)
        wanted = math.inf
        while wanted >= _MOST_RISE * resolution:
            resolution *= 2
            self._try(resolution)
            wanted, expected_error = self._next_resolution()
        # Far coarser trials would show neither a tight window nor how fast a large error falls.
        if wanted > _FAR_RISE * resolution and expected_error > self._aim:
            self._try(math.sqrt(wanted * resolution))
            wanted, expected_error = self._next_resolution()
        return replace(self._ladder.at(wanted), error=expected_error)

    @property
    def _aim(self) -> float:
        return self._request.error or AIM

    @property
    def _seconds_left(self) -> float:
        return math.inf if self._request.error else _ALLOWED - self._spent

    def _next_resolution(self) -> tuple[float, float]:
        """Return the resolution that the final run should have, and its expected error."""
        errors, order = plume_error(self._comparable_runs())
        error = float(errors.max())
        latest = self.runs[-1][0]
        excess = error / self._aim
        if self._request.error and len(self.runs) > 2:  # Refuse at once what is far too large.
            self._ladder.at(latest * max(excess / _BENEFIT_OF_DOUBT, 1.0)).check_cost()
        margin = _MARGINS[self._ladder.dimension - 1]
        # The final run takes at least twice as long as the trials.
        least = self._ladder.affordable(max(2 * self._spent, _BRIEF))
        wanted = max(latest * (margin * excess) ** (1 / order), least)
        most = self._ladder.affordable(self._seconds_left)
        resolution = max(min(wanted, most), _LEAST_RISE * latest)
        return resolution, error * (latest / resolution) ** order

    def _try(self, resolution: float, dt: float | None = None) -> None:
        """Make a trial run, and fit the window to its plume."""
        rung = self._ladder.at(resolution, dt=dt, is_trial=True)
        if rung.workload.n_particles < _FEWEST_PARTICLES:
            rung = self._ladder.at(resolution, _FEWEST_PARTICLES, dt, is_trial=True)
        self._n_trials += 1
        with warnings.catch_warnings(action="ignore", category=ResolutionWarning):
            outcome = self._carry_out(rung, seed=0, stage=f"trial {self._n_trials}")
        self._remember(rung, outcome)

        windows = self.group.windows
        narrower = windows.narrowed(self._window, self._levels(outcome))
        has_leaked = _has_leaked(outcome, slack=1 if len(self.runs) > 2 else _SLACK_OF_FIRST_TRIALS)
        self._move_to(windows.widened(narrower, outcome.reach.at_edge, has_leaked))

    def _carry_out(self, rung: Rung, seed: Any, stage: str = "run") -> Outcome:
        rung.check_cost()
        self._spent += rung.seconds
        self.progress.begin(stage, rung.plan.n_steps, rung.workload.memory(rung.setup))
        return carry_out(rung.setup, rung.plan, seed, self.progress.tick)

    def _remember(self, rung: Rung, outcome: Outcome) -> None:
        """Keep a run and the two before it, from which errors are estimated."""
        self.runs = [*self.runs[-2:], (rung.resolution, outcome)]

    def _levels(self, outcome: Outcome) -> Array:
        """Return each cell's highest level in a run, with a lower trace if a well sees little."""
        levels = outcome.reach.levels
        seen = np.array([np.fmax.reduce(levels[cells]) for cells in self.group.observed.values()])
        faintest = seen[seen > _FAINTEST_SEEN].min(initial=np.inf)
        return levels / np.clip(_TRACE_OF_WELL * faintest, _LOWEST_TRACE, 1.0)

    def run(self, rung: Rung, seed: Any) -> tuple[Outcome, Errors]:
        """Carry out the final run. If that misses the aim widely, it counts as a trial too."""
        while True:
            outcome = self._run_in_window(rung, seed)
            self._remember(rung, outcome)
            errors = all_errors(self._comparable_runs())
            error = errors.plume.max()
            is_near = error <= _NEAR_ENOUGH * self._aim
            if self._request.is_fixed or is_near or self._seconds_left < 2 * self._spent:
                return outcome, errors
            try:
                wanted, _ = self._next_resolution()
                rung = self._ladder.at(min(wanted, _MOST_RISE * rung.resolution))
                rung.check_cost()
            except ValueError as refusal:
                warn(f"The aim cannot be reached: {refusal}", ResolutionWarning)
                return outcome, errors
            self.progress.say(f"The error of {self._names} is still {error:.1%}. {rung}")

    def _run_in_window(self, rung: Rung, seed: Any) -> Outcome:
        """Carry out a run, and repeat it in a wider window if solute has left this one."""
        outcome = self._carry_out(rung, seed)
        for attempt in range(1, _MOST_WIDENINGS + 1):
            at_edge = outcome.reach.at_edge / _SLACK_OF_FINAL_EDGE
            wider = self.group.windows.widened(self._window, at_edge, _has_leaked(outcome))
            if np.array_equal(wider, self._window):
                break
            self._move_to(np.ones_like(wider) if attempt == _MOST_WIDENINGS else wider)
            self.progress.say(
                f"{self._names} came near the window's edge. The window is now wider."
            )
            rung = self._ladder.at(rung.resolution, self._request.n_particles, self._request.dt)
            outcome = self._carry_out(rung, seed)
        return outcome

    def _comparable_runs(self) -> Runs:
        """Return the runs, with resolutions that allow for their windows.

        A window changes the density of the particles but not the step. So we take the geometric
        mean of a run's own resolution and the one that has its density in the present window.
        """
        resolutions = [
            math.sqrt(resolution * self._ladder.equivalent(resolution, outcome.setup))
            for resolution, outcome in self.runs
        ]
        for k in reversed(range(len(resolutions) - 1)):
            resolutions[k] = min(resolutions[k], resolutions[k + 1] / _LEAST_RATIO)
        return Runs(self.group, resolutions, [outcome for _, outcome in self.runs])


def _has_leaked(outcome: Outcome, slack: float = 1.0) -> bool:
    """Tell whether too much of any species has left through the window's edge."""
    return bool(outcome.crossed.max() > slack * _MOST_CROSSED)
