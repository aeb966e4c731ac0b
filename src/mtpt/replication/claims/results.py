"""The tables that claims are judged on, and the measures that several claims share.

Wherever a function takes `limits`, they are the `least` and the `most` of its checks.
"""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mtpt.replication.analysis.optimum import Z
from mtpt.replication.study.study import Study

from .verdict import Check, Part

NEAR = 0.1  # We read the article's "about" as 10% of a value, or as 0.1 of a log-log slope.
_MANY_STEPS = 20  # From this many steps on, Δt counts as small.
# A slope means something only over this many points, which span at least this factor.
_FEWEST_POINTS = 3
_LEAST_RANGE = 4


@dataclass(frozen=True)
class Evidence:
    """The evidence is a study's tables of h* and of the RMSE, together with its extensions' rows.

    In both tables, the column `study` names a row's extension, and is "" for the study's own grid.
    `optimum` also has the relative standard errors `bandwidth_error` and `rmse_error`.
    """

    study: Study
    optimum: pd.DataFrame
    rmse: pd.DataFrame

    @property
    def peak(self) -> float:
        """The highest concentration of the exact answer."""
        return 1 / math.sqrt(4 * math.pi * self.study.dispersion * self.study.duration)

    def of(self, experiment: str, *extensions: str) -> pd.DataFrame:
        """Return one experiment's rows of h*, on the study's grid and in the named extensions.

        The rows are sorted by Δt and N. They gain `widening` = h*/ℓ and `sparseness` = s/ℓ.
        """
        rows = self.optimum[self.optimum.study.isin(["", *extensions])]
        rows = rows[rows.experiment == experiment].drop_duplicates(["n_particles", "dt"])
        return rows.sort_values(["dt", "n_particles"]).assign(
            widening=rows.bandwidth / rows.dispersion_length,
            sparseness=rows.spacing / rows.dispersion_length,
            small_dt=rows["dt"] <= self.study.duration / _MANY_STEPS,
        )

    def curve(self, case: pd.Series) -> pd.DataFrame:
        """Return the RMSE at each bandwidth, for one row of the table of h*."""
        keys = ["study", "experiment", "n_particles", "dt"]
        return self.rmse[(self.rmse[keys] == case[keys]).all(axis=1)]


def check_with_error(value: float, relative_error: float, **limits: float) -> Check:
    """Return the check of a value that has a relative standard error."""
    return Check(value, Z * value * relative_error, **limits)


def checks_with_errors(
    values: pd.Series, relative_errors: pd.Series, **limits: float
) -> list[Check]:
    """Return a check for each of some values, which have relative standard errors."""
    return [
        check_with_error(value, error, **limits)
        for value, error in zip(values, relative_errors, strict=True)
    ]


def at_length(rows: pd.DataFrame) -> list[Check]:
    """Return a check for each row that h* is about ℓ."""
    return checks_with_errors(rows.widening, rows.bandwidth_error, most=1 + NEAR)


def wider_than_length(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the rows whose h* is clearly above ℓ. Nearer to that limit, no power law can hold."""
    return rows[rows.widening > 1 + NEAR]


def slopes(rows: pd.DataFrame, x: str, y: str, error: str, **limits: float) -> list[Check]:
    """Return a check of the least-squares slope of ln y on ln x, for each Δt with enough points.

    `x` and `y` name columns, and `error` names the column with the relative standard error of y.
    """
    checks = []
    for _, curve in rows.groupby("dt"):
        if len(curve) < _FEWEST_POINTS or curve[x].max() < _LEAST_RANGE * curve[x].min():
            continue
        centred = np.log(curve[x]) - np.log(curve[x]).mean()
        weights = centred / np.sum(centred**2)
        contributions = (weights * curve[error]).fillna(math.inf)
        checks.append(Check(weights @ np.log(curve[y]), Z * math.hypot(*contributions), **limits))
    return checks


def error_falls_as_root(rows: pd.DataFrame) -> Part:
    """Return the checks that the RMSE at h* is proportional to N^-½."""
    limits = {"least": -0.5 - NEAR, "most": -0.5 + NEAR}
    checks = slopes(rows, "n_particles", "rmse_mean", "rmse_error", **limits)
    return Part("slope of RMSE on N", checks)


def beside_next(rows: pd.DataFrame, along: str, within: str) -> pd.DataFrame:
    """Join each row to the one with the next value of `along`, and the same value of `within`.

    The columns of that next row get the suffix `_next`. A row that has no next one is dropped.
    """
    rows = rows.sort_values(along)
    following = rows.groupby(within).shift(-1).add_suffix("_next")
    return rows.join(following).dropna(subset=f"{along}_next")


def spread_between_steps(rows: pd.DataFrame, **limits: float) -> list[Check]:
    """Return the check of the largest ratio of h*/ℓ between two Δt at one s/ℓ, if any overlap.

    That ratio is the largest gap between two curves in panel (c) of Figures 3, 5 and 7.
    """
    ratios_and_errors = []
    for dt, curve in rows.sort_values("sparseness").groupby("dt"):
        curve_x = np.log(curve.sparseness)
        overlaps = rows.sparseness.between(curve.sparseness.min(), curve.sparseness.max())
        for point in rows[overlaps & (rows["dt"] != dt)].itertuples():
            x = math.log(point.sparseness)
            gap = np.interp(x, curve_x, np.log(curve.widening)) - math.log(point.widening)
            curve_error = np.interp(x, curve_x, curve.bandwidth_error)
            error = math.hypot(curve_error, point.bandwidth_error)
            ratios_and_errors.append((math.exp(abs(gap)), error))
    if not ratios_and_errors:
        return []
    largest_ratio, error = max(ratios_and_errors)
    return [check_with_error(largest_ratio, error, **limits)]
