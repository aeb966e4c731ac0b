"""The names of the wells, placed so that they cover neither each other nor a well."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from mtpt.particles.arrays import Array

_LONGEST_NAME = 30  # characters
_MOST_NAMES_IN_A_LABEL = 3
_MANY_LABELS = 25  # More are set in the smaller type.
_MOST_LABELS = 100  # in a panel. More would hide the plume, and take longer than a small run.

# These are in points.
_TYPE_SIZE = 8.0
_SMALL_TYPE_SIZE = 6.5
_PADDING = 1.0  # around a label's text
_SYMBOL_RADIUS = 3.0
_GAPS = 4.0, 11.0, 20.0, 32.0  # between a well and its label. All but the first need a leader line.

# From a well to its label, with the best first.
_DIRECTIONS = (1, 1), (-1, 1), (1, -1), (-1, -1), (1, 0), (-1, 0), (0, 1), (0, -1)


class Labels(NamedTuple):
    """Labels are names that wait for the size of their panel to be settled."""

    ax: Axes
    names: list[str]  # "" for a symbol that needs no label, but must stay in sight
    places: Array  # (names, 2), in the panel's data coordinates

    def write(self, first: Sequence[str]) -> None:
        """Write the names that there is room for, beginning with those in `first`."""
        self.ax.apply_aspect()
        points_per_pixel = 72 / self.ax.figure.dpi
        panel = self.ax.bbox.get_points() * points_per_pixel
        spots = self.ax.transData.transform(self.places) * points_per_pixel
        is_inside = ((spots >= panel[0]) & (spots <= panel[1])).all(axis=1)
        symbols = spots[is_inside]
        taken = np.stack([symbols - _SYMBOL_RADIUS, symbols + _SYMBOL_RADIUS], axis=1)
        labels = self._labels(np.flatnonzero(is_inside).tolist(), first)
        type_size = _SMALL_TYPE_SIZE if len(labels) > _MANY_LABELS else _TYPE_SIZE

        n_left_out = len(labels[_MOST_LABELS:])
        for well, text in labels[:_MOST_LABELS]:
            room = _find_room(spots[well], _size_of(text, type_size), panel, taken)
            if room is None:
                n_left_out += 1
                continue
            box, needs_leader = room
            taken = np.concatenate([taken, box[None]])
            leader = {"arrowstyle": "-", "linewidth": 0.4, "shrinkA": 0, "shrinkB": 2}
            self.ax.annotate(
                text,
                xy=self.places[well],
                xytext=box.mean(axis=0) - spots[well],
                textcoords="offset points",
                ha="center",
                va="center",
                size=type_size,
                bbox={"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.5},
                arrowprops=leader if needs_leader else None,
                zorder=5,
            )
        if n_left_out:
            self.ax.set_title(f"{n_left_out} labels left out", loc="right", size=_SMALL_TYPE_SIZE)

    def _labels(self, wells: list[int], first: Sequence[str]) -> list[tuple[int, str]]:
        """Return a well and a text for each label. Each name stands once, and each place too."""
        wells_by_name = defaultdict(list)
        for well in wells:
            if self.names[well]:
                wells_by_name[self.names[well]].append(well)
        labels: dict[tuple[float, ...], tuple[int, list[str]]] = {}
        for name in sorted(wells_by_name, key=lambda name: name not in first):
            namesakes = wells_by_name[name]
            well = namesakes[len(namesakes) // 2]
            _, names = labels.setdefault(tuple(self.places[well]), (well, []))
            names.append(shortened(name))
        return [(well, _joined(names)) for well, names in labels.values()]


def shortened(name: str) -> str:
    """Return a name, without its middle if it is too long for a label or a legend."""
    if len(name) <= _LONGEST_NAME:
        return name
    half = _LONGEST_NAME // 2
    return f"{name[: half - 1]}…{name[-half:]}"


def _joined(names: list[str]) -> str:
    """Return the label for the wells at one place, such as the screens of a nest."""
    if len(names) > _MOST_NAMES_IN_A_LABEL:
        return f"{names[0]} and {len(names) - 1} more"
    return ", ".join(names)


def _size_of(text: str, type_size: float) -> Array:
    """Return the width and the height of a label, in points."""
    font = FontProperties(size=type_size)
    width, _, _ = text_to_path.get_text_width_height_descent(text, font, ismath=False)
    return np.array([width, type_size]) + 2 * _PADDING


def _find_room(spot: Array, size: Array, panel: Array, taken: Array) -> tuple[Array, bool] | None:
    """Return the nearest free box for a label, and whether it needs a leader line, or None.

    A box is a (2, 2) array of its lower left and its upper right corner.
    """
    for gap, direction in product(_GAPS, np.array(_DIRECTIONS)):
        reach = max(gap / np.linalg.norm(direction), _SYMBOL_RADIUS + 0.1)
        centre = spot + direction * (reach + size / 2)
        box = np.array([centre - size / 2, centre + size / 2])
        is_inside = (box[0] >= panel[0]).all() and (box[1] <= panel[1]).all()
        overlaps = ((box[0] < taken[:, 1]) & (box[1] > taken[:, 0])).all(axis=1)
        if is_inside and not overlaps.any():
            return box, gap > _GAPS[0]
    return None
