"""The time of the step under way, for a field that a user's code calls without one."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import numpy as np

from .warnings import ResolutionWarning, warn


@dataclass
class Clock:
    """`was_read` shows that a field depends on the time, although it takes none."""

    time: float
    was_read: bool = False


_CLOCK: ContextVar[Clock | None] = ContextVar("clock", default=None)


@contextmanager
def at_time(time: float) -> Iterator[Clock]:
    """Set the clock while a user's code runs."""
    token = _CLOCK.set(clock := Clock(time))
    try:
        yield clock
    finally:
        _CLOCK.reset(token)


def time_or_now(time: float | None, field: Callable[[float], Any]) -> float:
    """The given time, or the step's. Outside a run it is 0, with a warning if that matters."""
    if time is not None:
        return time
    if clock := _CLOCK.get():
        clock.was_read = True
        return clock.time
    try:
        with np.errstate(all="ignore"):
            steady = all(np.array_equal(field(0.0), field(t)) for t in (1.0, np.pi * 1e3, np.nan))
    except Exception:  # It cannot take those times, so it does read the time.
        steady = False
    if not steady:
        warn("This field changes in time, and is taken at t = 0. Give a time.", ResolutionWarning)
    return 0.0
