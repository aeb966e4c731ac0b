"""Do the regimes of h*/ℓ carry over to 2D and 3D, and on which length do they collapse?"""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.spatial import KDTree

from mtpt._types import Array

from ..experiments import PULSES
from ..experiments.pulse import initial_state
from ..figures import style
from ..optimum import with_errors
from ..problem import Problem
from ..study import Study
from ..typeset import plus_minus
from . import read

_LENGTHS = {"spacing": "Spacing $s / \\ell$", "fill_distance": "Fill distance / $\\ell$"}
_PROBES, _LAYOUTS, _RESAMPLES = 40_000, 8, 200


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


def _scatter(x: Array, y: Array) -> float:
    """The RMS distance of y from the best curve b max(0, x - a)."""
    ramps = np.maximum(x - np.linspace(x.min() - 3, x.max(), 400, endpoint=False)[:, None], 0)
    slopes = ramps @ y / np.sum(ramps**2, axis=1)
    return np.sqrt(np.mean((slopes[:, None] * ramps - y) ** 2, axis=1)).min()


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
            ax.axhline(1, linestyle="--", **style.GUIDE)
            ax.set(xscale="log", yscale="log", xlabel=label, title=experiment)
        style.log_axes(row[0], "y", ylabel="$h_*/\\ell$")
    style.legend_below(figure, [style.key(f"{d}D", **look) for d, look in looks.items()])
    return figure


def numbers(table: pd.DataFrame) -> dict[str, Any]:
    """The scatter of ln(h*/ℓ) about one curve for all dimensions, by experiment and length."""
    rng = np.random.default_rng(0)
    scatter: dict[str, dict[str, str]] = {}
    bounded = table[np.isfinite(table.bandwidth_high)]
    for experiment, rows in bounded.groupby("experiment", sort=False):
        y = np.log(rows.bandwidth / rows.dispersion_length).to_numpy()
        errors = np.log(rows.bandwidth_high / rows.bandwidth_low).to_numpy() / (2 * 1.96)
        draws = y + errors * rng.standard_normal((_RESAMPLES, len(y)))
        scatter[experiment] = {}
        for length in _LENGTHS:
            x = np.log(rows[length] / rows.dispersion_length).to_numpy()
            error = np.std([_scatter(x, draw) for draw in draws])
            scatter[experiment][length] = plus_minus(_scatter(x, y), float(error))
    sparse = table[
        (table.experiment == "equally-spaced") & (table.spacing > 2 * table.dispersion_length)
    ]
    ratios = (sparse.bandwidth / sparse.spacing).groupby(sparse.dimension)
    return {
        "scatter": scatter,
        "left_out": len(table) - len(bounded),
        "cases": len(table),
        "even": {str(d): f"{r.min():.2f} to {r.max():.2f}" for d, r in ratios},
    }
