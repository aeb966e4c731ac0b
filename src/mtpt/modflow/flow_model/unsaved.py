"""Whether the time steps that a flow model has not saved matter.

The flows of a saved step also stand for the unsaved steps before it, and the last one of a period
for those after it. That is right if the flow has not changed in between. It changes if a time
series does, if the density does, or while water goes into storage or comes out of it.
"""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array, Indices

from .binary import HeadFile, SavedStep
from .conversion import NEGLIGIBLE_WATER, flow_through
from .model_grid import ModelGrid
from .packages import is_storage, package_terms, released_from_storage
from .search import FlowFiles
from .storage import Storage, initial_heads, read_storage, transient_periods
from .stresses import PackageWithSeries, packages_with_series
from .timing import TIME_TOLERANCE

# A flow has settled if storage gives or takes less than this share of the flow through the model.
_SETTLED = 1e-3
# The share of a period's water that its saved flows may misplace. The first is the error that
# `mtpt transport` aims at. A flow that has settled is refused only if its start is a large part
# of the period.
_MOST_MISPLACED, _MOST_IF_SETTLED = 0.02, 0.1


class _Span(NamedTuple):
    """The time for which one saved step stands."""

    step: SavedStep
    previous: SavedStep | None  # the saved step before it
    start: float
    end: float

    @property
    def length(self) -> float:
        return self.end - self.start

    @property
    def unsaved_before(self) -> float:
        """The time of the unsaved steps before the saved one."""
        previous = self.previous
        last_saved = previous.number if previous and previous.period == self.step.period else 0
        return self.step.start - self.start if self.step.number > last_saved + 1 else 0.0

    @property
    def unsaved_after(self) -> float:
        """The time of the unsaved steps at the end of the period."""
        rest = self.end - self.step.end
        return rest if rest > TIME_TOLERANCE * (self.end - self.step.period_start) else 0.0

    @property
    def unsaved(self) -> float:
        return self.unsaved_before + self.unsaved_after


class _Rates(NamedTuple):
    """The flows of one saved step."""

    faces: Array
    released: Array  # from the storage of each cell
    through: float  # the whole model
    fixed_cells: Indices  # those with a constant head


def check_unsaved_steps(
    files: FlowFiles, grid: ModelGrid, ends: list[float], n_periods: int, auxiliary: Collection[str]
) -> None:
    """Refuse a flow if, in its first `n_periods`, the saved steps cannot stand for the others.

    `ends` says until when each saved step holds. `auxiliary` names the flow's variables that a
    transport model takes its concentrations from.
    """
    steps = files.budget.steps
    all_spans = map(_Span, steps, [None, *steps], [0.0, *ends], ends)
    judge = _Judge(files, grid, auxiliary)
    for period, group in groupby(all_spans, lambda span: span.step.period):
        spans = list(group)
        if period > n_periods or not any(span.unsaved for span in spans):
            continue
        cause = judge.changing_series(spans) or judge.changing_flow(spans)
        if cause:
            raise ValueError(
                f"{files.budget.path} lacks some time steps of period {period}, and they matter:"
                f" {cause}. Use SAVE BUDGET ALL and SAVE HEAD ALL in the flow model's OC file, and"
                " run mf6 again."
            )


@dataclass
class _Judge:
    """Finds out whether one model's flow has changed in the unsaved steps of a period."""

    files: FlowFiles
    grid: ModelGrid
    auxiliary: Collection[str]
    _last_read: tuple[SavedStep, _Rates] | None = None

    def changing_series(self, spans: list[_Span]) -> str:
        """Name a time series that changes in a period's unsaved steps, or return ""."""
        for package in self._packages_with_series:
            for span in (span for span in spans if span.unsaved):
                name = package.changing(span.step, span.start, span.end)
                if name:
                    return f"the time series {name} of {package.file.path.name} changes"
        return ""

    def changing_flow(self, spans: list[_Span]) -> str:
        """Say why a period's saved flows would misplace too much water, or return ""."""
        last_step = spans[-1].step
        is_transient = last_step.period - 1 in self._transient
        # Neither of these two shows in the aquifer's storage.
        hidden_cause = ""
        if self.files.inputs.depends_on_solute:
            hidden_cause = "the flow changes with the density or the viscosity"
        elif is_transient and self.files.inputs.all("UZF6"):
            hidden_cause = "the recharge from UZF changes with a delay"
        # The input says which periods are transient. Without it, any with storage may be.
        if not self.files.inputs.all("STO6"):
            is_transient = any(map(is_storage, self.files.budget.kinds(last_step)))
        if not is_transient and not hidden_cause:
            return ""

        moved = 0.0
        misplaced = 0.0
        for span in spans:
            earlier = self._rates(span.previous) if span.previous else None
            rates = self._rates(span.step)
            # A flow that has come to rest is measured by the one that it had.
            through = max(rates.through, earlier.through if earlier else 0.0)
            storing = np.abs(rates.released).sum()
            is_settled = storing <= _SETTLED * through
            change = through * _relative_change(rates, earlier)
            moved += through * span.length
            if hidden_cause:
                misplaced += change * span.unsaved
                continue
            # Under constant stresses, storage only slows down.
            misplaced += storing * span.unsaved_after
            if span.unsaved_before:
                unaccounted = self._unaccounted_storage(span, rates)
                if unaccounted is not None:
                    misplaced += unaccounted
                elif not is_settled:
                    misplaced += change * span.unsaved_before

        share = _MOST_IF_SETTLED if is_settled and not hidden_cause else _MOST_MISPLACED
        if misplaced <= share * moved + NEGLIGIBLE_WATER * self.grid.volumes.sum():
            return ""
        return hidden_cause or "the flow changes as water goes into storage or comes out of it"

    def _rates(self, step: SavedStep) -> _Rates:
        """Read a saved step. Each is needed twice in a row, and is read only once."""
        if self._last_read is not None and self._last_read[0] is step:
            return self._last_read[1]
        flows = self.files.budget.flows(step)
        faces = np.zeros(1) if flows.faces is None else flows.faces
        released = released_from_storage(flows.terms, self.grid)
        terms = package_terms(flows.terms)
        gains = np.concatenate([released, *(term.entries["q"] for term in terms)])
        fixed = [self.grid.cells_of(term.entries) for term in terms if term.kind == "CHD"]
        fixed_cells = np.concatenate([np.empty(0, np.int64), *fixed])
        rates = _Rates(faces, released, flow_through(faces, gains), fixed_cells)
        self._last_read = step, rates
        return rates

    def _unaccounted_storage(self, span: _Span, rates: _Rates) -> float | None:
        """Return how much the saved flows miss of what storage has released, if that is known.

        The true volume follows from the heads at the saved step, and at the one before it.
        """
        heads_before = self._heads_after(span.previous)
        heads = self._heads_after(span.step)
        if self._storage is None or heads_before is None or heads is None:
            return None
        released = self._storage.water(heads_before) - self._storage.water(heads)
        released[rates.fixed_cells] = 0.0
        missed = released - rates.released * (span.step.end - span.start)
        return float(np.abs(missed[self.grid.idomain > 0]).sum())

    def _heads_after(self, step: SavedStep | None) -> Array | None:
        """Return the heads at the end of a step, or for None the initial ones, if known."""
        if step is None:
            return self._initial_heads
        heads = self._head_file.get(step) if self._head_file else None
        return None if heads is None else self.grid.ours(heads)

    @cached_property
    def _head_file(self) -> HeadFile | None:
        with suppress(ValueError):  # A confined flow can be read without its heads.
            return self.files.heads(self.grid.n_cells)
        return None

    @cached_property
    def _initial_heads(self) -> Array | None:
        return initial_heads(self.files.inputs, self.grid)

    @cached_property
    def _storage(self) -> Storage | None:
        return read_storage(self.files.inputs, self.grid)

    @cached_property
    def _transient(self) -> set[int]:
        return transient_periods(self.files.inputs, self.files.budget.steps[-1].period)

    @cached_property
    def _packages_with_series(self) -> list[PackageWithSeries]:
        return packages_with_series(self.files.inputs, len(self.grid.shape), self.auxiliary)


def _relative_change(rates: _Rates, earlier: _Rates | None) -> float:
    """Return how far the flows between the cells differ from earlier ones; 1 if that is unknown."""
    if earlier is None or len(earlier.faces) != len(rates.faces):
        return 1.0
    largest = max(np.abs(rates.faces).max(), np.abs(earlier.faces).max())
    return float(np.abs(rates.faces - earlier.faces).max() / largest) if largest else 0.0
