"""The arrays of MODFLOW's input: constant, within the file, or in a text or binary file."""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array

from .binary import ARRAY_HEADER
from .text import Line, as_real, lines_of

_NOT_IN_PLAIN_NUMBERS = re.compile(r"[^-+.\deE \t]", re.A)
_SEPARATOR = re.compile(r"[ \t]*,[ \t]*|[ \t]+")


class Layout(NamedTuple):
    """How the values of an array lie in a file. Each row begins on a new line."""

    rows: int
    columns: int
    layer: "Layout | None" = None  # the layout of each layer, if the array may be LAYERED
    is_integer: bool = False

    @property
    def size(self) -> int:
        """The number of values."""
        return self.rows * self.columns


class InputArray(NamedTuple):
    """An array's values in MODFLOW's order, and the line that names the array."""

    title: Line
    values: Array


def per_column(shape: tuple[int, ...], is_integer: bool = False) -> Layout:
    """Return the layout of a value for each cell of one layer, in a model of that shape."""
    return Layout(math.prod(shape[1:-1]), shape[-1], is_integer=is_integer)


def per_cell(shape: tuple[int, ...], is_integer: bool = False) -> Layout:
    """Return the layout of a value for each cell of a model of that shape."""
    return Layout(1, math.prod(shape), per_column(shape, is_integer), is_integer)


def read_arrays(lines: list[Line], layouts: Mapping[str, Layout]) -> dict[str, InputArray]:
    """Read the arrays of a block, by their names. `layouts` has all that the block may have."""
    arrays = {}
    remaining = iter(lines)
    for title in remaining:
        whole = layouts.get(title.key())
        if whole is None:
            raise title.error(f"{title.words[0]!r} is none of the arrays {', '.join(layouts)}.")
        if title.key(1) == "NETCDF":
            raise title.error("NETCDF cannot be run on particles. Give the array in this file.")
        part = whole.layer if title.key(1) == "LAYERED" and whole.layer else whole
        parts = [_read_part(title, remaining, part) for _ in range(whole.size // part.size)]
        arrays[title.key()] = InputArray(title, np.concatenate(parts))
    return arrays


def _read_part(title: Line, remaining: Iterator[Line], layout: Layout) -> Array:
    """Read an array or one of its layers, whose first line says where the values are."""
    control = next(remaining, None)
    if control is None:
        raise title.error(f"the block ends before all of {title.key()} is given.")
    if control.key() == "CONSTANT":
        return np.full(layout.size, _number(control, 1, layout))
    if control.key() not in ("INTERNAL", "OPEN/CLOSE"):
        raise control.error(f"{title.key()} needs CONSTANT, INTERNAL or OPEN/CLOSE here.")

    is_external = control.key() == "OPEN/CLOSE"
    factor = 1.0
    is_binary = False
    first_option = 2 if is_external else 1
    for k in range(first_option, len(control.words)):
        if control.key(k) == "(BINARY)":
            is_binary = True
        elif control.key(k) == "FACTOR":
            factor = _number(control, k + 1, layout) or 1.0  # MODFLOW takes a factor of 0 for none.
        elif control.key(k) == "IPRN":
            control.integer(k + 1)

    if is_external and is_binary:
        return factor * _read_binary(control, layout)
    lines = lines_of(control.file(1), control.folder) if is_external else remaining
    return factor * np.concatenate([_read_row(control, lines, layout) for _ in range(layout.rows)])


def _number(line: Line, k: int, layout: Layout) -> float:
    return float(line.integer(k)) if layout.is_integer else line.real(k)


def _read_binary(control: Line, layout: Layout) -> Array:
    content = control.file(1).read_bytes()
    dtype = np.dtype("<i4" if layout.is_integer else "<f8")
    if len(content) != ARRAY_HEADER.size + layout.size * dtype.itemsize:
        raise control.error(f"{control.words[1]} does not have the size of this array.")
    values = np.frombuffer(content, dtype, offset=ARRAY_HEADER.size).astype(float)
    if not np.isfinite(values).all():
        raise control.error(f"{control.words[1]} has values that are not numbers.")
    return values


def _read_row(control: Line, lines: Iterator[Line], layout: Layout) -> Array:
    """Read one row as Fortran's list-directed input does: the rest of its last line is ignored."""
    values: list[float] = []
    while len(values) < layout.columns:
        line = next(lines, None)
        if line is None:
            raise control.error("the values of this array end too soon.")
        if line.follows_comment:
            raise line.error("a comment stands before this line, and arrays can have none.")
        values += _values_in(line, layout.columns - len(values), layout.is_integer)
    return np.array(values[: layout.columns], float)


def _values_in(line: Line, n_needed: int, is_integer: bool) -> list[float]:
    """Read a line's values, until there are as many as the row still needs."""
    if not _NOT_IN_PLAIN_NUMBERS.search(line.text):
        with suppress(ValueError):  # Nearly all lines have plain numbers, which are read quickly.
            return list(map(int if is_integer else float, line.text.split()[:n_needed]))

    values: list[float] = []
    for word in _SEPARATOR.split(line.text.rstrip(" ,\t")):
        before_slash, slash, _ = word.partition("/")
        count, star, number = before_slash.rpartition("*")
        value = as_real(number)
        has_bad_count = star and not re.fullmatch(r"0*[1-9]\d*", count)
        has_fraction = is_integer and not re.fullmatch(r"[-+]?\d+", number)
        if value is None or has_bad_count or has_fraction:
            kind = "whole number" if is_integer else "number"
            n_lacking = n_needed - len(values)
            raise line.error(f"{word!r} is not a {kind}, and the array needs {n_lacking} more.")
        values += [value] * min(int(count or 1), n_needed)
        if len(values) >= n_needed:
            break
        if slash:
            raise line.error("a slash ends the array too soon.")
    return values
