"""The multi-Gaussian kernel, or isotropic transfer with an anisotropic walk?"""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from ..figures import style
from ..study import Study
from ..typeset import plus_minus
from . import read

_ROUTES = {"kernel": "multi-Gaussian kernel", "split": "isotropic transfer and walk"}


def tabulate(studies: list[Study]) -> pd.DataFrame:
    """Both routes under each normalisation."""
    parts = [read(s, "anisotropy").assign(normalization=s.normalization) for s in studies]
    return pd.concat(parts).drop(columns="experiment").set_index("normalization").reset_index()


def draw(table: pd.DataFrame) -> Figure:
    """Error, and the lowest concentration of a pulse, against the anisotropy."""
    figure = style.new_figure(3.0)
    error, lowest = figure.subplots(1, 2)
    groups = list(table.groupby(["normalization", "n_particles"], sort=False))
    keys = []
    for marker, ((normalization, size), rows) in zip(style.MARKERS, groups, strict=False):
        look = {
            "marker": marker,
            "markerfacecolor": "none",
            "linestyle": "-" if normalization == "symmetric" else ":",
        }
        keys.append(style.key(f"{normalization}, $N$ = {size}", color="0.3", **look))
        for colour, route in zip(style.COLOURS, _ROUTES, strict=False):
            curve = rows[rows.route == route]
            for ax, name in ((error, "relative_error"), (lowest, "lowest_of_pulse")):
                mean, sem = curve[f"{name}_mean"], curve[f"{name}_sem"]
                ax.errorbar(curve.ratio, mean, 2 * sem, color=colour, **look, **style.LINE)
    style.log_axes(error, "y", title="(a) Smooth plume", ylabel="RMSE / RMS of the exact answer")
    lowest.set(title="(b) Pulse on one particle", ylabel="Lowest concentration / peak")
    ratios = sorted(table.ratio.unique())
    for ax in (error, lowest):
        ax.set(xscale="log", xlabel="$D_L / D_T$")
        ax.set_xticks(ratios, map(str, ratios))
        ax.set_xticks([], minor=True)
    routes = [
        style.key(label, color=c, linewidth=2)
        for label, c in zip(_ROUTES.values(), style.COLOURS, strict=False)
    ]
    style.legend_below(figure, routes, keys)
    return figure


def numbers(table: pd.DataFrame) -> dict[str, Any]:
    """Both routes at the largest N, and the lowest values anywhere."""
    symmetric = table[table.normalization == "symmetric"]
    rows = symmetric[symmetric.n_particles == symmetric.n_particles.max()]

    def cells(name: str, ratio: int) -> list[str]:
        chosen = rows[rows.ratio == ratio]
        return list(map(plus_minus, chosen[f"{name}_mean"], chosen[f"{name}_sem"]))

    return {
        "n": int(rows.n_particles.iloc[0]),
        "dt": f"{rows['dt'].iloc[0]:g}",
        "realizations": int(rows.realizations.iloc[0]),
        "rows": [
            [str(r), *cells("relative_error", r), *cells("lowest_of_pulse", r)]
            for r in rows.ratio.unique()
        ],
        "plume": plus_minus(table.lowest_of_plume_mean.min(), 0),
        "sinkhorn": plus_minus(
            table[table.normalization == "sinkhorn"].lowest_of_pulse_mean.min(), 0
        ),
    }
