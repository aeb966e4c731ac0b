"""What a MassTransfer should give, from mtpt.equations alone."""

import itertools
import math

import numpy as np

import mtpt
from mtpt import equations as eq
from mtpt.particles.transfer.kernels import LEAST_MOMENT


def article_transfer(dispersion, **options):
    """Return a MassTransfer with the article's scheme, also if no option is given."""
    return mtpt.MassTransfer(dispersion, **{"kernel": "gaussian"} | options)


def images(x, kinds, copies):
    """Copies of x around the unit box; `kinds` has "periodic", "mirror" or "wall" per axis."""
    ranges = [[0] if kind == "wall" else range(-copies, copies + 1) for kind in kinds]
    result = []
    for cell in itertools.product(*ranges):
        flipped = [kind == "mirror" and k % 2 for kind, k in zip(kinds, cell, strict=True)]
        if any(cell):
            result.append(np.where(flipped, 1 - x, x) + cell)
    return result


def step_matrix(process, x, dt, copies=()):
    dispersion, shape = process.dispersion, None
    process = process._options  # These have the values of the options that were left out.
    if callable(dispersion):
        dispersion = dispersion(x)
    if np.ndim(dispersion) == 2:
        dispersion, shape = 1.0, dispersion
    kernel = eq.Kernel(process.kernel, process.cutoff or math.inf, shape)
    using = eq.Conventions(process.normalization, process.average, kernel, copies)
    h = process.bandwidth or eq.dispersion_length(x, dispersion, dt, using) / math.sqrt(
        process.beta or 1
    )
    if process.form == "kernel":
        return eq.transfer_matrix(x, dispersion, dt, h, using)
    if process.form == "green":
        return eq.greens_function_step(x, np.eye(len(x)), dispersion, dt, using)
    units = np.eye(len(x))
    return np.transpose([c + dt * eq.sph_rate(x, c, dispersion, h, using) for c in units])


def multi_gaussian(x, tensors, beta, copies=(), moment=False, average="arithmetic"):
    """The article's Section 4: W has the covariance 2 Δt (D_i + D_j) / 2 β, here with Δt = 1.

    With `moment`, each term has the factor r² / (d h²), in the kernel's own metric.
    """
    covariance, w = (tensors[:, None] + tensors) / beta, 0.0
    if average == "harmonic":
        sizes = np.linalg.det(tensors) ** (1 / x.shape[1])
        covariance *= (4 * np.outer(sizes, sizes) / (sizes[:, None] + sizes) ** 2)[..., None, None]
    for other in (x, *copies):
        r = x[:, None] - other
        square = np.einsum("ija,ijab,ijb->ij", r, np.linalg.inv(covariance), r)
        factor = square / x.shape[1] if moment else 1.0
        w += factor * np.exp(-square / 2) / np.sqrt(np.linalg.det(2 * np.pi * covariance))
    return w


def literal_step(w, beta, normalization="symmetric", moments=None):
    """Eqs. 10 and 15, from any kernel matrix. "moment" also needs that with the factor r²."""
    if normalization == "moment":
        rho = np.maximum(moments.sum(axis=1), LEAST_MOMENT * np.diag(w))
        exchange = 2 * beta * (w - np.diag(np.diag(w))) / (rho[:, None] + rho)
        given = exchange.sum(axis=1).clip(1)
        exchange /= np.maximum(given[:, None], given)
    else:
        exchange = beta * w / eq._pair_density(w, eq.Conventions(normalization))
    return np.eye(len(w)) + exchange - np.diag(exchange.sum(axis=1))


def evolve(process, x, c, dt, steps, copies=()):
    matrix = step_matrix(process, x, dt, copies)
    for _ in range(steps):
        c = matrix @ c
    return c


def peak_error(actual, expected):
    return np.abs(actual - expected).max() / np.abs(expected).max()
