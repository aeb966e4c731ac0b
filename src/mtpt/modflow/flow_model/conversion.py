"""From the budget of one of MODFLOW's time steps to a `Period`."""

from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array
from mtpt.particles.core.warnings import ResolutionWarning, warn
from mtpt.particles.flow.period import STORAGE, Imbalance, Period, Source, build_period
from mtpt.particles.geometry.grid import Grid
from mtpt.particles.geometry.pollock import SINK

from . import packages, repairs
from .binary import HOW_TO_SAVE, Flows, HeadFile, SavedStep, Term
from .model_grid import BOTTOM, ModelGrid
from .packages import Contents
from .search import FlowFiles

# Flows are balanced, with a warning, if they are within these shares of the flow through the model.
_MOST_IMBALANCE = 0.05  # for the sum of the cells' imbalances
_MOST_DISCREPANCY = 0.01  # for MODFLOW's discrepancy of the whole model
_FAINT = 1e-4  # of the largest flow of any step: smaller flows may be only the solver's noise
_SEEPING = 1e-6  # of the largest flow: a dry cell that loses more has water passing through it
NEGLIGIBLE_WATER = 1e-10  # of all water: a flow that moves no more than this is at rest


def _plain_water(k: int, term: Term) -> Contents:
    """Return the contents of a flow without a transport model: no solute, and no names."""
    n_entries = len(term.entries)
    return Contents(np.empty((n_entries, 0)), np.zeros(n_entries, np.int64))


class Coupling(NamedTuple):
    """What transport models add to a flow, and how they see it. By default there are none."""

    n_species: int = 0
    contents: Callable[[int, Term], Contents] = _plain_water  # of a term in the kth step
    auxiliary: Collection[str] = ()  # the flow's variables that hold concentrations
    nets_uzf: bool = False  # whether they see only the net flow of each cell of a UZF package


def flow_through(between: Array, gains: Array) -> float:
    """Return the flow through a model, from the flows between its cells and those of sources."""
    return float(max(np.abs(gains).sum() / 2, np.abs(between).max()))


@dataclass
class Conversion:
    """Converts the steps of one budget file, and gathers the warnings that they call for."""

    files: FlowFiles
    model: ModelGrid
    porosity: Array  # of each cell
    coupling: Coupling
    _warnings: dict[str, str] = field(default_factory=dict)  # by their topics

    def warn(self) -> None:
        """Give one warning on each topic."""
        for message in self._warnings.values():
            warn(f"{self.files.budget.path}: {message}", ResolutionWarning)

    def period(self, k: int, step: SavedStep) -> Period:
        """Convert a saved step, which is the kth of those that are read."""
        flows = self.files.budget.flows(step)
        if flows.faces is None or len(flows.faces) != len(self.model.ja):
            raise ValueError(
                f"{self.files.budget.path} lacks the flows between the cells of this grid."
                f" {HOW_TO_SAVE}."
            )
        grid = self._wet_grid(step, flows)
        saved = self.model.gains(flows.faces)
        sources = packages.sources_of(
            terms=packages.with_net_uzf(flows.terms) if self.coupling.nets_uzf else flows.terms,
            model=self.model,
            other_grids=partial(self.files.other_grids, self.model),
            contents_of=partial(self.coupling.contents, k),
            n_species=self.coupling.n_species,
        )
        between, sources = repairs.below_dry_cells(grid, self.model.idomain != 0, saved, sources)
        if STORAGE in sources:
            sources = repairs.without_dry_cells(grid, saved, between, sources)
        sources, misplaced = packages.onto_faces(grid, between, sources, self.model.side_lengths)
        for name in misplaced:
            self._warnings[f"faces of {name}"] = (
                f"some water of {name} is spread over its cells, and does not pass by one face."
                " Its IFLOWFACE or IFACE is a face between two wet cells or, for an exchange, the"
                " grid file of the other model is missing or does not touch this one."
            )

        is_revised = (
            self._thins_confined_cells(flows)
            or not np.array_equal(between[:, :BOTTOM], saved[:, :BOTTOM])
            or STORAGE in sources
            or any((source.sides != SINK).any() for source in sources.values())
        )
        dry = np.flatnonzero(grid.volumes == 0)
        seeping = dry[saved[dry].min(axis=1) < -_SEEPING * np.abs(saved).max()]
        spills = saved[seeping, :BOTTOM].clip(min=0)
        period = self._balanced(step, grid, between, sources)
        if not sources:  # Even the empty lists of a closed model have a column for each species.
            nothing = period.inlets._replace(solute=np.empty((0, self.coupling.n_species)))
            period = replace(period, inlets=nothing, outlets=nothing)
        return replace(period, is_revised=is_revised, seeping=seeping, spills=spills)

    @cached_property
    def _heads(self) -> HeadFile | None:
        return self.files.heads(self.model.n_cells) if self.model.has_water_table else None

    @cached_property
    def _has_thickstrt(self) -> bool:
        return self.files.inputs.option("THICKSTRT", "NPF6") is not None

    @cached_property
    def _largest_flow(self) -> float:
        """The largest flow between any two cells, in any step."""
        budget = self.files.budget
        all_faces = (budget.flows(step).faces for step in budget.steps)
        return max(np.abs(faces).max() for faces in all_faces if faces is not None)

    def _thins_confined_cells(self, flows: Flows) -> bool:
        """Tell whether a cell without a water table is partly saturated, as under THICKSTRT."""
        return any(
            (saturation[~self.model.is_convertible[self.model.cells_of(entries)]] < 1).any()
            for entries, saturation in flows.saturations
        )

    def _wet_grid(self, step: SavedStep, flows: Flows) -> Grid:
        """Return the grid of the cells' wet parts. A dry cell keeps its height, but no volume."""
        model = self.model
        top = self._top_of_water(step, flows)
        is_wet = (model.idomain > 0) & (top > model.bottom)
        is_flat = model.n_layers == 1
        return Grid.of(
            dimension=2 if is_flat else 3,
            plan=model.plan,
            bottom=model.bottom,
            top=np.where(is_wet, top, np.maximum(model.top, model.bottom)),
            porosity=self.porosity * is_wet,
            barrier=~is_wet if is_flat else model.idomain == 0,
        )

    def _top_of_water(self, step: SavedStep, flows: Flows) -> Array:
        """Return the top of each cell's water, from the saved heads or else the saturations."""
        model = self.model
        path = self.files.budget.path
        if self._has_thickstrt and not flows.saturations:
            raise ValueError(
                f"The model of {path} has the option THICKSTRT, and its output does not show the"
                " thickness that this gives. Add SAVE_SATURATION to its NPF options, and run it."
            )
        top = model.top.copy()
        for entries, saturation in flows.saturations:
            cells = model.cells_of(entries)
            top[cells] -= (1 - saturation) * (top - model.bottom)[cells]
            empty = cells[saturation <= 0]
            top[empty] = model.bottom[empty]

        heads = self._heads.get(step) if self._heads else None
        if heads is not None:
            water_table = np.clip(model.ours(heads), model.bottom, model.top)
            return np.where(model.is_convertible, water_table, top)
        if model.has_water_table and not flows.saturations:
            raise ValueError(
                f"The water table of period {step.period} is missing from {path.parent}: this run"
                " has left no whole head file (.hds) for it. Add SAVE HEAD beside each SAVE BUDGET,"
                " and run the model."
            )
        return top

    def _balanced(
        self, step: SavedStep, grid: Grid, between: Array, sources: dict[str, Source]
    ) -> Period:
        """Build a period. If its flows do not balance, mend them if they nearly do, or refuse."""
        try:
            return build_period(grid, between, sources)
        except Imbalance as error:
            worst_cell, share, is_worst_cell_wet = error.args
        gains = np.concatenate([np.zeros(0), *(source.gains for source in sources.values())])
        through = flow_through(between, gains)

        # With the pumps off, all that flows is the solver's noise, which need not balance.
        if through < _FAINT * self._largest_flow:
            return _at_rest(grid, between, sources)
        if through * (step.end - step.period_start) < NEGLIGIBLE_WATER * grid.volumes.sum():
            self._warnings["rest"] = (
                f"the flows of period {step.period} are below {through:.1g} and do not"
                " balance, so the water is taken to be at rest."
            )
            return _at_rest(grid, between, sources)

        fault = (
            f"flows of period {step.period} in {self.files.budget.path.name} do not balance:"
            f" {share:.1%} of the water appears or vanishes, most in"
            f" {self.model.describe(worst_cell)}."
        )
        if not is_worst_cell_wet:
            raise ValueError(
                f"The {fault} That cell is dry or has porosity 0, yet water flows through it."
            )
        if share < _MOST_IMBALANCE and abs(gains.sum()) < _MOST_DISCREPANCY * through:
            with suppress(Imbalance):
                period = build_period(grid, *repairs.balanced(grid, between, sources))
                message = f"the {fault} They have been balanced; a tighter solver avoids that."
                self._warnings.setdefault("balance", message)
                return period
        raise ValueError(
            f"The {fault} Set SAVE_FLOWS, see that the file is not truncated, and tighten the"
            " solver."
        )


def _at_rest(grid: Grid, between: Array, sources: dict[str, Source]) -> Period:
    """Return a period that has these sources, but in which no water moves."""
    idle = {name: source._replace(gains=0 * source.gains) for name, source in sources.items()}
    return build_period(grid, 0 * between, idle)
