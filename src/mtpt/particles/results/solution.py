"""The result of a run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from mtpt.particles.arrays import Array
from mtpt.particles.checks import as_number, as_positive, columns, require
from mtpt.particles.core.particles import State
from mtpt.particles.geometry.box import OPEN, Box

from . import gridding, storage, tables
from .history import History

if TYPE_CHECKING:
    from matplotlib.animation import FuncAnimation
    from matplotlib.axes import Axes
    from pandas import DataFrame

Names = Sequence[str] | None


@dataclass(frozen=True, eq=False)
class Solution:
    """The `states` at the saved `times`, from the start to the end.

    In its tables, `species` names the columns of the concentrations, and then any immobile species.

    >>> run = mtpt.simulate([0.0], [1.0], mtpt.Advection(2.0), dt=1, duration=3, save_at=1)
    >>> run.times, run.at(1).positions
    (array([0., 1., 3.]), array([2.]))
    """

    times: Array
    states: tuple[State, ...]
    _kept: History | None = field(default=None, repr=False)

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
        return np.array([state.concentrations.min(axis=0, initial=np.inf) for state in self.states])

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

    def to_frame(self, species: Names = None, *, immobile: bool = False) -> "DataFrame":
        """A row per saved time and particle: time, particle, x, y, z and each species.

        With `immobile`, a row per saved time and site of the solids: time, x, y, z, the site's
        pore `volume`, and each immobile species.
        """
        if immobile:
            names = self._names(species, immobile=True)[len(self._names(None)) :]
            return tables.sites(self.times, self._history.records, names)
        numbers = [np.arange(len(state.positions)) for state in self.states]
        if self._kept:
            numbers = [record.numbers for record in self._kept.records]
        return tables.particles(self.times, self.states, numbers, self._names(species))

    def breakthrough(self, species: Names = None, interval: float | None = None) -> "DataFrame":
        """What left, and what each `Probe` saw: time, outlet, volume and each species.

        A row has the water that left by one outlet in one step, at the middle of that step, or
        the mean over an `interval`. A probe's rows have its name as `outlet`, and no `volume`.
        """
        span = None if interval is None else as_positive("interval", interval)
        return tables.breakthrough(
            self._history.passages, self._names(species), self.times[0], span
        )

    def budget(self, species: Names = None, *, by_name: bool = False) -> "DataFrame":
        """By saved time and species: the mass stored, and that entered, left and reacted so far.

        What reactions produce counts as negative. `imbalance` is the change in what is stored,
        less entered - left - reacted. In an unbounded domain, a particle's volume is 1. `by_name`
        gives those three terms for each inlet, outlet, source and reaction, in a row with its name.
        """
        table = tables.budget_by_name if by_name else tables.budget
        return table(self.times, self._history.records, self._names(species, immobile=True))

    def to_xarray(
        self, species: Names = None, edges: Any = None, *, smooth: bool | None = None
    ) -> Any:
        """The mean concentrations on a grid at each saved time.

        The grid is the flow's, unless that has one cell or `edges` gives others, as in `Flow`.
        With `smooth`, the field between the particles is averaged, so every wet cell has a value.
        Without it the particles are, and a cell that has none is NaN. Only a run of a transport
        model is smooth by default.
        """
        names, history = self._names(species, immobile=True), self._history
        smooth = bool(history.species) if smooth is None else smooth
        return gridding.dataset(self.times, self.states, history, names, edges, smooth)

    def plot(
        self,
        time: float | None = None,
        species: int | None = None,
        ax: "Axes | None" = None,
        section: Mapping[str, Any] | None = None,
        *,
        particles: bool = False,
    ) -> "Axes":
        """Plot the state at `time`, by default the last, and return the axes.

        `species` is a column's number. By default 1D shows them all and 2D the first. `section`
        cuts through the particles, as in {"y": 5} or, for a slab, {"z": (0, 10)}. In 2D it
        draws a smooth field or, with `particles`, each particle as a dot.
        """
        time = self.times[-1] if time is None else time
        return self._view(species, section, particles).plot(self.at(time), time, ax)

    def animate(
        self, species: int | None = None, section: Mapping[str, Any] | None = None
    ) -> "FuncAnimation":
        """`plot` for each saved time. Write it with `.save("run.gif")`."""
        return self._view(species, section, False).animate(self.states, self.times)

    def plot_breakthrough(
        self, species: Names = None, interval: float | None = None, ax: "Axes | None" = None
    ) -> "Axes":
        """Plot `breakthrough`, and return the axes."""
        return _plots().plot_breakthrough(
            self.breakthrough(species, interval), self._names(species), ax
        )

    def save(self, path: str | PathLike[str]) -> None:
        """Write it to one file, for `mtpt.load` and `mtpt.resume`."""
        storage.write(path, self.times, self.states, self._history)

    @property
    def _history(self) -> History:
        if self._kept is None:
            raise ValueError("This needs a Solution from simulate, resume or load.")
        return self._kept

    def _view(self, species: int | None, section: Mapping[str, Any] | None, dots: bool) -> Any:
        domain = self._kept.domain if self._kept else OPEN
        return _plots().View(domain, self._names(None), species, section, dots)

    def _names(self, species: Names, immobile: bool = False) -> list[str]:
        mobile = columns(self.concentrations).shape[1]
        fixed = self._kept.solids.immobile.shape[1] if self._kept else 0
        names = (
            [f"concentration_{k}" for k in range(mobile)]
            if self.concentrations.ndim == 2
            else ["concentration"]
        )
        if self._kept and len(self._kept.species) == mobile > 1:
            names = list(self._kept.species)
        names += [f"immobile_{k}" for k in range(fixed)]
        if species is not None:
            given = [species] if isinstance(species, str) else list(species)
            if len(given) not in (mobile, mobile + fixed):
                raise ValueError(f"species must hold {mobile} names; got {len(given)}.")
            names[: len(given)] = given
            if len(set(names)) < len(names):
                raise ValueError(f"species must differ from each other; got {names}.")
        return names if immobile else names[:mobile]


def load(path: str | PathLike[str], domain: Box | None = None) -> Solution:
    """Read what `Solution.save` wrote. A run in a flow needs that flow's domain.

    >>> mtpt.simulate([0.0], [1.0], mtpt.Advection(2.0), dt=1, duration=3).save(folder / "run.npz")
    >>> mtpt.load(folder / "run.npz").positions
    array([6.])
    """
    return Solution(*storage.read(path, domain))


def _plots() -> Any:
    require("matplotlib", "plot")
    from . import plots

    return plots
