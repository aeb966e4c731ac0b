"""Chemistry on the particles, and between them and the solids."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mtpt._checks import as_floats, columns, read_only
from mtpt._core.budget import Budget
from mtpt._core.context import Change, Context
from mtpt._core.process import BuiltIn
from mtpt._geometry.sites import Sites
from mtpt._types import Array

from .sites import lay_out, sites_of


@dataclass(frozen=True, eq=False)
class Reaction(BuiltIn[Sites | None]):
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

    def _prepare(self, context: Context) -> Change:
        if self.immobile is None:
            return Change()
        (sites, solids), volume = lay_out(context), context.particles.volume
        small = solids.volumes < 0.99 * volume
        if solids.volumes[small].sum() > 0.02 * solids.volumes.sum():
            needed = solids.volumes.sum() / np.quantile(solids.volumes[small], 0.1)
            context.warnings.once(
                "sites",
                "Reaction: many cells hold less water than one particle, which can then take more"
                " from their solids than they have, by up to"
                f" {volume / solids.volumes.min():.2g} times. Use N ≥ {needed:.2g}.",
            )
        if solids.immobile.size:
            return Change(solids=solids, memory=sites)
        immobile = _starting_values(self.immobile, context.particles.shaped(solids.points))
        entered = np.append(np.zeros(context.particles.values.shape[1]), solids.volumes @ immobile)
        return Change(None, solids._replace(immobile=immobile), Budget(entered), memory=sites)

    def _advance(self, context: Context, memory: Sites | None) -> Change:
        particles, solids, dt = context.particles, context.solids, context.timing.dt
        if memory is None:
            values = columns(self._call(particles.state.concentrations.copy(), dt))
            budget = Budget(reacted=particles.mass(particles.values - values))
            return Change(particles._replace(values=values), budget=budget)
        values, immobile = particles.values.copy(), solids.immobile.copy()
        sites, waiting, mobile = sites_of(memory, context), np.arange(len(values)), values.shape[1]
        reacted = np.zeros(mobile + immobile.shape[1])
        while len(waiting):  # The particles at one site take turns.
            here, firsts = np.unique(sites[waiting], return_index=True)
            turn, waiting = waiting[firsts], np.delete(waiting, firsts)
            before = np.hstack([values[turn], immobile[here]])
            after = self._call(before.copy(), dt)
            values[turn], share = after[:, :mobile], particles.volume / solids.volumes[here, None]
            immobile[here] += share * (after - before)[:, mobile:]
            reacted += particles.mass(before - after)
        return Change(
            particles._replace(values=values),
            solids._replace(immobile=immobile),
            Budget(reacted=reacted),
        )

    def _call(self, values: Array, dt: float) -> Array:
        reacted = as_floats("The result of Reaction's function", self.function(values, dt))
        if reacted.shape != values.shape:
            raise ValueError(
                f"Reaction returned concentrations of shape {reacted.shape};"
                f" they must keep the shape {values.shape}."
            )
        return reacted


def _starting_values(given: Any, positions: Array) -> Array:
    """The (sites, species) immobile values, from any form of the argument `immobile`."""
    values = as_floats("immobile", given(read_only(positions)) if callable(given) else given)
    if (not callable(given) and values.ndim < 2) or not values.ndim:
        values = np.tile(values, (len(positions), 1))
    if len(values) != len(positions) or values.ndim > 2 or not values.size:
        raise ValueError(
            "immobile must be a number, one per species, or a function of positions that returns"
            f" a row for each; got the shape {values.shape} for {len(positions)} positions."
        )
    return columns(values)
