"""Reactions as functions of the concentrations: a user's own, and the instantaneous one."""

import inspect
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mtpt.particles.arrays import Array

React = Callable[..., Mapping[str, Any]]
Values = dict[str, Array]  # an array of concentrations for each species


@dataclass(frozen=True)
class Instantaneous:
    """An instantaneous reaction consumes these masses until one of the species is used up."""

    consumes: dict[str, float]
    produces: dict[str, float]

    def __call__(self, values: Values) -> Values:
        """Return the concentrations after the reaction."""
        extent = np.min([values[name] / mass for name, mass in self.consumes.items()], 0).clip(0)
        used = {name: values[name] - mass * extent for name, mass in self.consumes.items()}
        return used | {name: values[name] + mass * extent for name, mass in self.produces.items()}


@dataclass(frozen=True)
class UsersFunction:
    """A user's function `react`, and which of the optional arguments it has."""

    react: React
    takes_positions: bool
    takes_time: bool

    @classmethod
    def of(cls, react: React) -> "UsersFunction":
        """Return a function with what its signature shows."""
        try:
            names: Collection[str] = inspect.signature(react).parameters
        except ValueError:  # A compiled function may have no signature.
            names = ()
        return cls(react, takes_positions="positions" in names, takes_time="time" in names)

    def __call__(self, values: Values, dt: float, positions: Array | None, time: float) -> Values:
        """Call the function on copies of those concentrations, and return its checked result."""
        copies = {name: column.copy() for name, column in values.items()}
        try:
            result = self.react(copies, dt, **self._keywords(positions, time))
        except KeyError as error:
            raise ValueError(
                f"react asks for {error}, but has only {', '.join(values)}. Use the models' names"
                " in lower case, and read all species that take part in every call."
            ) from error
        except Exception as error:  # It is the user's code.
            raise ValueError(f"react fails with {type(error).__name__}: {error}") from error
        if not isinstance(result, Mapping):
            raise ValueError(f"react must return a dict of arrays; got {type(result).__name__}.")
        changed = {}
        for key, value in result.items():
            name = key if key in values else species_named(key, values)
            column = np.asarray(value, float)
            if column.shape not in ((), values[name].shape) or not np.isfinite(column).all():
                raise ValueError(
                    f"react must return a finite value of {name} for each that it gets."
                )
            changed[name] = column
        return changed

    def on_rows(
        self, names: list[str], rows: Array, dt: float, positions: Array | None, time: float
    ) -> Array:
        """Return the changes of (M, species) concentrations, whose columns have those names."""
        changes = np.zeros(rows.shape)
        before = dict(zip(names, rows.T, strict=True))
        for name, after in self(before, dt, positions, time).items():
            changes[:, names.index(name)] = after - before[name]
        return changes

    def species_used(self, values: Values, dt: float, positions: Array, time: float) -> set[str]:
        """Return the species that the function reads or changes in one call."""
        changed = self(values, dt, positions, time)
        watched = _Watched(values)
        try:
            self.react(watched, dt, **self._keywords(positions, time))
        except Exception:  # It needs a true dict, and so may use any species.
            return set(values)
        return watched.read | changed.keys()

    def _keywords(self, positions: Array | None, time: float) -> dict[str, Any]:
        keywords: dict[str, Any] = {}
        if self.takes_positions:
            keywords["positions"] = np.array(positions)
        if self.takes_time:
            keywords["time"] = float(time)
        return keywords


def species_named(name: Any, names: Collection[str]) -> str:
    """Return the species that a user means by a name, in which case does not matter."""
    for known in names:
        if known.lower() == str(name).lower():
            return known
    raise ValueError(
        f"there is no GWT model named {name!r}. Each species that moves needs a model of its own,"
        f" and the species are {', '.join(names)}."
    )


class _Watched(Mapping[str, Array]):
    """Watched concentrations note which species a function reads."""

    def __init__(self, values: Values) -> None:
        self._values = values
        self.read: set[str] = set()

    def __getitem__(self, name: str) -> Array:
        self.read.add(name)
        return self._values[name].copy()

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)
