"""A wall of iron degrades TCE, and is used up. Lengths are in m, times in days, amounts in mg/L."""

import numpy as np

BUILT = 1000.0  # the day from which the wall works
FRESH = 400.0  # the iron's reactive surface, as the TCE that it can degrade
RATE = 0.25  # per day, beside fresh iron


def wall(positions):
    """The wall is 3 m thick, in cells of 4 m, and is too short for the whole plume."""
    x, y, _ = positions.T
    return FRESH * ((np.abs(x - 82) < 1.5) & (y > 32) & (y < 46))


IMMOBILE = {"iron": wall}


def react(concentrations, dt, time):
    tce = concentrations["tce"]
    iron = concentrations["iron"]
    rate = RATE * iron / FRESH * (time >= BUILT)
    degraded = np.minimum(tce * (1 - np.exp(-rate * dt)), iron)
    return {"tce": tce - degraded, "iron": iron - degraded}
