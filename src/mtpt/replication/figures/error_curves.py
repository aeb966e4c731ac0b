"""Figures 2, 4 and 6: RMSE against bandwidth."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from mtpt.replication.study import style
from mtpt.replication.study.study import Study

_STAR: dict[str, Any] = {
    "marker": "*",
    "markersize": 6,
    "markeredgecolor": "black",
    "markeredgewidth": 0.3,
    "linestyle": "none",
    "zorder": 4,
}


def error_height(study: Study, experiment: str) -> float:
    """In inches."""
    return 5.2 if len(study.dt[experiment]) > 1 else 3.4


def draw_errors(
    figure: Any, study: Study, rmse: pd.DataFrame, optimum: pd.DataFrame, title: str, measure: str
) -> None:
    """All curves together, as in the article; their minima against N; and each Δt alone."""
    groups, experiment = [rows for _, rows in rmse.groupby("dt")], rmse.experiment.iloc[0]
    parts = figure.subfigures(2, height_ratios=(3, 2)) if len(groups) > 1 else [figure]
    overview, minima = parts[0].subplots(1, 2, width_ratios=(5, 2))
    panels = list(parts[1].subplots(1, len(groups), sharey=True)) if len(groups) > 1 else []
    for k, rows in enumerate(groups):
        best = optimum[optimum["dt"] == rows["dt"].iloc[0]]
        _draw_curves(overview, study, rows, best, stride=2)
        colour = style.colour(study, rows["dt"].iloc[0])
        minima.plot(
            best.n_particles,
            best.rmse_mean,
            color=colour,
            **style.LINE | _STAR | {"linestyle": "-"},
        )
        if panels:
            _draw_curves(panels[k], study, rows, best, stride=max(rows.bandwidth.nunique() // 6, 1))
            panels[k].set_title(f"({'cdefghij'[k]}) $\\Delta t$ = {rows['dt'].iloc[0]:g}")

    ensemble = study.realizations_of(experiment) > 1
    label = f"Mean {measure}" if ensemble else measure
    style.log_axes(overview, xlabel="Bandwidth $h$", ylabel=label, title=f"(a) {title}")
    for k, panel in enumerate(panels):
        style.log_axes(panel, xlabel="$h$", ylabel="" if k else label)
    steps, sizes = style.grid_keys(study, experiment)
    steps.append(style.key("$h = \\ell$", color="0.4", linestyle="--"))
    steps.append(style.key("$h_*$", color="0.6", **_STAR))
    if ensemble:
        n = np.array([optimum.n_particles.min(), optimum.n_particles.max()])
        minima.plot(n, 1.3 * optimum.rmse_mean.max() * (n / n[0]) ** -0.5, ":", **style.GUIDE)
        steps.append(style.key("$N^{-1/2}$", linestyle=":", **style.GUIDE))
        steps.append(style.key("±2 std. errors", color="0.8", linewidth=5))
    style.log_axes(minima, xlabel="$N$", title=f"(b) {label} at $h_*$")
    style.legend_below(figure, steps, sizes)


def _draw_curves(
    ax: Axes, study: Study, rows: pd.DataFrame, best: pd.DataFrame, stride: int
) -> None:
    """The curves of one Δt. Markers are staggered, so coinciding curves all show."""
    colour = style.colour(study, rows["dt"].iloc[0])
    ax.axvline(
        best.dispersion_length.iloc[0], color=colour, linestyle="--", linewidth=0.8, alpha=0.6
    )
    for k, (size, curve) in enumerate(rows.groupby("n_particles")):
        curve = curve.sort_values("bandwidth")
        h, mean, margin = curve.bandwidth, curve.rmse_mean, 2 * curve.rmse_sem
        ax.fill_between(h, mean - margin, mean + margin, color=colour, alpha=0.25, linewidth=0)
        # The error can dip well below the grid's values, so the line also passes through h*.
        star = best[best.n_particles == size].iloc[0]
        place = np.searchsorted(h, star.bandwidth)
        h, mean = (
            np.insert(h.array, place, star.bandwidth),
            np.insert(mean.array, place, star.rmse_mean),
        )
        marked = [i + int(i >= place) for i in range(k % stride, len(curve), stride)] or [0]
        look = {"marker": style.marker(study, size), "markerfacecolor": "white", **style.LINE}
        ax.plot(h, mean, color=colour, markevery=marked, **look)
    ax.plot(best.bandwidth, best.rmse_mean, color=colour, **_STAR)
