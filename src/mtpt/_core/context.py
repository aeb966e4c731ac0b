"""What a built-in process is given in a step, and what it returns."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from mtpt._geometry.box import Box
from mtpt._geometry.grid import Grid
from mtpt._geometry.space import Space
from mtpt._geometry.walls import Walls, walls_of
from mtpt._types import Array, Indices

from .budget import Budget, Passage
from .particles import Particles
from .solids import Owner, Solids
from .warnings import Warnings


class Timing(NamedTuple):
    """Step `number`, from 0, of the `steps` in one call of `simulate` or `resume`."""

    time: float
    dt: float
    end: float  # exactly the time of the next step
    number: int = 0
    steps: int = 1
    first_save: int = 1  # the number of steps before the first result is kept
    earlier: int = 0  # the steps of earlier calls
    is_centred: bool = False  # whether dispersions are taken at the middle of the step

    @property
    def dither(self) -> float:
        """A number from 0 to 1, which successive steps spread evenly. It draws no random number."""
        return (0.5 + (self.earlier + self.number) * 0.6180339887498949) % 1

    @property
    def margin(self) -> float:
        """A little more than the round-off of the step's start and end.

        Fields and flows are looked up this far inside the step. Data that switch at its start
        or end then give the step's own value, however the times were rounded.
        """
        longest = abs(self.time) + (self.number + 1) * self.dt
        return min(8 * math.ulp(longest) + 1e-12 * self.dt, self.dt / 4)

    @property
    def first_moment(self) -> float:
        """Just after the start."""
        return self.time + self.margin

    @property
    def field_moment(self) -> float:
        """When to ask for a dispersion."""
        return self.time + self.dt / 2 if self.is_centred else self.first_moment

    def half(self, second: bool) -> "Timing":
        """The first or the second half of the step."""
        middle, dt = self.time + self.dt / 2, self.dt / 2
        return self._replace(time=middle, dt=dt) if second else self._replace(end=middle, dt=dt)

    @property
    def last_moment(self) -> float:
        """Just before the end."""
        return self.time + (self.dt - self.margin)


class Tally(NamedTuple):
    """Sums over the steps, on which warnings rest. Arrays have an entry per species."""

    advected: float = 0.0  # the mean square distance that the flow moved a particle
    dispersed: Array | float = 0.0  # the variance per axis that walks and mass transfer added
    pressed: float = 0.0  # the share of the particles that the flow pressed against a wall
    gained: Array | float = 0.0  # the relative change of mass by mass transfer
    risen: Array | float = 0.0  # the logarithm of the growth of the peak by mass transfer
    walked: float = 0.0  # the part of `dispersed` that is due to walks


class Context(NamedTuple):
    """The state of the run, for a process to read."""

    timing: Timing
    domain: Box
    rng: np.random.Generator
    particles: Particles
    solids: Solids
    tally: Tally
    warnings: Warnings
    opening: Particles  # as they were at the start of the step
    spreaders: tuple["Spreader", ...] = ()  # one for each walk and mass transfer of the run
    spread: tuple["Spreader", ...] = ()  # those of them that have acted in this step
    owner: Owner = (0, 0)  # of the pools of the process that acts

    def booking(self, mass: Array) -> Budget:
        """For solids that are laid out now. After the run's first step, their mass has entered."""
        is_late = self.timing.earlier + self.timing.number
        return Budget.of("solids", entered=mass) if is_late else Budget(initial=mass)

    @property
    def flow_time(self) -> float:
        """When to look up the flow. A new period's water table arrives with its advection."""
        time = self.particles.water_time
        return self.timing.first_moment if time is None else time

    @property
    def space(self) -> Space:
        """Where the water is."""
        return self.domain._space(self.flow_time)

    @property
    def grid(self) -> Grid:
        """The water as cells. A `Box` is one cell of porosity 1, and must be finite."""
        return self.domain._grid(self.flow_time, self.particles.points.shape[1])

    @property
    def particle_size(self) -> float:
        """The part of `grid`'s water that a particle stands for."""
        if self.space.pore_volume:
            return self.particles.volume
        return float(self.grid.volumes.sum()) / len(self.particles.points)

    def retardation(self, points: Array) -> Array | float:
        """By what factor the particles at those points are slower than the water."""
        return self.domain._retardation(points, self.flow_time)

    @property
    def walls(self) -> Walls:
        """Those of the domain."""
        return walls_of(self.domain, self.particles.points)


# For some particles and a species, the (M, d, d) dispersion tensors of a process.
Spreader = Callable[[Context, Indices, int], Array]


class Change(NamedTuple):
    """What a process has done. The loop leaves as it is whatever is None."""

    particles: Particles | None = None
    solids: Solids | None = None
    budget: Budget | None = None  # added to the run's, as are the next two
    passages: Sequence[Passage] = ()
    tally: Tally | None = None
    memory: Any = None  # the process's own, which it is given again in the next step
