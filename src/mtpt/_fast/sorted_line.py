"""The line path, for particles in any order."""

import numpy as np

from .._types import Array, Indices
from .cells import close_gaps, sort_line
from .jit import compiled, loop
from .line import SPARE, LineScheme, exchange, prepare
from .simd import LANES, fill, load, store, total

_FARTHEST = 1e7  # bandwidths from the origin, beyond which boxes would lose digits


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
def _apply(
    x: Array,
    order: Indices,
    source: int,
    scheme: LineScheme,
    concentrations: Array,
    work: Array,
    result: Array,
) -> None:
    line, values, change, row_sums = prepare(x, scheme), work[0], work[1], work[2]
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
        if max(positions.max(), -positions.min()) > _FARTHEST * scheme.bandwidth:
            positions = close_gaps(
                positions, 10 * np.fmax(scheme.bandwidth, scheme.source_bandwidth)
            )
        self.size, self._scheme, self._source = len(positions), scheme, source
        if source >= 0:
            self._scheme = scheme._replace(source_position=positions[source, 0])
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
        """Some particles' densities, from their nearest neighbours, in units of their own share."""
        size = len(self._order)
        some = np.arange(0, size, size // 1000 + 1)[:, None]
        offsets = self._x[some + np.arange(-4, 5)] - self._x[some]  # Beyond the ends lies infinity.
        return np.exp(-0.5 * (offsets / self._scheme.bandwidth) ** 2).sum(axis=1)

    def _apply(self, concentrations: Array) -> tuple[Array, Array]:
        # NumPy asks for huge pages and Numba does not, which tells at large N.
        work, result = np.empty((3, len(self._x))), np.empty_like(concentrations)
        _apply(self._x, self._order, self._source, self._scheme, concentrations, work, result)
        return result, work[2]
