"""Who came and went, and where the mass is that is not on the particles."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ._checks import columns
from ._types import Array, Indices, Mask


class Passage(NamedTuple):
    """Water that left by an outlet in one step, or that a probe sampled."""

    time: float
    outlet: str
    volume: float  # NaN for a probe
    concentrations: Array


class Record(NamedTuple):
    """The books at a saved time. Masses have an entry per species, the immobile ones last."""

    numbers: Indices
    stored: Array
    entered: Array
    left: Array
    reacted: Array
    immobile: Array  # a row per site


@dataclass
class Ledger:
    """The books of a run. `volume` is the water that each particle carries."""

    volume: float
    numbers: Indices
    next_number: int
    entered: Array
    left: Array
    reacted: Array
    first_size: int
    passages: list[Passage] = field(default_factory=list)
    # On the solids, once a process needs them: each site's position and pore volume, and what it
    # holds per unit of that volume.
    sites: Array = field(default_factory=lambda: np.empty((0, 0)))
    site_volumes: Array = field(default_factory=lambda: np.empty(0))
    sorbed: Array = field(default_factory=lambda: np.empty((0, 0)))
    immobile: Array = field(default_factory=lambda: np.empty((0, 0)))

    @classmethod
    def open(cls, concentrations: Array, pore_volume: float | None) -> "Ledger":
        """Without a pore volume, masses are in units of a particle's volume."""
        size, species = columns(concentrations).shape
        return cls(
            pore_volume / size if pore_volume else 1.0,
            np.arange(size),
            size,
            np.zeros(species),
            np.zeros(species),
            np.zeros(species),
            size,
        )

    @property
    def has_turned_over(self) -> bool:
        """Whether any particle has come or gone."""
        return self.next_number != self.first_size or len(self.numbers) != self.first_size

    def admit(self, concentrations: Array) -> None:
        """Number new particles, which go after the others."""
        self.numbers = np.append(self.numbers, self.next_number + np.arange(len(concentrations)))
        self.next_number += len(concentrations)
        self.entered[: concentrations.shape[1]] += self.volume * concentrations.sum(axis=0)

    def release(
        self, gone: Mask, concentrations: Array, outlets: list[str], by: Indices, time: float
    ) -> None:
        """Book the particles that left, with their concentrations and outlets."""
        self.numbers = self.numbers[~gone]
        self.left[: concentrations.shape[1]] += self.volume * concentrations.sum(axis=0)
        for number in np.unique(by):
            own = concentrations[by == number]
            self.passages.append(
                Passage(time, outlets[number], self.volume * len(own), own.mean(axis=0))
            )

    def add_immobile(self, values: Array) -> None:
        """Open the books for further species."""
        self.immobile = values
        self.entered, self.left, self.reacted = (
            np.append(masses, np.zeros(values.shape[1]))
            for masses in (self.entered, self.left, self.reacted)
        )

    def stored(self, concentrations: Array) -> Array:
        """The mass of each species, in the water and on the solids."""
        mobile = self.volume * np.einsum("ns->s", columns(concentrations))
        if self.sorbed.size:
            mobile += self.site_volumes @ self.sorbed
        return (
            np.append(mobile, self.site_volumes @ self.immobile) if self.immobile.size else mobile
        )

    def unexplained(self, concentrations: Array) -> Array:
        """What is stored, less what came and went: only reactions may change it."""
        return self.stored(concentrations) - self.entered + self.left

    def record(self, concentrations: Array) -> Record:
        """A copy of the books."""
        flows = (masses.copy() for masses in (self.entered, self.left, self.reacted, self.immobile))
        return Record(self.numbers, self.stored(concentrations), *flows)
