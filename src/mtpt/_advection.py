"""Transport with the flow."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ._checks import columns
from ._fields import Velocity, as_velocity, velocity_at
from ._flow.domain import FlowDomain
from ._flow.flow import Flow
from ._flow.inflow import Inflow, by_name
from ._flow.tracking import Tracker
from ._guards import ResolutionWarning
from ._process import BuiltIn, Runner, State, Step
from ._types import Array
from ._walls import Walls, walls_of


@dataclass(frozen=True, eq=False)
class Advection(BuiltIn):
    """Move particles along dx/dt = v(x, t), by the fourth-order Runge-Kutta method.

    `velocity` is a constant, or a function of (positions, time) that returns the shape
    of the positions. It is only asked inside the domain, and inside the step. Particles
    carry equal amounts of fluid, so the flow should be free of divergence.

    Or it is a `Flow`, whose pathlines are followed exactly, for any Δt. `inflow` is then the
    concentration of the water that enters: a number, one per species, a function of
    (positions, time), or a dict of these by the name of a face, source or MODFLOW package, with
    0 for those left out. Without `inflow` nothing enters, and only outflow faces and cells
    that water cannot leave take particles, which is plain pathline tracking.
    """

    velocity: Velocity | Flow
    inflow: Inflow | None = None

    def __post_init__(self) -> None:
        if isinstance(self.velocity, Flow):
            self._inlets()  # to refuse a wrong name at once
        elif self.inflow is not None:
            raise ValueError("inflow needs a Flow, such as Flow.column(length, velocity).")
        else:
            object.__setattr__(self, "velocity", as_velocity(self.velocity))

    @property
    def _domain(self) -> FlowDomain | None:
        return self.velocity.domain if isinstance(self.velocity, Flow) else None

    def _inlets(self) -> dict[str, Any] | None:
        return (
            None if self.inflow is None or not self._domain else by_name(self.inflow, self._domain)
        )

    def _start(self, state: State, step: Step) -> Runner:
        if self._domain:
            return Tracker(self._domain, self._inlets(), state, step)
        return _RungeKutta(self.velocity)


class _RungeKutta(Runner):
    def __init__(self, velocity: Any) -> None:
        self._velocity = velocity

    def apply(self, state: State, step: Step) -> State:
        x, dt, walls = state.positions, step.dt, walls_of(step.domain, state.positions)

        def slope(positions: Array, time: float) -> Array:
            inside = positions if positions is x else walls.nearest_inside(positions)
            return velocity_at(self._velocity, inside, time).reshape(x.shape)

        mean = k1 = k4 = slope(x, step._first_moment)
        if callable(self._velocity):
            k2 = slope(x + dt / 2 * k1, step.time + dt / 2)
            k3 = slope(x + dt / 2 * k2, step.time + dt / 2)
            k4 = slope(x + dt * k3, step._last_moment)
            mean = (k1 + 2 * (k2 + k3) + k4) / 6
        moved = x + dt * mean
        step._run.add("advected", dt**2 * np.vdot(mean[::16], mean[::16]) / len(mean[::16]))
        _check_walls(columns(moved), columns(k4), walls, step)
        return State(moved, state.concentrations)


def _check_walls(ends: Array, velocity: Array, walls: Walls, step: Step) -> None:
    """Warn once the flow has pressed a hundredth of the particles against a wall."""
    if not walls.reflects:
        return
    rows, axes = np.nonzero(((ends < walls.lower) | (ends > walls.upper)) & ~walls.periodic)
    across = np.abs(velocity[rows, axes]) > 1e-6 * np.abs(velocity[rows]).max(axis=1, initial=0.0)
    share = step._run.add("pressed", np.count_nonzero(across) / len(ends))
    if share > 0.01:
        step._run.warn(
            "wall",
            f"Advection: the flow runs into a wall, and by t = {step.time + step.dt:g} has pressed"
            f" about {min(share, 1):.0%} of the particles against it, where they pile up. Use a"
            " Flow, in which water enters and leaves, or make that axis periodic or open.",
            ResolutionWarning,
        )
