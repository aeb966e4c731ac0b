"""What a process is given, and what it returns."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from ._box import Box
from ._guards import warn
from ._ledger import Ledger
from ._types import Array


@dataclass(frozen=True, eq=False)
class State:
    """The particles at one moment, in the order and shapes given to `simulate`."""

    positions: Array
    concentrations: Array


@dataclass
class Run:
    """What all steps of a run share."""

    ledger: Ledger = field(default_factory=lambda: Ledger.open(np.empty((1, 0)), None))
    first_save: int = 1  # the first step whose result is kept
    flat: bool = False  # whether the user gave positions of shape (N,)
    advected_until: float = -math.inf
    warned: set[str] = field(default_factory=set)
    totals: dict[str, float] = field(default_factory=dict)

    def first_time(self, topic: str) -> bool:
        """True once in a run."""
        new = topic not in self.warned
        self.warned.add(topic)
        return new

    def warn(self, topic: str, message: str, category: type[Warning]) -> None:
        """Warn, unless the run has done so on this topic."""
        if self.first_time(topic):
            warn(message, category)

    def add(self, topic: str, amount: float) -> float:
        """A sum over the steps, which outlasts processes that a user builds anew in each."""
        self.totals[topic] = self.totals.get(topic, 0.0) + amount
        return self.totals[topic]


@dataclass(frozen=True, eq=False)
class Step:
    """One time step, from `time` to `time + dt`, in a run of `steps` steps."""

    time: float
    dt: float
    steps: int
    domain: Box
    rng: np.random.Generator
    _run: Run = field(default_factory=Run, repr=False)
    _index: int = field(default=0, repr=False)
    _next_time: float | None = field(default=None, repr=False)

    @property
    def _end(self) -> float:
        """Exactly the `time` of the next step."""
        return self.time + self.dt if self._next_time is None else self._next_time

    @property
    def _moment_of_positions(self) -> float:
        """The time whose water table the particles are under: the step's end, once advected."""
        return max(self.time, self._run.advected_until) + self._margin

    # Fields are asked just inside the step, so that data which switch or end at its edge
    # give the step's own value, however the times were rounded.
    @property
    def _first_moment(self) -> float:
        return self.time + self._margin

    @property
    def _last_moment(self) -> float:
        return self.time + (self.dt - self._margin)

    @property
    def _margin(self) -> float:
        longest = abs(self.time) + (self._index + 1) * self.dt
        return min(8 * math.ulp(longest) + 1e-12 * self.dt, self.dt / 4)


class Process(Protocol):
    """Anything with this method can be given to `simulate`."""

    def apply(self, state: State, step: Step) -> State:
        """Return the state after `step`, and leave the given arrays as they are."""


class Runner(ABC):
    """A process during one run. What it keeps between steps are its attributes."""

    reacts = False  # whether it may make or destroy mass
    needs_particles = True  # If not, it is also run once all have left.

    @abstractmethod
    def apply(self, state: State, step: Step) -> State:
        """Return the state after `step`."""

    def leap(
        self, state: State, step: Step, steps: int, tick: Callable[[float], Any]
    ) -> State | None:
        """The state after `steps` steps of this process alone, if there is a shortcut."""
        return None

    def memory(self) -> dict[str, float]:
        """What it would need to go on in the same way after a break."""
        return {}

    def restore(self, memory: dict[str, float]) -> None:
        """Take up a `memory`."""
        vars(self).update({key: memory[key] for key in self.memory().keys() & memory.keys()})


class Stateless(Runner):
    """The runner of a process that keeps nothing."""

    def __init__(
        self,
        advance: Callable[[State, Step], State],
        reacts: bool = False,
        needs_particles: bool = True,
    ) -> None:
        self._advance, self.reacts, self.needs_particles = advance, reacts, needs_particles

    def apply(self, state: State, step: Step) -> State:
        return self._advance(state, step)


class BuiltIn(ABC):
    """A process of the library. It is immutable, and starts a `Runner` for each run."""

    @abstractmethod
    def _start(self, state: State, step: Step) -> Runner: ...

    @property
    def _domain(self) -> Box | None:
        """The domain that it brings with it, if any."""
        return None

    def apply(self, state: State, step: Step) -> State:
        """Return the state after `step`."""
        if not len(step._run.ledger.entered):  # The step was not made by `simulate`.
            step._run.ledger = Ledger.open(
                state.concentrations, step.domain._pore_volume(state.positions, step.time)
            )
            step._run.flat = state.positions.ndim == 1
        return self._start(state, step).apply(state, step)
