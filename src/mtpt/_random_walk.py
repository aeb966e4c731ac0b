"""Spreading by Brownian motion."""

from dataclasses import dataclass
from functools import partial

from ._checks import columns
from ._dispersivity import FlowDispersion
from ._fast.normal import standard_normal
from ._fields import Dispersion, DispersionField, as_dispersion
from ._flow.domain import FlowDomain
from ._flow.flow import Flow
from ._flow.tracking import StreamlineWalk
from ._process import BuiltIn, Runner, State, Stateless, Step
from ._walk.steps import reflect_obliquely, scale
from ._walk.varying import VaryingWalk
from ._walls import walls_of


@dataclass(frozen=True, eq=False)
class RandomWalk(BuiltIn):
    """Move particles by √(2 D Δt) ξ: Eq. 21, which is exact for a constant D.

    `dispersion` is a number, a (d, d) tensor, one value per particle, or a function of
    positions, or of (positions, time), that returns (N,) values or (N, d, d) tensors.
    Values per particle travel with the particles. A function may jump or vanish: the walk
    keeps a uniform density uniform, and divides the time step as far as that takes. So the
    function is also asked at other points than the particles', and at other numbers of them.

    In a flow's domain the walk keeps to the water, and keeps its density in step with the
    porosity. The spreading from `split_dispersion` of a `Flow` walks along the streamlines.
    """

    dispersion: Dispersion

    def __post_init__(self) -> None:
        object.__setattr__(self, "dispersion", as_dispersion(self.dispersion))

    def _start(self, state: State, step: Step) -> Runner:
        given = self.dispersion
        if (
            isinstance(given, FlowDispersion)
            and isinstance(given.velocity, Flow)
            and given.excess is not None
        ) and not (given.molecular or given.transverse):
            return StreamlineWalk(given.velocity.domain, given.excess, step)
        field = DispersionField(given)
        uneven = isinstance(step.domain, FlowDomain) and not all(
            p.is_uniform for p in step.domain.periods
        )
        return (
            VaryingWalk(field, uneven)
            if field.is_function or uneven
            else Stateless(partial(_walk, field))
        )


def _walk(field: DispersionField, state: State, step: Step) -> State:
    points, dispersion = columns(state.positions), field.during(step, state.positions)
    moved = scale(standard_normal(step.rng, *points.shape), dispersion, step.dt)
    some = moved[:64].ravel()
    step._run.add("dispersed", some.dot(some) / len(some))
    moved += points
    if not isinstance(dispersion, float) and dispersion.ndim > 1:
        reflect_obliquely(moved, dispersion, walls_of(step.domain, points))
    return State(moved.reshape(state.positions.shape), state.concentrations)
