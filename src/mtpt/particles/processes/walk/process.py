"""The process `RandomWalk` chooses the kind of step that suits its dispersion."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array
from mtpt.particles.compiled.normal import standard_normal
from mtpt.particles.core.context import Change, Context, Spreader
from mtpt.particles.core.process import BuiltIn
from mtpt.particles.core.splitting import MOVES
from mtpt.particles.fields.dispersivity import FlowDispersion
from mtpt.particles.fields.forms import Dispersion, DispersionField, as_dispersion
from mtpt.particles.fields.tensors import LONGITUDINAL
from mtpt.particles.flow.domain import FlowDomain
from mtpt.particles.flow.pathlines import check_domain

from .steps import TINY, reflect_obliquely, scale_noise
from .varying import Substeps, varying_step

# A cell without dispersivity gets this share of the largest, so that we can divide by it.
_LEAST_DISPERSIVITY = 1e-30


class _Streamlines(NamedTuple):
    """A walk along streamlines needs only the flow and its longitudinal dispersivity."""

    domain: FlowDomain
    dispersivities: Array  # one for all cells, or one for each


@dataclass(frozen=True, eq=False)
class RandomWalk(BuiltIn[Substeps | None]):
    """Move particles by √(2 D Δt) ξ: Eq. 21, which is exact for a constant D.

    `dispersion` is a number, a (d, d) tensor, one value per particle, or a function of
    positions, or of (positions, time), that returns (N,) values or (N, d, d) tensors.
    Values per particle travel with the particles. A function may jump or vanish: the walk
    keeps a uniform density uniform, and divides the time step as far as that takes. So the
    function is also asked at other points than the particles', and at other numbers of them.

    In a flow's domain the walk keeps to the water, and keeps its density in step with the
    porosity. The spreading from `split_dispersion` of a `Flow` walks along the streamlines, in
    one piece. The whole `dispersion_tensor` of a `Flow` jumps wherever the velocity does, between
    the cells, and can take up to 256 substeps.

    >>> x = np.zeros(100_000)
    >>> run = mtpt.simulate(x, x, mtpt.RandomWalk(0.5), dt=1, duration=2, seed=1)
    >>> print(round(run.positions.var(), 1))
    2.0
    """

    dispersion: Dispersion
    _role = MOVES
    _walks = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "dispersion", as_dispersion(self.dispersion))

    @cached_property
    def _field(self) -> DispersionField:
        """The dispersion, ready to be evaluated during a run."""
        return DispersionField(self.dispersion)

    @cached_property
    def _streamlines(self) -> _Streamlines | None:
        """The streamlines to walk along, if all of the dispersion is along a `Flow`."""
        dispersion = self.dispersion
        if not isinstance(dispersion, FlowDispersion) or not dispersion.is_along_streamlines:
            return None
        return _Streamlines(dispersion.velocity.domain, dispersion.coefficients[:, LONGITUDINAL])

    @property
    def _spreader(self) -> Spreader:
        """The walk's dispersion, which is the same for all species."""
        return lambda context, rows, species: self._field.tensors(context, rows)

    def _prepare(self, context: Context) -> Change:
        """Check the domain, and give a memory of its substeps to a walk that may need them."""
        if self._streamlines is not None:
            check_domain(self._streamlines.domain, context)
            return Change()
        if not context.domain._is_uniform:
            # Only the Metropolis rule keeps the particles' density in step with the porosity.
            return Change(memory=Substeps(jumps=True))
        if self._field.is_function:
            return Change(memory=Substeps(jumps=False))
        return Change()

    def _advance(self, context: Context, memory: Substeps | None) -> Change:
        """Move the particles by one time step."""
        if self._streamlines is not None:
            moved = _step_along(self._streamlines, context)
        elif memory is None:
            moved = _constant_step(self._field, context)
        else:
            moved, memory = varying_step(self._field, memory, context)
        return Change(context.particles._replace(points=moved), memory=memory)


def _constant_step(field: DispersionField, context: Context) -> Array:
    """Return the (N, d) points after a step of Eq. 21, in which each particle's D is constant."""
    points = context.particles.points
    dispersion = field.during(context, points)
    noise = standard_normal(context.rng, *points.shape)
    moved = scale_noise(noise, dispersion, context.timing.dt)
    moved += points
    # With a scalar D, the plain reflection that the time loop applies is the right one.
    if isinstance(dispersion, np.ndarray) and dispersion.ndim > 1:
        reflect_obliquely(moved, dispersion, context.walls)
    return moved


def _step_along(streamlines: _Streamlines, context: Context) -> Array:
    """Return the (N, d) points after a random step forwards or backwards along the flow."""
    points = context.particles.points
    period = streamlines.domain.period(context.water_time)
    flux = period.flux
    largest = streamlines.dispersivities.max()
    if len(streamlines.dispersivities) > 1:
        # All steps are drawn for the largest dispersivity α. A step's travel time goes as
        # √(α / v), so a cell's lower α acts as a higher speed v.
        dispersivities = streamlines.dispersivities.clip(_LEAST_DISPERSIVITY * largest + TINY)
        flux = flux._replace(speed=flux.speed * (largest / dispersivities))
    noise = standard_normal(context.rng, len(points), 1)[:, 0]
    steps = (2 * largest * context.timing.dt) ** 0.5 * noise
    draws = context.rng.random(len(points))
    return period.grid.walk_along(flux, points, steps, draws)
