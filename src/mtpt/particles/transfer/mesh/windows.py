"""From particles to the nodes of a mesh, and back with the same weights.

A particle's window is the product of one row of weights per axis: a B-spline of order 8, or
else a Gaussian of its own width. A mesh has a row of nodes for each column of values.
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

ORDER = LANES
CHUNK = 128  # particles whose windows are in hand at a time
_ROWS_PER_CALL = 50_000_000  # or about a twentieth of a second, for Ctrl-C


def _spline_piece(node: int) -> Array:
    """The weight of a window's node, as a polynomial in the place within the middle cell."""
    terms = (
        (-1) ** k * math.comb(ORDER, k) * Polynomial([ORDER - 1 - node - k, 1]) ** (ORDER - 1)
        for k in range(ORDER - node)
    )
    return np.asarray(sum(terms, Polynomial([0])).coef, float) / math.factorial(ORDER - 1)


_SPLINE = np.array([_spline_piece(node) for node in range(ORDER)]).T.copy()
_LANE = np.arange(float(LANES))


class SplineWindows(NamedTuple):
    """Where the particles are on a mesh. Lengths are counted in nodes."""

    places: Array  # a row per axis
    strides: Indices
    deviations: Array  # of the widest Gaussian, on each axis
    shares: Array  # of that deviation, for each particle
    reach: float  # in deviations
    kept: Array  # (N, d, room for a row of weights), or with no particles if they are not kept


@inlined
def _write_splines(places: Array, weights: Array, axis: int, starts: Indices) -> None:
    for k in range(len(places)):
        cell, weight = int(places[k]), load(_SPLINE, (ORDER - 1, 0))
        for power in range(ORDER - 2, -1, -1):
            weight = weight * (places[k] - cell) + load(_SPLINE, (power, 0))
        store(weights, (k, axis, 0), weight)
        starts[k] = cell - (ORDER // 2 - 1)


@inlined
def _write_gaussians(
    windows: SplineWindows,
    places: Array,
    shares: Array,
    weights: Array,
    axis: int,
    starts: Indices,
    known: bool,
) -> int:
    """Return how many nodes each window has, and skip the weights if they are `known`."""
    # On a line, windows start on whole vectors, which pass from a store to a load without a stall.
    widest, unit = 0.0, LANES if len(windows.strides) == 1 else 1
    for k in range(len(places)):
        widest = max(widest, shares[k])
    half = windows.reach * windows.deviations[axis] * widest
    precision = windows.deviations[axis] ** -2
    for k in range(len(places)):
        starts[k], inverse = (int(places[k] - half) + 1) & -unit, 1 / shares[k]
        for node in range(0, 0 if known else int(2 * half) + unit, LANES):
            r = (load(_LANE, 0) + (starts[k] + node - places[k])) * inverse
            weight = where_below(r * r * precision, 400.0, gaussian(r * r, precision))
            store(weights, (k, axis, node), weight * inverse)
    return int(2 * half) + unit


@inlined
def _meet(
    shape: tuple[int, bool, int, int, int, int],
    weights: Array,
    k: int,
    node: int,
    amounts: Array,
    column: Array,
    first: int,
) -> Vector:
    """Spread to, or gather from, eight nodes in each row of particle k's window."""
    dimension, spreading, planes, rows, plane_stride, row_stride = shape
    across, found = load(weights, (k, dimension - 1, node)) * repeat(amounts, k), zero(column)
    for plane in range(planes):
        part = across * repeat(weights, (k, 0, plane)) if dimension > 2 else across
        in_plane = zero(column)
        for row in range(rows):
            weight = repeat(weights, (k, dimension - 2, row)) if dimension > 1 else zero(part) + 1.0
            at = first + plane * plane_stride + row * row_stride + node
            if spreading:
                add(column, at, part * weight)
            else:
                in_plane += load(column, at) * weight
        found += in_plane * part
    return found


@functools.cache
def visitor(dimension: int, gaussians: bool, spreading: bool) -> Callable[..., int]:
    """The loop for one case, in which these constants fix the lengths of the inner loops."""
    last, middle = dimension - 1, max(dimension - 2, 0)

    def visit(
        windows: SplineWindows,
        known: bool,
        factors: Array,
        values: Array,
        mesh: Array,
        start: int,
        stop: int,
    ) -> int:
        """Add each row of `values`, times each row of `factors`, to the mesh; or the transpose.

        Returns where the time was up.
        """
        places, strides, _, shares, _, kept = windows
        room = kept.shape[2] if gaussians else ORDER
        fresh = aligned(CHUNK * dimension * room, mesh).reshape(CHUNK, dimension, room)
        sums, amounts = aligned(CHUNK * LANES, mesh), np.empty(CHUNK)
        starts, firsts = np.empty(CHUNK, np.int64), np.empty(CHUNK, np.int64)
        widths = np.empty(3, np.int64)
        work = 0
        for chunk in range(start, stop, CHUNK):
            end = min(chunk + CHUNK, stop)
            count, weights = end - chunk, kept[chunk:] if len(kept) else fresh
            for axis in range(dimension):
                along = places[axis, chunk:end]
                if gaussians:
                    widths[axis] = _write_gaussians(
                        windows, along, shares[chunk:], weights, axis, starts, known
                    )
                else:
                    _write_splines(along, weights, axis, starts)
                for k in range(count):
                    firsts[k] = (firsts[k] if axis else 0) + starts[k] * strides[axis]
            planes = (widths[0] if gaussians else ORDER) if dimension > 2 else 1
            rows = (widths[middle] if gaussians else ORDER) if dimension > 1 else 1
            shape = dimension, spreading, planes, rows, strides[0], strides[middle]
            for s in range(len(values)):
                given = values[s, chunk:]
                for k in range(count):
                    store(sums, k * LANES, 0.0)
                for term in range(len(factors)):
                    column, factor = mesh[s * len(factors) + term], factors[term, chunk:]
                    for k in range(count):
                        amounts[k] = factor[k] * given[k] if spreading else factor[k]
                    for node in range(0, widths[last] if gaussians else ORDER, LANES):
                        for k in range(count):
                            found = _meet(shape, weights, k, node, amounts, column, firsts[k])
                            if not spreading:
                                add(sums, k * LANES, found)
                for k in range(0 if spreading else count):
                    given[k] = total(load(sums, k * LANES))
            work += count * len(mesh) * planes * rows * (room // LANES)
            if work > _ROWS_PER_CALL:
                return end
        return stop

    return compiled(visit, f"{dimension}_{gaussians}_{spreading}")
