"""The table that compares a study's variants, each at its own h*, in the same realizations.

An experiment that has no h* is compared case by case.
"""

import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mtpt.particles.arrays import Array
from mtpt.replication.study import paired, tables
from mtpt.replication.study.study import Study
from mtpt.replication.study.variants import Variants

from . import optimum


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


def contrast(variants: Variants, name: str) -> Contrast:
    """Return each variant's results in an experiment, with their differences from the first's."""
    has_optimum = variants.study.catalogue[name].has_optimum
    outcome_of = _at_best_bandwidths if has_optimum else _in_all_cases
    outcomes = [outcome_of(variant, name) for variant in variants.all]
    first = outcomes[0]
    varied_labels = {*variants.keys, *variants.study.baseline.get("parameters", ())}
    compared = [_with_differences(outcome, first, varied_labels) for outcome in outcomes]
    labels = list(dict.fromkeys(label for outcome in outcomes for label in outcome.labels))
    return Contrast(name, has_optimum, labels, first.measures, compared)


def _in_all_cases(study: Study, name: str) -> _VariantResults:
    problems = study.problems(name)
    rows = tables.means(study, problems)
    labels, measures = tables.labels_and_measures(rows)
    values = np.hstack([tables.ensemble(study, problem) for problem in problems])
    return _VariantResults(rows, labels, measures, values)


def _at_best_bandwidths(study: Study, name: str) -> _VariantResults:
    experiment = study.catalogue[name]
    if experiment.is_articles:
        measure = "rmse"
        curve_labels = ["dt"]
        rows = tables.read_part(study, name, "optimal_bandwidth")
    else:
        measure = str(experiment.minimized)
        curve_labels = [*optimum.variant_labels(study, name), "dt"]
        rows = optimum.own_optimal_bandwidths(study, name)

    curves = _error_curves(study, name, measure, curve_labels)
    errors = [
        errors_at(best_bandwidth, mean_error, *curve)
        for best_bandwidth, mean_error, curve in zip(
            rows["bandwidth"], rows[f"{measure}_mean"], curves, strict=True
        )
    ]
    values = np.column_stack(errors)[:, :, None]
    return _VariantResults(rows, ["n_particles", *curve_labels], [measure], values)


def _error_curves(
    study: Study, name: str, measure: str, curve_labels: list[str]
) -> Iterator[tuple[Array, Array]]:
    """Yield the rising bandwidths and the stored errors behind each row of a table of h*."""
    experiment = study.catalogue[name]
    for n_particles in study.n_particles[name]:
        problem = study.problem(name, n_particles)
        errors = tables.ensemble(study, problem)[:, :, experiment.measures.index(measure)]
        cases = pd.DataFrame(experiment.cases(problem))
        for _, curve in cases.groupby(curve_labels, dropna=False):
            bandwidths = curve["bandwidth"].sort_values()
            yield bandwidths.to_numpy(), errors[:, bandwidths.index]


def errors_at(bandwidth: float, mean_error: float, grid: Array, errors: Array) -> Array:
    """Return each realization's error at a bandwidth, from its errors on a grid of bandwidths.

    The search for h* knows the mean more exactly than a spline does, so the spline gives only how
    the realizations scatter about that mean.
    """
    from scipy.interpolate import CubicSpline  # It is slow to import.

    interpolated = errors[:, 0]
    if len(grid) > 1:
        interpolated = CubicSpline(np.log(grid), errors, axis=1)(np.log(bandwidth))
    return interpolated - interpolated.mean() + mean_error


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
        rows = pd.concat([each.tables[number] for each in contrasts], ignore_index=True)
        settings = pd.DataFrame(variants.values(variant), index=rows.index)
        rows = settings.join(rows.rename(columns=renamed))
        parts.append(rows.assign(folder=variants.subfolder(variant)))
    return pd.concat(parts, ignore_index=True)


def warn_of_empty_comparisons(variants: Variants, contrasts: list[Contrast]) -> None:
    """Warn if an experiment's rows have no partners, or if the settings change nothing at all."""
    for each in contrasts:
        if each.differences.isna().all(axis=None):
            warnings.warn(
                f"variants.csv has no differences for {each.experiment}, because the labels of its"
                " cases change with the variant. Give the cases labels that do not.",
                stacklevel=2,
            )
    # The table of differences from a baseline has a warning of its own.
    if variants.others and all(each.differences.eq(0).all(axis=None) for each in contrasts):
        warnings.warn(
            f"All variants have the same results, so the experiments do not use"
            f" {', '.join(variants.keys)}. An experiment of your own must read a setting from"
            " `problem`.",
            stacklevel=2,
        )
