"""Bringing particles back into a box."""

import numpy as np

from mtpt.particles.arrays import Array, Mask
from mtpt.particles.compiled.jit import compiled, inlined


@inlined
def _wrap(x: float, period: float) -> float:
    """x % period, whose slow library call LLVM would make for every particle."""
    return max(x - period * np.floor(x / period), 0.0)


@inlined
def reflect(x: float, lower: float, upper: float) -> float:
    """Reflect x between two walls, however often it takes. Walls may be at infinity."""
    if lower <= x <= upper:
        return x
    # The wall that was crossed does the first reflection, so a far wall costs no digits.
    x = 2 * lower - x if x < lower else 2 * upper - x
    if lower <= x <= upper:
        return x
    period = 2 * (upper - lower)
    x = _wrap(x - lower, period)
    return min(lower + min(x, abs(period - x)), upper)


@compiled
def confine(positions: Array, lowers: Array, uppers: Array, periodics: Mask) -> None:
    """Reflect or wrap in place, given the walls of each axis."""
    for axis in range(len(lowers)):
        lower, upper, periodic = lowers[axis], uppers[axis], periodics[axis]
        for i in range(len(positions)):
            x = positions[i, axis]
            if lower <= x <= upper:
                continue
            if periodic:
                positions[i, axis] = min(lower + _wrap(x - lower, upper - lower), upper)
            else:
                positions[i, axis] = reflect(x, lower, upper)


@compiled
def outside(points: Array, lowers: Array, uppers: Array) -> Mask:
    """Which points lie beyond a bound."""
    result = np.zeros(len(points), np.bool_)
    for axis in range(len(lowers)):
        for i in range(len(points)):
            result[i] |= not lowers[axis] <= points[i, axis] <= uppers[axis]
    return result
