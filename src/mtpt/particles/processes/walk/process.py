"""Spreading by Brownian motion."""

from dataclasses import dataclass
from functools import cached_property

from mtpt.particles.arrays import Array
from mtpt.particles.compiled.normal import standard_normal
from mtpt.particles.core.context import Change, Context, Spreader
from mtpt.particles.core.process import BuiltIn
from mtpt.particles.core.splitting import MOVES
from mtpt.particles.fields.dispersivity import FlowDispersion
from mtpt.particles.fields.forms import Dispersion, DispersionField, as_dispersion
from mtpt.particles.flow.domain import FlowDomain
from mtpt.particles.flow.flow import Flow
from mtpt.particles.flow.pathlines import check_domain

from .steps import reflect_obliquely, scale
from .varying import Substeps, varying_step


@dataclass(frozen=True, eq=False)
class RandomWalk(BuiltIn[Substeps | None]):
    """Move particles by √(2 D Δt) ξ: Eq. 21, which is exact for a constant D.

    `dispersion` is a number, a (d, d) tensor, one value per particle, or a function of
    positions, or of (positions, time), that returns (N,) values or (N, d, d) tensors.
    Values per particle travel with the particles. A function may jump or vanish: the walk
    keeps a uniform density uniform, and divides the time step as far as that takes. So the
    function is also asked at other points than the particles', and at other numbers of them.

    In a flow's domain the walk keeps to the water, and keeps its density in step with the
    porosity. The spreading from `split_dispersion` of a `Flow` walks along the streamlines.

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
        return DispersionField(self.dispersion)

    @cached_property
    def _streamlines(self) -> tuple[FlowDomain, Array] | None:
        """The flow and the dispersivity, if all of the dispersion is along a `Flow`."""
        given = self.dispersion
        if not isinstance(given, FlowDispersion) or not isinstance(given.velocity, Flow):
            return None
        is_along = not given.is_scalar and not given.coefficients[:, [0, 2, 3]].any()
        return (given.velocity.domain, given.coefficients[:, 1]) if is_along else None

    @property
    def _spreader(self) -> Spreader:
        return lambda context, chosen, species: self._field.tensors(context, chosen)

    def _prepare(self, context: Context) -> Change:
        if self._streamlines:
            check_domain(self._streamlines[0], context)
        elif self._field.is_function or not context.domain._is_uniform:
            return Change(memory=Substeps(jumps=not context.domain._is_uniform))
        return Change()

    def _advance(self, context: Context, memory: Substeps | None) -> Change:
        if self._streamlines:
            return _along_streamlines(*self._streamlines, context)
        return varying_step(self._field, memory, context) if memory else _step(self._field, context)


def _step(field: DispersionField, context: Context) -> Change:
    points = context.particles.points
    dispersion = field.during(context, points)
    moved = scale(standard_normal(context.rng, *points.shape), dispersion, context.timing.dt)
    moved += points
    if not isinstance(dispersion, float) and dispersion.ndim > 1:
        reflect_obliquely(moved, dispersion, context.walls)
    return Change(context.particles._replace(points=moved))


def _along_streamlines(domain: FlowDomain, dispersivity: Array, context: Context) -> Change:
    """With one dispersivity, or one for each cell."""
    points, period = context.particles.points, domain.period(context.water_time)
    flux, largest = period.flux, dispersivity.max()
    if len(dispersivity) > 1:
        # A step's travel time goes as √(α / v), so a lower α acts as a higher v.
        flux = flux._replace(
            speed=flux.speed * (largest / dispersivity.clip(1e-30 * largest + 1e-300))
        )
    steps = (2 * largest * context.timing.dt) ** 0.5 * standard_normal(context.rng, len(points), 1)
    moved = period.grid.walk_along(flux, points, steps[:, 0], context.rng.random(len(points)))
    return Change(context.particles._replace(points=moved))
