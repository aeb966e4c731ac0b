"""Carrying out a plan, and what comes of it."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mtpt.particles.arrays import Array
from mtpt.particles.core.budget import Budget, Passage, Record
from mtpt.particles.core.context import Timing
from mtpt.particles.core.loop import Loop
from mtpt.particles.core.particles import Particles, State
from mtpt.particles.core.process import Tick
from mtpt.particles.core.run import Run
from mtpt.particles.core.solids import Solids
from mtpt.particles.flow.pathlines import WATER_TABLE

from .accounts import EDGE, LEFT, REACTED, Term, Terms
from .ambient import Ambient
from .plan import Plan
from .setup import Setup
from .start import filled
from .watch import Reach, Snapshot, Watch

_VALUES_AT_A_TIME = 10**6  # Interpolating takes several arrays of this size.


class Curve(NamedTuple):
    """A curve is what some water has brought or taken, or an observer has seen, in each step."""

    times: Array
    concentrations: Array  # (steps, species)
    volumes: Array  # NaN for an observer

    @classmethod
    def of(cls, passages: Sequence[Passage]) -> "Curve":
        """Return the curve of some passages."""
        return cls(
            times=np.array([passage.time for passage in passages]),
            concentrations=np.array([passage.concentrations for passage in passages]),
            volumes=np.array([passage.volume for passage in passages]),
        )

    @property
    def masses(self) -> Array:
        """The (steps, species) masses in the water."""
        return self.volumes[:, None] * self.concentrations


@dataclass(frozen=True, eq=False)
class Outcome:
    """An outcome is what one run gives within its window."""

    setup: Setup
    plan: Plan
    snapshots: list[Snapshot]  # at the plan's evaluated times
    # The (evaluated times, species) masses of CNC, SRC and the reactions, since the start.
    terms: Terms
    imbalance: Array  # (evaluated times, species): the mass that the particles' budget leaves open
    # The water of the outlets, of storage and of the water table. These curves have its departure
    # from the ambient concentration.
    exchanges: Mapping[Term, Curve]
    lost: Curve  # the departure of the particles that have left by the window's edge
    wells: Mapping[str, Curve]  # by the name of each observation well and each probe
    reach: Reach

    def means(self, times: Array) -> Array:
        """Return the (times, cells, species) means of all cells, whether they are wet or not."""
        known = [snapshot.means for snapshot in self.snapshots]
        return self._between_snapshots(times, known, self.setup.ambient)

    def immobile_means(self, times: Array) -> Array:
        """Return the `means` of the immobile species, which keep their start outside the window."""
        reaction = self.setup.reaction
        if not (reaction and reaction.survey.immobile.names):
            return np.empty((len(times), len(self.plan.window), 0))
        known = [snapshot.solids.means for snapshot in self.snapshots if snapshot.solids]
        unchanged = Ambient(np.zeros(1), reaction.survey.immobile.start[None])
        return self._between_snapshots(times, known, unchanged)

    def _between_snapshots(self, times: Array, known: list[Array], ambient: Ambient) -> Array:
        """Return the means of all cells, from those of the window at each evaluated time."""
        from scipy.interpolate import PchipInterpolator  # Slow to import, and rarely needed.

        evaluated = self.plan.evaluated
        cells = np.flatnonzero(self.plan.window)
        means = np.empty((len(times), *ambient.start.shape))
        later = np.searchsorted(evaluated, times)
        for row, (time, number) in enumerate(zip(times, later, strict=True)):
            means[row] = ambient.at(time)
            means[row, cells] = known[number]

        # This kind of interpolation stays between the values before and after.
        between = np.flatnonzero(evaluated[later] != times)
        if len(between):
            n_parts = len(times) * known[0].size // _VALUES_AT_A_TIME + 1
            for rows in np.array_split(np.arange(len(cells)), min(n_parts, len(cells))):
                with np.errstate(over="ignore"):  # The far tail of a plume has tiny slopes.
                    interpolator = PchipInterpolator(evaluated, [table[rows] for table in known])
                means[between[:, None], cells[rows]] = interpolator(times[between])
        return means

    def counts(self, times: Array) -> NDArray[np.int32]:
        """Return the (times, cells) numbers of particles, at the next evaluated time after each."""
        counts = np.zeros((len(times), len(self.plan.window)), np.int32)
        for row, number in enumerate(np.searchsorted(self.plan.evaluated, times)):
            counts[row, self.plan.window] = self.snapshots[number].counts
        return counts

    @property
    def crossed(self) -> Array:
        """The share of each species' plume, by mass, that has crossed the window's edge."""
        involved = self.reach.most_mass.copy()
        for (_, kind), curve in self.exchanges.items():
            if kind == LEFT:
                involved += np.abs(curve.masses.sum(axis=0))
        for (_, kind), masses in self.terms.items():
            if kind == REACTED:
                involved += masses[-1].clip(min=0)
        lost = np.abs(self.lost.masses.sum(axis=0))
        return np.divide(lost, involved + lost, out=np.zeros(len(lost)), where=involved > 0)


def carry_out(setup: Setup, plan: Plan, seed: Any, tick: Tick | None = None) -> Outcome:
    """Run a plan, and tell `tick` of each step."""
    run = _at_the_start(setup, plan, np.random.default_rng(seed))
    # With solids, half steps would double the search for contacts, and gain little.
    splitting = "sequential" if setup.has_solids else "strang"
    timings = partial(_timing, plan, splitting)
    loop = Loop(run, setup.processes_for(plan), splitting)
    loop.prepare(timings(0), saved_memories=())
    run.budget = Budget()  # The solids' first contents were booked as mass that enters.

    watch = Watch(setup, plan)
    watch.begin(run.context(timings(0)))
    records = [_record_of(run)]
    for number in range(plan.n_steps):
        loop.advance(timings, number, number + 1, tick or (lambda n_steps: None))
        watch.note(run.context(timings(number)))
        if len(records) < len(watch.snapshots):
            records.append(_record_of(run))
    return _outcome(setup, plan, watch, records, run.passages)


def _at_the_start(setup: Setup, plan: Plan, rng: np.random.Generator) -> Run:
    domain = setup.flow.domain
    grid = domain.periods[0].grid
    points, values = filled(grid, setup.ambient.start, plan.n_particles, rng)
    positions = points[:, 0] if grid.dimension == 1 else points
    particles = Particles.of(State(positions, values), grid.volumes.sum() / plan.n_particles)
    return Run(domain, rng, particles, Solids(), Budget(), passages=[])


def _timing(plan: Plan, splitting: str, number: int) -> Timing:
    time, end = plan.edges[number : number + 2].tolist()
    return Timing(time, end - time, end, number, plan.n_steps, is_centred=splitting == "strang")


def _record_of(run: Run) -> Record:
    """Return the run's budget, without the numbers of its particles."""
    return run.record()._replace(numbers=np.arange(0))


def _outcome(
    setup: Setup, plan: Plan, watch: Watch, records: list[Record], passages: list[Passage]
) -> Outcome:
    """Gather the notes of a run."""
    nothing = np.zeros(setup.n_species)
    names_of_water = {*setup.flow.domain.survey.kinds, WATER_TABLE}
    terms = Terms()
    for name, kind in records[-1].terms:
        if name not in names_of_water:
            masses = [record.terms.get((name, kind), nothing) for record in records]
            terms[setup.accounts.named(name), kind] = np.array(masses)
    unexplained = np.array(
        [record.stored - record.entered + record.left + record.reacted for record in records]
    )

    by_outlet: dict[str, list[Passage]] = defaultdict(list)
    by_probe: dict[str, list[Passage]] = defaultdict(list)
    for passage in passages:
        by_name = by_probe if np.isnan(passage.volume) else by_outlet
        by_name[passage.outlet].append(passage)
    lost = Curve.of([Passage(0.0, EDGE, 0.0, nothing), *by_outlet.pop(EDGE, [])])
    exchanges = {term: Curve.of(rows) for term, rows in watch.stored_water.items()}
    for name, rows in by_outlet.items():
        exchanges[setup.accounts.named(name), LEFT] = Curve.of(rows)

    no_volumes = np.full(plan.n_steps, np.nan)
    well_means = np.array(watch.wells)
    wells = {
        name: Curve(plan.edges[1:], well_means[:, row], no_volumes)
        for row, name in enumerate(setup.wells)
    }
    wells |= {name: Curve.of(rows) for name, rows in by_probe.items()}
    return Outcome(
        setup=setup,
        plan=plan,
        snapshots=watch.snapshots,
        terms=terms,
        imbalance=unexplained - unexplained[0],
        exchanges=exchanges,
        lost=lost,
        wells=wells,
        reach=watch.reach,
    )
