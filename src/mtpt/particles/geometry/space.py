"""Where a domain holds water."""

import numpy as np

from mtpt.particles.arrays import Array, Indices, Mask


class Space:
    """Water that fills its domain evenly, as in a `Box`. Points are (N, d) throughout."""

    is_uniform, has_barriers, is_layered, n_cells = True, False, False, 1

    def pore_volume(self, count: int) -> float:
        """In the unit of the budget, if that many particles fill it. Here each counts as 1."""
        return float(count)

    def holds(self, points: Array) -> Mask:
        """Whether each point is in the water."""
        return np.ones(len(points), bool)

    def density_ratio(self, starts: Array, ends: Array) -> Array:
        """The water per unit of space at each end over that at its start; 0 across a barrier."""
        return np.ones(len(starts))

    def obstructed(self, starts: Array, ends: Array) -> Mask:
        """Whether each straight line passes through a barrier."""
        return np.zeros(len(starts), bool)

    def near_barriers(self, points: Array, distances: Array) -> Mask:
        """Whether each point may be within these (d,) distances of a barrier."""
        return np.zeros(len(points), bool)

    def zones(self, points: Array) -> Indices:
        """(N, 2): the body of connected water that each point is in, and its layer."""
        return np.zeros((len(points), 2), np.int64)
