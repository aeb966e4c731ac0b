"""The check of the compiled engine against `mtpt.article`."""

import math
from dataclasses import replace

import pandas as pd

from mtpt.replication.analysis.optimum import errors_by_time_step
from mtpt.replication.ensembles import experiments
from mtpt.replication.study.errors import Refusal
from mtpt.replication.study.experiment import describe
from mtpt.replication.study.problem import Problem
from mtpt.replication.study.study import Study

RELATIVE = 1e-4
ABSOLUTE = 1e-10  # This is for even spacing, whose RMSE of 1e-7 has few digits above round-off.
_MOST_SECONDS = 120  # for one case; those of the article take under a fifth of that


def tabulate(study: Study) -> pd.DataFrame:
    """Return both engines' RMSE of realization 0, for each experiment, N and Δt.

    The bandwidth is that of least mean RMSE, and the compiled value is the one in the stored batch.
    """
    rows = []
    for problem in study.problems():
        for dt, errors in sorted(errors_by_time_step(study, problem).items()):
            best_column = errors.mean(axis=0).argmin()
            bandwidth = problem.bandwidths(dt)[best_column]
            rows.append(
                {
                    "experiment": problem.experiment,
                    "n_particles": problem.n_particles,
                    "dt": dt,
                    "bandwidth": bandwidth,
                    "rmse_plain": _plain_error(problem, dt, bandwidth),
                    "rmse_compiled": errors[0, best_column],
                }
            )
    return pd.DataFrame(rows)


def _plain_error(problem: Problem, dt: float, bandwidth: float) -> float:
    """Return the RMSE of realization 0 by `mtpt.article`, or NaN if the case is too large."""
    plain = replace(problem, engine="plain")
    case = {dt: [bandwidth]}
    if not experiments.plain_fits(plain, bandwidth):
        return math.nan
    if experiments.seconds_at(plain, case) >= _MOST_SECONDS:
        return math.nan
    return experiments.errors(plain, 0, case).item()


def largest_difference(table: pd.DataFrame) -> float:
    """Return the largest difference between the engines, as a share of the plain engine's RMSE."""
    return float((table.rmse_compiled / table.rmse_plain - 1).abs().max())


def judge(table: pd.DataFrame) -> str:
    """Return a report with the largest difference, or refuse a case beyond the tolerance."""
    compared = table.dropna(subset="rmse_plain")
    differences = (compared.rmse_compiled - compared.rmse_plain).abs()
    agrees = differences <= RELATIVE * compared.rmse_plain + ABSOLUTE
    if not agrees.all():
        cases = "".join(f"\n  {describe(row)}" for row in compared[~agrees].to_dict("records"))
        raise Refusal(f"The compiled engine does NOT agree with article.py:{cases}")

    headline = f"The compiled engine agrees with article.py in {len(compared)} cases."
    if len(compared) < len(table):
        headline += f" {len(table) - len(compared)} more were too large for it."
    return (
        f"{headline}\n  The largest difference is {largest_difference(compared):.1e} of the RMSE,"
        f" and the limit is {RELATIVE:g}.\n"
    )
