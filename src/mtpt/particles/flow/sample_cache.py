"""A run's cache of the points at which it samples the water of its inlets and outlets."""

from collections.abc import Callable, Hashable
from typing import NamedTuple

from mtpt.particles.arrays import Array

from .period import Period


class _Entry(NamedTuple):
    period: Period
    sizes: list[str]
    points: Array


class SampleCache:
    """The cache keeps one set of points for each name, valid for one period and length of step."""

    def __init__(self) -> None:
        self._entries: dict[Hashable, _Entry] = {}

    def points(
        self, name: Hashable, period: Period, sizes: tuple[float, ...], compute: Callable[[], Array]
    ) -> Array:
        """Return the points of that name, and compute them anew if the period or a size differs."""
        # The lengths of successive steps differ by round-off.
        rounded_sizes = [f"{size:.10g}" for size in sizes]
        entry = self._entries.get(name)
        if entry is None or entry.period is not period or entry.sizes != rounded_sizes:
            entry = _Entry(period, rounded_sizes, compute())
            self._entries[name] = entry
        return entry.points
