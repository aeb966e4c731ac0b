"""What do compact kernels and cutoffs cost in error at h = ℓ, and what work do they save?

`ranking.py` compares the kernels again, each at its own best bandwidth.
"""

from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from mtpt.particles.transfer.kernels import support
from mtpt.replication.ensembles.pulse import kept_variance
from mtpt.replication.study import paired, style
from mtpt.replication.study.rounding import plus_minus
from mtpt.replication.study.study import Study
from mtpt.replication.study.tables import read

from .presentation import mean_and_error, three_digits
from .questions import variant

_FINEST_PERCENTAGE = 0.01  # The paper's table shows no smaller difference.


def _rows_of_variant(study: Study, reference: Study) -> pd.DataFrame:
    """Return one kernel's RMSE at h = ℓ, its paired difference from another's, and its size."""
    differences = paired.differences(study, reference, "rmse").filter(like="difference")
    all_bandwidths = read(study, "rmse").join(differences).drop(columns="beta")
    rows = all_bandwidths.groupby(["experiment", "n_particles", "dt"]).head(1)

    if study.cutoff:
        radius = study.cutoff
        kept_share = kept_variance(study.cutoff, study.dimension)
    else:
        radius = support(study.kernel, study.dimension)
        kept_share = 1.0
    if study.variance_correction:  # The correction widens the kernel.
        radius /= kept_share**0.5
    rows = rows.assign(
        radius=radius,
        neighbours=2 * radius * rows.bandwidth * rows.n_particles / study.length,
        kept_variance=kept_share,
    )
    rows.insert(0, "variant", variant(study))
    return rows


def tabulate(studies: list[Study]) -> pd.DataFrame:
    """Return a row for each kernel, experiment and N. The first kernel is the reference."""
    parts = [_rows_of_variant(study, reference=studies[0]) for study in studies]
    return pd.concat(parts, ignore_index=True)


def _densest(table: pd.DataFrame, experiment: str) -> pd.DataFrame:
    """Return one experiment's rows at the largest N, by the kernel's name."""
    rows = table[table.experiment == experiment]
    return rows[rows.n_particles == rows.n_particles.max()].set_index("variant")


def draw(table: pd.DataFrame) -> Figure:
    """Draw each kernel's error at the largest N, with its number of neighbours in the label."""
    figure = style.new_figure(2.7)
    even_ax, random_ax = figure.subplots(1, 2, sharey=True)
    panels = [(even_ax, "a", "equally-spaced"), (random_ax, "b", "random-spaced")]
    for ax, letter, experiment in panels:
        rows = _densest(table, experiment)
        labels = [f"{name} ({count:.0f})" for name, count in rows.neighbours.items()]
        look = style.LINE | {"fmt": "o", "color": style.COLOURS[0]}
        ax.errorbar(rows.rmse_mean, labels, xerr=2 * rows.rmse_sem, **look)
        ax.set(title=f"({letter}) {experiment}, $N$ = {rows.n_particles.iloc[0]}")
        ax.grid(axis="y", color="0.9")
    even_ax.set(xscale="log", xlabel="RMSE at $h = \\ell$", ylabel="Kernel (neighbours)")
    even_ax.invert_yaxis()
    _, largest_error = random_ax.get_xlim()
    random_ax.set(xlim=(0, 1.15 * largest_error), xlabel="Mean RMSE at $h = \\ell$, ±2 std. errors")
    return figure


def _excess(row: pd.Series) -> str:
    """Format by how many percent a kernel's RMSE exceeds that of the first kernel."""
    one_percent = (row.rmse_mean - row.rmse_difference_mean) / 100
    mean = row.rmse_difference_mean / one_percent
    error = row.rmse_difference_sem / one_percent
    if error >= _FINEST_PERCENTAGE:
        return plus_minus(mean, error)
    return three_digits(round(mean, 2) + 0.0)  # Adding 0.0 turns -0.0 into 0.0.


def numbers(table: pd.DataFrame) -> dict[str, Any]:
    """Return each kernel's figures at the largest N, and among random particles at the smallest."""
    even = _densest(table, "equally-spaced")
    dense = _densest(table, "random-spaced")
    sparse = table[table.experiment == "random-spaced"].groupby("variant").first()
    kernels = {}
    for name, row in dense.iterrows():
        kernels[name] = {
            "radius": f"{row.radius:.2f}",
            "neighbours": f"{row.neighbours:.0f}",
            "lost": three_digits(100 * (1 - row.kept_variance)),
            "even": three_digits(even.rmse_mean[name]),
            "random": _excess(row),
            "random_few": _excess(sparse.loc[name]),
        }
    reference = dense.index[0]
    gain_by_correction = even.rmse_mean["gaussian-3"] / even.rmse_mean["gaussian-3-corrected"]
    return {
        "n": int(dense.n_particles.iloc[0]),
        "few": int(sparse.n_particles.iloc[0]),
        "reference": [mean_and_error(rows.loc[reference], "rmse") for rows in (dense, sparse)],
        "dt": f"{dense['dt'].iloc[0]:g}",
        "realizations": int(dense.realizations.iloc[0]),
        "gain": f"{gain_by_correction:.0f}",
        "variants": kernels,
    }
