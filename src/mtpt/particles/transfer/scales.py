"""From a dispersion to the size and shape of each kernel (Eq. 9).

The paths know only round kernels, which are at most one bandwidth wide. So a dispersion is split
into its largest value, which fixes β and the bandwidth, and each particle's share of that value. A
tensor also gives a change of coordinates, in which its kernel is round. Only tensors whose shapes
differ from particle to particle are passed on as tensors.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.fields.tensors import determinants, transformed
from mtpt.particles.geometry.points import middle_of
from mtpt.particles.geometry.walls import Walls

from .options import Options

SINGULAR = (
    "MassTransfer needs a dispersion tensor that is positive in every direction;"
    " give a singular one to RandomWalk."
)
_LEAST_RELATIVE_DISPERSION = 1e-60  # stands for 0, whose kernel would be a Dirac delta
# Between these bandwidths, the powers of h that the kernels need stay within the range of floats.
_SMALLEST_PLAIN_BANDWIDTH = 1e-30
_LARGEST_PLAIN_BANDWIDTH = 1e30
_MOST_ROOT_OF_BETA = 1e30  # Beyond it, the numbers that the user gave must be a mistake.
_NEGLIGIBLE_BANDWIDTH = 1e-60  # of the largest coordinate; no two particles can be that close
_SHAPE_SHARE_OF_TOLERANCE = 0.01  # Tensors that differ by less count as equal.
# A tensor counts as singular if rounding leaves too few digits of its least eigenvalue or width.
_LEAST_EIGENVALUE = 1e-12
_LEAST_WIDTH = 1e-15
_LEAST_CORRELATION = 1e-9  # A smaller one between two axes is taken for round-off.


class Scales(NamedTuple):
    """β and h of the largest dispersion, and how the other dispersions relate to that one."""

    beta: float
    bandwidth: float
    # (N,): each particle's D over the largest, if they differ. With `tensors`, it is a bound on
    # their eigenvalues.
    relative: Array | None = None
    stretch: Array | None = None  # (d, d), for a tensor: the map that makes the kernel round
    unit: float = 1.0  # of `bandwidth` and of round coordinates, where h² would leave the floats
    tensors: Array | None = None  # (N, d, d): stretched and over the largest, if shapes differ

    @property
    def variance(self) -> float:
        """The variance 2 D Δt of a step, averaged over a sample of the particles."""
        share = 1.0 if self.relative is None else self.relative[::16].mean()
        return self.beta * (self.bandwidth * self.unit) ** 2 * share

    def bandwidths(self, options: Options, particles: Indices) -> Array:
        """Return the bandwidth of each of these particles' own kernels."""
        if self.relative is None or options.bandwidth:
            return np.full(len(particles), self.bandwidth)
        return self.bandwidth * np.sqrt(self.relative[particles])

    def extents(self, dimension: int) -> Array:
        """Return the widest kernel's (d,) standard deviations along the user's axes."""
        shape = np.ones(dimension)
        if self.stretch is not None:
            shape = np.linalg.norm(np.linalg.inv(self.stretch), axis=0)
        return self.bandwidth * self.unit * shape

    def whiten(self, points: Array) -> Array:
        """Return the (N, d) points in the coordinates in which the kernel is round."""
        if self.stretch is not None:
            points = (points - middle_of(points)) @ self.stretch
        if self.unit != 1:
            points = points / self.unit
        return points


_NO_TRANSFER = Scales(beta=0.0, bandwidth=0.0)


class _SplitDispersion(NamedTuple):
    """The largest D, and the fields of `Scales` that relate the other dispersions to it."""

    largest: float
    relative: Array | None = None
    stretch: Array | None = None
    tensors: Array | None = None


def scales_of(dispersion: Any, options: Options, dt: float, points: Array, walls: Walls) -> Scales:
    """Return the scales of a number, (N,) values, a (d, d) tensor or (N, d, d) tensors.

    β is 0 if nothing disperses.
    """
    largest, relative, stretch, tensors = _split(dispersion, options, walls)
    if not largest:
        return _NO_TRANSFER
    length = math.sqrt(2 * largest * dt)
    bandwidth = options.bandwidth or length / math.sqrt(options.beta or 1.0)
    if length > _MOST_ROOT_OF_BETA * bandwidth or math.isinf(length):
        raise ValueError(f"dispersion, dt and bandwidth give h = {bandwidth:g} and ℓ = {length:g}.")
    unit = 1.0
    if not _SMALLEST_PLAIN_BANDWIDTH < bandwidth < _LARGEST_PLAIN_BANDWIDTH:
        if bandwidth <= _NEGLIGIBLE_BANDWIDTH * np.abs(points).max():
            return _NO_TRANSFER
        unit = 2.0 ** math.frexp(bandwidth)[1]  # Dividing by a power of two rounds nothing.
    beta = (length / bandwidth) ** 2
    return Scales(beta, bandwidth / unit, relative, stretch, unit, tensors)


def _split(dispersion: Any, options: Options, walls: Walls) -> _SplitDispersion:
    """Split a dispersion of any form into its largest value and the rest."""
    if isinstance(dispersion, float):
        return _SplitDispersion(dispersion)
    largest = float(dispersion.max())
    if largest and dispersion.ndim == 3 and dispersion.shape[1] > 1:
        return _split_varying_tensors(dispersion, options, walls)
    if largest and dispersion.ndim == 2 and len(dispersion) > 1:
        largest, stretch = _principal_axes(dispersion, options, walls)
        return _SplitDispersion(largest, stretch=stretch)
    if dispersion.min() < largest:
        relative = np.maximum(dispersion.ravel() / largest, _LEAST_RELATIVE_DISPERSION)
        return _SplitDispersion(largest, relative)
    return _SplitDispersion(largest)


def _split_varying_tensors(tensors: Array, options: Options, walls: Walls) -> _SplitDispersion:
    """Split (N, d, d) tensors, with the stretch that makes their mean round.

    Kernels are then nearly round, unless the flow turns widely, so that the search for neighbours
    wastes little.
    """
    if options.bandwidth is not None or walls.mirror.any():
        raise ValueError(
            "A dispersion tensor that varies in space takes no bandwidth or mirroring wall."
        )
    mean = np.einsum("nij->ij", tensors) / len(tensors)
    _, stretch = _principal_axes((mean + mean.T) / 2, options, walls)
    # Each tensor's eigenvalues lie within its spread of their mean.
    tensors, mean_eigenvalues, spreads = transformed(tensors, np.ascontiguousarray(stretch))
    bounds = mean_eigenvalues + spreads
    largest = float(bounds.max())
    relative = np.maximum(bounds / largest, _LEAST_RELATIVE_DISPERSION)

    # Where the flow keeps its direction, the tensors have one shape, and may have one size.
    negligible = _SHAPE_SHARE_OF_TOLERANCE * options.tolerance
    if (spreads <= negligible * mean_eigenvalues).all():
        if relative.min() > 1 - negligible:
            return _SplitDispersion(largest, stretch=stretch)
        return _SplitDispersion(largest, relative, stretch)

    tensors /= largest
    diagonals = np.einsum("nii->ni", tensors)  # a view
    diagonals += _LEAST_RELATIVE_DISPERSION
    if (determinants(tensors) < _LEAST_EIGENVALUE * relative ** len(mean)).any():
        raise ValueError(SINGULAR)
    return _SplitDispersion(largest, relative, stretch, tensors)


def _principal_axes(tensor: Array, options: Options, walls: Walls) -> tuple[float, Array]:
    """Return a (d, d) tensor's largest D along an axis, and the map that makes its kernel round.

    The work is on correlations, so that each axis may have a unit of its own.
    """
    if options.bandwidth is not None:
        raise ValueError("A dispersion tensor has no single bandwidth; give beta instead.")
    largest = float(np.diag(tensor).max())
    widths = np.sqrt(np.maximum(np.diag(tensor) / largest, 1e-300))  # never 0, for the division
    correlations = tensor / largest / widths / widths[:, None]
    eigenvalues, axes = np.linalg.eigh(correlations)
    if eigenvalues[0] < _LEAST_EIGENVALUE or widths.min() < _LEAST_WIDTH:
        raise ValueError(SINGULAR)
    is_oblique = np.abs(correlations - np.eye(len(tensor))) > _LEAST_CORRELATION
    if is_oblique[walls.mirror].any():
        raise ValueError(
            "mirror cannot be combined with a dispersion tensor that is oblique to the"
            " wall, since images would not conserve mass. Use mirror=False."
        )
    return largest, axes / widths[:, None] / np.sqrt(eigenvalues)
