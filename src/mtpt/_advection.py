"""Transport with the flow."""

from dataclasses import dataclass

from ._fields import Velocity, as_velocity, velocity_at
from ._process import BuiltIn, Runner, State, Stateless, Step
from ._types import Array
from ._walls import walls_of


@dataclass(frozen=True, eq=False)
class Advection(BuiltIn):
    """Move particles along dx/dt = v(x, t), by the fourth-order Runge-Kutta method.

    `velocity` is a constant, or a function of (positions, time) that returns the shape
    of the positions. It is only asked inside the domain. Particles carry equal amounts
    of fluid, so the flow should be free of divergence.
    """

    velocity: Velocity

    def __post_init__(self) -> None:
        object.__setattr__(self, "velocity", as_velocity(self.velocity))

    def _start(self, step: Step) -> Runner:
        return Stateless(self._advance)

    def _advance(self, state: State, step: Step) -> State:
        x, dt = state.positions, step.dt

        def slope(positions: Array, delay: float) -> Array:
            inside = walls_of(step.domain, x).nearest_inside(positions) if delay else positions
            return velocity_at(self.velocity, inside, step.time + delay).reshape(x.shape)

        mean = k1 = slope(x, 0.0)
        if callable(self.velocity):
            k2 = slope(x + dt / 2 * k1, dt / 2)
            k3 = slope(x + dt / 2 * k2, dt / 2)
            mean = (k1 + 2 * (k2 + k3) + slope(x + dt * k3, dt)) / 6
        return State(x + dt * mean, state.concentrations)
