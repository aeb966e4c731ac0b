"""h*, the bandwidth of least mean error (Eq. 19), in the article's experiments and in a user's."""

import math
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline
from scipy.optimize import minimize_scalar

from mtpt.particles.arrays import Array
from mtpt.replication.ensembles import experiments
from mtpt.replication.study.errors import Refusal
from mtpt.replication.study.experiment import describe
from mtpt.replication.study.problem import Problem
from mtpt.replication.study.study import Study
from mtpt.replication.study.tables import ensemble

RESAMPLES = 1000
# In ln h: the widest gap that may be left beside h*, and the precision for even spacing.
RESOLUTION, _PRECISION = 0.0125, 1e-4
_Z = 1.96
_SAME_LENGTH = 1e-3  # A user's bandwidth within this share of ℓ is ℓ, but rounded.
COLUMNS = "bandwidth", "bandwidth_low", "bandwidth_high"


def fit_minimum(x: Array, y: Array) -> tuple[Array, Array]:
    """The least point of each row of y: a parabola's vertex, unless that lies beyond an end."""
    lowest, rows = y.argmin(axis=1), np.arange(len(y))
    if len(x) < 3:
        return x[lowest], y[rows, lowest]
    middle = np.clip(lowest, 1, len(x) - 2)
    (x0, x1, x2), (y0, y1, y2) = zip(
        *((x[middle + k], y[rows, middle + k]) for k in (-1, 0, 1)), strict=True
    )
    slope = (y1 - y0) / (x1 - x0)
    bend = ((y2 - y1) / (x2 - x1) - slope) / (x2 - x0)
    vertex = np.clip((x0 + x1) / 2 - slope / (2 * np.maximum(bend, 1e-300)), x0, x2)
    best = np.where(bend > 0, vertex, x[lowest])
    return best, y0 + (best - x0) * (slope + bend * (best - x1))


def _resampled_means(errors: Array, first: int, seed: int) -> tuple[Array, Array]:
    """The mean of all realizations, and the weights of the `first` ones, for each resample.

    Row 0 is the ensemble itself. The weights of this Bayesian bootstrap are never zero, so
    the first realizations always have a mean of their own.
    """
    rng, means, weights = np.random.default_rng(seed), [], []
    for resample in range(RESAMPLES + 1):
        drawn = rng.standard_exponential(len(errors)) if resample else np.ones(len(errors))
        means.append(drawn @ errors / drawn.sum())
        weights.append(drawn[:first] / drawn[:first].sum())
    return np.array(means), np.array(weights)


def refined_realizations(count: int, steps: int) -> int:
    """How many run between grid points. Few steps make a steep rise, which needs more."""
    return min(count, max(count // 4 if steps < 20 else min(count // 16, 256), 16))


def refine(problem: Problem, dt: float, errors: Array) -> list[float]:
    """`locate` for one of the article's experiments, which can be run at further bandwidths."""
    first = refined_realizations(len(errors), problem.steps(dt))

    def simulate(bandwidths: list[float]) -> list[Array]:
        return [experiments.errors(problem, r, {dt: bandwidths}) for r in range(first)]

    return locate(problem.bandwidths(dt), errors, problem.seed, simulate, first)


def locate(
    bandwidths: list[float],
    errors: Array,
    seed: int,
    simulate: Callable[[list[float]], list[Array]] | None = None,
    first: int = 1,
) -> list[float]:
    """h*, its 95% interval and its error, from `errors` by realization and rising bandwidth.

    Given `simulate`, the gaps beside the lowest point are halved, down to `RESOLUTION` or until
    they are small beside the sampling error. Only the `first` realizations run at these new
    bandwidths. Their mean differs from the whole ensemble's by a factor near 1, which is smooth
    in h.
    """
    x = grid = np.log(bandwidths)
    means, weights = _resampled_means(errors, first, seed)
    curves = np.log(means)
    while True:
        (best, *resampled), (least, *_) = fit_minimum(x, curves)
        low, high = np.quantile(resampled, [0.025, 0.975])
        lowest = int(curves[0].argmin())
        beside = x[max(lowest - 1, 0) : lowest + 2]
        gaps = np.diff(beside)
        wanted = max(RESOLUTION, min((high - low) / 4, 0.05))
        middles = (beside[:-1] + gaps / 2)[gaps > wanted]
        if not (simulate and len(middles)):
            break
        log_factor = CubicSpline(grid, np.log(means / (weights @ errors[:first])), axis=1)
        added = np.log(weights @ simulate(list(np.exp(middles)))) + log_factor(middles)
        x = np.append(x, middles)
        x, curves = np.sort(x), np.hstack([curves, added])[:, x.argsort()]
    unresolved = gaps.max(initial=0.0) / 2
    low = max(best - math.hypot(max(best - low, 0.0), unresolved), grid[0])
    high = best + math.hypot(max(high - best, 0.0), unresolved)
    # At the top of the grid, the true minimum may lie anywhere beyond.
    return list(np.exp([best, low, high if high < grid[-1] else math.inf, least]))


def search(problem: Problem, dt: float, errors: Array) -> list[float]:
    """As `refine`, for even spacing: simulate between the lowest point's neighbours."""

    def error(log_bandwidth: float) -> float:
        return experiments.errors(problem, 0, {dt: [math.exp(log_bandwidth)]}).item()

    grid, lowest = np.log(problem.bandwidths(dt)), int(errors.argmin())
    best, least, last = grid[lowest], errors[lowest], len(grid) - 1
    if last and (lowest or error(best + _PRECISION) < least):
        bounds = grid[[max(lowest - 1, 0), min(lowest + 1, last)]]
        found = minimize_scalar(error, bounds=bounds, options={"xatol": _PRECISION})
        if found.fun < least:
            best, least = found.x, found.fun
    high = best + _PRECISION if best + 2 * _PRECISION < grid[-1] else math.inf
    return [*np.exp([best, max(best - _PRECISION, grid[0]), high]), least]


def optimal_bandwidths(study: Study, experiment: str) -> pd.DataFrame:
    """A row for each N and Δt."""
    rows, count = [], study.realizations_of(experiment)
    for problem in (study.problem(experiment, size) for size in study.n_particles[experiment]):
        values, cases = ensemble(study, problem), pd.DataFrame(experiments.cases(problem))
        for dt in problem.dt:
            errors = values[:, (cases.dt == dt).to_numpy(), 0]
            found = refine(problem, dt, errors) if count > 1 else search(problem, dt, *errors)
            case = [experiment, problem.n_particles, dt, problem.spacing]
            rows.append([*case, problem.bandwidths(dt)[0], *found])
    names = ["experiment", "n_particles", "dt", "spacing", "dispersion_length"]
    return pd.DataFrame(rows, columns=[*names, *COLUMNS, "rmse_mean"])


def with_errors(optimum: pd.DataFrame, rmse: pd.DataFrame) -> pd.DataFrame:
    """Add relative standard errors of h* and of its RMSE, the latter from the nearest h."""
    keys = ["experiment", "n_particles", "dt"]
    nearest = rmse.loc[rmse.groupby(keys).rmse_mean.idxmin()]
    table = optimum.merge(nearest[[*keys, "rmse_sem", "realizations"]], on=keys)
    table["rmse_error"] = table.rmse_sem / table.rmse_mean
    table["bandwidth_error"] = np.log(table.bandwidth_high / table.bandwidth_low) / (2 * _Z)
    return table


def seconds(study: Study, experiment: str) -> float:
    """A rough time for `optimal_bandwidths`, which tries about seven more bandwidths per case."""
    count, total = study.realizations_of(experiment), 0.0
    for problem in (study.problem(experiment, size) for size in study.n_particles[experiment]):
        for dt in problem.dt:
            runs = 7 * refined_realizations(count, problem.steps(dt))
            typical = np.median(
                [experiments.case_seconds(problem, dt, h) for h in problem.bandwidths(dt)]
            )
            total += runs * (typical + 1e-4) + 2e-5 * count
    return total


def variant_labels(study: Study, name: str) -> list[str]:
    """Return the labels that tell apart the curves of one N and Δt in a user's experiment.

    These are the parameters, and the labels that do not follow from Δt and h, as β would.
    """
    problem = study.problems(name)[0]
    cases = pd.DataFrame(study.catalogue[name].cases(problem))
    points = cases.groupby(list({*problem.parameters, "dt", "bandwidth"}))
    return [
        label
        for label in cases.columns.drop(["dt", "bandwidth"])
        if label in problem.parameters or points[label].nunique(dropna=False).max() > 1
    ]


def own_optimal_bandwidths(study: Study, name: str) -> pd.DataFrame:
    """Return h* for a user's experiment that names a measure in MINIMIZE.

    The table has a row for each N, variant and Δt, and rests only on the bandwidths that were run.
    """
    experiment = study.catalogue[name]
    measure = str(experiment.minimized)
    labels = [*variant_labels(study, name), "dt"]
    rows = []
    for problem in study.problems(name):
        values = ensemble(study, problem)[:, :, experiment.measures.index(measure)]
        cases = pd.DataFrame(experiment.cases(problem))
        for key, curve in cases.groupby(labels, dropna=False):
            case = {"n_particles": problem.n_particles} | dict(zip(labels, key, strict=True))
            bandwidths = curve.bandwidth.sort_values()
            errors = values[:, bandwidths.index]
            if errors.min() < 0 or not errors.any(axis=0).all():
                raise Refusal(
                    f"MINIMIZE needs an error above zero, but {measure} of {name} is"
                    f" {errors.min():g} at {describe(case)}."
                )
            best, low, high, least_error = locate(list(bandwidths), errors, problem.seed)
            length = problem.dispersion_length(case["dt"])
            # Only ℓ is a true lower limit. Below any other grid, the minimum may lie anywhere.
            if math.isclose(low, bandwidths.min()) and low > (1 + _SAME_LENGTH) * length:
                low = 0.0
            rows.append(
                {
                    "experiment": name,
                    **case,
                    "spacing": problem.spacing,
                    "dispersion_length": length,
                    **dict(zip(COLUMNS, (best, low, high), strict=True)),
                    f"{measure}_mean": least_error,
                }
            )
    return pd.DataFrame(rows)
