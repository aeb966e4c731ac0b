"""The look that all figures share."""

import textwrap
from collections.abc import Sequence
from itertools import zip_longest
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

_NOTE_CHARACTERS = 125  # in a line of the note under a figure
_LEGEND_COLUMNS = 7
# Powers of ten alone would leave one or two labels on an axis that spans less than this factor.
_SHORT_LOG_AXIS = 60
# Labels at 1, 2 and 5 would collide on a horizontal axis that spans this factor or more.
_CROWDED_LOG_AXIS = 12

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
    """Return an empty figure in our style, with any further Matplotlib settings.

    Matplotlib reads its global settings whenever the caller draws or saves, so this replaces them
    for the rest of the process. Each job of the workflow is a process of its own.
    """
    matplotlib.rcdefaults()
    matplotlib.rcParams.update(_STYLE | (settings or {}))
    return Figure(figsize=(WIDTH, height), layout="constrained")


def literal(text: str) -> str:
    """Escape a user's words, so that Matplotlib does not take them for mathematics."""
    return text.replace("$", r"\$")


def save(figure: Figure, pdf: str | Path, png: str | Path, *, note: str = "") -> None:
    """Write a figure in both formats, without a date, so that the same data give the same bytes.

    A note goes under the figure, which grows to hold it.
    """
    bounds = None
    if note:
        _add_note(figure, note)
        bounds = "tight"
    with atomic(pdf) as partial:
        figure.savefig(partial, format="pdf", metadata={"CreationDate": None}, bbox_inches=bounds)
    with atomic(png) as partial:
        figure.savefig(partial, format="png", dpi=200, bbox_inches=bounds)


def _add_note(figure: Figure, note: str) -> None:
    lines = textwrap.fill(note, _NOTE_CHARACTERS)
    figure.text(0.01, -0.005, lines, va="top", size=7, parse_math=False)
    # A legend follows the figure's lower edge, and would land on the note unless it is pinned.
    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    for legend in figure.legends:
        legend.set_bbox_to_anchor((0, 0, 1, 1), figure.transFigure)


def log_axes(ax: Axes, which: str = "xy", **labels: str) -> None:
    """Make the named axes logarithmic. A short one gets labels between the powers of ten."""
    ax.set(**{f"{name}scale": "log" for name in which}, **labels)
    for name in which:
        axis = getattr(ax, f"{name}axis")
        low, high = axis.get_view_interval()
        axis.set_minor_formatter(NullFormatter())
        if high / low < _SHORT_LOG_AXIS:
            is_crowded = name == "x" and high / low >= _CROWDED_LOG_AXIS
            axis.set_major_locator(LogLocator(subs=(1, 3) if is_crowded else (1, 2, 5)))
            axis.set_major_formatter("{x:g}")


def key(label: str, **look: Any) -> Line2D:
    """Return an entry for a legend."""
    return Line2D([], [], label=label, **(LINE | look))


def legend_below(figure: Figure, *rows: Sequence[Line2D]) -> None:
    """Put a legend under all panels, where it covers no data. Each row starts a new line."""
    lines = [
        row[start : start + _LEGEND_COLUMNS]
        for row in rows
        for start in range(0, len(row), _LEGEND_COLUMNS)
    ]
    # Matplotlib fills a legend column by column, so short lines need blanks.
    columns = list(zip_longest(*lines, fillvalue=key(" ", linestyle="none")))
    handles = [handle for column in columns for handle in column]
    figure.legend(handles=handles, loc="outside lower center", ncols=len(columns))


def colour(study: Study, dt: float) -> str:
    """Return the colour of a Δt, which is the same in all of a study's figures."""
    coarse_first = study.all_time_steps[::-1]
    # A Δt that was read from a table has only ten digits, so take the nearest.
    nearest = np.abs(np.log(np.divide(coarse_first, dt))).argmin()
    return _STEP_COLOURS[int(nearest)]


def marker(study: Study, n_particles: int) -> str:
    """Return the marker of an N, which is the same in all of a study's figures."""
    sizes = sorted({size for grid in study.n_particles.values() for size in grid})
    return MARKERS[sizes.index(n_particles) % len(MARKERS)]


def grid_keys(study: Study, experiment: str) -> tuple[list[Line2D], list[Line2D]]:
    """Return an experiment's entries for a legend: those of each Δt, and those of each N."""
    dt_keys = [
        key(f"$\\Delta t$ = {dt:g}", color=colour(study, dt), linewidth=2)
        for dt in study.dt[experiment]
    ]
    hollow = {"color": "0.2", "linestyle": "none", "markerfacecolor": "none"}
    size_keys = [
        key(f"$N$ = {n_particles}", marker=marker(study, n_particles), **hollow)
        for n_particles in study.n_particles[experiment]
    ]
    return dt_keys, size_keys


def describe(study: Study, experiment: str) -> str:
    """Return a title that says how large the ensemble is, so that a small run is seen as one."""
    adjective = experiment.replace("-spaced", " spaced").replace("random ", "randomly ")
    title = f"{adjective.capitalize()} particles"
    realizations = study.realizations_of(experiment)
    if realizations > 1:
        title += f", {realizations:,} realizations"
    return title


def means(ax: Axes, x: Any, rows: Any, measure: str, **look: Any) -> Any:
    """Draw a measure's means in a table, with bars of two standard errors."""
    return ax.errorbar(x, rows[f"{measure}_mean"], 2 * rows[f"{measure}_sem"], **(LINE | look))
