"""Eqs. 1 to 17 of Sole-Mari et al. (2019), literally: all pairs, in plain NumPy.

Each scheme is written from its own equation, and every fast path is tested against
this module. Time and memory go as N². As in the article, `x` is the positions, (N,) or
(N, d); `c` the (N,) concentrations; `dispersion` a number or (N,) values; and `h` the
bandwidth, a number or one per pair.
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
    """What the equations leave to choose; the names are those of `MassTransfer`.

    `images` holds further copies of the positions, as seen in or across the walls.
    """

    normalization: str = "symmetric"
    average: str = "arithmetic"
    kernel: Kernel = Kernel()  # noqa: RUF009 (it is frozen)
    images: Sequence[Array] = ()


SYMMETRIC = Conventions()
CLASSICAL = Conventions(normalization="classical")


def _separations(x: Array, using: Conventions) -> Array:
    """X_i - X_j, with axes (copy, i, j, coordinate)."""
    copies = np.reshape([x, *using.images], (1 + len(using.images), len(x), -1))
    return copies[0][None, :, None] - copies[:, None, :]


def _pair_average(values: Array, average: str) -> Array:
    """g(v_i, v_j) of Eqs. 3 and 4."""
    v_i, v_j = values[:, None], values[None, :]
    return {"arithmetic": (v_i + v_j) / 2, "harmonic": 2 * v_i * v_j / (v_i + v_j)}[average]


def pair_dispersion(x: Array, dispersion: Array | float, using: Conventions = SYMMETRIC) -> Array:
    """Eq. 3: D̂_ij = g(D_i, D_j)."""
    return _pair_average(np.broadcast_to(dispersion, len(x)), using.average)


def dispersion_length(
    x: Array, dispersion: Array | float, dt: float, using: Conventions = SYMMETRIC
) -> Array:
    """Eq. 9: ℓ_ij = √(2 D̂_ij Δt)."""
    return np.sqrt(2 * pair_dispersion(x, dispersion, using) * dt)


def _kernel_matrix(x: Array, h: Array | float, using: Conventions) -> Array:
    """W(X_i - X_j; h), which is Eq. 6 by default."""
    return using.kernel.value(_separations(x, using), h).sum(axis=0)


def density(x: Array, h: Array | float, using: Conventions = SYMMETRIC) -> Array:
    """Eq. 5: ρ_i = Σ_k W(X_i - X_k; h), the particle itself included."""
    return _kernel_matrix(x, h, using).sum(axis=1)


def _pair_density(w: Array, using: Conventions) -> Array:
    """ρ̂_ij of Eq. 4, or the classical ρ_j of Eq. 12, from the kernel matrix."""
    rho = w.sum(axis=1)  # Eq. 5
    if using.normalization in ("moment", "volume"):
        raise ValueError(f'"{using.normalization}" is defined for Eqs. 8, 10 and 15 only.')
    if using.normalization == "classical":
        return rho[None, :]
    if using.normalization == "sinkhorn":  # Not in the article: rows and columns sum to 1.
        scale = np.sqrt(rho)
        for _ in range(300):
            scale = np.sqrt(scale * (w @ (1 / scale)))
        return np.outer(scale, scale)
    average = {"symmetric": "arithmetic", "harmonic": "harmonic"}[using.normalization]
    return _pair_average(rho, average)


def weights(
    x: Array, h: Array | float, using: Conventions = SYMMETRIC, beta: Array | float = 1.0
) -> Array:
    """Eq. 10: 𝒲_ij = W(X_i - X_j; h) / ρ̂_ij. Only "moment" and "volume" depend on β."""
    w = _kernel_matrix(x, h, using)
    if using.normalization not in ("moment", "volume"):
        return w / _pair_density(w, using)
    # These two are not in the article. In place of ρ_i, they have m_i = Σ_k v_k W r² / (d h²).
    volumes = np.ones(len(x))
    if using.normalization == "volume":
        for _ in range(constants.VOLUME_ROUNDS):
            volumes = volumes / (w @ volumes)
        volumes /= volumes.mean()
    r = _separations(x, using)
    self_weights = np.diag(using.kernel.value(r[0], h))
    moments = using.kernel.moment(r, h).sum(axis=0) @ volumes
    moments = np.maximum(moments, constants.LEAST_MOMENT * self_weights * volumes)
    average = "harmonic" if using.normalization == "volume" else "arithmetic"
    w = (w - np.diag(self_weights)) * np.outer(volumes, volumes) / _pair_average(moments, average)
    return w * _caps(np.sum(beta * w, axis=1))


def _caps(row_sums: Array) -> Array:
    """Return the factor for each pair with which no particle gives away more than it has."""
    excess = np.maximum(row_sums, 1.0)
    return 1 / np.maximum(excess[:, None], excess[None, :])


def sph_rate(
    x: Array, c: Array, dispersion: Array | float, h: Array | float, using: Conventions = SYMMETRIC
) -> Array:
    """Eq. 1: dC_i/dt = 2 Σ_j (D̂_ij / ρ̂_ij) (C_i - C_j) F(X_i - X_j; h)."""
    d_hat = pair_dispersion(x, dispersion, using)
    rho_hat = _pair_density(_kernel_matrix(x, h, using), using)
    f = using.kernel.slope(_separations(x, using), h).sum(axis=0)
    return 2 * np.sum(d_hat / rho_hat * (c[:, None] - c[None, :]) * f, axis=1)


def transfer_step(
    x: Array,
    c: Array,
    dispersion: Array | float,
    dt: float,
    h: Array | float,
    using: Conventions = SYMMETRIC,
) -> Array:
    """Eq. 8: C_i ← C_i + Σ_j β_ij 𝒲_ij (C_j - C_i)."""
    beta = dispersion_length(x, dispersion, dt, using) ** 2 / h**2  # Eq. 9
    return c + np.sum(beta * weights(x, h, using, beta) * (c[None, :] - c[:, None]), axis=1)


def colocation_step(
    x: Array, c: Array, dispersion: Array | float, dt: float, using: Conventions = CLASSICAL
) -> Array:
    """Eq. 11: C_i ← C_i + ½ Σ_j 𝒫_ij (C_j - C_i). Eq. 13 fixes kernel and average."""
    r, d = _separations(x, using), np.broadcast_to(dispersion, len(x))
    spread = 4 * (d[:, None] + d[None, :]) * dt
    p = (np.pi * spread) ** (-r.shape[-1] / 2) * np.exp(-np.sum(r**2, axis=-1) / spread)  # Eq. 13
    probability = p.sum(axis=0) / _pair_density(p.sum(axis=0), using)  # Eq. 12
    return c + np.sum(probability * (c[None, :] - c[:, None]), axis=1) / 2


def transfer_matrix(
    x: Array, dispersion: Array | float, dt: float, h: Array | float, using: Conventions = SYMMETRIC
) -> Array:
    """Eq. 15: A = I + β∘𝒲 - diag((β∘𝒲) 1). Eq. 14 is then C ← A C."""
    beta = dispersion_length(x, dispersion, dt, using) ** 2 / h**2
    exchange = beta * weights(x, h, using, beta)
    return np.eye(len(x)) + exchange - np.diag(exchange @ np.ones(len(x)))


def greens_function_step(
    x: Array, c: Array, dispersion: Array | float, dt: float, using: Conventions = CLASSICAL
) -> Array:
    """Eqs. 16 and 17: C ← 𝒢 C, with 𝒢_ij = W(X_i - X_j; ℓ_ij) / ρ_j."""
    w = _kernel_matrix(x, dispersion_length(x, dispersion, dt, using), using)
    return (w / _pair_density(w, using)) @ c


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
    """Return each particle's (d, d) covariance H_i, and its β_i. This is not in the article.

    `tensors` is the (N, d, d) dispersion, `rho` the particles per unit of space at each particle,
    and `lengths` the domain's along each axis. H_i is 2 D_i Δt / β, or that times the least factor
    with which the parabolic kernel holds `neighbours` particles. β_i is β over that factor.
    """
    d = tensors.shape[1]
    covariances = 2 * dt / beta * tensors
    reaches = np.sqrt((d + 4) * np.einsum("nii->ni", covariances))
    unit_ball = np.pi ** (d / 2) / math.gamma(d / 2 + 1)
    held = rho * unit_ball * np.sqrt(np.linalg.det((d + 4) * covariances))
    widening = np.ones((len(rho), 1))
    for _ in range(rounds):  # Beyond the walls, a wider kernel gains only mirror images.
        distinct = held * np.minimum(widening, lengths / reaches).prod(axis=1)
        widening *= np.maximum(neighbours / distinct, 1.0)[:, None] ** (1 / d)
    factors = np.minimum(widening, longest_reach * lengths / reaches)
    return covariances * factors[:, :, None] * factors[:, None, :], beta / widening[:, 0] ** 2


def own_kernel_step(
    x: Array,
    c: Array,
    tensors: Array,
    rho: Array,
    kernels: tuple[Array, Array],
    using: Conventions = SYMMETRIC,
) -> Array:
    """Eq. 8 with the `kernels` of `own_kernels`, as the option `neighbours` has it.

    Each particle gives half of a pair's weight, and that half is β_i W(r_ij; H_i) / ρ_j. The
    harmonic average multiplies it by `_harmonic_factors`.
    """
    covariances, betas = kernels
    w = _parabolas(_squared_radii(_separations(x, using), covariances), covariances).sum(axis=0)
    halves = betas[:, None] * w / rho
    if using.average == "harmonic":
        halves *= _harmonic_factors(tensors, rho)
    return _exchange_halves(halves, c)


def default_step(
    x: Array,
    c: Array,
    tensors: Array,
    rho: Array,
    kernels: tuple[Array, Array],
    using: Conventions = SYMMETRIC,
    signs: Array | None = None,
) -> Array:
    """One step of the default scheme, with the `kernels` of `own_kernels`.

    This is `own_kernel_step` with three additions. A pair's kernel lies along the mean of its two
    directions. Each particle is weighed by the volume v around it. And each kernel is divided by
    its second moment m, so that a particle's half of a pair's weight is β_i v_i v_j K_ij / m_i.
    `signs` is (images, d), with -1 for the axes along which each of the images is mirrored.
    """
    covariances, betas = kernels
    d = covariances.shape[1]
    r = _separations(x, using)
    signs = np.ones((1, d)) if signs is None else np.vstack([np.ones(d), signs])
    squares = _along_mean_directions(r, covariances, _long_axes(tensors), signs)
    k = _parabolas(squares, covariances) / rho

    volumes = 1 / k.sum(axis=(0, 2))
    volumes = np.clip(volumes / volumes.mean(), 1 / constants.VOLUME_LIMIT, constants.VOLUME_LIMIT)
    moments = (k * np.minimum(squares, 1) * (d + 4) / d).sum(axis=0) @ volumes
    of_neighbours = k.sum(axis=0) @ volumes - np.diag(k[0]) * volumes
    moments = np.maximum(moments, constants.LEAST_MOMENT_PER_DENSITY * of_neighbours)
    moments = np.maximum(moments, constants.LEAST_OWN_MOMENT)

    halves = (betas * volumes / moments)[:, None] * k.sum(axis=0) * volumes
    if using.average == "harmonic":
        factors = _harmonic_factors(tensors, rho)
        halves *= (1 - constants.NARROW_SHARE) * factors + constants.NARROW_SHARE * factors**2
    return _exchange_halves(halves, c)


def _squared_radii(r: Array, covariances: Array) -> Array:
    """Return r² in units of the reach of particle i's kernel, with the axes (copy, i, j)."""
    supports = (r.shape[-1] + 4) * covariances
    return np.einsum("cija,iab,cijb->cij", r, np.linalg.inv(supports), r)


def _parabolas(squares: Array, covariances: Array) -> Array:
    """Return the parabolic kernel of particle i at these squared radii."""
    d = covariances.shape[1]
    peak = Kernel("parabolic").value(np.zeros(d), 1.0) / np.sqrt(np.linalg.det(covariances))
    return peak[:, None] * np.maximum(1 - squares, 0.0)


def _harmonic_factors(tensors: Array, rho: Array) -> Array:
    """Return 2 k_j / (k_i + k_j), where k is ρ times the trace of D."""
    k = rho * np.einsum("nii->n", tensors)
    return 2 * k[None, :] / (k[:, None] + k[None, :])


def _exchange_halves(halves: Array, c: Array) -> Array:
    """Eq. 8, where a pair's weight is the mean of what its two particles give it."""
    w = (halves + halves.T) / 2 * (1 - np.eye(len(c)))
    w *= _caps(w.sum(axis=1))
    return c + np.sum(w * (c[None, :] - c[:, None]), axis=1)


def _long_axes(tensors: Array) -> Array:
    """Return the direction of each tensor's long axis, or zeros where there is nothing to turn."""
    values, vectors = np.linalg.eigh(tensors)
    is_long = values[:, -1] >= constants.LEAST_ELONGATION * values.sum(axis=1)
    axes = vectors[:, :, -1] * is_long[:, None]
    are_parallel = np.linalg.matrix_rank(axes, tol=1e-6) < 2
    return np.zeros_like(axes) if are_parallel else axes


def _along_mean_directions(r: Array, covariances: Array, axes: Array, signs: Array) -> Array:
    """Return `_squared_radii` for kernels that are turned to the mean direction of each pair.

    A kernel turns only if that matters, and then only within an envelope around it.
    """
    d = r.shape[-1]
    own_axis = axes[None, :, None]
    other_axis = (signs[:, None] * axes)[:, None]
    cosine = np.sum(own_axis * other_axis, axis=-1, keepdims=True)
    mean_axis = own_axis + np.where(cosine < 0, -other_axis, other_axis)
    mean_axis /= np.maximum(np.linalg.norm(mean_axis, axis=-1, keepdims=True), 1e-300)
    # Two reflections make the rotation that takes the mean direction to the particle's own.
    halfway = mean_axis + own_axis
    halfway /= np.maximum(np.linalg.norm(halfway, axis=-1, keepdims=True), 1e-300)
    turned = r - 2 * halfway * np.sum(halfway * r, axis=-1, keepdims=True)
    turned -= 2 * own_axis * np.sum(own_axis * turned, axis=-1, keepdims=True)
    turned = np.where(own_axis.any(axis=-1, keepdims=True), turned, r)

    squares = _squared_radii(r, covariances)
    shares = np.maximum(1 - squares, 0.0)
    shares /= np.maximum(shares.sum(axis=2, keepdims=True), 1e-300)
    shifts = turned - r
    bends = (d + 4) * np.sum(shares * _squared_radii(shifts, covariances), axis=2, keepdims=True)
    own_factor, shift_factor = constants.BEND_MARGINS
    envelopes = own_factor * (d + 4) * covariances
    envelopes = envelopes + shift_factor * np.einsum("cij,cija,cijb->ciab", shares, shifts, shifts)
    is_inside = np.einsum("cija,ciab,cijb->cij", r, np.linalg.inv(envelopes), r) < 1
    turned_squares = np.where(is_inside, _squared_radii(turned, covariances), 1.0)
    return np.where(bends > constants.LEAST_BEND, turned_squares, squares)
