"""A study: checked settings, and the problems that they stand for."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from .experiment import Experiment
from .problem import Problem

# Settings that choose a sample of the problem rather than the problem itself.
_SAMPLING = {"name", "n_particles", "dt", "realizations", "seed"}


@dataclass(frozen=True)
class Study:
    """The keys of config/article.yaml. `common` has those that all its problems share."""

    name: str
    experiments: list[str]
    n_particles: dict[str, list[int]]
    dt: dict[str, list[float]]
    realizations: dict[str, int]
    baseline: dict[str, Any]
    common: dict[str, Any]
    catalogue: Mapping[str, Experiment] = field(compare=False, repr=False)

    def __getattr__(self, key: str) -> Any:
        if key in vars(self).get("common", ()):
            return self.common[key]
        raise AttributeError(key)

    @property
    def settings(self) -> dict[str, Any]:
        """All keys, as plain values."""
        own = {item.name: getattr(self, item.name) for item in fields(self) if item.compare}
        return own | own.pop("common")

    @property
    def folder(self) -> str:
        """Where the study's files go."""
        return f"results/{self.name}"

    @property
    def tables(self) -> list[str]:
        """The names of its tables of ensemble means."""
        return list(dict.fromkeys(self.catalogue[name].table for name in self.experiments))

    def realizations_of(self, experiment: str) -> int:
        """The size of an ensemble, which is 1 where nothing is random."""
        return self.realizations.get(experiment, 1)

    def problem(self, experiment: str, n_particles: int) -> Problem:
        """One experiment at one N."""
        entry = self.catalogue[experiment]
        keys = self.common | dict(entry.overrides)
        keys["parameters"] = entry.parameters(self.parameters)
        return Problem(experiment, n_particles, self.dt[experiment], **keys)

    def problems(self, table: str | None = None) -> list[Problem]:
        """Every experiment at each of its N, or those of one table."""
        chosen = [name for name in self.experiments if table in (None, self.catalogue[name].table)]
        return [self.problem(name, size) for name in chosen for size in self.n_particles[name]]

    def differences(self, other: "Study") -> set[str]:
        """The keys in which two studies differ."""
        theirs = other.settings
        return {key for key, value in self.settings.items() if value != theirs[key]}

    def note(self, article: "Study") -> str:
        """For its figures: the settings that are not the article's, but for those drawn anyway."""
        differing = self.differences(article) - {"experiments"} - (_SAMPLING - {"seed"})
        changes = [f"{k}: {_as_written(v)}" for k, v in self.settings.items() if k in differing]
        return f"Settings that differ from the article's: {'; '.join(changes)}." if changes else ""

    def samples(self, other: "Study") -> bool:
        """Whether it is the same problem, on any grid and with any ensembles."""
        return self.differences(other) <= _SAMPLING


def _as_written(value: Any) -> str:
    """As in a configuration file."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_as_written(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        items = ", ".join(map(_as_written, value))
        return items if len(value) == 1 else f"[{items}]"
    if isinstance(value, float):
        return f"{value:g}"
    return value if isinstance(value, str) else str(value).lower()
