"""What a user asks of a run, checked."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mtpt.modflow.reacting.network import Network, Reactions, read_network
from mtpt.modflow.reading.site import Site
from mtpt.particles.arrays import Array
from mtpt.particles.checks import as_floats, as_positive

from .kept import PLAN_AGAIN, KeptRun, grid_digest
from .probes import PlacedProbe, Probes, place_probes

Limits = float | Sequence[float] | Mapping[str, float] | None
_LEAST_SAVES = 4  # times, to which long stress periods are divided
_MOST_OF_OC = 500  # times, besides the ends of the stress periods
# A large model keeps fewer of OC's times, so that they hold at most this many concentrations.
# Those then take about 400 MB, with the copies that are made for the files.
_MOST_VALUES = 5 * 10**6
_ALWAYS_OF_OC = 24  # times, which even the largest model keeps
_SAME_TIME = 1e-9  # of the whole run: times that are nearer to each other count as one


class _UsualSeed(int):
    """The seed of a user who has given none, which yields to that of a reused run."""


USUAL_SEED = _UsualSeed(1)


class RunRequest(NamedTuple):
    """A request has a user's wishes for a run. The planner chooses whatever is None."""

    times: Array  # the saved ones, from 0
    chosen_times: Array  # those of them that the user has named
    n_particles: int | None
    dt: float | None
    error: float | None
    network: Network
    probes: list[PlacedProbe]
    limits: dict[str, float]  # concentrations, by species
    notes: list[str]
    seed: int
    reused: KeptRun | None
    only_plans: bool = False  # whether to stop after the trials

    @property
    def options(self) -> dict[str, float]:
        """The options that the user has given, among the particles, the step and the error."""
        options = {"n_particles": self.n_particles, "dt": self.dt, "error": self.error}
        return {name: value for name, value in options.items() if value is not None}

    @property
    def is_fixed(self) -> bool:
        """Whether the user has fixed the particles or the step, and so the error."""
        return bool(self.n_particles or self.dt)


def request_of(
    site: Site,
    *,
    n_particles: int | None,
    dt: float | None,
    error: float | None,
    reactions: Reactions,
    probes: Probes,
    limit: Limits,
    save_at: ArrayLike,
    seed: Any = USUAL_SEED,
    reused: KeptRun | None = None,
) -> RunRequest:
    """Check the arguments of `Case.run` against the site."""
    if n_particles is not None:
        if not as_positive("n_particles", n_particles).is_integer():
            raise ValueError(f"n_particles must be a whole number; got {n_particles!r}.")
        n_particles = int(n_particles)
    if dt is not None:
        dt = as_positive("dt", dt)
    if error is not None:
        if not as_positive("error", error) < 1:
            raise ValueError(f"error must be a fraction, such as 0.01 for 1%; got {error:g}.")
        if n_particles or dt:
            raise ValueError("Give an error to aim at, or the particles and the step, not both.")

    times = _saved_times(site.simulation.ends, save_at, add_some=dt is None)
    times_of_oc = _times_of_oc(site)
    notes = []
    if len(times_of_oc) < len(site.saved_times):
        notes.append(
            f"OC saves concentrations at {len(site.saved_times):,} times, of which we keep an even"
            f" selection of {len(times_of_oc):,}. Name any others that you need with --save-at."
        )
    request = RunRequest(
        times=joined_times(times, times_of_oc),
        chosen_times=as_floats("save_at", save_at).ravel(),
        n_particles=n_particles,
        dt=dt,
        error=error,
        limits=limits_of(limit, list(site.simulation.models)),
        network=read_network(reactions, site),
        probes=place_probes(probes, site),
        notes=notes,
        seed=_whole_seed(seed),
        reused=reused,
    )
    if reused is None:
        return request
    _check_reuse(site, request, reused)
    limits = {name: reused.limits[name] for name in site.simulation.models if name in reused.limits}
    return request._replace(
        times=reused.times,
        limits=request.limits or limits,
        notes=[],
        seed=reused.seed if seed is USUAL_SEED else request.seed,
    )


def _whole_seed(seed: Any) -> int:
    """Return a number in place of any of NumPy's seeds, so that it can be stored and shared."""
    rng = np.random.default_rng(seed)
    return int(seed if isinstance(seed, int | np.integer) else rng.integers(2**53))


def _check_reuse(site: Site, request: RunRequest, reused: KeptRun) -> None:
    """Refuse to reuse a run of another model, or one that contradicts the request."""
    if grid_digest(site.grid) != reused.grid:
        raise ValueError(f"The model has another grid than the reused run. {PLAN_AGAIN}")
    ends = site.simulation.ends
    tolerance = _SAME_TIME * ends[-1]
    has_as_many = len(ends) == len(reused.period_ends)
    if not has_as_many or np.abs(ends - reused.period_ends).max() > tolerance:
        raise ValueError(f"The model has other stress periods than the reused run. {PLAN_AGAIN}")
    if not request.options.items() <= reused.options.items():
        raise ValueError(
            "The reused run fixes the particles and the steps, and so the error. Leave those"
            f" options out. If you mean to change them: {PLAN_AGAIN}"
        )
    new_times = np.setdiff1d(joined_times(reused.times, request.chosen_times), reused.times)
    if len(new_times):
        raise ValueError(f"The reused run saved nothing at t = {new_times[0]:g}. {PLAN_AGAIN}")
    for names in request.network.groups(list(site.simulation.models)):
        reused.group_of(names)


def _times_of_oc(site: Site) -> Array:
    """Return the times at which OC saves concentrations, or every nth if they are too many."""
    ends = site.simulation.ends
    n_further = len(joined_times(ends, site.saved_times)) - len(ends)
    affordable = _MOST_VALUES // (site.grid.n_cells * len(site.species))
    most = min(max(affordable, _ALWAYS_OF_OC), _MOST_OF_OC)
    if n_further <= most:
        return site.saved_times
    stride = math.ceil(len(site.saved_times) / most)
    return site.saved_times[stride - 1 :: stride]


def joined_times(times: Array, more: Array) -> Array:
    """Return rising times with some more, but for those that only rounding sets apart."""
    tolerance = _SAME_TIME * times[-1]
    more = np.sort(more)
    more = more[np.diff(more, prepend=-np.inf) > tolerance]
    has_twin = np.searchsorted(times, more - tolerance) < np.searchsorted(times, more + tolerance)
    return np.union1d(times, more[~has_twin])


def _saved_times(ends: Array, save_at: ArrayLike, add_some: bool) -> Array:
    """Return 0, the periods' ends and the user's times, and perhaps some in the longest gaps."""
    wanted = as_floats("save_at", save_at).ravel()
    duration = ends[-1]
    if wanted.min(initial=0) < 0 or wanted.max(initial=0) > duration * (1 + _SAME_TIME):
        raise ValueError(f"save_at must lie between 0 and {duration:.15g}.")
    times = joined_times(np.unique([0.0, *ends]), wanted)
    if not add_some:
        return times
    pieces = [times[:1]]
    for start, end in pairwise(times):
        n_parts = max(round(_LEAST_SAVES * (end - start) / duration), 1)
        pieces.append(np.linspace(start, end, n_parts + 1)[1:])
    return np.concatenate(pieces)


def limits_of(limit: Limits, species: list[str]) -> dict[str, float]:
    """Return the limits by species, from one for all, one for each, or some by name."""
    if not isinstance(limit, Mapping):
        values = [] if limit is None else as_floats("limit", limit).ravel().tolist()
        if len(values) not in (0, 1, len(species)):
            raise ValueError(f"limit needs one value, or one for each of {', '.join(species)}.")
        if len(values) == 1:
            values *= len(species)
        limit = dict(zip(species, values, strict=False))
    for name in limit:
        if name.lower() not in species:
            raise ValueError(f"limit names {name!r}, which is none of {', '.join(species)}.")
    return {name.lower(): as_positive("limit", value) for name, value in limit.items()}
