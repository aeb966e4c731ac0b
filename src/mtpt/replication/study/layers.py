"""From layers of settings to a study: reading them, and laying each over those before it.

A layer is one file, or one argument of --config. It keeps every value as it was typed.
"""

import json
import math
from collections.abc import Collection, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

from mtpt.particles.yaml_files import parse_yaml, read_yaml

from . import settings
from .errors import Refusal, suggestion
from .experiment import Catalogue, Experiment
from .problem import Problem
from .settings import EVERY_EXPERIMENT, PER_EXPERIMENT, VARIABLE, Layer
from .study import Study


def read_file(file: str | Path) -> dict[str, Any]:
    """Read a YAML or JSON file. The experiments' files that it names lie relative to it."""
    path = Path(file)
    try:
        layer = _read_json_or_yaml(path)
    except ValueError as error:
        raise Refusal(str(error)) from None
    if not isinstance(layer, dict):
        raise Refusal(f"{path} must hold lines of the form key: value.")
    entries = layer.get("experiments")
    if entries:
        if not isinstance(entries, list):
            entries = [entries]
        folder = path.absolute().parent
        layer["experiments"] = [
            str(folder / entry.strip()) if settings.is_file(entry) else entry for entry in entries
        ]
    return layer


def _read_json_or_yaml(path: Path) -> Any:
    """Try JSON first, as Snakemake does, because JSON may be indented with tabs and YAML not."""

    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        keys = [key for key, _ in pairs]
        for key in keys:
            if keys.count(key) > 1:
                raise Refusal(f"{path}: {key} is given twice. Keep one of the two.")
        return dict(pairs)

    try:
        content = path.read_bytes()
        return json.loads(
            content, parse_float=str, parse_int=str, object_pairs_hook=without_repeats
        )
    except (OSError, UnicodeDecodeError, json.JSONDecodeError):
        return read_yaml(path)


def read_argument(argument: str) -> dict[str, Any]:
    """Read one key=value of --config. Only a list or a mapping is parsed, as YAML."""
    key, _, text = (part.strip() for part in argument.partition("="))
    is_quoted = text.startswith(("'", '"')) and text.endswith(text[0])
    if is_quoted:
        text = text[1:-1]
    if not text.startswith(("[", "{")) and ": " not in text:
        return {key: text}
    try:
        return {key: parse_yaml(text, origin=key)}
    except ValueError as error:
        raise Refusal(str(error)) from None


def with_own_experiments(built_in: Catalogue, layers: Sequence[Layer]) -> Catalogue:
    """Add the files that the layers name. Each gives its name to its experiment and its table."""
    catalogue = dict(built_in)
    for layer in layers:
        entries = settings.validate(layer).get("experiments", [])
        for entry in sorted(filter(settings.is_file, entries)):
            name = settings.experiment_name(entry)
            path = Path(entry).absolute()
            if name in catalogue and catalogue[name].source != path:
                raise Refusal(f"experiments: the name {name!r} is taken; rename {path}.")
            catalogue[name] = Experiment(name, path, table=name)
    return catalogue


def merge(catalogue: Catalogue, *layers: Layer) -> dict[str, Any]:
    """Return the checked values of all layers.

    A later layer wins, but only for the experiments and the parameters that it names.
    """
    merged: dict[str, Any] = {}
    for layer in layers:
        for key, value in settings.validate(layer).items():
            if key in PER_EXPERIMENT:
                merged[key] = merged.get(key, {}) | _for_each_experiment(catalogue, key, value)
            elif key == "parameters":
                merged[key] = merged.get(key, {}) | value
            else:
                merged[key] = value
    named = {_known_experiment("experiments", entry, catalogue) for entry in merged["experiments"]}
    merged["experiments"] = [name for name in catalogue if name in named]
    return merged


def _for_each_experiment(catalogue: Catalogue, key: str, values: dict[str, Any]) -> dict[str, Any]:
    """File the values of a key such as `dt` under the names of the experiments that get them."""
    takers = _experiments_with(key, catalogue)
    if values.keys() == {EVERY_EXPERIMENT}:
        return dict.fromkeys(takers, values[EVERY_EXPERIMENT])
    return {_known_experiment(key, entry, takers): value for entry, value in values.items()}


def _experiments_with(key: str, catalogue: Catalogue) -> list[str]:
    """Return the experiments to which a key applies. Only random ones have realizations."""
    if key == "realizations":
        return [name for name, experiment in catalogue.items() if experiment.random]
    return list(catalogue)


def _known_experiment(key: str, entry: str, names: Collection[str]) -> str:
    name = settings.experiment_name(entry)
    if name in names:
        return name
    if "," in name:
        raise Refusal(f"{key}: {entry!r} has a comma. Write a list in brackets, as in [a, b].")
    raise Refusal(f"{key}: {entry!r} is not known. {suggestion(name, names)}")


def build(catalogue: Catalogue, merged: dict[str, Any]) -> Study:
    """Make a study from merged values, and work out those that were left at `auto`.

    Where a list stands for several variants, the study has its first value.
    """
    merged = merged | {key: merged[key][0] for key in VARIABLE}
    common = {
        field.name: merged[field.name]
        for field in fields(Problem)
        if field.name not in ("experiment", *PER_EXPERIMENT)
    }
    if common["max_bandwidth"] is None:
        common["max_bandwidth"] = common["length"] / 10
    if common["initial"] == "gaussian" and common["initial_width"] is None:
        common["initial_width"] = math.sqrt(2 * common["dispersion"] * common["duration"]) / 4
    return Study(
        name=merged["name"],
        experiments=merged["experiments"],
        n_particles=_of_the_chosen_experiments("n_particles", catalogue, merged),
        dt=_of_the_chosen_experiments("dt", catalogue, merged),
        realizations=_of_the_chosen_experiments("realizations", catalogue, merged),
        baseline=merged["baseline"],
        common=common,
        catalogue=catalogue,
    )


def _of_the_chosen_experiments(
    key: str, catalogue: Catalogue, merged: dict[str, Any]
) -> dict[str, Any]:
    """Return a key's value for each experiment that is run, and refuse if one has none."""
    values = {}
    for name in _experiments_with(key, catalogue):
        if name not in merged["experiments"]:
            continue
        if name in merged[key]:
            values[name] = merged[key][name]
        elif key == "dt" and catalogue[name].is_own:  # It may have no use for time steps.
            values[name] = []
        else:
            raise Refusal(f"{key} has no default for the experiment {name}; give one.")
    return values
