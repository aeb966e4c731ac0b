"""The arrays of MODFLOW's input: constant, within the file, or in a text or binary file."""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from mtpt.modflow.flow_model.text import Line, as_real, lines_of
from mtpt.particles.arrays import Array

_HEADER = 52  # bytes before the values of a binary array


class Layout(NamedTuple):
    """How the values of an array lie in a file. Each row begins on a new line."""

    rows: int
    columns: int
    layer: "Layout | None" = None  # of each part, if it may be LAYERED
    is_integer: bool = False


def per_cell(shape: tuple[int, ...], is_integer: bool = False) -> Layout:
    """For a value in each cell of a model of that shape."""
    layer = Layout(math.prod(shape[1:-1]), shape[-1], None, is_integer)
    return Layout(1, math.prod(shape), layer, is_integer)


def read_arrays(lines: list[Line], layouts: Mapping[str, Layout]) -> dict[str, tuple[Line, Array]]:
    """By name, the line that names each array of a block, and its values in MODFLOW's order."""
    found, rest = {}, iter(lines)
    for line in rest:
        if not (layout := layouts.get(line.key())):
            raise line.error(f"{line.words[0]!r} is none of the arrays {', '.join(layouts)}.")
        if line.key(1) == "NETCDF":
            raise line.error("NETCDF cannot be run on particles. Give the array in this file.")
        own = layout.layer if line.key(1) == "LAYERED" and layout.layer else layout
        count = layout.rows * layout.columns // (own.rows * own.columns)
        found[line.key()] = line, np.concatenate([_array(line, rest, own) for _ in range(count)])
    return found


def _array(title: Line, rest: Iterator[Line], layout: Layout) -> Array:
    if not (control := next(rest, None)):
        raise title.error(f"the block ends before all of {title.key()} is given.")
    number = control.integer if layout.is_integer else control.real
    if control.key() == "CONSTANT":
        return np.full(layout.rows * layout.columns, float(number(1)))
    if control.key() not in ("INTERNAL", "OPEN/CLOSE"):
        raise control.error(f"{title.key()} needs CONSTANT, INTERNAL or OPEN/CLOSE here.")
    factor, is_binary = 1.0, False
    for k in range(1 if control.key() == "INTERNAL" else 2, len(control.words)):
        is_binary |= control.key(k) == "(BINARY)"
        if control.key(k) == "FACTOR":
            factor = number(k + 1) or 1.0  # MODFLOW takes a factor of 0 for none.
        elif control.key(k) == "IPRN":
            control.integer(k + 1)
    if control.key() == "OPEN/CLOSE" and is_binary:
        return factor * _binary(control, layout)
    source = rest if control.key() == "INTERNAL" else lines_of(control.file(1), control.folder)
    return factor * np.concatenate([_row(control, source, layout) for _ in range(layout.rows)])


def _binary(control: Line, layout: Layout) -> Array:
    content, kind = control.file(1).read_bytes(), np.dtype("<i4" if layout.is_integer else "<f8")
    if len(content) != _HEADER + layout.rows * layout.columns * kind.itemsize:
        raise control.error(f"{control.words[1]} does not have the size of this array.")
    if not np.isfinite(values := np.frombuffer(content, kind, offset=_HEADER).astype(float)).all():
        raise control.error(f"{control.words[1]} has values that are not numbers.")
    return values


def _row(control: Line, lines: Iterator[Line], layout: Layout) -> Array:
    """By Fortran's list-directed input, which passes over the rest of the row's last line."""
    values = list[float]()
    while (needed := layout.columns - len(values)) > 0:
        if not (line := next(lines, None)):
            raise control.error("the values of this array end too soon.")
        if line.follows_comment:
            raise line.error("a comment stands before this line, and arrays can have none.")
        values += _values(line, needed, layout.is_integer)
    return np.array(values[: layout.columns], float)


def _values(line: Line, needed: int, is_integer: bool) -> list[float]:
    if not re.search(r"[^-+.\deE \t]", line.text, re.A):
        with suppress(ValueError):  # Plain numbers are by far the most, and the quickest.
            return list(map(int if is_integer else float, line.text.split()[:needed]))
    values = list[float]()
    for word in re.split(r"[ \t]*,[ \t]*|[ \t]+", line.text.rstrip(" ,\t")):
        count, star, number = word.partition("/")[0].rpartition("*")
        value = as_real(number) if not is_integer or re.fullmatch(r"[-+]?\d+", number) else None
        if value is None or (star and not re.fullmatch(r"0*[1-9]\d*", count)):
            kind, lacking = "whole " * is_integer, needed - len(values)
            raise line.error(f"{word!r} is not a {kind}number, and the array needs {lacking} more.")
        values += [value] * min(int(count or 1), needed)
        if len(values) >= needed:
            break
        if "/" in word:
            raise line.error("a slash ends the array too soon.")
    return values
