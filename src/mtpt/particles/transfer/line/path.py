"""The line path, for particles in any order, and between any walls."""

from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.compiled.jit import compiled
from mtpt.particles.geometry.points import close_gaps
from mtpt.particles.transfer.excess import ROUND_OFF, take_back

from .exchange import SPARE, LineScheme, PreparedLine, exchange, prepare_doubles
from .sorting import sort_line


class Images(NamedTuple):
    """Periodic or mirroring walls, and how far beyond them particles count.

    At twice the kernel's reach, the inner images have their owners' densities without being told.
    """

    lower: float
    upper: float
    periodic: bool
    margin: float  # at most the distance between the walls


@compiled
def _apply(
    line: PreparedLine,
    order: Indices,
    real: tuple[int, int],
    source: int,
    leak: float,
    concentrations: Array,
    work: Array,
    result: Array,
) -> None:
    values, change, row_sums = work[0], work[1], work[2]
    for s in range(concentrations.shape[1]):
        for k in range(len(order)):
            values[k] = concentrations[np.uint64(order[k]), s]
        for k in range(len(order), len(values)):
            values[k] = 0.0
        if source >= 0:
            values[-1] = concentrations[source, s]
        exchange(line, values, change, row_sums)
        take_back(values[real[0] : real[1]], change[real[0] : real[1]], change[-1], leak)
        for k in range(real[0], real[1]):
            result[np.uint64(order[np.uint64(k)]), s] = change[np.uint64(k)]
        if source >= 0:
            result[source, s] = change[-1]


def _with_images(order: Indices, x: Array, images: Images) -> tuple[Indices, Array, int]:
    """Add images to sorted particles, and say how many come before the first real one."""
    # Shifted to the particles, copies lose no digits to a far origin or a far wall.
    size, middle = len(order), x[len(order) // 2]
    x, lower, upper = x - middle, images.lower - middle, images.upper - middle
    low, high = x[:size].searchsorted([lower + images.margin, upper - images.margin])
    if images.periodic:
        before, after = x[high:size] - (upper - lower), x[:low] + (upper - lower)
        owners = order[high:], order, order[:low]
    else:
        before, after = 2 * lower - x[:low][::-1], 2 * upper - x[high:size][::-1]
        owners = order[:low][::-1], order, order[high:][::-1]
    return np.concatenate(owners), np.concatenate([before, x[:size], after, x[size:]]), len(before)


class SortedLine:
    """The weights 𝒲_ij among (N, 1) positions, of which number `source` is special."""

    def __init__(
        self, positions: Array, scheme: LineScheme, source: int = -1, images: Images | None = None
    ) -> None:
        self.size, self._source, self._leak = len(positions), source, ROUND_OFF
        others = (
            positions
            if source < 0
            else np.concatenate([positions[:source], positions[source + 1 :]])
        )
        order, x = sort_line(others, SPARE)
        centre, first = positions[source, 0], 0
        if source >= 0:
            order += order >= source
        if images:  # Interpolation lets a trace of mass, within the tolerance, through the walls.
            (order, x, first), self._leak = _with_images(order, x, images), 10 * scheme.tolerance
        # Far from the origin, boxes would lose the digits that the tolerance needs.
        if 1e-13 * max(-x[0], x[-SPARE - 1]) > scheme.tolerance * scheme.bandwidth:
            x[-SPARE] = centre if source >= 0 else x[0]
            reach = 20 * np.fmax(scheme.bandwidth, scheme.source_bandwidth)
            x[: 1 - SPARE] = close_gaps(x[: 1 - SPARE, None], reach)[:, 0]
            centre, x[-SPARE] = x[-SPARE], np.inf
        self._order, self._x, self._real = order, x, (first, first + len(others))
        self._line = prepare_doubles(x, centre, scheme)

    def exchange(self, concentrations: Array) -> Array:
        """Σ_j 𝒲_ij (C_j - C_i) of Eq. 8, for (N, species) concentrations."""
        return self._apply(concentrations)[0]

    def row_sums(self) -> Array:
        """Σ_j 𝒲_ij for each particle."""
        ordered, sums = self._apply(np.zeros((self.size, 1)))[1], np.empty(self.size)
        sums[self._order[slice(*self._real)]] = ordered[slice(*self._real)]
        if self._source >= 0:
            sums[self._source] = ordered[-1]
        return sums

    def sparseness(self) -> tuple[Indices, Array]:
        """The particles in order, and about the share of D that the gap after each one loses."""
        x = self._x[:-SPARE]
        gaps = np.diff(x, append=x[-1])[slice(*self._real)] / self._line.bandwidth
        # A wide gap blocks the line, however dense its neighbours are.
        return self._order[slice(*self._real)], np.where(gaps > 2, 16.0, gaps / (gaps + 2.5))

    def _apply(self, concentrations: Array) -> tuple[Array, Array]:
        # NumPy asks for huge pages and Numba does not, which tells at large N.
        work, result = np.empty((3, len(self._x))), np.empty_like(concentrations)
        particles = self._line, self._order, self._real, self._source, self._leak
        _apply(*particles, concentrations, work, result)
        return result, work[2]
