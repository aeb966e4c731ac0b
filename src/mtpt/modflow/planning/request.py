"""What a user asks of a run, checked."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mtpt.modflow.reacting.network import Network, Reactions, read_network
from mtpt.modflow.reading.site import Site
from mtpt.particles.arrays import Array
from mtpt.particles.checks import as_floats, as_positive

from .probes import PlacedProbe, Probes, place_probes

Limits = float | Sequence[float] | Mapping[str, float] | None
_LEAST_SAVES, _MOST_ADDED = 4, 24


class RunRequest(NamedTuple):
    """A user's wishes for a run. The planner chooses whatever is None."""

    times: Array  # the saved ones, from 0
    n_particles: int | None
    dt: float | None
    error: float | None
    network: Network
    probes: list[PlacedProbe]
    limits: dict[str, float]  # concentrations, by species
    notes: list[str]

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

    ends = site.simulation.ends
    times = _saved_times(ends, save_at, add_some=dt is None)
    notes = []
    if len(site.saved_times) <= _MOST_ADDED + len(ends):
        times = _joined(times, site.saved_times)
    else:
        notes.append(
            f"OC saves concentrations at {len(site.saved_times):,} times, which are too many to add"
            " to ours. Name those that you need with --save-at."
        )
    return RunRequest(
        times=times,
        n_particles=n_particles,
        dt=dt,
        error=error,
        limits=limits_of(limit, list(site.simulation.models)),
        network=read_network(reactions, site.species),
        probes=place_probes(probes, site),
        notes=notes,
    )


def _joined(times: Array, more: Array) -> Array:
    for time in more:
        times = times if np.abs(times - time).min() <= 1e-9 * times[-1] else np.union1d(times, time)
    return times


def _saved_times(ends: Array, save_at: ArrayLike, add_some: bool) -> Array:
    given, end = as_floats("save_at", save_at).ravel(), ends[-1]
    if given.min(initial=0) < 0 or given.max(initial=0) > end * (1 + 1e-9):
        raise ValueError(f"save_at must lie between 0 and {end:.15g}.")
    times = _joined(np.unique([0.0, *ends]), given)
    parts = np.round(_LEAST_SAVES * np.diff(times) / end * add_some).clip(1).astype(int)
    spans = zip(times, times[1:], parts, strict=False)
    return np.concatenate([[0.0], *(np.linspace(a, b, count + 1)[1:] for a, b, count in spans)])


def limits_of(limit: Limits, species: list[str]) -> dict[str, float]:
    """By species, from one for all, one for each, or some by name."""
    if not isinstance(limit, Mapping):
        values = [] if limit is None else as_floats("limit", limit).ravel().tolist()
        if len(values) not in (0, 1, len(species)):
            raise ValueError(f"limit needs one value, or one for each of {', '.join(species)}.")
        limit = dict(zip(species, values * len(species), strict=False))
    for name in (name for name in limit if name.lower() not in species):
        raise ValueError(f"limit names {name!r}, which is none of {', '.join(species)}.")
    return {name.lower(): as_positive("limit", value) for name, value in limit.items()}
