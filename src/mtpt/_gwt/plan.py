"""One run of a transport model: its particles and steps, and what it costs."""

import math
import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from mtpt._core.loop import progress_bar
from mtpt._core.warnings import Warnings
from mtpt._flow.flow import Flow
from mtpt._processes.mass_transfer import MassTransfer
from mtpt._processes.walk.process import RandomWalk
from mtpt._results.solution import Solution
from mtpt._simulate import advance, generator, simulate, with_step
from mtpt._types import Array

# Nanoseconds on a laptop's core: for a step, and then for each particle in it.
_STEP, _PARTICLE, _NEIGHBOUR, _SOLIDS = 4e6, 1800.0, 9.0, 1200.0
_CHECK = 150.0  # for each neighbour of a particle that is near an inactive cell
_WORKING_BYTES, _SOLIDS_BYTES = 700, 400  # for each particle


@dataclass(frozen=True, eq=False)
class Plan:
    """What `Case.plan` has chosen. Printing it says so in words.

    Attributes
    ----------
    flow, processes
        What is run, and so what `mtpt.load` and `mtpt.resume` need.
    n_particles, dt
        Steps are shortened so that they end at each of the saved `times`.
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
    _neighbours: float = 0.0
    _checked: float = 0.0  # the share of the particles whose pairs an inactive cell may part
    _resolving: int = 0  # about the fewest particles that resolve the kernels
    _slowness: float = 1.0  # of this machine, as far as a trial has shown it
    _remark: str = ""
    error: float = math.nan

    @property
    def _steps(self) -> list[int]:
        return [max(math.ceil(span / self.dt - 1e-6), 1) for span in np.diff(self.times)]

    @property
    def _has_solids(self) -> bool:
        return any(getattr(process, "_needs_solids", False) for process in self.processes)

    @property
    def seconds(self) -> float:
        """About how long it takes, without compiling."""
        pair = _NEIGHBOUR * (4 if len(np.ravel(self.flow.domain.lower)) > 2 else 1)
        pairs = self._neighbours * (pair + _CHECK * self._checked)
        each = _PARTICLE + pairs + _SOLIDS * self._has_solids
        return 1e-9 * self._slowness * sum(self._steps) * (_STEP + self.n_particles * each)

    @property
    def memory(self) -> float:
        """About how many bytes it needs, besides the flow's."""
        grid, species = self.flow.domain.periods[0].grid, len(self._species)
        saved = (
            8
            * len(self.times)
            * (self.n_particles * (grid.dimension + species + 1) + 3 * grid.n_cells * species)
        )
        return saved + self.n_particles * (
            _WORKING_BYTES + _SOLIDS_BYTES * self._has_solids + 80 * species
        )

    def __str__(self) -> str:
        kinds = {type(process): process for process in self.processes}
        scheme = ["a walk along the streamlines"] * (RandomWalk in kinds)
        if transfer := kinds.get(MassTransfer):
            scheme.append(f"mass transfer with the {transfer.normalization} normalization")
        time = f"{self.seconds:.0f} s" if self.seconds < 120 else f"{self.seconds / 60:,.0f} min"
        error = f" The error should be about {max(self.error, 0.01):.0%}." * math.isfinite(
            self.error
        )
        return (
            f"{self.n_particles:,} particles and {sum(self._steps):,} steps of up to {self.dt:.3g};"
            f" {' and '.join(scheme) or 'no dispersion'}{self._remark}.\n"
            f"That takes about {time} and {self.memory / 1e6:,.0f} MB.{error}"
        )

    def check_memory(self) -> None:
        """Refuse a run that would not fit."""
        if self.memory > (available := _available_memory()):
            raise ValueError(
                f"{self.n_particles:,} particles, saved {len(self.times)} times, need about"
                f" {self.memory / 1e9:,.1f} GB, and this machine has {available / 1e9:.1f} GB. Use"
                " fewer particles, a longer dt or fewer saved times."
            )

    def run(self, seed: Any = None, progress: bool | None = None) -> Solution:
        """Carry it out."""
        self.check_memory()
        rng, chain, warnings = np.random.default_rng(seed), list(self.processes), Warnings()
        positions = self.flow.fill(self.n_particles, rng)
        # With solids, half steps would double the search for contacts, and gain little.
        options: dict[str, Any] = {
            "domain": self.flow.domain,
            "seed": rng,
            "splitting": "sequential" if self._has_solids else "strang",
        }
        first = float(self.times[1]) / self._steps[0]
        run = simulate(positions, self._initial(positions), chain, dt=first, duration=0, **options)
        run = replace(run, _kept=run._history._replace(species=self._species))
        with progress_bar(sum(self._steps), progress) as tick:
            for (start, end), steps in zip(pairwise(self.times), self._steps, strict=True):
                run = with_step(run, float(end - start) / steps)
                # The kernels of a brief period are too narrow, but it adds little to the whole.
                own = (
                    warnings
                    if end - start > 0.5 * self.dt
                    else Warnings({"narrow", "sorption"} | warnings.given)
                )
                run = advance(run, chain, [0, steps], generator(run._history), tick, own)
                run = replace(run, times=self.times[: len(run.times)].copy())
        return run


def _available_memory() -> float:
    """In bytes: the machine's, or its container's. Infinite if the system does not tell."""
    limits = [math.inf]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(ValueError, OSError):
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(limits)
