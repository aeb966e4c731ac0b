"""The two interfaces of a process: the public `apply`, and that of the built-in ones."""

import zlib
from abc import ABC, abstractmethod
from dataclasses import dataclass, field, fields, is_dataclass, replace
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from mtpt._geometry.box import Box

from .context import Change, Context, Spreader, Tally, Timing
from .particles import Particles, State
from .run import Run
from .solids import Solids

Memory = TypeVar("Memory")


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
    # Only `BuiltIn.apply` reads these, to act on the run from within a user's process.
    _owner: Run | None = field(default=None, repr=False)
    _timing: Timing | None = field(default=None, repr=False)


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


@dataclass(frozen=True)
class Resumable:
    """The base of a memory that is saved with the run. Its fields must be plain numbers."""


class BuiltIn(ABC, Generic[Memory]):
    """A process of the library: an immutable dataclass of settings."""

    _needs_particles = True  # If not, it also runs once all particles have left.
    _needs_solids = False
    _role: str | None = None  # for `splitting.schedule`

    @property
    def _domain(self) -> Box | None:
        """The domain that it brings with it, if any."""
        return None

    @property
    def _spreader(self) -> Spreader | None:
        """Its dispersion, if it has one."""
        return None

    def _prepare(self, context: Context) -> Change:
        """Check the run before the first step, and return the first memory and any new solids."""
        return Change()

    @abstractmethod
    def _advance(self, context: Context, memory: Memory) -> Change:
        """Take one step."""

    def _leap(self, context: Context, memory: Memory, steps: int, tick: Any) -> Change | None:
        """Take many steps of this process alone, if there is a shortcut."""
        return None

    def apply(self, state: State, step: Step) -> State:
        """Return the state after `step`. A process of your own can call this."""
        given = Particles.of(state, step.domain._space(step.time).pore_volume)
        if step._owner is None:  # The step was not made by `simulate`.
            object.__setattr__(step, "_owner", Run(step.domain, step.rng, given))
        run, timing = step._owner, step._timing or Timing(0, 0, 0, steps=step.steps)
        assert run is not None
        if (timing.time, timing.dt) != (step.time, step.dt):
            timing = timing._replace(time=step.time, dt=step.dt, end=step.time + step.dt)
        owner = run.owner_of(self) if self._needs_solids else (0, 0)
        if given.values.shape == run.particles.values.shape:
            run.particles = run.particles._replace(
                points=given.points, values=given.values, ranks=given.ranks
            )
        elif self._needs_solids and step._timing:
            raise ValueError(
                f"{type(self).__name__} keeps mass on the run's solids, so its apply needs all"
                " particles and species. Give it the whole state; a factor of 1 spares a species."
            )
        else:  # These are only some of the particles or species, so the run's own stay as they are.
            run = replace(run, particles=given, solids=Solids(), tally=Tally(), opening=None)

        def context() -> Context:
            return run.context(timing, owner)._replace(domain=step.domain, rng=step.rng)

        run.commit(prepared := self._prepare(context()))
        run.commit(self._advance(context(), prepared.memory))
        after = run.particles.state
        return (
            replace(after, positions=state.positions)
            if run.particles.points is given.points
            else after
        )


def describe(settings: Any) -> str:
    """A text that is the same for equal settings, in any session. Functions go by their name."""
    if is_dataclass(settings):
        parts = (describe(getattr(settings, item.name)) for item in fields(settings))
        return f"{type(settings).__name__}({', '.join(parts)})"
    if isinstance(settings, np.ndarray):
        return f"{zlib.crc32(settings.tobytes()):x}"
    if isinstance(settings, float | int | str | None):
        return repr(settings)
    return getattr(settings, "__qualname__", type(settings).__name__)
