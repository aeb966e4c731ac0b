"""Every kind of walk builds on the Gaussian step of Eq. 21, and on these other small parts."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array
from mtpt.particles.fields.tensors import ROUND_OFF, gaussian_steps
from mtpt.particles.geometry.walls import Walls, outside

TINY = 1e-300  # This stands in for a divisor of zero.
# An eigenvalue is round-off if it is under this share of the terms that add up to it. That is
# about twenty units in the last place.
_EIGENVALUE_ROUND_OFF = 4e-15
# In a corner, oblique reflections can go on for very long. Plain ones then finish the step.
_MOST_REFLECTIONS = 1000

# A field takes (M, d) points, and returns their dispersion as (M,) values or (M, d, d) tensors.
Field = Callable[[Array], Array]


class Move(NamedTuple):
    """A move is the outcome of one substep in a dispersion that varies."""

    points: Array  # where the particles end
    error: float  # the likely relative error of the effective D
    found_jump: bool = False  # whether the substep came upon a jump in D that it cannot handle
    dispersion: Array | None = None  # the field at `points`, if the substep has evaluated it


def scale_noise(noise: Array, dispersion: Array | float, dt: float) -> Array:
    """Return the (N, d) steps √(2 D Δt) ξ, for (N, d) standard normal noise ξ.

    D is a number, (N,) values, a (d, d) tensor or (N, d, d) tensors. A tensor may be singular.
    """
    if isinstance(dispersion, float):
        return noise * math.sqrt(2 * dt * dispersion)
    if dispersion.ndim < 2:
        return noise * np.sqrt(2 * dt * dispersion)[..., None]
    if dispersion.ndim == 3:
        return gaussian_steps(noise, dispersion, dt)
    eigenvalues, axes = np.linalg.eigh(dispersion)
    # The square root would magnify round-off, and let particles stray across a singular tensor.
    term_sizes = np.einsum("ik,ij,jk->k", np.abs(axes), np.abs(dispersion), np.abs(axes))
    eigenvalues[eigenvalues < _EIGENVALUE_ROUND_OFF * term_sizes] = 0.0
    symmetric_root = (axes * np.sqrt(2 * dt * eigenvalues)) @ axes.T
    return noise @ symmetric_root


def reflect_obliquely(points: Array, tensors: Array, walls: Walls) -> None:
    """Reflect the (N, d) points that lie beyond a wall, in place, along D times the wall's normal.

    A plain mirror would leave a flux through the wall. D is one tensor, or one for each point.
    """
    size, dimension = points.shape
    escaped = np.flatnonzero(outside(points, walls.lower, walls.upper))
    tensors = np.broadcast_to(tensors, (size, dimension, dimension))[escaped]
    ends = points[escaped]
    for _ in range(_MOST_REFLECTIONS):
        has_reflected = False
        for axis in np.flatnonzero(~walls.periodic):
            depths = ends[:, axis] - np.clip(ends[:, axis], walls.lower[axis], walls.upper[axis])
            rows = np.flatnonzero(depths)
            # A tensor without dispersion across the wall gives no direction to reflect along.
            traces = np.einsum("nii->n", tensors[rows])
            rows = rows[tensors[rows, axis, axis] > ROUND_OFF * traces]
            directions = tensors[rows, axis] / tensors[rows, axis, axis, None]
            ends[rows] -= 2 * depths[rows, None] * directions
            if len(rows):
                has_reflected = True
        if not has_reflected:
            break
    points[escaped] = ends


def magnitudes(dispersion: Array) -> Array:
    """Return the (N,) absolute values of (N,) values, or Frobenius norms of (N, d, d) tensors."""
    if dispersion.ndim == 1:
        return np.abs(dispersion)
    return np.sqrt(np.einsum("nij,nij->n", dispersion, dispersion))
