"""Spreading values from particles to the nodes of a mesh, and gathering with the same weights.

A particle's *window* is the box of nodes that it touches. The weight of a node there is a product
of one weight for each axis: from a B-spline of order 8 among equal kernels, and otherwise from a
Gaussian of the particle's own width. The last axis is contiguous in memory, so a *row* of a window
along that axis is one vector, or a few. Rows form *planes*, of which a window in 3D has several.

One pass serves several meshes: one for each row of values and each term of a separated factor. The
particles go in *chunks*, whose weights are computed once and then used for all those meshes.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.compiled.jit import compiled, inlined
from mtpt.particles.compiled.simd import (
    LANES,
    Vector,
    add,
    aligned,
    load,
    repeat,
    store,
    total,
    where_below,
    zero,
)
from mtpt.particles.transfer.weights import gaussian

ORDER = LANES  # of the B-splines, so that a row of their weights is one vector
_CHUNK = 128  # particles, whose weights stay in the fastest cache
# A compiled call returns after this many vectors, or about a twentieth of a second, so that Ctrl-C
# can stop a step.
_VECTORS_PER_CALL = 50_000_000
_MOST_DEVIATIONS = 20.0  # Weights further out are zero, since `gaussian` has a limited range.


def _spline_piece(node: int) -> Array:
    """Return the coefficients of one node's weight, as a polynomial in the place within a cell."""
    piece = Polynomial([0])
    for k in range(ORDER - node):
        truncated_power = Polynomial([ORDER - 1 - node - k, 1]) ** (ORDER - 1)
        piece += (-1) ** k * math.comb(ORDER, k) * truncated_power
    return np.asarray(piece.coef, float) / math.factorial(ORDER - 1)


_SPLINE = np.array([_spline_piece(node) for node in range(ORDER)]).T.copy()  # (powers, nodes)
_LANE_NUMBERS = np.arange(float(LANES))


class MeshWindows(NamedTuple):
    """Where the particles' windows lie on a mesh. Lengths are counted in nodes."""

    places: Array  # (d, N)
    strides: Indices  # (d,): the distance between neighbouring nodes in a flat mesh
    # The other fields matter only for Gaussian windows.
    deviations: Array  # (d,): the standard deviations of the widest Gaussian
    shares: Array  # (N,): each particle's deviations over the widest's
    reach: float  # in deviations
    kept: Array  # (N, d, row length): the weights, or (0, d, row length) if they are not kept


class _WindowShape(NamedTuple):
    """The extent of a chunk's windows along all axes but the last."""

    dimension: int
    planes: int
    rows: int
    plane_stride: int
    row_stride: int


@inlined
def _write_splines(places: Array, axis: int, weights: Array, starts: Indices) -> None:
    """Write each particle's spline weights along an axis, and the first node that they are for."""
    for k in range(len(places)):
        cell = int(places[k])
        weight = load(_SPLINE, (ORDER - 1, 0))
        for power in range(ORDER - 2, -1, -1):
            weight = weight * (places[k] - cell) + load(_SPLINE, (power, 0))
        store(weights, (k, axis, 0), weight)
        starts[k] = cell - (ORDER // 2 - 1)


@inlined
def _write_gaussians(
    windows: MeshWindows,
    places: Array,
    shares: Array,
    axis: int,
    has_weights: bool,
    weights: Array,
    starts: Indices,
) -> int:
    """Write each particle's Gaussian weights along an axis, and the first node that they are for.

    Returns the windows' number of nodes along the axis, which is that of the widest Gaussian.
    """
    # On a line, windows start on whole vectors, which pass from a store to a load without a stall.
    alignment = LANES if len(windows.strides) == 1 else 1
    largest_share = 0.0
    for k in range(len(places)):
        largest_share = max(largest_share, shares[k])
    half_width = windows.reach * windows.deviations[axis] * largest_share
    width = int(2 * half_width) + alignment
    precision = windows.deviations[axis] ** -2
    for k in range(len(places)):
        starts[k] = (int(places[k] - half_width) + 1) & -alignment
        if has_weights:
            continue
        inverse_share = 1 / shares[k]
        for node in range(0, width, LANES):
            r = (load(_LANE_NUMBERS, 0) + (starts[k] + node - places[k])) * inverse_share
            weight = where_below(r * r * precision, _MOST_DEVIATIONS**2, gaussian(r * r, precision))
            store(weights, (k, axis, node), weight * inverse_share)
    return width


@inlined
def _visit_rows(
    shape: _WindowShape,
    is_spreading: bool,
    weights: Array,
    amounts: Array,
    k: int,
    node: int,
    mesh: Array,
    corner: int,
) -> Vector:
    """Spread particle k's amount to eight nodes in each row of its window, or gather from them.

    The nodes start at number `node` of each row, and the window starts at `mesh[corner]`. The lanes
    of the result sum to what was gathered, times the amount.
    """
    dimension = shape.dimension
    along_row = load(weights, (k, dimension - 1, node)) * repeat(amounts, k)
    gathered = zero(mesh)
    for plane in range(shape.planes):
        plane_weight = along_row
        if dimension > 2:
            plane_weight = along_row * repeat(weights, (k, 0, plane))
        from_plane = zero(mesh)
        for row in range(shape.rows):
            row_weight = zero(mesh) + 1.0
            if dimension > 1:
                row_weight = repeat(weights, (k, dimension - 2, row))
            index = corner + plane * shape.plane_stride + row * shape.row_stride + node
            if is_spreading:
                add(mesh, index, plane_weight * row_weight)
            else:
                from_plane += load(mesh, index) * row_weight
        gathered += from_plane * plane_weight
    return gathered


@functools.cache
def visitor(dimension: int, is_gaussian: bool, is_spreading: bool) -> Callable[..., int]:
    """Return the loop for one case, whose constants fix the lengths of the inner loops."""
    last_axis = dimension - 1
    row_axis = max(dimension - 2, 0)

    def visit(
        windows: MeshWindows,
        has_weights: bool,
        factors: Array,
        values: Array,
        meshes: Array,
        start: int,
        stop: int,
    ) -> int:
        """Spread or gather for the particles from `start` to `stop`, and return how far that came.

        `values` is (species, N), `factors` is (terms, N), and `meshes` is (species × terms, nodes).
        Spreading adds each value, times each factor, to a mesh. Gathering is the transpose, and
        overwrites the values.
        """
        strides = windows.strides
        row_length = windows.kept.shape[2] if is_gaussian else ORDER
        scratch = aligned(_CHUNK * dimension * row_length, meshes)
        unkept_weights = scratch.reshape(_CHUNK, dimension, row_length)
        sums = aligned(_CHUNK * LANES, meshes)  # a vector for each particle
        amounts = np.empty(_CHUNK)
        starts = np.empty(_CHUNK, np.int64)  # each window's first node along one axis
        corners = np.empty(_CHUNK, np.int64)  # each window's first node in a flat mesh
        widths = np.empty(3, np.int64)  # of Gaussian windows, along each axis
        vectors = 0
        for first in range(start, stop, _CHUNK):
            end = min(first + _CHUNK, stop)
            count = end - first

            weights = windows.kept[first:] if len(windows.kept) else unkept_weights
            for axis in range(dimension):
                places = windows.places[axis, first:end]
                if is_gaussian:
                    widths[axis] = _write_gaussians(
                        windows, places, windows.shares[first:], axis, has_weights, weights, starts
                    )
                else:
                    _write_splines(places, axis, weights, starts)
                for k in range(count):
                    corners[k] = (corners[k] if axis else 0) + starts[k] * strides[axis]
            planes = rows = 1
            if dimension > 2:
                planes = widths[0] if is_gaussian else ORDER
            if dimension > 1:
                rows = widths[row_axis] if is_gaussian else ORDER
            row_width = widths[last_axis] if is_gaussian else ORDER
            shape = _WindowShape(dimension, planes, rows, strides[0], strides[row_axis])

            for species in range(len(values)):
                chunk_values = values[species, first:]
                if not is_spreading:
                    for k in range(count):
                        store(sums, k * LANES, 0.0)
                for term in range(len(factors)):
                    mesh = meshes[species * len(factors) + term]
                    factor = factors[term, first:]
                    for k in range(count):
                        amounts[k] = factor[k] * chunk_values[k] if is_spreading else factor[k]
                    for node in range(0, row_width, LANES):
                        for k in range(count):
                            gathered = _visit_rows(
                                shape, is_spreading, weights, amounts, k, node, mesh, corners[k]
                            )
                            if not is_spreading:
                                add(sums, k * LANES, gathered)
                if not is_spreading:
                    for k in range(count):
                        chunk_values[k] = total(load(sums, k * LANES))

            vectors += count * len(meshes) * planes * rows * (row_length // LANES)
            if vectors > _VECTORS_PER_CALL:
                return end
        return stop

    return compiled(visit, variant=f"{dimension}_{is_gaussian}_{is_spreading}")
