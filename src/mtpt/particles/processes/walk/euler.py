"""In a smooth D, a substep is the Gaussian step of Eq. 21 plus the drift ∇·D Δt.

Without the drift, particles would gather where D is low. The drift comes from differences, which
cannot follow a jump in D, so each substep also looks for jumps.

The effective D is the dispersion that the walk really gives. It differs from D as far as D changes
within a step.
"""

import math
from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array, Mask
from mtpt.particles.compiled.jit import compiled
from mtpt.particles.compiled.normal import standard_normal
from mtpt.particles.core.context import Context
from mtpt.particles.fields.tensors import row_in_3d
from mtpt.particles.geometry.walls import Walls

from .steps import TINY, Field, Move, magnitudes, reflect_obliquely, scale_noise

# A scalar D is differenced over each particle's typical step. Where D vanishes so would that
# distance, so it is at least this share of the mean.
_SHORTEST_DIFFERENCE = 0.01
# A tensor is differenced over this share of the longest typical step.
_TENSOR_DIFFERENCE = 1e-4
# Far from the origin, that distance is at least this share of the coordinate, which leaves it about
# three digits.
_LEAST_RELATIVE_DIFFERENCE = 2e-13

# D jumps if it changes by this share at one point. A scalar's long differences give the right
# drift across small jumps, and a tensor's short ones do not.
_LEAST_SCALAR_JUMP = 0.05
_LEAST_TENSOR_JUMP = 0.005
# The search for a jump takes this many of the steepest segments, and up to as many others.
_SUSPECTS = 128
# It halves each this many times. By then a smooth change has shrunk 4,096-fold, and a jump not.
_HALVINGS = 12
# Tensors are slow to evaluate, so a substep checks only about this many particles for errors and
# jumps, but at least one in `_LONGEST_STRIDE`.
_CHECKED_PARTICLES = 8192
_LONGEST_STRIDE = 16

# The error of the effective D is estimated as this factor times the square of D's relative change
# over a step.
_ERROR_PER_SQUARED_CHANGE = 0.25
# Where D nearly vanishes, its change is taken relative to this share of the mean D.
_LEAST_LEVEL = 0.1


class _CheckedSegments(NamedTuple):
    """The checked segments are about a step long, and have a known dispersion at both ends."""

    starts: Array
    ends: Array
    at_starts: Array
    at_ends: Array


def euler_substep(field: Field, points: Array, here: Array, dt: float, context: Context) -> Move:
    """Take a substep with the drift. `field` gives D, and `here` is D at the (N, d) points."""
    noise = standard_normal(context.rng, *points.shape)
    largest = here.max()
    if 2 * dt * largest == 0:  # D is zero, or so small that a step's variance underflows.
        return Move(points, error=0.0)
    ends = points + scale_noise(noise, here, dt)

    if here.ndim == 1:
        # Each particle's difference is taken diagonally, into the quadrant that it steps to. The
        # signs are independent, so on average one difference gives the gradient along every axis.
        signs = np.copysign(1.0, noise)
        step_lengths = np.sqrt(2 * dt * here)
        distances = np.maximum(step_lengths, _SHORTEST_DIFFERENCE * step_lengths.mean())[:, None]
        beside = points + distances * signs
        at_beside = field(beside)
        ends += dt * ((at_beside - here)[:, None] * signs / distances)
        segments = _CheckedSegments(points, beside, here, at_beside)
        least_jump = _LEAST_SCALAR_JUMP
    else:
        stride = min(len(points) // _CHECKED_PARTICLES + 1, _LONGEST_STRIDE)
        sample = slice(int(context.rng.integers(stride)), None, stride)
        sample_ends = ends[sample].copy()
        longest_step = math.sqrt(2 * dt * largest)
        drift = _divergence(field, points, here, _TENSOR_DIFFERENCE * longest_step, context.walls)
        _add_drift(ends, drift, dt, longest_step)
        reflect_obliquely(ends, here, context.walls)
        segments = _CheckedSegments(points[sample], sample_ends, here[sample], field(sample_ends))
        least_jump = _LEAST_TENSOR_JUMP

    levels = np.maximum(magnitudes(segments.at_starts), magnitudes(segments.at_ends))
    changes = magnitudes(segments.at_ends - segments.at_starts)
    return Move(
        context.walls.confine(ends),
        error=_likely_error(changes, levels),
        found_jump=_has_jump(field, segments, changes, levels, least_jump),
    )


def _divergence(field: Field, points: Array, here: Array, distance: float, walls: Walls) -> Array:
    """Return the (N, d) values of ∇·D for tensors, from differences over that distance."""
    divergence = np.zeros(points.shape)
    for axis, upper_wall in enumerate(walls.upper):
        beside = _shifted(points, axis, distance, upper_wall)
        _add_derivative(divergence, axis, points, here, beside, field(beside))
    return divergence


@compiled
def _shifted(points: Array, axis: int, distance: float, upper_wall: float) -> Array:
    """Return the points moved up an axis by a short distance, or down if the wall is in the way."""
    shifted = points.copy()
    for n in range(len(points)):
        shift = max(distance, _LEAST_RELATIVE_DIFFERENCE * abs(points[n, axis]))
        if points[n, axis] + shift <= upper_wall:
            shifted[n, axis] += shift
        else:
            shifted[n, axis] -= shift
    return shifted


@compiled
def _add_derivative(
    divergence: Array, axis: int, points: Array, here: Array, beside: Array, at_beside: Array
) -> None:
    """Add one axis's term of ∇·D, from the tensors at the points and at points beside them."""
    for n in range(len(points)):
        per_distance = 1 / (beside[n, axis] - points[n, axis])
        for k in range(points.shape[1]):
            divergence[n, k] += (at_beside[n, axis, k] - here[n, axis, k]) * per_distance


@compiled
def _add_drift(ends: Array, drift: Array, dt: float, furthest: float) -> None:
    """Move the (N, d) ends by Δt times the drift, but by no more than `furthest` along any axis.

    The limit keeps a difference that straddles a jump in D from flinging its particle far away.
    """
    for n in range(len(ends)):
        x, y, z = row_in_3d(drift, n)
        fastest = max(abs(x), abs(y), abs(z))
        duration = dt if dt * fastest <= furthest else furthest / fastest
        for k in range(ends.shape[1]):
            ends[n, k] += duration * drift[n, k]


def _likely_error(changes: Array, levels: Array) -> float:
    """Estimate the relative error of the effective D, from D's change and level along each step."""
    squares = (changes / np.maximum(levels, _LEAST_LEVEL * levels.mean() + TINY)) ** 2
    # The error arises where D changes, however small a part of the domain that is. So the mean of
    # the squares is weighted by the squares themselves.
    return _ERROR_PER_SQUARED_CHANGE * (squares @ squares) / max(squares.sum(), TINY)


def _has_jump(
    field: Field, segments: _CheckedSegments, changes: Array, levels: Array, least_jump: float
) -> bool:
    """Return whether D changes by the share `least_jump` at one point on any of the segments.

    `changes` is the magnitude of D's change along each segment, and `levels` that of its larger D.
    """
    relative_changes = changes / np.maximum(levels, TINY)
    suspects = np.flatnonzero(relative_changes > least_jump)
    if not len(suspects):
        return False
    # The largest changes may all be smooth ones, so look at an even sample as well.
    steepest = suspects[np.argsort(relative_changes[suspects])[-_SUSPECTS:]]
    even_sample = suspects[:: len(suspects) // _SUSPECTS + 1]
    rows = np.append(steepest, even_sample)

    starts, ends, at_starts, at_ends = (array[rows] for array in segments)
    least_changes = least_jump * levels[rows]
    for _ in range(_HALVINGS):
        # Keep the half of each segment over which D changes more.
        middles = (starts + ends) / 2
        at_middles = field(middles)
        keeps_first_half = magnitudes(at_starts - at_middles) > magnitudes(at_ends - at_middles)
        starts = _choose_rows(keeps_first_half, starts, middles)
        at_starts = _choose_rows(keeps_first_half, at_starts, at_middles)
        ends = _choose_rows(keeps_first_half, middles, ends)
        at_ends = _choose_rows(keeps_first_half, at_middles, at_ends)
        if not (magnitudes(at_starts - at_ends) > least_changes).any():
            return False
    return True


def _choose_rows(takes_first: Mask, first: Array, second: Array) -> Array:
    """Return the rows of `first` where the (N,) mask is true, and those of `second` elsewhere."""
    shape = (len(takes_first),) + (1,) * (first.ndim - 1)
    return np.where(takes_first.reshape(shape), first, second)
