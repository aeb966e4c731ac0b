"""Where a model lies on the map."""

from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array


class Placement(NamedTuple):
    """A placement takes a model's coordinates to those of a map."""

    east: float = 0.0  # of the model's origin, in the map's unit
    north: float = 0.0
    degrees: float = 0.0  # by which the model is turned anticlockwise
    scale: float = 1.0  # the length of the model's unit, in the map's

    def to_map(self, x: Array, y: Array) -> tuple[Array, Array]:
        """Return the easting and the northing of points in the model's coordinates."""
        cos = self.scale * np.cos(np.radians(self.degrees))
        sin = self.scale * np.sin(np.radians(self.degrees))
        return self.east + cos * x - sin * y, self.north + sin * x + cos * y

    def from_map(self, easting: Array, northing: Array) -> tuple[Array, Array]:
        """Return the model's x and y of points on the map."""
        turned_back = Placement(degrees=-self.degrees, scale=1 / self.scale)
        return turned_back.to_map(easting - self.east, northing - self.north)

    def points_to_map(self, points: Array) -> Array:
        """Return the map coordinates of (..., 2) points in the model's coordinates."""
        return np.stack(self.to_map(points[..., 0], points[..., 1]), axis=-1)
