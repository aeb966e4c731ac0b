"""One species' share of a run: its concentrations, its masses, and its errors in words."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mtpt.modflow.planning.errors import Errors
from mtpt.modflow.planning.groups import Group
from mtpt.modflow.planning.repeat import PlannedErrors
from mtpt.modflow.running.accounts import ENTERED, LEFT, REACTED, Account, Terms
from mtpt.modflow.running.outcome import Outcome
from mtpt.particles.arrays import Array

from .ledger import Ledger

# The quantities whose errors are estimated.
PLUME = "plume"
WELL = "well"
MASS = "mass"

_MINOR = 1e-3  # of the largest mass in a species' budget: the summary leaves out smaller terms
_LARGE = 0.1  # an error of the plume from which the user is told to check the result
_MOST_WELLS = 12  # in the summary


class GroupResult(NamedTuple):
    """A group's result is its final run."""

    group: Group
    outcome: Outcome
    errors: Errors | PlannedErrors
    inherited_error: float  # the relative one of the mass that its species' parents have lost

    @classmethod
    def of(
        cls,
        group: Group,
        outcome: Outcome,
        errors: Errors | PlannedErrors,
        earlier: list["GroupResult"],
    ) -> "GroupResult":
        """Return the result of a group, whose parents are among the earlier results."""
        inherited_error = 0.0
        for parent in group.reacting.parents(group.names):
            part, k = _find(earlier, parent)
            decayed = part.outcome.terms[Account("decay"), REACTED][-1, k]
            if decayed > 0 and isinstance(part.errors, Errors):
                error = np.hypot(part.errors.masses["decay"][k] / decayed, part.inherited_error)
                inherited_error = max(inherited_error, error)
        return cls(group, outcome, errors, inherited_error)


def _find(parts: list[GroupResult], name: str) -> tuple[GroupResult, int]:
    """Return the result of a species' group, and the species' number in that group."""
    part = next(part for part in parts if name in part.group.names)
    return part, part.group.names.index(name)


class SpeciesResult(NamedTuple):
    """A species' result is its share of its group's run. `k` is its number in the group."""

    part: GroupResult
    ledger: Ledger
    k: int

    @property
    def name(self) -> str:
        """The name of the species' transport model."""
        return self.part.group.names[self.k]

    @property
    def terms(self) -> Terms:
        """The mass of each term of the species' budget, at each saved time."""
        return {term: masses[:, self.k] for term, masses in self.ledger.terms.items()}

    def totals(self) -> dict[str, Array]:
        """Return the species' masses at each saved time, by the columns of the budget."""
        stored = self.ledger.stored[:, self.k]
        totals = {kind: np.zeros(len(stored)) for kind in (ENTERED, LEFT, REACTED)}
        for (_, kind), masses in self.terms.items():
            totals[kind] += masses
        dissolved, sorbed, immobile = self.ledger.parts[..., self.k].T
        parts = {"dissolved": dissolved, "sorbed": sorbed, "immobile": immobile}
        return totals | {"stored": stored} | parts

    def errors(self) -> dict[tuple[str, str], float]:
        """Return the species' relative errors, by quantity and name. NaN stands for no plume."""
        k = self.k
        errors = self.part.errors
        if isinstance(errors, PlannedErrors):
            return self._planned_errors(errors.by_species[k] or {})
        relative = {(PLUME, ""): errors.plume[k]}
        relative |= {(WELL, name): values[k] for name, values in errors.wells.items()}
        for package, masses in sorted(self.ledger.plume_masses.items()):
            # The mass that an inlet brings has no error.
            error = errors.masses[package][k] if package in errors.masses else 0.0
            relative[MASS, package] = error / masses[k] if masses[k] else np.nan
        inherited = self.part.inherited_error
        return {key: float(np.hypot(error, inherited)) for key, error in relative.items()}

    def _planned_errors(self, known: dict[str, dict[str, float]]) -> dict[tuple[str, str], float]:
        """Return the errors of a reused run, with NaN for those that it did not estimate."""
        keys = [(PLUME, "")]
        keys += [(WELL, name) for name in self.part.outcome.wells]
        keys += [(MASS, package) for package in sorted(self.ledger.plume_masses)]
        return {key: known.get(key[0], {}).get(key[1], np.nan) for key in keys}

    def summary(self) -> Iterator[str]:
        """Yield the lines that state the species' estimated errors."""
        errors = self.errors()
        plume_error = errors[PLUME, ""]
        is_reused = isinstance(self.part.errors, PlannedErrors)
        if is_reused and np.isnan(plume_error):
            yield (
                f"The error of {self.name} is unknown, since its plume or its dispersion is far"
                " from that of the reused run. For an estimate, run once without reuse."
            )
            return
        yield f"The estimated error of {self.name} is {percent(plume_error)} over all cells (L2)."
        if is_reused:
            yield "  These estimates are the reused run's. For new ones, run once without reuse."
        if plume_error > _LARGE:
            yield "  That is large. Check that your conclusions hold in a run with more particles."

        wells = {name: error for (quantity, name), error in errors.items() if quantity == WELL}
        if len(wells) > _MOST_WELLS:
            reached = [error for error in wells.values() if np.isfinite(error)]
            text = f"  The plume reaches {len(reached)} of the {len(wells)} observation wells."
            yield (
                f"{text} Their median error is {percent(np.median(reached))}." if reached else text
            )
        elif wells:
            if_unknown = "unknown" if is_reused else "not reached"
            texts = [f"{name}: {percent(error, if_unknown)}" for name, error in wells.items()]
            yield f"  Errors at the observation wells:  {'; '.join(texts)}"

        moved = {package: masses[self.k] for package, masses in self.ledger.plume_masses.items()}
        least = _MINOR * max([*moved.values(), self.part.outcome.reach.most_mass[self.k]])
        packages = sorted(package for package, mass in moved.items() if mass > least)
        if packages:
            texts = [f"{package}: {percent(errors[MASS, package])}" for package in packages]
            yield f"  Errors of the budget, by package or reaction:  {'; '.join(texts)}"
        crossed = self.part.outcome.crossed[self.k]
        yield f"  {crossed:.2%} of the solute left the region that has particles."


def percent(error: float, if_unknown: str = "unknown") -> str:
    """Return a relative error as a percentage, with no more digits than an estimate deserves."""
    if not np.isfinite(error):
        return if_unknown
    if error < 1e-3:
        return "under 0.1%"
    return f"{error:.1%}" if error < 0.1 else f"{error:.0%}"


def species_results(parts: list[GroupResult], names: list[str]) -> list[SpeciesResult]:
    """Return the result of each of those species. All report on the steps of the finest run."""
    edges = max((part.outcome.plan.edges for part in parts), key=len)
    ledgers = {part.group: Ledger(part.group, part.outcome, edges) for part in parts}
    results = []
    for name in names:
        part, k = _find(parts, name)
        results.append(SpeciesResult(part, ledgers[part.group], k))
    return results
