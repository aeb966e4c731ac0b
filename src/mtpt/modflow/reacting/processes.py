"""The processes for a network of reactions, and their place among a run's others."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mtpt.particles.arrays import Array, Mask
from mtpt.particles.core.budget import Budget
from mtpt.particles.core.context import Change, Context
from mtpt.particles.core.process import BuiltIn
from mtpt.particles.core.splitting import HOLDS
from mtpt.particles.processes.decay import Decay

from .chains import ChainDecay, DecayLedger, Feed, SharedLink
from .functions import Instantaneous, called
from .network import Network, SharedReaction

_ROUND_OFF = 1e-6  # of a species' highest concentration, with weights of single precision


@dataclass(frozen=True, eq=False)
class _React(BuiltIn[None]):
    """One reaction in the water, among the species with these names."""

    step: SharedReaction
    names: Sequence[str]

    def _advance(self, context: Context, memory: None) -> Change:
        particles = context.particles
        before = {
            name: _without_round_off(particles.values[:, self.names.index(name)])
            for name in self.step.species
        }
        gains = np.zeros(particles.values.shape)
        for name, after in called(self.step.function, before, context.timing.dt).items():
            gains[:, self.names.index(name)] = after - before[name]
        if not isinstance(self.step.function, Instantaneous):
            # In a retarded flow, the solids share what the water gains or loses.
            gains /= np.reshape(context.water.retardation(particles.points), (-1, 1))
        budget = Budget.of(self.step.name, reacted=-particles.mass(gains))
        return Change(particles._replace(values=particles.values + gains), budget=budget)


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
    _ledgers: dict[str, DecayLedger] = field(default_factory=dict)

    def _ledger(self, name: str) -> DecayLedger:
        return self._ledgers.setdefault(name, DecayLedger())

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

    def would_change(self, names: Sequence[str], concentrations: Array, dt: float) -> Mask:
        """Return whether the water of each row of (M, species) concentrations reacts."""
        changes = np.zeros(len(concentrations), bool)
        for step in self.steps_of(names):
            distinct, rows = np.unique(concentrations, axis=0, return_inverse=True)
            before = dict(zip(names, distinct.T, strict=True))
            for name, after in called(step.function, before, dt).items():
                changes |= (after != before[name])[rows.ravel()]
        return changes

    def added_to(self, processes: list[Any], names: Sequence[str]) -> list[Any]:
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

        advection, *others = processes
        holds = [process for process in others if process._role == HOLDS]
        decays: list[Any] = [process for process in others if isinstance(process, Decay)]
        others = [process for process in others if process not in (*holds, *decays)]
        if ledgers or shared_links:
            decays = [ChainDecay(decays, ledgers, shared_links)]
        reactions = [_React(step, names) for step in self.steps_of(names)]
        return [advection, *feeds, *others, *decays, *reactions, *holds]
