"""Chemistry on the particles."""

from collections.abc import Callable
from dataclasses import dataclass

from numpy.typing import ArrayLike

from ._checks import as_floats
from ._process import BuiltIn, Runner, State, Stateless, Step
from ._types import Array


@dataclass(frozen=True, eq=False)
class Reaction(BuiltIn):
    """Replace the concentrations by `function(concentrations, dt)`.

    The function gets a copy of all particles' concentrations, (N,) or (N, species),
    and returns those at the end of the step, in the same shape.
    """

    function: Callable[[Array, float], ArrayLike]

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise ValueError("function must be callable as function(concentrations, dt).")

    def _start(self, step: Step) -> Runner:
        return Stateless(self._advance)

    def _advance(self, state: State, step: Step) -> State:
        reacted = self.function(state.concentrations.copy(), step.dt)
        return State(state.positions, as_floats("The result of Reaction's function", reacted))
