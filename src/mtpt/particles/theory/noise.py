"""The error that the random density of walkers causes, for a narrow kernel and a short step.

The density is (1 + η) / s. Each mode q of η has the variance s, and forgets its value at the rate
D_RW q². It turns the plume's mode p into an error in the mode k = p + q. `share` is D_MT / D.
"""

import functools
import math

import numpy as np

from mtpt.particles.arrays import Array

_STEP = 0.5
MODES = np.arange(-40, 41) * _STEP  # the values of k
UNIT = math.sqrt(
    _STEP / (2 * math.pi)
)  # With this factor, a sum of squares is Parseval's integral.

# The response has thin layers at the start and at the end, where these intervals are short.
_EDGES = np.r_[0, 1 / (1 + np.exp(-np.linspace(-16, 16, 159))), 1]
_TIMES = np.r_[0, (_EDGES[1:] + _EDGES[:-1]) / 2, 1]
_Q_EDGES = np.append(np.arange(0, 30, _STEP), np.geomspace(30, 4000, 40))
_Q, _Q_WEIGHTS = (_Q_EDGES[1:] + _Q_EDGES[:-1]) / 2, np.diff(_Q_EDGES) / (2 * np.pi)
_LOSSES = 0.0, 0.15, 0.3


def _response(q: float, lost: float) -> Array:
    """The (k, time) factors of η_q in the final error, if the share `lost` of D is missing."""
    k, p = MODES[:, None], MODES[:, None] - q
    decay = np.exp(-(1 - lost) * (k**2 * (1 - _TIMES) + p**2 * _TIMES) / 2)
    factors = -(1 - lost / 2) * k * p * np.r_[0, np.diff(_EDGES), 0]
    factors[:, :1], factors[:, -1:] = -k / q, p / q
    response = factors * decay
    response[:, -1] += np.exp(-(MODES**2 + q**2) / 2)  # The exact answer is rescaled.
    return response


@functools.cache
def _covariance(share: float, lost: float) -> Array:
    total, apart = np.zeros((len(MODES), len(MODES))), np.abs(_TIMES - _TIMES[:, None])
    for q, weight in zip(_Q, _Q_WEIGHTS, strict=True):
        response = _response(q, lost)
        total += weight * response @ np.exp(-(1 - share) * q**2 / 2 * apart) @ response.T
    return UNIT**2 * (total + total[::-1, ::-1])  # The second term is that of -q.


def covariance(share: float, lost: float = 0.0) -> Array:
    """Of the error's `MODES`, over s, as a parabola in the lost share of D."""
    weights = np.linalg.solve(np.vander(_LOSSES).T, [lost**2, lost, 1])
    return np.tensordot(weights, [_covariance(share, known) for known in _LOSSES], 1)


def short_waves() -> float:
    """The variance of all modes beyond `MODES`, over s. It falls as 1 / k²."""
    return 1 / (4 * math.pi**1.5 * (MODES[-1] + _STEP / 2))


@functools.cache
def mean_error(share: float) -> Array:
    """The modes of the mean error of order s, over s. The lost dispersion is of order s / h."""
    k, plume = MODES[:, None], np.exp(-(MODES**2) / 2)
    rescaled = (np.exp(-(MODES**2) / 4) - plume) / (2 * math.sqrt(math.pi))
    # The source is one more particle, which adds s to every mode of η at all times.
    source = _Q_WEIGHTS @ np.array([_response(q, 0.0).sum(axis=1) for q in _Q])

    # The run is too short for the whole of the drift back, which `lost_share` has counted.
    q = np.append(_Q, -_Q)
    p = k + q
    rate = (p**2 + (1 - share) * q**2 - k**2) / 2
    rate = np.where(np.abs(rate) < 1e-5, 1e-5, rate)  # Both quotients are smooth at 0.
    once = -np.expm1(-rate) / rate
    flux = 2 * k / (2 - share) - p * once - k * p * q * (1 - once) / rate
    unfinished = -share / 2 * MODES * plume * (flux @ np.tile(_Q_WEIGHTS, 2))
    return rescaled + source + source[::-1] + unfinished
