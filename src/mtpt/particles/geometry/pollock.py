"""Pathlines by Pollock's method: exact, since each rate is linear along its own axis.

That also holds in a triangle with the velocity of Raviart and Thomas. A kind of grid brings a
module with its own cells, and with `locate`, `put`, `piece_of`, `frame`, `leave` and `obstructed`.
"""

import math
import sys
from types import ModuleType
from typing import Any, NamedTuple, Self

import numpy as np
from numba.extending import overload

from mtpt.particles.arrays import Array, Indices, Mask
from mtpt.particles.compiled.jit import compiled, inlined, loop

from . import fans, rectilinear
from .layers import Place

# An outcome is one of the first two, or `SIDES` times the cell plus the side by which the particle
# left. A cell's lateral sides come first, and then its bottom and top. `SINK` is its interior.
STAYS, LOST, SINK, SIDES = -1, -2, 1023, 1024
_MOST_STALLS = 32  # crossings that take no time, as on the very corner of an eddy
_KINDS = rectilinear, fans  # Importing them here puts their source into this module's cache key.


class Flux(NamedTuple):
    """The flow in each cell, and in each piece of one."""

    # (pieces, 6): how fast each coordinate changes at 0 and at 1. In a triangle, the fourth entry
    # is the rate of u + v at 1.
    rates: Array
    sink: Array  # what wells, storage and other sinks take, over the water's volume
    speed: Array  # the typical pore velocity
    is_trap: Mask  # whether the cell has a sink, and water leaves by no side


def _of_grid(name: str) -> Any:
    """For compiled code: the function of that name in the module of its first argument."""

    def function(grid: Any, *arguments: Any) -> Any:
        raise TypeError(f"{name} can only be called from compiled code.")

    @overload(function, jit_options={"forceinline": True, "_nrt": False}, strict=False)
    def choose(grid: Any, *arguments: Any) -> Any:
        own = getattr(sys.modules[grid.instance_class.__module__], name)
        return lambda grid, *arguments: own(grid, *arguments)

    return function


locate, put, piece_of, frame, leave = map(_of_grid, ("locate", "put", "piece_of", "frame", "leave"))


@inlined
def _exit_time(low: float, high: float, s: float, limit: float) -> float:
    """When a coordinate with these rates at 0 and 1 leaves its cell; infinite if after `limit`."""
    rate = low + (high - low) * s
    distance, final = (1 - s, high) if rate > 0 else (-s, low)
    if rate * final <= 0 or max(abs(rate), abs(final)) * limit < abs(distance):
        return np.inf
    growth = (final - rate) / rate
    return distance / rate * (1 - growth / 2 if abs(growth) < 1e-8 else math.log1p(growth) / growth)


@inlined
def _advance(low: float, high: float, s: float, time: float) -> float:
    rate, x = low + (high - low) * s, (high - low) * time
    if rate == 0:
        return s
    series = 1 + x / 2 * (1 + x / 3 * (1 + x / 4 * (1 + x / 5)))
    return min(max(s + rate * time * (series if abs(x) < 0.005 else math.expm1(x) / x), 0.0), 1.0)


@inlined
def _second_rate(rates: Array, piece: int, is_triangle: bool) -> float:
    """That of v at 1."""
    return rates[piece, 2] + rates[piece, 1] - rates[piece, 0] if is_triangle else rates[piece, 3]


@loop
def _cross(
    rates: Array, place: Place, is_triangle: bool, sign: float, limit: float
) -> tuple[Place, float, int]:
    """Follow the flow, or go against it, until `limit` or a side: the place, time and side."""
    piece, u, v, w = place
    a, b, c = sign * rates[piece, 0], sign * rates[piece, 1], sign * rates[piece, 2]
    d = sign * _second_rate(rates, piece, is_triangle)
    e, f = sign * rates[piece, 4], sign * rates[piece, 5]
    tu, tv, tw = _exit_time(a, b, u, limit), _exit_time(c, d, v, limit), _exit_time(e, f, w, limit)
    first, second, outer = int(a + (b - a) * u > 0), 2 + int(c + (d - c) * v > 0), np.inf
    if is_triangle:
        tu, tv = np.inf if first == 1 else tu, np.inf if second == 3 else tv
        high, s = sign * rates[piece, 3], min(u + v, 1.0)
        if high > 0 and high - (b - a) * (1 - s) > 0:
            outer = _exit_time(high - (b - a), high, s, limit)
    time, side = min(tu, tv, tw, outer, limit), -1
    if time < limit:
        side = first if time == tu else second if time == tv else 4 + int(e + (f - e) * w > 0)
        side = 1 if time == outer else side
    is_outer = is_triangle and side == 1
    u = float(side) if 0 <= side < 2 and not is_outer else _advance(a, b, u, time)
    v = side - 2.0 if 2 <= side < 4 else _advance(c, d, v, time)
    w = side - 4.0 if side >= 4 else _advance(e, f, w, time)
    if is_triangle and (is_outer or u + v > 1):
        u, v = u / (u + v), v / (u + v)
    return (piece, u, v, w), time, side


def find(grid: Any, points: Array, cells: Indices, heights: Array) -> None:
    """Each point's cell, or -1, and its relative height there."""
    for n in range(len(points)):
        piece, _, _, heights[n] = locate(grid, points, n)
        cells[n] = piece_of(grid, piece)[0] if piece >= 0 else -1


def velocities(grid: Any, flux: Flux, points: Array) -> Array:
    """The (N, d) pore velocity."""
    result, rates = np.zeros(points.shape), flux.rates
    for n in range(len(points)):
        piece, u, v, w = locate(grid, points, n)
        if piece < 0:
            continue
        (cell, is_triangle), (ux, uy, vx, vy) = piece_of(grid, piece), frame(grid, piece)
        du = rates[piece, 0] + (rates[piece, 1] - rates[piece, 0]) * u
        dv = rates[piece, 2] + (_second_rate(rates, piece, is_triangle) - rates[piece, 2]) * v
        result[n, 0] = du * ux + dv * vx
        if points.shape[1] > 1:
            result[n, 1] = du * uy + dv * vy
        if points.shape[1] > 2:
            dw = rates[piece, 4] + (rates[piece, 5] - rates[piece, 4]) * min(max(w, 0.0), 1.0)
            result[n, 2] = dw * (grid.top[cell] - grid.bottom[cell])
    return result


def advect(
    grid: Any,
    flux: Flux,
    points: Array,
    times: Array,
    lives: Array,
    outcomes: Indices,
    start: int,
    stop: int,
) -> int:
    """Move each point for its time, in place. A negative time goes against the flow.

    A sink takes a particle once the integral of its rate passes the particle's life. With an
    infinite life, only a cell that water cannot leave takes it.
    """
    for n in range(start, stop):
        piece, u, v, w = locate(grid, points, n)
        place, left, life = (piece, u, v, min(max(w, 0.0), 1.0)), abs(times[n]), lives[n]
        outcome, sign, stalls = LOST if piece < 0 else STAYS, math.copysign(1.0, times[n]), 0
        while outcome == STAYS and left > 0 and stalls < _MOST_STALLS:
            cell, is_triangle = piece_of(grid, place[0])
            place, time, side = _cross(flux.rates, place, is_triangle, sign, left)
            left, life = left - time, life - flux.sink[cell] * time
            stalls = (stalls + 1) * (time == 0)
            if life < 0 or (flux.is_trap[cell] and math.isinf(life) and sign > 0):
                outcome = SIDES * cell + SINK
            elif side >= 0:
                beyond, side = leave(grid, place, side)
                outcome = STAYS if beyond[0] >= 0 else SIDES * cell + side
                place = beyond if beyond[0] >= 0 else place
        outcomes[n] = outcome
        if outcome != LOST:
            put(grid, points, n, place)
    return stop


def walk_along(
    grid: Any, flux: Flux, points: Array, steps: Array, draws: Array, start: int, stop: int
) -> int:
    """Walk along the streamlines, in place. `steps` holds √(2 α Δt) ξ, and `draws` uniform numbers.

    In a cell of speed v, a step takes the travel time step / √v. To keep the density uniform, a
    walker passes into a faster cell with the chance √(v / v'), and otherwise turns back, as it
    does at a boundary. Where sources make the flow diverge, the Metropolis rule covers the rest.
    """
    rates = flux.rates
    for n in range(start, stop):
        piece, u, v, w = locate(grid, points, n)
        if piece < 0 or flux.speed[piece_of(grid, piece)[0]] == 0:
            continue
        place = piece, u, v, min(max(w, 0.0), 1.0)
        left, sign = abs(steps[n]), math.copysign(1.0, steps[n])
        chance, expansion, stalls = draws[n], 0.0, 0
        while stalls < _MOST_STALLS:
            piece = place[0]
            cell, is_triangle = piece_of(grid, piece)
            root = math.sqrt(flux.speed[cell])
            place, time, side = _cross(rates, place, is_triangle, sign, left / root)
            expansion += sign * time * (rates[piece, 1] - rates[piece, 0])
            expansion += sign * time * (_second_rate(rates, piece, is_triangle) - rates[piece, 2])
            expansion += sign * time * (rates[piece, 5] - rates[piece, 4])
            if side < 0:
                break
            left, stalls = max(left - time * root, 0.0), (stalls + 1) * (time == 0)
            beyond, odds = leave(grid, place, side)[0], 0.0
            if beyond[0] >= 0:
                odds = min(root / math.sqrt(flux.speed[piece_of(grid, beyond[0])[0]]), 1.0)
            # What a decision leaves of the random number is uniform again.
            if chance < odds:
                place, chance = beyond, chance / odds
            else:
                sign, chance = -sign, (chance - odds) / (1 - odds)
        if expansion > -1e-9 or chance < math.exp(expansion):
            put(grid, points, n, place)
    return stop


class Tracker(NamedTuple):
    """The functions above, compiled for one kind of grid."""

    find: Any
    velocities: Any
    advect: Any
    walk_along: Any
    obstructed: Any

    @classmethod
    def of(cls, kind: ModuleType) -> Self:
        """For one of `_KINDS`."""
        shared = find, velocities, advect, walk_along
        return cls._make([*(compiled(f, str(_KINDS.index(kind))) for f in shared), kind.obstructed])
