"""From layers of configuration to a checked study, before any job starts."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import yaml

import mtpt
from mtpt._kernels import NAMES
from mtpt._operator import NORMALIZATIONS

from . import experiments, plan, values
from .errors import Refusal
from .experiments import MODULES, PULSES
from .problem import Problem
from .study import Study

MOST_STEPS, MOST_VALUES, MOST_JOBS, MOST_HOURS = 10**6, 2 * 10**7, 10**4, 10**4
RESERVED_NAMES = ("article", "archive")

READERS: dict[str, values.Reader] = {
    "name": values.name,
    "preset": values.one_of(("full", "quick")),
    "experiments": values.several(values.one_of(MODULES), len(MODULES)),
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
    "seed": values.whole(0, 2**32 - 1),
    "batch_size": values.unless("auto", values.whole(1, 10**6)),
}
_PER_EXPERIMENT = ("n_particles", "dt", "realizations")
_SYMBOLS = {"D": "dispersion", "T": "duration", "L": "length", "N": "n_particles"}


@dataclass(frozen=True)
class Run:
    """What one call of the workflow was asked for."""

    study: Study
    article: Study
    follow_up: dict[str, Study]
    quick: bool
    batch_size: int | None
    own_keys: set[str]

    @property
    def studies(self) -> dict[str, Study]:
        """Every study that a rule may be asked about, by name."""
        everything = self.study, replace(self.article, name="archive"), *self.follow_up.values()
        return {study.name: study for study in everything}


def load(folder: str | Path, *overrides: Mapping[str, Any]) -> Run:
    """Lay the user's layers of keys over the files in `folder`."""
    article_keys, quick_keys, follow_up = (
        yaml.safe_load(Path(folder, f"{name}.yaml").read_text("utf-8"))
        for name in ("article", "quick", "follow_up")
    )
    own = merge(*overrides)
    quick = own.get("preset") == "quick"
    keys = merge(article_keys, quick_keys if quick else {}, *overrides)
    article, study = build(merge(article_keys)), build(keys)
    if study.differences(article) and study.name == "article" and "name" not in own:
        study = replace(study, name="custom")
    if study.name.lower() in RESERVED_NAMES and study.differences(article):
        raise Refusal(f"name: {study.name!r} is kept for the article's settings; choose another.")
    _check_size(study, keys["batch_size"])

    studies = {}
    for name, changes in follow_up["studies"].items():
        smaller = follow_up["quick"].get(name) if quick else {}
        if smaller is not None:
            built = build(merge(article_keys, changes, smaller, {"seed": study.seed}))
            studies[name] = replace(built, name=f"{study.name}/follow_up/{name}")
    return Run(study, article, studies, quick, keys["batch_size"], set(own))


def merge(*layers: Mapping[str, Any]) -> dict[str, Any]:
    """Read each layer's values; later layers win, experiment by experiment."""
    merged: dict[str, Any] = {}
    for layer in layers:
        for key, value in layer.items():
            if key not in READERS:
                cure = values.suggestion(_SYMBOLS.get(key, key), READERS)
                raise Refusal(f"{key!r} is not a setting. {cure}")
            if key in _PER_EXPERIMENT:
                merged[key] = merged.get(key, {}) | _per_experiment(key, value)
            else:
                merged[key] = READERS[key](key, value)
    return merged


def _per_experiment(key: str, value: Any) -> dict[str, Any]:
    allowed = [name for name in MODULES if (key, name) != ("realizations", "equally-spaced")]
    if not isinstance(value, Mapping) or not value:
        return dict.fromkeys(allowed, READERS[key](key, value))
    return {
        values.one_of(allowed)(key, name): READERS[key](f"{key} of {name}", item)
        for name, item in value.items()
    }


def build(keys: Mapping[str, Any]) -> Study:
    """A study from merged keys, if they fit together."""
    chosen = [name for name in MODULES if name in keys["experiments"]]
    fields = {key: keys[key] for key in READERS if key not in ("preset", "batch_size")}
    fields["experiments"] = chosen
    fields["max_bandwidth"] = keys["max_bandwidth"] or keys["length"] / 10
    for key in _PER_EXPERIMENT:
        needed = [name for name in chosen if (key, name) != ("realizations", "equally-spaced")]
        if missing := [name for name in needed if name not in keys[key]]:
            raise Refusal(f"{key} has no default for the experiment {missing[0]}; give one.")
        fields[key] = {name: keys[key][name] for name in needed}
    study = Study(**fields)

    options = {key: keys[key] for key in ("kernel", "form", "cutoff", "normalization")}
    try:
        mtpt.MassTransfer(study.dispersion, **options)
    except ValueError as error:
        raise Refusal(str(error)) from None
    if study.variance_correction and (not study.cutoff or study.tables != ["rmse"]):
        raise Refusal("variance_correction needs a cutoff, and the article's experiments only.")
    if len({dt for grid in study.dt.values() for dt in grid}) > 8:
        raise Refusal("dt has more than 8 values in all; the figures can tell 8 apart.")
    for problem in study.problems():
        _check_particles(problem)
        for dt in problem.dt:
            _check_time_step(problem, dt)
    return study


def _check_particles(problem: Problem) -> None:
    size, dimension = problem.n_particles, problem.dimension
    needed = getattr(experiments.load(problem.experiment), "DIMENSION", dimension)
    if dimension != needed:
        raise Refusal(f"dimension must be {needed} for the experiment {problem.experiment}.")
    root = size ** (1 / dimension)
    side = round(root)
    if problem.experiment == "equally-spaced" and (side**dimension != size or side % 2 == 0):
        below = max(2 * math.floor((root - 1) / 2) + 1, 3)
        kind = ("number", "square", "cube")[dimension - 1]
        raise Refusal(
            f"n_particles: {size} puts no particle at the centre of the equally-spaced grid."
            f" Use an odd {kind}, such as {below**dimension} or {(below + 2) ** dimension},"
            " or leave equally-spaced out of experiments."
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
    if problem.experiment != "anisotropy" and not problem.bandwidths(dt):
        raise Refusal(
            f"dt: {dt:g} gives a dispersion length of {problem.dispersion_length(dt):.3g}, above"
            f" max_bandwidth = {problem.max_bandwidth:g}. Raise that or length, or lower dt."
        )


def _check_size(study: Study, batch_size: int | None) -> None:
    hours = jobs = 0.0
    for problem in study.problems():
        experiment = experiments.load(problem.experiment)
        count, cases = study.realizations_of(problem.experiment), len(experiment.cases(problem))
        held = {"realizations": count, "n_particles": problem.n_particles}
        for key in held if problem.experiment in PULSES else ["realizations"]:
            if held[key] * cases > MOST_VALUES:
                raise Refusal(
                    f"{key}: {held[key]} times {cases} cases of dt and bandwidth is above the"
                    f" limit of {MOST_VALUES}. Lower it, or bandwidths_per_decade."
                )
        hours += count * experiment.seconds(problem) / 3600
        jobs += math.ceil(count / plan.batch_size(problem, batch_size))
    if hours > MOST_HOURS:
        raise Refusal(
            f"The study would take about {hours:.2g} core-hours, and the limit is {MOST_HOURS}."
            " Lower n_particles, realizations or max_bandwidth, or raise dt."
        )
    if jobs > MOST_JOBS:
        raise Refusal(
            f"The study needs {jobs:.0f} jobs; the limit is {MOST_JOBS}. Raise batch_size."
        )
