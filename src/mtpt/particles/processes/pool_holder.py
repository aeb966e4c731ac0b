"""What the processes with solids share: laying out the sites, and holding pools on them."""

import zlib
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from mtpt.particles.arrays import Array
from mtpt.particles.core.budget import Budget
from mtpt.particles.core.context import Change, Context
from mtpt.particles.core.process import BuiltIn
from mtpt.particles.core.solids import Pool, Solids
from mtpt.particles.geometry.nearest import copied, nearest_water
from mtpt.particles.geometry.sites import lay_out

# A law is a named tuple of one species' parameters at the sites, such as an isotherm.
Law = TypeVar("Law")


def with_sites(context: Context) -> Solids:
    """Return the run's solids. If there are none yet, lay out a site for each particle."""
    if len(context.solids.points):
        return context.solids
    context.check_filled()
    sites = lay_out(context.grid, context.particles.points, context.particle_size)
    return Solids.at(sites, context.particles.volume / context.water.retardation(sites))


@dataclass(frozen=True)
class Holdings(Generic[Law]):
    """Holdings are the laws of a process, by species, for one set of sites."""

    sites: Array
    laws: dict[int, Law]

    def by_column(self, context: Context) -> dict[int, Law]:
        """Return the laws by the columns of the acting process's pools."""
        columns = _columns_by_species(context)
        return {columns[species]: law for species, law in self.laws.items()}


class PoolHolder(BuiltIn[Holdings[Law]]):
    """A pool holder is a process that keeps species on the solids, in pools of its own."""

    _needs_solids = True
    _needs_filled_flow = True
    _kind: ClassVar[str]  # of its pools

    @abstractmethod
    def _laws(self, context: Context) -> dict[int, Law]:
        """Return the law at the sites for each species that needs a pool."""

    @abstractmethod
    def _first_contents(self, law: Law, concentrations: Array) -> Array:
        """Return what a new pool holds at each site, beside water of these concentrations."""

    @abstractmethod
    def _exchange(self, context: Context, laws: dict[int, Law]) -> Change:
        """Take one step, with the law for each of the pools' columns."""

    def _pool(self, species: int, law: Law, context: Context) -> Pool:
        return Pool(species, self._kind, type(self).__name__, _as_text(law), context.owner)

    def _wanted_pools(self, context: Context) -> list[Pool]:
        return [self._pool(species, law, context) for species, law in self._laws(context).items()]

    def _prepare(self, context: Context) -> Change:
        """Find the process's pools, add those that it lacks, and return the `Holdings`."""
        context = context._replace(solids=with_sites(context))
        solids = context.solids
        pools = list(solids.pools)
        columns = _columns_by_species(context)
        laws = self._laws(context)
        new_contents = []
        for species, law in laws.items():
            pool = self._pool(species, law, context)
            if species in columns:
                pools[columns[species]] = pool
            else:
                pools.append(pool)
                new_contents.append(self._first_contents(law, _water_at_sites(context, species)))

        sorbed = np.column_stack([solids.sorbed, *new_contents])
        filled = solids._replace(pools=tuple(pools), sorbed=sorbed)
        budget = None
        if new_contents:
            species_count = context.particles.values.shape[1]
            added_mass = filled.mass(species_count) - solids.mass(species_count)
            budget = Budget.of("solids", entered=added_mass)
        return Change(solids=filled, budget=budget, memory=Holdings(solids.points, laws))

    def _advance(self, context: Context, memory: Holdings[Law]) -> Change:
        if memory.sites is context.solids.points:
            return self._exchange(context, memory.by_column(context))
        # The sites have moved with the water table, so the parameters are read again.
        renewed = self._prepare(context)
        assert renewed.solids
        context = context._replace(solids=renewed.solids)
        change = self._exchange(context, renewed.memory.by_column(context))
        budget = (renewed.budget or Budget()).plus(change.budget or Budget())
        return change._replace(budget=budget, memory=renewed.memory)


def _columns_by_species(context: Context) -> dict[int, int]:
    """Return the columns of the acting process's pools."""
    pools = enumerate(context.solids.pools)
    return {pool.species: column for column, pool in pools if pool.owner == context.owner}


def _water_at_sites(context: Context, species: int) -> Array:
    """Return the concentration of the particle that is nearest to each site."""
    particles = context.particles
    nearest = nearest_water(context.space, context.walls, particles.points, context.solids.points)
    return copied(particles.values, nearest)[:, species]


def _as_text(parameters: Any) -> str:
    """Return a text that is the same for equal parameters, in whatever form they were given.

    Saved runs store this text. Seven digits hide the round-off of other processors.
    """
    if isinstance(parameters, tuple):
        return " ".join(map(_as_text, parameters))
    values = np.ravel(parameters)
    if len(values) and not np.ptp(values):
        return f"{values[0]:.7g}"
    return f"#{zlib.crc32(values.astype(np.float32).tobytes()):x}"
