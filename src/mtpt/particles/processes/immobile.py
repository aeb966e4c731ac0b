"""Exchange with immobile water."""

from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array
from mtpt.particles.core.budget import Budget
from mtpt.particles.core.context import Change, Context
from mtpt.particles.core.isotherms import Isotherm, Linear
from mtpt.particles.core.pools import exchange
from mtpt.particles.core.process import Divides, Division
from mtpt.particles.core.solids import IMMOBILE, Pool

from . import substeps
from .decay import Decay, decayed
from .parameters import Parameter, as_parameter, values_at
from .pool_holder import Holdings, PoolHolder
from .sorption import Sorption

# A zone without water still has a concentration, at which its solids are in equilibrium.
_LEAST_CAPACITY = 1e-100
_NO_CAPACITY = 1e-9  # This stands in for a capacity of zero when the substeps are counted.
# Exchange once in a substep adds under 3% to the dispersion if the substep is this share of the
# time to equilibrium, or if the water moves this many dispersivities in it.
_LONGEST_RELAXATION = 0.6
_LONGEST_MOVE = 0.1


class _ZoneDecay(NamedTuple):
    """A zone's decay has the rates of one `Decay` for one species, at each site."""

    order: int
    dissolved: Array
    sorbed: Array


class _Zone(NamedTuple):
    """A zone is the immobile water and its solids, for one species, at each site."""

    capacity: Array
    rate: Array
    initial: Array
    isotherm: Isotherm
    decays: tuple[_ZoneDecay, ...]

    def contents(self, concentrations: Array) -> Array:
        """Return the dissolved and sorbed mass at these immobile concentrations."""
        return self.capacity * concentrations + self.isotherm.sorbed(concentrations)

    def concentrations(self, contents: Array) -> Array:
        """Return the immobile concentrations at which the zone has these contents."""
        capacity = np.maximum(self.capacity, _LEAST_CAPACITY)
        return self.isotherm.solve(capacity, np.ones(1), contents)

    def relax(
        self, dt: float, water: Array, solids: Array, mobile: Array, contents: Array
    ) -> tuple[Array, Array]:
        """Approach equilibrium exponentially, starting at the present rate of exchange.

        With `dt`, this is a `Rule`. It is exact if sorption is linear.
        """
        mass = water * mobile + solids * contents
        at_equilibrium = self.isotherm.solve(water + solids * self.capacity, solids, mass)
        gain_to_equilibrium = self.contents(at_equilibrium) - contents
        gain_at_first_rate = dt * self.rate * (mobile - self.concentrations(contents))
        divisor = np.where(gain_to_equilibrium == 0, 1.0, gain_to_equilibrium)
        with np.errstate(over="ignore"):
            gain = -gain_to_equilibrium * np.expm1(-np.abs(gain_at_first_rate / divisor))
        return mobile - gain * solids / water, contents + gain

    def decayed(self, contents: Array, dt: float) -> Array:
        """Return the contents after one step of decay."""
        for decay in self.decays:
            concentrations = self.concentrations(contents)
            dissolved = decayed(concentrations, decay.dissolved, decay.order, dt)
            sorbed = decayed(self.isotherm.sorbed(concentrations), decay.sorbed, decay.order, dt)
            contents = self.capacity * dissolved + sorbed
        return contents


@dataclass(frozen=True, eq=False)
class MobileImmobile(PoolHolder[_Zone], Divides):
    """Exchange solute with immobile water: capacity × dC_im / dt = rate (C - C_im).

    Each number may also be one per species, one per cell or a function of positions.

    Parameters
    ----------
    capacity
        The immobile porosity over the mobile one.
    rate
        The coefficient of mass transfer, in 1 / time, over the mobile porosity.
    initial
        The immobile concentration at the start.
    sorption
        The sorption in the immobile zone, per unit of mobile pore volume. By default there is none.
    decay
        The decay in the immobile zone. By default, the run's `Decay` acts there too.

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
    _kind = IMMOBILE

    def __post_init__(self) -> None:
        for name in ("capacity", "rate", "initial"):
            object.__setattr__(self, name, as_parameter(name, getattr(self, name), 0.0))
        if not isinstance(self.sorption, Sorption | None):
            raise ValueError("sorption must be a Retardation, a Freundlich, a Langmuir or None.")
        if not isinstance(self.decay, Decay | None):
            raise ValueError("decay must be a Decay or None.")

    def _laws(self, context: Context) -> dict[int, _Zone]:
        sites = context.solids.points
        capacities = values_at("capacity", self.capacity, sites, context, 0.0)
        rates = values_at("rate", self.rate, sites, context, 0.0)
        initial = values_at("initial", self.initial, sites, context, 0.0)
        isotherms: list[Isotherm] = [Linear(0.0)] * rates.shape[1]
        if self.sorption:
            isotherms = self.sorption._isotherms(context)
        decays = [process for process in context.processes if isinstance(process, Decay)]
        if self.decay:
            decays = [self.decay]
        decay_rates = [
            (
                decay.order,
                decay._dissolved_rates(sites, context),
                decay._sorbed_rates(sites, context),
            )
            for decay in decays
        ]
        return {
            species: _Zone(
                capacity=capacities[:, species],
                rate=rates[:, species],
                initial=initial[:, species],
                isotherm=isotherm,
                decays=tuple(
                    _ZoneDecay(order, dissolved[:, species], sorbed[:, species])
                    for order, dissolved, sorbed in decay_rates
                ),
            )
            for species, isotherm in enumerate(isotherms)
        }

    def _pool(self, species: int, law: _Zone, context: Context) -> Pool:
        # The run's decay is no setting of this process, so it may change without losing the pool.
        settings = law if self.decay else law._replace(decays=())
        return super()._pool(species, settings, context)

    def _first_contents(self, law: _Zone, concentrations: Array) -> Array:
        return law.contents(np.broadcast_to(law.initial, concentrations.shape))

    def _division(self, context: Context, memory: Holdings[_Zone]) -> Division:
        """Divide a step in which the water moves far, and comes near to equilibrium."""
        parts = 1
        for species, zone in memory.laws.items():
            capacity = float(np.mean(zone.contents(np.ones(1))))
            rate = float(np.mean(zone.rate))
            # This is the step, over the time in which the two waters come to equilibrium.
            relaxation = context.timing.dt * rate * (1 + 1 / max(capacity, _NO_CAPACITY))
            if relaxation > _LONGEST_RELAXATION:
                movement = substeps.sample_movement(context, species)
                sorbed_share = capacity / (1 + capacity)
                for_fronts = substeps.substeps_for_fronts(movement, _LONGEST_MOVE) * sorbed_share
                wanted = min(relaxation / _LONGEST_RELAXATION, for_fronts)
                parts = max(parts, substeps.affordable_substeps(wanted, movement))
        return Division(parts)

    def _exchange(self, context: Context, laws: dict[int, _Zone]) -> Change:
        dt = context.timing.dt
        change = exchange(
            context, {column: partial(zone.relax, dt) for column, zone in laws.items()}
        )
        if not any(zone.decays for zone in laws.values()):
            return change
        solids = change.solids
        assert solids
        sorbed = solids.sorbed.copy()
        for column, zone in laws.items():
            sorbed[:, column] = zone.decayed(sorbed[:, column], dt)
        # The zones are in the order of the species.
        reacted = solids.volumes @ (solids.sorbed - sorbed)[:, list(laws)]
        budget = Budget.of("immobile decay", reacted=reacted)
        return Change(change.particles, solids._replace(sorbed=sorbed), budget)
