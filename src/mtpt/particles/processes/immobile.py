"""Exchange with immobile water."""

from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mtpt.particles.arrays import Array
from mtpt.particles.core.budget import Budget
from mtpt.particles.core.context import Change, Context
from mtpt.particles.core.isotherms import Isotherm, Linear
from mtpt.particles.core.pools import exchange
from mtpt.particles.core.process import BuiltIn
from mtpt.particles.core.solids import DECAYING, IMMOBILE, Pool

from .decay import Decay
from .parameters import Parameter, as_parameter, values_at
from .sites import check_drained, claim, with_sites
from .sorption import Sorption


class _Zone(NamedTuple):
    """One species' immobile water and solids, at each site."""

    capacity: Array
    rate: Array
    isotherm: Isotherm

    def contents(self, c: Array) -> Array:
        return self.capacity * c + self.isotherm.sorbed(c)

    def concentration(self, held: Array) -> Array:
        return self.isotherm.solve(np.maximum(self.capacity, 1e-100), np.ones(1), held)

    def relax(
        self, dt: float, water: Array, solids: Array, c: Array, held: Array
    ) -> tuple[Array, Array]:
        """Towards equilibrium, exponentially from the present rate: exact if sorption is linear."""
        final = self.isotherm.solve(
            water + solids * self.capacity, solids, water * c + solids * held
        )
        whole, first = self.contents(final) - held, dt * self.rate * (c - self.concentration(held))
        with np.errstate(over="ignore"):
            moved = -whole * np.expm1(-np.abs(first / np.where(whole == 0, 1.0, whole)))
        return c - moved * solids / water, held + moved


@dataclass(frozen=True, eq=False)
class MobileImmobile(BuiltIn[None]):
    """First-order exchange with immobile water: capacity × dC_im / dt = rate (C - C_im).

    Each number may also be one per species, one per cell or a function of positions.

    Parameters
    ----------
    capacity
        The immobile porosity over the mobile one.
    rate
        The coefficient of mass transfer, in 1 / time, over the mobile porosity.
    initial
        The immobile concentration at the start.
    sorption, decay
        Processes that act in the immobile zone. They too count per unit of mobile pore volume,
        but for the rate of decay in the immobile water itself.

    Examples
    --------
    >>> zone = mtpt.MobileImmobile(capacity=3, rate=100)
    >>> mtpt.simulate([0.5], [8.0], zone, dt=1, duration=1, domain=mtpt.Box(0, 1)).concentrations
    array([2.])
    """

    capacity: Parameter
    rate: Parameter
    _: KW_ONLY
    initial: Parameter = 0.0
    sorption: Sorption | None = None
    decay: Decay | None = None
    _needs_solids = True

    def __post_init__(self) -> None:
        for name in ("capacity", "rate", "initial"):
            object.__setattr__(self, name, as_parameter(name, getattr(self, name), 0.0))
        if not isinstance(self.sorption, Sorption | None):
            raise ValueError("sorption must be a Retardation, a Freundlich, a Langmuir or None.")
        if not isinstance(self.decay, Decay | None):
            raise ValueError("decay must be a Decay or None.")

    def _at_sites(self, name: str, context: Context) -> Array:
        return values_at(name, getattr(self, name), context.solids.points, context, 0.0).T

    def _zones(self, context: Context) -> list[_Zone]:
        capacities, rates = self._at_sites("capacity", context), self._at_sites("rate", context)
        isotherms = (
            self.sorption._isotherms(context) if self.sorption else [Linear(0.0)] * len(rates)
        )
        return list(map(_Zone, capacities, rates, isotherms))

    def _claim(self, zones: list[_Zone], context: Context) -> Any:
        def start(species: int, water: Array) -> Array:
            return zones[species].contents(self._at_sites("initial", context)[species] + 0 * water)

        kind = DECAYING if self.decay else IMMOBILE
        return claim(context, [Pool(k, 0.0, kind) for k in range(len(zones))], start, True)

    def _prepare(self, context: Context) -> Change:
        context = context._replace(solids=with_sites(context))
        return self._claim(self._zones(context), context)[0]

    def _advance(self, context: Context, memory: None) -> Change:
        zones, dt = self._zones(context), context.timing.dt
        claimed, by_species = self._claim(zones, context)
        columns = list(by_species.values())
        check_drained(context)
        rules = {
            column: partial(zone.relax, dt) for column, zone in zip(columns, zones, strict=True)
        }
        change = exchange(context._replace(solids=claimed.solids), rules)
        if not self.decay or not (solids := change.solids):
            return change._replace(budget=claimed.budget)
        sorbed, decayed = solids.sorbed.copy(), partial(self.decay._decayed, dt=dt)
        rates = (self.decay._rates(name, solids.points, context).T for name in ("rate", "sorbed"))
        for column, zone, in_water, on_solids in zip(columns, zones, *rates, strict=True):
            c = zone.concentration(sorbed[:, column])
            held = decayed(zone.isotherm.sorbed(c), on_solids)
            sorbed[:, column] = zone.capacity * decayed(c, in_water) + held
        reacted = Budget.of(
            "immobile decay", reacted=solids.volumes @ (solids.sorbed - sorbed)[:, columns]
        )
        return Change(
            change.particles,
            solids._replace(sorbed=sorbed),
            reacted.plus(claimed.budget or Budget()),
        )
