"""The check of a whole study, before any job starts: settings that clash, and too large a size."""

import math

import mtpt

from . import batches
from .errors import Refusal
from .problem import Problem
from .settings import MOST_TIME_STEPS
from .study import Study
from .variants import Variants

# A study beyond these limits is more likely a slip of the pen than a plan.
_MOST_STEPS = 10**6
_MOST_COMBINATIONS = 10**4
_MOST_JOBS = 10**4
_MOST_HOURS = 10**4
# One job holds a problem's results for all realizations and cases in memory, to average them.
_MOST_RESULTS = 2 * 10**7
_ROUND_OFF = 1e-9


def check(variants: Variants, batch_size: int | None) -> None:
    """Refuse variants whose settings do not fit together, or that would take too long in all."""
    for variant in variants.all:
        try:
            _check_settings(variant)
        except Refusal as refusal:
            if variant is variants.baseline:
                _check_settings(variants.study)  # The baseline inherits any fault of the study.
                raise Refusal(f"baseline: {refusal}") from None
            if variants.alternatives:
                raise Refusal(f"in the variant with {variants.label(variant)}: {refusal}") from None
            raise
    _check_size(variants.all, batch_size)
    if variants.are_several:
        _check_comparison(variants)


def _check_comparison(variants: Variants) -> None:
    """Refuse variants whose results could not be paired."""
    from . import paired  # It loads pandas, which few jobs need.

    study = variants.study
    baseline = variants.baseline
    if baseline and baseline.batch_home == study.name:
        raise Refusal("baseline: name must be that of another study.")
    if baseline and baseline.differences(study) <= {"name", "baseline"}:
        raise Refusal("baseline has the study's own settings. Give those that differ.")
    for problem in study.problems():
        if baseline:
            paired.partners(study, baseline, problem)
        else:
            cases = study.experiment_of(problem).cases(problem)
            paired.check_distinct(problem.experiment, cases, ignored_labels=set())


def _check_settings(study: Study) -> None:
    _check_scheme(study)
    _check_that_settings_are_read(study)
    if math.prod(map(len, study.parameters.values())) > _MOST_COMBINATIONS:
        raise Refusal(
            f"parameters have over {_MOST_COMBINATIONS} combinations. Sweep fewer values."
        )
    if len(study.all_time_steps) > MOST_TIME_STEPS:
        raise Refusal(
            f"dt has more than {MOST_TIME_STEPS} values in all; the figures can tell"
            f" {MOST_TIME_STEPS} apart."
        )
    for problem in study.problems():
        for dt in problem.dt:
            _check_time_step(problem, dt)
        study.experiment_of(problem).check(problem)


def _check_scheme(study: Study) -> None:
    try:
        mtpt.MassTransfer(
            study.dispersion,
            kernel=study.kernel,
            form=study.form,
            cutoff=study.cutoff,
            normalization=study.normalization,
        )
    except ValueError as error:
        raise Refusal(str(error)) from None
    if study.variance_correction and not study.cutoff:
        raise Refusal("variance_correction needs a cutoff.")


def _check_that_settings_are_read(study: Study) -> None:
    """Refuse settings that the study's experiments would ignore."""
    experiments = [study.catalogue[name] for name in study.experiments]
    has_own_experiment = any(experiment.is_own for experiment in experiments)
    if study.parameters and not has_own_experiment:
        raise Refusal("parameters are for an experiment of your own; see docs/studies.md.")
    if study.source_pairs != "same-beta" and "random-walking" not in study.experiments:
        raise Refusal("source_pairs is only for the experiment random-walking.")
    if study.source_pairs != "same-beta" and study.initial != "pulse":
        raise Refusal("source_pairs is only for initial: pulse, since no other has a source.")
    may_read_order = "random-walking" in study.experiments or has_own_experiment
    if study.order != "walk-first" and not may_read_order:
        raise Refusal("order is only for random-walking, and for an experiment of your own.")
    if study.initial_width and study.initial != "gaussian":
        raise Refusal("initial_width is only for initial: gaussian.")
    for experiment in experiments:
        if experiment.is_articles:
            continue
        if study.engine == "plain":
            raise Refusal(
                f"engine: plain runs only the article's experiments, and not {experiment.name}."
            )
        if study.order != "walk-first" and not experiment.is_own:
            raise Refusal(f"order: the experiment {experiment.name} has an order of its own.")
        if study.initial != "pulse" and not experiment.is_own:
            raise Refusal(
                f"initial: the experiment {experiment.name} has an initial condition of its own."
            )


def _check_time_step(problem: Problem, dt: float) -> None:
    steps = problem.duration / dt
    if steps > _MOST_STEPS * (1 + _ROUND_OFF):
        raise Refusal(f"dt: {dt:g} takes {steps:.3g} steps, and the limit is {_MOST_STEPS}.")
    if abs(steps - round(steps)) > _ROUND_OFF * steps:
        raise Refusal(
            f"dt: {dt:g} does not divide the duration, {problem.duration:g}."
            f" Use {problem.duration / math.ceil(steps):.12g}, or change duration."
        )


def _check_size(studies: list[Study], batch_size: int | None) -> None:
    simulated = [
        (study, problem)
        for study in studies
        for problem in study.problems()
        if problem.experiment not in study.twins
    ]
    hours = 0.0
    jobs = 0
    for study, problem in simulated:
        experiment = study.experiment_of(problem)
        realizations = study.realizations_of(problem.experiment)
        cases = len(experiment.cases(problem))
        if realizations * cases > _MOST_RESULTS:
            raise Refusal(
                f"realizations: {realizations} times {cases} cases is above the limit of"
                f" {_MOST_RESULTS}. Lower it, or bandwidths_per_decade."
            )
        hours += realizations * experiment.seconds(problem) / 3600
        jobs += math.ceil(realizations / (batch_size or batches.usual_size(experiment, problem)))

    rounded_hours = float(f"{hours:.2g}")
    cost = f"The study would take about {rounded_hours:,g} core-hours"
    if any(study.engine == "plain" for study in studies):
        cost += " with engine=plain (preset=plain takes a few minutes)"
    if hours > _MOST_HOURS:
        raise Refusal(
            f"{cost}, and the limit is {_MOST_HOURS:,}. Lower n_particles, realizations or"
            " max_bandwidth, or raise dt."
        )
    if jobs > _MOST_JOBS:
        raise Refusal(
            f"{cost}, in {jobs:,} jobs, and the limit is {_MOST_JOBS:,} jobs. To run it all the"
            " same, raise batch_size."
        )
