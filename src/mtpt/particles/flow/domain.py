"""The domain of a flow: its periods in time, and its place on the map."""

import bisect
import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array
from mtpt.particles.geometry.box import Box
from mtpt.particles.geometry.numbering import from_modflow, in_model_shape, shaped

from .period import Period
from .spool import Spool

# The map coordinates of the origin, and the angle in degrees.
Placement = tuple[float, float, float]


class Survey(NamedTuple):
    """What holds for all periods together."""

    kinds: dict[str, str]  # by each name under which water enters or leaves
    inlets: set[str]
    inflow_before: Array  # the volume of water that has entered by the start of each period
    is_uniform: bool


@dataclass(frozen=True, eq=False)
class FlowDomain(Box):
    """The box around a flow's cells. Each of the `periods` holds until its time in `ends`."""

    periods: Sequence[Period] = field(default=(), repr=False)
    ends: tuple[float, ...] = field(default=(), repr=False)
    placement: Placement | None = None  # only for a MODFLOW model
    survey: Survey = field(kw_only=True, repr=False)

    @property
    def retardation(self) -> Array | float:
        """That of all periods."""
        return self.periods[0].factors

    def number_at(self, time: float) -> int:
        """The number of the period under way. The last goes on for ever."""
        return min(bisect.bisect_right(self.ends, time), len(self.ends) - 1)

    def period(self, time: float) -> Period:
        """The period under way."""
        return self.periods[self.number_at(time)]

    def retarded(self, factors: Array) -> "FlowDomain":
        """For particles that move at v / R and carry the sorbed mass, with an R for each cell."""
        if (factors == 1).all():
            return self
        return domain_of((own.retarded(factors) for own in self.periods), self.ends, self.placement)

    def to_map(self, x: Array, y: Array) -> tuple[Array, Array]:
        """Easting and northing."""
        east, north, degrees = self.placement or (0.0, 0.0, 0.0)
        cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
        return east + cos * x - sin * y, north + sin * x + cos * y

    def _per_cell(self, name: str, values: Array) -> Array:
        grid = self.periods[0].grid
        if self.placement:  # A MODFLOW model's arrays are indexed from the top layer down.
            return from_modflow(in_model_shape(name, values, grid.shape[::-1]), grid.shape[::-1])
        layers = (1,) * (grid.dimension - 1) + values.shape if values.ndim == 1 else values.shape
        return shaped(name, values.reshape(layers), grid.shape[: grid.dimension]).ravel()

    @property
    def _is_uniform(self) -> bool:
        return self.survey.is_uniform

    @cached_property
    def _digest(self) -> str:
        # Flows go in single precision, because their last digits differ between processors.
        content = hashlib.sha256(repr(self.ends).encode())
        content.update(self.periods[0].grid.plan.outlines()[0].tobytes())
        for period in self.periods:
            grid = period.grid
            content.update(repr(period.names).encode())
            water = (
                a.astype(np.float32) for a in (grid.bottom, grid.top, grid.volumes, period.gains)
            )
            for values in (*water, grid.barrier, *period.inlets[:2], *period.outlets[:2]):
                content.update(values.tobytes())
        return content.hexdigest()[:12]

    def _is_flow(self, digest: str | None, box: Box, version: int) -> bool:
        if version > 1 or digest is None:
            return digest == self._digest
        # The hash of version 1 leaves out the elevations. It cannot be found again for a model
        # whose faces or thicknesses that release misread.
        content = hashlib.sha256()
        for period in self.periods if len(self.periods[0].grid.shape) == 3 else ():
            cells = period.grid.cells
            for values in (cells.x, cells.y, cells.volume, period.flux.rates + 0.0):
                content.update(values.astype(np.float32).tobytes())
        bounds, stored = (np.array([given.lower, given.upper]) for given in (self, box))
        fits = bounds.shape == stored.shape and np.allclose(bounds, stored, 1e-12, 0)
        is_revised = any(period.is_revised for period in self.periods)
        return bool(fits and (is_revised or digest == content.hexdigest()[:12]))

    def _water(self, time: float) -> Period:
        return self.period(time)

    def _map_coordinates(self, x: Array, y: Array) -> tuple[Array, Array] | None:
        return self.placement and self.to_map(x, y)


def domain_of(
    periods: Iterable[Period], ends: Sequence[float], placement: Placement | None
) -> FlowDomain:
    """The smallest box that holds the water of all periods. `ends` is read after the periods."""
    spool, kinds, inlets, rows = Spool(periods), dict[str, str](), set[str](), []
    for period in spool:
        grid, wet = period.grid, period.grid.volumes > 0
        kinds.update(period.kinds)
        inlets.update(period.names[k] for k in period.entries)
        heights = grid.bottom[wet].min(initial=np.inf), grid.top[wet].max(initial=-np.inf)
        rows.append((period.inlets.flows.sum(), *heights, grid.is_uniform, grid.has_barriers))
    rates, bottoms, tops, are_uniform, have_barriers = np.array(rows).T
    before = np.append(0.0, np.cumsum(np.diff(ends[:-1], prepend=0.0) * rates[:-1]))
    lower, upper = np.column_stack([grid.plan.bounds, [bottoms.min(), tops.max()]])[
        :, : grid.dimension
    ]
    # All of a column's solute passes its ends, where a kernel without mirror images errs.
    mirror = grid.dimension == 1 and not have_barriers.any()
    survey = Survey(kinds, inlets, before, bool(are_uniform.all()))
    return FlowDomain(lower, upper, False, mirror, spool, tuple(ends), placement, survey=survey)
