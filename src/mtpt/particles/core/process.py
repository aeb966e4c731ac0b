"""The two kinds of process: a user's own, and the library's."""

import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, is_dataclass
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.geometry.box import Box

from .context import Change, Context, Spreader
from .particles import State
from .solids import Pool

Memory = TypeVar("Memory")
# A function that is told how many steps have just been done, for the progress bar.
Tick = Callable[[float], Any]


@dataclass(frozen=True, eq=False)
class Step:
    """One time step, from `time` to `time + dt`, in a run of `steps` steps.

    A process of your own gets one, and draws its random numbers from `rng`.

    >>> class Ageing:
    ...     def apply(self, state, step):
    ...         return mtpt.State(state.positions, state.concentrations + step.dt)
    >>> mtpt.simulate([0.0], [0.0], Ageing(), dt=0.5, duration=3).concentrations
    array([3.])
    """

    time: float
    dt: float
    steps: int
    domain: Box
    rng: np.random.Generator


class Process(Protocol):
    """Anything with this method can be given to `simulate`, beside the library's processes.

    >>> class Halving:
    ...     def apply(self, state, step):
    ...         return mtpt.State(state.positions, state.concentrations / 2)
    >>> mtpt.simulate([0.0], [8.0], Halving(), dt=1, duration=3).concentrations
    array([1.])
    """

    def apply(self, state: State, step: Step) -> State:
        """Return the state after `step`, and leave the given arrays as they are."""


@dataclass(frozen=True)
class Resumable:
    """A memory that derives from this class is saved with the run. Its fields must be numbers."""


class BuiltIn(ABC, Generic[Memory]):
    """A process of the library is an immutable dataclass of settings.

    It can serve several runs, so it keeps nothing itself. What it must remember between steps is
    its memory, which it returns in a `Change`, and which the loop hands back in the next step.
    """

    _needs_particles = True  # If not, the process also acts once all particles have left.
    _needs_solids = False
    _needs_filled_flow = False  # If so, clean water enters unless `Advection` is given an inflow.
    _walks = False  # whether it moves the particles at random
    _fixes_the_step = False  # If so, no other process may divide the steps.
    _takes_whole_steps = False  # If so, it acts only once in a step that others have divided.
    _role: str | None = None  # This decides its turn in Strang's splitting; see `splitting.py`.

    @property
    def _domain(self) -> Box | None:
        """The domain that the process brings with it, if any."""
        return None

    @property
    def _spreader(self) -> Spreader | None:
        """The dispersion that the process models, if any."""
        return None

    def _wanted_pools(self, context: Context) -> list[Pool]:
        """Return the pools that the process needs on the run's solids."""
        return []

    def _prepare(self, context: Context) -> Change:
        """Check the run before the first step, and return the first memory and any new solids."""
        return Change()

    @abstractmethod
    def _advance(self, context: Context, memory: Memory) -> Change:
        """Take one step."""

    def _leap(self, context: Context, memory: Memory, steps: int, tick: Tick) -> Change | None:
        """Take many steps of this process alone, or return None if there is no shortcut."""
        return None


class Advects(ABC):
    """A built-in process of this kind moves the particles with the water."""

    @abstractmethod
    def _velocities(self, context: Context, rows: Indices) -> Array:
        """Return the (M, d) velocities of some of the particles."""


class FollowsAdvection(ABC):
    """A built-in process of this kind has a further turn straight after each advection."""

    @abstractmethod
    def _after_advection(self, before: Context, context: Context, memory: Any) -> Change:
        """Act on the particles, which have just been advected from the state `before`."""


class Division(NamedTuple):
    """A division cuts a step into this many equal parts, and also at these times."""

    parts: int = 1
    times: Sequence[float] = ()


class Divides(ABC):
    """A built-in process of this kind may need substeps."""

    @abstractmethod
    def _division(self, context: Context, memory: Any) -> Division:
        """Return the substeps that the coming step needs."""


AnyProcess = Process | BuiltIn[Any]


def describe(settings: Any) -> str:
    """Return a text that is the same for equal settings. Functions go by their names."""
    if is_dataclass(settings):
        parts = (describe(getattr(settings, field.name)) for field in fields(settings))
        return f"{type(settings).__name__}({', '.join(parts)})"
    if isinstance(settings, np.ndarray):
        return f"{zlib.crc32(settings.tobytes()):x}"
    if isinstance(settings, float | int | str | None):
        return repr(settings)
    return getattr(settings, "__qualname__", type(settings).__name__)
