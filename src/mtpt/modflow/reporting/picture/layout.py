"""The arrangement of the picture: a block of panels for each species, one under the other."""

from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure, SubFigure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from mtpt.modflow.reporting.comparison import Comparison
from mtpt.modflow.reporting.results import Results

from . import charts, maps
from .clock import Clock
from .labels import Labels
from .plume import Plume
from .view import SiteView

_TYPE_SIZE = 9  # points
_STYLE: Any = {
    "text.parse_math": False,  # A dollar sign in a user's name must not begin a formula.
    "font.size": _TYPE_SIZE,
    "axes.titlesize": 10,
    "axes.formatter.useoffset": False,
}
_NEARLY_SQUARE = 1.1  # the height over the width: taller maps stand side by side

# These are in inches.
_WIDTH = 12.0
_WIDTH_OF_MAPS = 9.6  # of all together
_TALLEST_MAP = 4.8
_AROUND_MAPS = 1.1  # for their titles, axes and legend
_HEADING = 0.4
_SECTION = 2.4
_AROUND_SECTIONS = 0.7
_PROFILES = 3.0
_CHARTS = 2.8


def draw(results: Results, comparisons: list[Comparison]) -> Figure:
    """Draw the picture of a run, with one comparison for each species."""
    plumes = [Plume(results, k, comparison) for k, comparison in enumerate(comparisons)]
    view = SiteView(results, plumes)
    all_records = [charts.well_records(results, k, plume) for k, plume in enumerate(plumes)]
    wells = charts.wells_to_show(all_records, plumes)
    terms = results.budget(results.species, by_name=True)
    totals = results.budget(results.species)

    with mpl.rc_context(_STYLE):
        heights = [_height_of_plume(view), _CHARTS]
        figure = Figure((_WIDTH, len(plumes) * (_HEADING + sum(heights))))
        blocks = figure.subfigures(len(plumes), squeeze=False)[:, 0]
        all_labels = []
        for block, plume, records in zip(blocks, plumes, all_records, strict=True):
            block.suptitle(_heading(plume.comparison, view.clock), size="x-large")
            upper, lower = block.subfigures(2, height_ratios=heights)
            all_labels += _draw_plume(upper, view, plume)
            axes = lower.subplots(1, 2 if records else 1, squeeze=False)[0]
            if records:
                charts.draw_wells(axes[0], view.clock, plume, records, wells)
            name = plume.comparison.name
            species_terms = terms[terms.species == name]
            charts.draw_budget(axes[-1], view.clock, species_terms, totals[totals.species == name])

        _settle(figure)
        for labels in all_labels:
            labels.write(first=["A", "B", *(name for name, _ in wells)])
    return figure


def _settle(figure: Figure) -> None:
    """Fix the places of the panels now and not on saving, so that labels can be fitted to them."""
    for ax in figure.axes:
        # The number of ticks follows from this size, and the figure is saved outside our style.
        ax.tick_params(labelsize=_TYPE_SIZE)
    ConstrainedLayoutEngine(w_pad=0.06, h_pad=0.06).execute(figure)


def _heading(comparison: Comparison, clock: Clock) -> str:
    if comparison.reacts or not np.isfinite(comparison.difference):
        return comparison.name
    return (
        f"{comparison.name}, which differs from GWT's by {comparison.difference:.1%} in L2 at"
        f" {clock.name(comparison.time)}"
    )


def _has_one_large_map(view: SiteView) -> bool:
    """Tell whether the last of three maps is as high as the two others, which lie beside it."""
    return len(view.shown) == 3 and view.shape < _NEARLY_SQUARE


def _height_of_maps(view: SiteView) -> float:
    share = 2 / 3 if _has_one_large_map(view) else 1 / len(view.shown)
    return min(share * _WIDTH_OF_MAPS * view.shape, _TALLEST_MAP) + _AROUND_MAPS


def _height_of_plume(view: SiteView) -> float:
    if view.has_map:
        return _height_of_maps(view) + _SECTION
    if view.is_line:
        return _PROFILES
    return _AROUND_SECTIONS + _SECTION * len(view.shown)


def _draw_plume(figure: SubFigure, view: SiteView, plume: Plume) -> list[Labels]:
    """Draw the panels that suit the model's shape, and return their labels."""
    if view.is_line:
        return [maps.draw_profiles(figure.subplots(), view, plume)]
    if not view.has_map:
        axes = list(figure.subplots(len(view.shown), squeeze=False)[:, 0])
        panels = zip(axes, view.shown, strict=True)
        labels = [maps.draw_section(ax, view, plume, n) for ax, n in panels]
        _add_key(figure, axes, plume, plume.quantity)
        return labels

    heights = [_height_of_maps(view), _SECTION]
    upper, lower = figure.subfigures(2, squeeze=False, height_ratios=heights)[:, 0]
    map_labels = _draw_maps(upper, view, plume)
    if view.grid.n_layers == 1:
        return [map_labels, maps.draw_profiles(lower.subplots(), view, plume)]
    with_plume = [n for n in view.shown if plume.is_visible[n].any()]
    last = max(with_plume or view.shown)
    return [map_labels, maps.draw_section(lower.subplots(), view, plume, last)]


def _draw_maps(figure: SubFigure, view: SiteView, plume: Plume) -> Labels:
    """Draw a map for each time. Only the last has coordinates, and its labels are returned."""
    if _has_one_large_map(view):
        grid = figure.add_gridspec(2, 2, width_ratios=[1, 2.15])
        axes = [figure.add_subplot(cell) for cell in (grid[0, 0], grid[1, 0], grid[:, 1])]
    else:
        axes = list(figure.subplots(1, len(view.shown), squeeze=False)[0])
    labels = [maps.draw_map(ax, view, plume, n) for ax, n in zip(axes, view.shown, strict=True)]

    *earlier, last = axes
    for ax in earlier:
        ax.set(xticks=[], yticks=[])
    unit = view.site.map.unit or "model units"
    axis_names = (last.xaxis, "easting"), (last.yaxis, "northing")
    for (axis, name), stretch in zip(axis_names, view.stretch, strict=True):
        note = f", stretched {stretch:g} times" if stretch > 1 else ""
        axis.set_label_text(f"{name} ({unit}){note}")
    last.ticklabel_format(style="plain")
    last.locator_params(nbins=4)
    last.tick_params(axis="y", labelrotation=90)
    for label in last.get_yticklabels():
        label.set_verticalalignment("center")
    where = ",\nin the layer where it is greatest" if view.grid.n_layers > 1 else ""
    _add_key(figure, axes, plume, plume.quantity + where)
    return labels[-1]


def _add_key(figure: SubFigure, axes: list[Axes], plume: Plume, quantity: str) -> None:
    """Add the colour bar beside some panels, and the legend of their symbols under them."""
    colours, bands = plume.scale
    figure.colorbar(
        ScalarMappable(bands, colours),
        ax=axes,
        label=quantity,
        ticks=bands.boundaries,
        format="%g",
        aspect=25,
        pad=0.02,
    )
    handles, names = axes[-1].get_legend_handles_labels()
    if handles:
        figure.legend(handles, names, loc="outside lower center", ncols=8, frameon=False)
