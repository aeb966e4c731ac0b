"""The bandwidth at which an ensemble's mean error is least, and its confidence interval.

Everything is fitted in ln h and in the logarithm of the error.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array

RESAMPLES = 1000
RESOLUTION = 0.0125  # in ln h: the widest gap that may be left beside h* in a large ensemble
_COARSEST_RESOLUTION = 0.05  # and in an ensemble whose interval is much wider than that
_GAPS_PER_INTERVAL = 4  # With this many, the gaps add little to the sampling error.
_INTERVAL = (0.025, 0.975)
_WEIGHTS_AT_ONCE = 10**5  # This many of the bootstrap's weights stay in the processor's cache.
_LEAST_BEND = 1e-300  # A straight line must not divide by zero.


class Optimum(NamedTuple):
    """h*, the limits of its 95% interval, and the mean error at h*."""

    bandwidth: float
    bandwidth_low: float
    bandwidth_high: float  # infinite if the interval reaches the top of the grid
    error: float


def fit_minimum(x: Array, y: Array) -> tuple[Array, Array]:
    """Return the place and the value of the least point in each row of y.

    That is the vertex of a parabola through the lowest three points, unless it lies beyond them.
    """
    rows = np.arange(len(y))
    lowest = y.argmin(axis=1)
    if len(x) < 3:
        return x[lowest], y[rows, lowest]
    middle = np.clip(lowest, 1, len(x) - 2)
    three_points = np.array([middle - 1, middle, middle + 1])
    x0, x1, x2 = x[three_points]
    y0, y1, y2 = y[rows, three_points]
    slope = (y1 - y0) / (x1 - x0)
    bend = ((y2 - y1) / (x2 - x1) - slope) / (x2 - x0)
    vertex = (x0 + x1) / 2 - slope / (2 * np.maximum(bend, _LEAST_BEND))
    best = np.where(bend > 0, np.clip(vertex, x0, x2), x[lowest])
    return best, y0 + (best - x0) * (slope + bend * (best - x1))


def _resample(errors: Array, sample_size: int, seed: int) -> tuple[Array, Array]:
    """Return the ensemble's means, and the weights of its first realizations, for each resample.

    Row 0 is the ensemble itself. The weights of this Bayesian bootstrap are never zero, so the
    first realizations always have a mean of their own.
    """
    rng = np.random.default_rng(seed)
    means = [errors.mean(axis=0, keepdims=True)]
    sample_weights = [np.ones((1, sample_size))]
    at_once = max(_WEIGHTS_AT_ONCE // len(errors), 1)
    for done in range(0, RESAMPLES, at_once):
        weights = rng.standard_exponential((min(at_once, RESAMPLES - done), len(errors)))
        means.append(weights @ errors / weights.sum(axis=1, keepdims=True))
        sample_weights.append(weights[:, :sample_size].copy())
    weights = np.vstack(sample_weights)
    return np.vstack(means), weights / weights.sum(axis=1, keepdims=True)


class _Curves:
    """The mean error against the bandwidth, in a row for the ensemble and for each resample."""

    def __init__(self, bandwidths: list[float], errors: Array, sample_size: int, seed: int) -> None:
        self.grid = np.log(bandwidths)
        means, self._sample_weights = _resample(errors, sample_size, seed)
        sample_means = self._sample_weights @ errors[:sample_size]
        self._ensemble_over_sample = np.log(means / sample_means)
        self._x = self.grid
        self._y = np.log(means)

    def add(self, x: Array, sample_errors: Array) -> None:
        """Add points at which only the first realizations were run.

        Their mean differs from the whole ensemble's by a factor near 1, which is smooth in h.
        """
        from scipy.interpolate import CubicSpline  # It is slow to import.

        correction = CubicSpline(self.grid, self._ensemble_over_sample, axis=1)
        y = np.log(self._sample_weights @ sample_errors) + correction(x)
        all_x = np.append(self._x, x)
        order = all_x.argsort()
        self._x = all_x[order]
        self._y = np.hstack([self._y, y])[:, order]

    def _around_lowest(self) -> Array:
        """Return the places of the ensemble's lowest point and of its neighbours."""
        lowest = int(self._y[0].argmin())
        return self._x[max(lowest - 1, 0) : lowest + 2]

    def _sampling_interval(self) -> Array:
        """Return the limits between which the minima of most resamples lie."""
        minima, _ = fit_minimum(self._x, self._y[1:])
        return np.quantile(minima, _INTERVAL)

    def next_points(self) -> Array:
        """Return the middles of the gaps beside the lowest point that are still too wide."""
        low, high = self._sampling_interval()
        resolution = np.clip((high - low) / _GAPS_PER_INTERVAL, RESOLUTION, _COARSEST_RESOLUTION)
        places = self._around_lowest()
        gaps = np.diff(places)
        middles = places[:-1] + gaps / 2
        return middles[gaps > resolution]

    def optimum(self) -> Optimum:
        """Return the minimum, with an interval for both the sampling and the remaining gaps."""
        (best,), (least,) = fit_minimum(self._x, self._y[:1])
        low, high = self._sampling_interval()
        unresolved = np.diff(self._around_lowest()).max(initial=0.0) / 2
        low = max(best - math.hypot(max(best - low, 0.0), unresolved), self.grid[0])
        high = best + math.hypot(max(high - best, 0.0), unresolved)
        if high >= self.grid[-1]:  # The true minimum may then lie anywhere beyond the grid.
            high = math.inf
        return Optimum(*np.exp([best, low, high, least]))


def on_grid(bandwidths: list[float], errors: Array, seed: int) -> Optimum:
    """Return h* from `errors`, with a row for each realization and a column for each rising h."""
    return _Curves(bandwidths, errors, 1, seed).optimum()


def refined(
    bandwidths: list[float],
    errors: Array,
    seed: int,
    simulate: Callable[[int, list[float]], Array],
    sample_size: int,
) -> Optimum:
    """Return h* as `on_grid` does, but first halve the gaps beside the lowest point.

    `simulate` gives a realization's errors at further bandwidths. Only the first `sample_size`
    realizations are run at those.
    """
    curves = _Curves(bandwidths, errors, sample_size, seed)
    points = curves.next_points()
    while len(points):
        further_bandwidths = np.exp(points).tolist()
        sample = [simulate(realization, further_bandwidths) for realization in range(sample_size)]
        curves.add(points, np.array(sample))
        points = curves.next_points()
    return curves.optimum()
