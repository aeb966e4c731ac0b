"""Mass transfer with one dispersion, during one run."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from mtpt.particles.arrays import Array
from mtpt.particles.core.context import Context
from mtpt.particles.core.process import Tick
from mtpt.particles.fields.forms import DispersionField

from .diagnosis import check_thin_layers

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_FEWEST_TO_LEAP = 9  # For fewer steps, a series has as many terms as there are steps.


class StepOperator(Protocol):
    """A step operator is one time step of mass transfer among particles at fixed places."""

    def step(self, concentrations: Array) -> Array:
        """Return the (N, species) concentrations after one step."""

    def leap(self, concentrations: Array, steps: int, error: float, tick: Tick) -> Array | None:
        """Return the concentrations after many steps, to within `error`, if a series can."""


class Weights(NamedTuple):
    """The weights that a scheme has made for one layout of the particles."""

    operator: StepOperator
    # Whether `ends.py` can correct the weights at the ends of a column.
    suit_ends: bool = False
    # The β of weights that are divided by the measured density. It is None for any others.
    density_beta: float | None = None
    # How far the wider kernels reach along each axis, if they are to be checked for thin layers.
    reaches: Array | None = None


class TransferScheme(Protocol):
    """A scheme makes the weights during one run, and warns if they do not serve."""

    tolerance: float

    def weights(self, dispersion: Any, context: Context) -> Weights | None:
        """Return the weights for what `DispersionField` gives, or None if nothing disperses."""

    def matrix(self, dispersion: Any, context: Context) -> "csr_array | None":
        """Return the matrix of the same weights."""

    def check(self, weights: Weights, after: Array, context: Context) -> None:
        """Warn if the steps up to that of `context`, which gave `after`, were too coarse."""


class Transfer:
    """A transfer keeps its weights until the particles, the dispersion or the step change."""

    def __init__(self, dispersion: Any, scheme: TransferScheme) -> None:
        self._dispersion = DispersionField(dispersion)
        self._scheme = scheme
        self._points: Array | None = None
        self._dt = 0.0
        self._is_checked = False
        self.weights: Weights | None = None  # those of the latest step

    def step(self, context: Context, values: Array) -> Array:
        """Return the (N, species) concentrations after one step."""
        # A flow of clean water may take long steps, whose wide kernels would change nothing.
        if context.particles.has_turned_over and values.min() == values.max():
            self._points = self.weights = None
            return values
        weights = self._weights_for(context)
        if weights is None:
            return values
        after = weights.operator.step(values)
        self._check(weights, values, after, context)
        return after

    def leap(self, context: Context, steps: int, tick: Tick) -> Array | None:
        """Return the concentrations after many steps among fixed particles, if a series can."""
        if steps < _FEWEST_TO_LEAP or not self._dispersion.steady:
            return None
        weights = self._weights_for(context)
        if weights is None:
            return None
        before = context.particles.values
        timing = context.timing
        # The error is a share of the tolerance, for a pulse that ends N times lower than it starts.
        error = 0.1 * steps / timing.steps / len(before)
        after = weights.operator.leap(before, steps, self._scheme.tolerance * error, tick)
        if after is not None:
            last_step = timing._replace(number=timing.number + steps - 1)
            self._check(weights, before, after, context._replace(timing=last_step))
        return after

    def _check(self, weights: Weights, before: Array, after: Array, context: Context) -> None:
        timing = context.timing
        self._scheme.check(weights, after, context)
        is_due = timing.is_last_part and (not self._is_checked or timing.number == timing.steps - 1)
        if is_due and weights.reaches is not None:
            self._is_checked = True
            tensors = self._dispersion.tensors(context)
            check_thin_layers(tensors, weights.reaches, np.hstack([before, after]), context)

    def _weights_for(self, context: Context) -> Weights | None:
        points = context.particles.points
        dt = context.timing.dt
        if points is self._points and self._dispersion.steady and math.isclose(dt, self._dt):
            return self.weights
        self._points = points
        self._dt = dt
        self.weights = None  # Free the old weights' memory first.
        self.weights = self._scheme.weights(self._dispersion.during(context, points), context)
        return self.weights
