"""Differences between two studies that share their random numbers."""

import warnings
from typing import Any

import pandas as pd

from .errors import Refusal
from .problem import Problem
from .study import Study
from .tables import ensemble, summarize


def partners(study: Study, baseline: Study, problem: Problem) -> dict[int, int]:
    """For each case of a problem that the baseline has too, its row among the baseline's cases."""
    experiment = study.catalogue[problem.experiment]
    ignored = set(study.baseline.get("parameters", ()))
    if experiment.table == "rmse":  # If the two differ in ℓ, their grids still share h / ℓ.
        ignored.add("bandwidth")

    def labels(case: dict[str, Any]) -> tuple[str, ...]:
        kept = (value for key, value in case.items() if key not in ignored)
        return tuple(f"{value:.9g}" if isinstance(value, float) else str(value) for value in kept)

    theirs = experiment.cases(baseline.problem(problem.experiment, problem.n_particles))
    rows = {labels(case): row for row, case in enumerate(theirs)}
    if len(rows) < len(theirs):
        raise Refusal(f"baseline: two cases of {experiment.name} have the same labels.")
    ours = map(labels, experiment.cases(problem))
    found = {row: rows[key] for row, key in enumerate(ours) if key in rows}
    if not found:
        raise Refusal(f"baseline: none of its cases of {experiment.name} has the study's labels.")
    return found


def differences(study: Study, baseline: Study, table: str) -> pd.DataFrame:
    """The mean of the study's result minus the baseline's, taken realization by realization."""
    parts, differs = [], False
    for problem in study.problems(table):
        name, size = problem.experiment, problem.n_particles
        experiment, rows = study.catalogue[name], partners(study, baseline, problem)
        ours = ensemble(study, problem)[:, list(rows)]
        theirs = ensemble(baseline, baseline.problem(name, size))[:, list(rows.values())]
        differs |= bool((ours != theirs).any())
        cases = experiment.cases(problem)
        measures = [f"{measure}_difference" for measure in experiment.measures]
        parts.append(summarize(name, size, [cases[row] for row in rows], measures, ours - theirs))
    if study.baseline and not differs:
        warnings.warn(
            f"All results of {table} equal the baseline's, so the baseline's settings"
            f" ({', '.join(study.baseline)}) have no effect on them. An experiment of your own must"
            " read a setting from `problem`, and use it.",
            stacklevel=2,
        )
    return pd.concat(parts, ignore_index=True)
