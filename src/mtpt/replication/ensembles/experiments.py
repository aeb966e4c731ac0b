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
from .pulse import Bandwidths

MEASURES = ("rmse",)

_MOST_VALUES = 2 * 10**7  # concentrations in one realization, over all its cases
_MOST_PLAIN_PAIRS = 3 * 10**7
_BYTES_PER_PLAIN_PAIR = 100

# These rough times of `mtpt.article` are in seconds. Each has a fixed part and a part per pair.
_SEARCH_SECONDS = 1e-4
_SEARCH_SECONDS_PER_PAIR = 4e-8
_STEP_SECONDS = 6e-6
_STEP_SECONDS_PER_PAIR = 2e-9


def grid(problem: Problem) -> Bandwidths:
    """Return the bandwidths of each Δt."""
    return {dt: problem.bandwidths(dt) for dt in problem.dt}


def cases(problem: Problem) -> list[dict[str, float]]:
    """Return the labels of each Δt with each of its bandwidths."""
    return [
        {"dt": dt, "bandwidth": h, "beta": (problem.dispersion_length(dt) / h) ** 2}
        for dt in problem.dt
        for h in problem.bandwidths(dt)
    ]


def measure(problem: Problem, realization: int) -> Array:
    """Return the RMSE of one realization, with a row for each case."""
    return errors(problem, realization, grid(problem))[:, None]


def errors(problem: Problem, realization: int, bandwidths: Bandwidths) -> Array:
    """Return the RMSE (Eq. 18) of one realization, at each of the bandwidths of each Δt."""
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
    """Return a realization's final (N, d) positions, and its (N,) simulated and exact values."""
    if problem.engine == "compiled":
        end = pulse.run(problem, realization, dt, pulse.processes(problem, dt, bandwidth))
        return end.positions, end.concentrations, pulse.exact(problem, end.positions, realization)
    x, concentrations = article.simulate(
        problem.experiment, problem.n_particles, dt, bandwidth, realization, problem.seed
    )
    return x[:, None], concentrations, article.exact(x)


# What the experiments refuse


def check(problem: Problem) -> None:
    """Refuse a grid without a source, or a realization that would not fit into memory."""
    pulse.check_bandwidths(problem)
    if problem.engine == "plain":
        _check_plain(problem)
    if problem.experiment == "equally-spaced":
        _check_even_grid(problem)
    case_count = len(cases(problem))
    if problem.n_particles * case_count > _MOST_VALUES:
        raise Refusal(
            f"n_particles: {problem.n_particles} times {case_count} cases of dt and bandwidth is"
            f" above the limit of {_MOST_VALUES}. Lower it, or bandwidths_per_decade."
        )


def _check_even_grid(problem: Problem) -> None:
    """Refuse an N that fills no even grid, or that leaves a pulse without a central particle."""
    n_particles = problem.n_particles
    dimension = problem.dimension
    per_side = n_particles ** (1 / dimension)
    fills_grid = round(per_side) ** dimension == n_particles
    has_centre = fills_grid and n_particles % 2 == 1

    kind = {1: "number", 2: "square", 3: "cube"}[dimension]
    odd_side = max(2 * math.floor((per_side - 1) / 2) + 1, 3)
    cure = (
        f"such as {odd_side**dimension} or {(odd_side + 2) ** dimension}, or leave equally-spaced"
        " out of experiments."
    )
    if problem.initial == "pulse" and not has_centre:
        raise Refusal(
            f"n_particles: {n_particles} puts no particle at the centre of the equally-spaced grid."
            f" Use an odd {kind}, {cure}"
        )
    if not fills_grid:
        raise Refusal(
            f"n_particles: {n_particles} fills no equally-spaced grid. Use a {kind}, {cure}"
        )


def check_plain_settings(problem: Problem, runner: str, cure: str = "") -> None:
    """Refuse settings that `mtpt.article` does not have, in the name of what would run them."""
    articles_settings: dict[str, Any] = {
        "dispersion": article.DISPERSION,
        "duration": article.DURATION,
        "length": article.LENGTH,
        "dimension": 1,
        "transfer_share": 0.5 if problem.experiment == "random-walking" else 1,
        "order": "walk-first",
        "kernel": "gaussian",
        "form": "kernel",
        "cutoff": None,
        "normalization": "symmetric",
        "reference": "normalized",
        "source_pairs": "same-beta",
        "initial": "pulse",
    }
    for key, value in articles_settings.items():
        if getattr(problem, key) != value:
            raise Refusal(
                f"{runner} has only the article's {key}, {str(value).lower()}, and not"
                f" {getattr(problem, key)}. Leave out {key}{cure}."
            )


def _check_plain(problem: Problem) -> None:
    """Refuse what `engine: plain` cannot run."""
    check_plain_settings(problem, "engine: plain", ", or use engine: compiled")
    if not plain_fits(problem, problem.max_bandwidth):
        gigabytes = _plain_pairs(problem, problem.max_bandwidth) * _BYTES_PER_PLAIN_PAIR / 1e9
        raise Refusal(
            f"engine: plain would need about {gigabytes:.0f} GB for n_particles ="
            f" {problem.n_particles}. Lower it or max_bandwidth, or use engine: compiled."
        )


def _plain_pairs(problem: Problem, bandwidth: float) -> float:
    """Return the usual number of pairs that `mtpt.article` lists."""
    source_bandwidth = bandwidth / math.sqrt(problem.transfer_share)
    reach = min(article.CUTOFF * source_bandwidth / problem.length, 1)
    return problem.n_particles**2 * (reach - reach**2 / 2)


def plain_fits(problem: Problem, bandwidth: float) -> bool:
    """Return whether the pairs that `mtpt.article` lists fit into the memory of a laptop."""
    return _plain_pairs(problem, bandwidth) <= _MOST_PLAIN_PAIRS


# What the experiments cost


def seconds(problem: Problem) -> float:
    """Return a rough time for one realization."""
    return seconds_at(problem, grid(problem))


def seconds_at(problem: Problem, bandwidths: Bandwidths) -> float:
    """Return a rough time for one realization at some bandwidths."""
    if problem.engine == "compiled":
        return pulse.seconds(problem, bandwidths)
    return sum(_plain_seconds(problem, dt, h) for dt in bandwidths for h in bandwidths[dt])


def _plain_seconds(problem: Problem, dt: float, bandwidth: float) -> float:
    """Return a rough time for `article.rmse`."""
    pairs = _plain_pairs(problem, bandwidth)
    steps = problem.steps(dt)
    searches = steps if problem.experiment == "random-walking" else 1
    search_seconds = _SEARCH_SECONDS + _SEARCH_SECONDS_PER_PAIR * pairs
    step_seconds = _STEP_SECONDS + _STEP_SECONDS_PER_PAIR * pairs
    return searches * search_seconds + steps * step_seconds
