"""One experiment at one N: all that decides the outcome of a realization."""

import itertools
import math
import zlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .errors import Refusal

_ROUND_OFF = 1e-9  # A bandwidth that exceeds `max_bandwidth` by no more than this still counts.


class _Parameters(dict[str, Any]):
    """One value for each parameter. Asking for a missing one tells the user how to give it."""

    def __missing__(self, name: str) -> Any:
        raise Refusal(
            f"The experiment asks for the parameter {name!r}. Give it in the settings, as in"
            f" parameters: {{{name}: 1}}, or give it a default in the experiment's PARAMETERS."
        )


@dataclass(frozen=True)
class Problem:
    """The settings that an experiment gets. Each field is the setting of the same name."""

    experiment: str
    n_particles: int
    dt: list[float]
    dispersion: float
    duration: float
    length: float
    dimension: int
    transfer_share: float
    order: str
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
        """Return the problem at each combination of its parameters' values."""
        return [
            replace(self, parameters=_Parameters(zip(self.parameters, values, strict=True)))
            for values in itertools.product(*self.parameters.values())
        ]

    @property
    def spacing(self) -> float:
        """The mean spacing of the particles, s = L / N^(1/d)."""
        return self.length / self.n_particles ** (1 / self.dimension)

    def steps(self, dt: float) -> int:
        """Return the number of time steps, T / Δt."""
        return round(self.duration / dt)

    def dispersion_length(self, dt: float) -> float:
        """Return ℓ = √(2 D_MT Δt) of Eq. 9."""
        return math.sqrt(2 * self.transfer_share * self.dispersion * dt)

    def bandwidths(self, dt: float) -> list[float]:
        """Return the bandwidths from ℓ to `max_bandwidth`, evenly spaced in the logarithm."""
        narrowest = self.dispersion_length(dt)
        per_decade = self.bandwidths_per_decade
        last = math.floor(per_decade * math.log10(self.max_bandwidth / narrowest) + _ROUND_OFF)
        unrounded = [narrowest * 10 ** (index / per_decade) for index in range(last + 1)]
        # Without their last digits, the grids of several Δt share values, and so share work.
        return [float(f"{bandwidth:.13g}") for bandwidth in unrounded]

    def rng(self, realization: int, dt: float = 0.0) -> np.random.Generator:
        """Return the random numbers for a realization's positions or, given Δt, for its walk."""
        experiment_number = zlib.crc32(self.experiment.encode())
        steps = self.steps(dt) if dt else 0
        spawn_key = (experiment_number, self.n_particles, realization, steps)
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=spawn_key))
