"""The weight of a pair (Eqs. 3 to 10), for eight pairs at once.

Kernels lack their constant factor here, because it cancels in Eq. 10.
"""

import math
from typing import NamedTuple

from numba.extending import register_jitable

from mtpt.particles.compiled.jit import inlined
from mtpt.particles.compiled.simd import Vector, power_of_two, sqrt, where_below

GAUSSIAN, WENDLAND, CUBIC_SPLINE, PARABOLIC = range(4)
UNIFORM, VARIABLE_BANDWIDTH, VARIABLE_BETA, VARIABLE_TENSOR = range(4)
UNEQUAL = VARIABLE_BANDWIDTH, VARIABLE_TENSOR  # the variations in which kernels differ in width
UNNORMALIZED, SYMMETRIC, HARMONIC, CLASSICAL, SINKHORN, MOMENT = range(6)


class Scheme(NamedTuple):
    """What a pair's weight depends on, besides the two particles."""

    dimension: int
    bandwidth: float  # of a pair whose relative dispersion is 1
    reach: float  # in bandwidths
    kernel: int = GAUSSIAN
    support: float = math.inf  # in bandwidths
    gradient: bool = False
    variation: int = UNIFORM
    harmonic_dispersion: bool = False
    single: bool = False  # whether the coordinates are in single precision
    moment: bool = False  # whether W is multiplied by r² / (d h²)


_TO_BASE_TWO = -0.5 / math.log(2)


@register_jitable
def fall_per_step(crowd: float, first_save: int) -> float:
    """By what factor a pulse on one particle falls in each step before the first saved one.

    It spreads over the `crowd` of particles under a kernel. The errors of the weights are
    relative to its first height, so they must be smaller than the tolerance by this factor.
    """
    return crowd ** (1 / first_save)


@inlined
def gaussian(squared: Vector, precision: Vector) -> Vector:
    """exp(-r² / 2h²) of Eq. 6, from r² and 1/h², for r < 37 h (13 h in single precision)."""
    return power_of_two(squared * (precision * _TO_BASE_TWO))


@inlined
def is_unequal(scheme: Scheme) -> bool:
    """`variation in UNEQUAL`, in a form that LLVM can fold."""
    return (scheme.variation == UNEQUAL[0]) | (scheme.variation == UNEQUAL[1])


@inlined
def _compact(scheme: Scheme, q: Vector) -> Vector:
    """W, or -h² F for the gradient form (Eq. 2), at q = r / support."""
    rest, slope = 1.0 - q, 1.0 / scheme.support**2
    square = rest * rest
    if scheme.kernel == PARABOLIC:
        return 2.0 * slope + 0.0 * q if scheme.gradient else 1.0 - q * q
    if scheme.kernel == CUBIC_SPLINE:
        inner = where_below(q, 0.5, 0.5 - q)
        if scheme.gradient:
            # The inner branch is written without the division by q, which may be 0.
            outer = where_below(inner, 1e-300, square / q)
            return 6.0 * slope * (where_below(q, 0.5, 2.0 - 3.0 * q) + outer)
        return 2.0 * square * rest - 8.0 * inner * inner * inner
    if scheme.dimension == 1:
        if scheme.gradient:
            return 12.0 * slope * square
        return square * rest * (1.0 + 3.0 * q)
    if scheme.gradient:
        return 20.0 * slope * square * rest
    return square * square * (1.0 + 4.0 * q)


@inlined
def _kernel(scheme: Scheme, squared: Vector, variance: Vector, precision: Vector) -> Vector:
    if scheme.kernel == GAUSSIAN:
        value = gaussian(squared, precision)
    else:
        value = _compact(scheme, sqrt(squared * (precision / scheme.support**2)))
    if scheme.moment:
        value *= squared * (precision * (1 / scheme.dimension))
    return where_below(squared, scheme.reach**2 * variance, value)


@inlined
def kernel_weight(scheme: Scheme, squared: Vector, own: Vector, other: Vector) -> Vector:
    """W(r_ij; h_ij) β_ij / β, from r² and the two relative dispersions (Eqs. 3, 9)."""
    variance, precision = scheme.bandwidth**2, 1.0 / scheme.bandwidth**2
    if scheme.variation == UNIFORM:
        return _kernel(scheme, squared, variance, precision)
    average = 0.5 * (own + other)
    if scheme.harmonic_dispersion:
        average = own * other / average
    if scheme.variation == VARIABLE_BETA:
        return average * _kernel(scheme, squared, variance, precision)
    inverse = 1.0 / average
    height = inverse if scheme.dimension == 2 else sqrt(inverse)
    if scheme.dimension == 3:
        height *= inverse
    return height * _kernel(scheme, squared, variance * average, precision * inverse)


@inlined
def tensor_weight(scheme: Scheme, r: tuple[Vector, ...], mean: tuple[Vector, ...]) -> Vector:
    """W(r) for the covariance h² times a tensor, given as xx, xy, yy, xz, yz and zz."""
    (x, y, z), (xx, xy, yy, xz, yz, zz) = r, mean
    # The cofactors give rᵀ T⁻¹ r and the determinant, with one division.
    determinant, squared = xx * yy - xy * xy, (yy * x - 2.0 * xy * y) * x + xx * y * y
    if scheme.dimension == 3:
        along_x, along_y = yy * xz - xy * yz, xx * yz - xy * xz
        across = yz * x - xz * y
        squared = zz * squared - across * across
        squared += z * (determinant * z - 2.0 * (along_x * x + along_y * y))
        determinant = determinant * zz - along_x * xz - along_y * yz
    inverse, variance = 1.0 / determinant, scheme.bandwidth**2
    return _kernel(scheme, squared * inverse, variance, 1.0 / variance) * sqrt(inverse)


@inlined
def normalize(normalization: int, weight: Vector, own: Vector, other: Vector) -> Vector:
    """Eq. 10, from the two particles' densities (Eq. 4)."""
    if normalization == UNNORMALIZED:
        return weight
    if (normalization == SYMMETRIC) | (normalization == MOMENT):
        return weight * (2.0 / (own + other))
    if normalization == HARMONIC:
        return weight * (0.5 * (own + other) / (own * other))
    if normalization == CLASSICAL:
        return weight / other
    return weight / (own * other)
