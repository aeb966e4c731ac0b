"""Quick looks at a run. Only the plotting methods import this, and with it Matplotlib."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.animation import FuncAnimation
from matplotlib.axes import Axes

from mtpt._checks import as_number, columns
from mtpt._core.particles import State
from mtpt._types import Array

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


def _check_species(species: int | None, names: Sequence[str]) -> None:
    if species is not None and species not in range(len(names)):
        raise ValueError(f"species must be a number from 0 to {len(names) - 1}; got {species!r}.")


def _draw(
    ax: Axes,
    state: State,
    time: float,
    names: Sequence[str],
    species: int | None,
    section: Section,
    **scale: Any,
) -> Any:
    """Returns the dots, if they have a colour scale."""
    points, values, axes = _visible(state, section)
    cut = "".join(f", {name} = {where}" for name, where in (section or {}).items())
    ax.set(xlabel=axes[0], title=f"t = {time:g}{cut}")
    if len(axes) == 1:
        for k in range(len(names)) if species is None else [species]:
            ax.plot(points[:, 0], values[:, k], ".", markersize=3, label=names[k])
        ax.set(ylabel="concentration")
        if len(names) > 1:
            ax.legend(markerscale=3, loc="upper right" if scale else "best")
        return None
    order = values[:, species or 0].argsort()  # A small plume would vanish under the rest.
    size = min(30, max(1, 1e5 / max(len(points), 1)))
    ax.set(ylabel=axes[1], aspect="auto" if "z" in axes else "equal")
    x, y = points[order].T
    return ax.scatter(x, y, c=values[order, species or 0], s=size, lw=0, rasterized=True, **scale)


def plot_state(
    state: State,
    time: float,
    names: Sequence[str],
    species: int | None,
    ax: Axes | None,
    section: Section,
) -> Axes:
    """Concentration against x in 1D, or as the colour of the particles in 2D."""
    _check_species(species, names)
    _visible(state, section)  # Refuse before a figure is opened.
    ax = ax or pyplot.subplots(layout="constrained")[1]
    if dots := _draw(ax, state, time, names, species, section):
        ax.figure.colorbar(dots, cax=ax.inset_axes((1.03, 0, 0.035, 1)), label=names[species or 0])
    return ax


def animate(
    states: Sequence[State],
    times: Array,
    names: Sequence[str],
    species: int | None,
    section: Section,
) -> FuncAnimation:
    """`plot_state` for each state, on the same scales."""
    _check_species(species, names)
    shown = [_visible(state, section) for state in states]
    points, values = (np.concatenate([parts[k] for parts in shown]) for k in (0, 1))
    flat = points.shape[1] == 1
    values = values if flat and species is None else values[:, species or 0]
    low, high = values.min(), max(values.max(), values.min() + 1e-30)
    figure, ax = pyplot.subplots(layout="constrained")

    def draw(frame: int) -> Any:
        ax.clear()
        dots = _draw(ax, states[frame], times[frame], names, species, section, vmin=low, vmax=high)
        margin = 0.05 * (high - low)
        ax.set_xlim(points[:, 0].min(), points[:, 0].max())
        ax.set_ylim(
            (low - margin, high + margin) if flat else (points[:, 1].min(), points[:, 1].max())
        )
        return dots

    if dots := draw(0):
        figure.colorbar(dots, ax=ax, label=names[species or 0], shrink=0.7)
    pyplot.close(figure)  # Or a notebook would also show it as a still.
    return FuncAnimation(figure, draw, frames=len(states), interval=250)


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
