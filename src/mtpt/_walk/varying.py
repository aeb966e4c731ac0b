"""A walk in a D that varies in space; docs/algorithms.md has the method.

A smooth D gets Euler steps with the drift ∇·D. Once D jumps or is steep, steps are accepted by
the Metropolis rule instead, which keeps a uniform density uniform in any field. Either way, a
time step is divided until the estimated error in the effective D is small.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._checks import for_kernels
from .._fast import tensors
from .._fast.normal import standard_normal
from .._fields import DispersionField
from .._flow.domain import period_of
from .._flow.period import Period
from .._guards import ResolutionWarning
from .._process import Runner, State, Step
from .._types import Array, Mask
from .._walls import Walls, walls_of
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


def euler(field: Field, points: Array, dt: float, walls: Walls, rng: np.random.Generator) -> Move:
    """Eq. 21 with the drift ∇·D, from differences."""
    here, noise = field(points), standard_normal(rng, *points.shape)
    if not (largest := here.max()):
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
        # Tensors are dear, so among many particles each step watches another sample.
        stride = min(len(points) // _WATCHED + 1, 16)
        watched = slice(int(rng.integers(stride)), None, stride)
        probes, drift, longest = (
            ends[watched].copy(),
            np.zeros(ends.shape),
            math.sqrt(2 * dt * largest),
        )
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


def metropolis(
    field: Field,
    points: Array,
    dt: float,
    walls: Walls,
    rng: np.random.Generator,
    medium: Period | None = None,
) -> Move:
    """Eq. 21, accepted with the odds of the step back over those of the step itself."""
    here, noise = field(points), standard_normal(rng, *points.shape)
    moving, steps = _size(here) > 0, scale(noise, here, dt)
    ends = points + steps
    there, between = field(ends), field(points + rng.random((len(points), 1)) * steps)
    with np.errstate(invalid="ignore"):
        odds = _log_density(steps, there, dt) - _log_density(steps, here, dt)
    if medium:  # There is more water to step into where the porosity or thickness is larger.
        inside = walls.confine(ends.copy())
        before, after = (
            medium.density[medium.nearest(points)[0]],
            medium.density[medium.find(inside)[0]],
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            odds += np.log(after * ~medium.obstructed(points, inside) / before)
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


class VaryingWalk(Runner):
    """Remembers whether D jumps, and into how many parts a time step must be divided."""

    def __init__(self, dispersion: DispersionField, uneven: bool) -> None:
        self._dispersion, self._jumps, self._summed_error = dispersion, uneven, 0.0
        self._parts, self._wanted = 1, 1.0

    def memory(self) -> dict[str, float]:
        return {key: getattr(self, key) for key in ("_jumps", "_parts", "_wanted")}

    def _take(self, field: Field, points: Array, walls: Walls, step: Step) -> Move:
        arguments = field, points, step.dt / self._parts, walls, step.rng
        if self._jumps:
            return metropolis(*arguments, period_of(step.domain, step._moment_of_positions))
        return euler(*arguments)

    def apply(self, state: State, step: Step) -> State:
        points, walls = for_kernels(state.positions), walls_of(step.domain, state.positions)

        def field(where: Array) -> Array:
            inside = walls.confine(where.copy()).reshape(-1, *state.positions.shape[1:])
            values = self._dispersion.during(step, inside)
            values = np.full(len(where), values) if isinstance(values, float) else values
            return np.tile(values, (len(where), 1, 1)) if values.ndim == 2 else values

        move = self._first_part(field, points, walls, step)
        errors = [move.error]
        for _ in range(self._parts - 1):
            move = self._take(field, move.points, walls, step)
            errors.append(move.error)
        some = move.points[:64] - points[:64]
        step._run.add("dispersed", np.vdot(some, some) / some.size)
        self._judge(float(np.mean(errors)), step)
        return State(np.array(move.points).reshape(state.positions.shape), state.concentrations)

    def _needed(self, error: float) -> float:
        """Euler's error goes as Δt, and that of refusing steps as its root."""
        return self._parts * (error / _AIM) ** (2 if self._jumps else 1)

    def _first_part(self, field: Field, points: Array, walls: Walls, step: Step) -> Move:
        """Try the first part of the step, until its method and length are good enough."""
        while True:
            move = self._take(field, points, walls, step)
            steep = not self._jumps and self._needed(move.error) > _MOST_EULER_PARTS
            if (move.jumps or steep) and _reversible(field(points)):
                self._jumps = True
            elif (
                move.error > 2 * _AIM
                and not move.jumps
                and self._parts < _MOST_PARTS
                and len(points) > 100
            ):
                self._parts = min(
                    math.ceil(min(self._needed(move.error), 4 * self._parts)), _MOST_PARTS
                )
            else:
                if move.jumps:
                    step._run.warn(
                        "jump",
                        "RandomWalk: a singular dispersion tensor changes abruptly, so particles"
                        " will gather where it is low, by up to the ratio across the jump. Smooth"
                        " it, or give split_dispersion a Flow.",
                        ResolutionWarning,
                    )
                return move

    def _judge(self, error: float, step: Step) -> None:
        self._summed_error += error * (self._parts == _MOST_PARTS)
        if self._summed_error > _LIMIT * step.steps:
            step._run.warn(
                "rough",
                "RandomWalk: the dispersion or porosity changes too abruptly for this dt,"
                f" even in {_MOST_PARTS} parts. The effective D may be off by {min(error, 1):.0%}."
                f" Use dt ≤ {step.dt * _MOST_PARTS / self._needed(error):.2g}, or smooth it.",
                ResolutionWarning,
            )
        # Dividing follows a rise at once and a fall slowly, since few particles may show a jump.
        wanted = min(max(self._needed(error), 0.95 * self._wanted), 4 * self._parts, _MOST_PARTS)
        self._wanted, self._parts = wanted, max(math.ceil(wanted), 1)
