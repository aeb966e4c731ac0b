"""One run on particles: their number, the steps, and what the run costs."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from mtpt.particles.arrays import Array
from mtpt.particles.flow.flow import Flow

from .accounts import Accounts
from .memory import available_memory

# Nanoseconds on a core of a Zen 3, by dimension: for a step, for each particle in it, for each of
# a particle's neighbours, and for each place at which a saved time is evaluated.
_STEP = 1.5e6, 9e6, 16e6
_PARTICLE = 400.0, 1200.0, 1650.0
_NEIGHBOUR = 4.0, 4.0, 7.0
_PLACE = 1500.0, 2200.0, 3200.0
_SOLIDS, _TRIANGLES = 900.0, 1800.0  # for each particle, with solids and in a DISV grid
_LAYER = 30.0  # for each particle and layer
_CHECK = 60.0  # for each neighbour of a particle that is near an inactive cell
_CELL = 300.0  # for each cell, when a period of the flow begins
_MOST_PLACES = 216  # in a cell, as in `smoothing.cell_means`
# Bytes for each particle: in any run, with solids, for each species, and for each checked pair.
_WORKING_BYTES, _SOLIDS_BYTES, _SPECIES_BYTES, _PAIR_BYTES = 700, 400, 80, 50
_STEP_BYTES = 1000  # for a step's rows of the breakthrough table
_DAY = 86400.0
_COUNTED_SAVES = 25  # Any further saved times make a run longer, and not coarser.


@dataclass(frozen=True, eq=False)
class Plan:
    """All that one run needs. Printing a plan describes it in words.

    Steps are shortened so that they end at each of the saved `times`, and at each of the `breaks`.
    """

    flow: Flow  # within the window
    processes: list[Any]
    initial: Callable[[Array], Array]  # the (N, species) excess at the particles' positions
    n_species: int
    accounts: Accounts
    times: Array
    breaks: Array  # such as the times at which a held concentration changes
    onset: float  # the time until which all water has the background concentration

    # `Ladder.at` sets the rest, for one resolution.
    n_particles: int = 1
    dt: float = 1.0
    idle_dt: float = math.inf  # the longest step before the onset
    fewest_steps: int = 1  # between two times at which steps must end
    neighbours: float = 0.0  # in a particle's kernel, on average
    near_barriers: float = 0.0  # the share of the particles whose pairs an inactive cell may part
    error: float = math.nan  # the expected L2 error of the cell means, if trials have chosen all

    @cached_property
    def spans(self) -> tuple[Array, Array]:
        """The times at which steps must end, and the number of steps between each two."""
        end = self.times[-1]
        breaks = self.breaks[(self.breaks > 0) & (self.breaks < end)]
        following = np.searchsorted(self.times, breaks)
        gaps = np.minimum(self.times[following] - breaks, breaks - self.times[following - 1])
        ends = np.union1d(self.times, breaks[gaps > 1e-12 * end])
        lengths = np.diff(ends)
        counts = np.ceil(lengths / self.dt - 1e-6).clip(self.fewest_steps)
        idle_counts = np.ceil(lengths / self.idle_dt).clip(1, counts)
        return ends, np.where(ends[1:] <= self.onset, idle_counts, counts)

    @property
    def n_steps(self) -> int:
        """The number of steps."""
        return int(self.spans[1].sum())

    @property
    def edges(self) -> Array:
        """The start of the first step, and the end of each."""
        ends, counts = self.spans
        edges = [ends[:1]]
        for (start, end), count in zip(pairwise(ends), counts.astype(int), strict=True):
            edges.append(np.linspace(start, end, count + 1)[1:])
        return np.concatenate(edges)

    @property
    def has_solids(self) -> bool:
        """Whether any process keeps mass on the solids or in immobile water."""
        return any(process._needs_solids for process in self.processes)

    @property
    def seconds(self) -> float:
        """The cost by which the planner chooses: the run's time, with few saved times."""
        return self._seconds(n_saves=min(len(self.times) - 1, _COUNTED_SAVES))

    def _seconds(self, n_saves: int) -> float:
        """Return about how long the run takes on a laptop's core, without compiling."""
        domain = self.flow.domain
        grid = domain.periods[0].grid
        k = grid.dimension - 1
        is_disv = len(grid.shape) == 2

        per_pair = _NEIGHBOUR[k] * (0.75 + self.n_species / 4) + _CHECK * self.near_barriers
        per_particle = _PARTICLE[k]
        if is_disv:
            per_particle += _TRIANGLES
        if self.has_solids:
            per_particle += _SOLIDS * self.n_species**0.5
        per_particle += _LAYER * grid.layers + self.neighbours * per_pair
        per_particle *= 0.85 + 0.15 * self.n_species
        n_outlets = len(domain.periods[0].outflows)
        per_step = _STEP[k] * (0.75 + n_outlets / 12) + self.n_particles * per_particle

        # Each period of the flow is a step of its own for the advection.
        n_periods = domain.number_at(self.times[-1] * (1 - 1e-12))
        per_period = (_STEP[k] + self.n_particles * _PARTICLE[k] + _CELL * grid.n_cells) / 2

        n_cells = np.count_nonzero(grid.volumes)
        n_places = min(self.n_particles + 2**grid.dimension * n_cells, _MOST_PLACES * n_cells)
        saving = n_saves * n_places * _PLACE[k]
        return 1e-9 * (self.n_steps * per_step + n_periods * per_period + saving)

    @property
    def memory(self) -> float:
        """About how many bytes the run needs, besides the flow's."""
        n_cells = self.flow.domain.periods[0].grid.n_cells
        saved = 8 * len(self.times) * n_cells * (3 * self.n_species + 1)
        per_particle = _WORKING_BYTES + _SPECIES_BYTES * self.n_species
        if self.has_solids:
            per_particle += _SOLIDS_BYTES
        pairs = _PAIR_BYTES * self.neighbours * self.near_barriers
        return saved + self.n_particles * (per_particle + pairs) + _STEP_BYTES * self.n_steps

    def __str__(self) -> str:
        seconds = self._seconds(n_saves=len(self.times) - 1)
        time = f"{seconds:.0f} s" if seconds < 120 else f"{seconds / 60:,.0f} min"
        text = (
            f"The run has {self.n_particles:,} particles and {self.n_steps:,} steps of up to"
            f" {self.dt:.3g} time units.\nIt should take about {time} on a laptop, and"
            f" {self.memory / 1e6:,.0f} MB for its particles."
        )
        if math.isfinite(self.error):
            expected = "1% or less" if self.error < 0.01 else f"{self.error:.1%}"
            text += f" The error should be about {expected}."
        return text

    def check_cost(self) -> None:
        """Refuse a run that would not fit in memory, or that would take over a week."""
        available = available_memory()
        if self.memory > available:
            raise ValueError(
                f"{self.n_particles:,} particles, in {self.n_steps:,} steps and saved"
                f" {len(self.times)} times, need about {self.memory / 1e9:,.1f} GB, and"
                f" {available / 1e9:.1f} GB are available. Use fewer particles, a longer dt, a"
                " larger error or fewer saved times."
            )
        if self.seconds > 7 * _DAY:
            raise ValueError(
                f"{self.n_particles:,} particles and {self.n_steps:,} steps would take about"
                f" {self.seconds / _DAY:,.0f} days, which is over a week. Use fewer particles, a"
                " longer dt or a larger error."
            )
