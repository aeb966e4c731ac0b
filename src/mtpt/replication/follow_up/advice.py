"""How close to the least error does `suggest_bandwidth` come?"""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import mtpt
from mtpt.replication.ensembles import pulse
from mtpt.replication.ensembles.catalogue import PULSES
from mtpt.replication.study import style
from mtpt.replication.study.rounding import percent
from mtpt.replication.study.study import Study
from mtpt.replication.study.tables import read

from .questions import variant


def _check(study: Study, row: Any) -> dict[str, float]:
    """Simulate at the suggested bandwidth, on the realizations that gave h*."""
    problem, count = (
        study.problem(row.experiment, row.n_particles),
        study.realizations_of(row.experiment),
    )
    h = mtpt.suggest_bandwidth(
        row.spacing, study.dispersion, row.dt, study.duration, row.experiment
    )
    errors = np.array([pulse.errors(problem, r, {row.dt: [h]}) for r in range(count)])
    return {
        "suggested": h,
        "suggested_rmse_mean": errors.mean(),
        "suggested_rmse_sem": errors.std() / math.sqrt(max(count - 1, 1)),
    }


def tabulate(studies: list[Study]) -> pd.DataFrame:
    """A row per case."""
    return pd.DataFrame(
        {"study": variant(study), "dispersion": study.dispersion, "duration": study.duration}
        | row._asdict()
        | _check(study, row)
        for study in studies
        for row in read(study, "optimal_bandwidth").itertuples(index=False)
    )


def _ratios(rows: pd.DataFrame) -> pd.Series:
    """What the rule is judged by: the bandwidth if evenly spaced, and otherwise the RMSE."""
    even = rows.experiment == "equally-spaced"
    return (rows.suggested / rows.bandwidth).where(even, rows.suggested_rmse_mean / rows.rmse_mean)


def draw(table: pd.DataFrame) -> Figure:
    """The suggestion against h* for each case."""
    figure = style.new_figure(2.7)
    axes, names = figure.subplots(1, 3, sharey=True), list(table.study.unique())
    looks = {
        name: {"color": colour, "marker": marker, "linestyle": "none", "markerfacecolor": "none"}
        for name, colour, marker in zip(names, style.COLOURS, style.MARKERS, strict=False)
    }
    for ax, experiment in zip(axes, PULSES, strict=True):
        for name, rows in table[table.experiment == experiment].groupby("study"):
            bars = 2 * rows.suggested_rmse_sem / rows.rmse_mean
            ax.errorbar(
                rows.spacing / rows.dispersion_length,
                _ratios(rows),
                bars,
                **looks[name],
                **style.LINE,
            )
        ax.axhspan(0.9, 1.1, color="0.93", zorder=0)
        what = "$h$" if experiment == "equally-spaced" else "RMSE"
        ax.set(xscale="log", xlabel="$s/\\ell$", title=f"{experiment}: {what}")
    axes[0].set_ylabel("Suggested / at $h_*$")
    problems = table.groupby("study").first()
    keys = [
        style.key(f"$D$ = {p.dispersion:g}, $T$ = {p.duration:g}", **looks[name])
        for name, p in problems.iterrows()
    ]
    style.legend_below(figure, [*keys, style.key("within 10%", color="0.93", linewidth=6)])
    return figure


def numbers(table: pd.DataFrame) -> dict[str, Any]:
    """The mean and the worst case of each arrangement."""
    wider, misses = table.bandwidth > 1.01 * table.dispersion_length, (_ratios(table) - 1).abs()
    return {
        "rows": [
            [name, str(len(group)), percent(group.mean()), percent(group.max())]
            for name, group in misses[wider].groupby(table.experiment)
        ],
        "trivial": percent(misses[~wider].max()),
    }
