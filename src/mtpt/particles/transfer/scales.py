"""From a dispersion to the size and shape of each kernel (Eq. 9)."""

import math
from typing import Any, NamedTuple

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.fields.tensors import determinants, transformed
from mtpt.particles.geometry.points import middle_of
from mtpt.particles.geometry.walls import Walls

from .options import Options

_LEAST_RELATIVE_DISPERSION = 1e-60  # stands for 0, whose kernel would be a Dirac delta
SINGULAR = (
    "MassTransfer needs a dispersion tensor that is positive in every direction;"
    " give a singular one to RandomWalk."
)


class Scales(NamedTuple):
    """β and h of the largest dispersion, and how the rest relates to it."""

    beta: float
    bandwidth: float
    relative: Array | None = None  # each particle's D over the largest, if they differ
    stretch: Array | None = None  # for a tensor: the map that makes the kernel round
    unit: float = 1.0  # of `bandwidth` and of round coordinates, where h² would leave the floats
    # (N, d, d) over the largest and after the stretch, if their shapes differ. `relative` is then
    # a bound on their eigenvalues.
    tensors: Array | None = None

    @property
    def variance(self) -> float:
        """2 D Δt, on average."""
        share = 1.0 if self.relative is None else self.relative[::16].mean()
        return self.beta * (self.bandwidth * self.unit) ** 2 * share

    def bandwidths(self, options: Options, particles: Indices) -> Array:
        """Of those particles' own kernels."""
        if self.relative is None or options.bandwidth:
            return np.full(len(particles), self.bandwidth)
        return self.bandwidth * np.sqrt(self.relative[particles])

    def extents(self, dimension: int) -> Array:
        """The widest kernel's standard deviation along each axis, in the user's coordinates."""
        shape = (
            np.ones(dimension)
            if self.stretch is None
            else np.linalg.norm(np.linalg.inv(self.stretch), axis=0)
        )
        return self.bandwidth * self.unit * shape

    def whiten(self, points: Array) -> Array:
        """Coordinates in which the kernel is round."""
        if self.stretch is not None:
            points = (points - middle_of(points)) @ self.stretch
        return points if self.unit == 1 else points / self.unit


def scales_of(dispersion: Any, options: Options, dt: float, points: Array, walls: Walls) -> Scales:
    """For a number, (N,) values or a (d, d) tensor. β is 0 if nothing disperses."""
    largest, relative, stretch, tensors = dispersion, None, None, None
    if not isinstance(dispersion, float):
        largest = float(dispersion.max())
        if dispersion.ndim == 3 and dispersion.shape[1] > 1 and largest:
            largest, relative, stretch, tensors = _varying_tensors(dispersion, options, walls)
        elif dispersion.ndim == 2 and len(dispersion) > 1 and largest:
            largest, stretch = _principal_axes(dispersion, options, walls)
        elif dispersion.min() < largest:
            relative = np.maximum(dispersion.ravel() / largest, _LEAST_RELATIVE_DISPERSION)
    if not largest:
        return Scales(0.0, 0.0)
    length = math.sqrt(2 * largest * dt)
    bandwidth = options.bandwidth or length / math.sqrt(options.beta or 1.0)
    if length > 1e30 * bandwidth or math.isinf(length):
        raise ValueError(f"dispersion, dt and bandwidth give h = {bandwidth:g} and ℓ = {length:g}.")
    if 1e-30 < bandwidth < 1e30:
        return Scales((length / bandwidth) ** 2, bandwidth, relative, stretch, 1.0, tensors)
    if bandwidth <= 1e-60 * np.abs(points).max():  # No two particles can be that close.
        return Scales(0.0, 0.0)
    mantissa, exponent = math.frexp(bandwidth)
    return Scales((length / bandwidth) ** 2, mantissa, relative, stretch, 2.0**exponent, tensors)


def _varying_tensors(
    tensors: Array, options: Options, walls: Walls
) -> tuple[float, Array | None, Array, Array | None]:
    """The largest D, and the `relative`, `stretch` and `tensors` of `Scales`.

    The stretch makes the mean tensor round. Kernels are then nearly round, unless the flow turns
    widely, so that the search for neighbours wastes little.
    """
    if options.bandwidth is not None or walls.mirror.any():
        raise ValueError(
            "A dispersion tensor that varies in space takes no bandwidth or mirroring wall."
        )
    mean = np.einsum("nij->ij", tensors) / len(tensors)
    stretch = _principal_axes((mean + mean.T) / 2, options, walls)[1]
    tensors, means, spreads = transformed(tensors, np.ascontiguousarray(stretch))
    largest, negligible = float((means + spreads).max()), 0.01 * options.tolerance
    relative = np.maximum((means + spreads) / largest, _LEAST_RELATIVE_DISPERSION)
    # Where the flow keeps its direction, the tensors have one shape, and may have one size.
    if (spreads <= negligible * means).all():
        return largest, None if relative.min() > 1 - negligible else relative, stretch, None
    tensors /= largest
    np.einsum("nii->ni", tensors)[:] += _LEAST_RELATIVE_DISPERSION
    if (determinants(tensors) < 1e-12 * relative ** len(mean)).any():
        raise ValueError(SINGULAR)
    return largest, relative, stretch, tensors


def _principal_axes(tensor: Array, options: Options, walls: Walls) -> tuple[float, Array]:
    """The largest D along an axis, and the map that makes the kernel round with that D.

    The work is on correlations, so that each axis may have a unit of its own.
    """
    largest = float(np.diag(tensor).max())
    widths = np.sqrt(np.maximum(np.diag(tensor) / largest, 1e-300))
    correlations = tensor / largest / widths / widths[:, None]
    values, axes = np.linalg.eigh(correlations)
    if options.bandwidth is not None:
        raise ValueError("A dispersion tensor has no single bandwidth; give beta instead.")
    if values[0] < 1e-12 or widths.min() < 1e-15:
        raise ValueError(SINGULAR)
    oblique = np.abs(correlations - np.eye(len(tensor))) > 1e-9
    if oblique[walls.mirror].any():
        raise ValueError(
            "mirror cannot be combined with a dispersion tensor that is oblique to the"
            " wall, since images would not conserve mass. Use mirror=False."
        )
    return largest, axes / widths[:, None] / np.sqrt(values)
