"""A walk in a D that varies in space; docs/internals/algorithms.md has the method.

A smooth D gets Euler steps with the drift ∇·D. Once D jumps or is steep, steps are accepted by
the Metropolis rule instead, which keeps a uniform density uniform in any field. Either way, a
time step is divided until the estimated error in the effective D is small.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array, Mask
from mtpt.particles.compiled.normal import standard_normal
from mtpt.particles.core.context import Change, Context
from mtpt.particles.core.process import Resumable
from mtpt.particles.fields import tensors
from mtpt.particles.fields.forms import DispersionField

from .steps import reflect_obliquely, scale

_AIM, _LIMIT, _MOST_PARTS = 0.01, 0.03, 256  # errors in D, and parts of a time step
_MOST_EULER_PARTS = 16
_SUSPECTS, _HALVINGS, _WATCHED = 128, 12, 8192
Field = Callable[[Array], Array]


class Move(NamedTuple):
    """Where the particles end, and the likely relative error of the effective D."""

    points: Array
    error: float
    jumps: bool = False


def _size(values: Array) -> Array:
    return np.abs(values) if values.ndim == 1 else np.sqrt(np.einsum("nij,nij->n", values, values))


def _where(chosen: Mask, first: Array, second: Array) -> Array:
    return np.where(chosen.reshape(-1, *[1] * (first.ndim - 1)), first, second)


def _has_jump(field: Field, a: Array, b: Array, at_a: Array, at_b: Array, least: float) -> bool:
    """Whether D changes by the share `least` at one point between some a and its b."""
    level = np.maximum(_size(at_a), _size(at_b))
    change = _size(at_a - at_b) / np.maximum(level, 1e-300)
    suspects = np.flatnonzero(change > least)
    if not len(suspects):
        return False
    # The largest changes may all be smooth ones, so look at an even sample as well.
    steepest = suspects[np.argsort(change[suspects])[-_SUSPECTS:]]
    chosen = np.append(steepest, suspects[:: len(suspects) // _SUSPECTS + 1])
    a, b, at_a, at_b, level = (array[chosen] for array in (a, b, at_a, at_b, level))
    for _ in range(_HALVINGS):
        middle = (a + b) / 2
        at_middle = field(middle)
        first_half = _size(at_a - at_middle) > _size(at_b - at_middle)
        a, at_a = _where(first_half, a, middle), _where(first_half, at_a, at_middle)
        b, at_b = _where(first_half, middle, b), _where(first_half, at_middle, at_b)
        if not (_size(at_a - at_b) > least * level).any():
            return False
    return True


def euler(field: Field, points: Array, dt: float, context: Context) -> Move:
    """Eq. 21 with the drift ∇·D, from differences."""
    walls, rng = context.walls, context.rng
    here, noise = field(points), standard_normal(rng, *points.shape)
    largest = here.max()
    if not 2 * dt * largest:  # D is zero, or so small that a step's variance underflows.
        return Move(points, 0.0)
    ends = points + scale(noise, here, dt)
    if here.ndim == 1:
        # A difference over a whole step also gives the right drift for small jumps.
        lengths, signs = np.sqrt(2 * dt * here), np.copysign(1.0, noise)
        apart = np.maximum(lengths, 0.01 * lengths.mean())[:, None]
        probes = points + apart * signs
        there, least = field(probes), 0.05
        ends += dt * ((there - here)[:, None] * signs / apart)
    else:
        # Tensors are slow to evaluate, so each step checks only a sample of many particles.
        stride = min(len(points) // _WATCHED + 1, 16)
        watched = slice(int(rng.integers(stride)), None, stride)
        probes, drift = ends[watched].copy(), np.zeros(ends.shape)
        longest = math.sqrt(2 * dt * largest)
        for axis, upper in enumerate(walls.upper):
            beside = tensors.probe(points, axis, 1e-4 * longest, upper)
            tensors.add_derivative(drift, axis, points, here, beside, field(beside))
        tensors.drift_to(ends, drift, dt, longest)
        reflect_obliquely(ends, here, walls)
        points, here, there, least = points[watched], here[watched], field(probes), 0.005
    # The error arises where D changes, however small a part of the domain that is.
    level = np.maximum(_size(here), _size(there))
    squares = (_size(there - here) / np.maximum(level, 0.1 * level.mean() + 1e-300)) ** 2
    error = 0.25 * (squares @ squares) / max(squares.sum(), 1e-300)
    return Move(walls.confine(ends), error, _has_jump(field, points, probes, here, there, least))


def _log_density(steps: Array, dispersion: Array, dt: float) -> Array:
    """Of a Gaussian step, within the directions that D spans; minus infinity where D is zero."""
    if dispersion.ndim == 1:
        variances = np.where(dispersion > 0, 2 * dt * dispersion, 1.0)
        squares = np.einsum("ni,ni->n", steps, steps) / variances
        logarithms = -(squares + steps.shape[1] * np.log(variances)) / 2
    else:
        logarithms = tensors.log_densities(steps, dispersion, dt)
    return np.where(_size(dispersion) > 0, logarithms, -np.inf)


def metropolis(field: Field, points: Array, dt: float, context: Context) -> Move:
    """Eq. 21, accepted with the odds of the step back over those of the step itself."""
    walls, rng = context.walls, context.rng
    here, noise = field(points), standard_normal(rng, *points.shape)
    moving, steps = _size(here) > 0, scale(noise, here, dt)
    ends = points + steps
    there, between = field(ends), field(points + rng.random((len(points), 1)) * steps)
    with np.errstate(divide="ignore", invalid="ignore"):
        odds = _log_density(steps, there, dt) - _log_density(steps, here, dt)
        # There is more water to step into where the porosity or thickness is larger.
        odds += np.log(context.space.density_ratio(points, walls.confine(ends.copy())))
    accepted = moving & (-rng.standard_exponential(len(points)) < odds)
    if here.ndim > 1:  # The mirror image of a tensor is another tensor, so walls refuse a step.
        accepted &= (walls.periodic | ((walls.lower <= ends) & (ends <= walls.upper))).all(axis=1)
    # A slow layer that a step passes over would go unnoticed, however much it holds back.
    skipped = accepted & (_size(between) < 0.5 * np.minimum(_size(here), _size(there)))
    squares = np.einsum("ni,ni->n", noise, noise) * moving
    error = squares[~accepted].sum() / max(squares.sum(), 1e-300)
    if skipped.any():
        slowing = _size(here)[skipped] / np.maximum(_size(between)[skipped], 1e-300)
        error += min(np.sum(slowing * squares[skipped]) / squares.sum(), 1.0)
    return Move(walls.confine(_where(accepted & ~skipped, ends, points)), error)


def _reversible(values: Array) -> bool:
    """Whether steps can be taken back: not between singular tensors of different directions."""
    if values.ndim == 1:
        return True
    moving = values[_size(values) > 0]
    shapes = moving / _size(moving)[:, None, None]
    return np.ptp(shapes, axis=0).max() < 1e-7 or np.linalg.eigvalsh(shapes).min() > 1e-6


@dataclass(frozen=True)
class Substeps(Resumable):
    """How the walk divides a time step. `jumps` means that it uses the Metropolis rule."""

    jumps: bool
    parts: int = 1
    wanted: float = 1.0  # `parts`, before rounding
    summed_error: float = 0.0  # over the steps that needed more than the most parts

    def take(self, field: Field, points: Array, context: Context) -> Move:
        """One substep."""
        method = metropolis if self.jumps else euler
        return method(field, points, context.timing.dt / self.parts, context)

    def needed(self, error: float) -> float:
        """The parts for the error that we aim at. Euler's goes as Δt, and Metropolis's as √Δt."""
        return self.parts * (error / _AIM) ** (2 if self.jumps else 1)


def varying_step(dispersion: DispersionField, substeps: Substeps, context: Context) -> Change:
    """One time step, in as many substeps as it needs."""
    walls = context.walls

    def field(where: Array) -> Array:
        values = dispersion.during(context, walls.confine(where.copy()))
        values = np.full(len(where), values) if isinstance(values, float) else values
        return np.tile(values, (len(where), 1, 1)) if values.ndim == 2 else values

    substeps, move = _first_substep(field, substeps, context)
    errors = [move.error]
    for _ in range(substeps.parts - 1):
        move = substeps.take(field, move.points, context)
        errors.append(move.error)
    return Change(
        context.particles._replace(points=np.array(move.points)),
        memory=_adjusted(substeps, float(np.mean(errors)), context),
    )


def _first_substep(field: Field, substeps: Substeps, context: Context) -> tuple[Substeps, Move]:
    """Repeat the first substep until its method and its length are good enough."""
    points = context.particles.points
    while True:
        move = substeps.take(field, points, context)
        needed, can_divide = substeps.needed(move.error), substeps.parts < _MOST_PARTS
        is_steep = not substeps.jumps and needed > _MOST_EULER_PARTS
        if (move.jumps or is_steep) and _reversible(field(points)):
            substeps = replace(substeps, jumps=True)
        elif move.error > 2 * _AIM and not move.jumps and can_divide and len(points) > 100:
            parts = min(math.ceil(min(needed, 4 * substeps.parts)), _MOST_PARTS)
            substeps = replace(substeps, parts=parts)
        else:
            break
    if move.jumps:
        context.warnings.once(
            "jump",
            "RandomWalk: a singular dispersion tensor changes abruptly, so particles will gather"
            " where it is low, by up to the ratio across the jump. Smooth it, or give"
            " split_dispersion a Flow.",
        )
    return substeps, move


def _adjusted(substeps: Substeps, error: float, context: Context) -> Substeps:
    """The substeps for the next time step."""
    needed, timing = substeps.needed(error), context.timing
    summed_error = substeps.summed_error * bool(timing.number) + error * (
        substeps.parts == _MOST_PARTS
    )
    if summed_error > _LIMIT * timing.steps:
        context.warnings.once(
            "rough",
            "RandomWalk: the dispersion or porosity changes too abruptly for this dt, even in"
            f" {_MOST_PARTS} substeps. The effective D may be off by {min(error, 1):.0%}."
            f" Use dt ≤ {timing.dt * _MOST_PARTS / needed:.2g}, or smooth it.",
        )
    # Raise the number of substeps at once, but lower it by at most 5% per step, because a step
    # may miss the jump in D.
    wanted = min(max(needed, 0.95 * substeps.wanted), 4 * substeps.parts, _MOST_PARTS)
    return Substeps(substeps.jumps, max(math.ceil(wanted), 1), wanted, summed_error)
