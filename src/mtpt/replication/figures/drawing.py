"""Figures 1 to 7, and their like for a user's experiment that scans bandwidths."""

from collections.abc import Sequence

import pandas as pd
from matplotlib.figure import Figure

from mtpt.replication.analysis.optimum import variant_labels
from mtpt.replication.ensembles.catalogue import FIGURES, experiment_in
from mtpt.replication.study import style
from mtpt.replication.study.experiment import describe
from mtpt.replication.study.study import Study
from mtpt.replication.study.tables import read, read_file

from .concentration import concentration_figure
from .error_curves import draw_errors, error_height
from .optimal_bandwidth import draw_optimum

_OPTIMUM_HEIGHT = 3.2  # inches
_MOST_VARIANTS = 8  # Each adds a row of panels, so more would make the figure too tall to read.


def draw(number: int, study: Study, files: Sequence[str]) -> Figure:
    """Draw the article's figure of that number.

    The files hold the profiles for Figure 1. For any other figure, they hold the table of h*, and
    then that of the RMSE. Rows of other experiments are ignored.
    """
    tables = [read_file(file) for file in files]
    experiment = experiment_in(number)
    if experiment is None:
        return concentration_figure(study, *tables)
    optimum, rmse = (table[table.experiment == experiment] for table in tables)
    errors_number, _ = FIGURES[experiment]
    title = style.describe(study, experiment)
    if number == errors_number:
        figure = style.new_figure(error_height(study, experiment))
        draw_errors(figure, study, rmse, optimum, title, "RMSE")
    else:
        figure = style.new_figure(_OPTIMUM_HEIGHT)
        draw_optimum(figure, study, optimum, title)
    return figure


def draw_own(study: Study, name: str, optimum: pd.DataFrame) -> tuple[Figure, Figure]:
    """Draw the error and h* of a user's experiment, with a row of panels for each variant."""
    measure = str(study.catalogue[name].minimized)
    labels = variant_labels(study, name)
    errors = _by_variant(read(study, name), measure, labels)
    optima = _by_variant(optimum, measure, labels)
    variants = list(errors.groups)[:_MOST_VARIANTS]

    error_figure = style.new_figure(error_height(study, name) * len(variants))
    optimum_figure = style.new_figure(_OPTIMUM_HEIGHT * len(variants))
    error_rows = error_figure.subfigures(len(variants), squeeze=False).flat
    optimum_rows = optimum_figure.subfigures(len(variants), squeeze=False).flat
    for variant, error_row, optimum_row in zip(variants, error_rows, optimum_rows, strict=True):
        title_parts = [name, variant, f"{study.realizations_of(name):,} realizations"]
        if len(variants) < errors.ngroups:
            title_parts.append(f"one of the first {len(variants)} of {errors.ngroups} variants")
        title = style.literal(", ".join(filter(None, title_parts)))
        curves = errors.get_group(variant)
        best = optima.get_group(variant)
        draw_errors(error_row, study, curves, best, title, style.literal(measure))
        draw_optimum(optimum_row, study, best, title)
    return error_figure, optimum_figure


def _by_variant(
    table: pd.DataFrame, measure: str, labels: list[str]
) -> pd.api.typing.DataFrameGroupBy:
    """Group a table by its labels, and give the measure the columns of the article's RMSE."""
    if measure != "rmse":
        table = table.drop(columns=["rmse_mean", "rmse_sem"], errors="ignore")
    variants = [describe(row) for row in table[labels].to_dict("index").values()]
    table = table.rename(columns={f"{measure}_mean": "rmse_mean", f"{measure}_sem": "rmse_sem"})
    return table.groupby(pd.Index(variants), sort=False)
