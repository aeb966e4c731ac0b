"""Transport with the flow."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.core.context import Change, Context, Tally
from mtpt.particles.core.process import Advects, BuiltIn
from mtpt.particles.core.splitting import MOVES
from mtpt.particles.fields.forms import Velocity, as_velocity, velocity_at
from mtpt.particles.flow.domain import FlowDomain
from mtpt.particles.flow.flow import Flow
from mtpt.particles.flow.inflow import ByEntry, Inflow, inflow_by_inlet
from mtpt.particles.flow.pathlines import FlowStep, check_domain
from mtpt.particles.flow.sample_cache import SampleCache

# A flow along a wall may cross it by round-off, which is under this share of its speed.
_ROUND_OFF = 1e-6
_MOST_PRESSED = 0.01  # the share of the particles that may run into a wall without a warning


class _InAFlow(NamedTuple):
    """Advection through a `Flow` keeps its inlets and its samples during a run."""

    inlets: dict[str, Any] | None  # the concentration at each, or None if no particles enter
    cache: SampleCache


@dataclass(frozen=True, eq=False)
class Advection(BuiltIn[_InAFlow], Advects):
    """Move particles along dx/dt = v(x, t), by the fourth-order Runge-Kutta method.

    `velocity` is a constant, or a function of (positions, time) that returns the shape
    of the positions. It is only asked inside the domain, and inside the step. Particles
    carry equal amounts of fluid, so the flow should be free of divergence.

    `velocity` may also be a `Flow`, whose pathlines are followed exactly. `inflow` is then the
    concentration of the water that enters: a number, one per species, a function of
    (positions, time), or a dict of these by the name of a face, source or MODFLOW package, with
    0 for those left out. A type of package, such as "wel", stands for all such packages that the
    dict does not name. Particles enter whole, so a little solute may wait at an inlet for the next
    step. The budget counts that solute as stored.

    Without `inflow` the water is clean. But if no other process needs the particles to fill the
    flow, they only track pathlines: none enters, and only outflow faces and cells that water cannot
    leave take any. Such a particle keeps its elevation when the water table moves, or stops at the
    water table. Any other particle keeps its relative height in the water.

    >>> flow = mtpt.Flow.column(length=4, velocity=1)
    >>> run = mtpt.simulate(flow.fill(4), np.zeros(4), mtpt.Advection(flow, 7), dt=2, duration=2)
    >>> run.positions, run.concentrations
    (array([2.5, 3.5, 1.5, 0.5]), array([0., 0., 7., 7.]))
    """

    velocity: Velocity | Flow
    inflow: Inflow | ByEntry | None = None
    _role = MOVES
    _flow_step = FlowStep

    def __post_init__(self) -> None:
        if not isinstance(self.velocity, Flow):
            if self.inflow is not None:
                raise ValueError("inflow needs a Flow, such as Flow.column(length, velocity).")
            object.__setattr__(self, "velocity", as_velocity(self.velocity))
        elif self.inflow is not None:
            inflow_by_inlet(self.inflow, self.velocity.domain)  # This refuses a wrong name at once.
        # A flow lets new particles in, also once all have left.
        object.__setattr__(self, "_needs_particles", self._domain is None)

    @property
    def _domain(self) -> FlowDomain | None:
        return self.velocity.domain if isinstance(self.velocity, Flow) else None

    def _velocities(self, context: Context, rows: Indices) -> Array:
        particles = context.particles
        time = context.timing.now
        if self._domain:
            return self._domain.period(time).velocity(particles.points[rows])
        if callable(self.velocity):
            return velocity_at(self.velocity, particles.shaped(particles.points[rows]), time)
        return velocity_at(self.velocity, particles.state.positions, time)[rows]

    def _prepare(self, context: Context) -> Change:
        if not self._domain:
            return Change()
        check_domain(self._domain, context)
        inflow = self.inflow
        if inflow is None and any(process._needs_filled_flow for process in context.processes):
            inflow = 0.0
        inlets = None
        if inflow is not None:
            context.check_filled()
            inlets = inflow_by_inlet(inflow, self._domain)
        # A source that comes before this process must know that the water is about to move.
        until = max(context.particles.advected_until, context.timing.time)
        particles = context.particles._replace(advected_until=until)
        return Change(particles, memory=_InAFlow(inlets, SampleCache()))

    def _advance(self, context: Context, memory: _InAFlow) -> Change:
        if self._domain:
            return self._flow_step(self._domain, memory.inlets, memory.cache, context).run()
        return _runge_kutta(self.velocity, context)


def _runge_kutta(velocity: Any, context: Context) -> Change:
    """Take one step of the classical method of fourth order."""
    particles = context.particles
    timing = context.timing
    points = particles.points
    dt = timing.dt

    def slope(places: Array, time: float) -> Array:
        inside = places if places is points else context.walls.nearest_inside(places)
        return velocity_at(velocity, particles.shaped(inside), time)

    k1 = slope(points, timing.span[0])
    if callable(velocity):
        k2 = slope(points + dt / 2 * k1, timing.time + dt / 2)
        k3 = slope(points + dt / 2 * k2, timing.time + dt / 2)
        k4 = slope(points + dt * k3, timing.span[1])
        mean_velocity = (k1 + 2 * (k2 + k3) + k4) / 6
    else:
        k4 = k1
        mean_velocity = k1
    moved = points + dt * mean_velocity
    tally = Tally(pressed=_pressed_against_walls(moved, k4, context))
    return Change(particles._replace(points=moved), tally=tally)


def _pressed_against_walls(ends: Array, velocity: Array, context: Context) -> float:
    """Return the share of the particles that ran into a wall. Warn if too many have done so."""
    walls = context.walls
    if not walls.reflects:
        return 0.0
    rows, axes = np.nonzero(((ends < walls.lower) | (ends > walls.upper)) & ~walls.periodic)
    speeds = np.abs(velocity[rows]).max(axis=1, initial=0.0)
    share = np.count_nonzero(np.abs(velocity[rows, axes]) > _ROUND_OFF * speeds) / len(ends)
    share_so_far = context.tally.pressed + share
    if share_so_far > _MOST_PRESSED:
        context.warnings.once(
            "wall",
            f"Advection: the flow runs into a wall, and by t = {context.timing.end:g} has pressed"
            f" about {min(share_so_far, 1):.0%} of the particles against it, where they pile up."
            " Use a Flow, in which water enters and leaves, or make that axis periodic or open.",
        )
    return share
