"""What do compact kernels and cutoffs cost in error, and save in work?"""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from mtpt.particles.transfer.kernels import support
from mtpt.replication.ensembles.pulse import kept_variance
from mtpt.replication.study import paired, style
from mtpt.replication.study.rounding import percent, plus_minus
from mtpt.replication.study.study import Study
from mtpt.replication.study.tables import read

from .questions import variant


def tabulate(studies: list[Study]) -> pd.DataFrame:
    """For each variant, experiment and N: the RMSE at h = ℓ, and the neighbours that takes.

    The differences are paired, and from the first variant.
    """
    parts = []
    for study in studies:
        differences = paired.differences(study, studies[0], "rmse").filter(like="difference")
        rows = read(study, "rmse").join(differences)
        rows = rows.groupby(["experiment", "n_particles", "dt"]).head(1)
        radius = study.cutoff or support(study.kernel, study.dimension)
        kept = kept_variance(study.cutoff, study.dimension) if study.cutoff else 1.0
        radius /= kept**0.5 if study.variance_correction else 1.0  # The correction widens h.
        rows = rows.assign(
            variant=variant(study),
            radius=radius,
            neighbours=2 * radius * rows.bandwidth * rows.n_particles / study.length,
            kept_variance=kept,
        )
        parts.append(rows.drop(columns="beta"))
    return pd.concat(parts).set_index("variant").reset_index()


def _densest(table: pd.DataFrame, experiment: str) -> pd.DataFrame:
    rows = table[table.experiment == experiment]
    return rows[rows.n_particles == rows.n_particles.max()].set_index("variant")


def draw(table: pd.DataFrame) -> Figure:
    """Each variant's error, with its cost in the label."""
    figure = style.new_figure(2.7)
    axes = figure.subplots(1, 2, sharey=True)
    for ax, letter, experiment in zip(axes, "ab", ("equally-spaced", "random-spaced"), strict=True):
        rows = _densest(table, experiment)
        labels = [f"{name} ({count:.0f})" for name, count in rows.neighbours.items()]
        ax.errorbar(
            rows.rmse_mean,
            labels,
            xerr=2 * rows.rmse_sem,
            fmt="o",
            color=style.COLOURS[0],
            **style.LINE,
        )
        ax.set(title=f"({letter}) {experiment}, $N$ = {rows.n_particles.iloc[0]}")
        ax.grid(axis="y", color="0.9")
    axes[0].set(xscale="log", xlabel="RMSE at $h = \\ell$", ylabel="Kernel (neighbours)")
    axes[0].invert_yaxis()
    axes[1].set(
        xlim=(0, 1.15 * axes[1].get_xlim()[1]), xlabel="Mean RMSE at $h = \\ell$, ±2 std. errors"
    )
    return figure


def _excess(row: pd.Series) -> str:
    """In percent of the first variant's RMSE, to no more than a hundredth."""
    unit = (row.rmse_mean - row.rmse_difference_mean) / 100
    mean, error = row.rmse_difference_mean / unit, row.rmse_difference_sem / unit
    return plus_minus(mean, error) if error >= 0.01 else plus_minus(round(mean, 2) + 0.0, 0)


def numbers(table: pd.DataFrame) -> dict[str, Any]:
    """Each variant's figures at the largest N, and among random particles also at the smallest."""
    even, random = _densest(table, "equally-spaced"), _densest(table, "random-spaced")
    few = table[table.experiment == "random-spaced"].groupby("variant").first()
    return {
        "n": int(random.n_particles.iloc[0]),
        "few": int(few.n_particles.iloc[0]),
        "spread_few": percent(few.rmse_mean.max() / few.rmse_mean.min() - 1),
        "reference": [
            plus_minus(*rows.loc[random.index[0], ["rmse_mean", "rmse_sem"]])
            for rows in (random, few)
        ],
        "dt": f"{random['dt'].iloc[0]:g}",
        "realizations": int(random.realizations.iloc[0]),
        "gain": f"{even.rmse_mean['gaussian-3'] / even.rmse_mean['gaussian-3-corrected']:.0f}",
        "variants": {
            name: {
                "radius": f"{row.radius:.2f}",
                "neighbours": f"{row.neighbours:.0f}",
                "lost": plus_minus(100 * (1 - row.kept_variance), 0),
                "even": plus_minus(even.rmse_mean[name], 0),
                "random": _excess(row),
                "random_few": _excess(few.loc[name]),
            }
            for name, row in random.iterrows()
        },
    }
