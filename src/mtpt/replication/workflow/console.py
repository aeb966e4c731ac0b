"""A run as the user sees and stops it. This is the only module that knows Snakemake's internals."""

import contextlib
import logging
import os
import signal
import sys
import threading
import time
from pathlib import Path
from typing import Any, NoReturn, TextIO

import psutil

from . import summary
from .progress import Progress, Work, width_of
from .request import Request

_GO_ON = "Finished jobs are kept. To go on, run the same command again."
_SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]


class _Unread:
    """A stream whose reader may leave, as `head` and `grep -m1` do. The rest is then discarded.

    Snakemake would raise `BrokenPipeError` while it reports a failed job, and then wait for ever.
    """

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> None:
        try:
            self._stream.write(text)
            self._stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), self._stream.fileno())


class Console(logging.Filter):
    """Takes the place of Snakemake's lines on each job, unless the user asked for those."""

    def __init__(self, workflow: Any, logger: logging.Logger, request: Request) -> None:
        super().__init__()
        self._workflow, self._request = workflow, request
        self._err: Any = _Unread(sys.stderr)
        self._progress: Progress | None = None
        self._logs: list[str] = []
        self._is_silent, self._lock = False, threading.RLock()
        output = workflow.output_settings
        self._replaces = not (output.verbose or output.printshellcmds or output.quiet)
        if not workflow.is_main_process:
            return
        for handler in logger.handlers:
            if (
                isinstance(handler, logging.StreamHandler)
                and handler.name == "DefaultStreamHandler"
            ):
                handler.setStream(_Unread(handler.stream))
                handler.addFilter(self)

    def _jobs(self) -> dict[int, Work]:
        dag = self._workflow.dag
        return {dag.jobid(job): _describe(job, self._request) for job in dag.needrun_jobs()}

    def _cores(self) -> int:
        settings = self._workflow.resource_settings
        return settings.nodes or settings.cores or os.cpu_count() or 1

    def begin(self) -> None:
        """Call this when the first job is about to start."""
        self._logs = [str(log) for job in self._workflow.dag.needrun_jobs() for log in job.log]
        if threading.current_thread() is threading.main_thread():
            for number in _SIGNALS:
                if signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
                    signal.signal(number, self._interrupt)
        if self._replaces:
            self._progress = Progress(self._jobs(), self._cores(), self._err)
            threading.Thread(target=self._refresh, args=[self._progress], daemon=True).start()

    def _refresh(self, progress: Progress) -> None:
        while self._err.isatty():
            time.sleep(1)
            with self._lock:
                if self._is_silent or progress.is_done:
                    return
                progress.show()

    def filter(self, record: logging.LogRecord) -> bool:
        """Whether Snakemake may print a record."""
        event, details = getattr(record, "event", None), vars(record)
        with self._lock:
            if self._is_silent:
                return False
            if event == "job_error" and self._stops_on_failure():
                logs = "".join(f" Its log is {log}." for log in details["log"])
                go_on = (
                    "Finished jobs are kept. Once the cause is mended, run the same command again."
                )
                self._stop(f"Error in rule {details['rule_name']}.{logs}\n{go_on}", 1)
            if not self._replaces:
                return True
            if event == "run_info" and self._workflow.dryrun:
                plan = summary.plan(self._jobs().values(), self._cores())
                record.msg, self._is_silent = f"{record.msg}\n{plan}", True
            if not self._progress:
                return True
            if record.levelno >= logging.WARNING:
                self._progress.clear()
                return "CalledProcessError" not in record.getMessage()  # The job has said why.
            if event == "job_info":
                self._progress.start(details["jobid"])
            elif event == "job_finished":
                self._progress.finish(details["job_id"])
            return False

    def _stops_on_failure(self) -> bool:
        execution = self._workflow.execution_settings
        return self._workflow.local_exec and not (execution.keep_going or execution.retries)

    def _interrupt(self, number: int, frame: Any) -> None:
        if not self._workflow.local_exec:  # Snakemake must cancel the cluster's jobs.
            _end_jobs()
            raise KeyboardInterrupt
        self._stop(f"Stopped by {signal.Signals(number).name}. {_GO_ON}", 128 + number)

    def _stop(self, message: str, status: int) -> NoReturn:
        """End at once. Snakemake itself would wait for the running jobs."""
        self._is_silent = True
        _end_jobs()
        for job in list(self._workflow.scheduler.running):  # It may have written only some.
            for output in job.output:
                Path(output).unlink(missing_ok=True)
        self._workflow.persistence.unlock()
        if self._progress:
            self._progress.clear()
        print(message, file=self._err)
        os._exit(status)

    def succeed(self) -> None:
        """Call this when all jobs are done."""
        targets = {job.rule.name for job in self._workflow.dag.targetjobs}
        text = summary.closing(self._request, targets, self._logs, width_of(sys.stdout))
        print(text, file=_Unread(sys.stdout))

    def fail(self) -> None:
        """Call this when Snakemake gives up."""
        print(_GO_ON, file=self._err)


def _end_jobs() -> None:
    for process in psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.NoSuchProcess):
            process.kill()


def _describe(job: Any, request: Request) -> Work:
    """Batches of the user's own study are alike by experiment and N, and others by their study."""
    rule, label = job.rule.name, job.message or job.rule.name
    kind = label
    if rule.startswith("simulate"):
        is_own = job.wildcards.study == request.study.name
        kind = label.partition(", realizations")[0] if is_own else job.wildcards.study
    return Work(rule, kind, job.resources.get("seconds", 0) + 0.01, label)
