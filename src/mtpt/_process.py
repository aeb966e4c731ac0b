"""What a process is given, and what it returns."""

from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from ._box import Box
from ._types import Array


@dataclass(frozen=True, eq=False)
class State:
    """The particles at one moment, in the order and shapes given to `simulate`."""

    positions: Array
    concentrations: Array


@dataclass(frozen=True, eq=False)
class Step:
    """One time step, from `time` to `time + dt`, in a run of `steps` steps."""

    time: float
    dt: float
    steps: int
    domain: Box
    rng: np.random.Generator
    # Lasts for the run, so that processes themselves can stay immutable.
    _memory: dict[Any, Any] = field(default_factory=dict, repr=False)

    def _first_time(self, *key: Any) -> bool:
        new = key not in self._memory
        self._memory[key] = True
        return new


class Process(Protocol):
    """Anything with this method can be given to `simulate`."""

    def apply(self, state: State, step: Step) -> State:
        """Return the state after `step`, and leave the given arrays as they are."""
