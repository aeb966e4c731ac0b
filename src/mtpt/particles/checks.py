"""These functions turn a user's arguments into numbers and arrays, or into a clear error.

`name` is always the argument's name as the user knows it, with which the error begins.
"""

import datetime
import math
from collections.abc import Collection
from importlib import import_module
from numbers import Real
from typing import Any

import numpy as np

from mtpt.particles.arrays import Array

_TIME_TYPES = np.timedelta64, np.datetime64, datetime.timedelta, datetime.date
_TIME_KINDS = "mM"  # NumPy's letters for arrays of time spans and of dates


def _refuse_times(name: str, value: Any) -> None:
    """Refuse dates and time spans, which NumPy would read as bare counts of their own unit."""
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):
        return  # The caller has a better message for what is no array at all.
    if array.dtype == object:
        has_times = any(isinstance(entry, _TIME_TYPES) for entry in array.flat)
    else:
        has_times = array.dtype.kind in _TIME_KINDS
    if has_times:
        raise ValueError(
            f"{name} is a date or a time span, and mtpt does not know your unit of time. Divide"
            " a span by that unit, as in span / np.timedelta64(1, 'D')."
        )


def as_floats(name: str, value: Any, *, infinite: bool = False) -> Array:
    """Return the value as a new float64 array. Refuse NaN, and infinity unless `infinite`."""
    _refuse_times(name, value)
    try:
        if np.iscomplexobj(value) or np.ma.is_masked(value) or value is None:
            raise TypeError("it is None, complex or masked")
        array = np.array(value, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be real numbers in a regular array: {error}") from None
    is_invalid = np.isnan(array) if infinite else ~np.isfinite(array)
    if is_invalid.any():
        place = f" at index {np.argwhere(is_invalid)[0].tolist()}" if array.ndim else ""
        raise ValueError(f"{name} holds {array[is_invalid][0]}{place}; use finite numbers.")
    return array


def as_number(name: str, value: Any) -> float:
    """Return the value as one finite float."""
    array = as_floats(name, value)
    if array.ndim:
        raise ValueError(f"{name} must be one number; got shape {array.shape}.")
    return float(array)


def as_positive(name: str, value: Any, *, zero: bool = False, infinite: bool = False) -> float:
    """Return the value as a finite float above zero. `zero` and `infinite` allow those too."""
    _refuse_times(name, value)
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        is_large_enough = number >= 0 if zero else number > 0
        is_small_enough = infinite or math.isfinite(number)
        if is_large_enough and is_small_enough:
            return number
    lower_limit = "zero or more" if zero else "above zero"
    raise ValueError(f"{name} must be a finite number, {lower_limit}; got {value!r}.")


def as_positions(value: Any) -> Array:
    """Return the positions of at least one particle as a new (N,) or (N, d) array."""
    positions = as_floats("positions", value)
    if positions.ndim not in (1, 2) or not positions.size or columns(positions).shape[1] > 3:
        raise ValueError(
            "positions must have shape (N,) or (N, d), with N ≥ 1 and d ≤ 3;"
            f" got {positions.shape}. Give one row per particle."
        )
    return positions


def check_choice(name: str, value: Any, choices: Collection[str]) -> None:
    """Refuse any value but one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")


def columns(array: Array) -> Array:
    """Return an (N,) array as a view of the shape (N, 1), and an (N, k) array as it is."""
    return array[:, None] if array.ndim == 1 else array


def read_only(array: Array) -> Array:
    """Return a view of the array that a user's function cannot write through."""
    view = array.view()
    view.flags.writeable = False
    return view


def for_kernels(array: Array) -> Array:
    """Return an (N,) or (N, k) array as (N, k), in the one layout that compiled functions take.

    That layout is writeable float64 in C order. An array in any other is copied.
    """
    if not array.flags.carray or array.dtype != np.float64:
        array = np.array(array, np.float64, order="C")
    return columns(array)


def require(module: str, extra: str) -> Any:
    """Import an optional module, or say that mtpt's `extra` installs it."""
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        package = module.partition(".")[0]
        raise ModuleNotFoundError(
            f"This needs {package}: pip install {package}, or mtpt's extra [{extra}]."
        ) from error
