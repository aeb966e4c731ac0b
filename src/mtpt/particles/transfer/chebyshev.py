"""Many steps at once for fixed particles: (I + β L)ⁿ C as a Chebyshev series in L.

One step multiplies the concentrations C by I + β L, so n steps are a polynomial of degree n in L.
L is symmetric, with eigenvalues in [-bound, 0]. On that range, a Chebyshev series of much lower
degree comes as close to the polynomial as we like. The series needs about √(n β bound ln(1/error))
products with L instead of n, and its error is known beforehand.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from mtpt.particles.arrays import Array
from mtpt.particles.compiled.jit import compiled

LEAST_ERROR = 1e-16  # Terms below this would be lost in round-off.
_BOUND_MARGIN = 1.01  # covers what a cutoff and interpolation do to the eigenvalues
_BOUNDS_PER_UNIT = 16  # Rounded bounds recur, and so their series are found in the cache.


def round_bound(bound: float) -> float:
    """Return a slightly larger bound on the eigenvalues, from a short list of values."""
    return math.ceil(bound * _BOUND_MARGIN * _BOUNDS_PER_UNIT) / _BOUNDS_PER_UNIT


@functools.lru_cache(maxsize=1024)
def coefficients(beta: float, steps: int, bound: float, error: float) -> Array:
    """Return the coefficients of (1 + β λ)^steps in T_k(1 + 2 λ / bound), for β bound ≤ 2."""
    # The coefficients are the distribution of a lazy random walk, so Bernstein's inequality
    # puts those beyond this degree below e^-40. Further ones would be only round-off.
    degree = min(steps, math.ceil(14 + math.sqrt(180 + 40 * steps * beta * bound)))

    # A cosine transform of the values at the Chebyshev points gives the series.
    rates = beta * bound * np.sin(np.pi * np.arange(degree + 1) / (2 * degree)) ** 2  # -β λ
    samples = (1 - rates) ** steps
    is_slow = rates < 0.5  # There, the rounding of 1 - rate would be raised to the power.
    samples[is_slow] = np.exp(steps * np.log1p(-rates[is_slow]))
    series = np.fft.irfft(samples)[: degree + 1]
    series[1:-1] *= 2

    # No T_k exceeds 1, so the error is at most the sum of the coefficients that are left out.
    tails = np.cumsum(np.abs(series[::-1]))[::-1]
    length = max(np.count_nonzero(tails > error), 2)
    series = series[:length]
    return series / series.sum()  # The value 1 at λ = 0 conserves mass.


def evaluate(
    series: Array,
    exchange: Callable[[Array], Array],
    values: Array,
    bound: float,
    steps: int,
    tick: Callable[[float], Any],
) -> Array:
    """Apply a series to some values, where `exchange` is the product with L.

    After each term, `tick` is told its share of the `steps`.
    """
    term = values.copy()
    difference = np.zeros(values.size)
    result = series[0] * term
    for k in range(1, len(series)):
        next_term(term.ravel(), difference, exchange(term).ravel(), k, bound)
        result += series[k] * term
        tick(steps / (len(series) - 1))
    return result


@compiled
def next_term(term: Array, difference: Array, change: Array, k: int, bound: float) -> None:
    """Turn the flat `term` from T_(k-1) C into T_k C, given L T_(k-1) C as `change`.

    `difference` holds the difference of the last two terms, and starts as zeros. A recurrence on
    differences keeps the round-off from growing as k².
    """
    factor = (2.0 if k == 1 else 4.0) / bound
    for i in range(len(term)):
        difference[i] += factor * change[i]
        term[i] += difference[i]
