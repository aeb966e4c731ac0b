"""Eq. 8 on a line with three densities at once, which share the pairs and the kernel's values.

The particles are sorted, so the partners j of a particle i are those from i + 1 to `ends[i] - 1`.
Every array over pairs lists them in that order.
"""

import numpy as np

from mtpt.article import CUTOFF
from mtpt.particles.arrays import Array, Indices
from mtpt.particles.compiled.jit import compiled
from mtpt.particles.transfer.kernels import LEAST_MOMENT

# These are Eq. 5, Eq. 5 without the particle's own weight, and `normalization="moment"`.
SCHEMES = ("article", "without", "moment")
_ARTICLE = 0
_WITHOUT = 1
_MOMENT = 2
_SCHEME_COUNT = len(SCHEMES)


@compiled
def _kernels(x: Array, variances: Array, ends: Indices) -> tuple[Array, Array, Array]:
    """Return each pair's W, and each particle's sums of W and of W r² / h² over its neighbours."""
    count = len(x)
    kernels = np.empty(np.sum(ends - np.arange(count) - 1))
    neighbour_weights = np.zeros(count)
    moments = np.zeros(count)
    pair = 0
    for i in range(count):
        for j in range(i + 1, ends[i]):
            inverse_variance = 2 / (variances[i] + variances[j])
            scaled_square = (x[j] - x[i]) ** 2 * inverse_variance
            kernel = np.exp(-scaled_square / 2) * np.sqrt(inverse_variance / (2 * np.pi))
            kernels[pair] = kernel
            neighbour_weights[i] += kernel
            neighbour_weights[j] += kernel
            moments[i] += kernel * scaled_square
            moments[j] += kernel * scaled_square
            pair += 1
    return kernels, neighbour_weights, moments


@compiled
def _weights(x: Array, variances: Array, ends: Indices, beta: float) -> tuple[Array, Array]:
    """Return β 𝒲 of each pair and scheme, and the sum of each particle's weights by the moment."""
    kernels, neighbour_weights, moments = _kernels(x, variances, ends)
    own_weights = 1 / np.sqrt(2 * np.pi * variances)
    densities = neighbour_weights + own_weights
    moments = np.maximum(moments, LEAST_MOMENT * own_weights)

    weights = np.empty((len(kernels), _SCHEME_COUNT))
    row_sums = np.zeros(len(x))
    pair = 0
    for i in range(len(x)):
        for j in range(i + 1, ends[i]):
            numerator = 2 * beta * kernels[pair]  # The 2 turns each sum below into a mean.
            weights[pair, _ARTICLE] = numerator / (densities[i] + densities[j])
            weights[pair, _WITHOUT] = numerator / (neighbour_weights[i] + neighbour_weights[j])
            weights[pair, _MOMENT] = numerator / (moments[i] + moments[j])
            row_sums[i] += weights[pair, _MOMENT]
            row_sums[j] += weights[pair, _MOMENT]
            pair += 1
    return weights, row_sums


@compiled
def _sorted_steps(
    x: Array, concentrations: Array, variances: Array, beta: float, steps: int
) -> Array:
    """Return the result of `advance` for particles that are sorted by their position."""
    ends = np.searchsorted(x, x + CUTOFF * np.sqrt(variances.max()), side="right")
    weights, row_sums = _weights(x, variances, ends, beta)
    for step in range(steps):
        after = concentrations.copy()
        pair = 0
        for i in range(len(x)):
            for j in range(i + 1, ends[i]):
                if step == 0:  # With this cap, no particle gives away more than it has.
                    weights[pair, _MOMENT] /= max(row_sums[i], row_sums[j], 1.0)
                for scheme in range(_SCHEME_COUNT):
                    difference = concentrations[j, scheme] - concentrations[i, scheme]
                    moved = weights[pair, scheme] * difference
                    after[i, scheme] += moved
                    after[j, scheme] -= moved
                pair += 1
        concentrations = after
    return concentrations


def advance(x: Array, concentrations: Array, variances: Array, beta: float, steps: int) -> Array:
    """Return the concentrations after some steps, with a column for each of the `SCHEMES`.

    `variances` has each particle's h², and a pair's kernel has the mean of the two.
    """
    order = x.argsort()
    after = np.empty_like(concentrations)
    after[order] = _sorted_steps(
        x[order], concentrations[order], variances[order], float(beta), steps
    )
    return after
