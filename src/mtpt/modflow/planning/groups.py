"""Species that share their particles, and the problem that they pose in a window."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mtpt.modflow.reacting.places import ModelCoordinates
from mtpt.modflow.reacting.processes import Reacting
from mtpt.modflow.reading.site import Site
from mtpt.modflow.running.accounts import Accounts
from mtpt.modflow.running.ambient import Ambient
from mtpt.modflow.running.processes import Transport
from mtpt.modflow.running.sampling import strata_of
from mtpt.modflow.running.setup import Setup
from mtpt.modflow.running.water_table import WaterHistory, WaterTable
from mtpt.particles.arrays import Array, Indices, Mask
from mtpt.particles.flow.flow import Flow
from mtpt.particles.flow.period import STORAGE, Period
from mtpt.particles.geometry.grid import Grid

from .flows import Spell, WindowFlows, line_axis, spells_of
from .links import Links
from .request import RunRequest
from .seeds import SeedFinder
from .window import WindowFinder

_SAME_POROSITY = 1e-9  # the share by which rounding may set two porosities apart


class Choices(NamedTuple):
    """An earlier run's choices hold again, so that a slight change of a value cannot tip them."""

    window: Mask
    drifts: Mask  # (cells, species): whether the ambient concentration drifts
    walks: bool  # whether a walk takes a part of the dispersion


@dataclass(frozen=True, eq=False)
class Group:
    """A group is some of a site's species, which the same particles carry."""

    site: Site
    numbers: list[int]  # of these species among the site's
    reacting: Reacting
    request: RunRequest
    choices: Choices | None = None  # of the run that is reused, if any

    def __post_init__(self) -> None:
        first, *further_species = self.transport.species
        for species in further_species:
            if not np.allclose(species.porosity, first.porosity, rtol=_SAME_POROSITY, atol=0):
                raise ValueError(
                    f"{species.name} has another mobile porosity than {first.name}, but they react"
                    " with each other, and so share their particles. Give them the same porosity."
                )

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the species."""
        return tuple(species.name for species in self.transport.species)

    @cached_property
    def accounts(self) -> Accounts:
        """The rows of the budget."""
        return Accounts(self.site)

    @cached_property
    def transport(self) -> Transport:
        """What the species' transport models give."""
        transport = Transport.of(self.site, self.numbers)
        return replace(transport, avoids_walk=bool(self.choices and not self.choices.walks))

    @cached_property
    def history(self) -> WaterHistory:
        """The water of the whole model, with the species' porosity."""
        porosity = self.transport.species[0].porosity / self.site.species[0].porosity
        return WaterHistory(self.site.flow.domain, self.site.first_water, porosity)

    @cached_property
    def spells(self) -> list[Spell]:
        """The times during which the flow and its inlets' solute stay as they are."""
        return spells_of(self.site.flow.domain, self.numbers)

    @cached_property
    def _retardation(self) -> Array:
        factors = self.transport.shared_retardation
        return np.ones(self.site.grid.n_cells) if factors is None else factors

    # The concentrations without a plume.

    @cached_property
    def start(self) -> Array:
        """The (cells, species) concentrations at the start.

        A dry cell has those of the water below it, since that is the water which can rise into it.
        """
        start = np.column_stack([species.initial for species in self.transport.species])
        is_wet = self.site.first_water > 0
        below = self.site.flow.domain.periods[0].grid.neighbours(is_wet)[:, -2]
        return np.where((is_wet | (below < 0))[:, None], start, start[below])

    @property
    def ambient(self) -> Ambient:
        """The concentrations of the water that no plume reaches."""
        return self._seeds_and_ambient[1]

    @cached_property
    def backgrounds(self) -> Array:
        """The concentration of each species that most of every layer starts with, or else NaN."""
        water = self.site.first_water
        n_layers = self.site.grid.n_layers
        layer_volumes = water.reshape(-1, n_layers).sum(axis=0)
        backgrounds = np.full(len(self.numbers), np.nan)
        for k, start in enumerate(self.start.T):
            values, rows = np.unique(start, return_inverse=True)
            usual = values[np.bincount(rows, water).argmax()]
            usual_volumes = (water * (start == usual)).reshape(-1, n_layers).sum(axis=0)
            if (2 * usual_volumes >= layer_volumes).all():
                backgrounds[k] = usual
        return backgrounds

    def baseline(self, cells: Indices | slice = slice(None)) -> Array:
        """Return the (cells, species) values against which a plume's size is measured.

        They are a species' background if it has one, and otherwise each cell's start.
        """
        return np.where(np.isnan(self.backgrounds), self.start[cells], self.backgrounds)

    @property
    def _limits(self) -> Array:
        return np.array([self.request.limits.get(name, np.inf) for name in self.names])

    # Where and when plumes start.

    @cached_property
    def _forced_from(self) -> Array:
        """The time from which a source or a reaction acts on each cell, or infinity."""
        times = np.full(self.site.grid.n_cells, np.inf)
        for package in self.transport.schedules:
            for time, cells in package.active_cells(self.start[:, package.species]):
                times[cells] = np.minimum(times[cells], time)
        # What a dry cell gets may fall to any cell below it, down to the first that is always wet.
        by_column = times.reshape(-1, self.site.grid.n_layers)
        is_ever_dry = (self.history.least_volumes == 0).reshape(by_column.shape)
        for layer in range(by_column.shape[1] - 1, 0, -1):
            fallen = np.where(is_ever_dry[:, layer], by_column[:, layer], np.inf)
            by_column[:, layer - 1] = np.minimum(by_column[:, layer - 1], fallen)

        time, fed_cells = self.reacting.fed_cells(self.names)
        times[fed_cells] = np.minimum(times[fed_cells], time)
        times[self.reacting.would_change(self.names, self.start)] = 0.0
        for species in self.transport.species:
            times[species.is_restless] = 0.0
        return times

    @cached_property
    def fed_from(self) -> Array:
        """The (cells, species) times from which a package brings water unlike the cell's start."""
        times = np.full(self.start.shape, np.inf)
        for spell in self.spells:
            period = self.site.flow.domain.periods[spell.number]
            inlets = period.inlets
            differs = inlets.solute[:, self.numbers] != self.start[inlets.cells]
            rows, species = np.nonzero(differs & ~period.is_of_kind(inlets, STORAGE)[:, None])
            np.minimum.at(times, (inlets.cells[rows], species), spell.start)
        return times

    @cached_property
    def onset(self) -> float:
        """The time until which all water is known to keep its start."""
        is_wet = self.history.most_volumes > 0
        start = self.start[is_wet]
        all_reactions = [species.reactions for species in self.transport.species]
        decays = any(reactions.order is not None for reactions in all_reactions)
        sorbs = any(reactions.isotherm for reactions in all_reactions)
        may_change = decays or (sorbs and self.history.stores_water)
        if np.ptp(start, axis=0).any() or (start.any() and may_change):
            return 0.0
        first = float(min(self._forced_from[is_wet].min(), self.fed_from.min()))
        return first if first < self.spells[-1].end else 0.0

    @cached_property
    def _links(self) -> Links:
        return Links.of(
            model_grid=self.site.grid,
            grid=self._fullest_grid(),
            periods=self._flows_after_the_onset(),
            capacity=self.history.porosity * self._retardation,
            retardation=self._retardation,
            dispersions=[species.dispersion for species in self.transport.species],
        )

    def _fullest_grid(self) -> Grid:
        """Return the grid with the most water that each cell ever has, times its retardation."""
        grid = self.site.flow.domain.periods[0].grid
        volumes = self.history.most_volumes
        water_per_height = grid.plan.areas.repeat(grid.layers) * self.transport.species[0].porosity
        top = np.where(volumes > 0, grid.bottom + volumes / water_per_height, grid.top)
        return replace(grid, top=top, volumes=volumes * self._retardation)

    def _flows_after_the_onset(self) -> Iterator[tuple[Period, float]]:
        """Yield each distinct flow of the whole model, and how long it holds after the onset."""
        firsts = [spell for spell in self.spells if spell.has_new_flow]
        ends = [*(spell.start for spell in firsts[1:]), self.spells[-1].end]
        for spell, end in zip(firsts, ends, strict=True):
            if end > self.onset:
                yield (
                    self.site.flow.domain.periods[spell.number],
                    end - max(spell.start, self.onset),
                )

    @cached_property
    def _seeds_and_ambient(self) -> tuple[Mask, Ambient]:
        finder = SeedFinder(
            history=self.history,
            spells=self.spells,
            links=self._links,
            transport=self.transport,
            species=self.numbers,
            start=self.start,
            may_drift=not self.reacting.steps_of(self.names),
        )
        is_forced = np.isfinite(self._forced_from)
        if self.choices:
            return finder.find_again(is_forced, self.choices.window, self.choices.drifts)
        return finder.find(is_forced, self._limits)

    @property
    def seeds(self) -> Mask:
        """The cells in which a plume starts."""
        return self._seeds_and_ambient[0]

    # The windows.

    @cached_property
    def observed(self) -> dict[str, Indices]:
        """The cells of each observation well and of each probe, by its name."""
        cells = {name: np.array([cell]) for name, cell in self.site.wells.items()}
        return cells | {str(placed.probe.name): placed.cells for placed in self.request.probes}

    @cached_property
    def windows(self) -> WindowFinder:
        """The finder of the cells that these species reach."""
        seeds = self.seeds.copy()
        # Every run needs particles, even if no plume starts, or none in water that lasts.
        lasting_volumes = self.history.least_volumes
        if not (seeds & (lasting_volumes > 0)).any():
            drifts = np.abs(self.ambient.values[-1] - self.start).any(axis=1)
            # Prefer a cell that is always wet, then one without a drift, and then the largest.
            seeds[np.lexsort([lasting_volumes, ~drifts, lasting_volumes > 0])[-1]] = True
        probed = np.zeros(len(seeds), bool)
        for probe in self.request.probes:
            probed |= probe.needed_cells
        is_ever_dry = lasting_volumes == 0
        return WindowFinder(self._links, seeds, probed, is_ever_dry, self.ambient)

    @cached_property
    def _flows(self) -> WindowFlows:
        return WindowFlows(
            history=self.history,
            spells=self.spells,
            model_grid=self.site.grid,
            accounts=self.accounts,
            holds=self.transport.holds,
            species=self.numbers,
            start=self.start,
            retardation=self._retardation,
            axis=line_axis(self.site.flow.domain),
        )

    def setup(self, window: Mask) -> Setup:
        """Return the problem that the species pose in a window."""
        flow = Flow._of(self._flows.within(window))
        transport = self.transport.processes(flow, self.ambient, is_upright=self._flows.axis == 2)
        capacities = self.transport.species[0].porosity * self._retardation
        coordinates = ModelCoordinates(self.site.grid, capacities, self._flows.axis)
        processes = self.reacting.added_to(transport.listed, self.names, coordinates, flow.domain)
        strata = strata_of(self.start, window, self.site.grid.n_layers)
        history = self.history
        water_table = None
        if (history.least_volumes != history.most_volumes)[window].any():
            water_table = WaterTable(history, window, strata, self.start, transport.first_contents)
            processes.append(water_table)
        processes += [probe.in_window(window, flow, self.ambient) for probe in self.request.probes]
        return Setup(
            window=window,
            edge=self.windows.edge(window),
            flow=flow,
            processes=processes,
            water_table=water_table,
            ambient=self.ambient,
            history=history,
            strata=strata,
            accounts=self.accounts,
            wells=self.site.wells,
            limits=self._limits,
        )
