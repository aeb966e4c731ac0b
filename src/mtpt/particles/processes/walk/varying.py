"""A walk in a D that varies in space divides each time step into substeps.

A smooth D gets Euler steps with the drift ∇·D. Once D jumps or is steep, steps are accepted by
the Metropolis rule instead, which keeps a uniform density uniform in any field. Either way, a
time step is divided until the estimated error in the effective D is small.
docs/internals/algorithms.md describes the method.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mtpt.particles.arrays import Array
from mtpt.particles.core.context import Context
from mtpt.particles.core.process import Resumable
from mtpt.particles.fields.forms import DispersionField
from mtpt.particles.geometry.walls import Walls

from .euler import euler_substep
from .metropolis import are_steps_reversible, metropolis_substep
from .steps import Field, Move

# These are relative errors of the effective D.
_AIMED_ERROR = 0.01
_REPEATED_ERROR = 2 * _AIMED_ERROR  # A substep with a larger error is repeated.
_WARNED_ERROR = 0.03  # A run with a larger mean error gets a warning.
# The estimated error of this many particles or fewer is too noisy to repeat a substep for.
_FEW_PARTICLES = 100

_MOST_PARTS = 256  # This limit on the substeps of a time step bounds the cost of a run.
# If Euler's method would need more substeps than this, D is so steep that it counts as a jump.
_MOST_EULER_PARTS = 16
# One noisy estimate may raise the number of substeps by this factor at most. The number falls only
# slowly from one time step to the next, because a step may miss the jump in D.
_FASTEST_RISE = 4
_FASTEST_FALL = 0.95


@dataclass(frozen=True)
class Substeps(Resumable):
    """The substeps say how a walk divides its time step. Saved runs store the fields by name."""

    jumps: bool  # whether D or the porosity jumps, so that the walk uses the Metropolis rule
    parts: int = 1  # the number of substeps in a time step
    wanted: float = 1.0  # `parts`, before it was rounded up
    summed_error: float = 0.0  # over the time steps that had the most parts allowed

    def take(self, field: Field, points: Array, here: Array, context: Context) -> Move:
        """Take one substep from the (N, d) points, at which the field has the values `here`."""
        method = metropolis_substep if self.jumps else euler_substep
        return method(field, points, here, context.timing.dt / self.parts, context)

    def needed_parts(self, error: float) -> float:
        """Return the number of substeps that would bring an error to the one that we aim at."""
        # The error of the Metropolis rule goes as √Δt, and that of Euler's method as Δt.
        power = 2 if self.jumps else 1
        return self.parts * (error / _AIMED_ERROR) ** power


def varying_step(
    dispersion: DispersionField, substeps: Substeps, context: Context
) -> tuple[Array, Substeps]:
    """Return the (N, d) points after one time step, and the substeps for the next time step."""
    field = partial(_evaluate, dispersion, context, context.walls)
    substeps, move = _first_substep(field, substeps, context)
    errors = [move.error]
    for _ in range(substeps.parts - 1):
        here = field(move.points) if move.dispersion is None else move.dispersion
        move = substeps.take(field, move.points, here, context)
        errors.append(move.error)
    return np.array(move.points), _adjusted(substeps, float(np.mean(errors)), context)


def _evaluate(dispersion: DispersionField, context: Context, walls: Walls, points: Array) -> Array:
    """Return (M,) values or (M, d, d) tensors. A point beyond a wall has those of its image."""
    values = dispersion.during(context, walls.confine(points.copy()))
    if isinstance(values, float):
        return np.full(len(points), values)
    if values.ndim == 2:
        return np.tile(values, (len(points), 1, 1))
    return values


def _first_substep(field: Field, substeps: Substeps, context: Context) -> tuple[Substeps, Move]:
    """Repeat the first substep until its method and its length are good enough.

    Return the substeps for this time step, and the move of the first of them.
    """
    points = context.particles.points
    here = field(points)
    while True:
        move = substeps.take(field, points, here, context)
        needed_parts = substeps.needed_parts(move.error)
        is_steep = not substeps.jumps and needed_parts > _MOST_EULER_PARTS
        # Shorter substeps do not help Euler's method across a jump.
        is_too_long = move.error > _REPEATED_ERROR and not move.found_jump
        can_divide = substeps.parts < _MOST_PARTS and len(points) > _FEW_PARTICLES
        if (move.found_jump or is_steep) and are_steps_reversible(here):
            substeps = replace(substeps, jumps=True)
        elif is_too_long and can_divide:
            substeps = replace(substeps, parts=math.ceil(_limited(needed_parts, substeps)))
        else:
            break
    if move.found_jump:
        context.warnings.once(
            "jump",
            "RandomWalk: a singular dispersion tensor changes abruptly, so particles will gather"
            " where it is low, by up to the ratio across the jump. Smooth it, or give"
            " split_dispersion a Flow.",
        )
    return substeps, move


def _adjusted(substeps: Substeps, error: float, context: Context) -> Substeps:
    """Return the substeps for the next time step, and warn if even the most are too few."""
    timing = context.timing
    needed_parts = substeps.needed_parts(error)

    # Each call of `simulate` or `resume` is judged by its own steps.
    summed_error = substeps.summed_error if timing.number > 0 else 0.0
    if substeps.parts == _MOST_PARTS:
        summed_error += error
    if summed_error > _WARNED_ERROR * timing.steps:
        context.warnings.once(
            "rough",
            "RandomWalk: the dispersion or porosity changes too abruptly for this dt, even in"
            f" {_MOST_PARTS} substeps. The effective D may be off by {min(error, 1):.0%}."
            f" Use dt ≤ {timing.dt * _MOST_PARTS / needed_parts:.2g}, or smooth it.",
        )

    wanted = _limited(max(needed_parts, _FASTEST_FALL * substeps.wanted), substeps)
    parts = max(math.ceil(wanted), 1)
    return Substeps(substeps.jumps, parts, wanted, summed_error)


def _limited(parts: float, substeps: Substeps) -> float:
    """Return that number of substeps, or the most that may follow the present `substeps`."""
    return min(parts, _FASTEST_RISE * substeps.parts, _MOST_PARTS)
