"""What the rules ask of the settings: each job's inputs and time, and when it must run again."""

import hashlib
import inspect
import json
import os
import re
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from mtpt.replication.follow_up.questions import QUESTIONS
from mtpt.replication.study import layers, plan
from mtpt.replication.study.errors import Refusal
from mtpt.replication.study.fingerprint import fingerprint
from mtpt.replication.study.study import Study

from . import tasks
from .request import ARCHIVE, FOLLOW_UP_FILES, WITNESS_FILES, Request, table_files, within

Wildcards = Any
_READS = {
    "unarchive": sorted(ARCHIVE.glob("*.csv")),
    "compare": sorted(ARCHIVE.glob("*.csv")),
    "paper": tasks.paper_source("replication"),
    "follow_up_paper": tasks.paper_source("follow_up"),
}


def read_request(given: Any) -> Request:
    """The checked settings, from Snakemake's `config_settings`. Jobs get them too."""
    # Not Snakemake's `config`, which has read 1.10 as 1.1, and lets nested values wipe out others.
    paths = [*given.configfiles, *json.loads(os.environ.get("MTPT_CONFIGFILES", "[]"))]
    try:
        request = Request(
            [*map(layers.read_file, paths), *map(layers.read_argument, given.config_args)]
        )
        request.check()
    except Refusal as refusal:
        sys.exit(f"Error in the configuration: {refusal}")
    os.environ.update(MTPT_SETTINGS=json.dumps(request.layers), NUMBA_NUM_THREADS="1")
    return request


def needs(seconds: float | Callable[[Wildcards], float], megabytes: int = 600) -> dict[str, Any]:
    """A job's resources, from its usual time. A cluster is asked for more with each retry."""
    usual = seconds if callable(seconds) else lambda wildcards: seconds
    return {
        "seconds": lambda wildcards: max(round(usual(wildcards)), 1),
        "mem_mb": lambda wildcards, attempt: megabytes * attempt,
        "runtime": lambda wildcards, attempt: (5 + round(5 * usual(wildcards) / 60)) * attempt,
    }


def untracked(value: Any) -> Callable[..., Any]:
    """A rule's parameter, such as a path, whose change reruns nothing.

    Snakemake does not track the result of a function that takes `output`.
    """
    return lambda wildcards, output: value


def any_of(names: Iterable[str]) -> str:
    """A wildcard constraint that matches just these names."""
    return "|".join(map(re.escape, sorted(set(names))))


class JobPlanner:
    """Most methods take a job's wildcards, and so can stand in a rule without a call."""

    def __init__(self, request: Request, warn: Callable[[str], None]) -> None:
        self._request, self._main, self._warn = request, request.study, warn

    def study(self, wildcards: Wildcards) -> Study:
        """The study in whose folder a job writes."""
        return self._request.named(wildcards.get("study", "archive"))

    def identity(self, task: str) -> Callable[[Wildcards], str]:
        """A hash of a task's code, settings and unlisted inputs. A change reruns the job."""

        def digest(wildcards: Wildcards) -> str:
            studies, questions = [self.study(wildcards)], QUESTIONS * (task == "follow_up_paper")
            if task == "answer":
                studies += self._request.studies_for(wildcards.question)
                questions = (wildcards.question,)
            modules = [f"mtpt.replication.follow_up.{question}" for question in questions]
            code = fingerprint(
                inspect.getsource(getattr(tasks, task)), "mtpt.replication.workflow", modules
            )
            contents = [path.read_bytes() for path in _READS.get(task, [])]
            parts = code.digest, [s.settings for s in studies], contents
            return hashlib.sha256(repr(parts).encode()).hexdigest()[:12]

        return digest

    def _batches(self, studies: Iterable[Study], table: str | None = None) -> list[str]:
        size = self._request.batch_size
        return [path for study in studies for path in plan.batches_of(study, table, size)]

    def _own_batches(self) -> list[str]:
        return self._batches(filter(None, [self._main, self._request.baseline]))

    def _published(self, names: list[str], group: str) -> list[str]:
        """The results, and for the article's own settings their witnesses and committed copies.

        Asking for the uncommitted originals is what makes a fresh clone recompute.
        """
        if not self._request.is_article:
            return within(self._main, names)
        names = [*names, WITNESS_FILES[group]]
        return within(self._main, names) + names

    # Targets

    def tables(self, wildcards: Wildcards) -> list[str]:
        return self._own_batches() + within(self._main, table_files(self._main))

    def products(self, wildcards: Wildcards) -> list[str]:
        return self._published(self._request.products(), "article") + within(
            self._main, ["run.json"]
        )

    def everything(self, wildcards: Wildcards) -> list[str]:
        if not self._request.reviewed:
            return self._own_batches() + self.products(wildcards)
        batches = self._batches(self._request.group("article"))
        return batches + self.products(wildcards) + within(self._main, ["comparison.txt"])

    def follow_up(self, wildcards: Wildcards) -> list[str]:
        if ignored := self._request.own_keys - {"name", "preset", "seed", "batch_size"}:
            self._warn(f"follow_up has its own settings, and ignores {', '.join(sorted(ignored))}.")
        batches = self._batches(self._request.group("follow_up"))
        return batches + self._published(FOLLOW_UP_FILES, "follow_up")

    # Inputs

    def table_batches(self, wildcards: Wildcards) -> list[str]:
        return self._batches([self.study(wildcards)], wildcards.get("table"))

    def paired_batches(self, wildcards: Wildcards) -> list[str]:
        return self._batches(filter(None, [self._main, self._request.baseline]), wildcards.table)

    def experiment_batches(self, wildcards: Wildcards) -> list[str]:
        paths = self._batches([self.study(wildcards)])
        return [path for path in paths if plan.parse(path)[0] == wildcards.experiment]

    def optimum_parts(self, wildcards: Wildcards) -> list[str]:
        return tasks.optimum_parts(self.study(wildcards))

    def extension_tables(self, wildcards: Wildcards) -> list[str]:
        names = ["data/rmse.csv", "data/optimal_bandwidth.csv"]
        return [file for study in self._request.extension.values() for file in within(study, names)]

    def figure_tables(self, wildcards: Wildcards) -> list[str]:
        number = int(wildcards.number)
        tables = (
            ["profiles"] if number == 1 else ["optimal_bandwidth"] + ["rmse"] * (number % 2 == 0)
        )
        return [f"results/{wildcards.study}/data/{table}.csv" for table in tables]

    def question_tables(self, wildcards: Wildcards) -> list[str]:
        studies = self._request.studies_for(wildcards.question)
        tables = [file for study in studies for file in within(study, table_files(study))]
        unused = ["profiles"] + ["optimal_bandwidth"] * (wildcards.question == "kernels")
        return [file for file in tables if Path(file).stem not in unused]

    def witnessed(self, wildcards: Wildcards) -> list[str]:
        tables = within(self._main, self._request.committed_tables(wildcards.group))
        return tables + self._batches(self._request.group(wildcards.group))

    # Times, in seconds

    def batch_seconds(self, experiment: str) -> Callable[[Wildcards], float]:
        def seconds(wildcards: Wildcards) -> float:
            study = self.study(wildcards)
            problem = study.problem(experiment, int(wildcards.n_particles))
            count = int(wildcards.stop) - int(wildcards.start)
            return 1 + count * study.catalogue[experiment].seconds(problem)

        return seconds

    def refining_seconds(self, wildcards: Wildcards) -> float:
        from mtpt.replication.analysis import optimum

        return 2 + optimum.seconds(self.study(wildcards), wildcards.experiment)
