"""Figures 3, 5 and 7: the best bandwidth h*."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.markers import CARETUP
from matplotlib.transforms import ScaledTranslation

from mtpt.replication.study import style
from mtpt.replication.study.study import Study

# A marker covers about this share of a panel's height, and needs this width in inches.
_MARKER_HEIGHT = 0.035
_MARKER_WIDTH = 0.062
_ARROW_REACH = 1.2  # An interval without an upper limit is drawn up to this multiple of h*.


def draw_optimum(figure: Any, study: Study, optimum: pd.DataFrame, title: str) -> None:
    """Draw one experiment's h* into a figure or a subfigure: against s, ℓ and s/ℓ."""
    experiment = optimum.experiment.iloc[0]
    is_even = experiment == "equally-spaced"
    length = optimum.dispersion_length
    on_spacing, on_length, scaled = figure.subplots(1, 3, width_ratios=(1, 1.15, 1))
    _draw_points(on_spacing, study, optimum, x=optimum.spacing, unit=1.0, joined_by="dt")
    _draw_points(on_length, study, optimum, x=length, unit=1.0, joined_by="n_particles")
    _draw_points(scaled, study, optimum, x=optimum.spacing / length, unit=length, joined_by="dt")

    # This guide runs beyond the data, since many points lie exactly on it.
    ends = [length.min() / 1.8, length.max() * 1.8]
    on_length.plot(ends, ends, linestyle="--", **style.GUIDE)
    scaled.axhline(1, linestyle="--", **style.GUIDE)
    sparsest = optimum.loc[(optimum.spacing / length).idxmax()]
    _draw_law(on_spacing, optimum.spacing, sparsest.bandwidth, is_even)
    sparsest_widening = sparsest.bandwidth / sparsest.dispersion_length
    _draw_law(scaled, optimum.spacing / length, sparsest_widening, is_even)
    on_spacing.margins(x=0.08)
    on_spacing.set_ylim(0.7 * optimum.bandwidth.min(), 1.5 * optimum.bandwidth.max())
    scaled.set_ylim(0.8, 1.5 * (optimum.bandwidth / length).max())

    walks = study.problem(experiment, optimum.n_particles.iloc[0]).transfer_share < 1
    d_symbol = "D_\\mathrm{MT}" if walks else "D"
    s_symbol = "s" if is_even else "\\langle s \\rangle"
    length_label = f"$\\ell = \\sqrt{{2 {d_symbol} \\Delta t}}$"
    style.log_axes(on_spacing, title="(a)", xlabel=f"Spacing ${s_symbol}$", ylabel="$h_*$")
    style.log_axes(on_length, title="(b)", xlabel=length_label, ylabel="$h_*$")
    style.log_axes(scaled, title="(c)", xlabel=f"${s_symbol}/\\ell$", ylabel="$h_*/\\ell$")
    figure.suptitle(f"{title}\n{_explanation(optimum, is_even)}", fontsize=8)

    law = "$h_* = s/\\sqrt{2}$" if is_even else f"$h_* \\propto \\sqrt{{{s_symbol}}}$"
    step_keys, size_keys = style.grid_keys(study, experiment)
    step_keys.append(style.key("$h_* = \\ell$", linestyle="--", **style.GUIDE))
    step_keys.append(style.key(law, linestyle=":", **style.GUIDE))
    style.legend_below(figure, step_keys, size_keys)


def _explanation(optimum: pd.DataFrame, is_even: bool) -> str:
    """Return the line under the title, which explains the markers and the bars."""
    sentences = ["Markers that would coincide stand side by side."]
    if not is_even:
        sentences.append("Bars are 95% intervals.")
    if np.isinf(optimum.bandwidth_high).any():
        sentences.append("At an arrow, $h_*$ may lie beyond the grid.")
    return " ".join(sentences)


def _draw_law(ax: Axes, x: pd.Series, sparsest_y: float, is_even: bool) -> None:
    """Draw the article's law for sparse particles over the range of x, which is s or s/ℓ."""
    ends = np.array([x.min(), x.max()])
    if is_even:
        ax.plot(ends, ends / 2**0.5, linestyle=":", **style.GUIDE)
    else:  # The article gives only the slope, so the line starts just above the sparsest case.
        ax.plot(ends, 1.25 * sparsest_y * (ends / ends[1]) ** 0.5, linestyle=":", **style.GUIDE)


def _places_in_row(x: pd.Series, y: pd.Series) -> pd.Series:
    """Return by how many markers' widths each point must move, so that none hides another.

    Points at one x with nearly the same y form a row, which is centred on their true place.
    """
    least_gap = _MARKER_HEIGHT * np.log(y.max() / y.min())
    places = pd.Series(0.0, index=x.index)
    for _, heights in np.log(y).sort_values().groupby(x):
        row_numbers = (heights.diff() > least_gap).cumsum()
        for _, row in heights.groupby(row_numbers):
            places[row.index.sort_values()] = np.arange(len(row)) - (len(row) - 1) / 2
    return places


def _draw_points(
    ax: Axes,
    study: Study,
    optimum: pd.DataFrame,
    x: pd.Series,
    unit: pd.Series | float,
    joined_by: str,
) -> None:
    """Draw h* over a unit, with its interval. Lines join the rows that agree in one column."""
    ax.set(xscale="log", yscale="log")
    points = optimum.assign(
        x=x,
        y=optimum.bandwidth / unit,
        low=optimum.bandwidth_low / unit,
        high=optimum.bandwidth_high / unit,
    )
    for value, rows in points.groupby(joined_by):
        colour = style.colour(study, value) if joined_by == "dt" else "0.65"
        ax.plot(rows.x, rows.y, color=colour, linewidth=0.7)

    points["place"] = _places_in_row(points.x, points.y)
    for point in points.itertuples():
        shift = ScaledTranslation(point.place * _MARKER_WIDTH, 0, ax.figure.dpi_scale_trans)
        look: dict[str, Any] = style.LINE | {
            "color": style.colour(study, point.dt),
            "transform": ax.transData + shift,
            "zorder": 3,
        }
        marker = style.marker(study, point.n_particles)
        ax.plot(point.x, point.y, marker=marker, markerfacecolor="white", **look)
        top = point.high
        if np.isinf(top):
            top = _ARROW_REACH * point.y
            ax.plot(point.x, top, marker=CARETUP, **look)
        ax.plot([point.x, point.x], [point.low, top], solid_capstyle="butt", **look)
        ax.update_datalim([(point.x, top)])  # Matplotlib leaves shifted lines out of its limits.
