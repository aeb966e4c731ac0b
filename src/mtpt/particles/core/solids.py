"""The solids of a run, which hold sorbed mass, immobile water and immobile species."""

from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.geometry.sites import Pairs

# The kinds of pool.
SORBED = "sorbed"
IMMOBILE = "immobile"


class Pool(NamedTuple):
    """A pool is the mass of one species that one entry of the list of processes holds in place.

    `process` and `settings` let a resumed run find the pool's owner. They are None for a pool
    from a file that did not store them.
    """

    species: int
    kind: str
    process: str | None  # the name of the owner's class
    settings: str | None  # the owner's parameters for this species, as text
    owner: int | None = None  # the owner's place in the list, or None if it was dropped


class Contacts(NamedTuple):
    """Contacts are the pairs of particles and sites. They hold for as long as neither moves."""

    points: Array  # the particles' positions, for which the pairs were found
    sites: Array  # the sites' positions, for which the pairs were found
    pairs: Pairs


class Solids(NamedTuple):
    """The solids are a table with a row for each site. There is none until a process needs them.

    A site's contents are per unit of its pore volume.
    """

    points: Array = np.empty((0, 0))  # (sites, d)
    volumes: Array = np.empty(0)  # (sites,) pore volumes
    sorbed: Array = np.empty((0, 0))  # (sites, pools)
    immobile: Array = np.empty((0, 0))  # (sites, immobile species)
    pools: tuple[Pool, ...] = ()
    contacts: Contacts | None = None

    @classmethod
    def at(cls, points: Array, volume: Array | float) -> "Solids":
        """Return sites of this pore volume, with nothing on them."""
        nothing = np.empty((len(points), 0))
        return cls(points, np.full(len(points), volume), sorbed=nothing, immobile=nothing)

    @property
    def sorbed_species(self) -> Indices:
        """The species of each pool."""
        return np.array([pool.species for pool in self.pools], np.int64)

    def mass(self, mobile_species: int) -> Array:
        """Return the mass in the pools for each mobile species, and then each immobile species."""
        in_pools = np.bincount(self.sorbed_species, self.volumes @ self.sorbed, mobile_species)
        return np.append(in_pools, self.volumes @ self.immobile)

    def rows(self, rows: Indices) -> "Solids":
        """Return some of the sites, with their contents."""
        return Solids(
            points=self.points[rows],
            volumes=self.volumes[rows],
            sorbed=self.sorbed[rows],
            immobile=self.immobile[rows],
            pools=self.pools,
        )
