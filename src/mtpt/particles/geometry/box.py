"""The domain that a user gives, and the water in it.

A `Box` is the simplest domain: its water fills it evenly, and is at rest. A flow's domain derives
from `Box`, and a flow's period from `Water`, so that no process needs to ask which kind it has.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mtpt.particles.arrays import Array, Indices, Mask
from mtpt.particles.checks import as_floats, read_only

from .grid import Grid, Space

_EVERYWHERE = Space()


class Water:
    """The water of a domain while one flow holds. Points are (N, d) throughout.

    This class has the answers for a `Box`, and a flow's `Period` overrides all of them.
    """

    seeping: Indices = np.empty(0, np.int64)  # the dry cells that water passes on its way down

    @property
    def space(self) -> Space:
        """The space that the water fills."""
        return _EVERYWHERE

    @property
    def open_ends(self) -> Sequence[tuple[str, int, bool]]:
        """The ends of a column that water passes: a name, 0 or 1, and whether it is an inlet."""
        return ()

    def cells(self, lower: Array, upper: Array) -> Grid:
        """Return the water as a grid within these (d,) bounds. A box is one cell of porosity 1."""
        bounds = np.column_stack([lower, upper])
        if not np.isfinite(bounds).all():
            raise ValueError(
                "Solids, sources and neighbours need a Flow's domain, or a Box with finite walls."
            )
        return Grid.between(list(bounds), np.ones(1))

    def volume(self, lower: Array, upper: Array) -> float:
        """Return the water's volume within these (d,) bounds."""
        return math.prod(
            high - low for low, high in zip(lower.tolist(), upper.tolist(), strict=True)
        )

    def velocity(self, points: Array) -> Array:
        """Return the (N, d) velocity of particles at the points."""
        return np.zeros_like(points)

    def retardation(self, points: Array) -> Array | float:
        """Return the factor by which particles at the points are slower than the water."""
        return 1.0

    def carried(self, points: Array, times: Array) -> Array:
        """Return where the water takes particles in the (N,) times, which may be negative."""
        return points


_AT_REST = Water()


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
        Let a `MassTransfer` with options see the particles' mirror images in the walls, as one
        without options always does. Otherwise its kernels are cut off there, which distorts the
        solution within a few bandwidths.

    Examples
    --------
    >>> ring = mtpt.Box(0, 1, periodic=True)
    >>> mtpt.simulate([0.5], [1], mtpt.Advection(1.0), dt=1, duration=2, domain=ring).positions
    array([0.5])
    """

    lower: ArrayLike
    upper: ArrayLike
    periodic: ArrayLike = False
    mirror: ArrayLike = False

    def __post_init__(self) -> None:
        for name in ("lower", "upper", "periodic", "mirror"):
            object.__setattr__(self, name, _per_axis(name, getattr(self, name)))
        try:
            lower, upper, periodic, mirror = np.broadcast_arrays(
                np.atleast_1d(self.lower), self.upper, self.periodic, self.mirror
            )
        except ValueError:
            raise ValueError("lower, upper, periodic and mirror differ in length.") from None
        if (lower >= upper).any():
            raise ValueError(f"lower must be below upper; got {self.lower!s} and {self.upper!s}.")
        if np.isinf(upper - lower)[periodic].any():
            raise ValueError("periodic needs finite lower and upper bounds on its axis.")
        has_wall = reflecting_axes(lower, upper, periodic)
        if np.ndim(self.mirror):
            lacks_wall = (mirror & ~has_wall).any()
        else:  # A single True asks for mirrors on whichever axes have walls.
            lacks_wall = mirror.any() and not has_wall.any()
        if lacks_wall:
            raise ValueError("mirror needs a reflecting wall; periodic and open axes have none.")

    # A flow's domain overrides the rest of this class.

    @property
    def _is_uniform(self) -> bool:
        """Whether water fills the domain evenly at all times."""
        return True

    @property
    def _digest(self) -> str | None:
        """The hash that tells one flow from another, or None for a domain without a flow."""
        return None

    def _per_cell(self, name: str, values: Array) -> Array:
        """Return a value for each cell, from one per layer or an array shaped like `porosity`."""
        raise ValueError(f"{name} can vary by cell only in a Flow; give a function of positions.")

    def _is_flow(self, digest: str | None, box: "Box", version: int) -> bool:
        """Return whether a run that was saved with this digest, box and format had this domain."""
        return digest == self._digest

    def _domain_of_run(self, digest: str | None, box: "Box", version: int) -> "Box | None":
        """Return the domain in which a saved run took place, or None if it is another flow's."""
        return self if self._is_flow(digest, box, version) else None

    def _water(self, time: float) -> Water:
        """Return the domain's water at a time."""
        return _AT_REST

    def _map_coordinates(self, x: Array, y: Array) -> tuple[Array, Array] | None:
        """Return easting and northing, or None if the domain is not placed on a map."""
        return None


def reflecting_axes(lower: Array, upper: Array, periodic: Mask) -> Mask:
    """Return whether each axis has at least one wall that reflects."""
    return ~periodic & (np.isfinite(lower) | np.isfinite(upper))


def _per_axis(name: str, argument: ArrayLike) -> ArrayLike:
    """Check an argument of `Box`, and return it as one value or as a read-only array."""
    value = as_floats(name, argument, infinite=True)
    if value.ndim > 1 or not 1 <= value.size <= 3:
        raise ValueError(f"{name} must be one value, or one for each of up to 3 axes.")
    if name in ("periodic", "mirror"):
        if not np.isin(value, (0, 1)).all():
            raise ValueError(f"{name} must be True or False, for all axes or each.")
        value = value.astype(bool)
    return read_only(value) if value.ndim else value.item()


OPEN = Box(-math.inf, math.inf)
