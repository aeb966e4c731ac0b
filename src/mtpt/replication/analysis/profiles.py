"""The example realizations of Figure 1."""

import math

import numpy as np
import pandas as pd

from mtpt.replication.ensembles import experiments
from mtpt.replication.study.problem import Problem
from mtpt.replication.study.study import Study
from mtpt.replication.study.tables import ensemble, read

_N_PARTICLES, _STEPS = 255, 400
# Among a whole ensemble, neighbours in rank are so close that round-off could choose between them.
CANDIDATES = 101


def median_realization(study: Study, problem: Problem, dt: float) -> int:
    """Of the first realizations, that with the median RMSE at the best bandwidth of the grid."""
    cases = [k for k, case in enumerate(experiments.cases(problem)) if case["dt"] == dt]
    errors = ensemble(study, problem)[:, cases, 0]
    candidates = errors[:CANDIDATES, errors.mean(axis=0).argmin()]
    return int(candidates.argsort()[len(candidates) // 2])


def is_radial(study: Study) -> bool:
    """Whether the profiles' x is the distance from the centre, and not the first coordinate."""
    return study.dimension > 1 and study.initial != "step"


def profiles(study: Study) -> pd.DataFrame:
    """Each experiment's median realization at its h*, for the N and Δt nearest the article's."""
    parts = []
    for experiment, rows in read(study, "optimal_bandwidth").groupby("experiment", sort=False):
        size = min(study.n_particles[experiment], key=lambda n: abs(math.log(n / _N_PARTICLES)))
        dt = min(study.dt[experiment], key=lambda t: abs(math.log(t * _STEPS / study.duration)))
        row = rows[(rows.n_particles == size) & np.isclose(rows.dt, dt, atol=0)].iloc[0]
        problem = study.problem(experiment, size)
        realization = median_realization(study, problem, dt)
        x, concentration, exact = experiments.profile(problem, dt, row.bandwidth, realization)
        part = {"experiment": experiment, "n_particles": size, "dt": dt, "bandwidth": row.bandwidth}
        part["x"] = np.linalg.norm(x - study.length / 2, axis=1) if is_radial(study) else x[:, 0]
        part |= {"concentration": concentration, "exact": exact, "realization": realization}
        parts.append(pd.DataFrame(part).sort_values("x", kind="stable"))
    return pd.concat(parts)
