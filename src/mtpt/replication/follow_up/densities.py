"""Eq. 8 on a line with three densities at once, which share the pairs and the kernel's values."""

import numpy as np

from mtpt.article import CUTOFF
from mtpt.particles.arrays import Array
from mtpt.particles.compiled.jit import compiled
from mtpt.particles.transfer.kernels import LEAST_MOMENT

SCHEMES = "article", "without", "moment"


@compiled
def _sorted_steps(x: Array, c: Array, variances: Array, beta: float, steps: int) -> Array:
    size = len(x)
    ends = np.searchsorted(x, x + CUTOFF * np.sqrt(variances.max()), side="right")
    exchange = np.empty((np.sum(ends - np.arange(size) - 1), 3))  # β 𝒲 of each pair i < j
    own = 1 / np.sqrt(2 * np.pi * variances)
    others, moment, pair = np.zeros(size), np.zeros(size), 0
    for i in range(size):
        for j in range(i + 1, ends[i]):
            inverse = 2 / (variances[i] + variances[j])
            square = (x[j] - x[i]) ** 2 * inverse
            exchange[pair, 0] = w = np.exp(-square / 2) * np.sqrt(inverse / (2 * np.pi))
            for k in (i, j):
                others[k] += w
                moment[k] += w * square
            pair += 1

    moment, row_sums, pair = np.maximum(moment, LEAST_MOMENT * own), np.zeros(size), 0
    for i in range(size):
        for j in range(i + 1, ends[i]):
            w = 2 * beta * exchange[pair, 0]
            exchange[pair, 0] = w / (others[i] + own[i] + others[j] + own[j])
            exchange[pair, 1] = w / (others[i] + others[j])
            exchange[pair, 2] = w / (moment[i] + moment[j])
            for k in (i, j):
                row_sums[k] += exchange[pair, 2]
            pair += 1

    for step in range(steps):
        after, pair = c.copy(), 0
        for i in range(size):
            for j in range(i + 1, ends[i]):
                if step == 0:
                    exchange[pair, 2] /= max(row_sums[i], row_sums[j], 1.0)
                for scheme in range(3):
                    moved = exchange[pair, scheme] * (c[j, scheme] - c[i, scheme])
                    after[i, scheme] += moved
                    after[j, scheme] -= moved
                pair += 1
        c = after
    return c


def advance(x: Array, c: Array, variances: Array, beta: float, steps: int) -> Array:
    """The (N, scheme) concentrations after some steps. A pair's h² is its mean of `variances`."""
    order, after = x.argsort(), np.empty_like(c)
    after[order] = _sorted_steps(x[order], c[order], variances[order], float(beta), steps)
    return after
