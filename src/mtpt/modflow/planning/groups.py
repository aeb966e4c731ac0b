"""Species that share their particles, and the problem that they pose in a window."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from mtpt.modflow.reacting.processes import Reacting
from mtpt.modflow.reading.cnc_src import held_cells
from mtpt.modflow.reading.site import Site
from mtpt.modflow.running.accounts import Accounts
from mtpt.modflow.running.observers import Wells
from mtpt.modflow.running.plan import Plan
from mtpt.modflow.running.processes import Transport
from mtpt.particles.arrays import Array, Indices, Mask
from mtpt.particles.flow.flow import CellValues, Flow

from .ladder import Ladder
from .probes import PlacedProbe
from .window import WindowFinder, WindowFlows, first_fed, line_axis

# Water at the background is taken not to react if it stays as it is in one of this many steps.
_USUAL_STEPS = 100


@dataclass(frozen=True, eq=False)
class Group:
    """Some of a site's species, which the same particles carry."""

    site: Site
    numbers: list[int]  # of these species among the site's
    reacting: Reacting
    probes: list[PlacedProbe]

    def __post_init__(self) -> None:
        first, *others = (self.site.species[k] for k in self.numbers)
        for species in others:
            if not np.allclose(species.porosity, first.porosity, rtol=1e-9, atol=0):
                raise ValueError(
                    f"{species.name} has another mobile porosity than {first.name}, but they react"
                    " with each other, and so share their particles. Give them the same porosity."
                )

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the species."""
        return tuple(self.site.species[k].name for k in self.numbers)

    @cached_property
    def accounts(self) -> Accounts:
        """The rows of the budget."""
        return Accounts(self.site)

    @cached_property
    def background(self) -> Array:
        """For each species, the concentration that its particles' values are the excess over.

        It is the usual concentration at the start, or 0 if more than transport would change it.
        """
        volumes = self.site.flow.domain.periods[0].grid.volumes
        background = np.zeros(len(self.numbers))
        for k, number in enumerate(self.numbers):
            species = self.site.species[number]
            if species.keeps_background:
                values, rows = np.unique(species.initial, return_inverse=True)
                background[k] = values[np.bincount(rows, volumes).argmax()]
        return background

    @cached_property
    def _transport(self) -> Transport:
        return Transport.of(self.site, self.numbers, self.background)

    @cached_property
    def porosity(self) -> Array:
        """Each cell's porosity, over that which the site's flow has."""
        return self.site.species[self.numbers[0]].porosity / self.site.species[0].porosity

    @cached_property
    def _retardation(self) -> Array:
        factors = self._transport.shared_retardation
        return np.ones(len(self.porosity)) if factors is None else factors

    @property
    def capacity(self) -> Array:
        """The mass that each cell holds at a concentration of 1, over its water in the flow."""
        return self.porosity * self._retardation

    @cached_property
    def start(self) -> Array:
        """The (cells, species) excess at the start."""
        return np.column_stack([species.initial for species in self._transport.species])

    @property
    def observed(self) -> list[Indices]:
        """The cells of each observation well and of each probe."""
        wells = [np.array([cell]) for cell in self.site.wells.values()]
        return wells + [probe.cells for probe in self.probes]

    @property
    def _duration(self) -> float:
        return float(self.site.simulation.ends[-1])

    @cached_property
    def _arrivals(self) -> Array:
        """For each cell, the time from which it may gain solute other than by transport."""
        times = first_fed(self.site.flow.domain, self.numbers, self.background)
        for schedule in self._transport.schedules:
            for start, cells in schedule.active_cells():
                times[cells] = np.minimum(times[cells], max(start, 0.0))
        start, fed_cells = self.reacting.fed_cells(self.names)
        times[fed_cells] = np.minimum(times[fed_cells], start)
        dt = self._duration / _USUAL_STEPS
        reacts = self.reacting.changes(self.names, self.background, dt)
        produces = np.any([species.produces for species in self._transport.species], axis=0)
        return np.where(self.start.any(axis=1) | produces | reacts, 0.0, times)

    @cached_property
    def _onset(self) -> float:
        """The time until which all water is known to have the background concentration."""
        first = float(self._arrivals.min())
        return first if first < self._duration else 0.0

    @cached_property
    def windows(self) -> WindowFinder:
        """The finder of the cells that these species reach."""
        probed = np.zeros(len(self.porosity), bool)
        for probe in self.probes:
            probed |= probe.needed_cells
        return WindowFinder(
            domain=self.site.flow.domain,
            seeds=np.isfinite(self._arrivals),
            probed=probed,
            dispersion=np.max([species.dispersion for species in self._transport.species], axis=0),
            slowness=self.capacity,
            span=(self._onset, self._duration),
        )

    @cached_property
    def _flows(self) -> WindowFlows:
        return WindowFlows(
            domain=self.site.flow.domain,
            accounts=self.accounts,
            species=self.numbers,
            background=self.background,
            porosity=self.porosity,
            retardation=self._retardation,
            axis=line_axis(self.site.flow.domain),
        )

    def ladder(self, window: Mask, times: Array) -> Ladder:
        """Return the plans for that window, whose results are saved at those times."""
        flow = Flow._of(self._flows.within(window))
        processes = self._transport.processes(flow, is_upright=self._flows.axis == 2)
        if self.site.wells:
            processes.append(Wells(self.site.wells))
        processes += [probe.in_window(window) for probe in self.probes]

        start = CellValues(flow.domain, self.start)
        held = [schedule for schedule in self._transport.schedules if schedule.is_held]
        base = Plan(
            flow=flow,
            processes=self.reacting.added_to(processes, self.names, self.background),
            initial=partial(_with_exact_mass, start),
            n_species=len(self.numbers),
            accounts=self.accounts,
            times=times,
            breaks=np.concatenate([np.empty(0), *(schedule.changes for schedule in held)]),
            onset=self._onset,
        )
        return Ladder(base, held_cells(held))


def _with_exact_mass(start: CellValues, positions: Array) -> Array:
    """Return the start, scaled in case a small plume has more or fewer particles than its share."""
    values = start(positions)
    volumes = start.domain.periods[0].grid.volumes
    true_mean = volumes @ np.abs(start.values) / volumes.sum()
    sampled_mean = np.abs(values).mean(axis=0)
    return values * np.where(sampled_mean > 0, true_mean / sampled_mean.clip(1e-300), 1.0)
