"""The solids, as fixed sites that each border about one particle's volume of water."""

import numpy as np

from .._box import Box
from .._checks import columns
from .._guards import ResolutionWarning
from .._process import State, Step
from .._types import Array, Indices
from .._walls import walls_of
from .domain import FlowDomain
from .flow import Flow
from .tracking import check_filled


class Sites:
    """Each cell is cut into as many equal boxes as it holds whole particles, or into one."""

    def __init__(self, domain: Box, state: State, step: Step) -> None:
        ledger, unit = step._run.ledger, 1.0
        if not isinstance(domain, FlowDomain):
            walls = walls_of(domain, state.positions)
            if not np.isfinite(walls.upper - walls.lower).all():
                raise ValueError("Solids need a Flow's domain, or a Box with finite walls.")
            edges = np.column_stack([walls.lower, walls.upper])
            domain = Flow(edges, np.zeros(len(edges)), 1.0).domain
            unit = len(state.positions) / np.prod(walls.upper - walls.lower)  # A particle holds 1.
        self._domain = domain
        if not ledger.site_volumes.size:
            check_filled(domain.period(step._first_moment), columns(state.positions), step)
        fullest = np.argmax([period.grid.volume for period in domain.periods], axis=0)
        volumes, sizes, corners = (
            np.array(values)[fullest, np.arange(len(fullest))]
            for values in zip(
                *((unit * p.grid.volume, p.sizes, p.corners) for p in domain.periods), strict=True
            )
        )
        self._cuts = _cuts(
            np.floor(volumes / ledger.volume + 1e-6).clip(1), np.where(sizes > 0, sizes, 1.0)
        )
        counts = self._cuts.prod(axis=1) * (volumes > 0)
        self._firsts, cells = np.cumsum(counts) - counts, np.arange(len(counts)).repeat(counts)
        rest, local = (
            np.arange(len(cells)) - self._firsts[cells],
            np.empty((len(cells), sizes.shape[1])),
        )
        for axis in reversed(range(sizes.shape[1])):
            rest, index = np.divmod(rest, self._cuts[cells, axis])
            local[:, axis] = (index + 0.5) / self._cuts[cells, axis]
        ledger.sites, ledger.site_volumes = (
            corners[cells] + local * sizes[cells],
            volumes[cells] / counts[cells],
        )
        self.extent = np.max(np.subtract(domain.upper, domain.lower))
        self.spacing = (sizes[volumes > 0].prod(axis=1).sum() * ledger.volume / volumes.sum()) ** (
            1 / sizes.shape[1]
        )

    def of(self, positions: Array, step: Step) -> Indices:
        """The site at which each particle is."""
        ledger = step._run.ledger
        if ledger.next_number == ledger.first_size > 1.02 * len(positions) + 2:
            step._run.warn(
                "drained",
                "Water leaves and none enters, so what the solids hold is stranded."
                " Give Advection an inflow, such as 0.",
                ResolutionWarning,
            )
        cells, local = self._domain.period(step._moment_of_positions).nearest(columns(positions))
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
