"""What the rules ask of the settings: each job's inputs and time, and when it must run again.

A batch is a stored range of one ensemble's realizations. A witness is a result that a full run
stores, and that `verify` recomputes. A job's identity is a hash of its code and its settings.
"""

import functools
import inspect
import json
import os
import re
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from mtpt.replication.ensembles.catalogue import PULSES, experiment_in
from mtpt.replication.follow_up import questions
from mtpt.replication.study import batches, layers
from mtpt.replication.study.errors import Refusal
from mtpt.replication.study.fingerprint import fingerprint, short_hash
from mtpt.replication.study.study import Study

from . import products, tasks
from .products import within
from .request import ARCHIVE, SETTINGS_VARIABLE, Request, paper_source

# Snakemake's object with the values of a job's wildcards.
Wildcards = Any

# Tasks read these files of the project. As a rule's inputs, they would rerun its job whenever the
# project is moved or checked out, so their content goes into the job's identity instead.
_PROJECT_INPUTS = {
    "unarchive": sorted(ARCHIVE.glob("*.csv")),
    "compare": sorted(ARCHIVE.glob("*.csv")),
    "paper": paper_source("replication"),
    "follow_up_paper": paper_source("follow_up"),
}
# The rule `refine` writes each experiment's rows of these tables as a file of its own.
_PARTED = ("optimal_bandwidth", "rmse")
# The follow-up heeds only these of the user's settings.
_KEYS_OF_FOLLOW_UP = {"name", "preset", "seed", "batch_size"}

# A cluster may be slower than our machine, and a job may first have to compile.
_RUNTIME_FACTOR = 5
_RUNTIME_MARGIN_MINUTES = 5
# These are the times that two kinds of job take to start.
_BATCH_START_SECONDS = 1
_REFINE_START_SECONDS = 2

# Of the jobs that could start, Snakemake takes those of the highest priority. So the experiments
# run one after the other, and the figures of one are drawn before the next goes on.
RESULT_PRIORITY = len(PULSES) + 1

# By default, the GNU C library hands large arrays back to the system, and must have them cleared
# again for the next. That takes a third of the time of the jobs that sum over all pairs.
_KEPT_BYTES = str(2**30)
_JOB_ENVIRONMENT = {"MALLOC_MMAP_THRESHOLD_": _KEPT_BYTES, "MALLOC_TRIM_THRESHOLD_": _KEPT_BYTES}


def read_request(config_settings: Any) -> Request:
    """Return the checked request from Snakemake's `config_settings`, and pass it on to the jobs."""
    # Snakemake's `config` has read 1.10 as 1.1, and has let nested values wipe out others.
    # `mtpt reproduce` hands its files of settings over in the environment.
    paths = [*config_settings.configfiles, *json.loads(os.environ.get("MTPT_CONFIGFILES", "[]"))]
    try:
        from_files = [layers.read_file(path) for path in paths]
        from_arguments = [layers.read_argument(text) for text in config_settings.config_args]
        request = Request(from_files + from_arguments)
        request.check()
    except Refusal as refusal:
        sys.exit(f"Error in the configuration: {refusal}")
    os.environ[SETTINGS_VARIABLE] = json.dumps(request.layers)
    os.environ["NUMBA_NUM_THREADS"] = "1"  # Snakemake gives each job one core.
    for name, value in _JOB_ENVIRONMENT.items():
        os.environ.setdefault(name, value)
    return request


def simulation_priority(experiment: str) -> int:
    """Return the priority of an experiment's jobs. The article's go first, the quickest first."""
    if experiment not in PULSES:
        return 0
    return len(PULSES) - PULSES.index(experiment)


def needs(seconds: float | Callable[[Wildcards], float], megabytes: int = 600) -> dict[str, Any]:
    """Return a rule's resources from its usual time. A cluster gives more with each attempt."""

    def usual_seconds(wildcards: Wildcards) -> float:
        return seconds(wildcards) if callable(seconds) else seconds

    def minutes_on_cluster(wildcards: Wildcards, attempt: int) -> int:
        minutes = round(_RUNTIME_FACTOR * usual_seconds(wildcards) / 60)
        return (minutes + _RUNTIME_MARGIN_MINUTES) * attempt

    return {
        "seconds": lambda wildcards: max(round(usual_seconds(wildcards)), 1),
        "mem_mb": lambda wildcards, attempt: megabytes * attempt,
        "runtime": minutes_on_cluster,
    }


def untracked(value: Any) -> Callable[..., Any]:
    """Wrap a rule's parameter, such as a path, so that a change of it reruns nothing.

    Snakemake does not track the result of a function that takes `output`.
    """
    return lambda wildcards, output: value


def any_of(names: Iterable[str]) -> str:
    """Return a wildcard constraint that matches just these names."""
    return "|".join(map(re.escape, sorted(set(names))))


class JobPlanner:
    """The inputs, times and identities of the jobs for one request.

    Most methods take a job's wildcards, and so can stand in a rule without a call.
    """

    def __init__(self, request: Request, warn: Callable[[str], None]) -> None:
        self._request = request
        self._warn = warn

    def _study(self, wildcards: Wildcards) -> Study:
        """Return the study in whose folder a job writes. Only `unarchive` has no such wildcard."""
        return self._request.named(wildcards.get("study", "archive"))

    def _batches(self, studies: Iterable[Study], table: str | None = None) -> list[str]:
        return batches.of_studies(studies, table, self._request.batch_size)

    def _in_main_folder(self, files: Iterable[str]) -> list[str]:
        return within(self._request.study, files)

    def _with_published(self, files: list[str], group: str) -> list[str]:
        """Return the results and, for the article's settings, their witnesses and committed copies.

        Asking for the uncommitted originals is what makes a fresh clone recompute.
        """
        if not self._request.publishes:
            return self._in_main_folder(files)
        committed = [*files, products.WITNESS_FILES[group]]
        return self._in_main_folder(committed) + committed

    def identity(self, task: str) -> Callable[[Wildcards], str]:
        """Return a rule's parameter that reruns a job if its code or its settings change."""
        source = inspect.getsource(getattr(tasks, task))

        @functools.cache  # Snakemake asks again for every waiting job, whenever any job ends.
        def code_digest(modules: tuple[str, ...]) -> str:
            return fingerprint(source, "mtpt.replication.workflow", modules).digest

        def digest(wildcards: Wildcards) -> str:
            studies = [self._study(wildcards)]
            # The follow-up's two tasks load their modules by name, so no import leads to them.
            loaded_questions: Iterable[str] = ()
            if task == "answer":
                studies += self._request.studies_for(wildcards.question)
                loaded_questions = [wildcards.question]
            elif task == "follow_up_paper":
                loaded_questions = questions.QUESTIONS
            elif task in ("compare_variants", "record"):
                studies = self._request.variants.all
            code = code_digest(tuple(map(questions.module_name, loaded_questions)))
            settings = [study.settings for study in studies]
            contents = [path.read_bytes() for path in _PROJECT_INPUTS.get(task, [])]
            return short_hash(repr([code, settings, contents]).encode())

        return digest

    # The inputs of the targets. They name the batches too, so that a missing one is made again.

    def everything(self, wildcards: Wildcards) -> list[str]:
        """Return all that the default target makes."""
        if not self._request.reviewed:  # Only the article's own problem is compared with it.
            return self._batches(self._request.variants.all) + self.results(wildcards)
        batch_paths = self._batches(self._request.group("article"))
        return batch_paths + self.results(wildcards) + self._in_main_folder([products.COMPARISON])

    def tables(self, wildcards: Wildcards) -> list[str]:
        """Return the batches, tables and record of the user's study."""
        paths = self._in_main_folder([*self._request.tables(), "run.json"])
        return self._batches(self._request.variants.all) + paths

    def follow_up(self, wildcards: Wildcards) -> list[str]:
        """Return the batches, tables, figures and paper of the follow-up."""
        ignored_keys = sorted(self._request.own_keys - _KEYS_OF_FOLLOW_UP)
        if ignored_keys:
            self._warn(f"follow_up has its own settings, and ignores {', '.join(ignored_keys)}.")
        batch_paths = self._batches(self._request.group("follow_up"))
        return batch_paths + self._with_published(products.FOLLOW_UP_FILES, "follow_up")

    # The inputs of the other rules

    def results(self, wildcards: Wildcards) -> list[str]:
        """Return the tables, figures, paper and record of the user's study."""
        files = self._with_published(self._request.files(), "article")
        return files + self._in_main_folder(["run.json"])

    def table_batches(self, wildcards: Wildcards) -> list[str]:
        """Return the batches behind the job's table, or all of its study if it names no table."""
        return self._batches([self._study(wildcards)], wildcards.get("table"))

    def paired_batches(self, wildcards: Wildcards) -> list[str]:
        """Return the batches behind the job's table, in the user's study and in its baseline."""
        variants = self._request.variants
        assert variants.baseline
        return self._batches([variants.study, variants.baseline], wildcards.table)

    def variant_results(self, wildcards: Wildcards) -> list[str]:
        """Return the batches of all variants, and their rows of h* with the errors there."""
        studies = self._request.variants.all
        parts = set()
        for study in studies:
            parts.update(products.parts(study, "optimal_bandwidth"))
            random_experiments = study.realizations.keys() & PULSES
            parts.update(study.part(name, "best_errors") for name in random_experiments)
        return self._batches(studies) + sorted(parts)

    def experiment_batches(self, wildcards: Wildcards) -> list[str]:
        """Return the batches of the job's experiment."""
        paths = self._batches([self._study(wildcards)])
        experiment = wildcards.experiment
        return [path for path in paths if batches.parse_path(path).experiment == experiment]

    def optimum_parts(self, wildcards: Wildcards) -> list[str]:
        """Return each experiment's rows of the table of h*."""
        return products.parts(self._study(wildcards), "optimal_bandwidth")

    def extension_tables(self, wildcards: Wildcards) -> list[str]:
        """Return each experiment's rows in the studies beyond the article's grid."""
        studies = self._request.extension.values()
        return [
            path for study in studies for table in _PARTED for path in products.parts(study, table)
        ]

    def figure_tables(self, wildcards: Wildcards) -> list[str]:
        """Return the tables from which one of the article's figures is drawn.

        A figure of one experiment takes only that experiment's rows, and so waits for no other.
        """
        study = self._study(wildcards)
        experiment = experiment_in(int(wildcards.number))
        if experiment is None:
            return within(study, ["data/profiles.csv"])
        if study is self._request.archived:  # The archive has only the whole tables.
            return within(study, [f"data/{table}.csv" for table in _PARTED])
        return [study.part(experiment, table) for table in _PARTED]

    def question_tables(self, wildcards: Wildcards) -> list[str]:
        """Return the tables from which a question of the follow-up is answered."""
        unused_tables = {"profiles"}
        if wildcards.question == "kernels":  # Its studies run only h = ℓ.
            unused_tables.add("optimal_bandwidth")
        studies = self._request.studies_for(wildcards.question)
        paths = [path for study in studies for path in within(study, products.table_files(study))]
        return [path for path in paths if Path(path).stem not in unused_tables]

    def witnessed(self, wildcards: Wildcards) -> list[str]:
        """Return the tables and batches from which the witnesses of a paper are taken."""
        table_paths = self._in_main_folder(self._request.committed_tables(wildcards.group))
        return table_paths + self._batches(self._request.group(wildcards.group))

    # The usual times of jobs

    def batch_seconds(self, experiment: str) -> Callable[[Wildcards], float]:
        """Return the function that estimates the time for a batch of an experiment."""

        @functools.cache
        def seconds_each(home: str, n_particles: int, digest: str) -> float:
            """Return the time of one realization. `home` names the study that stores its batch."""
            folder = f"n{n_particles}-{digest}"
            study = self._request.simulating(home, experiment, n_particles, folder)
            problem = study.problem(experiment, n_particles)
            return study.experiment_of(problem).seconds(problem)

        def seconds(wildcards: Wildcards) -> float:
            realizations = int(wildcards.stop) - int(wildcards.start)
            n_particles = int(wildcards.n_particles)
            realization_seconds = seconds_each(wildcards.study, n_particles, wildcards.digest)
            return _BATCH_START_SECONDS + realizations * realization_seconds

        return seconds

    def refining_seconds(self, wildcards: Wildcards) -> float:
        """Estimate the time that the search for an experiment's h* takes."""
        from mtpt.replication.analysis import optimum  # It is slow to import.

        study = self._study(wildcards)
        return _REFINE_START_SECONDS + optimum.seconds(study, wildcards.experiment)

    def best_errors_seconds(self, wildcards: Wildcards) -> float:
        """Estimate the time that it takes to run an experiment's ensembles at their h*."""
        from mtpt.replication.analysis.variants import best_errors_seconds  # It is slow to import.

        study = self._study(wildcards)
        return _REFINE_START_SECONDS + best_errors_seconds(study, wildcards.experiment)
