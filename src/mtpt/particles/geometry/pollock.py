"""Pathlines by Pollock's method, in a grid of any kind.

Within a piece of a cell (see `plan_view.py`), the rate at which each coordinate changes is linear
in that coordinate alone. So each coordinate moves exponentially in time, and the time at which it
reaches a side is a logarithm. A particle goes to the side that it reaches first, steps into the
piece beyond, and so on until its time is up. The pathline is exact. The same formulas hold in a
triangle with the velocity of Raviart and Thomas.

The functions here are written once, and compiled for each kind of grid.
"""

import math
import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from mtpt.particles.arrays import Array, Indices, Mask
from mtpt.particles.compiled.jit import compiled, inlined, loop

from . import fans, rectilinear
from .plan_view import BOTTOM, NO_SIDE, TOP, U_HIGH, U_LOW, V_HIGH, V_LOW, Place, clamped

# The outcome of a particle's advection is `STAYS`, `LOST`, or `SIDES` times a cell plus the side by
# which the particle left. A cell's lateral sides come first, and then its bottom and its top.
STAYS = -1  # The particle is still in the water.
LOST = -2  # The particle started where there is no water.
SIDES = 1024  # more than any cell has
SINK = SIDES - 1  # the "side" of a cell's interior

_MOST_STALLS = 32  # crossings in a row that take no time, as on the very corner of an eddy
# Below these arguments, a short series is as exact as log1p or expm1, and faster.
_LOG_SERIES_LIMIT = 1e-8
_EXP_SERIES_LIMIT = 0.005
_NO_EXPANSION = 1e-9  # A smaller change in the logarithm of the volume is round-off.


class Flux(NamedTuple):
    """The flow in each cell, and in each piece of one."""

    # (pieces, 6): how fast the coordinate that is constant on each side changes there. In a
    # triangle, the entry `V_HIGH` is the rate of u + v at the outer side.
    rates: Array
    sink: Array  # (cells,): what wells, storage and other sinks take, over the water's volume
    speed: Array  # (cells,): the typical pore velocity
    is_trap: Mask  # (cells,): whether the cell has a sink, and water leaves by no side


def _for_any_grid(name: str) -> Any:
    """Return a function for compiled code, which calls `name` in the module of the grid's type."""

    def function(grid: Any, *arguments: Any) -> Any:
        raise TypeError(f"{name} can only be called from compiled code.")

    @overload(function, jit_options={"forceinline": True, "_nrt": False}, strict=False)
    def choose(grid: Any, *arguments: Any) -> Any:
        # Numba calls this while it compiles, with the types of the arguments.
        implementation = getattr(sys.modules[grid.instance_class.__module__], name)
        return lambda grid, *arguments: implementation(grid, *arguments)

    return function


locate = _for_any_grid("locate")
put = _for_any_grid("put")
piece_of = _for_any_grid("piece_of")
frame = _for_any_grid("frame")
leave = _for_any_grid("leave")


@inlined
def _rate_at(low: float, high: float, coordinate: float) -> float:
    """Return a coordinate's rate of change, from its rates at 0 and at 1."""
    return low + (high - low) * coordinate


@inlined
def _exit_time(low: float, high: float, coordinate: float, limit: float) -> float:
    """Return when a coordinate with these rates at 0 and 1 reaches either, or infinity if never.

    The result may also be infinite if that time is after `limit`.
    """
    rate = _rate_at(low, high, coordinate)
    if rate > 0:
        distance = 1 - coordinate
        final_rate = high
    else:
        distance = -coordinate
        final_rate = low
    if rate * final_rate <= 0 or max(abs(rate), abs(final_rate)) * limit < abs(distance):
        return np.inf
    growth = (final_rate - rate) / rate
    if abs(growth) < _LOG_SERIES_LIMIT:
        return distance / rate * (1 - growth / 2)
    return distance / rate * (math.log1p(growth) / growth)


@inlined
def _advance(low: float, high: float, coordinate: float, time: float) -> float:
    """Return a coordinate with these rates at 0 and 1 after a time."""
    rate = _rate_at(low, high, coordinate)
    if rate == 0:
        return coordinate
    x = (high - low) * time
    if abs(x) < _EXP_SERIES_LIMIT:
        speed_up = 1 + x / 2 * (1 + x / 3 * (1 + x / 4 * (1 + x / 5)))
    else:
        speed_up = math.expm1(x) / x
    return clamped(coordinate + rate * time * speed_up)


@inlined
def _v_high_rate(rates: Array, piece: int, is_triangle: bool) -> float:
    """Return the rate of v at v = 1. In a triangle, it grows with v as that of u does with u."""
    if is_triangle:
        return rates[piece, V_LOW] + rates[piece, U_HIGH] - rates[piece, U_LOW]
    return rates[piece, V_HIGH]


@loop
def _cross(
    rates: Array, place: Place, is_triangle: bool, sign: float, limit: float
) -> tuple[Place, float, int]:
    """Follow the flow within a piece, or go against it if `sign` is -1, for at most `limit`.

    Returns the new place, the time taken, and the side that was reached or `NO_SIDE`.
    """
    piece, u, v, w = place
    u_low = sign * rates[piece, U_LOW]
    u_high = sign * rates[piece, U_HIGH]
    v_low = sign * rates[piece, V_LOW]
    v_high = sign * _v_high_rate(rates, piece, is_triangle)
    w_low = sign * rates[piece, BOTTOM]
    w_high = sign * rates[piece, TOP]

    u_time = _exit_time(u_low, u_high, u, limit)
    v_time = _exit_time(v_low, v_high, v, limit)
    w_time = _exit_time(w_low, w_high, w, limit)
    u_side = U_HIGH if _rate_at(u_low, u_high, u) > 0 else U_LOW
    v_side = V_HIGH if _rate_at(v_low, v_high, v) > 0 else V_LOW
    outer_time = np.inf
    if is_triangle:
        # A triangle ends at u + v = 1, and not where u or v is 1.
        if u_side == U_HIGH:
            u_time = np.inf
        if v_side == V_HIGH:
            v_time = np.inf
        outwards = min(u + v, 1.0)
        outer_rate = sign * rates[piece, V_HIGH]
        slope = u_high - u_low
        if outer_rate > 0 and outer_rate - slope * (1 - outwards) > 0:
            outer_time = _exit_time(outer_rate - slope, outer_rate, outwards, limit)

    time = min(u_time, v_time, w_time, outer_time, limit)
    side = NO_SIDE
    if time < limit:
        if time == outer_time:
            side = U_HIGH
        elif time == u_time:
            side = u_side
        elif time == v_time:
            side = v_side
        else:
            side = TOP if _rate_at(w_low, w_high, w) > 0 else BOTTOM

    # The coordinate that has reached a side is set to exactly 0 or 1.
    is_outer = is_triangle and side == U_HIGH
    is_on_u_side = U_LOW <= side <= U_HIGH and not is_outer
    u = float(side - U_LOW) if is_on_u_side else _advance(u_low, u_high, u, time)
    v = float(side - V_LOW) if V_LOW <= side <= V_HIGH else _advance(v_low, v_high, v, time)
    w = float(side - BOTTOM) if side >= BOTTOM else _advance(w_low, w_high, w, time)
    if is_triangle and (is_outer or u + v > 1):
        outwards = u + v
        u /= outwards
        v /= outwards
    return (piece, u, v, w), time, side


def find(grid: Any, points: Array, cells: Indices, heights: Array) -> None:
    """Write each of the (N, d) points' cell, or -1, and its relative height there."""
    for n in range(len(points)):
        piece, _, _, w = locate(grid, points, n)
        heights[n] = w
        cells[n] = piece_of(grid, piece)[0] if piece >= 0 else -1


def velocities(grid: Any, flux: Flux, points: Array) -> Array:
    """Return the (N, d) pore velocity at the points."""
    rates = flux.rates
    result = np.zeros(points.shape)
    for n in range(len(points)):
        piece, u, v, w = locate(grid, points, n)
        if piece < 0:
            continue
        cell, is_triangle = piece_of(grid, piece)
        ux, uy, vx, vy = frame(grid, piece)
        u_rate = _rate_at(rates[piece, U_LOW], rates[piece, U_HIGH], u)
        v_rate = _rate_at(rates[piece, V_LOW], _v_high_rate(rates, piece, is_triangle), v)
        result[n, 0] = u_rate * ux + v_rate * vx
        if points.shape[1] > 1:
            result[n, 1] = u_rate * uy + v_rate * vy
        if points.shape[1] > 2:
            w_rate = _rate_at(rates[piece, BOTTOM], rates[piece, TOP], clamped(w))
            result[n, 2] = w_rate * (grid.top[cell] - grid.bottom[cell])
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
    """Move the points from `start` to `stop` for their times, in place, and write their outcomes.

    A negative time goes against the flow. A sink takes a particle once the integral of its rate
    passes the particle's life. With an infinite life, only a cell that water cannot leave takes it.
    """
    for n in range(start, stop):
        piece, u, v, w = locate(grid, points, n)
        if piece < 0:
            outcomes[n] = LOST
            continue
        place = piece, u, v, clamped(w)
        time_left = abs(times[n])
        sign = math.copysign(1.0, times[n])
        life = lives[n]
        outcome = STAYS
        stalls = 0
        while outcome == STAYS and time_left > 0 and stalls < _MOST_STALLS:
            cell, is_triangle = piece_of(grid, place[0])
            place, time, side = _cross(flux.rates, place, is_triangle, sign, time_left)
            time_left -= time
            life -= flux.sink[cell] * time
            stalls = stalls + 1 if time == 0 else 0
            if life < 0 or (flux.is_trap[cell] and math.isinf(life) and sign > 0):
                outcome = SIDES * cell + SINK
            elif side != NO_SIDE:
                beyond, cell_side = leave(grid, place, side)
                if beyond[0] >= 0:
                    place = beyond
                else:
                    outcome = SIDES * cell + cell_side
        outcomes[n] = outcome
        put(grid, points, n, place)
    return stop


def walk_along(
    grid: Any, flux: Flux, points: Array, steps: Array, draws: Array, start: int, stop: int
) -> int:
    """Walk the points from `start` to `stop` along their streamlines, in place.

    `steps` holds √(2 α Δt) ξ, and `draws` holds uniform random numbers. In a cell of speed v, a
    step takes the travel time step / √v. To keep the density uniform, a walker passes into a faster
    cell with the chance √(v / v'), and otherwise turns back, as it does at a boundary. Where
    sources make the flow diverge, the Metropolis rule covers the rest.
    """
    rates = flux.rates
    for n in range(start, stop):
        piece, u, v, w = locate(grid, points, n)
        if piece < 0 or flux.speed[piece_of(grid, piece)[0]] == 0:
            continue
        place = piece, u, v, clamped(w)
        step_left = abs(steps[n])
        sign = math.copysign(1.0, steps[n])
        draw = draws[n]
        expansion = 0.0  # the logarithm of the factor by which the flow has grown a volume
        stalls = 0
        while stalls < _MOST_STALLS:
            piece = place[0]
            cell, is_triangle = piece_of(grid, piece)
            root_speed = math.sqrt(flux.speed[cell])
            place, time, side = _cross(rates, place, is_triangle, sign, step_left / root_speed)
            v_high = _v_high_rate(rates, piece, is_triangle)
            expansion += sign * time * (rates[piece, U_HIGH] - rates[piece, U_LOW])
            expansion += sign * time * (v_high - rates[piece, V_LOW])
            expansion += sign * time * (rates[piece, TOP] - rates[piece, BOTTOM])
            if side == NO_SIDE:
                break
            step_left = max(step_left - time * root_speed, 0.0)
            stalls = stalls + 1 if time == 0 else 0

            beyond, _ = leave(grid, place, side)
            chance = 0.0
            if beyond[0] >= 0:
                cell_beyond, _ = piece_of(grid, beyond[0])
                chance = min(root_speed / math.sqrt(flux.speed[cell_beyond]), 1.0)
            # What a decision leaves of the random number is uniform again.
            if draw < chance:
                place = beyond
                draw /= chance
            else:
                sign = -sign
                draw = (draw - chance) / (1 - chance)
        if expansion > -_NO_EXPANSION or draw < math.exp(expansion):
            put(grid, points, n, place)
    return stop


class Tracker(NamedTuple):
    """The functions that Python calls, compiled for one kind of grid."""

    find: Callable[..., None]
    velocities: Callable[..., Array]
    advect: Callable[..., int]
    walk_along: Callable[..., int]
    obstructed: Callable[..., None]


def _compile_for(kind: ModuleType) -> Tracker:
    """Return the tracker for the module of one kind of grid."""
    variant = kind.__name__.rpartition(".")[2]
    return Tracker(
        find=compiled(find, variant),
        velocities=compiled(velocities, variant),
        advect=compiled(advect, variant),
        walk_along=compiled(walk_along, variant),
        obstructed=kind.obstructed,
    )


# The tracker for each type that `PlanView.cells` returns. Importing the kinds' modules here also
# puts their source into this module's cache key.
TRACKERS: dict[type, Tracker] = {
    rectilinear.RectangularCells: _compile_for(rectilinear),
    fans.PolygonalCells: _compile_for(fans),
}
