"""How does the share of mass transfer shape the mean plume and the concentration variance?

A Gaussian plume spreads among walkers in 1D. It starts smooth, so that no special source is needed.
Each Δt runs in two views: with h = ℓ, which is β = 1, and with the fixed bandwidth `max_bandwidth`.
"""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import mtpt
from mtpt.particles.arrays import Array
from mtpt.replication.ensembles import pulse
from mtpt.replication.study import style
from mtpt.replication.study.problem import Problem
from mtpt.replication.study.study import Study
from mtpt.replication.study.tables import read

from .presentation import (
    VIEW_LABELS,
    VIEW_SYMBOLS,
    colours,
    mean_and_error,
    share_keys,
    three_digits,
)

MEASURES = ("plume_variance", "concentration_variance")
DIMENSION = 1
_MOST_SAVED_TIMES = 40
# The dense limit sums over these wavenumbers, in units of one over the plume's first width.
_WAVENUMBERS = np.linspace(-8, 8, 4001)
_DENSE_LIMIT_DECIMALS = 14  # Further decimals are round-off, and would differ between machines.

_VIEW_MARKERS = {"beta": "o", "bandwidth": "s"}
# In panel (a), each view is moved sideways by this factor, so that their markers do not overlap.
_VIEW_SHIFTS = {"beta": 1 / 1.2, "bandwidth": 1.2}

_STEP_SECONDS = 1e-4
_PARTICLE_SECONDS = 4e-8  # for one step


def check(problem: Problem) -> None:
    """Refuse settings that this experiment would ignore, and a fixed bandwidth below ℓ."""
    pulse.check_uncorrected(problem)
    pulse.check_bandwidths(problem)


def initial_variance(problem: Problem) -> float:
    """Return the plume's first spatial variance, a sixteenth of the 2 D T that it will gain."""
    return problem.dispersion * problem.duration / 8


def _exact_variance(problem: Problem, time: Any) -> Any:
    """Return the mean plume's spatial variance at one time, or at several."""
    return initial_variance(problem) + 2 * problem.dispersion * time


def _saved_times(problem: Problem, dt: float) -> Array:
    """Return times at the ends of steps, spread evenly in the logarithm."""
    steps = np.geomspace(1, problem.steps(dt), _MOST_SAVED_TIMES).round()
    return dt * np.unique(steps)


def _bandwidths(problem: Problem, dt: float) -> list[float]:
    """Return ℓ and the fixed bandwidth."""
    return sorted({problem.bandwidths(dt)[0], problem.max_bandwidth})


def cases(problem: Problem) -> list[dict[str, float]]:
    """Return the labels of each Δt, bandwidth and saved time."""
    return [
        {"dt": dt, "bandwidth": h, "beta": (problem.dispersion_length(dt) / h) ** 2, "time": time}
        for dt in problem.dt
        for h in _bandwidths(problem, dt)
        for time in _saved_times(problem, dt)
    ]


def _mean_plume(problem: Problem, x: Array, time: float) -> Array:
    """Return the exact mean concentration C̄."""
    variance = _exact_variance(problem, time)
    return np.exp(-((x - problem.length / 2) ** 2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)


def _variances(problem: Problem, state: mtpt.State, time: float) -> list[float]:
    """Return the measures of the particles at one time."""
    concentrations = state.concentrations
    offsets = state.positions - problem.length / 2
    plume_variance = np.sum(concentrations * offsets**2) / concentrations.sum()
    mean = _mean_plume(problem, state.positions, time)
    concentration_variance = np.sum((concentrations - mean) ** 2) / np.sum(mean**2)
    return [plume_variance, concentration_variance]


def measure(problem: Problem, realization: int) -> Array:
    """Return the plume's spatial variance, and ∫(C - C̄)² dx / ∫C̄² dx about the exact mean C̄."""
    x = problem.rng(realization).uniform(0, problem.length, problem.n_particles)
    start = mtpt.State(x, _mean_plume(problem, x, 0.0))
    d_transfer = problem.transfer_share * problem.dispersion
    options = pulse.transfer_options(problem)
    rows = []
    for dt in problem.dt:
        for bandwidth in _bandwidths(problem, dt):
            processes = [
                mtpt.RandomWalk(problem.dispersion - d_transfer),
                mtpt.MassTransfer(d_transfer, bandwidth=bandwidth, **options),
            ]
            times = _saved_times(problem, dt)
            solution = pulse.run(problem, realization, dt, processes, start, save_at=times)
            for time, state in zip(solution.times[1:], solution.states[1:], strict=True):
                rows.append(_variances(problem, state, time))
    return np.array(rows)


def dense_limit(problem: Problem, dt: float, bandwidth: float) -> Array:
    """Return `concentration_variance` after each step, for a Gaussian kernel and N → ∞.

    A walk smooths the mean m of the concentrations, and keeps ∫⟨C²⟩. A transfer sets
    C ← (1 - β) C + β W∗m. Both are products in Fourier space, where Parseval's theorem turns each
    integral into a sum over the modes.
    """
    first_variance = initial_variance(problem)
    k_squared = _WAVENUMBERS**2 / first_variance
    beta = (problem.dispersion_length(dt) / bandwidth) ** 2
    walk_factors = np.exp(-k_squared * (1 - problem.transfer_share) * problem.dispersion * dt)
    transfer_factors = 1 - beta + beta * np.exp(-k_squared * bandwidth**2 / 2)

    mean = np.exp(-k_squared * first_variance / 2)
    mean_square = np.sum(mean**2)  # ∫⟨C²⟩
    results = []
    for step in range(1, problem.steps(dt) + 1):
        mean = mean * walk_factors
        scatter_after_walk = mean_square - np.sum(mean**2)
        mean = mean * transfer_factors
        scatter = (1 - beta) ** 2 * scatter_after_walk
        mean_square = scatter + np.sum(mean**2)
        exact = np.exp(-k_squared * (first_variance / 2 + problem.dispersion * step * dt))
        results.append((scatter + np.sum((mean - exact) ** 2)) / np.sum(exact**2))
    return np.array(results)


def seconds(problem: Problem) -> float:
    """Return a rough time for one realization."""
    steps = len(VIEW_LABELS) * sum(map(problem.steps, problem.dt))
    return steps * (_STEP_SECONDS + _PARTICLE_SECONDS * problem.n_particles)


def tabulate(studies: list[Study]) -> pd.DataFrame:
    """Return the measures over time, beside the exact plume variance and the dense limit."""
    parts = []
    for study in studies:
        table = read(study, "mixing").drop(columns="experiment")
        for (n_particles, dt, bandwidth), run in table.groupby(["n_particles", "dt", "bandwidth"]):
            problem = study.problem("mixing", n_particles)
            steps = (run.time / dt).round().astype(int)
            limit = dense_limit(problem, dt, bandwidth)[steps - 1]
            rows = run.assign(
                spacing=problem.spacing,
                plume_variance_exact=_exact_variance(problem, run.time),
                concentration_variance_dense=limit.round(_DENSE_LIMIT_DECIMALS),
            )
            rows.insert(0, "transfer_share", study.transfer_share)
            rows.insert(1, "view", "beta" if np.isclose(run.beta.iloc[0], 1) else "bandwidth")
            parts.append(rows)
    return pd.concat(parts, ignore_index=True)


def _peaks(table: pd.DataFrame) -> pd.DataFrame:
    """Return the row of the highest concentration variance at β = 1, for each share and N."""
    rows = table[table.view == "beta"]
    runs = rows.groupby(["transfer_share", "n_particles"])
    return rows.loc[runs.concentration_variance_mean.idxmax()]


def _draw_final_widths(ax: Axes, densest: pd.DataFrame, share_colours: dict[float, str]) -> None:
    """Draw the plume's final spatial variance over the exact one, against the share."""
    for (view, share), run in densest.groupby(["view", "transfer_share"]):
        end = run.iloc[-1]
        ax.errorbar(
            share * _VIEW_SHIFTS[view],
            end.plume_variance_mean / end.plume_variance_exact,
            2 * end.plume_variance_sem / end.plume_variance_exact,
            fmt=_VIEW_MARKERS[view],
            color=share_colours[share],
            markerfacecolor="white",
            **style.LINE,
        )
    ax.axhline(1, **style.GUIDE)
    ax.set(xscale="log", xlabel="$D_\\mathrm{MT}/D$", ylabel="Final plume variance / exact")


def _draw_peaks(ax: Axes, table: pd.DataFrame, share_colours: dict[float, str]) -> None:
    """Draw the peak of the concentration variance at β = 1, against the spacing."""
    peaks = _peaks(table)
    for share, colour in share_colours.items():
        rows = peaks[peaks.transfer_share == share]
        look = {"color": colour, "fmt": "o-", "markerfacecolor": "white"}
        style.means(ax, rows.spacing / rows.bandwidth, rows, "concentration_variance", **look)
    style.log_axes(ax, xlabel="$s/\\ell$", ylabel="Peak concentration variance")


def _draw_histories(
    ax: Axes, densest: pd.DataFrame, view: str, share_colours: dict[float, str]
) -> None:
    """Draw the concentration variance over time in one view. A fixed h also gets its limit."""
    look = {"fmt": _VIEW_MARKERS[view], "markerfacecolor": "white", "markersize": 2.5}
    for share, colour in share_colours.items():
        run = densest[(densest.view == view) & (densest.transfer_share == share)]
        style.means(ax, run.time, run, "concentration_variance", color=colour, **look)
        if view == "bandwidth":
            ax.plot(run.time, run.concentration_variance_dense, color=colour, linewidth=0.8)
    style.log_axes(ax, xlabel="Time")


def draw(table: pd.DataFrame) -> Figure:
    """Draw the final width of the plume, and the concentration variance at its peak and in time."""
    figure = style.new_figure(4.6)
    (width_ax, peak_ax), (beta_ax, bandwidth_ax) = figure.subplots(2, 2)
    bandwidth_ax.sharey(beta_ax)
    share_colours = colours(sorted(set(table.transfer_share), reverse=True))
    densest = table[table.n_particles == table.n_particles.max()]

    _draw_final_widths(width_ax, densest, share_colours)
    _draw_peaks(peak_ax, table, share_colours)
    _draw_histories(beta_ax, densest, "beta", share_colours)
    _draw_histories(bandwidth_ax, densest, "bandwidth", share_colours)
    width_ax.set_title("(a)")
    peak_ax.set_title("(b) $\\beta = 1$, every $N$")
    beta_ax.set_title(f"(c) {VIEW_LABELS['beta']}")
    bandwidth_ax.set_title(f"(d) {VIEW_LABELS['bandwidth']}")
    beta_ax.set_ylabel("$\\int (C - \\bar C)^2 \\, / \\int \\bar C^2$")

    grey = {"color": "0.3", "markerfacecolor": "white", "linestyle": "none"}
    keys = [
        style.key(VIEW_LABELS[view], marker=_VIEW_MARKERS[view], **grey) for view in VIEW_LABELS
    ]
    keys.append(style.key("dense limit", color="0.3"))
    style.legend_below(figure, share_keys(share_colours), keys)
    return figure


def _history_rows(densest: pd.DataFrame) -> list[list[str]]:
    """Return a row of the paper's table for each view and share, at one N."""
    table_rows = []
    for view, symbol in VIEW_SYMBOLS.items():
        for share, run in densest[densest.view == view].groupby("transfer_share", sort=False):
            end = run.iloc[-1]
            peak = run.loc[run.concentration_variance_mean.idxmax()]
            table_rows.append(
                [
                    symbol,
                    f"{share:g}",
                    mean_and_error(end, "plume_variance", unit=end.plume_variance_exact),
                    mean_and_error(peak, "concentration_variance"),
                    f"{peak.time:g}",
                    mean_and_error(end, "concentration_variance"),
                    three_digits(end.concentration_variance_dense),
                ]
            )
    return table_rows


def _peak_rows(table: pd.DataFrame) -> list[list[str]]:
    """Return a row of the paper's table of peaks for each share, with the largest share first."""
    table_rows = []
    for share, peaks in _peaks(table).groupby("transfer_share"):
        cells = [f"{share:g}"]
        for _, peak in peaks.iterrows():
            variance = mean_and_error(peak, "concentration_variance")
            cells.append(f"{variance} ({peak.spacing / peak.bandwidth:.2g})")
        table_rows.append(cells)
    return table_rows[::-1]


def numbers(table: pd.DataFrame) -> dict[str, Any]:
    """Return the plume's final width, and the peak and the end of the concentration variance."""
    densest = table[table.n_particles == table.n_particles.max()]
    width_gaps = densest.plume_variance_mean / densest.plume_variance_exact - 1
    with_fixed_bandwidth = densest[densest.view == "bandwidth"].iloc[0]
    return {
        "rows": _history_rows(densest),
        "n": int(with_fixed_bandwidth.n_particles),
        "dt": f"{with_fixed_bandwidth['dt']:g}",
        "bandwidth": f"{with_fixed_bandwidth.bandwidth:g}",
        "realizations": int(with_fixed_bandwidth.realizations),
        "sizes": [str(n_particles) for n_particles in sorted(set(table.n_particles))],
        "peaks": _peak_rows(table),
        "width_gap": f"{100 * width_gaps.abs().max():.1f}",
    }
