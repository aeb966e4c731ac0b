"""The reactions between the species, from a user's file; docs/reactions.md gives its form."""

import graphlib
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mtpt.modflow.reading.site import Site
from mtpt.modflow.reading.species import Species
from mtpt.particles.checks import require

from .functions import Instantaneous, React, UsersFunction
from .immobile import read_immobile
from .survey import FunctionSurvey, surveyed
from .users_file import run_file

Reactions = str | PathLike[str] | Mapping[str, Any] | React | None


class Link(NamedTuple):
    """A link gives its product a share of the mass that its parent loses by decay."""

    parent: str
    product: str
    share: float

    @property
    def name(self) -> str:
        """The link's name in the budget."""
        return f"{self.parent} -> {self.product}"


class SharedReaction(NamedTuple):
    """A shared reaction is one between species that must share their particles."""

    name: str
    species: list[str]  # the mobile ones
    function: Instantaneous | FunctionSurvey  # The survey holds a user's function.


class Network(NamedTuple):
    """A network has all reactions between the species."""

    links: list[Link]
    steps: list[SharedReaction]

    @property
    def immobile_names(self) -> list[str]:
        """The names of the immobile species."""
        surveys = [
            step.function for step in self.steps if isinstance(step.function, FunctionSurvey)
        ]
        return [name for survey in surveys for name in survey.immobile.names]

    def groups(self, names: list[str]) -> list[list[str]]:
        """Return the species that share particles. A parent's group comes before its product's."""
        partnerships = [step.species for step in self.steps]
        while True:
            group_of = _joined_groups(names, partnerships)
            order = graphlib.TopologicalSorter({group: [] for group in group_of.values()})
            for link in self.links:
                if group_of[link.parent] != group_of[link.product]:
                    order.add(group_of[link.product], group_of[link.parent])
            try:
                return [list(group) for group in order.static_order()]
            except graphlib.CycleError as error:  # These groups feed each other.
                partnerships.append([name for group in error.args[1] for name in group])


def _joined_groups(names: list[str], partnerships: list[list[str]]) -> dict[str, tuple[str, ...]]:
    """Return the group of each species, if all partners must be in one group."""
    group_of: dict[str, tuple[str, ...]] = {name: (name,) for name in names}
    for partners in partnerships:
        members = {name for partner in partners for name in group_of[partner]}
        group = tuple(name for name in names if name in members)
        group_of |= dict.fromkeys(group, group)
    return group_of


def read_network(reactions: Reactions, site: Site) -> Network:
    """Read a YAML or Python file, or the dict or the function that one would hold."""
    if reactions is None:
        return Network([], [])
    source = "reactions"
    content: Any = reactions
    if isinstance(reactions, str | PathLike):
        source = str(reactions)
        content = _load(Path(reactions))
    try:
        if callable(content):
            content = {"react": content}
        if isinstance(content, Mapping) and callable(content.get("react")):
            return Network([], [_users_reaction(content, site)])
        return _listed_network(content, {species.name: species for species in site.species})
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from None


def _users_reaction(content: Mapping[str, Any], site: Site) -> SharedReaction:
    """Return the reaction of a dict with the two names that a Python file may define."""
    for key in content:
        if key not in ("react", "IMMOBILE"):
            raise ValueError(f"the key {key!r} is none of react, IMMOBILE.")
    function = UsersFunction.of(content["react"])
    survey = surveyed(function, read_immobile(content.get("IMMOBILE"), site), site)
    return SharedReaction("react", survey.mobile, survey)


def _load(path: Path) -> Any:
    """Return what a Python file defines, or the content of a YAML file."""
    if not path.is_file():
        raise ValueError(f"There is no file {path} of reactions.")
    if path.suffix == ".py":
        return run_file(path)
    require("yaml", "transport")
    from mtpt.particles.yaml_files import read_yaml

    try:
        return read_yaml(path) or ""
    except ValueError as error:
        raise ValueError(f"{path.name} is not valid YAML. {error}") from None


def _listed_network(content: Any, species: dict[str, Species]) -> Network:
    """Return the network of the chains and the instantaneous reactions in a YAML file."""
    require("pydantic", "transport")
    from .schema import checked

    file = checked(content, list(species))
    links = [Link(entry.parent, entry.product, entry.share) for entry in file.chains]
    _check_no_loop(links)
    for link in links:
        _check_parent(species[link.parent])
    steps = [
        SharedReaction(
            name=" + ".join(entry.consumes),
            species=[*entry.consumes, *entry.produces],
            function=Instantaneous(entry.consumes, entry.produces),
        )
        for entry in file.instantaneous
    ]
    return Network(links, steps)


def _check_no_loop(links: list[Link]) -> None:
    order = graphlib.TopologicalSorter[str]()
    for link in links:
        order.add(link.product, link.parent)
    try:
        order.prepare()
    except graphlib.CycleError as error:
        raise ValueError(f"the chain loops: {' -> '.join(error.args[1])}.") from None


def _check_parent(parent: Species) -> None:
    rates = np.array([parent.reactions.decay, parent.reactions.decay_sorbed])
    if rates.min() < 0 or not rates.any():
        raise ValueError(f"{parent.name} must decay to feed a product. Give its MST a decay.")
    for zone in parent.immobile:
        if zone.reactions.decay.any() or zone.reactions.decay_sorbed.any():
            raise ValueError(f"{parent.name} decays in IST, from which no product can be fed.")
