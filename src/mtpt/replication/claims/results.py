"""The tables that claims are judged on, and the measures that several of them share."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mtpt.replication.study.study import Study

from .verdict import Check

NEAR = 0.1  # "about": 10% of a value, or 0.1 of a log-log slope
MANY_STEPS = 20  # from which on Δt counts as small
Z = 1.96
_LEAST_RANGE = 4  # of N, for a slope to mean something


@dataclass(frozen=True)
class Evidence:
    """`optimum` is from `with_errors`. In both tables, `study` is "" or names an extension."""

    study: Study
    optimum: pd.DataFrame
    rmse: pd.DataFrame

    @property
    def peak(self) -> float:
        """The exact answer's."""
        return 1 / math.sqrt(4 * math.pi * self.study.dispersion * self.study.duration)

    def of(self, experiment: str, *extensions: str) -> pd.DataFrame:
        """One experiment's optima, with `widening` = h*/ℓ and `sparseness` = s/ℓ."""
        rows = self.optimum[self.optimum.study.isin(["", *extensions])]
        rows = rows[rows.experiment == experiment].drop_duplicates(["n_particles", "dt"])
        length = rows.dispersion_length
        return rows.sort_values(["dt", "n_particles"]).assign(
            widening=rows.bandwidth / length,
            sparseness=rows.spacing / length,
            small_dt=rows["dt"] <= self.study.duration / MANY_STEPS,
        )

    def curve(self, case: pd.Series) -> pd.DataFrame:
        """The RMSE against h behind one optimum."""
        keys = ["study", "experiment", "n_particles", "dt"]
        return self.rmse[(self.rmse[keys] == case[keys]).all(axis=1)]


def each(values: pd.Series, errors: pd.Series, **limits: float) -> list[Check]:
    """A check per value, given relative standard errors."""
    return [Check(v, Z * v * e, **limits) for v, e in zip(values, errors, strict=True)]


def at_length(rows: pd.DataFrame) -> list[Check]:
    """That h* ≈ ℓ."""
    return each(rows.widening, rows.bandwidth_error, most=1 + NEAR)


def wider(rows: pd.DataFrame) -> pd.DataFrame:
    """The cases that have left the limit h* ≈ ℓ, where no power law can hold."""
    return rows[rows.widening > 1 + NEAR]


def slopes(rows: pd.DataFrame, x: str, y: str, error: str, **limits: float) -> list[Check]:
    """The least-squares slope of ln y on ln x for each Δt that has enough points."""
    checks = []
    for _, group in rows.groupby("dt"):
        if len(group) >= 3 and group[x].max() >= _LEAST_RANGE * group[x].min():
            centred = np.log(group[x]) - np.log(group[x]).mean()
            weights = centred / np.sum(centred**2)
            margin = Z * math.hypot(*(weights * group[error]).fillna(math.inf))
            checks.append(Check(weights @ np.log(group[y]), margin, **limits))
    return checks


def neighbours(rows: pd.DataFrame, along: str, within: str) -> pd.DataFrame:
    """Each case beside the next along one column, whose values have the suffix `_next`."""
    rows = rows.sort_values(along)
    following = rows.groupby(within).shift(-1).add_suffix("_next")
    return rows.join(following).dropna(subset=f"{along}_next")


def spread(rows: pd.DataFrame) -> tuple[float, float] | None:
    """In a panel (c): the largest ratio of two Δt's h*/ℓ at one s/ℓ, and its relative error."""
    found = []
    for dt, curve in rows.sort_values("sparseness").groupby("dt"):
        inside = rows.sparseness.between(curve.sparseness.min(), curve.sparseness.max())
        for other in rows[inside & (rows["dt"] != dt)].itertuples():
            x, at = np.log(curve.sparseness), math.log(other.sparseness)
            gap = abs(np.interp(at, x, np.log(curve.widening)) - math.log(other.widening))
            error = math.hypot(np.interp(at, x, curve.bandwidth_error), other.bandwidth_error)
            found.append((math.exp(gap), error))
    return max(found, default=None)
