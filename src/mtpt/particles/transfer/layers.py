"""Finding thin layers of low dispersion, which a kernel would reach across."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array, Indices, Mask
from mtpt.particles.geometry.grid import Space
from mtpt.particles.geometry.nearest import nearest_water
from mtpt.particles.geometry.walls import Walls

_SAMPLE = 256  # particles
_FAST_SHARE = 0.25  # of the particles, beside which the others may count as slow


class Crossings(NamedTuple):
    """A sample of the particles with a low dispersion along one axis, and those to either side."""

    before: Indices
    behind: Indices
    is_in_a_layer: Mask  # whether the dispersion is high on both sides


def crossings(
    points: Array, tensors: Array, thicknesses: Array, ratio: float, walls: Walls
) -> Iterator[Crossings]:
    """Yield what lies in layers that are thinner than `thicknesses`, for each axis that has any.

    In a layer, the dispersion is `ratio` times lower than on both of its sides.
    """
    for axis, thickness in enumerate(thicknesses):
        dispersions = tensors[:, axis, axis]
        sample = np.sort(dispersions[:: len(points) // _SAMPLE + 1])
        high = sample[int((1 - _FAST_SHARE) * len(sample))]
        slow = np.flatnonzero(dispersions * ratio < high)
        slow = slow[:: len(slow) // _SAMPLE + 1]
        if not len(slow):
            continue
        offset = np.eye(len(thicknesses))[axis] * thickness / 2
        places = walls.nearest_inside(np.vstack([points[slow] - offset, points[slow] + offset]))
        before, behind = nearest_water(Space(), walls, points, places).reshape(2, -1)
        beside = np.minimum(dispersions[before], dispersions[behind])
        is_in_a_layer = beside > ratio * dispersions[slow]
        if is_in_a_layer.any():
            yield Crossings(before, behind, is_in_a_layer)
