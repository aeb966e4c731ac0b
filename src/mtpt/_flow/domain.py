"""The domain of a flow."""

import hashlib
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .._box import Box
from .._checks import columns
from .._types import Array
from .period import Period


@dataclass(frozen=True, eq=False)
class FlowDomain(Box):
    """The box around a flow's cells, which knows where the water is."""

    periods: tuple[Period, ...] = field(default=(), repr=False)
    # Of a MODFLOW model: the map coordinates of its lower left corner, and its angle in degrees.
    placement: tuple[float, float, float] | None = None

    def period(self, time: float) -> Period:
        """The one under way. The last goes on for ever."""
        return next((period for period in self.periods if time < period.end), self.periods[-1])

    def _pore_volume(self, positions: Array, time: float) -> float:
        """Also refuses positions outside the water."""
        period = self.period(time)
        if (dry := np.flatnonzero(period.find(columns(positions))[0] < 0)).size:
            raise ValueError(
                f"positions: particle {dry[0]}, at {positions[dry[0]]}, is in an inactive cell, or"
                " above or below the water. Use model coordinates, or flow.fill(n_particles)."
            )
        return float(period.grid.volume.sum())

    def to_map(self, x: Array, y: Array) -> tuple[Array, Array]:
        """Easting and northing."""
        east, north, degrees = self.placement or (0.0, 0.0, 0.0)
        cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
        return east + cos * x - sin * y, north + sin * x + cos * y

    @cached_property
    def digest(self) -> str:
        """Tells this flow from others, in a saved run."""
        content = hashlib.sha256()
        for period in self.periods:
            for values in (period.grid.x, period.grid.y, period.grid.volume, period.grid.rates):
                content.update(values.astype(np.float32).tobytes())
        return content.hexdigest()[:12]


def domain_of(
    periods: list[Period], placement: tuple[float, float, float] | None = None
) -> FlowDomain:
    """The smallest that holds all the periods' water."""
    first, wet = periods[0].grid, [(p.grid, p.grid.volume > 0) for p in periods]
    lower = first.x[0], first.y[0], min(grid.bottom[cells].min() for grid, cells in wet)
    upper = first.x[-1], first.y[-1], max(grid.top[cells].max() for grid, cells in wet)
    used = periods[0].dimension
    # In a column all solute passes the walls, so the error of kernels that are cut there would
    # show.
    mirror = used == 1 and not any(period.grid.barrier.any() for period in periods)
    return FlowDomain(
        lower[:used], upper[:used], mirror=mirror, periods=tuple(periods), placement=placement
    )


def period_of(domain: Box, time: float) -> Period | None:
    """The flow at a time, if the domain is a flow's."""
    return domain.period(time) if isinstance(domain, FlowDomain) else None
