"""Do the replication paper's formulas hold in cases that had no part in making them?"""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from mtpt.replication.analysis.optimum import with_errors
from mtpt.replication.analysis.predictions import plume_width, predict_optimum
from mtpt.replication.study import style
from mtpt.replication.study.rounding import percent, plus_minus
from mtpt.replication.study.study import Study
from mtpt.replication.study.tables import read

_DENSE = 0.045  # s / σ up to which the formulas are expected to hold; the article's N = 255


def tabulate(studies: list[Study]) -> pd.DataFrame:
    """h* and its RMSE, simulated and predicted."""
    rows = []
    for study in studies:
        optimum = with_errors(read(study, "optimal_bandwidth"), read(study, "rmse"))
        for case in optimum.drop(columns=["rmse_error", "bandwidth_error"]).to_dict("records"):
            problem = study.problem(case["experiment"], case["n_particles"])
            settings = {"transfer_share": problem.transfer_share, "plume_width": plume_width(study)}
            steps = {"steps": problem.steps(case["dt"])}
            rows.append(settings | steps | case | predict_optimum(study, case))
    return pd.DataFrame(rows).sort_values(["transfer_share", "steps", "n_particles"])


def draw(table: pd.DataFrame) -> Figure:
    """Prediction over simulation, against the spacing."""
    figure = style.new_figure(2.9)
    bandwidth, error = figure.subplots(1, 2, sharex=True)
    keys, groups = [], table.groupby("transfer_share")
    for (share, rows), colour, marker in zip(groups, style.COLOURS, style.MARKERS, strict=False):
        look = {"color": colour, "marker": marker, "linestyle": "none", "markerfacecolor": "none"}
        x, ratio = rows.spacing / rows.plume_width, rows.bandwidth_theory / rows.bandwidth
        ends = [rows.bandwidth_theory / rows[f"bandwidth_{end}"] for end in ("high", "low")]
        bandwidth.errorbar(x, ratio, [abs(end - ratio) for end in ends], **look, **style.LINE)
        ratio = rows.rmse_theory / rows.rmse_mean
        error.errorbar(x, ratio, 2 * ratio * rows.rmse_sem / rows.rmse_mean, **look, **style.LINE)
        keys.append(style.key(f"$f$ = {share:g}" if share < 1 else "fixed", **look))
    for ax, title in ((bandwidth, "(a) $h_*$"), (error, "(b) RMSE at $h_*$")):
        ax.axhline(1, **style.GUIDE)
        style.log_axes(ax, "x", title=title, xlabel="$s / \\sigma$")
    bandwidth.set_ylabel("Predicted / simulated")
    style.legend_below(figure, keys)
    return figure


def numbers(table: pd.DataFrame) -> dict[str, Any]:
    """Every case, and the largest misses of each kind of case."""
    table = table.eval("sparseness = spacing / plume_width")
    walkers, is_dense = table.transfer_share < 1, table.sparseness <= _DENSE
    is_usual = table.transfer_share.between(0.2, 0.8) & (table.steps >= 20)

    def misses(rows: pd.DataFrame) -> dict[str, Any]:
        ratios = rows.bandwidth_theory / rows.bandwidth, rows.rmse_theory / rows.rmse_mean
        bandwidth, error = (percent((ratio - 1).abs().max()) for ratio in ratios)
        return {"cases": len(rows), "bandwidth": bandwidth, "rmse": error}

    return {
        "dense": _DENSE,
        "usual": misses(table[walkers & is_dense & is_usual]),
        "extreme": misses(table[walkers & is_dense & ~is_usual]),
        "sparse": misses(table[walkers & ~is_dense]),
        "fixed": misses(table[~walkers & is_dense]),
        "rows": [
            [
                f"{row.transfer_share:g}" if row.transfer_share < 1 else "fixed",
                *(str(row.n_particles), f"{row.sparseness:.2g}", str(row.steps)),
                f"{row.bandwidth_theory / row.dispersion_length:.2f}",
                " to ".join(
                    f"{end / row.dispersion_length:.2f}"
                    for end in (row.bandwidth_low, row.bandwidth_high)
                ),
                f"{row.rmse_theory:#.3g}",
                plus_minus(row.rmse_mean, row.rmse_sem),
            ]
            for row in table.itertuples()
        ],
    }
