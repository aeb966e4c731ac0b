"""The line path, for particles in any order."""

import numpy as np

from .._types import Array, Indices
from .cells import close_gaps, sort_line
from .jit import compiled, loop
from .line import SPARE, Line, LineScheme, exchange, prepare
from .simd import LANES, fill, load, store, total


@loop
def _return_round_off(values: Array, change: Array) -> None:
    """Near equilibrium, the boxes round the same way in each step, and mass would drift."""
    lost, squares = fill(change[-1] / LANES), fill(0.0)
    for i in range(0, len(values) - SPARE, LANES):
        lost, squares = lost + load(change, i), squares + load(values, i) * load(values, i)
    # Anything larger than round-off would be a fault, and must stay visible.
    if total(lost) ** 2 < 1e-26 * len(values) * total(squares):
        share = total(lost) / total(squares)
        for i in range(0, len(values) - SPARE, LANES):
            store(change, i, load(change, i) - share * load(values, i) * load(values, i))


@compiled
def _prepare(x: Array, source: float, scheme: LineScheme) -> Line:
    return prepare(x, source, scheme)


@compiled
def _apply(
    line: Line, order: Indices, source: int, concentrations: Array, work: Array, result: Array
) -> None:
    values, change, row_sums = work[0], work[1], work[2]
    values[len(order) :] = 0.0
    for s in range(concentrations.shape[1]):
        for k, i in enumerate(order):
            values[k] = concentrations[i, s]
        if source >= 0:
            values[-1] = concentrations[source, s]
        exchange(line, values, change, row_sums)
        _return_round_off(values, change)
        for k, i in enumerate(order):
            result[i, s] = change[k]
        if source >= 0:
            result[source, s] = change[-1]


class SortedLine:
    """The weights 𝒲_ij among (N, 1) positions, of which number `source` is special."""

    def __init__(self, positions: Array, scheme: LineScheme, source: int = -1) -> None:
        # Far from the origin, boxes would lose the digits that the tolerance needs.
        if 1e-13 * max(positions.max(), -positions.min()) > scheme.tolerance * scheme.bandwidth:
            positions = close_gaps(
                positions, 10 * np.fmax(scheme.bandwidth, scheme.source_bandwidth)
            )
        self.size, self._source, centre = len(positions), source, positions[source, 0]
        if source >= 0:
            positions = np.delete(positions, source, axis=0)
        self._order, self._x = sort_line(positions, SPARE)
        if source >= 0:
            self._order += self._order >= source
        self._line = _prepare(self._x, centre, scheme)

    def exchange(self, concentrations: Array) -> Array:
        """Σ_j 𝒲_ij (C_j - C_i) of Eq. 8, for (N, species) concentrations."""
        return self._apply(concentrations)[0]

    def row_sums(self) -> Array:
        """Σ_j 𝒲_ij for each particle."""
        ordered, sums = self._apply(np.zeros((self.size, 1)))[1], np.empty(self.size)
        sums[self._order] = ordered[: len(self._order)]
        if self._source >= 0:
            sums[self._source] = ordered[-1]
        return sums

    def sparseness(self) -> tuple[Indices, Array]:
        """The particles in order, and about the share of D that the gap after each one loses."""
        gaps = (
            np.diff(self._x[: len(self._order)], append=self._x[len(self._order) - 1])
            / self._line.bandwidth
        )
        # A wide gap blocks the line, however dense its neighbours are.
        return self._order, np.where(gaps > 2, 16.0, gaps / (gaps + 2.5))

    def _apply(self, concentrations: Array) -> tuple[Array, Array]:
        # NumPy asks for huge pages and Numba does not, which tells at large N.
        work, result = np.empty((3, len(self._x))), np.empty_like(concentrations)
        _apply(self._line, self._order, self._source, concentrations, work, result)
        return result, work[2]
