"""From batches to tables of ensemble means."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mtpt.particles.arrays import Array

from . import batches, plan
from .problem import Problem
from .study import Study


def ensemble(study: Study, problem: Problem) -> Array:
    """A problem's checked values, by (realization, case, measure)."""
    paths = plan.batches(study, problem, None)
    values = batches.gather(study.catalogue[problem.experiment], problem, paths)
    return values[: study.realizations_of(problem.experiment)]


def summarize(
    name: str, size: int, cases: Sequence[dict[str, Any]], measures: Sequence[str], values: Array
) -> pd.DataFrame:
    """A row per case, with the mean of each measure and its standard error."""
    rows = pd.DataFrame([{"experiment": name, "n_particles": size} | case for case in cases])
    rows["realizations"] = len(values)
    for measure, measured in zip(measures, values.transpose(2, 0, 1), strict=True):
        rows[f"{measure}_mean"] = measured.mean(axis=0)
        rows[f"{measure}_sem"] = measured.std(axis=0) / np.sqrt(max(len(values) - 1, 1))
    return rows


def aggregate(study: Study, table: str) -> pd.DataFrame:
    """One of a study's tables."""
    parts = []
    for problem in study.problems(table):
        experiment = study.catalogue[problem.experiment]
        labels = experiment.cases(problem), experiment.measures
        parts.append(
            summarize(problem.experiment, problem.n_particles, *labels, ensemble(study, problem))
        )
    return pd.concat(parts, ignore_index=True)


def path(study: Study, table: str) -> Path:
    """Where the workflow writes a study's table."""
    return Path(study.folder, "data", f"{table}.csv")


def read(study: Study, table: str) -> pd.DataFrame:
    """A table that the workflow has written."""
    return pd.read_csv(path(study, table), keep_default_na=False, na_values=[""])
