"""Mass-transfer particle tracking and SPH for dispersion.

Equation numbers are those of Sole-Mari, Schmidt, Pankavich and Benson (2019),
arXiv:1812.09260. `mtpt.equations` states the equations literally.
"""

from . import equations
from ._core.particles import State
from ._core.step import Process, Step
from ._core.warnings import ResolutionWarning, StabilityWarning
from ._fields.dispersivity import dispersion_tensor, split_dispersion
from ._fields.forms import PerSpecies
from ._flow.flow import Flow
from ._flow.modflow.reader import read_modflow
from ._geometry.box import Box
from ._gwt.case import read_gwt
from ._processes.advection import Advection
from ._processes.decay import Decay
from ._processes.held import HeldConcentration
from ._processes.immobile import MobileImmobile
from ._processes.mass_transfer import MassTransfer
from ._processes.probe import Probe
from ._processes.reaction import Reaction
from ._processes.sorption import Freundlich, Langmuir, Retardation
from ._processes.source import MassSource
from ._processes.walk.process import RandomWalk
from ._results.solution import Solution, load
from ._simulate import resume, simulate
from ._theory.advice import suggest_bandwidth

__all__ = [
    "Advection",
    "Box",
    "Decay",
    "Flow",
    "Freundlich",
    "HeldConcentration",
    "Langmuir",
    "MassSource",
    "MassTransfer",
    "MobileImmobile",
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
    "read_gwt",
    "read_modflow",
    "resume",
    "simulate",
    "split_dispersion",
    "suggest_bandwidth",
]
