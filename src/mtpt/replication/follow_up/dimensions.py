"""Do the regimes of h*/ℓ carry over to 2D and 3D, and on which length do they collapse?"""

import functools
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.spatial import KDTree, Voronoi

from mtpt.particles.arrays import Array
from mtpt.replication.analysis.optimum import with_errors
from mtpt.replication.ensembles.catalogue import PULSES
from mtpt.replication.study import style
from mtpt.replication.study.problem import Problem
from mtpt.replication.study.rounding import plus_minus
from mtpt.replication.study.study import Study
from mtpt.replication.study.tables import read

_LENGTHS = {"spacing": "Spacing $s / \\ell$", "fill_distance": "Fill distance / $\\ell$"}
_LAYOUTS, _RESAMPLES = 64, 200


@functools.cache
def _random_fill_distance(size: int, dimension: int, layouts: int) -> tuple[float, float]:
    """Its mean in the unit box, and the standard error of that."""
    if dimension == 1:  # The largest of N gaps on a circle is H_N / N on average.
        return np.sum(1 / np.arange(1, size + 1)) / (2 * size), 0.0
    rng, radii = np.random.default_rng([size, dimension]), []
    shifts = np.indices((3,) * dimension).reshape(dimension, -1).T - 1
    for _ in range(layouts):
        x = rng.random((size, dimension))
        copies = (x + shifts[:, None]).reshape(-1, dimension)
        margin = 2.5 * size ** (-1 / dimension)
        # The largest empty ball is centred on a vertex of the Voronoi diagram.
        centres = Voronoi(copies[np.abs(copies - 0.5).max(axis=1) < 0.5 + margin]).vertices
        radii.append(KDTree(x, boxsize=1).query(centres % 1)[0].max())
    return float(np.mean(radii)), float(np.std(radii, ddof=1) / layouts**0.5)


def fill_distance(problem: Problem) -> tuple[float, float]:
    """The mean radius of the largest empty ball, with opposite walls joined, and its error."""
    if problem.experiment == "equally-spaced":
        return problem.spacing * problem.dimension**0.5 / 2, 0.0
    mean, error = _random_fill_distance(problem.n_particles, problem.dimension, _LAYOUTS)
    return problem.length * mean, problem.length * error


def tabulate(studies: list[Study]) -> pd.DataFrame:
    """h* in each dimension, with both measures of particle distance."""
    parts = []
    for study in studies:
        rows = with_errors(read(study, "optimal_bandwidth"), read(study, "rmse"))
        fills = {(p.experiment, p.n_particles): fill_distance(p) for p in study.problems()}
        cases = zip(rows.experiment, rows.n_particles, strict=True)
        rows[["fill_distance", "fill_distance_sem"]] = [fills[case] for case in cases]
        parts.append(rows.assign(dimension=study.dimension))
    table = pd.concat(parts).drop(columns=["rmse_error", "bandwidth_error"])
    return table.set_index("dimension").reset_index()


def _mismatch(rows: pd.DataFrame, length: str, log_best: Array) -> float:
    """The RMS of ln(h* / h* in 1D), with 1D interpolated to the same length, at the same Δt."""
    gaps = []
    for _, group in rows.assign(y=log_best, x=np.log(rows[length])).groupby("dt"):
        line, higher = group[group.dimension == 1].sort_values("x"), group[group.dimension > 1]
        gaps.append(higher.y - np.interp(higher.x, line.x, line.y))
    return float(np.sqrt(np.mean(np.concatenate(gaps) ** 2)))


def _redrawn(rows: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """With each fill distance moved within its error; all Δt of one layout move together."""
    layout = rows.groupby(["dimension", "n_particles"]).ngroup()
    noise = rng.standard_normal(layout.max() + 1)[layout]
    return rows.assign(fill_distance=rows.fill_distance + rows.fill_distance_sem * noise)


def draw(table: pd.DataFrame) -> Figure:
    """h*/ℓ against each length, for each experiment."""
    figure = style.new_figure(4.4)
    axes = figure.subplots(2, 3, sharey=True)
    looks = {
        d: {
            "color": style.COLOURS[d - 1],
            "marker": "os^"[d - 1],
            "markerfacecolor": "none",
            "linestyle": "none",
        }
        for d in (1, 2, 3)
    }
    for row, (length, label) in zip(axes, _LENGTHS.items(), strict=True):
        for ax, experiment in zip(row, PULSES, strict=True):
            for dimension, rows in table[table.experiment == experiment].groupby("dimension"):
                unit, best = rows.dispersion_length, rows.bandwidth
                bars = (
                    np.abs([best - rows.bandwidth_low, rows.bandwidth_high - best])
                    / unit.to_numpy()
                )
                ax.errorbar(
                    rows[length] / unit,
                    best / unit,
                    np.where(np.isinf(bars), 0, bars),
                    **looks[dimension],
                    **style.LINE,
                )
            line = table[(table.experiment == experiment) & (table.dimension == 1)]
            for unit, rows in line.groupby("dispersion_length"):
                ax.plot(
                    rows[length] / unit,
                    rows.bandwidth / unit,
                    color=style.COLOURS[0],
                    linewidth=0.6,
                )
            ax.axhline(1, linestyle="--", **style.GUIDE)
            ax.set(xscale="log", yscale="log", xlabel=label, title=experiment)
        style.log_axes(row[0], "y", ylabel="$h_*/\\ell$")
    style.legend_below(figure, [style.key(f"{d}D", **look) for d, look in looks.items()])
    return figure


def numbers(table: pd.DataFrame) -> dict[str, Any]:
    """How well 1D predicts h* in 2D and 3D from each length, in percent."""
    rng, mismatch = np.random.default_rng(0), []
    for experiment, rows in table.groupby("experiment", sort=False):
        log_best = np.log(rows.bandwidth).to_numpy()
        errors = np.log(rows.bandwidth_high / rows.bandwidth_low).to_numpy() / (2 * 1.96)
        draws = log_best + np.where(np.isinf(errors), 0, errors) * rng.standard_normal(
            (_RESAMPLES, len(rows))
        )
        mismatch.append([experiment])
        for length in _LENGTHS:
            error = np.std([_mismatch(_redrawn(rows, rng), length, draw) for draw in draws])
            mismatch[-1].append(
                plus_minus(100 * _mismatch(rows, length, log_best), 100 * float(error))
            )
    sparse = table[
        (table.experiment == "equally-spaced") & (table.spacing > 2 * table.dispersion_length)
    ]
    ratios = (sparse.bandwidth / sparse.spacing).groupby(sparse.dimension)
    return {
        "mismatch": mismatch,
        "cases": int((table.dimension > 1).sum()),
        "layouts": _LAYOUTS,
        "even": {str(d): f"{r.min():.2f} to {r.max():.2f}" for d, r in ratios},
    }
