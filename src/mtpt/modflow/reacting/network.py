"""A file of reactions between the species; docs/reactions.md gives its form."""

import graphlib
import runpy
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mtpt.modflow.reading.species import Species
from mtpt.particles.arrays import Array
from mtpt.particles.checks import require

React = Callable[[dict[str, Array], float], Mapping[str, Any]]
Given = str | PathLike[str] | Mapping[str, Any] | React | None


class Link(NamedTuple):
    """The product gains that share of the mass that the parent loses by decay."""

    parent: str
    product: str
    share: float


@dataclass(frozen=True)
class Instantaneous:
    """These masses react until one of them is used up."""

    consumes: dict[str, float]
    produces: dict[str, float]

    def __call__(self, values: dict[str, Array], dt: float) -> dict[str, Array]:
        extent = np.min([values[name] / mass for name, mass in self.consumes.items()], 0).clip(0)
        used = {name: values[name] - mass * extent for name, mass in self.consumes.items()}
        return used | {name: values[name] + mass * extent for name, mass in self.produces.items()}


class SharedReaction(NamedTuple):
    """A reaction between species that must share their particles."""

    name: str
    species: list[str]
    function: React


class Network(NamedTuple):
    """All reactions."""

    links: list[Link]
    steps: list[SharedReaction]

    def groups(self, names: list[str]) -> list[list[str]]:
        """The species that share particles. A parent's group comes before its product's."""
        joined = [step.species for step in self.steps]
        while True:
            group: dict[str, tuple[str, ...]] = {name: (name,) for name in names}
            for own in joined:
                together = tuple(n for n in names if any(n in group[other] for other in own))
                group |= dict.fromkeys(together, together)
            needs = {own: list[tuple[str, ...]]() for own in group.values()}
            for parent, product, _ in self.links:
                needs[group[product]] += [group[parent]] * (group[parent] != group[product])
            try:
                return list(map(list, graphlib.TopologicalSorter(needs).static_order()))
            except graphlib.CycleError as error:  # These groups feed each other.
                joined.append([name for own in error.args[1] for name in own])


def read_network(given: Given, species: list[Species]) -> Network:
    """From a YAML or Python file, or from the dict or the function that one would hold."""
    source = "reactions"
    if isinstance(given, str | PathLike):
        source, given = str(given), _load(Path(given))
    try:
        if callable(given):
            return Network([], [_probed(given, species)])
        return _network({} if given is None else given, {own.name: own for own in species})
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from None


def _load(path: Path) -> Any:
    if not path.is_file():
        raise ValueError(f"There is no file {path} of reactions.")
    if path.suffix == ".py":
        try:
            function = runpy.run_path(str(path)).get("react")
        except Exception as error:  # It is the user's code.
            raise ValueError(f"{path} cannot be run: {type(error).__name__}: {error}") from error
        if not callable(function):
            raise ValueError(f"{path} must define a function react(concentrations, dt).")
        return function
    yaml = require("yaml", "transport")

    class Loader(yaml.BaseLoader):  # type: ignore[name-defined]
        """Keeps all values as text, so that a species may be called NO. Refuses a repeated key."""

        def construct_mapping(self, node: Any, deep: bool = False) -> Any:
            if len(result := super().construct_mapping(node, deep)) < len(node.value):
                raise yaml.YAMLError(f"a key is given twice, from line {node.start_mark.line + 1}")
            return result

    try:
        return yaml.load(path.read_bytes(), Loader) or []
    except yaml.YAMLError as error:
        raise ValueError(f"{path} is not valid YAML: {' '.join(str(error).split())}") from None


def _keys(entry: Any, needed: str, optional: str = "") -> Any:
    known = f"{needed} {optional}".split()
    if not isinstance(entry, Mapping):
        raise ValueError(f"{entry!r} should have the keys {', '.join(known)}.")
    for key in (key for key in entry if key not in known):
        raise ValueError(f"the key {key!r} is none of {', '.join(known)}.")
    for key in (key for key in needed.split() if key not in entry):
        raise ValueError(f"{entry!r} lacks the key {key!r}.")
    return entry


def _entries(given: Mapping[str, Any], key: str) -> list[Any]:
    if not isinstance(entries := given.get(key) or [], list | tuple):
        raise ValueError(f"{key} must be a list, with a dash before each entry.")
    return list(entries)


def _positive(value: Any) -> float:
    try:
        if 0 < float(value) < np.inf:
            return float(value)
    except (TypeError, ValueError):
        pass
    raise ValueError(f"a yield or a mass must be a positive number; got {value!r}.")


def _known(name: Any, species: Any) -> str:
    if str(name).lower() not in species:
        raise ValueError(
            f"there is no GWT model named {name!r}. Each species needs a model of its own, and the"
            f" models are {', '.join(species)}."
        )
    return str(name).lower()


def _network(given: Any, species: dict[str, Species]) -> Network:
    links, steps = list[Link](), []
    for entry in _entries(_keys(given, "", "chains instantaneous"), "chains"):
        _keys(entry, "parent product yield")
        parent, product = (_known(entry[key], species) for key in ("parent", "product"))
        if (parent, product) in [link[:2] for link in links]:
            raise ValueError(f"the link from {parent} to {product} is given twice.")
        links.append(Link(parent, product, _positive(entry["yield"])))
    try:
        parents = {name: [own.parent for own in links if own.product == name] for name in species}
        graphlib.TopologicalSorter(parents).prepare()
    except graphlib.CycleError as error:
        raise ValueError(f"the chain loops: {' -> '.join(error.args[1])}.") from None
    for link in links:
        _check_parent(species[link.parent])
    for entry in _entries(given, "instantaneous"):
        _keys(entry, "consumes", "produces")
        used, made = (_masses(entry.get(key) or {}, species) for key in ("consumes", "produces"))
        if not used or used.keys() & made.keys():
            raise ValueError(f"{entry!r} must consume some species, and produce only others.")
        steps.append(SharedReaction(" + ".join(used), [*used, *made], Instantaneous(used, made)))
    return Network(links, steps)


def _masses(given: Any, species: dict[str, Species]) -> dict[str, float]:
    if not isinstance(given, Mapping):
        raise ValueError(f"{given!r} should give a mass for each species, as in {{donor: 1}}.")
    return {_known(name, species): _positive(mass) for name, mass in given.items()}


def _check_parent(parent: Species) -> None:
    rates = np.array([parent.reactions.decay, parent.reactions.decay_sorbed])
    if rates.min() < 0 or not rates.any():
        raise ValueError(f"{parent.name} must decay to feed a product. Give its MST a decay.")
    if any(z.reactions.decay.any() or z.reactions.decay_sorbed.any() for z in parent.immobile):
        raise ValueError(f"{parent.name} decays in IST, from which no product can be fed.")


class _Watched(Mapping[str, Array]):
    """Notes which species a function reads."""

    def __init__(self, values: dict[str, Array]) -> None:
        self._values, self.read = values, set[str]()

    def __getitem__(self, name: str) -> Array:
        self.read.add(name)
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)


def _probed(function: React, species: list[Species]) -> SharedReaction:
    """Try a user's function, to find its faults before the run, and the species that take part."""
    names, rng = [own.name for own in species], np.random.default_rng(0)
    values = {own.name: rng.random(64) * (np.abs(own.initial).max() or 1.0) for own in species}
    changed = called(function, dict(values), 1e-6)
    try:
        function(watched := _Watched(values), 1e-6)  # type: ignore[arg-type]
    except Exception:  # It needs a true dict, and so may use any species.
        return SharedReaction("react", names, function)
    return SharedReaction(
        "react", [n for n in names if n in watched.read or n in changed] or names, function
    )


def called(function: React, values: dict[str, Array], dt: float) -> dict[str, Array]:
    """The checked result of a reaction, for copies of those concentrations."""
    try:
        result = function({name: own.copy() for name, own in values.items()}, dt)
    except KeyError as error:
        raise ValueError(
            f"react asks for {error}, but has only {', '.join(values)}. Use the models' names in"
            " lower case, and read all species that take part in every call."
        ) from error
    except Exception as error:  # It is the user's code.
        raise ValueError(f"react fails with {type(error).__name__}: {error}") from error
    if not isinstance(result, Mapping):
        raise ValueError(f"react must return a dict of arrays; got {type(result).__name__}.")
    changed = {_known(name, values): np.asarray(own, float) for name, own in result.items()}
    for name, own in changed.items():
        if own.shape not in ((), values[name].shape) or not np.isfinite(own).all():
            raise ValueError(f"react must return a finite value of {name} for each that it gets.")
    return changed
