"""paper/replication.pdf: every number in its text comes from here."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mtpt.particles.theory import noise
from mtpt.particles.theory.errors import minimize
from mtpt.particles.theory.even import even_bandwidth
from mtpt.particles.theory.loss import lost_share
from mtpt.particles.theory.walkers import walking_error, walking_floor
from mtpt.replication.analysis.extension import extended
from mtpt.replication.analysis.minimum import RESAMPLES, RESOLUTION
from mtpt.replication.analysis.predictions import plume_width, predict
from mtpt.replication.analysis.profiles import CANDIDATES
from mtpt.replication.checks import engines
from mtpt.replication.claims.criteria import tally
from mtpt.replication.claims.results import NEAR
from mtpt.replication.study.rounding import percent, plus_minus, span
from mtpt.replication.study.study import Study
from mtpt.replication.study.tables import read

from .typeset import typeset

_MANY, _LONG = 255, 0.5  # an N and a Δt that divide the cases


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
        "candidates": str(CANDIDATES),
        "resolution": f"{100 * RESOLUTION:g}",
    }


def _residue(rmse: pd.DataFrame) -> dict[str, str]:
    """Where the source keeps most of its pulse: even spacing, at the widest h of the largest Δt."""
    even = rmse[rmse.experiment == "equally-spaced"]
    widest = even[even["dt"] == even["dt"].max()].groupby("n_particles").last()
    (few, many), (low, high) = widest.index[[0, -1]], widest.rmse_mean.iloc[[0, -1]]
    case = {"dt": widest["dt"].iloc[0], "h": widest.bandwidth.iloc[0], "low": low, "high": high}
    return {k: plus_minus(v, 0) for k, v in case.items()} | {"few": str(few), "many": str(many)}


def _figure_1(profiles: pd.DataFrame, optimum: pd.DataFrame) -> dict[str, dict[str, str]]:
    """The RMSE of each realization that is shown, beside its ensemble's mean."""
    rows = profiles.drop(columns="bandwidth").merge(optimum).eval("gap = concentration - exact")
    return {
        name: {
            "shown": f"{(shown.gap**2).mean() ** 0.5:.2f}",
            "mean": f"{shown.rmse_mean.iloc[0]:.2f}",
        }
        for name, shown in rows.groupby("experiment")
    }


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


def _theory_numbers(study: Study, theory: pd.DataFrame) -> dict[str, Any]:
    even, random, walking = (rows for _, rows in theory.groupby("experiment"))
    width = plume_width(study)
    sparse = even[even.spacing >= 2 * even.dispersion_length]
    closed = width * even_bandwidth(sparse.spacing.to_numpy() / width) / sparse.bandwidth
    near = sparse[(sparse.bandwidth / sparse.spacing * 2**0.5 - 1).abs() <= NEAR].n_particles
    errors = read(study, "rmse")
    narrowest = errors.groupby(["experiment", "n_particles", "dt"]).head(1)
    misses = (narrowest.rmse_mean / predict(study, narrowest)).groupby(narrowest.experiment)
    return {
        "even_points": int(even.points.sum()),
        "even_worst": percent(even.misfit_worst.max()),
        "closed_worst": percent((closed - 1).abs().max()),
        "ratio": span(sparse.bandwidth / sparse.spacing),
        "sizes": f"{sparse.n_particles.min()} to {sparse.n_particles.max()}",
        "near_sizes": span(near, 0),
        "random_miss": f"{misses.max()['random-spaced']:.1f}",
        "walking_miss": f"{1 / misses.min()['random-walking']:.1f}",
        "root_two": f"{study.length / (30 * width * np.exp(-(np.pi**2) / 2)):.0f}",
        "random": _agreement(random),
        "walking": _agreement(walking),
    }


def _agreement(rows: pd.DataFrame) -> dict[str, str]:
    """The formula over the simulation: from the N of Figure 1 up, below it, and at long steps."""
    best, error = rows.bandwidth_theory / rows.bandwidth, rows.rmse_theory / rows.rmse_mean
    many, long = rows.n_particles >= _MANY, rows["dt"] >= _LONG
    return {
        "many": str(_MANY),
        "long": f"{_LONG:g}",
        "bandwidth": span(best[many]),
        "bandwidth_few": span(best[~many]),
        "rmse": span(error[many & ~long]),
        "rmse_long": span(error[many & long]),
        "rmse_few": span(error[~many]),
    }


def _constants() -> dict[str, str]:
    """Those of the derivation, for f = ½ and a small β."""
    first, walking, fixed = (
        100 * lost_share(100, beta=1e-6, **options)
        for options in ({"steps": 1}, {"walk_ratio": 1.0}, {})
    )
    spacing = 1e-6
    constants = {
        "walking": walking,
        "fixed": fixed,
        "first": first,
        "noise": np.trace(noise.covariance(0.5)) + noise.short_waves(),
        "root_of_mean": 0.75**0.25 * (walking / 2) ** 0.5,
        "mean_of_root": minimize(walking_error, spacing, spacing**0.5 / 10, 10**11) / spacing**0.5,
    }
    return {name: f"{value:.3g}" for name, value in constants.items()}


def _fine_step(theory: pd.DataFrame) -> dict[str, str]:
    """The slope of the walkers' h* on s, where h* is far above ℓ."""
    rows = theory[theory.study == "fine"]
    x, ys = np.log(rows.spacing), np.log(rows[["bandwidth", "bandwidth_theory"]])
    slopes = np.polyfit(x, ys, 1)[0] if len(rows) > 1 else [np.nan] * 2
    return {
        "dt": span(rows["dt"], 3),
        "widening": span(rows.bandwidth / rows.dispersion_length, 0),
        "slope": f"{slopes[0]:.2f}",
        "slope_theory": f"{slopes[1]:.2f}",
        "local": span(np.diff(ys.bandwidth) / np.diff(x)),
    }


def _floor(study: Study) -> dict[str, Any]:
    """The walkers' RMSE at h = ℓ in long steps, beside the floor that the theory derives."""
    rmse = extended(study, "rmse").query("study in ['', 'sharp', 'floor']")
    rows = rmse[(rmse.experiment == "random-walking") & (rmse["dt"] >= study.duration / 8)]
    rows = rows.groupby(["dt", "n_particles"], as_index=False).first()
    steps = (study.duration / rows["dt"]).round()
    rows["floor"] = steps.map(walking_floor) / np.sqrt(plume_width(study) * study.length)
    longest = rows[(rows["dt"] == rows["dt"].max()) & (rows.study == "")]
    local = np.diff(np.log(longest.rmse_mean)) / np.diff(np.log(longest.n_particles))
    return {
        "slopes": [plus_minus(round(slope, 2), 0) for slope in [*local[:1], *local[-1:]]] or ["?"],
        "rows": [
            [
                f"{row.dt:g}",
                str(row.n_particles),
                plus_minus(row.rmse_mean, row.rmse_sem),
                f"{row.floor:.4f}",
            ]
            for row in rows.groupby("dt").tail(4).itertuples()
        ],
    }


def _one_bandwidth(optimum: pd.DataFrame) -> dict[str, str]:
    """C12's cases, with the same h for the source's pairs as for the others."""
    rows = optimum[optimum.study.str.startswith("one-bandwidth")]
    widening = rows.bandwidth / rows.dispersion_length
    is_long = rows["dt"] > 0.1
    return {"long": span(widening[is_long]), "short": span(widening[~is_long])}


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
        "fine": _fine_step(tables["theory"]),
        "floor": _floor(study),
        "one_bandwidth": _one_bandwidth(tables["extension"]),
        "figure_1": _figure_1(tables["profiles"], tables["optimal_bandwidth"]),
        "tally": tally(tables["claims"]),
        "constants": _constants(),
        "machine": json.loads(Path(study.folder, "run.json").read_bytes())["machine"],
        "engines": f"{engines.largest_difference(tables['engines']):.0e}",
    }
    typeset([*source, *results], numbers, output)
