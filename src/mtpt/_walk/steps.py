"""Eq. 21: one Gaussian step for a given D."""

import numpy as np

from .._types import Array
from .._walls import Walls

_MOST_REFLECTIONS = 1000
_ROUND_OFF = 1e-14  # A tensor with less than this share in a direction has none there.


def triangular_root(tensors: Array) -> Array:
    """L with L Lᵀ = D for (N, d, d) tensors, as (d, d, N).

    A direction without D has a zero column.
    """
    rest = np.moveaxis(tensors, 0, -1).copy()
    root, negligible = np.zeros_like(rest), _ROUND_OFF * np.einsum("iin->n", rest)
    for k in range(len(rest)):
        spans = rest[k, k] > negligible
        root[k:, k] = rest[k:, k] * (spans / np.sqrt(np.where(spans, rest[k, k], 1.0)))
        rest[k + 1 :, k + 1 :] -= root[k + 1 :, None, k] * root[k + 1 :, k]
    return root


def scale(noise: Array, dispersion: Array, dt: float) -> Array:
    """√(2 D Δt) ξ. Tensors may be singular, and a constant one has its symmetric root."""
    if np.ndim(dispersion) < 2:
        return noise * np.sqrt(2 * dt * dispersion)[..., None]
    if dispersion.ndim == 3:
        return (
            np.ascontiguousarray(np.einsum("ijn,nj->ni", triangular_root(dispersion), noise))
            * (2 * dt) ** 0.5
        )
    values, axes = np.linalg.eigh(dispersion)
    values[values < 4e-15 * np.einsum("ik,ij,jk->k", *map(np.abs, (axes, dispersion, axes)))] = (
        0.0  # round-off
    )
    return noise @ (axes * np.sqrt(2 * dt * values) @ axes.T)


def reflect_obliquely(points: Array, tensors: Array, walls: Walls) -> None:
    """Reflect along D n, in place: a plain mirror would leave a flux through the wall."""
    size, dimension = points.shape
    tensors = np.broadcast_to(tensors, (size, dimension, dimension))
    for _ in range(_MOST_REFLECTIONS):
        reflected = False
        for axis in np.flatnonzero(~walls.periodic):
            depth = points[:, axis] - np.clip(points[:, axis], walls.lower[axis], walls.upper[axis])
            out = np.flatnonzero(depth)
            out = out[tensors[out, axis, axis] > _ROUND_OFF * np.einsum("nii->n", tensors[out])]
            direction = tensors[out, axis] / tensors[out, axis, axis, None]
            points[out] -= 2 * depth[out, None] * direction
            reflected |= bool(len(out))
        if not reflected:
            return
