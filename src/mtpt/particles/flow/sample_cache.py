"""A run's cache of the points at which it samples the water of its inlets and outlets."""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, TypeVar

from .period import Period

Samples = TypeVar("Samples")


class _Entry(NamedTuple):
    period: Period
    sizes: list[str]
    samples: Any


class SampleCache:
    """The cache keeps one set of samples for each name, valid for one period and length of step."""

    def __init__(self) -> None:
        self._entries: dict[Hashable, _Entry] = {}

    def get(
        self,
        name: Hashable,
        period: Period,
        sizes: tuple[float, ...],
        compute: Callable[[], Samples],
    ) -> Samples:
        """Return the samples of that name, which are new if the period or a size differs."""
        # The lengths of successive steps differ by round-off.
        rounded_sizes = [f"{size:.10g}" for size in sizes]
        entry = self._entries.get(name)
        if entry is None or entry.period is not period or entry.sizes != rounded_sizes:
            entry = _Entry(period, rounded_sizes, compute())
            self._entries[name] = entry
        return entry.samples
