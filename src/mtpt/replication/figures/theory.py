"""The figure of our formulas, drawn through the simulated results."""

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

# The extensions have a Δt and some N for which the article's grid has no colour and no marker.
_FINE_COLOUR = "black"
_OTHER_MARKER = "x"
_FORMULA: dict[str, Any] = {"color": "0.3", "linewidth": 0.7}
_POINTS: dict[str, Any] = style.LINE | {
    "linestyle": "none",
    "markerfacecolor": "white",
    "zorder": 3,
}
_SIZE_STRIDE = 3  # The upper panels show every third N, so that their curves stay apart.
_POINTS_ON_LINE = 80
_SPACINGS_OF_CLOSED_FORM = (5e-4, 0.08)  # These shares of the length enclose all sparse grids.


def theory_figure(study: Study, rmse: pd.DataFrame, theory: pd.DataFrame) -> Figure:
    """Draw each experiment's RMSE at one Δt above, and its h* against the spacing below."""
    figure = style.new_figure(5.2)
    upper_axes, lower_axes = figure.subplots(2, 3)
    for ax, letter, experiment in zip(upper_axes, "abc", PULSES, strict=True):
        dt = _shown_step(study, experiment)
        is_shown = (rmse.experiment == experiment) & np.isclose(rmse["dt"], dt, atol=0)
        _draw_errors(ax, study, rmse[is_shown])
        title = f"({letter}) {experiment}, $\\Delta t$ = {dt:g}"
        style.log_axes(ax, xlabel="Bandwidth $h$", title=title)
    upper_axes[0].set_ylabel("Mean RMSE")

    for ax, letter, experiment in zip(lower_axes, "def", PULSES, strict=True):
        rows = theory[(theory.experiment == experiment) & (theory.study != "floor")]
        if experiment == "equally-spaced":
            _draw_ratios_to_spacing(ax, study, rows)
        else:
            _draw_bandwidths(ax, study, rows)
        ax.set(title=f"({letter}) {experiment}", xlabel="Spacing $s$")

    step_keys, size_keys = style.grid_keys(study, "equally-spaced")
    for dt in theory[theory.study == "fine"]["dt"].unique():
        step_keys.append(style.key(f"$\\Delta t$ = {dt:g}", color=_FINE_COLOUR, linewidth=2))
    further_keys = [
        style.key("other $N$", color="0.2", marker=_OTHER_MARKER, linestyle="none"),
        style.key("formula", **_FORMULA),
        style.key("$h_* = s/\\sqrt{2}$", linestyle=":", **style.GUIDE),
    ]
    style.legend_below(figure, step_keys, size_keys, further_keys)
    return figure


def _shown_step(study: Study, experiment: str) -> float:
    """Return the smallest Δt, or the next for even spacing, where it has sparse and dense grids."""
    time_steps = study.dt[experiment]
    if experiment == "equally-spaced" and len(time_steps) > 1:
        return time_steps[1]
    return time_steps[0]


def _draw_markers(ax: Axes, study: Study, rows: pd.DataFrame, x: str, y: str, colour: str) -> None:
    """Draw two columns of some rows against each other, with the marker of each row's N."""
    for n_particles, points in rows.groupby("n_particles"):
        marker = _OTHER_MARKER
        if n_particles in study.n_particles[points.experiment.iloc[0]]:
            marker = style.marker(study, n_particles)
        ax.plot(points[x], points[y], color=colour, marker=marker, **_POINTS)


def _draw_errors(ax: Axes, study: Study, rows: pd.DataFrame) -> None:
    """Draw the simulated RMSE and the formula's against the bandwidth, for one Δt."""
    colour = style.colour(study, rows["dt"].iloc[0])
    for n_particles in rows.n_particles.unique()[::_SIZE_STRIDE]:
        curve = rows[rows.n_particles == n_particles]
        _draw_markers(ax, study, curve, "bandwidth", "rmse_mean", colour)
        bandwidths = np.geomspace(curve.bandwidth.min(), curve.bandwidth.max(), _POINTS_ON_LINE)
        cases = pd.DataFrame(curve.iloc[0].to_dict() | {"bandwidth": bandwidths})
        ax.plot(bandwidths, predictions.predict(study, cases), **_FORMULA)
    ax.set_ylim(0.4 * rows.rmse_mean.min(), 2 * rows.rmse_mean.max())


def _draw_ratios_to_spacing(ax: Axes, study: Study, rows: pd.DataFrame) -> None:
    """Draw h*/s of the sparse even grids, with its closed form and the article's constant."""
    sparse = rows[rows.spacing >= 2 * rows.dispersion_length]
    sparse = sparse.assign(ratio=sparse.bandwidth / sparse.spacing)
    for dt, of_step in sparse.groupby("dt"):
        _draw_markers(ax, study, of_step, "spacing", "ratio", style.colour(study, dt))
    width = predictions.plume_width(study)
    spacings = study.length * np.geomspace(*_SPACINGS_OF_CLOSED_FORM, _POINTS_ON_LINE)
    ax.plot(spacings, width * even_bandwidth(spacings / width) / spacings, **_FORMULA)
    ax.axhline(0.5**0.5, linestyle=":", **style.GUIDE)
    ax.set(xscale="log", ylabel="$h_*/s$, for $s \\geq 2\\ell$")


def _draw_bandwidths(ax: Axes, study: Study, rows: pd.DataFrame) -> None:
    """Draw the simulated h* and the formula's against the spacing, for each Δt."""
    for dt, of_step in rows.sort_values("spacing").groupby("dt"):
        colour = _FINE_COLOUR if (of_step.study == "fine").any() else style.colour(study, dt)
        _draw_markers(ax, study, of_step, "spacing", "bandwidth", colour)
        ax.plot(of_step.spacing, of_step.bandwidth_theory, color=colour, linewidth=0.7)
    style.log_axes(ax, ylabel="$h_*$")
