"""What is kept of a run so that it can be repeated with other values, and its stored format.

docs/reference/data.md describes the format. Any change of it needs a new version, and code that
still reads the older ones. That includes a new field of `Plan`, unless the field has a default.
"""

import hashlib
import json
import math
from typing import Any, NamedTuple

import numpy as np

from mtpt.modflow.flow_model.model_grid import ModelGrid
from mtpt.modflow.running.plan import Plan
from mtpt.particles.arrays import Array, Mask

FORMAT_VERSION = 1
PLAN_AGAIN = "Plan again, with a run that reuses nothing."


class KeptSpecies(NamedTuple):
    """A kept species has what the planned run found for one species."""

    drifts: Mask  # the cells whose ambient concentration drifts
    errors: dict[str, dict[str, float]]  # relative, by a quantity and a name; only those known
    crossed: float  # the share of its mass that left the window
    traits: Array  # as `repeat.traits` gives them


class KeptGroup(NamedTuple):
    """A kept group has the final run of some species that shared their particles."""

    species: dict[str, KeptSpecies]
    errors_of_solids: dict[str, float]  # relative, by the name of a reaction's immobile species
    plan: Plan
    walks: bool
    onset: float
    switches: Array  # the times at which a CNC package or a user's reaction changes
    at_edge: float  # the highest level of solute on the window's edge, in traces


class KeptRun(NamedTuple):
    """A kept run has all that a run with other values takes over."""

    grid: str  # as `grid_digest` gives it
    period_ends: Array
    times: Array  # the saved ones
    seed: int
    options: dict[str, float]  # the user's n_particles, dt and error, as far as any were given
    limits: dict[str, float]
    groups: list[KeptGroup]

    def group_of(self, names: list[str]) -> KeptGroup:
        """Return the group that has exactly those species."""
        for group in self.groups:
            if group.species.keys() == set(names):
                return group
        had = "; ".join(", ".join(group.species) for group in self.groups)
        raise ValueError(
            f"The reused run had no particles that carried just {', '.join(names)}. Its sets of"
            f" particles carried {had}. Give the same models and reactions as in that run. If you"
            f" mean to change them: {PLAN_AGAIN}"
        )

    def to_json(self) -> str:
        """Return the text that a file stores."""
        content = {"version": FORMAT_VERSION} | _encoded(self)
        return json.dumps(content, separators=(",", ":"))

    @classmethod
    def from_json(cls, text: str, source: str) -> "KeptRun":
        """Read the text that a file has stored. `source` names that file in messages."""
        try:
            content = json.loads(text, object_hook=_decoded)
            version = content.pop("version")
            if version <= FORMAT_VERSION:
                groups = [_group_from(group) for group in content.pop("groups")]
                return cls(groups=groups, **content)
        except (ValueError, TypeError, KeyError, AttributeError) as error:
            raise ValueError(f"The plan in {source} is damaged. {PLAN_AGAIN}") from error
        raise ValueError(
            f"The plan in {source} has format version {version}, and this mtpt reads up to"
            f" {FORMAT_VERSION}. Upgrade mtpt."
        )


def grid_digest(grid: ModelGrid) -> str:
    """Return a checksum of the cells' shapes, and of which are active."""
    digest = hashlib.sha256(np.array(grid.shape, "<i8").tobytes())
    # Single precision hides the round-off by which two computers may differ.
    for values in (grid.polygons, grid.top, grid.bottom, np.sign(grid.idomain)):
        digest.update(np.asarray(values, "<f4").tobytes())
    return digest.hexdigest()[:16]


def _group_from(content: dict[str, Any]) -> KeptGroup:
    species = {name: KeptSpecies(**entry) for name, entry in content.pop("species").items()}
    plan = {name: value for name, value in content.pop("plan").items() if name in Plan._fields}
    return KeptGroup(species=species, plan=Plan(**plan), **content)


def _encoded(value: Any) -> Any:
    """Return a value in the types of JSON. A mask becomes the lengths of its runs of cells."""
    if isinstance(value, tuple):
        value = value._asdict()  # type: ignore[attr-defined]
    if isinstance(value, dict):
        return {name: _encoded(entry) for name, entry in value.items()}
    if isinstance(value, list):
        return [_encoded(entry) for entry in value]
    if isinstance(value, np.ndarray) and value.dtype == bool:
        changes = np.flatnonzero(np.diff(value, prepend=False))
        return {"mask": np.diff([0, *changes, len(value)]).tolist()}
    if isinstance(value, np.ndarray):
        return {"array": value.tolist()}
    return value.item() if isinstance(value, np.generic) else value


def _decoded(content: dict[str, Any]) -> Any:
    """Return the array that an object of JSON stands for, or else the object itself."""
    if isinstance(content.get("mask"), list):
        lengths = content["mask"]
        return np.repeat(np.arange(len(lengths)) % 2 == 1, lengths)
    if isinstance(content.get("array"), list):
        return np.array(content["array"])
    return content


def by_quantity(errors: dict[tuple[str, str], float]) -> dict[str, dict[str, float]]:
    """Return the known ones of some errors, in the form of `KeptSpecies.errors`."""
    nested: dict[str, dict[str, float]] = {}
    for (quantity, name), error in errors.items():
        if math.isfinite(error):
            nested.setdefault(quantity, {})[name] = error
    return nested
