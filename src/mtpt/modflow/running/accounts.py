"""The rows of a run's budget: one for each package, and one for each of its named boundaries.

The particle library books mass under plain names, and knows nothing of boundaries. So each
`Account` has such a name, and `Accounts` leads from a name back to its account.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mtpt.modflow.reading.site import Site
from mtpt.particles.arrays import Array, Indices
from mtpt.particles.core.budget import Budget
from mtpt.particles.flow.period import Exchanges, Period

# These two are kinds of inlet that only a window's flow has. The first is also a name.
EDGE = "window_edge"  # the water that crosses the edge of the window
DILUTING = "diluting"  # a small inflow, as in `inflows.py`

ENTERED = "entered"
LEFT = "left"
REACTED = "reacted"


class Account(NamedTuple):
    """An account is a package or a reaction, or one of a package's named boundaries."""

    package: str
    boundary: str = ""

    @property
    def name(self) -> str:
        """The name under which the library books this account's mass."""
        if not self.boundary:
            return self.package
        return f"{self.package}, boundary {self.boundary!r}"

    @property
    def name_of_water(self) -> str:
        """The name of this account's inlet or outlet in a window's flow.

        A flow's package may have the same name as a transport model's, but not the same as this.
        """
        return f"the water of the package {self.name}"


Term = tuple[Account, str]  # The second part is `ENTERED`, `LEFT` or `REACTED`.
Terms = dict[Term, Array]


class Accounts:
    """The accounts of one site."""

    def __init__(self, site: Site) -> None:
        self._boundary_names = site.boundary_names
        self._by_name = {}
        for package in site.flow.domain.survey.kinds:
            for boundary in site.boundary_names:
                account = Account(package, boundary)
                self._by_name[account.name_of_water] = account
        for schedule in site.schedules:
            for boundary in schedule.boundary_names:
                account = Account(schedule.name, boundary)
                self._by_name[account.name] = account

    def named(self, name: str) -> Account:
        """Return the account of a name in the library's budget, such as a reaction's."""
        return self._by_name.get(name, Account(name))

    def of(self, period: Period, exchanges: Exchanges) -> tuple[list[Account], Indices]:
        """Return the accounts of a period's inlets or outlets, and each entry's row among them."""
        n_boundaries = len(self._boundary_names)
        pairs = exchanges.names * n_boundaries + exchanges.boundaries
        distinct_pairs, rows = np.unique(pairs, return_inverse=True)
        accounts = [
            Account(period.names[pair // n_boundaries], self._boundary_names[pair % n_boundaries])
            for pair in distinct_pairs.tolist()
        ]
        return accounts, rows


def budget_by_boundary(
    package: str, boundaries: Sequence[str], gains: Array, species: int, n_species: int
) -> Budget:
    """Return the budget of a package that gives one species these gains, each by some boundary.

    A negative gain is a mass that has left.
    """
    names, rows = np.unique(boundaries, return_inverse=True)
    terms = {}
    totals = {}
    for kind, sizes in ((ENTERED, gains.clip(min=0)), (LEFT, (-gains).clip(min=0))):
        masses = np.zeros((len(names), n_species))
        masses[:, species] = np.bincount(rows, sizes)
        totals[kind] = masses.sum(axis=0)
        for name, mass in zip(names.tolist(), masses, strict=True):
            terms[Account(package, name).name, kind] = mass
    return Budget(entered=totals[ENTERED], left=totals[LEFT], terms=terms)
