"""The line path between periodic or mirroring walls."""

import numpy as np

from .._fast.line import LineScheme
from .._fast.sorted_line import SortedLine
from .._types import Array, Indices


class WalledLine:
    """A line of particles and then their images, out to twice the kernel's reach.

    The inner images then have the densities of their owners, without being told.
    """

    def __init__(self, positions: Array, owners: Indices, scheme: LineScheme) -> None:
        self._line, self._owners = SortedLine(positions, scheme), owners
        self.size = len(positions) - len(owners)

    def exchange(self, concentrations: Array) -> Array:
        """Σ_j 𝒲_ij (C_j - C_i) of Eq. 8, for (N, species) concentrations."""
        change = self._line.exchange(
            np.concatenate([concentrations, concentrations[self._owners]])
        )[: self.size]
        if len(self._owners):
            # Interpolation lets a trace of mass, within the tolerance, through the walls.
            np.subtract.at(change, self._owners, change.sum(axis=0) / len(self._owners))
        return change

    def row_sums(self) -> Array:
        """Σ_j 𝒲_ij for each particle."""
        return self._line.row_sums()[: self.size]

    def sparseness(self) -> tuple[Indices, Array]:
        """As `SortedLine.sparseness`."""
        order, losses = self._line.sparseness()
        return order[order < self.size], losses[order < self.size]
