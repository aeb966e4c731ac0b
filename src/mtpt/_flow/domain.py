"""The domain of a flow: its stress periods in time, and its place on the map."""

import bisect
import hashlib
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from mtpt._geometry.box import Box
from mtpt._geometry.grid import Grid
from mtpt._types import Array

from .period import Period

# The map coordinates of the origin, and the angle in degrees.
Placement = tuple[float, float, float]


@dataclass(frozen=True, eq=False)
class FlowDomain(Box):
    """The box around a flow's cells. Each of the `periods` holds until its time in `ends`."""

    periods: tuple[Period, ...] = field(default=(), repr=False)
    ends: tuple[float, ...] = field(default=(), repr=False)
    placement: Placement | None = None

    def number_at(self, time: float) -> int:
        """The number of the period under way. The last goes on for ever."""
        return min(bisect.bisect_right(self.ends, time), len(self.ends) - 1)

    def period(self, time: float) -> Period:
        """The period under way."""
        return self.periods[self.number_at(time)]

    @cached_property
    def inflow_before(self) -> Array:
        """The volume of water that has entered by the start of each period."""
        rates = [period.inlets.flows.sum() for period in self.periods[:-1]]
        return np.append(0.0, np.cumsum(np.diff(self.ends[:-1], prepend=0.0) * rates))

    def to_map(self, x: Array, y: Array) -> tuple[Array, Array]:
        """Easting and northing."""
        east, north, degrees = self.placement or (0.0, 0.0, 0.0)
        cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
        return east + cos * x - sin * y, north + sin * x + cos * y

    @cached_property
    def _is_uniform(self) -> bool:
        return all(period.grid.is_uniform for period in self.periods)

    @cached_property
    def _digest(self) -> str:
        # Flows go in single precision, because their last digits differ between processors.
        content = hashlib.sha256(repr(self.ends).encode())
        for period in self.periods:
            content.update(repr(period.names).encode())
            exchanges = [a for names in (period.inlets, period.outlets) for a in names[:2]]
            for values in (*period.grid.cells, period.flux.rates.astype(np.float32), *exchanges):
                content.update(np.asarray(values).tobytes())
        return content.hexdigest()[:12]

    def _is_flow(self, digest: str | None, box: Box, version: int) -> bool:
        if version > 1 or digest is None:
            return digest == self._digest
        # The hash of version 1 leaves out the elevations. It cannot be found again for a model
        # whose faces or thicknesses that release misread.
        content = hashlib.sha256()
        for period in self.periods:
            cells = period.grid.cells
            for values in (cells.x, cells.y, cells.volume, period.flux.rates):
                content.update(values.astype(np.float32).tobytes())
        bounds, stored = (np.array([given.lower, given.upper]) for given in (self, box))
        fits = bounds.shape == stored.shape and np.allclose(bounds, stored, 1e-12, 0)
        is_revised = any(period.is_revised for period in self.periods)
        return bool(fits and (is_revised or digest == content.hexdigest()[:12]))

    def _space(self, time: float) -> Grid:
        return self.period(time).grid

    def _grid(self, time: float, dimension: int) -> Grid:
        return self.period(time).grid

    def _velocity(self, points: Array, time: float) -> Array:
        period = self.period(time)
        return period.grid.velocity(period.flux, points)

    def _map_coordinates(self, x: Array, y: Array) -> tuple[Array, Array] | None:
        return self.placement and self.to_map(x, y)


def domain_of(periods: list[Period], ends: list[float], placement: Placement | None) -> FlowDomain:
    """The smallest box that holds the water of all periods."""
    grids = {period.grid for period in periods}
    first, wet = periods[0].grid, [(grid.cells, grid.volumes > 0) for grid in grids]
    lower = first.cells.x[0], first.cells.y[0], min(cells.bottom[k].min() for cells, k in wet)
    upper = first.cells.x[-1], first.cells.y[-1], max(cells.top[k].max() for cells, k in wet)
    used = first.dimension
    # All of a column's solute passes its ends, where a kernel without mirror images errs.
    mirror = used == 1 and not any(grid.has_barriers for grid in grids)
    return FlowDomain(
        lower[:used], upper[:used], False, mirror, tuple(periods), tuple(ends), placement
    )
