"""A pair's factor in Eqs. 9 and 10 as Σ_k left_k(i) right_k(j), which a mesh can sum."""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array
from mtpt.particles.compiled.jit import compiled


class Factors(NamedTuple):
    """Each array has a row per term and a column per particle."""

    left: Array
    right: Array

    def times(self, other: "Factors") -> "Factors":
        """The product of two such sums."""
        left, right = (
            (a[:, None] * b).reshape(-1, a.shape[1]) for a, b in zip(self, other, strict=True)
        )
        return Factors(left, right)


def mean(values: Array) -> Factors:
    """(v_i + v_j) / 2."""
    half = np.full(len(values), 0.5)
    return Factors(np.array([values, half]), np.array([half, values]))


@functools.cache
def _zolotarev_points(ratio: float, error: float) -> Array:
    """The fewest z_k for which Π ((a - z_k) / (a + z_k))² < error from a = 1 / ratio to 1."""
    from scipy.special import ellipj, ellipkm1  # Slow to import, and not needed by every run.

    quarter_period = ellipkm1(ratio**-2)
    for rank in itertools.count(1):
        arguments = (np.arange(rank) + 0.5) * quarter_period / rank
        # The small points follow from the large ones, which keep their digits at any ratio.
        large = ellipj(np.minimum(arguments, arguments[::-1]), 1 - ratio**-2)[2]
        points = np.where(arguments > arguments[::-1], 1 / (ratio * large), large)
        a = np.geomspace(1 / ratio, 1, 8 * rank)[:, None]
        if np.max(np.prod((a - points) / (a + points), axis=1) ** 2) < error:
            break
    return points


@compiled
def _rational_terms(values: Array, points: Array, terms: Array) -> None:
    """f_k(a) = 2 √z_k / (a + z_k) Π_(m<k) (a - z_m) / (a + z_m)."""
    product = np.ones(len(values))
    for k in range(len(points)):
        z, scale, term = points[k], 2 * math.sqrt(points[k]), terms[k]
        for i in range(len(values)):
            share = product[i] / (values[i] + z)
            term[i], product[i] = scale * share, share * (values[i] - z)


def inverse_mean(values: Array, error: float) -> Factors:
    """2 / (v_i + v_j) for positive values, to a relative error, and exactly symmetric."""
    largest = values.max()
    # Rounded ratios and errors recur, and so are found in the cache.
    ratio = 2 ** (math.floor(4 * math.log2(largest / values.min()) + 1) / 4)
    points = largest * _zolotarev_points(ratio, 2.0 ** math.floor(math.log2(error)))
    terms = np.empty((len(points), len(values)))
    _rational_terms(values, points, terms)
    return Factors(terms, terms)


def inverse_product(values: Array) -> Factors:
    """Return 1 / (v_i v_j), for (N,) values."""
    inverse = 1 / values[None]
    return Factors(inverse, inverse)
