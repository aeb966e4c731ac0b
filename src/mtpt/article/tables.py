"""From batches to tables of ensemble means."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from mtpt._types import Array

from . import batches, experiments, plan
from .problem import Problem
from .study import Study


def ensembles(study: Study, table: str, paths: Sequence[str]) -> Iterator[tuple[Problem, Array]]:
    """Each problem of a table with its checked values, by (realization, case, measure)."""
    for problem in study.problems(table):
        home = plan.folder(study, problem)
        own = [path for path in paths if Path(path).parent == home]
        yield problem, batches.gather(problem, study.realizations_of(problem.experiment), own)


def aggregate(study: Study, table: str, paths: Sequence[str]) -> pd.DataFrame:
    """A row per case, with the mean of each measure and its standard error."""
    parts = []
    for problem, values in ensembles(study, table, paths):
        experiment, count = experiments.load(problem.experiment), len(values)
        label = {"experiment": problem.experiment, "n_particles": problem.n_particles}
        part = pd.DataFrame([label | case for case in experiment.cases(problem)])
        part["realizations"] = count
        for name, measured in zip(experiment.MEASURES, values.transpose(2, 0, 1), strict=True):
            part[f"{name}_mean"] = measured.mean(axis=0)
            part[f"{name}_sem"] = measured.std(axis=0) / np.sqrt(max(count - 1, 1))
        parts.append(part)
    return pd.concat(parts, ignore_index=True)
