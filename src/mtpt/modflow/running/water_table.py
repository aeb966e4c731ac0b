"""What a moving water table and the storage do to the solute.

As in GWT, water that enters or leaves storage has the concentration of its cell. So does the water
that a change of the water table adds or takes. The two cancel if the specific yield is the
porosity. Solids keep their solute while they are dry, and are clean when they are first wetted.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from mtpt.particles.arrays import Array, Indices, Mask
from mtpt.particles.core.budget import Budget
from mtpt.particles.core.context import Change, Context
from mtpt.particles.core.process import BuiltIn, FollowsAdvection
from mtpt.particles.core.solids import SORBED
from mtpt.particles.core.splitting import OBSERVES
from mtpt.particles.flow.domain import FlowDomain
from mtpt.particles.flow.pathlines import WATER_TABLE
from mtpt.particles.flow.period import STORAGE, Period
from mtpt.particles.geometry.points import sums_by_group

from .accounts import ENTERED, LEFT, Account, Term
from .sampling import CellSampler

# Rounding may change a time by this share, which must not move it past the end of a period or step.
TIME_ROUND_OFF = 1e-12


class StoredWater(NamedTuple):
    """Stored water is what each cell gains between two times, other than by flowing in."""

    released: Array  # from storage
    raised: Array  # by the change of the water table

    def by_term(self) -> Iterator[tuple[Term, Array]]:
        """Yield each term of the budget that has any water, with each cell's volume."""
        for name, gains in ((STORAGE, self.released), (WATER_TABLE, self.raised)):
            for kind, volumes in ((ENTERED, gains.clip(min=0)), (LEFT, (-gains).clip(min=0))):
                if volumes.any():
                    yield (Account(name), kind), volumes


@dataclass(frozen=True, eq=False)
class WaterHistory:
    """A water history follows the volume of each cell's water through a whole model's flow."""

    domain: FlowDomain
    first_water: Array  # in each cell at the start, with the domain's porosity
    porosity: Array  # each cell's, over that which the domain has

    @cached_property
    def _extremes(self) -> tuple[Array, Array]:
        least = most = self.first_water
        for period in self.domain.periods:
            least = np.minimum(least, period.grid.volumes)
            most = np.maximum(most, period.grid.volumes)
        return least * self.porosity, most * self.porosity

    @property
    def least_volumes(self) -> Array:
        """The least water that each cell ever has."""
        return self._extremes[0]

    @property
    def most_volumes(self) -> Array:
        """The most water that each cell ever has."""
        return self._extremes[1]

    @cached_property
    def stores_water(self) -> bool:
        """Whether the flow has storage, or a water table that moves."""
        moves = not np.array_equal(self.least_volumes, self.most_volumes)
        return moves or STORAGE in self.domain.survey.kinds

    def volumes(self, time: float) -> Array:
        """Return each cell's water at a saved time. The end of a period has that period's water."""
        if time == 0:
            return self.first_water * self.porosity
        return self.domain.period(time * (1 - TIME_ROUND_OFF)).grid.volumes * self.porosity

    def parts(self, start: float, end: float) -> Iterator[tuple[int, float, float]]:
        """Yield the number of each period between two times, and the start and end of its part."""
        ends = self.domain.ends
        first = self.domain.number_at(start)
        last = self.domain.number_at(end * (1 - TIME_ROUND_OFF))
        for number in range(first, max(first, last) + 1):
            part_start = ends[number - 1] if number > first else start
            yield number, part_start, ends[number] if number < last else end

    def stored(self, number: int, start: float, end: float) -> StoredWater:
        """Return the stored water between two times of the period with that number."""
        period = self.domain.periods[number]
        period_start = self.domain.ends[number - 1] if number else 0.0
        raised = self._rise(number)
        if STORAGE not in period.names:  # The water table of a steady period is there at once.
            return StoredWater(0 * raised, raised * (start <= period_start * (1 + TIME_ROUND_OFF)))
        # The last water of a cell that falls dry comes from storage in the cell below.
        drained = self.drained(number)
        cells = np.flatnonzero(drained)
        if len(cells):
            raised += drained
            np.subtract.at(raised, period.grid.wet_cells_below[cells], drained[cells])
        share = (end - start) / (self.domain.ends[number] - period_start)
        return StoredWater(period.released * (end - start), raised * share)

    def drained(self, number: int) -> Array:
        """Return the water that each cell which falls dry in a period gives the one below it."""
        period = self.domain.periods[number]
        grid = period.grid
        lost = np.where(grid.volumes == 0, -self._rise(number), 0.0)
        cells = np.flatnonzero(lost)
        drained = np.zeros(grid.n_cells)
        if not len(cells):
            return drained
        cells = cells[grid.wet_cells_below[cells] >= 0]
        below = grid.wet_cells_below[cells]
        duration = self.domain.ends[number] - (self.domain.ends[number - 1] if number else 0.0)
        released = period.released[below].clip(min=0) * duration
        drained[cells] = lost[cells] * np.minimum(
            released / np.bincount(below, lost[cells])[below], 1
        )
        return drained

    def _rise(self, number: int) -> Array:
        """Return the water that each cell has in a period, less what it had before."""
        earlier = self.domain.periods[number - 1].grid.volumes if number else self.first_water
        return (self.domain.periods[number].grid.volumes - earlier) * self.porosity


class _DrySolids:
    """The solids of each cell that lie above the water table. Volumes are those of their pores."""

    def __init__(self, untouched_volumes: Array, untouched_contents: Array) -> None:
        """Begin with the solids that have not been wet yet, and their (cells, columns) contents."""
        self._untouched_volumes = untouched_volumes
        self._untouched_contents = untouched_contents
        self._drained_volumes = np.zeros(len(untouched_volumes))
        self._drained_masses = np.zeros(untouched_contents.shape)

    @property
    def masses(self) -> Array:
        """The mass in each column."""
        return self._drained_masses.sum(axis=0) + self._untouched_volumes @ self._untouched_contents

    def drain(self, cells: Indices, volumes: Array, contents: Array) -> None:
        """Add solids that have these volumes, and these contents per unit of volume."""
        self._drained_volumes[cells] += volumes
        self._drained_masses[cells] += volumes[:, None] * contents

    def wet(self, volumes: Array) -> Array:
        """Remove that volume from each cell, the drained solids first, and return its masses."""
        drained = np.minimum(volumes, self._drained_volumes)
        shares = drained / self._drained_volumes.clip(min=1e-300)
        masses = shares[:, None] * self._drained_masses
        self._drained_volumes -= drained
        self._drained_masses -= masses
        untouched = np.minimum(volumes - drained, self._untouched_volumes)
        self._untouched_volumes -= untouched
        return masses + untouched[:, None] * self._untouched_contents


@dataclass(eq=False)
class WaterTable(BuiltIn[None], FollowsAdvection):
    """This process lets a moving water table neither make nor lose solute. It serves one run.

    The advection has added and removed particles and sites, and the new ones are copies of those
    nearby. This process then corrects what they hold. Its tables have a column for each species,
    for the mass that a retarded particle carries on its solids, and then a column for each pool.
    """

    history: WaterHistory
    window: Mask
    strata: Indices  # as `CellSampler` takes them
    start: Array  # the (cells, species) concentrations
    # For each process that keeps pools, their (cells, species) contents at the start.
    first_contents: Mapping[Any, Array]
    _role = OBSERVES

    def _prepare(self, context: Context) -> Change:
        pools = context.solids.pools
        n_species = self.start.shape[1]
        self._species = np.append(np.arange(n_species), context.solids.sorbed_species)
        self._is_immobile = np.array([False] * n_species + [pool.kind != SORBED for pool in pools])
        self._factors = np.broadcast_to(self._period(context).factors, len(self.window))
        self._volumes = self.history.volumes(0.0) * self.window
        self._next_period = 0

        in_pools = [
            self.first_contents[context.processes[pool.owner or 0]][:, pool.species]
            for pool in pools
        ]
        contents = np.column_stack([self.start, *in_pools])
        untouched_volumes = self.history.most_volumes * self.window - self._volumes
        self._dry = _DrySolids(untouched_volumes, contents * self._is_immobile)
        return self._follow(context, lambda cells: contents[cells])

    def _advance(self, context: Context, memory: None) -> Change:
        return Change()

    def _after_advection(self, before: Context, context: Context, memory: None) -> Change:
        if before.grid.volumes is context.grid.volumes:
            return Change()
        return self._follow(context, partial(self._contents_of, before))

    def dry_masses(self) -> tuple[Array, Array]:
        """Return the (species,) mass above the water table: sorbed, and in immobile water."""
        masses = self._dry.masses
        sorbed: Any = np.bincount(self._species, masses * ~self._is_immobile)
        immobile: Any = np.bincount(self._species, masses * self._is_immobile)
        return sorbed, immobile

    def _period(self, context: Context) -> Period:
        period = context.water
        assert isinstance(period, Period)
        return period

    def _contents_of(self, context: Context, cells: Indices) -> Array:
        """Return the concentrations in some wet cells, followed by the contents of the pools."""
        sampler = CellSampler(cells, self.strata, most_places=1)
        particles = context.particles
        solids = context.solids
        tables = [sampler.means(context.grid, particles.points, particles.values)]
        if solids.pools:
            tables.append(sampler.means(context.grid, solids.points, solids.sorbed))
        return np.nan_to_num(np.hstack(tables))

    def _follow(self, context: Context, earlier_contents: Callable[[Indices], Array]) -> Change:
        """Bring the solute in line with the present water table.

        `earlier_contents` gives what `_contents_of` does for some cells, before the water moved.
        """
        particles = context.particles
        solids = context.solids
        grid = context.grid
        n_species = self.start.shape[1]
        earlier_volumes = self._volumes
        self._volumes = grid.volumes / self._factors
        rises = self._volumes - earlier_volumes
        has_dried = bool(rises[self._volumes == 0].any())
        drained, pending = self._newly_drained(context, has_dried)
        has_solids = bool(solids.pools) or self._factors.max() > 1
        if not (has_solids or drained.any()):
            return Change()

        fallen = np.flatnonzero(rises < 0)
        contents = earlier_contents(fallen)
        concentrations = contents[:, :n_species].copy()
        # Of a retarded particle's R C, the part (R - 1) C is sorbed, and stays on the dry solids.
        contents[:, :n_species] *= self._factors[fallen, None] - 1
        self._dry.drain(fallen, -rises[fallen], contents)

        # In each cell, the newly wetted solids and the others then get the mean of the two.
        divisors = np.where(self._volumes > 0, self._volumes, 1.0)[:, None]
        wetted_shares = rises.clip(min=0)[:, None] / divisors
        wetted_contents = self._dry.wet(rises.clip(min=0)) / divisors
        factors = self._factors[:, None]
        kept_shares = 1 - wetted_shares * (1 - 1 / factors)
        added = wetted_contents[:, :n_species] / factors

        # The last water of a cell that has fallen dry replaces that which storage gives below it.
        # What storage has yet to give will copy the mixture, and so brings a share of the solute.
        is_draining = drained[fallen] > 0
        if is_draining.any():
            below = grid.wet_cells_below[fallen[is_draining]]
            volumes = drained[fallen[is_draining]] * (below >= 0)
            arriving = np.bincount(below.clip(min=0), volumes, grid.n_cells)[:, None]
            masses = volumes[:, None] * concentrations[is_draining]
            to_come = pending[fallen[is_draining]] * (below >= 0)
            coming = np.bincount(below.clip(min=0), to_come, grid.n_cells)[:, None]
            room = np.maximum(arriving, divisors * factors + coming)
            kept_shares = kept_shares * (1 - arriving / room)
            added *= 1 - arriving / room
            added += sums_by_group(masses, below.clip(min=0), grid.n_cells) / room

        cells, _ = grid.nearest(particles.points)
        values = kept_shares[cells] * particles.values + added[cells]
        gains = particles.mass(values - particles.values)
        if solids.pools:
            cells, _ = grid.nearest(solids.points)
            sorbed = (1 - wetted_shares[cells]) * solids.sorbed + wetted_contents[cells, n_species:]
            gains += solids._replace(sorbed=sorbed - solids.sorbed).mass(n_species)
            solids = solids._replace(sorbed=sorbed)
        budget = Budget.of(WATER_TABLE, entered=gains)
        return Change(particles._replace(values=values), solids, budget)

    def _newly_drained(self, context: Context, has_dried: bool) -> tuple[Array, Array]:
        """Return `WaterHistory.drained` for all the periods that have begun since the last call.

        The second array is the part of that water which storage has yet to give.
        """
        domain = self.history.domain
        stop = domain.number_at(context.water_time) + 1
        drained = np.zeros(len(self.window))
        pending = np.zeros(len(self.window))
        if has_dried:
            for number in range(self._next_period, stop):
                start = domain.ends[number - 1] if number else 0.0
                end = domain.ends[number]
                time = max(context.particles.advected_until, start)
                volumes = self.history.drained(number)
                drained += volumes
                pending += volumes * max(end - time, 0.0) / (end - start)
        self._next_period = stop
        return drained, pending
