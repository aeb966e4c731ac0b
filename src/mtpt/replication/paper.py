"""paper/replication.pdf: every number in its text comes from here."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mtpt import _theory
from mtpt.study.study import Study
from mtpt.study.typeset import percent, plus_minus, span, typeset

from .extension import extended
from .optimum import RESAMPLES, RESOLUTION
from .predictions import plume_width


def _grid(study: Study, label: str = "") -> list[list[str]]:
    return [
        [
            f"{label}{name}",
            *(", ".join(f"{v:g}" for v in grid[name]) for grid in (study.n_particles, study.dt)),
            f"{study.realizations_of(name):,}",
        ]
        for name in study.experiments
    ]


def _settings(study: Study, extensions: Mapping[str, Study]) -> dict[str, Any]:
    text = {key: f"{v:g}" for key, v in study.common.items() if type(v) in (int, float)}
    more = [row for name, other in extensions.items() for row in _grid(other, f"{name}: ")]
    return text | {
        "seed": str(study.seed),
        "experiments": _grid(study) + more,
        "resamples": f"{RESAMPLES:,}",
        "resolution": f"{100 * RESOLUTION:g}",
    }


def _residue(rmse: pd.DataFrame) -> dict[str, str]:
    """Where the source keeps most of its pulse: even spacing, at the widest h of the largest Δt."""
    even = rmse[rmse.experiment == "equally-spaced"]
    widest = even[even["dt"] == even["dt"].max()].groupby("n_particles").last()
    (few, many), (low, high) = widest.index[[0, -1]], widest.rmse_mean.iloc[[0, -1]]
    case = {"dt": widest["dt"].iloc[0], "h": widest.bandwidth.iloc[0], "low": low, "high": high}
    return {k: plus_minus(v, 0) for k, v in case.items()} | {"few": str(few), "many": str(many)}


def _thresholds(study: Study) -> dict[str, Any]:
    """For C11: the first case of each Δt with s ≤ 0.01 ℓ, and the sparsest with h* ≈ ℓ."""
    optimum, rmse = (
        extended(study, name).query("experiment == 'random-spaced' and study != 'matched'")
        for name in ("optimal_bandwidth", "rmse")
    )
    at_length = rmse.groupby(["n_particles", "dt"]).rmse_mean.first().rename("at_length")
    rows = optimum.join(at_length, on=["n_particles", "dt"]).eval(
        "widening = bandwidth / dispersion_length"
    )
    rows = rows.eval("sparseness = spacing / dispersion_length")
    dense = rows.query("sparseness <= 0.01")
    return {
        "widening": span(dense.widening),
        "cost": percent((dense.at_length / dense.rmse_mean - 1).max()),
        "sparsest": f"{rows.query('widening <= 1.1').sparseness.max():.2g}",
    }


def _pooled(rows: pd.DataFrame) -> str:
    return percent(np.sqrt((rows.misfit_rms**2 * rows.points).sum() / rows.points.sum()))


def _theory_numbers(study: Study, theory: pd.DataFrame) -> dict[str, Any]:
    even, random, walking = (rows for _, rows in theory.groupby("experiment"))
    width = plume_width(study)
    sparse = even[even.spacing >= 2 * even.dispersion_length]
    closed = width * _theory.even_bandwidth(sparse.spacing.to_numpy() / width) / sparse.bandwidth
    own = random[random.study.isna()]
    ratio = (own.rmse_mean / own.rmse_theory).groupby(own.n_particles)
    finest = walking[walking["dt"] == walking["dt"].min()]
    finest = finest[finest.bandwidth > 1.1 * finest.dispersion_length]
    x, ys = np.log(finest.spacing), np.log(finest[["bandwidth", "bandwidth_theory"]])
    slopes = np.polyfit(x, ys, 1)[0] if len(finest) > 1 else [np.nan] * 2
    return {
        "even_points": int(even.points.sum()),
        "even_worst": percent(even.misfit_worst.max()),
        "closed_worst": percent((closed - 1).abs().max()),
        "ratio": span(sparse.bandwidth / sparse.spacing),
        "sizes": f"{sparse.n_particles.min()} to {sparse.n_particles.max()}",
        "root_two": f"{study.length / (30 * width * np.exp(-(np.pi**2) / 2)):.0f}",
        "random": [[str(size), span(values)] for size, values in ratio],
        "random_bandwidth": span(random.bandwidth / random.bandwidth_theory),
        "a": f"{walking.a.iloc[0]:.3g}",
        "b": f"{walking.b.iloc[0]:.3g}",
        "walking_points": int(walking.points.sum()),
        "walking_misfit": _pooled(walking),
        "slope": f"{slopes[0]:.2f}",
        "slope_theory": f"{slopes[1]:.2f}",
        "local": span(np.diff(ys.bandwidth) / np.diff(x)),
    }


def build(
    study: Study,
    article: Study,
    extensions: Mapping[str, Study],
    source: Sequence[Path],
    results: Sequence[str],
    output: str,
) -> None:
    """Typeset the paper from a study's tables and figures."""
    tables = {Path(path).stem: pd.read_csv(path) for path in results if path.endswith(".csv")}
    sensitivity = tables["sensitivity"]
    sensitivity["value"] = list(map(plus_minus, sensitivity["mean"], sensitivity["sem"]))
    notice = f'Run "{study.name}": not the published grid, ensembles or seed.'
    notice += " The discussion is of the full run."
    numbers = {
        "notice": None if study == article else notice,
        "settings": _settings(study, extensions),
        "claims": tables["claims"].fillna("").astype(str).to_dict("records"),
        "sensitivity": sensitivity.map(
            lambda v: f"{v:g}" if isinstance(v, float) else str(v)
        ).to_dict("records"),
        "residue": _residue(tables["rmse"]),
        "thresholds": _thresholds(study),
        "theory": _theory_numbers(study, tables["theory"]),
    }
    typeset([*source, *results], numbers, output)
