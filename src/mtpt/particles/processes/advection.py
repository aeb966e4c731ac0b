"""Transport with the flow."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mtpt.particles.arrays import Array
from mtpt.particles.core.context import Change, Context, Tally
from mtpt.particles.core.process import BuiltIn
from mtpt.particles.core.splitting import MOVES
from mtpt.particles.fields.forms import Velocity, as_velocity, velocity_at
from mtpt.particles.flow.domain import FlowDomain
from mtpt.particles.flow.flow import Flow
from mtpt.particles.flow.inflow import Inflow, by_name
from mtpt.particles.flow.pathlines import FlowStep, check_domain
from mtpt.particles.flow.sample_cache import SampleCache


@dataclass(frozen=True, eq=False)
class Advection(BuiltIn[SampleCache]):
    """Move particles along dx/dt = v(x, t), by the fourth-order Runge-Kutta method.

    `velocity` is a constant, or a function of (positions, time) that returns the shape
    of the positions. It is only asked inside the domain, and inside the step. Particles
    carry equal amounts of fluid, so the flow should be free of divergence.

    Or it is a `Flow`, whose pathlines are followed exactly, for any Δt. `inflow` is then the
    concentration of the water that enters: a number, one per species, a function of
    (positions, time), or a dict of these by the name of a face, source or MODFLOW package, with
    0 for those left out. Without `inflow` nothing enters, and only outflow faces and cells
    that water cannot leave take particles, which is plain pathline tracking.

    >>> flow = mtpt.Flow.column(length=4, velocity=1)
    >>> run = mtpt.simulate(flow.fill(4), np.zeros(4), mtpt.Advection(flow, 7), dt=2, duration=2)
    >>> run.positions, run.concentrations
    (array([2.5, 3.5, 1.5, 0.5]), array([0., 0., 7., 7.]))
    """

    velocity: Velocity | Flow
    inflow: Inflow | None = None
    _role = MOVES

    def __post_init__(self) -> None:
        if isinstance(self.velocity, Flow):
            _ = self._inlets  # This refuses a wrong name at once.
        elif self.inflow is not None:
            raise ValueError("inflow needs a Flow, such as Flow.column(length, velocity).")
        else:
            object.__setattr__(self, "velocity", as_velocity(self.velocity))
        object.__setattr__(self, "_needs_particles", self._domain is None)

    @property
    def _domain(self) -> FlowDomain | None:
        return self.velocity.domain if isinstance(self.velocity, Flow) else None

    @cached_property
    def _inlets(self) -> dict[str, Any] | None:
        return (
            by_name(self.inflow, self._domain) if self._domain and self.inflow is not None else None
        )

    def _prepare(self, context: Context) -> Change:
        if self._domain:
            check_domain(self._domain, context)
            if self.inflow is not None and not context.timing.number:
                context.check_filled()
            # A source that comes before this process must know that the water is about to move.
            until = max(context.particles.advected_until, context.timing.time)
            return Change(context.particles._replace(advected_until=until), memory=SampleCache())
        return Change()

    def _advance(self, context: Context, memory: SampleCache) -> Change:
        if self._domain:
            return FlowStep(self._domain, self._inlets, memory, context).run()
        return _runge_kutta(self.velocity, context)


def _runge_kutta(velocity: Any, context: Context) -> Change:
    particles, timing = context.particles, context.timing
    x, dt = particles.points, timing.dt

    def slope(points: Array, time: float) -> Array:
        inside = points if points is x else context.walls.nearest_inside(points)
        return velocity_at(velocity, particles.shaped(inside), time)

    mean = k1 = k4 = slope(x, timing.span[0])
    if callable(velocity):
        k2 = slope(x + dt / 2 * k1, timing.time + dt / 2)
        k3 = slope(x + dt / 2 * k2, timing.time + dt / 2)
        k4 = slope(x + dt * k3, timing.span[1])
        mean = (k1 + 2 * (k2 + k3) + k4) / 6
    moved = x + dt * mean
    advected = float(dt**2 * np.vdot(mean[::16], mean[::16]) / len(mean[::16]))
    tally = Tally(advected, pressed=_pressed_against_walls(moved, k4, context))
    return Change(particles._replace(points=moved), tally=tally)


def _pressed_against_walls(ends: Array, velocity: Array, context: Context) -> float:
    """The share of the particles in this step. Warns once the steps' shares add up to 1%."""
    if not (walls := context.walls).reflects:
        return 0.0
    rows, axes = np.nonzero(((ends < walls.lower) | (ends > walls.upper)) & ~walls.periodic)
    across = np.abs(velocity[rows, axes]) > 1e-6 * np.abs(velocity[rows]).max(axis=1, initial=0.0)
    share = np.count_nonzero(across) / len(ends)
    if (summed := context.tally.pressed + share) > 0.01:
        context.warnings.once(
            "wall",
            f"Advection: the flow runs into a wall, and by t = {context.timing.end:g} has pressed"
            f" about {min(summed, 1):.0%} of the particles against it, where they pile up. Use a"
            " Flow, in which water enters and leaves, or make that axis periodic or open.",
        )
    return share
