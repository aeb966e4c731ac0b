"""These plots give a quick look at a run. Only `Solution`'s plotting methods import this module.

The names of species, outlets and probes are the user's, and are shown as they were typed.
Matplotlib would take a name with dollar signs for mathematics, and would leave a name that begins
with an underscore out of a legend.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple
from weakref import WeakSet

import numpy as np
from matplotlib import pyplot
from matplotlib.animation import FuncAnimation
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.colors import Normalize
from matplotlib.text import Text

from mtpt.particles.arrays import Array, Indices, Mask
from mtpt.particles.checks import as_number, columns
from mtpt.particles.core.particles import State
from mtpt.particles.geometry.box import Box

from . import smoothing
from .tables import series_keys

# A section maps the name of one axis to a coordinate, or to the two bounds of a slab.
Section = Mapping[str, Any] | None

_AS_TYPED: dict[str, Any] = {"parse_math": False, "usetex": False}  # the properties of such text
# These lines bear the name of a species. One pair of axes may collect them over several calls,
# beside lines of the user's own, whose labels may well be mathematics.
_species_lines: WeakSet[Artist] = WeakSet()

_SECTION_THICKNESS = 2  # in spacings of the particles
_FEWEST_FOR_A_FIELD = 16  # Fewer particles are drawn as dots.
# A plan view is drawn to scale unless one side is over this many powers of ten longer.
_MOST_DECADES_TO_SCALE = 1.5
# The dots share about the area of the axes, within limits for each. All are in square points.
_AREA_OF_ALL_DOTS = 1e5
_SMALLEST_DOT = 1
_LARGEST_DOT = 30
_COLOUR_BAR_BOUNDS = 1.03, 0, 0.035, 1  # left, bottom, width and height, in shares of the axes
_LEAST_RANGE = 1e-30  # An animation of a uniform zero needs a scale too.
_MARGIN = 0.05  # above and below the curves of an animation, as a share of their range
_FRAME_MILLISECONDS = 250


class _Visible(NamedTuple):
    """The visible particles are those in the section, without their coordinate across it."""

    points: Array  # (M, 1) or (M, 2)
    values: Array  # (M, species)
    axis_names: str  # a letter for each coordinate, as in "xz"


def _visible(state: State, section: Section) -> _Visible:
    """Return the particles to draw, and refuse a section that does not suit the state."""
    points = columns(state.positions)
    values = columns(state.concentrations)
    dimension = points.shape[1]
    axis_names = "xyz"[:dimension]
    if section is None:
        if dimension == 3:
            raise ValueError(
                "plot shows 1D and 2D solutions; cut a 3D one, as with section={'z': 5}."
            )
        return _Visible(points, values, axis_names)
    if dimension == 1 or len(section) != 1 or not set(section) <= set(axis_names):
        raise ValueError(
            f"section must give one of {', '.join(axis_names)} in 2D or 3D, as in {{'y': 5}}."
        )
    (cut_name,) = section
    cut_axis = axis_names.index(cut_name)
    rows = _rows_in_section(points, cut_axis, section[cut_name])
    flattened = np.delete(points[rows], cut_axis, axis=1)
    return _Visible(flattened, values[rows], axis_names.replace(cut_name, ""))


def _rows_in_section(points: Array, axis: int, place: Any) -> Indices:
    """Return the rows of the points that lie near one coordinate on an axis, or between two."""
    size, dimension = points.shape
    coordinates = points[:, axis]
    if np.ndim(place):
        low, high = place
        return np.flatnonzero((low <= coordinates) & (coordinates <= high))
    particles_in_a_sheet = size ** (1 - 1 / dimension)
    distances = np.abs(coordinates - as_number("section", place))
    return np.argsort(distances)[: int(_SECTION_THICKNESS * particles_in_a_sheet)]


@dataclass(frozen=True, eq=False)
class View:
    """A view shows states as concentration against distance in 1D, and as colour in 2D."""

    domain: Box
    names: Sequence[str]  # of all mobile species
    species: int | None  # If None, 1D shows all species and 2D the first.
    section: Section
    shows_particles: bool  # whether 2D has a dot for each particle, in place of a smooth field

    def __post_init__(self) -> None:
        if self.species is not None and self.species not in range(len(self.names)):
            raise ValueError(
                f"species must be a number from 0 to {len(self.names) - 1}; got {self.species!r}."
            )

    @property
    def _single_species(self) -> int:
        """The number of the species to show where there is room for only one."""
        return 0 if self.species is None else self.species

    def plot(self, state: State, time: float, ax: Axes | None) -> Axes:
        """Draw one state, and return the axes."""
        visible = _visible(state, self.section)  # This may refuse, so it comes before the figure.
        if ax is None:
            _, ax = pyplot.subplots(layout="constrained")
        colours = self._draw(ax, visible, time)
        if colours is not None:
            self._label(ax.figure.colorbar(colours, cax=ax.inset_axes(_COLOUR_BAR_BOUNDS)))
        return ax

    def animate(self, states: Sequence[State], times: Array) -> FuncAnimation:
        """Return an animation of all states, on the same scales."""
        frames = [_visible(state, self.section) for state in states]
        points = np.concatenate([frame.points for frame in frames])
        values = np.concatenate([frame.values for frame in frames])
        is_profile = points.shape[1] == 1
        if not is_profile or self.species is not None:
            values = values[:, self._single_species]
        low = values.min()
        high = max(values.max(), low + _LEAST_RANGE)

        x_limits = points[:, 0].min(), points[:, 0].max()
        if is_profile:
            margin = _MARGIN * (high - low)
            y_limits = low - margin, high + margin
        else:
            y_limits = points[:, 1].min(), points[:, 1].max()
        figure, ax = pyplot.subplots(layout="constrained")

        def draw_frame(number: int) -> Any:
            ax.clear()
            colours = self._draw(ax, frames[number], times[number], Normalize(low, high))
            ax.set_xlim(x_limits)
            ax.set_ylim(y_limits)
            return colours

        colours = draw_frame(0)
        if colours is not None:
            self._label(figure.colorbar(colours, ax=ax, shrink=0.7))
        pyplot.close(figure)  # Or a notebook would also show it as a still.
        return FuncAnimation(figure, draw_frame, frames=len(frames), interval=_FRAME_MILLISECONDS)

    def _label(self, colour_bar: Colorbar) -> None:
        """Write the species' name beside a colour bar."""
        colour_bar.set_label(self.names[self._single_species], **_AS_TYPED)

    def _draw(
        self, ax: Axes, visible: _Visible, time: float, fixed_scale: Normalize | None = None
    ) -> ScalarMappable | None:
        """Draw the particles, and return the artist that a colour bar would explain, if any.

        The frames of an animation have a `fixed_scale` of the concentration.
        """
        title = f"t = {time:g}"
        for axis_name, place in (self.section or {}).items():
            title += f", {axis_name} = {place}"
        ax.set(xlabel=visible.axis_names[0], title=title)
        if len(visible.axis_names) == 2:
            return self._draw_map(ax, visible, time, fixed_scale or Normalize())
        # In an animation, the best place for the legend would change from frame to frame.
        self._draw_profiles(ax, visible, "best" if fixed_scale is None else "upper right")
        return None

    def _draw_profiles(self, ax: Axes, visible: _Visible, legend_place: str) -> None:
        """Draw each particle's concentrations against its one coordinate."""
        shown_species = range(len(self.names)) if self.species is None else [self.species]
        x = visible.points[:, 0]
        for k in shown_species:
            (line,) = ax.plot(x, visible.values[:, k], ".", markersize=3, label=self.names[k])
            _species_lines.add(line)
        ax.set(ylabel="concentration")
        if len(self.names) > 1:
            _legend_of_profiles(ax, legend_place)

    def _draw_map(
        self, ax: Axes, visible: _Visible, time: float, scale: Normalize
    ) -> ScalarMappable:
        """Draw one species in 2D, as a smooth field or as dots, and return what is seen."""
        points = visible.points
        values = visible.values[:, self._single_species]
        is_to_scale = "z" not in visible.axis_names  # Aquifers are too thin for a true section.
        image = None
        has_area = len(points) >= _FEWEST_FOR_A_FIELD and np.ptp(points, axis=0).all()
        if has_area and not self.shows_particles:
            width, height = np.ptp(points, axis=0)
            if abs(np.log10(width) - np.log10(height)) > _MOST_DECADES_TO_SCALE:
                is_to_scale = False
            field, (x, y) = smoothing.image(points, values, 1.0 if is_to_scale else width / height)
            field[~self._wet_pixels(x, y, visible.axis_names, time)] = np.nan
            extent = x[0], x[-1], y[0], y[-1]
            image = ax.imshow(
                field.T, origin="lower", extent=extent, norm=scale, interpolation="bilinear"
            )
        ax.set(ylabel=visible.axis_names[1], aspect="equal" if is_to_scale else "auto")

        order = values.argsort()  # A small plume would vanish under the other dots.
        dot_area = np.clip(_AREA_OF_ALL_DOTS / max(len(points), 1), _SMALLEST_DOT, _LARGEST_DOT)
        # Under a smooth field the dots are hidden, but callers still find them in `ax.collections`.
        dots = ax.scatter(
            points[order, 0],
            points[order, 1],
            c=values[order],
            s=dot_area,
            norm=scale,
            linewidth=0,
            rasterized=True,
            visible=image is None,
        )
        return dots if image is None else image

    def _wet_pixels(self, x_edges: Array, y_edges: Array, axis_names: str, time: float) -> Mask:
        """Return whether the centre of each pixel of an image, indexed [x, y], is in the water."""
        x_centres = (x_edges[1:] + x_edges[:-1]) / 2
        y_centres = (y_edges[1:] + y_edges[:-1]) / 2
        shape = len(x_centres), len(y_centres)
        centres = np.meshgrid(x_centres, y_centres, indexing="ij")
        by_axis = dict(zip(axis_names, centres, strict=True))
        for axis_name, place in (self.section or {}).items():
            if np.ndim(place):  # A slab has water wherever it has particles.
                return np.ones(shape, bool)
            by_axis[axis_name] = np.full(shape, place)
        points = np.column_stack([by_axis[axis_name].ravel() for axis_name in sorted(by_axis)])
        return self.domain._water(time).space.holds(points).reshape(shape)


def plot_breakthrough(table: Any, names: Sequence[str], ax: Axes | None) -> Axes:
    """Draw a line for each species at each outlet and probe of a table, and return the axes."""
    if not len(table):
        raise ValueError("No water has left and no Probe has sampled, so there is no breakthrough.")
    if ax is None:
        _, ax = pyplot.subplots(layout="constrained")
    outlets = set(table.outlet[table.volume.notna()])
    lines = []
    labels = []
    for (place, is_probe, _), rows in table.groupby(series_keys(table)):
        if is_probe and place in outlets:
            place = f"{place} (probe)"
        for name in names:
            (line,) = ax.plot(rows.time, rows[name], linewidth=1)
            lines.append(line)
            labels.append(f"{place}: {name}" if len(names) > 1 else place)
    ax.set(xlabel="time", ylabel="concentration")
    for text in _legend(ax, lines, labels):
        text.set(**_AS_TYPED)
    return ax


def _legend_of_profiles(ax: Axes, place: str) -> None:
    """Draw a legend of all species on the axes, and of whatever the user has labelled there."""
    labelled, _ = ax.get_legend_handles_labels()
    handles = [child for child in ax.get_children() if child in labelled or child in _species_lines]
    handles += [handle for handle in labelled if handle not in handles]  # such as groups of bars
    labels = [str(handle.get_label()) for handle in handles]
    texts = _legend(ax, handles, labels, markerscale=3, loc=place)
    for handle, text in zip(handles, texts, strict=True):
        if handle in _species_lines:
            text.set(**_AS_TYPED)


def _legend(ax: Axes, handles: Sequence[Artist], labels: list[str], **options: Any) -> list[Text]:
    """Draw a legend that has every one of the labels, and return their texts."""
    # Matplotlib 3.9 drops a label with a leading underscore even if it is asked for.
    texts = ax.legend(handles, ["label"] * len(handles), **options).get_texts()
    for text, label in zip(texts, labels, strict=True):
        text.set_text(label)
    return texts
