"""The blocks of all particles, found a piece at a time and kept as far as memory allows."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mtpt.particles.arrays import Array, Indices, Mask
from mtpt.particles.compiled.simd import LANES
from mtpt.particles.geometry.grid import Space

from .bins import SortedParticles, padded_length
from .search import Blocks, Kernels, compiled_search
from .sums import compiled_sums
from .surroundings import Surroundings
from .widths import XX, YY

# A piece has room for this many blocks. It then fits a processor's cache, and Ctrl-C can stop a
# step between two pieces.
_PIECE_BLOCKS = 2**15
_KEPT_BYTES = 192 * 2**20  # Pieces beyond this much memory are searched again for each sum.


class Buffers:
    """The memory for a run's blocks. Fresh memory in each step would cost as much as the search.

    Only the newest `Pieces` that was given these buffers may be used.
    """

    def __init__(self) -> None:
        self._arrays: dict[int, tuple[Indices, Array]] = {}

    def blocks(self, slot: int, room: int, precision: str, ends: Indices) -> Blocks:
        """Return empty blocks with that much room, in the memory with that number."""
        if slot not in self._arrays or len(self._arrays[slot][0]) < room:
            self._arrays[slot] = np.empty(room, np.int64), np.empty((room, LANES), precision)
        firsts, weights = self._arrays[slot]
        return Blocks(firsts[:room], weights[:room], ends)


@dataclass
class Piece:
    """A piece is a range of sorted particles whose blocks fit into one buffer."""

    start: int
    stop: int
    room: int
    parted: Indices  # the places in the flattened weights of the pairs that a barrier parts
    kept: Blocks | None
    is_weighed: bool = False  # whether the latest blocks hold the weights, and not the kernels


def search_kernels(
    centres: Array,
    table: Array,
    surroundings: Surroundings,
    directions: Array | None = None,
    moments: Array | None = None,
) -> Kernels:
    """Return the kernels as the search takes them."""
    walls = surroundings.walls
    dimension = len(walls.lower)
    bounds = np.repeat([[-1.0], [1.0]], 3, axis=1)
    bounds[:, :dimension] = walls.lower, walls.upper
    periodic = np.zeros(3, bool)
    periodic[:dimension] = walls.periodic
    water_columns = surroundings.water_columns
    return Kernels(
        centres=centres,
        table=table,
        walls=bounds,
        periodic=periodic,
        water_columns=np.empty((0, 2)) if water_columns is None else water_columns,
        directions=np.empty((3, 0)) if directions is None else directions,
        moments=np.empty((0, 4, 4)) if moments is None else moments,
    )


def turned_directions(axes: Array, particles: SortedParticles) -> Array:
    """Return the sorted particles' (N, 3) axes as (3, padded N), in the bins' coordinates."""
    cosine = particles.bins.cosine
    sine = particles.bins.sine
    directions = np.zeros((3, padded_length(len(axes))))
    directions[:, : len(axes)] = (
        np.array([[cosine, sine, 0], [-sine, cosine, 0], [0, 0, 1]]) @ axes.T
    )
    return directions


class Pieces:
    """The pieces of all particles. Iterating yields each piece with its blocks."""

    def __init__(
        self,
        particles: SortedParticles,
        kernels: Kernels,
        space: Space,
        precision: str,
        buffers: Buffers,
    ) -> None:
        count, dimension = particles.points.shape
        self._particles = particles
        self._kernels = kernels
        self._space = space
        self._precision = precision
        self._buffers = buffers
        self._search = compiled_search(dimension, bool(kernels.directions.size), precision)
        self._count = count
        self._ends = np.empty(count, np.int64)
        self._pieces: list[Piece] = []
        self._kept_bytes = 0
        self.is_near_barrier = self._near_barriers()

    def __iter__(self) -> Iterator[tuple[Piece, Blocks]]:
        for piece in self._pieces:
            yield piece, piece.kept or self._search_again(piece)
        while (self._pieces[-1].stop if self._pieces else 0) < self._count:
            yield self._search_next()

    def _search_next(self) -> tuple[Piece, Blocks]:
        """Find the blocks of as many further particles as fit into a buffer."""
        start = self._pieces[-1].stop if self._pieces else 0
        is_kept = self._kept_bytes < _KEPT_BYTES
        slot = len(self._pieces) + 1 if is_kept else 0
        room = _PIECE_BLOCKS
        while True:
            blocks = self._buffers.blocks(slot, room, self._precision, self._ends)
            stop = self._search(self._particles, self._kernels, blocks, start, self._count)
            if stop > start:
                break
            room *= 4  # One kernel alone holds more particles than that.
        self._kept_bytes += blocks.firsts.nbytes + blocks.weights.nbytes
        parted = self._parted(blocks, start, stop)
        blocks.weights.ravel()[parted] = 0.0
        self._pieces.append(Piece(start, stop, room, parted, blocks if is_kept else None))
        return self._pieces[-1], blocks

    def _search_again(self, piece: Piece) -> Blocks:
        """Find the blocks of a piece that was not kept."""
        blocks = self._buffers.blocks(0, piece.room, self._precision, self._ends)
        self._search(self._particles, self._kernels, blocks, piece.start, piece.stop)
        blocks.weights.ravel()[piece.parted] = 0.0
        piece.is_weighed = False
        return blocks

    def _parted(self, blocks: Blocks, start: int, stop: int) -> Indices:
        """Return the places in the flattened weights of the pairs that a barrier parts."""
        if not self.is_near_barrier[start:stop].any():
            return np.arange(0)
        list_pairs = compiled_sums(self._precision).list_pairs
        i, j, places = list_pairs(blocks, start, stop, self.is_near_barrier)
        points = self._particles.points
        return places[self._space.obstructed(points.take(i, axis=0), points.take(j, axis=0))]

    def _near_barriers(self) -> Mask:
        """Return whether each particle's kernel may reach an inactive cell."""
        points = self._particles.points
        is_near = np.zeros(len(points), bool)
        if not self._space.has_barriers:
            return is_near
        reaches = np.sqrt(self._kernels.table[:, [XX, YY]])[:, : points.shape[1]]
        if self._kernels.directions.size:  # A kernel may then turn, and reach as far sideways.
            reaches = np.linalg.norm(reaches, axis=1, keepdims=True).repeat(2, axis=1)
        reaches = np.broadcast_to(reaches, (len(points), reaches.shape[1]))
        # A few wide kernels, as at a well, must not make all others count as near.
        size_classes = np.frexp(reaches.max(axis=1))[1]
        for size_class in np.unique(size_classes):
            rows = size_classes == size_class
            is_near[rows] = self._space.near_barriers(points[rows], reaches[rows].max(axis=0))
        return is_near
