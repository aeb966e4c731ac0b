"""The concentrations of the water that has no particles."""

import bisect
from typing import NamedTuple

from mtpt.particles.arrays import Array, Indices


class Ambient(NamedTuple):
    """The ambient concentration is what each cell has as long as no plume reaches it.

    It is the cell's start, plus any slow drift that `planning/seeds.py` has found. The cells
    outside a window have it, and so does the water that enters through the window's edge. A plume
    is the departure from it.
    """

    times: Array  # from 0. There is only one if nothing drifts.
    values: Array  # (times, cells, species)

    @property
    def start(self) -> Array:
        """The (cells, species) concentrations at the start."""
        return self.values[0]

    def at(self, time: float, cells: Indices | slice = slice(None)) -> Array:
        """Return the (cells, species) concentrations at a time."""
        if len(self.times) == 1:
            return self.values[0, cells]
        later = min(max(bisect.bisect_left(self.times, time), 1), len(self.times) - 1)
        earlier = later - 1
        share = (time - self.times[earlier]) / (self.times[later] - self.times[earlier])
        before = self.values[earlier, cells]
        return before + share * (self.values[later, cells] - before)
