"""The small computations whose results a full run stores as witnesses.

A probe takes a study and some arguments that can be written as JSON, and returns its results by
the name of their case. It reads the study's tables from the study's folder. The stored witnesses
hold the probes' names and arguments, and their results in order, so none of these may change.
"""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mtpt.particles.arrays import Array
from mtpt.replication.analysis import optimum, predictions, sensitivity
from mtpt.replication.analysis.extension import extended
from mtpt.replication.claims import criteria
from mtpt.replication.ensembles import experiments, pulse
from mtpt.replication.ensembles.catalogue import PULSES
from mtpt.replication.study import tables
from mtpt.replication.study.experiment import describe
from mtpt.replication.study.study import Study

Results = dict[str, Any]

# These ensembles are just large enough to run all the code, so that `verify` is quick.
_SEARCH_REALIZATIONS = 16
_SENSITIVITY_REALIZATIONS = 2


def choose(study: Study, is_main: bool) -> Iterator[tuple[str, list[Any]]]:
    """Yield the name and the arguments of each probe for a study that has been run."""
    for problem in study.problems():
        yield "first_realization", [problem.experiment, problem.n_particles]
    for name in study.experiments:
        if not Path(study.part(name, "optimal_bandwidth")).exists():
            continue
        table = tables.read_part(study, name, "optimal_bandwidth")
        for n_particles, rows in table.groupby("n_particles", sort=False):
            cases = rows[["dt", "bandwidth"]].to_numpy().tolist()
            yield "at_best_bandwidth", [name, int(n_particles), cases]
    if is_main:
        for name in PULSES:
            yield "best_bandwidth", [name]
        yield "choices", []
        yield "theory", []
        yield "verdicts", []
        yield "verdicts_by_convention", []


def first_realization(study: Study, name: str, n_particles: int) -> Results:
    """Compute realization 0 of one experiment at one N, as a batch would hold it."""
    (values,) = study.catalogue[name].measure(study.problem(name, n_particles), [0])
    return _label_first_realization(study, name, n_particles, values)


def stored_first_realization(study: Study, name: str, n_particles: int) -> Results:
    """Return the results of `first_realization` from the study's batches."""
    values = tables.ensemble(study, study.problem(name, n_particles))[0]
    return _label_first_realization(study, name, n_particles, values)


def _label_first_realization(study: Study, name: str, n_particles: int, values: Array) -> Results:
    experiment = study.catalogue[name]
    cases = experiment.cases(study.problem(name, n_particles))
    results = {}
    for case, row in zip(cases, values, strict=True):
        label = f"{name}, n_particles = {n_particles}, {describe(case)}"
        for measure, value in zip(experiment.measures, row, strict=True):
            results[f"{label}: {measure} of realization 0"] = value
    return results


def at_best_bandwidth(
    study: Study, name: str, n_particles: int, cases: list[list[float]]
) -> Results:
    """Compute realization 0 at each pair of Δt and h*, through the library's `simulate`."""
    problem = study.problem(name, n_particles)
    results = {}
    for dt, bandwidth in cases:
        label = f"{name}, n_particles = {n_particles}, dt = {dt:g}, h* = {bandwidth:.6g}"
        results[f"{label}: rmse"] = pulse.error(problem, 0, dt, bandwidth)
    return results


def best_bandwidth(study: Study, name: str) -> Results:
    """Search for h* (Eq. 19) in a small ensemble, at the smallest N and Δt."""
    dt = study.dt[name][0]
    problem = replace(study.problem(name, study.n_particles[name][0]), dt=[dt])
    count = min(study.realizations_of(name), _SEARCH_REALIZATIONS)
    values = np.array([experiments.measure(problem, realization) for realization in range(count)])
    errors = values[:, :, 0]
    if count > 1:
        best, low, high, least_error = optimum.refine(problem, dt, errors)
    else:
        best, low, high, least_error = optimum.search(problem, dt, errors[0])
    cases = experiments.cases(problem)
    narrowest = tables.summarize(name, problem.n_particles, cases, ["rmse"], values).iloc[0]
    label = f"{name}, {count} realizations"
    return {
        f"{label}: h*": best,
        f"{label}: its lower limit": low,
        f"{label}: its upper limit": high,
        f"{label}: its RMSE": least_error,
        f"{label}: mean at ℓ": narrowest.rmse_mean,
        f"{label}: its error": narrowest.rmse_sem,
    }


def choices(study: Study) -> Results:
    """Compute the table of sensitivities from a few realizations."""
    realizations = dict.fromkeys(study.realizations, _SENSITIVITY_REALIZATIONS)
    table = sensitivity.sensitivity(replace(study, realizations=realizations))
    return _cells(table, labels=["choice", "variant", "quantity"], columns=["mean"])


def theory(study: Study) -> Results:
    """Evaluate our formulas at each simulated h*."""
    labels = ["study", "experiment", "n_particles", "dt"]
    return _cells(predictions.tabulate(study), labels, columns=["rmse_theory"])


def verdicts(study: Study) -> Results:
    """Judge the claims that rest on the tables."""
    rmse = extended(study, "rmse")
    best_bandwidths = extended(study, "optimal_bandwidth")
    table = criteria.judge_results(study, rmse, best_bandwidths)
    return _cells(table, labels=["id"], columns=["verdict", "alternative_verdict", "headline"])


def verdicts_by_convention(study: Study) -> Results:
    """Judge the claims about walkers under the other conventions."""
    rmse = extended(study, "rmse")
    best_bandwidths = extended(study, "optimal_bandwidth")
    table = criteria.judge_conventions(study, rmse, best_bandwidths)
    return _cells(table, labels=["convention", "id"], columns=["verdict"])


def _cells(table: pd.DataFrame, labels: list[str], columns: list[str]) -> Results:
    """Return the values in some columns of a table, each named by the labels of its row."""
    results = {}
    for row in table.to_dict("records"):
        case = describe({label: row[label] for label in labels})
        for column in columns:
            results[f"{case}: {column}"] = row[column]
    return results
