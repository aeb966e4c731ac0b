"""Carrying out a plan, and what is noted on the way: cell means, masses, and where solute went."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from mtpt.particles.arrays import Array, Indices, Mask
from mtpt.particles.core.budget import Passage, Record
from mtpt.particles.core.context import Change, Context
from mtpt.particles.core.loop import progress_bar
from mtpt.particles.core.particles import State
from mtpt.particles.core.process import BuiltIn
from mtpt.particles.core.solids import SORBED
from mtpt.particles.core.splitting import OBSERVES
from mtpt.particles.geometry.nearest import nearest_water
from mtpt.particles.results.history import History
from mtpt.particles.results.smoothing import cell_means
from mtpt.particles.simulation import advance, as_processes, begin, initial_state

from .accounts import WINDOW_EDGE, Account, Terms
from .plan import Plan

_TRACED, _LOOKS = 2048, 24  # particles to trace back at a time, and the looks at a long run
_BETWEEN_LOOKS = 0.2, 0.4, 0.6, 0.8  # the shares of the time since a look, to trace them back by
# A trace of solute is a concentration below which the water holds this share of the mass. It is
# at most the second share of the plume's typical concentration, and a fifth of a user's limit.
_TRACE_OF_MASS, _TRACE_OF_TYPICAL, _TRACES_IN_LIMIT = 0.005, 4e-3, 5
_SAMPLE = 20_000  # particles from which to find a trace


class Snapshot(NamedTuple):
    """One saved time. Masses have an entry per species."""

    means: Array  # (cells, species); NaN outside the water that the particles fill
    counts: Indices  # of the particles in each cell
    dissolved: Array
    immobile: Array  # in immobile water and on its solids


class Curve(NamedTuple):
    """What one outlet has taken or one observer has seen, with a row for each step."""

    times: Array
    concentrations: Array  # (steps, species)
    volumes: Array  # NaN for an observer


@dataclass(frozen=True, eq=False)
class Outcome:
    """What one run gives. Concentrations and masses are the excess over the background."""

    plan: Plan
    snapshots: list[Snapshot]  # for each of the plan's times
    stored: Array  # (times, species), as is each of the terms
    terms: Terms
    wells: Mapping[str, Curve]  # by the name of each observation well and each probe
    outlets: Mapping[Account, Curve]
    levels: Array  # as in `Watch`, as is the next
    at_edge: Array

    @property
    def means(self) -> Array:
        """The (times, cells, species) means, which are NaN where no particles were."""
        return np.array([snapshot.means for snapshot in self.snapshots])

    @property
    def lost(self) -> Array:
        """The (times, species) mass that has left by the window's edge."""
        return self.terms.get((WINDOW_EDGE, "left"), np.zeros_like(self.stored))

    @property
    def crossed(self) -> Array:
        """For each species, the share of its solute that has crossed the window's edge."""
        entered = [masses[-1] for (_, kind), masses in self.terms.items() if kind == "entered"]
        involved = np.abs([*entered, self.stored[0]]).sum(axis=0)
        involved = np.maximum(involved, np.abs(self.stored).max(axis=0))
        return np.abs(self.lost[-1]) / involved.clip(1e-300)


@dataclass(eq=False)
class Watch(BuiltIn[None]):
    """The last process of a run, which takes notes and changes nothing.

    `levels` gets each cell's highest concentration, over that of a trace of solute. `at_edge` gets
    the highest on those of its sides that are in the window's `edge`.
    """

    times: Array  # the saved ones
    limits: Array  # for each species, the excess at which it meets the user's limit
    start: Array  # the (cells, species) means at the start
    edge: Mask  # (cells, sides)
    snapshots: list[Snapshot] = field(default_factory=list)
    levels: Array = field(init=False)
    at_edge: Array = field(init=False)
    _role = OBSERVES
    _needs_particles = False

    def _prepare(self, context: Context) -> Change:
        self.levels = np.full(context.grid.n_cells, np.nan)
        self.at_edge = np.zeros(context.grid.n_cells)
        self._most_mass = np.zeros(len(self.limits))
        self._last_look = context.timing.time
        self._note(context, self.start)
        return Change()

    def _advance(self, context: Context, memory: None) -> Change:
        timing, grid, particles = context.timing, context.grid, context.particles
        is_saved = timing.end == self._next_saved_time
        if is_saved:
            means = cell_means(grid, grid, context.walls, particles.points, particles.values)
            self._note(context, means)
        if is_saved or timing.number % (timing.steps // _LOOKS + 1) == 0:
            self._look(context)
        return Change()

    @property
    def _next_saved_time(self) -> float:
        return float(self.times[len(self.snapshots)])

    def _note(self, context: Context, means: Array) -> None:
        grid, particles, solids = context.grid, context.particles, context.solids
        n_species = particles.values.shape[1]
        factors = np.reshape(context.water.retardation(particles.points), (-1, 1))
        carried = particles.mass(particles.values / factors)
        is_immobile = [pool.kind != SORBED for pool in solids.pools]
        immobile = solids._replace(sorbed=solids.sorbed * is_immobile).mass(n_species)
        cells = grid.nearest(particles.points)[0]
        snapshot = Snapshot(
            means=np.where(grid.volumes[:, None] > 0, means, np.nan),
            counts=np.bincount(cells[cells >= 0], minlength=grid.n_cells),
            dissolved=carried + particles.waiting.mass,
            immobile=immobile[:n_species],
        )
        self.snapshots.append(snapshot)

    def _look(self, context: Context) -> None:
        """Mark the cells that have solute now, or have had some since the last look."""
        time_since_last_look = context.timing.end - self._last_look
        self._last_look = context.timing.end
        points = context.particles.points
        if not len(points):
            return
        sizes = np.abs(context.particles.values)
        self._most_mass = np.maximum(self._most_mass, sizes.sum(axis=0))
        traces = list(map(_trace, sizes.T, self._most_mass))
        levels = (sizes / np.minimum(traces, self.limits / _TRACES_IN_LIMIT)).max(axis=1)
        self._mark(context, points, levels)

        # A plume that moves on has passed other cells since the last look.
        traced = np.flatnonzero(levels >= 1)
        traced = traced[:: len(traced) // _TRACED + 1].repeat(len(_BETWEEN_LOOKS))
        times = -time_since_last_look * np.resize(_BETWEEN_LOOKS, len(traced))
        earlier_points = context.water.carried(points[traced], times)
        self._mark(context, earlier_points, levels[traced].clip(max=1.0))
        self._look_at_edge(context, levels)

    def _look_at_edge(self, context: Context, levels: Array) -> None:
        grid = context.grid
        cells, sides = np.nonzero(self.edge & (grid.volumes > 0)[:, None])
        if grid.dimension == 1:
            sides = sides % 2
        places = grid.position(cells, np.full((len(cells), 3), 0.5), sides)
        nearest = nearest_water(grid, context.walls, context.particles.points, places)
        np.maximum.at(self.at_edge, cells, np.where(nearest >= 0, levels[nearest], 0.0))

    def _mark(self, context: Context, points: Array, levels: Array) -> None:
        cells = context.grid.nearest(points)[0]
        highest = np.full(len(self.levels) + 1, -1.0)  # The last entry is for points in no cell.
        np.maximum.at(highest, cells, levels)
        self.levels = np.fmax(self.levels, np.where(highest < 0, np.nan, highest)[:-1])


def _trace(sizes: Array, most_mass: float) -> float:
    """Return the concentration below which solute matters neither for the mass nor for L2."""
    mass = sizes.sum()
    negligible_mass = _TRACE_OF_MASS * most_mass
    if mass <= negligible_mass:
        return np.inf
    sample = np.sort(sizes[:: len(sizes) // _SAMPLE + 1])
    mass_below = np.cumsum(sample) * len(sizes) / len(sample)
    by_mass = sample[min(int(np.searchsorted(mass_below, negligible_mass)), len(sample) - 1)]
    typical = float(sizes @ (sizes / mass))
    return min(by_mass or np.inf, _TRACE_OF_TYPICAL * typical * most_mass / mass)


def carry_out(plan: Plan, watch: Watch, seed: Any, progress: bool | None) -> Outcome:
    """Run a plan under a new watch."""
    history = _simulate(plan, watch, seed, progress)
    nothing = np.zeros(plan.n_species)
    terms = Terms()
    for name, kind in history.records[-1].terms:
        masses = [record.terms.get((name, kind), nothing) for record in history.records]
        terms[plan.accounts.named(name), kind] = np.array(masses)
    samples = [passage for passage in history.passages if np.isnan(passage.volume)]
    outflows = [passage for passage in history.passages if not np.isnan(passage.volume)]
    return Outcome(
        plan=plan,
        snapshots=watch.snapshots,
        stored=np.array([record.stored for record in history.records]),
        terms=terms,
        wells=_curves(samples),
        outlets={plan.accounts.named(name): curve for name, curve in _curves(outflows).items()},
        levels=watch.levels,
        at_edge=watch.at_edge,
    )


def _simulate(plan: Plan, watch: Watch, seed: Any, progress: bool | None) -> History:
    plan.check_cost()
    rng = np.random.default_rng(seed)
    positions = plan.flow.fill(plan.n_particles, rng)
    state = initial_state(positions, plan.initial(positions))
    # With solids, half steps would double the search for contacts, and gain little.
    splitting = "sequential" if plan.has_solids else "strang"
    edges = plan.edges
    start = begin(state, plan.flow.domain, 0.0, float(edges[1]), splitting)
    processes = as_processes([*plan.processes, watch])
    stops = np.searchsorted(edges, plan.times).tolist()
    with progress_bar(plan.n_steps, progress) as tick:
        return advance(start, processes, stops, rng, tick, edges, _without_particles)._history


def _without_particles(state: State, record: Record) -> tuple[State, Record]:
    """Keep no particles at a saved time, since the watch has noted all that we need of them."""
    empty = State(state.positions[:0].copy(), state.concentrations[:0].copy())
    return empty, record._replace(numbers=record.numbers[:0].copy())


def _curves(passages: Sequence[Passage]) -> dict[str, Curve]:
    """Gather the passages of each name."""
    by_name = defaultdict(list)
    for passage in passages:
        by_name[passage.outlet].append(passage)
    return {
        name: Curve(
            times=np.array([passage.time for passage in rows]),
            concentrations=np.array([passage.concentrations for passage in rows]),
            volumes=np.array([passage.volume for passage in rows]),
        )
        for name, rows in by_name.items()
    }
