"""Figures 2, 4 and 6: the RMSE against the bandwidth."""

import string
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from mtpt.replication.study import style
from mtpt.replication.study.rounding import percent
from mtpt.replication.study.study import Study

_STAR: dict[str, Any] = {
    "marker": "*",
    "markersize": 6,
    "markeredgecolor": "black",
    "markeredgewidth": 0.3,
    "zorder": 4,
}
_POINTS: dict[str, Any] = style.LINE | {"linestyle": "none", "markerfacecolor": "white"}
# A band whose half-width is a smaller share of the mean would hide behind its line.
_LEAST_VISIBLE_MARGIN = 0.05
_MARKERS_IN_SMALL_PANEL = 6  # on each curve
# Panel (a) reaches this factor above the highest minimum, or a fifth of the minima's own range.
_LEAST_HEADROOM = 2.5
_HEADROOM_SHARE = 0.2


def error_height(study: Study, experiment: str) -> float:
    """Return the figure's height in inches. Several Δt need a second row of panels."""
    return 5.2 if len(study.dt[experiment]) > 1 else 3.4


def draw_errors(
    figure: Any, study: Study, rmse: pd.DataFrame, optimum: pd.DataFrame, title: str, measure: str
) -> None:
    """Draw one experiment's curves into a figure or a subfigure. `measure` names the error.

    Panel (a) has all curves, as in the article, and panel (b) their minima against N. If there are
    several Δt, each gets a panel with its whole curves, and panel (a) shows only the minima.
    """
    experiment = rmse.experiment.iloc[0]
    is_ensemble = study.realizations_of(experiment) > 1
    label = f"Mean {measure}" if is_ensemble else measure
    has_several_steps = rmse["dt"].nunique() > 1
    upper_part = figure
    if has_several_steps:
        upper_part, lower_part = figure.subfigures(2, height_ratios=(3, 2))
        _draw_each_step(lower_part, study, rmse, optimum, label)

    overview, minima = upper_part.subplots(1, 2, width_ratios=(5, 2))
    for dt, best in optimum.groupby("dt"):
        _draw_curves(overview, study, rmse[rmse["dt"] == dt], best, stride=2)
        look = style.LINE | _STAR
        minima.plot(best.n_particles, best.rmse_mean, color=style.colour(study, dt), **look)
    if _has_visible_bands(rmse):
        _draw_bands(overview, study, rmse)
    style.log_axes(overview)
    if has_several_steps:
        _zoom_to_minima(overview, rmse, optimum)
    style.log_axes(overview, xlabel="Bandwidth $h$", ylabel=label, title=f"(a) {title}")

    step_keys, size_keys = style.grid_keys(study, experiment)
    step_keys.append(style.key("$h = \\ell$", color="0.4", linestyle="--"))
    step_keys.append(style.key("$h_*$", color="0.6", linestyle="none", **_STAR))
    if is_ensemble:
        step_keys.append(_draw_root_law(minima, optimum))
        step_keys.append(_error_key(rmse))
    style.log_axes(minima, xlabel="$N$", title=f"(b) {label} at $h_*$")
    style.legend_below(figure, step_keys, size_keys)


def _draw_each_step(
    figure: Any, study: Study, rmse: pd.DataFrame, optimum: pd.DataFrame, label: str
) -> None:
    """Draw a row of panels, with the whole curves of one Δt in each."""
    by_step = rmse.groupby("dt")
    axes = figure.subplots(1, by_step.ngroups, sharey=True)
    for ax, letter, (dt, rows) in zip(axes, string.ascii_lowercase[2:], by_step, strict=False):
        stride = max(rows.bandwidth.nunique() // _MARKERS_IN_SMALL_PANEL, 1)
        _draw_curves(ax, study, rows, optimum[optimum["dt"] == dt], stride)
        if _has_visible_bands(rmse):
            _draw_bands(ax, study, rows)
        ax.set_title(f"({letter}) $\\Delta t$ = {dt:g}")
    for ax in axes:  # The shared axis has its final range only now.
        style.log_axes(ax, xlabel="$h$")
    axes[0].set_ylabel(label)


def _draw_curves(
    ax: Axes, study: Study, rows: pd.DataFrame, best: pd.DataFrame, stride: int
) -> None:
    """Draw the curves of one Δt, with a marker at every `stride` bandwidths.

    Each curve starts its markers at another bandwidth, so that coinciding curves all show.
    """
    colour = style.colour(study, rows["dt"].iloc[0])
    length = best.dispersion_length.iloc[0]
    ax.axvline(length, color=colour, linestyle="--", linewidth=0.8, alpha=0.6)
    for number, (n_particles, curve) in enumerate(rows.groupby("n_particles")):
        curve = curve.sort_values("bandwidth")
        # The error can dip well below the grid's values, so the line also passes through h*.
        star = best[best.n_particles == n_particles]
        line = pd.concat([curve, star]).sort_values("bandwidth", kind="stable")
        ax.plot(line.bandwidth, line.rmse_mean, color=colour, **style.LINE)

        marked = curve.iloc[min(number % stride, len(curve) - 1) :: stride]
        marker = style.marker(study, n_particles)
        ax.plot(marked.bandwidth, marked.rmse_mean, color=colour, marker=marker, **_POINTS)
    ax.plot(best.bandwidth, best.rmse_mean, color=colour, linestyle="none", **_STAR)


def _zoom_to_minima(ax: Axes, rmse: pd.DataFrame, optimum: pd.DataFrame) -> None:
    """Cut off the high errors of far too wide or narrow kernels, which would flatten the minima."""
    lowest = optimum.rmse_mean.min()
    highest = optimum.rmse_mean.max()
    top = highest * max(_LEAST_HEADROOM, (highest / lowest) ** _HEADROOM_SHARE)
    ax.set_ylim(lowest / (top / lowest) ** 0.05, top)
    widest_shown = rmse.bandwidth[rmse.rmse_mean <= top].max()
    hidden_bandwidths = rmse.bandwidth[rmse.bandwidth > widest_shown]
    if len(hidden_bandwidths):
        ax.set_xlim(right=hidden_bandwidths.min())


def _draw_root_law(ax: Axes, optimum: pd.DataFrame) -> Line2D:
    """Draw a line of the slope -½ just above the minima, and return its entry for the legend."""
    sizes = np.array([optimum.n_particles.min(), optimum.n_particles.max()])
    errors = 1.3 * optimum.rmse_mean.max() * (sizes / sizes[0]) ** -0.5
    ax.plot(sizes, errors, linestyle=":", **style.GUIDE)
    return style.key("$N^{-1/2}$", linestyle=":", **style.GUIDE)


def _largest_relative_error(rmse: pd.DataFrame) -> float:
    return (rmse.rmse_sem / rmse.rmse_mean).max()


def _has_visible_bands(rmse: pd.DataFrame) -> bool:
    return 2 * _largest_relative_error(rmse) >= _LEAST_VISIBLE_MARGIN


def _draw_bands(ax: Axes, study: Study, rows: pd.DataFrame) -> None:
    """Draw a band of two standard errors on either side of each curve."""
    for (dt, _), curve in rows.sort_values("bandwidth").groupby(["dt", "n_particles"]):
        low = curve.rmse_mean - 2 * curve.rmse_sem
        high = curve.rmse_mean + 2 * curve.rmse_sem
        colour = style.colour(study, dt)
        ax.fill_between(curve.bandwidth, low, high, color=colour, alpha=0.25, linewidth=0)


def _error_key(rmse: pd.DataFrame) -> Line2D:
    """Return the legend's entry for the bands, or a bound on the errors if no band is drawn."""
    if _has_visible_bands(rmse):
        return style.key("±2 std. errors", color="0.8", linewidth=5)
    return style.key(f"std. errors ≤ {percent(_largest_relative_error(rmse))}", linestyle="none")
