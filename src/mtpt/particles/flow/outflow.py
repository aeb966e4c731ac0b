"""The concentration of the water that leaves a flow.

Particles leave whole, so those of one step are a rough sample of an outlet's water. The water
that will leave is therefore traced back to the start of the step, and sampled at fixed places.
"""

from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.core.particles import Particles
from mtpt.particles.geometry import pollock
from mtpt.particles.geometry.nearest import interpolated
from mtpt.particles.geometry.points import even_sequence, means_by_group, members, pick
from mtpt.particles.geometry.walls import Walls

from .period import Period
from .sample_cache import SampleCache

# An outlet is sampled at two places for each particle that leaves, and at sixteen for each of its
# cells, within these limits. Beyond a few outlets, all of them share the places of those few.
_PLACES_PER_PARTICLE = 2
_PLACES_PER_CELL = 16
_FEWEST_PLACES = 256
_MOST_PLACES = 8192
_FEW_OUTLETS = 8


class _Catchments(NamedTuple):
    """Catchments are places for equal shares of each outlet's water, at the start of a step."""

    points: Array
    owners: Indices  # the outlet of each point, as a row of the list of outlets


def mean_outflows(
    period: Period,
    outlets: Indices,
    duration: float,
    particles: Particles,
    walls: Walls,
    cache: SampleCache,
) -> Array:
    """Return the (outlets, species) means of the particles' water that leaves within `duration`.

    `outlets` has rising numbers of the period's names. An outlet without such water gets NaN.
    """
    points, owners = cache.get(
        name="outlets",
        period=period,
        sizes=(duration, particles.volume),
        compute=lambda: _catchments(period, outlets, duration, particles.volume),
    )
    values = interpolated(period.grid, walls, particles.points, particles.values, points)
    has_water = ~np.isnan(values[:, 0])
    return means_by_group(values[has_water], owners[has_water], len(outlets))


def _catchments(
    period: Period, outlets: Indices, duration: float, particle_volume: float
) -> _Catchments:
    """Trace the outlets' water back, and leave out the water that has yet to enter."""
    grid = period.grid
    entries = np.flatnonzero(np.isin(period.outlets.names, outlets))
    entries = entries[np.argsort(period.outlets.names[entries], kind="stable")]
    flows = period.outlets.flows[entries]
    entry_owners = np.searchsorted(outlets, period.outlets.names[entries])
    outflows = np.bincount(entry_owners, flows)
    entry_counts = np.bincount(entry_owners)

    leaving = outflows * duration / particle_volume
    wanted = np.maximum(_PLACES_PER_PARTICLE * leaving, _PLACES_PER_CELL * entry_counts)
    fewest = _FEWEST_PLACES * min(_FEW_OUTLETS / len(outlets), 1.0)
    counts = wanted.clip(fewest, _MOST_PLACES).astype(np.int64)
    owners, numbers = members(counts)
    draws = even_sequence(numbers + 1, grid.dimension + 1)

    # A regular sequence is the most even, so it goes to whichever varies more: cell or time.
    regular = (numbers + 0.5) / counts[owners]
    has_many_cells = entry_counts[owners] > 1
    flow_shares = np.where(has_many_cells, regular, draws[:, -1])
    time_shares = np.where(has_many_cells, draws[:, -1], regular)

    # With each outlet's flows scaled to a sum of 1, one choice serves all outlets.
    rows, _ = pick(flows / outflows[entry_owners], (owners + flow_shares) / len(outlets))
    cells, sides = np.divmod(period.outlets.places[entries[rows]], pollock.SIDES)
    ends = grid.position(cells, draws[:, :-1], sides)
    lives = np.full(len(ends), np.inf)
    starts, outcomes = grid.advect(period.flux, ends, -duration * time_shares, lives)
    was_inside = outcomes == pollock.STAYS
    return _Catchments(starts[was_inside], owners[was_inside])


def exits_of(period: Period, places: Indices, rng: np.random.Generator) -> Indices:
    """Return the entry of the outlets that took a particle at each of those places.

    Several entries in one place share its particles by their flows.
    """
    outlets = period.outlets
    first = np.searchsorted(outlets.places, places)
    stop = np.searchsorted(outlets.places, places, side="right")
    if (stop - first == 1).all():
        return first
    totals = np.append(0.0, np.cumsum(outlets.flows))
    targets = totals[first] + rng.random(len(places)) * (totals[stop] - totals[first])
    entries = np.searchsorted(totals, targets, side="right") - 1
    return entries.clip(first, stop - 1)
