"""The DSP packages of the transport models, as a mass transfer and perhaps a walk."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from mtpt.particles.arrays import Array, Mask
from mtpt.particles.checks import columns
from mtpt.particles.core.context import Context
from mtpt.particles.fields.dispersivity import FlowDispersion
from mtpt.particles.fields.forms import PerSpecies
from mtpt.particles.fields.tensors import hydrodynamic
from mtpt.particles.flow.flow import Flow
from mtpt.particles.flow.period import Period
from mtpt.particles.processes.mass_transfer import MassTransfer
from mtpt.particles.processes.walk.process import RandomWalk
from mtpt.particles.transfer.adaptive.widths import Recipe
from mtpt.particles.transfer.default import default_recipe
from mtpt.particles.transfer.schemes import RecipeScheme

_MOST_ANISOTROPY = 1000  # the ratio of two dispersivities up to which no walk is needed
_LEEWAY = 4  # times that, if an earlier run without a walk is repeated with other values
_DIFFC, _ALH, _ATH1, _ATH2, _ALV, _ATV = range(6)  # the columns of a species' dispersion
# A line has only a longitudinal dispersivity, which is ALV if the line is vertical.
_UPRIGHT = [_DIFFC, _ALV, _ATH1, _ATH2, _ALV, _ATV]
# Across a single cell, kernels must span its whole width even if they are this many times shorter
# than the finest cell along the other axes.
_SHORTEST_KERNEL = 100


@dataclass(frozen=True, eq=False)
class StretchedPeriod(Period):
    """A period in which some cells are drawn out, to close the gaps of cells with IDOMAIN = -1."""

    stretch: Array = field(kw_only=True)  # each cell's height, over its true one


@dataclass(frozen=True, eq=False)
class Mixing(MassTransfer):
    """Mixing is the library's default scheme, with the kernels that a plan has chosen.

    The plan fixes the steps too. If sorption divided them, a change of the dispersivity would
    change the steps, and so the particles that sinks take.
    """

    least_neighbours: float = 0.0
    substeps: int = 1
    _fixes_the_step = True

    def _scheme(self, context: Context) -> RecipeScheme:
        recipe = mixing_recipe(context.particles.points.shape[1], self.least_neighbours)
        return RecipeScheme(recipe, self.tolerance, context, self.substeps)


def mixing_recipe(dimension: int, neighbours: float) -> Recipe:
    """Return the recipe for kernels that hold at least so many particles.

    The flow keeps the particles nearly even, so weighing them by their volumes would gain little.
    It would also take the water beyond the window's edge for a gap between them.
    """
    return default_recipe(dimension)._replace(neighbours=neighbours, weighs_volumes=False)


@dataclass(frozen=True, eq=False)
class _DspField:
    """The dispersion tensor of one species, as a function of the positions and the time."""

    flow: Flow
    coefficients: Array  # with one row, or one for each cell

    def __call__(self, positions: Array, time: float) -> Array:
        points = columns(positions)
        period = self.flow.domain.period(time)
        velocities = self.flow._pore_velocity(points, time)
        if len(self.coefficients) == 1 and not isinstance(period, StretchedPeriod):
            return self._mixed_across(hydrodynamic(velocities, self.coefficients))

        cells, _ = period.grid.nearest(points)
        coefficients = self.coefficients
        if len(coefficients) > 1:
            coefficients = coefficients.take(cells, axis=0)
        if not isinstance(period, StretchedPeriod):
            return self._mixed_across(hydrodynamic(velocities, coefficients))
        stretch = period.stretch[cells]
        velocities[:, 2] /= stretch
        tensors = hydrodynamic(velocities, coefficients)
        tensors[:, 2, :] *= stretch[:, None]
        tensors[:, :, 2] *= stretch[:, None]
        return self._mixed_across(tensors)

    def _mixed_across(self, tensors: Array) -> Array:
        """Make the tensors mix at once along the axes that have one cell, as GWT takes them to."""
        factors = self._factors
        if not factors.any():
            return tensors
        tensors = tensors * np.outer(factors == 0, factors == 0)
        return tensors + np.einsum("nii->n", tensors)[:, None, None] * np.diag(factors)

    @cached_property
    def _factors(self) -> Array:
        """Each axis's dispersion over the sum of the others', or 0 if it has several cells."""
        is_single = single_cell_axes(self.flow)
        if not is_single.any():
            return np.zeros(len(is_single))
        domain = self.flow.domain
        grid = domain.periods[0].grid
        lengths = np.subtract(domain.upper, domain.lower)
        finest = grid.sizes[grid.volumes > 0, : grid.dimension][:, ~is_single].min()
        return is_single * (1 + _SHORTEST_KERNEL * lengths / finest) ** 2


def single_cell_axes(flow: Flow) -> Mask:
    """Return for each axis whether the model has only one row or column along it."""
    grid = flow.domain.periods[0].grid
    is_rectilinear = len(grid.shape) == 3
    if not is_rectilinear or grid.n_cells == 1:
        return np.zeros(grid.dimension, bool)
    return np.equal(grid.shape[: grid.dimension], 1)


def dispersion_processes(
    flow: Flow, coefficients: list[Array], is_upright: bool, avoids_walk: bool = False
) -> Iterator[Any]:
    """Yield a mass transfer with each species' tensor, after a walk if that is nearly singular.

    The flow `is_upright` if it is a vertical line. A run `avoids_walk` if it repeats one that had
    none, since a walk would move all particles elsewhere.
    """
    if is_upright:
        coefficients = [values[:, _UPRIGHT] for values in coefficients]
    dimension = flow.domain.periods[0].grid.dimension
    is_single = single_cell_axes(flow)
    # These are the dispersivities that have an effect in this grid.
    along = [_ALH, _ALV] if dimension == 3 else [_ALH]
    across = []
    if dimension > 1 and not is_single[:2].any():
        across += [_ATH1]
    if dimension == 3 and not is_single[:2].all():
        across += [_ATH2, _ATV]

    most = _MOST_ANISOTROPY * (_LEEWAY if avoids_walk else 1)
    if across and any(_is_singular(values[:, along + across], most) for values in coefficients):
        walk, coefficients = _with_walk(flow, coefficients, along, across)
        yield walk
    if not any(values[:, [_DIFFC, *along, *across]].any() for values in coefficients):
        return
    # Species with equal coefficients share one field, which is then evaluated once.
    fields = {values.tobytes(): _DspField(flow, _rows(values)) for values in coefficients}
    by_species = [fields[values.tobytes()] for values in coefficients]
    yield Mixing(by_species[0] if len(fields) == 1 else PerSpecies(*by_species))


def _is_singular(dispersivities: Array, most_anisotropy: float = _MOST_ANISOTROPY) -> bool:
    """Tell whether a cell's dispersivities are too unlike for mass transfer alone."""
    return bool((most_anisotropy * dispersivities.min(axis=1) < dispersivities.max(axis=1)).any())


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


def _rows(coefficients: Array) -> Array:
    """Return only the first row of the coefficients, if all are alike."""
    return coefficients[:1].copy() if (coefficients == coefficients[0]).all() else coefficients
