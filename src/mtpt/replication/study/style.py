"""The look that all figures share."""

import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter

from .files import atomic
from .study import Study

WIDTH = 7.0  # inches, across two columns
# Okabe and Ito's palette for colour-blind readers, with grey for its pale yellow.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#000000", "#999999")
# The article's text has green for the coarsest Δt, blue for the third, and yellow for a finer one.
_STEP_COLOURS = ("#009E73", "#D55E00", "#0072B2", "#E0B400", *COLOURS[4:])
MARKERS = "os^Dv<>ph*PX"
LINE: dict[str, Any] = {"linewidth": 0.8, "markersize": 3.5, "markeredgewidth": 0.7}
GUIDE: dict[str, Any] = {"color": "0.25", "linewidth": 0.8, "zorder": 1}

_STYLE: Any = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.titlelocation": "left",
    "axes.linewidth": 0.6,
    "legend.frameon": False,
    "legend.columnspacing": 1.2,
    "legend.handletextpad": 0.4,
    "pdf.fonttype": 42,
}


def new_figure(height: float, settings: Any = None) -> Figure:
    """An empty figure, whatever the user's Matplotlib settings."""
    matplotlib.rcdefaults()
    matplotlib.rcParams.update(_STYLE | (settings or {}))
    return Figure(figsize=(WIDTH, height), layout="constrained")


def literal(text: str) -> str:
    """A user's words, which Matplotlib must not take for mathematics."""
    return text.replace("$", r"\$")


def save(figure: Figure, pdf: str | Path, png: str | Path, *, note: str = "") -> None:
    """Write both files, without a date, so that the same data give the same bytes.

    A note goes under the figure, which grows to hold it.
    """
    if note:
        figure.text(0.01, -0.005, textwrap.fill(note, 125), va="top", size=7, parse_math=False)
        # A legend follows the figure's lower edge, and would land on the note unless it is pinned.
        figure.draw_without_rendering()
        figure.set_layout_engine("none")
        for legend in figure.legends:
            legend.set_bbox_to_anchor((0, 0, 1, 1), figure.transFigure)
    box = "tight" if note else None
    with atomic(pdf) as partial:
        figure.savefig(partial, format="pdf", metadata={"CreationDate": None}, bbox_inches=box)
    with atomic(png) as partial:
        figure.savefig(partial, format="png", dpi=200, bbox_inches=box)


def log_axes(ax: Axes, which: str = "xy", **labels: str) -> None:
    """Logarithmic axes, labelled at 1, 2 and 5 where they span less than two decades."""
    ax.set(**{f"{name}scale": "log" for name in which}, **labels)
    for name in which:
        axis = getattr(ax, f"{name}axis")
        low, high = axis.get_view_interval()
        axis.set_minor_formatter(NullFormatter())
        if high / low < 60:
            subs = (1, 2, 5) if name == "y" or high / low < 12 else (1, 3)
            axis.set_major_locator(LogLocator(subs=subs))
            axis.set_major_formatter("{x:g}")


def key(label: str, **style: Any) -> Line2D:
    """An entry for a legend."""
    return Line2D([], [], label=label, **(LINE | style))


def legend_below(figure: Figure, *rows: Sequence[Line2D]) -> None:
    """A legend under all panels, where it covers no data, with a line for each row."""
    lines = [row[k : k + 7] for row in rows for k in range(0, len(row), 7)]
    width = max(map(len, lines))
    padded = [[*line, *[key(" ", linestyle="none")] * (width - len(line))] for line in lines]
    by_column = [handle for column in zip(*padded, strict=True) for handle in column]
    figure.legend(handles=by_column, loc="outside lower center", ncols=width)


def colour(study: Study, dt: float) -> str:
    """The colour of a Δt, the same in all of a study's figures."""
    coarse_first = sorted({value for grid in study.dt.values() for value in grid}, reverse=True)
    return _STEP_COLOURS[int(np.abs(np.log(np.divide(coarse_first, dt))).argmin())]


def marker(study: Study, n_particles: int) -> str:
    """The marker of an N, the same in all of a study's figures."""
    sizes = sorted({size for grid in study.n_particles.values() for size in grid})
    return MARKERS[sizes.index(n_particles) % len(MARKERS)]


def grid_keys(study: Study, experiment: str) -> tuple[list[Line2D], list[Line2D]]:
    """Legend entries for each Δt and each N."""
    hollow = {"color": "0.2", "linestyle": "none", "markerfacecolor": "none"}
    return (
        [
            key(f"$\\Delta t$ = {dt:g}", color=colour(study, dt), linewidth=2)
            for dt in study.dt[experiment]
        ],
        [
            key(f"$N$ = {n}", marker=marker(study, n), **hollow)
            for n in study.n_particles[experiment]
        ],
    )


def describe(study: Study, experiment: str) -> str:
    """A title that says how large the ensemble is, so that a small run is seen as one."""
    count = study.realizations_of(experiment)
    words = experiment.replace("-spaced", " spaced").replace("random ", "randomly ").capitalize()
    return f"{words} particles" + (f", {count:,} realizations" if count > 1 else "")


def means(ax: Axes, x: Any, rows: Any, measure: str, **look: Any) -> Any:
    """Draw a measure's means in a table, with bars of two standard errors."""
    return ax.errorbar(x, rows[f"{measure}_mean"], 2 * rows[f"{measure}_sem"], **LINE | look)
