"""One line of progress, with the time left."""

import os
import time
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import NamedTuple, TextIO

_WIDTH, _MOST_LINES = 100, 50


class Work(NamedTuple):
    """A job. Those of one `kind` are alike, and `seconds` is its time on a reference machine."""

    rule: str
    kind: str
    seconds: float
    label: str


class Progress:
    """In a terminal the line is rewritten. Elsewhere a line is added for every 2% of the work."""

    def __init__(
        self,
        jobs: Mapping[int, Work],
        cores: int,
        stream: TextIO,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._jobs, self._cores, self._stream, self._clock = jobs, cores, stream, clock
        self._begun, self._shown = clock(), -1
        self._running: dict[int, float] = {}  # when each began
        self._took: dict[int, float] = {}

    @property
    def is_done(self) -> bool:
        """Whether all jobs have finished."""
        return len(self._took) == len(self._jobs)

    def start(self, job: int) -> None:
        """Note that a job has begun."""
        self._running[job] = self._clock()
        self.show()

    def finish(self, job: int) -> None:
        """Note that a job has ended."""
        self._took[job] = self._clock() - self._running.pop(job, self._clock())
        if self.is_done:
            self.show()

    def seconds_left(self) -> float:
        """The estimates, scaled by how long the most similar finished jobs took here."""
        measured: dict[str | None, list[tuple[float, float]]] = defaultdict(list)
        for job, took in self._took.items():
            for key in (self._jobs[job].kind, self._jobs[job].rule, None):
                measured[key].append((took, self._jobs[job].seconds))
        ratios = {key: _median_ratio(pairs) for key, pairs in measured.items() if len(pairs) > 2}
        now, left = self._clock(), [0.0]
        for job in self._jobs.keys() - self._took.keys():
            rule, kind, seconds, _ = self._jobs[job]
            ratio = next((ratios[key] for key in (kind, rule, None) if key in ratios), 1.0)
            left.append(max(seconds * ratio - (now - self._running.get(job, now)), 0.0))
        return max(sum(left) / self._cores, max(left))

    def show(self) -> None:
        """Write the line, if that is due."""
        total = sum(work.seconds for work in self._jobs.values())
        share = sum(self._jobs[job].seconds for job in self._took) / total
        live = self._stream.isatty()
        if not (live or self.is_done) and int(share * _MOST_LINES) == self._shown:
            return
        self._shown = int(share * _MOST_LINES)
        line = (
            f"{100 if self.is_done else int(100 * share):3d}%  {span(self._clock() - self._begun)}"
        )
        if not self.is_done:
            left = self.seconds_left()
            newest = [self._jobs[job].label for job in self._running][-1:]
            line += "  ".join(
                [f" gone, about {span(left)} left" if left >= 1 else " gone", *newest]
            )
        self.clear()
        end = "" if live and not self.is_done else "\n"
        print(line[: width_of(self._stream)], end=end, file=self._stream, flush=True)

    def clear(self) -> None:
        """Make room for other text."""
        if self._stream.isatty():
            print("\r" + " " * width_of(self._stream), end="\r", file=self._stream, flush=True)


def width_of(stream: TextIO) -> int:
    """The longest line that a stream shows without wrapping it."""
    columns = os.get_terminal_size(stream.fileno()).columns if stream.isatty() else 0
    return columns - 1 if columns > 1 else _WIDTH


def _median_ratio(pairs: list[tuple[float, float]]) -> float:
    """Of time taken to time expected, weighted by work: compiling slows the first few jobs."""
    half = sum(expected for _, expected in pairs) / 2
    for took, expected in sorted(pairs, key=lambda pair: pair[0] / pair[1]):
        if (half := half - expected) <= 0:
            return took / expected
    return 1.0


def span(seconds: float) -> str:
    """A time as minutes and seconds, or as hours and minutes."""
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60} h {minutes % 60:02d} min" if minutes > 59 else f"{minutes}:{rest:02d}"
