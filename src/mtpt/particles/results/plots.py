"""Quick looks at a run. Only the plotting methods import this, and with it Matplotlib."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.animation import FuncAnimation
from matplotlib.axes import Axes
from matplotlib.colors import Normalize

from mtpt.particles.arrays import Array, Mask
from mtpt.particles.checks import as_number, columns
from mtpt.particles.core.particles import State
from mtpt.particles.geometry.box import Box

from . import smoothing
from .tables import series

Section = Mapping[str, Any] | None


def _visible(state: State, section: Section) -> tuple[Array, Array, str]:
    """The points and values to draw, and the names of their axes."""
    points, values = columns(state.positions), columns(state.concentrations)
    axes = "xyz"[: points.shape[1]]
    if section is None:
        if len(axes) > 2:
            raise ValueError(
                "plot shows 1D and 2D solutions; cut a 3D one, as with section={'z': 5}."
            )
        return points, values, axes
    if len(axes) < 2 or len(section) != 1 or (name := next(iter(section))) not in set(axes):
        raise ValueError(
            f"section must give one of {', '.join(axes)} in 2D or 3D, as in {{'y': 5}}."
        )
    across = points[:, axes.index(name)]
    if np.ndim(section[name]):
        low, high = section[name]
        near = np.flatnonzero((low <= across) & (across <= high))
    else:  # A slab about two particles thick.
        count = int(2 * len(points) ** (1 - 1 / len(axes)))
        near = np.argsort(np.abs(across - as_number("section", section[name])))[:count]
    return np.delete(points[near], axes.index(name), axis=1), values[near], axes.replace(name, "")


@dataclass(frozen=True, eq=False)
class View:
    """What to show of each state: concentration against x in 1D, and as colour in 2D."""

    domain: Box
    names: Sequence[str]
    species: int | None
    section: Section
    shows_particles: bool

    def __post_init__(self) -> None:
        if self.species is not None and self.species not in range(len(self.names)):
            raise ValueError(
                f"species must be a number from 0 to {len(self.names) - 1}; got {self.species!r}."
            )

    def plot(self, state: State, time: float, ax: Axes | None) -> Axes:
        """One state."""
        _visible(state, self.section)  # Refuse before a figure is opened.
        ax = ax or pyplot.subplots(layout="constrained")[1]
        if colours := self._draw(ax, state, time):
            bar = ax.figure.colorbar(colours, cax=ax.inset_axes((1.03, 0, 0.035, 1)))
            bar.set_label(self.names[self.species or 0], parse_math=False)
        return ax

    def animate(self, states: Sequence[State], times: Array) -> FuncAnimation:
        """All states, on the same scales."""
        shown = [_visible(state, self.section) for state in states]
        points, values = (np.concatenate([parts[k] for parts in shown]) for k in (0, 1))
        flat = points.shape[1] == 1
        values = values if flat and self.species is None else values[:, self.species or 0]
        low, high = values.min(), max(values.max(), values.min() + 1e-30)
        figure, ax = pyplot.subplots(layout="constrained")

        def draw(frame: int) -> Any:
            ax.clear()
            colours = self._draw(ax, states[frame], times[frame], Normalize(low, high))
            margin = 0.05 * (high - low)
            ax.set_xlim(points[:, 0].min(), points[:, 0].max())
            ax.set_ylim(
                (low - margin, high + margin) if flat else (points[:, 1].min(), points[:, 1].max())
            )
            return colours

        if colours := draw(0):
            figure.colorbar(colours, ax=ax, label=self.names[self.species or 0], shrink=0.7)
        pyplot.close(figure)  # Or a notebook would also show it as a still.
        return FuncAnimation(figure, draw, frames=len(states), interval=250)

    def _draw(self, ax: Axes, state: State, time: float, scale: Normalize | None = None) -> Any:
        """Returns what has a colour scale, if anything."""
        points, values, axes = _visible(state, self.section)
        cut = "".join(f", {name} = {where}" for name, where in (self.section or {}).items())
        ax.set(xlabel=axes[0], title=f"t = {time:g}{cut}")
        if len(axes) == 1:
            for k in range(len(self.names)) if self.species is None else [self.species]:
                ax.plot(points[:, 0], values[:, k], ".", markersize=3, label=self.names[k])
            ax.set(ylabel="concentration")
            if len(self.names) > 1:
                ax.legend(markerscale=3, loc="upper right" if scale else "best")
            return None
        values, scale = values[:, self.species or 0], scale or Normalize()
        as_dots = self.shows_particles or len(points) < 16 or not np.ptp(points, axis=0).all()
        is_flat = not as_dots and ("z" in axes or np.ptp(np.log10(np.ptp(points, axis=0))) > 1.5)
        if not as_dots:
            field, (x, y) = smoothing.image(
                points, values, np.divide(*np.ptp(points, axis=0)) if is_flat else 1.0
            )
            field[~self._is_wet((x[1:] + x[:-1]) / 2, (y[1:] + y[:-1]) / 2, axes, time)] = np.nan
            extent = x[0], x[-1], y[0], y[-1]
            ax.imshow(field.T, origin="lower", extent=extent, norm=scale, interpolation="bilinear")
        # Under a smooth field the dots are hidden, but callers still find them in `ax.collections`.
        order = values.argsort()  # A small plume would vanish under the rest.
        look: Any = {"s": min(30, max(1, 1e5 / max(len(points), 1))), "lw": 0, "visible": as_dots}
        ax.set(ylabel=axes[1], aspect="auto" if is_flat or "z" in axes else "equal")
        dots = ax.scatter(
            points[order, 0], points[order, 1], c=values[order], norm=scale, rasterized=True, **look
        )
        return dots if as_dots else ax.images[-1]

    def _is_wet(self, first: Array, second: Array, axes: str, time: float) -> Mask:
        """On that lattice, in the middle of the section."""
        places = dict(zip(axes, np.meshgrid(first, second, indexing="ij"), strict=True))
        for name, where in (self.section or {}).items():
            if np.ndim(where):  # A slab has water wherever it has particles.
                return np.ones(places[axes[0]].shape, bool)
            places[name] = np.full(places[axes[0]].shape, where)
        points = np.column_stack([places[name].ravel() for name in sorted(places)])
        return self.domain._water(time).space.holds(points).reshape(len(first), len(second))


def plot_breakthrough(table: Any, names: Sequence[str], ax: Axes | None) -> Axes:
    """A line for each outlet and species."""
    if not len(table):
        raise ValueError("No water has left and no Probe has sampled, so there is no breakthrough.")
    ax, lines, labels = ax or pyplot.subplots(layout="constrained")[1], [], []
    for (outlet, is_probe, _), rows in table.groupby(series(table)):
        if is_probe and table.volume[table.outlet == outlet].notna().any():
            outlet = f"{outlet} (probe)"
        for name in names:
            lines += ax.plot(rows.time, rows[name], linewidth=1)
            labels.append(f"{outlet}: {name}" if len(names) > 1 else outlet)
    ax.set(xlabel="time", ylabel="concentration")
    for text in ax.legend(lines, labels).get_texts():
        text.set_parse_math(False)
    return ax
