"""The formulas of `mtpt._theory` beside the simulated results."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

from mtpt._theory import formulas
from mtpt.study.study import Study

from .extension import extended

Formula = Callable[[float, float, int], float]
_WALL_ERROR = 1e-5  # Below this RMSE, the walls matter, and the formulas have none.


def plume_width(study: Study) -> float:
    """σ = √(2 D T)."""
    return math.sqrt(2 * study.dispersion * study.duration)


def _scaled(study: Study, rows: pd.DataFrame) -> list[tuple[float, float, int]]:
    """The formulas' arguments for each row."""
    width = plume_width(study)
    return [
        (
            study.length / row.n_particles / width,
            row.bandwidth / width,
            round(study.duration / row.dt),
        )
        for row in rows.itertuples()
    ]


def predict(study: Study, formula: Formula, rows: pd.DataFrame) -> np.ndarray:
    """The RMSE of rows with `n_particles`, `dt` and `bandwidth`."""
    errors = [formula(*case) for case in _scaled(study, rows)]
    return np.array(errors) / math.sqrt(plume_width(study) * study.length)


def without_residue(study: Study, rows: pd.DataFrame) -> pd.DataFrame:
    """The rows in which the source keeps under a thousandth of its pulse."""
    return rows[(1 - rows.beta) ** (study.duration / rows["dt"]).round() < 1e-3]


def fit_walkers(study: Study, rmse: pd.DataFrame) -> tuple[float, float]:
    """a and b of `walking_error`, by least squares in ln RMSE."""
    rows = without_residue(study, rmse[rmse.experiment == "random-walking"])

    def misfit(constants: np.ndarray) -> np.ndarray:
        formula = partial(formulas.walking_error, a=constants[0], b=constants[1])
        return np.log(predict(study, formula, rows) / rows.rmse_mean)

    a, b = least_squares(misfit, [0.07, 1.0], bounds=(0, np.inf)).x.round(4)
    return a, b


def by_experiment(a: float, b: float) -> dict[str, Formula]:
    """Each experiment's."""
    return {
        "equally-spaced": formulas.even_error,
        "random-spaced": formulas.random_error,
        "random-walking": partial(formulas.walking_error, a=a, b=b),
    }


def tabulate(study: Study) -> pd.DataFrame:
    """A row per case: h* by theory, and how far the formula is from the curve of RMSE."""
    rmse, optimum = extended(study, "rmse"), extended(study, "optimal_bandwidth")
    a, b = fit_walkers(study, rmse[rmse.study == ""])
    keys, width, rows = ["study", "experiment", "n_particles", "dt"], plume_width(study), []
    curves = rmse[rmse.rmse_mean > _WALL_ERROR].groupby(keys)
    for case in optimum[optimum.study.isin(["", "coarse", "dense", "fine", "floor"])].to_dict(
        "records"
    ):
        formula, label = by_experiment(a, b)[case["experiment"]], tuple(case[key] for key in keys)
        spacing, steps = case["spacing"] / width, round(study.duration / case["dt"])
        best = formulas.minimize(formula, spacing, case["dispersion_length"] / width, steps)
        curve = curves.get_group(label) if label in curves.groups else rmse[:0]
        if case["experiment"] != "equally-spaced":
            curve = without_residue(study, curve)
        gaps = pd.Series(np.log(predict(study, formula, curve) / curve.rmse_mean.to_numpy()))
        least = formula(spacing, case["bandwidth"] / width, steps) / math.sqrt(width * study.length)
        rows.append(
            {
                key: case[key]
                for key in (*keys, "spacing", "dispersion_length", "bandwidth", "rmse_mean")
            }
            | {"bandwidth_theory": best * width, "rmse_theory": least, "points": len(gaps)}
            | {"misfit_rms": (gaps**2).mean() ** 0.5, "misfit_worst": gaps.abs().max()}
            | ({"a": a, "b": b} if case["experiment"] == "random-walking" else {})
        )
    table = pd.DataFrame(rows)
    # A search finds four digits, and the rest would differ between machines.
    rounded = ["bandwidth_theory", "misfit_rms", "misfit_worst"]
    table[rounded] = table[rounded].map(lambda value: float(f"{value:.4g}"))
    return table
