"""The example realizations of Figure 1."""

import math
from collections.abc import Iterable

import numpy as np
import pandas as pd

from mtpt.replication.ensembles import experiments
from mtpt.replication.study import tables
from mtpt.replication.study.problem import Problem
from mtpt.replication.study.study import Study

from .optimum import errors_by_time_step

# The article's Figure 1 shows this case.
_N_PARTICLES = 255
_STEPS = 400
# Among a whole ensemble, neighbours in rank are so close that round-off could choose between them.
CANDIDATES = 101


def nearest_to_figure_1(sizes: Iterable[int]) -> int:
    """Return the N that is nearest to that of the article's Figure 1."""
    return min(sizes, key=lambda n_particles: _log_distance(n_particles, _N_PARTICLES))


def median_realization(study: Study, problem: Problem, dt: float) -> int:
    """Return the candidate whose RMSE is the median, at the best bandwidth of the grid."""
    errors = errors_by_time_step(study, problem)[dt]
    best_column = errors.mean(axis=0).argmin()
    ranking = errors[:CANDIDATES, best_column].argsort()
    return int(ranking[len(ranking) // 2])


def is_radial(study: Study) -> bool:
    """Return whether the profiles' x is the distance from the centre, or else the first axis."""
    return study.dimension > 1 and study.initial != "step"


def profiles(study: Study) -> pd.DataFrame:
    """Return each experiment's median realization at its h*, with a row for each particle."""
    optima = tables.read(study, "optimal_bandwidth")
    parts = [
        _profile(study, experiment, rows)
        for experiment, rows in optima.groupby("experiment", sort=False)
    ]
    return pd.concat(parts)


def _profile(study: Study, experiment: str, optima: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of one experiment, at the N and the Δt that are nearest to the article's."""
    n_particles = nearest_to_figure_1(study.n_particles[experiment])
    dt = min(study.dt[experiment], key=lambda dt: _log_distance(study.duration / dt, _STEPS))
    is_chosen = (optima.n_particles == n_particles) & np.isclose(optima["dt"], dt, atol=0)
    bandwidth = optima.bandwidth[is_chosen].iloc[0]

    problem = study.problem(experiment, n_particles)
    realization = median_realization(study, problem, dt)
    positions, concentrations, exact = experiments.profile(problem, dt, bandwidth, realization)
    x = positions[:, 0]
    if is_radial(study):
        x = np.linalg.norm(positions - study.length / 2, axis=1)
    columns = {
        "experiment": experiment,
        "n_particles": n_particles,
        "dt": dt,
        "bandwidth": bandwidth,
        "x": x,
        "concentration": concentrations,
        "exact": exact,
        "realization": realization,
    }
    return pd.DataFrame(columns).sort_values("x", kind="stable")


def rmse_of_profile(rows: pd.DataFrame) -> float:
    """Return the RMSE of one experiment's rows of the table of profiles."""
    return math.sqrt(((rows.concentration - rows.exact) ** 2).mean())


def _log_distance(value: float, target: float) -> float:
    return abs(math.log(value / target))
