"""What is noted during a run: cell means and masses, the wells, and where the solute went."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mtpt.modflow.reacting.sites import SolidsSnapshot
from mtpt.particles.arrays import Array, Indices
from mtpt.particles.core.budget import Passage
from mtpt.particles.core.context import Context
from mtpt.particles.core.solids import SORBED
from mtpt.particles.geometry.nearest import nearest_water

from .accounts import Term
from .plan import Plan
from .sampling import CellSampler
from .setup import Setup

_WELL_PLACES = 4096  # at which all observation wells together are sampled, if they are many
_FEWEST_WELL_PLACES = 4  # for each well
_LOOKS = 24  # at where the solute is, in a run of many steps
_TRACED = 2048  # particles that are traced back in a look
_BETWEEN_LOOKS = 0.2, 0.4, 0.6, 0.8  # the shares of the time since a look, to trace them back by
# A trace of solute is a departure below which the water holds this share of the plume's mass.
_TRACE_OF_MASS = 0.005
_TRACE_OF_TYPICAL = 4e-3  # A trace is at most this share of the plume's typical departure.
TRACES_TO_LIMIT = 5  # At least this many traces lie between a cell's start and a user's limit.
_SAMPLE = 20_000  # particles from which to find a trace
_NEAR_CONTACT = 0.25  # of a cell's height
_ROUND_OFF = 1e-9  # of a concentration: a smaller departure is none


class Snapshot(NamedTuple):
    """A snapshot has the window's cells at one time."""

    means: Array  # (window's cells, species). A dry cell keeps the last values that it had.
    counts: NDArray[np.int32]  # of the particles in each of those cells
    masses: Array  # (3, species): dissolved, sorbed, and in immobile zones
    solids: SolidsSnapshot | None  # the immobile species of a user's reaction


class Watch:
    """A watch takes notes after each step of one run, and changes nothing."""

    def __init__(self, setup: Setup, plan: Plan) -> None:
        self._setup = setup
        self._plan = plan
        self._cells = np.flatnonzero(setup.window)
        self._sampler = CellSampler(self._cells, setup.strata)
        self._rough_sampler = CellSampler(self._cells, setup.strata, most_places=1)
        self._latest_means = setup.ambient.start[self._cells]
        self._latest_rough_means = self._latest_means
        well_cells, self._well_rows = np.unique(list(setup.wells.values()), return_inverse=True)
        most_places = max(_WELL_PLACES // max(len(well_cells), 1), _FEWEST_WELL_PLACES)
        self._well_sampler = CellSampler(well_cells.astype(np.int64), setup.strata, most_places)

        self.snapshots: list[Snapshot] = []
        self.wells: list[Array] = []  # the (wells, species) means after each step; NaN while dry
        # The water that storage and the water table have moved in each step, with its departure.
        self.stored_water: dict[Term, list[Passage]] = {}
        self.reach = Reach(setup)

    def begin(self, context: Context) -> None:
        """Take the snapshot at the start."""
        self._take_snapshot(context, self._latest_means)

    def note(self, context: Context) -> None:
        """Take notes at the end of a step."""
        timing = context.timing
        if self._setup.wells:
            self._note_wells(context)
        if self._setup.history.stores_water:
            self._note_stored_water(context)
        if timing.end == self._plan.evaluated[len(self.snapshots)]:
            self._latest_means = _means(self._sampler, context, self._latest_means)
            self._take_snapshot(context, self._latest_means)
        steps_left = timing.steps - 1 - timing.number
        if timing.number == 0 or steps_left % (timing.steps // _LOOKS + 1) == 0:
            self.reach.look(context)

    def _take_snapshot(self, context: Context, means: Array) -> None:
        grid = context.grid
        particles = context.particles
        solids = context.solids
        n_species = self._setup.n_species
        cells, _ = grid.nearest(particles.points)
        factors = np.broadcast_to(self._setup.flow.domain.retardation, grid.n_cells)

        # The particles stand for the water only to within chance. That must not count for a
        # concentration which all of the water has.
        common = np.array([column.min(initial=np.inf) for column in particles.values.T])
        common[np.isinf(common)] = 0.0
        excess = particles.values - common
        waiting = particles.waiting.mass - common * particles.waiting.volume
        carried = common * grid.volumes.sum() + particles.mass(excess) + waiting
        dissolved = common * np.sum(grid.volumes / factors) + waiting
        dissolved += particles.mass(excess / factors[cells, None])

        is_sorbed = np.array([pool.kind == SORBED for pool in solids.pools], bool)
        sorbed = carried - dissolved
        sorbed += solids._replace(sorbed=solids.sorbed * is_sorbed).mass(n_species)
        immobile = solids._replace(sorbed=solids.sorbed * ~is_sorbed).mass(n_species)
        masses = np.array([dissolved, sorbed, immobile])
        if self._setup.water_table:
            masses[1:] += self._setup.water_table.dry_masses()
        counts = np.bincount(cells, minlength=grid.n_cells)[self._cells].astype(np.int32)
        reaction = self._setup.reaction
        of_solids = reaction.sites.snapshot(self._cells) if reaction and reaction.sites else None
        self.snapshots.append(Snapshot(means, counts, masses, of_solids))

    def _note_wells(self, context: Context) -> None:
        sampler = self._well_sampler
        time = context.timing.end
        means = _means(sampler, context, self._setup.ambient.at(time, sampler.cells))
        means[self._setup.history.volumes(time)[sampler.cells] == 0] = np.nan
        self.wells.append(means[self._well_rows])

    def _note_stored_water(self, context: Context) -> None:
        timing = context.timing
        history = self._setup.history
        middle = timing.time + timing.dt / 2
        earlier_means = self._latest_rough_means
        self._latest_rough_means = _means(self._rough_sampler, context, earlier_means)
        departures = (earlier_means + self._latest_rough_means) / 2
        departures -= self._setup.ambient.at(middle, self._cells)
        for number, start, end in history.parts(timing.time, timing.end):
            for term, all_volumes in history.stored(number, start, end).by_term():
                volumes = all_volumes[self._cells]
                volume = volumes.sum()
                if volume:
                    passage = Passage(middle, term[0].name, volume, volumes @ departures / volume)
                    self.stored_water.setdefault(term, []).append(passage)


def _means(sampler: CellSampler, context: Context, fallback: Array) -> Array:
    """Return a sampler's means, with the fallback for any cell that no particle stands for."""
    particles = context.particles
    means = sampler.means(context.grid, particles.points, particles.values)
    return np.where(np.isnan(means), fallback, means)


class Reach:
    """The reach says where a run's plume has been.

    A departure is a concentration less the ambient one. A level is the size of a departure over
    that of a trace of solute, so water matters from the level 1 on.
    """

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._last_look = 0.0
        n_cells = len(setup.window)
        self.levels = np.full(n_cells, np.nan)  # each cell's highest; NaN if no particle was there
        self.at_edge = np.zeros(n_cells)  # the highest on each cell's sides in the window's edge
        self.most_mass = np.zeros(setup.n_species)  # of the departures' sizes, at any one time
        self.lowest = setup.ambient.start[setup.window].min(axis=0)  # of any particle
        self.highest = setup.ambient.start[setup.window].max(axis=0)

    def look(self, context: Context) -> None:
        """Mark the cells that have solute now, or have had some since the last look."""
        time = context.timing.end
        time_since_last_look = time - self._last_look
        self._last_look = time
        particles = context.particles
        points = particles.points
        if not len(points):
            return
        self.lowest = np.minimum(self.lowest, [column.min() for column in particles.values.T])
        self.highest = np.maximum(self.highest, [column.max() for column in particles.values.T])

        cells, heights = context.grid.nearest(points)
        sizes = self._departures(particles.values, cells, heights, time)
        levels = self._levels(sizes, cells, particles.volume)
        self._mark(cells, levels)

        # A plume that moves on has passed other cells since the last look.
        traced = np.flatnonzero(levels >= 1)
        traced = traced[:: len(traced) // _TRACED + 1].repeat(len(_BETWEEN_LOOKS))
        times = -time_since_last_look * np.resize(_BETWEEN_LOOKS, len(traced))
        earlier_cells, _ = context.grid.nearest(context.water.carried(points[traced], times))
        self._mark(earlier_cells, levels[traced].clip(max=1.0))
        self._look_at_edge(context, levels)

    def _departures(self, values: Array, cells: Indices, heights: Array, time: float) -> Array:
        """Return how far the (N, species) values are from any that the ambient water has."""
        ambient = self._setup.ambient
        start = ambient.start[cells]
        # A slow drift shows in a few of a cell's particles, and the others keep their start.
        sizes = np.minimum(np.abs(values - start), np.abs(values - ambient.at(time, cells)))
        sizes[sizes < _ROUND_OFF * np.abs(start)] = 0.0
        if len(ambient.times) == 1:
            return sizes

        # Near a contact with the next layer, those few may have any mixture of the two waters.
        n_layers = self._setup.flow.domain.periods[0].grid.layers
        layers = cells % n_layers
        is_high = (heights > 1 - _NEAR_CONTACT) & (layers < n_layers - 1)
        is_low = (heights < _NEAR_CONTACT) & (layers > 0)
        beyond = ambient.start[cells + is_high - is_low]
        mixtures = values.clip(np.minimum(start, beyond), np.maximum(start, beyond))
        drifts = ambient.values[-1, cells] != start
        return np.where(drifts, np.minimum(sizes, np.abs(values - mixtures)), sizes)

    def _levels(self, sizes: Array, cells: Indices, particle_volume: float) -> Array:
        """Return the level of each particle, for the species whose departure is greatest."""
        start = self._setup.ambient.start[cells]
        self.most_mass = np.maximum(self.most_mass, particle_volume * sizes.sum(axis=0))
        traces = list(map(_trace, sizes.T, self.most_mass / particle_volume))
        to_limits = np.abs(self._setup.limits - start).clip(min=1e-300)
        return (sizes / np.minimum(traces, to_limits / TRACES_TO_LIMIT)).max(axis=1)

    def _look_at_edge(self, context: Context, levels: Array) -> None:
        """Note the level of the particle nearest to each side in the window's edge."""
        grid = context.grid
        cells, sides = np.nonzero(self._setup.edge & (grid.volumes > 0)[:, None])
        if grid.dimension == 1:
            sides = sides % 2
        places = grid.position(cells, np.full((len(cells), 3), 0.5), sides)
        nearest = nearest_water(grid, context.walls, context.particles.points, places)
        np.maximum.at(self.at_edge, cells, np.where(nearest >= 0, levels[nearest], 0.0))

    def _mark(self, cells: Indices, levels: Array) -> None:
        """Raise the highest level of each of these cells to that of the points in it."""
        highest = np.full(len(self.levels) + 1, -1.0)  # The last entry is for points in no cell.
        np.maximum.at(highest, cells, levels)
        self.levels = np.fmax(self.levels, np.where(highest < 0, np.nan, highest)[:-1])


def _trace(sizes: Array, greatest_sum: float) -> float:
    """Return the departure below which solute matters neither for the mass nor for L2.

    `greatest_sum` is the most that the particles' `sizes` have added up to, at any time.
    """
    total = sizes.sum()
    negligible = _TRACE_OF_MASS * greatest_sum
    if total <= negligible:
        return math.inf
    sample = np.sort(sizes[:: len(sizes) // _SAMPLE + 1])
    sums_below = np.cumsum(sample) * len(sizes) / len(sample)
    by_mass = sample[min(int(np.searchsorted(sums_below, negligible)), len(sample) - 1)]
    # The typical departure is the mean by mass, in which clean water does not count.
    typical = float(sizes @ (sizes / total))
    return min(by_mass or math.inf, _TRACE_OF_TYPICAL * typical * greatest_sum / total)
