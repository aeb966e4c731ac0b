"""The kernels W, and their F of Eq. 2, in plain NumPy.

The bandwidth h of every kernel is its standard deviation along one axis, so all kernels of one
bandwidth disperse alike. The literal equations use this module. The fast paths use the compiled
kernels of `weights.py`, and share only the constants below.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array

# A pair exactly at the cutoff, as on a lattice, counts whichever way it was rounded.
CUTOFF_SLACK = 1 + 1e-9

# With normalization="moment", no density is below this share of the particle's own weight. So two
# particles that are alone, and far apart, do not exchange mass.
LEAST_MOMENT = 0.05

# With normalization="volume", the volumes are found in this many rounds. The Gaussian gains from
# each of them. The default scheme takes only one, since more would make its cap take away D.
VOLUME_ROUNDS = 3

# With `neighbours`, a kernel is widened in this many rounds.
WIDENINGS = 3
# A widened kernel reaches over no more than this many lengths of the domain. At that reach it mixes
# the whole length in a step.
LONGEST_REACH = 2.0

# The default scheme keeps a particle's volume within this factor of the mean.
VOLUME_LIMIT = 2.0
# It keeps a kernel's moment above this share of its expected value, and above this share of the
# density of its neighbours. The second matters where inactive cells cut the kernel to a slice.
LEAST_OWN_MOMENT = 0.1
LEAST_MOMENT_PER_DENSITY = 0.8
# At a jump in D, a pair's two kernels together carry 8% too much solute into the slow side, and the
# narrower alone 5% too little. Giving it this share balances the two, for ratios from 2 to 1,000.
NARROW_SHARE = 0.8
# A tensor has a direction if its long axis has this share of its trace.
LEAST_ELONGATION = 2 / 3
# A kernel turns with its pairs if it would otherwise add this share to the transverse dispersion.
LEAST_BEND = 0.02
# A turning kernel lies within an envelope, whose tensor is these multiples of the kernel's support
# and of the mean square shift. On a circle, that cuts off only the kernel's tips.
BEND_MARGINS = 1.2, 40.0


class _UnitKernel(NamedTuple):
    """The constants of a compact kernel whose support has the radius 1."""

    variance: float  # along one axis
    peak: float  # W(0)


# Each kernel's constants in 1, 2 and 3 dimensions.
_COMPACT_KERNELS = {
    "wendland": (
        _UnitKernel(2 / 21, 5 / 4),
        _UnitKernel(5 / 72, 7 / math.pi),
        _UnitKernel(1 / 15, 21 / (2 * math.pi)),
    ),
    "cubic-spline": (
        _UnitKernel(1 / 12, 4 / 3),
        _UnitKernel(31 / 392, 40 / (7 * math.pi)),
        _UnitKernel(3 / 40, 8 / math.pi),
    ),
    "parabolic": (
        _UnitKernel(1 / 5, 3 / 4),
        _UnitKernel(1 / 6, 2 / math.pi),
        _UnitKernel(1 / 7, 15 / (8 * math.pi)),
    ),
}
NAMES = ("gaussian", *_COMPACT_KERNELS)


def support(name: str, dimension: int) -> float:
    """Return the radius, in bandwidths, beyond which the kernel is zero."""
    if name == "gaussian":
        return math.inf
    return _COMPACT_KERNELS[name][dimension - 1].variance ** -0.5


@dataclass(frozen=True, eq=False)
class Kernel:
    """A kernel that is zero beyond `cutoff` bandwidths.

    Its methods take separations r of the shape (..., d), and return values of the shape (...).
    With a (d, d) matrix `shape`, the kernel's covariance is h² times that matrix.
    """

    name: str = "gaussian"
    cutoff: float = math.inf
    shape: Array | None = None

    def value(self, r: Array, h: Array | float) -> Array:
        """Return W(r; h), which is Eq. 6 for the Gaussian."""
        return self._value_and_slope(r, h)[0]

    def slope(self, r: Array, h: Array | float) -> Array:
        """Return F(r; h), where r F = ∇W (Eq. 2). That is Eq. 7 for the Gaussian."""
        return self._value_and_slope(r, h)[1]

    def moment(self, r: Array, h: Array | float) -> Array:
        """Return W(r; h) r² / (d h²), whose integral is 1. With a `shape`, r² is rᵀ shape⁻¹ r."""
        dimension = r.shape[-1]
        inverse = np.eye(dimension) if self.shape is None else np.linalg.inv(self.shape)
        squared = np.sum(r @ inverse * r, axis=-1)
        return self.value(r, h) * squared / (dimension * h**2)

    def _value_and_slope(self, r: Array, h: Array | float) -> tuple[Array, Array]:
        """Return W and F."""
        dimension = r.shape[-1]
        volume = 1.0  # that the shape stretches a unit volume to
        if self.shape is not None:
            root = np.linalg.cholesky(self.shape)
            r = r @ np.linalg.inv(root).T
            volume = np.linalg.det(root)
        distance = np.linalg.norm(r, axis=-1)
        if self.name == "gaussian":
            value = (2 * np.pi * h**2) ** (-dimension / 2) * np.exp(-(distance**2) / (2 * h**2))
            slope = -value / h**2
        else:
            radius = support(self.name, dimension) * h
            peak = _COMPACT_KERNELS[self.name][dimension - 1].peak
            value, slope = _profile(self.name, dimension, np.minimum(distance / radius, 1.0))
            value = peak * value / radius**dimension
            slope = peak * slope / radius ** (dimension + 2)
        is_inside = distance < self.cutoff * CUTOFF_SLACK * h
        return is_inside * value / volume, is_inside * slope / volume


def _profile(name: str, dimension: int, q: Array) -> tuple[Array, Array]:
    """Return a compact kernel's w(q) and w'(q) / q, where w(0) = 1 and q runs from 0 to 1."""
    if name == "parabolic":
        return 1 - q**2, np.where(q < 1, -2.0, 0.0)
    if name == "cubic-spline":
        value = np.where(q < 0.5, 1 - 6 * q**2 + 6 * q**3, 2 * (1 - q) ** 3)
        slope = np.where(q < 0.5, 18 * q - 12, -6 * (1 - q) ** 2 / np.maximum(q, 0.5))
        return value, slope
    # Wendland's kernel has a lower degree on a line.
    if dimension == 1:
        return (1 - q) ** 3 * (1 + 3 * q), -12 * (1 - q) ** 2
    return (1 - q) ** 4 * (1 + 4 * q), -20 * (1 - q) ** 3
