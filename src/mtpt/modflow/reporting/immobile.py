"""An immobile species' share of a run: its masses in the whole model, and its error."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mtpt.modflow.planning.repeat import PlannedErrors
from mtpt.modflow.reacting.processes import UsersReaction
from mtpt.modflow.running.accounts import ENTERED, LEFT, REACTED, Account, Terms
from mtpt.particles.arrays import Array

from .species import PLUME, GroupResult, percent


class ImmobileResult(NamedTuple):
    """An immobile result is like a `SpeciesResult`, for number k of the immobile species."""

    part: GroupResult
    reaction: UsersReaction
    k: int

    @property
    def name(self) -> str:
        """The species' name in the user's `IMMOBILE`."""
        return self.reaction.survey.immobile.names[self.k]

    @property
    def terms(self) -> Terms:
        """The mass of the only term of the species' budget, at each saved time."""
        return {(Account(self.reaction.name), REACTED): self._at_saved_times("reacted")}

    def totals(self) -> dict[str, Array]:
        """Return the species' masses at each saved time, by the columns of the budget."""
        start = self.reaction.survey.immobile.start[:, self.k]
        stored = self.part.group.history.most_volumes @ start + self._at_saved_times("gained")
        totals = dict.fromkeys([ENTERED, LEFT, "dissolved", "sorbed"], np.zeros(len(stored)))
        return totals | {
            REACTED: self._at_saved_times("reacted"),
            "stored": stored,
            "immobile": stored,
        }

    def errors(self) -> dict[tuple[str, str], float]:
        """Return the relative error of its cell means."""
        if isinstance(self.part.errors, PlannedErrors):
            planned = self.part.errors.of_solids.get(self.name, np.nan)
            return {(PLUME, ""): planned}
        error = self.part.errors.plume[len(self.part.group.names) + self.k]
        return {(PLUME, ""): float(np.hypot(error, self.part.inherited_error))}

    def summary(self) -> Iterator[str]:
        """Yield the line that states its estimated error."""
        error = percent(self.errors()[PLUME, ""])
        yield f"The estimated error of {self.name} is {error} over all cells (L2)."

    def _at_saved_times(self, field: str) -> Array:
        """Return one of the masses of a `SolidsSnapshot` at each saved time."""
        outcome = self.part.outcome
        masses = [getattr(snapshot.solids, field)[self.k] for snapshot in outcome.snapshots]
        return np.interp(self.part.group.request.times, outcome.plan.evaluated, masses)


def immobile_results(parts: list[GroupResult]) -> Iterator[ImmobileResult]:
    """Yield the result of each immobile species."""
    for part in parts:
        reaction = part.outcome.setup.reaction
        if reaction:
            for k in range(len(reaction.survey.immobile.names)):
                yield ImmobileResult(part, reaction, k)
