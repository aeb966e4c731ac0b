"""The formulas, drawn through the simulated results."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mtpt.particles.theory.even import even_bandwidth
from mtpt.replication.analysis import predictions
from mtpt.replication.ensembles.catalogue import PULSES
from mtpt.replication.study import style
from mtpt.replication.study.study import Study

_FINE = "black"  # for the walkers' Δt below the grid's
_POINTS: dict[str, Any] = {
    "linestyle": "none",
    "markerfacecolor": "white",
    "zorder": 3,
    **style.LINE,
}


def theory_figure(study: Study, rmse: pd.DataFrame, theory: pd.DataFrame) -> Figure:
    """Above, the RMSE at one Δt for three N. Below, h* against the spacing."""
    figure = style.new_figure(5.0)
    top, bottom = figure.subplots(2, 3)
    for k, experiment in enumerate(PULSES):
        dt = study.dt[experiment][min(k == 0, len(study.dt[experiment]) - 1)]
        rows = rmse[(rmse.experiment == experiment) & np.isclose(rmse["dt"], dt, atol=0)]
        _draw_errors(top[k], study, rows)
        title = f"({'abc'[k]}) {experiment}, $\\Delta t$ = {dt:g}"
        style.log_axes(top[k], xlabel="Bandwidth $h$", ylabel="" if k else "Mean RMSE", title=title)
        rows = theory[(theory.experiment == experiment) & (theory.study != "floor")]
        (_draw_bandwidths if k else _draw_ratio)(bottom[k], study, rows)
        bottom[k].set(title=f"({'def'[k]})", xlabel="Spacing $s$")
    steps, sizes = style.grid_keys(study, "equally-spaced")
    drawn = [
        style.key("formula", color="0.3"),
        style.key("$h_* = s/\\sqrt{2}$", linestyle=":", **style.GUIDE),
    ]
    for dt in theory[theory.study == "fine"]["dt"].unique():
        steps.append(style.key(f"$\\Delta t$ = {dt:g}", color=_FINE, linewidth=2))
    style.legend_below(figure, steps, sizes[::3] + drawn)
    return figure


def _draw_errors(ax: Axes, study: Study, rows: pd.DataFrame) -> None:
    for size in rows.n_particles.unique()[::3]:
        curve = rows[rows.n_particles == size]
        colour = style.colour(study, curve["dt"].iloc[0])
        ax.plot(
            curve.bandwidth,
            curve.rmse_mean,
            color=colour,
            marker=style.marker(study, size),
            **_POINTS,
        )
        fine = np.geomspace(curve.bandwidth.min(), curve.bandwidth.max(), 80)
        line = curve.iloc[[0] * len(fine)].assign(bandwidth=fine)
        ax.plot(fine, predictions.predict(study, line), color="0.3", linewidth=0.7)
    ax.set_ylim(0.4 * rows.rmse_mean.min(), 2 * rows.rmse_mean.max())


def _draw_ratio(ax: Axes, study: Study, rows: pd.DataFrame) -> None:
    for dt, group in rows[rows.spacing >= 2 * rows.dispersion_length].groupby("dt"):
        ratio = group.bandwidth / group.spacing
        ax.plot(
            group.spacing,
            ratio,
            color=style.colour(study, dt),
            marker="o",
            **_POINTS,
        )
    width, spacing = predictions.plume_width(study), np.geomspace(5e-4, 0.08, 50) * study.length
    ax.plot(
        spacing,
        width * even_bandwidth(spacing / width) / spacing,
        color="0.3",
        linewidth=0.7,
    )
    ax.axhline(0.5**0.5, linestyle=":", **style.GUIDE)
    ax.set(xscale="log", ylabel="$h_*/s$, for $s \\geq 2\\ell$")


def _draw_bandwidths(ax: Axes, study: Study, rows: pd.DataFrame) -> None:
    for dt, group in rows.sort_values("spacing").groupby("dt"):
        colour = _FINE if (group.study == "fine").any() else style.colour(study, dt)
        ax.plot(group.spacing, group.bandwidth, color=colour, marker="o", **_POINTS)
        ax.plot(group.spacing, group.bandwidth_theory, color=colour, linewidth=0.7)
    style.log_axes(ax, ylabel="$h_*$")
