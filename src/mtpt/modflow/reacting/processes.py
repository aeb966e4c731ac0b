"""The processes for a network of reactions, and their place among the others of a run."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from mtpt.particles.arrays import Array, Indices, Mask
from mtpt.particles.core.budget import Budget
from mtpt.particles.core.context import Change, Context
from mtpt.particles.core.process import BuiltIn, FollowsAdvection
from mtpt.particles.core.splitting import HOLDS
from mtpt.particles.flow.domain import FlowDomain
from mtpt.particles.geometry.sites import Pairs
from mtpt.particles.processes.decay import Decay

from .chains import ChainDecay, DecayLedger, Feed, SharedLink
from .functions import Instantaneous
from .network import Network, SharedReaction
from .places import ModelCoordinates
from .sites import Sites
from .survey import FunctionSurvey

_ROUND_OFF = 1e-6  # of a species' highest concentration, with weights of single precision
# Near an edge, a step is divided until a particle reacts this often while it crosses a thin zone.
_CALLS_IN_A_ZONE = 4
_MOST_CALLS = 256  # in a step
_MOST_SLOW_CALLS = 8


@dataclass(frozen=True, eq=False)
class _AtOnce(BuiltIn[None]):
    """An instantaneous reaction, on particles that carry the species with these names."""

    name: str
    function: Instantaneous
    names: Sequence[str]

    def _advance(self, context: Context, memory: None) -> Change:
        particles = context.particles
        before = dict(zip(self.names, map(_without_round_off, particles.values.T), strict=True))
        gains = np.zeros(particles.values.shape)
        for name, after in self.function(before).items():
            gains[:, self.names.index(name)] = after - before[name]
        budget = Budget.of(self.name, reacted=-particles.mass(gains))
        return Change(particles._replace(values=particles.values + gains), budget=budget)


@dataclass(eq=False)
class UsersReaction(BuiltIn[None], FollowsAdvection):
    """A user's function, on particles that carry its mobile species. It serves one run at a time.

    A particle may cross a whole barrier within a step. So near the edges of such a zone, it reacts
    at many points along its path.
    """

    name: str
    survey: FunctionSurvey
    coordinates: ModelCoordinates
    domain: FlowDomain  # of the window

    def __post_init__(self) -> None:
        self._needs_solids = bool(self.survey.immobile.names)
        self.sites: Sites | None = None
        self._cells_to_edges = _cells_to(self.survey.edges.cells, self.survey)

    @property
    def seconds_per_particle(self) -> float:
        """About the time that a slow function takes in a step, or in both halves of one."""
        return self.survey.seconds * (1 if self._needs_solids else 2)

    def _prepare(self, context: Context) -> Change:
        self._advected_until = 0.0
        if self._needs_solids:
            self.sites = Sites(self.survey.immobile, self.coordinates, self.domain, context)
        return Change()

    def _after_advection(self, before: Context, context: Context, memory: None) -> Change:
        self._advected_until = context.timing.end
        return Change()

    def _advance(self, context: Context, memory: None) -> Change:
        particles = context.particles
        before = np.column_stack([_without_round_off(column) for column in particles.values.T])
        react = partial(self._react, context, *self._near_edges(context))
        if self.sites:
            # The site's own R keeps the mass exact where the particle's cell has another.
            factors = self.sites.retardation

            def in_pairs(rows: Array, share: float, pairs: Pairs) -> Array:
                return react(rows, share, pairs.water, factors[pairs.sites])

            after = self.sites.react(in_pairs, before, context)
        else:
            factors = np.broadcast_to(context.water.retardation(particles.points), len(before))
            after = react(before, 1.0, np.arange(len(before)), factors)
        gains = after - before
        budget = Budget.of(self.name, reacted=-particles.mass(gains))
        return Change(particles._replace(values=particles.values + gains), budget=budget)

    def _near_edges(self, context: Context) -> tuple[Mask, int]:
        """Return which particles may pass an edge in this step, and how many calls they need."""
        points = context.particles.points
        if self._cells_to_edges is None:
            return np.zeros(len(points), bool), 1
        grid = context.grid
        cells, _ = grid.nearest(points)
        moves = context.water.velocity(points) * context.timing.dt
        crossings = np.abs(moves / grid.sizes[cells, : grid.dimension]).sum(axis=1)
        distances = self._cells_to_edges[cells]
        # The water may have been faster, or the cells smaller, earlier on its path.
        is_near = distances <= 2 * crossings + 1
        if not is_near.any():
            return is_near, 1
        typical = np.quantile(crossings[distances <= distances.min() + 1], 0.75)
        n_calls = math.ceil(_CALLS_IN_A_ZONE * typical / self.survey.edges.thickness)
        most = _MOST_SLOW_CALLS if self.survey.seconds else _MOST_CALLS
        return is_near, min(max(n_calls, 1), most)

    def _react(
        self,
        context: Context,
        is_near: Mask,
        n_calls: int,
        rows: Array,
        share: float,
        particles: Indices,
        factors: Array,
    ) -> Array:
        """Return the rows of some particles after a share of the step, in cells with those R."""
        timing = context.timing
        survey = self.survey
        n_mobile = len(survey.mobile)
        rows = rows.copy()
        is_divided = is_near[particles]
        for is_member, count in ((~is_divided, 1), (is_divided, n_calls)):
            members = np.flatnonzero(is_member)
            if not len(members):
                continue
            values = rows[members]
            points = context.particles.points[particles[members]]
            time_of_points = self._advected_until
            dt = timing.dt / count
            for start in timing.span[0] + dt * np.arange(count):
                positions = None
                if survey.function.takes_positions:
                    middle = start + dt / 2
                    times = np.full(len(points), middle - time_of_points)
                    points = context.water.carried(points, times)
                    time_of_points = middle
                    positions = self.coordinates.of(points, context.grid)
                gains = survey.function.on_rows(survey.names, values, share * dt, positions, start)
                # In a retarded flow, the sorbed mass shares what the water gains or loses.
                gains[:, :n_mobile] /= factors[members, None]
                values += gains
            rows[members] = values
        return rows


def _cells_to(targets: Mask, survey: FunctionSurvey) -> Array | None:
    """Return how many cells each cell is from the nearest target, or None if there is none."""
    if not targets.any():
        return None
    from scipy import sparse  # Slow to import, and not needed by every run.

    beyond = survey.grid.neighbours(survey.grid.volumes > 0)
    cells, sides = np.nonzero(beyond >= 0)
    entries = np.ones(len(cells)), (cells, beyond[cells, sides])
    graph = sparse.csr_array(entries, shape=(len(targets), len(targets)))
    starts = np.flatnonzero(targets)
    return np.asarray(sparse.csgraph.dijkstra(graph, indices=starts, min_only=True))


def _without_round_off(concentrations: Array) -> Array:
    """Return the concentrations, with 0 for those that only round-off has made negative."""
    least = concentrations.min()
    if least < 0 and least > -_ROUND_OFF * concentrations.max():
        return concentrations.clip(min=0)
    return concentrations


@dataclass(frozen=True, eq=False)
class Reacting:
    """A network of reactions, during the runs of all groups. Each method is for one group."""

    network: Network
    ledgers: dict[str, DecayLedger] = field(default_factory=dict)  # by the name of a parent

    def _ledger(self, name: str) -> DecayLedger:
        return self.ledgers.setdefault(name, DecayLedger())

    def parents(self, names: Sequence[str]) -> list[str]:
        """Return the species of other groups that feed those with these names."""
        links = self.network.links
        return [link.parent for link in links if link.product in names and link.parent not in names]

    def fed_cells(self, names: Sequence[str]) -> tuple[float, list[int]]:
        """Return from when other groups feed the species with these names, and in which cells."""
        ledgers = [self._ledger(parent) for parent in self.parents(names)]
        starts = [ledger.losses[0].start for ledger in ledgers if ledger.losses]
        return min(starts, default=np.inf), [cell for ledger in ledgers for cell in ledger.cells]

    def steps_of(self, names: Sequence[str]) -> list[SharedReaction]:
        """Return the reactions among the species with these names."""
        return [step for step in self.network.steps if step.species[0] in names]

    def would_change(self, names: Sequence[str], start: Array) -> Mask:
        """Return the cells whose (cells, species) start ever reacts, by itself or with solids."""
        changes = np.zeros(len(start), bool)
        before = dict(zip(names, start.T, strict=True))
        for step in self.steps_of(names):
            if isinstance(step.function, FunctionSurvey):
                # A dry cell starts with the water below it, which the survey has not tried there.
                changes |= step.function.changed_cells | (start != step.function.start).any(axis=1)
            else:
                for name, after in step.function(before).items():
                    changes |= after != before[name]
        return changes

    def added_to(
        self,
        processes: list[Any],
        names: Sequence[str],
        coordinates: ModelCoordinates,
        domain: FlowDomain,
    ) -> list[Any]:
        """Return a run's processes, which begin with the advection, and those of the reactions."""
        feeds = []
        ledgers = {}
        shared_links = []
        for link in self.network.links:
            if link.parent in names and link.product in names:
                columns = names.index(link.parent), names.index(link.product)
                shared_links.append(SharedLink(link, *columns))
            elif link.parent in names:
                ledgers[names.index(link.parent)] = self._ledger(link.parent)
            elif link.product in names:
                feeds.append(Feed(link, self._ledger(link.parent), names.index(link.product)))

        advection, *transport = processes
        holds = [process for process in transport if process._role == HOLDS]
        decays: list[Any] = [process for process in transport if isinstance(process, Decay)]
        transport = [process for process in transport if process not in (*holds, *decays)]
        if ledgers or shared_links:
            decays = [ChainDecay(decays, ledgers, shared_links)]
        reactions: list[Any] = []
        for step in self.steps_of(names):
            if isinstance(step.function, FunctionSurvey):
                reactions.append(UsersReaction(step.name, step.function, coordinates, domain))
            else:
                reactions.append(_AtOnce(step.name, step.function, names))
        return [advection, *feeds, *transport, *decays, *reactions, *holds]
