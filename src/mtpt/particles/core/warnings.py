"""Warnings about runs that will finish, but with a poor answer."""

import os
import sys
import warnings
from collections.abc import Iterable
from pathlib import Path

_PACKAGE = str(Path(__file__).parents[2]) + os.sep


class StabilityWarning(UserWarning):
    """Errors can grow from step to step, as when β exceeds 1."""


class ResolutionWarning(UserWarning):
    """The particles or the time step are too coarse for the problem."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn, pointing at the user's line."""
    level, frame = 2, sys._getframe(1)
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


class Warnings:
    """Gives each warning once in a run. `given` holds their topics."""

    def __init__(self, given: Iterable[str] = ()) -> None:
        self.given = set(given)

    def once(self, topic: str, message: str, category: type[Warning] = ResolutionWarning) -> None:
        """Warn, unless there has been a warning on this topic."""
        if topic not in self.given:
            self.given.add(topic)
            warn(message, category)
