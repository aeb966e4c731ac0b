"""Figures 1 to 7, and their like for a user's experiment that scans bandwidths."""

import pandas as pd
from matplotlib.figure import Figure

from mtpt.replication import FIGURES
from mtpt.replication.own_scan import variant_labels
from mtpt.replication.study import style
from mtpt.replication.study.experiment import describe
from mtpt.replication.study.study import Study
from mtpt.replication.study.tables import read

from .concentration import concentration_figure
from .error_curves import draw_errors, error_height
from .optimal_bandwidth import draw_optimum

_OPTIMUM_HEIGHT, _MOST_VARIANTS = 3.2, 8


def draw(number: int, study: Study) -> Figure:
    """Figure `number`, from a study's tables."""
    if number == 1:
        return concentration_figure(study, read(study, "profiles"))
    experiment = next(name for name, numbers in FIGURES.items() if number in numbers)
    optimum = read(study, "optimal_bandwidth").query(f"experiment == '{experiment}'")
    figure = style.new_figure(_OPTIMUM_HEIGHT if number % 2 else error_height(study, experiment))
    title = style.describe(study, experiment)
    if number % 2:
        draw_optimum(figure, study, optimum, title)
    else:
        rmse = read(study, "rmse").query(f"experiment == '{experiment}'")
        draw_errors(figure, study, rmse, optimum, title, "RMSE")
    return figure


def draw_own(study: Study, name: str, optimum: pd.DataFrame) -> tuple[Figure, Figure]:
    """The figures of the error and of h*. Each variant gets its panels, one below the other."""
    measure, labels = str(study.catalogue[name].minimized), variant_labels(study, name)
    names = {f"{measure}_{kind}": f"rmse_{kind}" for kind in ("mean", "sem")}
    tables = []
    for table in (read(study, name), optimum):
        table = table.drop(columns=set(names.values()) - set(names), errors="ignore")
        variants = [describe(row) for row in table[labels].to_dict("index").values()]
        tables.append(table.rename(columns=names).groupby(pd.Index(variants), sort=False))
    errors, best = tables
    shown = list(errors.groups)[:_MOST_VARIANTS]
    heights = error_height(study, name), _OPTIMUM_HEIGHT
    first, second = (style.new_figure(height * len(shown)) for height in heights)
    parts = (figure.subfigures(len(shown), squeeze=False).flat for figure in (first, second))
    for variant, above, below in zip(shown, *parts, strict=True):
        words = [name, variant, f"{study.realizations_of(name):,} realizations"]
        if len(shown) < errors.ngroups:
            words.append(f"one of the first {len(shown)} of {errors.ngroups} variants")
        title, rows = style.literal(", ".join(filter(None, words))), best.get_group(variant)
        draw_errors(above, study, errors.get_group(variant), rows, title, style.literal(measure))
        draw_optimum(below, study, rows, title)
    return first, second
