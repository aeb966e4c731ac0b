"""Mass that enters without water."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mtpt.particles.arrays import Array, Indices, Mask
from mtpt.particles.core.budget import Budget
from mtpt.particles.core.context import Change, Context, Timing
from mtpt.particles.core.process import BuiltIn
from mtpt.particles.core.splitting import ADDS
from mtpt.particles.core.switches import scan
from mtpt.particles.geometry.box import Box
from mtpt.particles.geometry.grid import Grid
from mtpt.particles.geometry.points import sums_by_group
from mtpt.particles.geometry.sites import lattice

from .parcels import Parcels, deposit, dispersed, draws_for, parcel_count, reflected
from .patches import Patch, Value, as_value, patch_of

# A parcel stands for moves that are up to this share shorter or longer than its own. Two rounds of
# so many probes find where those leave the source.
_BLUR = 0.15
_PROBES = 16
_ENOUGH_PARTICLES = 8  # to stand for a cell's water
_MOST_REPEATS = 4  # of one particle among the places of a source whose solute disperses
_FEWEST_PARCELS = 64  # in a part of a step
# A rate that is a function is asked this many times in a step. If it changes, it is taken as
# constant within each of this many parts, and between its jumps.
_CALLS_IN_A_STEP = 64
_PARTS_OF_A_STEP = 4


@dataclass(frozen=True, eq=False)
class MassSource(BuiltIn[None]):
    """Add mass to the water at an exact rate.

    In a flow, the mass spreads along the step's pathlines. If the source comes after the walks and
    mass transfers, or in Strang's splitting, each part of it also disperses for its true age.

    Parameters
    ----------
    rate
        Mass per time in each cell of `where`: a number, one per species, one per cell, or a
        function of the time that returns one of those. A function is integrated over each step,
        and only a pulse shorter than a thirtieth of a step can be missed. A negative rate takes
        mass away.
    where
        A `Box`, which counts as one cell, or a mask that is shaped like a flow's porosity. By
        default it is the whole domain. A dry cell gains nothing, unless water seeps through it,
        which then carries the mass to the water table.
    name
        In the budget. Without a flow, the domain has the porosity 1.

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
    _needs_filled_flow = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "rate", as_value("rate", self.rate))

    def _prepare(self, context: Context) -> Change:
        if context.timing.is_first:
            context.check_filled()
        return Change()

    def _advance(self, context: Context, memory: None) -> Change:
        parts = []
        for start, end, rate in self._rates(context):
            listed = patch_of("rate", rate, self.where, context, (start + end) / 2)
            patch = _at_the_water_table(listed, context).wet()
            if patch is None:
                continue
            masses = (end - start) * np.nan_to_num(patch.values) / context.particles.unit
            if masses.any():
                patch = Patch(patch.grid, patch.cells, masses)
                sizes = np.abs(masses).sum(axis=1)
                parts.append(parcels_of(self.name, patch, sizes, start, end, context))
        if not parts:
            return Change()
        parcels = Parcels.joined(parts)
        entered = parcels.masses.clip(min=0).sum(axis=0)
        left = (-parcels.masses).clip(min=0).sum(axis=0)
        budget = Budget.of(self.name, entered=entered, left=left)
        return Change(deposit(self.name, parcels, context), budget=budget)

    def _rates(self, context: Context) -> Iterator[tuple[float, float, Any]]:
        """Yield the start, the end and the mean rate of each part of the step."""
        timing = context.timing
        if callable(self.rate):
            yield from _mean_rates(self.rate, timing)
        else:
            yield timing.time, timing.end, self.rate


def parcels_of(
    name: str, patch: Patch, sizes: Array, start: float, end: float, context: Context
) -> Parcels:
    """Divide the masses that a wet patch gains between two times into parcels.

    Each cell gets parcels in proportion to its entry in `sizes`.
    """
    wanted = max(parcel_count(context) * (end - start) / context.timing.dt, _FEWEST_PARCELS)
    places, rows = _places(patch, sizes, wanted, context)
    counts = np.bincount(rows, minlength=len(sizes))
    if sizes[counts == 0].any():
        raise ValueError(f"The source {name!r} has no water in reach; move it.")
    draws = draws_for(len(rows), context)
    times = start + (end - start) * draws[:, 0]
    reached, shares = dispersed(places, times, draws[:, 1:], context)
    # As much mass moves between two places of one source in each direction. Leaving that exchange
    # out keeps the water in a large source uniform. The last density is for all other cells.
    densities = np.append(sizes / patch.grid.volumes[patch.cells], 0.0)

    def would_leave(parcels: Indices, scales: Array | float) -> Mask:
        starts = places[parcels]
        moves = np.reshape(scales, (-1, 1)) * (reached[parcels] - starts)
        ends = reflected(starts, starts + moves, context)
        return densities[patch.rows(ends)] < (1 - 1e-9) * densities[rows[parcels]]

    shares *= _share_of_scales(would_leave, len(rows)) if context.spread else 0.0
    masses = patch.values[rows] / counts[rows, None]
    leaving = Parcels(places, reached, times, masses * shares[:, None])
    staying = Parcels(places, places, times, masses * (1 - shares[:, None]))
    return Parcels.joined([leaving.take(shares > 0), staying.take(shares < 1)])


def _share_of_scales(holds: Callable[[Indices, Array | float], Mask], count: int) -> Array:
    """Return for each parcel the share of the scales of its move at which a condition holds.

    A plain yes or no would make the result jump when the dispersion changes slightly.
    """
    parcels = np.arange(count)
    holds_if_short = holds(parcels, 1 - _BLUR)
    shares = holds(parcels, 1 + _BLUR).astype(float)
    mixed = np.flatnonzero(shares != holds_if_short)
    if not len(mixed):
        return shares
    # The condition changes once in the range of scales. Each round narrows down where.
    changes = np.zeros(len(mixed))
    for width in _PROBES ** -np.arange(1.0, 3.0):
        scales = 1 - _BLUR + 2 * _BLUR * (changes[:, None] + width * np.arange(1, _PROBES))
        answers = holds(mixed.repeat(_PROBES - 1), scales.ravel()).reshape(scales.shape)
        changes += width * np.sum(answers == holds_if_short[mixed, None], axis=1)
    changes += width / 2
    shares[mixed] = np.where(holds_if_short[mixed], changes, 1 - changes)
    return shares


def _mean_rates(rate: Callable[[float], Any], timing: Timing) -> Iterator[tuple[float, float, Any]]:
    """Yield parts of a step, each with the mean of a function over it. No part has a jump in it."""
    jumps = scan(rate, *timing.span, _CALLS_IN_A_STEP)
    if jumps is None:
        yield timing.time, timing.end, as_value("rate", rate(timing.time + timing.dt / 2))
        return
    edges = np.union1d(np.linspace(timing.time, timing.end, _PARTS_OF_A_STEP + 1), jumps).tolist()
    for start, end in pairwise(edges):
        count = math.ceil(_CALLS_IN_A_STEP * (end - start) / timing.dt)
        times = start + (end - start) * (np.arange(count) + 0.5) / count
        values = [np.nan_to_num(as_value("rate", rate(time))) for time in times.tolist()]
        yield start, end, sum(values) / count


def landing_cells(grid: Grid, cells: Indices, falls: Mask) -> Indices:
    """Return the cells, with the first wet one below in place of each dry one that `falls`."""
    falls = falls & (grid.volumes[cells] == 0)
    if not falls.any():
        return cells
    below = grid.wet_cells_below[cells]
    return np.where(falls & (below >= 0), below, cells)


def _at_the_water_table(patch: Patch, context: Context) -> Patch:
    """Move the mass of a dry cell to the first wet one below, if water seeps through it."""
    seeping = context.water.seeping
    if not len(seeping):
        return patch
    landed = landing_cells(patch.grid, patch.cells, np.isin(patch.cells, seeping))
    cells, rows = np.unique(landed, return_inverse=True)
    return Patch(patch.grid, cells, sums_by_group(patch.values, rows, len(cells)))


def _places(patch: Patch, sizes: Array, wanted: float, context: Context) -> tuple[Array, Indices]:
    """Return at least the `wanted` number of places in the patch's cells, and their cells' rows.

    A cell's own particles stand for its water if there are enough. Otherwise a lattice does.
    Cells get places in proportion to the `sizes` of their sources.
    """
    points = context.particles.points
    # Round-off must not add a place when all sizes are multiplied by one factor.
    wanted_counts = np.ceil(wanted * sizes / sizes.sum() * (1 - 1e-9))
    rows = patch.rows(points)
    particle_counts = np.bincount(rows + 1, minlength=len(sizes) + 1)[1:]
    # Where solute moves, a few particles would show a small cell's shape only roughly.
    enough: Array | int = _ENOUGH_PARTICLES
    if context.spread:
        enough = np.maximum(enough, wanted_counts / _MOST_REPEATS)
    has_enough = particle_counts >= enough

    inside = np.flatnonzero((rows >= 0) & (has_enough & (sizes > 0))[rows])
    repeats = np.ceil(wanted_counts / particle_counts.clip(min=1)).astype(np.int64)
    inside = inside.repeat(repeats[rows[inside]])

    sparse = np.flatnonzero(~has_enough & (sizes > 0))
    counts = wanted_counts[sparse].clip(min=_ENOUGH_PARTICLES).astype(np.int64)
    lattice_points = lattice(patch.grid, patch.cells[sparse], counts) if len(sparse) else points[:0]
    is_wet = context.space.holds(lattice_points)
    places = np.vstack([points[inside], lattice_points[is_wet]])
    return places, np.append(rows[inside], sparse.repeat(counts)[is_wet])
