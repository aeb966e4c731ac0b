# Settings, and the names of files. Every study writes under results/<study>/.

import re
import sys
from dataclasses import asdict
from pathlib import Path

from mtpt.article import experiments, plan, settings, sources, values
from mtpt.article.errors import Refusal

PROJECT = Path(workflow.basedir)
ENVIRONMENT = str(PROJECT / "environment.yml")
ARCHIVE = PROJECT / "data" / "archive"

try:
    # Not `config`: in merging, Snakemake lets a nested value wipe out a plain one.
    FILES = map(values.read_file, workflow.config_settings.configfiles)
    RUN = settings.load(PROJECT / "config", *FILES, workflow.config_settings.config)
except Refusal as refusal:
    sys.exit(f"Error in the configuration: {refusal}")

STUDY, ARCHIVED = RUN.study, RUN.studies["archive"]
IS_ARTICLE = STUDY == RUN.article
REVIEWED = STUDY.samples(RUN.article)
SIMULATED = "|".join(re.escape(name) for name in RUN.studies if name != "archive")

FOLLOW_UP_TABLES = ["kernels", "mixing", "dimensions", "anisotropy", "advice"]
FOLLOW_UP_FILES = [
    *expand("data/follow_up/{name}.csv", name=FOLLOW_UP_TABLES),
    *expand("figures/follow_up/{name}.{kind}", name=FOLLOW_UP_TABLES, kind=["pdf", "png"]),
    "paper/follow_up.pdf",
]
REVIEW_FILES = ["data/claims.csv", "data/sensitivity.csv", "paper/replication.pdf"]
COPY = "(cp {input:q} {output:q}.part && mv -f {output:q}.part {output:q}) 2> {log:q}"


wildcard_constraints:
    study=SIMULATED,


def study_of(wildcards):
    return RUN.studies[wildcards.study]


def study_settings(wildcards):
    return asdict(study_of(wildcards))


def problem_of(wildcards, experiment):
    return study_of(wildcards).problem(experiment, int(wildcards.n_particles))


def batches_of(wildcards, table):
    return plan.batches_of(study_of(wildcards), table, RUN.batch_size)


def table_files(study):
    derived = ["optimal_bandwidth", "profiles"] if study.figures else []
    return expand("data/{table}.csv", table=study.tables + derived)


def figure_files(study):
    return expand("figures/figure{n}.{kind}", n=study.figures, kind=["pdf", "png"])


def within(study, files):
    return [f"{study.folder}/{file}" for file in files]


def published(files):
    """The results, and for the article's own settings their committed copies too.

    Asking for the uncommitted originals is what makes a fresh clone recompute.
    """
    return within(STUDY, files) + (files if IS_ARTICLE else [])


def products():
    return table_files(STUDY) + figure_files(STUDY) + (REVIEW_FILES if REVIEWED else [])


def leftovers(wildcards):
    """What other settings under this study's name may have made, and these do not."""
    tables = {f"data/{experiments.table_of(name)}.csv" for name in experiments.MODULES}
    possible = {*tables, *table_files(ARCHIVED), *figure_files(ARCHIVED), *REVIEW_FILES}
    return within(STUDY, sorted(possible - set(products())) + ["comparison.txt"] * (not REVIEWED))


def all_batches(wildcards):
    return plan.batches_of(STUDY, None, RUN.batch_size)


def all_results(wildcards):
    checks = ["run.json", "comparison.txt"] if REVIEWED else ["run.json"]
    return published(products()) + within(STUDY, checks)


def follow_up_results(wildcards):
    if ignored := RUN.own_keys - {"name", "preset", "seed", "batch_size"}:
        logger.warning(f"follow_up has its own settings, and ignores {', '.join(sorted(ignored))}.")
    return published(FOLLOW_UP_FILES)


def follow_up_studies(question):
    return [study for name, study in RUN.follow_up.items() if name.startswith(question)]


def follow_up_inputs(question):
    studies = follow_up_studies(question)
    return [
        file
        for study in studies
        for file in within(study, table_files(study))
        if "profiles" not in file
    ]


def memory(megabytes):
    """Memory to reserve: a measured peak with a margin, and more with each retry."""
    return lambda wildcards, attempt: megabytes * attempt


def minutes(usual):
    return lambda wildcards, attempt: usual * attempt


def batch_minutes(wildcards, experiment, attempt):
    count = int(wildcards.stop) - int(wildcards.start)
    seconds = count * experiments.load(experiment).seconds(problem_of(wildcards, experiment))
    return (3 + round(5 * seconds / 60)) * attempt


def figure_table(wildcards):
    number = int(wildcards.number)
    table = "profiles" if number == 1 else "optimal_bandwidth" if number % 2 else "rmse"
    return f"results/{wildcards.study}/data/{table}.csv"
