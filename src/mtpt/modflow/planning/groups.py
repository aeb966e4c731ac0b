"""Species that share their particles, and the problem that they pose in a window."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from mtpt.modflow.reacting.processes import Reacting
from mtpt.modflow.reading.cnc_src import CncOrSrc, held_cells
from mtpt.modflow.running.plan import Plan
from mtpt.modflow.running.processes import Transport
from mtpt.modflow.running.wells import CellProbe, Wells
from mtpt.particles.arrays import Array, Indices, Mask
from mtpt.particles.flow.domain import FlowDomain
from mtpt.particles.flow.flow import CellValues, Flow
from mtpt.particles.processes.held import HeldConcentration
from mtpt.particles.processes.mass_transfer import MassTransfer

from .ladder import Ladder
from .subflow import line_axis, subflow
from .window import WindowFinder, first_fed


@dataclass(frozen=True, eq=False)
class Group:
    """Species whose particles fill the whole model, with processes that are given."""

    names: tuple[str, ...]
    flow: Flow
    processes: Sequence[Any]
    initial: Callable[[Array], Array]
    reacting: Reacting
    transfer: Any = None  # the model's own `MassTransfer`, if it is among the processes
    keeps_particles: bool = False

    @property
    def background(self) -> Array:
        """For each species, the concentration that its particles' values are the excess over."""
        return np.zeros(len(self.names))

    @property
    def porosity(self) -> Array:
        """Each cell's, over that which `flow` gives it."""
        return np.ones(1)

    @property
    def capacity(self) -> Array:
        """What each cell holds at a concentration of 1, over the water that the model gives it."""
        return np.ones(1) * self.flow.domain.retardation

    @property
    def start(self) -> Array | None:
        """The (cells, species) excess at the start, if it is given by cell."""
        if not isinstance(self.initial, CellValues):
            return None
        return self.initial.values.reshape(len(self.initial.values), -1)

    @property
    def windows(self) -> WindowFinder | None:
        """None if the particles fill the whole model."""
        return None

    @property
    def onset(self) -> float:
        """Until when all water is known to have the background concentration."""
        return 0.0

    @property
    def observed(self) -> Indices:
        """The cells of the observation wells."""
        return np.array([p.cell for p in self.processes if isinstance(p, CellProbe)], np.int64)

    def ladder(self, window: Mask | None, times: Array) -> Ladder:
        """The plans for that window, which are saved at those times."""
        return self._ladder(self.flow, list(self.processes), self.initial, self.transfer, times)

    def _ladder(
        self, flow: Flow, processes: list[Any], initial: Any, transfer: Any, times: Array
    ) -> Ladder:
        given = [p.concentration for p in processes if isinstance(p, HeldConcentration)]
        held = [own for own in given if isinstance(own, CncOrSrc)]
        if not self.keeps_particles and (wells := [p for p in processes if type(p) is CellProbe]):
            processes = [*(p for p in processes if p not in wells), Wells(tuple(wells))]
        processes = self.reacting.added_to(processes, self.names, self.background)
        base = Plan(
            flow,
            processes,
            1,
            1.0,
            times,
            initial,
            self.names,
            np.concatenate([np.empty(0), *(schedule.changes for schedule in held)]),
            _keeps_particles=self.keeps_particles,
        )
        return Ladder(base, transfer, held_cells(held), self.onset)


@dataclass(frozen=True, eq=False, kw_only=True)
class ModelGroup(Group):
    """Some of the model's own species, whose particles fill a window.

    `flow` is the whole model's, and the `processes` come after the model's own.
    """

    transport: Transport  # of all species
    numbers: list[int]  # of its own among them
    labels: list[str]  # as in `Site`

    @cached_property
    def _own(self) -> Transport:
        return self.transport.only(self.numbers, self.background)

    @cached_property
    def background(self) -> Array:
        """The usual concentration at the start, if nothing but transport would change it."""
        volumes = self.flow.domain.periods[0].grid.volumes
        result = np.zeros(len(self.numbers))
        for k, species in enumerate(self.transport.species[n] for n in self.numbers):
            if species.keeps_background:
                values, rows = np.unique(species.initial, return_inverse=True)
                result[k] = values[np.bincount(rows, volumes).argmax()]
        return result

    @cached_property
    def porosity(self) -> Array:
        return self.transport.species[self.numbers[0]].porosity / self.transport.species[0].porosity

    @cached_property
    def _retardation(self) -> Array:
        shared = self._own.shared_retardation
        return np.ones(len(self.porosity)) if shared is None else shared

    @property
    def capacity(self) -> Array:
        return self.porosity * self._retardation

    @cached_property
    def start(self) -> Array:
        return np.column_stack([species.initial for species in self._own.species])

    @cached_property
    def _arrivals(self) -> Array:
        """For each cell, the time from which it may gain solute other than by transport."""
        own = self._own
        times = first_fed(self.flow.domain, self.numbers, self.background)
        for schedule in own.schedules:
            for start, cells in schedule.active_cells():
                times[cells] = np.minimum(times[cells], max(start, 0.0))
        start, fed = self.reacting.fed_cells(self.names)
        times[fed] = np.minimum(times[fed], start)
        reacts = self.reacting.changes(self.names, self.background, own.duration / 100)
        produces = np.any([species.produces for species in own.species], axis=0)
        return np.where(self.start.any(axis=1) | produces | reacts, 0.0, times)

    @cached_property
    def onset(self) -> float:
        first = float(self._arrivals.min())
        return first if first < self.transport.duration else 0.0

    @cached_property
    def windows(self) -> WindowFinder:
        dispersion = np.max([species.dispersion for species in self._own.species], axis=0)
        seeds, span = np.isfinite(self._arrivals), (self.onset, self.transport.duration)
        return WindowFinder(self.flow.domain, seeds, dispersion, self.capacity, span)

    @cached_property
    def _axis(self) -> int | None:
        return line_axis(self.flow.domain)

    def ladder(self, window: Mask | None, times: Array) -> Ladder:
        water = self.porosity, self._retardation, self._axis, self.labels
        domain: FlowDomain = subflow(
            self.flow.domain, window, self.numbers, self.background, *water
        )
        flow, shared = Flow._of(domain), self._own.shared_retardation is not None
        own = self._own.processes(flow, shared, is_own=True, is_upright=self._axis == 2)
        transfer = next((p for p in own if isinstance(p, MassTransfer)), None)
        initial = partial(
            _with_exact_mass, CellValues(domain, self.start), domain.periods[0].grid.volumes
        )
        return self._ladder(flow, [*own, *self.processes], initial, transfer, times)


def _with_exact_mass(start: CellValues, volumes: Array, positions: Array) -> Array:
    """The start, scaled for a small plume that holds a particle more or less than its share."""
    values = start(positions)
    due, found = volumes @ np.abs(start.values) / volumes.sum(), np.abs(values).mean(axis=0)
    return values * np.where(found > 0, due / found.clip(1e-300), 1.0)
