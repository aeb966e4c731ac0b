"""Do the replication paper's formulas hold in cases that had no part in making them?"""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from mtpt.replication.analysis.optimum import with_errors
from mtpt.replication.analysis.predictions import plume_width, predict_optimum
from mtpt.replication.study import style
from mtpt.replication.study.rounding import percent
from mtpt.replication.study.study import Study
from mtpt.replication.study.tables import read

from .presentation import hollow_markers, mean_and_error

# The formulas are expected to hold within these limits.
_LARGEST_SPARSENESS = 0.045  # This s / σ is that of the article's N = 255.
_MODERATE_SHARES = (0.2, 0.8)
_FEWEST_STEPS = 20


def tabulate(studies: list[Study]) -> pd.DataFrame:
    """Return each case's h* and its RMSE, both simulated and predicted."""
    rows = []
    for study in studies:
        optima = with_errors(read(study, "optimal_bandwidth"), read(study, "rmse"))
        for case in optima.drop(columns=["rmse_error", "bandwidth_error"]).to_dict("records"):
            problem = study.problem(case["experiment"], case["n_particles"])
            settings = {
                "transfer_share": problem.transfer_share,
                "plume_width": plume_width(study),
                "steps": problem.steps(case["dt"]),
            }
            rows.append(settings | case | predict_optimum(study, case))
    return pd.DataFrame(rows).sort_values(["transfer_share", "steps", "n_particles"])


def _with_ratios(table: pd.DataFrame) -> pd.DataFrame:
    """Add s / σ, and the predictions over the simulated values."""
    return table.assign(
        sparseness=table.spacing / table.plume_width,
        bandwidth_ratio=table.bandwidth_theory / table.bandwidth,
        rmse_ratio=table.rmse_theory / table.rmse_mean,
    )


def draw(table: pd.DataFrame) -> Figure:
    """Draw the predictions over the simulated values, against the spacing."""
    figure = style.new_figure(2.9)
    bandwidth_ax, error_ax = figure.subplots(1, 2, sharex=True)
    looks = hollow_markers(sorted(set(table.transfer_share)))
    keys = []
    for share, rows in _with_ratios(table).groupby("transfer_share"):
        look = looks[share] | style.LINE
        below = abs(rows.bandwidth_theory / rows.bandwidth_high - rows.bandwidth_ratio)
        above = abs(rows.bandwidth_theory / rows.bandwidth_low - rows.bandwidth_ratio)
        bandwidth_ax.errorbar(rows.sparseness, rows.bandwidth_ratio, [below, above], **look)
        margins = 2 * rows.rmse_ratio * rows.rmse_sem / rows.rmse_mean
        error_ax.errorbar(rows.sparseness, rows.rmse_ratio, margins, **look)
        keys.append(style.key(f"$f$ = {share:g}" if share < 1 else "fixed", **look))
    for ax, title in ((bandwidth_ax, "(a) $h_*$"), (error_ax, "(b) RMSE at $h_*$")):
        ax.axhline(1, **style.GUIDE)
        style.log_axes(ax, "x", title=title, xlabel="$s / \\sigma$")
    bandwidth_ax.set_ylabel("Predicted / simulated")
    style.legend_below(figure, keys)
    return figure


def _largest_misses(rows: pd.DataFrame) -> dict[str, Any]:
    """Return how far the predictions are off, at worst, in some cases."""
    return {
        "cases": len(rows),
        "bandwidth": percent((rows.bandwidth_ratio - 1).abs().max()),
        "rmse": percent((rows.rmse_ratio - 1).abs().max()),
    }


def _table_row(row: pd.Series) -> list[str]:
    """Return the cells of one case in the paper's table."""
    length = row.dispersion_length
    return [
        f"{row.transfer_share:g}" if row.transfer_share < 1 else "fixed",
        str(row.n_particles),
        f"{row.sparseness:.2g}",
        str(row.steps),
        f"{row.bandwidth_theory / length:.2f}",
        f"{row.bandwidth_low / length:.2f} to {row.bandwidth_high / length:.2f}",
        f"{row.rmse_theory:#.3g}",
        mean_and_error(row, "rmse"),
    ]


def numbers(table: pd.DataFrame) -> dict[str, Any]:
    """Return every case, and the largest misses of each kind of case."""
    table = _with_ratios(table)
    walks = table.transfer_share < 1
    is_dense = table.sparseness <= _LARGEST_SPARSENESS
    is_usual = table.transfer_share.between(*_MODERATE_SHARES) & (table.steps >= _FEWEST_STEPS)
    return {
        "dense": _LARGEST_SPARSENESS,
        "usual": _largest_misses(table[walks & is_dense & is_usual]),
        "extreme": _largest_misses(table[walks & is_dense & ~is_usual]),
        "sparse": _largest_misses(table[walks & ~is_dense]),
        "fixed": _largest_misses(table[~walks & is_dense]),
        "rows": [_table_row(row) for _, row in table.iterrows()],
    }
