"""Walls that mirror for a constant dispersion tensor which is oblique to them."""

from dataclasses import dataclass

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.geometry.walls import Walls


@dataclass(frozen=True, eq=False)
class ObliqueWalls(Walls):
    """Oblique walls mirror along D n, for the normal n. None of them is periodic.

    In the coordinates that make the kernel round, that is a plain mirror, so no solute passes.
    Those coordinates skew the corners, which therefore get no images of images.
    """

    tensor: Array

    def with_images(self, points: Array, margins: Array) -> tuple[Array, Indices]:
        parts = [points]
        owners = [np.arange(0)]
        for axis, margin in enumerate(margins):
            direction = self.tensor[axis] / self.tensor[axis, axis]
            for wall in (self.lower[axis], self.upper[axis]):
                near = np.flatnonzero(np.abs(points[:, axis] - wall) < margin)
                parts.append(points[near] - 2 * np.outer(points[near, axis] - wall, direction))
                owners.append(near)
        return np.concatenate(parts), np.concatenate(owners)
