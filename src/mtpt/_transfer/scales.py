"""From a dispersion to the size and shape of each kernel (Eq. 9)."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._types import Array
from .._walls import Walls
from .options import Options

_LEAST_RELATIVE_DISPERSION = 1e-60  # stands for 0, whose kernel would be a Dirac delta


class Scales(NamedTuple):
    """β and h of the largest dispersion, and how the rest relates to it."""

    beta: float
    bandwidth: float
    relative: Array | None = None  # each particle's D over the largest, if they differ
    stretch: Array | None = None  # for a tensor: the map that makes the kernel round

    def whiten(self, points: Array) -> Array:
        """Coordinates in which the kernel is round."""
        if self.stretch is None:
            return points
        return (points - np.median(points[:: len(points) // 1000 + 1], axis=0)) @ self.stretch


def scales_of(dispersion: Any, options: Options, dt: float, walls: Walls) -> Scales:
    """For a number, (N,) values or a (d, d) tensor. β is 0 if nothing disperses."""
    largest, relative, stretch = dispersion, None, None
    if not isinstance(dispersion, float):
        if dispersion.ndim == 3 and dispersion.shape[1] > 1:
            raise ValueError(
                "MassTransfer takes no dispersion tensor that varies in space. Give it the"
                " isotropic part and RandomWalk the rest; see split_dispersion."
            )
        largest = float(dispersion.max())
        if dispersion.ndim == 2 and len(dispersion) > 1 and largest:
            largest, stretch = _principal_axes(dispersion, options, walls)
        elif dispersion.min() < largest:
            relative = np.maximum(dispersion.ravel() / largest, _LEAST_RELATIVE_DISPERSION)
    if not largest:
        return Scales(0.0, 0.0)
    length = math.sqrt(2 * largest * dt)
    bandwidth = options.bandwidth or length / math.sqrt(options.beta or 1.0)
    if not (1e-60 < bandwidth < 1e60 and length < 1e60):
        raise ValueError(
            f"dispersion, dt and bandwidth give h = {bandwidth:g} and ℓ = {length:g};"
            " choose units in which they are nearer to 1."
        )
    return Scales((length / bandwidth) ** 2, bandwidth, relative, stretch)


def _principal_axes(tensor: Array, options: Options, walls: Walls) -> tuple[float, Array]:
    values, axes = np.linalg.eigh(tensor)
    if options.bandwidth is not None:
        raise ValueError("A dispersion tensor has no single bandwidth; give beta instead.")
    if values[0] < 1e-12 * values[-1]:
        raise ValueError(
            "MassTransfer needs a dispersion tensor that is positive in every direction;"
            " give a singular one to RandomWalk."
        )
    oblique = np.abs(tensor - np.diag(np.diag(tensor))) > 1e-12 * values[-1]
    if oblique[walls.mirror].any():
        raise ValueError(
            "mirror cannot be combined with a dispersion tensor that is oblique to the"
            " wall, since images would not conserve mass. Use mirror=False."
        )
    return float(values[-1]), axes * np.sqrt(values[-1] / values)
