"""The result of a run."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np

from ._checks import as_number, columns
from ._process import State
from ._types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame


@dataclass(frozen=True, eq=False)
class Solution:
    """The `states` at the saved `times`, from the start to the end."""

    times: Array
    states: tuple[State, ...]

    @property
    def positions(self) -> Array:
        """The final positions."""
        return self.states[-1].positions

    @property
    def concentrations(self) -> Array:
        """The final concentrations."""
        return self.states[-1].concentrations

    @property
    def mass(self) -> Array:
        """Σ_i C_i at each saved time, per species: the mass in units of a particle's volume."""
        return np.array([state.concentrations.sum(axis=0) for state in self.states])

    @property
    def lowest_concentration(self) -> Array:
        """The least concentration at each saved time, per species."""
        return np.array([state.concentrations.min(axis=0) for state in self.states])

    def at(self, time: float) -> State:
        """The state saved at `time`."""
        time = as_number("time", time)
        nearest = int(np.abs(self.times - time).argmin())
        slack = 1e-6 * (self.times[nearest] - self.times[0]) + 4 * np.spacing(abs(time))
        if abs(self.times[nearest] - time) > slack:
            raise ValueError(
                f"time {time:.15g} was not saved; add it to save_at. Saved: {self.times}"
            )
        return self.states[nearest]

    def to_frame(self, species: Sequence[str] | None = None) -> "DataFrame":
        """A row per saved time and particle: time, particle, x, y, z and each species."""
        size, dimension = columns(self.positions).shape
        table: dict[str, Any] = {
            "time": self.times.repeat(size),
            "particle": np.tile(np.arange(size), len(self.times)),
        }
        points = np.concatenate([columns(state.positions) for state in self.states])
        values = np.concatenate([columns(state.concentrations) for state in self.states])
        table.update(zip("xyz"[:dimension], points.T, strict=True))
        names = self._names(species)
        if len({*table, *names}) != len(table) + len(names):
            raise ValueError(f"species must differ from each other and from {list(table)}.")
        table.update(zip(names, values.T, strict=True))
        return _require("pandas").DataFrame(table)

    def plot(
        self, time: float | None = None, species: int | None = None, ax: "Axes | None" = None
    ) -> "Axes":
        """Plot the state at `time`, by default the last, and return the axes.

        `species` is a column's number. By default 1D shows them all and 2D the first.
        """
        _require("matplotlib")
        from ._plot import plot_state

        time = self.times[-1] if time is None else time
        return plot_state(self.at(time), time, self._names(None), species, ax)

    def _names(self, species: Sequence[str] | None) -> list[str]:
        count = columns(self.concentrations).shape[1]
        if species is None:
            several = [f"concentration_{k}" for k in range(count)]
            return several if self.concentrations.ndim == 2 else ["concentration"]
        names = [species] if isinstance(species, str) else list(species)
        if len(names) != count:
            raise ValueError(f"species must hold {count} names; got {len(names)}.")
        return names


def _require(package: str) -> Any:
    try:
        return import_module(package)
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(f"This needs {package}: pip install {package}") from error
