"""A study: checked settings, and the problems that they stand for."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from .experiment import Catalogue, Experiment
from .problem import Problem

# These settings choose a sample of the problem, and leave the problem itself as it is.
_SAMPLING = {"name", "n_particles", "dt", "realizations", "seed"}
# A figure's titles and legends show these settings, so its note leaves them out.
_SHOWN_IN_FIGURES = {"name", "experiments", "n_particles", "dt", "realizations"}


@dataclass(frozen=True)
class Study:
    """The settings of one folder under results/. Each key of them is an attribute.

    `n_particles`, `dt` and `realizations` have an entry for each experiment. `common` holds the
    settings that all problems share. `catalogue` has every known experiment, run or not.

    A variant may share files with other studies. `batch_home` names the study in whose folder its
    batches lie. `twins` has, for some experiments, another study with the very same results.
    """

    name: str
    experiments: list[str]
    n_particles: dict[str, list[int]]
    dt: dict[str, list[float]]
    realizations: dict[str, int]
    baseline: dict[str, Any]
    common: dict[str, Any]
    catalogue: Catalogue = field(compare=False, repr=False)
    batch_home: str | None = field(default=None, compare=False)
    twins: dict[str, "Study"] = field(default_factory=dict, compare=False, repr=False)

    def __getattr__(self, key: str) -> Any:
        # A study that is being copied has no `common` yet, and `self.common` would then recurse.
        if key in vars(self).get("common", ()):
            return self.common[key]
        raise AttributeError(key)

    @property
    def settings(self) -> dict[str, Any]:
        """All settings as plain values, in the form that run.json and the witnesses store."""
        return {
            "name": self.name,
            "experiments": self.experiments,
            "n_particles": self.n_particles,
            "dt": self.dt,
            "realizations": self.realizations,
            "baseline": self.baseline,
            **self.common,
        }

    @property
    def folder(self) -> str:
        """The folder for the study's files."""
        return f"results/{self.name}"

    def part(self, experiment: str, table: str) -> str:
        """Return the file with one experiment's rows of a table that several experiments share."""
        owner = self.twins.get(experiment, self)
        return f"{owner.folder}/parts/{experiment}/{table}.csv"

    def batch_folder(self, experiment: str) -> str:
        """Return the folder that holds all batches of an experiment."""
        owner = self.twins.get(experiment, self)
        return f"results/{owner.batch_home or owner.name}/batches/{experiment}"

    @property
    def tables(self) -> list[str]:
        """The names of the study's tables of ensemble means."""
        return list(dict.fromkeys(self.catalogue[name].table for name in self.experiments))

    @property
    def all_time_steps(self) -> list[float]:
        """Every Δt that any of the experiments has, in rising order."""
        return sorted({dt for time_steps in self.dt.values() for dt in time_steps})

    def realizations_of(self, experiment: str) -> int:
        """Return the size of an experiment's ensemble, which is 1 if nothing in it is random."""
        return self.realizations.get(experiment, 1)

    def experiment_of(self, problem: Problem) -> Experiment:
        """Return the experiment that measures a problem."""
        return self.catalogue[problem.experiment]

    def problem(self, experiment: str, n_particles: int) -> Problem:
        """Return the problem of one experiment at one N."""
        entry = self.catalogue[experiment]
        settings = self.common | dict(entry.overrides)
        settings["parameters"] = entry.parameters(self.parameters)
        return Problem(experiment, n_particles, self.dt[experiment], **settings)

    def problems(self, table: str | None = None) -> list[Problem]:
        """Return the problem of each experiment at each of its N, or only those of one table."""
        return [
            self.problem(name, n_particles)
            for name in self.experiments
            if table is None or self.catalogue[name].table == table
            for n_particles in self.n_particles[name]
        ]

    def differences(self, other: "Study") -> set[str]:
        """Return the keys in which this study differs from another."""
        other_settings = other.settings
        return {key for key, value in self.settings.items() if value != other_settings[key]}

    def samples(self, other: "Study") -> bool:
        """Return whether this study has another's problem, on any grid and with any ensembles."""
        return self.differences(other) <= _SAMPLING

    def note(self, article: "Study", in_legend: Iterable[str] = ()) -> str:
        """Return the note under a figure, which names the settings that are not the article's."""
        keys = self.differences(article) - _SHOWN_IN_FIGURES - set(in_legend)
        if not keys:
            return ""
        changes = [
            f"{key}: {as_written(value)}" for key, value in self.settings.items() if key in keys
        ]
        return f"Settings that differ from the article's: {'; '.join(changes)}."


def as_written(value: Any) -> str:
    """Format a value as one would write it in a file of settings."""
    if isinstance(value, str):
        return value
    if isinstance(value, dict):
        entries = ", ".join(f"{key}: {as_written(entry)}" for key, entry in value.items())
        return f"{{{entries}}}"
    if isinstance(value, list):
        entries = ", ".join(map(as_written, value))
        return entries if len(value) == 1 else f"[{entries}]"
    if isinstance(value, float):
        return f"{value:.12g}"
    return str(value).lower()
