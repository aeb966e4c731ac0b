"""The one owner of a run's particles, solids and budget."""

import operator
from dataclasses import dataclass, field

import numpy as np

from mtpt.particles.geometry.box import Box

from .budget import Budget, Passage, Record, total
from .context import Change, Context, Spreader, Tally, Timing
from .particles import Particles
from .solids import Owner, Solids
from .warnings import Warnings


@dataclass
class Run:
    """Processes see it only as a `Context`, and alter it only by returning a `Change`."""

    domain: Box
    rng: np.random.Generator
    particles: Particles
    solids: Solids = field(default_factory=Solids)
    budget: Budget = field(default_factory=Budget)
    passages: list[Passage] = field(default_factory=list)
    tally: Tally = field(default_factory=Tally)
    settled: Tally = field(default_factory=Tally)
    warnings: Warnings = field(default_factory=Warnings)
    opening: Particles | None = None  # the particles at the start of the step under way
    spreaders: tuple[Spreader, ...] = ()
    spread: tuple[Spreader, ...] = ()

    def context(self, timing: Timing, owner: Owner = (0, 0)) -> Context:
        """What a process may read in that step."""
        state = self.particles, self.solids, self.tally, self.settled, self.warnings
        opening = self.opening or self.particles
        transport = self.spreaders, self.spread
        return Context(timing, self.domain, self.rng, *state, opening, *transport, owner)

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
        """The budget now. What is stored is counted afresh, and so checks the other terms."""
        dissolved, solids = self.particles.dissolved, self.solids
        stored = total(dissolved, solids.mass(len(dissolved)))
        entered, left, reacted = (total(0 * stored, term) for term in self.budget[:3])
        held = solids if solids.immobile.size else Solids()
        fixed = held.immobile, held.points, held.volumes
        masses, particles = (stored, entered, left, reacted), self.particles
        return Record(particles.numbers, *masses, *fixed, self.budget.terms, particles.water_time)
