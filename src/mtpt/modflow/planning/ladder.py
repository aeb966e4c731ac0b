"""One rule for the particles, the step and the kernels of a run, at any resolution.

At the resolution q, a run in d dimensions has q^(1 + d/2) particles and about q / 3 steps. So the
kernels always hold about as many particles as they need, and the error falls about as 1 / q.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mtpt.modflow.running.plan import Plan
from mtpt.modflow.running.processes import single_cell_axes
from mtpt.particles.arrays import Array, Indices
from mtpt.particles.checks import columns
from mtpt.particles.fields.forms import DispersionField, PerSpecies
from mtpt.particles.geometry.walls import walls_of
from mtpt.particles.processes.mass_transfer import MassTransfer
from mtpt.particles.processes.sorption import Sorption
from mtpt.particles.transfer.adaptive.surroundings import in_cells
from mtpt.particles.transfer.adaptive.widths import COUNT, PEAK, XX, YY, ZZ, Recipe, kernels_of

COARSEST, _USUAL, _FINEST = 12.0, 100.0, 1e6
_BETA, _FEWEST_NEIGHBOURS, _SAMPLES = 0.75, 10.0, 1000


@dataclass(frozen=True, eq=False)
class Ladder:
    """The plans of one problem. The `base` has everything but the particles and the step."""

    base: Plan
    held: Indices  # the cells with a held concentration

    @property
    def transfer(self) -> MassTransfer | None:
        """The mass transfer, if the species disperse by one."""
        for process in self.base.processes:
            if isinstance(process, MassTransfer):
                return process
        return None

    @cached_property
    def dimension(self) -> int:
        """The number of axes with more than one cell."""
        return max(int(np.sum(~single_cell_axes(self.base.flow))), 1)

    @cached_property
    def _points(self) -> Array:
        return columns(self.base.flow.fill(_SAMPLES, seed=0))

    @property
    def _duration(self) -> float:
        return float(self.base.times[-1]) - self.base.onset

    @cached_property
    def _exchange_time(self) -> float:
        """That in which as much water enters as there is, in the period of the greatest inflow."""
        periods = self.base.flow.domain.periods
        return 1 / max(own.inlets.flows.sum() / own.grid.volumes.sum() + 1e-300 for own in periods)

    @property
    def _moments(self) -> Array:
        return self.base.onset + (np.arange(4) + 0.5) / 4 * self._duration

    @cached_property
    def _tensors(self) -> Array:
        """D / R of the mass transfer at the sample points, as a mean over species and time."""
        points = self._points
        dimension = points.shape[1]
        summed = np.zeros((len(points), dimension, dimension))
        if self.transfer is None:
            return summed
        dispersion = self.transfer.dispersion
        fields = dispersion.values if isinstance(dispersion, PerSpecies) else [dispersion]
        positions = points[:, 0] if dimension == 1 else points
        for field in fields:
            for time in self._moments:
                values = np.asarray(DispersionField(field).at(positions, time)) / len(fields)
                summed += values if values.ndim > 1 else values[..., None, None] * np.eye(dimension)
        factors = self.base.flow.domain.period(0.0).retardation(points)
        return summed / len(self._moments) / np.reshape(factors, (-1, 1, 1))

    @cached_property
    def _step_at_1(self) -> float:
        """The step, times q. Water that is exchanged many times, or held, needs shorter ones."""
        duration, periods = self._duration, map(self.base.flow.domain.period, self._moments)
        turnover, passing = 0.0, 0.0
        for period in periods:
            volumes = period.grid.volumes
            turnover += period.inlets.flows.sum() / volumes.sum() * duration / len(self._moments)
            if len(held := self.held[volumes[self.held] > 0]):
                beyond = period.grid.neighbours(volumes > 0)[held]
                gains = period.gains[held].clip(0) * (beyond >= 0)
                passing = max(passing, float(np.median(gains.sum(axis=1) / volumes[held])))
        return min(3 * duration / max(turnover / 10, 1.0), 800 / max(passing, 1e-300))

    @cached_property
    def _crowding(self) -> float:
        """More steps cost less than kernels that hold far more particles than they need."""
        counts = self._kernels(self._size(_USUAL), self._step_at_1 / _USUAL, 0.0)[:, COUNT]
        # A line has so few particles that its steps are cheap beside its pairs.
        excess = np.mean(counts) / ((5 if self.dimension == 1 else 10) * self._least(_USUAL))
        return min(max(excess, 1.0) ** (2 / self.dimension), 4.0)

    def _step(self, resolution: float) -> float:
        dt = self._step_at_1 / self._crowding / resolution
        period = self.base.flow.domain.period(self._moments[1])
        if any(isinstance(p, Sorption) for p in self.base.processes) and period.mean_speeds[1]:
            # Solids add a dispersivity of v Δt / 2, which is 3% at the usual resolution. A step
            # shorter than the particles take from one site to the next gains nothing.
            along, squared = (
                np.mean(np.linalg.eigvalsh(self._tensors)[:, -1]),
                period.mean_speeds[1],
            )
            spacing = (period.grid.extent / self._size(resolution)) ** (1 / period.grid.dimension)
            return min(
                dt, max(0.06 * _USUAL / resolution * along / squared, spacing / squared**0.5)
            )
        return dt

    def _size(self, resolution: float) -> int:
        return math.ceil(resolution ** (1 + self.dimension / 2))

    def _least(self, resolution: float) -> float:
        """The neighbours that each kernel must hold."""
        return max(2 * resolution**0.5, _FEWEST_NEIGHBOURS)

    def _kernels(self, size: int, dt: float, least: float) -> Array:
        """Return the kernels at the sample points, for that many particles and neighbours."""
        domain = self.base.flow.domain
        grid = domain.periods[0].grid
        # A tensor may be singular, and this is only an estimate, so we widen its diagonal a little.
        identity = np.eye(grid.dimension)
        traces = np.einsum("nii->n", self._tensors)[:, None, None]
        tensors = self._tensors * (1 + 1e-6 * identity) + 1e-20 * traces * identity
        particle_volume = grid.volumes.sum() / size
        walls = walls_of(domain, self._points)
        surroundings = in_cells(self._points, grid, particle_volume, walls)
        return kernels_of(tensors, surroundings, dt, Recipe(_BETA, least, is_harmonic=True))

    def at(
        self, resolution: float, n_particles: int | None = None, dt: float | None = None
    ) -> Plan:
        """Return the plan of that resolution, with whatever the user has fixed."""
        plan = replace(
            self.base,
            n_particles=n_particles or self._size(resolution),
            dt=dt or self._step(resolution),
            idle_dt=self._exchange_time if self.base.onset else math.inf,
        )
        ends, counts = plan.spans
        counts = counts[ends[1:] > plan.onset]
        if not dt:  # A brief period may bring all of the solute, so it must be refined too.
            mean_count = min(resolution / 3, counts.sum()) / len(counts)
            plan = replace(plan, fewest_steps=max(round(mean_count / 2), 1))

        neighbours = self._least(resolution) if self.transfer else 0.0
        kernels = self._kernels(plan.n_particles, self._duration / counts.sum(), neighbours)
        processes = list(plan.processes)
        if self.transfer:
            processes[processes.index(self.transfer)] = replace(
                self.transfer, kernel="parabolic", cutoff=None, beta=_BETA, neighbours=neighbours
            )
        return replace(
            plan,
            processes=processes,
            neighbours=float(kernels[:, COUNT].mean()),
            near_barriers=self._share_near_barriers(kernels),
        )

    def _share_near_barriers(self, kernels: Array) -> float:
        """Return the share of the water whose typical kernel may reach an inactive cell."""
        grid = self.base.flow.domain.periods[0].grid
        active = kernels[kernels[:, PEAK] > 0]
        if not grid.has_barriers or not len(active):
            return 0.0
        reach = np.sqrt(np.median(active[:, [XX, YY, ZZ]], axis=0))[: grid.dimension]
        return float(grid.near_barriers(self._points, reach).mean())

    def resolution_for(self, n_particles: int | None, dt: float | None) -> float:
        """The one that has so many particles or, failing those, that step."""
        if n_particles:
            return n_particles ** (1 / (1 + self.dimension / 2))
        return self._highest(lambda q: self._step(q) >= (dt or 0.0))

    def affordable(self, seconds: float) -> float:
        """The highest resolution that runs in that time."""
        if seconds == math.inf:
            return _FINEST
        return self._highest(lambda q: self.at(q).seconds <= seconds)

    def _highest(self, holds: Any) -> float:
        low, high = COARSEST, _FINEST
        while high > 1.02 * low:
            middle = math.sqrt(low * high)
            low, high = (middle, high) if holds(middle) else (low, middle)
        return low

    def equivalent(self, resolution: float, other: Plan) -> float:
        """The resolution at which this window has the density of particles of a run in another."""
        own, theirs = (p.flow.domain.periods[0].grid.volumes.sum() for p in (self.base, other))
        return resolution * (own / theirs) ** (1 / (1 + self.dimension / 2))

    def resolving(self) -> int:
        """About the fewest particles whose kernels are narrower than the whole run's dispersion."""
        counts = self._kernels(10**6, self._duration, 0.0)[:, COUNT]
        typical = np.median(counts[counts > 0]) if counts.any() else np.inf
        return math.ceil(10**6 * _FEWEST_NEIGHBOURS / typical)
