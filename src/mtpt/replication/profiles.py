"""The example realizations of Figure 1."""

import math

import numpy as np
import pandas as pd

from mtpt.study.study import Study
from mtpt.study.tables import read

from . import experiments

_N_PARTICLES, _STEPS = 255, 400


def profiles(study: Study) -> pd.DataFrame:
    """Realization 0 of each experiment at its h*, at the N and Δt nearest the article's.

    Beyond one dimension, x is the distance from the source.
    """
    parts = []
    for experiment, rows in read(study, "optimal_bandwidth").groupby("experiment", sort=False):
        size = min(study.n_particles[experiment], key=lambda n: abs(math.log(n / _N_PARTICLES)))
        dt = min(study.dt[experiment], key=lambda t: abs(math.log(t * _STEPS / study.duration)))
        row = rows[(rows.n_particles == size) & np.isclose(rows.dt, dt, atol=0)].iloc[0]
        problem = study.problem(experiment, size)
        x, concentration, exact = experiments.profile(problem, dt, row.bandwidth)
        part = {"experiment": experiment, "n_particles": size, "dt": dt, "bandwidth": row.bandwidth}
        part["x"] = (
            x[:, 0] if study.dimension == 1 else np.linalg.norm(x - study.length / 2, axis=1)
        )
        part |= {"concentration": concentration, "exact": exact}
        parts.append(pd.DataFrame(part).sort_values("x", kind="stable"))
    return pd.concat(parts)
