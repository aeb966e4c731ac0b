"""The processes that do what a simulation's transport models do."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mtpt.modflow.reading.cnc_src import CncOrSrc
from mtpt.modflow.reading.site import Site
from mtpt.modflow.reading.species import IstPackage, SorptionAndDecay, Species, shared_retardation
from mtpt.particles.arrays import Array
from mtpt.particles.core.isotherms import Isotherm, Linear, Power, Saturating
from mtpt.particles.flow.flow import CellValues, Flow
from mtpt.particles.processes.decay import Decay
from mtpt.particles.processes.immobile import MobileImmobile
from mtpt.particles.processes.sorption import Freundlich, Langmuir, Retardation, Sorption

from .accounts import DILUTING
from .advection import WindowAdvection
from .ambient import Ambient
from .dispersion import dispersion_processes
from .inflows import Dilution, HeldSpills, Inflows
from .sources import CncProcess, HeldValues, Holds, SrcProcess


class Processes(NamedTuple):
    """The processes of a group in one window."""

    listed: list[Any]
    # For each of them that keeps pools, their (cells, species) contents at the start.
    first_contents: dict[Any, Array]


@dataclass(frozen=True, eq=False)
class Transport:
    """A transport is what the models of one group give. Its species count from 0."""

    species: list[Species]
    schedules: list[CncOrSrc]
    avoids_walk: bool = False  # as `dispersion_processes` takes it

    @classmethod
    def of(cls, site: Site, numbers: list[int]) -> "Transport":
        """Return the transport of the site's species with those numbers."""
        schedules = [
            replace(schedule, species=numbers.index(schedule.species))
            for schedule in site.schedules
            if schedule.species in numbers
        ]
        return cls([site.species[number] for number in numbers], schedules)

    @cached_property
    def shared_retardation(self) -> Array | None:
        """Each cell's R if the species share one. Their flow is then retarded by that R."""
        return shared_retardation(self.species)

    @cached_property
    def holds(self) -> Holds:
        """The CNC packages."""
        return Holds([schedule for schedule in self.schedules if schedule.is_held])

    @property
    def _porosity(self) -> Array:
        return self.species[0].porosity

    def sorbed(self, concentrations: Array) -> Array:
        """Return the mass sorbed per unit of mobile water, at (cells, species) concentrations."""
        isotherms = [_isotherm(species.reactions, self._porosity) for species in self.species]
        pairs = zip(isotherms, concentrations.T, strict=True)
        return np.column_stack([isotherm.sorbed(column) for isotherm, column in pairs])

    @cached_property
    def first_immobile(self) -> Array:
        """The (cells, species) mass in immobile zones at the start, per unit of mobile water."""
        masses = np.zeros((len(self._porosity), len(self.species)))
        for k, species in enumerate(self.species):
            for zone in species.immobile:
                masses[:, k] += _zone_contents(zone, self._porosity)
        return masses

    def processes(self, flow: Flow, ambient: Ambient, is_upright: bool) -> Processes:
        """Return the processes in a window's flow, which `is_upright` if it is a vertical line."""
        domain = flow.domain
        holds = self.holds
        inflows = Inflows(ambient, holds)
        reactions = [species.reactions for species in self.species]
        coefficients = [species.dispersion for species in self.species]

        listed: list[Any] = [WindowAdvection(flow, inflows)]
        listed += dispersion_processes(flow, coefficients, is_upright, self.avoids_walk)
        if DILUTING in domain.survey.kinds.values():
            listed.append(Dilution(domain, inflows))
        if holds.packages and any(period.spills.any() for period in domain.periods):
            listed.append(HeldSpills(domain, holds))
        listed += [SrcProcess(package, holds) for package in self.schedules if not package.is_held]

        first_contents: dict[Any, Array] = {}
        if self.shared_retardation is None:
            sorbed = self.sorbed(ambient.start)
            first_contents |= dict.fromkeys(_sorption(flow, reactions, self._porosity), sorbed)
        first_contents |= self._immobile_zones(flow)
        listed += first_contents
        listed += _decay(flow, reactions, self._porosity)
        for package in holds.packages:
            listed.append(CncProcess(HeldValues(package, len(self.species)), None, package.name))
        return Processes(listed, first_contents)

    def _immobile_zones(self, flow: Flow) -> dict[MobileImmobile, Array]:
        """Return a process for each IST package, with its contents at the start."""
        porosity = self._porosity
        processes = {}
        for k, species in enumerate(self.species):
            # A package acts on its own species only.
            is_its_species = np.arange(len(self.species)) == k
            for zone in species.immobile:
                inert = zone.reactions._replace(isotherm="", order=None)
                reactions = [zone.reactions if is_its else inert for is_its in is_its_species]
                process = MobileImmobile(
                    capacity=_parameter(flow, np.outer(is_its_species, zone.porosity / porosity)),
                    rate=_parameter(flow, np.outer(is_its_species, zone.rate / porosity)),
                    initial=_parameter(flow, np.outer(is_its_species, zone.initial)),
                    sorption=next(_sorption(flow, reactions, porosity), None),
                    decay=next(_decay(flow, reactions, porosity), Decay(0.0)),
                )
                processes[process] = np.outer(_zone_contents(zone, porosity), is_its_species)
        return processes


def _parameter(flow: Flow, by_species: Sequence[Array | float] | Array) -> Any:
    """Return a process's parameter, from each species' values for the cells."""
    values = np.column_stack(np.broadcast_arrays(*by_species))
    return values[0] if (values == values[0]).all() else CellValues(flow.domain, values)


def _isotherm(reactions: SorptionAndDecay, porosity: Array) -> Isotherm:
    """Return the isotherm of each cell, per unit of mobile water."""
    solids = reactions.solids / porosity
    if reactions.isotherm == "freundlich":
        return Power(solids * reactions.distcoef, reactions.sp2)
    if reactions.isotherm == "langmuir":
        return Saturating(solids * reactions.sp2, reactions.distcoef)
    return Linear(solids * reactions.distcoef)


def _zone_contents(zone: IstPackage, porosity: Array) -> Array:
    """Return the mass in each cell's immobile zone at the start, per unit of mobile water."""
    sorbed = _isotherm(zone.reactions, porosity).sorbed(zone.initial)
    return zone.porosity / porosity * zone.initial + sorbed


def _sorption(
    flow: Flow, all_reactions: list[SorptionAndDecay], porosity: Array
) -> Iterator[Sorption]:
    """Yield a process for each kind of isotherm, in which the other species do not sorb."""
    for kind in sorted({reactions.isotherm for reactions in all_reactions} - {""}):
        # The first parameter of every isotherm is 0 for a species that does not sorb.
        parameters = [
            _isotherm(reactions, porosity) if reactions.isotherm == kind else (0.0, 1.0)
            for reactions in all_reactions
        ]
        firsts = [values[0] for values in parameters]
        if kind == "linear":
            yield Retardation(_parameter(flow, [1 + capacity for capacity in firsts]))
            continue
        seconds = [values[-1] for values in parameters]
        process = Freundlich if kind == "freundlich" else Langmuir
        yield process(_parameter(flow, firsts), _parameter(flow, seconds))


def _decay(flow: Flow, all_reactions: list[SorptionAndDecay], porosity: Array) -> Iterator[Decay]:
    """Yield a process for each order of decay, in which the other species do not decay."""
    for order in (1, 0):
        if all(reactions.order != order for reactions in all_reactions):
            continue
        rates = []
        sorbed_rates = []
        for reactions in all_reactions:
            has_order = reactions.order == order
            # At order 0, MODFLOW's rate is per unit of the solids' mass.
            solids = 1.0 if order == 1 else reactions.solids / porosity
            rates.append(reactions.decay * has_order)
            sorbed_rates.append(reactions.decay_sorbed * has_order * solids)
        yield Decay(_parameter(flow, rates), sorbed=_parameter(flow, sorbed_rates), order=order)
