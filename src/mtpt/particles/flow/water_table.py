"""What a change of the water table does to the particles and to the sites of the solids."""

from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array, Indices, Mask
from mtpt.particles.geometry.grid import Grid
from mtpt.particles.geometry.nearest import nearest_water
from mtpt.particles.geometry.scatter import even_sequence
from mtpt.particles.geometry.walls import Walls


class Followed(NamedTuple):
    """Points that fill the water evenly after the change."""

    gone: Mask  # of the old points
    points: Array  # the other old points, and then the new ones
    donors: Indices  # for each new point, the nearest old one, whose contents it copies


def follow(
    old: Grid, new: Grid, walls: Walls, points: Array, volume: float, dither: float
) -> Followed:
    """Keep each point's relative height, and remove or add points for the water lost or gained.

    Each point stands for that volume. Rounding running sums over neighbouring cells keeps the
    count right in any region; `dither`, from 0 to 1, keeps it right over many small changes.
    """
    (cells, heights), order = old.nearest(points), new.order
    by_cell, gone = np.argsort(np.argsort(order)[cells], kind="stable"), np.empty(len(cells), bool)
    lost = np.maximum(1 - new.volumes[cells] / old.volumes[cells], 0.0)
    gone[by_cell] = np.diff(np.floor(np.cumsum(lost[by_cell]) + dither), prepend=0.0) > 0
    gone |= new.volumes[cells] == 0

    gained = np.cumsum(np.maximum(new.volumes - old.volumes, 0.0)[order]) / volume
    homes = order.repeat(np.diff(np.floor(gained + dither), prepend=0.0).astype(np.int64))
    added = new.position(homes, even_sequence(np.arange(len(homes)) + int(1e6 * dither), 3))
    kept = new.at_height(points[~gone], cells[~gone], heights[~gone])
    donors = nearest_water(new, walls, kept, added)
    # Water that has no connection to any other has no contents to copy; the donor -1 says so.
    donors = np.append(np.flatnonzero(~gone), -1)[donors]
    return Followed(gone, np.concatenate([kept, added]), donors)
