"""One line of progress, with the time left."""

import os
import time
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, TextIO

_DEFAULT_WIDTH = 100  # characters, where there is no terminal
_MOST_LINES = 50  # in a whole run, where the line cannot be rewritten
_LEAST_JOBS = 3  # Fewer finished jobs than this say too little about the speed of their like.


class Work(NamedTuple):
    """A job. Those of one `kind` are alike, and `seconds` is its time on a reference machine.

    `news` is announced once all jobs with the same news have finished.
    """

    rule: str
    kind: str
    seconds: float
    label: str
    news: str = ""


class _JobTime(NamedTuple):
    """The seconds that a finished job took, and those that it was expected to take."""

    taken: float
    expected: float


class Progress:
    """The display of a run's progress. `jobs` has the work of each job by its number.

    In a terminal, one line is rewritten. Elsewhere, a line is added for every 2% of the work.
    """

    def __init__(
        self,
        jobs: Mapping[int, Work],
        cores: int,
        stream: TextIO,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._jobs = jobs
        self._cores = cores
        self._stream = stream
        self._clock = clock
        self._run_started = clock()
        self._last_line_number = -1
        self._start_times: dict[int, float] = {}  # of the jobs that are running
        self._durations: dict[int, float] = {}  # of the jobs that have finished

    @property
    def is_done(self) -> bool:
        """Whether all jobs have finished."""
        return len(self._durations) == len(self._jobs)

    def start(self, job: int) -> None:
        """Note that a job has begun."""
        self._start_times[job] = self._clock()
        self.show()

    def finish(self, job: int) -> None:
        """Note that a job has ended."""
        now = self._clock()
        self._durations[job] = now - self._start_times.pop(job, now)
        news = self._jobs[job].news
        unfinished = self._jobs.keys() - self._durations.keys()
        news_to_come = {self._jobs[number].news for number in unfinished}
        if not unfinished:
            self.show()
        elif news and news not in news_to_come:
            self.clear()
            print(self._line(news), file=self._stream, flush=True)

    def seconds_left(self) -> float:
        """Estimate the time left, from how long the most similar finished jobs took here."""
        slowness = self._slowness()
        now = self._clock()
        seconds_of_jobs = []
        for job in self._jobs.keys() - self._durations.keys():
            work = self._jobs[job]
            factor = next((slowness[group] for group in _groups(work) if group in slowness), 1.0)
            elapsed = now - self._start_times.get(job, now)
            seconds_of_jobs.append(max(work.seconds * factor - elapsed, 0.0))
        return wall_seconds(seconds_of_jobs, self._cores)

    def _slowness(self) -> dict[str | None, float]:
        """Return the time taken over the time expected, for each group with enough jobs done."""
        timings = defaultdict(list)
        for job, duration in self._durations.items():
            work = self._jobs[job]
            for group in _groups(work):
                timings[group].append(_JobTime(duration, work.seconds))
        return {
            group: _median_ratio(of_group)
            for group, of_group in timings.items()
            if len(of_group) >= _LEAST_JOBS
        }

    def _share_done(self) -> float:
        total_seconds = sum(work.seconds for work in self._jobs.values())
        return sum(self._jobs[job].seconds for job in self._durations) / total_seconds

    def show(self) -> None:
        """Write the line with the newest job, if that is due."""
        is_terminal = self._stream.isatty()
        line_number = int(self._share_done() * _MOST_LINES)
        if not is_terminal and not self.is_done and line_number == self._last_line_number:
            return
        self._last_line_number = line_number
        label = ""
        if self._start_times:
            newest_job = list(self._start_times)[-1]
            label = self._jobs[newest_job].label
        line = self._line(label)[: width_of(self._stream)]
        self.clear()
        ending = "" if is_terminal and not self.is_done else "\n"
        print(line, end=ending, file=self._stream, flush=True)

    def _line(self, text: str) -> str:
        elapsed = format_time(self._clock() - self._run_started)
        if self.is_done:
            return f"100%  {elapsed}"
        line = f"{int(100 * self._share_done()):3d}%  {elapsed} gone"
        seconds_left = self.seconds_left()
        if seconds_left >= 1:
            line += f", about {format_time(seconds_left)} left"
        return f"{line}  {text}".rstrip()

    def clear(self) -> None:
        """Blank the line in a terminal, to make room for other text."""
        if self._stream.isatty():
            print("\r" + " " * width_of(self._stream), end="\r", file=self._stream, flush=True)


def _groups(work: Work) -> tuple[str, str, None]:
    """Return the groups to which a job belongs, the most similar first. None means all jobs."""
    return work.kind, work.rule, None


def _median_ratio(timings: list[_JobTime]) -> float:
    """Return the median of the time taken over the time expected, weighted by the latter.

    A mean would be misled by the first few jobs, which have to compile.
    """
    seconds_to_middle = sum(timing.expected for timing in timings) / 2
    for timing in sorted(timings, key=lambda timing: timing.taken / timing.expected):
        seconds_to_middle -= timing.expected
        if seconds_to_middle <= 0:
            break
    return timing.taken / timing.expected


def wall_seconds(seconds_of_jobs: Sequence[float], cores: int) -> float:
    """Return the time in which some cores finish some jobs. One job cannot be shared out."""
    return max([sum(seconds_of_jobs) / cores, *seconds_of_jobs])


def width_of(stream: TextIO) -> int:
    """Return the length of the longest line that a stream shows without wrapping it."""
    if stream.isatty():
        columns = os.get_terminal_size(stream.fileno()).columns
        if columns > 1:  # Some terminals report no size.
            return columns - 1
    return _DEFAULT_WIDTH


def format_time(seconds: float) -> str:
    """Format a time as minutes and seconds, or as hours and minutes."""
    minutes, odd_seconds = divmod(round(seconds), 60)
    if minutes < 60:
        return f"{minutes}:{odd_seconds:02d}"
    hours, odd_minutes = divmod(minutes, 60)
    return f"{hours} h {odd_minutes:02d} min"
