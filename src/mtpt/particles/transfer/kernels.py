"""Kernels W and their F of Eq. 2, in plain NumPy. h is the standard deviation per axis."""

import math
from dataclasses import dataclass

import numpy as np

from mtpt.particles.arrays import Array

# A pair exactly at the cutoff, as on a lattice, counts whichever way it was rounded.
CUTOFF_SLACK = 1 + 1e-9

# With normalization="moment", no density is below this share of the particle's own weight. So two
# particles that are alone, and far apart, do not exchange mass.
LEAST_MOMENT = 0.05

# With `neighbours`, a kernel is widened in this many rounds, and reaches over no more than this
# many lengths of the domain. At that reach it mixes the whole length in a step.
WIDENINGS, LONGEST_REACH = 3, 2.0

# For 1, 2 and 3 dimensions, on a support of radius 1: the variance per axis, and W(0).
_MOMENTS = {
    "wendland": [(2 / 21, 5 / 4), (5 / 72, 7 / math.pi), (1 / 15, 21 / (2 * math.pi))],
    "cubic-spline": [(1 / 12, 4 / 3), (31 / 392, 40 / (7 * math.pi)), (3 / 40, 8 / math.pi)],
    "parabolic": [(1 / 5, 3 / 4), (1 / 6, 2 / math.pi), (1 / 7, 15 / (8 * math.pi))],
}
NAMES = ("gaussian", *_MOMENTS)


def support(name: str, dimension: int) -> float:
    """The radius, in bandwidths, beyond which the kernel is zero."""
    return math.inf if name == "gaussian" else _MOMENTS[name][dimension - 1][0] ** -0.5


@dataclass(frozen=True, eq=False)
class Kernel:
    """A kernel, zero beyond `cutoff` bandwidths. Separations r have the axes last.

    With a matrix `shape`, the kernel's covariance is h² times it.
    """

    name: str = "gaussian"
    cutoff: float = math.inf
    shape: Array | None = None

    def value(self, r: Array, h: Array | float) -> Array:
        """W(r; h); Eq. 6 for the Gaussian."""
        return self._evaluate(r, h)[0]

    def slope(self, r: Array, h: Array | float) -> Array:
        """F(r; h), where r F = ∇W (Eq. 2); Eq. 7 for the Gaussian."""
        return self._evaluate(r, h)[1]

    def moment(self, r: Array, h: Array | float) -> Array:
        """W(r; h) r² / (d h²), whose integral is 1. With a `shape`, r² is rᵀ shape⁻¹ r."""
        inverse = np.eye(r.shape[-1]) if self.shape is None else np.linalg.inv(self.shape)
        return self.value(r, h) * np.sum(r @ inverse * r, axis=-1) / (r.shape[-1] * h**2)

    def _evaluate(self, r: Array, h: Array | float) -> tuple[Array, Array]:
        d, volume = r.shape[-1], 1.0
        if self.shape is not None:
            root = np.linalg.cholesky(self.shape)
            r, volume = r @ np.linalg.inv(root).T, np.linalg.det(root)
        distance = np.linalg.norm(r, axis=-1)
        if self.name == "gaussian":
            w = (2 * np.pi * h**2) ** (-d / 2) * np.exp(-(distance**2) / (2 * h**2))
            f = -w / h**2
        else:
            radius, peak = support(self.name, d) * h, _MOMENTS[self.name][d - 1][1]
            w, f = _compact(self.name, d, np.minimum(distance / radius, 1.0))
            w, f = peak * w / radius**d, peak * f / radius ** (d + 2)
        inside = distance < self.cutoff * CUTOFF_SLACK * h
        return inside * w / volume, inside * f / volume


def _compact(name: str, dimension: int, q: Array) -> tuple[Array, Array]:
    """The profile w(q) and w'(q) / q."""
    if name == "parabolic":
        return 1 - q**2, np.where(q < 1, -2.0, 0.0)
    if name == "cubic-spline":
        return (
            np.where(q < 0.5, 1 - 6 * q**2 + 6 * q**3, 2 * (1 - q) ** 3),
            np.where(q < 0.5, 18 * q - 12, -6 * (1 - q) ** 2 / np.maximum(q, 0.5)),
        )
    if dimension == 1:
        return (1 - q) ** 3 * (1 + 3 * q), -12 * (1 - q) ** 2
    return (1 - q) ** 4 * (1 + 4 * q), -20 * (1 - q) ** 3
