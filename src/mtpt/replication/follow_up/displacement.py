"""Which settings give incomplete mixing that is physical, where A displaces B and they react?

The reaction A + B → C is instant, on each particle. In 1D the medium is a column, and in 2D it is a
log-normal aquifer. Dispersion is isotropic, and a share of it is mass transfer. Each share runs
in two views: with β = 1, and with the fixed bandwidth `max_bandwidth`.
"""

import itertools
import warnings
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import mtpt
from mtpt.particles.arrays import Array
from mtpt.replication.ensembles.pulse import check_bandwidths, check_uncorrected, transfer_options
from mtpt.replication.study import style
from mtpt.replication.study.errors import Refusal
from mtpt.replication.study.problem import Problem
from mtpt.replication.study.study import Study
from mtpt.replication.study.tables import read

from .aquifers import LENGTH_OVER_WIDTH, log_normal_flow
from .presentation import (
    VIEW_LABELS,
    VIEW_SYMBOLS,
    Look,
    colours,
    log_x_axis,
    mean_and_error,
    share_keys,
)

MEASURES = ("product", "rate")
SHARES = (1, 0.1, 0.01)  # of D, in mass transfer
LOG_VARIANCES = {1: (0,), 2: (1, 4)}  # of K, for each dimension
# Both are shares of the medium's length, and keep the front well clear of its ends.
_FRONT_AT_START = 0.2
_DISTANCE_TRAVELLED = 0.4

_VIEW_LOOKS: dict[str, Look] = {
    "beta": {"marker": "o", "linestyle": "-", "markerfacecolor": "white"},
    "bandwidth": {"marker": "s", "linestyle": "--", "markerfacecolor": "white"},
}

# These describe a usual run, for the estimate of its time.
_STEP_SECONDS = 1e-3
_PARTICLE_SECONDS = 3e-7
_PAIR_SECONDS = 6e-10
_AQUIFER_SECONDS = 1.0
_KERNEL_AREA = 150  # in units of h²


def check(problem: Problem) -> None:
    """Refuse settings that this experiment would ignore, or for which it has no medium."""
    check_uncorrected(problem)
    check_bandwidths(problem)
    if problem.dimension not in LOG_VARIANCES or min(map(problem.steps, problem.dt)) < 2:
        raise Refusal(
            "The experiment displacement needs a dimension of 1 or 2, and two or more steps."
        )


def cases(problem: Problem) -> list[dict[str, Any]]:
    """Return the labels of each variance of ln K, Δt, share of mass transfer, and view."""
    grid = itertools.product(LOG_VARIANCES[problem.dimension], problem.dt, SHARES, VIEW_LABELS)
    return [
        {"log_variance": log_variance, "dt": dt, "share": share, "view": view}
        for log_variance, dt, share, view in grid
    ]


def medium(problem: Problem, realization: int, log_variance: float) -> mtpt.Flow:
    """Return a realization's flow. Every N has the same, so the ensembles compare in pairs."""
    velocity = _DISTANCE_TRAVELLED * problem.length / problem.duration
    if problem.dimension == 1:
        return mtpt.Flow.column(problem.length, velocity)
    (random_bits,) = np.random.SeedSequence([problem.seed, realization]).generate_state(1)
    seed = int(random_bits >> 1)  # A seed of 31 bits fits any platform's signed integer.
    return log_normal_flow(problem.length, velocity, log_variance, seed)


def _react(concentrations: Array, dt: float) -> Array:
    """Let A and B consume each other on each particle, until one of them is gone."""
    return concentrations - concentrations.min(axis=1, keepdims=True)


def _run(
    problem: Problem, realization: int, flow: mtpt.Flow, dt: float, share: float, view: str
) -> list[float]:
    """Return the measures of one case."""
    options = transfer_options(problem)
    if view == "beta":
        options["beta"] = 1
    else:
        options["bandwidth"] = problem.max_bandwidth
    processes: list[Any] = [
        mtpt.Advection(flow, inflow=[1, 0]),
        mtpt.RandomWalk((1 - share) * problem.dispersion),
        mtpt.MassTransfer(share * problem.dispersion, **options),
        mtpt.Reaction(_react),
    ]
    positions = flow.fill(problem.n_particles, problem.rng(realization))
    along_flow = positions.reshape(len(positions), -1)[:, 0]
    is_behind_front = along_flow < _FRONT_AT_START * problem.length
    halfway = problem.steps(dt) // 2 * dt
    solution = mtpt.simulate(
        positions,
        np.column_stack([is_behind_front, ~is_behind_front]),
        processes,
        dt=dt,
        duration=problem.duration,
        seed=problem.rng(realization, dt),
        save_at=halfway,
        progress=False,
    )
    # The budget has a row for A and a row for B, at the start, halfway and at the end.
    reacted_of_a = solution.budget().reacted[::2]
    _, product_halfway, product = reacted_of_a * problem.length / flow.pore_volume()
    return [product, (product - product_halfway) / (problem.duration - halfway)]


def measure(problem: Problem, realization: int) -> Array:
    """Return the final product and its rate in the second half, both per unit of pore area."""
    flows = {
        log_variance: medium(problem, realization, log_variance)
        for log_variance in LOG_VARIANCES[problem.dimension]
    }
    rows = []
    # The library would warn of too few particles, whose effect is what we measure.
    with warnings.catch_warnings(action="ignore", category=mtpt.ResolutionWarning):
        for case in cases(problem):
            flow = flows[case["log_variance"]]
            rows.append(_run(problem, realization, flow, case["dt"], case["share"], case["view"]))
    return np.array(rows)


def seconds(problem: Problem) -> float:
    """Return a rough time for one realization."""
    steps = sum(problem.steps(case["dt"]) for case in cases(problem))
    total = steps * (_STEP_SECONDS + problem.n_particles * _PARTICLE_SECONDS)
    if problem.dimension == 2:
        density = LENGTH_OVER_WIDTH / problem.spacing**2
        neighbours = _KERNEL_AREA * problem.max_bandwidth**2 * density
        total += _AQUIFER_SECONDS + steps * problem.n_particles * neighbours * _PAIR_SECONDS
    return total


def tabulate(studies: list[Study]) -> pd.DataFrame:
    """Return the rows of all media, with the product of a well-mixed column beside them.

    The column `crowding` is the expected weight of a particle's neighbours, over its own weight.
    """
    parts = []
    for study in studies:
        dimension = study.dimension
        rows = read(study, "displacement").drop(columns="experiment")
        dispersion_length = np.sqrt(2 * rows.share * study.dispersion * rows["dt"])
        rows["bandwidth"] = dispersion_length.where(rows.view == "beta", study.max_bandwidth)
        density = rows.n_particles / study.length**dimension * LENGTH_OVER_WIDTH ** (dimension - 1)
        rows["crowding"] = density * (np.sqrt(2 * np.pi) * rows.bandwidth) ** dimension
        rows["product_column"] = 2 * np.sqrt(study.dispersion * study.duration / np.pi)
        parts.append(rows)
    return pd.concat(parts)


def _medium_name(log_variance: float) -> str:
    return f"var(ln K) = {log_variance:g}" if log_variance else "column"


def draw(table: pd.DataFrame) -> Figure:
    """Draw the product and its rate against N, with a column of panels for each medium."""
    figure = style.new_figure(4.4)
    media = table.groupby("log_variance")
    axes = figure.subplots(2, media.ngroups, sharex="col", squeeze=False)
    share_colours = colours(SHARES)
    for (product_ax, rate_ax), (log_variance, rows) in zip(axes.T, media, strict=True):
        for (share, view), curve in rows.groupby(["share", "view"]):
            look = _VIEW_LOOKS[view] | {"color": share_colours[share]}
            style.means(product_ax, curve.n_particles, curve, "product", **look)
            style.means(rate_ax, curve.n_particles, curve, "rate", **look)
        product_ax.axhline(rows.product_column.iloc[0], linestyle=":", **style.GUIDE)
        product_ax.set_title(_medium_name(log_variance))
        product_ax.set_ylim(bottom=0)
        rate_ax.set_ylim(bottom=0)
        log_x_axis(rate_ax, "$N$", rows.n_particles)
    axes[0, 0].set_ylabel("Product")
    axes[1, 0].set_ylabel("Its rate, second half")

    line_keys = [
        style.key(label, color="0.3", **_VIEW_LOOKS[view]) for view, label in VIEW_LABELS.items()
    ]
    line_keys.append(style.key("well-mixed column", linestyle=":", **style.GUIDE))
    style.legend_below(figure, share_keys(share_colours), line_keys)
    return figure


def _table_rows(of_medium: pd.DataFrame) -> list[list[str]]:
    """Return one medium's rows of the paper's table, which are those of its largest N."""
    by_size = [rows.set_index(["view", "share"]) for _, rows in of_medium.groupby("n_particles")]
    second_densest, densest = by_size[-2:]
    full_mixing = densest.loc["beta", 1]
    table_rows = []
    for (view, share), row in densest.sort_index(ascending=False).iterrows():
        change = row.product_mean / second_densest.product_mean[view, share] - 1
        table_rows.append(
            [
                _medium_name(row.log_variance),
                VIEW_SYMBOLS[view],
                f"{share:g}",
                f"{row.crowding:.3g}",
                mean_and_error(row, "product", unit=row.product_column),
                f"{row.product_mean / full_mixing.product_mean:.2f}",
                f"{row.rate_mean / full_mixing.rate_mean:.2f}",
                f"{change:+.0%}".replace("-", "−"),
            ]
        )
    return table_rows


def numbers(table: pd.DataFrame) -> dict[str, Any]:
    """Return each setting's product at the largest N, and how the product changes with N."""
    table_rows = []
    for _, of_medium in table.groupby("log_variance"):
        table_rows += _table_rows(of_medium)

    is_aquifer = table.log_variance > 0
    has_fixed_bandwidth = table.view == "bandwidth"
    least_mixed = table[is_aquifer & has_fixed_bandwidth & (table.share == min(SHARES))]
    rises = least_mixed.groupby("log_variance").product_mean.pct_change()
    largest_rises = rises.groupby(least_mixed.n_particles).max().dropna()

    column_and_aquifers = table.groupby(is_aquifer)
    return {
        "rows": table_rows,
        "rises": [f"up to {rise:.0%}" for rise in largest_rises],
        "dt": f"{table['dt'].iloc[0]:g}",
        "bandwidth": f"{table.bandwidth[has_fixed_bandwidth].iloc[0]:g}",
        "n": [f"{n_particles:,}" for n_particles in column_and_aquifers.n_particles.max()],
        "realizations": [int(count) for count in column_and_aquifers.realizations.max()],
    }
