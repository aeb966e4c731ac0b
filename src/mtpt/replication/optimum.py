"""h*, the bandwidth of least mean RMSE (Eq. 19)."""

import math

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar

from mtpt._types import Array
from mtpt.study.problem import Problem
from mtpt.study.study import Study
from mtpt.study.tables import ensemble

from . import pulse

RESAMPLES = 1000
_PRECISION = 1e-4  # of the search, in ln h


def fit_minimum(bandwidths: Array, errors: Array) -> tuple[Array, Array]:
    """h* and its RMSE for each row of `errors`.

    Inside the grid this is the vertex of a parabola in ln h through the lowest point and
    its two neighbours. At either end it is that end. The parabola is in RMSE⁻⁴, which is
    bounded where the RMSE rises steeply; in ln RMSE, such a rise drags the vertex too low.
    """
    lowest, rows = errors.argmin(axis=1), np.arange(len(errors))
    best, least = bandwidths[lowest], errors[rows, lowest]
    inner = (lowest > 0) & (lowest < len(bandwidths) - 1)
    if inner.any():
        left, middle, right = (errors[inner, lowest[inner] + k] ** -4.0 for k in (-1, 0, 1))
        shift = (left - right) / (2 * (left - 2 * middle + right))
        best[inner] *= (bandwidths[1] / bandwidths[0]) ** shift
        least[inner] = (middle - (left - right) * shift / 4) ** -0.25
    return best, least


def bootstrap(bandwidths: Array, errors: Array, rng: np.random.Generator) -> list[float]:
    """h*, its 95% interval over resampled realizations, and the RMSE at h*."""
    count = len(errors)
    best, least = fit_minimum(bandwidths, errors.mean(axis=0)[None])
    draws = (
        np.bincount(rng.integers(count, size=count), minlength=count) for _ in range(RESAMPLES)
    )
    resampled, _ = fit_minimum(bandwidths, np.array([draw @ errors for draw in draws]) / count)
    low, high = np.quantile(resampled, [0.025, 0.975])
    return [best[0], min(low, best[0]), max(high, best[0]), least[0]]


def search(problem: Problem, dt: float, bandwidths: Array, errors: Array) -> list[float]:
    """As `bootstrap`, for even spacing: simulate between the lowest point's neighbours."""

    def error(log_bandwidth: float) -> float:
        return pulse.error(problem, 0, dt, math.exp(log_bandwidth))

    lowest, last = int(errors.argmin()), len(bandwidths) - 1
    best, least = bandwidths[lowest], errors[lowest]
    if last and (lowest or error(math.log(best) + _PRECISION) < least):
        bounds = np.log(bandwidths[[max(lowest - 1, 0), min(lowest + 1, last)]])
        found = minimize_scalar(error, bounds=bounds, options={"xatol": _PRECISION})
        if found.fun < least:
            best, least = math.exp(found.x), found.fun
    return [best, best, best, least]


def optimal_bandwidths(study: Study) -> pd.DataFrame:
    """A row for each experiment, N and Δt."""
    rows = []
    for problem in study.problems("rmse"):
        values = ensemble(study, problem)
        cases = pd.DataFrame(pulse.cases(problem))
        for dt in problem.dt:
            bandwidths = np.array(problem.bandwidths(dt))
            errors = values[:, (cases.dt == dt).to_numpy(), 0]
            if problem.experiment == "equally-spaced":
                best, low, high, least = search(problem, dt, bandwidths, errors[0])
            else:
                rng = np.random.default_rng(study.seed)
                best, low, high, least = bootstrap(bandwidths, errors, rng)
            rows.append(
                {
                    "experiment": problem.experiment,
                    "n_particles": problem.n_particles,
                    "dt": dt,
                    "spacing": problem.spacing,
                    "dispersion_length": bandwidths[0],
                    "bandwidth": best,
                    "bandwidth_low": low,
                    # At the top of the grid, the true minimum may lie anywhere beyond.
                    "bandwidth_high": high if high < bandwidths[-1] else math.inf,
                    "rmse_mean": least,
                }
            )
    return pd.DataFrame(rows)


def with_errors(optimum: pd.DataFrame, rmse: pd.DataFrame) -> pd.DataFrame:
    """Add relative standard errors of h* and of its RMSE, the latter from the nearest h."""
    keys = ["experiment", "n_particles", "dt"]
    nearest = rmse.loc[rmse.groupby(keys).rmse_mean.idxmin()]
    table = optimum.merge(nearest[[*keys, "rmse_sem", "realizations"]], on=keys)
    table["rmse_error"] = table.rmse_sem / table.rmse_mean
    table["bandwidth_error"] = np.log(table.bandwidth_high / table.bandwidth_low) / (2 * 1.96)
    return table
