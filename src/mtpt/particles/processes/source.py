"""Mass that enters without water."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.core.budget import Budget
from mtpt.particles.core.context import Change, Context
from mtpt.particles.core.process import BuiltIn
from mtpt.particles.core.splitting import ADDS
from mtpt.particles.geometry.box import Box
from mtpt.particles.geometry.sites import lattice

from .parcels import Parcels, deposit, dispersed, draws_for, parcel_count
from .patches import Patch, Timetable, Value, as_value, patch_of

_ENOUGH = 8  # particles to stand for a cell's water


@dataclass(frozen=True, eq=False)
class MassSource(BuiltIn[None]):
    """Add mass to the water at an exact rate.

    In a flow, the mass spreads along the step's pathlines. If the source comes after the walks and
    mass transfers, or in Strang's splitting, each part of it also disperses for its true age.

    Parameters
    ----------
    rate
        Mass per time in each cell of `where`: a number, one per species, one per cell, or a
        function of the time that returns one of those. A negative rate takes mass away.
    where
        A `Box`, which counts as one cell, or a mask that is shaped like a flow's porosity. By
        default it is the whole domain.
    name
        In the budget. Without a flow, the domain has the porosity 1, and the budget counts in
        particles' volumes.

    Examples
    --------
    >>> x, source = np.arange(0.05, 10, 0.1), mtpt.MassSource(3, mtpt.Box(4, 6))
    >>> run = mtpt.simulate(x, 0 * x, source, dt=1, duration=2, domain=mtpt.Box(0, 10))
    >>> run.concentrations[[30, 50]].round(9)
    array([0., 3.])
    """

    rate: Value
    where: Box | ArrayLike | None = None
    name: str = "source"
    _role = ADDS

    def __post_init__(self) -> None:
        object.__setattr__(self, "rate", as_value("rate", self.rate))

    def _prepare(self, context: Context) -> Change:
        if context.timing.is_first:
            context.check_filled()
        return Change()

    def _advance(self, context: Context, memory: None) -> Change:
        parts = [
            part
            for start, end, rate in self._rates(context)
            if (part := self._parcels(start, end, rate, context)) is not None
        ]
        if not parts:
            return Change()
        parcels = Parcels(*map(np.concatenate, zip(*parts, strict=True)))
        entered, left = parcels.masses.clip(0).sum(axis=0), (-parcels.masses).clip(0).sum(axis=0)
        budget = Budget.of(self.name, entered=entered, left=left)
        return Change(deposit(self.name, parcels, context), budget=budget)

    def _rates(self, context: Context) -> Iterator[tuple[float, float, Any]]:
        """The parts of the step, each with its mean rate."""
        timing, rate = context.timing, self.rate
        if isinstance(rate, Timetable):
            yield from rate.parts(timing.time, timing.end)
        else:
            yield timing.time, timing.end, rate

    def _parcels(self, start: float, end: float, rate: Any, context: Context) -> Parcels | None:
        given = patch_of("rate", rate, self.where, context, (start + end) / 2)
        patch = at_the_water_table(given, context).wet()
        if patch is None or not (masses := (end - start) * np.nan_to_num(patch.values)).any():
            return None
        # In a `Box`, a particle's volume counts as 1, whatever its share of the box is.
        masses *= context.particles.volume / context.particle_size
        wanted = parcel_count(context) * (end - start) / context.timing.dt
        places, rows = _places(patch, np.abs(masses).sum(axis=1), max(wanted, 64), context)
        counts = np.bincount(rows, minlength=len(masses))
        if masses[counts == 0].any():
            raise ValueError(f"The source {self.name!r} has no water in reach; move it.")
        draws = draws_for(len(rows), context)
        times = start + (end - start) * draws[:, 0]
        reached = dispersed(places, times, draws[:, 1:], context)
        # As much mass moves between two places of one source in each direction. Leaving that
        # exchange out keeps the water in a large source uniform.
        stays = patch.densities[patch.rows(reached)] >= (1 - 1e-9) * patch.densities[rows]
        reached[stays] = places[stays]
        return Parcels(places, reached, times, masses[rows] / counts[rows, None])


def at_the_water_table(patch: Patch, context: Context) -> Patch:
    """The mass of a dry cell goes to the first wet one below, if water seeps through it."""
    grid, cells = patch.grid, patch.cells
    falls = grid.volumes[cells] == 0
    if falls.any() and not patch.falls:
        falls &= np.isin(cells, context.water.seeping)
    if not falls.any():
        return patch
    below = grid.neighbours(grid.volumes > 0)[cells, -2]
    cells, rows = np.unique(np.where(falls & (below >= 0), below, cells), return_inverse=True)
    return Patch(grid, cells, np.column_stack([np.bincount(rows, own) for own in patch.values.T]))


def _places(patch: Patch, sizes: Array, wanted: float, context: Context) -> tuple[Array, Indices]:
    """At least the `wanted` number of places in the patch's cells, and their cells' rows.

    A cell's own particles stand for its water if there are enough. Otherwise a lattice does.
    Cells get places in proportion to the `sizes` of their sources.
    """
    points, shares = context.particles.points, np.ceil(wanted * sizes / sizes.sum())
    rows = patch.rows(points)
    present = np.bincount(rows + 1, minlength=len(sizes) + 1)[1:]
    # Where solute moves, a few particles would show a small cell's shape only roughly.
    enough = np.maximum(_ENOUGH, shares / 4 * bool(context.spread))
    inside = np.flatnonzero((rows >= 0) & ((present >= enough) & (sizes > 0))[rows])
    inside = inside.repeat(np.ceil(shares / present.clip(1)).astype(np.int64)[rows[inside]])
    sparse = np.flatnonzero((sizes > 0) & (present < enough))
    counts = shares[sparse].clip(_ENOUGH).astype(np.int64)
    more = lattice(patch.grid, patch.cells[sparse], counts) if len(sparse) else points[:0]
    is_wet = context.space.holds(more)
    places = np.vstack([points[inside], more[is_wet]])
    return places, np.append(rows[inside], sparse.repeat(counts)[is_wet])
