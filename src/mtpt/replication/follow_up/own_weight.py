"""How much of the error among sparse particles is a particle's own weight in its density?

The article's three experiments, on its own random streams, with three densities in Eq. 10:
Eq. 5 as it stands, Eq. 5 without the particle itself, and `normalization="moment"`.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mtpt import article
from mtpt.particles.arrays import Array
from mtpt.replication.ensembles.catalogue import PULSES
from mtpt.replication.ensembles.experiments import check_plain_settings
from mtpt.replication.ensembles.pulse import check_uncorrected
from mtpt.replication.study import style
from mtpt.replication.study.problem import Problem
from mtpt.replication.study.rounding import plus_minus, span
from mtpt.replication.study.study import Study
from mtpt.replication.study.tables import ensemble

from .densities import SCHEMES, advance

MEASURES = ("rmse", "diverged")
DIMENSION = 1
_EVEN, *_RANDOM = PULSES
_EVEN_PER_DECADE = 192  # Even spacing has a sharp minimum, and needs only one realization.
_LABELS = "the article's", "without the own weight", '"moment"'
_CASE = ["arrangement", "n_particles", "dt"]


def _arranged(problem: Problem, arrangement: str) -> Problem:
    share = 0.5 if arrangement == "random-walking" else 1.0
    return replace(problem, experiment=arrangement, transfer_share=share)


def check(problem: Problem) -> None:
    """Refuse settings that this experiment would ignore."""
    check_uncorrected(problem)
    check_plain_settings(replace(problem, experiment="random-walking"), problem.experiment)


def _cases(pulse: Problem) -> list[dict[str, Any]]:
    return [
        {"arrangement": pulse.experiment, "dt": dt, "bandwidth": h, "scheme": scheme}
        for dt in pulse.dt
        for h in pulse.bandwidths(dt)
        for scheme in SCHEMES
    ]


def cases(problem: Problem) -> list[dict[str, Any]]:
    """Both random arrangements, with each Δt, bandwidth and density."""
    return [case for name in _RANDOM for case in _cases(_arranged(problem, name))]


def _run(pulse: Problem, realization: int, dt: float, bandwidth: float) -> Array:
    """`article.rmse` for each scheme, and whether its run diverged, as (scheme, measure)."""
    size, steps = pulse.n_particles, pulse.steps(dt)
    x = article.place_particles(pulse.experiment, size, pulse.rng(realization))
    c = np.zeros((size, len(SCHEMES)))
    c[0] = pulse_height = size / pulse.length
    d_walk = np.full(size, (1 - pulse.transfer_share) * pulse.dispersion)
    d_walk[0] = 0.0
    beta = (pulse.dispersion_length(dt) / bandwidth) ** 2
    variances = 2 * (pulse.dispersion - d_walk) * dt / beta
    if d_walk.any():
        walking = pulse.rng(realization, dt)
        for _ in range(steps):
            x = article.walk(x, d_walk, dt, walking)
            c = advance(x, c, variances, beta, 1)
    else:
        c = advance(x, c, variances, beta, steps)
    diverged = ~(np.abs(c).max(axis=0) <= pulse_height)
    errors = np.where(diverged, 0.0, c - article.exact(x)[:, None])
    return np.column_stack([np.sqrt(np.mean(errors**2, axis=0)), diverged])


def _measure(pulse: Problem, realization: int) -> Array:
    runs = ((dt, h) for dt in pulse.dt for h in pulse.bandwidths(dt))
    return np.concatenate([_run(pulse, realization, dt, h) for dt, h in runs])


def measure(problem: Problem, realization: int) -> Array:
    """The RMSE, and whether a value ended beyond the pulse's height. The RMSE is then 0."""
    return np.concatenate([_measure(_arranged(problem, name), realization) for name in _RANDOM])


def seconds(problem: Problem) -> float:
    """A rough time for one realization."""
    return sum(
        problem.steps(dt) * (3e-5 + 1.5e-7 * problem.n_particles**2 * h)
        for dt in problem.dt
        for h in problem.bandwidths(dt)
    )


def _summarize(rows: pd.DataFrame, values: Array) -> pd.DataFrame:
    """Means over (realization, case, measure), and ratios to the article's least RMSE."""
    errors, root = values[:, :, 0], np.sqrt(max(len(values) - 1, 1))
    rows = rows.assign(realizations=len(values), diverged=values[:, :, 1].sum(axis=0).astype(int))
    rows["rmse_mean"] = np.where(rows.diverged, np.nan, errors.mean(axis=0))
    rows["rmse_sem"] = np.where(rows.diverged, np.nan, errors.std(axis=0) / root)
    least = rows.rmse_mean.where(rows.scheme == SCHEMES[0]).groupby([rows[key] for key in _CASE])
    best = errors[:, least.transform("idxmin").to_numpy(int)]
    rows["ratio"] = rows.rmse_mean / best.mean(axis=0)
    # Both means come from the same realizations, so their errors partly cancel.
    rows["ratio_sem"] = (errors - rows.ratio.to_numpy() * best).std(axis=0) / root / best.mean(0)
    return rows


def tabulate(studies: list[Study]) -> pd.DataFrame:
    """The mean RMSE of each case. It is empty if any of the case's runs diverged."""
    parts = []
    for study, problem in ((s, p) for s in studies for p in s.problems()):
        even = replace(_arranged(problem, _EVEN), bandwidths_per_decade=_EVEN_PER_DECADE)
        for labels, values in (
            (_cases(even), _measure(even, 0)[None]),
            (cases(problem), ensemble(study, problem)),
        ):
            rows = pd.DataFrame(labels)
            rows.insert(1, "n_particles", problem.n_particles)
            parts.append(_summarize(rows, values))
    return pd.concat(parts, ignore_index=True)


def draw(table: pd.DataFrame) -> Figure:
    """RMSE against h/ℓ for each density, at the middle N."""
    size = sorted(set(table.n_particles))[table.n_particles.nunique() // 2]
    figure = style.new_figure(2.2 * table["dt"].nunique() + 0.3)
    axes = figure.subplots(table["dt"].nunique(), 3, squeeze=False)
    for row, (dt, rows) in zip(axes, table[table.n_particles == size].groupby("dt"), strict=True):
        for ax, name in zip(row, PULSES, strict=True):
            for colour, scheme in zip(style.COLOURS, SCHEMES, strict=False):
                curve = rows[(rows.arrangement == name) & (rows.scheme == scheme)]
                widening = curve.bandwidth / curve.bandwidth.min()
                bars = {"marker": "o", "markersize": 2} if name != _EVEN else {}
                style.means(ax, widening, curve, "rmse", color=colour, **bars)
            title = f"{name}\n$N$ = {size}, $\\Delta t$ = {dt:g}"
            style.log_axes(ax, title=title, xlabel="$h/\\ell$")
        row[0].set(ylabel="RMSE")
    keys = zip(_LABELS, style.COLOURS, strict=False)
    style.legend_below(figure, [style.key(label, color=c, linewidth=2) for label, c in keys])
    return figure


def lost_share(own_weight: float, size: int = 1_000_000) -> Array:
    """Each scheme's loss of D in a step at β = ½, among random particles on a long line.

    `own_weight` is W(0) over the particles' density. The step acts on C = x, and lowers
    Σ C²/2 at a rate that is proportional to the dispersion.
    """
    x = np.random.default_rng(0).uniform(0, size, size)
    variance, c = 1 / (2 * np.pi * own_weight**2), np.tile(x[:, None], len(SCHEMES))
    change = advance(x, c, np.full(size, variance), 0.5, 1) - c
    return 1 + 2 * ((x - size / 2) @ change) / (size * 0.5 * variance)


def _row(case: pd.DataFrame) -> list[str]:
    """For each scheme h*/ℓ, and its least RMSE over the article's; then that at h = ℓ."""
    length, curves = case.bandwidth.min(), [case[case.scheme == name] for name in SCHEMES]
    best = [curve.loc[curve.rmse_mean.idxmin()] for curve in curves]
    return [
        *(f"{row.bandwidth / length:.1f}" for row in best),
        *(plus_minus(row.ratio, row.ratio_sem) for row in best[1:]),
        *(f"{c.ratio.iloc[0]:.3g}" if not c.diverged.iloc[0] else "diverges" for c in curves),
    ]


def numbers(table: pd.DataFrame) -> dict[str, Any]:
    """The derived loss beside the measured one, and what each density gains."""
    table = table.assign(widening=table.bandwidth / table.groupby(_CASE).bandwidth.transform("min"))
    curves = [*_CASE, "scheme"]
    best = table.loc[table.groupby(curves).ratio.idxmin()].set_index(curves)
    penalty = table[table.widening == 1].set_index(curves).ratio / best.ratio

    def spans(values: pd.Series, digits: int) -> dict[str, dict[str, str]]:
        return {a: {s: span(values[a, :, :, s].dropna(), digits) for s in SCHEMES} for a in PULSES}

    ordered = pd.concat(table[table.arrangement == name] for name in _RANDOM)
    return {
        "realizations": int(table.realizations.max()),
        "losses": [
            [
                f"{w:g}",
                *(
                    f"{100 * loss:.1f}".replace("-", "−")
                    for loss in np.insert(lost_share(w), [0, 1], [w - w / 3**1.5, -w / 3**1.5])
                ),
            ]
            for w in (0.025, 0.05, 0.1, 0.2, 0.4)
        ],
        "rows": [
            [name, str(size), f"{dt:g}", *_row(case)]
            for (name, size, dt), case in ordered.groupby(_CASE, sort=False)
        ],
        "least": spans(best.ratio, 2),
        "widening": spans(best.widening, 1),
        "penalty": spans(penalty, 1),
        "even_without": f"{best.ratio[_EVEN, :, :, 'without'].min():.0f}",
    }
