"""The public interface of a process."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from mtpt.particles.geometry.box import Box

from .particles import State


@dataclass(frozen=True, eq=False)
class Step:
    """One time step, from `time` to `time + dt`, in a run of `steps` steps.

    A process of your own gets one, and draws its random numbers from `rng`.

    >>> step = mtpt.Step(0.0, 0.5, 1, mtpt.Box(0, 1), np.random.default_rng(1))
    >>> mtpt.Advection(1.0).apply(mtpt.State(np.zeros(1), np.ones(1)), step).positions
    array([0.5])
    """

    time: float
    dt: float
    steps: int
    domain: Box
    rng: np.random.Generator
    # The loop's `Adapter`, by which a built-in process acts from within a user's process.
    _adapter: Callable[[Any, State, "Step"], State] | None = field(default=None, repr=False)


class Process(Protocol):
    """Anything with this method can be given to `simulate`.

    >>> class Halving:
    ...     def apply(self, state, step):
    ...         return mtpt.State(state.positions, state.concentrations / 2)
    >>> mtpt.simulate([0.0], [8.0], Halving(), dt=1, duration=3).concentrations
    array([1.])
    """

    def apply(self, state: State, step: Step) -> State:
        """Return the state after `step`, and leave the given arrays as they are."""
