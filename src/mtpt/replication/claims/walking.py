"""The tests of the claims about walkers, from Section 3.3, and about Δt, from Section 4.

`criteria.py` states each claim and its criterion in words, with the limits that appear here.
"""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from mtpt.replication.analysis.optimum import Z
from mtpt.replication.analysis.profiles import nearest_to_figure_1
from mtpt.replication.ensembles import pulse
from mtpt.replication.ensembles.catalogue import PULSES
from mtpt.replication.study.problem import Problem

from .results import (
    NEAR,
    Evidence,
    at_length,
    beside_next,
    check_with_error,
    checks_with_errors,
    error_falls_as_root,
    slopes,
    wider_than_length,
)
from .verdict import Check, Part

_DENSE_WALKERS = 0.1  # The article says that walkers have h* ≈ ℓ up to about this s/ℓ.
# We call a minimum sharp if this much wider a kernel raises the error at least by this factor.
_WIDER_KERNEL = 1.4
_SHARP_RISE = 2
_RESOLUTION = 0.02  # Two values of h* that differ by less than this share cannot be told apart.
_SAME_ORDER = 10**0.5  # Two errors within this factor are of one order of magnitude.
_FEWEST_CASES = 9  # In a smaller grid, the case in which walkers do worse may just be missing.

# These define the contrast between walkers in the same place, for C17.
_NEGLIGIBLE_CONTRAST = 0.05  # of the peak
_SAME_PLACE = 0.1  # of the bandwidth
_PLUME_EDGE = math.exp(-2)  # The plume has this share of its peak at two standard deviations.
_LITTLE_MIXING = 0.01  # the share of D in mass transfer with which the contrast should be large
_MOST_REALIZATIONS = 256
_FEWER_WITH_LITTLE_MIXING = 16  # The large contrast needs this many times fewer realizations.


def threshold(results: Evidence) -> list[Part]:
    """Test C12, that dense walkers have h* ≈ ℓ, and a sharp minimum at large N and Δt."""
    rows = results.of("random-walking", "sharp")
    dense = rows[rows.sparseness <= _DENSE_WALKERS]
    densest_at_long_steps = dense[~dense.small_dt].groupby("dt").tail(2)
    rises = []
    for _, case in densest_at_long_steps.iterrows():
        curve = results.curve(case)
        first_wider = curve[curve.bandwidth >= _WIDER_KERNEL * case.bandwidth].head(1)
        ratios = first_wider.rmse_mean / case.rmse_mean
        errors = np.hypot(first_wider.rmse_sem / first_wider.rmse_mean, case.rmse_error)
        rises += checks_with_errors(ratios, errors, least=_SHARP_RISE)
    return [Part("h*/ℓ", at_length(dense)), Part("rise of RMSE", rises)]


def growth(results: Evidence) -> list[Part]:
    """Test C13, that walkers have h* ∝ √s at a small Δt, and a least error that falls as N^-½."""
    rows = wider_than_length(results.of("random-walking", "fine"))
    smallest_step_of_grid = results.of("random-walking")["dt"].min()
    finest = rows[rows.small_dt & (rows["dt"] <= smallest_step_of_grid)]
    limits = {"least": 0.5 - NEAR, "most": 0.5 + NEAR}
    checks = slopes(finest, "spacing", "bandwidth", "bandwidth_error", **limits)
    return [Part("slope of h* on s", checks), error_falls_as_root(rows)]


def _aligned(column: str, *tables: pd.DataFrame) -> list[pd.DataFrame]:
    """Return each table's rows for those N and values of a column that all the tables have."""
    indexed = []
    for rows in tables:
        without_round_off = rows[column].map("{:.6g}".format)
        indexed.append(rows.set_index(["n_particles", without_round_off]))
    shared_cases = sorted(set.intersection(*(set(rows.index) for rows in indexed)))
    return [rows.loc[shared_cases] for rows in indexed]


def between(results: Evidence, at_equal: str = "dispersion_length") -> list[Part]:
    """Test C14, that the walkers' h* lies between those of even and of fixed random particles.

    The first criterion compared them at equal "dt", where the walkers have a shorter ℓ.
    """
    tables = [results.of(experiment, "matched") for experiment in PULSES]
    even, random, walking = _aligned(at_equal, *tables)
    checks = []
    for case, walkers in walking.iterrows():
        lower, upper = sorted([even.loc[case], random.loc[case]], key=lambda row: row.bandwidth)
        above_lower = walkers.bandwidth / lower.bandwidth
        below_upper = upper.bandwidth / walkers.bandwidth
        nearer = lower if above_lower <= below_upper else upper
        error = math.hypot(walkers.bandwidth_error, nearer.bandwidth_error)
        factor = min(above_lower, below_upper)
        checks.append(check_with_error(factor, error, least=1 - _RESOLUTION))
    return [Part("factor between the walkers' h* and the nearer of the other two", checks)]


def error(results: Evidence) -> list[Part]:
    """Test C15, that the walkers' error is of the order of fixed particles', and can exceed it."""
    walking, random = _aligned("dt", results.of("random-walking"), results.of("random-spaced"))
    ratios = walking.rmse_mean / random.rmse_mean
    errors = np.hypot(walking.rmse_error, random.rmse_error)
    same_order = checks_with_errors(ratios, errors, least=1 / _SAME_ORDER, most=_SAME_ORDER)

    largest_ratio = ratios.nlargest(1)
    exceeding = checks_with_errors(largest_ratio, errors[largest_ratio.index], least=1)
    if len(ratios) < _FEWEST_CASES:
        exceeding = [check for check in exceeding if check.outcome]
    return [
        Part("RMSE of walkers over that of fixed random particles", same_order),
        Part("the largest", exceeding),
    ]


def coarser_can_win(results: Evidence) -> list[Part]:
    """Test C16, that a coarser Δt lowers the error if only it allows h* ≈ ℓ."""
    quantity = "RMSE at the coarser Δt over the finer"
    checks = []
    for experiment in PULSES:
        pairs = beside_next(results.of(experiment), along="dt", within="n_particles")
        pairs = pairs[(pairs.widening > 1 + NEAR) & (pairs.widening_next <= 1 + NEAR)]
        if pairs.empty:  # The criterion needs a case in each experiment.
            return [Part(quantity, [])]
        ratios = (pairs.rmse_mean_next / pairs.rmse_mean).to_numpy(float)
        errors = np.hypot(pairs.rmse_error, pairs.rmse_error_next).to_numpy(float)
        geometric_mean = math.exp(np.log(ratios).mean())
        checks.append(check_with_error(geometric_mean, math.hypot(*errors) / len(pairs), most=1))
    return [Part(quantity, checks)]


def _contrast(
    problem: Problem, realizations: int, dt: float, bandwidth: float, **limits: float
) -> Check:
    """Return the check of the RMS difference of C between close neighbours, over the peak."""
    mean_squares = []
    for realization in range(min(realizations, _MOST_REALIZATIONS)):
        positions, rows = next(pulse.ends(problem, realization, {dt: [bandwidth]}))
        concentrations = rows[0]
        exact = pulse.density(problem, positions)
        peak = exact[0]  # The source stays at the centre.
        walkers = 1 + positions[1:, 0].argsort()
        # These three have an entry for each walker and the one before it on the line.
        differences = np.diff(concentrations[walkers])
        are_close = np.diff(positions[walkers, 0]) < _SAME_PLACE * bandwidth
        are_in_plume = exact[walkers[1:]] > _PLUME_EDGE * peak
        counted = differences[are_close & are_in_plume]
        if len(counted):
            mean_squares.append(np.mean(counted**2) / peak**2)
    if len(mean_squares) < 2:
        return Check(math.nan)
    contrast = math.sqrt(np.mean(mean_squares))
    error_of_square = np.std(mean_squares, ddof=1) / math.sqrt(len(mean_squares))
    return Check(contrast, Z * error_of_square / (2 * contrast), **limits)


def coincident(results: Evidence) -> list[Part]:
    """Test C17, that walkers in the same place have nearly the same concentration."""
    rows = results.of("random-walking")
    well_mixed = []
    little_mixed = []
    if len(rows):
        n_particles = nearest_to_figure_1(rows.n_particles)
        cases = rows[rows.n_particles == n_particles][["dt", "bandwidth"]].to_numpy().tolist()
        problem = results.study.problem("random-walking", n_particles)
        count = results.study.realizations_of("random-walking")
        for dt, bandwidth in cases:
            well_mixed.append(_contrast(problem, count, dt, bandwidth, most=_NEGLIGIBLE_CONTRAST))

        problem = replace(problem, transfer_share=_LITTLE_MIXING)
        count = count // _FEWER_WITH_LITTLE_MIXING + 2  # A standard error needs two.
        dt, bandwidth = cases[0]
        little_mixed.append(_contrast(problem, count, dt, bandwidth, least=_NEGLIGIBLE_CONTRAST))
    return [Part("difference / peak", well_mixed), Part("with D_MT = D/100", little_mixed)]
