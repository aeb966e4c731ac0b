"""How much of its dispersion does mass transfer lose among random particles, over many steps?

A long wave decays in a periodic box. Only mass transfer lowers the variance of the particles'
concentrations, so the decay of that variance gives the dispersion with little noise. Lengths
are in units of ℓ, and times in steps, so D_MT is ½.
"""

import math
import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import mtpt
from mtpt.particles.arrays import Array
from mtpt.particles.geometry.points import UNIT_BALL
from mtpt.particles.theory.loss import lost_share
from mtpt.particles.transfer.kernels import support
from mtpt.replication.study import style
from mtpt.replication.study.errors import Refusal
from mtpt.replication.study.problem import Problem
from mtpt.replication.study.rounding import percent, span
from mtpt.replication.study.study import Study
from mtpt.replication.study.tables import read

from .comparison import check_articles_settings
from .presentation import as_percentage, hollow_markers


class _Choice(NamedTuple):
    """A choice holds the options of `MassTransfer`, and D_RW / D_MT."""

    normalization: str
    beta: float
    cutoff: float | None
    kernel: str = "gaussian"
    walk_ratio: float = 0.0


MEASURES = ("lost", "scatter")
DENSITIES = {1: (1.5, 3, 6, 12, 24), 2: (0.3, 1, 3), 3: (0.1, 0.3, 1)}  # particles per ℓ^d
# A cut at five bandwidths loses under 2e-4 of D. "moment" makes up for any cut.
SCHEMES = {
    "article": _Choice("symmetric", beta=1.0, cutoff=5),
    "article, walking": _Choice("symmetric", beta=1.0, cutoff=5, walk_ratio=1.0),
    "wide, walking": _Choice("symmetric", beta=0.25, cutoff=5, walk_ratio=1.0),
    "moment": _Choice("moment", beta=0.7, cutoff=3.5),
    "moment, walking": _Choice("moment", beta=0.7, cutoff=3.5, walk_ratio=1.0),
    "moment, beta = 1": _Choice("moment", beta=1.0, cutoff=3.5),
    "parabolic": _Choice("moment", beta=0.7, cutoff=None, kernel="parabolic"),
}
_TRANSFER_DISPERSION = 0.5
_WAVENUMBER = 0.03  # The wave is then far longer than any kernel.
_BOX_WIDTH = 12.0  # across the wave, which is more than any kernel's diameter
_SHORTEST_BOX = 80.0  # along the wave
_SMALL_LOSS = 0.3  # Up to this loss, a formula of first order should hold.
_MEASURABLE_LOSS = 0.02  # Below this loss, a ratio to it is mostly noise.
_EXAMPLE_DENSITY = 3  # The paper quotes the loss at this density in 1D.
_PARTICLE_SECONDS = {1: 5e-8, 2: 2e-7, 3: 8e-7}  # for one step, in each dimension


def check(problem: Problem) -> None:
    """Refuse settings that this experiment would ignore, and a box too short for a long wave."""
    check_articles_settings(replace(problem, dimension=1), "random-walking")
    smallest_volume = _SHORTEST_BOX * _BOX_WIDTH ** (problem.dimension - 1)
    fewest = smallest_volume * max(DENSITIES[problem.dimension])
    if problem.n_particles < fewest or min(map(problem.steps, problem.dt)) < 2:
        raise Refusal(f"The experiment loss needs {fewest:.0f} particles, and two or more steps.")


def cases(problem: Problem) -> list[dict[str, Any]]:
    """Return the labels of each Δt, scheme and density."""
    schemes = list(SCHEMES)
    if problem.dimension > 1:  # The wide kernel stands for the article's walkers, which are in 1D.
        schemes.remove("wide, walking")
    return [
        {"dt": dt, "scheme": scheme, "density": density}
        for dt in problem.dt
        for scheme in schemes
        for density in DENSITIES[problem.dimension]
    ]


def _processes(choice: _Choice) -> list[Any]:
    """Return a choice's walk, if it has one, and its transfer."""
    transfer = mtpt.MassTransfer(
        _TRANSFER_DISPERSION,
        beta=choice.beta,
        kernel=choice.kernel,
        cutoff=choice.cutoff,
        normalization=choice.normalization,
    )
    if not choice.walk_ratio:
        return [transfer]
    return [mtpt.RandomWalk(choice.walk_ratio * _TRANSFER_DISPERSION), transfer]


def _run(problem: Problem, realization: int, dt: float, scheme: str, density: float) -> list[float]:
    """Return the measures of one case. Δt only sets the number of steps."""
    choice = SCHEMES[scheme]
    steps = problem.steps(dt)
    sides = np.full(problem.dimension, _BOX_WIDTH)
    sides[0] = problem.n_particles / density / sides[1:].prod()
    whole_waves = max(round(_WAVENUMBER * sides[0] / (2 * np.pi)), 1)
    wavenumber = 2 * np.pi / sides[0] * whole_waves

    positions = sides * problem.rng(realization).random((problem.n_particles, problem.dimension))
    # The two species are the real and the imaginary part of one wave.
    phases = wavenumber * positions[:, 0]
    # The library would warn of the very loss that we measure.
    with warnings.catch_warnings(action="ignore", category=mtpt.ResolutionWarning):
        solution = mtpt.simulate(
            positions,
            np.column_stack([np.cos(phases), np.sin(phases)]),
            _processes(choice),
            dt=1,
            duration=steps,
            domain=mtpt.Box(0, sides, periodic=True),
            save_at=[steps // 2],
            seed=problem.rng(realization, dt),
            progress=False,
        )

    # The first half is left out, since the scatter between the particles builds up in it.
    halfway, end = (state.concentrations.var(axis=0).sum() for state in solution.states[-2:])
    decay_rate = math.log(halfway / end) / (2 * (steps - steps // 2))
    transfer_rate = decay_rate - choice.walk_ratio * wavenumber**2 / 2
    # Among dense particles, a step multiplies the wave by 1 - β + β exp(-k² h² / 2).
    dense_rate = -math.log1p(choice.beta * math.expm1(-(wavenumber**2) / choice.beta / 2))

    complex_wave = solution.concentrations @ [1, 1j]
    amplitudes = complex_wave * np.exp(-1j * wavenumber * solution.positions[:, 0])
    scatter = amplitudes.std() / abs(amplitudes.mean()) / wavenumber
    return [1 - transfer_rate / dense_rate, scatter]


def measure(problem: Problem, realization: int) -> Array:
    """Return the lost share of D_MT, and the scatter of the concentrations about the wave.

    The scatter is the RMS distance from the wave, over ℓ times the wave's slope.
    """
    return np.array([_run(problem, realization, **case) for case in cases(problem)])


def seconds(problem: Problem) -> float:
    """Return a rough time for one realization."""
    steps = sum(problem.steps(case["dt"]) for case in cases(problem))
    return steps * problem.n_particles * _PARTICLE_SECONDS[problem.dimension]


def derived(scheme: str, dimension: int, density: float) -> float:
    """Return the formula's loss, or NaN for the parabolic kernel, which has no formula."""
    choice = SCHEMES[scheme]
    if choice.kernel != "gaussian":
        return math.nan
    density_per_bandwidth = density / choice.beta ** (dimension / 2)
    is_moment = choice.normalization == "moment"
    return lost_share(density_per_bandwidth, dimension, choice.beta, choice.walk_ratio, is_moment)


def _neighbours(scheme: str, dimension: int, density: float) -> float:
    """Return the expected number of particles within the kernel's reach."""
    choice = SCHEMES[scheme]
    radius_in_bandwidths = choice.cutoff or support(choice.kernel, dimension)
    radius = radius_in_bandwidths / choice.beta**0.5
    return density * UNIT_BALL[dimension] * radius**dimension


def tabulate(studies: list[Study]) -> pd.DataFrame:
    """Return the measured loss beside the derived one, for each dimension, scheme and density."""
    parts = []
    for study in studies:
        rows = read(study, "loss").drop(columns="experiment")
        rows.insert(0, "dimension", study.dimension)
        rows["steps"] = (study.duration / rows.pop("dt")).round().astype(int)
        parts.append(rows)
    table = pd.concat(parts, ignore_index=True)
    labels = list(zip(table.scheme, table.dimension, table.density, strict=True))
    table["lost_theory"] = [derived(*case) for case in labels]
    table["neighbours"] = [_neighbours(*case) for case in labels]
    return table


def draw(table: pd.DataFrame) -> Figure:
    """Draw the loss against the density, with a panel for each dimension."""
    figure = style.new_figure(3.3)
    by_dimension = table.groupby("dimension")
    axes = figure.subplots(1, by_dimension.ngroups, sharey=True, squeeze=False)[0]
    looks = hollow_markers(SCHEMES)
    for ax, (dimension, rows) in zip(axes, by_dimension, strict=True):
        densities = np.geomspace(rows.density.min(), rows.density.max(), 40)
        for scheme, curve in rows.groupby("scheme"):
            style.means(ax, curve.density, curve, "lost", **looks[scheme])
            formula = [derived(scheme, dimension, density) for density in densities]
            ax.plot(densities, formula, color=looks[scheme]["color"], linewidth=0.7)
        unit = "\\ell" if dimension == 1 else f"\\ell^{dimension}"
        style.log_axes(ax, title=f"{dimension}D", xlabel=f"Particles per ${unit}$")
    axes[0].set_ylabel("Lost share of $D_\\mathrm{MT}$")

    keys: dict[str, list[Any]] = {"symmetric": [], "moment": []}
    for scheme, look in looks.items():
        label = scheme.replace("beta", "$\\beta$")
        keys[SCHEMES[scheme].normalization].append(style.key(label, **look))
    style.legend_below(figure, *keys.values())
    return figure


def _parabolic_beside_gaussian(table: pd.DataFrame) -> list[list[str]]:
    """Return the rows of the paper's table of both kernels in 2D and 3D."""
    by_case = table[table.dimension > 1].set_index("scheme").groupby(["dimension", "density"])
    table_rows = []
    for (dimension, density), schemes in by_case:
        gaussian = schemes.loc["moment"]
        parabolic = schemes.loc["parabolic"]
        table_rows.append(
            [
                str(dimension),
                f"{density:g}",
                f"{gaussian.neighbours:.0f}",
                as_percentage(gaussian, "lost"),
                f"{parabolic.neighbours:.0f}",
                as_percentage(parabolic, "lost"),
                f"{parabolic.scatter_mean / gaussian.scatter_mean:.2f}",
            ]
        )
    return table_rows


def numbers(table: pd.DataFrame) -> dict[str, Any]:
    """Return how well the formula does, and the parabolic kernel beside the Gaussian."""
    with_formula = table.assign(ratio=table.lost_mean / table.lost_theory).dropna()
    small = with_formula[with_formula.lost_theory <= _SMALL_LOSS]
    large = with_formula[with_formula.lost_theory > _SMALL_LOSS]
    # The formula does worst for these walkers, so the paper reports them separately.
    is_walking_moment = small.scheme == "moment, walking"
    walking_moment = small[is_walking_moment & (small.lost_theory > _MEASURABLE_LOSS)]
    counted = small[~is_walking_moment]
    largest_gap = (counted.lost_mean - counted.lost_theory).abs().max()
    line = table[(table.dimension == 1) & (table.scheme == "article")]
    example = line[line.density == _EXAMPLE_DENSITY].iloc[0]
    return {
        "realizations": int(table.realizations.iloc[0]),
        "steps": [str(steps) for steps in table.steps.unique()],
        "small": percent(_SMALL_LOSS),
        "cases": len(counted),
        "worst_points": f"{100 * largest_gap:.1f}",
        "walking_moment": span(walking_moment.ratio, 1),
        "large_line": span(large.ratio[large.dimension == 1], 1),
        "large_space": span(large.ratio[large.dimension > 1], 1),
        "example": {
            "first": percent(lost_share(_EXAMPLE_DENSITY, steps=1)),
            "lasting": percent(example.lost_mean),
        },
        "parabolic": _parabolic_beside_gaussian(table),
    }
