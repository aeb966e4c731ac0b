"""Sorption in equilibrium."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np

from mtpt.particles.arrays import Array
from mtpt.particles.core.context import Change, Context
from mtpt.particles.core.isotherms import Isotherm, Linear, Power, Saturating
from mtpt.particles.core.pools import contacts_of, equilibrium, exchange, means_at_sites
from mtpt.particles.core.process import Divides, Division, FollowsAdvection
from mtpt.particles.core.solids import SORBED

from . import substeps
from .front_correction import corrected_equilibrium, moves_between
from .parameters import Parameter, as_parameter, values_at
from .pool_holder import Holdings, PoolHolder

# In a substep, the water may move this many longitudinal dispersivities. The substeps are shorter
# for a curved isotherm, which sharpens its fronts, and for a retardation above the usual one, which
# keeps them near their source for longer. Fronts are then right to about 1% of their height.
_LONGEST_MOVE = 0.7
_USUAL_RETARDATION = 2.5


class Sorption(PoolHolder[Isotherm], FollowsAdvection, Divides):
    """Sorption brings the water and the solids beside it to equilibrium."""

    _kind = SORBED
    _least_values: ClassVar[dict[str, float]]  # the least value of each parameter, by its name

    def __post_init__(self) -> None:
        for name, least in self._least_values.items():
            object.__setattr__(self, name, as_parameter(name, getattr(self, name), least))

    @abstractmethod
    def _isotherm(self, *parameters: Array) -> Isotherm:
        """Return the isotherm for one species' values of the parameters."""

    def _isotherms(self, context: Context) -> list[Isotherm]:
        """Return each species' isotherm at the sites."""
        parameters = [
            values_at(name, getattr(self, name), context.solids.points, context, least).T
            for name, least in self._least_values.items()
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
        return exchange(context, rules)

    def _after_advection(
        self, before: Context, context: Context, memory: Holdings[Isotherm]
    ) -> Change:
        """Exchange at once, and take back the dispersion that the step of advection has added."""
        sites = memory.sites
        have_sites_moved = sites is not before.solids.points or sites is not context.solids.points
        if have_sites_moved or not memory.laws or not len(before.particles.points):
            return Change()
        old_pairs = contacts_of(before).pairs
        contacts = contacts_of(context)
        moves = moves_between(before.particles, old_pairs, context.particles, contacts.pairs)
        rules = {}
        for column, isotherm in memory.by_column(context).items():
            values = before.particles.values[:, context.solids.pools[column].species]
            earlier = means_at_sites(values, old_pairs, len(sites))
            rules[column] = partial(corrected_equilibrium, isotherm, moves, earlier)
        return exchange(context._replace(solids=context.solids._replace(contacts=contacts)), rules)

    def _division(self, context: Context, memory: Holdings[Isotherm]) -> Division:
        """Divide a step in which the water would pass a whole front."""
        parts = 1
        for species, isotherm in memory.laws.items():
            movement = substeps.sample_movement(context, species)
            front = _front_of(isotherm, context.particles.values[:, species])
            wanted = max(
                substeps.substeps_for_fronts(movement, front.longest_move),
                substeps.substeps_at_the_start(movement, front.retardation, context),
            )
            parts = max(parts, substeps.affordable_substeps(wanted, movement))
        return Division(parts)

    def _advance(self, context: Context, memory: Holdings[Isotherm]) -> Change:
        timing = context.timing
        if timing.number == timing.steps - 1 and timing.is_last_part:
            for species, isotherm in memory.laws.items():
                self._warn_of_added_dispersion(species, isotherm, context)
        return super()._advance(context, memory)

    def _warn_of_added_dispersion(self, species: int, isotherm: Isotherm, context: Context) -> None:
        """Warn if the run has added too much dispersion to one species."""
        values = context.particles.values[:, species]
        if np.ptp(values):
            movement = substeps.sample_movement(context, species)
            front = _front_of(isotherm, values)
            wanted = substeps.substeps_for_fronts(movement, front.longest_move)
            name = type(self).__name__
            substeps.check_sorption(name, movement, front.retardation, wanted, context)


class _Front(NamedTuple):
    """A front lies between clean water and the highest concentration."""

    retardation: float
    longest_move: float  # of the water in a substep, in longitudinal dispersivities


def _front_of(isotherm: Isotherm, concentrations: Array) -> _Front:
    """Return the front of a species with these concentrations."""
    peak = np.ones(1) if isinstance(isotherm, Linear) else concentrations.max(keepdims=True)
    sorbed = float(np.mean(isotherm.sorbed(peak)))
    if not (peak[0] > 0 and sorbed > 0):
        return _Front(1.0, _LONGEST_MOVE)
    retardation = 1 + sorbed / float(peak[0])
    # This is 1 for a straight line, and near 0 for solids that are full at half the peak.
    linearity = 2 * (1 - float(np.mean(isotherm.sorbed(peak / 2))) / sorbed)
    return _Front(retardation, _LONGEST_MOVE * min(1, linearity, _USUAL_RETARDATION / retardation))


@dataclass(frozen=True, eq=False)
class Retardation(Sorption):
    """Sorb linearly and in equilibrium, by a retardation factor R.

    `factor` is a number, one per species, one per cell or a function of positions.

    The solids hold R - 1 times what the water beside them does, and stay in place. So a species
    moves at v / R and disperses with D / R, on the same particles as the others.

    The solids start in equilibrium with the water. Processes with different factors for one
    species have solids of their own, so that R - 1 adds up. If R changes, the sorbed mass stays
    and comes to the new equilibrium. If `resume` drops the process, that mass dissolves.

    >>> x, box = (np.arange(10) + 0.5) / 10, mtpt.Box(0, 1)
    >>> run = mtpt.simulate(x, np.ones(10), mtpt.Retardation(3), dt=1, duration=1, domain=box)
    >>> run.budget().stored.round(9).tolist()
    [3.0, 3.0]
    """

    factor: Parameter
    _least_values: ClassVar = {"factor": 1.0}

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
    """Sorb in equilibrium, so that the solids hold coefficient × C^exponent per pore volume.

    The coefficient is Freundlich's constant times the bulk density, over the porosity.
    `Retardation` describes the forms of a parameter, and how the solids start.

    >>> sorption, box = mtpt.Freundlich(3, 0.5), mtpt.Box(0, 1)
    >>> run = mtpt.simulate([0.5], [4.0], sorption, dt=1, duration=1, domain=box)
    >>> run.budget().stored.round(9).tolist()
    [10.0, 10.0]
    """

    coefficient: Parameter
    exponent: Parameter
    _least_values: ClassVar = {"coefficient": 0.0, "exponent": 1e-3}

    def _isotherm(self, *parameters: Array) -> Isotherm:
        return Power(*parameters)


@dataclass(frozen=True, eq=False)
class Langmuir(Sorption):
    """Sorb in equilibrium, so that the solids hold capacity × affinity × C / (1 + affinity × C).

    The capacity is per unit of pore volume: that of the solids times the bulk density, over the
    porosity. The affinity is in 1 / concentration. `Retardation` describes the forms of a
    parameter, and how the solids start.

    >>> sorption, box = mtpt.Langmuir(4, 1), mtpt.Box(0, 1)
    >>> run = mtpt.simulate([0.5], [1.0], sorption, dt=1, duration=1, domain=box)
    >>> run.budget().stored.round(9).tolist()
    [3.0, 3.0]
    """

    capacity: Parameter
    affinity: Parameter
    _least_values: ClassVar = {"capacity": 0.0, "affinity": 0.0}

    def _isotherm(self, *parameters: Array) -> Isotherm:
        return Saturating(*parameters)
