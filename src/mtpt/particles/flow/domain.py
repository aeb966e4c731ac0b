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
from .placement import Placement
from .spool import Spool


class Survey(NamedTuple):
    """A survey has what is true of all periods together."""

    kinds: dict[str, str]  # by each name under which water enters or leaves
    inlets: set[str]  # the names under which water enters
    inflow_before: Array  # the volume of water that has entered by the start of each period
    is_uniform: bool


@dataclass(frozen=True, eq=False)
class FlowDomain(Box):
    """A flow's domain is the box around its cells. Each period holds until its time in `ends`."""

    periods: Sequence[Period] = field(default=(), repr=False)
    ends: tuple[float, ...] = field(default=(), repr=False)
    placement: Placement | None = None  # only for a MODFLOW model
    survey: Survey = field(kw_only=True, repr=False)

    @property
    def retardation(self) -> Array | float:
        """The factor of retardation, which is the same in all periods."""
        return self.periods[0].factors

    def number_at(self, time: float) -> int:
        """Return the number of the period under way. The last period goes on for ever."""
        return min(bisect.bisect_right(self.ends, time), len(self.ends) - 1)

    def period(self, time: float) -> Period:
        """Return the period under way."""
        return self.periods[self.number_at(time)]

    def retarded(self, factors: Array) -> "FlowDomain":
        """Return the domain of particles that move at v / R, with an R for each cell."""
        if (factors == 1).all():
            return self
        periods = (period.retarded(factors) for period in self.periods)
        return domain_of(periods, self.ends, self.placement)

    def _per_cell(self, name: str, values: Array) -> Array:
        grid = self.periods[0].grid
        if self.placement:  # A MODFLOW model's arrays are indexed from the top layer down.
            return from_modflow(in_model_shape(name, values, grid.shape[::-1]), grid.shape[::-1])
        if values.ndim == 1:  # There is one value for each layer.
            values = values.reshape((1,) * (grid.dimension - 1) + values.shape)
        return shaped(name, values, grid.shape[: grid.dimension]).ravel()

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
            for values in (grid.bottom, grid.top, grid.volumes, period.gains):
                content.update(values.astype(np.float32).tobytes())
            content.update(grid.barrier.tobytes())
            for exchanges in (period.inlets, period.outlets):
                content.update(exchanges.names.tobytes())
                content.update(exchanges.places.tobytes())
        return content.hexdigest()[:12]

    def _is_flow(self, digest: str | None, box: Box, version: int) -> bool:
        if version > 1 or digest is None:
            return digest == self._digest
        bounds = np.array([self.lower, self.upper])
        stored_bounds = np.array([box.lower, box.upper])
        if bounds.shape != stored_bounds.shape or not np.allclose(bounds, stored_bounds, 1e-12, 0):
            return False
        # The digest of format version 1 cannot be found again for a model whose faces or
        # thicknesses were read otherwise then.
        is_revised = any(period.is_revised for period in self.periods)
        return is_revised or digest == self._digest_of_version_1()

    def _digest_of_version_1(self) -> str:
        """Return the digest that format version 1 stored, which leaves out the elevations."""
        content = hashlib.sha256()
        is_rectilinear = len(self.periods[0].grid.shape) == 3
        if is_rectilinear:
            for period in self.periods:
                cells = period.grid.cells
                for values in (cells.x, cells.y, cells.volume, period.flux.rates + 0.0):
                    content.update(values.astype(np.float32).tobytes())
        return content.hexdigest()[:12]

    def _water(self, time: float) -> Period:
        return self.period(time)

    def _map_coordinates(self, x: Array, y: Array) -> tuple[Array, Array] | None:
        return self.placement.to_map(x, y) if self.placement else None


def domain_of(
    periods: Iterable[Period], ends: Sequence[float], placement: Placement | None
) -> FlowDomain:
    """Return the smallest box that holds the water of all periods."""
    spool = Spool(periods)
    kinds: dict[str, str] = {}
    inlets: set[str] = set()
    inflows = []
    lowest = np.inf
    highest = -np.inf
    is_uniform = True
    has_barriers = False
    for period in spool:
        grid = period.grid
        is_wet = grid.volumes > 0
        kinds.update(period.kinds)
        inlets.update(period.names[number] for number in period.entries)
        inflows.append(period.inlets.flows.sum())
        lowest = grid.bottom[is_wet].min(initial=lowest)
        highest = grid.top[is_wet].max(initial=highest)
        is_uniform &= grid.is_uniform
        has_barriers |= grid.has_barriers

    durations = np.diff(ends[:-1], prepend=0.0)
    inflow_before = np.append(0.0, np.cumsum(durations * inflows[:-1]))
    lower, upper = np.column_stack([grid.plan.bounds, [lowest, highest]])[:, : grid.dimension]
    return FlowDomain(
        lower=lower,
        upper=upper,
        periodic=False,
        # All of a column's solute passes its ends, where a kernel without mirror images errs.
        mirror=grid.dimension == 1 and not has_barriers,
        periods=spool,
        ends=tuple(ends),
        placement=placement,
        survey=Survey(kinds, inlets, inflow_before, is_uniform),
    )
