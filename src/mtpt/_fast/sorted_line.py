"""The line path, for particles in any order."""

import numpy as np

from .._types import Array, Indices
from .cells import sort_line
from .jit import compiled
from .line import DENSITY, SPARE, LineScheme, exchange, prepare


@compiled
def _apply(
    x: Array, order: Indices, source: int, scheme: LineScheme, concentrations: Array
) -> tuple[Array, Array, Array]:
    line = prepare(x, scheme)
    values, change, row_sums = np.zeros(len(x)), np.empty(len(x)), np.empty(len(x))
    result = np.empty(concentrations.shape)
    for s in range(concentrations.shape[1]):
        for k, i in enumerate(order):
            values[k] = concentrations[i, s]
        if source >= 0:
            values[-1] = concentrations[source, s]
        exchange(line, values, change, row_sums)
        for k, i in enumerate(order):
            result[i, s] = change[k]
        if source >= 0:
            result[source, s] = change[-1]
    points = line.points.shape[1] if line.boxes.width else len(order)
    return result, row_sums, line.points[DENSITY, :points]


class SortedLine:
    """The weights 𝒲_ij among (N, 1) positions, of which number `source` is special."""

    def __init__(self, positions: Array, scheme: LineScheme, source: int = -1) -> None:
        self.size, self._scheme, self._source = len(positions), scheme, source
        if source >= 0:
            positions = np.delete(positions, source, axis=0)
        self._order, self._x = sort_line(positions, SPARE)
        if source >= 0:
            self._order += self._order >= source

    def exchange(self, concentrations: Array) -> Array:
        """Σ_j 𝒲_ij (C_j - C_i) of Eq. 8, for (N, species) concentrations."""
        return self._apply(concentrations)[0]

    def row_sums(self) -> Array:
        """Σ_j 𝒲_ij for each particle."""
        ordered, sums = self._apply(np.zeros((self.size, 1)))[1], np.empty(self.size)
        sums[self._source] = ordered[-1]  # Overwritten next if there is no source.
        sums[self._order] = ordered[: len(self._order)]
        return sums

    def crowding(self) -> Array:
        """Densities along the line, in units of a particle's own share."""
        return self._apply(np.zeros((self.size, 0)))[2]

    def _apply(self, concentrations: Array) -> tuple[Array, Array, Array]:
        return _apply(self._x, self._order, self._source, self._scheme, concentrations)
