"""The processes for a network of reactions.

A parent and its product need not share particles. The parent's run keeps a sample of the mass that
decays, and that is a source in the product's run. So each moves at its own v / R.
"""

import bisect
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.core.budget import Budget
from mtpt.particles.core.context import Change, Context
from mtpt.particles.core.process import BuiltIn
from mtpt.particles.core.splitting import FEEDS, HOLDS, MOVES, OBSERVES
from mtpt.particles.geometry.points import pick
from mtpt.particles.processes.decay import Decay
from mtpt.particles.processes.parcels import Parcels, deposit, draws_for, parcel_count

from .functions import Instantaneous, called
from .network import Link, Network, SharedReaction

_MOST_KEPT = 4_000_000  # places in one run's sample of its decay


class _Loss(NamedTuple):
    """The mass that decayed between two times, and places that each stand for an equal share."""

    start: float
    end: float
    mass: float
    places: Array


@dataclass(eq=False)
class Ledger:
    """What a species has lost by decay in its latest run, and in which cells."""

    losses: list[_Loss] = field(default_factory=list)
    cells: set[int] = field(default_factory=set)


def _sample(weights: Array, count: int, context: Context) -> Indices:
    return pick(weights, (np.arange(count) + context.timing.dither) / count)[0]


@dataclass(frozen=True, eq=False)
class _RecordedDecay(BuiltIn[None]):
    """Decay of both orders, which keeps the `ledgers` of some columns."""

    decays: list[Decay]
    ledgers: dict[int, Ledger]
    _needs_particles = False

    def _prepare(self, context: Context) -> Change:
        for ledger in self.ledgers.values():
            ledger.losses, ledger.cells = [], set()
        return Change()

    def _advance(self, context: Context, memory: None) -> Change:
        after, budget = context, Budget()
        for decay in self.decays:
            change = decay._advance(after, None)
            assert change.particles
            assert change.solids
            after = after._replace(particles=change.particles, solids=change.solids)
            budget = budget.plus(change.budget or Budget())
        for column, ledger in self.ledgers.items():
            self._record(column, ledger, budget.reacted[column], context, after)
        return Change(after.particles, after.solids, budget)

    def _record(self, k: int, ledger: Ledger, mass: float, before: Context, after: Context) -> None:
        places, solids = before.particles.points, before.solids
        lost = (
            before.particles.values[:, k] - after.particles.values[:, k]
        ) * after.particles.volume
        if solids.pools:
            sorbed = (solids.sorbed - after.solids.sorbed) @ (solids.sorbed_species == k)
            places, lost = (
                np.vstack([places, solids.points]),
                np.append(lost, sorbed * solids.volumes),
            )
        if not len(some := np.flatnonzero(lost > 1e-6 * lost.max(initial=0.0))):
            return
        # In the order of the cells, an even sample gives each region its true share.
        cells = before.grid.nearest(places[some])[0]
        order = np.lexsort([places[some, 0], cells])
        count = max(min(parcel_count(before), _MOST_KEPT // 2 // before.timing.steps), 64)
        chosen = order[_sample(lost[some[order]], count, before)]
        ledger.losses.append(
            _Loss(before.timing.time, before.timing.end, mass, places[some[chosen]])
        )
        ledger.cells.update(np.unique(cells[chosen]).tolist())


@dataclass(frozen=True, eq=False)
class _Feed(BuiltIn[float]):
    """A product's source. Its memory is the time until which it has had its parent's losses."""

    link: Link
    ledger: Ledger
    column: int
    _role = FEEDS

    def _advance(self, context: Context, memory: float) -> Change:
        losses, start = self.ledger.losses, memory or 0.0
        first = bisect.bisect_right(losses, start, key=lambda loss: loss.end)
        last = bisect.bisect_left(losses, context.timing.end, key=lambda loss: loss.start)
        if not (losses := losses[first:last]):
            return Change()
        spans = np.array([loss[:2] for loss in losses])
        parts = spans.clip(start, end := min(context.timing.end, losses[-1].end))
        masses = [loss.mass for loss in losses] * np.diff(parts)[:, 0] / np.diff(spans)[:, 0]
        if not masses.sum() > 0:
            return Change(memory=end)
        owners = np.arange(len(losses)).repeat(sizes := [len(loss.places) for loss in losses])
        count = 2 * parcel_count(context)
        chosen = _sample((masses.clip(0) / sizes)[owners], count, context)
        places, own = np.vstack([loss.places for loss in losses])[chosen], parts[owners[chosen]]
        draws, gains = draws_for(count, context), np.zeros(context.particles.values.shape[1])
        times = own[:, 0] + (own[:, 1] - own[:, 0]) * draws[:, 0]
        gains[self.column] = self.link.share * masses.sum()
        parcels = Parcels(places, places, times, np.tile(gains / count, (count, 1)))
        name = f"{self.link.parent} -> {self.link.product}"
        return Change(
            deposit(name, parcels, context), budget=Budget.of(name, reacted=-gains), memory=end
        )


@dataclass(frozen=True, eq=False)
class _React(BuiltIn[None]):
    """One reaction in the water, for particles that carry the excess over a background."""

    step: SharedReaction
    names: Sequence[str]
    background: Array

    def _advance(self, context: Context, memory: None) -> Change:
        particles, columns = context.particles, {n: self.names.index(n) for n in self.step.species}
        before = {name: particles.values[:, k] + self.background[k] for name, k in columns.items()}
        gains = np.zeros(particles.values.shape)
        for name, after in called(self.step.function, before, context.timing.dt).items():
            gains[:, columns[name]] = after - before[name]
        if not isinstance(self.step.function, Instantaneous):
            # In a retarded flow, the solids share what the water gains or loses.
            gains /= np.reshape(context.water.retardation(particles.points), (-1, 1))
        budget = Budget.of(self.step.name, reacted=-particles.mass(gains))
        return Change(particles._replace(values=particles.values + gains), budget=budget)


@dataclass(frozen=True, eq=False)
class Reacting:
    """A network during the runs of all groups."""

    network: Network
    _ledgers: dict[str, Ledger] = field(default_factory=dict)

    def _ledger(self, name: str) -> Ledger:
        return self._ledgers.setdefault(name, Ledger())

    def parents(self, names: Sequence[str]) -> list[str]:
        """Those in other groups that feed these species."""
        links = self.network.links
        return [own.parent for own in links if own.product in names and own.parent not in names]

    def fed_cells(self, names: Sequence[str]) -> tuple[float, list[int]]:
        """From when they do so, and where."""
        ledgers = list(map(self._ledger, self.parents(names)))
        start = min((loss.start for own in ledgers for loss in own.losses[:1]), default=np.inf)
        return start, [cell for own in ledgers for cell in own.cells]

    def _steps(self, names: Sequence[str]) -> list[SharedReaction]:
        return [step for step in self.network.steps if step.species[0] in names]

    def changes(self, names: Sequence[str], background: Array, dt: float) -> bool:
        """Whether water of the background concentrations reacts."""
        values = {name: np.array([c]) for name, c in zip(names, background, strict=True)}
        results = [called(step.function, values, dt) for step in self._steps(names)]
        return any(np.any(c != values[name]) for own in results for name, c in own.items())

    def added_to(self, processes: list[Any], names: Sequence[str], background: Array) -> list[Any]:
        """The reactions of those species come before the held concentrations and the probes."""
        links, acting, last = self.network.links, list[Any](), list[Any]()
        for process in processes:
            (last if getattr(process, "_role", None) in (HOLDS, OBSERVES) else acting).append(
                process
            )
        ledgers = {
            names.index(own.parent): self._ledger(own.parent)
            for own in links
            if own.parent in names
        }
        if ledgers and (decays := [process for process in acting if isinstance(process, Decay)]):
            acting = [*(p for p in acting if p not in decays), _RecordedDecay(decays, ledgers)]
        feeds = [
            _Feed(link, self._ledger(link.parent), names.index(link.product))
            for link in links
            if link.product in names
        ]
        reactions = [_React(step, names, background) for step in self._steps(names)]
        if not (feeds or reactions or ledgers):
            return processes
        first = int(bool(acting) and getattr(acting[0], "_role", None) == MOVES)
        return [*acting[:first], *feeds, *acting[first:], *reactions, *last]
