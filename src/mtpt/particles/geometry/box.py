"""The domain and its boundaries."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mtpt.particles.arrays import Array
from mtpt.particles.checks import as_floats, read_only

from .water import Water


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
            value = as_floats(name, getattr(self, name), infinite=True)
            if value.ndim > 1 or not 1 <= value.size <= 3:
                raise ValueError(f"{name} must be one value, or one for each of up to 3 axes.")
            if name in ("periodic", "mirror"):
                if not np.isin(value, (0, 1)).all():
                    raise ValueError(f"{name} must be True or False, for all axes or each.")
                value = value.astype(bool)
            object.__setattr__(self, name, read_only(value) if value.ndim else value.item())
        try:
            given = np.atleast_1d(self.lower), self.upper, self.periodic, self.mirror
            lower, upper, periodic, mirror = np.broadcast_arrays(*given)
        except ValueError:
            raise ValueError("lower, upper, periodic and mirror differ in length.") from None
        if (lower >= upper).any():
            raise ValueError(f"lower must be below upper; got {self.lower!s} and {self.upper!s}.")
        if np.isinf(upper - lower)[periodic].any():
            raise ValueError("periodic needs finite lower and upper bounds on its axis.")
        walled = ~periodic & (np.isfinite(lower) | np.isfinite(upper))
        wrong = mirror[~walled].any() if np.ndim(self.mirror) else not walled.any()
        if mirror.any() and wrong:
            raise ValueError("mirror needs a reflecting wall; periodic and open axes have none.")

    # A flow's domain overrides the rest, so that no caller needs to ask which kind it has.

    @property
    def _is_uniform(self) -> bool:
        """Whether water fills it evenly at all times."""
        return True

    @property
    def _digest(self) -> str | None:
        """What tells one flow from another."""
        return None

    def _per_cell(self, name: str, values: Array) -> Array:
        """A value for each cell, from one per layer or an array that is indexed like `porosity`."""
        raise ValueError(f"{name} can vary by cell only in a Flow; give a function of positions.")

    def _is_flow(self, digest: str | None, box: "Box", version: int) -> bool:
        """Whether it is the domain of a run that was saved with these, in that format version."""
        return digest == self._digest

    def _domain_of_run(self, digest: str | None, box: "Box", version: int) -> "Box | None":
        """Return the domain in which a saved run took place, or None if it is another flow's."""
        return self if self._is_flow(digest, box, version) else None

    def _water(self, time: float) -> Water:
        """Its water at that time."""
        return _AT_REST

    def _map_coordinates(self, x: Array, y: Array) -> tuple[Array, Array] | None:
        """Easting and northing, if it is placed on a map."""
        return None


_AT_REST = Water()
OPEN = Box(-math.inf, math.inf)
