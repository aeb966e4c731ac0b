"""Chemistry on the particles, and between them and the solids."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.checks import as_floats, columns, read_only
from mtpt.particles.core.budget import Budget
from mtpt.particles.core.context import Change, Context
from mtpt.particles.core.process import BuiltIn
from mtpt.particles.geometry.sites import Pairs, pair_up

from .pool_holder import with_sites


@dataclass(frozen=True, eq=False)
class Reaction(BuiltIn[None]):
    """Replace the concentrations by `function(concentrations, dt)`.

    The function gets a copy of the particles' concentrations, (N,) or (N, species),
    and returns those at the end of the step, in the same shape.

    `immobile` adds species that stay in place, per unit of pore volume. It gives their start: a
    number, one per species, or a function of positions that returns a row for each. They follow
    the mobile species as further columns, and each row is then a particle with a nearby site of
    the solids. Particles that must share a site take turns, each for its part of the step, so
    the function may be called several times in a step, and with a shorter `dt`. A run can have
    only one `Reaction` with immobile species.

    >>> dissolving = mtpt.Reaction(lambda c, dt: c + dt * c[:, 1:] * [1, -1], immobile=4.0)
    >>> box = mtpt.Box(0, 1)
    >>> mtpt.simulate([0.5], [0.0], dissolving, dt=0.5, duration=1, domain=box).concentrations
    array([3.])
    """

    function: Callable[[Array, float], ArrayLike]
    immobile: ArrayLike | Callable[[Array], ArrayLike] | None = None
    _takes_whole_steps = True

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise ValueError("function must be callable as function(concentrations, dt).")
        object.__setattr__(self, "_needs_solids", self.immobile is not None)
        object.__setattr__(self, "_needs_filled_flow", self.immobile is not None)

    def _prepare(self, context: Context) -> Change:
        factors = context.water.retardation(context.particles.points)
        if not isinstance(factors, float) or (factors > 1 and self.immobile is not None):
            raise ValueError(
                "In a retarded flow, a Reaction needs one R for all cells, and no immobile species."
                " Use the process Retardation instead."
            )
        if self.immobile is None or context.solids.immobile.size:
            return Change()
        solids = with_sites(context)
        immobile = _starting_values(self.immobile, context.particles.shaped(solids.points))
        mass = np.append(np.zeros(context.particles.values.shape[1]), solids.volumes @ immobile)
        return Change(None, solids._replace(immobile=immobile), Budget.of("solids", entered=mass))

    def _advance(self, context: Context, memory: None) -> Change:
        if self.immobile is None:
            return self._in_the_water(context)
        return self._with_the_solids(context)

    def _in_the_water(self, context: Context) -> Change:
        particles = context.particles
        # Only the dissolved part of what a retarded particle carries can react.
        dt = context.timing.dt / float(context.water.retardation(particles.points))
        values = columns(self._call(particles.state.concentrations.copy(), dt))
        budget = Budget.of("reaction", reacted=particles.mass(particles.values - values))
        return Change(particles._replace(values=values), budget=budget)

    def _with_the_solids(self, context: Context) -> Change:
        particles = context.particles
        solids = context.solids
        timing = context.timing
        pairs = pair_up(
            context.space, context.walls, particles.points, solids.points, timing.dither
        )
        values, immobile = react_in_pairs(
            lambda rows, share, pairs: self._call(rows, share * timing.dt),
            pairs,
            particles.values,
            solids.immobile,
            # This is 1, but for the sites of a run that was saved in format version 1.
            volume_ratios=particles.volume / solids.volumes,
        )
        reacted = np.append(
            particles.mass(particles.values - values), solids.volumes @ (solids.immobile - immobile)
        )
        return Change(
            particles._replace(values=values),
            solids._replace(immobile=immobile),
            Budget.of("reaction", reacted=reacted),
        )

    def _call(self, values: Array, dt: float) -> Array:
        reacted = as_floats("The result of Reaction's function", self.function(values, dt))
        if reacted.shape != values.shape:
            raise ValueError(
                f"Reaction returned concentrations of shape {reacted.shape};"
                f" they must keep the shape {values.shape}."
            )
        return reacted


def react_in_pairs(
    react: Callable[[Array, float, Pairs], Array],
    pairs: Pairs,
    values: Array,
    immobile: Array,
    volume_ratios: Array,
) -> tuple[Array, Array]:
    """Return the particles' values and the sites' immobile ones, after a step of a reaction.

    `react` gets a row for each of some pairs, with the particle's values and then the site's. It
    also gets the share of the step for which they are in contact, and those pairs. It returns the
    rows after that time. `volume_ratios` has a particle's volume over that of each site.
    """
    values = values.copy()
    immobile = immobile.copy()
    n_mobile = values.shape[1]
    parts = np.round(np.bincount(pairs.sites, minlength=len(immobile)) * volume_ratios).clip(1)
    for water, sites in _turns(*pairs, parts):
        rows = np.hstack([values[water], immobile[sites]])
        after = react(rows, 1 / parts[sites[0]], Pairs(water, sites))
        values[water] = after[:, :n_mobile]
        immobile[sites] += volume_ratios[sites, None] * (after[:, n_mobile:] - immobile[sites])
    return values, immobile


def _turns(water: Indices, sites: Indices, parts: Array) -> Iterator[tuple[Indices, Indices]]:
    """Yield groups of pairs that take equal parts of the step, with no particle or site twice."""
    while len(water):
        turn = np.flatnonzero(parts[sites] == parts[sites[0]])
        for members in (water, sites):
            turn = turn[np.unique(members[turn], return_index=True)[1]]
        yield water[turn], sites[turn]
        water = np.delete(water, turn)
        sites = np.delete(sites, turn)


def _starting_values(immobile: Any, positions: Array) -> Array:
    """Return the (sites, species) immobile values, from any form of the argument `immobile`."""
    if callable(immobile):
        values = as_floats("immobile", immobile(read_only(positions)))
        is_uniform = values.ndim == 0
    else:
        values = as_floats("immobile", immobile)
        is_uniform = values.ndim < 2
    if is_uniform:
        values = np.tile(values, (len(positions), 1))
    if len(values) != len(positions) or values.ndim > 2 or not values.size:
        raise ValueError(
            "immobile must be a number, one per species, or a function of positions that returns"
            f" a row for each; got the shape {values.shape} for {len(positions)} positions."
        )
    return columns(values)
