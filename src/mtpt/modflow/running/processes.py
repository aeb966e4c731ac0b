"""The processes that do what a simulation's transport models do."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from mtpt.modflow.reading.cnc_src import CncOrSrc
from mtpt.modflow.reading.species import SorptionAndDecay, Species
from mtpt.particles.arrays import Array, Mask
from mtpt.particles.core.context import Change, Context
from mtpt.particles.core.process import BuiltIn
from mtpt.particles.fields.dispersivity import FlowDispersion
from mtpt.particles.fields.forms import PerSpecies
from mtpt.particles.flow.flow import CellValues, Flow
from mtpt.particles.processes.advection import Advection
from mtpt.particles.processes.decay import Decay
from mtpt.particles.processes.held import HeldConcentration
from mtpt.particles.processes.immobile import MobileImmobile
from mtpt.particles.processes.mass_transfer import MassTransfer
from mtpt.particles.processes.sorption import Freundlich, Langmuir, Retardation, Sorption
from mtpt.particles.processes.source import MassSource
from mtpt.particles.processes.walk.process import RandomWalk

from .boundaries import CncProcess, SrcProcess
from .inflows import inflows

_MOST_ANISOTROPY = 1000  # that mass transfer takes alone
# A kernel that ends at four bandwidths loses under 1% of D, and has a fraction of the neighbours.
# The harmonic mean keeps solute from passing too fast into a cell of nearly still water.
SCHEME: dict[str, Any] = {"beta": 0.7, "cutoff": 4.0, "average": "harmonic"}


class Transport(NamedTuple):
    """What the transport models give, besides the flow."""

    species: list[Species]
    schedules: list[CncOrSrc]
    duration: float

    def only(self, numbers: list[int], background: Array) -> "Transport":
        """For the excess of those species over their background."""
        own = [self.species[k] for k in numbers]
        species = [s._replace(initial=s.initial - c) for s, c in zip(own, background, strict=True)]
        schedules = [
            replace(s, species=k, n_species=len(own), background=background[k] * s.is_held)
            for k, number in enumerate(numbers)
            for s in self.schedules
            if s.species == number
        ]
        return Transport(species, schedules, self.duration)

    def odd_porosities(self, numbers: Iterable[int]) -> list[str]:
        """Those of some species whose mobile porosity is not that of the first."""
        first, *others = (self.species[k] for k in numbers)
        return [s.name for s in others if not np.allclose(s.porosity, first.porosity, 1e-9, 0)]

    def check_sharing(self, numbers: Sequence[int]) -> None:
        """Refuse species that cannot share their particles."""
        for name in self.odd_porosities(numbers):
            raise ValueError(
                f"{name} has another mobile porosity than {self.species[numbers[0]].name}, but in"
                " this run they share their particles. Give them the same, or choose some with"
                " models=[...]."
            )

    @property
    def shared_retardation(self) -> Array | None:
        """Each cell's R, if all species sorb linearly and alike, or not at all."""
        factors = [1 + s.reactions.solids * s.reactions.distcoef / s.porosity for s in self.species]
        is_linear = all(s.reactions.isotherm in ("", "linear") for s in self.species)
        is_alike = all(np.allclose(own, factors[0], 1e-9, 0) for own in factors)
        return factors[0] if is_linear and is_alike else None

    def processes(
        self, flow: Flow, is_retarded: bool, is_own: bool = False, is_upright: bool = False
    ) -> list[Any]:
        """A flow that `is_retarded` needs no sorption. One that `is_upright` is a vertical line.

        If it `is_own`, no user will see it, so that diluted inflows can become sources and each
        named boundary can have its own budget.
        """
        water, held = self.species[0].porosity, [s for s in self.schedules if s.is_held]
        inflow, injections = inflows(flow.domain, held, len(self.species), is_own)
        reactions = [species.reactions for species in self.species]
        source, holding = (SrcProcess, CncProcess) if is_own else (MassSource, HeldConcentration)
        coefficients = [species.dispersion for species in self.species]
        if is_upright:  # A line has only a longitudinal dispersivity, which is then ALV.
            coefficients = [own[:, [0, 4, 2, 3, 4, 5]] for own in coefficients]
        return [
            *[_Unshared(self)] * bool(self.odd_porosities(range(len(self.species)))),
            Advection(flow, inflow or 0.0),
            *_dispersion(flow, coefficients),
            *(source(s, name=s.name) for s in self.schedules if not s.is_held),
            *injections,
            *(() if is_retarded else _sorption(flow, reactions, water)),
            *self._immobile(flow, water),
            *_decay(flow, reactions, water),
            *(holding(s, None, s.name) for s in held),
        ]

    def _immobile(self, flow: Flow, water: Array) -> Iterator[MobileImmobile]:
        for k, species in enumerate(self.species):
            for zone in species.immobile:
                others = [zone.reactions._replace(isotherm="", order=None)] * len(self.species)
                own = [*others[:k], zone.reactions, *others[k + 1 :]]
                capacity, rate, initial = (
                    _parameter(flow, [values * (j == k) for j in range(len(own))])
                    for values in (zone.porosity / water, zone.rate / water, zone.initial)
                )
                sorption = next(_sorption(flow, own, water), None)
                decay = next(_decay(flow, own, water), Decay(0.0))
                yield MobileImmobile(
                    capacity, rate, initial=initial, sorption=sorption, decay=decay
                )


@dataclass(frozen=True, eq=False)
class _Unshared(BuiltIn[None]):
    """Stops a run of all processes of species that can only run apart."""

    transport: Transport

    def _advance(self, context: Context, memory: None) -> Change:
        self.transport.check_sharing(range(len(self.transport.species)))
        return Change()


def _parameter(flow: Flow, species: Sequence[Array]) -> Any:
    """From each species' values per cell; plain numbers if they do not vary."""
    values = np.column_stack(np.broadcast_arrays(*species))
    return values[0] if (values == values[0]).all() else CellValues(flow.domain, values)


def _sorption(flow: Flow, reactions: list[SorptionAndDecay], water: Array) -> Iterator[Sorption]:
    """One process for each isotherm, in which the other species do not sorb."""
    for isotherm in sorted({own.isotherm for own in reactions} - {""}):
        pairs = [(r, (r.isotherm == isotherm) * r.solids / water) for r in reactions]
        if isotherm == "linear":
            yield Retardation(_parameter(flow, [1 + solids * r.distcoef for r, solids in pairs]))
        elif isotherm == "freundlich":
            exponents = [r.sp2 if r.isotherm == isotherm else np.ones(1) for r in reactions]
            yield Freundlich(
                _parameter(flow, [solids * r.distcoef for r, solids in pairs]),
                _parameter(flow, exponents),
            )
        else:
            yield Langmuir(
                _parameter(flow, [solids * r.sp2 for r, solids in pairs]),
                _parameter(flow, [r.distcoef for r in reactions]),
            )


def _decay(flow: Flow, reactions: list[SorptionAndDecay], water: Array) -> Iterator[Decay]:
    """One process for each order."""
    for order in (order for order in (1, 0) if any(own.order == order for own in reactions)):
        rates = [own.decay * (own.order == order) for own in reactions]
        sorbed = [
            own.decay_sorbed * (own.order == order) * (1 if order else own.solids / water)
            for own in reactions
        ]
        yield Decay(_parameter(flow, rates), sorbed=_parameter(flow, sorbed), order=order)


@dataclass(frozen=True, eq=False)
class _MixedAcross:
    """A dispersion that mixes at once along the axes that have one cell, as GWT takes them to."""

    field: FlowDispersion
    factors: Array  # by axis: its dispersion over the sum of the others'; 0 leaves it as it is

    def __call__(self, positions: Array, time: float | None = None) -> Array:
        tensors = self.field(positions, time) * np.outer(self.factors == 0, self.factors == 0)
        return tensors + np.einsum("nii->n", tensors)[:, None, None] * np.diag(self.factors)


def single_cell_axes(flow: Flow) -> Mask:
    """For each axis, whether the model has only one row or column along it."""
    grid = flow.domain.periods[0].grid
    return np.equal(grid.shape if len(grid.shape) == 3 else (0, 0, 0), 1)[: grid.dimension] & (
        grid.n_cells > 1
    )


def _dispersion(flow: Flow, given: list[Array]) -> Iterator[Any]:
    """Mass transfer with the whole tensor or, if that is nearly singular, beside a walk."""
    grid, is_single = flow.domain.periods[0].grid, single_cell_axes(flow)
    # The columns of the transverse dispersivities that have an effect.
    across = [2] * (grid.dimension > 1 and not is_single[:2].any())
    across += [3, 5] * (grid.dimension == 3 and not is_single[:2].all())
    along = [1, 4][: 1 + (grid.dimension == 3)]

    def is_singular(own: Array) -> bool:
        least = own[:, along + across].min(axis=1) if across else np.inf
        return bool((_MOST_ANISOTROPY * least < own[:, along + across].max(axis=1)).any())

    if any(map(is_singular, given)):
        walked, transverse = np.zeros((len(given[0]), 4)), given[0][:, across].max(axis=1)
        walked[:, 1] = np.maximum(given[0][:, 1] - transverse, 0.0)
        given = [own - walked[:, 1:2] * [0, 1, 0, 0, 1, 0] for own in given]
        if any(is_singular(own) or own[:, [1, 4]].min() < 0 for own in given):
            raise ValueError(
                f"A dispersivity in DSP is under 1/{_MOST_ANISOTROPY} of another. That is allowed"
                " only if all transverse dispersivities are so small, and all models have the same"
                " ALH. Raise the smallest of ATH1, ATH2 and ATV."
            )
        yield RandomWalk(FlowDispersion(flow, _rows(walked)))
    fields: dict[bytes, Any] = {}
    for own in given:
        is_round = not is_single.any() and bool((own[:, [2, *along, *across]] == own[:, 1:2]).all())
        field = FlowDispersion(flow, _rows(own), is_round)
        if is_single.any():
            lengths = np.subtract(flow.domain.upper, flow.domain.lower)
            finest = grid.sizes[grid.volumes > 0, : grid.dimension][:, ~is_single].min()
            fields.setdefault(
                own.tobytes(), _MixedAcross(field, is_single * (1 + 100 * lengths / finest) ** 2)
            )
        fields.setdefault(own.tobytes(), field)
    if any(own[:, [0, *along, *across]].any() for own in given):
        each = [fields[own.tobytes()] for own in given]
        yield MassTransfer(each[0] if len(fields) == 1 else PerSpecies(*each), **SCHEME)


def _rows(coefficients: Array) -> Array:
    """One row, if all are alike."""
    return coefficients[:1].copy() if (coefficients == coefficients[0]).all() else coefficients
