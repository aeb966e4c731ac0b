"""One rule for the particles, the step and the kernels of a run, at any resolution.

At the resolution q, a run in d dimensions has q^(1 + d/2) particles and about q / 3 steps. So the
kernels always hold about as many particles as they need, and the error falls about as 1 / q.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mtpt.modflow.running.dispersion import mixing_recipe, single_cell_axes
from mtpt.modflow.running.plan import Plan
from mtpt.modflow.running.setup import Setup
from mtpt.particles.arrays import Array
from mtpt.particles.checks import columns
from mtpt.particles.fields.forms import PerSpecies
from mtpt.particles.flow.period import Period
from mtpt.particles.geometry.walls import walls_of
from mtpt.particles.processes.sorption import Sorption
from mtpt.particles.transfer.adaptive.surroundings import in_cells
from mtpt.particles.transfer.adaptive.widths import (
    COUNT,
    PEAK,
    XX,
    YY,
    ZZ,
    are_parallel,
    kernels_of,
    long_axes,
)

from .costs import Workload
from .groups import Group
from .steps import Timeline, edges_of, nearest_times

# These three are resolutions. Other constants are stated for the usual one, and scaled from it.
COARSEST = 12.0
_USUAL = 100.0
_FINEST = 1e6
_SEARCH_RATIO = 1.02  # A search for a resolution ends once its bounds are within this factor.
# A kernel needs this many neighbours at the usual resolution. That grows as its square root.
_USUAL_NEIGHBOURS = 20.0
_FEWEST_NEIGHBOURS = 10.0
_SAMPLES = 1000  # points, at which the flow and the kernels are judged
_MOMENTS = 4  # times, at which they are judged
_TRIAL_SAVES = 4  # times after the start, at which a trial is compared with other runs
_FASTER_WATER = 0.75  # the share of the water that is slower
# The mass transfer divides a step until its kernels hold this many times the neighbours that they
# need, by dimension. Short kernels follow bending streamlines and jumps, and their weights serve
# all substeps. In 3D the particles lie in streaks, which the thin side of a kernel must span.
_SPARE_NEIGHBOURS = 2.0, 2.0, 8.0
_MOST_SUBSTEPS = 16
# Where the kernels of a whole step would hold more than this many times the neighbours that they
# need, by dimension, dispersion is so fast that the step itself is shortened.
_CROWDED = 5.0, 10.0, 10.0
_MOST_SHORTENING = 4.0  # the factor by which it may be shortened
_STEPS_PER_RESOLUTION = 1 / 3
_EXCHANGES = 10  # of all the water, beyond which the number of steps grows with them
_HELD_PASSAGES = 8.0  # of the water through a held cell, in a step at the usual resolution
_ADDED_DISPERSION = 0.03  # The solids may add this share of it, at the usual resolution.
# A wall is a zone in which a user's reaction removes solute. It is strong if it lets less than
# exp(-3) of the solute pass with the water.
_STRONG_WALL = 3.0
# Solute that a kernel carries across a wall matters once the dispersivity is over this share of the
# kernel's reach.
_LEAK = 0.02
_LONG_KERNEL = 1.5  # times a wall's thickness: a shorter reach carries little across it
# A tensor may be singular. For an estimate of its kernel, its diagonal is raised by these shares.
_SHARE_OF_DIAGONAL = 1e-6
_SHARE_OF_TRACE = 1e-20
_SAME_TIME = 1e-9  # the share by which rounding may set a flow's time apart from a period's end


@dataclass(frozen=True, eq=False)
class Rung:
    """A rung is the run of one resolution. Printing it describes the run in words."""

    setup: Setup
    resolution: float
    dt: float  # the longest step
    stops: Array  # the times at which steps must end
    counts: Array  # of the steps between each two stops
    evaluated: Array
    least_neighbours: float
    workload: Workload
    error: float = math.nan  # the expected L2 error of the cell means, if trials have chosen all

    @cached_property
    def plan(self) -> Plan:
        """The run's plan. Check the cost first, since the plan lists every step."""
        return Plan(
            window=self.setup.window,
            n_particles=self.workload.n_particles,
            edges=edges_of(self.stops, self.counts),
            evaluated=self.evaluated,
            neighbours=self.least_neighbours,
            substeps=self.workload.substeps,
        )

    @property
    def seconds(self) -> float:
        """About how long the run takes on a laptop's core."""
        return self.workload.seconds(self.setup)

    def check_cost(self) -> None:
        """Refuse a run that would not fit in memory, or that would take over a week."""
        self.workload.check(self.setup)

    def __str__(self) -> str:
        seconds = self.seconds
        time = f"{seconds:.0f} s" if seconds < 120 else f"{seconds / 60:,.0f} min"
        workload = self.workload
        text = (
            f"The run has {workload.n_particles:,} particles and {workload.n_steps:,} steps of up"
            f" to {self.dt:.3g} time units.\nIt should take about {time} on a laptop, and"
            f" {workload.memory(self.setup) / 1e6:,.0f} MB for its particles."
        )
        if math.isfinite(self.error):
            expected = "1% or less" if self.error < 0.01 else f"{self.error:.1%}"
            text += f" The error should be about {expected}."
        return text


@dataclass(frozen=True, eq=False)
class Ladder:
    """A ladder has the runs of one group in one window."""

    group: Group
    setup: Setup

    @cached_property
    def dimension(self) -> int:
        """The number of axes with more than one cell."""
        return max(int(np.sum(~single_cell_axes(self.setup.flow))), 1)

    def at(
        self,
        resolution: float,
        n_particles: int | None = None,
        dt: float | None = None,
        is_trial: bool = False,
    ) -> Rung:
        """Return the run of that resolution, with whatever the user has fixed."""
        timeline = self._timeline
        n_particles = n_particles or self._n_particles(resolution)
        fewest_steps = 1
        if not dt:
            dt = self._step(resolution)
            # A brief period may bring all of the solute, so it must be refined too.
            n_steps = min(_STEPS_PER_RESOLUTION * resolution, timeline.duration / dt)
            fewest_steps = max(round(n_steps / timeline.n_stretches / 2), 1)
        stops, counts, evaluated = timeline.steps(dt, fewest_steps, is_trial)

        mean_dt = timeline.duration / counts[stops[1:] > timeline.onset].sum()
        neighbours = self._least_neighbours(resolution) if self.setup.mixing else 0.0
        substeps = self._substeps(n_particles, mean_dt, neighbours)
        kernels = self._kernels(n_particles, mean_dt / substeps, neighbours)
        workload = Workload(
            n_particles=n_particles,
            n_steps=int(counts.sum()),
            n_evaluated=len(evaluated) - 1,
            n_saved=len(timeline.required if is_trial else timeline.saved),
            neighbours=float(kernels[:, COUNT].mean()),
            substeps=substeps,
            turns=self._turns,
            near_barriers=self._share_near_barriers(kernels),
        )
        return Rung(self.setup, resolution, dt, stops, counts, evaluated, neighbours, workload)

    def resolution_for(self, n_particles: int | None, dt: float | None) -> float:
        """Return the resolution that has so many particles or, failing those, that step."""
        if n_particles:
            return n_particles ** (1 / (1 + self.dimension / 2))
        return _highest(lambda resolution: self._step(resolution) >= (dt or 0.0))

    def affordable(self, seconds: float) -> float:
        """Return the highest resolution that runs in that time."""
        if seconds == math.inf:
            return _FINEST
        return _highest(lambda resolution: self.at(resolution).seconds <= seconds)

    def equivalent(self, resolution: float, other: Setup) -> float:
        """Return the resolution that gives this window the density of particles of another."""
        volume = self._first_period.grid.volumes.sum()
        other_volume = other.flow.domain.periods[0].grid.volumes.sum()
        return resolution * (volume / other_volume) ** (1 / (1 + self.dimension / 2))

    def fewest_resolving(self) -> int:
        """Return about the fewest particles that resolve the dispersion of the whole run."""
        many = 10**6
        counts = self._kernels(many, self._timeline.duration, 0.0)[:, COUNT]
        typical = np.median(counts[counts > 0]) if counts.any() else np.inf
        return math.ceil(many * _FEWEST_NEIGHBOURS / typical)

    # The rules.

    def _n_particles(self, resolution: float) -> int:
        return math.ceil(resolution ** (1 + self.dimension / 2))

    def _least_neighbours(self, resolution: float) -> float:
        """Return the neighbours that each kernel must hold."""
        return max(_USUAL_NEIGHBOURS * math.sqrt(resolution / _USUAL), _FEWEST_NEIGHBOURS)

    def _substeps(self, n_particles: int, dt: float, neighbours: float) -> int:
        """Return into how many parts the mass transfer divides a step with crowded kernels."""
        if not neighbours:
            return 1
        count = self._kernels(n_particles, dt, 0.0)[:, COUNT].mean()
        wanted_count = _SPARE_NEIGHBOURS[self.dimension - 1] * neighbours
        # A kernel's width grows as √Δt, and so its neighbours as Δt^(d/2).
        parts = (count / wanted_count) ** (2 / self.dimension)
        return int(min(max(parts, 1), _MOST_SUBSTEPS))

    def _step(self, resolution: float) -> float:
        """Return the longest step that the flow, the kernels, a wall and the solids allow."""
        dt = self._step_at_1 / self._crowding / resolution
        dt = min(dt, self._step_at_wall(resolution, dt))
        has_sorption = any(isinstance(process, Sorption) for process in self.setup.processes)
        has_sorption |= bool(self.setup.reaction and self.setup.reaction.survey.immobile.names)
        squared_speed = float(np.mean(self._speeds**2))
        if has_sorption and squared_speed:
            # Solids add a dispersivity of v Δt / 2. A step shorter than the particles take from
            # one site to the next gains nothing.
            along = np.mean(np.linalg.eigvalsh(self._tensors)[:, -1])
            grid = self._first_period.grid
            spacing = (grid.extent / self._n_particles(resolution)) ** (1 / grid.dimension)
            wanted = 2 * _ADDED_DISPERSION * _USUAL / resolution * along / squared_speed
            return min(dt, max(wanted, spacing / squared_speed**0.5))
        return dt

    def _step_at_wall(self, resolution: float, dt: float) -> float:
        """Return the step whose kernels are as short as a wall is thick, or as they can be."""
        if self.wall_thickness == math.inf:
            return dt
        kernels = self._kernels(self._n_particles(resolution), dt, 0.0)
        fitting = (self.wall_thickness / self._reach_of(kernels)) ** 2
        sparsest = self._least_neighbours(resolution) / float(kernels[:, COUNT].mean())
        return dt * max(fitting, sparsest ** (2 / self.dimension))

    @cached_property
    def wall_thickness(self) -> float:
        """The thickness of a strong wall of a user's reaction, or infinity if there is none."""
        wall = self.setup.reaction.survey.wall if self.setup.reaction else None
        if not (wall and self._timeline.dispersion):
            return math.inf
        thickness = wall.thickness * self._timeline.cell_length
        speed = self._timeline.speed * np.mean(self._first_period.retardation(self._points))
        return thickness if wall.rate * thickness > _STRONG_WALL * speed > 0 else math.inf

    def reach_across_wall(self, rung: Rung) -> float:
        """Return how far a run's kernels reach if they carry solute across a wall, or else 0."""
        if self.wall_thickness == math.inf:
            return 0.0
        kernels = self._kernels(rung.workload.n_particles, rung.dt, rung.least_neighbours)
        reach = self._reach_of(kernels)
        dispersivity = self._timeline.dispersion / self._timeline.speed
        return reach if _LONG_KERNEL * self.wall_thickness < reach < dispersivity / _LEAK else 0.0

    @cached_property
    def _step_at_1(self) -> float:
        """The step, times q. Water that is exchanged many times, or held, needs shorter ones."""
        duration = self._timeline.duration
        held = self.group.transport.holds.cells
        turnover = 0.0
        passing = 0.0
        for period in self._periods:
            volumes = period.grid.volumes
            turnover += period.inlets.flows.sum() / volumes.sum() * duration / _MOMENTS
            wet = held[volumes[held] > 0]
            if len(wet):
                beyond = period.grid.neighbours(volumes > 0)[wet]
                gains = period.gains[wet].clip(0) * (beyond >= 0)
                passing = max(passing, float(np.median(gains.sum(axis=1) / volumes[wet])))
        by_turnover = duration / _STEPS_PER_RESOLUTION / max(turnover / _EXCHANGES, 1.0)
        return min(by_turnover, _HELD_PASSAGES * _USUAL / max(passing, 1e-300))

    @cached_property
    def _crowding(self) -> float:
        """The factor by which steps are shortened, since kernels would hold too many particles."""
        kernels = self._kernels(self._n_particles(_USUAL), self._step_at_1 / _USUAL, 0.0)
        most = _CROWDED[self.dimension - 1] * _USUAL_NEIGHBOURS
        excess = float(kernels[:, COUNT].mean()) / most
        return min(max(excess, 1.0) ** (2 / self.dimension), _MOST_SHORTENING)

    # What the rules know of the window.

    @property
    def _first_period(self) -> Period:
        return self.setup.flow.domain.periods[0]

    @cached_property
    def _points(self) -> Array:
        return columns(self.setup.flow.fill(_SAMPLES, seed=0))

    @cached_property
    def _moments(self) -> Array:
        """The few times, evenly spread after the onset, at which the flow is judged."""
        onset = self.group.onset
        duration = self.group.request.times[-1] - onset
        return onset + (np.arange(_MOMENTS) + 0.5) / _MOMENTS * duration

    @cached_property
    def _periods(self) -> list[Period]:
        return [self.setup.flow.domain.period(time) for time in self._moments]

    @cached_property
    def _velocities(self) -> Array:
        """The (moments, points, d) velocities of the particles."""
        return np.array([period.velocity(self._points) for period in self._periods])

    @property
    def _speeds(self) -> Array:
        return np.linalg.norm(self._velocities, axis=2)

    @cached_property
    def _tensors(self) -> Array:
        """D / R of the mass transfer at the sample points, as a mean over species and time."""
        count, dimension = self._points.shape
        mixing = self.setup.mixing
        if mixing is None:
            return np.zeros((count, dimension, dimension))
        dispersion = mixing.dispersion
        fields: Any = dispersion.values if isinstance(dispersion, PerSpecies) else [dispersion]
        tensors = [field(self._points, time) for field in fields for time in self._moments]
        factors = self._first_period.retardation(self._points)
        return np.mean(tensors, axis=0) / np.reshape(factors, (-1, 1, 1))

    @cached_property
    def _turns(self) -> bool:
        """Whether the long axes of the dispersion point in different directions."""
        return self._points.shape[1] > 1 and not are_parallel(long_axes(self._tensors))

    def _kernels(self, n_particles: int, dt: float, neighbours: float) -> Array:
        """Return the kernels at the sample points, for that many particles and neighbours."""
        grid = self._first_period.grid
        identity = np.eye(grid.dimension)
        traces = np.einsum("nii->n", self._tensors)[:, None, None]
        tensors = (
            self._tensors * (1 + _SHARE_OF_DIAGONAL * identity)
            + _SHARE_OF_TRACE * traces * identity
        )
        walls = walls_of(self.setup.flow.domain, self._points)
        surroundings = in_cells(self._points, grid, grid.volumes.sum() / n_particles, walls)
        return kernels_of(tensors, surroundings, dt, mixing_recipe(grid.dimension, neighbours))

    def _reach_of(self, kernels: Array) -> float:
        """Return about the longest half axis of a typical kernel."""
        axes = [XX, YY, ZZ][: self._first_period.grid.dimension]
        return float(np.sqrt(np.median(kernels[:, axes].sum(axis=1)))) or 1e-300

    def _share_near_barriers(self, kernels: Array) -> float:
        """Return the share of the water whose typical kernel may reach an inactive cell."""
        grid = self._first_period.grid
        active = kernels[kernels[:, PEAK] > 0]
        if not grid.has_barriers or not len(active):
            return 0.0
        reach = np.sqrt(np.median(active[:, [XX, YY, ZZ]], axis=0))[: grid.dimension]
        return float(grid.near_barriers(self._points, reach).mean())

    @cached_property
    def _timeline(self) -> Timeline:
        group = self.group
        request = group.request
        saved = request.times
        required = np.append(compared_times(saved), nearest_times(saved, request.chosen_times))

        # Within a stress period, a transient flow changes gradually.
        new_flows = np.array([spell.start for spell in group.spells if spell.has_new_flow])
        period_ends = group.site.simulation.ends
        is_new_period = np.isclose(
            nearest_times(period_ends, new_flows), new_flows, rtol=_SAME_TIME, atol=0
        )
        breaks = [new_flows[is_new_period]]
        if self.setup.reaction:
            breaks.append(self.setup.reaction.survey.switches)
        changes = [np.array([spell.start for spell in group.spells if not spell.has_new_flow])]
        for package in group.transport.schedules:
            if package.is_held:
                breaks.append(package.changes)
            else:
                changes.append(np.array(package.starts[1:]))

        speeds = self._speeds.max(axis=0)
        is_faster = speeds >= np.quantile(speeds, _FASTER_WATER)
        grid = self._first_period.grid
        cells, _ = grid.nearest(self._points[is_faster])
        velocities = np.abs(self._velocities[:, is_faster]).max(axis=0)
        crossing_rates = np.linalg.norm(velocities / grid.sizes[cells, : grid.dimension], axis=1)
        speed = float(np.median(speeds[is_faster]))
        directions = velocities / speeds[is_faster, None].clip(min=1e-300)
        along = np.einsum("ni,nij,nj->n", directions, np.abs(self._tensors[is_faster]), directions)
        # A curved isotherm keeps its fronts from widening.
        is_linear = all(species.reactions.is_linear for species in group.transport.species)
        return Timeline(
            saved=saved,
            required=np.unique(required),
            breaks=np.concatenate(breaks),
            changes=np.unique(np.concatenate(changes)),
            onset=group.onset,
            idle_dt=self._exchange_time if group.onset else math.inf,
            speed=speed,
            cell_length=speed / max(float(np.median(crossing_rates)), 1e-300),
            dispersion=float(np.median(along)) if is_linear else 0.0,
        )

    @property
    def _exchange_time(self) -> float:
        """The time in which as much water enters as there is, at the greatest inflow."""
        periods = self.setup.flow.domain.periods
        rates = [period.inlets.flows.sum() / period.grid.volumes.sum() for period in periods]
        return 1 / max(*rates, 1e-300)


def compared_times(saved: Array) -> Array:
    """Return 0, and the few saved times at which all runs are compared."""
    return saved[np.unique(np.linspace(0, len(saved) - 1, _TRIAL_SAVES + 1).round().astype(int))]


def _highest(is_allowed: Callable[[float], bool]) -> float:
    """Return about the highest resolution that is allowed, or else the coarsest."""
    low = COARSEST
    high = _FINEST
    while high > _SEARCH_RATIO * low:
        middle = math.sqrt(low * high)
        if is_allowed(middle):
            low = middle
        else:
            high = middle
    return low
