"""Figure 1: one realization of each experiment."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mtpt.particles.arrays import Array
from mtpt.replication.analysis.profiles import is_radial, rmse_of_profile
from mtpt.replication.ensembles.pulse import density
from mtpt.replication.study import style
from mtpt.replication.study.study import Study

# These are the article's cyan, magenta and yellow, in shades for colour-blind readers.
_LOOKS: dict[str, dict[str, Any]] = {
    "equally-spaced": {"color": "#56B4E9", "marker": "o"},
    "random-spaced": {"color": "#CC79A7", "marker": "^"},
    "random-walking": {"color": "#E69F00", "marker": "D"},
}
_HOLLOW: dict[str, Any] = {"linestyle": "none", "markersize": 3, "markerfacecolor": "none"}
_POINTS_ON_LINE = 500


def concentration_figure(study: Study, profiles: pd.DataFrame) -> Figure:
    """Draw the final concentrations and, below them, their differences from the exact answer."""
    figure = style.new_figure(4.5)
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    keys = []
    for _, rows in profiles.groupby("experiment", sort=False):
        keys.append(_draw_particles(top, bottom, rows))
        if study.reference == "normalized":
            keys.append(_draw_scaled_answer(top, study, rows))

    end = profiles.x.max() if is_radial(study) else study.length
    x = np.linspace(0, end, _POINTS_ON_LINE)
    label = "exact answer,\nbefore scaling" if study.reference == "normalized" else "exact answer"
    keys += top.plot(x, _unscaled_answer(study, x), color="black", linewidth=0.9, label=label)
    top.set(ylabel=f"Concentration $C$ at $t$ = {study.duration:g}", xlim=(0, end))
    bottom.axhline(0, color="black", linewidth=0.6)
    x_label = "Distance from the centre" if is_radial(study) else "Position $x$"
    bottom.set(xlabel=x_label, ylabel="$C$ − exact")
    columns = profiles.experiment.nunique() + 1
    figure.legend(handles=keys, loc="outside lower center", ncols=columns, fontsize=7)
    return figure


def _unscaled_answer(study: Study, x: Array) -> Array:
    """Return the exact solution at some values of the figure's horizontal axis."""
    positions = np.full((len(x), study.dimension), study.length / 2)
    if is_radial(study):
        positions[:, 0] += x
    else:
        positions[:, 0] = x
    return density(study.problems("rmse")[0], positions)


def _draw_particles(top: Axes, bottom: Axes, rows: pd.DataFrame) -> Line2D:
    """Draw one experiment's particles in both panels, and return their entry for the legend."""
    case = rows.iloc[0]
    look = style.LINE | _HOLLOW | _LOOKS[case.experiment]
    label = (
        f"{case.experiment}\n"
        f"$N$ = {case.n_particles}, $\\Delta t$ = {case['dt']:g}\n"
        f"$h_*$ = {case.bandwidth:.3g}, RMSE = {rmse_of_profile(rows):.2g}"
    )
    (markers,) = top.plot(rows.x, rows.concentration, label=label, **look)
    bottom.plot(rows.x, rows.concentration - rows.exact, **look)
    return markers


def _draw_scaled_answer(ax: Axes, study: Study, rows: pd.DataFrame) -> Line2D:
    """Draw the exact answer as scaled to one experiment's particles, and return its entry."""
    factor = rows.exact.sum() / _unscaled_answer(study, rows.x.to_numpy()).sum()
    label = f"exact answer × {factor:.3f},\nto match these particles' sum"
    colour = _LOOKS[rows.experiment.iloc[0]]["color"]
    (line,) = ax.plot(rows.x, rows.exact, color=colour, linewidth=0.7, label=label)
    return line
