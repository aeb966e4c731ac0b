"""How far do weights by volume lower the least error in the article's three experiments?

A study with `transfer_share: 1` has fixed random particles, and any other has the article's
walkers. The evenly spaced particles need no ensemble, so `tabulate` simulates them itself.
"""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import mtpt
from mtpt import article
from mtpt.particles.arrays import Array
from mtpt.particles.transfer.kernels import VOLUME_ROUNDS
from mtpt.replication.ensembles.catalogue import PULSES
from mtpt.replication.ensembles.pulse import check_bandwidths
from mtpt.replication.study import style
from mtpt.replication.study.problem import Problem
from mtpt.replication.study.rounding import percent, span
from mtpt.replication.study.study import Study
from mtpt.replication.study.tables import ensemble

from . import comparison
from .presentation import hollow_markers, log_x_axis, mean_and_error

MEASURES = ("rmse",)
DIMENSION = 1
SCHEMES: comparison.Variants = {"article": {}, "volume": {"normalization": "volume"}}
# A step sums over all pairs this many times. The article's scheme needs the densities and the
# exchange. The other needs the volumes, the second moments, the caps and the exchange.
_SUMS_OVER_PAIRS = {"article": 2, "volume": VOLUME_ROUNDS + 3}
_TIMES_AS_MANY_SUMS = _SUMS_OVER_PAIRS["volume"] / _SUMS_OVER_PAIRS["article"]
# An even grid is sparse only at a short step, so it also gets this one.
_SHORT_EVEN_STEP = 0.001
_SPARSE_WIDENING = 1.01  # We call an even grid sparse if the article's h*/ℓ is above this.


def _arranged(problem: Problem) -> Problem:
    """Return the problem as the article's experiment with random particles."""
    arrangement = "random-spaced" if problem.transfer_share == 1 else "random-walking"
    return replace(problem, experiment=arrangement)


def check(problem: Problem) -> None:
    """Refuse settings that this experiment would ignore, and a grid without bandwidths."""
    comparison.check_articles_settings(problem, _arranged(problem).experiment)
    check_bandwidths(problem)


def cases(problem: Problem) -> list[dict[str, Any]]:
    """Return the labels of each scheme, Δt and bandwidth."""
    return comparison.cases(_arranged(problem), SCHEMES)


def measure(problem: Problem, realization: int) -> Array:
    """Return the RMSE of one realization in each case."""
    return comparison.measure(_arranged(problem), SCHEMES, realization)


def seconds(problem: Problem) -> float:
    """Return a rough time for one realization."""
    return _TIMES_AS_MANY_SUMS * comparison.seconds(_arranged(problem), SCHEMES)


def _on_even_grid(problem: Problem) -> pd.DataFrame:
    """Simulate and compare both schemes among as many evenly spaced particles."""
    time_steps = sorted({_SHORT_EVEN_STEP, *problem.dt})
    even = replace(comparison.arranged(problem, "equally-spaced"), dt=time_steps)
    only_realization = comparison.measure(even, SCHEMES, 0)
    return comparison.tabulate(even, SCHEMES, np.array([only_realization]))


def tabulate(studies: list[Study]) -> pd.DataFrame:
    """Return both schemes' h* and least RMSE, for each experiment, N and Δt."""
    parts = []
    for study in studies:
        for problem in study.problems():
            if problem.transfer_share == 1:
                parts.append(_on_even_grid(problem))
            parts.append(comparison.tabulate(_arranged(problem), SCHEMES, ensemble(study, problem)))
    return pd.concat(parts).sort_values(["arrangement", "n_particles", "dt"], kind="stable")


def draw(table: pd.DataFrame) -> Figure:
    """Draw the least RMSE with volumes over the article's, with a panel for each experiment."""
    figure = style.new_figure(2.7)
    even_ax, fixed_ax, walking_ax = figure.subplots(1, 3)
    walking_ax.sharey(fixed_ax)
    with_volumes = table[table.variant == "volume"]
    looks = hollow_markers(sorted(set(table["dt"]), reverse=True), linestyle="-")
    for ax, letter, arrangement in zip(figure.axes, "abc", PULSES, strict=True):
        for dt, rows in with_volumes[with_volumes.arrangement == arrangement].groupby("dt"):
            style.means(ax, rows.n_particles, rows, "ratio", **looks[dt])
        ax.axhline(1, **style.GUIDE)
        ax.set_title(f"({letter}) {arrangement}")
        log_x_axis(ax, "$N$", table.n_particles)
    style.log_axes(even_ax, "y", ylabel="Least RMSE, volumes / article")
    fixed_ax.set_ylim(bottom=0)
    keys = [style.key(f"$\\Delta t$ = {dt:g}", **look) for dt, look in looks.items()]
    style.legend_below(figure, keys[::-1])
    return figure


def _side_by_side(table: pd.DataFrame) -> pd.DataFrame:
    """Return the rows with volumes, with the article's results in columns named `..._article`."""
    table = table.assign(widening=table.bandwidth / table.dispersion_length)
    rows = table[table.variant == "volume"].merge(
        table[table.variant == "article"],
        on=["arrangement", "n_particles", "dt"],
        suffixes=("", "_article"),
    )
    # The number of pairs is proportional to the bandwidth.
    return rows.assign(pairs=rows.bandwidth / rows.bandwidth_article)


def _table_row(row: pd.Series) -> list[str]:
    """Return the cells of one case with random particles in the paper's table."""
    return [
        row.arrangement,
        str(row.n_particles),
        f"{row['dt']:g}",
        str(row.realizations),
        f"{row.widening_article:.2f}",
        f"{row.widening:.2f}",
        mean_and_error(row, "rmse"),
        mean_and_error(row, "ratio"),
    ]


def _ranges(rows: pd.DataFrame) -> dict[str, str]:
    """Return the ranges over some cases of the gain, and of the work for it."""
    return {
        "ratio": span(rows.ratio_mean),
        "largest_gain": percent(1 - rows.ratio_mean.min()),
        "pairs": span(rows.pairs, 1),
        "work": span(_TIMES_AS_MANY_SUMS * rows.pairs, 1),
    }


def effect_of_walls(n_particles: int, dt: float, mirror: bool) -> tuple[float, float]:
    """Return the share of D that volumes lose on an even grid at h = ℓ, and the RMSE."""
    x = article.place_particles("equally-spaced", n_particles, np.random.default_rng(0))
    start = np.zeros(n_particles)
    start[0] = n_particles / article.LENGTH
    end = mtpt.simulate(
        x,
        start,
        mtpt.MassTransfer(article.DISPERSION, beta=1, normalization="volume"),
        dt=dt,
        duration=article.DURATION,
        domain=mtpt.Box(0.0, article.LENGTH, mirror=mirror),
        progress=False,
    ).concentrations
    variance = np.average((x - x[0]) ** 2, weights=end)
    lost_share = 1 - variance / (2 * article.DISPERSION * article.DURATION)
    return float(lost_share), float(np.sqrt(np.mean((end - article.exact(x)) ** 2)))


def _dense_grid_numbers(dense: pd.DataFrame) -> dict[str, str]:
    """Return the dense even grid on which volumes do worst, with and without mirroring walls."""
    worst = dense.loc[dense.rmse_mean.idxmax()]
    with warnings.catch_warnings(action="ignore", category=mtpt.ResolutionWarning):
        lost_share, _ = effect_of_walls(worst.n_particles, worst["dt"], mirror=False)
        _, rmse_with_mirrors = effect_of_walls(worst.n_particles, worst["dt"], mirror=True)
    return {
        "article": f"{worst.rmse_mean_article:.0e}",
        "volume": f"{worst.rmse_mean:.2g}",
        "lost": percent(lost_share),
        "mirrored": f"{rmse_with_mirrors:.0e}",
    }


def numbers(table: pd.DataFrame) -> dict[str, Any]:
    """Return each case with random particles, and the range of the gain in each experiment."""
    rows = _side_by_side(table)
    even, fixed, walking = (rows[rows.arrangement == arrangement] for arrangement in PULSES)
    random = pd.concat([fixed, walking])
    longest_step = random["dt"].max()
    is_sparse = even.widening_article > _SPARSE_WIDENING
    over_steps = random.groupby(["arrangement", "n_particles"]).min(numeric_only=True)
    return {
        "rounds": VOLUME_ROUNDS,
        "sums": _SUMS_OVER_PAIRS,
        "rows": [_table_row(row) for _, row in random.iterrows()],
        "fewest": int(random.n_particles.min()),
        "longest_step": f"{longest_step:g}",
        "fixed": _ranges(fixed[fixed["dt"] < longest_step]),
        "walking": _ranges(walking[walking["dt"] < longest_step]),
        "at_longest_step": span(random.ratio_mean[random["dt"] == longest_step]),
        "at_best_step": span(over_steps.rmse_mean / over_steps.rmse_mean_article),
        "even_sparse": span(even.ratio_mean[is_sparse]),
        "even_dense": _dense_grid_numbers(even[~is_sparse]),
    }
