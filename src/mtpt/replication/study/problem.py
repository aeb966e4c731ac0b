"""One experiment at one N: all that decides the outcome of a realization."""

import itertools
import math
import zlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .errors import Refusal


class _Parameters(dict[str, Any]):
    def __missing__(self, name: str) -> Any:
        raise Refusal(
            f"The experiment asks for the parameter {name!r}. Give it in the settings, as in"
            f" parameters: {{{name}: 1}}, or give it a default in the experiment's PARAMETERS."
        )


@dataclass(frozen=True)
class Problem:
    """The fields are the configuration keys of the same names."""

    experiment: str
    n_particles: int
    dt: list[float]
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
    reference: str
    source_pairs: str
    engine: str
    initial: str
    initial_width: float | None
    parameters: dict[str, Any]  # a list of values for each name, or one value after `sweep`

    def sweep(self) -> list["Problem"]:
        """The problem at each combination of its parameters' values."""
        return [
            replace(self, parameters=_Parameters(zip(self.parameters, values, strict=True)))
            for values in itertools.product(*self.parameters.values())
        ]

    @property
    def spacing(self) -> float:
        """s = L / N, and its like in more dimensions."""
        return self.length / self.n_particles ** (1 / self.dimension)

    def steps(self, dt: float) -> int:
        """T / Δt."""
        return round(self.duration / dt)

    def dispersion_length(self, dt: float) -> float:
        """ℓ = √(2 D_MT Δt) of Eq. 9."""
        return math.sqrt(2 * self.transfer_share * self.dispersion * dt)

    def bandwidths(self, dt: float) -> list[float]:
        """From ℓ to `max_bandwidth`, evenly in the logarithm.

        Rounding lets several Δt share values.
        """
        length, per_decade = self.dispersion_length(dt), self.bandwidths_per_decade
        last = math.floor(per_decade * math.log10(self.max_bandwidth / length) + 1e-9)
        return [float(f"{length * 10 ** (k / per_decade):.13g}") for k in range(last + 1)]

    def rng(self, realization: int, dt: float = 0.0) -> np.random.Generator:
        """The stream for a realization's positions or, given Δt, for its walks."""
        key = zlib.crc32(self.experiment.encode()), self.n_particles, realization
        return np.random.default_rng(
            np.random.SeedSequence(self.seed, spawn_key=(*key, self.steps(dt) if dt else 0))
        )
