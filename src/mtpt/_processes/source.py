"""Mass that enters without water."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mtpt._core.budget import Budget
from mtpt._core.context import Change, Context
from mtpt._core.process import BuiltIn
from mtpt._flow.pathlines import check_filled
from mtpt._geometry.box import Box
from mtpt._geometry.nearest import nearest_water
from mtpt._geometry.scatter import even_sequence
from mtpt._geometry.sites import lattice
from mtpt._types import Array, Indices, Mask

from .patches import Patch, Value, as_value, patch_of

_ENOUGH, _PARCELS = 8, 2048  # particles to stand for a cell's water, and parcels in a step


@dataclass(frozen=True, eq=False)
class MassSource(BuiltIn[None]):
    """Add mass to the water at an exact rate. In a flow, it spreads along the step's pathlines.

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

    def __post_init__(self) -> None:
        object.__setattr__(self, "rate", as_value("rate", self.rate))

    def _prepare(self, context: Context) -> Change:
        if not context.timing.number + context.timing.earlier:
            check_filled(context.domain._grid(context.flow_time, len(context.walls.lower)), context)
        return Change()

    def _advance(self, context: Context, memory: None) -> Change:
        particles, timing = context.particles, context.timing
        given = patch_of("rate", self.rate, self.where, context, timing.time + timing.dt / 2)
        patch = _at_the_water_table(given, context).wet()
        if patch is None or not (masses := timing.dt * np.nan_to_num(patch.values)).any():
            return Change()
        places, rows = _parcels(patch, np.abs(masses).sum(axis=1) > 0, context)
        found = nearest_water(context.space, context.walls, particles.points, places)
        rows, found = rows[found >= 0], found[found >= 0]
        counts = np.bincount(rows, minlength=len(masses))
        if masses[counts == 0].any():
            raise ValueError(
                f"The source {self.name!r} has no particles in reach; move it, or add some."
            )
        volume = particles.volume
        if not context.space.pore_volume:
            masses *= len(particles.points) / np.prod(context.walls.upper - context.walls.lower)
        gains = [
            np.bincount(found, own[rows] / counts[rows], len(particles.points)) for own in masses.T
        ]
        budget = Budget.of(
            self.name, entered=masses.clip(0).sum(axis=0), left=(-masses).clip(0).sum(axis=0)
        )
        return Change(
            particles._replace(values=particles.values + np.transpose(gains) / volume),
            budget=budget,
        )


def _at_the_water_table(patch: Patch, context: Context) -> Patch:
    """The mass of a dry cell goes to the first wet one below, if water seeps through it."""
    grid, cells = patch.grid, patch.cells
    falls = grid.volumes[cells] == 0
    if falls.any() and not patch.falls:
        falls &= np.isin(cells, context.domain._seeping(context.flow_time))
    if not falls.any():
        return patch
    below = grid.neighbours(grid.volumes > 0)[cells, -2]
    cells, rows = np.unique(np.where(falls & (below >= 0), below, cells), return_inverse=True)
    return Patch(grid, cells, np.column_stack([np.bincount(rows, own) for own in patch.values.T]))


def _parcels(patch: Patch, is_active: Mask, context: Context) -> tuple[Array, Indices]:
    """Samples of the water that passes the cells in this step: their places, and their cells' rows.

    A cell's own particles stand for its water if there are enough. Otherwise a lattice does.
    """
    points, timing = context.particles.points, context.timing
    rows = patch.rows(points)
    is_filled = np.bincount(rows + 1, minlength=len(is_active) + 1)[1:] >= _ENOUGH
    inside = np.flatnonzero((rows >= 0) & (is_filled & is_active)[rows])
    places, rows, sparse = points[inside], rows[inside], np.flatnonzero(is_active & ~is_filled)
    if len(sparse):
        counts = np.full(len(sparse), min(max(8 * _PARCELS // len(sparse), 1), 64))
        more = lattice(patch.grid, patch.cells[sparse], counts)
        is_wet = context.space.holds(more)
        places = np.vstack([places, more[is_wet]])
        rows = np.append(rows, sparse.repeat(counts)[is_wet])
    # Water that passes the cell during the step has since moved on, or is still upstream.
    until = context.particles.advected_until
    if until < timing.time - timing.margin:
        return places, rows
    repeats = _PARCELS // max(len(rows), 1) + 1
    places, rows = places.repeat(repeats, axis=0), rows.repeat(repeats)
    shares = (even_sequence(np.arange(len(rows)), 1)[:, 0] + timing.dither) % 1
    times = until - (timing.time + shares * timing.dt)
    return context.domain._carried(places, times, context.flow_time), rows
