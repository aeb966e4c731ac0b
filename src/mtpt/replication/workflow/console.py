"""A run as the user sees and stops it. This is the only module that knows Snakemake's internals."""

import contextlib
import logging
import os
import signal
import sys
import threading
import time
from collections import defaultdict
from pathlib import Path
from typing import Any, NoReturn, TextIO

import psutil

from mtpt.replication.ensembles.catalogue import experiment_in

from . import summary
from .progress import Progress, Work, width_of
from .request import Request

_HOW_TO_GO_ON = "Finished jobs are kept. To go on, run the same command again."
_HOW_TO_MEND = "Finished jobs are kept. Once the cause is mended, run the same command again."
# Windows has no SIGHUP.
_STOPPING_SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]
_SIGNAL_EXIT_STATUS = 128  # Shells report a process that a signal ended as this plus its number.
_DEFAULT_JOBS_PER_SECOND = 100
_LEAST_SECONDS = 0.01  # Every job counts for some time, because the progress divides by it.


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
    """A filter on Snakemake's log that shows a line of progress, and ends a failed run at once.

    The progress takes the place of Snakemake's lines on each job, unless the user asked for those.
    """

    def __init__(self, workflow: Any, logger: logging.Logger, request: Request) -> None:
        super().__init__()
        self._workflow = workflow
        self._request = request
        self._stderr: Any = _Unread(sys.stderr)
        self._progress: Progress | None = None
        self._logs: list[str] = []
        self._is_silent = False
        self._lock = threading.RLock()
        output = workflow.output_settings
        self._shows_progress = not (output.verbose or output.printshellcmds or output.quiet)
        if workflow.is_main_process:
            self._attach_to(logger)

    def _attach_to(self, logger: logging.Logger) -> None:
        """Filter what Snakemake prints. Its log file still gets every record."""
        for handler in logger.handlers:
            if handler.name != "DefaultStreamHandler":
                continue
            if isinstance(handler, logging.StreamHandler):
                handler.setStream(_Unread(handler.stream))
                handler.addFilter(self)

    def _jobs(self) -> dict[int, Work]:
        dag = self._workflow.dag
        jobs = list(dag.needrun_jobs())
        news = _news_of_figures([job for job in jobs if job.rule.name == "plot"])
        return {dag.jobid(job): _as_work(job, self._request, news.get(job, "")) for job in jobs}

    def _cores(self) -> int:
        settings = self._workflow.resource_settings
        return settings.nodes or settings.cores or os.cpu_count() or 1

    def _lift_idle_rate_limit(self) -> None:
        """Drop Snakemake's default limit on jobs per second, which a local run never reaches.

        Under a limit, each job that ends starts one more timer that wakes the scheduler every
        second for the rest of the run. In the article's run, that would cost most of a minute.
        """
        scheduler = self._workflow.scheduler
        limiter = scheduler.job_rate_limiter
        if limiter is None or not self._workflow.local_exec:
            return
        if limiter.max_jobs >= _DEFAULT_JOBS_PER_SECOND * limiter.timespan:
            scheduler.job_rate_limiter = None

    # The Snakefile calls these three methods.

    def begin(self) -> None:
        """Start the display and take over the signals, when the first job is about to start."""
        self._logs = [str(log) for job in self._workflow.dag.needrun_jobs() for log in job.log]
        if threading.current_thread() is threading.main_thread():
            for number in _STOPPING_SIGNALS:
                # A signal that is ignored, as SIGHUP is under nohup, stays ignored.
                if signal.getsignal(number) != signal.SIG_IGN:
                    signal.signal(number, self._interrupt)
        self._lift_idle_rate_limit()
        if self._shows_progress:
            self._progress = Progress(self._jobs(), self._cores(), self._stderr)
            threading.Thread(target=self._refresh, args=[self._progress], daemon=True).start()

    def succeed(self) -> None:
        """Print the summary, when all jobs are done."""
        targets = {job.rule.name for job in self._workflow.dag.targetjobs}
        text = summary.closing(self._request, targets, self._logs, width_of(sys.stdout))
        print(text, file=_Unread(sys.stdout))

    def fail(self) -> None:
        """Say how to go on, when Snakemake gives up."""
        print(_HOW_TO_GO_ON, file=self._stderr)

    # The display

    def _refresh(self, progress: Progress) -> None:
        """Keep the clock in a terminal running, also while no job starts or ends."""
        while self._stderr.isatty():
            time.sleep(1)
            with self._lock:
                if self._is_silent or progress.is_done:
                    return
                progress.show()

    def filter(self, record: logging.LogRecord) -> bool:
        """Act on one of Snakemake's records, and return whether Snakemake may print it."""
        details = vars(record)
        event = details.get("event")
        with self._lock:
            if self._is_silent:
                return False
            if event == "job_error" and self._stops_on_failure():
                logs = "".join(f" Its log is {log}." for log in details["log"])
                self._stop(f"Error in rule {details['rule_name']}.{logs}\n{_HOW_TO_MEND}", status=1)
            if event == "run_info" and self._workflow.dryrun and self._shows_progress:
                # This record is the table of jobs. Our plan replaces all that would follow it.
                record.msg = f"{record.msg}\n{summary.plan(self._jobs().values(), self._cores())}"
                self._is_silent = True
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

    # Stopping

    def _stops_on_failure(self) -> bool:
        execution = self._workflow.execution_settings
        return self._workflow.local_exec and not (execution.keep_going or execution.retries)

    def _interrupt(self, number: int, frame: Any) -> None:
        if not self._workflow.local_exec:  # Snakemake must cancel the cluster's jobs.
            _end_local_jobs()
            raise KeyboardInterrupt
        message = f"Stopped by {signal.Signals(number).name}. {_HOW_TO_GO_ON}"
        self._stop(message, status=_SIGNAL_EXIT_STATUS + number)

    def _stop(self, message: str, status: int) -> NoReturn:
        """End the run at once. Snakemake itself would wait for the running jobs."""
        self._is_silent = True
        _end_local_jobs()
        # A job that was running may have written only some of its outputs.
        for job in list(self._workflow.scheduler.running):
            for output in job.output:
                Path(output).unlink(missing_ok=True)
        self._workflow.persistence.unlock()
        if self._progress:
            self._progress.clear()
        print(message, file=self._stderr)
        os._exit(status)


def _end_local_jobs() -> None:
    for process in psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.NoSuchProcess):
            process.kill()


def _news_of_figures(plots: list[Any]) -> dict[Any, str]:
    """Return what to announce for each job of the rule `plot`, once its experiment is drawn."""
    by_experiment = defaultdict(list)
    for job in plots:
        by_experiment[job.wildcards.study, experiment_in(int(job.wildcards.number))].append(job)
    news = {}
    for jobs in by_experiment.values():
        numbers = " and ".join(sorted(job.wildcards.number for job in jobs))
        subject = f"Figures {numbers} are" if len(jobs) > 1 else f"Figure {numbers} is"
        for job in jobs:
            news[job] = f"{subject} ready in {Path(job.output[0]).parent.as_posix()}"
    return news


def _as_work(job: Any, request: Request, news: str) -> Work:
    """Describe one of Snakemake's jobs.

    Batches of the user's study are of one kind if they share their experiment and N. Batches of
    any other study are all of one kind.
    """
    rule = job.rule.name
    label = job.message or rule
    if not rule.startswith("simulate"):
        kind = label
    elif job.wildcards.study == request.study.name:
        kind = label.partition(", realizations")[0]
    else:
        kind = job.wildcards.study
    return Work(rule, kind, job.resources.get("seconds", 0) + _LEAST_SECONDS, label, news)
