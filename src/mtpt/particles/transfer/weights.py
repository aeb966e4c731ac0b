"""The weight of a pair of particles (Eqs. 3 to 10), computed for eight pairs at once.

A weight is a kernel W(r_ij; h_ij), times the pair's share β_ij / β of the largest β, over a
density ρ̂_ij. A `Scheme` describes the kernel, and a `Normalization` describes the density.
Kernels lack their constant factor here, because that factor cancels in Eq. 10.

The functions take the vectors of `simd.py`, so only compiled code can call them. `kernels.py` has
the same kernels in plain NumPy.
"""

import math
from typing import NamedTuple

from numba.extending import register_jitable

from mtpt.particles.arrays import Array
from mtpt.particles.compiled.jit import inlined
from mtpt.particles.compiled.simd import (
    Vector,
    load,
    minimum,
    power_of_two,
    repeat,
    sqrt,
    where_below,
)

# The kernels.
GAUSSIAN, WENDLAND, CUBIC_SPLINE, PARABOLIC = range(4)

# What differs from pair to pair, when the dispersion differs from particle to particle.
UNIFORM, VARIABLE_BANDWIDTH, VARIABLE_BETA, VARIABLE_TENSOR = range(4)
UNEQUAL = VARIABLE_BANDWIDTH, VARIABLE_TENSOR  # the variations in which kernels differ in width

# The normalisations that a user can choose.
SYMMETRIC, HARMONIC, CLASSICAL, SINKHORN, MOMENT, VOLUME = range(6)

# The rules that make a pair's density ρ̂_ij of Eq. 10 from the densities of its particles.
UNDIVIDED = 0  # 1
BY_MEAN = 1  # (ρ_i + ρ_j) / 2
BY_HARMONIC_MEAN = 2  # 2 ρ_i ρ_j / (ρ_i + ρ_j)
BY_NEIGHBOUR = 3  # ρ_j, which is the only rule that is not symmetric
BY_PRODUCT = 4  # ρ_i ρ_j
BY_VOLUMES = 5  # the harmonic mean, over the product of the two volumes

_TO_BASE_TWO = -0.5 / math.log(2)  # exp(-x / 2) is 2 to the power of x times this number.


class Scheme(NamedTuple):
    """What a pair's kernel depends on, besides the two particles."""

    dimension: int
    bandwidth: float  # of a pair whose relative dispersion is 1
    reach: float  # in bandwidths; pairs that are further apart have no weight
    kernel: int = GAUSSIAN
    support: float = math.inf  # the radius at which the kernel itself ends, in bandwidths
    gradient: bool = False  # whether -h² F of Eq. 2 takes the place of W
    variation: int = UNIFORM
    harmonic_dispersion: bool = False  # whether a pair's D is the harmonic mean, in Eq. 3
    single: bool = False  # whether the coordinates are in single precision
    moment: bool = False  # whether W is multiplied by r² / (d h²)


class Normalization(NamedTuple):
    """What turns a pair's kernel into its weight in the cell lists.

    Each array has an entry for each sorted particle, and then ones in its padding.
    """

    rule: int
    densities: Array
    volumes: Array  # around each particle, for the rule BY_VOLUMES
    caps: Array  # A pair's weight is multiplied by the smaller of its two caps.
    is_capped: bool = False  # If not, all caps are 1 and the loops skip them.

    def own_densities(self) -> Array:
        """Return ρ̂_ii, which divides the kernel of each particle with itself."""
        if self.rule == BY_PRODUCT:
            return self.densities**2
        if self.rule == BY_VOLUMES:
            return self.densities / self.volumes**2
        return self.densities


@inlined
def divide_by_density(
    rule: int, normalization: Normalization, kernel: Vector, i: int, j: int
) -> Vector:
    """Return the kernels between particles i to i + 7 and particle j, over ρ̂_ij (Eq. 10).

    `rule` is the normalisation's rule. It is passed apart, so that it can be a constant.
    """
    density_i = load(normalization.densities, i)
    density_j = repeat(normalization.densities, j)
    if rule == UNDIVIDED:
        return kernel
    if rule == BY_MEAN:
        return kernel * (2.0 / (density_i + density_j))
    if rule == BY_HARMONIC_MEAN:
        return kernel * (0.5 * (density_i + density_j) / (density_i * density_j))
    if rule == BY_VOLUMES:
        volumes = load(normalization.volumes, i) * repeat(normalization.volumes, j)
        return kernel * volumes * (0.5 * (density_i + density_j) / (density_i * density_j))
    if rule == BY_NEIGHBOUR:
        return kernel / density_j
    return kernel / (density_i * density_j)


@inlined
def pair_cap(normalization: Normalization, i: int, j: int) -> Vector:
    """Return the caps of the pairs between particles i to i + 7 and particle j."""
    return minimum(load(normalization.caps, i), repeat(normalization.caps, j))


@register_jitable
def fall_per_step(crowd: float, first_save: int) -> float:
    """Return the factor by which a pulse on one particle falls in each step until it is saved.

    The pulse spreads over the `crowd` of particles under a kernel. The errors of the weights are
    relative to its first height, so they must be smaller than the tolerance by this factor.
    """
    return crowd ** (1 / first_save)


@inlined
def gaussian(squared: Vector, precision: Vector) -> Vector:
    """Return exp(-r² / 2h²) of Eq. 6, from r² and 1 / h².

    The result holds for r < 37 h, or for r < 13 h in single precision.
    """
    return power_of_two(squared * (precision * _TO_BASE_TWO))


@inlined
def is_unequal(scheme: Scheme) -> bool:
    """Return `scheme.variation in UNEQUAL`, in a form that LLVM can fold into a constant."""
    return (scheme.variation == UNEQUAL[0]) | (scheme.variation == UNEQUAL[1])


@inlined
def _compact_kernel(scheme: Scheme, q: Vector) -> Vector:
    """Return W, or -h² F for the gradient form (Eq. 2), at the share q of the support's radius."""
    rest = 1.0 - q
    rest_squared = rest * rest
    slope = 1.0 / scheme.support**2
    if scheme.kernel == PARABOLIC:
        if scheme.gradient:
            return 2.0 * slope + 0.0 * q  # The second term makes the constant a vector.
        return 1.0 - q * q
    if scheme.kernel == CUBIC_SPLINE:
        inner_rest = where_below(q, 0.5, 0.5 - q)  # zero in the outer half of the support
        if scheme.gradient:
            # The inner branch is written without the division by q, which may be 0.
            outer = where_below(inner_rest, 1e-300, rest_squared / q)
            return 6.0 * slope * (where_below(q, 0.5, 2.0 - 3.0 * q) + outer)
        return 2.0 * rest_squared * rest - 8.0 * inner_rest * inner_rest * inner_rest
    # Wendland's kernel has a lower degree on a line.
    if scheme.dimension == 1:
        if scheme.gradient:
            return 12.0 * slope * rest_squared
        return rest_squared * rest * (1.0 + 3.0 * q)
    if scheme.gradient:
        return 20.0 * slope * rest_squared * rest
    return rest_squared * rest_squared * (1.0 + 4.0 * q)


@inlined
def _profile(scheme: Scheme, squared: Vector, variance: Vector, precision: Vector) -> Vector:
    """Return the kernel without its height h^-d, from r², h² and 1 / h²."""
    if scheme.kernel == GAUSSIAN:
        value = gaussian(squared, precision)
    else:
        value = _compact_kernel(scheme, sqrt(squared * (precision / scheme.support**2)))
    if scheme.moment:
        value *= squared * (precision * (1 / scheme.dimension))
    return where_below(squared, scheme.reach**2 * variance, value)


@inlined
def round_kernel(
    scheme: Scheme, squared: Vector, dispersion_i: Vector, dispersion_j: Vector
) -> Vector:
    """Return W(r_ij; h_ij) β_ij / β, from r² and the two relative dispersions (Eqs. 3 and 9)."""
    variance = scheme.bandwidth**2
    precision = 1.0 / scheme.bandwidth**2
    if scheme.variation == UNIFORM:
        return _profile(scheme, squared, variance, precision)
    average = 0.5 * (dispersion_i + dispersion_j)
    if scheme.harmonic_dispersion:
        average = dispersion_i * dispersion_j / average
    if scheme.variation == VARIABLE_BETA:
        return average * _profile(scheme, squared, variance, precision)
    # The pair's h² is `average` times the widest, so its height is average^(-d / 2).
    inverse = 1.0 / average
    height = inverse if scheme.dimension == 2 else sqrt(inverse)
    if scheme.dimension == 3:
        height *= inverse
    return height * _profile(scheme, squared, variance * average, precision * inverse)


@inlined
def tensor_kernel(scheme: Scheme, r: tuple[Vector, ...], tensor: tuple[Vector, ...]) -> Vector:
    """Return W(r) for the covariance h² T. The tensor T is given as xx, xy, yy, xz, yz and zz."""
    x, y, z = r
    xx, xy, yy, xz, yz, zz = tensor
    # `form` is rᵀ T⁻¹ r times the determinant. It comes from cofactors, so one division is enough.
    determinant = xx * yy - xy * xy
    form = (yy * x - 2.0 * xy * y) * x + xx * y * y
    if scheme.dimension == 3:
        along_x = yy * xz - xy * yz
        along_y = xx * yz - xy * xz
        across = yz * x - xz * y
        form = zz * form - across * across
        form += z * (determinant * z - 2.0 * (along_x * x + along_y * y))
        determinant = determinant * zz - along_x * xz - along_y * yz
    inverse = 1.0 / determinant
    variance = scheme.bandwidth**2
    return _profile(scheme, form * inverse, variance, 1.0 / variance) * sqrt(inverse)
