"""The comparison of variants of the article's scheme, each at its own best bandwidth h*.

The variants run one of the article's experiments, on the article's own random numbers. They thus
share each realization's positions and walks, and the ratio of their errors is much more precise
than either error. The first variant is the reference for the others.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mtpt.particles.arrays import Array
from mtpt.replication.analysis import optimum
from mtpt.replication.analysis.minimum import Optimum
from mtpt.replication.ensembles import experiments, pulse
from mtpt.replication.study.problem import Problem

# The settings that each variant changes, by the variant's name.
Variants = Mapping[str, Mapping[str, Any]]


class _VariantOutcome(NamedTuple):
    """An outcome is one variant's h* for one Δt, and each realization's RMSE at h* and at ℓ."""

    optimum: Optimum
    errors_at_best: Array
    errors_at_length: Array


def arranged(problem: Problem, arrangement: str) -> Problem:
    """Return the problem as the article's experiment of that name, with its share of transfer."""
    share = 0.5 if arrangement == "random-walking" else 1.0
    return replace(problem, experiment=arrangement, transfer_share=share)


def check_articles_settings(problem: Problem, arrangement: str) -> None:
    """Refuse other settings than those of one of the article's experiments."""
    pulse.check_uncorrected(problem)
    experiments.check_plain_settings(replace(problem, experiment=arrangement), problem.experiment)


def standard_error(values: Array) -> Array:
    """Return the standard error of the mean over the first axis, or 0 for a single realization."""
    return values.std(axis=0) / np.sqrt(max(len(values) - 1, 1))


def paired_ratio(values: Array, reference: Array) -> tuple[Array, Array]:
    """Return the ratio of two means over the same realizations, and its standard error.

    The realizations lie along the first axis. The errors of the two means partly cancel.
    """
    ratio = values.mean(axis=0) / reference.mean(axis=0)
    return ratio, standard_error(values - ratio * reference) / reference.mean(axis=0)


def _varied(problem: Problem, variants: Variants) -> dict[str, Problem]:
    """Return the problem of each variant."""
    return {name: replace(problem, **changes) for name, changes in variants.items()}


def cases(problem: Problem, variants: Variants) -> list[dict[str, Any]]:
    """Return the labels of each variant, Δt and bandwidth."""
    return [{"variant": name} | case for name in variants for case in experiments.cases(problem)]


def measure(problem: Problem, variants: Variants, realization: int) -> Array:
    """Return the RMSE of one realization, with a row for each of the `cases`."""
    problems = _varied(problem, variants).values()
    return np.concatenate([experiments.measure(varied, realization) for varied in problems])


def seconds(problem: Problem, variants: Variants) -> float:
    """Return a rough time for one realization."""
    return sum(experiments.seconds(varied) for varied in _varied(problem, variants).values())


def _outcome(problem: Problem, dt: float, errors_on_grid: Array) -> _VariantOutcome:
    """Find h* from the errors on the grid, which starts at ℓ, and run each realization at h*."""
    if len(errors_on_grid) > 1:
        best = optimum.refine(problem, dt, errors_on_grid)
    else:
        best = optimum.search(problem, dt, errors_on_grid[0])
    errors_at_best = [
        experiments.errors(problem, realization, {dt: [best.bandwidth]}).item()
        for realization in range(len(errors_on_grid))
    ]
    return _VariantOutcome(best, np.array(errors_at_best), errors_on_grid[:, 0])


def _columns(outcome: _VariantOutcome, reference: _VariantOutcome) -> dict[str, Any]:
    """Return the columns that hold one variant's results."""
    ratio, ratio_sem = paired_ratio(outcome.errors_at_best, reference.errors_at_best)
    at_length, at_length_sem = paired_ratio(outcome.errors_at_length, reference.errors_at_length)
    return {
        "realizations": len(outcome.errors_at_best),
        "bandwidth": outcome.optimum.bandwidth,
        "bandwidth_low": outcome.optimum.bandwidth_low,
        "bandwidth_high": outcome.optimum.bandwidth_high,
        "rmse_mean": outcome.errors_at_best.mean(),
        "rmse_sem": standard_error(outcome.errors_at_best),
        "ratio_mean": ratio,
        "ratio_sem": ratio_sem,
        "ratio_at_length_mean": at_length,
        "ratio_at_length_sem": at_length_sem,
    }


def tabulate(problem: Problem, variants: Variants, values: Array) -> pd.DataFrame:
    """Return a row for each Δt and variant, from the results of `measure` for each realization.

    `ratio` is the variant's RMSE over the reference's, with each at its own h*. `ratio_at_length`
    is the same ratio with both at h = ℓ.
    """
    labels = pd.DataFrame(cases(problem, variants))
    rows = []
    for dt in problem.dt:
        outcomes = {}
        for name, varied in _varied(problem, variants).items():
            is_on_curve = (labels.variant == name) & (labels["dt"] == dt)
            outcomes[name] = _outcome(varied, dt, values[:, is_on_curve.to_numpy(), 0])
        reference = next(iter(outcomes.values()))
        for name, outcome in outcomes.items():
            case = {
                "arrangement": problem.experiment,
                "n_particles": problem.n_particles,
                "dt": dt,
                "variant": name,
                "dispersion_length": problem.dispersion_length(dt),
            }
            rows.append(case | _columns(outcome, reference))
    return pd.DataFrame(rows)
