"""The looks of curves and the formats of numbers that several questions share."""

from collections.abc import Iterable, Mapping
from typing import Any

from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from mtpt.replication.study import style
from mtpt.replication.study.rounding import plus_minus

# A look is a set of Matplotlib's keyword arguments for a curve.
Look = dict[str, Any]

# A model can hold either β or the bandwidth fixed. The tables call that choice its view.
VIEW_LABELS = {"beta": "$\\beta = 1$", "bandwidth": "fixed $h$"}
VIEW_SYMBOLS = {"beta": "β", "bandwidth": "h"}


def colours(names: Iterable[Any]) -> dict[Any, str]:
    """Give each name a colour of its own."""
    return dict(zip(names, style.COLOURS, strict=False))


def hollow_markers(names: Iterable[Any], linestyle: str = "none") -> dict[Any, Look]:
    """Give each name a colour and a hollow marker of its own."""
    looks = {}
    for name, colour, marker in zip(names, style.COLOURS, style.MARKERS, strict=False):
        looks[name] = {
            "color": colour,
            "marker": marker,
            "markerfacecolor": "none",
            "linestyle": linestyle,
        }
    return looks


def colour_key(label: str, colour: str) -> Line2D:
    """Return a legend's entry that explains a colour."""
    return style.key(label, color=colour, linewidth=2)


def share_keys(colour_of_share: Mapping[float, str]) -> list[Line2D]:
    """Return a legend's entries for the shares of D that are mass transfer."""
    return [
        colour_key(f"$D_\\mathrm{{MT}}/D$ = {share:g}", colour)
        for share, colour in colour_of_share.items()
    ]


def log_x_axis(ax: Axes, label: str, values: Iterable[int]) -> None:
    """Make the horizontal axis logarithmic, with ticks only at the values that were run."""
    ticks = sorted(set(values))
    ax.set(xscale="log", xlabel=label)
    ax.set_xticks(ticks, [str(tick) for tick in ticks])
    ax.set_xticks([], minor=True)


def mean_and_error(row: Any, measure: str, unit: float = 1.0) -> str:
    """Format the mean of a measure in a table's row with its standard error, in some unit."""
    return plus_minus(row[f"{measure}_mean"] / unit, row[f"{measure}_sem"] / unit)


def as_percentage(row: Any, measure: str) -> str:
    """Format the mean of a share in a table's row with its standard error, in percent."""
    return plus_minus(100 * row[f"{measure}_mean"], 100 * row[f"{measure}_sem"])


def three_digits(value: float) -> str:
    """Format a value that has no standard error."""
    return plus_minus(value, 0)
