"""Choosing the particles, the step and the scheme of a run; docs/transport.md has the method."""

import math
import time
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mtpt._checks import columns
from mtpt._core.warnings import ResolutionWarning
from mtpt._fields.forms import PerSpecies
from mtpt._geometry.points import UNIT_BALL
from mtpt._geometry.walls import walls_of
from mtpt._processes.walk.process import RandomWalk
from mtpt._results.smoothing import cell_means
from mtpt._types import Array, Indices

from .plan import Plan
from .processes import single_cell_axes

AIM = 0.02  # the relative L2 error of the cell means
_FIRST_STEPS, _FIRST_PARTICLES, _SAMPLES = 8, 500, 4000
# Seconds by `Plan`'s own model, so that the choice does not depend on the machine.
_LONGEST_TRIAL, _LONGEST_RUN = 4.0, 300.0


@dataclass
class Ladder:
    """Plans of rising level. Each level halves Δt, and adds particles under each kernel."""

    base: Plan
    transfer: Any  # the `MassTransfer` whose scheme may be chosen, or None
    held: Indices  # the cells with a held concentration

    def __post_init__(self) -> None:
        flow = self.base.flow
        self._grid, self._is_single = flow.domain.periods[0].grid, single_cell_axes(flow)
        self._dimension = max(np.count_nonzero(~self._is_single), 1)
        self._points = self._plume = flow.fill(_SAMPLES, seed=0)
        self._longest = (
            float(self.base.times[-1]) / _FIRST_STEPS / (4 if self.base._has_solids else 1)
        )
        self._longest = min(self._longest, 2 * self._time_in_held_cells())

    def _time_in_held_cells(self) -> float:
        """The typical time that water from other cells stays in one."""
        rates = [
            np.median(
                period.gains[self.held].clip(0).sum(axis=1)
                / period.grid.volumes[self.held].clip(1e-300)
            )
            for period in map(self.base.flow.domain.period, self._moments if len(self.held) else ())
        ]
        return 1 / max([*rates, 1e-300])

    @property
    def _moments(self) -> Array:
        return (np.arange(4) + 0.5) / 4 * self.base.times[-1]

    def _kernels(self, points: Array, dt: float) -> tuple[Array, Array]:
        """At each point, the water under ℓ in all directions, and ℓ along each axis."""
        given = self.transfer.dispersion
        fields = given.values if isinstance(given, PerSpecies) else [given]
        tensors = (
            2 * dt * np.mean([field(points, t) for field in fields for t in self._moments], axis=0)
        )
        lengths, domain = np.sqrt(np.einsum("nii->ni", tensors)), self.base.flow.domain
        # Where the water is thinner than the kernel, all of its thickness counts.
        shares = np.minimum(np.subtract(domain.upper, domain.lower) / (2.5 * lengths + 1e-300), 1.0)
        water = self._grid.densities[self._grid.nearest(points)[0]]
        return water * np.linalg.det(tensors).clip(0) ** 0.5 * shares.prod(axis=1), lengths

    def _is_thin(self, dt: float) -> bool:
        """Whether the normalisation by moments would err; see `MassTransfer`."""
        domain, widths = (
            self.base.flow.domain,
            2**0.5 * np.quantile(self._kernels(self._points, dt)[1], 0.75, axis=0),
        )
        return bool((8 * widths > np.subtract(domain.upper, domain.lower)).any())

    def plan(self, level: float, n_particles: int | None = None, dt: float | None = None) -> Plan:
        """That of a level, with whatever the user has fixed."""
        dt = dt or self._longest / 2**level
        plan, volume = replace(self.base, dt=dt), self._grid.volumes.sum()
        dt = float(np.average(np.diff(plan.times) / plan._steps, weights=np.diff(plan.times)))
        least = (
            _FIRST_PARTICLES * 2 ** (level * (self._dimension + 1) / 2) * 4 ** (self._dimension - 1)
        )
        if not self.transfer:
            return replace(plan, n_particles=n_particles or round(least))
        is_thin, kernels = self._is_thin(dt), self._kernels(self._plume, dt)[0]
        crowd = 2 ** (level / 4) * (2.0 if is_thin else 0.5) * (3, 1.4, 1)[self._dimension - 1]
        wanted = crowd * volume / np.quantile(kernels[kernels > 0], 0.3) if kernels.any() else least
        if any(isinstance(process, RandomWalk) for process in plan.processes):
            wanted = min(wanted, least)  # The walk does nearly all of the dispersion.
        size = n_particles or round(max(wanted, least / 8))
        scheme = replace(self.transfer, normalization="symmetric" if is_thin else "moment")
        under = (
            UNIT_BALL[self._dimension]
            * (4 * 2**0.5) ** self._dimension
            * self._kernels(self._points, dt)[0].mean()
        )
        processes = [scheme if process is self.transfer else process for process in plan.processes]
        return replace(
            plan,
            processes=processes,
            n_particles=size,
            _neighbours=min(size * under / volume, size),
        )

    def for_step(self, dt: float) -> Plan:
        """With the particles that suit this step."""
        return self.plan(min(max(math.log2(self._longest / dt), 2.0), 5.0), dt=dt)

    def for_particles(self, n_particles: int) -> Plan:
        """With the step that suits so many particles."""
        levels = np.arange(-1, 12, 0.25)
        level = next((k for k in levels if self.plan(k).n_particles >= n_particles), levels[-1])
        return self.plan(level, n_particles)

    def climb(self) -> Plan:
        """Try ever finer plans while they are quick, and go on from how their results converge."""
        level, error, before, slowness = 0.0, math.inf, None, []
        while self.plan(level).seconds > _LONGEST_TRIAL / 4 and level > -3:
            level -= 1
        while (
            before is None
            or math.isinf(error)
            or (error > AIM and self.plan(level).seconds < _LONGEST_TRIAL)
        ):
            if (plan := self.plan(level)).seconds > _LONGEST_RUN / 4:
                break
            started, (means, volumes) = time.perf_counter(), self._try(plan)
            slowness.append((time.perf_counter() - started) / plan.seconds)
            # If the error halves from level to level, it is about this share of the difference.
            error = math.inf if before is None else 0.6 * _difference(means, before, volumes)
            before, level = means, level + 1
        level, more = level - 1, math.log2(min(max(error / AIM, 1.0), 2.0**12))
        while self.plan(level + more).seconds > _LONGEST_RUN and more > -8:
            more -= 0.25
        return replace(
            self.plan(level + more),
            error=error / 2**more,
            _slowness=min(slowness[-2:], default=1.0),
        )

    def _try(self, plan: Plan) -> tuple[Array, Array]:
        """The (times, cells, species) means of a run, and the cells' water. It notes the plume."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ResolutionWarning)
            run = plan.run(seed=0, progress=False)
        domain, means, volumes, places = plan.flow.domain, [], [], []
        for k in np.unique(np.linspace(0, len(run.times) - 1, 5)[1:].round().clip(1).astype(int)):
            points, values = run.states[k].positions, columns(run.states[k].concentrations)
            grid = domain._space(run.times[k] + 1e-9 * plan.dt)
            means.append(cell_means(grid, grid, walls_of(domain, points), points, values))
            volumes.append(grid.volumes)
            if (
                weights := (
                    np.abs(values - np.median(values, axis=0)) / np.ptp(values, axis=0).clip(1e-300)
                ).sum(axis=1)
            ).any():
                places.append(
                    np.random.default_rng(0).choice(
                        points, _SAMPLES // 4, p=weights / weights.sum()
                    )
                )
        self._plume = np.concatenate(places) if places else self._plume
        return np.array(means), np.array(volumes)


def _difference(means: Array, other: Array, volumes: Array) -> float:
    """In L2 over all times, relative to the first's departure from its median; the worst species'."""
    weights = volumes[..., None] * np.isfinite(means + other)
    means, other = np.nan_to_num(means), np.nan_to_num(other)
    background = np.median(means[volumes > 0], axis=0) * (
        np.ptp(means[volumes > 0], axis=0) < 0.5 * np.abs(means).max(axis=(0, 1))
    )
    norms = np.sum(weights * (means - background) ** 2, axis=(0, 1)) + 1e-12 * np.sum(
        weights * means**2, axis=(0, 1)
    )
    return float(
        np.sqrt(np.max(np.sum(weights * (means - other) ** 2, axis=(0, 1)) / norms.clip(1e-300)))
    )
