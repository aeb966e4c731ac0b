"""Eq. 21: one Gaussian step for a given D."""

import math

import numpy as np

from mtpt.particles.arrays import Array
from mtpt.particles.fields.tensors import ROUND_OFF, gaussian_steps
from mtpt.particles.geometry.walls import Walls, outside

_MOST_REFLECTIONS = 1000


def scale(noise: Array, dispersion: Array | float, dt: float) -> Array:
    """√(2 D Δt) ξ. Tensors may be singular, and a constant one has its symmetric root."""
    if isinstance(dispersion, float):
        return noise * math.sqrt(2 * dt * dispersion)
    if dispersion.ndim < 2:
        return noise * np.sqrt(2 * dt * dispersion)[..., None]
    if dispersion.ndim == 3:
        return gaussian_steps(noise, dispersion, dt)
    values, axes = np.linalg.eigh(dispersion)
    round_off = 4e-15 * np.einsum("ik,ij,jk->k", *map(np.abs, (axes, dispersion, axes)))
    values[values < round_off] = 0.0
    return noise @ (axes * np.sqrt(2 * dt * values) @ axes.T)


def reflect_obliquely(points: Array, tensors: Array, walls: Walls) -> None:
    """Reflect along D n, in place: a plain mirror would leave a flux through the wall."""
    chosen = np.flatnonzero(outside(points, walls.lower, walls.upper))
    tensors = np.broadcast_to(tensors, (len(points), *tensors.shape[-2:]))[chosen]
    ends = points[chosen]
    for _ in range(_MOST_REFLECTIONS):
        reflected = False
        for axis in np.flatnonzero(~walls.periodic):
            depth = ends[:, axis] - np.clip(ends[:, axis], walls.lower[axis], walls.upper[axis])
            out = np.flatnonzero(depth)
            out = out[tensors[out, axis, axis] > ROUND_OFF * np.einsum("nii->n", tensors[out])]
            direction = tensors[out, axis] / tensors[out, axis, axis, None]
            ends[out] -= 2 * depth[out, None] * direction
            reflected |= bool(len(out))
        if not reflected:
            break
    points[chosen] = ends
