"""What a change of the water table does to the particles and to the sites of the solids."""

from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array, Indices, Mask
from mtpt.particles.geometry.grid import Grid
from mtpt.particles.geometry.nearest import nearest_water
from mtpt.particles.geometry.points import dithered_sequence
from mtpt.particles.geometry.walls import Walls


class Followed(NamedTuple):
    """The followed points fill the water after a change of the water table."""

    is_gone: Mask  # for each old point
    points: Array  # the old points that stay, and then the added ones
    # For each added point, this is the nearest old one, whose contents it copies. It is -1 if the
    # point's water has no connection to any other.
    donors: Indices

    @property
    def added_points(self) -> Array:
        """The points that stand for newly wetted space."""
        return self.points[len(self.points) - len(self.donors) :]


def keep_elevations(new: Grid, points: Array) -> Followed:
    """Keep each point's elevation, or stop it at the water table, as MODFLOW's tracking does."""
    cells, heights = new.nearest(points)
    stays = cells >= 0
    kept = new.at_height(points[stays], cells[stays], heights[stays])
    return Followed(~stays, kept, donors=np.arange(0))


def follow(
    old: Grid, new: Grid, walls: Walls, points: Array, volume: float, dither: float
) -> Followed:
    """Keep each point's relative height, and remove or add points for the water lost or gained.

    Each point stands for that volume. Rounding running sums over neighbouring cells keeps the
    count right in any region. `dither`, from 0 to 1, keeps it right over many small changes.
    """
    cells, heights = old.nearest(points)
    cell_order = new.order
    point_order = np.argsort(np.argsort(cell_order)[cells], kind="stable")
    lost_shares = np.maximum(1 - new.volumes[cells] / old.volumes[cells], 0.0)
    is_gone = new.volumes[cells] == 0
    is_gone[point_order] |= _whole_counts(np.cumsum(lost_shares[point_order]), dither) > 0
    stays = ~is_gone
    kept = new.at_height(points[stays], cells[stays], heights[stays])

    gained_volumes = np.maximum(new.volumes - old.volumes, 0.0)[cell_order]
    added_cells = cell_order.repeat(_whole_counts(np.cumsum(gained_volumes) / volume, dither))
    draws = dithered_sequence(len(added_cells), 3, dither)
    added = new.position(added_cells, draws)
    donors = np.append(np.flatnonzero(stays), -1)[nearest_water(new, walls, kept, added)]
    return Followed(is_gone, np.concatenate([kept, added]), donors)


def _whole_counts(running_sums: Array, dither: float) -> Indices:
    """Return whole numbers whose running sums follow these."""
    return np.diff(np.floor(running_sums + dither), prepend=0.0).astype(np.int64)
