"""Mass-transfer particle tracking and SPH for dispersion.

Equation numbers are those of Sole-Mari, Schmidt, Pankavich and Benson (2019),
arXiv:1812.09260. `mtpt.equations` states the equations literally.
"""

from . import equations
from ._advection import Advection
from ._advice import suggest_bandwidth
from ._box import Box
from ._fields import PerSpecies, split_dispersion
from ._guards import ResolutionWarning, StabilityWarning
from ._mass_transfer import MassTransfer
from ._process import Process, State, Step
from ._random_walk import RandomWalk
from ._reaction import Reaction
from ._simulate import simulate
from ._solution import Solution

__all__ = [
    "Advection",
    "Box",
    "MassTransfer",
    "PerSpecies",
    "Process",
    "RandomWalk",
    "Reaction",
    "ResolutionWarning",
    "Solution",
    "StabilityWarning",
    "State",
    "Step",
    "equations",
    "simulate",
    "split_dispersion",
    "suggest_bandwidth",
]
