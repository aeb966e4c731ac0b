"""The plan of one run."""

from typing import NamedTuple

from mtpt.particles.arrays import Array, Mask


class Plan(NamedTuple):
    """A plan has all that the planner chooses, as plain numbers.

    Together with the flow, the porosity, the linear sorption and a seed, it fixes where every
    particle is at any time. Only a walk for a singular dispersion also follows the dispersivity.
    """

    window: Mask  # the cells that the particles fill
    n_particles: int
    edges: Array  # the start of the first step, and the end of each
    # Those of the edges at which the cell means are evaluated, from 0. Any saved time between two
    # of them is interpolated.
    evaluated: Array
    neighbours: float  # that each kernel of the mass transfer must hold
    substeps: int  # into which the mass transfer divides each step

    @property
    def n_steps(self) -> int:
        """The number of steps."""
        return len(self.edges) - 1
