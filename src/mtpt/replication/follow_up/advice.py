"""How close to the least error does `suggest_bandwidth` come?"""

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

from .comparison import standard_error
from .presentation import hollow_markers
from .questions import variant

# Up to this h*/ℓ, any rule that respects h ≥ ℓ does well, so the case says little about ours.
_TRIVIAL_WIDENING = 1.01
_BAND_COLOUR = "0.93"


def _at_suggested_bandwidth(study: Study, case: dict[str, Any]) -> dict[str, Any]:
    """Simulate a row of the table of h* at the suggested bandwidth, on the same realizations."""
    experiment = case["experiment"]
    dt = case["dt"]
    problem = study.problem(experiment, case["n_particles"])
    bandwidth = mtpt.suggest_bandwidth(
        case["spacing"], study.dispersion, dt, study.duration, experiment
    )
    errors = np.concatenate(
        [
            pulse.errors(problem, realization, {dt: [bandwidth]})
            for realization in range(study.realizations_of(experiment))
        ]
    )
    return {
        "suggested": bandwidth,
        "suggested_rmse_mean": errors.mean(),
        "suggested_rmse_sem": standard_error(errors),
    }


def tabulate(studies: list[Study]) -> pd.DataFrame:
    """Return each case's h* and its RMSE, beside the suggested bandwidth and its RMSE."""
    rows = []
    for study in studies:
        settings = {
            "study": variant(study),
            "dispersion": study.dispersion,
            "duration": study.duration,
        }
        for case in read(study, "optimal_bandwidth").to_dict("records"):
            rows.append(settings | case | _at_suggested_bandwidth(study, case))
    return pd.DataFrame(rows)


def _ratios(rows: pd.DataFrame) -> pd.Series:
    """Return the suggestion over the best: of the bandwidth on an even grid, else of the RMSE.

    The least RMSE on an even grid can be nearly zero, so a ratio to it would mean nothing.
    """
    is_even = rows.experiment == "equally-spaced"
    bandwidth_ratios = rows.suggested / rows.bandwidth
    error_ratios = rows.suggested_rmse_mean / rows.rmse_mean
    return bandwidth_ratios.where(is_even, error_ratios)


def draw(table: pd.DataFrame) -> Figure:
    """Draw the suggestion over the best for each case, with a panel for each experiment."""
    figure = style.new_figure(2.7)
    axes = figure.subplots(1, 3, sharey=True)
    looks = hollow_markers(table.study.unique())
    for ax, experiment in zip(axes, PULSES, strict=True):
        for name, rows in table[table.experiment == experiment].groupby("study"):
            sparseness = rows.spacing / rows.dispersion_length
            margins = 2 * rows.suggested_rmse_sem / rows.rmse_mean
            ax.errorbar(sparseness, _ratios(rows), margins, **looks[name], **style.LINE)
        ax.axhspan(0.9, 1.1, color=_BAND_COLOUR, zorder=0)
        quantity = "$h$" if experiment == "equally-spaced" else "RMSE"
        ax.set(xscale="log", xlabel="$s/\\ell$", title=f"{experiment}: {quantity}")
    axes[0].set_ylabel("Suggested / at $h_*$")

    keys = []
    for name, row in table.groupby("study").first().iterrows():
        keys.append(style.key(f"$D$ = {row.dispersion:g}, $T$ = {row.duration:g}", **looks[name]))
    keys.append(style.key("within 10%", color=_BAND_COLOUR, linewidth=6))
    style.legend_below(figure, keys)
    return figure


def numbers(table: pd.DataFrame) -> dict[str, Any]:
    """Return the rule's mean miss and its worst miss in each experiment."""
    misses = (_ratios(table) - 1).abs()
    is_trivial = table.bandwidth <= _TRIVIAL_WIDENING * table.dispersion_length
    rows = [
        [experiment, str(len(group)), percent(group.mean()), percent(group.max())]
        for experiment, group in misses[~is_trivial].groupby(table.experiment)
    ]
    return {"rows": rows, "trivial": percent(misses[is_trivial].max())}
