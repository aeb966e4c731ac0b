# Settings, the names of files, and what all jobs share. Each study writes under results/<study>/.

import hashlib
import json
import os
import re
import sys
from pathlib import Path

SOURCES = Path(workflow.basedir, "src")
if SOURCES.is_dir():  # A checkout runs its own code, installed or not.
    sys.path.insert(0, str(SOURCES))
    inherited = filter(None, [os.environ.get("PYTHONPATH")])
    os.environ.update(PYTHONPATH=os.pathsep.join([str(SOURCES), *inherited]))

from mtpt._workflow import progress, tasks
from mtpt._workflow.request import ARCHIVE, FOLLOW_UP_FILES, PROJECT, Request
from mtpt._workflow.request import figure_files, table_files, within
from mtpt.follow_up import QUESTIONS
from mtpt.study import layers, plan
from mtpt.study.errors import Refusal
from mtpt.study.fingerprint import fingerprint

try:
    # Not `config`, where Snakemake has read 1.10 as 1.1, and nested values wipe out plain ones.
    GIVEN = workflow.config_settings
    FILES = [*GIVEN.configfiles, *json.loads(os.environ.get("MTPT_CONFIGFILES", "[]"))]
    REQUEST = Request(
        [*map(layers.read_file, FILES), *map(layers.read_argument, GIVEN.config_args)]
    )
    REQUEST.check()
except Refusal as refusal:
    sys.exit(f"Error in the configuration: {refusal}")

# For the jobs, each of which has one core.
os.environ.update(MTPT_SETTINGS=json.dumps(REQUEST.layers), NUMBA_NUM_THREADS="1")
config["mtpt"] = {"name": REQUEST.study.name, "quick": REQUEST.quick, "reviewed": REQUEST.reviewed}

STUDY, LOGS = REQUEST.study, []
ENVIRONMENT = str(PROJECT / "environment.yml")
SIMULATED = re.escape(STUDY.name) + "(/(follow_up|extension)/[^/]+)?"
RESULT_TABLES = expand(
    "data/{name}.csv", name=["rmse", "optimal_bandwidth", "extension", "extension_rmse"]
)
TABLES = {re.escape(experiment.table) for experiment in REQUEST.catalogue.values()}


wildcard_constraints:
    study=SIMULATED,


def study_of(wildcards):
    return REQUEST.named(wildcards.get("study", "archive"))


def command(name):
    """A task's command line. Snakemake does not track a function that takes `output`."""
    return lambda wildcards, output: [
        *(sys.executable, "-P", "-m", "mtpt._workflow", name),
        *map("=".join, wildcards.items()),
        *("--", *output),
    ]


def task(name, modules=lambda wildcards: (), reads=(), studies=lambda wildcards: ()):
    """Parameters that run a task, and run it again once its settings, code or `reads` change."""

    def identity(wildcards):
        code = fingerprint(
            (
                f"mtpt._workflow.tasks.{name}",
                "mtpt.study.study.Study",
                "mtpt.study.problem.Problem",
                *modules(wildcards),
            )
        )
        settings = [study.settings for study in (study_of(wildcards), *studies(wildcards))]
        content = repr([code.digest, settings, [path.read_bytes() for path in reads]])
        return hashlib.sha256(content.encode()).hexdigest()[:12]

    return {"command": command(name), "identity": identity}


def needs(seconds, megabytes=600):
    """Resources, from a job's usual time. A cluster is asked for more with each retry."""
    usual = seconds if callable(seconds) else lambda wildcards: seconds
    return {
        "seconds": lambda wildcards: max(round(usual(wildcards)), 1),
        "mem_mb": lambda wildcards, attempt: megabytes * attempt,
        "runtime": lambda wildcards, attempt: (5 + round(5 * usual(wildcards) / 60)) * attempt,
    }


def batches_of(study, table=None):
    return plan.batches_of(study, table, REQUEST.batch_size)


def batch_seconds(name):
    def seconds(wildcards):
        problem = study_of(wildcards).problem(name, int(wildcards.n_particles))
        count = int(wildcards.stop) - int(wildcards.start)
        return 1 + count * REQUEST.catalogue[name].seconds(problem)

    return seconds


def published(names):
    """The results, and for the article's own settings their committed copies too.

    Asking for the uncommitted originals is what makes a fresh clone recompute.
    """
    return within(STUDY, names) + (names if REQUEST.is_article else [])


def all_batches(wildcards):
    return batches_of(STUDY)


def extension_tables(wildcards):
    names = ["data/rmse.csv", "data/optimal_bandwidth.csv"]
    return [file for study in REQUEST.extension.values() for file in within(study, names)]


def experiment_batches(wildcards):
    return [
        path
        for path in batches_of(study_of(wildcards))
        if Path(path).parts[-3] == wildcards.experiment
    ]


def refining_seconds(wildcards):
    study, experiment = study_of(wildcards), REQUEST.catalogue[wildcards.experiment]
    count = study.realizations_of(experiment.name)
    problems = [problem for problem in study.problems() if problem.experiment == experiment.name]
    return 2 + min(count, max(count // 16, 16), 400) * sum(map(experiment.seconds, problems))


def all_results(wildcards):
    checks = ["run.json", "comparison.txt"] if REQUEST.reviewed else ["run.json"]
    more = REQUEST.extension.values() if REQUEST.reviewed else []
    batches = [path for study in more for path in batches_of(study)]
    return batches + published(REQUEST.products()) + within(STUDY, checks)


def follow_up_results(wildcards):
    if ignored := REQUEST.own_keys - {"name", "preset", "seed", "batch_size"}:
        logger.warning(f"follow_up has its own settings, and ignores {', '.join(sorted(ignored))}.")
    batches = [path for study in REQUEST.follow_up.values() for path in batches_of(study)]
    return batches + published(FOLLOW_UP_FILES)


def follow_up_inputs(wildcards):
    studies = REQUEST.studies_for(wildcards.question)
    tables = [file for study in studies for file in within(study, table_files(study))]
    unused = ["profiles"] + ["optimal_bandwidth"] * (wildcards.question == "kernels")
    return [file for file in tables if Path(file).stem not in unused]


def figure_tables(wildcards):
    number = int(wildcards.number)
    tables = ["profiles"] if number == 1 else ["optimal_bandwidth"] + ["rmse"] * (number % 2 == 0)
    return [f"results/{wildcards.study}/data/{table}.csv" for table in tables]
