"""Anisotropic dispersion of a 2D pulse among random particles, by two routes.

`dispersion` is the longitudinal coefficient, and the flow is oblique to the axes.
"kernel" transfers with the whole tensor; "split" transfers with the transverse part and
walks with the rest. The plume starts as the exact answer one step after the pulse, since
a lone source that walks would move the whole plume. A second species does start on one
particle, as the hardest test for negative concentrations.
"""

import itertools
import warnings
from typing import Any

import numpy as np

import mtpt
from mtpt._types import Array

from ..problem import Problem
from .pulse import transfer_options

MEASURES = ("relative_error", "lowest_of_plume", "lowest_of_pulse")
DIMENSION = 2
RATIOS = (1, 4, 16, 64)
_ALONG = np.array([np.cos(np.pi / 6), np.sin(np.pi / 6)])


def cases(problem: Problem) -> list[dict[str, Any]]:
    """Each Δt, ratio of longitudinal to transverse dispersion, and route."""
    grid = itertools.product(problem.dt, RATIOS, ("kernel", "split"))
    return [{"dt": dt, "ratio": ratio, "route": route} for dt, ratio, route in grid]


def _plume(problem: Problem, x: Array, tensor: Array, time: float) -> Array:
    r = x - problem.length / 2
    exponent = np.sum(r @ np.linalg.inv(tensor) * r, axis=1) / (4 * time)
    return np.exp(-exponent) / (4 * np.pi * time * np.sqrt(np.linalg.det(tensor)))


def _run(problem: Problem, realization: int, dt: float, ratio: int, route: str) -> list[float]:
    x = problem.rng(realization).uniform(0, problem.length, (problem.n_particles, 2))
    transverse = problem.dispersion / ratio
    spreading = (problem.dispersion - transverse) * np.outer(_ALONG, _ALONG)
    tensor, options = transverse * np.eye(2) + spreading, transfer_options(problem)
    chain: list[Any] = [mtpt.MassTransfer(tensor, **options)]
    if route == "split":
        chain = [mtpt.RandomWalk(spreading), mtpt.MassTransfer(transverse, **options)]
    distances = np.linalg.norm(x - problem.length / 2, axis=1)
    solution = mtpt.simulate(
        x,
        np.column_stack([_plume(problem, x, tensor, dt), distances == distances.min()]),
        chain,
        dt=dt,
        duration=problem.duration,
        domain=mtpt.Box(0.0, problem.length),
        seed=problem.rng(realization, dt),
        save_at=dt * np.arange(problem.steps(dt)),
        progress=False,
    )
    exact = _plume(problem, solution.positions, tensor, problem.duration + dt)
    error = np.sqrt(np.sum((solution.concentrations[:, 0] - exact) ** 2) / np.sum(exact**2))
    peaks = np.array([state.concentrations.max(axis=0) for state in solution.states])
    return [error, *(solution.lowest_concentration / peaks).min(axis=0)]


def measure(problem: Problem, realization: int) -> Array:
    """RMSE over the RMS of the exact answer; and each species' lowest C / peak of any step."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mtpt.ResolutionWarning)  # That is what is measured.
        return np.array([_run(problem, realization, **case) for case in cases(problem)])


def seconds(problem: Problem) -> float:
    """A rough time for one realization."""
    size, sweeps = problem.n_particles, 8 if problem.normalization == "sinkhorn" else 1
    near = [min(size, 300 * problem.dispersion * dt / problem.spacing**2) for dt in problem.dt]
    work = sum(problem.steps(dt) * (n + 200) for dt, n in zip(problem.dt, near, strict=True))
    return 4e-9 * sweeps * size * work
