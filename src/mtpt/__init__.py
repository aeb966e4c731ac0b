"""mtpt models dispersion by mass-transfer particle tracking, which is a form of SPH.

Equation numbers are those of Sole-Mari, Schmidt, Pankavich and Benson (2019),
arXiv:1812.09260. `mtpt.equations` states the equations literally.

The source has three parts. `particles` is the library, `modflow` reads and runs MODFLOW's models
with it, and `replication` regenerates the article. `article.py` is the article's method alone.
Start reading there for the method, and at `particles/simulation.py` for the library.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mtpt import equations
from mtpt.particles.core.particles import State
from mtpt.particles.core.process import Process, Step
from mtpt.particles.core.warnings import ResolutionWarning, StabilityWarning
from mtpt.particles.fields.dispersivity import dispersion_tensor, split_dispersion
from mtpt.particles.fields.forms import PerSpecies
from mtpt.particles.flow.flow import Flow
from mtpt.particles.geometry.box import Box
from mtpt.particles.processes.advection import Advection
from mtpt.particles.processes.decay import Decay
from mtpt.particles.processes.held import HeldConcentration
from mtpt.particles.processes.immobile import MobileImmobile
from mtpt.particles.processes.mass_transfer import MassTransfer
from mtpt.particles.processes.probe import Probe
from mtpt.particles.processes.reaction import Reaction
from mtpt.particles.processes.sorption import Freundlich, Langmuir, Retardation
from mtpt.particles.processes.source import MassSource
from mtpt.particles.processes.walk.process import RandomWalk
from mtpt.particles.results.solution import Solution, load
from mtpt.particles.simulation import resume, simulate
from mtpt.particles.theory.advice import suggest_bandwidth

if TYPE_CHECKING:
    from mtpt.modflow.case import read_gwt
    from mtpt.modflow.flow_model.reader import read_modflow

# These names are loaded on first use, so that the replication does not depend on their code.
_MODFLOW_NAMES = {
    "read_gwt": "mtpt.modflow.case",
    "read_modflow": "mtpt.modflow.flow_model.reader",
}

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


def __getattr__(name: str) -> Any:
    """Load one of the functions that read MODFLOW's files."""
    if name not in _MODFLOW_NAMES:
        raise AttributeError(f"module 'mtpt' has no attribute {name!r}")
    return getattr(import_module(_MODFLOW_NAMES[name]), name)


def __dir__() -> list[str]:
    """List the names of this module, with those that are not loaded yet."""
    return sorted({*globals(), *__all__})
