"""The mass budget of a run.

A mass is an array with an entry for each species. The immobile species come last.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array, Indices

_NO_MASS = np.zeros(0)
# Masses by the name of an inlet, outlet, source or reaction, and by "entered", "left" or "reacted".
Terms = Mapping[tuple[str, str], Array]


def total(*masses: Array) -> Array:
    """Return the sum of masses, of which some may list only the first few species."""
    # This case comes up several times in every step, so it takes a shortcut.
    if len(masses) == 2 and len(masses[0]) == len(masses[1]):
        return masses[0] + masses[1]
    summed = np.zeros(max(map(len, masses)))
    for mass in masses:
        summed[: len(mass)] += mass
    return summed


class Passage(NamedTuple):
    """A passage is the water that left by one outlet in one step, or that a probe sampled."""

    time: float
    outlet: str
    volume: float  # This is NaN for a probe.
    concentrations: Array


def joined(passages: Sequence[Passage]) -> list[Passage]:
    """Return one passage for each outlet, with the mean of its water. Probes stay as they are."""
    by_outlet: dict[str, list[Passage]] = {}
    results = []
    for passage in passages:
        if math.isnan(passage.volume):
            results.append(passage)
        else:
            by_outlet.setdefault(passage.outlet, []).append(passage)
    for outlet, parts in by_outlet.items():
        volumes = np.array([part.volume for part in parts])
        shares = volumes / volumes.sum()
        time = float(shares @ [part.time for part in parts])
        # Taking out the first value keeps uniform water exactly uniform.
        values = np.array([part.concentrations for part in parts])
        mean = values[0] + shares @ (values - values[0])
        results.append(Passage(time, outlet, float(volumes.sum()), mean))
    return results


class Budget(NamedTuple):
    """A budget is the mass that entered, left and reacted, in one step or in a whole run."""

    entered: Array = _NO_MASS
    left: Array = _NO_MASS
    reacted: Array = _NO_MASS
    terms: Terms = {}  # noqa: RUF012 (it is never changed)

    @classmethod
    def of(cls, name: str, **masses: Array) -> "Budget":
        """Return the budget of one inlet, outlet, source or reaction.

        The keywords are `entered`, `left` and `reacted`.
        """
        terms = {(name, kind): mass for kind, mass in masses.items()}
        return cls(**masses, terms=terms)

    def plus(self, addition: "Budget") -> "Budget":
        """Return the sum of two budgets."""
        terms = dict(self.terms)
        for key, mass in addition.terms.items():
            terms[key] = total(terms.get(key, _NO_MASS), mass)
        return Budget(
            entered=total(self.entered, addition.entered),
            left=total(self.left, addition.left),
            reacted=total(self.reacted, addition.reacted),
            terms=terms,
        )


class Record(NamedTuple):
    """A record is what a run keeps at a saved time, besides the `State`."""

    numbers: Indices  # of the particles
    stored: Array
    entered: Array
    left: Array
    reacted: Array
    immobile: Array  # (sites, immobile species)
    sites: Array  # (sites, d), or empty if there is no immobile species
    site_volumes: Array  # (sites,), or empty if there is no immobile species
    terms: Terms
    water_time: float | None  # See `Particles`.
