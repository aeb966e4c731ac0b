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
_CROWDS = 1.5, 0.7, 0.4  # particles under ℓ in all directions at level 0, in 1D, 2D and 3D
# Seconds by `Plan`'s own model, so that the choice does not depend on the machine.
_LONGEST_TRIAL, _SHORT_RUN, _LONGEST_RUN = 5.0, 25.0, 200.0


@dataclass
class Ladder:
    """Plans of rising level. Each level halves Δt, and adds particles under each kernel."""

    base: Plan
    transfer: Any  # the `MassTransfer` whose scheme may be chosen, or None
    held: Indices  # the cells with a held concentration

    def __post_init__(self) -> None:
        flow, spans = self.base.flow, np.diff(self.base.times)
        self._grid = flow.domain.periods[0].grid
        self._lengths = np.subtract(flow.domain.upper, flow.domain.lower)
        self._dimension = max(int(np.sum(~single_cell_axes(flow))), 1)
        self._points = self._plume = flow.fill(_SAMPLES, seed=0)
        usual = spans.sum() / _FIRST_STEPS / (1 + self.base._has_solids)
        self._longest = min(usual, spans.max(), 2 * self._time_in_held_cells())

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
        values = 2 * dt * np.mean([f(points, t) for f in fields for t in self._moments], axis=0)
        tensors = values if values.ndim > 1 else values[:, None, None] * np.eye(points.shape[1])
        lengths = np.sqrt(np.einsum("nii->ni", tensors))
        # Where the water is thinner than the kernel, all of its thickness counts.
        shares = np.minimum(self._lengths / (2.5 * lengths + 1e-300), 1.0)
        water = self._grid.densities[self._grid.nearest(points)[0]]
        return water * np.linalg.det(tensors).clip(0) ** 0.5 * shares.prod(axis=1), lengths

    def plan(self, level: float, n_particles: int | None = None, dt: float | None = None) -> Plan:
        """That of a level, with whatever the user has fixed."""
        plan, dimension = replace(self.base, dt=dt or self._longest / 2**level), self._dimension
        least = _FIRST_PARTICLES * 4 ** (dimension - 1) * 2 ** (level * (dimension + 1) / 2)
        if not self.transfer:
            return replace(plan, n_particles=n_particles or math.ceil(least))
        spans, volume = np.diff(plan.times), self._grid.volumes.sum()
        dt = float(np.average(spans / plan._steps, weights=spans))
        everywhere, lengths = self._kernels(self._points, dt)
        is_thin = (10 * np.quantile(lengths, 0.75, axis=0) > self._lengths).any()
        crowd = (
            _CROWDS[dimension - 1]
            * 2 ** (level / 4)
            * (4 if is_thin else 3 if plan._has_solids else 1)
        )
        kernels = self._kernels(self._plume, dt)[0]
        wanted = crowd * volume / np.quantile(kernels[kernels > 0], 0.3) if kernels.any() else least
        if any(isinstance(process, RandomWalk) for process in plan.processes):
            wanted = least  # The walk does nearly all of the dispersion.
        size = n_particles or math.ceil(np.clip(wanted, least / 8, least * 32))
        # The moments make up for a shorter cutoff, but they err between close walls.
        scheme = (
            self.transfer if is_thin else replace(self.transfer, normalization="moment", cutoff=3.5)
        )
        reach = UNIT_BALL[dimension] * (scheme.cutoff / scheme.beta**0.5) ** dimension
        extents = scheme.cutoff / scheme.beta**0.5 * np.quantile(lengths, 0.75, axis=0)
        checked = self._grid.has_barriers and self._grid.near_barriers(self._points, extents).mean()
        return replace(
            plan,
            processes=[scheme if own is self.transfer else own for own in plan.processes],
            n_particles=size,
            _resolving=math.ceil(wanted / 3),
            _neighbours=size * min(reach * everywhere.mean() / volume, 1.0),
            _checked=float(checked),
        )

    def for_step(self, dt: float) -> Plan:
        """With the particles that suit this step."""
        return self.plan(min(max(math.log2(self._longest / dt), 2.0), 5.0), dt=dt)

    def for_particles(self, n_particles: int) -> Plan:
        """With the step that suits so many particles."""
        self._try(self.plan(self._first_level()))
        levels = np.arange(-1, 12, 0.25)
        level = next((k for k in levels if self.plan(k).n_particles >= n_particles), levels[-1])
        return self.plan(level, n_particles)

    def _first_level(self) -> int:
        return next((k for k in (0, -1) if self.plan(k).seconds < _LONGEST_TRIAL / 4), -2)

    def climb(self) -> Plan:
        """Try ever finer plans while they are quick, and go on from how their results converge."""
        level, error, rate = self._first_level() - 1, math.inf, 2.0
        slowness, tried = list[float](), list[Array]()
        background = np.median(columns(self.base._initial(self._points)), axis=0)
        while len(tried) < 3 or error > AIM:
            plan = self.plan(level + 1)
            if plan.seconds > (_LONGEST_TRIAL if len(tried) > 1 else _LONGEST_RUN / 4):
                break
            means, volumes, seconds = self._try(plan)
            level, tried = level + 1, [*tried[-2:], means]
            error, rate = _convergence(tried, volumes, background)
            slowness.append(seconds / plan.seconds)
        more = min(math.log(max(error / AIM, 1.0), rate), 10.0)
        # The estimate can be low by a factor of two or three, so a run that is quick gets a margin.
        while error / rate**more > AIM / 4 and self.plan(level + more + 0.25).seconds < _SHORT_RUN:
            more += 0.25
        while self.plan(level + more).seconds > _LONGEST_RUN and level + more > -2:
            more -= 0.25
        plan = replace(self.plan(level + more), _slowness=min([*slowness[-2:], 2.0]))
        # Trials that all lose the dispersion would agree, and so say nothing of the error.
        is_known = math.isfinite(error) and plan.n_particles >= plan._resolving
        return replace(plan, error=error / rate**more if is_known else math.inf)

    def _try(self, plan: Plan) -> tuple[Array, Array, float]:
        """A run's (times, cells, species) means, the cells' water, and its seconds.

        From then on, the kernels are judged where this run had its plume.
        """
        started = time.perf_counter()
        with warnings.catch_warnings(action="ignore", category=ResolutionWarning):
            run = plan.run(seed=0, progress=False)
        seconds = time.perf_counter() - started
        domain, rng = plan.flow.domain, np.random.default_rng(0)
        means, volumes, places = [], [], []
        for k in np.unique(np.linspace(0, len(run.times) - 1, 5).round().clip(1).astype(int)):
            points, values = run.states[k].positions, columns(run.states[k].concentrations)
            grid = domain.period(float(run.times[k]) + 1e-9 * plan.dt).grid
            means.append(cell_means(grid, grid, walls_of(domain, points), points, values))
            volumes.append(grid.volumes)
            excess = np.abs(values - np.median(values, axis=0)) / np.ptp(values, axis=0).clip(
                1e-300
            )
            if total := excess.sum():
                places.append(rng.choice(points, _SAMPLES // 4, p=excess.sum(axis=1) / total))
        self._plume = np.concatenate(places) if places else self._plume
        return np.array(means), np.array(volumes), seconds


def _convergence(means: list[Array], volumes: Array, background: Array) -> tuple[float, float]:
    """The last trial's error, and the factor by which each further level lowers it.

    Differences are in L2 over all times, and the worst species counts. They are relative to the
    plume's departure from its least concentration or from the `background`, whichever is smaller.
    """
    if len(means) < 2:
        return math.inf, 2.0
    weights = np.sqrt(volumes)[..., None]
    sizes = [
        np.nansum((weights * (means[-1] - base * (1 - 1e-6))) ** 2, axis=(0, 1))
        for base in (np.nanmin(means[-1], axis=(0, 1)), background)
    ]
    changes = np.nan_to_num(weights * np.diff(means, axis=0))
    changes /= np.sqrt(np.minimum(*sizes)).clip(1e-150)
    worst = changes[..., np.sum(changes[-1] ** 2, axis=(0, 1)).argmax()]
    first, last = np.linalg.norm(worst[0]), np.linalg.norm(worst[-1])
    if len(means) > 2 and np.vdot(worst[0], worst[1]) > 0.5 * first * last:
        # Changes of one pattern are the terms of a geometric series. At a wall or at a jump the
        # error is of the order of the kernel's width, which falls more slowly than Δt.
        rate = float(np.clip(first / last, 1.6, 2.0))
        return float(last / (rate - 1)), rate
    # Noise that halves with each level is 0.45 times the difference, and a bias once as much.
    return float(0.75 * last), 2.0
