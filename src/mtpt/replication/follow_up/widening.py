"""What do kernels gain that widen only where the particles are too sparse for them?

A square has a fast half with the given dispersion, and a slow half with a thirtieth of it. A
Gaussian plume spreads in the middle of each half, among fixed random particles. All schemes
have the parabolic kernel, and the harmonic average.
"""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import mtpt
from mtpt.particles.arrays import Array
from mtpt.particles.transfer.kernels import support
from mtpt.replication.ensembles.pulse import check_uncorrected, run
from mtpt.replication.study import style
from mtpt.replication.study.errors import Refusal
from mtpt.replication.study.problem import Problem
from mtpt.replication.study.rounding import plus_minus
from mtpt.replication.study.study import Study
from mtpt.replication.study.tables import read

MEASURES = ("kept_fast", "kept_slow", "error_fast", "error_slow")
DIMENSION = 2
CONTRAST, BETA, NEIGHBOURS = 30, 0.75, 20
SCHEMES = {
    "fixed": "one $\\beta$",
    "lowered": "$\\beta$ lowered everywhere",
    "widened": "kernels widened where sparse",
}
_CENTRES, _WIDTH = np.array([[0.25, 0.5], [0.75, 0.5]]), 0.02  # in lengths of the square


def check(problem: Problem) -> None:
    """Refuse settings that this experiment would ignore."""
    check_uncorrected(problem)
    chosen = problem.kernel, problem.form, problem.normalization
    if chosen != ("parabolic", "kernel", "moment"):
        raise Refusal("The experiment widening needs kernel: parabolic and normalization: moment.")


def cases(problem: Problem) -> list[dict[str, Any]]:
    """Each Δt and scheme."""
    return [{"dt": dt, "scheme": scheme} for dt in problem.dt for scheme in SCHEMES]


def _options(problem: Problem, dt: float, scheme: str) -> dict[str, Any]:
    if scheme == "widened":
        return {"beta": BETA, "neighbours": NEIGHBOURS}
    # At β = 1, a kernel of the slow half holds this many particles.
    radius = support("parabolic", 2) * math.sqrt(2 * problem.dispersion / CONTRAST * dt)
    held = math.pi * (radius / problem.spacing) ** 2
    beta = min(BETA, held / NEIGHBOURS) if scheme == "lowered" else BETA
    return {"beta": beta, "normalization": problem.normalization}


def measure(problem: Problem, realization: int) -> Array:
    """For each plume: the growth of its variance over the exact growth, and its relative error."""
    x = problem.rng(realization).uniform(0, problem.length, (problem.n_particles, 2))
    dispersions = problem.dispersion * np.array([1, 1 / CONTRAST])
    local = dispersions[(x[:, 0] > problem.length / 2).astype(int)]
    squares = np.sum((x[:, None] - problem.length * _CENTRES) ** 2, axis=2)

    def plumes(time: float) -> Array:
        variances = (_WIDTH * problem.length) ** 2 + 2 * dispersions * time
        return np.exp(-squares / (2 * variances)) / variances

    def spread(c: Array) -> Array:
        return np.sum(c * squares, axis=0) / c.sum(axis=0)

    start, exact, rows = plumes(0.0), plumes(problem.duration), []
    exact *= start.sum(axis=0) / exact.sum(axis=0)  # as in the article
    for case in cases(problem):
        options = _options(problem, **case)
        transfer = mtpt.MassTransfer(local, kernel="parabolic", average="harmonic", **options)
        end = run(problem, realization, case["dt"], [transfer], mtpt.State(x, start)).concentrations
        kept = (spread(end) - spread(start)) / (spread(exact) - spread(start))
        rows.append([*kept, *np.linalg.norm(end - exact, axis=0) / np.linalg.norm(exact, axis=0)])
    return np.array(rows)


def seconds(problem: Problem) -> float:
    """A rough time for one realization."""
    return 1e-6 * problem.n_particles * sum(map(problem.steps, problem.dt))


def tabulate(studies: list[Study]) -> pd.DataFrame:
    """A row for each Δt and scheme."""
    return pd.concat(read(study, "widening") for study in studies).drop(columns="experiment")


def draw(table: pd.DataFrame) -> Figure:
    """Each half's error against Δt."""
    figure = style.new_figure(2.6)
    looks = {
        scheme: {"color": colour, "marker": marker, "markerfacecolor": "none"}
        for scheme, colour, marker in zip(SCHEMES, style.COLOURS, style.MARKERS, strict=False)
    }
    axes = figure.subplots(1, 2, sharey=True)
    for ax, letter, half in zip(axes, "ab", ("fast", "slow"), strict=True):
        for scheme, rows in table.groupby("scheme"):
            style.means(ax, rows["dt"], rows, f"error_{half}", **looks[scheme])
        style.log_axes(ax, title=f"({letter}) The {half} half", xlabel="$\\Delta t$")
    axes[0].set_ylabel("RMSE / RMS of the exact answer")
    style.legend_below(figure, [style.key(SCHEMES[name], **look) for name, look in looks.items()])
    return figure


def numbers(table: pd.DataFrame) -> dict[str, Any]:
    """All rows, in percent."""

    def cells(row: dict[str, Any]) -> list[str]:
        return [plus_minus(100 * row[f"{m}_mean"], 100 * row[f"{m}_sem"]) for m in MEASURES]

    return {
        "n": f"{table.n_particles.iloc[0]:,}",
        "realizations": int(table.realizations.iloc[0]),
        "contrast": CONTRAST,
        "beta": BETA,
        "neighbours": NEIGHBOURS,
        "rows": [[f"{r['dt']:g}", r["scheme"], *cells(r)] for r in table.to_dict("records")],
    }
