"""A pair's factor in Eqs. 9 and 10 as a sum Σ_k left_k(i) right_k(j), which a mesh can apply.

Most factors have one or two terms. The exception is 2 / (a + b), which the symmetric normalisation
needs. For any positive points z_k, it is exactly

    Σ_k f_k(a) f_k(b) + 2 / (a + b) Π_k (a - z_k) (b - z_k) / ((a + z_k) (b + z_k)),

with the rational functions f_k of `_rational_terms`. Zolotarev's points make the product as small
as it can be over a range of a and b, so a few terms are enough and the product is left out.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array
from mtpt.particles.compiled.jit import compiled

_RATIOS_PER_DOUBLING = 4  # Rounded ratios recur, and so their points are found in the cache.
_CHECKS_PER_POINT = 8  # The error has a peak between each two points, which these resolve.


class Factors(NamedTuple):
    """The factor Σ_k left[k, i] right[k, j] of each pair. Both arrays are (terms, N)."""

    left: Array
    right: Array

    def times(self, second: "Factors") -> "Factors":
        """Return the product of two factors, which has a term for each pair of their terms."""
        count = self.left.shape[1]
        left = self.left[:, None] * second.left
        right = self.right[:, None] * second.right
        return Factors(left.reshape(-1, count), right.reshape(-1, count))


def mean(values: Array) -> Factors:
    """Return (v_i + v_j) / 2, for (N,) values."""
    half = np.full(len(values), 0.5)
    return Factors(np.array([values, half]), np.array([half, values]))


def inverse_product(values: Array) -> Factors:
    """Return 1 / (v_i v_j), for (N,) values."""
    inverse = 1 / values[None]
    return Factors(inverse, inverse)


def inverse_mean(values: Array, error: float) -> Factors:
    """Return 2 / (v_i + v_j) to a relative error, for (N,) positive values. It is symmetric."""
    largest = values.max()
    ratio_steps = math.floor(_RATIOS_PER_DOUBLING * math.log2(largest / values.min()) + 1)
    rounded_ratio = 2 ** (ratio_steps / _RATIOS_PER_DOUBLING)
    rounded_error = 2.0 ** math.floor(math.log2(error))
    points = largest * _zolotarev_points(rounded_ratio, rounded_error)
    terms = np.empty((len(points), len(values)))
    _rational_terms(values, points, terms)
    return Factors(terms, terms)


@functools.cache
def _zolotarev_points(ratio: float, error: float) -> Array:
    """Return the fewest z_k with Π ((a - z_k) / (a + z_k))² < error, from a = 1 / ratio to 1."""
    from scipy.special import ellipj, ellipkm1  # Slow to import, and not needed by every run.

    quarter_period = ellipkm1(ratio**-2)
    count = 1
    while True:
        # The points are values of Jacobi's elliptic function dn, at evenly spaced arguments.
        arguments = (np.arange(count) + 0.5) * quarter_period / count
        # The small points follow from the large ones, which keep their digits at any ratio.
        _, _, large_points, _ = ellipj(np.minimum(arguments, arguments[::-1]), 1 - ratio**-2)
        points = np.where(arguments > arguments[::-1], 1 / (ratio * large_points), large_points)
        a = np.geomspace(1 / ratio, 1, _CHECKS_PER_POINT * count)[:, None]
        if np.max(np.prod((a - points) / (a + points), axis=1) ** 2) < error:
            return points
        count += 1


@compiled
def _rational_terms(values: Array, points: Array, terms: Array) -> None:
    """Write f_k(a) = 2 √z_k / (a + z_k) Π_(m<k) (a - z_m) / (a + z_m) to row k of `terms`."""
    products = np.ones(len(values))
    for k in range(len(points)):
        z = points[k]
        scale = 2 * math.sqrt(z)
        term = terms[k]
        for i in range(len(values)):
            quotient = products[i] / (values[i] + z)
            remaining = quotient * (values[i] - z)
            term[i] = scale * quotient
            products[i] = remaining
