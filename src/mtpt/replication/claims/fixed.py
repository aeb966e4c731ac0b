"""The tests of the claims about fixed particles, from Sections 3.1 and 3.2 of the article.

`criteria.py` states each claim and its criterion in words, with the limits that appear here.
"""

import numpy as np
import pandas as pd

from mtpt.replication.analysis.optimum import Z

from .results import (
    NEAR,
    Evidence,
    at_length,
    beside_next,
    checks_with_errors,
    error_falls_as_root,
    slopes,
    spread_between_steps,
    wider_than_length,
)
from .verdict import Check, Part

# These values of s/ℓ leave out the bend between the two regimes of an even grid.
_DENSE_GRID = 0.5
_SPARSE_GRID = 2
# The article says that random particles have h* ≈ ℓ up to about this s/ℓ.
DENSE_RANDOM = 0.01
_CLEARLY_SPARSER = 2 * DENSE_RANDOM
_NEGLIGIBLE_ERROR = 1e-4  # of the peak
# Values that all lie within 10% of one curve differ from each other by at most this factor.
_ONE_CURVE = (1 + NEAR) / (1 - NEAR)
_WEAK_SLOPE = 0.25  # Up to this slope, h* "hardly depends" on ℓ.
_FEWEST_SLOPES = 5  # With fewer local slopes, the steepest may lie outside the grid.


def _dense_grids(rows: pd.DataFrame) -> pd.DataFrame:
    return rows[rows.sparseness <= _DENSE_GRID]


def _sparse_grids(rows: pd.DataFrame) -> pd.DataFrame:
    return rows[rows.sparseness >= _SPARSE_GRID]


def even_dense(results: Evidence) -> list[Part]:
    """Test C6, that a dense grid has h* = ℓ and almost no error."""
    rows = _dense_grids(results.of("equally-spaced"))
    errors = [Check(error / results.peak, most=_NEGLIGIBLE_ERROR) for error in rows.rmse_mean]
    return [Part("RMSE / peak", errors), Part("h*/ℓ", at_length(rows))]


def even_sparse(results: Evidence) -> list[Part]:
    """Test C7, that a sparse grid has h* ≈ s/√2."""
    rows = _sparse_grids(results.of("equally-spaced", "coarse"))
    rows = rows.drop_duplicates("n_particles")  # A sparse grid has one h* for all Δt.
    limits = {"least": (1 - NEAR) / 2**0.5, "most": (1 + NEAR) / 2**0.5}
    checks = checks_with_errors(rows.bandwidth / rows.spacing, rows.bandwidth_error, **limits)
    return [Part("h*/s", checks)]


def even_regimes(results: Evidence) -> list[Part]:
    """Test C8, that h*/ℓ against s/ℓ has two regimes and one trend on an even grid."""
    rows = results.of("equally-spaced")
    as_one_curve = _sparse_grids(rows).assign(dt=0)
    limits = {"least": 1 - NEAR, "most": 1 + NEAR}
    trend = slopes(as_one_curve, "sparseness", "widening", "bandwidth_error", **limits)
    return [
        Part("slope of the sparse regime", trend),
        Part("h*/ℓ in the dense one", at_length(_dense_grids(rows))),
        Part("spread between Δt", spread_between_steps(rows, most=_ONE_CURVE)),
    ]


def even_regimes_as_lines(results: Evidence) -> list[Part]:
    """Test C8 by its first criterion, that h* follows two straight lines that meet at a corner."""
    rows = results.of("equally-spaced")
    sparse = _sparse_grids(rows)
    checks = []
    if len(sparse):
        mean_ratio = np.exp(np.log(sparse.bandwidth / sparse.spacing).mean())
        lines = np.maximum(rows.dispersion_length, mean_ratio * rows.spacing)
        limits = {"least": 1 - NEAR, "most": 1 + NEAR}
        checks = checks_with_errors(rows.bandwidth / lines, rows.bandwidth_error, **limits)
    return [Part("h* over the line", checks)]


def no_single_curve(results: Evidence) -> list[Part]:
    """Test C18, that h*/ℓ against s/ℓ is no single curve among random particles."""
    parts = []
    for experiment in ("random-spaced", "random-walking"):
        checks = spread_between_steps(results.of(experiment), least=_ONE_CURVE)
        parts.append(Part(f"spread between Δt, {experiment}", checks))
    return parts


def even_saturates(results: Evidence) -> list[Part]:
    """Test C19, that further particles do not lower the error of a dense grid."""
    checks = []
    for _, cases in _dense_grids(results.of("equally-spaced")).groupby("dt"):
        coarsest, *finer = [
            results.curve(case).rmse_mean.to_numpy() for _, case in cases.iterrows()
        ]
        checks += [Check((errors / coarsest).min(), least=1 - NEAR) for errors in finer]
    quantity = "RMSE of a finer grid, as a multiple of the RMSE of the first grid with s ≤ ℓ/2"
    return [Part(quantity, checks)]


def random_error(results: Evidence) -> list[Part]:
    """Test C9, that the least error among fixed random particles falls as N^-½."""
    return [error_falls_as_root(results.of("random-spaced"))]


def _local_slopes(pairs: pd.DataFrame, x: str, **limits: float) -> list[Check]:
    """Return a check of the slope of ln h* on ln x, for each row that `beside_next` has paired."""
    distances = np.log(pairs[f"{x}_next"] / pairs[x])
    values = np.log(pairs.bandwidth_next / pairs.bandwidth) / distances
    margins = Z * np.hypot(pairs.bandwidth_error, pairs.bandwidth_error_next) / distances
    return [Check(value, margin, **limits) for value, margin in zip(values, margins, strict=True)]


def random_growth(results: Evidence) -> list[Part]:
    """Test C10, that h* grows with s at slopes up to about ½, and hardly depends on a small Δt."""
    rows = results.of("random-spaced")
    pairs_of_sizes = beside_next(wider_than_length(rows), along="spacing", within="dt")
    pairs_of_steps = beside_next(rows[rows.small_dt], along="dt", within="n_particles")
    smallest_steps = pairs_of_steps.groupby("n_particles").head(1)

    on_spacing = _local_slopes(pairs_of_sizes, "spacing", least=0, most=0.5 + NEAR)
    steepest = []
    if len(pairs_of_sizes) >= _FEWEST_SLOPES and len(smallest_steps):
        candidates = _local_slopes(pairs_of_sizes, "spacing", least=0.5 - NEAR)
        steepest = [max(candidates, key=lambda check: check.value)]
    limits = {"least": -_WEAK_SLOPE, "most": _WEAK_SLOPE}
    on_length = _local_slopes(smallest_steps, "dispersion_length", **limits)
    return [
        Part("local slope of h* on s", on_spacing),
        Part("the steepest", steepest),
        Part("slope on ℓ", on_length),
    ]


def random_threshold(results: Evidence) -> list[Part]:
    """Test C11, that fixed random particles have h* ≈ ℓ only up to about s = 0.01 ℓ."""
    rows = results.of("random-spaced", "dense")
    dense = rows[rows.sparseness <= DENSE_RANDOM]
    sparse = rows[rows.sparseness > _CLEARLY_SPARSER]
    widened = checks_with_errors(sparse.widening, sparse.bandwidth_error, least=1 + NEAR)
    return [
        Part(f"h*/ℓ for s ≤ {DENSE_RANDOM} ℓ", at_length(dense)),
        Part(f"for s > {_CLEARLY_SPARSER} ℓ", widened),
    ]


def random_limit(results: Evidence) -> list[Part]:
    """Test C20, that h* tends to ℓ as fixed random particles are added."""
    rows = results.of("random-spaced", "dense")
    remainders = []
    for _, cases in rows.groupby("dt"):
        sparsest = cases.iloc[0]
        densest = cases.iloc[-1]
        if densest.sparseness <= DENSE_RANDOM and sparsest.widening > 1 + NEAR:
            first_excess = sparsest.widening - 1
            margin = Z * densest.widening * densest.bandwidth_error / first_excess
            remainders.append(Check((densest.widening - 1) / first_excess, margin, most=NEAR))

    pairs = beside_next(rows, along="n_particles", within="dt")
    errors = np.hypot(pairs.bandwidth_error, pairs.bandwidth_error_next)
    changes = checks_with_errors(pairs.bandwidth_next / pairs.bandwidth, errors, most=1 + NEAR)
    return [
        Part("h* − ℓ with the most particles, as a share of its value with the fewest", remainders),
        Part("h* over that at the N before", changes),
    ]
