"""The article's three experiments, as the workflow runs them.

The method is in `mtpt/article.py`, which `engine: plain` calls. The default, `engine: compiled`,
gets the same numbers from `pulse.py` in a small share of the time, and has more options.
"""

import math
from typing import Any

import numpy as np

from mtpt import article
from mtpt.particles.arrays import Array
from mtpt.replication.study.errors import Refusal
from mtpt.replication.study.problem import Problem

from . import pulse

MEASURES = ("rmse",)
_MOST_VALUES = 2 * 10**7
_MOST_PLAIN_PAIRS = 3 * 10**7  # Each takes about 100 bytes.


def cases(problem: Problem) -> list[dict[str, float]]:
    """Every Δt with each of its bandwidths."""
    return [
        {"dt": dt, "bandwidth": h, "beta": (problem.dispersion_length(dt) / h) ** 2}
        for dt in problem.dt
        for h in problem.bandwidths(dt)
    ]


def measure(problem: Problem, realization: int) -> Array:
    """The RMSE of one realization, with a row for each case."""
    return errors(problem, realization, {dt: problem.bandwidths(dt) for dt in problem.dt})[:, None]


def errors(problem: Problem, realization: int, bandwidths: dict[float, list[float]]) -> Array:
    """The RMSE (Eq. 18) of one realization, at each of the bandwidths of each Δt."""
    if problem.engine == "compiled":
        return pulse.errors(problem, realization, bandwidths)
    return np.array(
        [
            article.rmse(problem.experiment, problem.n_particles, dt, h, realization, problem.seed)
            for dt in bandwidths
            for h in bandwidths[dt]
        ]
    )


def profile(
    problem: Problem, dt: float, bandwidth: float, realization: int
) -> tuple[Array, Array, Array]:
    """A realization at the end: (N, d) positions, and the (N,) simulated and exact values."""
    if problem.engine == "compiled":
        end = pulse.run(problem, realization, dt, pulse.processes(problem, dt, bandwidth))
        return end.positions, end.concentrations, pulse.exact(problem, end.positions, realization)
    case = problem.experiment, problem.n_particles, dt, bandwidth, realization, problem.seed
    x, c = article.simulate(*case)
    return x[:, None], c, article.exact(x)


def check(problem: Problem) -> None:
    """Refuse a grid without a source, or a realization that would not fit into memory."""
    pulse.check_bandwidths(problem)
    if problem.engine == "plain":
        _check_plain(problem)
    if problem.experiment == "equally-spaced":
        _check_grid(problem)
    size = problem.n_particles
    if size * len(cases(problem)) > _MOST_VALUES:
        raise Refusal(
            f"n_particles: {size} times {len(cases(problem))} cases of dt and bandwidth is above"
            f" the limit of {_MOST_VALUES}. Lower it, or bandwidths_per_decade."
        )


def _check_grid(problem: Problem) -> None:
    size, dimension = problem.n_particles, problem.dimension
    root, kind = size ** (1 / dimension), ("number", "square", "cube")[dimension - 1]
    is_grid, below = round(root) ** dimension == size, max(2 * math.floor((root - 1) / 2) + 1, 3)
    cure = (
        f"such as {below**dimension} or {(below + 2) ** dimension}, or leave equally-spaced out"
        " of experiments."
    )
    if problem.initial == "pulse" and not (is_grid and size % 2):
        raise Refusal(
            f"n_particles: {size} puts no particle at the centre of the equally-spaced grid."
            f" Use an odd {kind}, {cure}"
        )
    if not is_grid:
        raise Refusal(f"n_particles: {size} fills no equally-spaced grid. Use a {kind}, {cure}")


def check_plain_settings(problem: Problem, runner: str, cure: str = "") -> None:
    """Refuse settings that `mtpt.article` does not have, in the name of what would run them."""
    covered: dict[str, Any] = {
        "dispersion": article.DISPERSION,
        "duration": article.DURATION,
        "length": article.LENGTH,
        "dimension": 1,
        "transfer_share": 0.5 if problem.experiment == "random-walking" else 1,
        "kernel": "gaussian",
        "form": "kernel",
        "cutoff": None,
        "normalization": "symmetric",
        "reference": "normalized",
        "source_pairs": "same-beta",
        "initial": "pulse",
    }
    for key, value in covered.items():
        if getattr(problem, key) != value:
            raise Refusal(
                f"{runner} has only the article's {key}, {str(value).lower()}, and not"
                f" {getattr(problem, key)}. Leave out {key}{cure}."
            )


def _check_plain(problem: Problem) -> None:
    check_plain_settings(problem, "engine: plain", ", or use engine: compiled")
    if not plain_fits(problem, problem.max_bandwidth):
        gigabytes = _plain_pairs(problem, problem.max_bandwidth) / 1e7
        raise Refusal(
            f"engine: plain would need about {gigabytes:.0f} GB for n_particles ="
            f" {problem.n_particles}. Lower it or max_bandwidth, or use engine: compiled."
        )


def _plain_pairs(problem: Problem, bandwidth: float) -> float:
    widest = bandwidth / math.sqrt(problem.transfer_share)
    reach = min(article.CUTOFF * widest / problem.length, 1)
    return problem.n_particles**2 * (reach - reach**2 / 2)


def plain_fits(problem: Problem, bandwidth: float) -> bool:
    """Whether the pairs that `mtpt.article` lists fit into the memory of a laptop."""
    return _plain_pairs(problem, bandwidth) <= _MOST_PLAIN_PAIRS


def case_seconds(problem: Problem, dt: float, bandwidth: float) -> float:
    """A rough time for one realization at one bandwidth."""
    if problem.engine == "compiled":
        return pulse.seconds(problem, dt, bandwidth)
    pairs, steps = _plain_pairs(problem, bandwidth), problem.steps(dt)
    searches = steps if problem.experiment == "random-walking" else 1
    return searches * (1e-4 + 4e-8 * pairs) + steps * (6e-6 + 2e-9 * pairs)


def seconds(problem: Problem) -> float:
    """A rough time for one realization."""
    return sum(case_seconds(problem, case["dt"], case["bandwidth"]) for case in cases(problem))
