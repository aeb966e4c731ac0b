"""Which kernel gives the least error among fixed random particles, if each has its own h*?"""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from mtpt.particles.arrays import Array
from mtpt.replication.ensembles.pulse import check_bandwidths
from mtpt.replication.study import style
from mtpt.replication.study.problem import Problem
from mtpt.replication.study.rounding import plus_minus, span
from mtpt.replication.study.study import Study
from mtpt.replication.study.tables import ensemble

from . import comparison
from .presentation import hollow_markers, mean_and_error

MEASURES = ("rmse",)
DIMENSION = 1
# The Gaussians that `kernels.py` cuts at 4 and 5 bandwidths hardly differ from the first.
KERNELS: comparison.Variants = {
    "gaussian-6": {"cutoff": 6.0},
    "gaussian-3": {"cutoff": 3.0},
    "gaussian-3-corrected": {"cutoff": 3.0, "variance_correction": True},
    "wendland": {"kernel": "wendland"},
    "wendland-gradient": {"kernel": "wendland", "form": "gradient"},
    "cubic-spline": {"kernel": "cubic-spline"},
    "cubic-spline-gradient": {"kernel": "cubic-spline", "form": "gradient"},
    "parabolic": {"kernel": "parabolic"},
}
_RATIO_LABELS = {"ratio_at_length": "all at $h = \\ell$", "ratio": "each at its own $h_*$"}


def _among_fixed_particles(problem: Problem) -> Problem:
    return comparison.arranged(problem, "random-spaced")


def check(problem: Problem) -> None:
    """Refuse settings that this experiment would ignore, and a grid without bandwidths."""
    comparison.check_articles_settings(problem, "random-walking")
    check_bandwidths(_among_fixed_particles(problem))


def cases(problem: Problem) -> list[dict[str, Any]]:
    """Return the labels of each kernel, Δt and bandwidth."""
    return comparison.cases(_among_fixed_particles(problem), KERNELS)


def measure(problem: Problem, realization: int) -> Array:
    """Return the RMSE of one realization in each case."""
    return comparison.measure(_among_fixed_particles(problem), KERNELS, realization)


def seconds(problem: Problem) -> float:
    """Return a rough time for one realization."""
    return comparison.seconds(_among_fixed_particles(problem), KERNELS)


def tabulate(studies: list[Study]) -> pd.DataFrame:
    """Return each kernel's h* and least RMSE, for each N."""
    return pd.concat(
        comparison.tabulate(_among_fixed_particles(problem), KERNELS, ensemble(study, problem))
        for study in studies
        for problem in study.problems()
    )


def draw(table: pd.DataFrame) -> Figure:
    """Draw each kernel's RMSE over the Gaussian's, at h = ℓ and at h*, with a panel for each N."""
    figure = style.new_figure(2.7)
    by_size = table.groupby("n_particles")
    axes = figure.subplots(1, by_size.ngroups, sharex=True, sharey=True, squeeze=False)[0]
    looks = hollow_markers(_RATIO_LABELS)
    for ax, letter, (n_particles, rows) in zip(axes, "abcdefgh", by_size, strict=False):
        for ratio, look in looks.items():
            margins = 2 * rows[f"{ratio}_sem"]
            ax.errorbar(rows[f"{ratio}_mean"], rows.variant, xerr=margins, **look, **style.LINE)
        ax.axvline(1, **style.GUIDE)
        ax.grid(axis="y", color="0.9")
        ax.set(title=f"({letter}) $N$ = {n_particles}", xlabel="Mean RMSE / that of gaussian-6")
    axes[0].invert_yaxis()
    keys = [style.key(label, **looks[ratio]) for ratio, label in _RATIO_LABELS.items()]
    style.legend_below(figure, keys)
    return figure


def _excess(row: pd.Series, ratio: str) -> str:
    """Format by how many percent a kernel's RMSE exceeds the Gaussian's."""
    return plus_minus(100 * (row[f"{ratio}_mean"] - 1), 100 * row[f"{ratio}_sem"])


def _numbers_at_one_size(rows: pd.DataFrame) -> dict[str, Any]:
    """Return the numbers of all kernels at one N, with the best kernel first."""
    rows = rows.assign(widening=rows.bandwidth / rows.dispersion_length)
    kernels = {}
    for _, row in rows.sort_values("ratio_mean").iterrows():
        kernels[row.variant] = {
            "widening": f"{row.widening:.2f}",
            "at_length": _excess(row, "ratio_at_length"),
            "at_best": _excess(row, "ratio"),
        }
    return {
        "n": int(rows.n_particles.iloc[0]),
        "reference": mean_and_error(rows.iloc[0], "rmse"),
        "widening": span(rows.widening, 1),
        "kernels": kernels,
    }


def numbers(table: pd.DataFrame) -> dict[str, Any]:
    """Return the ranking of the kernels at the smallest N and at the largest."""
    return {
        "dt": f"{table['dt'].iloc[0]:g}",
        "realizations": int(table.realizations.iloc[0]),
        "sparse": _numbers_at_one_size(table[table.n_particles == table.n_particles.min()]),
        "dense": _numbers_at_one_size(table[table.n_particles == table.n_particles.max()]),
    }
