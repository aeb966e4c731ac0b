"""The water of a domain while one flow holds."""

from collections.abc import Sequence

import numpy as np

from mtpt.particles.arrays import Array, Indices

from .grid import Grid
from .space import Space


class Water:
    """That of a `Box`, which is at rest and fills it evenly. Points are (N, d) throughout.

    A flow's `Period` overrides all of this, so that no process asks which kind of domain it has.
    """

    seeping: Indices = np.empty(0, np.int64)  # dry cells that it passes on its way down

    @property
    def space(self) -> Space:
        """Where it is."""
        return _EVERYWHERE

    @property
    def open_ends(self) -> Sequence[tuple[str, int, bool]]:
        """The ends of a column that it passes: a name, 0 or 1, and whether that is an inlet."""
        return ()

    def cells(self, lower: Array, upper: Array) -> Grid:
        """As a grid, in a domain with these bounds. A `Box` is one cell of porosity 1."""
        if not np.isfinite(bounds := np.column_stack([lower, upper])).all():
            raise ValueError(
                "Solids, sources and neighbours need a Flow's domain, or a Box with finite walls."
            )
        return Grid.between(list(bounds), np.ones(1))

    def velocity(self, points: Array) -> Array:
        """The (N, d) velocity of particles there."""
        return np.zeros_like(points)

    def retardation(self, points: Array) -> Array | float:
        """By what factor particles there are slower than the water."""
        return 1.0

    def carried(self, points: Array, times: Array) -> Array:
        """Where it takes particles in those times, which may be negative."""
        return points


_EVERYWHERE = Space()
