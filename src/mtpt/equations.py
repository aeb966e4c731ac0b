"""These are Eqs. 1 to 17 of Sole-Mari et al. (2019), literally: over all pairs, in plain NumPy.

Each scheme is written from its own equation, and every fast path is tested against this module.
Time and memory go as N². The first half of the file is the article's. The second half has the
schemes that the library adds, and a reader of the article can stop where it begins.

The short names are the article's symbols:

    x           the positions X, (N,) or (N, d)
    c           the (N,) concentrations C
    dispersion  D, a number or (N,) values
    h           the bandwidth, a number or an (N, N) value for each pair
    r           the separations X_i - X_j
    w           the (N, N) values of the kernel W
    rho         the density ρ
    beta        β = ℓ² / h²

A name that ends in `_hat` is an average over a pair, and one that ends in `_i` or `_j` is laid out
along the rows or the columns of an (N, N) matrix.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mtpt.particles.arrays import Array
from mtpt.particles.transfer import kernels as constants
from mtpt.particles.transfer.kernels import Kernel

__all__ = [
    "Conventions",
    "Kernel",
    "colocation_step",
    "default_step",
    "density",
    "dispersion_length",
    "greens_function_step",
    "own_kernel_step",
    "own_kernels",
    "pair_dispersion",
    "sph_rate",
    "transfer_matrix",
    "transfer_step",
    "weights",
]


@dataclass(frozen=True, eq=False)
class Conventions:
    """The conventions are what the equations leave to choose. Their names are `MassTransfer`'s.

    `normalization` chooses ρ̂_ij, and `average` chooses D̂_ij. `images` holds further copies of the
    positions, as seen in mirroring walls or across periodic ones.
    """

    normalization: str = "symmetric"
    average: str = "arithmetic"
    kernel: Kernel = Kernel()  # noqa: RUF009 (it is frozen)
    images: Sequence[Array] = ()


SYMMETRIC = Conventions()
CLASSICAL = Conventions(normalization="classical")

_BY_MOMENT = "moment", "volume"  # These normalisations divide by a second moment, and not by ρ̂.
_AVERAGE_OF_DENSITIES = {"symmetric": "arithmetic", "harmonic": "harmonic"}  # by normalisation
_SINKHORN_ROUNDS = 300  # Each round about halves the error, so this is ample.
_PARALLEL_AXES = 1e-6  # Unit vectors that span a second direction by less than this are parallel.
_TINY = 1e-300  # This stands in for a divisor of zero.


# The article's equations.


def _separations(x: Array, using: Conventions) -> Array:
    """Return X_i - X_j, with the axes (copy, i, j, coordinate).

    In copy 0, j is the particle itself. In each further copy, j is one of the particle's images.
    """
    copies = np.reshape([x, *using.images], (1 + len(using.images), len(x), -1))
    x_i = copies[0][None, :, None, :]
    x_j = copies[:, None, :, :]
    return x_i - x_j


def _differences(c: Array) -> Array:
    """Return the (N, N) matrix of C_j - C_i."""
    return c[None, :] - c[:, None]


def _pair_average(values: Array, average: str) -> Array:
    """Return the (N, N) matrix of the average g(v_i, v_j) of Eqs. 3 and 4, for (N,) values v."""
    v_i = values[:, None]
    v_j = values[None, :]
    if average == "arithmetic":
        return (v_i + v_j) / 2
    if average == "harmonic":
        return 2 * v_i * v_j / (v_i + v_j)
    raise ValueError(f"average must be 'arithmetic' or 'harmonic'; got {average!r}.")


def pair_dispersion(x: Array, dispersion: Array | float, using: Conventions = SYMMETRIC) -> Array:
    """Eq. 3: return the (N, N) matrix D̂_ij = g(D_i, D_j)."""
    return _pair_average(np.broadcast_to(dispersion, len(x)), using.average)


def dispersion_length(
    x: Array, dispersion: Array | float, dt: float, using: Conventions = SYMMETRIC
) -> Array:
    """Eq. 9: return the (N, N) matrix ℓ_ij = √(2 D̂_ij Δt)."""
    return np.sqrt(2 * pair_dispersion(x, dispersion, using) * dt)


def _kernel_matrix(x: Array, h: Array | float, using: Conventions) -> Array:
    """Return the (N, N) matrix W(X_i - X_j; h), summed over j's images. By default W is Eq. 6."""
    return using.kernel.value(_separations(x, using), h).sum(axis=0)


def density(x: Array, h: Array | float, using: Conventions = SYMMETRIC) -> Array:
    """Eq. 5: return the (N,) densities ρ_i = Σ_k W(X_i - X_k; h), the particle itself included."""
    return _kernel_matrix(x, h, using).sum(axis=1)


def _pair_density(w: Array, using: Conventions) -> Array:
    """Return ρ̂_ij of Eq. 4, or the classical ρ_j of Eq. 12, from the kernel matrix."""
    if using.normalization in _BY_MOMENT:
        raise ValueError(f'"{using.normalization}" is defined for Eqs. 8, 10 and 15 only.')
    rho = w.sum(axis=1)  # Eq. 5
    if using.normalization == "classical":
        return rho[None, :]
    if using.normalization == "sinkhorn":  # This one is not in the article.
        return _sinkhorn_density(w, rho)
    return _pair_average(rho, _AVERAGE_OF_DENSITIES[using.normalization])


def weights(
    x: Array, h: Array | float, using: Conventions = SYMMETRIC, beta: Array | float = 1.0
) -> Array:
    """Eq. 10: return the (N, N) matrix 𝒲_ij = W(X_i - X_j; h) / ρ̂_ij.

    Only the normalisations "moment" and "volume", which are not in the article, depend on β.
    """
    if using.normalization in _BY_MOMENT:
        return _weights_by_moment(x, h, using, beta)
    w = _kernel_matrix(x, h, using)
    return w / _pair_density(w, using)


def sph_rate(
    x: Array, c: Array, dispersion: Array | float, h: Array | float, using: Conventions = SYMMETRIC
) -> Array:
    """Eq. 1: return the (N,) rates dC_i/dt = 2 Σ_j (D̂_ij / ρ̂_ij) (C_i - C_j) F(X_i - X_j; h)."""
    d_hat = pair_dispersion(x, dispersion, using)
    rho_hat = _pair_density(_kernel_matrix(x, h, using), using)
    f = using.kernel.slope(_separations(x, using), h).sum(axis=0)  # Eq. 2
    c_i = c[:, None]
    c_j = c[None, :]
    return 2 * np.sum(d_hat / rho_hat * (c_i - c_j) * f, axis=1)


def transfer_step(
    x: Array,
    c: Array,
    dispersion: Array | float,
    dt: float,
    h: Array | float,
    using: Conventions = SYMMETRIC,
) -> Array:
    """Eq. 8: return the concentrations after one step, C_i + Σ_j β_ij 𝒲_ij (C_j - C_i)."""
    beta = dispersion_length(x, dispersion, dt, using) ** 2 / h**2  # Eq. 9
    return c + np.sum(beta * weights(x, h, using, beta) * _differences(c), axis=1)


def colocation_step(
    x: Array, c: Array, dispersion: Array | float, dt: float, using: Conventions = CLASSICAL
) -> Array:
    """Eq. 11: return the concentrations after one step, C_i + ½ Σ_j 𝒫_ij (C_j - C_i).

    𝒫_ij is the normalised probability that two particles meet. Eq. 13 fixes its kernel and its
    average of D, so those two conventions have no effect.
    """
    r = _separations(x, using)
    dimension = r.shape[-1]
    by_particle = np.broadcast_to(dispersion, len(x))
    d_i = by_particle[:, None]
    d_j = by_particle[None, :]
    spread = 4 * (d_i + d_j) * dt
    squares = np.sum(r**2, axis=-1)
    by_copy = (np.pi * spread) ** (-dimension / 2) * np.exp(-squares / spread)  # Eq. 13
    colocation = by_copy.sum(axis=0)
    probability = colocation / _pair_density(colocation, using)  # Eq. 12
    return c + np.sum(probability * _differences(c), axis=1) / 2


def transfer_matrix(
    x: Array, dispersion: Array | float, dt: float, h: Array | float, using: Conventions = SYMMETRIC
) -> Array:
    """Eq. 15: return the (N, N) matrix A = I + β∘𝒲 - diag((β∘𝒲) 1). Eq. 14 is then C ← A C."""
    beta = dispersion_length(x, dispersion, dt, using) ** 2 / h**2  # Eq. 9
    exchange = beta * weights(x, h, using, beta)
    return np.eye(len(x)) + exchange - np.diag(exchange @ np.ones(len(x)))


def greens_function_step(
    x: Array, c: Array, dispersion: Array | float, dt: float, using: Conventions = CLASSICAL
) -> Array:
    """Eqs. 16 and 17: return the concentrations 𝒢 C, with 𝒢_ij = W(X_i - X_j; ℓ_ij) / ρ_j."""
    w = _kernel_matrix(x, dispersion_length(x, dispersion, dt, using), using)
    greens_matrix = w / _pair_density(w, using)
    return greens_matrix @ c


# The library's further normalisations. Nothing from here on is in the article.


def _sinkhorn_density(w: Array, rho: Array) -> Array:
    """Return the ρ̂_ij = s_i s_j with which every row and column of W / ρ̂ sums to 1."""
    scales = np.sqrt(rho)
    for _ in range(_SINKHORN_ROUNDS):
        scales = np.sqrt(scales * (w @ (1 / scales)))
    return np.outer(scales, scales)


def _weights_by_moment(
    x: Array, h: Array | float, using: Conventions, beta: Array | float
) -> Array:
    """Return the (N, N) weights 𝒲_ij = v_i v_j W_ij / m̂_ij, of "moment" and "volume".

    The kernel's second moment m_i = Σ_k v_k W_ik r² / (d h²) takes the place of the density. With
    "volume", v_i is the volume around particle i over the mean volume, and with "moment" it is 1.
    """
    r = _separations(x, using)
    w = _kernel_matrix(x, h, using)
    volumes = np.ones(len(x))
    average = "arithmetic"
    if using.normalization == "volume":
        average = "harmonic"
        for _ in range(constants.VOLUME_ROUNDS):
            volumes = volumes / (w @ volumes)
        volumes /= volumes.mean()

    self_weights = np.diag(using.kernel.value(r[0], h))
    moments = using.kernel.moment(r, h).sum(axis=0) @ volumes
    moments = np.maximum(moments, constants.LEAST_MOMENT * self_weights * volumes)

    w_of_others = w - np.diag(self_weights)
    uncapped = w_of_others * np.outer(volumes, volumes) / _pair_average(moments, average)
    return uncapped * _caps(np.sum(beta * uncapped, axis=1))


def _caps(row_sums: Array) -> Array:
    """Return the factor for each pair with which no particle gives away more than it has."""
    excess = np.maximum(row_sums, 1.0)
    return 1 / np.maximum(excess[:, None], excess[None, :])


# The library's schemes with a kernel for each particle. Here `tensors` is the (N, d, d) dispersion,
# and `rho` is the (N,) number of particles per unit of space that each particle expects around it.
# A parabolic kernel with the covariance H ends on the ellipsoid rᵀ S⁻¹ r = 1, where S = (d + 4) H
# is its *support*. A *squared radius* is rᵀ S⁻¹ r.


def own_kernels(
    tensors: Array,
    dt: float,
    beta: float,
    rho: Array,
    neighbours: float,
    lengths: Array,
    rounds: int = constants.WIDENINGS,
    longest_reach: float = constants.LONGEST_REACH,
) -> tuple[Array, Array]:
    """Return the (N, d, d) covariances H_i of the particles' kernels, and their (N,) β_i.

    H_i is 2 D_i Δt / β, or that times the least factor with which the parabolic kernel holds
    `neighbours` particles. β_i is β over that factor, so D stays the same. `lengths` has the
    domain's length along each axis, and no kernel reaches over more than `longest_reach` of them.
    """
    dimension = tensors.shape[1]
    covariances = 2 * dt / beta * tensors
    supports = _supports(covariances)
    reaches = np.sqrt(np.einsum("nii->ni", supports))  # along each axis
    unit_ball = np.pi ** (dimension / 2) / math.gamma(dimension / 2 + 1)
    particles_held = rho * unit_ball * np.sqrt(np.linalg.det(supports))

    widening = np.ones((len(rho), 1))  # the factor on each kernel's lengths
    for _ in range(rounds):
        # Beyond the walls, a wider kernel gains only mirror images.
        useful_widening = np.minimum(widening, lengths / reaches)
        distinct_particles = particles_held * useful_widening.prod(axis=1)
        shortage = np.maximum(neighbours / distinct_particles, 1.0)
        widening *= shortage[:, None] ** (1 / dimension)

    by_axis = np.minimum(widening, longest_reach * lengths / reaches)
    widened_covariances = covariances * by_axis[:, :, None] * by_axis[:, None, :]
    betas = beta / widening[:, 0] ** 2
    return widened_covariances, betas


def own_kernel_step(
    x: Array,
    c: Array,
    tensors: Array,
    rho: Array,
    kernels: tuple[Array, Array],
    using: Conventions = SYMMETRIC,
) -> Array:
    """Return the concentrations after one step of Eq. 8 with the `kernels` of `own_kernels`.

    This is the scheme of the option `neighbours`. Particle i proposes the weight
    β_i W(r_ij; H_i) / ρ_j for its pair with j, and the pair takes the mean of its two proposals.
    """
    covariances, betas = kernels
    squares = _squared_radii(_separations(x, using), covariances)
    w = _parabolas(squares, covariances).sum(axis=0)
    proposals = betas[:, None] * w / rho
    if using.average == "harmonic":
        proposals *= _harmonic_factors(tensors, rho)
    return _exchange(proposals, c)


def default_step(
    x: Array,
    c: Array,
    tensors: Array,
    rho: Array,
    kernels: tuple[Array, Array],
    using: Conventions = SYMMETRIC,
    signs: Array | None = None,
) -> Array:
    """Return the concentrations after one step of the default scheme.

    This is `own_kernel_step` with three additions. A pair's kernel lies along the mean of its two
    directions. Each particle is weighed by the volume v around it. And each kernel is divided by
    its second moment m. So particle i proposes the weight β_i v_i v_j K_ij / m_i, where K_ij is
    its kernel over ρ_j.

    `signs` is (images, d), with -1 for the axes along which each of the images is mirrored.
    """
    covariances, betas = kernels
    dimension = covariances.shape[1]
    signs_by_copy = np.ones((1, dimension))
    if signs is not None:
        signs_by_copy = np.vstack([signs_by_copy, signs])
    r = _separations(x, using)
    squares = _along_mean_directions(r, covariances, _long_axes(tensors), signs_by_copy)
    k_by_copy = _parabolas(squares, covariances) / rho
    k = k_by_copy.sum(axis=0)

    volumes = 1 / k_by_copy.sum(axis=(0, 2))
    volumes = np.clip(volumes / volumes.mean(), 1 / constants.VOLUME_LIMIT, constants.VOLUME_LIMIT)

    # Among dense particles each moment is 1, since the kernel's mean squared radius is d / (d + 4).
    moment_terms = k_by_copy * np.minimum(squares, 1) * (dimension + 4) / dimension
    moments = moment_terms.sum(axis=0) @ volumes
    density_of_others = k @ volumes - np.diag(k_by_copy[0]) * volumes
    moments = np.maximum(moments, constants.LEAST_MOMENT_PER_DENSITY * density_of_others)
    moments = np.maximum(moments, constants.LEAST_OWN_MOMENT)

    proposals = (betas * volumes / moments)[:, None] * k * volumes
    if using.average == "harmonic":
        # The squared factors leave a pair's exchange mostly to the narrower of its two kernels.
        factors = _harmonic_factors(tensors, rho)
        proposals *= (1 - constants.NARROW_SHARE) * factors + constants.NARROW_SHARE * factors**2
    return _exchange(proposals, c)


def _supports(covariances: Array) -> Array:
    """Return the (N, d, d) supports of the parabolic kernels with these covariances."""
    dimension = covariances.shape[1]
    return (dimension + 4) * covariances


def _squared_radii(r: Array, covariances: Array) -> Array:
    """Return the squared radius of each separation in the kernel of its particle i.

    The result has the axes (copy, i, j), and is 1 on the kernel's edge.
    """
    return np.einsum("cija,iab,cijb->cij", r, np.linalg.inv(_supports(covariances)), r)


def _parabolas(squares: Array, covariances: Array) -> Array:
    """Return the parabolic kernel of each particle i at these (copy, i, j) squared radii."""
    dimension = covariances.shape[1]
    unit_peak = Kernel("parabolic").value(np.zeros(dimension), 1.0)
    peaks = unit_peak / np.sqrt(np.linalg.det(covariances))
    return peaks[:, None] * np.maximum(1 - squares, 0.0)


def _harmonic_factors(tensors: Array, rho: Array) -> Array:
    """Return the (N, N) factors that turn a particle's conductivity into its pair's harmonic mean.

    The conductivity κ is ρ times the trace of D, and the factor is 2 κ_j / (κ_i + κ_j).
    """
    conductivities = rho * np.einsum("nii->n", tensors)
    kappa_i = conductivities[:, None]
    kappa_j = conductivities[None, :]
    return 2 * kappa_j / (kappa_i + kappa_j)


def _exchange(proposals: Array, c: Array) -> Array:
    """Return the concentrations after Eq. 8, where a pair's weight is the mean of two proposals."""
    pair_weights = (proposals + proposals.T) / 2
    np.fill_diagonal(pair_weights, 0.0)
    pair_weights *= _caps(pair_weights.sum(axis=1))
    return c + np.sum(pair_weights * _differences(c), axis=1)


def _long_axes(tensors: Array) -> Array:
    """Return the (N, d) unit vectors along the tensors' long axes.

    A tensor that is nearly round gets zeros. So do all, if no two directions differ.
    """
    eigenvalues, eigenvectors = np.linalg.eigh(tensors)
    is_long = eigenvalues[:, -1] >= constants.LEAST_ELONGATION * eigenvalues.sum(axis=1)
    axes = eigenvectors[:, :, -1] * is_long[:, None]
    if np.linalg.matrix_rank(axes, tol=_PARALLEL_AXES) < 2:
        return np.zeros_like(axes)
    return axes


def _along_mean_directions(r: Array, covariances: Array, axes: Array, signs: Array) -> Array:
    """Return `_squared_radii` for kernels that are turned to the mean direction of each pair.

    A kernel turns only if that matters, and then only within an envelope around it.
    """
    dimension = r.shape[-1]
    squares = _squared_radii(r, covariances)
    turned = _turned_separations(r, axes, signs)
    shifts = turned - r
    shares = np.maximum(1 - squares, 0.0)  # of each neighbour j in the unturned kernel of i
    shares /= np.maximum(shares.sum(axis=2, keepdims=True), _TINY)

    # The envelope is the kernel's support, enlarged in the directions of the shifts.
    support_factor, shift_factor = constants.BEND_MARGINS
    mean_square_shifts = np.einsum("cij,cija,cijb->ciab", shares, shifts, shifts)
    envelopes = support_factor * (dimension + 4) * covariances + shift_factor * mean_square_shifts
    is_inside = np.einsum("cija,ciab,cijb->cij", r, np.linalg.inv(envelopes), r) < 1
    turned_squares = np.where(is_inside, _squared_radii(turned, covariances), 1.0)

    # A kernel's bend is its mean square shift, in units of its own variance.
    shift_squares = _squared_radii(shifts, covariances)
    bends = (dimension + 4) * np.sum(shares * shift_squares, axis=2, keepdims=True)
    return np.where(bends > constants.LEAST_BEND, turned_squares, squares)


def _turned_separations(r: Array, axes: Array, signs: Array) -> Array:
    """Return each separation, rotated such that its pair's mean direction becomes that of i.

    Turning the separation this way is the same as turning the kernel of i to the mean direction.
    """
    axis_i = axes[None, :, None, :]
    axis_j = (signs[:, None] * axes)[:, None, :, :]
    # An axis has no front or back, so take the end of j's that is nearer to i's.
    axis_j = np.where(_dot(axis_i, axis_j) < 0, -axis_j, axis_j)
    mean_axis = _unit(axis_i + axis_j)
    # Two reflections make a rotation. The first takes the mean direction to the reverse of i's.
    halfway = _unit(mean_axis + axis_i)
    turned = _reflected(_reflected(r, halfway), axis_i)
    has_direction = axis_i.any(axis=-1, keepdims=True)
    return np.where(has_direction, turned, r)


def _dot(first: Array, second: Array) -> Array:
    """Return the scalar products along the last axis, which is kept with the length 1."""
    return np.sum(first * second, axis=-1, keepdims=True)


def _unit(vectors: Array) -> Array:
    """Return the vectors along the last axis, scaled to the length 1. Zeros stay zeros."""
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), _TINY)


def _reflected(vectors: Array, normals: Array) -> Array:
    """Return the vectors' mirror images in the planes with these unit normals."""
    return vectors - 2 * normals * _dot(normals, vectors)
