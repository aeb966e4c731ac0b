"""Sorption in equilibrium."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from mtpt.particles.arrays import Array
from mtpt.particles.core.context import Change, Context
from mtpt.particles.core.isotherms import Isotherm, Linear, Power, Saturating
from mtpt.particles.core.pools import equilibrium, exchange
from mtpt.particles.core.solids import SORBED

from .parameters import Parameter, as_parameter, values_at
from .pool_holder import PoolHolder

_MOST_ADDED = 0.03  # of the other processes' dispersion, without a warning


class Sorption(PoolHolder[Isotherm]):
    """Sorption brings the water and the solids beside it to equilibrium."""

    _kind = SORBED
    _least: ClassVar[dict[str, float]]  # the least value of each parameter, by its name

    def __post_init__(self) -> None:
        for name, least in self._least.items():
            object.__setattr__(self, name, as_parameter(name, getattr(self, name), least))

    @abstractmethod
    def _isotherm(self, *parameters: Array) -> Isotherm:
        """Return the isotherm for one species' values of the parameters."""

    def _isotherms(self, context: Context) -> list[Isotherm]:
        """Return each species' isotherm at the sites."""
        parameters = [
            values_at(name, getattr(self, name), context.solids.points, context, least).T
            for name, least in self._least.items()
        ]
        return [self._isotherm(*values) for values in zip(*parameters, strict=True)]

    def _laws(self, context: Context) -> dict[int, Isotherm]:
        # The first parameter of every isotherm is zero for a species that does not sorb.
        isotherms = enumerate(self._isotherms(context))
        return {species: isotherm for species, isotherm in isotherms if np.any(isotherm[0])}

    def _first_contents(self, law: Isotherm, concentrations: Array) -> Array:
        return law.sorbed(concentrations)

    def _exchange(self, context: Context, laws: dict[int, Isotherm]) -> Change:
        rules = {column: partial(equilibrium, isotherm) for column, isotherm in laws.items()}
        change = exchange(context, rules)
        assert change.solids
        if change.solids.contacts is not context.solids.contacts and context.timing.number & 7 == 1:
            after = context._replace(solids=change.solids)
            _check_step(type(self).__name__, self._isotherms(context), after)
        return change


@dataclass(frozen=True, eq=False)
class Retardation(Sorption):
    """Linear sorption in equilibrium, by a retardation factor R.

    `factor` is a number, one per species, one per cell or a function of positions.

    The solids hold R - 1 times what the water beside them does, and stay in place. So a species
    moves at v / R and disperses with D / R, on the same particles as the others. Exchanging once
    a step adds a dispersivity of half of v Δt, or of the particles' spacing if that is longer.

    The solids start in equilibrium with the water. Processes with different factors for one
    species have solids of their own, so that R - 1 adds up. If R changes, the sorbed mass stays
    and comes to the new equilibrium. If `resume` drops the process, that mass dissolves.

    >>> x, box = (np.arange(10) + 0.5) / 10, mtpt.Box(0, 1)
    >>> run = mtpt.simulate(x, np.ones(10), mtpt.Retardation(3), dt=1, duration=1, domain=box)
    >>> run.budget().stored.tolist()
    [30.0, 30.0]
    """

    factor: Parameter
    _least: ClassVar = {"factor": 1.0}

    def _isotherm(self, *parameters: Array) -> Isotherm:
        return Linear(parameters[0] - 1)

    def _prepare(self, context: Context) -> Change:
        change = super()._prepare(context)
        assert change.solids
        factors = [
            (pool.species, pool.settings)
            for pool in change.solids.pools
            if pool.process == type(self).__name__ and pool.owner is not None
        ]
        if len(set(factors)) < len(factors):
            raise ValueError(
                "Retardation is listed twice with the same factor for a species. List it once,"
                " with the total R. Two processes would add their values of R - 1."
            )
        return change


@dataclass(frozen=True, eq=False)
class Freundlich(Sorption):
    """As `Retardation`, but the solids hold coefficient × C^exponent per unit of pore volume.

    The coefficient is Freundlich's constant times the bulk density, over the porosity.

    >>> sorption, box = mtpt.Freundlich(3, 0.5), mtpt.Box(0, 1)
    >>> run = mtpt.simulate([0.5], [4.0], sorption, dt=1, duration=1, domain=box)
    >>> run.budget().stored.round(9).tolist()
    [10.0, 10.0]
    """

    coefficient: Parameter
    exponent: Parameter
    _least: ClassVar = {"coefficient": 0.0, "exponent": 1e-3}

    def _isotherm(self, *parameters: Array) -> Isotherm:
        return Power(*parameters)


@dataclass(frozen=True, eq=False)
class Langmuir(Sorption):
    """As `Retardation`, but the solids hold capacity × affinity × C / (1 + affinity × C).

    The capacity is per unit of pore volume: that of the solids times the bulk density, over the
    porosity. The affinity is in 1 / concentration.

    >>> sorption, box = mtpt.Langmuir(4, 1), mtpt.Box(0, 1)
    >>> run = mtpt.simulate([0.5], [1.0], sorption, dt=1, duration=1, domain=box)
    >>> run.budget().stored.round(9).tolist()
    [3.0, 3.0]
    """

    capacity: Parameter
    affinity: Parameter
    _least: ClassVar = {"capacity": 0.0, "affinity": 0.0}

    def _isotherm(self, *parameters: Array) -> Isotherm:
        return Saturating(*parameters)


def _check_step(name: str, isotherms: list[Isotherm], context: Context) -> None:
    """Warn if the exchange spreads a species as dispersion would.

    Sorbed mass waits for the next water to come by. It also moves by the distance between a site
    and its particle, each time that another particle is the nearest.
    """
    timing, walls, sites = context.timing, context.walls, context.solids.points
    if name in context.warnings.topics or not context.solids.contacts:
        return
    pairs, dimension = context.solids.contacts.pairs, sites.shape[1]
    peaks = np.abs(context.particles.values).max(axis=0).clip(1e-100)[:, None]
    factors = 1 + np.array(
        [np.mean(own.sorbed(c) / c) for own, c in zip(isotherms, peaks, strict=True)]
    )
    spacing = (context.grid.extent / len(sites)) ** (1 / dimension)
    offsets = sites[pairs.sites] - context.particles.points[pairs.water]
    hop = 2 * np.mean(offsets**2, axis=0).max() if len(offsets) else 0.0
    turns = context.settled.duration / timing.dt  # Strang's splitting has two in each step.
    move = (context.settled.advected / turns) ** 0.5
    dispersed = context.settled.dispersed / turns + 0 * factors
    added = (1 - 1 / factors) * max(move * max(move, spacing), hop)
    shows = added * timing.steps > (0.01 * np.max(walls.upper - walls.lower)) ** 2
    for k in np.flatnonzero(shows & (added > _MOST_ADDED * dispersed))[:1]:
        cure = "shorten dt" if move > spacing else "add particles"
        if dispersed[k] and move * max(move, spacing) > hop:
            enough = _MOST_ADDED * dispersed[k] / ((1 - 1 / factors[k]) * move)
            cure += f", until both are under {enough:.2g}"
        remark = (
            "In a Flow of your own, retardation=R adds none."
            if isinstance(isotherms[k], Linear)
            else "The effect changes with the concentration, so leave a margin."
        )
        context.warnings.once(
            name,
            f"{name} adds a dispersion of about {added[k] / (2 * timing.dt):.2g}, too much"
            f" beside the {dispersed[k] / (2 * timing.dt):.2g} of the other processes. It falls"
            f" with the longer of v dt = {move:.2g} and the particles' spacing, {spacing:.2g}:"
            f" {cure}. {remark}",
        )
