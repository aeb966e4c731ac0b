"""One species' share of a run, with the background that the particles did not carry."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mtpt.modflow.planning.errors import MASS, Errors
from mtpt.modflow.planning.groups import Group
from mtpt.modflow.running.outcome import Outcome, Terms, water_moved
from mtpt.particles.arrays import Array
from mtpt.particles.flow.domain import FlowDomain
from mtpt.particles.flow.period import EDGE


class GroupResult(NamedTuple):
    """The final run of one group of species."""

    group: Group
    outcome: Outcome
    errors: Errors

    @classmethod
    def of(
        cls, group: Group, outcome: Outcome, errors: Errors, earlier: list["GroupResult"]
    ) -> "GroupResult":
        """A product also has the error of the mass that its parents have lost."""
        inherited = 0.0
        for parent in columns(earlier, group.reacting.parents(group.names)):
            lost = parent.part.errors.get((MASS, "decay"))
            inherited = max(inherited, 0.0 if lost is None else np.nan_to_num(lost[parent.k]))
        return cls(group, outcome, {key: np.hypot(own, inherited) for key, own in errors.items()})


class SpeciesResult(NamedTuple):
    """Species number k of a part."""

    part: GroupResult
    k: int

    @property
    def name(self) -> str:
        """That of its transport model."""
        return self.part.group.names[self.k]

    @property
    def background(self) -> float:
        """The concentration outside its window."""
        return float(self.part.group.background[self.k])

    def masses(self, whole: FlowDomain, labels: list[str]) -> tuple[dict[str, Array], Terms]:
        """Its masses in the model, and the terms of its budget, at the saved times."""
        outcome, k, level = self.part.outcome, self.k, self.background
        times, factors = outcome.plan.times, outcome.plan.flow.domain.retardation
        terms = {key: own[:, k] for key, own in outcome.terms.items() if key[0] != EDGE}
        dissolved, immobile = (
            np.array([getattr(own, name)[k] for own in outcome.snapshots])
            for name in ("dissolved", "immobile")
        )
        sorbed = outcome.stored[:, k] - dissolved - immobile
        # What has crossed the window's edge is taken to be in the model still.
        crossed = outcome.terms.get((EDGE, "left"), 0 * outcome.stored)[:, k]
        capacity = self.part.group.capacity
        stored = outcome.stored[:, k] + crossed + level * np.sum(volumes_at(whole, 0.0) * capacity)
        for key, volumes in water_moved(whole, times, labels, capacity).items():
            terms[key] = terms.get(key, 0.0) + level * volumes
            stored = stored + level * volumes * (1 if key[1] == "entered" else -1)
        solids = [np.sum(volumes_at(whole, time) * capacity * (1 - 1 / factors)) for time in times]
        sorbed = sorbed + level * np.array(solids) + crossed * (1 - 1 / np.mean(factors))
        masses = {"dissolved": stored - sorbed - immobile, "sorbed": sorbed, "immobile": immobile}
        return {"stored": stored} | masses, terms


def columns(parts: list[GroupResult], names: list[str]) -> Iterator[SpeciesResult]:
    """For each of those species."""
    for name in names:
        part = next(part for part in parts if name in part.group.names)
        yield SpeciesResult(part, part.group.names.index(name))


def volumes_at(domain: FlowDomain, time: float) -> Array:
    """Each cell's water at a saved time. The end of a period has that period's."""
    return domain.period(time * (1 - 1e-12)).grid.volumes
