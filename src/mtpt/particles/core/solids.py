"""The solids of a run."""

from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.geometry.sites import Pairs

SORBED, IMMOBILE, DECAYING = "sorbed", "immobile", "immobile, with its own decay"
# A process's place among the run's, and its place among those that a user's process applies.
Owner = tuple[int, int]


class Pool(NamedTuple):
    """The mass of one species that one process holds in place."""

    species: int
    factor: float  # of retardation, or 0 if that is not one number
    kind: str = SORBED
    owner: Owner | None = None  # It holds only during one call of `simulate` or `resume`.


class Contacts(NamedTuple):
    """The pairs of particles and sites, which hold for as long as neither moves."""

    points: Array
    sites: Array
    pairs: Pairs


class Solids(NamedTuple):
    """A row per site. A site's contents are per unit of its pore volume.

    There are no sites until a process needs them.
    """

    points: Array = np.empty((0, 0))
    volumes: Array = np.empty(0)
    sorbed: Array = np.empty((0, 0))  # (sites, pools)
    immobile: Array = np.empty((0, 0))  # (sites, immobile species)
    pools: tuple[Pool, ...] = ()
    contacts: Contacts | None = None

    @classmethod
    def at(cls, points: Array, volume: Array | float) -> "Solids":
        """Sites of those pore volumes, with nothing on them."""
        empty = np.empty((len(points), 0))
        return cls(points, np.full(len(points), volume), empty, empty)

    @property
    def sorbed_species(self) -> Indices:
        """The species of each pool."""
        return np.array([pool.species for pool in self.pools], np.int64)

    def mass(self, mobile: int) -> Array:
        """By species: first the sorbed mass of that many mobile ones, and then the immobile."""
        sorbed = np.bincount(self.sorbed_species, self.volumes @ self.sorbed, mobile)
        return np.append(sorbed, self.volumes @ self.immobile)

    def rows(self, chosen: Indices) -> "Solids":
        """Those sites, with their contents."""
        points, volumes, sorbed, immobile = (array[chosen] for array in self[:4])
        return Solids(points, volumes, sorbed, immobile, self.pools)
