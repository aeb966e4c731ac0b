"""All that a run needs besides its plan."""

from dataclasses import dataclass, replace
from typing import Any

from mtpt.modflow.reacting.processes import UsersReaction
from mtpt.particles.arrays import Array, Indices, Mask
from mtpt.particles.flow.flow import Flow

from .accounts import Accounts
from .ambient import Ambient
from .dispersion import Mixing
from .plan import Plan
from .water_table import WaterHistory, WaterTable


@dataclass(frozen=True, eq=False)
class Setup:
    """A setup is the problem that one group poses in one window, for plans of any resolution."""

    window: Mask
    edge: Mask  # (cells, sides): where solute may pass to other water
    flow: Flow  # within the window
    processes: list[Any]
    water_table: WaterTable | None  # It is among the processes, if the window's water changes.
    ambient: Ambient
    history: WaterHistory  # of the whole model
    strata: Indices  # as `CellSampler` takes them
    accounts: Accounts
    wells: dict[str, int]  # the cell of each observation well
    limits: Array  # the user's, by species. Infinity stands for none.

    @property
    def n_species(self) -> int:
        """The number of species."""
        return len(self.limits)

    @property
    def mixing(self) -> Mixing | None:
        """The mass transfer, if the species disperse by one."""
        return next((process for process in self.processes if isinstance(process, Mixing)), None)

    @property
    def reaction(self) -> UsersReaction | None:
        """The process of a user's function, if the species have one."""
        reactions = (process for process in self.processes if isinstance(process, UsersReaction))
        return next(reactions, None)

    @property
    def has_solids(self) -> bool:
        """Whether any process keeps mass on the solids or in immobile water."""
        return any(process._needs_solids for process in self.processes)

    def processes_for(self, plan: Plan) -> list[Any]:
        """Return the processes, with the kernels of a plan."""
        processes = list(self.processes)
        if self.mixing:
            processes[processes.index(self.mixing)] = replace(
                self.mixing, least_neighbours=plan.neighbours, substeps=plan.substeps
            )
        return processes
