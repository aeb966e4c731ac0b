"""The formulas of `mtpt.particles.theory` beside the simulated results.

Those formulas take every length in units of the plume's final width.
"""

import math
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mtpt.particles.arrays import Array
from mtpt.particles.theory.advice import FORMULAS
from mtpt.particles.theory.errors import Formula, minimize
from mtpt.particles.theory.walkers import walking_error
from mtpt.replication.study.study import Study

from .extension import extended

_WALL_ERROR = 1e-5  # Below this RMSE, the walls matter, and the formulas have none.
_LARGEST_RESIDUE = 1e-3  # The formulas leave out the share of its pulse that the source keeps.
_COMPARED_STUDIES = ["", "coarse", "dense", "fine", "floor"]  # "" is the article's own grid.
_KEYS = ["study", "experiment", "n_particles", "dt"]
_SIMULATED_COLUMNS = [*_KEYS, "spacing", "dispersion_length", "bandwidth", "rmse_mean"]


def plume_width(study: Study) -> float:
    """Return σ = √(2 D T)."""
    return math.sqrt(2 * study.dispersion * study.duration)


def _formula(study: Study, experiment: str) -> Formula:
    """Return the formula for an experiment's RMSE."""
    if experiment == "random-walking":
        return partial(walking_error, share=study.transfer_share)
    return FORMULAS[experiment]


def _error(study: Study, experiment: str, n_particles: int, dt: float, bandwidth: float) -> float:
    """Return the formula's RMSE in the study's units."""
    width = plume_width(study)
    spacing = study.length / n_particles
    steps = round(study.duration / dt)
    scaled_error = _formula(study, experiment)(spacing / width, bandwidth / width, steps)
    return scaled_error / math.sqrt(width * study.length)


def predict(study: Study, rows: pd.DataFrame) -> Array:
    """Return the RMSE for rows that have `experiment`, `n_particles`, `dt` and `bandwidth`."""
    cases = rows[["experiment", "n_particles", "dt", "bandwidth"]].itertuples(index=False)
    return np.array([_error(study, *case) for case in cases])


def predict_optimum(study: Study, case: dict[str, Any]) -> dict[str, float]:
    """Return the formula's h* for a row of the table of h*, and its RMSE at the simulated h*."""
    width = plume_width(study)
    formula = _formula(study, case["experiment"])
    steps = round(study.duration / case["dt"])
    best = minimize(formula, case["spacing"] / width, case["dispersion_length"] / width, steps)
    error = _error(study, case["experiment"], case["n_particles"], case["dt"], case["bandwidth"])
    return {"bandwidth_theory": _four_digits(width * best), "rmse_theory": error}


def _four_digits(value: float) -> float:
    """Round to the digits that a search finds. The others would differ between machines."""
    return float(f"{value:.4g}")


def without_residue(study: Study, rows: pd.DataFrame) -> pd.DataFrame:
    """Return the rows in which the source has given away nearly all of its pulse."""
    steps = (study.duration / rows["dt"]).round()
    return rows[(1 - rows.beta) ** steps < _LARGEST_RESIDUE]


def tabulate(study: Study) -> pd.DataFrame:
    """Return a row for each case, with h* by theory and the formula's misfit to the RMSE."""
    rmse = extended(study, "rmse")
    rmse = rmse[rmse.rmse_mean > _WALL_ERROR]
    optima = extended(study, "optimal_bandwidth")
    rows = []
    for case in optima[optima.study.isin(_COMPARED_STUDIES)].to_dict("records"):
        simulated = {column: case[column] for column in _SIMULATED_COLUMNS}
        is_of_case = (rmse[_KEYS] == [case[key] for key in _KEYS]).all(axis=1)
        curve = rmse[is_of_case]
        if case["experiment"] != "equally-spaced":
            curve = without_residue(study, curve)
        rows.append(simulated | predict_optimum(study, case) | _misfit(study, curve))
    return pd.DataFrame(rows)


def _misfit(study: Study, curve: pd.DataFrame) -> dict[str, float]:
    """Return how far the formula is from a curve of RMSE, in the logarithm."""
    gaps = pd.Series(np.log(predict(study, curve) / curve.rmse_mean.to_numpy()))
    return {
        "points": len(gaps),
        "misfit_rms": _four_digits((gaps**2).mean() ** 0.5),
        "misfit_worst": _four_digits(gaps.abs().max()),
    }
