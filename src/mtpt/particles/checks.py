"""Turning arguments into numbers and arrays, or into an error that names them."""

import datetime
import math
from collections.abc import Collection
from importlib import import_module
from numbers import Real
from typing import Any

import numpy as np

from mtpt.particles.arrays import Array


def _refuse_times(name: str, value: Any) -> None:
    """NumPy would read a date or a time span as a bare count of its own unit."""
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):
        return
    kinds = np.timedelta64, np.datetime64, datetime.timedelta, datetime.date
    if array.dtype.kind in "mM" or (
        array.dtype == object and any(isinstance(v, kinds) for v in array.flat)
    ):
        raise ValueError(
            f"{name} is a date or a time span, and mtpt does not know your unit of time. Divide"
            " a span by that unit, as in span / np.timedelta64(1, 'D')."
        )


def as_floats(name: str, value: Any, *, infinite: bool = False) -> Array:
    """A new float64 array."""
    _refuse_times(name, value)
    try:
        if np.iscomplexobj(value) or np.ma.is_masked(value) or value is None:
            raise TypeError("it is None, complex or masked")
        array = np.array(value, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be real numbers in a regular array: {error}") from None
    bad = np.isnan(array) if infinite else ~np.isfinite(array)
    if bad.any():
        where = f" at index {np.argwhere(bad)[0].tolist()}" if array.ndim else ""
        raise ValueError(f"{name} holds {array[bad][0]}{where}; use finite numbers.")
    return array


def as_number(name: str, value: Any) -> float:
    """A finite float."""
    array = as_floats(name, value)
    if array.ndim:
        raise ValueError(f"{name} must be one number; got shape {array.shape}.")
    return float(array)


def as_positive(name: str, value: Any, *, zero: bool = False, infinite: bool = False) -> float:
    """A float above zero."""
    _refuse_times(name, value)
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if (number > 0 or (zero and number == 0)) and (infinite or math.isfinite(number)):
            return number
    least = "zero or more" if zero else "above zero"
    raise ValueError(f"{name} must be a finite number, {least}; got {value!r}.")


def as_positions(value: Any) -> Array:
    """A new (N,) or (N, d) array."""
    positions = as_floats("positions", value)
    if positions.ndim not in (1, 2) or not positions.size or columns(positions).shape[1] > 3:
        raise ValueError(
            "positions must have shape (N,) or (N, d), with N ≥ 1 and d ≤ 3;"
            f" got {positions.shape}. Give one row per particle."
        )
    return positions


def check_choice(name: str, value: Any, choices: Collection[str]) -> None:
    """Refuse anything but one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")


def columns(array: Array) -> Array:
    """A view of an (N,) or (N, k) array as (N, k)."""
    return array[:, None] if array.ndim == 1 else array


def read_only(array: Array) -> Array:
    """A view that a user's function cannot write through."""
    view = array.view()
    view.flags.writeable = False
    return view


def for_kernels(array: Array) -> Array:
    """As `columns`, in the one layout that the compiled functions take."""
    usable = array.flags.carray and array.dtype == np.float64
    return columns(array if usable else np.array(array, np.float64, order="C"))


def require(module: str, extra: str) -> Any:
    """Import an optional package, or say how to install it."""
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        package = module.partition(".")[0]
        raise ModuleNotFoundError(
            f"This needs {package}: pip install {package}, or mtpt's extra [{extra}]."
        ) from error
