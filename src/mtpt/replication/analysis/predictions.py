"""The formulas of `mtpt.particles.theory` beside the simulated results."""

import math
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mtpt.particles.theory.advice import FORMULAS
from mtpt.particles.theory.errors import Formula, minimize
from mtpt.particles.theory.walkers import walking_error
from mtpt.replication.study.study import Study

from .extension import extended

_WALL_ERROR = 1e-5  # Below this RMSE, the walls matter, and the formulas have none.


def plume_width(study: Study) -> float:
    """σ = √(2 D T)."""
    return math.sqrt(2 * study.dispersion * study.duration)


def _formula(study: Study, experiment: str) -> Formula:
    is_walking = experiment == "random-walking"
    return (
        partial(walking_error, share=study.transfer_share) if is_walking else FORMULAS[experiment]
    )


def _error(study: Study, experiment: str, n_particles: int, dt: float, bandwidth: float) -> float:
    width, steps = plume_width(study), round(study.duration / dt)
    scaled = _formula(study, experiment)(
        study.length / n_particles / width, bandwidth / width, steps
    )
    return scaled / math.sqrt(width * study.length)


def predict(study: Study, rows: pd.DataFrame) -> np.ndarray:
    """The RMSE of rows with `experiment`, `n_particles`, `dt` and `bandwidth`."""
    cases = rows[["experiment", "n_particles", "dt", "bandwidth"]].itertuples(index=False)
    return np.array([_error(study, *case) for case in cases])


def predict_optimum(study: Study, case: dict[str, Any]) -> dict[str, float]:
    """For a row of the table of h*: the formula's h*, and its RMSE at the simulated h*."""
    width, steps = plume_width(study), round(study.duration / case["dt"])
    spacing, least = case["spacing"] / width, case["dispersion_length"] / width
    best = width * minimize(_formula(study, case["experiment"]), spacing, least, steps)
    error = _error(study, *(case[key] for key in ("experiment", "n_particles", "dt", "bandwidth")))
    return {"bandwidth_theory": _four_digits(best), "rmse_theory": error}


def _four_digits(value: float) -> float:
    """A search finds four digits, and the rest would differ between machines."""
    return float(f"{value:.4g}")


def without_residue(study: Study, rows: pd.DataFrame) -> pd.DataFrame:
    """The rows in which the source keeps under a thousandth of its pulse."""
    return rows[(1 - rows.beta) ** (study.duration / rows["dt"]).round() < 1e-3]


def tabulate(study: Study) -> pd.DataFrame:
    """A row per case: h* by theory, and how far the formula is from the curve of RMSE."""
    rmse, optimum = extended(study, "rmse"), extended(study, "optimal_bandwidth")
    keys, rows = ["study", "experiment", "n_particles", "dt"], []
    curves = rmse[rmse.rmse_mean > _WALL_ERROR].groupby(keys)
    cases = optimum[optimum.study.isin(["", "coarse", "dense", "fine", "floor"])]
    for case in cases.to_dict("records"):
        label = tuple(case[key] for key in keys)
        curve = curves.get_group(label) if label in curves.groups else rmse[:0]
        if case["experiment"] != "equally-spaced":
            curve = without_residue(study, curve)
        gaps = pd.Series(np.log(predict(study, curve) / curve.rmse_mean.to_numpy()))
        kept = *keys, "spacing", "dispersion_length", "bandwidth", "rmse_mean"
        rows.append(
            {key: case[key] for key in kept}
            | predict_optimum(study, case)
            | {"points": len(gaps), "misfit_rms": _four_digits((gaps**2).mean() ** 0.5)}
            | {"misfit_worst": _four_digits(gaps.abs().max())}
        )
    return pd.DataFrame(rows)
