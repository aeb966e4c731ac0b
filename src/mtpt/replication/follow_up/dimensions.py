"""Do the regimes of h*/ℓ carry over to 2D and 3D, and on which length do they collapse?

The two candidates are the mean spacing and the fill distance, which is the radius of the largest
ball that holds no particle.
"""

import functools
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.spatial import KDTree, Voronoi

from mtpt.particles.arrays import Array
from mtpt.replication.analysis.optimum import Z, with_errors
from mtpt.replication.ensembles.catalogue import PULSES
from mtpt.replication.study import style
from mtpt.replication.study.problem import Problem
from mtpt.replication.study.rounding import plus_minus
from mtpt.replication.study.study import Study
from mtpt.replication.study.tables import read

from .presentation import hollow_markers

_LENGTH_LABELS = {"spacing": "Spacing $s / \\ell$", "fill_distance": "Fill distance / $\\ell$"}
_LOOKS = hollow_markers([1, 2, 3])  # for each dimension
_LAYOUTS = 64  # of random particles, over which the fill distance is averaged
_RESAMPLES = 200  # for the standard error of a mismatch
# Periodic copies up to this many spacings beyond the box are enough to close its empty balls.
_COPIED_SPACINGS = 2.5


def _largest_empty_ball(positions: Array) -> float:
    """Return the fill distance of (N, d) positions in the periodic unit box."""
    n_particles, dimension = positions.shape
    shifts = np.indices((3,) * dimension).reshape(dimension, -1).T - 1
    copies = (positions + shifts[:, None]).reshape(-1, dimension)
    margin = _COPIED_SPACINGS * n_particles ** (-1 / dimension)
    is_near_box = np.abs(copies - 0.5).max(axis=1) < 0.5 + margin
    # The largest empty ball is centred on a vertex of the Voronoi diagram.
    centres = Voronoi(copies[is_near_box]).vertices
    radii, _ = KDTree(positions, boxsize=1).query(centres % 1)
    return radii.max()


@functools.cache
def _random_fill_distance(n_particles: int, dimension: int) -> tuple[float, float]:
    """Return the mean fill distance of random particles in the unit box, and its standard error."""
    if dimension == 1:  # The largest of N gaps on a circle is H_N / N on average.
        harmonic_number = np.sum(1 / np.arange(1, n_particles + 1))
        return harmonic_number / (2 * n_particles), 0.0
    rng = np.random.default_rng([n_particles, dimension])
    radii = [_largest_empty_ball(rng.random((n_particles, dimension))) for _ in range(_LAYOUTS)]
    return float(np.mean(radii)), float(np.std(radii, ddof=1) / _LAYOUTS**0.5)


def fill_distance(problem: Problem) -> tuple[float, float]:
    """Return the mean fill distance, with opposite walls joined, and its standard error."""
    if problem.experiment == "equally-spaced":
        return problem.spacing * problem.dimension**0.5 / 2, 0.0
    mean, error = _random_fill_distance(problem.n_particles, problem.dimension)
    return problem.length * mean, problem.length * error


def tabulate(studies: list[Study]) -> pd.DataFrame:
    """Return h* in each dimension, with both the spacing and the fill distance."""
    parts = []
    for study in studies:
        rows = with_errors(read(study, "optimal_bandwidth"), read(study, "rmse"))
        rows = rows.drop(columns=["rmse_error", "bandwidth_error"])
        rows.insert(0, "dimension", study.dimension)
        rows[["fill_distance", "fill_distance_sem"]] = [
            fill_distance(study.problem(row.experiment, row.n_particles))
            for row in rows.itertuples()
        ]
        parts.append(rows)
    return pd.concat(parts, ignore_index=True)


def _draw_panel(ax: Axes, table: pd.DataFrame, length: str) -> None:
    """Draw one experiment's h*/ℓ against the column `length`, which is also divided by ℓ."""
    for dimension, rows in table.groupby("dimension"):
        unit = rows.dispersion_length.to_numpy()
        below = rows.bandwidth - rows.bandwidth_low
        above = rows.bandwidth_high - rows.bandwidth
        bars = np.abs([below, above]) / unit
        bars[np.isinf(bars)] = 0
        look = _LOOKS[dimension] | style.LINE
        ax.errorbar(rows[length] / unit, rows.bandwidth / unit, bars, **look)
    for unit, rows in table[table.dimension == 1].groupby("dispersion_length"):
        ax.plot(rows[length] / unit, rows.bandwidth / unit, color=_LOOKS[1]["color"], linewidth=0.6)
    ax.axhline(1, linestyle="--", **style.GUIDE)


def draw(table: pd.DataFrame) -> Figure:
    """Draw h*/ℓ with a row of panels for each length, and a column for each experiment."""
    figure = style.new_figure(4.4)
    axes = figure.subplots(2, 3, sharey=True)
    for row_of_axes, (length, label) in zip(axes, _LENGTH_LABELS.items(), strict=True):
        for ax, experiment in zip(row_of_axes, PULSES, strict=True):
            _draw_panel(ax, table[table.experiment == experiment], length)
            ax.set(xscale="log", yscale="log", xlabel=label, title=experiment)
        style.log_axes(row_of_axes[0], "y", ylabel="$h_*/\\ell$")
    keys = [style.key(f"{dimension}D", **look) for dimension, look in _LOOKS.items()]
    style.legend_below(figure, keys)
    return figure


def _mismatch(rows: pd.DataFrame, length: str, log_bandwidths: Array) -> float:
    """Return the RMS of ln(h* / h* in 1D), with 1D interpolated to the same length and Δt."""
    rows = rows.assign(log_length=np.log(rows[length]), log_bandwidth=log_bandwidths)
    gaps = []
    for _, same_step in rows.groupby("dt"):
        line = same_step[same_step.dimension == 1].sort_values("log_length")
        higher = same_step[same_step.dimension > 1]
        predicted = np.interp(higher.log_length, line.log_length, line.log_bandwidth)
        gaps.append(higher.log_bandwidth - predicted)
    return float(np.sqrt(np.mean(np.concatenate(gaps) ** 2)))


def _with_resampled_fill_distance(rows: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    """Move each fill distance at random within its error. All Δt of one N move together."""
    layout = rows.groupby(["dimension", "n_particles"]).ngroup()
    noise = rng.standard_normal(layout.max() + 1)[layout]
    return rows.assign(fill_distance=rows.fill_distance + rows.fill_distance_sem * noise)


def _mismatch_cells(rows: pd.DataFrame, rng: np.random.Generator) -> list[str]:
    """Format one experiment's mismatch by each length in percent, with its standard error."""
    log_bandwidths = np.log(rows.bandwidth).to_numpy()
    log_errors = np.log(rows.bandwidth_high / rows.bandwidth_low).to_numpy() / (2 * Z)
    log_errors = np.where(np.isinf(log_errors), 0, log_errors)
    resamples = log_bandwidths + log_errors * rng.standard_normal((_RESAMPLES, len(rows)))
    cells = []
    for length in _LENGTH_LABELS:
        resampled_mismatches = [
            _mismatch(_with_resampled_fill_distance(rows, rng), length, resample)
            for resample in resamples
        ]
        error = float(np.std(resampled_mismatches))
        cells.append(plus_minus(100 * _mismatch(rows, length, log_bandwidths), 100 * error))
    return cells


def numbers(table: pd.DataFrame) -> dict[str, Any]:
    """Return how well 1D predicts h* in 2D and 3D from each length, and h*/s on sparse grids."""
    rng = np.random.default_rng(0)
    mismatch_rows = [
        [experiment, *_mismatch_cells(rows, rng)]
        for experiment, rows in table.groupby("experiment", sort=False)
    ]
    even = table[table.experiment == "equally-spaced"]
    sparse = even[even.spacing > 2 * even.dispersion_length]
    ratio_ranges = {}
    for dimension, ratios in (sparse.bandwidth / sparse.spacing).groupby(sparse.dimension):
        ratio_ranges[str(dimension)] = f"{ratios.min():.2f} to {ratios.max():.2f}"
    return {
        "mismatch": mismatch_rows,
        "cases": int((table.dimension > 1).sum()),
        "layouts": _LAYOUTS,
        "even": ratio_ranges,
    }
