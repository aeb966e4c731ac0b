"""Spreading by Brownian motion."""

import math
from dataclasses import dataclass

import numpy as np

from ._checks import columns
from ._fast.motion import standard_normal
from ._fields import Dispersion, as_dispersion, dispersion_at
from ._guards import ResolutionWarning, warn
from ._process import BuiltIn, Runner, State, Stateless, Step
from ._types import Array
from ._walls import Walls, walls_of

_MOST_REFLECTIONS = 1000


@dataclass(frozen=True, eq=False)
class RandomWalk(BuiltIn):
    """Move particles by ∇·D Δt + √(2 D Δt) ξ: Eq. 21, with the drift of a variable D.

    `dispersion` is a number, a (d, d) tensor, one value per particle, or a function of
    positions that returns (N,) values or (N, d, d) tensors. Only a function has a drift,
    which keeps a uniform density uniform; it must be smooth over the length of a step.
    Values per particle travel with the particles. Weak order 1, and exact for constant D.
    """

    dispersion: Dispersion

    def __post_init__(self) -> None:
        object.__setattr__(self, "dispersion", as_dispersion(self.dispersion))

    def _start(self, step: Step) -> Runner:
        return Stateless(self._advance)

    def _advance(self, state: State, step: Step) -> State:
        points, shape = columns(state.positions), state.positions.shape
        dispersion = dispersion_at(self.dispersion, state.positions, step.time)
        moved = _scale(standard_normal(step.rng, *points.shape), dispersion, step.dt)
        if callable(self.dispersion) and dispersion.ndim != 2 and dispersion.any():
            gradient = self._gradient(state.positions, dispersion, step)
            if step._run.first_time("smooth"):
                self._check_smooth(state.positions, moved, dispersion, gradient, step)
            moved += step.dt * (gradient if gradient.ndim == 2 else np.einsum("nijj->ni", gradient))
        moved += points
        if np.ndim(dispersion) > 1:
            _reflect_obliquely(moved, dispersion, walls_of(step.domain, points))
        return State(moved.reshape(shape), state.concentrations)

    def _gradient(self, positions: Array, dispersion: Array, step: Step) -> Array:
        """∂D/∂x by central differences, one-sided at walls, along a new last axis."""
        points = columns(positions)
        delta = 1e-3 * math.sqrt(2 * dispersion.max() * step.dt)
        delta = max(delta, 1e3 * np.spacing(np.abs(points).max()))  # Or x + delta would be x.
        slopes = []
        walls = walls_of(step.domain, points)
        for axis, (lower, upper) in enumerate(zip(walls.lower, walls.upper, strict=True)):
            shift = delta * np.eye(points.shape[1])[axis]
            ahead, behind = (self._at(positions, sign * shift, step) for sign in (1, -1))
            x, apart = points[:, axis], 2 * delta
            if not walls.periodic[axis]:
                apart = np.minimum(x + delta, upper) - np.maximum(x - delta, lower)
            slopes.append(((ahead - behind).T / apart).T)
        return np.stack(slopes, axis=-1)

    def _at(self, positions: Array, shift: Array, step: Step) -> Array:
        shifted = (columns(positions) + shift).reshape(positions.shape)
        return dispersion_at(
            self.dispersion, walls_of(step.domain, shifted).nearest_inside(shifted), step.time
        )

    def _check_smooth(
        self, positions: Array, jumps: Array, dispersion: Array, gradient: Array, step: Step
    ) -> None:
        expected = dispersion + np.einsum("n...k,nk->n...", gradient, jumps)
        ends = columns(positions) + jumps
        walls = walls_of(step.domain, ends)
        free = (((walls.lower <= ends) & (ends <= walls.upper)) | walls.periodic).all(axis=1)
        surprise = np.abs(self._at(positions, jumps, step) - expected)[free]
        if surprise.max(initial=0.0) > 0.3 * dispersion.max():
            warn(
                "RandomWalk: dispersion changes abruptly within one step, so particles will"
                " gather where it is low. Smooth it, reduce dt, or leave a jump to"
                " MassTransfer(average='harmonic').",
                ResolutionWarning,
            )


def _scale(noise: Array, dispersion: Array, dt: float) -> Array:
    """√(2 D Δt) ξ, with the symmetric root for tensors, which may be singular."""
    if np.ndim(dispersion) < 2:
        noise *= np.sqrt(2 * dt * dispersion)[..., None]
        return noise
    values, axes = np.linalg.eigh(dispersion)
    lengths = np.sqrt(2 * dt * np.maximum(values, 0.0))
    root = (axes * lengths[..., None, :]) @ axes.swapaxes(-1, -2)
    return np.einsum("...ij,...j->...i", root, noise)


def _reflect_obliquely(points: Array, tensors: Array, walls: Walls) -> None:
    """Reflect along D n, in place: a plain mirror would leave a flux through the wall."""
    size, dimension = points.shape
    tensors = np.broadcast_to(tensors, (size, dimension, dimension))
    for _ in range(_MOST_REFLECTIONS):
        reflected = False
        for axis in np.flatnonzero(~walls.periodic):
            lower, upper = walls.lower[axis], walls.upper[axis]
            depth = points[:, axis] - np.clip(points[:, axis], lower, upper)
            out = np.flatnonzero((depth != 0) & (tensors[:, axis, axis] > 0))
            direction = tensors[out, axis] / tensors[out, axis, axis, None]
            points[out] -= 2 * depth[out, None] * direction
            reflected |= bool(len(out))
        if not reflected:
            return
