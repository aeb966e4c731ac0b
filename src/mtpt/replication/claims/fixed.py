"""The claims about fixed particles, from Sections 3.1 and 3.2."""

import numpy as np
import pandas as pd

from .results import NEAR, Evidence, Z, at_length, each, neighbours, slopes, spread, wider
from .verdict import Check, Part


def even_dense(results: Evidence) -> list[Part]:
    """C6."""
    rows = results.of("equally-spaced").query("sparseness <= 0.5")
    errors = [Check(error / results.peak, most=1e-4) for error in rows.rmse_mean]
    return [Part("RMSE / peak", errors), Part("h*/ℓ", at_length(rows))]


def even_sparse(results: Evidence) -> list[Part]:
    """C7. Sparse particles have one h* for all Δt, so each N counts once."""
    rows = results.of("equally-spaced", "coarse").query("sparseness >= 2")
    rows = rows.drop_duplicates("n_particles")
    limits = {"least": (1 - NEAR) / 2**0.5, "most": (1 + NEAR) / 2**0.5}
    return [Part("h*/s", each(rows.bandwidth / rows.spacing, rows.bandwidth_error, **limits))]


# Values that all lie within 10% of one curve differ from each other by at most this factor.
_ONE_CURVE = (1 + NEAR) / (1 - NEAR)


def _spread(results: Evidence, experiment: str, **limits: float) -> list[Check]:
    found = spread(results.of(experiment))
    return [Check(found[0], Z * found[0] * found[1], **limits)] if found else []


def even_regimes(results: Evidence) -> list[Part]:
    """C8."""
    rows = results.of("equally-spaced")
    sparse = rows.query("sparseness >= 2").assign(dt=0)  # one trend, whatever Δt
    trend = slopes(sparse, "sparseness", "widening", "bandwidth_error", least=0.9, most=1.1)
    return [
        Part("slope of the sparse regime", trend),
        Part("h*/ℓ in the dense one", at_length(rows.query("sparseness <= 0.5"))),
        Part("spread between Δt", _spread(results, "equally-spaced", most=_ONE_CURVE)),
    ]


def even_regimes_as_lines(results: Evidence) -> list[Part]:
    """C8 by its first criterion: two straight lines that meet at a corner."""
    rows = results.of("equally-spaced")
    sparse = rows.query("sparseness >= 2")
    factor = np.exp(np.log(sparse.bandwidth / sparse.spacing).mean())
    ratios = rows.bandwidth / np.maximum(rows.dispersion_length, factor * rows.spacing)
    checks = each(ratios, rows.bandwidth_error, least=1 - NEAR, most=1 + NEAR)
    return [Part("h* over the line", checks if len(sparse) else [])]


def no_single_curve(results: Evidence) -> list[Part]:
    """C18."""
    return [
        Part(f"spread between Δt, {name}", _spread(results, name, least=_ONE_CURVE))
        for name in ("random-spaced", "random-walking")
    ]


def even_saturates(results: Evidence) -> list[Part]:
    """C19."""
    dense = results.of("equally-spaced").query("sparseness <= 0.5")
    checks = []
    for _, group in dense.groupby("dt"):
        curves = [results.curve(case).rmse_mean.to_numpy() for _, case in group.iterrows()]
        checks += [Check((denser / curves[0]).min(), least=1 - NEAR) for denser in curves[1:]]
    return [
        Part(
            "RMSE of a finer grid, as a multiple of the RMSE of the first grid with s ≤ ℓ/2", checks
        )
    ]


def error_slopes(rows: pd.DataFrame) -> Part:
    """That the RMSE at h* goes as N^-½."""
    limits = {"least": -0.5 - NEAR, "most": -0.5 + NEAR}
    return Part(
        "slope of RMSE on N", slopes(rows, "n_particles", "rmse_mean", "rmse_error", **limits)
    )


def random_error(results: Evidence) -> list[Part]:
    """C9."""
    return [error_slopes(results.of("random-spaced"))]


def _local_slopes(pairs: pd.DataFrame, x: str, **limits: float) -> list[Check]:
    span = np.log(pairs[f"{x}_next"] / pairs[x])
    values = np.log(pairs.bandwidth_next / pairs.bandwidth) / span
    margins = Z * np.hypot(pairs.bandwidth_error, pairs.bandwidth_error_next) / span
    return [Check(*pair, **limits) for pair in zip(values, margins, strict=True)]


def random_growth(results: Evidence) -> list[Part]:
    """C10."""
    rows = results.of("random-spaced")
    pairs = neighbours(wider(rows), "spacing", "dt")
    local = _local_slopes(pairs, "spacing", least=0, most=0.5 + NEAR)
    steepest = sorted(_local_slopes(pairs, "spacing", least=0.5 - NEAR), key=lambda c: c.value)
    finest = neighbours(rows[rows.small_dt], "dt", "n_particles").groupby("n_particles").head(1)
    return [
        Part("local slope of h* on s", local),
        Part("the steepest", steepest[-1:] if len(pairs) > 4 and len(finest) else []),
        Part("slope on ℓ", _local_slopes(finest, "dispersion_length", least=-0.25, most=0.25)),
    ]


def random_threshold(results: Evidence) -> list[Part]:
    """C11."""
    rows = results.of("random-spaced", "dense")
    beyond = rows.query("sparseness > 0.02")
    return [
        Part("h*/ℓ for s ≤ 0.01 ℓ", at_length(rows.query("sparseness <= 0.01"))),
        Part("for s > 0.02 ℓ", each(beyond.widening, beyond.bandwidth_error, least=1 + NEAR)),
    ]


def random_limit(results: Evidence) -> list[Part]:
    """C20."""
    rows, left = results.of("random-spaced", "dense"), []
    for _, group in rows.groupby("dt"):
        sparse, dense = group.iloc[0], group.iloc[-1]
        if dense.sparseness <= 0.01 and sparse.widening > 1 + NEAR:
            excess = sparse.widening - 1
            margin = Z * dense.widening * dense.bandwidth_error / excess
            left.append(Check((dense.widening - 1) / excess, margin, most=NEAR))
    pairs = neighbours(rows, "n_particles", "dt")
    errors = np.hypot(pairs.bandwidth_error, pairs.bandwidth_error_next)
    return [
        Part("h* − ℓ with the most particles, as a share of its value with the fewest", left),
        Part(
            "h* over that at the N before",
            each(pairs.bandwidth_next / pairs.bandwidth, errors, most=1 + NEAR),
        ),
    ]
