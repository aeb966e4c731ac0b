"""What a run keeps besides its states."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from mtpt.particles.core.budget import Passage, Record
from mtpt.particles.core.loop import SavedMemory
from mtpt.particles.core.particles import Particles
from mtpt.particles.core.solids import Solids
from mtpt.particles.geometry.box import Box


class History(NamedTuple):
    """The budget at each saved time, and all that the next step would need."""

    records: tuple[Record, ...]
    particles: Particles
    solids: Solids
    passages: list[Passage]
    domain: Box
    start: float
    dt: float
    steps: int  # taken since `start`
    random_state: dict[str, Any]
    memories: list[SavedMemory]
    kinds: list[str]  # the class of each process
    splitting: str
    species: Sequence[str] = ()  # their names, if the run is of a transport model
