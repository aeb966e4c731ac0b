"""Pathlines by Pollock's method: exact, since each rate is linear along its own axis."""

import math
from typing import NamedTuple

import numpy as np

from mtpt._compiled.jit import compiled, inlined, loop
from mtpt._types import Array, Indices

from .rectilinear import Cells, Place, locate, neighbour, put

STAYS, LOST, SINK = -1, -2, 6  # Other outcomes are 7 cell + side, where side 6 is a sink.
_MOST_STALLS = 32  # crossings that take no time, as on the very corner of an eddy


class Flux(NamedTuple):
    """The flow in each cell."""

    rates: Array  # (cells, 6): the flow through each side, along its axis, over the water's volume
    sink: Array  # what wells and other sinks take, over the water's volume
    speed: Array  # the typical pore velocity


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


@loop
def _cross(rates: Array, place: Place, sign: float, limit: float) -> tuple[Place, float, int]:
    """Follow the flow, or go against it, until `limit` or a side: the place, time and side."""
    cell, u, v, w = place
    a, b, c = sign * rates[cell, 0], sign * rates[cell, 1], sign * rates[cell, 2]
    d, e, f = sign * rates[cell, 3], sign * rates[cell, 4], sign * rates[cell, 5]
    tu, tv, tw = _exit_time(a, b, u, limit), _exit_time(c, d, v, limit), _exit_time(e, f, w, limit)
    time, side = min(tu, tv, tw, limit), -1
    if time < limit:
        side = int(a + (b - a) * u > 0) if time == tu else 2 + int(c + (d - c) * v > 0)
        side = side if time in (tu, tv) else 4 + int(e + (f - e) * w > 0)
    u = float(side) if 0 <= side < 2 else _advance(a, b, u, time)
    v = side - 2.0 if 2 <= side < 4 else _advance(c, d, v, time)
    w = side - 4.0 if side >= 4 else _advance(e, f, w, time)
    return (cell, u, v, w), time, side


@inlined
def _enter(place: Place, cell: int, side: int) -> Place:
    _, u, v, w = place
    return cell, 1 - u if side < 2 else u, 1 - v if 2 <= side < 4 else v, 1 - w if side >= 4 else w


@inlined
def _has_exit(rates: Array, cell: int) -> bool:
    return (
        min(rates[cell, 0], rates[cell, 2], rates[cell, 4]) < 0
        or max(rates[cell, 1], rates[cell, 3], rates[cell, 5]) > 0
    )


@compiled
def velocities(grid: Cells, flux: Flux, sizes: Array, points: Array) -> Array:
    """The (N, d) pore velocity, for cells of these (cells, 3) sizes."""
    result = np.zeros(points.shape)
    for n in range(len(points)):
        cell, u, v, w = locate(grid, points, n)
        for axis in range(points.shape[1] if cell >= 0 else 0):
            low, high = flux.rates[cell, 2 * axis], flux.rates[cell, 2 * axis + 1]
            share = u if axis == 0 else v if axis == 1 else min(max(w, 0.0), 1.0)
            result[n, axis] = (low + (high - low) * share) * sizes[cell, axis]
    return result


@compiled
def advect(
    grid: Cells,
    flux: Flux,
    points: Array,
    times: Array,
    lives: Array,
    outcomes: Indices,
    start: int,
    stop: int,
) -> int:
    """Move each point for its time, in place.

    A sink takes a particle once the integral of its rate passes the particle's life. With an
    infinite life, only a cell that water cannot leave takes it.
    """
    for n in range(start, stop):
        cell, u, v, w = locate(grid, points, n)
        place, left, life, stalls = (cell, u, v, min(max(w, 0.0), 1.0)), times[n], lives[n], 0
        outcome = LOST if cell < 0 else STAYS
        while outcome == STAYS and left > 0 and stalls < _MOST_STALLS:
            cell, sink = place[0], flux.sink[place[0]]
            place, time, side = _cross(flux.rates, place, 1.0, left)
            left, life, stalls = left - time, life - sink * time, (stalls + 1) * (time == 0)
            if life < 0 or (sink > 0 and math.isinf(life) and not _has_exit(flux.rates, cell)):
                outcome = 7 * cell + SINK
            elif side >= 0:
                beyond = neighbour(grid, cell, side)
                outcome = STAYS if beyond >= 0 else 7 * cell + side
                place = _enter(place, beyond, side) if beyond >= 0 else place
        outcomes[n] = outcome
        if outcome != LOST:
            put(grid, points, n, place)
    return stop


@compiled
def walk_along(
    grid: Cells, flux: Flux, points: Array, steps: Array, draws: Array, start: int, stop: int
) -> int:
    """Walk along the streamlines, in place. `steps` holds √(2 α Δt) ξ, and `draws` uniform numbers.

    In a cell of speed v, a step takes the travel time step / √v. To keep the density uniform, a
    walker passes into a faster cell with the chance √(v / v'), and otherwise turns back, as it
    does at a boundary. Where sources make the flow diverge, the Metropolis rule covers the rest.
    """
    for n in range(start, stop):
        cell, u, v, w = locate(grid, points, n)
        if cell < 0 or flux.speed[cell] == 0:
            continue
        place = cell, u, v, min(max(w, 0.0), 1.0)
        left, sign = abs(steps[n]), math.copysign(1.0, steps[n])
        chance, expansion, stalls = draws[n], 0.0, 0
        while stalls < _MOST_STALLS:
            cell, root = place[0], math.sqrt(flux.speed[place[0]])
            place, time, side = _cross(flux.rates, place, sign, left / root)
            for axis in range(3):
                expansion += (
                    sign * time * (flux.rates[cell, 2 * axis + 1] - flux.rates[cell, 2 * axis])
                )
            if side < 0:
                break
            left, stalls = max(left - time * root, 0.0), (stalls + 1) * (time == 0)
            beyond = neighbour(grid, cell, side)
            odds = min(root / math.sqrt(flux.speed[beyond]), 1.0) if beyond >= 0 else 0.0
            # What a decision leaves of the random number is uniform again.
            if chance < odds:
                place, chance = _enter(place, beyond, side), chance / odds
            else:
                sign, chance = -sign, (chance - odds) / (1 - odds)
        if expansion > -1e-9 or chance < math.exp(expansion):
            put(grid, points, n, place)
    return stop
