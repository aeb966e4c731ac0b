"""The processes that do what a simulation's transport models do."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from mtpt.modflow.reading.cnc_src import CncOrSrc
from mtpt.modflow.reading.site import Site
from mtpt.modflow.reading.species import SorptionAndDecay, Species, shared_retardation
from mtpt.particles.arrays import Array, Mask
from mtpt.particles.fields.dispersivity import FlowDispersion
from mtpt.particles.fields.forms import PerSpecies
from mtpt.particles.flow.flow import CellValues, Flow
from mtpt.particles.processes.advection import Advection
from mtpt.particles.processes.decay import Decay
from mtpt.particles.processes.immobile import MobileImmobile
from mtpt.particles.processes.mass_transfer import MassTransfer
from mtpt.particles.processes.sorption import Freundlich, Langmuir, Retardation, Sorption
from mtpt.particles.processes.walk.process import RandomWalk

from .accounts import CncProcess, SrcProcess
from .inflows import inflows

_MOST_ANISOTROPY = 1000  # that mass transfer takes alone
_DIFFC, _ALH, _ATH1, _ATH2, _ALV, _ATV = range(6)  # the columns of a species' dispersion
# A line has only a longitudinal dispersivity, which is ALV if the line is vertical.
_UPRIGHT = [_DIFFC, _ALV, _ATH1, _ATH2, _ALV, _ATV]


class Transport(NamedTuple):
    """What the transport models of one group give, as the excess over its background."""

    species: list[Species]
    schedules: list[CncOrSrc]

    @classmethod
    def of(cls, site: Site, numbers: list[int], background: Array) -> "Transport":
        """Take the site's species of those numbers, and subtract their background."""
        group_species = []
        schedules = []
        for k, number in enumerate(numbers):
            species = site.species[number]
            group_species.append(species._replace(initial=species.initial - background[k]))
            for schedule in site.schedules:
                if schedule.species == number:
                    subtracted = background[k] if schedule.is_held else 0.0
                    schedules.append(
                        replace(schedule, species=k, n_species=len(numbers), background=subtracted)
                    )
        return cls(group_species, schedules)

    @property
    def shared_retardation(self) -> Array | None:
        """Each cell's R if the species share one. Their flow is then retarded by that R."""
        return shared_retardation(self.species)

    def processes(self, flow: Flow, is_upright: bool) -> list[Any]:
        """Return the processes in a window's flow, which `is_upright` if it is a vertical line."""
        water = self.species[0].porosity
        reactions = [species.reactions for species in self.species]
        coefficients = [species.dispersion for species in self.species]
        if is_upright:
            coefficients = [dispersion[:, _UPRIGHT] for dispersion in coefficients]
        held = [schedule for schedule in self.schedules if schedule.is_held]
        sources = [schedule for schedule in self.schedules if not schedule.is_held]
        inflow, injections = inflows(flow.domain, held)

        processes: list[Any] = [Advection(flow, inflow or 0.0)]
        processes += _dispersion(flow, coefficients)
        processes += [SrcProcess(schedule, name=schedule.name) for schedule in sources]
        processes += injections
        if self.shared_retardation is None:
            processes += _sorption(flow, reactions, water)
        processes += self._immobile(flow, water)
        processes += _decay(flow, reactions, water)
        processes += [CncProcess(schedule, None, schedule.name) for schedule in held]
        return processes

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


def _dispersion(flow: Flow, coefficients: list[Array]) -> Iterator[Any]:
    """Yield a mass transfer with each species' tensor, beside a walk if that is nearly singular."""
    dimension = flow.domain.periods[0].grid.dimension
    is_single = single_cell_axes(flow)
    # These are the dispersivities that have an effect in this grid.
    along = [_ALH, _ALV] if dimension == 3 else [_ALH]
    across = []
    if dimension > 1 and not is_single[:2].any():
        across += [_ATH1]
    if dimension == 3 and not is_single[:2].all():
        across += [_ATH2, _ATV]

    if across and any(_is_singular(values[:, along + across]) for values in coefficients):
        walk, coefficients = _with_walk(flow, coefficients, along, across)
        yield walk
    if not any(values[:, [_DIFFC, *along, *across]].any() for values in coefficients):
        return
    # Species with equal coefficients share one field, which is then evaluated once.
    fields = {values.tobytes(): _field(flow, values, along + across) for values in coefficients}
    by_species = [fields[values.tobytes()] for values in coefficients]
    dispersion = by_species[0] if len(fields) == 1 else PerSpecies(*by_species)
    # The harmonic mean keeps solute from passing too fast into a cell of nearly still water.
    # `Ladder.at` chooses the kernel.
    yield MassTransfer(dispersion, average="harmonic")


def _is_singular(dispersivities: Array) -> bool:
    """Tell whether a cell's dispersivities are too unlike for mass transfer alone."""
    return bool((_MOST_ANISOTROPY * dispersivities.min(axis=1) < dispersivities.max(axis=1)).any())


def _with_walk(
    flow: Flow, coefficients: list[Array], along: list[int], across: list[int]
) -> tuple[RandomWalk, list[Array]]:
    """Return a walk for the excess of ALH over the transverse dispersivities, and what remains."""
    first = coefficients[0]
    walked = np.zeros((len(first), 4))
    walked[:, _ALH] = np.maximum(first[:, _ALH] - first[:, across].max(axis=1), 0.0)
    remaining = [values.copy() for values in coefficients]
    for values in remaining:
        values[:, [_ALH, _ALV]] -= walked[:, [_ALH]]
        if _is_singular(values[:, along + across]) or values[:, [_ALH, _ALV]].min() < 0:
            raise ValueError(
                f"A dispersivity in DSP is under 1/{_MOST_ANISOTROPY} of another. That is allowed"
                " only if all transverse dispersivities are so small, and all models have the same"
                " ALH. Raise the smallest of ATH1, ATH2 and ATV."
            )
    return RandomWalk(FlowDispersion(flow, _rows(walked))), remaining


def _field(flow: Flow, coefficients: Array, effective: list[int]) -> Any:
    """Return one species' dispersion, of whose dispersivities the `effective` ones matter."""
    is_single = single_cell_axes(flow)
    if not is_single.any():
        is_round = (coefficients[:, [_ATH1, *effective]] == coefficients[:, [_ALH]]).all()
        return FlowDispersion(flow, _rows(coefficients), bool(is_round))
    # Across a single cell, kernels must span its whole width even if they are a hundredth as long
    # as the finest cell along the other axes.
    grid = flow.domain.periods[0].grid
    lengths = np.subtract(flow.domain.upper, flow.domain.lower)
    finest = grid.sizes[grid.volumes > 0, : grid.dimension][:, ~is_single].min()
    factors = is_single * (1 + 100 * lengths / finest) ** 2
    return _MixedAcross(FlowDispersion(flow, _rows(coefficients), False), factors)


def _rows(coefficients: Array) -> Array:
    """One row, if all are alike."""
    return coefficients[:1].copy() if (coefficients == coefficients[0]).all() else coefficients
