"""Figures 2, 4 and 6: RMSE against bandwidth."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mtpt.study import style
from mtpt.study.study import Study


def error_figure(study: Study, experiment: str, rmse: pd.DataFrame) -> Figure:
    """All curves on one pair of axes, as in the article, and below them each Δt alone."""
    groups = [rows for _, rows in rmse.groupby("dt")]
    figure = style.new_figure(6.0 if len(groups) > 1 else 4.0)
    grid = figure.add_gridspec(2, len(groups), height_ratios=(3, 2))
    overview = figure.add_subplot(grid[0, :] if len(groups) > 1 else grid[:, :])
    panels: list[Axes] = []
    for k, rows in enumerate(groups):
        _draw_curves(overview, study, rows, stride=2)
        if len(groups) > 1:
            panels.append(figure.add_subplot(grid[1, k], sharey=panels[0] if k else None))
            _draw_curves(panels[k], study, rows, stride=max(rows.bandwidth.nunique() // 6, 1))
            panels[k].set_title(f"({'bcdefghi'[k]}) $\\Delta t$ = {rows['dt'].iloc[0]:g}")
            panels[k].tick_params(labelleft=k == 0)

    ensemble = study.realizations_of(experiment) > 1
    label = "Mean RMSE" if ensemble else "RMSE"
    title = f"{'(a) ' if panels else ''}{style.describe(study, experiment)}"
    style.log_axes(overview, xlabel="Bandwidth $h$", ylabel=label, title=title)
    for k, panel in enumerate(panels):
        style.log_axes(panel, xlabel="$h$", ylabel="" if k else label)
    steps, sizes = style.grid_keys(study, experiment)
    steps.append(style.key("$h = \\ell$", color="0.4", linestyle="--"))
    if ensemble:
        steps.append(style.key("±2 std. errors", color="0.8", linewidth=5))
    style.legend_below(figure, steps, sizes)
    return figure


def _draw_curves(ax: Axes, study: Study, rows: pd.DataFrame, stride: int) -> None:
    """The curves of one Δt. Markers are staggered, so coinciding curves all show."""
    colour = style.colour(study, rows["dt"].iloc[0])
    ax.axvline(rows.bandwidth.min(), color=colour, linestyle="--", linewidth=0.8, alpha=0.6)
    for k, (size, curve) in enumerate(rows.groupby("n_particles")):
        h, mean, margin = curve.bandwidth, curve.rmse_mean, 2 * curve.rmse_sem
        ax.fill_between(h, mean - margin, mean + margin, color=colour, alpha=0.25, linewidth=0)
        marked = sorted({int(mean.argmin()), *range(k % stride, len(curve), stride)})
        look = {"marker": style.marker(study, size), "markerfacecolor": "white", **style.LINE}
        ax.plot(h, mean, color=colour, markevery=marked, **look)
