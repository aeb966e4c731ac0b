"""One line that shows how far each running group has come."""

import shutil
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from tqdm import tqdm

# In seconds: until the line first appears, and between two lines on a screen and in a log.
_DELAY = 2.0
_ON_SCREEN = 0.25
_IN_LOG = 10.0


@dataclass
class _UnderWay:
    """A trial or a final run, while it runs."""

    stage: str
    n_steps: int
    steps_done: float = 0.0
    start: float = field(default_factory=time.monotonic)

    def __str__(self) -> str:
        share = self.steps_done / self.n_steps
        seconds = time.monotonic() - self.start
        text = f"{self.stage}, {share:.0%}"
        if self.steps_done > 1 and share < 1 and seconds > _DELAY:
            text += f", {tqdm.format_interval(seconds * (1 - share) / share)} left"
        return text


class Status:
    """A status prints the messages of all groups, and keeps its line below them.

    `is_wanted` is the user's `progress`. None shows the line only in a terminal or a notebook.
    """

    def __init__(self, is_wanted: bool | None) -> None:
        self._is_quiet = is_wanted is False
        self._is_on_screen = bool(sys.stderr and sys.stderr.isatty()) or "ipykernel" in sys.modules
        self._has_line = self._is_on_screen if is_wanted is None else is_wanted
        self._runs: dict[str, _UnderWay] = {}
        self._lock = threading.RLock()
        self._width = 0  # of the line that is on the screen
        self._start = time.monotonic()

    def say(self, text: str) -> None:
        """Print some lines."""
        if not self._is_quiet:
            with self._lock:
                self._clear()
                print(text, flush=True)

    def begin(self, label: str, stage: str, n_steps: int) -> None:
        """Show a group's next run, in place of its last."""
        with self._lock:
            self._runs[label] = _UnderWay(stage, n_steps)

    def tick(self, label: str, n_steps: float) -> None:
        """Note that a group's run has taken some more steps."""
        self._runs[label].steps_done += n_steps

    def end(self, label: str) -> None:
        """Take a group off the line."""
        with self._lock:
            self._runs.pop(label, None)

    @contextmanager
    def shown(self) -> Iterator[None]:
        """Keep the line up to date. A thread does so, since a step may compile for a minute."""
        if not self._has_line:
            yield
            return
        is_over = threading.Event()
        thread = threading.Thread(target=self._draw_until, args=[is_over], daemon=True)
        thread.start()
        try:
            yield
        finally:
            is_over.set()
            thread.join()
            self._clear()

    def _draw_until(self, is_over: threading.Event) -> None:
        pause = _DELAY
        while not is_over.wait(pause):
            with self._lock:
                self._draw()
            pause = _ON_SCREEN if self._is_on_screen else _IN_LOG

    def _draw(self) -> None:
        runs = [f"{label}: {run}" for label, run in self._runs.items()]
        line = " | ".join([tqdm.format_interval(time.monotonic() - self._start), *runs])
        if not self._is_on_screen:
            print(line, file=sys.stderr, flush=True)
            return
        if sys.stderr.isatty():  # A line that wraps could not be overwritten.
            line = line[: shutil.get_terminal_size().columns - 1]
        # The cursor goes back to the start, so that a warning overwrites the line too.
        print("\r" + line.ljust(self._width), end="\r", file=sys.stderr, flush=True)
        self._width = len(line)

    def _clear(self) -> None:
        if self._width:
            print("\r" + " " * self._width, end="\r", file=sys.stderr, flush=True)
            self._width = 0
