"""Do the regimes of h*/ℓ carry over to 2D and 3D, and on which length do they collapse?"""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.spatial import KDTree

from mtpt._types import Array
from mtpt.replication import PULSES
from mtpt.replication.optimum import with_errors
from mtpt.replication.pulse import initial_state
from mtpt.study import style
from mtpt.study.problem import Problem
from mtpt.study.study import Study
from mtpt.study.tables import read
from mtpt.study.typeset import plus_minus

_LENGTHS = {"spacing": "Spacing $s / \\ell$", "fill_distance": "Fill distance / $\\ell$"}
_PROBES, _LAYOUTS, _RESAMPLES = 40_000, 8, 100


def fill_distance(problem: Problem) -> float:
    """The radius of the largest empty ball, with opposite walls joined.

    For random particles it is the mean over a few layouts, found by random probes.
    """
    if problem.experiment == "equally-spaced":
        return problem.spacing * problem.dimension**0.5 / 2
    probes = np.random.default_rng(0).uniform(0, problem.length, (_PROBES, problem.dimension))
    layouts = (initial_state(problem, realization).positions for realization in range(_LAYOUTS))
    return np.mean([KDTree(x, boxsize=problem.length).query(probes)[0].max() for x in layouts])


def tabulate(studies: list[Study]) -> pd.DataFrame:
    """h* in each dimension, with both measures of particle distance."""
    parts = []
    for study in studies:
        rows = with_errors(read(study, "optimal_bandwidth"), read(study, "rmse"))
        fills = {(p.experiment, p.n_particles): fill_distance(p) for p in study.problems()}
        cases = zip(rows.experiment, rows.n_particles, strict=True)
        parts.append(
            rows.assign(dimension=study.dimension, fill_distance=[fills[c] for c in cases])
        )
    table = pd.concat(parts).drop(columns=["rmse_error", "bandwidth_error"])
    return table.set_index("dimension").reset_index()


def _mismatch(rows: pd.DataFrame, length: str, log_best: Array) -> float:
    """The RMS of ln(h* / h* in 1D), with 1D interpolated to the same length, at the same Δt."""
    gaps = []
    for _, group in rows.assign(y=log_best, x=np.log(rows[length])).groupby("dt"):
        line, higher = group[group.dimension == 1].sort_values("x"), group[group.dimension > 1]
        gaps.append(higher.y - np.interp(higher.x, line.x, line.y))
    return float(np.sqrt(np.mean(np.concatenate(gaps) ** 2)))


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
            error = np.std([_mismatch(rows, length, draw) for draw in draws])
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
        "even": {str(d): f"{r.min():.2f} to {r.max():.2f}" for d, r in ratios},
    }
