"""What a built-in process is given in a step, and what it returns."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.geometry.box import Box
from mtpt.particles.geometry.grid import Grid
from mtpt.particles.geometry.space import Space
from mtpt.particles.geometry.walls import Walls, walls_of
from mtpt.particles.geometry.water import Water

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
    is_centred: bool = False  # whether `now` is the middle of the step

    @property
    def dither(self) -> float:
        """A number from 0 to 1, which successive steps spread evenly. It draws no random number."""
        return (0.5 + (self.earlier + self.number) * 0.6180339887498949) % 1

    @property
    def margin(self) -> float:
        """A little more than the round-off of the step's start and end."""
        longest = abs(self.time) + (self.number + 1) * self.dt
        return min(8 * math.ulp(longest) + 1e-12 * self.dt, self.dt / 4)

    @property
    def span(self) -> tuple[float, float]:
        """From just after the start to just before the end.

        Data that switch at either then give the step's own value, however the times were rounded.
        """
        return self.time + self.margin, self.time + (self.dt - self.margin)

    @property
    def now(self) -> float:
        """The time for whatever is read once in a step, such as a dispersion."""
        return self.time + self.dt / 2 if self.is_centred else self.span[0]

    def half(self, second: bool) -> "Timing":
        """The first or the second half of the step."""
        middle, dt = self.time + self.dt / 2, self.dt / 2
        return self._replace(time=middle, dt=dt) if second else self._replace(end=middle, dt=dt)


class Tally(NamedTuple):
    """Sums over the steps, on which warnings rest. Arrays have an entry per species."""

    advected: float = 0.0  # the mean square distance that the flow moved a particle
    dispersed: Array | float = 0.0  # the variance per axis that walks and mass transfer added
    pressed: float = 0.0  # the share of the particles that the flow pressed against a wall
    gained: Array | float = 0.0  # the relative change of mass by mass transfer
    risen: Array | float = 0.0  # the logarithm of the growth of the peak by mass transfer
    walked: float = 0.0  # the part of `dispersed` that is due to walks
    duration: float = 0.0  # of the steps that are complete


class Context(NamedTuple):
    """The state of the run, for a process to read."""

    timing: Timing
    domain: Box
    rng: np.random.Generator
    particles: Particles
    solids: Solids
    tally: Tally
    settled: Tally  # as it was at the start of the step, when every process had had its turn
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
    def water_time(self) -> float:
        """A time at which the domain has the water that the particles fill.

        A new period's water table arrives only with the advection, wherever in the step that is.
        """
        time = self.particles.water_time
        return self.timing.span[0] if time is None else time

    @property
    def water(self) -> Water:
        """That which the particles fill."""
        return self.domain._water(self.water_time)

    @property
    def space(self) -> Space:
        """Where that water is."""
        return self.water.space

    @property
    def grid(self) -> Grid:
        """That water as cells."""
        walls = self.walls
        return self.water.cells(walls.lower, walls.upper)

    @property
    def particle_size(self) -> float:
        """The part of `grid`'s water that a particle stands for."""
        in_budget = self.space.pore_volume(len(self.particles.points))
        return self.particles.volume * (float(self.grid.volumes.sum()) / (in_budget or 1.0))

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
