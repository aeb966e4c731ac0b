"""The table that compares a study's variants, each at its own h*, in the same realizations.

An experiment that has no h* is compared case by case.
"""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mtpt.particles.arrays import Array
from mtpt.replication.ensembles import experiments
from mtpt.replication.study import paired, tables
from mtpt.replication.study.study import Study
from mtpt.replication.study.variants import Variants

from . import optimum

_ROUNDING = 1e-9  # A table has ten digits.


class Contrast(NamedTuple):
    """One experiment's results, with a table for each variant in the order of `Variants.all`.

    `labels` and `measures` name the columns that tell the rows apart, and those that are compared.
    """

    experiment: str
    is_at_best_bandwidth: bool
    labels: list[str]
    measures: list[str]
    tables: list[pd.DataFrame]

    @property
    def differences(self) -> pd.DataFrame:
        """The mean differences of all variants but the first, with a column for each measure."""
        columns = [f"{measure}_difference_mean" for measure in self.measures]
        return pd.concat(self.tables[1:])[columns]


class _VariantResults(NamedTuple):
    """One variant's table for one experiment, and the (realizations, rows, measures) behind it."""

    rows: pd.DataFrame
    labels: list[str]
    measures: list[str]
    values: Array

    @property
    def cases(self) -> list[dict[str, Any]]:
        return self.rows[self.labels].to_dict("records")


def compare(variants: Variants, name: str) -> Contrast:
    """Return each variant's results in an experiment, with their differences from the first's."""
    experiment = variants.study.catalogue[name]
    if experiment.is_articles:
        results_of = _at_best_bandwidths
    elif experiment.minimized:
        results_of = _at_own_best_bandwidths
    else:
        results_of = _in_all_cases
    outcomes = [results_of(variant, name) for variant in variants.all]
    first = outcomes[0]
    varied_labels = {*variants.keys, *variants.study.baseline.get("parameters", ())}
    compared = [_with_differences(outcome, first, varied_labels) for outcome in outcomes]
    labels = list(dict.fromkeys(label for outcome in outcomes for label in outcome.labels))
    return Contrast(name, experiment.has_optimum, labels, first.measures, compared)


def _in_all_cases(study: Study, name: str) -> _VariantResults:
    problems = study.problems(name)
    rows = tables.means(study, problems)
    labels, measures = tables.labels_and_measures(rows)
    values = np.hstack([tables.ensemble(study, problem) for problem in problems])
    return _VariantResults(rows, labels, measures, values)


def _at_best_bandwidths(study: Study, name: str) -> _VariantResults:
    """Return the results of one of the article's experiments at each h*."""
    rows = tables.read_part(study, name, "optimal_bandwidth")
    errors = rows["rmse_mean"].to_numpy()[None]
    if study.catalogue[name].random:
        errors = tables.read_part(study, name, "best_errors").to_numpy()
    return _VariantResults(rows, ["n_particles", "dt"], ["rmse"], errors[:, :, None])


def best_errors(study: Study, name: str) -> pd.DataFrame:
    """Return the RMSE of each realization, with a column for each row of the table of h*.

    The realizations are run again. Near ℓ, their errors change too quickly to be interpolated.
    """
    optima = tables.read_part(study, name, "optimal_bandwidth")
    realizations = range(study.realizations_of(name))
    columns = {}
    for n_particles, rows in optima.groupby("n_particles"):
        problem = study.problem(name, int(n_particles))
        stored = optimum.errors_by_time_step(study, problem)
        for dt, bandwidth in zip(problem.dt, rows["bandwidth"], strict=True):
            is_on_grid = np.isclose(problem.bandwidths(dt), bandwidth, rtol=_ROUNDING, atol=0)
            if is_on_grid.any():
                errors = stored[dt][:, is_on_grid.argmax()]
            else:
                case = {dt: [bandwidth]}
                errors = np.hstack([experiments.errors(problem, k, case) for k in realizations])
            columns[f"n_particles = {n_particles}, dt = {dt}"] = errors
    return pd.DataFrame(columns)


def best_errors_seconds(study: Study, name: str) -> float:
    """Return a rough time for `best_errors`."""
    seconds = 0.0
    for n_particles in study.n_particles[name]:
        problem = study.problem(name, n_particles)
        for dt in problem.dt:
            seconds += experiments.seconds_at(problem, {dt: problem.bandwidths(dt)[:1]})
    return seconds * study.realizations_of(name)


def _at_own_best_bandwidths(study: Study, name: str) -> _VariantResults:
    """Return the results of a user's experiment at each h*, from the bandwidths that it ran."""
    experiment = study.catalogue[name]
    measure = str(experiment.minimized)
    curve_labels = [*optimum.variant_labels(study, name), "dt"]
    curves = []  # in the order of the table's rows
    for problem in study.problems(name):
        errors = tables.ensemble(study, problem)[:, :, experiment.measures.index(measure)]
        cases = pd.DataFrame(experiment.cases(problem))
        for _, curve in cases.groupby(curve_labels, dropna=False):
            bandwidths = curve["bandwidth"].sort_values()
            curves.append((bandwidths.to_numpy(), errors[:, bandwidths.index]))

    rows = optimum.own_optimal_bandwidths(study, name)
    columns = [
        _scatter_at(best_bandwidth, *curve) + mean_error
        for best_bandwidth, mean_error, curve in zip(
            rows["bandwidth"], rows[f"{measure}_mean"], curves, strict=True
        )
    ]
    values = np.column_stack(columns)[:, :, None]
    return _VariantResults(rows, ["n_particles", *curve_labels], [measure], values)


def _scatter_at(bandwidth: float, grid: Array, errors: Array) -> Array:
    """Return each realization's error less their mean, interpolated from a grid of bandwidths."""
    from scipy.interpolate import CubicSpline  # It is slow to import.

    scatter = errors - errors.mean(axis=0)
    if len(grid) == 1:
        return scatter[:, 0]
    return CubicSpline(np.log(grid), scatter, axis=1)(np.log(bandwidth))


def _with_differences(
    outcome: _VariantResults, first: _VariantResults, varied_labels: set[str]
) -> pd.DataFrame:
    """Return a variant's rows with their differences, which are empty where `first` lacks a row."""
    # A label that only repeats a varied setting would keep every row from its partner.
    ignored_labels = {
        label for label in varied_labels & set(first.labels) if first.rows[label].nunique() == 1
    }
    partner_of = paired.match(outcome.cases, first.cases, ignored_labels)
    gaps = np.full_like(outcome.values, np.nan)
    rows = list(partner_of)
    gaps[:, rows] = outcome.values[:, rows] - first.values[:, list(partner_of.values())]
    measures = [f"{measure}_difference" for measure in outcome.measures]
    return outcome.rows.assign(**tables.statistics(measures, gaps))


def tabulate(variants: Variants, contrasts: list[Contrast]) -> pd.DataFrame:
    """Return the rows of all variants and experiments, each with its variant's settings."""
    # A user's label may have the name of a setting.
    renamed = {column: f"case_{column}" for column in [*variants.keys, "folder"]}
    parts = []
    for number, variant in enumerate(variants.all):
        rows = pd.concat([contrast.tables[number] for contrast in contrasts], ignore_index=True)
        settings = pd.DataFrame(variants.values(variant), index=rows.index)
        rows = settings.join(rows.rename(columns=renamed))
        parts.append(rows.assign(folder=variants.subfolder(variant)))
    return pd.concat(parts, ignore_index=True)


def warn_of_empty_comparisons(variants: Variants, contrasts: list[Contrast]) -> None:
    """Warn if an experiment's rows have no partners, or if the settings change nothing at all."""
    for contrast in contrasts:
        if contrast.differences.isna().all(axis=None):
            warnings.warn(
                f"variants.csv has no differences for {contrast.experiment}, because the labels"
                " of its cases change with the variant. Give the cases labels that do not.",
                stacklevel=2,
            )
    # The table of differences from a baseline has a warning of its own.
    if variants.alternatives and all(
        contrast.differences.eq(0).all(axis=None) for contrast in contrasts
    ):
        warnings.warn(
            f"All variants have the same results, so the experiments do not use"
            f" {', '.join(variants.keys)}. An experiment of your own must read a setting from"
            " `problem`.",
            stacklevel=2,
        )
