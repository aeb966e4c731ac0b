"""Mass-transfer particle tracking and SPH for dispersion.

Equation numbers are those of Sole-Mari, Schmidt, Pankavich and Benson (2019),
arXiv:1812.09260. `mtpt.equations` states the equations literally.
"""

from . import equations
from ._advection import Advection
from ._advice import suggest_bandwidth
from ._box import Box
from ._dispersivity import dispersion_tensor, split_dispersion
from ._fields import PerSpecies
from ._flow.flow import Flow
from ._flow.modflow import read_modflow
from ._guards import ResolutionWarning, StabilityWarning
from ._mass_transfer import MassTransfer
from ._probe import Probe
from ._process import Process, State, Step
from ._random_walk import RandomWalk
from ._reaction import Reaction
from ._simulate import resume, simulate
from ._solids import Decay, Retardation
from ._solution import Solution, load

__all__ = [
    "Advection",
    "Box",
    "Decay",
    "Flow",
    "MassTransfer",
    "PerSpecies",
    "Probe",
    "Process",
    "RandomWalk",
    "Reaction",
    "ResolutionWarning",
    "Retardation",
    "Solution",
    "StabilityWarning",
    "State",
    "Step",
    "dispersion_tensor",
    "equations",
    "load",
    "read_modflow",
    "resume",
    "simulate",
    "split_dispersion",
    "suggest_bandwidth",
]
