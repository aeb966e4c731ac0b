"""Advection within a window, whose flow has an edge and may have diluting inflows."""

from dataclasses import dataclass

from mtpt.particles.arrays import Array
from mtpt.particles.core.budget import Passage
from mtpt.particles.core.particles import Particles
from mtpt.particles.flow.pathlines import Entering, FlowStep, Leaving
from mtpt.particles.flow.period import STORAGE, Period
from mtpt.particles.geometry.points import sums_by_group
from mtpt.particles.processes.advection import Advection

from .accounts import DILUTING, EDGE
from .inflows import Inflows


class _WindowStep(FlowStep):
    """A step of advection whose passages have the departure from the ambient concentration."""

    copying_kinds = STORAGE, DILUTING

    def admit(self, entering: Entering) -> None:
        if entering.name != EDGE:
            super().admit(entering)
            return
        # Water from beyond the edge is like that within, so none of its solute needs to wait.
        intake = self._take_in(entering)
        self._book(EDGE, entered=self._particles.mass(intake.of_particles))

    def book_copies(self, entering: Entering, mass: Array) -> None:
        if entering.name == STORAGE:
            super().book_copies(entering, mass)
        else:  # `Dilution` makes up for this mass.
            self._keep_waiting(entering, -mass)

    def report_outflow(
        self,
        period: Period,
        outlets: list[int],
        before: Particles,
        leaving: Leaving,
        start: float,
        end: float,
    ) -> None:
        if not (outlets and self._inflow):  # A closed model has only its storage.
            return
        inflows = next(iter(self._inflow.values()))
        assert isinstance(inflows, Inflows)
        middle = (start + end) / 2
        exits = period.outlets
        ambient = inflows.ambient.at(middle, exits.cells)

        # The watch finds the water that goes into storage from the cell means, which costs less.
        packages = [k for k in outlets if period.names[k] not in (STORAGE, EDGE)]
        first_new = len(self._passages)
        super().report_outflow(period, packages, before, leaving, start, end)
        masses = sums_by_group(exits.flows[:, None] * ambient, exits.names, len(period.names))
        means = {period.names[k]: masses[k] / period.outflows[k] for k in packages}
        self._passages[first_new:] = [
            passage._replace(concentrations=passage.concentrations - means[passage.outlet])
            for passage in self._passages[first_new:]
        ]

        is_lost = period.is_of_kind(exits, EDGE)[leaving.entries]
        if is_lost.any():
            departures = leaving.values[is_lost] - ambient[leaving.entries[is_lost]]
            volume = self._particles.volume * len(departures)
            self._passages.append(Passage(middle, EDGE, volume, departures.mean(axis=0)))

    def _report_particles(self, *arguments: object) -> None:
        """Report nothing, since the watch also finds what a falling water table takes."""


@dataclass(frozen=True, eq=False)
class WindowAdvection(Advection):
    """Advection through a window's flow."""

    inflow: Inflows
    _flow_step = _WindowStep
