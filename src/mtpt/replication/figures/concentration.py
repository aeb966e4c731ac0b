"""Figure 1: example realizations."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mtpt.replication.analysis.profiles import is_radial
from mtpt.replication.ensembles.catalogue import PULSES
from mtpt.replication.ensembles.pulse import density
from mtpt.replication.study.study import Study
from mtpt.replication.study.style import LINE, new_figure

# The article's cyan, magenta and yellow, in colour-blind-safe shades.
_COLOURS, _MARKERS = ("#56B4E9", "#CC79A7", "#E69F00"), "o^D"


def concentration_figure(study: Study, profiles: pd.DataFrame) -> Figure:
    """Concentration at the final time and, below, its difference from the exact answer."""
    figure = new_figure(4.4)
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    for experiment, rows in profiles.groupby("experiment", sort=False):
        k, first = PULSES.index(experiment), rows.iloc[0]
        style = LINE | {"color": _COLOURS[k], "marker": _MARKERS[k], "linestyle": "none"}
        style |= {"markersize": 3, "markerfacecolor": "none"}
        label = (
            f"{experiment}\n$N$ = {first.n_particles}, $\\Delta t$ = {first['dt']:g},"
            f" $h_*$ = {first.bandwidth:.3g}\n"
            f"RMSE = {np.sqrt(np.mean((rows.concentration - rows.exact) ** 2)):.2g}"
        )
        top.plot(rows.x, rows.concentration, label=label, **style)
        top.plot(rows.x, rows.exact, color=_COLOURS[k], linewidth=0.6)
        bottom.plot(rows.x, rows.concentration - rows.exact, **style)

    line = not is_radial(study)
    x = np.linspace(0, study.length if line else profiles.x.max(), 500)
    points = np.full((len(x), study.dimension), study.length / 2)
    points[:, 0] = x if line else x + study.length / 2
    problem = study.problems("rmse")[0]
    top.plot(
        x,
        density(problem, points),
        color="black",
        linewidth=0.9,
        label="exact,\nunscaled" if study.reference == "normalized" else "exact",
    )
    top.set(ylabel=f"Concentration $C$ at $t$ = {study.duration:g}", xlim=x[[0, -1]])
    bottom.axhline(0, color="black", linewidth=0.6)
    bottom.set(xlabel="Position $x$" if line else "Distance from the centre", ylabel="$C$ − exact")
    figure.legend(loc="outside lower center", ncols=4, fontsize=7)
    return figure
