"""The plots that any experiment gets without asking: of its table, and of its differences."""

import math
from itertools import cycle
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from . import style
from .study import Study
from .tables import labels_and_measures

_MOST_LEGEND_ENTRIES = 24  # A plot with more curves gets no legend.
_MOST_COLUMNS = 3
# These heights are in inches.
_PANEL_HEIGHT = 2.8
_LEGEND_ENTRY_HEIGHT = 0.08
_RMSE_DIFFERENCES_HEIGHT = 3.2


def default_figure(table: pd.DataFrame) -> Figure:
    """Draw a panel for each measure, against the label that has the most values.

    Each combination of the other labels gets a curve.
    """
    text_columns = table.select_dtypes(exclude="number").columns
    table = table.fillna(dict.fromkeys(text_columns, ""))
    labels, measures = labels_and_measures(table)
    x_label = max(reversed(labels), key=lambda label: table[label].nunique())
    curve_labels = [label for label in labels if label != x_label and table[label].nunique() > 1]

    curves = [table]
    curve_names = []
    if curve_labels:
        groups = list(table.groupby(curve_labels, dropna=False))
        curves = [curve for _, curve in groups]
        if len(groups) <= _MOST_LEGEND_ENTRIES:
            curve_names = [_curve_name(curve_labels, values) for values, _ in groups]

    columns = min(len(measures), _MOST_COLUMNS)
    rows = math.ceil(len(measures) / columns)
    height = _PANEL_HEIGHT * rows + _LEGEND_ENTRY_HEIGHT * len(curve_names)
    figure = style.new_figure(height, {"text.parse_math": False})
    for panel, measure in enumerate(measures, 1):
        ax = figure.add_subplot(rows, columns, panel)
        handles = _draw_curves(ax, curves, x_label, measure)
        for axis_name, values in (("x", table[x_label]), ("y", table[f"{measure}_mean"])):
            if spans_a_decade(values):
                style.log_axes(ax, axis_name)
                getattr(ax, f"{axis_name}axis").set_major_formatter("{x:g}")
    if curve_names:
        figure.legend(handles, curve_names, loc="outside lower center", ncols=2)
    figure.suptitle(
        f"{table.experiment.iloc[0]}: means of {table.realizations.iloc[0]:,} realizations,"
        " with two standard errors"
    )
    return figure


def _curve_name(labels: list[str], values: tuple[Any, ...]) -> str:
    return ", ".join(f"{label} = {value}" for label, value in zip(labels, values, strict=True))


def _draw_curves(ax: Axes, curves: list[pd.DataFrame], x_label: str, measure: str) -> list[Any]:
    """Draw one measure, and return the curves' handles. No line joins labels that are words."""
    handles = []
    for curve, colour, marker in zip(curves, cycle(style.COLOURS), cycle(style.MARKERS)):
        rows = curve.sort_values(x_label)
        x = rows[x_label]
        linestyle = "-"
        if not pd.api.types.is_numeric_dtype(x):
            x = x.astype(str)
            linestyle = "none"
        handles.append(
            style.means(ax, x, rows, measure, linestyle=linestyle, color=colour, marker=marker)
        )
    ax.set(xlabel=x_label, ylabel=measure)
    return handles


def spans_a_decade(values: pd.Series) -> bool:
    """Return whether some values are positive numbers that call for a logarithmic axis."""
    return pd.api.types.is_numeric_dtype(values) and 0 < 10 * values.min() <= values.max()


def differences_figure(study: Study, table_name: str, table: pd.DataFrame) -> Figure:
    """Draw a table of differences from a baseline, on linear axes with a line at zero."""
    figure = _rmse_differences(study, table) if table_name == "rmse" else default_figure(table)
    for ax in figure.axes:
        ax.set_yscale("linear")
        ax.axhline(0, **style.GUIDE)
    return figure


def _rmse_differences(study: Study, table: pd.DataFrame) -> Figure:
    """Draw a panel for each of the article's experiments, with a curve for each N and Δt."""
    figure = style.new_figure(_RMSE_DIFFERENCES_HEIGHT)
    experiments = table.groupby("experiment", sort=False)
    axes = figure.subplots(1, experiments.ngroups, squeeze=False)[0]
    # The panels share one legend, which has each label once.
    dt_keys = {}
    size_keys = {}
    for ax, (experiment, rows) in zip(axes, experiments, strict=True):
        for (n_particles, dt), curve in rows.groupby(["n_particles", "dt"]):
            look = {"color": style.colour(study, dt), "marker": style.marker(study, n_particles)}
            style.means(ax, curve.bandwidth, curve, "rmse_difference", mfc="white", **look)
        style.log_axes(ax, "x", xlabel="Bandwidth $h$", title=experiment)
        panel_dt_keys, panel_size_keys = style.grid_keys(study, experiment)
        dt_keys.update({key.get_label(): key for key in panel_dt_keys})
        size_keys.update({key.get_label(): key for key in panel_size_keys})
    axes[0].set_ylabel("RMSE minus the baseline's, ±2 std. errors")
    style.legend_below(figure, list(dt_keys.values()), list(size_keys.values()))
    return figure
