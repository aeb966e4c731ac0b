"""The random density of walkers causes an error, here for a narrow kernel and a short step.

The density is (1 + η) / s. Each mode q of η has the variance s, and forgets its value at the rate
D_RW q². It turns the plume's mode p into an error in the mode k = p + q. `share` is D_MT / D, and
time runs from 0 to 1.

The replication paper derives this under "Formulas for the error", in "Walking particles". It is the
third part of the error there, with the second and third of the refinements.
"""

import functools
import math

import numpy as np

from mtpt.particles.arrays import Array

from .errors import gaussian_modes


def _midpoints(edges: Array) -> Array:
    """Return the middle of each interval between the edges."""
    return (edges[1:] + edges[:-1]) / 2


# The error is resolved at these wavenumbers k, from -20 to 20. `short_waves` adds the rest.
_MODE_SPACING = 0.5
MODES: Array = np.arange(-40.0, 41.0) * _MODE_SPACING
# With this factor on each mode, a sum of squares is Parseval's integral.
UNIT = math.sqrt(_MODE_SPACING / (2 * math.pi))

# The integral over the noise's positive wavenumbers q takes the midpoint rule. It is even to well
# beyond `MODES`, and then follows the slow tail in ever longer intervals.
_Q_EDGES = np.append(np.arange(0, 30, _MODE_SPACING), np.geomspace(30, 4000, 40))
_Q = _midpoints(_Q_EDGES)
_Q_WEIGHTS = np.diff(_Q_EDGES) / (2 * np.pi)

# The response has thin layers at the start and at the end. A logistic curve makes the intervals of
# time short there, down to 1e-7. The start and the end are nodes too, with terms of their own.
_TIME_EDGES = np.r_[0, 1 / (1 + np.exp(-np.linspace(-16, 16, 159))), 1]
_TIMES = np.r_[0, _midpoints(_TIME_EDGES), 1]
_TIME_WEIGHTS = np.r_[0, np.diff(_TIME_EDGES), 0]

# The covariance is slow to compute, so it is interpolated between these lost shares of D.
_KNOWN_LOSSES = 0.0, 0.15, 0.3
_LEAST_RATE = 1e-5  # This replaces a rate of zero in quotients that are smooth there.


def _response(q: float, lost: float) -> Array:
    """Return the (k, time) factors with which the noise's mode q enters the final error.

    The medium lacks the share `lost` of D. The paper splits the error into e = ψ C₀′ + χ.
    """
    k = MODES[:, None]
    p = k - q
    # Solute decays as the mode p until the noise acts, and as the mode k from then on.
    decay = np.exp(-(1 - lost) * (k**2 * (1 - _TIMES) + p**2 * _TIMES) / 2)
    factors = -(1 - lost / 2) * k * p * _TIME_WEIGHTS  # the source term of χ
    factors[:, :1] = -k / q  # χ at the start
    factors[:, -1:] = p / q  # ψ C₀′ at the end
    response = factors * decay
    # The exact answer is normalised on the particles.
    response[:, -1] += np.exp(-(MODES**2 + q**2) / 2)
    return response


@functools.cache
def _covariance_at(share: float, lost: float) -> Array:
    """Return `covariance`, by integrating over the noise's modes and over two times."""
    lags = np.abs(_TIMES - _TIMES[:, None])
    of_positive_q = np.zeros((len(MODES), len(MODES)))
    for q, weight in zip(_Q, _Q_WEIGHTS, strict=True):
        response = _response(q, lost)
        correlation = np.exp(-(1 - share) * q**2 / 2 * lags)
        of_positive_q += weight * response @ correlation @ response.T
    of_negative_q = of_positive_q[::-1, ::-1]
    return UNIT**2 * (of_positive_q + of_negative_q)


def covariance(share: float, lost: float = 0.0) -> Array:
    """Return the covariance of the error's `MODES`, over s, if the share `lost` of D is missing.

    Its trace and `short_waves` add up to the paper's constant A. It is a parabola in `lost`.
    """
    weights = np.linalg.solve(np.vander(_KNOWN_LOSSES).T, [lost**2, lost, 1])
    known_covariances = [_covariance_at(share, known_loss) for known_loss in _KNOWN_LOSSES]
    return np.tensordot(weights, known_covariances, 1)


def short_waves() -> float:
    """Return the variance of all modes beyond `MODES`, over s. Each has one that goes as 1 / k²."""
    last_edge = MODES[-1] + _MODE_SPACING / 2
    return 1 / (4 * math.pi**1.5 * last_edge)


@functools.cache
def mean_error(share: float) -> Array:
    """Return the `MODES` of the mean error's three terms of order s, over s.

    The lost dispersion is not among them, since it is of order s / h.
    """
    # Normalising the exact answer on the particles has a bias.
    rescaling = (np.exp(-(MODES**2) / 4) - gaussian_modes(MODES)) / (2 * math.sqrt(math.pi))
    # The source is one more particle, which adds s to every mode of η at all times.
    source_in_positive_q = _Q_WEIGHTS @ np.array([_response(q, 0.0).sum(axis=1) for q in _Q])
    source_in_negative_q = source_in_positive_q[::-1]
    return rescaling + source_in_positive_q + source_in_negative_q + _unfinished_drift(share)


def _unfinished_drift(share: float) -> Array:
    """Return the `MODES`, over s, by which `lost_share` overstates the error of a finite run.

    The run is too short for all of the drift back. This follows from the mean flux D_MT ⟨η′ e⟩.
    """
    k = MODES[:, None]
    q = np.append(_Q, -_Q)
    q_weights = np.tile(_Q_WEIGHTS, 2)
    p = k + q
    # A mode p and its noise q decay faster than the plume's mode k, by this rate.
    rate = (p**2 + (1 - share) * q**2 - k**2) / 2
    rate = np.where(np.abs(rate) < _LEAST_RATE, _LEAST_RATE, rate)
    mean_decay = -np.expm1(-rate) / rate  # the mean of exp(-rate t) over the run
    flux = 2 * k / (2 - share) - p * mean_decay - k * p * q * (1 - mean_decay) / rate
    return -share / 2 * MODES * gaussian_modes(MODES) * (flux @ q_weights)
