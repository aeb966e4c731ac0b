"""Spreading by Brownian motion."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ._checks import columns
from ._fast.motion import standard_normal
from ._fields import Dispersion, DispersionField, as_dispersion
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
    """

    dispersion: Dispersion

    def __post_init__(self) -> None:
        object.__setattr__(self, "dispersion", as_dispersion(self.dispersion))

    def _start(self, step: Step) -> Runner:
        field = DispersionField(self.dispersion)
        return VaryingWalk(field) if field.is_function else Stateless(partial(_walk, field))


def _walk(field: DispersionField, state: State, step: Step) -> State:
    points, dispersion = columns(state.positions), field.at(state.positions, step.time)
    moved = scale(standard_normal(step.rng, *points.shape), dispersion, step.dt)
    moved += points
    if np.ndim(dispersion) > 1:
        reflect_obliquely(moved, dispersion, walls_of(step.domain, points))
    return State(moved.reshape(state.positions.shape), state.concentrations)
