"""The base of the built-in processes."""

import zlib
from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, is_dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from mtpt.particles.geometry.box import Box

from .adapter import Adapter
from .context import Change, Context, Spreader
from .particles import State
from .step import Step

Memory = TypeVar("Memory")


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
        adapter = step._adapter or Adapter.outside_a_run(state, step)
        object.__setattr__(step, "_adapter", adapter)
        return adapter(self, state, step)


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
