"""Fit the constants of `suggest_bandwidth`, and check it on cases that it has not seen."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.optimize import minimize

from mtpt._theory import formulas
from mtpt._theory.advice import TRANSFER_SHARES, best_bandwidth
from mtpt._types import Array
from mtpt.replication import PULSES, predictions, pulse
from mtpt.study import style
from mtpt.study.study import Study
from mtpt.study.tables import read
from mtpt.study.typeset import percent, plus_minus

from . import variant


class Fit(NamedTuple):
    """The constants of `fitted_bandwidth`."""

    factor: float
    spacing_power: float
    steps_power: float
    residue: float


def fitted_bandwidth(fit: Fit, spacing: float, steps: float, share: float) -> float:
    """A rival rule for random particles, with lengths in units of √(2 D T).

    A power law balances noise against smoothing. It is capped where the source would
    keep too much of its pulse, a share of (1 - β)^steps.
    """
    balance = fit.factor * spacing**fit.spacing_power * steps**fit.steps_power
    least_beta = 1 - min(fit.residue * spacing, 0.5) ** (1 / steps)
    length = math.sqrt(share / steps)
    return max(length, min(balance, length / math.sqrt(least_beta)))


def fit(study: Study, experiment: str) -> Fit:
    """The constants with the least mean square of ln(RMSE / least RMSE) over a study."""
    width, rmse = math.sqrt(2 * study.dispersion * study.duration), read(study, "rmse")
    curves = [
        (
            study.length / size / width,
            study.duration / dt,
            *np.log([rows.bandwidth / width, rows.rmse_mean]).tolist(),
        )
        for (size, dt), rows in rmse[rmse.experiment == experiment].groupby(["n_particles", "dt"])
    ]

    def constants(free: Array) -> Fit:
        return Fit(math.exp(free[0]), free[1], free[2], math.exp(free[3]))

    def loss(free: Array) -> float:
        total = 0.0
        for spacing, steps, log_h, log_error in curves:
            h = fitted_bandwidth(constants(free), spacing, steps, TRANSFER_SHARES[experiment])
            total += (np.interp(math.log(h), log_h, log_error) - min(log_error)) ** 2
        return total

    start = np.array([-0.5, 0.4, -0.05, -2.0])
    return constants(minimize(loss, start, method="Nelder-Mead", options={"fatol": 1e-9}).x)


def _check(
    study: Study, row: Any, other: float, walking_fit: tuple[float, float]
) -> dict[str, float]:
    """Simulate at the suggested bandwidth and at the rival's, on the realizations that gave h*."""
    problem = study.problem(row.experiment, row.n_particles)
    width, steps = predictions.plume_width(study), study.duration / row.dt
    h = width * best_bandwidth(row.spacing / width, steps, row.experiment, walking_fit)
    count, rival = study.realizations_of(row.experiment), max(other, row.dispersion_length)
    errors = np.array([pulse.errors(problem, r, {row.dt: [h, rival]}) for r in range(count)])
    return {
        "suggested": h,
        "suggested_rmse_mean": errors[:, 0].mean(),
        "suggested_rmse_sem": errors[:, 0].std() / math.sqrt(max(count - 1, 1)),
        "rival": rival,
        "rival_rmse_mean": errors[:, 1].mean(),
    }


def _rival(study: Study, row: Any, laws: dict[str, Fit]) -> float:
    """The rule that `suggest_bandwidth` does not use: a closed form, or a fitted power law."""
    width, steps = predictions.plume_width(study), round(study.duration / row.dt)
    spacing = row.spacing / width
    if row.experiment == "equally-spaced":
        return width * formulas.even_bandwidth(spacing).item()
    return width * fitted_bandwidth(
        laws[row.experiment], spacing, steps, TRANSFER_SHARES[row.experiment]
    )


def tabulate(studies: list[Study]) -> pd.DataFrame:
    """A row per unseen case, with the constants that the fitting study gives today."""
    (fitting,) = (study for study in studies if variant(study) == "fit")
    laws = {name: fit(fitting, name) for name in PULSES[1:]}
    fits = {name: law._asdict() for name, law in laws.items()}
    walking_fit = predictions.fit_walkers(fitting, read(fitting, "rmse"))
    fits["random-walking"].update(zip("ab", walking_fit, strict=True))
    rows = []
    for study in (study for study in studies if study is not fitting):
        problem = {
            "study": variant(study),
            "dispersion": study.dispersion,
            "duration": study.duration,
        }
        for row in read(study, "optimal_bandwidth").itertuples(index=False):
            # A search finds four digits; the rest would differ between machines.
            constants = {f"fit_{k}": round(v, 4) for k, v in fits.get(row.experiment, {}).items()}
            rival = float(f"{_rival(study, row, laws):.4g}")
            rows.append(
                problem | row._asdict() | _check(study, row, rival, walking_fit) | constants
            )
    return pd.DataFrame(rows)


def _ratios(rows: pd.DataFrame, rule: str = "suggested") -> pd.Series:
    """What a rule is judged by: the bandwidth if evenly spaced, and otherwise the RMSE."""
    even = rows.experiment == "equally-spaced"
    return (rows[rule] / rows.bandwidth).where(even, rows[f"{rule}_rmse_mean"] / rows.rmse_mean)


def draw(table: pd.DataFrame) -> Figure:
    """The suggestion against h* for each unseen case."""
    figure = style.new_figure(2.7)
    axes, names = figure.subplots(1, 3, sharey=True), list(table.study.unique())
    looks = {
        name: {"color": colour, "marker": marker, "linestyle": "none", "markerfacecolor": "none"}
        for name, colour, marker in zip(names, style.COLOURS, style.MARKERS, strict=False)
    }
    for ax, experiment in zip(axes, PULSES, strict=True):
        for name, rows in table[table.experiment == experiment].groupby("study"):
            bars = 2 * rows.suggested_rmse_sem / rows.rmse_mean
            ax.errorbar(
                rows.spacing / rows.dispersion_length,
                _ratios(rows),
                bars,
                **looks[name],
                **style.LINE,
            )
        ax.axhspan(0.9, 1.1, color="0.93", zorder=0)
        what = "$h$" if experiment == "equally-spaced" else "RMSE"
        ax.set(xscale="log", xlabel="$s/\\ell$", title=f"{experiment}: {what}")
    axes[0].set_ylabel("Suggested / at $h_*$")
    problems = table.groupby("study").first()
    keys = [
        style.key(f"$D$ = {p.dispersion:g}, $T$ = {p.duration:g}", **looks[name])
        for name, p in problems.iterrows()
    ]
    style.legend_below(figure, [*keys, style.key("within 10%", color="0.93", linewidth=6)])
    return figure


def numbers(table: pd.DataFrame) -> dict[str, Any]:
    """The worst and the mean case of each arrangement and rule, and the constants."""
    wider = table.bandwidth > 1.01 * table.dispersion_length
    rows = [
        [name, str(len(group)), str(wider[group.index].sum())]
        + [
            percent(summary((_ratios(group[wider[group.index]], rule) - 1).abs()))
            for rule in ("suggested", "rival")
            for summary in (pd.Series.mean, pd.Series.max)
        ]
        for name, group in table.groupby("experiment")
    ]
    fits = table.groupby("experiment").first().filter(like="fit_")
    misses = pd.DataFrame(
        {rule: (_ratios(table[wider], rule) - 1).abs() for rule in ("suggested", "rival")}
    )
    means = misses.groupby(table.experiment).mean()
    return {
        "rows": rows,
        "ours": list(means.index[means.suggested <= means.rival]),
        "rivals": list(means.index[means.suggested > means.rival]),
        "trivial": percent((_ratios(table[~wider]) - 1).abs().max()),
        "fits": {name: [plus_minus(value, 0) for value in row] for name, row in fits.iterrows()},
    }
