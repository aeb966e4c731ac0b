"""What the colours of one species stand for: its concentration, or the change in it."""

from functools import cached_property

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import BoundaryNorm, Colormap, ListedColormap

from mtpt.modflow.reporting.comparison import Comparison
from mtpt.modflow.reporting.results import Results
from mtpt.particles.arrays import Array, Mask

# The colours reach down to about these shares of the peak. Particles of unlike starts make noise
# wherever they meet, so a start that is not uniform has the second.
_FAINTEST = 1e-3
_FAINTEST_AMID_NOISE = 0.03
_LEAST_PEAK = 1e-4  # of the greatest concentration, so that round-off gets no colour
_OVERSHOOT = 0.01  # A peak that is only this share above a round number gets no band of its own.
_MOST_BANDS = 12  # of colour, for each sign
_NO_PLUME = "white"


class Plume:
    """A plume is the difference of one species' concentrations from their baseline.

    The baseline is each cell's own start. Only a plume that is there at the start, in water that
    is otherwise uniform, counts from the concentration of that water (see `Comparison`).

    Attributes
    ----------
    concentrations, values
        The (times, cells) concentrations and their differences from the baseline, or NaN if dry.
    levels
        The rising, positive sizes of `values` at which the colour changes.
    """

    def __init__(self, results: Results, k: int, comparison: Comparison) -> None:
        self.comparison = comparison
        self.limit = results._limits.get(results.species[k])
        self.concentrations = results._means[..., k]
        self.values = self.concentrations - comparison.baseline
        self.is_change = bool(np.any(comparison.baseline != 0))
        self._n_layers = results._site.grid.n_layers

        least_peak = _LEAST_PEAK * np.nanmax(np.abs(self.concentrations))
        self.peak = float(max(comparison.peak, least_peak)) or 1.0
        faintest = self.peak * (_FAINTEST_AMID_NOISE if np.ptp(comparison.baseline) else _FAINTEST)
        # The colours, and with them the map, reach beyond the line of the limit.
        rise_to_limit = (self.limit or np.inf) - float(np.median(comparison.baseline))
        if rise_to_limit > 0:
            faintest = min(faintest, rise_to_limit / 2)
        self.levels = _round_levels(faintest, self.peak)

    @property
    def quantity(self) -> str:
        """The label of the colour bar."""
        if not self.is_change:
            return "concentration (model units)"
        if np.nanmax(np.abs(self.values[0])) < self.levels[0]:
            return "change from the start (model units)"
        return f"difference from {self.comparison.background:g} (model units)"

    @cached_property
    def from_above(self) -> Array:
        """The (times, columns) values of the layer in which the plume is strongest."""
        by_column = self.values.reshape(len(self.values), -1, self._n_layers)
        highest = np.fmax.reduce(by_column, axis=2)
        lowest = np.fmin.reduce(by_column, axis=2)
        return np.asarray(np.where(-lowest > highest, lowest, highest))

    @cached_property
    def is_visible(self) -> Mask:
        """Whether each column has a colour, as a (times, columns) array."""
        return np.abs(self.from_above) >= self.levels[0]

    @cached_property
    def scale(self) -> tuple[Colormap, BoundaryNorm]:
        """The colours and their bands. A rise is yellow to red, and a fall is purple."""
        shades = np.linspace(0.05, 0.9, len(self.levels) - 1)
        rises = list(colormaps["YlOrRd"](shades))
        falls = list(colormaps["Purples"](0.15 + 0.85 * shades[::-1]))
        has_fall = np.nanmin(self.values) <= -self.levels[0]
        has_rise = np.nanmax(self.values) >= self.levels[0]
        colours: Colormap
        if has_fall and has_rise:
            edges = [*-self.levels[::-1], *self.levels]
            colours = ListedColormap([*falls, _NO_PLUME, *rises])
        elif has_fall:
            edges = list(-self.levels[::-1])
            colours = ListedColormap(falls).with_extremes(over=_NO_PLUME)
        else:
            edges = list(self.levels)
            colours = ListedColormap(rises).with_extremes(under=_NO_PLUME)
        return colours, BoundaryNorm(edges, colours.N)


def _round_levels(faintest: float, peak: float) -> Array:
    """Return round numbers, such as 1, 2, 5 and 10, from about `faintest` to above `peak`."""
    decades = 10.0 ** np.arange(np.floor(np.log10(faintest)), np.log10(peak) + 2)
    for digits in ([1, 2, 5], [1, 3], [1]):
        levels = np.outer(decades, digits).ravel()
        first, last = np.searchsorted(levels, [faintest * (1 + 1e-9), peak / (1 + _OVERSHOOT)])
        levels = levels[max(first - 1, 0) : last + 1]
        if len(levels) <= _MOST_BANDS + 1:
            break
    return levels
