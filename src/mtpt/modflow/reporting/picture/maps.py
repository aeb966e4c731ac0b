"""The panels that show where a plume is: maps, sections and profiles."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection

from mtpt.modflow.flow_model.model_grid import ModelGrid
from mtpt.modflow.reporting import extent
from mtpt.particles.arrays import Array, Indices

from .charts import CONCENTRATION, LIMIT_LINE, legend_beside
from .labels import Labels
from .landmarks import DRAIN, INJECTION_WELL, OBSERVATION_WELL, PUMPING_WELL, RIVER, SOURCE, Well
from .plume import Plume
from .view import SiteView

_NO_WATER = "0.88"  # a light grey
_WELL_SYMBOLS = {
    PUMPING_WELL: ("v", "black"),
    INJECTION_WELL: ("^", "deepskyblue"),
    OBSERVATION_WELL: ("o", "white"),
}
# A source is only outlined, because the peak of its plume lies under it.
_AREA_STYLES: dict[str, dict[str, Any]] = {
    RIVER: {"edgecolor": "#1f6fc4", "facecolor": "#1f6fc470"},
    DRAIN: {"edgecolor": "#1b9e9e", "facecolor": "#1b9e9e50"},
    SOURCE: {"edgecolor": "#00b050", "facecolor": "none"},
}
_MANY_WELLS = 30  # More get smaller symbols.
_NEAR_SECTION = 0.05  # of the line's length: a section shows the wells that are so near to it


def draw_map(ax: Axes, view: SiteView, plume: Plume, n: int) -> Labels:
    """Draw a plume from above at the nth saved time, and return the labels that it could have."""
    low, high = view.frame
    outlines = view.outlines
    is_in_frame = ((outlines.max(axis=1) > low) & (outlines.min(axis=1) < high)).all(axis=1)
    _draw_cells(ax, plume, outlines[is_in_frame], plume.from_above[n, is_in_frame])
    for kind, cells in view.landmarks.areas.items():
        columns = np.unique(cells // view.grid.n_layers)
        columns = columns[is_in_frame[columns]]
        if len(columns):
            _draw_area(ax, kind, outlines[columns], view.on_map(_boundary(view.grid, columns)))
    if plume.limit:
        _draw_limit(ax, view, plume.concentrations[n], plume.limit)
    line = view.on_map(view.line)
    ax.plot(*line.T, "--", color="0.35", linewidth=0.7, label="section A–B")

    wells = [well for well in view.landmarks.wells if is_in_frame[well.cell // view.grid.n_layers]]
    labels = _draw_wells(ax, wells, view.places(_cells_of(wells)))
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    ax.set_aspect(view.stretch[1] / view.stretch[0])
    ax.set_title(view.clock.name(view.times[n]))
    return Labels(ax, ["A", "B", *labels.names], np.vstack([line[[0, -1]], labels.places]))


def draw_section(ax: Axes, view: SiteView, plume: Plume, n: int) -> Labels:
    """Draw a plume under the line of section at the nth saved time, and return the labels."""
    cut = view.cut
    n_layers = view.grid.n_layers
    # A time that ends a period has the water table of that period.
    wet_grid = view.site.flow.domain.period(view.times[n] * (1 - 1e-12)).grid
    cells = (cut.columns[:, None] * n_layers + np.arange(n_layers)).ravel()
    left = cut.starts.repeat(n_layers)
    right = cut.ends.repeat(n_layers)
    bottom = wet_grid.bottom[cells]
    top = wet_grid.top[cells]
    outlines = np.transpose([(left, bottom), (right, bottom), (right, top), (left, top)], (2, 0, 1))
    _draw_cells(ax, plume, outlines, plume.values[n, cells])
    for kind, area_cells in view.landmarks.areas.items():
        is_marked = np.isin(cells, area_cells)
        if is_marked.any():
            style = _AREA_STYLES[kind]
            ax.add_collection(PolyCollection(list(outlines[is_marked]), label=kind, **style))
    ax.margins(0)
    ax.autoscale_view()

    wells, distances = _wells_near_line(view)
    elevations = (wet_grid.bottom + wet_grid.top)[_cells_of(wells)] / 2
    time = view.clock.name(view.times[n])
    ax.set_title(f"Section A–B, {time}" if view.has_map else time)
    ax.set(xlabel=_distance_label(view), ylabel=_with_unit("elevation", view))
    return _draw_wells(ax, wells, np.column_stack([distances, elevations]))


def draw_profiles(ax: Axes, view: SiteView, plume: Plume) -> Labels:
    """Draw the concentrations along a single layer or stack of cells, and return the labels."""
    if view.is_upright:
        cells = np.arange(view.grid.n_cells)
        places = (view.grid.bottom + view.grid.top) / 2
        wells = view.landmarks.wells
        well_places = places[_cells_of(wells)]
        ax.set_xlabel(_with_unit("elevation", view))
    else:
        cells = view.cut.columns
        places = (view.cut.starts + view.cut.ends) / 2
        wells, well_places = _wells_near_line(view)
        ax.set_xlabel(_distance_label(view))

    marker = "o" if len(cells) == 1 else ""
    if plume.is_change and 0 not in view.shown:
        ax.plot(places, plume.concentrations[0, cells], ":", color="0.4", label="start")
    for n in view.shown:
        name = view.clock.name(view.times[n])
        ax.plot(places, plume.concentrations[n, cells], marker=marker, label=name)
    comparison = plume.comparison
    if comparison.theirs is not None and comparison.time in view.times[view.shown]:
        name = f"GWT, {view.clock.name(comparison.time)}"
        ax.plot(places, comparison.theirs[cells], "k--", marker=marker, linewidth=1, label=name)
    if plume.limit:
        ax.axhline(plume.limit, label=f"limit of {plume.limit:g}", **LIMIT_LINE)
    ax.set(title="Along the line A–B" if view.has_map else "", ylabel=CONCENTRATION)

    # The wells stand in a row under the curves.
    lowest, highest = ax.get_ylim()
    row = lowest - 0.05 * (highest - lowest)
    ax.set_ylim(lowest - 0.12 * (highest - lowest), highest)
    labels = _draw_wells(ax, wells, np.column_stack([well_places, np.full(len(wells), row)]))
    legend_beside(ax, *ax.get_legend_handles_labels())
    return labels


def _with_unit(quantity: str, view: SiteView) -> str:
    return f"{quantity} ({view.site.map.model_unit or 'model units'})"


def _distance_label(view: SiteView) -> str:
    return _with_unit("distance from A" if view.has_map else "xy"[view.long_axis], view)


def _cells_of(wells: list[Well]) -> Indices:
    return np.array([well.cell for well in wells], np.int64)


def _wells_near_line(view: SiteView) -> tuple[list[Well], Array]:
    """Return the wells on the line of section or near it, and their distances along it."""
    wells = view.landmarks.wells
    cells = _cells_of(wells)
    distances, gaps = view.along_line(cells)
    is_cut = np.isin(cells // view.grid.n_layers, view.cut.columns)
    is_between_ends = (distances > view.cut.starts[0]) & (distances < view.cut.ends[-1])
    is_near = is_between_ends & (gaps < _NEAR_SECTION * view.cut.ends[-1])
    kept = np.flatnonzero(is_cut | is_near)
    return [wells[number] for number in kept], distances[kept]


def _draw_cells(ax: Axes, plume: Plume, outlines: Array, values: Array) -> None:
    """Fill the cells that have water with the plume's colours."""
    ax.set_facecolor(_NO_WATER)
    is_wet = np.isfinite(values)
    colours, bands = plume.scale
    cells = PolyCollection(
        outlines[is_wet],  # type: ignore[arg-type]  # One array is much quicker than a list.
        array=values[is_wet],
        cmap=colours,
        norm=bands,
        antialiased=False,  # Seams would show between the cells.
        linewidth=0,
    )
    ax.add_collection(cells)


def _boundary(grid: ModelGrid, columns: Indices) -> Array:
    """Return the (sides, 2, 2) ends of the sides that belong to only one of some columns."""
    vertices, corners = grid.plan.outlines()
    corners = corners[columns]
    corners = np.where(corners < 0, corners[:, :1], corners)
    sides = np.stack([corners, np.roll(corners, -1, axis=1)], axis=-1).reshape(-1, 2)
    sides, counts = np.unique(np.sort(sides, axis=1), axis=0, return_counts=True)
    return np.asarray(vertices[sides[counts == 1]])


def _draw_area(ax: Axes, kind: str, outlines: Array, boundary: Array) -> None:
    """Shade the cells of a source, a river or a drain, and draw a line around them all."""
    style = _AREA_STYLES[kind]
    ax.add_collection(PolyCollection(list(outlines), facecolor=style["facecolor"], linewidth=0))
    ax.add_collection(LineCollection(list(boundary), color=style["edgecolor"], linewidth=1.2))
    ax.fill([], [], label=kind, **style)  # This is only for the legend.


def _draw_limit(ax: Axes, view: SiteView, concentrations: Array, limit: float) -> None:
    """Draw a line around the columns in which some layer exceeds the limit."""
    columns = extent.exceeding(view.grid, concentrations, limit)
    rings = []
    if len(columns):
        boundary = extent.outline(view.site, columns).boundary
        rings = [ring.coords for ring in getattr(boundary, "geoms", [boundary])]
    ax.add_collection(LineCollection(rings, label=f"limit of {limit:g}", **LIMIT_LINE))


def _draw_wells(ax: Axes, wells: list[Well], places: Array) -> Labels:
    """Draw a symbol for each well at its place, and return the labels that they could have."""
    size = 6.0 if len(np.unique(places, axis=0)) <= _MANY_WELLS else 3.5
    for kind, (marker, colour) in _WELL_SYMBOLS.items():
        is_of_kind = np.array([well.kind == kind for well in wells], bool)
        if is_of_kind.any():
            ax.plot(
                *places[is_of_kind].T,
                marker,
                color=colour,
                markeredgecolor="white" if colour == "black" else "black",
                markeredgewidth=0.5,
                # A pump's triangle shows around the circle of an observation in its cell.
                markersize=0.8 * size if kind == OBSERVATION_WELL else 1.3 * size,
                label=kind,
                zorder=4,
            )
    return Labels(ax, [well.name for well in wells], places)
