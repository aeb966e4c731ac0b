"""Figures 3, 5 and 7: the best bandwidth."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from mtpt.replication.study import style
from mtpt.replication.study.study import Study


def draw_optimum(figure: Any, study: Study, optimum: pd.DataFrame, title: str) -> None:
    """h* against s, against ℓ, and with both in units of ℓ."""
    experiment = optimum.experiment.iloc[0]
    a, b, c = figure.subplots(1, 3)
    s, length, best = optimum.spacing, optimum.dispersion_length, optimum.bandwidth
    _draw_points(a, study, optimum, s, 1.0, "dt")
    _draw_points(b, study, optimum, length, 1.0, "n_particles")
    _draw_points(c, study, optimum, s / length, length, "dt")

    even = experiment == "equally-spaced"
    mixing = "D_\\mathrm{MT}" if study.problem(experiment, 2).transfer_share < 1 else "D"
    spacing = "s" if even else "\\langle s \\rangle"
    law = "$h_* = s/\\sqrt{2}$" if even else f"$h_* \\propto \\sqrt{{{spacing}}}$"
    # The guide runs beyond the data and over it, since many points lie exactly on it.
    reach = [length.min() / 1.6, length.max() * 1.6]
    b.plot(reach, reach, "--", **style.GUIDE | {"color": "black", "zorder": 2.5})
    c.axhline(1, linestyle="--", **style.GUIDE)
    sparse = optimum.loc[(s / length).idxmax()]
    for ax, x, unit in ((a, s, 1.0), (c, s / length, sparse.dispersion_length)):
        ends = np.array([x.min(), x.max()])
        # The article gives the slope only, so this line is drawn from just above the sparsest case.
        guide = ends / 2**0.5 if even else 1.25 * sparse.bandwidth / unit * (ends / ends[1]) ** 0.5
        ax.plot(ends, guide, ":", **style.GUIDE)
    c.set_ylim(0.8, 1.5 * (best / length).max())
    a.set_ylim(0.7 * best.min(), 1.5 * best.max())

    style.log_axes(a, title="(a)", xlabel=f"Spacing ${spacing}$", ylabel="$h_*$")
    style.log_axes(
        b, title="(b)", xlabel=f"$\\ell = \\sqrt{{2 {mixing} \\Delta t}}$", ylabel="$h_*$"
    )
    style.log_axes(c, title="(c)", xlabel=f"${spacing}/\\ell$", ylabel="$h_*/\\ell$")
    title += "" if even else "; bars are 95% intervals"
    if np.isinf(optimum.bandwidth_high).any():
        title += "; an arrow means that $h_*$ may lie beyond the grid"
    figure.suptitle(title, fontsize=8)
    steps, sizes = style.grid_keys(study, experiment)
    steps.append(style.key("$h_* = \\ell$", linestyle="--", **style.GUIDE))
    steps.append(style.key(law, linestyle=":", **style.GUIDE))
    style.legend_below(figure, steps, sizes)


def _draw_points(
    ax: Axes, study: Study, optimum: pd.DataFrame, x: pd.Series, unit: pd.Series | float, join: str
) -> None:
    ax.set(xscale="log", yscale="log")
    y, low, high = (optimum[f"bandwidth{end}"] / unit for end in ("", "_low", "_high"))
    for value, rows in optimum.groupby(join):
        colour = style.colour(study, value) if join == "dt" else "0.65"
        ax.plot(x[rows.index], y[rows.index], color=colour, linewidth=0.7)
    for i, row in optimum.iterrows():
        colour = style.colour(study, row["dt"])
        marker = style.marker(study, row.n_particles)
        ax.plot(
            x[i], y[i], color=colour, marker=marker, markerfacecolor="white", zorder=3, **style.LINE
        )
        unbounded = np.isinf(high[i])
        above = 0.2 * y[i] if unbounded else high[i] - y[i]
        if high[i] > low[i]:
            ax.vlines(x[i], low[i], y[i] + above, color=colour, linewidth=0.7, zorder=4)
        if unbounded:
            ax.plot(x[i], y[i] + above, marker=6, markersize=3, color=colour)
