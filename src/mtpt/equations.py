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
from mtpt.particles.transfer.kernels import LEAST_MOMENT, LONGEST_REACH, WIDENINGS, Kernel

__all__ = [
    "Conventions",
    "Kernel",
    "colocation_step",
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
    if using.normalization == "moment":
        raise ValueError('The normalization "moment" is defined for Eqs. 8, 10 and 15 only.')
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
    """Eq. 10: 𝒲_ij = W(X_i - X_j; h) / ρ̂_ij. Only the normalisation "moment" depends on β."""
    w = _kernel_matrix(x, h, using)
    if using.normalization != "moment":
        return w / _pair_density(w, using)
    # Not in the article: ρ_i = Σ_k W r² / (d h²), and no particle gives away more than it has.
    r = _separations(x, using)
    own = np.diag(using.kernel.value(r[0], h))
    rho = np.maximum(using.kernel.moment(r, h).sum(axis=(0, 2)), LEAST_MOMENT * own)
    w = (w - np.diag(own)) / _pair_average(rho, "arithmetic")
    row_sums = np.maximum(np.sum(beta * w, axis=1), 1.0)
    return w / np.maximum(row_sums[:, None], row_sums[None, :])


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
    tensors: Array, dt: float, beta: float, rho: Array, neighbours: float, lengths: Array
) -> tuple[Array, Array]:
    """Not in the article: each particle's (d, d) covariance H_i, and its β_i.

    `tensors` is the (N, d, d) dispersion, `rho` the particles per unit of space at each particle,
    and `lengths` the domain's along each axis. H_i is 2 D_i Δt / β, or that times the least factor
    with which the parabolic kernel holds `neighbours` particles. β_i is β over that factor.
    """
    d, covariances, widening = tensors.shape[1], 2 * dt / beta * tensors, np.ones((len(rho), 1))
    reaches = np.sqrt((d + 4) * np.einsum("nii->ni", covariances))
    ball = np.pi ** (d / 2) / math.gamma(d / 2 + 1)
    held = rho * ball * np.sqrt(np.linalg.det((d + 4) * covariances))
    for _ in range(WIDENINGS):  # Beyond the walls, a wider kernel gains only mirror images.
        distinct = held * np.minimum(widening, lengths / reaches).prod(axis=1)
        widening *= np.maximum(neighbours / distinct, 1.0)[:, None] ** (1 / d)
    factors = np.minimum(widening, LONGEST_REACH * lengths / reaches)
    return covariances * factors[:, :, None] * factors[:, None, :], beta / widening[:, 0] ** 2


def own_kernel_step(
    x: Array,
    c: Array,
    tensors: Array,
    rho: Array,
    kernels: tuple[Array, Array],
    using: Conventions = SYMMETRIC,
) -> Array:
    """Eq. 8 with the `kernels` of `own_kernels`. Each particle gives half of a pair's weight.

    That half is β_i W(r_ij; H_i) / ρ_j. The harmonic average multiplies it by 2 k_j / (k_i + k_j),
    where k is ρ times the trace of D. No particle gives away more than it has.
    """
    r, k = _separations(x, using), rho * np.einsum("nii->n", tensors)
    halves = np.array(
        [
            beta * Kernel("parabolic", shape=covariance).value(r[:, i], 1.0).sum(axis=0) / rho
            for i, (covariance, beta) in enumerate(zip(*kernels, strict=True))
        ]
    )
    if using.average == "harmonic":
        halves *= 2 * k[None, :] / (k[:, None] + k[None, :])
    w = (halves + halves.T) / 2 * (1 - np.eye(len(x)))
    row_sums = np.maximum(w.sum(axis=1), 1.0)
    w /= np.maximum(row_sums[:, None], row_sums[None, :])
    return c + np.sum(w * (c[None, :] - c[:, None]), axis=1)
