"""The water that has entered a flow, but that does not make up a whole particle yet.

Particles enter whole, while an inlet brings any volume in a step. The difference waits at the
inlet, with its solute. It counts as stored, and joins the particles of later steps.
"""

from collections.abc import Mapping
from typing import NamedTuple

from mtpt.particles.arrays import Array


class Remainder(NamedTuple):
    """A remainder is the water that waits at one inlet.

    Its volume and its mass are negative if whole particles have brought in more than was due.
    """

    volume: float
    mass: Array  # (species,)


class WaitingWater(NamedTuple):
    """Waiting water has a remainder for each inlet, by name. Only its own methods make new ones."""

    remainders: Mapping[str, Remainder] = {}

    @property
    def mass(self) -> Array | float:
        """The (species,) mass at all inlets, or 0 if there is no inlet."""
        return sum((remainder.mass for remainder in self.remainders.values()), 0.0)

    @property
    def volume(self) -> float:
        """The volume of the water at all inlets."""
        return sum((remainder.volume for remainder in self.remainders.values()), 0.0)

    def adding(self, inlet: str, mass: Array, volume: float = 0.0) -> "WaitingWater":
        """Return the waiting water after this mass and volume have been added at one inlet."""
        if inlet in self.remainders:
            volume = self.remainders[inlet].volume + volume
            mass = self.remainders[inlet].mass + mass
        return WaitingWater({**self.remainders, inlet: Remainder(volume, mass)})

    def leaving(self, inlet: str, mass: Array) -> "WaitingWater":
        """Return the waiting water after particles have taken all but this mass at one inlet."""
        return WaitingWater(
            {**self.remainders, inlet: Remainder(self.remainders[inlet].volume, mass)}
        )

    def decayed(self, remaining_shares: Array) -> "WaitingWater":
        """Return the waiting water with only these (species,) shares of its solute."""
        remainders = {
            inlet: Remainder(remainder.volume, remainder.mass * remaining_shares)
            for inlet, remainder in self.remainders.items()
        }
        return WaitingWater(remainders)
