"""The claims about walking particles, from Section 3.3, and about Δt, from Section 4."""

import math
from dataclasses import replace
from operator import itemgetter

import numpy as np
import pandas as pd

from mtpt.replication.ensembles import pulse
from mtpt.replication.ensembles.catalogue import PULSES
from mtpt.replication.study.problem import Problem

from .fixed import error_slopes
from .results import NEAR, Evidence, Z, at_length, each, neighbours, slopes, wider
from .verdict import Check, Part

_CONTRAST_REALIZATIONS = 256


def threshold(results: Evidence) -> list[Part]:
    """C12."""
    return _threshold(results, results.of("random-walking", "sharp"))


def threshold_with_one_bandwidth(results: Evidence) -> list[Part]:
    """C12, if the source's pairs have the same h as the others."""
    names = [name for name in results.optimum.study.unique() if name.startswith("one-bandwidth")]
    others = replace(results, optimum=results.optimum[results.optimum.study != ""])
    return _threshold(results, others.of("random-walking", *names))


def _threshold(results: Evidence, rows: pd.DataFrame) -> list[Part]:
    dense, rises = rows.query("sparseness <= 0.1"), []
    for _, case in dense[~dense.small_dt].groupby("dt").tail(2).iterrows():
        beyond = results.curve(case).query(f"bandwidth >= {1.4 * case.bandwidth}").head(1)
        errors = np.hypot(beyond.rmse_sem / beyond.rmse_mean, case.rmse_error)
        rises += each(beyond.rmse_mean / case.rmse_mean, errors, least=2)
    return [Part("h*/ℓ", at_length(dense)), Part("rise of RMSE", rises)]


def growth(results: Evidence) -> list[Part]:
    """C13."""
    rows = results.of("random-walking", "fine")
    finest = wider(rows[rows.small_dt & (rows["dt"] <= results.of("random-walking")["dt"].min())])
    limits = {"least": 0.5 - NEAR, "most": 0.5 + NEAR}
    found = slopes(finest, "spacing", "bandwidth", "bandwidth_error", **limits)
    return [Part("slope of h* on s", found), error_slopes(wider(rows))]


def _aligned(key: str, *tables: pd.DataFrame) -> list[pd.DataFrame]:
    """Each table's rows for the N and `key` that all of them have."""
    indexed = [rows.set_index(["n_particles", rows[key].map("{:.6g}".format)]) for rows in tables]
    shared = sorted(set.intersection(*(set(table.index) for table in indexed)))
    return [table.loc[shared] for table in indexed]


def between(results: Evidence, at_equal: str = "dispersion_length") -> list[Part]:
    """C14. Its first criterion compared at equal "dt", where the walkers have a shorter ℓ."""
    tables = (results.of(name, "matched") for name in PULSES)
    even, random, walking = _aligned(at_equal, *tables)
    checks = []
    for case, own in walking.iterrows():
        low, high = sorted((even.loc[case], random.loc[case]), key=itemgetter("bandwidth"))
        sides = (own.bandwidth / low.bandwidth, low), (high.bandwidth / own.bandwidth, high)
        ratio, bound = min(sides, key=itemgetter(0))
        error = math.hypot(own.bandwidth_error, bound.bandwidth_error)
        checks.append(Check(ratio, Z * ratio * error, least=0.98))
    return [Part("factor between the walkers' h* and the nearer of the other two", checks)]


def error(results: Evidence) -> list[Part]:
    """C15. That it can be higher is not refuted by a grid of a few cases."""
    walking, random = _aligned("dt", results.of("random-walking"), results.of("random-spaced"))
    ratios = walking.rmse_mean / random.rmse_mean
    errors = np.hypot(walking.rmse_error, random.rmse_error)
    largest = each(ratios.nlargest(1), errors[ratios.nlargest(1).index], least=1)
    return [
        Part(
            "RMSE of walkers over that of fixed random particles",
            each(ratios, errors, least=10**-0.5, most=10**0.5),
        ),
        Part("the largest", [check for check in largest if check.outcome or len(ratios) > 8]),
    ]


def coarser_can_win(results: Evidence) -> list[Part]:
    """C16."""
    checks = []
    for experiment in PULSES:
        pairs = neighbours(results.of(experiment), "dt", "n_particles")
        pairs = pairs[(pairs.widening > 1 + NEAR) & (pairs.widening_next <= 1 + NEAR)]
        ratios = (pairs.rmse_mean_next / pairs.rmse_mean).to_numpy(float)
        errors = np.hypot(pairs.rmse_error, pairs.rmse_error_next).to_numpy(float)
        if len(pairs):
            ratio = math.exp(np.log(ratios).mean())
            checks.append(Check(ratio, Z * ratio * math.hypot(*errors) / len(pairs), most=1))
    return [Part("RMSE at the coarser Δt over the finer", checks if len(checks) == 3 else [])]


def contrast(problem: Problem, count: int, dt: float, bandwidth: float, **limits: float) -> Check:
    """The RMS difference of C between neighbours under h / 10 apart in the plume, over its peak."""
    squares = []
    for realization in range(min(count, _CONTRAST_REALIZATIONS)):
        ((x, (c,)),) = pulse.ends(problem, realization, {dt: [bandwidth]})
        order = 1 + x[1:, 0].argsort()  # without the source, which does not walk
        exact = pulse.density(problem, x)
        close = np.diff(x[order, 0]) < bandwidth / 10
        close &= exact[order][1:] > math.exp(-2) * exact[0]
        if close.any():
            squares.append(np.mean(np.diff(c[order])[close] ** 2) / exact[0] ** 2)
    if len(squares) < 2:
        return Check(math.nan)
    value = math.sqrt(np.mean(squares))
    return Check(
        value, Z * np.std(squares, ddof=1) / math.sqrt(len(squares)) / (2 * value), **limits
    )


def coincident(results: Evidence) -> list[Part]:
    """C17, at the N nearest that of Figure 1."""
    rows = results.of("random-walking")
    size = min(rows.n_particles, key=lambda n: abs(math.log(n / 255)))
    problem, rows = results.study.problem("random-walking", size), rows[rows.n_particles == size]
    count = results.study.realizations_of("random-walking")
    even = [contrast(problem, count, row.dt, row.bandwidth, most=0.05) for row in rows.itertuples()]
    dt, bandwidth = rows[["dt", "bandwidth"]].iloc[0]
    uneven = contrast(
        replace(problem, transfer_share=0.01), count // 16 + 2, dt, bandwidth, least=0.05
    )
    return [Part("difference / peak", even), Part("with D_MT = D/100", [uneven])]
