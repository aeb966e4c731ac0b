"""A study: checked settings, and the problems that they stand for."""

from dataclasses import asdict, dataclass, fields
from typing import Any

from .experiments import FIXED, PULSES, table_of
from .problem import Problem

FIGURES = {"equally-spaced": (2, 3), "random-spaced": (4, 5), "random-walking": (6, 7)}
# Settings that choose a sample of the problem rather than the problem itself.
_SAMPLING = {"name", "n_particles", "dt", "realizations", "seed"}


@dataclass(frozen=True)
class Study:
    """The keys of config/article.yaml. `asdict` gives plain values for a rule's parameters."""

    name: str
    experiments: list[str]
    n_particles: dict[str, list[int]]
    dt: dict[str, list[float]]
    realizations: dict[str, int]
    dispersion: float
    duration: float
    length: float
    dimension: int
    transfer_share: float
    kernel: str
    form: str
    cutoff: float | None
    variance_correction: bool
    normalization: str
    bandwidths_per_decade: int
    max_bandwidth: float
    seed: int

    @property
    def folder(self) -> str:
        """Where the study's files go."""
        return f"results/{self.name}"

    @property
    def tables(self) -> list[str]:
        """The names of its tables of ensemble means."""
        return list(dict.fromkeys(map(table_of, self.experiments)))

    @property
    def figures(self) -> list[int]:
        """The numbers of the article's figures that it can draw."""
        numbers = [n for name in PULSES if name in self.experiments for n in FIGURES[name]]
        return [1, *numbers] if numbers else []

    def realizations_of(self, experiment: str) -> int:
        """The size of an ensemble; even spacing has nothing random."""
        return self.realizations.get(experiment, 1)

    def problem(self, experiment: str, n_particles: int) -> Problem:
        """One experiment at one N."""
        own: dict[str, Any] = {
            "experiment": experiment,
            "n_particles": n_particles,
            "dt": self.dt[experiment],
        }
        if experiment in FIXED:
            own["transfer_share"] = 1.0
        values = asdict(self) | own
        return Problem(**{field.name: values[field.name] for field in fields(Problem)})

    def problems(self, table: str | None = None) -> list[Problem]:
        """Every experiment at each of its N, or those of one table."""
        chosen = [name for name in self.experiments if table in (None, table_of(name))]
        return [self.problem(name, size) for name in chosen for size in self.n_particles[name]]

    def differences(self, other: "Study") -> set[str]:
        """The keys in which two studies differ."""
        theirs: dict[str, Any] = asdict(other)
        return {key for key, value in asdict(self).items() if value != theirs[key]}

    def samples(self, other: "Study") -> bool:
        """Whether it is the same problem, on any grid and with any ensembles."""
        return self.differences(other) <= _SAMPLING
