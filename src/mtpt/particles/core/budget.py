"""The mass budget of a run. Masses have an entry per species, with the immobile ones last."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array, Indices

_NONE = np.zeros(0)
Terms = Mapping[tuple[str, str], Array]  # by name, and by "entered", "left" or "reacted"


def total(*masses: Array) -> Array:
    """The sum of masses, of which some may list only the first species."""
    if len(masses) == 2 and len(masses[0]) == len(masses[1]):  # By far the most usual case.
        return masses[0] + masses[1]
    result = np.zeros(max(map(len, masses)))
    for mass in masses:
        result[: len(mass)] += mass
    return result


class Passage(NamedTuple):
    """Water that left by an outlet in one step, or that a probe sampled."""

    time: float
    outlet: str
    volume: float  # NaN for a probe
    concentrations: Array


class Budget(NamedTuple):
    """Mass that entered, that left, and that reactions removed: in one step, or in a whole run."""

    entered: Array = _NONE
    left: Array = _NONE
    reacted: Array = _NONE
    initial: Array = _NONE  # on solids that are laid out in the first step
    terms: Terms = {}  # noqa: RUF012 (it is never changed)

    @classmethod
    def of(cls, name: str, **masses: Array) -> "Budget":
        """What `entered`, `left` or `reacted` by one inlet, outlet, source or reaction."""
        return cls(**masses, terms={(name, kind): mass for kind, mass in masses.items()})

    def plus(self, other: "Budget") -> "Budget":
        """Both together."""
        added = {key: total(self.terms.get(key, _NONE), mass) for key, mass in other.terms.items()}
        return Budget._make([*map(total, self[:4], other[:4]), {**self.terms, **added}])


class Record(NamedTuple):
    """What is kept at a saved time, besides the `State`."""

    numbers: Indices
    stored: Array
    entered: Array
    left: Array
    reacted: Array
    immobile: Array  # (sites, immobile species)
    sites: Array  # (sites, d); empty if there is no immobile species, as is the next
    site_volumes: Array
    terms: Terms
    water_time: float | None = None  # as in `Particles`
