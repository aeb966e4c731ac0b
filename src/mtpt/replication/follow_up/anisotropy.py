"""The multi-Gaussian kernel, or isotropic transfer with an anisotropic walk?

Anisotropic dispersion of a 2D pulse among random particles, by two routes.

`dispersion` is the longitudinal coefficient, and the flow is oblique to the axes.
"kernel" transfers with the whole tensor; "split" transfers with the transverse part and
walks with the rest. The plume starts as the exact answer one step after the pulse, since
a lone source that walks would move the whole plume. A second species does start on one
particle, as the hardest test for negative concentrations.
"""

import itertools
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import mtpt
from mtpt.particles.arrays import Array
from mtpt.replication.ensembles.pulse import check_uncorrected, run, transfer_options
from mtpt.replication.study import style
from mtpt.replication.study.problem import Problem
from mtpt.replication.study.rounding import plus_minus, span
from mtpt.replication.study.study import Study
from mtpt.replication.study.tables import ensemble, read

MEASURES = ("relative_error", "lowest_of_plume", "lowest_of_pulse")
DIMENSION = 2
RATIOS = (1, 4, 16, 64)
_ALONG = np.array([np.cos(np.pi / 6), np.sin(np.pi / 6)])
_ROUTES = {"kernel": "multi-Gaussian kernel", "split": "isotropic transfer and walk"}


def check(problem: Problem) -> None:
    """Refuse settings that this experiment would ignore."""
    check_uncorrected(problem)


def cases(problem: Problem) -> list[dict[str, Any]]:
    """Each Δt, ratio of longitudinal to transverse dispersion, and route."""
    grid = itertools.product(problem.dt, RATIOS, ("kernel", "split"))
    return [{"dt": dt, "ratio": ratio, "route": route} for dt, ratio, route in grid]


def _plume(problem: Problem, x: Array, tensor: Array, time: float) -> Array:
    r = x - problem.length / 2
    exponent = np.sum(r @ np.linalg.inv(tensor) * r, axis=1) / (4 * time)
    return np.exp(-exponent) / (4 * np.pi * time * np.sqrt(np.linalg.det(tensor)))


def _run(problem: Problem, realization: int, dt: float, ratio: int, route: str) -> list[float]:
    x = problem.rng(realization).uniform(0, problem.length, (problem.n_particles, 2))
    transverse = problem.dispersion / ratio
    spreading = (problem.dispersion - transverse) * np.outer(_ALONG, _ALONG)
    tensor, options = transverse * np.eye(2) + spreading, transfer_options(problem)
    chain: list[Any] = [mtpt.MassTransfer(tensor, **options)]
    if route == "split":
        chain = [mtpt.RandomWalk(spreading), mtpt.MassTransfer(transverse, **options)]
    distances = np.linalg.norm(x - problem.length / 2, axis=1)
    species = np.column_stack([_plume(problem, x, tensor, dt), distances == distances.min()])
    times = dt * np.arange(problem.steps(dt))
    solution = run(problem, realization, dt, chain, mtpt.State(x, species), times)
    exact = _plume(problem, solution.positions, tensor, problem.duration + dt)
    error = np.sqrt(np.sum((solution.concentrations[:, 0] - exact) ** 2) / np.sum(exact**2))
    peaks = np.array([state.concentrations.max(axis=0) for state in solution.states])
    return [error, *(solution.lowest_concentration / peaks).min(axis=0)]


def measure(problem: Problem, realization: int) -> Array:
    """RMSE over the RMS of the exact answer; and each species' lowest C / peak of any step."""
    return np.array([_run(problem, realization, **case) for case in cases(problem)])


def seconds(problem: Problem) -> float:
    """A rough time for one realization."""
    size, sweeps = problem.n_particles, 8 if problem.normalization == "sinkhorn" else 1
    near = [min(size, 300 * problem.dispersion * dt / problem.spacing**2) for dt in problem.dt]
    work = sum(problem.steps(dt) * (n + 200) for dt, n in zip(problem.dt, near, strict=True))
    return 4e-9 * sweeps * size * work


def tabulate(studies: list[Study]) -> pd.DataFrame:
    """Both routes under each normalisation."""
    parts = []
    for study in studies:
        worst = np.concatenate([ensemble(study, p).min(axis=0) for p in study.problems()])
        extremes = {f"{name}_worst": worst[:, MEASURES.index(name)] for name in MEASURES[1:]}
        parts.append(
            read(study, "anisotropy").assign(normalization=study.normalization, **extremes)
        )
    return pd.concat(parts).drop(columns="experiment").set_index("normalization").reset_index()


def draw(table: pd.DataFrame) -> Figure:
    """Error, and the lowest concentration of a pulse, against the anisotropy."""
    figure = style.new_figure(3.0)
    error, lowest = figure.subplots(1, 2)
    groups = list(table.groupby(["normalization", "n_particles"], sort=False))
    keys = []
    for marker, ((normalization, size), rows) in zip(style.MARKERS, groups, strict=False):
        look = {
            "marker": marker,
            "markerfacecolor": "none",
            "linestyle": "-" if normalization == "symmetric" else ":",
        }
        keys.append(style.key(f"{normalization}, $N$ = {size}", color="0.3", **look))
        for colour, route in zip(style.COLOURS, _ROUTES, strict=False):
            curve = rows[rows.route == route]
            for ax, name in ((error, "relative_error"), (lowest, "lowest_of_pulse")):
                style.means(ax, curve.ratio, curve, name, color=colour, **look)
    style.log_axes(error, "y", title="(a) Smooth plume", ylabel="RMSE / RMS of the exact answer")
    lowest.set(title="(b) Pulse on one particle", ylabel="Mean of lowest concentration / peak")
    ratios = sorted(table.ratio.unique())
    for ax in (error, lowest):
        ax.set(xscale="log", xlabel="$D_L / D_T$")
        ax.set_xticks(ratios, map(str, ratios))
        ax.set_xticks([], minor=True)
    routes = [
        style.key(label, color=c, linewidth=2)
        for label, c in zip(_ROUTES.values(), style.COLOURS, strict=False)
    ]
    style.legend_below(figure, routes, keys)
    return figure


def numbers(table: pd.DataFrame) -> dict[str, Any]:
    """Both routes at the largest N, and the lowest values anywhere."""
    symmetric = table[table.normalization == "symmetric"]
    rows = symmetric[symmetric.n_particles == symmetric.n_particles.max()]

    sinkhorn = table[table.normalization == "sinkhorn"]
    beside = symmetric[symmetric.n_particles.isin(sinkhorn.n_particles)]

    def cells(name: str, ratio: int) -> list[str]:
        chosen = rows[rows.ratio == ratio]
        return list(map(plus_minus, chosen[f"{name}_mean"], chosen[f"{name}_sem"]))

    return {
        "n": int(rows.n_particles.iloc[0]),
        "dt": f"{rows['dt'].iloc[0]:g}",
        "realizations": int(rows.realizations.iloc[0]),
        "rows": [
            [str(r), *cells("relative_error", r), *cells("lowest_of_pulse", r)]
            for r in rows.ratio.unique()
        ],
        "plume": plus_minus(table.lowest_of_plume_worst.min(), 0),
        "pulse": plus_minus(symmetric.lowest_of_pulse_worst.min(), 0),
        "sinkhorn": {
            "n": int(sinkhorn.n_particles.iloc[0]),
            "lowest": plus_minus(sinkhorn.lowest_of_pulse_worst.min(), 0),
            "symmetric": plus_minus(beside.lowest_of_pulse_worst.min(), 0),
            "ratio": span(sinkhorn.relative_error_mean.to_numpy() / beside.relative_error_mean),
        },
    }
