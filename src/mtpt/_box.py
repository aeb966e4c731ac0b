"""The domain and its boundaries."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ._checks import as_floats, columns, read_only
from ._fast.motion import confine
from ._types import Array, Indices

_MOST_IMAGES = 2e7  # for kernels wider than the box


@dataclass(frozen=True, eq=False)
class Box:
    """A rectangular domain. Each argument is one value for all axes, or one per axis.

    Parameters
    ----------
    lower, upper
        A finite bound is a wall that reflects particles; an infinite one is open.
    periodic
        Join the two ends instead.
    mirror
        Let mass transfer see the particles' mirror images in the walls. Without them
        kernels are cut off there, which distorts the solution within a few bandwidths.
    """

    lower: ArrayLike
    upper: ArrayLike
    periodic: ArrayLike = False
    mirror: ArrayLike = False

    def __post_init__(self) -> None:
        for name in ("lower", "upper", "periodic", "mirror"):
            value = as_floats(name, getattr(self, name), infinite=True)
            if value.ndim > 1 or not 1 <= value.size <= 3:
                raise ValueError(f"{name} must be one value, or one for each of up to 3 axes.")
            if name in ("periodic", "mirror"):
                if not np.isin(value, (0, 1)).all():
                    raise ValueError(f"{name} must be True or False, for all axes or each.")
                value = value.astype(bool)
            object.__setattr__(self, name, read_only(value) if value.ndim else value.item())
        lower, upper, periodic, mirror = self._table.T
        if (lower >= upper).any():
            raise ValueError(f"lower must be below upper; got {self.lower!s} and {self.upper!s}.")
        if np.isinf(upper - lower)[periodic > 0].any():
            raise ValueError("periodic needs finite lower and upper bounds on its axis.")
        walled = (periodic == 0) & (np.isfinite(lower) | np.isfinite(upper))
        wrong = mirror[~walled].any() if np.ndim(self.mirror) else not walled.any()
        if mirror.any() and wrong:
            raise ValueError("mirror needs a reflecting wall; periodic and open axes have none.")

    @cached_property
    def _table(self) -> Array:
        fields = self.lower, self.upper, self.periodic, self.mirror
        try:
            return np.column_stack(np.broadcast_arrays(*fields))
        except ValueError:
            raise ValueError("lower, upper, periodic and mirror differ in length.") from None

    def _axes(self, dimension: int) -> Array:
        """A row (lower, upper, periodic, mirror) for each axis."""
        if len(self._table) == dimension:
            return self._table
        if len(self._table) > 1:
            raise ValueError(
                f"domain has {len(self._table)} axes but positions have {dimension};"
                " give the Box one bound per axis."
            )
        return self._table.repeat(dimension, axis=0)

    def _check_inside(self, positions: Array) -> None:
        points = columns(positions)
        lower, upper = self._axes(points.shape[1]).T[:2]
        outside = (points < lower) | (points > upper)
        if outside.any():
            first = np.argwhere(outside)[0, 0]
            raise ValueError(
                f"positions: particle {first}, at {positions[first]}, is outside the domain"
                f" from {self.lower!s} to {self.upper!s}. Move it, or enlarge the Box."
            )

    def _confine(self, positions: Array) -> Array:
        """Reflect and wrap a new array in place."""
        points = columns(positions)
        confine(points, self._axes(points.shape[1]))
        return positions

    def _nearest_inside(self, positions: Array) -> Array:
        """Wrap on periodic axes and stop at walls: where a user's field can be asked."""
        points = columns(positions)
        lower, upper, periodic, _ = self._axes(points.shape[1]).T
        stopped = np.where(periodic, points, np.clip(points, lower, upper))
        return self._confine(np.ascontiguousarray(stopped)).reshape(positions.shape)

    def _with_images(self, points: Array, margin: float) -> tuple[Array, Indices]:
        """Append the periodic and mirror images within `margin`, and name their owners.

        Axes with images are shifted to start at 0, so that all copies round alike.
        """
        size, copies = len(points), 1.0
        owners = np.empty(0, np.int64)
        for axis, (lower, upper, periodic, mirror) in enumerate(self._axes(points.shape[1])):
            if not (periodic or mirror):
                continue
            copies *= 1 + 2 * margin / (upper - lower)
            if copies > 30 and copies * max(size, 1000) > _MOST_IMAGES:
                raise ValueError(
                    f"The kernel reaches over {margin / (upper - lower):.0f} lengths of the domain,"
                    " which takes too many images; reduce dt or bandwidth."
                )
            if math.isfinite(lower) and lower:
                points = points - lower * np.eye(points.shape[1])[axis]
                lower, upper = 0.0, upper - lower
            parts, all_owners = [points], np.concatenate([np.arange(size), owners])
            for sign, shift in _image_maps(lower, upper, bool(periodic), margin):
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
        (1, k * length) if periodic or k % 2 == 0 else (-1, 2 * lower + (k + 1) * length)
        for k in range(-periods, periods + 1)
        if k
    ]


OPEN = Box(-math.inf, math.inf)


def as_domain(domain: Box | None, positions: Array) -> Box:
    """The domain, open if None, checked to hold the positions."""
    if domain is None:
        return OPEN
    if not isinstance(domain, Box):
        raise ValueError(f"domain must be a Box(lower, upper) or None; got {domain!r}.")
    domain._check_inside(positions)
    return domain
