"""The processes that do what a simulation's transport models do."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mtpt._fields.dispersivity import FlowDispersion
from mtpt._fields.forms import PerSpecies
from mtpt._flow.flow import CellValues, Flow
from mtpt._processes.advection import Advection
from mtpt._processes.decay import Decay
from mtpt._processes.held import HeldConcentration
from mtpt._processes.immobile import MobileImmobile
from mtpt._processes.mass_transfer import MassTransfer
from mtpt._processes.sorption import Freundlich, Langmuir, Retardation, Sorption
from mtpt._processes.source import MassSource
from mtpt._processes.walk.process import RandomWalk
from mtpt._types import Array, Mask

from .mixing import ModelInflow
from .schedules import Schedule
from .species import Reactions, Species

_MOST_ANISOTROPY = 1000  # that mass transfer takes alone
# A kernel that ends at four bandwidths loses under 1% of D, and has a fraction of the neighbours.
# The harmonic mean keeps solute from passing too fast into a cell of nearly still water.
SCHEME: dict[str, Any] = {"beta": 0.7, "cutoff": 4.0, "average": "harmonic"}


class Transport(NamedTuple):
    """What the transport models give, besides the flow."""

    species: list[Species]
    schedules: list[Schedule]
    inflow: dict[str, Array | None]  # by package; None where it varies

    @property
    def shared_retardation(self) -> Array | None:
        """Each cell's R, if all species sorb linearly and alike."""
        factors = [1 + s.reactions.solids * s.reactions.distcoef / s.porosity for s in self.species]
        is_linear = all(s.reactions.isotherm == "linear" for s in self.species)
        return (
            factors[0]
            if is_linear and all(np.array_equal(f, factors[0]) for f in factors)
            else None
        )

    def processes(self, flow: Flow, retardation: Array | None = None) -> list[Any]:
        """With a `retardation`, the flow's cells hold R times their water, and need no sorption."""
        factors = np.ones(1) if retardation is None else retardation
        water, held = self.species[0].porosity * factors, [s for s in self.schedules if s.is_held]
        inflow = {
            name: ModelInflow(flow.domain, name, held) if value is None or value.any() else value
            for name, value in self.inflow.items()
            if name in flow.domain.survey.inlets
        }
        reactions = [species.reactions for species in self.species]
        return [
            Advection(flow, inflow or 0.0),
            *(MassSource(s, name=s.name) for s in self.schedules if not s.is_held),
            *_dispersion(flow, self.species, factors),
            *(_sorption(flow, reactions, water) if retardation is None else ()),
            *self._immobile(flow, water),
            *_decay(flow, reactions, water, retardation),
            *(HeldConcentration(s, None, s.name) for s in held),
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
                decay = next(_decay(flow, own, water, None), Decay(0.0))
                yield MobileImmobile(
                    capacity, rate, initial=initial, sorption=sorption, decay=decay
                )


def _parameter(flow: Flow, species: Sequence[Array]) -> Any:
    """From each species' values per cell; plain numbers if they do not vary."""
    values = np.column_stack(np.broadcast_arrays(*species))
    return values[0] if (values == values[0]).all() else CellValues(flow.domain, values)


def _sorption(flow: Flow, reactions: list[Reactions], water: Array) -> Iterator[Sorption]:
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


def _decay(
    flow: Flow, reactions: list[Reactions], water: Array, retardation: Array | None
) -> Iterator[Decay]:
    """One process for each order. With a `retardation`, the particles carry the sorbed mass too."""
    for order in (order for order in (1, 0) if any(own.order == order for own in reactions)):
        rates = [own.decay * (own.order == order) for own in reactions]
        sorbed = [
            own.decay_sorbed * (own.order == order) * (1 if order else own.solids / water)
            for own in reactions
        ]
        if retardation is not None:
            share = 1 - 1 / retardation if order else 1.0
            rates = [
                rate / retardation + share * other
                for rate, other in zip(rates, sorbed, strict=True)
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


def _dispersion(flow: Flow, species: list[Species], retardation: Array) -> Iterator[Any]:
    """Mass transfer with the whole tensor or, if that is nearly singular, beside a walk."""
    grid, is_single = flow.domain.periods[0].grid, single_cell_axes(flow)
    # The columns of the transverse dispersivities that have an effect.
    across = [2] * (not is_single[:2].any()) + [3, 5] * (
        grid.dimension == 3 and not is_single[:2].all()
    )
    given = [
        np.column_stack([s.dispersion[:, 0] / retardation, s.dispersion[:, 1:]]) for s in species
    ]

    def is_singular(own: Array) -> bool:
        least = own[:, across].min(axis=1, initial=np.inf)
        return bool((_MOST_ANISOTROPY * least < own[:, [1, *across]].max(axis=1)).any())

    if any(map(is_singular, given)):
        along, transverse = np.zeros((len(given[0]), 4)), given[0][:, across].max(axis=1)
        along[:, 1] = np.maximum(given[0][:, 1] - transverse, 0.0)
        given = [own - along[:, 1:2] * [0, 1, 0, 0, 1, 0] for own in given]
        if any(is_singular(own) or own[:, [1, 4]].min() < 0 for own in given):
            raise ValueError(
                f"A dispersivity in DSP is under 1/{_MOST_ANISOTROPY} of another. Particles take"
                " that only if all transverse ones are, and all models have the same ALH. Raise"
                " ATH1, ATH2 and ATV."
            )
        yield RandomWalk(FlowDispersion(flow, _rows(along)))
    fields: dict[bytes, Any] = {}
    for own in given:
        is_round = not is_single.any() and bool((own[:, [4, *across]] == own[:, 1:2]).all())
        field = FlowDispersion(flow, _rows(own), is_round)
        if is_single.any():
            lengths = np.subtract(flow.domain.upper, flow.domain.lower)
            finest = grid.sizes[grid.volumes > 0, : grid.dimension][:, ~is_single].min()
            fields.setdefault(
                own.tobytes(), _MixedAcross(field, is_single * (1 + 100 * lengths / finest) ** 2)
            )
        fields.setdefault(own.tobytes(), field)
    if any(own[:, [0, 1, *across]].any() for own in given):
        each = [fields[own.tobytes()] for own in given]
        yield MassTransfer(each[0] if len(fields) == 1 else PerSpecies(*each), **SCHEME)


def _rows(coefficients: Array) -> Array:
    """One row, if all are alike."""
    return coefficients[:1].copy() if (coefficients == coefficients[0]).all() else coefficients
