"""A helper is another Python process, which works on jobs. This file has both ends of its pipes.

We start it ourselves. A pool of `multiprocessing` would either run the user's script again, or fork
a process that has threads. A helper ends as soon as its pipe closes, so it outlives no signal.
"""

import io
import os
import pickle
import queue
import subprocess
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, NamedTuple

from mtpt.modflow.planning.groups import Group
from mtpt.modflow.planning.progress import RunProgress
from mtpt.modflow.planning.request import RunRequest
from mtpt.modflow.reading.site import Site
from mtpt.particles.arrays import Mask
from mtpt.particles.core.warnings import warn
from mtpt.particles.flow.spool import Spool

from .job import Finding, GroupJob, Ledgers, work_on

_START = "from mtpt.modflow.jobs.helper import serve; serve()"
_READY = "ready"


class _SharingPickler(pickle.Pickler):
    """This pickler leaves out some objects, which the other process has already."""

    def __init__(self, file: IO[bytes], shared: list[Any]) -> None:
        super().__init__(file, pickle.HIGHEST_PROTOCOL)
        self._numbers = {id(value): number for number, value in enumerate(shared)}

    def persistent_id(self, value: Any) -> int | None:
        return self._numbers.get(id(value))


class _SharingUnpickler(pickle.Unpickler):
    """This unpickler puts in its own process's copies of those objects."""

    def __init__(self, file: IO[bytes], shared: list[Any]) -> None:
        super().__init__(file)
        self._shared = shared

    def persistent_load(self, number: Any) -> Any:
        return self._shared[number]


def write_briefing(file: IO[bytes], site: Site, request: RunRequest) -> None:
    """Write what all jobs share. The periods go one by one, since they may not fit in memory."""
    periods = site.flow.domain.periods
    plan = periods[0].grid.plan
    pickle.dump((plan, len(periods)), file)
    for period in periods:
        _SharingPickler(file, [plan]).dump(period)
    _SharingPickler(file, [plan, periods]).dump((site, request))
    file.flush()


def _read_briefing(file: IO[bytes]) -> tuple[Site, RunRequest]:
    plan, n_periods = pickle.load(file)
    periods = Spool(_SharingUnpickler(file, [plan]).load() for _ in range(n_periods))
    return _SharingUnpickler(file, [plan, periods]).load()


class Delivery(NamedTuple):
    """A delivery is a helper's answer to a job."""

    ledgers: Ledgers
    warnings: list[tuple[str, type[Warning]]]
    window: Mask | None  # None if the job was only to plan
    finding: bytes  # pickled without its setup, which is large and can be made again

    def unpacked(self, group: Group) -> Finding | None:
        """Give the helper's warnings, and return its finding for this process's group."""
        for message, category in self.warnings:
            warn(message, category)
        if self.window is None:
            return None
        return _SharingUnpickler(io.BytesIO(self.finding), [group.setup(self.window)]).load()


class Helper:
    """A helper, as the main process sees it. Its methods raise an error once it has ended."""

    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _START],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
        )
        assert self._process.stdin
        assert self._process.stdout
        self._orders = self._process.stdin
        self._answers = self._process.stdout

    @staticmethod
    def can_start() -> bool:
        """Tell whether Python is a program of its own here, and not a part of one such as QGIS."""
        return Path(sys.executable or "").name.lower().startswith("python")

    def brief(self, briefing: Any) -> None:
        """Send the bytes of `write_briefing`, and wait until the helper is ready for a job."""
        self._orders.write(briefing)
        self._orders.flush()
        pickle.load(self._answers)

    def do(self, job: GroupJob, progress: RunProgress) -> Delivery | ValueError:
        """Have a job done, and pass on its progress. Returns the refusal, if there is one."""
        pickle.dump(job, self._orders)
        self._orders.flush()
        while True:
            answer = pickle.load(self._answers)
            if isinstance(answer, Delivery | ValueError):
                return answer
            method, *arguments = answer
            getattr(progress, method)(*arguments)

    def stop(self) -> None:
        """End the process. Any thread may call this."""
        self._process.kill()
        self._process.wait()

    def close(self) -> None:
        """End the process, and close its pipes."""
        self.stop()
        self._answers.close()
        with suppress(OSError):  # The last order may not have been sent whole.
            self._orders.close()


# The helper's own side.


class _Relay(RunProgress):
    """A relay passes a job's progress and its answer on to the main process."""

    def __init__(self, pipe: IO[bytes]) -> None:
        self._pipe = pipe

    def send(self, message: Any) -> None:
        pickle.dump(message, self._pipe, pickle.HIGHEST_PROTOCOL)
        self._pipe.flush()

    def say(self, text: str) -> None:
        self.send(("say", text))

    def begin(self, stage: str, n_steps: int, memory: float) -> None:
        self.send(("begin", stage, n_steps, memory))

    def tick(self, n_steps: float) -> None:
        self.send(("tick", n_steps))


def serve() -> None:
    """Work on the jobs that arrive on the standard input, until that closes."""
    relay = _Relay(os.fdopen(os.dup(sys.stdout.fileno()), "wb"))
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # Nothing else may print into the pipe.
    site, request = _read_briefing(sys.stdin.buffer)
    relay.send(_READY)
    for job in _jobs_from(sys.stdin.buffer):
        try:
            relay.send(_delivery(job.group(site, request), relay))
        except ValueError as refusal:
            relay.send(ValueError(str(refusal)))


def _jobs_from(pipe: IO[bytes]) -> Iterator[GroupJob]:
    """Yield the jobs from a pipe. Once it closes, the process ends, also in the midst of a job."""
    jobs: queue.SimpleQueue[GroupJob] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                jobs.put(pickle.load(pipe))
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        yield jobs.get()


def _delivery(group: Group, progress: RunProgress) -> Delivery:
    with warnings.catch_warnings(record=True) as caught:
        finding = work_on(group, progress)
    messages = [(str(warning.message), warning.category) for warning in caught]
    if finding is None:
        return Delivery(group.reacting.ledgers, messages, None, b"")
    packed = io.BytesIO()
    _SharingPickler(packed, [finding.outcome.setup]).dump(finding)
    return Delivery(
        group.reacting.ledgers, messages, finding.outcome.plan.window, packed.getvalue()
    )
