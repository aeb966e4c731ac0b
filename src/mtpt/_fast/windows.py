"""From particles to the nodes of a mesh and back, with the same weights, and the filter between.

A particle's window is the product of one row of weights per axis: a B-spline of order 8, or
else a Gaussian of its own width. A mesh has a row of nodes for each column of values.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from .._types import Array, Indices
from .jit import compiled
from .simd import LANES, Vector, add, load, repeat, store, total, zero
from .weights import gaussian

ORDER = LANES
_CHUNK = 128  # particles whose windows are kept at a time


def _spline_piece(node: int) -> Array:
    """The weight of a window's node, as a polynomial in the place within the middle cell."""
    terms = (
        (-1) ** k * math.comb(ORDER, k) * Polynomial([ORDER - 1 - node - k, 1]) ** (ORDER - 1)
        for k in range(ORDER - node)
    )
    return sum(terms, Polynomial([0])).coef / math.factorial(ORDER - 1)


_SPLINE = np.array([_spline_piece(node) for node in range(ORDER)]).T.copy()
_LANE = np.arange(float(LANES))


class Windows(NamedTuple):
    """Where the particles are on a mesh. Lengths are counted in nodes."""

    places: Array  # a row per axis
    strides: Indices
    deviations: Array  # of the widest Gaussian, on each axis
    shares: Array  # of that deviation, for each particle
    reach: float  # in deviations


@functools.cache
def _compile(dimension: int, gaussians: bool, spreading: bool) -> Callable[..., int]:
    """The loop for one case, in which these constants fix the lengths of the inner loops."""
    last, middle = dimension - 1, max(dimension - 2, 0)

    def visit(
        windows: Windows, factors: Array, values: Array, mesh: Array, start: int, stop: int
    ) -> int:
        """Add each row of `values`, times each row of `factors`, to the mesh; or the transpose."""
        places, strides, deviations, shares, reach = windows
        most = int(2 * reach * deviations.max()) + 1 + LANES if gaussians else ORDER
        weights, firsts = np.empty((_CHUNK, dimension, most)), np.empty(_CHUNK, np.int64)
        sums, widths = np.empty((_CHUNK, LANES)), np.full(dimension, ORDER)
        for chunk in range(start, stop, _CHUNK):
            count = min(_CHUNK, stop - chunk)
            firsts[:] = 0
            for axis in range(dimension):
                if gaussians:
                    half = reach * deviations[axis] * shares[chunk : chunk + count].max()
                    widths[axis] = int(2 * half) + 1
                for k in range(count):
                    place = places[axis, chunk + k]
                    if gaussians:
                        first, inverse = int(place - half) + 1, 1 / shares[chunk + k]
                        for node in range(0, widths[axis], LANES):
                            r = (load(_LANE, 0) + (first + node - place)) * inverse
                            weight = gaussian(r * r, deviations[axis] ** -2)
                            store(weights, (k, axis, node), weight * inverse)
                    else:
                        first, weight = int(place) - (ORDER // 2 - 1), load(_SPLINE, (ORDER - 1, 0))
                        for power in range(ORDER - 2, -1, -1):
                            weight = weight * (place - int(place)) + load(_SPLINE, (power, 0))
                        store(weights, (k, axis, 0), weight)
                    firsts[k] += first * strides[axis]

            length = widths[last] if gaussians else ORDER
            rows = 1 if dimension < 2 else widths[middle] if gaussians else ORDER
            planes = 1 if dimension < 3 else widths[0] if gaussians else ORDER
            row_stride, plane_stride = strides[middle], strides[0]

            def weighed(vector: Vector, k: int, axis: int, node: int, used: bool) -> Vector:
                return vector * repeat(weights, (k, axis, node)) if used else vector

            for s in range(len(values)):
                sums[:] = 0.0
                for term in range(len(factors)):
                    column = s * len(factors) + term
                    for node in range(0, length, LANES):
                        for k in range(count):
                            along = load(weights, (k, last, node)) * repeat(factors, (term, chunk + k))
                            first, found = firsts[k] + node, zero(mesh)
                            for plane in range(planes):
                                at = first + plane * plane_stride
                                part = along * repeat(values, (s, chunk + k))
                                part = weighed(part, k, 0, plane, dimension > 2)
                                summed = zero(mesh)
                                for row in range(rows):
                                    index = column, at + row * row_stride
                                    if spreading:
                                        add(mesh, index, weighed(part, k, middle, row, last > 0))
                                    else:
                                        summed += weighed(load(mesh, index), k, middle, row, last > 0)
                                found += weighed(summed, k, 0, plane, dimension > 2)
                            if not spreading:
                                add(sums, (k, 0), found * along)
                for k in range(0 if spreading else count):
                    values[s, chunk + k] = total(load(sums, (k, 0)))
        return stop

    return compiled(visit, f"{dimension}_{gaussians}_{spreading}")


@compiled
def fold(mesh: Array, sources: Indices) -> None:
    """In a (columns, nodes, rest) mesh, add the nodes beyond a wall to those that they stand for."""
    for column in range(len(mesh)):
        for node in range(len(sources)):
            for k in range(mesh.shape[2] if sources[node] != node else 0):
                mesh[column, sources[node], k] += mesh[column, node, k]


@compiled
def convolve(mesh: Array, sources: Indices, taps: Array, result: Array, start: int, stop: int) -> int:
    """Filter (columns, nodes, rest) along the nodes, into the rows of (columns × rest, nodes).

    `sources` names the node at each place that the filter reaches, or -1 for none. Row k of
    `taps` is the effect of a place on the eight results that start k places earlier.
    """
    _, nodes, rest = mesh.shape
    flat = mesh.ravel()
    for row in range(start, stop, 4):
        rows = row, min(row + 1, stop - 1), min(row + 2, stop - 1), min(row + 3, stop - 1)

        def origin(row: int) -> int:
            return row // rest * nodes * rest + row % rest

        i, j, k, m = origin(rows[0]), origin(rows[1]), origin(rows[2]), origin(rows[3])
        for node in range(0, nodes, LANES):
            a = b = c = d = zero(mesh)
            for tap in range(len(taps)):
                at = sources[np.uint64(node + tap)] * rest
                if at >= 0:
                    weight = load(taps, (tap, 0))
                    a, b = a + weight * repeat(flat, i + at), b + weight * repeat(flat, j + at)
                    c, d = c + weight * repeat(flat, k + at), d + weight * repeat(flat, m + at)
            store(result, (rows[0], node), a)
            store(result, (rows[1], node), b)
            store(result, (rows[2], node), c)
            store(result, (rows[3], node), d)
    return stop
