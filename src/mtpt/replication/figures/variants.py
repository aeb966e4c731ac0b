"""The figure that compares a study's variants: their results, and their paired differences."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mtpt.replication.analysis.variants import Contrast
from mtpt.replication.study import plot, style
from mtpt.replication.study.experiment import describe
from mtpt.replication.study.variants import Variants

_MOST_ROWS = 16  # of panels; more would make the figure too tall to read
_ROW_HEIGHT = 1.8  # inches
_LEGEND_LINE_HEIGHT = 0.17  # inches
_LEGEND_CHARACTERS = 110  # in a line of the legend
_LEGEND_MARKER_CHARACTERS = 8  # the width of a marker and its gaps
_MOST_TICKS = 12  # A label with more numbers than this gets an axis of numbers.
_SPREAD = 0.4  # The error bars at one tick stand side by side, over this share of a gap.
_LARGEST_LINEAR_PERCENTAGE = 1000


class _PanelRow(NamedTuple):
    """One measure against one label. `curves` has the rows of each variant that has any."""

    contrast: Contrast
    title: str
    measure: str
    x_label: str
    curves: dict[int, pd.DataFrame]


def variants_figure(variants: Variants, contrasts: list[Contrast]) -> Figure:
    """Draw the variants' results on the left, and their differences from the first on the right.

    An experiment in which all variants are alike is left out, unless that holds for all.
    """
    differing = [contrast for contrast in contrasts if contrast.differences.ne(0).any(axis=None)]
    all_rows = [row for contrast in differing or contrasts for row in _panel_rows(contrast)]
    rows = all_rows[:_MOST_ROWS]

    keys = [
        style.key(variants.label(variant), **_look(number))
        for number, variant in enumerate(variants.all)
    ]
    key_width = max(len(str(key.get_label())) for key in keys) + _LEGEND_MARKER_CHARACTERS
    legend_columns = max(_LEGEND_CHARACTERS // key_width, 1)
    legend_height = _LEGEND_LINE_HEIGHT * (len(keys) / legend_columns + 3)
    figure = style.new_figure(_ROW_HEIGHT * len(rows) + legend_height, {"text.parse_math": False})

    for row, (left, right) in zip(rows, figure.subplots(len(rows), 2, squeeze=False), strict=True):
        _draw_results(left, row)
        _draw_differences(right, row)
        realizations = variants.study.realizations_of(row.contrast.experiment)
        if realizations > 1:
            right.set_title(f"{realizations:,} realizations", loc="right")
    figure.legend(handles=keys, loc="outside lower center", ncols=legend_columns)
    first = "the baseline" if variants.baseline else "the first variant"
    title = f"The variants, and their paired differences from {first}, ±2 standard errors"
    if len(rows) < len(all_rows):
        title += f"\nThe first {len(rows)} of {len(all_rows)} cases; variants.csv has all"
    figure.suptitle(title)
    return figure


def _panel_rows(contrast: Contrast) -> Iterator[_PanelRow]:
    """Yield a row for each measure, and each combination of the labels that are not on the axis."""
    table = pd.concat(contrast.tables, keys=range(len(contrast.tables)))
    x_label = "n_particles"
    if not contrast.is_at_best_bandwidth:
        x_label = max(reversed(contrast.labels), key=lambda label: table[label].nunique())
    # A label with one value in each variant tells no rows apart, and only Δt is worth naming then.
    title_labels = [
        label
        for label in contrast.labels
        if label != x_label and (label == "dt" or table[label].groupby(level=0).nunique().max() > 1)
    ]
    titles = [
        describe({label: row[label] for label in title_labels}) for row in table.to_dict("records")
    ]
    for case, rows in table.groupby(np.array(titles), sort=False):
        curves = dict(list(rows.groupby(level=0)))
        title = f"{contrast.experiment}, {case}" if case else contrast.experiment
        for measure in contrast.measures:
            yield _PanelRow(contrast, title, measure, x_label, curves)


def _look(number: int) -> dict[str, Any]:
    marker, colour = divmod(number, len(style.COLOURS))
    return {"color": style.COLOURS[colour], "marker": style.MARKERS[marker]}


def _placed_curves(
    ax: Axes, row: _PanelRow, spread: float
) -> Iterator[tuple[Any, pd.DataFrame, dict[str, Any]]]:
    """Lay out the horizontal axis, and yield each variant's places on it, its rows and its look."""
    values = pd.concat(row.curves.values())[row.x_label].drop_duplicates()
    is_numeric = pd.api.types.is_numeric_dtype(values)
    ax.set_xlabel("Number of particles N" if row.x_label == "n_particles" else row.x_label)
    if is_numeric and len(values) > _MOST_TICKS:
        for number, curve in row.curves.items():
            curve = curve.sort_values(row.x_label)
            yield curve[row.x_label], curve, _look(number)
        if plot.spans_a_decade(values):
            style.log_axes(ax, "x")
            ax.xaxis.set_major_formatter("{x:g}")
        return

    ticks = pd.Index(values.sort_values() if is_numeric else values)
    texts = [f"{tick:.6g}" if is_numeric else str(tick) for tick in ticks]
    ax.set_xticks(range(len(ticks)), texts)
    ax.set_xlim(-0.5, len(ticks) - 0.5)
    offsets = np.linspace(-spread / 2, spread / 2, len(row.contrast.tables) + 2)[1:-1]
    for number, curve in row.curves.items():
        if is_numeric:
            curve = curve.sort_values(row.x_label)
        places = ticks.get_indexer(curve[row.x_label]) + offsets[number]
        yield places, curve, _look(number) | {"linestyle": "-" if is_numeric else "none"}


def _draw_results(ax: Axes, row: _PanelRow) -> None:
    column = f"{row.measure}_mean"
    for places, curve, look in _placed_curves(ax, row, spread=0):
        ax.plot(places, curve[column], **style.LINE, **look)
    if plot.spans_a_decade(pd.concat(row.curves.values())[column]):
        style.log_axes(ax, "y")
        ax.yaxis.set_major_formatter("{x:g}")
    quantity = "RMSE" if row.measure == "rmse" else row.measure
    if row.contrast.is_at_best_bandwidth:
        quantity += " at own h*"
    ax.set(title=row.title, ylabel=quantity)


def _draw_differences(ax: Axes, row: _PanelRow) -> None:
    """Draw the differences. Those of a least error are percentages, since errors span decades."""
    is_relative = row.contrast.is_at_best_bandwidth
    for places, curve, look in _placed_curves(ax, row, _SPREAD):
        difference = curve[f"{row.measure}_difference_mean"]
        standard_error = curve[f"{row.measure}_difference_sem"]
        scale = 1.0
        if is_relative:
            scale = 100 / (curve[f"{row.measure}_mean"] - difference)
        ax.errorbar(places, scale * difference, 2 * scale * standard_error, **style.LINE, **look)
    ax.axhline(0, **style.GUIDE)
    ax.set_ylabel("Difference, %" if is_relative else "Difference")
    if is_relative and ax.get_ylim()[1] > _LARGEST_LINEAR_PERCENTAGE:
        ax.set_yscale("symlog", linthresh=100)
        _, top = ax.get_ylim()
        ax.set_ylim(-100, 3 * top)  # An error cannot fall by more than 100%.
        ax.yaxis.set_major_formatter("{x:g}")
