"""Many steps at once for fixed particles: (I + β L)ⁿ C as a Chebyshev series in L.

L is symmetric with eigenvalues in [-bound, 0]. The series then needs about
√(n β bound ln(1/error)) products with L instead of n, and its error is known beforehand.
"""

import functools
import math

import numpy as np

from mtpt.particles.arrays import Array
from mtpt.particles.compiled.jit import compiled


def round_bound(bound: float) -> float:
    """Round up, past the effect of cutoff and interpolation, to a value that recurs."""
    return math.ceil(bound * 1.01 * 16) / 16


@functools.lru_cache(maxsize=1024)
def coefficients(beta: float, steps: int, bound: float, error: float) -> Array:
    """Expand (1 + β λ)^steps in T_k(1 + 2 λ / bound). Needs β bound ≤ 2."""
    # The coefficients are the distribution of a lazy random walk, so Bernstein's inequality
    # puts those beyond this degree below e^-40. Further ones would be only round-off.
    degree = min(steps, math.ceil(14 + math.sqrt(180 + 40 * steps * beta * bound)))
    rate = beta * bound * np.sin(np.pi * np.arange(degree + 1) / (2 * degree)) ** 2
    samples = (1 - rate) ** steps
    slow = rate < 0.5  # where the rounding of 1 - rate would be raised to the power
    samples[slow] = np.exp(steps * np.log1p(-rate[slow]))
    series = np.fft.irfft(samples)[: degree + 1]
    series[1:-1] *= 2
    tails = np.cumsum(np.abs(series[::-1]))[::-1]
    series = series[: max(np.count_nonzero(tails > error), 2)]
    return series / series.sum()  # The value 1 at λ = 0 conserves mass.


@compiled
def next_term(term: Array, difference: Array, change: Array, k: int, bound: float) -> None:
    """Turn T_(k-1) C into T_k C, given L T_(k-1) C as `change`.

    The recurrence runs on differences, which keeps its round-off from growing as k².
    """
    factor = (2.0 if k == 1 else 4.0) / bound
    for i in range(len(term)):
        difference[i] += factor * change[i]
        term[i] += difference[i]
