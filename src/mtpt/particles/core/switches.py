"""Finding the times at which a user's function of the time jumps, as at the ends of a pulse."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mtpt.particles.arrays import Array

# A smooth change falls by half when its interval is halved. A jump keeps more than this share.
_KEPT_BY_A_JUMP = 0.75
_HALVINGS = 46  # These find a jump to within the margin of `Timing.span`.


def scan(
    function: Callable[[float], Any], start: float, end: float, count: int
) -> list[float] | None:
    """Return the times at which a function jumps, or None if it does not change at all.

    The function is asked at `count` + 1 even times, so a pulse between two of them is missed.
    """
    times = np.linspace(start, end, count + 1).tolist()
    values = [_value(function, time) for time in times]
    first = values[0].tobytes()
    if all(value.tobytes() == first for value in values):
        return None
    jumps = (
        _jump(function, times[k], times[k + 1], values[k], values[k + 1]) for k in range(count)
    )
    # Data that switch at the start or the end of a step make no jump within it.
    margin = 1e-6 * (end - start)
    return [time for time in jumps if time is not None and start + margin < time < end - margin]


def _value(function: Callable[[float], Any], time: float) -> Array:
    """Return the function's value. The caller reports one that is no array of numbers."""
    value = function(time)
    try:
        return np.array(value, float)
    except (TypeError, ValueError):
        return np.zeros(())


def _difference(first: Array, second: Array) -> float:
    if first.shape != second.shape and first.size > 1 and second.size > 1:
        return 0.0
    return float(np.nansum(np.abs(second - first)))


def _jump(
    function: Callable[[float], Any], early: float, late: float, at_early: Array, at_late: Array
) -> float | None:
    """Return the time of a jump between two times, if most of the change is one."""
    change = _difference(at_early, at_late)
    if not change:
        return None
    for _ in range(_HALVINGS):
        middle = (early + late) / 2
        at_middle = _value(function, middle)
        first_half = _difference(at_early, at_middle)
        second_half = _difference(at_middle, at_late)
        if max(first_half, second_half) < _KEPT_BY_A_JUMP * change:
            return None
        if first_half > second_half:
            late, at_late, change = middle, at_middle, first_half
        else:
            early, at_early, change = middle, at_middle, second_half
    return (early + late) / 2
