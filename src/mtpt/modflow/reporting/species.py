"""One species' share of a run: its masses in the whole model, and its errors in words."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mtpt.modflow.planning.errors import MASS, PLUME, WELL, Errors
from mtpt.modflow.planning.groups import Group
from mtpt.modflow.running.accounts import WINDOW_EDGE, Terms
from mtpt.modflow.running.outcome import Outcome
from mtpt.particles.arrays import Array
from mtpt.particles.flow.domain import FlowDomain

_MINOR = 1e-3  # of the largest mass in a species' budget: the summary leaves out smaller terms
_LARGE = 0.1  # an error of the plume from which the user is told to check the result


class GroupResult(NamedTuple):
    """The final run of one group of species."""

    group: Group
    outcome: Outcome
    errors: Errors

    @classmethod
    def of(
        cls, group: Group, outcome: Outcome, errors: Errors, earlier: list["GroupResult"]
    ) -> "GroupResult":
        """Add to a product's errors that of the mass which its parents have lost."""
        inherited = 0.0
        for parent in species_results(earlier, group.reacting.parents(group.names)):
            decay_errors = parent.part.errors.get((MASS, "decay"))
            if decay_errors is not None:
                inherited = max(inherited, np.nan_to_num(decay_errors[parent.k]))
        combined = {key: np.hypot(values, inherited) for key, values in errors.items()}
        return cls(group, outcome, combined)


class Masses(NamedTuple):
    """A species' masses in the whole model. Each array has an entry for each saved time."""

    stored: Array  # the sum of the next three
    dissolved: Array
    sorbed: Array
    immobile: Array
    terms: Terms

    def totals(self) -> dict[str, Array]:
        """Return the masses by the columns of the budget, with the sums of the terms."""
        totals = {kind: np.zeros(len(self.stored)) for kind in ("entered", "left", "reacted")}
        for (_, kind), masses in self.terms.items():
            totals[kind] += masses
        return totals | {
            "stored": self.stored,
            "dissolved": self.dissolved,
            "sorbed": self.sorbed,
            "immobile": self.immobile,
        }


class SpeciesResult(NamedTuple):
    """Species number k of a group's run."""

    part: GroupResult
    k: int

    @property
    def name(self) -> str:
        """The name of its transport model."""
        return self.part.group.names[self.k]

    @property
    def background(self) -> float:
        """The concentration outside its window."""
        return float(self.part.group.background[self.k])

    def masses(self) -> Masses:
        """Return its masses, with the background that the particles did not carry."""
        group, outcome, _ = self.part
        whole, times = group.site.flow.domain, outcome.plan.times
        terms = self._carried_terms()
        # What has crossed the window's edge is taken to be in the model still.
        lost = outcome.lost[:, self.k]
        stored = outcome.stored[:, self.k] + lost
        stored += self.background * np.sum(volumes_at(whole, 0.0) * group.capacity)
        water = group.accounts.water_moved(whole, times, group.capacity)
        for (account, kind), volumes in water.items():
            mass = self.background * volumes
            terms[account, kind] = terms.get((account, kind), 0.0) + mass
            stored += mass if kind == "entered" else -mass

        dissolved = np.array([snapshot.dissolved[self.k] for snapshot in outcome.snapshots])
        immobile = np.array([snapshot.immobile[self.k] for snapshot in outcome.snapshots])
        sorbed = outcome.stored[:, self.k] - dissolved - immobile
        factors = outcome.plan.flow.domain.retardation
        on_solids = [
            np.sum(volumes_at(whole, time) * group.capacity * (1 - 1 / factors)) for time in times
        ]
        sorbed += self.background * np.array(on_solids)
        sorbed += lost * (1 - 1 / np.mean(factors))
        return Masses(stored, stored - sorbed - immobile, sorbed, immobile, terms)

    def _carried_terms(self) -> Terms:
        """Return the terms of the excess that the particles carried, but for the window's edge."""
        return {
            (account, kind): masses[:, self.k]
            for (account, kind), masses in self.part.outcome.terms.items()
            if account != WINDOW_EDGE
        }

    def summary(self) -> Iterator[str]:
        """Yield the lines that state its estimated errors."""
        outcome = self.part.outcome
        error = self._percent(PLUME, "")
        yield f"The estimated error of {self.name} is {error} over all cells (L2)."
        if self.part.errors[PLUME, ""][self.k] > _LARGE:
            yield "  That is large. Check that your conclusions hold in a run with more particles."

        wells = []
        for name, curve in outcome.wells.items():
            is_reached = np.nan_to_num(curve.concentrations[:, self.k]).any()
            wells.append(f"{name}: {self._percent(WELL, name) if is_reached else 'not reached'}")
        if wells:
            yield f"  Errors at the observation wells:  {'; '.join(wells)}"

        moved = {key: abs(masses[-1]) for key, masses in self._carried_terms().items()}
        least = _MINOR * max([*moved.values(), abs(outcome.stored[0, self.k])])
        packages = sorted({account.package for (account, _), mass in moved.items() if mass > least})
        if packages:
            terms = [f"{package}: {self._percent(MASS, package)}" for package in packages]
            yield f"  Errors of the budget, by package or reaction:  {'; '.join(terms)}"
        yield f"  {outcome.crossed[self.k]:.2%} of the solute left the region that has particles."

    def _percent(self, quantity: str, name: str) -> str:
        error = self.part.errors[quantity, name][self.k]
        if not np.isfinite(error):
            return "unknown"
        if error < 1e-3:
            return "under 0.1%"
        return f"{error:.1%}" if error < 0.1 else f"{error:.0%}"


def species_results(parts: list[GroupResult], names: list[str]) -> list[SpeciesResult]:
    """Find the result of each of those species among the groups' runs."""
    results = []
    for name in names:
        part = next(part for part in parts if name in part.group.names)
        results.append(SpeciesResult(part, part.group.names.index(name)))
    return results


def volumes_at(domain: FlowDomain, time: float) -> Array:
    """Return each cell's water at a saved time. The end of a period has that period's water."""
    return domain.period(time * (1 - 1e-12)).grid.volumes
