"""The solids of a run."""

from typing import NamedTuple

import numpy as np

from mtpt._types import Array


class Solids(NamedTuple):
    """A row per site. A site's contents are per unit of its pore volume.

    There are no sites until a process needs them, and a pool is empty until one uses it.
    """

    points: Array = np.empty((0, 0))
    volumes: Array = np.empty(0)
    sorbed: Array = np.empty((0, 0))  # (sites, mobile species)
    immobile: Array = np.empty((0, 0))  # (sites, immobile species)

    def mass(self, mobile: int) -> Array:
        """By species: first the sorbed mass of that many mobile ones, and then the immobile."""
        sorbed = self.volumes @ self.sorbed if self.sorbed.size else np.zeros(mobile)
        return np.append(sorbed, self.volumes @ self.immobile) if self.immobile.size else sorbed
