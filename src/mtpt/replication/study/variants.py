"""The variants of a study: one for each combination of the settings' lists, and its baseline.

Each variant is a `Study`. All have the same experiments, N, Δt and random numbers.
"""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from .errors import Refusal
from .experiment import Catalogue
from .fingerprint import short_hash
from .layers import build
from .settings import VARIABLE
from .study import Study, as_written

# These folders lie within that of the user's study.
SUBFOLDER = "variants"
BASELINE_FOLDER = "baseline"

MOST_VARIANTS = 64  # The figure tells them apart by eight colours and eight markers.
_LONGEST_FOLDER_NAME = 80  # Windows limits a whole path to 260 characters.


@dataclass(frozen=True)
class Variants:
    """The user's `study`, the `alternatives` that its lists give, and any `baseline`."""

    study: Study
    alternatives: list[Study]
    baseline: Study | None

    @property
    def all(self) -> list[Study]:
        """Every variant. The rest are compared with the first: the baseline, or else the study."""
        if self.baseline:
            return [self.baseline, self.study, *self.alternatives]
        return [self.study, *self.alternatives]

    @property
    def are_several(self) -> bool:
        """Whether there is anything to compare."""
        return len(self.all) > 1

    @property
    def keys(self) -> list[str]:
        """The settings in which the variants differ, apart from an experiment's parameters."""
        return _varied_keys(self.all)

    def values(self, variant: Study) -> dict[str, str]:
        """Return a variant's value of each varied setting, as one would write it."""
        return {key: as_written(variant.common[key]) for key in self.keys}

    def label(self, variant: Study) -> str:
        """Return a variant's name for a legend or a message, such as `kernel: wendland`."""
        values = self.values(variant)
        if variant is self.baseline:
            for name, value in self.study.baseline.get("parameters", {}).items():
                values[name] = as_written(value)
        return ", ".join(f"{key}: {value}" for key, value in values.items()) or "the study"

    def subfolder(self, variant: Study) -> str:
        """Return a variant's folder relative to that of the study, which is "." for the study."""
        return variant.name.removeprefix(self.study.name).removeprefix("/") or "."


def _varied_keys(studies: Sequence[Study]) -> list[str]:
    return [key for key in VARIABLE if len({study.common[key] for study in studies}) > 1]


def build_variants(
    catalogue: Catalogue, merged: dict[str, Any], with_baseline: dict[str, Any]
) -> Variants:
    """Make all variants from merged values, and from the same with the baseline's laid over them.

    The variants of the lists keep their batches in the study's folder. So none is simulated again
    if the lists are changed.
    """
    study, *unnamed = _combinations(catalogue, merged)
    keys = _varied_keys([study, *unnamed])
    alternatives: list[Study] = []
    for variant in unnamed:
        name = f"{study.name}/{SUBFOLDER}/{_folder_name(variant, keys)}"
        variant = replace(variant, name=name, baseline={}, batch_home=study.name)
        alternatives.append(_with_twins(variant, [study, *alternatives]))

    if not study.baseline:
        return Variants(study, alternatives, None)
    baseline = _build_baseline(catalogue, study, with_baseline)
    return Variants(study, alternatives, _with_twins(baseline, [study, *alternatives]))


def _combinations(catalogue: Catalogue, merged: dict[str, Any]) -> list[Study]:
    """Return a study for each combination of the lists' values, without repeats."""
    count = math.prod(len(merged[key]) for key in VARIABLE)
    if count > MOST_VARIANTS:
        listed = ", ".join(key for key in VARIABLE if len(merged[key]) > 1)
        raise Refusal(
            f"The values of {listed} give {count:,} variants, and the limit is {MOST_VARIANTS}."
            " List fewer values."
        )
    studies = {}
    for values in itertools.product(*(merged[key] for key in VARIABLE)):
        combination = {key: [value] for key, value in zip(VARIABLE, values, strict=True)}
        # The width is meant for the Gaussian among the initial conditions.
        if "gaussian" in merged["initial"] and combination["initial"] != ["gaussian"]:
            combination["initial_width"] = [None]
        study = build(catalogue, merged | combination)
        studies[as_written(study.common)] = study
    return list(studies.values())


def _folder_name(variant: Study, keys: Iterable[str]) -> str:
    """Return a name such as `kernel-wendland_cutoff-none`. The values are numbers or our words."""
    name = "_".join(f"{key}-{as_written(variant.common[key])}" for key in keys)
    if len(name) <= _LONGEST_FOLDER_NAME:
        return name
    ending = f"-{short_hash(name.encode())}"
    return name[: _LONGEST_FOLDER_NAME - len(ending)] + ending


def _build_baseline(catalogue: Catalogue, study: Study, merged: dict[str, Any]) -> Study:
    """Make the baseline. If it names another study, it shares that study's batches, and no more."""
    changes = study.baseline
    if merged["initial"][0] != "gaussian" and "initial_width" not in changes:
        merged = merged | {"initial_width": [None]}
    batch_home = merged["name"] if "name" in changes else None
    name = f"{study.name}/{BASELINE_FOLDER}"
    return replace(build(catalogue, merged), name=name, baseline={}, batch_home=batch_home)


def _with_twins(variant: Study, earlier_variants: Sequence[Study]) -> Study:
    """Let a variant use an earlier one's results for each experiment that both run alike.

    For example, fixed particles are the same at any `transfer_share`.
    """
    twins = {}
    for experiment, sizes in variant.n_particles.items():
        problem = variant.problem(experiment, sizes[0])
        for earlier in earlier_variants:
            if earlier.problem(experiment, sizes[0]) == problem:
                twins[experiment] = earlier
                break
    return replace(variant, twins=twins)
