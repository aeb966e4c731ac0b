"""A run that a person can follow: one line of progress, and a closing summary."""

import contextlib
import csv
import logging
import re
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, TextIO

from .request import Request

_WIDTH, _MOST_LINES, _MOST_WARNINGS = 160, 50, 5


class Work(NamedTuple):
    """A job, with a rough time on a reference machine."""

    rule: str
    seconds: float


class Progress(logging.Filter):
    """Takes the place of Snakemake's lines on each job. Warnings and errors pass."""

    def __init__(
        self, jobs: Mapping[int, Work], stream: TextIO, clock: Callable[[], float] = time.monotonic
    ) -> None:
        super().__init__()
        self._jobs, self._stream, self._clock = jobs, stream, clock
        self._begun, self._shown, self._latest = clock(), -1, ""
        self._started: dict[int, float] = {}
        self._took: dict[int, float] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        if record.levelno >= logging.WARNING:
            self._clear()
            return True
        event, details = getattr(record, "event", None), vars(record)
        if event == "job_info":
            self._started[details["jobid"]] = self._clock()
            self._latest = details["rule_msg"] or details["rule_name"]
        elif event == "job_finished" and (job := details["job_id"]) in self._jobs:
            self._took[job] = self._clock() - self._started.get(job, self._begun)
            self._show()
        finished = len(self._took) == len(self._jobs)
        return finished and event is None

    def seconds_left(self) -> float:
        """The estimates, scaled by how long finished jobs of each rule really took here."""
        measured: dict[str | None, list[tuple[float, float]]] = defaultdict(list)
        for job, took in self._took.items():
            for key in (self._jobs[job].rule, None):
                measured[key].append((took, self._jobs[job].seconds))
        now = self._clock()
        spent = {job: self._took.get(job, now - start) for job, start in self._started.items()}
        left = [0.0]
        for job in self._jobs.keys() - self._took.keys():
            rule, seconds = self._jobs[job]
            pairs = measured[rule] if len(measured[rule]) > 2 else measured[None]
            left.append(max(seconds * _median_ratio(pairs) - spent.get(job, 0.0), 0.0))
        abreast = sum(spent.values()) / max(now - self._begun, 1e-9)
        return max(sum(left) / max(abreast, 1.0), max(left))

    def _show(self) -> None:
        total = sum(work.seconds for work in self._jobs.values())
        share = sum(self._jobs[job].seconds for job in self._took) / total
        finished, live = len(self._took) == len(self._jobs), self._stream.isatty()
        if not (live or finished) and int(share * _MOST_LINES) == self._shown:
            return
        self._shown = int(share * _MOST_LINES)
        line = f"{100 if finished else int(100 * share):3d}%  {_span(self._clock() - self._begun)}"
        if not finished:
            known = len(self._took) > 2 or share > 0.1
            left = f"about {_span(self.seconds_left())} left" if known else "measuring the speed"
            line += f" gone, {left}  {self._latest}"
        self._clear()
        end = "" if live and not finished else "\n"
        with contextlib.suppress(BrokenPipeError):  # The run goes on if nobody reads.
            print(line[: 79 if live else _WIDTH], end=end, file=self._stream, flush=True)

    def _clear(self) -> None:
        if self._stream.isatty():
            print("\r" + " " * 79, end="\r", file=self._stream)


def _median_ratio(pairs: list[tuple[float, float]]) -> float:
    """Of time taken to time expected, weighted by work: compiling slows the first few jobs."""
    half = sum(expected for _, expected in pairs) / 2
    for took, expected in sorted(pairs, key=lambda pair: pair[0] / pair[1]):
        if (half := half - expected) <= 0:
            return took / expected
    return 1.0


def _span(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60} h {minutes % 60:02d} min" if minutes > 59 else f"{minutes}:{rest:02d}"


def follow(workflow: Any, logger: logging.Logger) -> list[str]:
    """Show progress from now on, unless told to be verbose or quiet. Returns the jobs' logs."""
    needed, output = list(workflow.dag.needrun_jobs()), workflow.output_settings
    jobs = {
        workflow.dag.jobid(job): Work(job.rule.name, job.resources.get("seconds", 0) + 0.01)
        for job in needed
    }
    for handler in logger.handlers:
        chosen = output.verbose or output.printshellcmds or output.quiet
        if handler.name == "DefaultStreamHandler" and not chosen:
            handler.addFilter(Progress(jobs, getattr(handler, "stream", sys.stderr)))
    return [str(log) for job in needed for log in job.log]


def summary(request: Request, targets: set[str], logs: Iterable[str]) -> str:
    """The jobs' warnings, the verdicts, and the paths to open."""
    texts = {log: Path(log).read_text("utf-8", "replace") for log in logs if Path(log).exists()}
    warned = {
        found: log for log, text in texts.items() for found in re.findall(r"\w*Warning: .*", text)
    }
    lines = []
    for warning, log in list(warned.items())[:_MOST_WARNINGS]:
        lines += [warning[:199], f"  in {log}"]
    folder = Path(request.study.folder)
    home = Path() if request.is_article else folder
    paths = {
        "tables": [folder / "data"],
        "redraw": [Path(request.archived.folder, "figures")],
        "follow_up": [home / "paper/follow_up.pdf"],
        "all": [home / "paper/replication.pdf"] * request.reviewed
        + [home / "figures", home / "data"],
    }
    if "all" in targets and request.reviewed:
        with (folder / "data/claims.csv").open(encoding="utf-8", newline="") as claims:
            lines += [
                f"{row['id']:<4} {row['verdict']:<15} {row['claim']}"[:_WIDTH]
                for row in csv.DictReader(claims)
            ]
        lines += ["", (folder / "comparison.txt").read_text("utf-8")]
    lines += [f"Open {path}" for target in paths if target in targets for path in paths[target]]
    return "\n".join(["", *lines, ""])
