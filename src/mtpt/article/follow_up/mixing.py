"""How does the share of mixing shape the mean plume and the concentration variance?"""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ..experiments.mixing import dense_limit, initial_variance
from ..figures import style
from ..study import Study
from ..typeset import plus_minus
from . import read

_VIEWS = {"beta": "$\\beta = 1$", "bandwidth": "fixed $h$"}


def tabulate(studies: list[Study]) -> pd.DataFrame:
    """The measurements over time, beside their exact and dense-limit values."""
    parts = []
    for study in studies:
        for (size, dt, h), rows in read(study, "mixing").groupby(
            ["n_particles", "dt", "bandwidth"]
        ):
            problem, steps = study.problem("mixing", size), (rows.time / dt).round().astype(int)
            parts.append(
                rows.assign(
                    transfer_share=study.transfer_share,
                    view="beta" if np.isclose(rows.beta.iloc[0], 1) else "bandwidth",
                    plume_variance_exact=initial_variance(problem)
                    + 2 * study.dispersion * rows.time,
                    concentration_variance_dense=dense_limit(problem, dt, h)[steps - 1].round(14),
                )
            )
    table = pd.concat(parts).drop(columns="experiment")
    return table.set_index(["transfer_share", "view"]).reset_index()


def draw(table: pd.DataFrame) -> Figure:
    """The final width of the plume, and the concentration variance over time."""
    figure = style.new_figure(3.0)
    width, *curves = figure.subplots(1, 3)
    curves[1].sharey(curves[0])
    shares = sorted(table.transfer_share.unique(), reverse=True)
    for k, (ax, (view, label)) in enumerate(zip(curves, _VIEWS.items(), strict=True)):
        for colour, share in zip(style.COLOURS, shares, strict=False):
            rows = table[(table.view == view) & (table.transfer_share == share)]
            look = {"color": colour, "fmt": "os"[k], "markerfacecolor": "white", **style.LINE}
            mean, sem = rows.concentration_variance_mean, rows.concentration_variance_sem
            ax.errorbar(rows.time, mean, 2 * sem, **look | {"markersize": 2.5})
            if view == "bandwidth":
                ax.plot(rows.time, rows.concentration_variance_dense, color=colour, linewidth=0.8)
            end = rows.iloc[-1]
            ratio, error = (
                end[["plume_variance_mean", "plume_variance_sem"]] / end.plume_variance_exact
            )
            width.errorbar(share * 1.2 ** (2 * k - 1), ratio, 2 * error, **look)
        style.log_axes(ax, xlabel="Time", title=f"({'bc'[k]}) {label}")
    curves[0].set_ylabel("$\\int (C - \\bar C)^2 \\, / \\int \\bar C^2$")
    width.axhline(1, **style.GUIDE)
    width.set(
        xscale="log",
        title="(a)",
        xlabel="$D_\\mathrm{MT}/D$",
        ylabel="Final plume variance / exact",
    )
    grey = {"color": "0.3", "markerfacecolor": "white", "linestyle": "none"}
    style.legend_below(
        figure,
        [
            style.key(f"$D_\\mathrm{{MT}}/D$ = {s:g}", color=c, linewidth=2)
            for s, c in zip(shares, style.COLOURS, strict=False)
        ],
        [style.key(label, marker=m, **grey) for label, m in zip(_VIEWS.values(), "os", strict=True)]
        + [style.key("dense limit", color="0.3")],
    )
    return figure


def numbers(table: pd.DataFrame) -> dict[str, Any]:
    """For each share and view: the final width, and the peak and end of the variance."""
    rows = []
    for (view, share), group in table.groupby(["view", "transfer_share"], sort=False):
        end, top = group.iloc[-1], group.loc[group.concentration_variance_mean.idxmax()]
        width = end[["plume_variance_mean", "plume_variance_sem"]] / end.plume_variance_exact
        rows.append(
            {
                "view": view,
                "share": f"{share:g}",
                "width": plus_minus(*width),
                "peak": plus_minus(top.concentration_variance_mean, top.concentration_variance_sem),
                "time": f"{top.time:g}",
                "end": plus_minus(end.concentration_variance_mean, end.concentration_variance_sem),
                "dense": plus_minus(end.concentration_variance_dense, 0),
            }
        )
    gaps = table.plume_variance_mean / table.plume_variance_exact - 1
    first = table[table.view == "bandwidth"].iloc[0]
    return {
        "rows": sorted(rows, key=lambda row: row["view"], reverse=True),
        "n": int(first.n_particles),
        "dt": f"{first['dt']:g}",
        "bandwidth": f"{first.bandwidth:g}",
        "realizations": int(first.realizations),
        "width_gap": f"{100 * gaps.abs().max():.1f}",
    }
