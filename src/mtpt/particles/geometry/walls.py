"""What the boundaries of a `Box` do to particles."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from mtpt.particles.arrays import Array, Indices, Mask
from mtpt.particles.checks import columns
from mtpt.particles.geometry.points import extremes, middle_of

from .box import OPEN, Box
from .reflection import confine

_MOST_IMAGES = 2e7  # for kernels wider than the box


@dataclass(frozen=True, eq=False)
class Walls:
    """A `Box` with one value per axis."""

    lower: Array
    upper: Array
    periodic: Mask
    mirror: Mask  # only where there is a wall to mirror in

    @functools.cached_property
    def has_images(self) -> bool:
        """Whether mass transfer sees copies of the particles."""
        return bool((self.periodic | self.mirror).any())

    @functools.cached_property
    def reflects(self) -> bool:
        """Whether it has a wall."""
        return bool((~self.periodic & (np.isfinite(self.lower) | np.isfinite(self.upper))).any())

    def confine(self, positions: Array) -> Array:
        """Reflect and wrap a new array in place."""
        confine(columns(positions), self.lower, self.upper, self.periodic)
        return positions

    def nearest_inside(self, positions: Array) -> Array:
        """Wrap on periodic axes and stop at walls: where a user's field can be asked."""
        points = columns(positions)
        stopped = np.where(self.periodic, points, np.clip(points, self.lower, self.upper))
        return self.confine(np.ascontiguousarray(stopped)).reshape(positions.shape)

    def with_images(self, points: Array, margins: Array) -> tuple[Array, Indices]:
        """Append the periodic and mirror images within the axes' margins, and name their owners.

        Axes with images are shifted to the middle of the particles, so that copies lose no
        digits to a far origin or a far wall.
        """
        size, copies = len(points), 1.0
        owners = np.empty(0, np.int64)
        for axis in np.flatnonzero(self.periodic | self.mirror):
            middle, margin = middle_of(points[:size])[axis], margins[axis]
            lower, upper = self.lower[axis] - middle, self.upper[axis] - middle
            copies *= 1 + 2 * margin / (upper - lower)
            if copies > 30 and copies * max(size, 1000) > _MOST_IMAGES:
                raise ValueError(
                    f"The kernel reaches over {margin / (upper - lower):.0f} lengths of the domain,"
                    " which takes too many images; reduce dt or bandwidth."
                )
            points = points - middle * np.eye(points.shape[1])[axis]
            parts, all_owners = [points], np.concatenate([np.arange(size), owners])
            for sign, shift in _image_maps(lower, upper, self.periodic[axis], margin):
                x = sign * points[:, axis] + shift
                near = np.flatnonzero((x >= lower - margin) & (x <= upper + margin))
                parts.append(points[near])
                parts[-1][:, axis] = x[near]
                owners = np.concatenate([owners, all_owners[near]])
            points = np.concatenate(parts)
        return points, owners


def _image_maps(
    lower: float, upper: float, periodic: bool, margin: float
) -> list[tuple[int, float]]:
    """The maps x → sign x + shift that can land within `margin` of the interval."""
    length = upper - lower
    if math.isinf(length):
        return [(-1, 2 * wall) for wall in (lower, upper) if math.isfinite(wall)]
    periods = math.ceil(margin / length)
    return [
        (1, k * length)
        if periodic or k % 2 == 0
        else (-1, 2 * (lower if k < 0 else upper) + (k - math.copysign(1, k)) * length)
        for k in range(-periods, periods + 1)
        if k
    ]


def walls_of(box: Box, positions: Array) -> Walls:
    """The box's walls, in the dimension of the positions."""
    return _walls(box, columns(positions).shape[1])


@functools.lru_cache(maxsize=8)
def _walls(box: Box, dimension: int) -> Walls:
    given = np.broadcast_arrays(box.lower, box.upper, box.periodic, box.mirror)
    if given[0].size not in (1, dimension):
        raise ValueError(
            f"domain has {given[0].size} axes but positions have {dimension};"
            " give the Box one bound per axis."
        )
    lower, upper, periodic, mirror = (np.resize(values, dimension) for values in given)
    walled = ~periodic & (np.isfinite(lower) | np.isfinite(upper))
    return Walls(lower, upper, periodic, mirror & walled)


def as_domain(domain: Box | None, positions: Array) -> Box:
    """The domain, open if None. Positions outside it by round-off are moved onto its walls."""
    if domain is None:
        return OPEN
    if not isinstance(domain, Box):
        raise ValueError(f"domain must be a Box(lower, upper) or None; got {domain!r}.")
    walls, points = walls_of(domain, positions), columns(positions)
    lowest, highest = extremes(points)
    if (lowest < walls.lower).any() or (highest > walls.upper).any():
        inside = np.clip(points, walls.lower, walls.upper)
        distance = np.abs(points - inside)
        outside = distance > 8 * np.spacing(np.maximum(np.abs(inside), middle_of(np.abs(points))))
        if outside.any():
            first = np.argwhere(outside)[0, 0]
            raise ValueError(
                f"positions: particle {first}, at {positions[first]}, is outside the domain from"
                f" {domain.lower!s} to {domain.upper!s}, by {distance[first].max():.2g}."
                " Move it, or enlarge the Box."
            )
        points[:] = inside
    return domain
