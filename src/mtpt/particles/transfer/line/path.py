"""The line path, for particles in any order, and between any walls."""

from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.compiled.jit import compiled
from mtpt.particles.geometry.points import close_gaps
from mtpt.particles.transfer.excess import ROUND_OFF, take_back

from .exchange import SPARE, LineScheme, PreparedLine, exchange, prepare
from .sorting import sort_line

NO_SOURCE = -1
# Interpolation lets a trace of mass through the walls, of up to this many tolerances.
_LEAK_THROUGH_WALLS = 10
_BOX_ROUNDING = 1e-13  # what the boxes lose of a coordinate, as a share of it
_WIDEST_GAP = 20  # in bandwidths; a wider gap can shrink to this without any effect


class Images(NamedTuple):
    """Periodic or mirroring walls, and how far beyond them particles count.

    At twice the kernel's reach, the inner images have their owners' densities without being told.
    """

    lower: float
    upper: float
    periodic: bool
    margin: float  # at most the distance between the walls


class _Order(NamedTuple):
    """Which particle each entry of the sorted line stands for."""

    owners: Indices
    first: int  # The entries from here up to `stop` are particles, and the others are images.
    stop: int
    source: int


@compiled
def _apply(
    line: PreparedLine,
    order: _Order,
    leak: float,
    concentrations: Array,
    work: Array,
    result: Array,
) -> None:
    """Fill in the exchange of each species. The sorted row sums stay in the last row of `work`."""
    owners, first, stop, source = order
    values = work[0]
    change = work[1]
    row_sums = work[2]
    for species in range(concentrations.shape[1]):
        # Unsigned indices spare Numba's test for negative ones.
        for k in range(len(owners)):
            values[k] = concentrations[np.uint64(owners[k]), species]
        for k in range(len(owners), len(values)):
            values[k] = 0.0
        if source != NO_SOURCE:
            values[-1] = concentrations[source, species]
        exchange(line, values, change, row_sums)
        take_back(values[first:stop], change[first:stop], change[-1], leak)
        for k in range(first, stop):
            entry = np.uint64(k)
            result[np.uint64(owners[entry]), species] = change[entry]
        if source != NO_SOURCE:
            result[source, species] = change[-1]


def _sort_without_source(positions: Array, source: int) -> tuple[_Order, Array]:
    """Return the order of all particles but the source, and their padded positions in it."""
    if source == NO_SOURCE:
        owners, x = sort_line(positions, SPARE)
    else:
        without_source = np.concatenate([positions[:source], positions[source + 1 :]])
        owners, x = sort_line(without_source, SPARE)
        owners += owners >= source
    return _Order(owners, 0, len(owners), source), x


def _with_images(order: _Order, x: Array, images: Images) -> tuple[_Order, Array]:
    """Return the order and the positions with the images added at both ends."""
    owners = order.owners
    padding = x[len(owners) :]
    # Measured from a particle, the images lose no digits to a far origin or a far wall.
    origin = x[len(owners) // 2]
    x = x[: len(owners)] - origin
    lower = images.lower - origin
    upper = images.upper - origin
    near_lower = slice(0, x.searchsorted(lower + images.margin))
    near_upper = slice(x.searchsorted(upper - images.margin), None)
    if images.periodic:
        before = x[near_upper] - (upper - lower)
        after = x[near_lower] + (upper - lower)
        all_owners = [owners[near_upper], owners, owners[near_lower]]
    else:
        before = 2 * lower - x[near_lower][::-1]
        after = 2 * upper - x[near_upper][::-1]
        all_owners = [owners[near_lower][::-1], owners, owners[near_upper][::-1]]
    order = _Order(np.concatenate(all_owners), len(before), len(before) + len(x), order.source)
    return order, np.concatenate([before, x, after, padding])


def _bring_near_origin(x: Array, source_position: float, scheme: LineScheme) -> float:
    """Move padded positions close to the origin in place, and return the source's new position."""
    points = np.append(x[:-SPARE], source_position)
    widest_gap = _WIDEST_GAP * np.fmax(scheme.bandwidth, scheme.source_bandwidth)
    moved = close_gaps(points[:, None], widest_gap)[:, 0]
    x[:-SPARE] = moved[:-1]
    return moved[-1]


class SortedLine:
    """The weights 𝒲_ij among (N, 1) positions. One particle may be the scheme's source."""

    def __init__(
        self,
        positions: Array,
        scheme: LineScheme,
        source: int = NO_SOURCE,
        images: Images | None = None,
    ) -> None:
        self.size = len(positions)
        self._leak = ROUND_OFF
        self._order, x = _sort_without_source(positions, source)
        if images:
            self._order, x = _with_images(self._order, x, images)
            self._leak = _LEAK_THROUGH_WALLS * scheme.tolerance
        source_position = x[0] if source == NO_SOURCE else positions[source, 0]
        # Far from the origin, boxes would lose the digits that the tolerance needs.
        farthest = max(-x[0], x[-SPARE - 1])
        if _BOX_ROUNDING * farthest > scheme.tolerance * scheme.bandwidth:
            source_position = _bring_near_origin(x, source_position, scheme)
        self._line = prepare(x, source_position, scheme)

    def exchange(self, concentrations: Array) -> Array:
        """Return Σ_j 𝒲_ij (C_j - C_i) of Eq. 8, for (N, species) concentrations."""
        change, _ = self._apply(concentrations)
        return change

    def row_sums(self) -> Array:
        """Return Σ_j 𝒲_ij for each particle."""
        owners, first, stop, source = self._order
        _, sorted_sums = self._apply(np.zeros((self.size, 1)))
        sums = np.empty(self.size)
        sums[owners[first:stop]] = sorted_sums[first:stop]
        if source != NO_SOURCE:
            sums[source] = sorted_sums[-1]
        return sums

    def _apply(self, concentrations: Array) -> tuple[Array, Array]:
        """Return the exchange of each particle, and the row sums in the sorted order."""
        # NumPy asks for huge pages and Numba does not, which tells at large N.
        work = np.empty((3, len(self._line.x)))
        change = np.empty_like(concentrations)
        _apply(self._line, self._order, self._leak, concentrations, work, change)
        return change, work[-1]
