"""Differences between two studies that share their random numbers."""

import warnings
from typing import Any

import pandas as pd

from .errors import Refusal
from .problem import Problem
from .study import Study
from .tables import ensemble, summarize

Case = dict[str, Any]  # the labels of a row


def partners(study: Study, baseline: Study, problem: Problem) -> dict[int, int]:
    """Map the index of each case of a problem to that of the same case in the baseline.

    A case that the baseline lacks is left out.
    """
    experiment = study.experiment_of(problem)
    ignored_labels = set(study.baseline.get("parameters", ()))
    if experiment.is_articles:  # If the two differ in ℓ, their grids still share h / ℓ.
        ignored_labels.add("bandwidth")

    baseline_cases = experiment.cases(baseline.problem(problem.experiment, problem.n_particles))
    check_distinct(experiment.name, baseline_cases, ignored_labels)
    partner_of = match(experiment.cases(problem), baseline_cases, ignored_labels)
    if not partner_of:
        raise Refusal(f"baseline: none of its cases of {experiment.name} has the study's labels.")
    return partner_of


def check_distinct(experiment: str, cases: list[Case], ignored_labels: set[str]) -> None:
    """Refuse cases that `match` could not tell apart."""
    if len({_identity(case, ignored_labels) for case in cases}) < len(cases):
        raise Refusal(f"Two cases of {experiment} have the same labels, and cannot be compared.")


def match(cases: list[Case], other_cases: list[Case], ignored_labels: set[str]) -> dict[int, int]:
    """Map the index of each case to that of the other case with the same labels, if any has."""
    indices = {_identity(case, ignored_labels): index for index, case in enumerate(other_cases)}
    partner_of = {}
    for index, case in enumerate(cases):
        identity = _identity(case, ignored_labels)
        if identity in indices:
            partner_of[index] = indices[identity]
    return partner_of


def _identity(case: Case, ignored_labels: set[str]) -> frozenset[tuple[str, str]]:
    """Return the labels by which cases are matched, without the digits of round-off."""
    return frozenset(
        (label, f"{value:.9g}" if isinstance(value, float) else str(value))
        for label, value in case.items()
        if label not in ignored_labels
    )


def differences(study: Study, baseline: Study, table: str) -> pd.DataFrame:
    """Return the mean of the study's result minus the baseline's, taken in each realization."""
    parts = []
    any_differs = False
    for problem in study.problems(table):
        experiment = study.experiment_of(problem)
        partner_of = partners(study, baseline, problem)
        baseline_problem = baseline.problem(problem.experiment, problem.n_particles)
        values = ensemble(study, problem)[:, list(partner_of)]
        baseline_values = ensemble(baseline, baseline_problem)[:, list(partner_of.values())]
        gaps = values - baseline_values
        if gaps.any():
            any_differs = True
        all_cases = experiment.cases(problem)
        cases = [all_cases[index] for index in partner_of]
        measures = [f"{measure}_difference" for measure in experiment.measures]
        parts.append(summarize(experiment.name, problem.n_particles, cases, measures, gaps))
    if study.baseline and not any_differs:
        warnings.warn(
            f"All results of {table} equal the baseline's, so the baseline's settings"
            f" ({', '.join(study.baseline)}) have no effect on them. An experiment of your own must"
            " read a setting from `problem`, and use it.",
            stacklevel=2,
        )
    return pd.concat(parts, ignore_index=True)
