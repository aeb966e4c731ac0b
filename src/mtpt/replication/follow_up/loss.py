"""How much of its dispersion does mass transfer lose among random particles, over many steps?

A long wave decays in a periodic box. Only mass transfer lowers the variance of the particles'
concentrations, so the decay of that variance gives the dispersion with little noise. Lengths
are in units of ℓ, and times in steps.
"""

import math
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import mtpt
from mtpt.particles.arrays import Array
from mtpt.particles.geometry.points import UNIT_BALL
from mtpt.particles.theory.loss import lost_share
from mtpt.particles.transfer.kernels import support
from mtpt.replication.ensembles.experiments import check_plain_settings
from mtpt.replication.ensembles.pulse import check_uncorrected
from mtpt.replication.study import style
from mtpt.replication.study.errors import Refusal
from mtpt.replication.study.problem import Problem
from mtpt.replication.study.rounding import percent, plus_minus, span
from mtpt.replication.study.study import Study
from mtpt.replication.study.tables import read

MEASURES = ("lost", "scatter")
DENSITIES = {1: (1.5, 3, 6, 12, 24), 2: (0.3, 1, 3), 3: (0.1, 0.3, 1)}  # particles per ℓ^d
_MOMENT = {"normalization": "moment", "beta": 0.7}
# The options of MassTransfer, and D_RW / D_MT. At five bandwidths, a cut loses under 2e-4 of D.
SCHEMES: dict[str, tuple[dict[str, Any], float]] = {
    "default": ({"beta": 1.0, "cutoff": 5}, 0.0),
    "default, walking": ({"beta": 1.0, "cutoff": 5}, 1.0),
    "wide, walking": ({"beta": 0.25, "cutoff": 5}, 1.0),
    "moment": (_MOMENT | {"cutoff": 3.5}, 0.0),
    "moment, walking": (_MOMENT | {"cutoff": 3.5}, 1.0),
    "moment, beta = 1": (_MOMENT | {"cutoff": 3.5, "beta": 1.0}, 0.0),
    "parabolic": (_MOMENT | {"kernel": "parabolic"}, 0.0),
}
_WAVENUMBER, _ACROSS, _SHORTEST = 0.03, 12.0, 80.0  # the last two are sides of the box
_SMALL = 0.3  # a loss up to which a formula of first order should hold


def check(problem: Problem) -> None:
    """Refuse settings that this experiment would ignore, and a box too short for a long wave."""
    check_uncorrected(problem)
    walking = replace(problem, experiment="random-walking", dimension=1)
    check_plain_settings(walking, problem.experiment)
    least = _SHORTEST * max(DENSITIES[problem.dimension]) * _ACROSS ** (problem.dimension - 1)
    if problem.n_particles < least or min(map(problem.steps, problem.dt)) < 2:
        raise Refusal(f"The experiment loss needs {least:.0f} particles, and two or more steps.")


def cases(problem: Problem) -> list[dict[str, Any]]:
    """Each Δt, scheme and density. The wide kernel is that of the article's walkers, in 1D."""
    return [
        {"dt": dt, "scheme": scheme, "density": density}
        for dt in problem.dt
        for scheme in SCHEMES
        for density in DENSITIES[problem.dimension]
        if problem.dimension == 1 or not scheme.startswith("wide")
    ]


def _run(problem: Problem, realization: int, dt: float, scheme: str, density: float) -> list[float]:
    (options, walk_ratio), steps = SCHEMES[scheme], problem.steps(dt)
    sides = np.full(problem.dimension, _ACROSS)
    sides[0] = problem.n_particles / density / sides[1:].prod()
    k = 2 * np.pi / sides[0] * max(round(_WAVENUMBER * sides[0] / (2 * np.pi)), 1)
    x = sides * problem.rng(realization).random((problem.n_particles, problem.dimension))
    walk = [mtpt.RandomWalk(walk_ratio / 2)] if walk_ratio else []
    with warnings.catch_warnings(action="ignore", category=mtpt.ResolutionWarning):
        solution = mtpt.simulate(
            x,
            np.column_stack([np.cos(k * x[:, 0]), np.sin(k * x[:, 0])]),
            [*walk, mtpt.MassTransfer(0.5, **options)],
            dt=1,
            duration=steps,
            domain=mtpt.Box(0, sides, periodic=True),
            save_at=[steps // 2],
            seed=problem.rng(realization, dt),
            progress=False,
        )
    # The first half is left out, since the scatter between the particles builds up in it.
    middle, end = (state.concentrations.var(axis=0).sum() for state in solution.states[-2:])
    rate = math.log(middle / end) / (2 * (steps - steps // 2)) - walk_ratio * k**2 / 2
    dense_rate = -math.log1p(options["beta"] * math.expm1(-(k**2) / options["beta"] / 2))
    wave = solution.concentrations @ [1, 1j] * np.exp(-1j * k * solution.positions[:, 0])
    return [1 - rate / dense_rate, wave.std() / abs(wave.mean()) / k]


def measure(problem: Problem, realization: int) -> Array:
    """The lost share of D_MT, and the RMS distance of C from the wave, over ℓ times its slope."""
    return np.array([_run(problem, realization, **case) for case in cases(problem)])


def seconds(problem: Problem) -> float:
    """A rough time for one realization."""
    steps = sum(problem.steps(case["dt"]) for case in cases(problem))
    return steps * problem.n_particles * (5e-8, 2e-7, 8e-7)[problem.dimension - 1]


def derived(scheme: str, dimension: int, density: float) -> float:
    """The formula's loss. It has none for the parabolic kernel."""
    options, walk_ratio = SCHEMES[scheme]
    beta, is_moment = options["beta"], "normalization" in options
    lost = lost_share(density / beta ** (dimension / 2), dimension, beta, walk_ratio, is_moment)
    return math.nan if "kernel" in options else lost


def _neighbours(scheme: str, dimension: int, density: float) -> float:
    options, _ = SCHEMES[scheme]
    radius = options.get("cutoff") or support(options["kernel"], dimension)
    return density * UNIT_BALL[dimension] * (radius / options["beta"] ** 0.5) ** dimension


def tabulate(studies: list[Study]) -> pd.DataFrame:
    """The measured loss beside the derived one."""
    parts = (read(study, "loss").assign(dimension=study.dimension) for study in studies)
    table = pd.concat(parts).drop(columns="experiment").set_index("dimension").reset_index()
    table["steps"] = (studies[0].duration / table.pop("dt")).round().astype(int)
    keys = list(zip(table.scheme, table.dimension, table.density, strict=True))
    return table.assign(
        lost_theory=[derived(*key) for key in keys], neighbours=[_neighbours(*key) for key in keys]
    )


def draw(table: pd.DataFrame) -> Figure:
    """The loss against the density, in each dimension."""
    figure = style.new_figure(3.3)
    axes = figure.subplots(1, table.dimension.nunique(), sharey=True, squeeze=False)[0]
    looks = {
        scheme: {"color": colour, "marker": marker, "markerfacecolor": "none"}
        for scheme, colour, marker in zip(SCHEMES, style.COLOURS, style.MARKERS, strict=False)
    }
    for ax, (dimension, rows) in zip(axes, table.groupby("dimension"), strict=True):
        densities = np.geomspace(rows.density.min(), rows.density.max(), 40)
        for scheme, curve in rows.groupby("scheme"):
            style.means(ax, curve.density, curve, "lost", linestyle="none", **looks[scheme])
            line = [derived(scheme, dimension, density) for density in densities]
            ax.plot(densities, line, color=looks[scheme]["color"], linewidth=0.7)
        unit = "\\ell" + f"^{dimension}" * (dimension > 1)
        style.log_axes(ax, title=f"{dimension}D", xlabel=f"Particles per ${unit}$")
    axes[0].set_ylabel("Lost share of $D_\\mathrm{MT}$")
    keys = [style.key(name.replace("beta", "$\\beta$"), **look) for name, look in looks.items()]
    style.legend_below(figure, keys[:4], keys[4:])
    return figure


def _percentage(row: Any) -> str:
    return plus_minus(100 * row.lost_mean, 100 * row.lost_sem)


def numbers(table: pd.DataFrame) -> dict[str, Any]:
    """How well the formula does, and the parabolic kernel beside the Gaussian."""
    known = table.dropna().eval("ratio = lost_mean / lost_theory")
    small, large = known[known.lost_theory <= _SMALL], known[known.lost_theory > _SMALL]
    is_walking_moment = small.scheme == "moment, walking"
    others = small[~is_walking_moment]
    gaussian, parabolic = (table[table.scheme == name] for name in ("moment", "parabolic"))
    first_step = lost_share(3, steps=1)
    return {
        "realizations": int(table.realizations.iloc[0]),
        "steps": [str(steps) for steps in table.steps.unique()],
        "small": percent(_SMALL),
        "cases": len(others),
        "worst_points": f"{100 * (others.lost_mean - others.lost_theory).abs().max():.1f}",
        "walking_moment": span(small[is_walking_moment].query("lost_theory > 0.02").ratio, 1),
        "large_line": span(large[large.dimension == 1].ratio, 1),
        "large_space": span(large[large.dimension > 1].ratio, 1),
        "example": {
            "first": percent(first_step),
            "lasting": percent(table.query("dimension == 1 and density == 3").lost_mean.iloc[0]),
        },
        "parabolic": [
            [
                str(ours.dimension),
                f"{ours.density:g}",
                *(
                    cell
                    for row in (other, ours)
                    for cell in (f"{row.neighbours:.0f}", _percentage(row))
                ),
                f"{ours.scatter_mean / other.scatter_mean:.2f}",
            ]
            for other, ours in zip(gaussian.itertuples(), parabolic.itertuples(), strict=True)
            if ours.dimension > 1
        ],
    }
