"""Sorting into cells. Only particles are stored, so empty cells cost nothing.

Cells are thin along the first axis and half a radius wide along the others. A cell's key
counts along the first axis fastest, so neighbours lie in a few ranges of keys.
"""

import functools
import itertools
import math
from collections.abc import Sequence

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.compiled.jit import compiled
from mtpt.particles.geometry.points import close_gaps, extremes

_CELLS_PER_RADIUS = (32, 2, 2)
_MARGIN = 1.001  # covers the rounding of cell numbers up to 2**_KEY_BITS
_KEY_BITS = 44


@compiled
def _label(positions: Array, lower: Array, scales: Array, strides: Indices, bits: int) -> Indices:
    labels = np.arange(len(positions))
    for axis in range(len(strides)):
        low, scale, stride = lower[axis], scales[axis], strides[axis] << bits
        for i in range(len(positions)):
            labels[i] += int((positions[i, axis] - low) * scale) * stride
    return labels


def sorted_labels(
    positions: Array, lower: Array, scales: Array, strides: Indices, bits: int
) -> Indices:
    """Each particle's key above its number: plain integers sort faster than argsort."""
    labels = _label(positions, lower, scales, strides, bits)
    labels.sort()
    return labels


@functools.cache
def _ranges(divisions: tuple[float, ...]) -> tuple[Array, Array]:
    """Offsets of the rows of cells within one radius, and their half lengths."""
    along, *across = divisions
    steps = [range(-math.ceil(n), math.ceil(n) + 1) for n in reversed(across)]
    rows, halves = [], []
    for row in (offsets[::-1] for offsets in itertools.product(*steps)):
        gap = sum((max(abs(o) - 1, 0) / n) ** 2 for o, n in zip(row, across, strict=True))
        if gap < 1:
            rows.append((0, *row))
            halves.append(math.ceil(along * math.sqrt(1 - gap)))
    return np.array(rows, float), np.array(halves, float)


def sort_into_cells(
    positions: Array, radius: float, fractions: Sequence[float] = (1.0,), fineness: int = 1
) -> tuple[Indices, int, list[Array]]:
    """The sorted labels, the bits that hold a particle's number, and the stencils.

    There is a stencil for each fraction of the radius. `fineness` divides the cells further.
    """
    bits = len(positions).bit_length()
    capacity = 2.0 ** min(_KEY_BITS, 62 - bits)
    divisions = fineness * np.array(_CELLS_PER_RADIUS[: positions.shape[1]], float)
    radius *= _MARGIN

    def count_cells() -> Array:
        # Spare cells keep the ranges of different rows apart.
        return np.floor((upper - lower) * (divisions / radius) + 2 * divisions + 4)

    lower, upper = extremes(positions)
    if np.log(count_cells()).sum() > math.log(capacity):
        positions = close_gaps(positions, radius)
        lower, upper = extremes(positions)
        while count_cells().prod() > capacity:
            divisions /= 2
    strides = np.cumprod([1, *count_cells()[:-1]]).astype(np.int64)
    stencils = []
    for fraction in fractions:
        rows, halves = _ranges(tuple(divisions * fraction))
        stencils.append(np.column_stack([rows @ strides - halves, rows @ strides + halves + 1]))
    return sorted_labels(positions, lower, divisions / radius, strides, bits), bits, stencils
