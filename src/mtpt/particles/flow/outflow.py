"""The concentration of the water that leaves a flow.

Particles leave whole, so those of one step are a rough sample of an outlet's water. The water
that will leave is therefore traced back to the start of the step, and sampled at fixed places.
"""

import numpy as np

from mtpt.particles.arrays import Array
from mtpt.particles.geometry import pollock
from mtpt.particles.geometry.nearest import interpolated
from mtpt.particles.geometry.scatter import even_sequence, pick
from mtpt.particles.geometry.walls import Walls

from .period import Period

_FEWEST, _MOST = 256, 8192  # places for an outlet


def mean_outflow(
    period: Period,
    outlet: int,
    span: float,
    volume: float,
    walls: Walls,
    water: tuple[Array, Array],
) -> Array:
    """The (species,) mean over the part of the `water` that an outlet takes within `span`.

    `water` is the particles' points and values, and `volume` that of one particle. The result is
    NaN if there is no such water.
    """
    key = f"{span:.10g} {volume:.10g}"
    if period.traced.get(own := ("outlet", outlet), ("",))[0] != key:
        period.traced[own] = key, _catchment(period, outlet, span, volume)
    values = interpolated(period.grid, walls, *water, period.traced[own][1])
    values = values[~np.isnan(values[:, 0])]
    # Taking out the first value keeps uniform water exactly uniform.
    return values[0] + (values - values[0]).mean(axis=0) if len(values) else values.sum(0) + np.nan


def _catchment(period: Period, outlet: int, span: float, volume: float) -> Array:
    """Places for equal shares of the outlet's water, without that which has yet to enter."""
    entries = np.flatnonzero(period.outlets.names == outlet)
    flows, grid = period.outlets.flows[entries], period.grid
    wanted = max(2 * flows.sum() * span / volume, 16 * len(entries))
    numbers = np.arange(int(np.clip(wanted, _FEWEST, _MOST)))
    evenly, draws = (numbers + 0.5) / len(numbers), even_sequence(numbers + 1, grid.dimension + 1)
    shares, times = (evenly, draws[:, -1]) if len(entries) > 1 else (draws[:, -1], evenly)
    cells, sides = np.divmod(period.outlets.places[entries[pick(flows, shares)[0]]], pollock.SIDES)
    ends = grid.position(cells, draws[:, :-1], sides)
    starts, outcomes = grid.advect(period.flux, ends, -span * times, times + np.inf)
    return starts[outcomes == pollock.STAYS]
