"""The plot that an experiment gets without asking."""

from itertools import cycle
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from . import style
from .study import Study

_MOST_KEYS = 24


def _spans_decades(values: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(values) and 0 < 10 * values.min() <= values.max()


def default_figure(table: pd.DataFrame) -> Figure:
    """A panel per measure, against the label with the most values, and a line for the rest."""
    table = table.fillna(dict.fromkeys(table.select_dtypes(exclude="number"), ""))
    split = list(table).index("realizations")
    labels, means = list(table)[1:split], list(table)[split + 1 :: 2]
    x = max(reversed(labels), key=lambda name: table[name].nunique())
    others = [name for name in labels if name != x and table[name].nunique() > 1]
    curves = list(table.groupby(others, dropna=False)) if others else [((), table)]
    numeric = pd.api.types.is_numeric_dtype(table[x])

    columns = min(len(means), 3)
    rows, shown = -(-len(means) // columns), len(curves) if 1 < len(curves) <= _MOST_KEYS else 0
    figure = style.new_figure(2.8 * rows + 0.08 * shown, {"text.parse_math": False})
    for panel, mean in enumerate(means, 1):
        ax, name = figure.add_subplot(rows, columns, panel), mean.removesuffix("_mean")
        handles: list[Any] = []
        for (_, curve), colour, marker in zip(curves, cycle(style.COLOURS), cycle(style.MARKERS)):
            ordered, look = curve.sort_values(x), {"color": colour, "marker": marker}
            along, line = (ordered[x], "-") if numeric else (ordered[x].astype(str), "none")
            handles.append(style.means(ax, along, ordered, name, linestyle=line, **look))
        ax.set(xlabel=x, ylabel=name)
        for axis, values in (("x", table[x]), ("y", table[mean])):
            if _spans_decades(values):
                style.log_axes(ax, axis)
                getattr(ax, f"{axis}axis").set_major_formatter("{x:g}")
    if shown:
        keys = [", ".join(map("{} = {}".format, others, values)) for values, _ in curves]
        figure.legend(handles, keys, loc="outside lower center", ncols=2)
    title = f"{table.experiment.iloc[0]}: means of {table.realizations.iloc[0]:,} realizations"
    figure.suptitle(f"{title}, with two standard errors")
    return figure


def differences_figure(study: Study, name: str, table: pd.DataFrame) -> Figure:
    """The differences from a baseline. Each of the article's experiments gets a panel."""
    figure = _rmse_differences(study, table) if name == "rmse" else default_figure(table)
    for ax in figure.axes:
        ax.set_yscale("linear")
        ax.axhline(0, **style.GUIDE)
    return figure


def _rmse_differences(study: Study, table: pd.DataFrame) -> Figure:
    figure, keys = style.new_figure(3.2), []
    experiments = table.groupby("experiment", sort=False)
    axes = figure.subplots(1, experiments.ngroups, squeeze=False)[0]
    for ax, (experiment, rows) in zip(axes, experiments, strict=True):
        for (size, dt), curve in rows.groupby(["n_particles", "dt"]):
            look = {"color": style.colour(study, dt), "marker": style.marker(study, size)}
            style.means(ax, curve.bandwidth, curve, "rmse_difference", mfc="white", **look)
        style.log_axes(ax, "x", xlabel="Bandwidth $h$", title=experiment)
        keys.append(style.grid_keys(study, experiment))
    axes[0].set_ylabel("RMSE minus the baseline's, ±2 std. errors")
    rows = (
        {key.get_label(): key for part in kind for key in part} for kind in zip(*keys, strict=True)
    )
    style.legend_below(figure, *(list(row.values()) for row in rows))
    return figure
