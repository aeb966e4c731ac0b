"""From the budget of one of MODFLOW's time steps to a `Period`."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from mtpt.particles.arrays import Array
from mtpt.particles.core.warnings import ResolutionWarning, warn
from mtpt.particles.flow.period import STORAGE, Imbalance, Period, Source, build_period
from mtpt.particles.geometry.grid import Grid
from mtpt.particles.geometry.pollock import SINK

from . import packages, repairs
from .binary import SAVE, BudgetFile, Flows, HeadFile, SavedStep
from .inputs import Inputs
from .model_grid import ModelGrid

# Shares of the flow through the model. Up to the first, flows are balanced with a warning, if
# MODFLOW's own discrepancy of the whole model is under the second.
_MOST_IMBALANCE, _MOST_DISCREPANCY = 0.05, 0.01


@dataclass
class Conversion:
    """For the steps of one budget file. `porosity` has a value for each cell."""

    model: ModelGrid
    porosity: Array
    budget: BudgetFile
    heads: HeadFile | None
    other_models: Callable[[], Iterator[ModelGrid]]
    inputs: Inputs
    _last: Array | None = None  # the flows between the cells in the saved step before
    _remarks: dict[str, str] = field(default_factory=dict)

    def warn(self) -> None:
        """Give the first warning of each kind that the periods have called for."""
        for remark in self._remarks.values():
            warn(f"{self.budget.path}: {remark}", ResolutionWarning)

    def period(self, step: SavedStep, has_gap: bool, contents_of: packages.ContentsOf) -> Period:
        """`has_gap` says that it must stand for steps that were not saved."""
        flows = self.budget.flows(step)
        if flows.faces is None or len(flows.faces) != len(self.model.ja):
            raise ValueError(
                f"{self.budget.path} lacks the flows between the cells of this grid. {SAVE}."
            )
        (grid, is_thinned), given = self._water(step, flows), self.model.gains(flows.faces)
        sources = packages.sources_of(flows, self.model, self.other_models, contents_of)
        between, sources = repairs.below_dry_cells(grid, self.model.idomain != 0, given, sources)
        if STORAGE in sources:
            sources = repairs.without_dry_cells(grid, given, between, sources)
        if has_gap and (STORAGE in sources or step.period in self.inputs.changing):
            self._check_gap(step, given, sources)
        self._last = given
        sources, misplaced = packages.onto_faces(grid, between, sources, self.model.side_lengths)
        for name in misplaced:
            self._remarks[name] = (
                f"some water of {name} is spread over its cells, and does not pass by one face."
                " Its IFLOWFACE or IFACE is a face between two wet cells or, for an exchange, the"
                " grid file of the other model is missing or does not touch this one."
            )
        is_revised = (
            is_thinned
            or not np.array_equal(between[:, :-2], given[:, :-2])
            or STORAGE in sources
            or any((source.sides != SINK).any() for source in sources.values())
        )
        dry = np.flatnonzero(grid.volumes == 0)
        seeping = dry[given[dry].min(axis=1) < -1e-6 * np.abs(given).max()]
        period = self._balanced(step, grid, between, sources)
        return replace(period, is_revised=is_revised, seeping=seeping)

    def _check_gap(self, step: SavedStep, flows: Array, sources: dict[str, Source]) -> None:
        """A flow that has settled by its saved step may well have changed before that."""
        noise = 1e-3 * np.abs(flows).max()
        is_storing = STORAGE in sources and np.abs(sources[STORAGE].gains).sum() > noise
        is_same = self._last is not None and np.abs(flows - self._last).max() <= noise
        has_series = self.inputs.has_series
        if is_storing or has_series or not is_same:
            cause = "has a time series or a variable density" if has_series else "is transient"
            self._remarks.setdefault(
                "gap",
                f"period {step.period} {cause}, and not all its steps are saved, so the flow of a"
                " saved step also holds for others. Use SAVE BUDGET ALL and SAVE HEAD ALL.",
            )

    @cached_property
    def _has_thickstrt(self) -> bool:
        return self.inputs.option("THICKSTRT", "NPF6") is not None

    @cached_property
    def _largest_flow(self) -> float:
        """Between any two cells, in any step."""
        faces = (self.budget.flows(step).faces for step in self.budget.steps)
        return max(np.abs(flows).max() for flows in faces if flows is not None)

    def _water(self, step: SavedStep, flows: Flows) -> tuple[Grid, bool]:
        """The wet part of each cell, and whether the saved saturation thins a confined one."""
        model, path = self.model, self.budget.path
        bottom, top, is_thinned = model.bottom, model.top.copy(), False
        saturations = [data for kind, _, data in flows.terms if kind == "DATA-SAT"]
        for data in saturations:
            cells, saturation = model.numbers[data["node"] - 1], data[data.dtype.names[-1]]
            top[cells] -= (1 - saturation) * (top - bottom)[cells]
            top[cells[saturation <= 0]] = bottom[cells[saturation <= 0]]
            is_thinned = bool((saturation[~model.is_convertible[cells]] < 1).any())
        if self._has_thickstrt and not saturations:
            raise ValueError(
                f"The model of {path} has the option THICKSTRT, and its output does not show the"
                " thickness that this gives. Add SAVE_SATURATION to its NPF options, and run it."
            )
        heads = self.heads.get(step.period, step.number) if self.heads else None
        if heads is not None:
            top = np.where(model.is_convertible, np.clip(model.ours(heads), bottom, model.top), top)
        elif model.is_convertible[model.idomain > 0].any() and not saturations:
            raise ValueError(
                f"The water table of period {step.period} is missing from {path.parent}: there is"
                " no whole head file (.hds) for it. Add SAVE HEAD beside each SAVE BUDGET, and run"
                " the model."
            )
        wet, is_flat = (model.idomain > 0) & (top > bottom), model.shape[0] == 1
        barrier = (model.idomain == 0) | (~wet & is_flat)
        top = np.where(wet, top, np.maximum(model.top, bottom))
        return Grid.of(
            3 - is_flat, model.plan, bottom, top, self.porosity * wet, barrier
        ), is_thinned

    def _balanced(
        self, step: SavedStep, grid: Grid, flows: Array, sources: dict[str, Source]
    ) -> Period:
        try:
            return build_period(grid, flows, sources)
        except Imbalance as error:
            cell, share, has_water = error.args
        gains = np.concatenate([np.zeros(0), *(source.gains for source in sources.values())])
        through = max(np.abs(gains).sum() / 2, np.abs(flows).max())
        # With the pumps off, all that flows is the solver's noise, which need not balance.
        is_faint = through < 1e-4 * self._largest_flow
        if is_faint or through * (step.end - step.period_start) < 1e-10 * grid.volumes.sum():
            if not is_faint:
                self._remarks["rest"] = (
                    f"the flows of period {step.period} are below {through:.1g} and do not"
                    " balance, so the water is taken to be at rest."
                )
            still = {name: s._replace(gains=0 * s.gains) for name, s in sources.items()}
            return build_period(grid, 0 * flows, still)
        fault = (
            f"flows of period {step.period} in {self.budget.path.name} do not balance: {share:.1%}"
            f" of the water appears or vanishes, most in {self.model.describe(cell)}."
        )
        if has_water and share < _MOST_IMBALANCE and abs(gains.sum()) < _MOST_DISCREPANCY * through:
            with suppress(Imbalance):
                period = build_period(grid, *repairs.balanced(grid, flows, sources))
                remark = f"the {fault} They have been balanced; a tighter solver avoids that."
                self._remarks.setdefault("balance", remark)
                return period
        cure = "Set SAVE_FLOWS, see that the file is not truncated, and tighten the solver"
        dry = "That cell is dry or has porosity 0, yet water flows through it"
        raise ValueError(f"The {fault} {cure if has_water else dry}.")
