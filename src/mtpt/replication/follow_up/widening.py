"""What do kernels gain that widen only where the particles are too sparse for them?

A square has a fast half with the setting's `dispersion`, and a slow half with much less. A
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
from mtpt.replication.ensembles import pulse
from mtpt.replication.study import style
from mtpt.replication.study.errors import Refusal
from mtpt.replication.study.problem import Problem
from mtpt.replication.study.study import Study
from mtpt.replication.study.tables import read

from .presentation import as_percentage, hollow_markers

MEASURES = ("kept_fast", "kept_slow", "error_fast", "error_slow")
DIMENSION = 2
CONTRAST = 30  # the fast half's D over the slow half's
BETA = 0.75  # of any kernel that holds enough particles
NEIGHBOURS = 20  # that a kernel should hold
SCHEME_LABELS = {
    "fixed": "one $\\beta$",
    "lowered": "$\\beta$ lowered everywhere",
    "widened": "kernels widened where sparse",
}
# The plumes start with these centres and this width, in lengths of the square.
_CENTRES = np.array([[0.25, 0.5], [0.75, 0.5]])
_FIRST_WIDTH = 0.02
_PARTICLE_SECONDS = 1e-6  # for one step of all schemes


def check(problem: Problem) -> None:
    """Refuse settings that this experiment would ignore."""
    pulse.check_uncorrected(problem)
    if (problem.kernel, problem.form, problem.normalization) != ("parabolic", "kernel", "moment"):
        raise Refusal("The experiment widening needs kernel: parabolic and normalization: moment.")


def cases(problem: Problem) -> list[dict[str, Any]]:
    """Return the labels of each Δt and scheme."""
    return [{"dt": dt, "scheme": scheme} for dt in problem.dt for scheme in SCHEME_LABELS]


def _lowered_beta(problem: Problem, dt: float) -> float:
    """Return the β at which a kernel of the slow half holds enough particles."""
    slow_length = math.sqrt(2 * problem.dispersion / CONTRAST * dt)
    radius_at_unit_beta = support("parabolic", 2) * slow_length
    neighbours_at_unit_beta = math.pi * (radius_at_unit_beta / problem.spacing) ** 2
    return min(BETA, neighbours_at_unit_beta / NEIGHBOURS)


def _transfer(problem: Problem, dispersion: Array, dt: float, scheme: str) -> mtpt.MassTransfer:
    """Return one scheme's process, given each particle's D."""
    options: dict[str, Any] = {"kernel": "parabolic", "average": "harmonic"}
    if scheme == "widened":
        return mtpt.MassTransfer(dispersion, beta=BETA, neighbours=NEIGHBOURS, **options)
    beta = _lowered_beta(problem, dt) if scheme == "lowered" else BETA
    return mtpt.MassTransfer(dispersion, beta=beta, normalization="moment", **options)


def measure(problem: Problem, realization: int) -> Array:
    """Return the growth of each plume's variance over the exact growth, and each relative error."""
    positions = problem.rng(realization).uniform(0, problem.length, (problem.n_particles, 2))
    of_halves = problem.dispersion * np.array([1, 1 / CONTRAST])
    is_slow = positions[:, 0] > problem.length / 2
    dispersion = of_halves[is_slow.astype(int)]
    # Each plume is a species, so these arrays have a row per particle and a column per plume.
    squared_distances = np.sum((positions[:, None] - problem.length * _CENTRES) ** 2, axis=2)

    def plumes(time: float) -> Array:
        variances = (_FIRST_WIDTH * problem.length) ** 2 + 2 * of_halves * time
        return np.exp(-squared_distances / (2 * variances)) / variances

    def second_moments(concentrations: Array) -> Array:
        return np.sum(concentrations * squared_distances, axis=0) / concentrations.sum(axis=0)

    start = plumes(0.0)
    exact = plumes(problem.duration)
    exact *= start.sum(axis=0) / exact.sum(axis=0)  # The article scales its exact answer too.
    exact_growth = second_moments(exact) - second_moments(start)
    rows = []
    for case in cases(problem):
        processes = [_transfer(problem, dispersion, **case)]
        end = pulse.run(problem, realization, case["dt"], processes, mtpt.State(positions, start))
        kept = (second_moments(end.concentrations) - second_moments(start)) / exact_growth
        errors = np.linalg.norm(end.concentrations - exact, axis=0) / np.linalg.norm(exact, axis=0)
        rows.append([*kept, *errors])
    return np.array(rows)


def seconds(problem: Problem) -> float:
    """Return a rough time for one realization."""
    return _PARTICLE_SECONDS * problem.n_particles * sum(map(problem.steps, problem.dt))


def tabulate(studies: list[Study]) -> pd.DataFrame:
    """Return a row for each Δt and scheme."""
    return pd.concat(read(study, "widening") for study in studies).drop(columns="experiment")


def draw(table: pd.DataFrame) -> Figure:
    """Draw each half's error against Δt."""
    figure = style.new_figure(2.6)
    axes = figure.subplots(1, 2, sharey=True)
    looks = hollow_markers(SCHEME_LABELS, linestyle="-")
    for ax, letter, half in zip(axes, "ab", ("fast", "slow"), strict=True):
        for scheme, rows in table.groupby("scheme"):
            style.means(ax, rows["dt"], rows, f"error_{half}", **looks[scheme])
        style.log_axes(ax, title=f"({letter}) The {half} half", xlabel="$\\Delta t$")
    axes[0].set_ylabel("RMSE / RMS of the exact answer")
    keys = [style.key(label, **looks[scheme]) for scheme, label in SCHEME_LABELS.items()]
    style.legend_below(figure, keys)
    return figure


def numbers(table: pd.DataFrame) -> dict[str, Any]:
    """Return the experiment's settings, and all its results in percent."""
    table_rows = []
    for row in table.to_dict("records"):
        percentages = [as_percentage(row, name) for name in MEASURES]
        table_rows.append([f"{row['dt']:g}", row["scheme"], *percentages])
    return {
        "n": f"{table.n_particles.iloc[0]:,}",
        "realizations": int(table.realizations.iloc[0]),
        "contrast": CONTRAST,
        "beta": BETA,
        "neighbours": NEIGHBOURS,
        "rows": table_rows,
    }
