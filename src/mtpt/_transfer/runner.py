"""A `MassTransfer` during one run."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import _guards
from .._checks import for_kernels
from .._fields import dispersion_at, is_steady
from .._process import Runner, State, Step
from .._types import Array
from .._walls import walls_of
from .operator import Operator
from .options import Options
from .paths import Planner
from .scales import scales_of


class TransferRunner(Runner):
    """Keeps the operator for as long as the particles do not move."""

    def __init__(self, dispersion: Any, options: Options, step: Step) -> None:
        self._dispersion, self._options = dispersion, options
        self._planner = Planner(options, step.steps, step._run.first_save)
        self._positions: Array | None = None
        self._operator: Operator | None = None

    def apply(self, state: State, step: Step) -> State:
        if operator := self._operator_at(state.positions, step):
            after = operator.step(for_kernels(state.concentrations))
            return State(state.positions, after.reshape(state.concentrations.shape))
        return state

    def leap(
        self, state: State, step: Step, steps: int, tick: Callable[[float], Any]
    ) -> State | None:
        if not is_steady(self._dispersion):
            return None
        if operator := self._operator_at(state.positions, step):
            # A pulse ends up to N times lower than it starts.
            error = 0.1 * self._options.tolerance * steps / step.steps / len(state.positions)
            after = operator.leap(for_kernels(state.concentrations), steps, error, tick)
            return State(state.positions, after.reshape(state.concentrations.shape))
        return state

    def _operator_at(self, positions: Array, step: Step) -> Operator | None:
        if positions is self._positions and is_steady(self._dispersion):
            return self._operator
        first = self._positions is None
        self._positions, self._operator = positions, None  # Free the old one's memory first.
        points, walls = for_kernels(positions), walls_of(step.domain, positions)
        dispersion = dispersion_at(self._dispersion, positions, step.time)
        scales = scales_of(dispersion, self._options, step.dt, walls)
        if not scales.beta:
            return None
        path = self._planner.path(points, scales, walls)
        fixed = self._options.bandwidth is not None
        if scales.beta > 1 + 1e-6 and step._run.first_time("stability"):
            _guards.check_stability(scales.beta, scales.bandwidth, step.dt, fixed)
        if first:
            typical, relative = scales.bandwidth, scales.relative
            if relative is not None and not fixed:
                typical *= math.sqrt(np.median(relative[relative > 1e-30]))
            _guards.check_resolution(
                scales.whiten(points), path.crowding(), typical, step.dt, fixed
            )
        self._operator = Operator(self._options, scales, path)
        return self._operator
