"""From batches to tables of ensemble means."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mtpt.particles.arrays import Array
from mtpt.particles.results.spreadsheets import without_apostrophes

from . import batches
from .problem import Problem
from .study import Study


def ensemble(study: Study, problem: Problem) -> Array:
    """Return a problem's stored results, with the shape (realizations, cases, measures)."""
    paths = batches.of_problem(study, problem)
    values = batches.gather(study.experiment_of(problem), problem, paths)
    # The last batch may be from a run with a larger ensemble.
    return values[: study.realizations_of(problem.experiment)]


def summarize(
    experiment: str,
    n_particles: int,
    cases: Sequence[dict[str, Any]],
    measures: Sequence[str],
    values: Array,
) -> pd.DataFrame:
    """Return a row for each case, with the mean of each measure and its standard error."""
    problem_labels = {"experiment": experiment, "n_particles": n_particles}
    rows = pd.DataFrame([problem_labels | case for case in cases])
    rows["realizations"] = len(values)
    return rows.assign(**statistics(measures, values))


def statistics(measures: Sequence[str], values: Array) -> dict[str, Array]:
    """Return the columns of means and standard errors for (realizations, cases, measures)."""
    degrees_of_freedom = max(len(values) - 1, 1)
    columns = {}
    for measure, measured in zip(measures, values.transpose(2, 0, 1), strict=True):
        columns[f"{measure}_mean"] = measured.mean(axis=0)
        columns[f"{measure}_sem"] = measured.std(axis=0) / np.sqrt(degrees_of_freedom)
    return columns


def labels_and_measures(table: pd.DataFrame) -> tuple[list[str], list[str]]:
    """Return the names of the labels and of the measures of a table from `summarize`."""
    columns = list(table.columns.drop("experiment"))
    divide = columns.index("realizations")
    mean_columns = [column for column in columns[divide:] if column.endswith("_mean")]
    return columns[:divide], [column.removesuffix("_mean") for column in mean_columns]


def aggregate(study: Study, table: str) -> pd.DataFrame:
    """Compute one of a study's tables from its batches."""
    return means(study, study.problems(table))


def means(study: Study, problems: Iterable[Problem]) -> pd.DataFrame:
    """Compute the rows of some problems of one table from their batches."""
    parts = []
    for problem in problems:
        experiment = study.experiment_of(problem)
        cases = experiment.cases(problem)
        values = ensemble(study, problem)
        parts.append(
            summarize(experiment.name, problem.n_particles, cases, experiment.measures, values)
        )
    return pd.concat(parts, ignore_index=True)


def path(study: Study, table: str) -> Path:
    """Return the file to which the workflow writes a study's table."""
    return Path(study.folder, "data", f"{table}.csv")


def read(study: Study, table: str) -> pd.DataFrame:
    """Read one of a study's tables."""
    return read_file(path(study, table))


def read_part(study: Study, experiment: str, table: str) -> pd.DataFrame:
    """Read one experiment's rows of the table "rmse" or "optimal_bandwidth"."""
    return read_file(study.part(experiment, table))


def read_file(file: str | Path) -> pd.DataFrame:
    """Read a table that the workflow has written. A label such as `None` or `NA` stays text."""
    return without_apostrophes(pd.read_csv(file, keep_default_na=False, na_values=[""]))
