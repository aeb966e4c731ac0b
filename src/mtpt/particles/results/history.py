"""A `History` is what a run keeps besides its states."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from mtpt.particles.core.budget import Passage, Record
from mtpt.particles.core.loop import SavedMemory
from mtpt.particles.core.particles import Particles
from mtpt.particles.core.solids import Solids
from mtpt.particles.geometry.box import Box


@dataclass(frozen=True, eq=False, kw_only=True)
class History:
    """A history has the budget at each saved time, and all that the next step would need."""

    domain: Box
    particles: Particles  # at the end of the run
    start: float
    dt: float
    splitting: str
    steps: int = 0  # taken since `start`
    records: tuple[Record, ...] = ()  # one for each saved time
    passages: Sequence[Passage] = ()  # the water that has left, and the samples of the probes
    solids: Solids = field(default_factory=Solids)
    random_state: dict[str, Any] = field(default_factory=dict)
    memories: Sequence[SavedMemory] = ()  # what the processes remember between steps
    species: Sequence[str] = ()  # their names, if the run is of a MODFLOW transport model
