"""How much of the error among sparse particles comes from a particle's own weight in its density?

The article's three experiments run on the article's own random numbers, with three densities in
Eq. 10: Eq. 5 as it stands, Eq. 5 without the particle itself, and `normalization="moment"`.
The table calls the experiment an arrangement, and the density a scheme.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mtpt import article
from mtpt.particles.arrays import Array
from mtpt.replication.ensembles.catalogue import PULSES
from mtpt.replication.study import style
from mtpt.replication.study.problem import Problem
from mtpt.replication.study.rounding import plus_minus, span
from mtpt.replication.study.study import Study
from mtpt.replication.study.tables import ensemble

from .comparison import arranged, check_articles_settings, paired_ratio, standard_error
from .densities import SCHEMES, advance
from .presentation import colour_key, colours

MEASURES = ("rmse", "diverged")
DIMENSION = 1
_EVEN = "equally-spaced"
_RANDOM = ("random-spaced", "random-walking")
_EVEN_PER_DECADE = 192  # Even spacing has a sharp minimum, and needs only one realization.
_SCHEME_LABELS = {
    "article": "the article's",
    "without": "without the own weight",
    "moment": '"moment"',
}
_CASE = ["arrangement", "n_particles", "dt"]

# The paper's table of the loss in one step has these own weights, over the particles' density.
_OWN_WEIGHTS = (0.025, 0.05, 0.1, 0.2, 0.4)
_LOSS_BETA = 0.5
_LOSS_PARTICLES = 1_000_000

_STEP_SECONDS = 3e-5
_PAIR_SECONDS = 1.5e-7  # for one step, and for N² h, to which the pairs are proportional


def check(problem: Problem) -> None:
    """Refuse settings that this experiment would ignore."""
    check_articles_settings(problem, "random-walking")


def _cases_of_arrangement(problem: Problem) -> list[dict[str, Any]]:
    return [
        {"arrangement": problem.experiment, "dt": dt, "bandwidth": bandwidth, "scheme": scheme}
        for dt in problem.dt
        for bandwidth in problem.bandwidths(dt)
        for scheme in SCHEMES
    ]


def cases(problem: Problem) -> list[dict[str, Any]]:
    """Return the labels of both random arrangements, with each Δt, bandwidth and scheme."""
    return [case for name in _RANDOM for case in _cases_of_arrangement(arranged(problem, name))]


def _run(problem: Problem, realization: int, dt: float, bandwidth: float) -> Array:
    """Run one of the article's experiments, and return the measures with a row for each scheme."""
    n_particles = problem.n_particles
    steps = problem.steps(dt)
    x = article.place_particles(problem.experiment, n_particles, problem.rng(realization))
    pulse_height = n_particles / problem.length
    concentrations = np.zeros((n_particles, len(SCHEMES)))
    concentrations[0] = pulse_height

    # The source does not walk, and transfers with all of D.
    d_walk = np.full(n_particles, (1 - problem.transfer_share) * problem.dispersion)
    d_walk[0] = 0.0
    beta = (problem.dispersion_length(dt) / bandwidth) ** 2
    variances = 2 * (problem.dispersion - d_walk) * dt / beta
    if d_walk.any():
        walk_rng = problem.rng(realization, dt)
        for _ in range(steps):
            x = article.walk(x, d_walk, dt, walk_rng)
            concentrations = advance(x, concentrations, variances, beta, 1)
    else:
        concentrations = advance(x, concentrations, variances, beta, steps)

    is_bounded = np.abs(concentrations).max(axis=0) <= pulse_height  # This is false for NaN too.
    misfits = np.where(is_bounded, concentrations - article.exact(x)[:, None], 0.0)
    return np.column_stack([np.sqrt(np.mean(misfits**2, axis=0)), ~is_bounded])


def _measure_arrangement(problem: Problem, realization: int) -> Array:
    runs = [
        _run(problem, realization, dt, bandwidth)
        for dt in problem.dt
        for bandwidth in problem.bandwidths(dt)
    ]
    return np.concatenate(runs)


def measure(problem: Problem, realization: int) -> Array:
    """Return each case's RMSE, and whether it diverged beyond the pulse's height.

    A stored result must be finite, so a run that diverged gets an RMSE of 0.
    """
    parts = [_measure_arrangement(arranged(problem, name), realization) for name in _RANDOM]
    return np.concatenate(parts)


def seconds(problem: Problem) -> float:
    """Return a rough time for one realization."""
    return sum(
        problem.steps(dt) * (_STEP_SECONDS + _PAIR_SECONDS * problem.n_particles**2 * bandwidth)
        for dt in problem.dt
        for bandwidth in problem.bandwidths(dt)
    )


def _summarize(n_particles: int, labels: list[dict[str, Any]], values: Array) -> pd.DataFrame:
    """Return each case's mean RMSE, and its ratio to the least RMSE of the article's scheme.

    `values` has the axes (realization, case, measure). A case in which any run diverged gets NaN.
    """
    errors = values[:, :, MEASURES.index("rmse")]
    rows = pd.DataFrame(labels)
    rows.insert(1, "n_particles", n_particles)
    rows["realizations"] = len(values)
    rows["diverged"] = values[:, :, MEASURES.index("diverged")].sum(axis=0).astype(int)
    errors = np.where(rows.diverged, np.nan, errors)
    rows["rmse_mean"] = errors.mean(axis=0)
    rows["rmse_sem"] = standard_error(errors)

    articles_means = rows.rmse_mean.where(rows.scheme == "article")
    best_rows = articles_means.groupby([rows[key] for key in _CASE]).transform("idxmin")
    rows["ratio"], rows["ratio_sem"] = paired_ratio(errors, errors[:, best_rows.to_numpy(int)])
    return rows


def tabulate(studies: list[Study]) -> pd.DataFrame:
    """Return the mean RMSE of each case. Even particles need no ensemble, and are run here."""
    parts = []
    for study in studies:
        for problem in study.problems():
            even = replace(arranged(problem, _EVEN), bandwidths_per_decade=_EVEN_PER_DECADE)
            even_values = np.array([_measure_arrangement(even, 0)])
            parts.append(_summarize(problem.n_particles, _cases_of_arrangement(even), even_values))
            parts.append(_summarize(problem.n_particles, cases(problem), ensemble(study, problem)))
    return pd.concat(parts, ignore_index=True)


def draw(table: pd.DataFrame) -> Figure:
    """Draw each scheme's RMSE against h/ℓ at the middle N, with a row of panels for each Δt."""
    sizes = sorted(set(table.n_particles))
    n_particles = sizes[len(sizes) // 2]
    by_step = table[table.n_particles == n_particles].groupby("dt")
    figure = style.new_figure(2.2 * by_step.ngroups + 0.3)
    axes = figure.subplots(by_step.ngroups, len(PULSES), squeeze=False)
    scheme_colours = colours(SCHEMES)
    for row_of_axes, (dt, rows) in zip(axes, by_step, strict=True):
        for ax, arrangement in zip(row_of_axes, PULSES, strict=True):
            markers = {} if arrangement == _EVEN else {"marker": "o", "markersize": 2}
            for scheme, colour in scheme_colours.items():
                curve = rows[(rows.arrangement == arrangement) & (rows.scheme == scheme)]
                widening = curve.bandwidth / curve.bandwidth.min()
                style.means(ax, widening, curve, "rmse", color=colour, **markers)
            title = f"{arrangement}\n$N$ = {n_particles}, $\\Delta t$ = {dt:g}"
            style.log_axes(ax, title=title, xlabel="$h/\\ell$")
        row_of_axes[0].set(ylabel="RMSE")
    keys = [colour_key(_SCHEME_LABELS[scheme], scheme_colours[scheme]) for scheme in SCHEMES]
    style.legend_below(figure, keys)
    return figure


def lost_share(own_weight: float) -> Array:
    """Return each scheme's loss of D in one step, among random particles on a long line.

    `own_weight` is W(0) over the particles' density. The step acts on C = x, and lowers
    Σ C²/2 at a rate that is proportional to the dispersion.
    """
    length = _LOSS_PARTICLES  # The density is then 1.
    x = np.random.default_rng(0).uniform(0, length, _LOSS_PARTICLES)
    variance = 1 / (2 * np.pi * own_weight**2)
    before = np.tile(x[:, None], len(SCHEMES))
    after = advance(x, before, np.full(_LOSS_PARTICLES, variance), _LOSS_BETA, 1)
    fall = -(x - length / 2) @ (after - before)
    fall_without_loss = _LOSS_PARTICLES * _LOSS_BETA * variance / 2
    return 1 - fall / fall_without_loss


def _loss_row(own_weight: float) -> list[str]:
    """Return the cells of one own weight in the paper's table of derived and measured losses."""
    articles, without, moment = lost_share(own_weight)
    derived_without = -own_weight / 3**1.5
    derived_articles = own_weight + derived_without
    losses = [derived_articles, articles, derived_without, without, moment]
    return [f"{own_weight:g}", *(f"{100 * loss:.1f}".replace("-", "−") for loss in losses)]


def _gain_cells(case: pd.DataFrame) -> list[str]:
    """Return each scheme's h*/ℓ, least RMSE and RMSE at h = ℓ, for the paper's table of gains."""
    widenings = []
    least_errors = []
    errors_at_length = []
    for scheme in SCHEMES:
        curve = case[case.scheme == scheme]
        best = curve.loc[curve.rmse_mean.idxmin()]
        widenings.append(f"{best.widening:.1f}")
        if scheme != "article":  # The article's least RMSE is the unit of all others.
            least_errors.append(plus_minus(best.ratio, best.ratio_sem))
        at_length = curve.iloc[0]
        errors_at_length.append("diverges" if at_length.diverged else f"{at_length.ratio:.3g}")
    return [*widenings, *least_errors, *errors_at_length]


def _spans(values: pd.Series, digits: int) -> dict[str, dict[str, str]]:
    """Format the range over N and Δt of some values, for each arrangement and scheme."""
    return {
        arrangement: {
            scheme: span(values[arrangement, :, :, scheme].dropna(), digits) for scheme in SCHEMES
        }
        for arrangement in PULSES
    }


def numbers(table: pd.DataFrame) -> dict[str, Any]:
    """Return the derived loss beside the measured one, and what each scheme gains."""
    dispersion_lengths = table.groupby(_CASE).bandwidth.transform("min")
    table = table.assign(widening=table.bandwidth / dispersion_lengths)
    curve_labels = [*_CASE, "scheme"]
    best = table.loc[table.groupby(curve_labels).ratio.idxmin()].set_index(curve_labels)
    at_length = table[table.widening == 1].set_index(curve_labels)

    gain_rows = []
    for (arrangement, n_particles, dt), case in table[table.arrangement != _EVEN].groupby(_CASE):
        gain_rows.append([arrangement, str(n_particles), f"{dt:g}", *_gain_cells(case)])
    return {
        "realizations": int(table.realizations.max()),
        "losses": [_loss_row(own_weight) for own_weight in _OWN_WEIGHTS],
        "rows": gain_rows,
        "least": _spans(best.ratio, 2),
        "widening": _spans(best.widening, 1),
        "penalty": _spans(at_length.ratio / best.ratio, 1),
        "even_without": f"{best.ratio[_EVEN, :, :, 'without'].min():.0f}",
    }
