"""One species' plume in the picture: maps and a section or, along a column, profiles."""

from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import LogNorm
from matplotlib.ticker import FormatStrFormatter, NullFormatter

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.geometry.pollock import SIDES

from . import extent
from .comparison import Comparison
from .results import Results

_DECADES, _STATIONS = 3, 600  # of the colours, and places along a section
_COLOURS = "YlGnBu"


class Plume:
    """A plume's `values` are the (times, cells) distances of the means from their baseline."""

    def __init__(self, results: Results, k: int, comparison: Comparison) -> None:
        self._results, self._k, self._comparison = results, k, comparison
        self._domain, self._grid = results._domain, results._domain.periods[0].grid
        self._site = results._site
        self._unit = self._site.map.model_unit or "model units"
        self._map_unit = self._site.map.unit or "model units"
        self.times, self.limit = results.times, results._limits.get(results.species[k])
        self.values = np.abs(results._means[..., k] - comparison.baseline)
        peak = float(np.nanmax(self.values)) or 1.0
        self.least = min(peak / 10**_DECADES, (self.limit or np.inf) / 2)
        self.scale = LogNorm(self.least, peak)
        self._is_line = self._grid.n_cells == max(self._grid.shape) and 1 in self._grid.shape[1:]
        self._is_line &= len(self._grid.shape) == 3 or self._grid.shape[0] == 1
        self._is_section = not self._is_line and 1 in self._grid.shape[:-1]
        self._label = "concentration (model units)"
        if np.isnan(comparison.background):
            self._label = "absolute change from the start"
        elif comparison.background:
            self._label = f"absolute difference from {comparison.background:g}"

    @cached_property
    def _highest(self) -> Array:
        """(times, columns): the most in any layer."""
        return np.fmax.reduce(self.values.reshape(len(self.times), -1, self._grid.layers), axis=2)

    def _on_map(self, points: Array) -> Array:
        return self._site.map.placement.points_to_map(points)

    @cached_property
    def _frame(self) -> Array:
        """(2, 2): the corners of the part of the map that has the plume."""
        has_plume = (self._highest >= self.least).any(axis=0)
        columns = np.flatnonzero(has_plume | ~has_plume.any())
        corners = self._on_map(self._site.grid.polygons[columns]).reshape(-1, 2)
        middle, size = (corners.min(axis=0) + corners.max(axis=0)) / 2, np.ptp(corners, axis=0)
        return middle + np.outer([-0.55, 0.55], np.maximum(size, size.max() / 3))

    @property
    def height(self) -> float:
        """That which it needs, in inches."""
        if self._is_line or self._is_section:
            return 3.2 if self._is_line else 5.5
        width, height = np.diff(self._frame, axis=0)[0]
        return 3.6 + min(3.2 * height / width, 4.0)

    def draw(self, figure: Any, shown: list[int]) -> None:
        """At the saved times of those numbers."""
        if self._is_line:
            return self._profiles(figure.subplots(), shown)
        if self._is_section:
            axes = figure.subplots(len(shown), squeeze=False, sharex=True)[:, 0]
            colours = [self._section(ax, n) for ax, n in zip(axes, shown, strict=True)][-1]
        else:
            upper, lower = figure.subfigures(2, height_ratios=[self.height - 2.4, 2.4])
            axes = upper.subplots(1, len(shown), squeeze=False, sharex=True, sharey=True)[0]
            colours = [self._map(ax, n) for ax, n in zip(axes, shown, strict=True)][-1]
            axes[0].set(ylabel=f"northing ({self._map_unit})")
            upper.legend(
                *axes[-1].get_legend_handles_labels(),
                loc="outside lower center",
                ncols=6,
                frameon=False,
            )
            last = int(np.searchsorted(self.times, self._comparison.time))
            along = self._section if self._grid.layers > 1 else self._centre_line
            along(lower.subplots(), last if last in shown else shown[-1])
            figure = upper
        bar = figure.colorbar(colours, ax=axes, label=self._label, format=FormatStrFormatter("%g"))
        bar.ax.yaxis.set_minor_formatter(NullFormatter())

    def _title(self, n: int) -> str:
        return f"t = {self.times[n]:g} {self._site.time_unit}".strip()

    def _cells(self, ax: Axes, outlines: Array, values: Array) -> PolyCollection:
        """Water below the scale is white, and where there is none is grey."""
        ax.set_facecolor("0.88")
        is_wet = np.isfinite(values)
        cells = PolyCollection(
            list(outlines[is_wet]),
            array=values[is_wet].clip(1e-300),
            norm=self.scale,
            cmap=_COLOURS,
            edgecolor="face",
            linewidth=0.3,
        )
        cells.set_cmap(cells.get_cmap().with_extremes(under="white"))
        ax.add_collection(cells)
        return cells

    def _map(self, ax: Axes, n: int) -> PolyCollection:
        plan, (low, high) = self._grid.plan, self._frame
        outlines = self._on_map(self._site.grid.polygons)
        is_near = ((outlines.max(axis=1) > low) & (outlines.min(axis=1) < high)).all(axis=1)
        cells = self._cells(ax, outlines[is_near], self._highest[n, is_near])
        means = self._results._means[n, :, self._k]
        if self.limit and len(above := extent.exceeding(self._site.grid, means, self.limit)):
            edge = extent.outline(self._site, above).boundary
            rings = [[*ring.coords, (np.nan, np.nan)] for ring in getattr(edge, "geoms", [edge])]
            ax.plot(*np.concatenate(rings).T, color="red", lw=1, label=f"limit of {self.limit:g}")
        ax.plot(*self._on_map(self._path).T, "--", color="0.35", lw=0.8, label="section")
        for label, (own, marker, colour) in self._marks.items():
            if len(places := self._on_map(plan.centres[np.unique(own // self._grid.layers)])):
                ax.plot(
                    *places.T,
                    marker,
                    color=colour,
                    mec="k",
                    mew=0.5,
                    ms=5 if len(places) < 30 else 2,
                    label=label,
                )
        where = ", maximum over layers" * (self._grid.layers > 1)
        ax.set(title=self._title(n) + where, xlabel=f"easting ({self._map_unit})", aspect="equal")
        ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
        ax.ticklabel_format(style="plain", useOffset=False)
        ax.locator_params(nbins=3)
        return cells

    @cached_property
    def _marks(self) -> dict[str, tuple[Indices, str, str]]:
        """By label: cells, their marker and its colour."""
        site, pumped = self._results._site, [np.empty(0, np.int64)]
        for period in self._domain.periods:
            is_well = np.array(
                [period.kinds[name] in ("wel", "maw") for name in period.names], bool
            )
            pumped.append(period.outlets.places[is_well[period.outlets.names]] // SIDES)
        species = self._results._columns[self._k]
        group = species.part.group
        is_source = np.isfinite(group.fed_from[:, species.k])
        is_source &= is_source.sum() < 0.05 * len(is_source)  # Recharge would cover the map.
        for schedule in (own for own in site.schedules if own.species == self._k):
            for _, cells in schedule.active_cells(group.start[:, species.k]):
                is_source[cells] = True
        observed = np.array(list(site.wells.values()), int)
        return {
            "source": (np.flatnonzero(is_source), "s", "orange"),
            "pumping well": (np.concatenate(pumped), "v", "magenta"),
            "observation well": (observed, "o", "white"),
        }

    @cached_property
    def _path(self) -> Array:
        """(stations, 2): a line along the ridge of the plume, in the model's coordinates."""
        plan, highest = self._grid.plan, np.nan_to_num(self._highest).max(axis=0)
        columns = np.flatnonzero(highest >= min(self.least, highest.max()))
        columns = np.arange(len(highest)) if self._is_section or len(columns) < 2 else columns
        centres, weights = plan.centres[columns], highest[columns] ** 2 + 1e-300
        axis = np.linalg.eigh(np.cov(centres.T))[1][:, -1]
        axis *= np.sign(axis[np.abs(axis).argmax()])
        along, across = centres @ axis, centres @ (normal := np.array([-axis[1], axis[0]]))
        bins = ((along - along.min()) / np.ptp(along) * 7.999).astype(int)
        sums = np.array([np.bincount(bins, weights * own) for own in (along, across, 1.0)])
        knots = sums[:2, sums[2] > 0] / sums[2, sums[2] > 0]
        stations = np.linspace(along.min(), along.max(), _STATIONS)
        return np.outer(stations, axis) + np.outer(np.interp(stations, *knots), normal)

    @cached_property
    def _stations(self) -> tuple[Array, Indices]:
        """The distance of each along the path, and the column that it lies in."""
        from scipy.spatial import KDTree  # Slow to import, and not needed by every run.

        steps = np.linalg.norm(np.diff(self._path, axis=0), axis=1)
        return np.append(0.0, np.cumsum(steps)), KDTree(self._grid.plan.centres).query(self._path)[
            1
        ]

    def _section(self, ax: Axes, n: int) -> PolyCollection:
        (distances, columns), layers = self._stations, self._grid.layers
        grid = self._domain.period(self.times[n] * (1 - 1e-12)).grid
        cells = (columns[:-1, None] * layers + np.arange(layers)).ravel()
        left, right = distances[:-1].repeat(layers), distances[1:].repeat(layers)
        low, high = grid.bottom[cells], grid.top[cells]
        outlines = np.transpose([(left, low), (right, low), (right, high), (left, high)], (2, 0, 1))
        colours = self._cells(ax, outlines, self.values[n, cells])
        ax.autoscale(tight=True)
        ax.set(
            title=f"Section along the plume, {self._title(n)}", ylabel=f"elevation ({self._unit})"
        )
        ax.set(xlabel=f"distance ({self._unit})")
        return colours

    def _centre_line(self, ax: Axes, n: int) -> None:
        self._curves(ax, *self._stations, [n])
        ax.set(title="Along the plume", xlabel=f"distance ({self._unit})")

    def _profiles(self, ax: Axes, shown: list[int]) -> None:
        grid, axis = self._grid, int(np.argmax(self._grid.shape)) if self._grid.layers == 1 else 2
        places = grid.plan.centres[:, axis] if axis < 2 else (grid.bottom + grid.top) / 2
        self._curves(ax, places, np.arange(grid.n_cells), shown)
        ax.set(xlabel=f"{('x', 'y', 'elevation')[axis]} ({self._unit})")

    def _curves(self, ax: Axes, places: Array, cells: Indices, shown: list[int]) -> None:
        own, marker = self._comparison, "o" * (len(cells) == 1)
        for n in shown:
            ax.plot(
                places, self._results._means[n, cells, self._k], f"{marker}-", label=self._title(n)
            )
        if own.theirs is not None and own.time in self.times[shown]:
            ax.plot(places, own.theirs[cells], f"{marker}k--", lw=1, label=f"GWT, t = {own.time:g}")
        if self.limit:
            ax.axhline(self.limit, color="red", lw=0.8, label="limit")
        ax.set(ylabel="concentration (model units)")
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
