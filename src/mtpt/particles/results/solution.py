"""A `Solution` is the result of a run, and `load` reads one from its file."""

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

    from .plots import View

Names = Sequence[str] | None

# A time names a saved one if they differ by less than this share of the time since the start, as
# a rounded time does, plus this many units in the last place.
_TIME_SLACK = 1e-6
_ROUND_OFF = 4


@dataclass(frozen=True, eq=False)
class Solution:
    """A solution has the `states` at the saved `times`, from the start of a run to its end.

    In its tables, `species` names the columns of the concentrations, and then any immobile species.

    >>> run = mtpt.simulate([0.0], [1.0], mtpt.Advection(2.0), dt=1, duration=3, save_at=1)
    >>> run.times, run.at(1).positions
    (array([0., 1., 3.]), array([2.]))
    """

    times: Array
    states: tuple[State, ...]
    _kept: History | None = field(default=None, repr=False)  # None if a user has built it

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
        """The mass Σ_i C_i at each saved time, per species, in units of a particle's volume."""
        return np.array([state.concentrations.sum(axis=0) for state in self.states])

    @property
    def lowest_concentration(self) -> Array:
        """The least concentration at each saved time, per species."""
        return np.array([state.concentrations.min(axis=0, initial=np.inf) for state in self.states])

    def at(self, time: float) -> State:
        """Return the state that was saved at `time`."""
        time = as_number("time", time)
        nearest = int(np.abs(self.times - time).argmin())
        elapsed = self.times[nearest] - self.times[0]
        slack = _TIME_SLACK * elapsed + _ROUND_OFF * np.spacing(abs(time))
        if abs(self.times[nearest] - time) > slack:
            raise ValueError(
                f"time {time:.15g} was not saved; add it to save_at. Saved: {self.times}"
            )
        return self.states[nearest]

    def to_frame(self, species: Names = None, *, immobile: bool = False) -> "DataFrame":
        """Return a table with a row per saved time and particle.

        Its columns are time, particle, x, y, z and each species. The particles are numbered in the
        order in which they entered. With `immobile`, the table has a row per saved time and site
        of the solids: time, x, y, z, the site's pore `volume`, and each immobile species.
        """
        if immobile:
            names = self._all_names(species)[self._n_mobile :]
            return tables.sites(self.times, self._history.records, names)
        if self._kept is None:
            numbers = [np.arange(len(state.positions)) for state in self.states]
        else:
            numbers = [record.numbers for record in self._kept.records]
        return tables.particles(self.times, self.states, numbers, self._names(species))

    def breakthrough(self, species: Names = None, interval: float | None = None) -> "DataFrame":
        """Return a table of the water that left, and of what each `Probe` saw.

        Its columns are time, outlet, volume and each species. A row has the water that left by one
        outlet in one step, at the middle of that step, or the mean over an `interval`. A probe's
        rows are at the ends of the steps, and have its name as `outlet`, and no `volume`.
        """
        if interval is not None:
            interval = as_positive("interval", interval)
        passages = self._history.passages
        return tables.breakthrough(passages, self._names(species), self.times[0], interval)

    def budget(self, species: Names = None, *, by_name: bool = False) -> "DataFrame":
        """Return a table of the mass budget, with a row per saved time and species.

        It has the mass that is stored, and the mass that has entered, left and reacted so far.
        What reactions produce counts as negative. `imbalance` is the change in what is stored,
        less entered - left - reacted. In an unbounded domain, a particle's volume is 1. `by_name`
        gives those three terms for each inlet, outlet, source and reaction, in a row with its name.
        """
        records = self._history.records
        names = self._all_names(species)
        if by_name:
            return tables.budget_by_name(self.times, records, names)
        return tables.budget(self.times, records, names)

    def to_xarray(
        self, species: Names = None, edges: Any = None, *, smooth: bool | None = None
    ) -> Any:
        """Return a dataset of the mean concentrations on a grid at each saved time.

        The grid is the flow's, unless that has one cell or `edges` gives others, as in `Flow`.
        With `smooth`, the field between the particles is averaged, so every wet cell has a value.
        Without it the particles are, and a cell that has none is NaN. Only a run of a transport
        model is smooth by default.
        """
        names = self._all_names(species)
        history = self._history
        if smooth is None:
            smooth = bool(history.species)  # Only a transport model names its species.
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
        if time is None:
            time = self.times[-1]
        view = self._view(species, section, shows_particles=particles)
        return view.plot(self.at(time), time, ax)

    def animate(
        self, species: int | None = None, section: Mapping[str, Any] | None = None
    ) -> "FuncAnimation":
        """Return an animation of `plot` over the saved times. Write it with `.save("run.gif")`."""
        view = self._view(species, section, shows_particles=False)
        return view.animate(self.states, self.times)

    def plot_breakthrough(
        self, species: Names = None, interval: float | None = None, ax: "Axes | None" = None
    ) -> "Axes":
        """Plot `breakthrough`, and return the axes."""
        plots = _import_plots()
        table = self.breakthrough(species, interval)
        return plots.plot_breakthrough(table, self._names(species), ax)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the run to one file, for `mtpt.load` and `mtpt.resume`."""
        storage.write(path, self.times, self.states, self._history)

    @property
    def _history(self) -> History:
        """The run's history. A solution that a user has built has none, and raises an error."""
        if self._kept is None:
            raise ValueError("This needs a Solution from simulate, resume or load.")
        return self._kept

    @property
    def _n_mobile(self) -> int:
        """The number of species that the particles carry."""
        return columns(self.concentrations).shape[1]

    def _view(
        self, species: int | None, section: Mapping[str, Any] | None, shows_particles: bool
    ) -> "View":
        """Return the view that draws the states."""
        domain = OPEN if self._kept is None else self._kept.domain
        return _import_plots().View(domain, self._names(None), species, section, shows_particles)

    def _names(self, species: Names) -> list[str]:
        """Return the names of the mobile species."""
        return self._all_names(species)[: self._n_mobile]

    def _all_names(self, species: Names) -> list[str]:
        """Return the names of the mobile species, and then those of the immobile ones.

        The user's `species` replaces the default names, either of the mobile species or of all.
        """
        defaults = self._default_names()
        if species is None:
            return defaults
        names = [species] if isinstance(species, str) else list(species)
        if len(names) not in (self._n_mobile, len(defaults)):
            raise ValueError(f"species must hold {self._n_mobile} names; got {len(names)}.")
        names += defaults[len(names) :]
        if len(set(names)) < len(names):
            raise ValueError(f"species must differ from each other; got {names}.")
        return names

    def _default_names(self) -> list[str]:
        """Return the names that the mobile and immobile species have if the user gives none."""
        history = self._kept
        n_mobile = self._n_mobile
        if self.concentrations.ndim == 1:
            mobile = ["concentration"]
        elif history is not None and n_mobile > 1 and len(history.species) == n_mobile:
            mobile = list(history.species)
        else:
            mobile = [f"concentration_{k}" for k in range(n_mobile)]
        n_immobile = 0 if history is None else history.solids.immobile.shape[1]
        return mobile + [f"immobile_{k}" for k in range(n_immobile)]


def load(path: str | PathLike[str], domain: Box | None = None) -> Solution:
    """Read what `Solution.save` wrote. A run in a flow needs that flow's domain.

    >>> mtpt.simulate([0.0], [1.0], mtpt.Advection(2.0), dt=1, duration=3).save(folder / "run.npz")
    >>> mtpt.load(folder / "run.npz").positions
    array([6.])
    """
    return Solution(*storage.read(path, domain))


def _import_plots() -> Any:
    """Return the module `plots`, which is imported late because Matplotlib is optional."""
    require("matplotlib", "plot")
    from . import plots

    return plots
