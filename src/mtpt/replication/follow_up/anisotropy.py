"""Which is better for anisotropic dispersion, a multi-Gaussian kernel or a random walk?

A 2D plume disperses among random particles, in a flow that is oblique to the axes. The setting
`dispersion` is the longitudinal coefficient. The route "kernel" transfers mass with the whole
tensor. The route "split" transfers with the transverse part, and walks with the rest.

The plume starts as the exact answer one step after the pulse, since a lone source that walks would
move the whole plume. A second species does start on one particle, as the hardest test for negative
concentrations.
"""

import itertools
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import mtpt
from mtpt.particles.arrays import Array
from mtpt.replication.ensembles import pulse
from mtpt.replication.study import style
from mtpt.replication.study.problem import Problem
from mtpt.replication.study.rounding import span
from mtpt.replication.study.study import Study
from mtpt.replication.study.tables import ensemble, read

from .presentation import colour_key, colours, log_x_axis, mean_and_error, three_digits

MEASURES = ("relative_error", "lowest_of_plume", "lowest_of_pulse")
DIMENSION = 2
RATIOS = (1, 4, 16, 64)  # of longitudinal to transverse dispersion
_FLOW_DIRECTION = np.array([np.cos(np.pi / 6), np.sin(np.pi / 6)])
_ROUTE_LABELS = {"kernel": "multi-Gaussian kernel", "split": "isotropic transfer and walk"}

# These describe a usual run, for the estimate of its time.
_PAIR_SECONDS = 4e-9
_PAIRS_AS_SLOW_AS_A_PARTICLE = 200
_KERNEL_AREA = 150  # in units of ℓ²
_SINKHORN_SWEEPS = 8


def check(problem: Problem) -> None:
    """Refuse settings that this experiment would ignore."""
    pulse.check_uncorrected(problem)


def cases(problem: Problem) -> list[dict[str, Any]]:
    """Return the labels of each Δt, ratio of longitudinal to transverse dispersion, and route."""
    grid = itertools.product(problem.dt, RATIOS, _ROUTE_LABELS)
    return [{"dt": dt, "ratio": ratio, "route": route} for dt, ratio, route in grid]


def _exact_plume(problem: Problem, positions: Array, tensor: Array, time: float) -> Array:
    """Return the concentrations some time after a unit mass was put at the centre."""
    offsets = positions - problem.length / 2
    exponent = np.sum(offsets @ np.linalg.inv(tensor) * offsets, axis=1) / (4 * time)
    return np.exp(-exponent) / (4 * np.pi * time * np.sqrt(np.linalg.det(tensor)))


def _start(problem: Problem, realization: int, tensor: Array, dt: float) -> mtpt.State:
    """Return random particles with two species: the plume, and a pulse on the central particle."""
    positions = problem.rng(realization).uniform(0, problem.length, (problem.n_particles, 2))
    distances = np.linalg.norm(positions - problem.length / 2, axis=1)
    is_central = distances == distances.min()
    plume = _exact_plume(problem, positions, tensor, dt)
    return mtpt.State(positions, np.column_stack([plume, is_central]))


def _run(problem: Problem, realization: int, dt: float, ratio: int, route: str) -> list[float]:
    """Return the measures of one case."""
    transverse = problem.dispersion / ratio
    spreading = (problem.dispersion - transverse) * np.outer(_FLOW_DIRECTION, _FLOW_DIRECTION)
    tensor = transverse * np.eye(2) + spreading
    options = pulse.transfer_options(problem)
    processes: list[Any]
    if route == "kernel":
        processes = [mtpt.MassTransfer(tensor, beta=1, **options)]
    else:
        processes = [mtpt.RandomWalk(spreading), mtpt.MassTransfer(transverse, beta=1, **options)]

    start = _start(problem, realization, tensor, dt)
    every_step = dt * np.arange(problem.steps(dt))
    solution = pulse.run(problem, realization, dt, processes, start, save_at=every_step)

    exact = _exact_plume(problem, solution.positions, tensor, problem.duration + dt)
    misfits = solution.concentrations[:, 0] - exact
    relative_error = np.sqrt(np.sum(misfits**2) / np.sum(exact**2))
    peaks = np.array([state.concentrations.max(axis=0) for state in solution.states])
    lowest_of_plume, lowest_of_pulse = (solution.lowest_concentration / peaks).min(axis=0)
    return [relative_error, lowest_of_plume, lowest_of_pulse]


def measure(problem: Problem, realization: int) -> Array:
    """Return the plume's RMSE over the RMS of the exact answer, and each species' lowest value.

    A lowest value is a share of the peak at the same time, and the least of all steps.
    """
    return np.array([_run(problem, realization, **case) for case in cases(problem)])


def seconds(problem: Problem) -> float:
    """Return a rough time for one realization."""
    pairs_per_particle = 0.0
    for dt in problem.dt:
        kernel_area = _KERNEL_AREA * 2 * problem.dispersion * dt
        neighbours = min(kernel_area / problem.spacing**2, problem.n_particles)
        pairs_per_particle += problem.steps(dt) * (neighbours + _PAIRS_AS_SLOW_AS_A_PARTICLE)
    sweeps = _SINKHORN_SWEEPS if problem.normalization == "sinkhorn" else 1
    return _PAIR_SECONDS * sweeps * problem.n_particles * pairs_per_particle


def tabulate(studies: list[Study]) -> pd.DataFrame:
    """Return both routes under each normalisation, with the lowest values of any realization."""
    parts = []
    for study in studies:
        rows = read(study, "anisotropy").drop(columns="experiment")
        rows.insert(0, "normalization", study.normalization)
        minima = [ensemble(study, problem).min(axis=0) for problem in study.problems()]
        worst = np.concatenate(minima)
        for name in ("lowest_of_plume", "lowest_of_pulse"):
            rows[f"{name}_worst"] = worst[:, MEASURES.index(name)]
        parts.append(rows)
    return pd.concat(parts, ignore_index=True)


def draw(table: pd.DataFrame) -> Figure:
    """Draw the plume's error, and the lowest concentration of a pulse, against the anisotropy."""
    figure = style.new_figure(3.0)
    error_ax, lowest_ax = figure.subplots(1, 2)
    route_colours = colours(_ROUTE_LABELS)
    groups = table.groupby(["normalization", "n_particles"], sort=False)
    group_keys = []
    for marker, ((normalization, n_particles), rows) in zip(style.MARKERS, groups, strict=False):
        linestyle = "-" if normalization == "symmetric" else ":"
        look = {"marker": marker, "markerfacecolor": "none", "linestyle": linestyle}
        group_keys.append(style.key(f"{normalization}, $N$ = {n_particles}", color="0.3", **look))
        for route, colour in route_colours.items():
            curve = rows[rows.route == route]
            style.means(error_ax, curve.ratio, curve, "relative_error", color=colour, **look)
            style.means(lowest_ax, curve.ratio, curve, "lowest_of_pulse", color=colour, **look)

    style.log_axes(error_ax, "y", title="(a) Smooth plume", ylabel="RMSE / RMS of the exact answer")
    lowest_ax.set(title="(b) Pulse on one particle", ylabel="Mean of lowest concentration / peak")
    for ax in figure.axes:
        log_x_axis(ax, "$D_L / D_T$", table.ratio)
    route_keys = [colour_key(label, route_colours[route]) for route, label in _ROUTE_LABELS.items()]
    style.legend_below(figure, route_keys, group_keys)
    return figure


def _table_row(ratio: int, routes: pd.DataFrame) -> list[str]:
    """Return the cells of one ratio in the paper's table, from a row for each route."""
    cells = [str(ratio)]
    for name in ("relative_error", "lowest_of_pulse"):
        cells += [mean_and_error(row, name) for _, row in routes.iterrows()]
    return cells


def numbers(table: pd.DataFrame) -> dict[str, Any]:
    """Return both routes at the largest N, and the lowest concentrations anywhere."""
    symmetric = table[table.normalization == "symmetric"]
    densest = symmetric[symmetric.n_particles == symmetric.n_particles.max()]
    sinkhorn = table[table.normalization == "sinkhorn"]
    symmetric_at_same_size = symmetric[symmetric.n_particles.isin(sinkhorn.n_particles)]
    error_ratios = (
        sinkhorn.relative_error_mean.to_numpy() / symmetric_at_same_size.relative_error_mean
    )
    return {
        "n": int(densest.n_particles.iloc[0]),
        "dt": f"{densest['dt'].iloc[0]:g}",
        "realizations": int(densest.realizations.iloc[0]),
        "rows": [_table_row(ratio, routes) for ratio, routes in densest.groupby("ratio")],
        "plume": three_digits(table.lowest_of_plume_worst.min()),
        "pulse": three_digits(symmetric.lowest_of_pulse_worst.min()),
        "sinkhorn": {
            "n": int(sinkhorn.n_particles.iloc[0]),
            "lowest": three_digits(sinkhorn.lowest_of_pulse_worst.min()),
            "symmetric": three_digits(symmetric_at_same_size.lowest_of_pulse_worst.min()),
            "ratio": span(error_ratios),
        },
    }
