"""One run on particles: their number, the steps, and what it costs."""

import math
import os
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.core.budget import Record
from mtpt.particles.core.loop import progress_bar
from mtpt.particles.core.particles import State
from mtpt.particles.flow.flow import Flow
from mtpt.particles.processes.mass_transfer import MassTransfer
from mtpt.particles.results.solution import Solution
from mtpt.particles.simulation import advance, as_processes, begin, initial_state

from .watch import Watch

# Nanoseconds on a core of a Zen 3, by dimension: for a step, for each particle in it, for each of
# a particle's neighbours, and for each place at which a saved time is evaluated.
_STEP = 1.5e6, 9e6, 16e6
_PARTICLE = 400.0, 1200.0, 1650.0
_NEIGHBOUR = 4.0, 4.0, 7.0
_PLACE = 1500.0, 2200.0, 3200.0
_SOLIDS, _TRIANGLES = 900.0, 1800.0  # for each particle, with solids and in a DISV grid
_LAYER = 30.0  # for each particle and layer
_CHECK = 60.0  # for each neighbour of a particle that is near an inactive cell
_GAUSSIAN = 8.0  # times the cost of a parabolic kernel, for a user's own mass transfer
_WORKING_BYTES, _SOLIDS_BYTES, _PAIR_BYTES = 700, 400, 50
_WEEK = 7 * 86400.0


@dataclass(frozen=True, eq=False)
class Plan:
    """What `Case.plan` has chosen. Printing it says so in words.

    Attributes
    ----------
    flow, processes
        What is run, and so what `mtpt.load` and `mtpt.resume` need.
    n_particles, dt
        Steps are shortened so that they end at each of the saved `times`, and wherever a held
        concentration changes.
    error
        The estimated L2 error of the cell means, if N and Δt were both chosen; else NaN.
    """

    flow: Flow
    processes: list[Any]
    n_particles: int
    dt: float
    times: Array
    _initial: Callable[[Array], Array]
    _species: tuple[str, ...]
    _breaks: Array = field(default_factory=lambda: np.empty(0))  # further ends of steps
    _fewest_steps: int = 1  # between two times at which steps must end
    # Until when all water has the background concentration, and the longest step until then.
    _idle: tuple[float, float] = 0.0, math.inf
    _neighbours: float = 0.0
    _checked: float = 0.0  # the share of the particles whose pairs an inactive cell may part
    _keeps_particles: bool = True
    error: float = math.nan

    @cached_property
    def _spans(self) -> tuple[Array, Array]:
        """The times at which steps must end, and the number of steps between each two."""
        breaks = self._breaks[(self._breaks > 0) & (self._breaks < self.times[-1])]
        at = np.searchsorted(self.times, breaks)
        gaps = np.minimum(self.times[at] - breaks, breaks - self.times[at - 1])
        ends = np.union1d(self.times, breaks[gaps > 1e-12 * self.times[-1]])
        counts = np.ceil(np.diff(ends) / self.dt - 1e-6).clip(self._fewest_steps)
        while_idle = np.ceil(np.diff(ends) / self._idle[1]).clip(1, counts)
        return ends, np.where(ends[1:] <= self._idle[0], while_idle, counts)

    @property
    def _steps(self) -> int:
        return int(self._spans[1].sum())

    @property
    def _edges(self) -> Array:
        """The start of the first step, and the end of each."""
        ends, counts = self._spans
        spans = zip(pairwise(ends), counts.astype(int), strict=True)
        return np.concatenate([ends[:1], *(np.linspace(*s, n + 1)[1:] for s, n in spans)])

    @property
    def _has_solids(self) -> bool:
        return any(getattr(process, "_needs_solids", False) for process in self.processes)

    @property
    def seconds(self) -> float:
        """About how long it takes on a laptop's core, without compiling."""
        grid = self.flow.domain.periods[0].grid
        k, species = grid.dimension - 1, len(self._species)
        is_own = all(p.neighbours for p in self.processes if isinstance(p, MassTransfer))
        pair = _NEIGHBOUR[k] * (0.75 + species / 4) * (1 if is_own else _GAUSSIAN)
        each = (
            _PARTICLE[k]
            + _TRIANGLES * (len(grid.shape) == 2)
            + _SOLIDS * self._has_solids * species**0.5
        )
        each += _LAYER * grid.layers + self._neighbours * (pair + _CHECK * self._checked)
        each *= 0.85 + 0.15 * species
        cells = np.count_nonzero(grid.volumes)
        places = min(self.n_particles + 2**grid.dimension * cells, 216 * cells)
        # Each period of the flow is a step of its own for the advection.
        periods = self.flow.domain.number_at(self.times[-1] * (1 - 1e-12))
        return 1e-9 * (
            self._steps
            * (
                _STEP[k] * (0.75 + len(self.flow.domain.periods[0].outflows) / 12)
                + self.n_particles * each
            )
            + periods * (_STEP[k] + self.n_particles * _PARTICLE[k] + 300 * grid.n_cells) / 2
            + (len(self.times) - 1) * places * _PLACE[k]
        )

    @property
    def memory(self) -> float:
        """About how many bytes it needs, besides the flow's."""
        grid, species = self.flow.domain.periods[0].grid, len(self._species)
        states = self._keeps_particles * self.n_particles * (grid.dimension + species + 1)
        saved = 8 * len(self.times) * (states + grid.n_cells * (3 * species + 1))
        pairs = _PAIR_BYTES * self._neighbours * self._checked
        each = _WORKING_BYTES + _SOLIDS_BYTES * self._has_solids + 80 * species + pairs
        return saved + self.n_particles * each + 1000 * self._steps

    def __str__(self) -> str:
        time = f"{self.seconds:.0f} s" if self.seconds < 120 else f"{self.seconds / 60:,.0f} min"
        expected = "1% or less" if self.error < 0.01 else f"{self.error:.1%}"
        error = f" The error should be about {expected}."
        return (
            f"The run has {self.n_particles:,} particles and {self._steps:,} steps of up to"
            f" {self.dt:.3g} time units.\nIt should take about {time} on a laptop, and"
            f" {self.memory / 1e6:,.0f} MB for its particles.{error * math.isfinite(self.error)}"
        )

    def check_memory(self) -> None:
        """Refuse a run that would not fit, or that would take over a week."""
        if self.memory > (available := _available_memory()):
            raise ValueError(
                f"{self.n_particles:,} particles, in {self._steps:,} steps and saved"
                f" {len(self.times)} times, need about {self.memory / 1e9:,.1f} GB, and"
                f" {available / 1e9:.1f} GB are available. Use fewer particles, a longer dt, a"
                " larger error or fewer saved times."
            )
        if self.seconds > _WEEK:
            raise ValueError(
                f"{self.n_particles:,} particles and {self._steps:,} steps would take about"
                f" {self.seconds / 86400:,.0f} days, which is over a week. Use fewer particles, a"
                " longer dt or a larger error."
            )

    def run(self, seed: Any = None, progress: bool | None = None) -> Solution:
        """Carry it out."""
        return self._run(seed, progress, None)

    def _run(self, seed: Any, progress: bool | None, watch: Watch | None) -> Solution:
        """With a `watch`, the saved states have no particles."""
        self.check_memory()
        rng, edges = np.random.default_rng(seed), self._edges
        positions = self.flow.fill(self.n_particles, rng)
        # With solids, half steps would double the search for contacts, and gain little.
        splitting = "sequential" if self._has_solids else "strang"
        state = initial_state(positions, self._initial(positions))
        run = begin(state, self.flow.domain, 0.0, float(edges[1]), splitting, self._species)
        stops: Indices = np.searchsorted(edges, self.times)
        chain = as_processes([*self.processes, *filter(None, [watch])])

        def keep(state: State, record: Record) -> tuple[State, Record]:
            if not watch:
                return state, record
            empty = (values[:0].copy() for values in (state.positions, state.concentrations))
            return State(*empty), record._replace(numbers=stops[:0])

        with progress_bar(self._steps, progress) as tick:
            return advance(run, chain, stops.tolist(), rng, tick, edges, keep)


def _available_memory() -> float:
    """In bytes: the least of the machine's, its container's, and what `ulimit -v` leaves."""
    limits = [math.inf]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(ValueError, OSError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    with suppress(OSError):
        own = Path("/proc/self")
        if limit := re.search(r"Max address space\s+(\d+)", (own / "limits").read_text()):
            used = int((own / "statm").read_text().split()[0]) * os.sysconf("SC_PAGE_SIZE")
            limits.append(int(limit[1]) - used)
    return min(limits)
