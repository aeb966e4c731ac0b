"""The time and the memory that a run needs.

Times come from a model and not from the clock, so that every machine makes the same choices.
"""

from typing import NamedTuple

import numpy as np

from mtpt.modflow.running.sampling import places_per_cell
from mtpt.modflow.running.setup import Setup

from .memory import usable_memory

# Times are in nanoseconds on a core of a Zen 3. Three values are for one, two and three dimensions.
_STEP = 1.5e6, 9e6, 16e6  # for a step
_PARTICLE = 400.0, 1200.0, 1650.0  # for each particle in a step
_NEIGHBOUR = 2.0, 2.0, 3.5  # for each of a particle's neighbours
_PLACE = 300.0, 400.0, 600.0  # for each place at which a cell mean is evaluated
_SOLIDS = 900.0  # for each particle, if there are solids
_TRIANGLES = 1800.0  # for each particle in a DISV grid
_LAYER = 30.0  # for each particle and each layer
_CHECK = 60.0  # for each neighbour of a particle that is near an inactive cell
_CELL = 300.0  # for each cell, when a period of the flow begins
# A neighbour is found once in a step. Each species then exchanges with it in each substep.
_SHARE_OF_FINDING = 0.75  # of `_NEIGHBOUR`
_SHARE_OF_EXCHANGING = 0.25
_TURNING = 2.5  # Finding a neighbour costs this many times more in a flow that turns.
# A particle's time has a share that all species have in common, and one that each needs anew.
_COMMON_SHARE = 0.85
_SHARE_PER_SPECIES = 0.15
_WORKING_BYTES = 700  # for each particle
_SOLIDS_BYTES = 400  # for each particle, if there are solids
_SPECIES_BYTES = 80  # for each particle and each species
_PAIR_BYTES = 50  # for each pair that is checked for an inactive cell
_STEP_BYTES = 1000  # for a step's rows of the breakthrough table
_DAY = 86400.0
_MOST_DAYS = 7


class Workload(NamedTuple):
    """A workload has the numbers of a run that decide its cost."""

    n_particles: int
    n_steps: int
    n_evaluated: int  # times, after the start
    n_saved: int
    neighbours: float  # in a particle's kernel, on average
    substeps: int
    turns: bool  # whether the kernels point in different directions
    near_barriers: float  # the share of the particles whose pairs an inactive cell may part

    def seconds(self, setup: Setup) -> float:
        """Return about how long the run takes on a laptop's core, without compiling."""
        domain = setup.flow.domain
        grid = domain.periods[0].grid
        k = grid.dimension - 1
        n_species = setup.n_species
        is_disv = len(grid.shape) == 2

        finding = _SHARE_OF_FINDING * _TURNING if self.turns else _SHARE_OF_FINDING
        per_pair = _NEIGHBOUR[k] * (finding + n_species * self.substeps * _SHARE_OF_EXCHANGING)
        per_pair += _CHECK * self.near_barriers
        per_particle = _PARTICLE[k]
        if is_disv:
            per_particle += _TRIANGLES
        if setup.has_solids:
            per_particle += _SOLIDS * n_species**0.5
        per_particle += _LAYER * grid.layers + self.neighbours * per_pair
        per_particle *= _COMMON_SHARE + _SHARE_PER_SPECIES * n_species
        if setup.reaction:
            per_particle += 1e9 * setup.reaction.seconds_per_particle
        per_step = _STEP[k] + self.n_particles * per_particle

        # Each period of the flow is a step of its own for the advection.
        n_periods = len(domain.periods) - 1
        per_period = (_STEP[k] + self.n_particles * _PARTICLE[k] + _CELL * grid.n_cells) / 2

        n_places = places_per_cell(grid, np.flatnonzero(grid.volumes), self.n_particles).sum()
        evaluating = self.n_evaluated * n_places * _PLACE[k]
        return 1e-9 * (self.n_steps * per_step + n_periods * per_period + evaluating)

    def memory(self, setup: Setup) -> float:
        """Return about how many bytes the run needs, besides the flow's."""
        n_species = setup.n_species
        saved = 8 * self.n_saved * len(setup.window) * (3 * n_species + 1)
        per_particle = _WORKING_BYTES + _SPECIES_BYTES * n_species
        if setup.has_solids:
            per_particle += _SOLIDS_BYTES
        pairs = _PAIR_BYTES * self.neighbours * self.near_barriers
        return saved + self.n_particles * (per_particle + pairs) + _STEP_BYTES * self.n_steps

    def check(self, setup: Setup) -> None:
        """Refuse a run that would not fit in memory, or that would take over a week."""
        memory = self.memory(setup)
        usable = usable_memory()
        if memory > usable:
            raise ValueError(
                f"{self.n_particles:,} particles, in {self.n_steps:,} steps and saved"
                f" {self.n_saved} times, need about {memory / 1e9:,.1f} GB, and"
                f" {usable / 1e9:.1f} GB are available. Use fewer particles, a longer dt, a"
                " larger error or fewer saved times."
            )
        days = self.seconds(setup) / _DAY
        if days > _MOST_DAYS:
            raise ValueError(
                f"{self.n_particles:,} particles and {self.n_steps:,} steps would take about"
                f" {days:,.0f} days, which is over a week. Use fewer particles, a longer dt or a"
                " larger error."
            )
