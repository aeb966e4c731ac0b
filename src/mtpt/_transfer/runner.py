"""A `MassTransfer` during one run."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._checks import columns, for_kernels
from .._fields import DispersionField, PerSpecies
from .._flow.domain import period_of
from .._process import Runner, State, Step
from .._types import Array
from .._walls import walls_of
from . import watch
from .operator import Operator
from .options import Options
from .paths import Planner
from .scales import scales_of


class TransferRunner(Runner):
    """Keeps the operator for as long as neither the particles nor the dispersion change."""

    def __init__(self, dispersion: Any, options: Options, step: Step) -> None:
        self._dispersion, self._options = DispersionField(dispersion), options
        self._planner = Planner(options, step.steps, step._run.first_save)
        self._positions: Array | None = None
        self._operator: Operator | None = None

    def apply(self, state: State, step: Step) -> State:
        if not (operator := self._operator_at(state.positions, step)):
            return state
        before = for_kernels(state.concentrations)
        if watch.is_due(step):
            watch.check_resolution(operator, for_kernels(state.positions), before, step)
        after = operator.step(before)
        step._run.add("dispersed", operator.scales.variance)
        watch.check_growth(operator, before, after, step)
        return State(state.positions, after.reshape(state.concentrations.shape))

    def leap(
        self, state: State, step: Step, steps: int, tick: Callable[[float], Any]
    ) -> State | None:
        if steps <= 8 or not self._dispersion.steady:
            return None
        operator = self._operator_at(state.positions, step)
        if not (operator and self._dispersion.steady):
            return None
        # A pulse ends up to N times lower than it starts.
        error = 0.1 * self._options.tolerance * steps / step.steps / len(state.positions)
        points, before = for_kernels(state.positions), for_kernels(state.concentrations)
        after = operator.leap(before, steps, error, tick)
        if after is None:
            return None
        watch.check_resolution(operator, points, before, step)
        end = replace(step, time=step.time + steps * step.dt, _index=step._index + steps - 1)
        watch.check_resolution(operator, points, after, end)
        return State(state.positions, after.reshape(state.concentrations.shape))

    def _operator_at(self, positions: Array, step: Step) -> Operator | None:
        if positions is self._positions and self._dispersion.steady:
            return self._operator
        self._positions, self._operator = positions, None  # Free the old one's memory first.
        points, walls = for_kernels(positions), walls_of(step.domain, positions)
        dispersion = self._dispersion.during(step, positions)
        scales = scales_of(dispersion, self._options, step.dt, points, walls)
        if scales.beta:
            path = self._planner.path(
                points, scales, walls, period_of(step.domain, step._moment_of_positions)
            )
            self._operator = Operator(self._options, scales, path)
            watch.check_beta(self._operator, step)
        return self._operator


class SpeciesRunner(Runner):
    """A `TransferRunner` for each group of species that share a dispersion."""

    def __init__(self, dispersions: PerSpecies, options: Options, step: Step) -> None:
        self._count, groups = len(dispersions.values), dict[Any, list[int]]()
        for k, value in enumerate(dispersions.values):
            groups.setdefault(value if isinstance(value, float) else ("id", id(value)), []).append(
                k
            )
        self._groups = [
            (species, TransferRunner(dispersions.values[species[0]], options, step))
            for species in groups.values()
        ]

    def apply(self, state: State, step: Step) -> State:
        before = columns(state.concentrations)
        if before.shape[1] != self._count:
            raise ValueError(
                f"PerSpecies has {self._count} dispersions, for {before.shape[1]} species."
                " Give one argument for each: PerSpecies(first, second, ...)."
            )
        after = np.empty_like(before)
        for species, runner in self._groups:
            after[:, species] = runner.apply(
                State(state.positions, before[:, species]), step
            ).concentrations
        return State(state.positions, after.reshape(state.concentrations.shape))
