"""Mass transfer with one dispersion, during one run."""

import math
from collections.abc import Callable
from typing import Any

from mtpt.particles.arrays import Array
from mtpt.particles.core.context import Context
from mtpt.particles.core.warnings import StabilityWarning
from mtpt.particles.fields.forms import DispersionField

from .adaptive.operator import OwnKernels
from .diagnostics.checks import ResolutionCheck, overshoot
from .operator import Operator
from .options import Options
from .paths import PathChooser
from .scales import scales_of


class Transfer:
    """Keeps the operator for as long as neither the particles nor the dispersion change."""

    def __init__(self, dispersion: Any, options: Options, context: Context) -> None:
        self._dispersion, self._options = DispersionField(dispersion), options
        self._planner = PathChooser(options, context.timing.steps, context.timing.first_save)
        self._check = ResolutionCheck()
        self._points: Array | None = None
        self._dt = 0.0
        self._operator: Operator | None = None

    def step(self, context: Context, values: Array) -> tuple[Array, Any]:
        """The (N, species) concentrations after Eq. 8, and the mean of 2 D Δt."""
        if not (operator := self._operator_for(context)):
            return values, 0.0
        if self._check.is_due(context):
            self._check.run(operator, values, context)
        return operator.step(values), operator.scales.variance

    def again(self, values: Array) -> Array:
        """The last step, for other values."""
        return self._operator.step(values) if self._operator else values

    def leap(self, context: Context, steps: int, tick: Callable[[float], Any]) -> Array | None:
        """The concentrations after many steps among fixed particles, if a series can give them."""
        operator = self._operator_for(context) if steps > 8 and self._dispersion.steady else None
        if not operator:
            return None
        before, timing = context.particles.values, context.timing
        # A pulse ends up to N times lower than it starts.
        error = 0.1 * self._options.tolerance * steps / timing.steps / len(before)
        if (after := operator.leap(before, steps, error, tick)) is not None:
            end = timing._replace(
                time=timing.time + steps * timing.dt, number=timing.number + steps - 1
            )
            self._check.run(operator, before, context)
            self._check.run(operator, after, context._replace(timing=end))
        return after

    def _operator_for(self, context: Context) -> Operator | None:
        points, options, dt = context.particles.points, self._options, context.timing.dt
        if points is self._points and self._dispersion.steady and math.isclose(dt, self._dt):
            return self._operator
        self._points, self._dt, self._operator = (
            points,
            dt,
            None,
        )  # Free the old one's memory first.
        walls = context.walls
        scales = scales_of(self._dispersion.during(context, points), options, dt, points, walls)
        if scales.beta:
            path = self._planner.path(points, scales, walls, context.space)
            self._operator = Operator(options, scales, path)
            if message := overshoot(scales, options, dt):
                context.warnings.once("beta", message, StabilityWarning)
        return self._operator


class AdaptiveTransfer:
    """As `Transfer`, with the option `neighbours`."""

    def __init__(self, dispersion: Any, options: Options, context: Context) -> None:
        self._dispersion, self._options = DispersionField(dispersion), options
        self._kept: tuple[Array, OwnKernels, float] | None = None
        if context.timing.is_first:
            context.check_filled()
        if (options.beta or 1.0) > 1:
            raise ValueError(f"neighbours needs a beta of at most 1; got {options.beta:g}.")

    def step(self, context: Context, values: Array) -> tuple[Array, Any]:
        """The (N, species) concentrations after the step, and the mean of 2 D Δt."""
        points, dt = context.particles.points, context.timing.dt
        # A flow of clean water may take long steps, whose wide kernels would change nothing.
        if context.particles.has_turned_over and values.min() == values.max():
            self._kept = None
            some = self._dispersion.tensors(context, slice(None, None, len(points) // 64 + 1))
            return values, 2 * dt * float(some.diagonal(axis1=1, axis2=2).mean())
        is_kept = self._kept and self._kept[0] is points and math.isclose(dt, self._kept[2])
        if not (self._kept and is_kept and self._dispersion.steady):
            self._kept = None  # Free the old one's memory first.
            scheme = context.particle_size, self._options, dt, context.grid, context.walls
            self._kept = points, OwnKernels(points, self._dispersion.tensors(context), *scheme), dt
        return self._kept[1].step(values), self._kept[1].variance

    def again(self, values: Array) -> Array:
        """The last step, for other values."""
        return self._kept[1].step(values) if self._kept else values

    def leap(self, context: Context, steps: int, tick: Callable[[float], Any]) -> None:
        """It has no series for many steps."""
