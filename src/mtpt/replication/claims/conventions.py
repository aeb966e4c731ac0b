"""The other ways to simulate walkers that the article's text allows.

The article says neither which kernel the source has, nor whether a step begins with the walk. Our
experiments make one choice each, and config/extension.yaml has studies with the other choice.
"""

from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from .results import Evidence


class Convention(NamedTuple):
    """A convention is one other choice, with the claims that its studies have the cases to test."""

    name: str  # The names of its studies in config/extension.yaml start with this.
    description: str
    settings: dict[str, str]
    claims: tuple[str, ...]

    def applied_to(self, results: Evidence) -> Evidence:
        """Return the evidence with this convention's walkers in place of all other walkers."""
        study = replace(results.study, common=results.study.common | self.settings)
        return Evidence(study, self._exchanged(results.optimum), self._exchanged(results.rmse))

    def _exchanged(self, table: pd.DataFrame) -> pd.DataFrame:
        fixed_particles = table[table.experiment != "random-walking"]
        walkers = table[table.study.str.startswith(self.name)]
        return pd.concat([fixed_particles, walkers.assign(study="")])


# This convention is slow to simulate, so its studies have only dense walkers.
ONE_BANDWIDTH = Convention(
    name="one-bandwidth",
    description="With one h for all pairs, the source's included",
    settings={"source_pairs": "same-bandwidth"},
    claims=("C12", "C14", "C15"),
)
TRANSFER_FIRST = Convention(
    name="transfer-first",
    description="With each step's transfer before its walk",
    settings={"order": "transfer-first"},
    claims=("C12", "C13", "C14", "C15", "C16", "C17", "C18"),
)
CONVENTIONS = (ONE_BANDWIDTH, TRANSFER_FIRST)
