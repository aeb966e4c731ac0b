"""The particles of a run."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array, Indices, Mask
from mtpt.particles.checks import for_kernels

from .waiting import WaitingWater


@dataclass(frozen=True, eq=False)
class State:
    """The particles at one moment, in the order and shapes given to `simulate`.

    `positions` is (N,) or (N, d), and `concentrations` is (N,) or (N, species).

    >>> mtpt.State(np.array([0.0, 1.0]), np.array([2.0, 0.0])).concentrations
    array([2., 0.])
    """

    positions: Array
    concentrations: Array


class Particles(NamedTuple):
    """The particles are a table with a row for each. Its arrays are never changed in place."""

    points: Array  # (N, d) positions
    values: Array  # (N, species) concentrations
    numbers: Indices  # (N,) rising numbers, which particles keep while others enter and leave
    next_number: int
    first_size: int  # N at the start of the run
    volume: float  # of the water that one particle carries, in the unit of the budget
    has_flat_positions: bool  # whether the user gave (N,) positions
    has_flat_values: bool  # whether the user gave (N,) concentrations
    advected_until: float = -math.inf  # the time up to which a flow has moved the particles
    # Once a flow has moved the particles, this is a moment of the period whose water they fill.
    water_time: float | None = None
    waiting: WaitingWater = WaitingWater()
    # The budget's unit of volume, in the user's units. It differs from 1 only for a run in a
    # finite `Box` that was saved in format version 3 or earlier, where each particle counted as 1.
    unit: float = 1.0

    @classmethod
    def of(cls, state: State, volume: float) -> "Particles":
        """Return the particles of a state, which each carry this volume of water."""
        count = len(state.positions)
        return cls(
            points=for_kernels(state.positions),
            values=for_kernels(state.concentrations),
            numbers=np.arange(count),
            next_number=count,
            first_size=count,
            volume=volume,
            has_flat_positions=state.positions.ndim == 1,
            has_flat_values=state.concentrations.ndim == 1,
        )

    def shaped(self, points: Array) -> Array:
        """Return any (M, d) points in the form in which the user gave the positions."""
        return points[:, 0] if self.has_flat_positions else points

    @property
    def state(self) -> State:
        """The positions and concentrations, in the user's shapes."""
        concentrations = self.values[:, 0] if self.has_flat_values else self.values
        return State(self.shaped(self.points), concentrations)

    @property
    def has_turned_over(self) -> bool:
        """Whether any particle has entered or left."""
        return not self.next_number == len(self.numbers) == self.first_size

    def mass(self, values: Array) -> Array:
        """Return the (species,) mass of particles with these (M, species) concentrations."""
        return self.volume * np.einsum("ns->s", values)

    @property
    def dissolved(self) -> Array:
        """The (species,) mass in all the water."""
        return self.mass(self.values) + self.waiting.mass

    def adding(self, points: Array, values: Array) -> "Particles":
        """Return these particles, followed by new ones."""
        new_numbers = self.next_number + np.arange(len(points))
        return self._replace(
            points=np.concatenate([self.points, points]),
            values=np.concatenate([self.values, values]),
            numbers=np.append(self.numbers, new_numbers),
            next_number=self.next_number + len(points),
        )

    def without(self, is_gone: Mask) -> "Particles":
        """Return the particles that stay."""
        stays = ~is_gone
        return self._replace(
            points=self.points.compress(stays, axis=0),
            values=self.values.compress(stays, axis=0),
            numbers=self.numbers[stays],
        )


class Arrivals(NamedTuple):
    """The particles that have entered during a step, with the concentrations that they brought."""

    numbers: Indices = np.empty(0, np.int64)
    values: Array = np.empty((0, 0))

    def adding(self, before: Particles, after: Particles) -> "Arrivals":
        """Return these arrivals, and the particles that are in `after` but were not in `before`."""
        first = np.searchsorted(after.numbers, before.next_number)
        if not len(self.numbers):
            return Arrivals(after.numbers[first:], after.values[first:])
        return Arrivals(
            np.append(self.numbers, after.numbers[first:]),
            np.concatenate([self.values, after.values[first:]]),
        )
