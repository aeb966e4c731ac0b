"""The replication paper. Every number in its text comes from here, or from `formulas.py`."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from mtpt.replication.analysis.extension import extended
from mtpt.replication.analysis.minimum import RESAMPLES, RESOLUTION
from mtpt.replication.analysis.profiles import CANDIDATES, rmse_of_profile
from mtpt.replication.checks import engines
from mtpt.replication.claims.conventions import ONE_BANDWIDTH, TRANSFER_FIRST, Convention
from mtpt.replication.claims.criteria import tally
from mtpt.replication.claims.fixed import DENSE_RANDOM
from mtpt.replication.claims.results import NEAR
from mtpt.replication.study.rounding import percent, plus_minus, span
from mtpt.replication.study.study import Study

from . import formulas
from .typeset import typeset

_LONGEST_SHORT_STEP = 0.1  # Beyond this Δt, the source's kernel moves the walkers' h*.


def _listed(values: Sequence[float]) -> str:
    return ", ".join(f"{value:g}" for value in values)


def _grid_rows(study: Study, prefix: str = "") -> list[list[str]]:
    """Return a row of the paper's table of experiments for each experiment of a study."""
    return [
        [
            prefix + experiment,
            _listed(study.n_particles[experiment]),
            _listed(study.dt[experiment]),
            f"{study.realizations_of(experiment):,}",
        ]
        for experiment in study.experiments
    ]


def _settings(study: Study, extensions: Mapping[str, Study]) -> dict[str, Any]:
    """Return the study's numerical settings, its grids, and the constants of our methods."""
    settings = {
        key: f"{value:g}" for key, value in study.common.items() if type(value) in (int, float)
    }
    grid_rows = _grid_rows(study)
    for name, extension in extensions.items():
        grid_rows += _grid_rows(extension, prefix=f"{name}: ")
    return settings | {
        "seed": str(study.seed),
        "experiments": grid_rows,
        "resamples": f"{RESAMPLES:,}",
        "candidates": str(CANDIDATES),
        "resolution": f"{100 * RESOLUTION:g}",
    }


def _as_text(table: pd.DataFrame) -> list[dict[str, str]]:
    """Return a table's rows with every cell as text."""
    cells = table.fillna("").map(lambda cell: f"{cell:g}" if isinstance(cell, float) else str(cell))
    return cells.to_dict("records")


def _residue(rmse: pd.DataFrame) -> dict[str, str]:
    """Return the error where the source keeps most of its pulse: at the largest Δt and h."""
    even = rmse[rmse.experiment == "equally-spaced"]
    widest = even[even["dt"] == even["dt"].max()].groupby("n_particles", as_index=False).last()
    sparsest = widest.iloc[0]
    densest = widest.iloc[-1]
    return {
        "dt": plus_minus(sparsest["dt"], 0),
        "h": plus_minus(sparsest.bandwidth, 0),
        "few": str(sparsest.n_particles),
        "low": plus_minus(sparsest.rmse_mean, 0),
        "many": str(densest.n_particles),
        "high": plus_minus(densest.rmse_mean, 0),
    }


def _figure_1(profiles: pd.DataFrame, optimum: pd.DataFrame) -> dict[str, dict[str, str]]:
    """Return the RMSE of each realization in Figure 1, beside its ensemble's mean."""
    with_means = profiles.merge(optimum, on=["experiment", "n_particles", "dt"])
    return {
        experiment: {
            "shown": f"{rmse_of_profile(rows):.2f}",
            "mean": f"{rows.rmse_mean.iloc[0]:.2f}",
        }
        for experiment, rows in with_means.groupby("experiment")
    }


def _threshold(study: Study) -> dict[str, str]:
    """Return the numbers for C11, on the spacing at which fixed random particles reach h* ≈ ℓ."""

    def fixed_random(table: str) -> pd.DataFrame:
        rows = extended(study, table)
        return rows[(rows.experiment == "random-spaced") & (rows.study != "matched")]

    case = ["n_particles", "dt"]
    errors_at_length = fixed_random("rmse").groupby(case).rmse_mean.first()
    rows = fixed_random("optimal_bandwidth").join(errors_at_length.rename("at_length"), on=case)
    widening = rows.bandwidth / rows.dispersion_length
    sparseness = rows.spacing / rows.dispersion_length
    is_dense = sparseness <= DENSE_RANDOM
    cost_of_length = rows.at_length / rows.rmse_mean - 1
    return {
        "widening": span(widening[is_dense]),
        "cost": percent(cost_of_length[is_dense].max()),
        "sparsest": f"{sparseness[widening <= 1 + NEAR].max():.2g}",
    }


def _slopes_of_densest_walkers(optimum: pd.DataFrame) -> str:
    """Return the range over Δt of the slope of the walkers' h* on s, between the two largest N."""
    slopes = []
    for _, rows in optimum[optimum.experiment == "random-walking"].groupby("dt"):
        densest = rows.nlargest(2, "n_particles")
        slopes.extend(formulas.local_slopes(densest.spacing, densest.bandwidth))
    return span(slopes)


def _walkers_under(
    convention: Convention, extension: pd.DataFrame, optimum: pd.DataFrame
) -> pd.DataFrame:
    """Return a convention's rows of h*, with h*/ℓ and the RMSE over that of fixed particles."""
    walkers = extension[extension.study.str.startswith(convention.name)]
    fixed = optimum[optimum.experiment == "random-spaced"].set_index(["n_particles", "dt"])
    rows = walkers.join(fixed.rmse_mean.rename("of_fixed"), on=["n_particles", "dt"])
    return rows.assign(
        widening=rows.bandwidth / rows.dispersion_length, over_fixed=rows.rmse_mean / rows.of_fixed
    )


def _one_bandwidth(extension: pd.DataFrame, optimum: pd.DataFrame) -> dict[str, str]:
    """Return the walkers' results if the source's pairs have the same h as the others."""
    rows = _walkers_under(ONE_BANDWIDTH, extension, optimum)
    is_long = rows["dt"] > _LONGEST_SHORT_STEP
    return {
        "long": span(rows.widening[is_long]),
        "short": span(rows.widening[~is_long]),
        "over_fixed": span(rows.over_fixed.dropna().nlargest(1), 1),
    }


def _transfer_first(study: Study, extension: pd.DataFrame, optimum: pd.DataFrame) -> dict[str, str]:
    """Return the densest walkers' error at the longest step, if a step ends with the walk."""
    rows = _walkers_under(TRANSFER_FIRST, extension, optimum)
    dt = max(study.dt["random-walking"])
    longest = rows[rows["dt"] == dt]
    densest = longest.nlargest(1, "n_particles")
    return {
        "dt": f"{dt:g}",
        "n": span(densest.n_particles, 0),
        "sizes": span(longest.n_particles, 0),
        "rmse": span(densest.rmse_mean),
        "derived": f"{formulas.scatter_of_last_walk(study, dt):.2f}",
        "over_fixed": span(longest.over_fixed.dropna(), 1),
    }


def _notice(study: Study, article: Study) -> str | None:
    """Return the warning at the top of each page, for any run but the published one."""
    if study == article:
        return None
    return (
        f'Run "{study.name}": not the published grid, ensembles or seed.'
        " The discussion is of the full run."
    )


def build(
    study: Study,
    article: Study,
    extensions: Mapping[str, Study],
    source: Sequence[Path],
    results: Sequence[str],
    output: str,
) -> None:
    """Typeset the paper. `results` has the files of a study's tables and figures."""
    tables = {Path(path).stem: pd.read_csv(path) for path in results if path.endswith(".csv")}
    optimum = tables["optimal_bandwidth"]
    theory = tables["theory"]
    sensitivity = tables["sensitivity"]
    sensitivity["value"] = list(map(plus_minus, sensitivity["mean"], sensitivity["sem"]))
    record = json.loads(Path(study.folder, "run.json").read_bytes())
    numbers = {
        "notice": _notice(study, article),
        "settings": _settings(study, extensions),
        "machine": record["machine"],
        "engines": f"{engines.largest_difference(tables['engines']):.0e}",
        "sensitivity": _as_text(sensitivity),
        "figure_1": _figure_1(tables["profiles"], optimum),
        "threshold": _threshold(study),
        "densest_slopes": _slopes_of_densest_walkers(optimum),
        "one_bandwidth": _one_bandwidth(tables["extension"], optimum),
        "transfer_first": _transfer_first(study, tables["extension"], optimum),
        "residue": _residue(tables["rmse"]),
        "even": formulas.even_grid(study, theory),
        "random": formulas.agreement(theory, "random-spaced"),
        "walking": formulas.agreement(theory, "random-walking"),
        "constants": formulas.constants(),
        "fine": formulas.fine_step(theory),
        "floor": formulas.floor(study),
        "claims": _as_text(tables["claims"]),
        "conventions": _as_text(tables["conventions"]),
        "tally": tally(tables["claims"]),
    }
    typeset([*source, *results], numbers, output)
