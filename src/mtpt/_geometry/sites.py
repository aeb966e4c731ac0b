"""The solids, as fixed sites that each border about one particle's volume of water."""

from collections.abc import Sequence

import numpy as np

from mtpt._types import Array, Indices

from .grid import Grid


class Sites:
    """Each cell is cut into as many equal boxes as it holds whole particles, or into one."""

    def __init__(self, grids: Sequence[Grid], volume: float, unit: float) -> None:
        fullest, used = np.argmax([grid.volumes for grid in grids], axis=0), grids[0].dimension
        parts = [(unit * g.volumes, g.sizes[:, :used], g.corners[:, :used]) for g in grids]
        volumes, sizes, corners = (
            np.array(values)[fullest, np.arange(len(fullest))]
            for values in zip(*parts, strict=True)
        )
        self._cuts = _cuts(
            np.floor(volumes / volume + 1e-6).clip(1), np.where(sizes > 0, sizes, 1.0)
        )
        counts = self._cuts.prod(axis=1) * (volumes > 0)
        self._firsts, cells = np.cumsum(counts) - counts, np.arange(len(counts)).repeat(counts)
        rest = np.arange(len(cells)) - self._firsts[cells]
        local = np.empty((len(cells), used))
        for axis in reversed(range(used)):
            rest, index = np.divmod(rest, self._cuts[cells, axis])
            local[:, axis] = (index + 0.5) / self._cuts[cells, axis]
        self.points = corners[cells] + local * sizes[cells]
        self.volumes = volumes[cells] / counts[cells]
        self.spacing = (sizes[volumes > 0].prod(axis=1).sum() * volume / volumes.sum()) ** (
            1 / used
        )

    def of(self, grid: Grid, points: Array) -> Indices:
        """The site at which each particle is."""
        cells, local = grid.nearest(points)
        sites = np.zeros(len(cells), np.int64)
        for axis, cuts in enumerate(self._cuts[cells].T):
            sites = sites * cuts + (local[:, axis] * cuts).astype(np.int64).clip(0, cuts - 1)
        return self._firsts[cells] + sites


def _cuts(counts: Array, sizes: Array) -> Indices:
    """Parts along each axis, near to cubes, and no more than `counts` in all."""
    cuts, rows = np.ones(sizes.shape), np.arange(len(sizes))
    order = np.argsort(sizes, axis=1)
    for done, axes in enumerate(order.T):
        remaining = np.take_along_axis(sizes, order[:, done:], axis=1)
        side = (remaining.prod(axis=1) / counts) ** (1 / remaining.shape[1])
        cuts[rows, axes] = np.floor(sizes[rows, axes] / side + 1e-6).clip(1, counts)
        counts = counts // cuts[rows, axes]
    return cuts.astype(np.int64)
