"""The concentration of the water that leaves a flow.

Particles leave whole, so those of one step are a rough sample of an outlet's water. The water
that will leave is therefore traced back to the start of the step, and sampled at fixed places.
"""

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.core.particles import Particles
from mtpt.particles.geometry import pollock
from mtpt.particles.geometry.nearest import interpolated
from mtpt.particles.geometry.points import even_sequence, pick
from mtpt.particles.geometry.walls import Walls

from .period import Period
from .sample_cache import SampleCache

# An outlet is sampled at two places for each particle that leaves, and at sixteen for each of its
# cells, within these limits.
_FEWEST_PLACES = 256
_MOST_PLACES = 8192


def mean_outflow(
    period: Period,
    outlet: int,
    duration: float,
    particles: Particles,
    walls: Walls,
    cache: SampleCache,
) -> Array:
    """Return the (species,) mean of the particles' water that an outlet takes within `duration`.

    The result is NaN if there is no such water.
    """
    places = cache.points(
        name=("outlet", outlet),
        period=period,
        sizes=(duration, particles.volume),
        compute=lambda: _catchment(period, outlet, duration, particles.volume),
    )
    values = interpolated(period.grid, walls, particles.points, particles.values, places)
    values = values[~np.isnan(values[:, 0])]
    if not len(values):
        return np.full(values.shape[1], np.nan)
    # Taking out the first value keeps uniform water exactly uniform.
    return values[0] + (values - values[0]).mean(axis=0)


def _catchment(period: Period, outlet: int, duration: float, particle_volume: float) -> Array:
    """Return places for equal shares of an outlet's water, without water that has yet to enter."""
    grid = period.grid
    entries = np.flatnonzero(period.outlets.names == outlet)
    flows = period.outlets.flows[entries]
    wanted = max(2 * flows.sum() * duration / particle_volume, 16 * len(entries))
    numbers = np.arange(int(np.clip(wanted, _FEWEST_PLACES, _MOST_PLACES)))
    draws = even_sequence(numbers + 1, grid.dimension + 1)

    # A regular sequence is the most even, so it goes to whichever varies more: cell or time.
    regular = (numbers + 0.5) / len(numbers)
    flow_shares = regular if len(entries) > 1 else draws[:, -1]
    time_shares = draws[:, -1] if len(entries) > 1 else regular

    exits = period.outlets.places[entries[pick(flows, flow_shares)[0]]]
    cells, sides = np.divmod(exits, pollock.SIDES)
    ends = grid.position(cells, draws[:, :-1], sides)
    lives = np.full(len(ends), np.inf)
    starts, outcomes = grid.advect(period.flux, ends, -duration * time_shares, lives)
    return starts[outcomes == pollock.STAYS]


def outlets_of(period: Period, places: Indices, rng: np.random.Generator) -> Indices:
    """Return the outlet that took each particle. Several in one place share them by their flows."""
    outlets = period.outlets
    first = np.searchsorted(outlets.places, places)
    stop = np.searchsorted(outlets.places, places, side="right")
    if (stop - first == 1).all():
        return outlets.names[first]
    totals = np.append(0.0, np.cumsum(outlets.flows))
    targets = totals[first] + rng.random(len(places)) * (totals[stop] - totals[first])
    entries = np.searchsorted(totals, targets, side="right") - 1
    return outlets.names[entries.clip(first, stop - 1)]
