"""Sorption in equilibrium."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np

from mtpt.particles.arrays import Array
from mtpt.particles.core.context import Change, Context
from mtpt.particles.core.isotherms import Isotherm, Linear, Power, Saturating
from mtpt.particles.core.pools import equilibrium, exchange, with_contacts
from mtpt.particles.core.process import BuiltIn
from mtpt.particles.core.solids import Pool

from .parameters import Parameter, as_parameter, values_at
from .sites import check_drained, claim, with_sites

_MOST_ADDED = 0.03  # of the other processes' dispersion, without a warning


class Sorption(BuiltIn[None]):
    """The water and the solids beside it come to equilibrium once in each step."""

    _needs_solids = True
    _least: ClassVar[dict[str, float]]  # for each parameter

    def __post_init__(self) -> None:
        for name, least in self._least.items():
            object.__setattr__(self, name, as_parameter(name, getattr(self, name), least))

    @abstractmethod
    def _isotherm(self, *parameters: Array) -> Isotherm:
        """From one species' values of the parameters."""

    def _isotherms(self, context: Context) -> list[Isotherm]:
        """For each species, at the sites."""
        sites, limits = context.solids.points, self._least.items()
        values = [
            values_at(name, getattr(self, name), sites, context, least).T for name, least in limits
        ]
        return [self._isotherm(*own) for own in zip(*values, strict=True)]

    def _claim(self, isotherms: list[Isotherm], context: Context, take_over: bool) -> Any:
        wanted = [
            Pool(k, 1 + float(np.sum(own[0])))
            if isinstance(own, Linear) and np.size(own[0]) == 1
            else Pool(k, 0.0)
            for k, own in enumerate(isotherms)
        ]
        idle = [k for k, own in enumerate(isotherms) if not np.any(own[0])]
        return claim(context, wanted, lambda k, c: isotherms[k].sorbed(c), take_over, idle)

    def _prepare(self, context: Context) -> Change:
        context = context._replace(solids=with_sites(context))
        return self._claim(self._isotherms(context), context, take_over=False)[0]

    def _advance(self, context: Context, memory: None) -> Change:
        isotherms, before = self._isotherms(context), context.solids.contacts
        claimed, columns = self._claim(isotherms, context, take_over=True)
        context = with_contacts(context._replace(solids=claimed.solids))
        check_drained(context)
        if context.solids.contacts is not before and context.timing.number & 7 == 1:
            _check_step(type(self).__name__, isotherms, context)
        rules = {column: partial(equilibrium, isotherms[k]) for k, column in columns.items()}
        return exchange(context, rules)._replace(budget=claimed.budget)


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
    if name in context.warnings.given or not context.solids.contacts:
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
