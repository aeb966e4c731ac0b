"""The article's analysis of h*, for a user's experiment that names a measure in MINIMIZE."""

import math

import pandas as pd

from mtpt.replication.study.errors import Refusal
from mtpt.replication.study.experiment import describe
from mtpt.replication.study.study import Study
from mtpt.replication.study.tables import ensemble

from .optimum import COLUMNS, locate


def variant_labels(study: Study, name: str) -> list[str]:
    """The labels that tell apart the curves of one N and Δt.

    These are the parameters, and the labels that do not follow from Δt and h, as β would.
    """
    problem = study.problems(name)[0]
    cases = pd.DataFrame(study.catalogue[name].cases(problem))
    points = cases.groupby(list({*problem.parameters, "dt", "bandwidth"}))
    labels = cases.columns.drop(["dt", "bandwidth"])
    return [k for k in labels if k in problem.parameters or points[k].nunique(False).max() > 1]


def optimal_bandwidths(study: Study, name: str) -> pd.DataFrame:
    """A row for each N, variant and Δt, from the bandwidths that were run."""
    experiment, labels, rows = study.catalogue[name], [*variant_labels(study, name), "dt"], []
    measure = str(experiment.minimized)
    for problem in study.problems(name):
        values = ensemble(study, problem)[:, :, experiment.measures.index(measure)]
        for key, curve in pd.DataFrame(experiment.cases(problem)).groupby(labels, dropna=False):
            case = {"n_particles": problem.n_particles} | dict(zip(labels, key, strict=True))
            bandwidths = curve.bandwidth.sort_values()
            errors = values[:, bandwidths.index]
            if errors.min() < 0 or not errors.any(axis=0).all():
                raise Refusal(
                    f"MINIMIZE needs an error above zero, but {measure} of {name} is"
                    f" {errors.min():g} at {describe(case)}."
                )
            best, low, high, least = locate(list(bandwidths), errors, problem.seed)
            length = problem.dispersion_length(case["dt"])
            # Only ℓ is a true lower limit. Below any other grid, the minimum may lie anywhere.
            if math.isclose(low, bandwidths.min()) and low > 1.001 * length:
                low = 0.0
            rows.append(
                {
                    "experiment": name,
                    **case,
                    "spacing": problem.spacing,
                    "dispersion_length": length,
                }
                | dict(zip((*COLUMNS, f"{measure}_mean"), (best, low, high, least), strict=True))
            )
    return pd.DataFrame(rows)
