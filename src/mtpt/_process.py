"""What a process is given, and what it returns."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from ._box import Box
from ._guards import warn
from ._types import Array


@dataclass(frozen=True, eq=False)
class State:
    """The particles at one moment, in the order and shapes given to `simulate`."""

    positions: Array
    concentrations: Array


@dataclass
class Run:
    """What all steps of a run share."""

    first_save: int = 1  # the first step whose result is kept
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

    @abstractmethod
    def apply(self, state: State, step: Step) -> State:
        """Return the state after `step`."""

    def leap(
        self, state: State, step: Step, steps: int, tick: Callable[[float], Any]
    ) -> State | None:
        """The state after `steps` steps of this process alone, if there is a shortcut."""
        return None


class Stateless(Runner):
    """The runner of a process that keeps nothing."""

    def __init__(self, advance: Callable[[State, Step], State]) -> None:
        self._advance = advance

    def apply(self, state: State, step: Step) -> State:
        return self._advance(state, step)


class BuiltIn(ABC):
    """A process of the library. It is immutable, and starts a `Runner` for each run."""

    @abstractmethod
    def _start(self, step: Step) -> Runner: ...

    def apply(self, state: State, step: Step) -> State:
        """Return the state after `step`."""
        return self._start(step).apply(state, step)
