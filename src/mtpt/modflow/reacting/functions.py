"""Reactions as functions of the concentrations: a user's own, and the instantaneous one."""

import runpy
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mtpt.modflow.reading.species import Species
from mtpt.particles.arrays import Array

React = Callable[[dict[str, Array], float], Mapping[str, Any]]
_TRIAL_SIZE = 64  # particles, with which a function is tried
_TRIAL_STEP = 1e-6


@dataclass(frozen=True)
class Instantaneous:
    """An instantaneous reaction consumes these masses until one of the species is used up."""

    consumes: dict[str, float]
    produces: dict[str, float]

    def __call__(self, values: dict[str, Array], dt: float) -> dict[str, Array]:
        extent = np.min([values[name] / mass for name, mass in self.consumes.items()], 0).clip(0)
        used = {name: values[name] - mass * extent for name, mass in self.consumes.items()}
        return used | {name: values[name] + mass * extent for name, mass in self.produces.items()}


def load_function(path: Path) -> React:
    """Run a user's Python file, and return its function `react`."""
    try:
        function = runpy.run_path(str(path)).get("react")
    except Exception as error:  # It is the user's code.
        raise ValueError(f"{path} cannot be run: {type(error).__name__}: {error}") from error
    if not callable(function):
        raise ValueError(f"{path} must define a function react(concentrations, dt).")
    return function


def species_named(name: Any, names: Collection[str]) -> str:
    """Return the species that a user means by a name, in which case does not matter."""
    if str(name).lower() not in names:
        raise ValueError(
            f"there is no GWT model named {name!r}. Each species needs a model of its own, and the"
            f" models are {', '.join(names)}."
        )
    return str(name).lower()


def called(function: React, values: dict[str, Array], dt: float) -> dict[str, Array]:
    """Call a reaction on copies of those concentrations, and return its checked result."""
    try:
        result = function({name: column.copy() for name, column in values.items()}, dt)
    except KeyError as error:
        raise ValueError(
            f"react asks for {error}, but has only {', '.join(values)}. Use the models' names in"
            " lower case, and read all species that take part in every call."
        ) from error
    except Exception as error:  # It is the user's code.
        raise ValueError(f"react fails with {type(error).__name__}: {error}") from error
    if not isinstance(result, Mapping):
        raise ValueError(f"react must return a dict of arrays; got {type(result).__name__}.")
    changed = {}
    for key, value in result.items():
        name = species_named(key, values)
        column = np.asarray(value, float)
        if column.shape not in ((), values[name].shape) or not np.isfinite(column).all():
            raise ValueError(f"react must return a finite value of {name} for each that it gets.")
        changed[name] = column
    return changed


def taking_part(function: React, all_species: list[Species]) -> list[str]:
    """Try a user's function, and return the species that it reads or changes.

    This also finds the function's faults before the run.
    """
    rng = np.random.default_rng(0)
    values = {
        species.name: rng.random(_TRIAL_SIZE) * (np.abs(species.initial).max() or 1.0)
        for species in all_species
    }
    changed = called(function, values, _TRIAL_STEP)
    watched = _Watched(values)
    try:
        function(watched, _TRIAL_STEP)  # type: ignore[arg-type]
    except Exception:  # It needs a true dict, and so may use any species.
        return list(values)
    return [name for name in values if name in watched.read or name in changed] or list(values)


class _Watched(Mapping[str, Array]):
    """Watched concentrations note which species a function reads."""

    def __init__(self, values: dict[str, Array]) -> None:
        self._values = values
        self.read: set[str] = set()

    def __getitem__(self, name: str) -> Array:
        self.read.add(name)
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)
