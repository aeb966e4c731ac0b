"""The particles of a run."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array, Indices, Mask
from mtpt.particles.checks import for_kernels
from mtpt.particles.geometry.space import Space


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
    """One table with a row per particle. Its arrays are never changed in place."""

    points: Array  # (N, d)
    values: Array  # (N, species) concentrations
    numbers: Indices  # (N,), which a particle keeps while others enter and leave
    next_number: int
    first_size: int
    volume: float  # of the water that each carries
    ranks: tuple[int, int]  # how many axes the user's positions and concentrations have
    advected_until: float = -math.inf
    water_time: float | None = None  # a moment of the flow whose water they fill, once it has moved
    # By inlet, the (species,) mass that has entered and that no particle could take yet. It is
    # negative if whole particles have brought in more than is due. See `flow/delivery.py`.
    pending: Mapping[str, Array] = {}
    pending_water: Mapping[str, float] = {}  # likewise, the volume that is no particle yet

    @classmethod
    def of(cls, state: State, space: Space) -> "Particles":
        """Particles that fill that space."""
        points, values = for_kernels(state.positions), for_kernels(state.concentrations)
        size, ranks = len(points), (state.positions.ndim, state.concentrations.ndim)
        volume = space.pore_volume(size) / max(size, 1)
        return cls(points, values, np.arange(size), size, size, volume, ranks)

    def shaped(self, points: Array) -> Array:
        """Any (M, d) points, in the form in which the user gave the positions."""
        return points[:, 0] if self.ranks[0] == 1 else points

    @property
    def state(self) -> State:
        """The positions and concentrations, in the user's shapes."""
        return State(
            self.shaped(self.points), self.values[:, 0] if self.ranks[1] == 1 else self.values
        )

    @property
    def has_turned_over(self) -> bool:
        """Whether any particle has entered or left."""
        return not self.next_number == len(self.numbers) == self.first_size

    def mass(self, values: Array) -> Array:
        """The (species,) mass that particles with these (M, species) concentrations carry."""
        return self.volume * np.einsum("ns->s", values)

    @property
    def dissolved(self) -> Array:
        """The (species,) mass in all the water."""
        return sum(self.pending.values(), self.mass(self.values))

    def adding(self, points: Array, values: Array) -> "Particles":
        """With new particles after the others."""
        return self._replace(
            points=np.concatenate([self.points, points]),
            values=np.concatenate([self.values, values]),
            numbers=np.append(self.numbers, self.next_number + np.arange(len(points))),
            next_number=self.next_number + len(points),
        )

    def without(self, gone: Mask) -> "Particles":
        """The others."""
        points, values = (array.compress(~gone, axis=0) for array in (self.points, self.values))
        return self._replace(points=points, values=values, numbers=self.numbers[~gone])
