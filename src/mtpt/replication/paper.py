"""paper/replication.pdf: every number in its text comes from here."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from mtpt.study.study import Study
from mtpt.study.typeset import plus_minus, typeset

from .optimum import RESAMPLES


def _list(values: Sequence[float]) -> str:
    return ", ".join(f"{value:g}" for value in values)


def _settings(study: Study) -> dict[str, Any]:
    text = {key: f"{value:g}" for key, value in study.common.items() if type(value) in (int, float)}
    rows = [
        [
            name,
            _list(study.n_particles[name]),
            _list(study.dt[name]),
            f"{study.realizations_of(name):,}",
        ]
        for name in study.experiments
    ]
    return text | {"seed": str(study.seed), "experiments": rows, "resamples": f"{RESAMPLES:,}"}


def _residue(rmse: pd.DataFrame) -> dict[str, str]:
    """Where the source keeps most of its pulse: even spacing, at the widest h of the largest Δt."""
    even = rmse[rmse.experiment == "equally-spaced"]
    widest = even[even["dt"] == even["dt"].max()].groupby("n_particles").last()
    (few, many), (low, high) = widest.index[[0, -1]], widest.rmse_mean.iloc[[0, -1]]
    case = {"dt": widest["dt"].iloc[0], "h": widest.bandwidth.iloc[0], "low": low, "high": high}
    return {key: plus_minus(value, 0) for key, value in case.items()} | {
        "few": str(few),
        "many": str(many),
    }


def build(
    study: Study, article: Study, source: Sequence[Path], results: Sequence[str], output: str
) -> None:
    """Typeset the paper from a study's tables and figures."""
    tables = {Path(path).stem: pd.read_csv(path) for path in results if path.endswith(".csv")}
    claims, sensitivity = tables["claims"], tables["sensitivity"]
    sensitivity["value"] = list(map(plus_minus, sensitivity["mean"], sensitivity["sem"]))
    notice = f'Run "{study.name}": not the published grid, ensembles or seed.'
    notice += " The discussion is of the full run."
    numbers = {
        "notice": None if study == article else notice,
        "settings": _settings(study),
        "claims": claims.to_dict("records"),
        "sensitivity": sensitivity.map(
            lambda v: f"{v:g}" if isinstance(v, float) else str(v)
        ).to_dict("records"),
        "residue": _residue(tables["rmse"]),
    }
    typeset([*source, *results], numbers, output)
