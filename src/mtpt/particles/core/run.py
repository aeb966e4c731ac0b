"""The one owner of a run's particles, solids and budget."""

import math
import operator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mtpt.particles.arrays import Array
from mtpt.particles.geometry.box import Box
from mtpt.particles.geometry.walls import walls_of

from .budget import Budget, Passage, Record, total
from .context import Change, Context, Spreader, Tally, Timing
from .particles import Arrivals, Particles, State
from .solids import Solids
from .warnings import Warnings


@dataclass
class Run:
    """A run is the state that `Context` describes. Processes alter it only by a `Change`."""

    domain: Box
    rng: np.random.Generator
    particles: Particles
    solids: Solids
    budget: Budget
    passages: list[Passage]
    tally: Tally = field(default_factory=Tally)
    warnings: Warnings = field(default_factory=Warnings)
    opening: Particles | None = None
    arrivals: Arrivals = field(default_factory=Arrivals)
    processes: tuple[Any, ...] = ()
    spreaders: tuple[Spreader, ...] = ()
    spread: tuple[Spreader, ...] = ()

    def context(self, timing: Timing, owner: int = 0) -> Context:
        """Return what the process at that place in the list may read in that step."""
        return Context(
            timing=timing,
            domain=self.domain,
            rng=self.rng,
            particles=self.particles,
            solids=self.solids,
            tally=self.tally,
            warnings=self.warnings,
            opening=self.opening or self.particles,
            arrivals=self.arrivals,
            processes=self.processes,
            spreaders=self.spreaders,
            spread=self.spread,
            owner=owner,
        )

    def commit(self, change: Change) -> None:
        """Take over what a process has done."""
        self.particles = change.particles or self.particles
        self.solids = change.solids or self.solids
        self.passages += change.passages
        if change.budget:
            self.budget = self.budget.plus(change.budget)
        if change.tally:
            self.tally = Tally._make(map(operator.add, self.tally, change.tally))

    def record(self) -> Record:
        """Return the budget now. The stored mass is counted afresh, and so checks the others."""
        dissolved = self.particles.dissolved
        stored = total(dissolved, self.solids.mass(len(dissolved)))
        nothing = np.zeros(len(stored))
        # The sites are kept at each saved time only to show the immobile species.
        solids = self.solids if self.solids.immobile.size else Solids()
        return Record(
            numbers=self.particles.numbers,
            stored=stored,
            entered=total(nothing, self.budget.entered),
            left=total(nothing, self.budget.left),
            reacted=total(nothing, self.budget.reacted),
            immobile=solids.immobile,
            sites=solids.points,
            site_volumes=solids.volumes,
            terms=self.budget.terms,
            water_time=self.particles.water_time,
        )


def context_of_one_step(
    positions: Array, domain: Box, time: float, dt: float, process: Any
) -> Context:
    """Return the context in which a process alone would take a run's first step."""
    volume = particle_volume(domain, time, positions)
    particles = Particles.of(State(positions, np.zeros(len(positions))), volume)
    run = Run(domain, np.random.default_rng(), particles, Solids(), Budget(), passages=[])
    run.processes = (process,)
    return run.context(Timing(time, dt, time + dt))


def particle_volume(domain: Box, time: float, positions: Array) -> float:
    """Return the water of each particle in a domain. In an unbounded one, it counts as 1."""
    walls = walls_of(domain, positions)
    volume = domain._water(time).volume(walls.lower, walls.upper) / len(positions)
    return volume if 0 < volume < math.inf else 1.0
