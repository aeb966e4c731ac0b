"""How does the share of mixing shape the mean plume and the concentration variance?

Spreading against mixing: the concentration variance in a 1D Gaussian plume.

The plume starts smooth, so that no special source is needed. Each Δt runs once with
h = ℓ, which is β = 1, and once with h = `max_bandwidth`.
"""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import mtpt
from mtpt.particles.arrays import Array
from mtpt.replication.ensembles.pulse import (
    check_bandwidths,
    check_uncorrected,
    run,
    transfer_options,
)
from mtpt.replication.study import style
from mtpt.replication.study.problem import Problem
from mtpt.replication.study.rounding import plus_minus
from mtpt.replication.study.study import Study
from mtpt.replication.study.tables import read

MEASURES = ("plume_variance", "concentration_variance")
DIMENSION = 1
_SNAPSHOTS = 40
_VIEWS = {"beta": "$\\beta = 1$", "bandwidth": "fixed $h$"}


def check(problem: Problem) -> None:
    """Refuse settings that this experiment would ignore."""
    check_uncorrected(problem)
    check_bandwidths(problem)


def initial_variance(problem: Problem) -> float:
    """The plume starts with a sixteenth of the variance that dispersion will add."""
    return problem.dispersion * problem.duration / 8


def _times(problem: Problem, dt: float) -> Array:
    return dt * np.unique(np.geomspace(1, problem.steps(dt), _SNAPSHOTS).round())


def _bandwidths(problem: Problem, dt: float) -> list[float]:
    return sorted({problem.bandwidths(dt)[0], problem.max_bandwidth})


def cases(problem: Problem) -> list[dict[str, float]]:
    """Each Δt and bandwidth, at times spread evenly in the logarithm."""
    return [
        {"dt": dt, "bandwidth": h, "beta": (problem.dispersion_length(dt) / h) ** 2, "time": time}
        for dt in problem.dt
        for h in _bandwidths(problem, dt)
        for time in _times(problem, dt)
    ]


def _mean_plume(problem: Problem, x: Array, time: float) -> Array:
    variance = initial_variance(problem) + 2 * problem.dispersion * time
    return np.exp(-((x - problem.length / 2) ** 2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)


def measure(problem: Problem, realization: int) -> Array:
    """The plume's second moment, and ∫(C - C̄)² dx / ∫C̄² dx about the exact mean C̄."""
    x = problem.rng(realization).uniform(0, problem.length, problem.n_particles)
    mixing, rows = problem.transfer_share * problem.dispersion, []
    for dt in problem.dt:
        for h in _bandwidths(problem, dt):
            transfer = mtpt.MassTransfer(mixing, bandwidth=h, **transfer_options(problem))
            chain = [mtpt.RandomWalk(problem.dispersion - mixing), transfer]
            start = mtpt.State(x, _mean_plume(problem, x, 0.0))
            solution = run(problem, realization, dt, chain, start, _times(problem, dt))
            for time, state in zip(solution.times[1:], solution.states[1:], strict=True):
                mean, c = _mean_plume(problem, state.positions, time), state.concentrations
                moment = np.sum(c * (state.positions - problem.length / 2) ** 2) / c.sum()
                rows.append((moment, np.sum((c - mean) ** 2) / np.sum(mean**2)))
    return np.array(rows)


def dense_limit(problem: Problem, dt: float, bandwidth: float) -> Array:
    """`concentration_variance` after each step, for a Gaussian kernel and N → ∞.

    A walk smooths the mean m and keeps ∫⟨C²⟩. A transfer sets C ← (1 - β) C + β W∗m.
    Both are products in Fourier space, where Parseval's theorem gives the integrals.
    """
    start = initial_variance(problem)
    k2 = np.linspace(-8, 8, 4001) ** 2 / start
    beta, kernel = (problem.dispersion_length(dt) / bandwidth) ** 2, np.exp(-k2 * bandwidth**2 / 2)
    mean = np.exp(-k2 * start / 2)
    square, result = np.sum(mean**2), []
    for step in range(1, problem.steps(dt) + 1):
        mean = mean * np.exp(-k2 * (1 - problem.transfer_share) * problem.dispersion * dt)
        variance = square - np.sum(mean**2)
        mean = mean * (1 - beta + beta * kernel)
        square = (1 - beta) ** 2 * variance + np.sum(mean**2)
        exact = np.exp(-k2 * (start / 2 + problem.dispersion * step * dt))
        result.append(((1 - beta) ** 2 * variance + np.sum((mean - exact) ** 2)) / np.sum(exact**2))
    return np.array(result)


def seconds(problem: Problem) -> float:
    """A rough time for one realization."""
    return 2 * math.fsum(map(problem.steps, problem.dt)) * (1e-4 + 4e-8 * problem.n_particles)


def tabulate(studies: list[Study]) -> pd.DataFrame:
    """The measurements over time, beside their exact and dense-limit values."""
    parts = []
    for study in studies:
        for (size, dt, h), rows in read(study, "mixing").groupby(
            ["n_particles", "dt", "bandwidth"]
        ):
            problem, steps = study.problem("mixing", size), (rows.time / dt).round().astype(int)
            parts.append(
                rows.assign(
                    transfer_share=study.transfer_share,
                    spacing=problem.spacing,
                    view="beta" if np.isclose(rows.beta.iloc[0], 1) else "bandwidth",
                    plume_variance_exact=initial_variance(problem)
                    + 2 * study.dispersion * rows.time,
                    concentration_variance_dense=dense_limit(problem, dt, h)[steps - 1].round(14),
                )
            )
    table = pd.concat(parts).drop(columns="experiment")
    return table.set_index(["transfer_share", "view"]).reset_index()


def _peaks(table: pd.DataFrame) -> pd.DataFrame:
    """At β = 1, the row of highest concentration variance for each share and N."""
    rows = table[table.view == "beta"]
    return rows.loc[
        rows.groupby(["transfer_share", "n_particles"]).concentration_variance_mean.idxmax()
    ]


def _draw_peaks(ax: Axes, table: pd.DataFrame) -> None:
    for colour, (_, rows) in zip(
        style.COLOURS, list(_peaks(table).groupby("transfer_share"))[::-1], strict=False
    ):
        look = {"color": colour, "fmt": "o-", "markerfacecolor": "white"}
        style.means(ax, rows.spacing / rows.bandwidth, rows, "concentration_variance", **look)
    style.log_axes(
        ax,
        xlabel="$s/\\ell$",
        ylabel="Peak concentration variance",
        title="(b) $\\beta = 1$, every $N$",
    )


def draw(table: pd.DataFrame) -> Figure:
    """The final width of the plume, and the concentration variance over time."""
    figure = style.new_figure(4.6)
    (width, sparse), curves = figure.subplots(2, 2)
    _draw_peaks(sparse, table)
    table = table[table.n_particles == table.n_particles.max()]
    curves[1].sharey(curves[0])
    shares = sorted(table.transfer_share.unique(), reverse=True)
    for k, (ax, (view, label)) in enumerate(zip(curves, _VIEWS.items(), strict=True)):
        for colour, share in zip(style.COLOURS, shares, strict=False):
            rows = table[(table.view == view) & (table.transfer_share == share)]
            look = {"color": colour, "fmt": "os"[k], "markerfacecolor": "white", **style.LINE}
            style.means(ax, rows.time, rows, "concentration_variance", **look | {"markersize": 2.5})
            if view == "bandwidth":
                ax.plot(rows.time, rows.concentration_variance_dense, color=colour, linewidth=0.8)
            end = rows.iloc[-1]
            ratio, error = (
                end[["plume_variance_mean", "plume_variance_sem"]] / end.plume_variance_exact
            )
            width.errorbar(share * 1.2 ** (2 * k - 1), ratio, 2 * error, **look)
        style.log_axes(ax, xlabel="Time", title=f"({'cd'[k]}) {label}")
    curves[0].set_ylabel("$\\int (C - \\bar C)^2 \\, / \\int \\bar C^2$")
    width.axhline(1, **style.GUIDE)
    width.set(
        xscale="log",
        title="(a)",
        xlabel="$D_\\mathrm{MT}/D$",
        ylabel="Final plume variance / exact",
    )
    grey = {"color": "0.3", "markerfacecolor": "white", "linestyle": "none"}
    style.legend_below(
        figure,
        [
            style.key(f"$D_\\mathrm{{MT}}/D$ = {s:g}", color=c, linewidth=2)
            for s, c in zip(shares, style.COLOURS, strict=False)
        ],
        [style.key(label, marker=m, **grey) for label, m in zip(_VIEWS.values(), "os", strict=True)]
        + [style.key("dense limit", color="0.3")],
    )
    return figure


def numbers(table: pd.DataFrame) -> dict[str, Any]:
    """For each share and view: the final width, and the peak and end of the variance."""
    peaks, rows = _peaks(table), []
    table = table[table.n_particles == table.n_particles.max()]
    for (view, share), group in table.groupby(["view", "transfer_share"], sort=False):
        end, top = group.iloc[-1], group.loc[group.concentration_variance_mean.idxmax()]
        width = end[["plume_variance_mean", "plume_variance_sem"]] / end.plume_variance_exact
        rows.append(
            {
                "view": view,
                "share": f"{share:g}",
                "width": plus_minus(*width),
                "peak": plus_minus(top.concentration_variance_mean, top.concentration_variance_sem),
                "time": f"{top.time:g}",
                "end": plus_minus(end.concentration_variance_mean, end.concentration_variance_sem),
                "dense": plus_minus(end.concentration_variance_dense, 0),
            }
        )
    gaps = table.plume_variance_mean / table.plume_variance_exact - 1
    first = table[table.view == "bandwidth"].iloc[0]
    return {
        "rows": sorted(rows, key=lambda row: row["view"], reverse=True),
        "n": int(first.n_particles),
        "dt": f"{first['dt']:g}",
        "bandwidth": f"{first.bandwidth:g}",
        "realizations": int(first.realizations),
        "sizes": [str(size) for size in peaks.n_particles.unique()],
        "peaks": [
            [f"{share:g}"]
            + [
                f"{plus_minus(p.concentration_variance_mean, p.concentration_variance_sem)}"
                f" ({p.spacing / p.bandwidth:.2g})"
                for p in group.itertuples()
            ]
            for share, group in peaks.groupby("transfer_share")
        ][::-1],
        "width_gap": f"{100 * gaps.abs().max():.1f}",
    }
