"""The small computations whose results a full run stores as witnesses.

Each takes a study and some arguments that can be written as JSON, and returns its results by
the name of their case. A study's tables are read from its folder.
"""

from collections.abc import Iterator
from dataclasses import replace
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


def choose(study: Study, is_main: bool) -> Iterator[tuple[str, list[Any]]]:
    """The probes of a study that has been run, each with its arguments."""
    for problem in study.problems():
        yield "first_realization", [problem.experiment, problem.n_particles]
    if tables.path(study, "optimal_bandwidth").exists():
        rows = tables.read(study, "optimal_bandwidth")
        for (experiment, size), cases in rows.groupby(["experiment", "n_particles"], sort=False):
            yield (
                "at_best_bandwidth",
                [experiment, int(size), cases[["dt", "bandwidth"]].to_numpy().tolist()],
            )
    if is_main:
        yield from (("best_bandwidth", [name]) for name in PULSES)
        yield from ((name, []) for name in ("choices", "theory", "verdicts"))


def label_realization(study: Study, name: str, size: int, values: Array) -> Results:
    """Name the (case, measure) results of realization 0."""
    experiment = study.catalogue[name]
    cases = experiment.cases(study.problem(name, size))
    return {
        f"{name}, n_particles = {size}, {describe(case)}: {measure} of realization 0": value
        for case, row in zip(cases, values, strict=True)
        for measure, value in zip(experiment.measures, row, strict=True)
    }


def first_realization(study: Study, name: str, size: int) -> Results:
    """Realization 0 of one experiment at one N, as a batch would hold it."""
    (values,) = study.catalogue[name].measure(study.problem(name, size), [0])
    return label_realization(study, name, size, values)


def at_best_bandwidth(study: Study, name: str, size: int, cases: list[list[float]]) -> Results:
    """Realization 0 at each (Δt, h*), through the library's `simulate`."""
    problem = study.problem(name, size)
    label = f"{name}, n_particles = {size}"
    return {
        f"{label}, dt = {dt:g}, h* = {h:.6g}: rmse": pulse.error(problem, 0, dt, h)
        for dt, h in cases
    }


def best_bandwidth(study: Study, name: str) -> Results:
    """The search for h* (Eq. 19), in a small ensemble at the smallest N."""
    dt, count = study.dt[name][0], min(study.realizations_of(name), 16)
    problem = replace(study.problem(name, study.n_particles[name][0]), dt=[dt])
    errors = np.array([experiments.measure(problem, r)[:, 0] for r in range(count)])
    found = (
        optimum.refine(problem, dt, errors) if count > 1 else optimum.search(problem, dt, *errors)
    )
    mean, error = tables.summarize(
        name, 0, experiments.cases(problem), ["rmse"], errors[..., None]
    ).iloc[0, -2:]
    names = "h*", "its lower limit", "its upper limit", "its RMSE", "mean at ℓ", "its error"
    label = f"{name}, {count} realizations"
    return {
        f"{label}: {key}": value for key, value in zip(names, [*found, mean, error], strict=True)
    }


def _cells(table: pd.DataFrame, keys: list[str], columns: list[str]) -> Results:
    return {
        f"{describe({key: row[key] for key in keys})}: {column}": row[column]
        for row in table.to_dict("records")
        for column in columns
    }


def choices(study: Study) -> Results:
    """The table of sensitivities, from two realizations."""
    small = replace(study, realizations=dict.fromkeys(study.realizations, 2))
    return _cells(sensitivity.sensitivity(small), ["choice", "variant", "quantity"], ["mean"])


def theory(study: Study) -> Results:
    """The formulas, at the simulated h*."""
    keys = ["study", "experiment", "n_particles", "dt"]
    return _cells(predictions.tabulate(study), keys, ["rmse_theory"])


def verdicts(study: Study) -> Results:
    """The claims that rest on the tables."""
    table = criteria.judge_results(
        study, extended(study, "rmse"), extended(study, "optimal_bandwidth")
    )
    return _cells(table, ["id"], ["verdict", "alternative_verdict", "headline"])
