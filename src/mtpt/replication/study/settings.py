"""From layers of configuration to a checked study, before any job starts."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import mtpt
from mtpt.particles.transfer.kernels import NAMES
from mtpt.particles.transfer.options import NORMALIZATIONS

from . import plan, values
from .errors import Refusal
from .experiment import Experiment
from .problem import Problem
from .study import Study

MOST_STEPS, MOST_VALUES, MOST_JOBS, MOST_HOURS = 10**6, 2 * 10**7, 10**4, 10**4
MOST_POINTS = 10**4

READERS: dict[str, values.Reader] = {
    "name": values.name,
    "preset": values.one_of(("full", "quick", "plain")),
    "experiments": values.several(values.text, 100),
    "n_particles": values.several(values.whole(2, 10**6), 12),
    "dt": values.several(values.positive(), 8),
    "realizations": values.whole(2, 10**6),
    "dispersion": values.positive(),
    "duration": values.positive(),
    "length": values.positive(),
    "dimension": values.whole(1, 3),
    "transfer_share": values.positive(most=1),
    "kernel": values.one_of(NAMES),
    "form": values.one_of(("kernel", "gradient")),
    "cutoff": values.unless("none", values.positive()),
    "variance_correction": values.flag,
    "normalization": values.one_of(NORMALIZATIONS),
    "bandwidths_per_decade": values.whole(1, 100),
    "max_bandwidth": values.unless("auto", values.positive()),
    "reference": values.one_of(("normalized", "density")),
    "source_pairs": values.one_of(("same-beta", "same-bandwidth")),
    "engine": values.one_of(("compiled", "plain")),
    "initial": values.one_of(("pulse", "gaussian", "step")),
    "initial_width": values.unless("auto", values.positive()),
    "parameters": values.parameters,
    "baseline": lambda key, value: _read_baseline(value),
    "seed": values.whole(0, 2**32 - 1),
    "batch_size": values.unless("auto", values.whole(1, 10**6)),
}
_PER_EXPERIMENT = ("n_particles", "dt", "realizations")
# A baseline has the study's own, so that both have the same cases and the same random numbers.
_PAIRED = {*_PER_EXPERIMENT, "experiments", "dimension", "seed", "preset", "batch_size", "baseline"}
_SYMBOLS = {"D": "dispersion", "T": "duration", "L": "length", "N": "n_particles"}
Layer = Mapping[str, Any]
Catalogue = Mapping[str, Experiment]


def with_own_experiments(built_in: Catalogue, layers: Sequence[Layer]) -> Catalogue:
    """Add the files that the layers name. Each gives its name to its experiment and table."""
    catalogue = dict(built_in)
    for layer in (layer for layer in layers if "experiments" in layer):
        entries = READERS["experiments"]("experiments", layer["experiments"])
        for path in (Path(entry).absolute() for entry in entries if values.is_file(entry)):
            name = _own_name(str(path))
            if name in catalogue and catalogue[name].source != path:
                raise Refusal(f"experiments: the name {name!r} is taken; rename {path}.")
            catalogue[name] = Experiment(name, path, table=name)
    return catalogue


def _own_name(entry: str) -> str:
    return values.name("experiments", Path(entry).stem).lower()


def merge(catalogue: Catalogue, *layers: Layer) -> dict[str, Any]:
    """Read each layer's values; later layers win, experiment by experiment."""
    merged: dict[str, Any] = {}
    for layer in layers:
        for key, value in layer.items():
            _check_key(key)
            if key in _PER_EXPERIMENT:
                merged[key] = merged.get(key, {}) | _per_experiment(catalogue, key, value)
            elif key == "parameters":
                merged[key] = merged.get(key, {}) | READERS[key](key, value)
            else:
                merged[key] = READERS[key](key, value)
    named = {_experiment(catalogue, "experiments", entry) for entry in merged["experiments"]}
    return merged | {"experiments": [name for name in catalogue if name in named]}


def _check_key(key: str) -> None:
    if key not in READERS:
        cure = values.suggestion(_SYMBOLS.get(key, key), READERS)
        raise Refusal(f"{key!r} is not a setting. {cure}")


def _read_baseline(given: Any) -> dict[str, Any]:
    """The keys in which the baseline differs. They stay as written, to be laid over the others."""
    if not isinstance(given, Mapping):
        raise Refusal("baseline must give the settings that differ, as in {kernel: gaussian}.")
    for key, value in given.items():
        _check_key(key)
        if key in _PAIRED:
            raise Refusal(f"baseline cannot change {key}: both must have the same realizations.")
        read = READERS[key](f"baseline: {key}", value)
        if key == "parameters" and any(len(each) > 1 for each in read.values()):
            raise Refusal("baseline: parameters must have one value each, to compare all with.")
    return dict(given)


def _experiment(names: Catalogue | list[str], key: str, entry: Any) -> str:
    return values.one_of(names)(key, _own_name(entry) if values.is_file(entry) else entry)


def _applies(catalogue: Catalogue, key: str) -> list[str]:
    return [name for name, entry in catalogue.items() if key != "realizations" or entry.random]


def _per_experiment(catalogue: Catalogue, key: str, value: Any) -> dict[str, Any]:
    allowed = _applies(catalogue, key)
    if not isinstance(value, Mapping) or not value:
        return dict.fromkeys(allowed, READERS[key](key, value))
    return {
        _experiment(allowed, key, name): READERS[key](f"{key} of {name}", item)
        for name, item in value.items()
    }


def build(catalogue: Catalogue, keys: Layer) -> Study:
    """A study from merged keys."""
    chosen, grids = keys["experiments"], {}
    for key in _PER_EXPERIMENT:
        needed = [name for name in _applies(catalogue, key) if name in chosen]
        optional: dict[str, Any] = {
            name: [] for name in needed if key == "dt" and catalogue[name].is_own
        }
        given = optional | keys[key]
        if missing := [name for name in needed if name not in given]:
            raise Refusal(f"{key} has no default for the experiment {missing[0]}; give one.")
        grids[key] = {name: given[name] for name in needed}
    shared = [item.name for item in fields(Problem) if item.name not in ("experiment", *grids)]
    common = {key: keys[key] for key in shared}
    common["max_bandwidth"] = keys["max_bandwidth"] or keys["length"] / 10
    if keys["initial"] == "gaussian" and not keys["initial_width"]:
        common["initial_width"] = math.sqrt(2 * keys["dispersion"] * keys["duration"]) / 4
    return Study(
        keys["name"], chosen, **grids, baseline=keys["baseline"], common=common, catalogue=catalogue
    )


def check(study: Study, batch_size: int | None) -> None:
    """Refuse settings that do not fit together, or that would take too long."""
    options = {key: study.common[key] for key in ("kernel", "form", "cutoff", "normalization")}
    try:
        mtpt.MassTransfer(study.dispersion, **options)
    except ValueError as error:
        raise Refusal(str(error)) from None
    if study.variance_correction and not study.cutoff:
        raise Refusal("variance_correction needs a cutoff.")
    _check_who_reads(study)
    if len({dt for grid in study.dt.values() for dt in grid}) > 8:
        raise Refusal("dt has more than 8 values in all; the figures can tell 8 apart.")
    for problem in study.problems():
        for dt in problem.dt:
            _check_time_step(problem, dt)
        study.catalogue[problem.experiment].check(problem)
    _check_size(study, batch_size)


def _check_who_reads(study: Study) -> None:
    """Refuse settings that the chosen experiments would ignore."""
    chosen = [study.catalogue[name] for name in study.experiments]
    if study.parameters and not any(experiment.is_own for experiment in chosen):
        raise Refusal("parameters are for an experiment of your own; see docs/studies.md.")
    if math.prod(map(len, study.parameters.values())) > MOST_POINTS:
        raise Refusal(f"parameters have over {MOST_POINTS} combinations. Sweep fewer values.")
    if study.engine == "plain" and (others := [e.name for e in chosen if e.table != "rmse"]):
        raise Refusal(f"engine: plain runs only the article's experiments, and not {others[0]}.")
    if study.source_pairs != "same-beta" and "random-walking" not in study.experiments:
        raise Refusal("source_pairs is only for the experiment random-walking.")
    if study.initial_width and study.initial != "gaussian":
        raise Refusal("initial_width is only for initial: gaussian.")
    if study.initial != "pulse":
        if study.source_pairs != "same-beta":
            raise Refusal("source_pairs is only for initial: pulse, since no other has a source.")
        if others := [e.name for e in chosen if e.table != "rmse" and not e.is_own]:
            raise Refusal(
                f"initial: the experiment {others[0]} has an initial condition of its own."
            )


def _check_time_step(problem: Problem, dt: float) -> None:
    ratio = problem.duration / dt
    if ratio > MOST_STEPS * (1 + 1e-9):
        raise Refusal(f"dt: {dt:g} takes {ratio:.3g} steps, and the limit is {MOST_STEPS}.")
    if abs(ratio - round(ratio)) > 1e-9 * ratio:
        raise Refusal(
            f"dt: {dt:g} does not divide the duration, {problem.duration:g}."
            f" Use {problem.duration / math.ceil(ratio):.12g}, or change duration."
        )


def _check_size(study: Study, batch_size: int | None) -> None:
    hours = jobs = 0.0
    for problem in study.problems():
        experiment = study.catalogue[problem.experiment]
        count, cases = study.realizations_of(problem.experiment), len(experiment.cases(problem))
        if count * cases > MOST_VALUES:
            raise Refusal(
                f"realizations: {count} times {cases} cases is above the limit of {MOST_VALUES}."
                " Lower it, or bandwidths_per_decade."
            )
        hours += count * experiment.seconds(problem) / 3600
        jobs += math.ceil(count / plan.batch_size(experiment, problem, batch_size))
    cost = f"The study would take about {float(f'{hours:.2g}'):,g} core-hours"
    if study.engine == "plain":
        cost += " with engine=plain (preset=plain takes a few minutes)"
    if hours > MOST_HOURS:
        raise Refusal(
            f"{cost}, and the limit is {MOST_HOURS:,}. Lower n_particles, realizations or"
            " max_bandwidth, or raise dt."
        )
    if jobs > MOST_JOBS:
        raise Refusal(
            f"{cost}, in {jobs:,.0f} jobs, and the limit is {MOST_JOBS:,} jobs. To run it all the"
            " same, raise batch_size."
        )
