"""The Gauss transform Σ_j W_ij v_j on a mesh, at a cost that ignores the number of neighbours.

A transform has three passes. The particles spread their values to the nodes around them, a filter
smooths the nodes, and the particles gather from the nodes again. Gathering uses the same weights
as spreading, so the transform is exactly symmetric.

Equal kernels spread with B-splines, and the filter makes up the rest of the Gaussian. Unequal
kernels need no smoothing: W(r; h_ij) is the convolution of two Gaussians with the variances
h_i² / 2 and h_j² / 2, so each particle spreads and gathers with its own Gaussian.

The particles are sorted into *tiles* of nodes, so that consecutive particles use the same part of
the cache. Whole rows of tiles form *slabs*, which threads work on.
"""

import functools
import itertools
import math

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.compiled.jit import compiled
from mtpt.particles.compiled.simd import LANES
from mtpt.particles.compiled.threads import LARGEST_PIECE, run_each

from .filtering import Axis, MeshFilter
from .separable import Factors
from .windows import ORDER, MeshWindows, visitor

_TILE_WIDTHS = 128, 32, 8  # in nodes, for 1, 2 and 3 dimensions; such a tile stays in the cache
_MOST_VALUES = 2**22  # 32 MB, for the meshes of one pass and for the weights that are kept
_NODES_PER_SLAB = 200_000  # of its particles' windows, at least, for a slab to be worth a thread
_USUAL_SLABS = 32  # enough to keep several threads equally busy


class Mesh:
    """The Gauss transform among N particles. Values are in the order `order` of the particles.

    W is 1 at r = 0 for the widest kernel. `relative` holds each particle's h² over the widest
    kernel's, if they differ. `reach` is in bandwidths.
    """

    def __init__(
        self, positions: Array, axes: list[Axis], relative: Array | None, reach: float
    ) -> None:
        count, dimension = positions.shape
        shape = [axis.nodes for axis in axes]
        self._node_count = math.prod(shape)
        self._filter = MeshFilter(axes)

        tile_width = _TILE_WIDTHS[dimension - 1]
        tile_counts = np.array(shape) // tile_width + 1
        self.order, tile_starts, places = _sort_into_tiles(
            positions,
            np.array([axis.lower for axis in axes]),
            np.array([1 / axis.spacing for axis in axes]),
            np.array([axis.margin - 0.5 for axis in axes]),
            tile_width,
            tile_counts,
        )

        # Threads spread to every other slab at once, so a slab must be as thick as a window,
        # which is no wider than the two margins.
        worth_threads = max(count * ORDER**dimension // _NODES_PER_SLAB, 1)
        slab_count = min(worth_threads, max(_USUAL_SLABS, count // LARGEST_PIECE))
        thickness = math.ceil(max(2 * axes[0].margin / tile_width, tile_counts[0] / slab_count))
        tiles_per_slab = thickness * tile_counts[1:].prod()
        self._slabs = list(itertools.pairwise([*tile_starts[:-1:tiles_per_slab], count]))

        bandwidths = np.array([axis.bandwidth for axis in axes])
        # A row of weights has room for the widest Gaussian, from and to a whole vector.
        row_length = int(math.sqrt(2) * reach * bandwidths.max()) // LANES * LANES + 2 * LANES
        shares = np.ones(1)
        kept_count = 0
        self._scale = 1.0
        if relative is not None:
            shares = np.sqrt(relative[self.order])
            self._scale = float(np.prod(math.sqrt(2 / math.pi) / bandwidths))
            # Gaussian weights take long to compute, so later passes reuse them if they fit.
            if count * dimension * row_length < _MOST_VALUES:
                kept_count = count
        self._windows = MeshWindows(
            places=places,
            strides=np.cumprod([1, *shape[:0:-1]])[::-1].copy(),
            deviations=bandwidths / math.sqrt(2),
            shares=shares,
            reach=reach,
            kept=np.empty((kept_count, dimension, row_length)),
        )
        self._has_weights = False  # whether a pass has filled `kept`
        self._spread = visitor(dimension, relative is not None, True)
        self._gather = visitor(dimension, relative is not None, False)

    def transform(self, values: Array, factors: Factors) -> Array:
        """Return Σ_k left_k(i) Σ_j W_ij right_k(j) v_j, for each row of the (rows, N) values."""
        terms = len(factors.left)
        result = np.empty_like(values)
        rows_at_once = max(_MOST_VALUES // (self._node_count * terms), 1)
        for first in range(0, len(values), rows_at_once):
            rows = slice(first, first + rows_at_once)
            meshes = np.zeros((len(values[rows]) * terms, self._node_count))
            spread = functools.partial(
                self._spread, self._windows, self._has_weights, factors.right, values[rows], meshes
            )
            run_each(spread, self._slabs[::2])
            run_each(spread, self._slabs[1::2])
            self._has_weights = len(self._windows.kept) > 0
            self._filter.apply(meshes)
            gather = functools.partial(
                self._gather, self._windows, self._has_weights, factors.left, result[rows], meshes
            )
            run_each(gather, self._slabs)
        if self._scale != 1:
            result *= self._scale
        return result


@compiled
def _sort_into_tiles(
    positions: Array,
    lower: Array,
    scales: Array,
    shifts: Array,
    tile_width: int,
    tile_counts: Indices,
) -> tuple[Indices, Indices, Array]:
    """Sort (N, d) positions into tiles, which are numbered along the last axis fastest.

    A particle's place on an axis is (x - lower) scale + shift, in nodes. Returns the particles'
    order, each tile's first particle and then N, and the sorted (d, N) places.
    """
    count, dimension = positions.shape
    tiles = np.zeros(count, np.uint32)
    tile_count = 1
    for axis in range(dimension):
        low = lower[axis]
        scale = scales[axis] / tile_width
        shift = shifts[axis] / tile_width
        tile_count *= tile_counts[axis]
        for i in range(count):
            index = int((positions[i, axis] - low) * scale + shift)
            tiles[i] = tiles[i] * tile_counts[axis] + index

    # This is a counting sort. Entry t + 1 of `starts` is the next free slot of tile t, and so ends
    # up as the start of tile t + 1.
    starts = np.zeros(tile_count + 2, np.int64)
    for tile in tiles:
        starts[tile + 2] += 1
    for k in range(tile_count):
        starts[k + 2] += starts[k + 1]
    order = np.empty(count, np.int64)
    places = np.empty((dimension, count))
    for i in range(count):
        slot = starts[tiles[i] + 1]
        starts[tiles[i] + 1] = slot + 1
        order[slot] = i
        for axis in range(dimension):
            places[axis, slot] = (positions[i, axis] - lower[axis]) * scales[axis] + shifts[axis]
    return order, starts[:-1], places
