"""Chemistry on the particles, and between them and the solids."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._checks import as_floats, columns, read_only
from ._flow.sites import Sites
from ._guards import ResolutionWarning
from ._process import BuiltIn, Runner, State, Stateless, Step
from ._types import Array


@dataclass(frozen=True, eq=False)
class Reaction(BuiltIn):
    """Replace the concentrations by `function(concentrations, dt)`.

    The function gets a copy of the particles' concentrations, (N,) or (N, species),
    and returns those at the end of the step, in the same shape.

    `immobile` adds species that stay in place, per unit of pore volume. It gives their start: a
    number, one per species, or a function of positions that returns a row for each. They follow
    the mobile species as further columns. The function is then called several times in a step,
    each time with some of the particles, since those at one site of the solids take turns.
    """

    function: Callable[[Array, float], ArrayLike]
    immobile: ArrayLike | Callable[[Array], ArrayLike] | None = None

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise ValueError("function must be callable as function(concentrations, dt).")

    def _start(self, state: State, step: Step) -> Runner:
        if self.immobile is not None:
            return _WithSolids(self.function, self.immobile, state, step)

        def react(state: State, step: Step) -> State:
            return State(
                state.positions, _call(self.function, state.concentrations.copy(), step.dt)
            )

        return Stateless(react, reacts=True)


def _call(function: Callable[[Array, float], ArrayLike], values: Array, dt: float) -> Array:
    reacted = as_floats("The result of Reaction's function", function(values, dt))
    if reacted.shape != values.shape:
        raise ValueError(
            f"Reaction returned concentrations of shape {reacted.shape};"
            f" they must keep the shape {values.shape}."
        )
    return reacted


class _WithSolids(Runner):
    reacts = True

    def __init__(
        self, function: Callable[[Array, float], ArrayLike], start: Any, state: State, step: Step
    ) -> None:
        self._function, self._sites, ledger = (
            function,
            Sites(step.domain, state, step),
            step._run.ledger,
        )
        if not step._index and not step._run.first_time("immobile"):
            raise ValueError(
                "Only one Reaction can have immobile species; let its function do it all."
            )
        if not ledger.immobile.size:
            count = len(ledger.sites)
            where = ledger.sites[:, 0] if state.positions.ndim == 1 else ledger.sites
            values = as_floats("immobile", start(read_only(where)) if callable(start) else start)
            if (not callable(start) and values.ndim < 2) or not values.ndim:
                values = np.tile(values, (count, 1))
            if len(values) != count or values.ndim > 2 or not values.size:
                raise ValueError(
                    "immobile must be a number, one per species, or a function of positions that"
                    f" returns a row for each; got the shape {values.shape} for {count} positions."
                )
            ledger.add_immobile(columns(values))
        small = ledger.site_volumes < 0.99 * ledger.volume
        if ledger.site_volumes[small].sum() > 0.02 * ledger.site_volumes.sum():
            needed = ledger.site_volumes.sum() / np.quantile(ledger.site_volumes[small], 0.1)
            step._run.warn(
                "sites",
                "Reaction: many cells hold less water than one particle, which can then take more"
                " from their solids than they have, by up to"
                f" {ledger.volume / ledger.site_volumes.min():.2g} times. Use N ≥ {needed:.2g}.",
                ResolutionWarning,
            )

    def apply(self, state: State, step: Step) -> State:
        ledger, values = step._run.ledger, columns(state.concentrations).copy()
        sites, waiting, mobile = (
            self._sites.of(state.positions, step),
            np.arange(len(values)),
            values.shape[1],
        )
        while len(waiting):
            here, firsts = np.unique(sites[waiting], return_index=True)
            turn, waiting, solids = (
                waiting[firsts],
                np.delete(waiting, firsts),
                ledger.immobile[here],
            )
            reacted = _call(self._function, np.hstack([values[turn], solids]), step.dt)
            values[turn] = reacted[:, :mobile]
            share = ledger.volume / ledger.site_volumes[here, None]
            ledger.immobile[here] = solids + share * (reacted[:, mobile:] - solids)
        return State(state.positions, values.reshape(state.concentrations.shape))
