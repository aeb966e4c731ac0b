"""Trying a user's function all over the model, to learn what the planner must know of it.

A function may be a whole geochemical code, which fails on a water that could not exist. So it is
tried only on the waters that the model starts with or brings in, and on mixtures of those.
"""

import time as clock
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mtpt.modflow.reading.site import Site
from mtpt.particles.arrays import Array, Indices, Mask
from mtpt.particles.flow.period import STORAGE
from mtpt.particles.geometry.grid import Grid

from .functions import UsersFunction
from .immobile import ImmobileSpecies
from .places import count_per_cell, lattices, points_in, wet_part

_FIRST_ROWS = 256  # of concentrations, with which a function is first tried and timed
_FIRST_TIMES = 5
_TRACE = 1e-6  # of a species that only a reaction or a source of mass brings
_TRIAL_STEP = 1e-3  # of the run's duration
_ROUND_OFF = 1e-10  # of a species' highest concentration: a smaller change is none
# NumPy takes under a tenth of this time for a row, and PHREEQC about ten times as much. Only a
# slower function counts as a cost, so that every machine plans the others alike.
_SLOW = 1e-5
# Each pass through the model tries about so many rows, or fewer if they take over so many seconds.
_ROWS = 2e6
_SECONDS = 1.0
# The fewest and the most times at which all cells are tried, and at which a few rows are.
_TIMES_FOR_CELLS = 32, 512
_TIMES_FOR_SWITCHES = 128, 2048
_MOST_MOMENTS = 6  # at which every point of every cell is tried
_MOST_SWITCHES = 200
_HALVINGS = 52  # which find a switch to the last bit
# A jump in time or in place is a difference of this share of the function's effect.
_JUMP = 0.2
_FAINT = 1e-3  # of the greatest effect: a jump between smaller ones does not matter
_THICK = 0.25  # of a cell: a zone counts as at most this thick


class Edges(NamedTuple):
    """The edges are where a function's effect jumps from one place to the next, as at a barrier."""

    cells: Mask
    thickness: float  # of the zones between them, as a share of a cell


class Wall(NamedTuple):
    """A wall is a zone that removes solute. The mass transfer must not reach across a thin one."""

    thickness: float  # in cells
    rate: float  # of the removal, as if that were of the first order


class _Map(NamedTuple):
    """A map says where a function acts."""

    is_changed: Mask  # the cells whose start it changes
    edges: Edges
    wall: Wall | None


class _Specimens(NamedTuple):
    """Some places, and the concentrations of all species there."""

    positions: Array
    values: Array


def surveyed(function: UsersFunction, immobile: ImmobileSpecies, site: Site) -> "FunctionSurvey":
    """Try a function for its faults, its species and its cost, and return its survey."""
    rng = np.random.default_rng(0)
    grid = wet_part(site)
    cells = rng.choice(np.flatnonzero(grid.volumes), _FIRST_ROWS)
    positions = grid.position(cells, rng.random((_FIRST_ROWS, 3)))
    waters = _waters(site, grid)
    pairs = waters[rng.integers(len(waters), size=(2, _FIRST_ROWS))]
    mixtures = pairs[0] + rng.random((_FIRST_ROWS, 1)) * (pairs[1] - pairs[0])
    # No two rows are quite alike, or a function that skips repeated rows would seem quick.
    mixtures *= 1 + _ROUND_OFF * rng.random((_FIRST_ROWS, 1))
    solids = immobile.start[cells]
    solids[::2] = immobile.start.max(axis=0)
    names = [*site.simulation.models, *immobile.names]
    values = dict(zip(names, np.hstack([mixtures, solids]).T, strict=True))

    duration = site.simulation.ends[-1]
    dt = _TRIAL_STEP * duration
    used: set[str] = set()
    for time in np.linspace(0, duration - dt, _FIRST_TIMES if function.takes_time else 1):
        used |= function.species_used(values, dt, positions, time)
    started = clock.thread_time()
    function(values, dt, positions, 0.0)
    seconds = (clock.thread_time() - started) / _FIRST_ROWS

    is_used = np.array([name in used for name in site.simulation.models])
    is_used[0] |= not is_used.any()  # Even a reaction among the solids needs particles.
    return FunctionSurvey(
        function=function,
        mobile=[name for name, uses in zip(site.simulation.models, is_used, strict=True) if uses],
        immobile=immobile,
        seconds=10.0 ** round(np.log10(seconds)) if seconds > _SLOW else 0.0,
        waters=waters[:, is_used],
        start=np.column_stack([species.initial for species in site.species])[:, is_used],
        grid=grid,
        period_ends=site.simulation.ends,
    )


def _waters(site: Site, grid: Grid) -> Array:
    """Return (M, species) concentrations, among which are the extremes of each species."""
    start = np.column_stack([species.initial for species in site.species])
    tables = [_extremes(start[grid.volumes > 0])]
    for period in site.flow.domain.periods:
        inlets = period.inlets
        tables.append(_extremes(inlets.solute[~period.is_of_kind(inlets, STORAGE)]))
    held = start.copy()
    for package in site.schedules:
        if package.is_held:
            for _, _, rows, means in package.parts(0.0, site.simulation.ends[-1]):
                held[rows.cells, package.species] = means
                tables.append(_extremes(held[rows.cells]))
    waters = _extremes(np.vstack(tables))
    return np.where(waters.any(axis=0), waters, _TRACE)


def _extremes(waters: Array) -> Array:
    """Return those of some (M, species) waters that have the least or the most of a species."""
    if not len(waters):
        return waters
    return waters[np.union1d(waters.argmin(axis=0), waters.argmax(axis=0))]


@dataclass(frozen=True, eq=False)
class FunctionSurvey:
    """A survey says which species a user's function needs, and where and when it acts."""

    function: UsersFunction
    mobile: list[str]  # the species that take part
    immobile: ImmobileSpecies
    seconds: float  # that the function takes for a row, to a power of 10, or 0 if it is quick
    waters: Array  # as `_waters` gives them
    start: Array  # the (cells, mobile species) concentrations
    grid: Grid  # of the whole model, with the most water that each cell has
    period_ends: Array

    @property
    def names(self) -> list[str]:
        """The mobile species, and then the immobile ones."""
        return [*self.mobile, *self.immobile.names]

    @property
    def switches(self) -> Array:
        """The times at which the function's effect jumps."""
        return self._in_time[0]

    @property
    def changed_cells(self) -> Mask:
        """The cells whose first water or solids the function changes, at any place or time."""
        return self._in_time[1] | self._in_place.is_changed

    @property
    def edges(self) -> Edges:
        """Where the function's effect jumps from one place to the next."""
        return self._in_place.edges

    @property
    def wall(self) -> Wall | None:
        """The zone in which the function or the solids remove solute fastest, if there is one."""
        return self._in_place.wall

    # The trials.

    @cached_property
    def _wet_cells(self) -> Indices:
        return np.flatnonzero(self.grid.volumes)

    @property
    def _duration(self) -> float:
        return float(self.period_ends[-1])

    @property
    def _n_rows(self) -> float:
        return min(_ROWS, _SECONDS / self.seconds) if self.seconds else _ROWS

    @cached_property
    def _highest(self) -> Array:
        """The greatest size of each species."""
        return np.append(np.abs(self.waters).max(axis=0), self.immobile.start.max(axis=0))

    def _at_the_start(self, cells: Indices, positions: Array) -> _Specimens:
        return _Specimens(
            positions, np.hstack([self.start[cells], self.immobile.at(positions, cells)])
        )

    def _in_a_plume(self, positions: Array) -> _Specimens:
        """Return the same mixture of all waters at each place, beside some of each solid."""
        solids = self.immobile.start.max(axis=0).clip(min=_TRACE)
        row = np.append(self.waters.mean(axis=0), solids)
        return _Specimens(positions, np.tile(row, (len(positions), 1)))

    def _changes(self, rows: _Specimens, time: float) -> Array:
        """Return the (rows, species) changes in a short step from that time."""
        dt = _TRIAL_STEP * self._duration
        values = rows.values
        if self.seconds and not self.function.takes_positions:
            values, copies = np.unique(values, axis=0, return_inverse=True)
        else:
            copies = np.arange(len(values))
        changes = self.function.on_rows(self.names, values, dt, rows.positions, time)
        changes[np.abs(changes) <= _ROUND_OFF * self._highest] = 0.0
        return changes[copies.ravel()]

    def _effects(self, rows: _Specimens, time: float) -> Array:
        """Return how much the function changes each row, over all species."""
        scales = np.where(self._highest > 0, self._highest, 1.0)
        return np.abs(self._changes(rows, time)) @ (1 / scales)

    def _times(self, count: float, bounds: tuple[int, int]) -> Array:
        """Return about so many times over the whole run, with one in each stress period."""
        even = np.linspace(0, self._duration, int(np.clip(count, *bounds)), endpoint=False)
        middles = self.period_ends - np.diff(self.period_ends, prepend=0.0) / 2
        last = self._duration * (1 - 1e-9)
        return np.union1d(even, [*middles[:: len(middles) // bounds[1] + 1], last])

    @cached_property
    def _in_time(self) -> tuple[Array, Mask]:
        """The switches, and the changed cells that a few points in each show at many times."""
        is_changed = np.zeros(self.grid.n_cells, bool)
        if not self.function.takes_time:
            return np.empty(0), is_changed
        wet_cells = self._wet_cells
        times = self._times(self._n_rows / len(wet_cells), _TIMES_FOR_CELLS)
        per_time = count_per_cell(len(wet_cells), self._n_rows / len(times))
        lattice_size = count_per_cell(1, per_time * len(times))
        cells = wet_cells.repeat(per_time)
        # The rows on which the function has its least and its greatest effect, at any time.
        telling = {}
        for k, time in enumerate(times):
            numbers = np.arange(k * per_time, (k + 1) * per_time)
            points = points_in(self.grid, cells, np.tile(numbers, len(wet_cells)), lattice_size)
            in_plume = self._in_a_plume(points if self.function.takes_positions else points[:1])
            for is_start, rows in ((True, self._at_the_start(cells, points)), (False, in_plume)):
                effects = self._effects(rows, time)
                if is_start:
                    is_changed[cells[effects > 0]] = True
                for row in (effects.argmin(), effects.argmax()):
                    key = is_start, cells[row], effects[row] > 0
                    telling[key] = np.append(rows.positions[row], rows.values[row])
        table = np.array(list(telling.values()))
        table = table[:: int(len(table) * _TIMES_FOR_SWITCHES[0] / self._n_rows) + 1]
        return np.array(list(self._switches_of(_Specimens(table[:, :3], table[:, 3:])))), is_changed

    def _switches_of(self, rows: _Specimens) -> Iterator[float]:
        """Yield the times at which the effect on any of some rows jumps."""
        times = self._times(self._n_rows / len(rows.values), _TIMES_FOR_SWITCHES)
        effects = np.array([self._effects(rows, time) for time in times])
        jumps = np.abs(np.diff(effects, axis=0)) / effects.max(axis=0).clip(min=1e-300)
        for k in np.flatnonzero(jumps.max(axis=1) > _JUMP)[:_MOST_SWITCHES]:
            row = jumps[k].argmax()
            one_row = _Specimens(rows.positions[[row]], rows.values[[row]])
            early, late = times[k : k + 2]
            before, after = effects[k : k + 2, row]
            for _ in range(_HALVINGS):
                middle = (early + late) / 2
                effect = self._effects(one_row, middle)[0]
                if abs(effect - before) < abs(effect - after):
                    early = middle
                else:
                    late = middle
            yield late

    @cached_property
    def _in_place(self) -> _Map:
        """What many points in each cell show, at a few times."""
        stops = np.union1d(self.switches, [0.0, self._duration])
        middles = (stops[1:] + stops[:-1]) / 2
        moments = middles[:: (len(middles) - 1) // _MOST_MOMENTS + 1]
        count = 1
        if self.function.takes_positions or self.immobile.is_uneven.any():
            count = count_per_cell(len(self._wet_cells), 2 * self._n_rows / len(moments))

        maps = [self._map_at(time, count) for time in moments]
        is_edge = np.any([moment_map.edges.cells for moment_map in maps], axis=0)
        return _Map(
            is_changed=np.any([moment_map.is_changed for moment_map in maps], axis=0),
            edges=Edges(is_edge, min(moment_map.edges.thickness for moment_map in maps)),
            wall=min((moment_map.wall for moment_map in maps if moment_map.wall), default=None),
        )

    def _map_at(self, time: float, count: int) -> _Map:
        """Return what so many points in each cell show at one time."""
        is_changed = np.zeros(self.grid.n_cells, bool)
        # For each cell, the least, the mean and the greatest value on the water of a plume.
        effects = np.zeros((3, self.grid.n_cells))
        removals = np.zeros((3, self.grid.n_cells))
        for cells, points in lattices(self.grid, self._wet_cells, count):
            start = self._at_the_start(cells.repeat(count), points)
            is_changed[cells] = self._effects(start, time).reshape(-1, count).any(axis=1)
            plume = self._in_a_plume(points)
            if self.function.takes_positions:
                effects[:, cells] = _ranges(self._effects(plume, time), count)
            if self.function.takes_positions or self.immobile.names:
                n_mobile = len(self.mobile)
                plume.values[:, n_mobile:] = start.values[:, n_mobile:]
                removals[:, cells] = _ranges(self._removal_rates(plume, time), count)
        return _Map(is_changed, self._edges_of(*effects), self._wall_of(*removals))

    def _removal_rates(self, rows: _Specimens, time: float) -> Array:
        """Return for each row the highest first-order rate at which a mobile species is removed."""
        n_mobile = len(self.mobile)
        before = rows.values[:, :n_mobile]
        losses = -self._changes(rows, time)[:, :n_mobile]
        shares = np.divide(losses, before, out=np.zeros(before.shape), where=before > 0).max(axis=1)
        return -np.log1p(-shares.clip(0, 1 - _ROUND_OFF)) / (_TRIAL_STEP * self._duration)

    def _wall_of(self, least: Array, mean: Array, greatest: Array) -> Wall | None:
        """Return the zone that removes solute faster than the rest, from the cells' rates."""
        n_edge_cells = self._edges_of(least, mean, greatest).cells.sum()
        if not n_edge_cells:
            return None
        elsewhere = least[self._wet_cells].min()
        rate = greatest.max() - elsewhere
        volume = np.sum(mean[self._wet_cells] - elsewhere) / rate  # in cells
        return Wall(float(volume / n_edge_cells), float(rate))

    def _edges_of(self, least: Array, mean: Array, greatest: Array) -> Edges:
        """Return the edges, from the effects within each cell."""
        is_wet = self.grid.volumes > 0
        beyond = self.grid.neighbours(is_wet)
        least_around = np.where(beyond >= 0, least[beyond], np.inf).min(axis=1)
        matters = is_wet & (greatest > _FAINT * greatest.max())
        is_cut = matters & (least < (1 - _JUMP) * greatest)
        is_edge = is_cut | (matters & (least_around < (1 - _JUMP) * greatest))
        if not is_cut.any():
            return Edges(is_edge, _THICK)
        shares = (mean - least)[is_cut] / (greatest - least)[is_cut]
        return Edges(is_edge, float(np.quantile(shares, _THICK)))


def _ranges(values: Array, count: int) -> Array:
    """Return the least, the mean and the greatest of each cell's `count` values."""
    by_cell = values.reshape(-1, count)
    return np.array([by_cell.min(axis=1), by_cell.mean(axis=1), by_cell.max(axis=1)])
