"""Each particle's kernel and β: the compiled form of `equations.own_kernels`."""

import math

import numpy as np

from mtpt.particles.arrays import Array
from mtpt.particles.compiled.jit import compiled, inlined
from mtpt.particles.transfer.kernels import LONGEST_REACH, WIDENINGS

# The columns of a table of kernels. The first six are the tensor of the kernel's support, which is
# d + 4 times its covariance. An axis that the particles do not have gets the entry 1.
XX, XY, YY, XZ, YZ, ZZ, HEIGHT, BETA, COUNT, SIZE = range(10)


@inlined
def _determinant(xx: float, xy: float, yy: float, xz: float, yz: float, zz: float) -> float:
    return xx * (yy * zz - yz * yz) - xy * (xy * zz - yz * xz) + xz * (xy * yz - yy * xz)


@compiled
def own_kernels(
    tensors: Array, densities: Array, lengths: Array, dt: float, beta: float, neighbours: float
) -> Array:
    """A row for each of the (N, d, d) tensors. `lengths` is (N, 3), from wall to wall.

    HEIGHT is β W(0), or NaN for a singular tensor. COUNT is the number of particles and images
    that the kernel should hold, and SIZE is the trace of D.
    """
    size, d, _ = tensors.shape
    table, scale = np.zeros((size, 10)), (d + 4) * 2 * dt / beta
    ball = 2.0 if d == 1 else math.pi if d == 2 else 4 * math.pi / 3
    for n in range(size):
        xx, xy, yy, xz, yz, zz = scale * tensors[n, 0, 0], 0.0, 1.0, 0.0, 0.0, 1.0
        if d > 1:
            xy, yy = scale * tensors[n, 0, 1], scale * tensors[n, 1, 1]
        if d > 2:
            xz, yz, zz = (
                scale * tensors[n, 0, 2],
                scale * tensors[n, 1, 2],
                scale * tensors[n, 2, 2],
            )
        trace = xx + yy * (d > 1) + zz * (d > 2)
        if not (trace > 1e-90 and densities[n] > 0):
            continue
        determinant = _determinant(xx, xy, yy, xz, yz, zz)
        if not determinant > 1e-12 * xx * yy * zz:
            table[n, HEIGHT] = np.nan
            continue
        volume, widening = ball * math.sqrt(determinant), 1.0
        x, y, z = (
            lengths[n, 0] / math.sqrt(xx),
            lengths[n, 1] / math.sqrt(yy),
            lengths[n, 2] / math.sqrt(zz),
        )
        for _ in range(WIDENINGS):
            held = densities[n] * volume * min(widening, x)
            held *= (min(widening, y) if d > 1 else 1.0) * (min(widening, z) if d > 2 else 1.0)
            if held * (1 + 1e-12) >= neighbours:
                break
            ratio = neighbours / held
            widening *= ratio if d == 1 else math.sqrt(ratio) if d == 2 else np.cbrt(ratio)
        x = min(widening, LONGEST_REACH * x)
        y = min(widening, LONGEST_REACH * y) if d > 1 else 1.0
        z = min(widening, LONGEST_REACH * z) if d > 2 else 1.0
        table[n, XX], table[n, XY], table[n, YY] = xx * x * x, xy * x * y, yy * y * y
        table[n, XZ], table[n, YZ], table[n, ZZ] = xz * x * z, yz * y * z, zz * z * z
        volume *= x * y * z
        table[n, BETA] = beta / widening**2
        table[n, HEIGHT] = table[n, BETA] * (d + 2) / 2 / volume
        table[n, COUNT], table[n, SIZE] = densities[n] * volume, trace / scale
    return table
