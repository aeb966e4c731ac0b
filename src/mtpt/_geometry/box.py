"""The domain and its boundaries."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mtpt._checks import as_floats, read_only
from mtpt._types import Array, Indices

from .grid import Grid
from .space import Space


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

    @property
    def _model_shape(self) -> tuple[int, ...] | None:
        """(nlay, nrow, ncol) or (nlay, ncpl), if it is a MODFLOW model's."""
        return None

    def _per_cell(self, name: str, values: Array) -> Array:
        """A value for each cell, from one per layer or an array that is indexed like `porosity`."""
        raise ValueError(f"{name} can vary by cell only in a Flow; give a function of positions.")

    def _is_flow(self, digest: str | None, box: "Box", version: int) -> bool:
        """Whether it is the domain of a run that was saved with these, in that format version."""
        return digest == self._digest

    def _space(self, time: float) -> Space:
        """Where the water is."""
        return _EVERYWHERE

    def _grid(self, time: float, dimension: int) -> Grid:
        """The water as cells, to place solids in."""
        bounds = np.column_stack(
            [np.resize(self.lower, dimension), np.resize(self.upper, dimension)]
        )
        if not np.isfinite(bounds).all():
            raise ValueError(
                "Solids, sources and neighbours need a Flow's domain, or a Box with finite walls."
            )
        return Grid.between(list(bounds), np.ones(1))

    def _seeping(self, time: float) -> Indices:
        """The dry cells that water passes on its way to the water table."""
        return np.empty(0, np.int64)

    def _open_ends(self, time: float) -> list[tuple[str, int, bool]]:
        """The ends of a column that water passes: a name, 0 or 1, and whether it is an inlet."""
        return []

    def _velocity(self, points: Array, time: float) -> Array:
        """The (N, d) pore velocity of its own flow."""
        return np.zeros_like(points)

    def _retardation(self, points: Array, time: float) -> Array | float:
        """By what factor the particles at the points are slower than the water."""
        return 1.0

    def _carried(self, points: Array, times: Array, time: float) -> Array:
        """Where its own flow at `time` takes the points in those `times`, which may be negative."""
        return points

    def _map_coordinates(self, x: Array, y: Array) -> tuple[Array, Array] | None:
        """Easting and northing, if it is placed on a map."""
        return None


_EVERYWHERE = Space()
OPEN = Box(-math.inf, math.inf)
