"""Spreading against mixing: the concentration variance in a 1D Gaussian plume.

The plume starts smooth, so that no special source is needed. Each Δt runs once with
h = ℓ, which is β = 1, and once with h = `max_bandwidth`.
"""

import math

import numpy as np

import mtpt
from mtpt._types import Array

from ..problem import Problem
from .pulse import transfer_options

MEASURES = ("plume_variance", "concentration_variance")
DIMENSION = 1
_SNAPSHOTS = 40


def initial_variance(problem: Problem) -> float:
    """The plume starts with a sixteenth of the variance that dispersion will add."""
    return problem.dispersion * problem.duration / 8


def _times(problem: Problem, dt: float) -> Array:
    return dt * np.unique(np.geomspace(1, problem.steps(dt), _SNAPSHOTS).round())


def _bandwidths(problem: Problem, dt: float) -> list[float]:
    return sorted({problem.bandwidths(dt)[0], problem.max_bandwidth})


def cases(problem: Problem) -> list[dict[str, float]]:
    """Each Δt and bandwidth, at times spread evenly in the logarithm."""
    return [
        {"dt": dt, "bandwidth": h, "beta": (problem.dispersion_length(dt) / h) ** 2, "time": time}
        for dt in problem.dt
        for h in _bandwidths(problem, dt)
        for time in _times(problem, dt)
    ]


def _mean_plume(problem: Problem, x: Array, time: float) -> Array:
    variance = initial_variance(problem) + 2 * problem.dispersion * time
    return np.exp(-((x - problem.length / 2) ** 2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)


def measure(problem: Problem, realization: int) -> Array:
    """The plume's second moment, and ∫(C - C̄)² dx / ∫C̄² dx about the exact mean C̄."""
    x = problem.rng(realization).uniform(0, problem.length, problem.n_particles)
    mixing, rows = problem.transfer_share * problem.dispersion, []
    for dt in problem.dt:
        for h in _bandwidths(problem, dt):
            transfer = mtpt.MassTransfer(mixing, bandwidth=h, **transfer_options(problem))
            solution = mtpt.simulate(
                x,
                _mean_plume(problem, x, 0.0),
                [mtpt.RandomWalk(problem.dispersion - mixing), transfer],
                dt=dt,
                duration=problem.duration,
                domain=mtpt.Box(0.0, problem.length),
                seed=problem.rng(realization, dt),
                save_at=_times(problem, dt),
                progress=False,
            )
            for time, state in zip(solution.times[1:], solution.states[1:], strict=True):
                mean, c = _mean_plume(problem, state.positions, time), state.concentrations
                moment = np.sum(c * (state.positions - problem.length / 2) ** 2) / c.sum()
                rows.append((moment, np.sum((c - mean) ** 2) / np.sum(mean**2)))
    return np.array(rows)


def dense_limit(problem: Problem, dt: float, bandwidth: float) -> Array:
    """`concentration_variance` after each step, for a Gaussian kernel and N → ∞.

    A walk smooths the mean m and keeps ∫⟨C²⟩. A transfer sets C ← (1 - β) C + β W∗m.
    Both are products in Fourier space, where Parseval's theorem gives the integrals.
    """
    start = initial_variance(problem)
    k2 = np.linspace(-8, 8, 4001) ** 2 / start
    beta, kernel = (problem.dispersion_length(dt) / bandwidth) ** 2, np.exp(-k2 * bandwidth**2 / 2)
    mean = np.exp(-k2 * start / 2)
    square, result = np.sum(mean**2), []
    for step in range(1, problem.steps(dt) + 1):
        mean = mean * np.exp(-k2 * (1 - problem.transfer_share) * problem.dispersion * dt)
        variance = square - np.sum(mean**2)
        mean = mean * (1 - beta + beta * kernel)
        square = (1 - beta) ** 2 * variance + np.sum(mean**2)
        exact = np.exp(-k2 * (start / 2 + problem.dispersion * step * dt))
        result.append(((1 - beta) ** 2 * variance + np.sum((mean - exact) ** 2)) / np.sum(exact**2))
    return np.array(result)


def seconds(problem: Problem) -> float:
    """A rough time for one realization."""
    return 2 * math.fsum(map(problem.steps, problem.dt)) * (1e-4 + 4e-8 * problem.n_particles)
