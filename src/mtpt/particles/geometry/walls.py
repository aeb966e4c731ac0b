"""What the boundaries of a `Box` do to particles.

A particle that has moved beyond a wall is reflected back, and one beyond a periodic bound comes in
at the other end. Mass transfer sees *images* beyond periodic and mirroring walls: copies of the
particles, each of which carries the values of its *owner*.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from mtpt.particles.arrays import Array, Indices, Mask
from mtpt.particles.checks import columns
from mtpt.particles.compiled.jit import compiled, inlined

from .box import OPEN, Box, reflecting_axes
from .points import extremes, middle_of

# A kernel that is far wider than the box needs many images of each particle. Up to
# `_HARMLESS_COPIES` are always made, and more only while the total stays below `_MOST_IMAGES`.
_HARMLESS_COPIES = 30
_MOST_IMAGES = 2e7
_COPY_OVERHEAD = 1000  # A copy of fewer particles takes as long as a copy of this many.
_ROUND_OFF = 8  # units in the last place, by which a given position may lie outside the domain


@dataclass(frozen=True, eq=False)
class Walls:
    """The boundaries of a `Box`, as (d,) arrays."""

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
        """Whether any axis has a wall that reflects."""
        return bool(reflecting_axes(self.lower, self.upper, self.periodic).any())

    def confine(self, positions: Array) -> Array:
        """Reflect and wrap (N,) or (N, d) positions in place, and return them."""
        _confine(columns(positions), self.lower, self.upper, self.periodic)
        return positions

    def nearest_inside(self, positions: Array) -> Array:
        """Return the positions wrapped or stopped at the walls, where a user's field is defined."""
        points = columns(positions)
        stopped = np.where(self.periodic, points, np.clip(points, self.lower, self.upper))
        return self.confine(np.ascontiguousarray(stopped)).reshape(positions.shape)

    def with_images(self, points: Array, margins: Array) -> tuple[Array, Indices]:
        """Return the (N, d) points followed by their images, and the owner of each image.

        The images are those within the (d,) margins of the box. Each axis copies the images of the
        axes before it too, which fills the corners. Axes with images are shifted to the middle of
        the particles, so that copies lose no digits to a far origin or a far wall.
        """
        count, dimension = points.shape
        copies = 1.0
        image_owners = np.empty(0, np.int64)
        for axis in np.flatnonzero(self.periodic | self.mirror):
            middle = middle_of(points[:count])[axis]
            margin = margins[axis]
            lower = self.lower[axis] - middle
            upper = self.upper[axis] - middle
            copies *= 1 + 2 * margin / (upper - lower)
            if copies > _HARMLESS_COPIES and copies * max(count, _COPY_OVERHEAD) > _MOST_IMAGES:
                raise ValueError(
                    f"The kernel reaches over {margin / (upper - lower):.0f} lengths of the domain,"
                    " which takes too many images; reduce dt or bandwidth."
                )
            points = points - middle * np.eye(dimension)[axis]
            owners = np.concatenate([np.arange(count), image_owners])
            parts = [points]
            for sign, shift in _image_maps(lower, upper, self.periodic[axis], margin):
                x = sign * points[:, axis] + shift
                near = np.flatnonzero((x >= lower - margin) & (x <= upper + margin))
                images = points[near]
                images[:, axis] = x[near]
                parts.append(images)
                image_owners = np.concatenate([image_owners, owners[near]])
            points = np.concatenate(parts)
        return points, image_owners


def _image_maps(
    lower: float, upper: float, periodic: bool, margin: float
) -> list[tuple[int, float]]:
    """Return the maps x → sign x + shift that can land within `margin` of the interval."""
    length = upper - lower
    if math.isinf(length):
        return [(-1, 2 * wall) for wall in (lower, upper) if math.isfinite(wall)]
    periods = math.ceil(margin / length)
    maps = []
    # Copy k lies k lengths away. Between mirrors, every other copy is reversed.
    for k in range(-periods, periods + 1):
        if k == 0:
            continue
        if periodic or k % 2 == 0:
            maps.append((1, k * length))
        elif k < 0:
            maps.append((-1, 2 * lower + (k + 1) * length))
        else:
            maps.append((-1, 2 * upper + (k - 1) * length))
    return maps


def walls_of(box: Box, positions: Array) -> Walls:
    """Return the box's walls, in the dimension of the (N,) or (N, d) positions."""
    return _walls(box, columns(positions).shape[1])


@functools.lru_cache(maxsize=8)
def _walls(box: Box, dimension: int) -> Walls:
    """Return the box's walls in a dimension. Each step asks for them, so they are cached."""
    fields = np.broadcast_arrays(box.lower, box.upper, box.periodic, box.mirror)
    axis_count = fields[0].size
    if axis_count not in (1, dimension):
        raise ValueError(
            f"domain has {axis_count} axes but positions have {dimension};"
            " give the Box one bound per axis."
        )
    lower, upper, periodic, mirror = (np.resize(values, dimension) for values in fields)
    return Walls(lower, upper, periodic, mirror & reflecting_axes(lower, upper, periodic))


def as_domain(domain: Box | None, positions: Array) -> Box:
    """Return the domain, which is open if None, and check that it holds the positions.

    Positions that lie outside by round-off are moved onto the walls, in place.
    """
    if domain is None:
        return OPEN
    if not isinstance(domain, Box):
        raise ValueError(f"domain must be a Box(lower, upper) or None; got {domain!r}.")
    walls = walls_of(domain, positions)
    points = columns(positions)
    lowest, highest = extremes(points)
    if (lowest < walls.lower).any() or (highest > walls.upper).any():
        inside = np.clip(points, walls.lower, walls.upper)
        distances = np.abs(points - inside)
        # A wall at 0 has no round-off of its own, so the usual size of the positions counts too.
        magnitudes = np.maximum(np.abs(inside), middle_of(np.abs(points)))
        is_outside = distances > _ROUND_OFF * np.spacing(magnitudes)
        if is_outside.any():
            first = np.argwhere(is_outside)[0, 0]
            raise ValueError(
                f"positions: particle {first}, at {positions[first]}, is outside the domain from"
                f" {domain.lower!s} to {domain.upper!s}, by {distances[first].max():.2g}."
                " Move it, or enlarge the Box."
            )
        points[:] = inside
    return domain


@inlined
def _wrap(x: float, period: float) -> float:
    """Return x % period, without the slow library call that LLVM would make for every particle."""
    return max(x - period * np.floor(x / period), 0.0)


@inlined
def reflect(x: float, lower: float, upper: float) -> float:
    """Return x reflected between two walls, however often it takes. A wall may be at infinity."""
    if lower <= x <= upper:
        return x
    # The wall that was crossed does the first reflection, so a far wall costs no digits.
    x = 2 * lower - x if x < lower else 2 * upper - x
    if lower <= x <= upper:
        return x
    period = 2 * (upper - lower)
    phase = _wrap(x - lower, period)
    return min(lower + min(phase, abs(period - phase)), upper)


@compiled
def _confine(points: Array, lowers: Array, uppers: Array, periodic: Mask) -> None:
    """Reflect or wrap (N, d) points in place, given the walls of each axis."""
    for axis in range(len(lowers)):
        lower = lowers[axis]
        upper = uppers[axis]
        is_periodic = periodic[axis]
        for i in range(len(points)):
            x = points[i, axis]
            if lower <= x <= upper:
                continue
            if is_periodic:
                points[i, axis] = min(lower + _wrap(x - lower, upper - lower), upper)
            else:
                points[i, axis] = reflect(x, lower, upper)


@compiled
def outside(points: Array, lowers: Array, uppers: Array) -> Mask:
    """Return whether each of the (N, d) points lies beyond one of the (d,) bounds."""
    result = np.zeros(len(points), np.bool_)
    for axis in range(len(lowers)):
        for i in range(len(points)):
            result[i] |= not lowers[axis] <= points[i, axis] <= uppers[axis]
    return result
