"""h*, the bandwidth of least mean error (Eq. 19), in the article's experiments and in a user's.

The grid is the bandwidths at which a whole ensemble was run. In the article's experiments it starts
at ℓ = √(2 D_MT Δt), the least bandwidth for which β is at most 1.
"""

import math
from typing import Any

import numpy as np
import pandas as pd

from mtpt.particles.arrays import Array
from mtpt.replication.ensembles import experiments
from mtpt.replication.study.errors import Refusal
from mtpt.replication.study.experiment import describe
from mtpt.replication.study.problem import Problem
from mtpt.replication.study.study import Study
from mtpt.replication.study.tables import ensemble

from . import minimum
from .minimum import Optimum

Z = 1.96  # the standard errors on either side of a 95% interval
_PRECISION = 1e-4  # of ln h*, for even spacing
_SAME_LENGTH = 1e-3  # A user's bandwidth within this share of ℓ is ℓ, but rounded.

# A share of the ensemble is run between the points of the grid. In a run of few steps, the error
# rises steeply towards ℓ, and that needs a larger share.
_FEW_STEPS = 20
_SHARE_FOR_FEW_STEPS = 1 / 4
_SHARE = 1 / 16
_SMALLEST_SAMPLE = 16
_LARGEST_SAMPLE = 256  # unless the steps are few

# These describe a usual search, for the estimate of its time.
_ROUNDS = 4  # in which `refine` runs the sample at further bandwidths
_EVEN_RUNS = 5  # that `search` makes
_BOOTSTRAP_SECONDS = 5e-6  # for each realization


def sample_size(realizations: int, steps: int) -> int:
    """Return the number of realizations that are run between the points of the grid."""
    if steps < _FEW_STEPS:
        size = int(_SHARE_FOR_FEW_STEPS * realizations)
    else:
        size = min(int(_SHARE * realizations), _LARGEST_SAMPLE)
    return min(max(size, _SMALLEST_SAMPLE), realizations)


def refine(problem: Problem, dt: float, errors: Array) -> Optimum:
    """Return h* among random particles, from the ensemble's errors on the grid of one Δt.

    `errors` is (realizations, bandwidths). A sample of the realizations is also run between the
    points of the grid, beside the lowest one.
    """

    def simulate(realization: int, bandwidths: list[float]) -> Array:
        return experiments.errors(problem, realization, {dt: bandwidths})

    size = sample_size(len(errors), problem.steps(dt))
    return minimum.refined(problem.bandwidths(dt), errors, problem.seed, simulate, size)


def search(problem: Problem, dt: float, errors: Array) -> Optimum:
    """Return h* of a single realization, by a search between its lowest point's neighbours."""
    from scipy.optimize import minimize_scalar  # It is slow to import.

    def error(log_bandwidth: float) -> float:
        return experiments.errors(problem, 0, {dt: [math.exp(log_bandwidth)]}).item()

    grid = np.log(problem.bandwidths(dt))
    lowest = int(errors.argmin())
    best = grid[lowest]
    least = errors[lowest]
    # If the error rises from ℓ on, then ℓ is the minimum.
    if len(grid) > 1 and (lowest > 0 or error(best + _PRECISION) < least):
        bounds = grid[max(lowest - 1, 0)], grid[min(lowest + 1, len(grid) - 1)]
        result = minimize_scalar(error, bounds=bounds, options={"xatol": _PRECISION})
        if result.fun < least:
            best = result.x
            least = result.fun
    low = max(best - _PRECISION, grid[0])
    high = best + _PRECISION
    if high + _PRECISION >= grid[-1]:  # The true minimum may then lie anywhere beyond the grid.
        high = math.inf
    return Optimum(math.exp(best), math.exp(low), math.exp(high), least)


def _columns(problem: Problem, length: float, optimum: Optimum, measure: str) -> dict[str, Any]:
    """Return the columns that follow a row's labels in any table of h*. `length` is ℓ."""
    return {
        "spacing": problem.spacing,
        "dispersion_length": length,
        "bandwidth": optimum.bandwidth,
        "bandwidth_low": optimum.bandwidth_low,
        "bandwidth_high": optimum.bandwidth_high,
        f"{measure}_mean": optimum.error,
    }


# The article's experiments


def errors_by_time_step(study: Study, problem: Problem) -> dict[float, Array]:
    """Return the stored RMSE of each Δt, with a row for each realization and a column per h."""
    errors = ensemble(study, problem)[:, :, 0]  # The RMSE is the only measure.
    time_steps = np.array([case["dt"] for case in experiments.cases(problem)])
    return {dt: errors[:, time_steps == dt] for dt in problem.dt}


def optimal_bandwidths(study: Study, experiment: str) -> pd.DataFrame:
    """Return the table of h* for one of the article's experiments, with a row per N and Δt."""
    rows = []
    for n_particles in study.n_particles[experiment]:
        problem = study.problem(experiment, n_particles)
        for dt, errors in errors_by_time_step(study, problem).items():
            if len(errors) > 1:
                optimum = refine(problem, dt, errors)
            else:
                optimum = search(problem, dt, errors[0])
            labels = {"experiment": experiment, "n_particles": n_particles, "dt": dt}
            rows.append(labels | _columns(problem, problem.bandwidths(dt)[0], optimum, "rmse"))
    return pd.DataFrame(rows)


def with_errors(optimum: pd.DataFrame, rmse: pd.DataFrame) -> pd.DataFrame:
    """Add the relative standard errors of h* and of its RMSE.

    The first follows from the interval of h*. The second is that at the grid's lowest mean RMSE.
    """
    keys = ["experiment", "n_particles", "dt"]
    nearest = rmse.loc[rmse.groupby(keys).rmse_mean.idxmin()]
    table = optimum.merge(nearest[[*keys, "rmse_sem", "realizations"]], on=keys)
    table["rmse_error"] = table.rmse_sem / table.rmse_mean
    table["bandwidth_error"] = np.log(table.bandwidth_high / table.bandwidth_low) / (2 * Z)
    return table


def seconds(study: Study, experiment: str) -> float:
    """Return a rough time for `optimal_bandwidths`."""
    realizations = study.realizations_of(experiment)
    total = 0.0
    for n_particles in study.n_particles[experiment]:
        problem = study.problem(experiment, n_particles)
        for dt in problem.dt:
            grid = problem.bandwidths(dt)
            usual_best = grid[len(grid) // 3]
            runs = _EVEN_RUNS
            if realizations > 1:
                runs = _ROUNDS * sample_size(realizations, problem.steps(dt))
            total += runs * experiments.seconds_at(problem, {dt: [usual_best]})
            total += _BOOTSTRAP_SECONDS * realizations
    return total


# A user's experiment that names a measure in MINIMIZE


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
    """Return the table of h* for a user's experiment.

    It has a row for each N, variant and Δt, and rests only on the bandwidths that were run.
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
            optimum = minimum.on_grid(list(bandwidths), errors, problem.seed)
            length = problem.dispersion_length(case["dt"])
            # Only ℓ is a true lower limit. Below any other grid, the minimum may lie anywhere.
            reaches_bottom = math.isclose(optimum.bandwidth_low, bandwidths.min())
            if reaches_bottom and optimum.bandwidth_low > (1 + _SAME_LENGTH) * length:
                optimum = optimum._replace(bandwidth_low=0.0)
            rows.append({"experiment": name} | case | _columns(problem, length, optimum, measure))
    return pd.DataFrame(rows)
