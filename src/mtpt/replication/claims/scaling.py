"""C6 to C16, from the tables of RMSE and h*."""

import math
from dataclasses import dataclass
from operator import itemgetter

import numpy as np
import pandas as pd

from .verdict import Check, Part

NEAR = 0.1  # "about": 10% of a value, or 0.1 of a log-log slope
MANY_STEPS = 20  # from which on Δt counts as small
_Z = 1.96
_LEAST_RANGE = 4  # of N, for a slope to mean something


@dataclass(frozen=True)
class Results:
    """`optimum` is from `with_errors`; `peak` is the exact answer's."""

    optimum: pd.DataFrame
    rmse: pd.DataFrame
    peak: float
    duration: float

    def of(self, experiment: str) -> pd.DataFrame:
        """One experiment's optima, with `widening` = h*/ℓ and `sparseness` = s/ℓ."""
        rows = self.optimum[self.optimum.experiment == experiment]
        length = rows.dispersion_length
        return rows.assign(widening=rows.bandwidth / length, sparseness=rows.spacing / length)


def _each(values: pd.Series, errors: pd.Series, **limits: float) -> list[Check]:
    """A check per value, given relative standard errors."""
    return [Check(v, _Z * v * e, **limits) for v, e in zip(values, errors, strict=True)]


def _at_length(rows: pd.DataFrame) -> list[Check]:
    return _each(rows.widening, rows.bandwidth_error, most=1 + NEAR)


def _example(checks: list[Check], rows: pd.DataFrame) -> list[Check]:
    """That something can happen is not refuted by a grid of under three N or Δt."""
    searched = min(rows.n_particles.nunique(), rows["dt"].nunique()) >= 3
    return [check for check in checks if searched or check.outcome]


def _wider(rows: pd.DataFrame) -> pd.DataFrame:
    """The cases that have left the limit h* = ℓ, where no power law can hold."""
    return rows[rows.widening > 1.001]


def _slopes(rows: pd.DataFrame, x: str, y: str, error: str, **limits: float) -> list[Check]:
    """The least-squares slope of ln y on ln x for each Δt that has enough points."""
    checks = []
    for _, group in rows.groupby("dt"):
        if len(group) >= 3 and group[x].max() >= _LEAST_RANGE * group[x].min():
            centred = np.log(group[x]) - np.log(group[x]).mean()
            weights = centred / np.sum(centred**2)
            margin = _Z * math.hypot(*(weights * group[error]).fillna(math.inf))
            checks.append(Check(weights @ np.log(group[y]), margin, **limits))
    return checks


def _error_slopes(rows: pd.DataFrame) -> Part:
    limits = {"least": -0.5 - NEAR, "most": -0.5 + NEAR}
    return Part("slope of RMSE", _slopes(rows, "n_particles", "rmse_mean", "rmse_error", **limits))


def even_dense(results: Results) -> list[Part]:
    """C6."""
    rows = results.of("equally-spaced").query("sparseness <= 0.5")
    errors = [Check(error / results.peak, most=1e-4) for error in rows.rmse_mean]
    return [Part("h*/ℓ", _at_length(rows)), Part("RMSE / peak", errors)]


def even_sparse(results: Results) -> list[Part]:
    """C7."""
    rows = results.of("equally-spaced").query("sparseness >= 2")
    limits = {"least": (1 - NEAR) / 2**0.5, "most": (1 + NEAR) / 2**0.5}
    return [Part("h*/s", _each(rows.bandwidth / rows.spacing, rows.bandwidth_error, **limits))]


def even_collapse(results: Results) -> list[Part]:
    """C8."""
    rows = results.of("equally-spaced")
    sparse = rows.query("sparseness >= 2")
    if sparse["dt"].nunique() < 2 or rows.sparseness.min() > 0.5:
        return [Part("h* over the curve", [])]
    factor = np.exp(np.log(sparse.widening / sparse.sparseness).mean())
    ratios = rows.widening / np.maximum(1, factor * rows.sparseness)
    checks = _each(ratios, rows.bandwidth_error, least=1 - NEAR, most=1 + NEAR)
    return [Part(f"h* over max(ℓ, {factor:.2f} s)", checks)]


def random_error(results: Results) -> list[Part]:
    """C9."""
    return [_error_slopes(results.of("random-spaced"))]


def random_growth(results: Results) -> list[Part]:
    """C10."""
    rows = results.of("random-spaced")
    slopes = _slopes(
        _wider(rows), "spacing", "bandwidth", "bandwidth_error", least=0, most=0.5 + NEAR
    )
    against_length = []
    for _, group in rows[rows["dt"] <= results.duration / MANY_STEPS].groupby("n_particles"):
        if len(group) > 1:
            fine, coarse = (row for _, row in group.nsmallest(2, "dt").iterrows())
            span = math.log(coarse.dispersion_length / fine.dispersion_length)
            slope = math.log(coarse.bandwidth / fine.bandwidth) / span
            margin = _Z * math.hypot(fine.bandwidth_error, coarse.bandwidth_error) / span
            against_length.append(Check(slope, margin, least=-0.25, most=0.25))
    return [Part("slope of h* on s", slopes), Part("on ℓ", against_length)]


def random_threshold(results: Results) -> list[Part]:
    """C11."""
    rows = results.of("random-spaced")
    beyond = rows.query("sparseness > 0.02")
    return [
        Part("h*/ℓ for s ≤ 0.01 ℓ", _at_length(rows.query("sparseness <= 0.01"))),
        Part("for s > 0.02 ℓ", _each(beyond.widening, beyond.bandwidth_error, least=1 + NEAR)),
    ]


def walking_threshold(results: Results) -> list[Part]:
    """C12."""
    dense = results.of("random-walking").query("sparseness <= 0.1")
    rises = []
    coarse = dense[dense["dt"] > results.duration / MANY_STEPS]
    for _, row in coarse.nsmallest(1, "sparseness").iterrows():
        case = results.rmse.merge(
            row[["experiment", "n_particles", "dt"]].to_frame().T.infer_objects()
        )
        wider = case[case.bandwidth >= 1.4 * row.bandwidth].head(1)
        errors = np.hypot(wider.rmse_sem / wider.rmse_mean, row.rmse_error)
        rises += _each(wider.rmse_mean / row.rmse_mean, errors, least=2)
    return [Part("h*/ℓ", _at_length(dense)), Part("rise of RMSE", rises)]


def walking_growth(results: Results) -> list[Part]:
    """C13."""
    rows = results.of("random-walking")
    small = rows[rows["dt"] <= results.duration / MANY_STEPS]
    finest = _wider(small[small["dt"] == small["dt"].min()])
    limits = {"least": 0.5 - NEAR, "most": 0.5 + NEAR}
    slopes = _slopes(finest, "spacing", "bandwidth", "bandwidth_error", **limits)
    return [Part("slope of h* on s", slopes), _error_slopes(_wider(rows))]


def _aligned(results: Results, *experiments: str) -> list[pd.DataFrame]:
    """Each experiment's rows for the N and Δt that all of them have."""
    tables = [results.of(name).set_index(["n_particles", "dt"]) for name in experiments]
    shared = sorted(set.intersection(*(set(table.index) for table in tables)))
    return [table.loc[shared] for table in tables]


def walking_between(results: Results) -> list[Part]:
    """C14."""
    walking, even, random = _aligned(results, "random-walking", "equally-spaced", "random-spaced")
    parts = []
    for column, quantity in (
        ("bandwidth", "h* over the nearer bound"),
        ("widening", "the same for h*/ℓ"),
    ):
        checks = []
        for case, own in walking.iterrows():
            low, high = sorted((even.loc[case], random.loc[case]), key=itemgetter(column))
            # The ratio is 1 or more inside the bounds.
            sides = (own[column] / low[column], low), (high[column] / own[column], high)
            ratio, bound = min(sides, key=itemgetter(0))
            error = math.hypot(own.bandwidth_error, bound.bandwidth_error)
            checks.append(Check(ratio, _Z * ratio * error, least=0.99))
        parts.append(Part(quantity, checks))
    return parts


def walking_error(results: Results) -> list[Part]:
    """C15."""
    walking, random = _aligned(results, "random-walking", "random-spaced")
    ratios = walking.rmse_mean / random.rmse_mean
    errors = np.hypot(walking.rmse_error, random.rmse_error)
    largest = ratios.nlargest(1)
    return [
        Part("walking over random RMSE", _each(ratios, errors, least=0.1, most=10)),
        Part(
            "the largest",
            _example(_each(largest, errors[largest.index], least=1), walking.reset_index()),
        ),
    ]


def coarser_can_win(results: Results) -> list[Part]:
    """C16."""
    parts = []
    for experiment, rows in results.optimum.groupby("experiment", sort=False):
        pairs = rows.merge(rows, on="n_particles", suffixes=("", "_fine")).query("dt > dt_fine")
        best = (pairs.rmse_mean / pairs.rmse_mean_fine).nsmallest(1)
        errors = np.hypot(pairs.rmse_error, pairs.rmse_error_fine)[best.index]
        parts.append(Part(experiment, _example(_each(best, errors, most=1 - NEAR), rows)))
    return parts
