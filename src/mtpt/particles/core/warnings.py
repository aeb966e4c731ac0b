"""Warnings about runs that will finish, but with a poor answer."""

import os
import sys
import warnings
from pathlib import Path

_PACKAGE = str(Path(__file__).parents[2]) + os.sep


class StabilityWarning(UserWarning):
    """Errors can grow from step to step, as when β exceeds 1."""


class ResolutionWarning(UserWarning):
    """The particles or the time step are too coarse for the problem."""


def warn(message: str, category: type[Warning]) -> None:
    """Give a warning that points at the user's line."""
    level = 2
    frame = sys._getframe(1)
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        level += 1
        frame = frame.f_back
    warnings.warn(message, category, stacklevel=level)


class Warnings:
    """The warnings of one run, each of which is given only once."""

    def __init__(self) -> None:
        self.topics: set[str] = set()

    def once(self, topic: str, message: str, category: type[Warning] = ResolutionWarning) -> None:
        """Warn, unless there has been a warning on this topic."""
        if topic not in self.topics:
            self.topics.add(topic)
            warn(message, category)
