"""Each particle's kernel and β: the compiled form of `equations.own_kernels`."""

import math
from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array
from mtpt.particles.compiled.jit import compiled, inlined
from mtpt.particles.transfer.kernels import LEAST_ELONGATION, LONGEST_REACH, WIDENINGS
from mtpt.particles.transfer.scales import SINGULAR

from .surroundings import Surroundings

# The columns of a table of kernels. The first six are the tensor of the kernel's support, which is
# d + 4 times its covariance. An axis that the particles do not have gets the entry 1. PEAK is
# W(0), and it is zero for a particle without dispersion. COUNT is the number of particles and
# images that the kernel should hold, and TRACE is the trace of D.
XX, XY, YY, XZ, YZ, ZZ, PEAK, BETA, COUNT, TRACE = range(10)

_LEAST_TRACE = 1e-90  # Below this, the determinant of a kernel's support would underflow.
_SINGULAR_SHARE = 1e-12  # of the product of a tensor's diagonal, for its determinant
_SQUARINGS = 6  # These raise a tensor to the power 64, which leaves only its longest axis.


class Recipe(NamedTuple):
    """A recipe says how to make the kernels, and how to weigh the pairs."""

    beta: float  # of a kernel that need not widen
    neighbours: float  # A kernel widens until it holds this many particles.
    is_harmonic: bool  # whether a pair has the harmonic mean of its two dispersions
    widenings: int = WIDENINGS  # the rounds in which a kernel widens between close walls
    longest_reach: float = LONGEST_REACH  # in lengths of the domain
    weighs_volumes: bool = False  # whether to weigh by the particles' volumes and moments
    # With the harmonic mean, this share of a pair's weight goes mostly by the kernel with the lower
    # dispersion. The rest goes by both kernels equally.
    narrow_share: float = 0.0
    turns: bool = False  # whether a pair has the mean of its two directions
    precision: str = "float64"  # of the stored weights


def kernels_of(tensors: Array, surroundings: Surroundings, dt: float, recipe: Recipe) -> Array:
    """Return the table of kernels for (1, d, d) or (N, d, d) tensors.

    The table has only one row if the tensors and the surroundings are the same for all particles.
    """
    table = _kernels(
        np.require(tensors, float, ["C", "W"]),
        surroundings.densities,
        surroundings.lengths,
        float(dt),
        float(recipe.beta),
        float(recipe.neighbours),
        recipe.widenings,
        recipe.longest_reach,
    )
    if np.isnan(table[:, PEAK]).any():
        raise ValueError(SINGULAR)
    return table


@inlined
def _determinant(xx: float, xy: float, yy: float, xz: float, yz: float, zz: float) -> float:
    return xx * (yy * zz - yz * yz) - xy * (xy * zz - yz * xz) + xz * (xy * yz - yy * xz)


@inlined
def _root(value: float, dimension: int) -> float:
    """Return the side of a line, square or cube of that size."""
    if dimension == 1:
        return value
    return math.sqrt(value) if dimension == 2 else np.cbrt(value)


@compiled
def _kernels(
    tensors: Array,
    densities: Array,
    lengths: Array,
    dt: float,
    beta: float,
    neighbours: float,
    widenings: int,
    longest_reach: float,
) -> Array:
    """Return the table of kernels. PEAK is NaN for a singular tensor."""
    dimension = tensors.shape[1]
    table = np.zeros((max(len(tensors), len(densities), len(lengths)), 10))
    scale = (dimension + 4) * 2 * dt / beta
    unit_ball = (2.0, math.pi, 4 * math.pi / 3)[dimension - 1]
    for n in range(len(table)):
        tensor_row = min(n, len(tensors) - 1)
        length_row = min(n, len(lengths) - 1)
        density = densities[min(n, len(densities) - 1)]
        xy = xz = yz = 0.0
        yy = zz = 1.0
        trace = xx = scale * tensors[tensor_row, 0, 0]
        if dimension > 1:
            xy = scale * tensors[tensor_row, 0, 1]
            yy = scale * tensors[tensor_row, 1, 1]
            trace += yy
        if dimension > 2:
            xz = scale * tensors[tensor_row, 0, 2]
            yz = scale * tensors[tensor_row, 1, 2]
            zz = scale * tensors[tensor_row, 2, 2]
            trace += zz
        if not (trace > _LEAST_TRACE and density > 0):
            continue
        determinant = _determinant(xx, xy, yy, xz, yz, zz)
        if not determinant > _SINGULAR_SHARE * xx * yy * zz:
            table[n, PEAK] = np.nan
            continue
        volume = unit_ball * math.sqrt(determinant)

        # A kernel that is wider than the water gains only mirror images along that axis.
        room_x = lengths[length_row, 0] / math.sqrt(xx)
        room_y = lengths[length_row, 1] / math.sqrt(yy) if dimension > 1 else 1.0
        room_z = lengths[length_row, 2] / math.sqrt(zz) if dimension > 2 else 1.0
        widening = 1.0
        for _ in range(widenings):
            held = density * volume * min(widening, room_x)
            held *= min(widening, room_y) * min(widening, room_z)
            if held * (1 + 1e-12) >= neighbours:
                break
            widening *= _root(neighbours / held, dimension)

        x = min(widening, longest_reach * room_x)
        y = min(widening, longest_reach * room_y) if dimension > 1 else 1.0
        z = min(widening, longest_reach * room_z) if dimension > 2 else 1.0
        volume *= x * y * z
        table[n, XX] = xx * x * x
        table[n, XY] = xy * x * y
        table[n, YY] = yy * y * y
        table[n, XZ] = xz * x * z
        table[n, YZ] = yz * y * z
        table[n, ZZ] = zz * z * z
        table[n, PEAK] = (dimension + 2) / 2 / volume
        table[n, BETA] = beta / widening**2
        table[n, COUNT] = density * volume
        table[n, TRACE] = trace / scale
    return table


@compiled
def long_axes(tensors: Array) -> Array:
    """Return the (N, 3) direction of each 2D or 3D tensor's long axis, or zeros if it has none."""
    axes = np.zeros((len(tensors), 3))
    is_3d = tensors.shape[1] == 3
    for n in range(len(tensors)):
        xz = tensors[n, 0, 2] if is_3d else 0.0
        yz = tensors[n, 1, 2] if is_3d else 0.0
        zz = tensors[n, 2, 2] if is_3d else 0.0
        trace = tensors[n, 0, 0] + tensors[n, 1, 1] + zz
        if not trace > 0:
            continue
        shape = (
            tensors[n, 0, 0] / trace,
            tensors[n, 0, 1] / trace,
            tensors[n, 1, 1] / trace,
            xz / trace,
            yz / trace,
            zz / trace,
        )
        xx, xy, yy, xz, yz, zz = shape
        for _ in range(_SQUARINGS):
            xx, xy, yy, xz, yz, zz = _squared(xx, xy, yy, xz, yz, zz)
        # Each row now points along the axis. The one with the largest diagonal is the longest.
        if xx >= max(yy, zz):
            x, y, z = xx, xy, xz
        elif yy >= zz:
            x, y, z = xy, yy, yz
        else:
            x, y, z = xz, yz, zz
        length = math.sqrt(x * x + y * y + z * z)
        xx, xy, yy, xz, yz, zz = shape
        along = xx * x * x + yy * y * y + zz * z * z + 2 * (xy * x * y + xz * x * z + yz * y * z)
        if along >= LEAST_ELONGATION * length**2:
            axes[n, 0] = x / length
            axes[n, 1] = y / length
            axes[n, 2] = z / length
    return axes


@compiled
def are_parallel(axes: Array) -> bool:
    """Return whether all the (N, 3) axes that are not zero have one direction."""
    first = -1
    for n in range(len(axes)):
        if axes[n, 0] or axes[n, 1] or axes[n, 2]:
            first = n if first < 0 else first
            cosine = 0.0
            for axis in range(3):
                cosine += axes[n, axis] * axes[first, axis]
            if abs(cosine) < 1 - 1e-12:
                return False
    return True


@inlined
def _squared(
    xx: float, xy: float, yy: float, xz: float, yz: float, zz: float
) -> tuple[float, float, float, float, float, float]:
    """Return the square of a symmetric matrix."""
    return (
        xx * xx + xy * xy + xz * xz,
        xx * xy + xy * yy + xz * yz,
        xy * xy + yy * yy + yz * yz,
        xx * xz + xy * yz + xz * zz,
        xy * xz + yy * yz + yz * zz,
        xz * xz + yz * yz + zz * zz,
    )
