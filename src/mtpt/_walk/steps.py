"""Eq. 21: one Gaussian step for a given D."""

import numpy as np

from .._types import Array
from .._walls import Walls

_MOST_REFLECTIONS = 1000
# A tensor with less than this share across a wall lies along it, but for round-off.
_ALONG_THE_WALL = 1e-14


def principal_axes(tensors: Array) -> tuple[Array, Array]:
    """Eigenvalues and eigenvectors. Values that are only round-off become zero."""
    values, axes = np.linalg.eigh(tensors)
    size = np.einsum("...ik,...ij,...jk->...k", np.abs(axes), np.abs(tensors), np.abs(axes))
    return np.where(values > 4e-15 * size, values, 0.0), axes


def scale(noise: Array, dispersion: Array, dt: float) -> Array:
    """√(2 D Δt) ξ, with the symmetric root for tensors, which may be singular."""
    if np.ndim(dispersion) < 2:
        return noise * np.sqrt(2 * dt * dispersion)[..., None]
    values, axes = principal_axes(dispersion)
    root = (axes * np.sqrt(2 * dt * values)[..., None, :]) @ axes.swapaxes(-1, -2)
    return np.einsum("...ij,...j->...i", root, noise)


def reflect_obliquely(points: Array, tensors: Array, walls: Walls) -> None:
    """Reflect along D n, in place: a plain mirror would leave a flux through the wall."""
    size, dimension = points.shape
    tensors = np.broadcast_to(tensors, (size, dimension, dimension))
    for _ in range(_MOST_REFLECTIONS):
        reflected = False
        for axis in np.flatnonzero(~walls.periodic):
            depth = points[:, axis] - np.clip(points[:, axis], walls.lower[axis], walls.upper[axis])
            out = np.flatnonzero(depth)
            out = out[
                tensors[out, axis, axis] > _ALONG_THE_WALL * np.einsum("nii->n", tensors[out])
            ]
            direction = tensors[out, axis] / tensors[out, axis, axis, None]
            points[out] -= 2 * depth[out, None] * direction
            reflected |= bool(len(out))
        if not reflected:
            return
