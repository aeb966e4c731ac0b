"""A filter along one axis of a mesh, with any walls."""

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.compiled.jit import compiled
from mtpt.particles.compiled.simd import LANES, load, repeat, store, zero


@compiled
def fold(mesh: Array, sources: Indices) -> None:
    """In (columns, nodes, rest), add the nodes beyond a wall to those that they stand for."""
    for column in range(len(mesh)):
        for node in range(len(sources)):
            for k in range(mesh.shape[2] if sources[node] != node else 0):
                mesh[column, sources[node], k] += mesh[column, node, k]


@compiled
def convolve(
    mesh: Array, sources: Indices, taps: Array, result: Array, start: int, stop: int
) -> int:
    """Filter (columns, nodes, rest) along the nodes, into the rows of (columns × rest, nodes).

    `sources` names the node at each place that the filter reaches, or is negative for none. Row k
    of `taps` is the effect on eight results of the k-th place that they reach.
    """
    _, nodes, rest = mesh.shape
    low, high = len(sources), 0
    for place in range(len(sources)):
        low, high = (min(low, place), place + 1) if sources[place] >= 0 else (low, high)
    # A line's nodes lie far apart and would crowd each other out of the cache, so they are copied.
    flat, lines = mesh.ravel(), np.zeros((len(sources), LANES))
    for first in range(start, stop, LANES):
        count, origin = min(LANES, stop - first), first // rest * nodes * rest + first % rest
        if first % rest + LANES <= rest:
            for place in range(low, high):
                store(lines, (place, 0), load(flat, origin + sources[place] * rest))
        else:
            for k in range(count):
                origin = (first + k) // rest * nodes * rest + (first + k) % rest
                for place in range(np.uint64(low), np.uint64(high)):
                    lines[place, k] = flat[np.uint64(origin + sources[place] * rest)]
        for k in range(0, count, 4):
            for block in range(0, nodes, LANES):
                node = min(block, nodes - LANES)
                a = b = c = d = zero(mesh)
                for at in range(max(node, low), min(node + len(taps), high)):
                    tap = load(taps, (at - node, 0))
                    a, b = a + tap * repeat(lines, (at, k)), b + tap * repeat(lines, (at, k + 1))
                    c += tap * repeat(lines, (at, k + 2))
                    d += tap * repeat(lines, (at, k + 3))
                # Lines beyond the last are stored on it, and then overwritten.
                store(result, (min(first + k + 3, stop - 1), node), d)
                store(result, (min(first + k + 2, stop - 1), node), c)
                store(result, (min(first + k + 1, stop - 1), node), b)
                store(result, (first + k, node), a)
    return stop
