"""What a built-in process is given in a step, and what it returns."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.geometry.box import Box, Water
from mtpt.particles.geometry.grid import Grid, Space
from mtpt.particles.geometry.walls import Walls, walls_of

from .budget import Budget, Passage
from .particles import Arrivals, Particles
from .solids import Solids
from .warnings import Warnings

# The multiples of the golden ratio, modulo 1, are spread as evenly as any sequence can be.
_GOLDEN_RATIO = 0.6180339887498949
_SHORTEST_SUBSTEP = 1e-6  # as a share of the step
# Particles count as filling the water if their distribution along each axis is off by less than
# this share, plus what chance allows. By Kolmogorov's law, 2.5 / √N is exceeded once in 10⁵ runs.
_UNEVENNESS = 0.02
_CHANCE = 2.5


class Timing(NamedTuple):
    """A timing places one step within its run."""

    time: float
    dt: float
    end: float  # This is exactly the `time` of the next step.
    number: int = 0  # of this step, from 0, within one call of `simulate` or `resume`
    steps: int = 1  # in that call
    first_save: int = 1  # the number of steps before that call first keeps a result
    earlier: int = 0  # the steps of earlier calls
    is_centred: bool = False  # whether `now` is the middle of the step
    part: int = 0  # the number of this substep, from 0, if the step is divided
    parts: int = 1  # into which the step is divided

    @property
    def is_last_part(self) -> bool:
        """Whether this is a whole step, or the last substep of one."""
        return self.part == self.parts - 1

    @property
    def is_first(self) -> bool:
        """Whether this is the first step of the whole run."""
        return self.earlier + self.number == 0

    @property
    def dither(self) -> float:
        """A number from 0 to 1, which successive steps spread evenly without random numbers."""
        return (0.5 + ((self.earlier + self.number) * self.parts + self.part) * _GOLDEN_RATIO) % 1

    @property
    def margin(self) -> float:
        """A time that is a little longer than the round-off of the step's start and end."""
        largest_time = abs(self.time) + (self.number + 1) * self.dt
        return min(8 * math.ulp(largest_time) + 1e-12 * self.dt, self.dt / 4)

    @property
    def span(self) -> tuple[float, float]:
        """The times just after the start and just before the end.

        Data that switch at either then give the step's own value, however the times were rounded.
        """
        return self.time + self.margin, self.time + (self.dt - self.margin)

    @property
    def now(self) -> float:
        """The time for whatever is read once in a step, such as a dispersion."""
        return self.time + self.dt / 2 if self.is_centred else self.span[0]

    def substeps(self, parts: int, times: Sequence[float]) -> list["Timing"]:
        """Return the substeps, if the step is cut into equal parts and also at these times."""
        edges = [self.time]
        for time in sorted(
            [*(self.time + self.dt * part / parts for part in range(parts)), *times]
        ):
            if time - edges[-1] > _SHORTEST_SUBSTEP * self.dt:
                edges.append(time)
        edges.append(self.end)
        return [
            self._replace(time=start, dt=end - start, end=end, part=part, parts=len(edges) - 1)
            for part, (start, end) in enumerate(pairwise(edges))
        ]

    def half(self, is_second: bool) -> "Timing":
        """Return the first or the second half of the step."""
        middle = self.time + self.dt / 2
        if is_second:
            return self._replace(time=middle, dt=self.dt / 2)
        return self._replace(end=middle, dt=self.dt / 2)


class Tally(NamedTuple):
    """A tally has the sums over the steps on which warnings rest. Arrays are by species."""

    pressed: float = 0.0  # the share of the particles that the flow pressed against a wall
    gained: Array | float = 0.0  # the relative change of mass by mass transfer
    risen: Array | float = 0.0  # the logarithm of the growth of the peak by mass transfer


class Context(NamedTuple):
    """A context is the state of the run, for a process to read."""

    timing: Timing
    domain: Box
    rng: np.random.Generator
    particles: Particles
    solids: Solids
    tally: Tally
    warnings: Warnings
    opening: Particles  # the particles at the start of the step
    arrivals: Arrivals  # the particles that have entered since then
    processes: tuple[Any, ...]  # all of the run's, in the order of the list
    spreaders: tuple["Spreader", ...]  # one for each walk and mass transfer of the run
    spread: tuple["Spreader", ...]  # the spreaders that have acted in this step
    owner: int  # the place in the list of the process that acts, which owns its pools

    @property
    def water_time(self) -> float:
        """A time at which the domain has the water that the particles fill.

        A new period's water table arrives only with the advection, wherever in the step that is.
        """
        time = self.particles.water_time
        return self.timing.span[0] if time is None else time

    @property
    def water(self) -> Water:
        """The water that the particles fill."""
        return self.domain._water(self.water_time)

    @property
    def space(self) -> Space:
        """The space that this water takes up."""
        return self.water.space

    @property
    def grid(self) -> Grid:
        """The water as cells. An unbounded domain has none, and raises an error."""
        walls = self.walls
        return self.water.cells(walls.lower, walls.upper)

    @property
    def particle_size(self) -> float:
        """The volume of the water in `grid` that one particle stands for."""
        return self.particles.volume * self.particles.unit

    @property
    def walls(self) -> Walls:
        """The walls of the domain."""
        return walls_of(self.domain, self.particles.points)

    def check_filled(self) -> None:
        """Warn unless the particles fill the water, of which each stands for an equal share."""
        points = self.particles.points
        unevenness = self.grid.unevenness(points)
        if unevenness > _UNEVENNESS + _CHANCE / max(len(points), 1) ** 0.5:
            self.warnings.once(
                "unfilled",
                "With an inflow or solids, particles must fill the pore volume evenly, and about"
                f" {unevenness:.0%} of them are misplaced. Start from flow.fill(n_particles).",
            )


# A spreader returns the (M, d, d) dispersion tensors of a process, for M particles and a species.
Spreader = Callable[[Context, Indices, int], Array]


class Change(NamedTuple):
    """A change is what a process has done. Whatever is None stays as it was."""

    particles: Particles | None = None
    solids: Solids | None = None
    budget: Budget | None = None  # This is added to the run's budget.
    passages: Sequence[Passage] = ()  # These are added to the run's passages.
    tally: Tally | None = None  # This is added to the run's tally.
    memory: Any = None  # The process is given this again in its next turn.
