"""The window is the part of the model that particles fill: the cells that a plume reaches."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mtpt.modflow.running.ambient import Ambient
from mtpt.particles.arrays import Array, Mask

from .links import Links, grown

_FIRST_REACH = 1.5  # times the run's duration, for the first guess
_FURTHER_REACH = 1 / 8  # of that duration, by which a window is widened
_TIGHT = 20  # times that duration: a layer that solute takes longer to enter need not be filled
# The same for a layer of other water, whose slow drift its particles would turn into noise. At
# most 4% of the solute beside such a layer may then be kept from dispersing into it.
_TIGHT_CONTACT = 3
_HOT = 8.0  # times a trace of solute: the window's edge must stay away from such water
_UNVISITED_RINGS = 3  # of cells without particles, through which a coarse plume may have gone on


@dataclass(frozen=True, eq=False)
class WindowFinder:
    """A finder chooses the windows of some species in the whole model."""

    links: Links
    seeds: Mask  # the cells in which a plume starts
    probed: Mask  # the cells that a user's probes need
    is_ever_dry: Mask
    ambient: Ambient

    def first(self) -> Mask:
        """Return a generous guess, from the flow and the dispersivities alone."""
        reached = self.links.reached(self.seeds, _FIRST_REACH * self.links.duration)
        return self._closed(self._with_next(reached))

    def edge(self, window: Mask) -> Mask:
        """Return the (cells, sides) sides by which solute may pass from a window to other water."""
        return window[:, None] & ~window[self.links.beyond] & self._is_open

    def narrowed(self, window: Mask, levels: Array) -> Mask:
        """Return the part of a window that solute has reached in a run.

        `levels` has each cell's highest departure, over that of a trace of solute. It is NaN in
        cells that no particle visited.
        """
        is_reached = levels >= 1
        if not is_reached.any():
            return window
        for _ in range(_UNVISITED_RINGS):
            is_reached |= np.isnan(levels) & self._with_next(is_reached)
        is_reached |= grown(self.links.grid, levels > _HOT)
        return self._closed(is_reached & window)

    def widened(self, window: Mask, at_edge: Array, has_leaked: bool) -> Mask:
        """Return a window that reaches beyond the cells with high levels on the edge."""
        if not has_leaked:
            starts = at_edge > _HOT
        elif at_edge.any():
            starts = at_edge > min(1.0, at_edge.max() / 2)
        else:  # The solute has passed sides that seemed tight.
            return self._closed(window | np.append(window, False)[self.links.beyond].any(axis=1))
        if not starts.any():
            return window
        reached = self.links.reached(starts, _FURTHER_REACH * self.links.duration)
        return self._closed(window | self._with_next(reached))

    @cached_property
    def _is_open(self) -> Mask:
        """Whether each of the (cells, sides) sides leads to water that solute can enter."""
        is_open = self.links.beyond >= 0
        start = self.ambient.start
        # A cell's last two sides are its bottom and its top.
        beyond = self.links.beyond[:, -2:]
        drifts = self.ambient.values[-1] != start
        is_contact = ((start[beyond] != start[:, None]) & drifts[beyond]).any(axis=2)
        longest = np.where(is_contact, _TIGHT_CONTACT, _TIGHT) * self.links.duration
        is_open[:, -2:] &= self.links.crossing_times[:, -2:] < longest
        return is_open

    def _with_next(self, cells: Mask) -> Mask:
        """Return some cells, and those beyond their open sides."""
        with_next = cells.copy()
        with_next[self.links.beyond[cells[:, None] & self._is_open]] = True
        return with_next

    def _closed(self, cells: Mask) -> Mask:
        """Add the cells that every window has, and those that lie between two in a column."""
        grid = self.links.grid
        cells = (cells | grown(grid, self.seeds) | self.probed).reshape(-1, grid.layers)
        # Cells that are dry at times come with their column, so that water can rise into them.
        is_ever_dry = self.is_ever_dry.reshape(cells.shape)
        is_at_water_table = is_ever_dry.copy()
        is_at_water_table[:, :-1] |= is_ever_dry[:, 1:]
        meets_water_table = (cells & is_at_water_table).any(axis=1, keepdims=True)
        cells = cells | (is_at_water_table & meets_water_table)
        is_above_lowest = np.logical_or.accumulate(cells, axis=1)
        is_below_highest = np.logical_or.accumulate(cells[:, ::-1], axis=1)[:, ::-1]
        return (is_above_lowest & is_below_highest).ravel()
