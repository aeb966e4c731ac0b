"""Eq. 8 among walkers that are sparse under their kernel, by direct sums over their pairs.

The sorted walkers form couples of two neighbours. A vector holds one quantity of a couple, at the
four bandwidths. Two couples have four pairs between them, which fill two vectors: one with the
first couple as it is, and one with its walkers swapped. Each pair serves both of its walkers.
"""

from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.compiled.jit import compiled, inlined, loop
from mtpt.particles.compiled.simd import (
    LANES,
    PADDING,
    Vector,
    add,
    advance,
    convert,
    high_halves,
    load,
    low_halves,
    repeat,
    store,
    zero,
)
from mtpt.particles.transfer.line.sorting import sort_by_buckets

from .scheme import FARTHEST, WALL, PulseScheme, kernel, single
from .splines import filled
from .walkers import in_both_halves, is_negligible, sum_of_halves

# Walkers count up to this many reaches beyond the plume, so that the densities of those that
# exchange mass with the plume are complete enough.
_MARGIN = 1.3


class PairKernels(NamedTuple):
    """What stays the same throughout a run. Each vector has the four bandwidths twice."""

    reach: float
    negligible: float  # Walkers with a lower concentration are beyond the plume.
    inverse_bandwidths: Array
    beta: Array
    source_widening: float
    source_own_kernel: float
    source_beta: Array


def lay_out(scheme: PulseScheme, bandwidths: Array, reach: float, negligible: float) -> PairKernels:
    """Return the kernels for up to four bandwidths.

    They reach as far as `reach`, and solute below the concentration `negligible` stays put.
    """
    lanes = in_both_halves(bandwidths)
    return PairKernels(
        reach=reach,
        negligible=negligible,
        inverse_bandwidths=single(1 / lanes),
        beta=single(scheme.beta(lanes)),
        source_widening=scheme.source_widening,
        source_own_kernel=scheme.source_own_kernel,
        source_beta=single(scheme.source_beta(lanes)),
    )


class SortedPath(NamedTuple):
    """The walkers from left to right, with a row for each step.

    Each row goes on with walkers at infinity, one of which may complete the last couple.
    """

    numbers: Indices
    x: Array


@compiled
def sort(path: Array) -> SortedPath:
    """Sort each row of the walkers' positions."""
    steps, n_walkers = path.shape
    numbers = np.empty((steps, n_walkers + 1), np.int64)
    x = np.empty((steps, n_walkers + 2 + PADDING), np.float32)
    in_order = np.empty(n_walkers)
    patience = n_walkers * n_walkers  # With this much, the sort never gives up.
    for step in range(steps):
        sort_by_buckets(path[step], -WALL, WALL, patience, numbers[step], in_order)
        numbers[step, n_walkers] = n_walkers
        for i in range(n_walkers):
            x[step, i] = in_order[i]
        for i in range(n_walkers, x.shape[1]):
            x[step, i] = np.inf
    return SortedPath(numbers, x)


class _Couples(NamedTuple):
    """The quantities of one step, with an entry or a vector for each couple."""

    stops: Indices  # the first couple to the right that is out of reach
    positions: Array  # in bandwidths
    values: Array
    densities: Array
    changes: Array
    source_kernels: Array


@inlined
def _swapped(couple: Vector) -> Vector:
    """Return a vector with its two walkers in the other order."""
    return low_halves(high_halves(couple, couple), couple)


@inlined
def _couples_between(x: Array, lower: float, upper: float) -> tuple[int, int]:
    """Return the range of couples that have a walker between two positions."""
    first = advance(x, 0, lower)
    stop = advance(x, first, upper)
    return first // 2, (stop + 1) // 2


@inlined
def _window(kernels: PairKernels, numbers: Indices, x: Array, walkers: Array) -> tuple[int, int]:
    """Return the range of couples that the plume or the source can reach."""
    first = 0
    last = len(numbers) - 2
    while first < last and is_negligible(walkers, numbers[first], kernels.negligible):
        first += 1
    while last > first and is_negligible(walkers, numbers[last], kernels.negligible):
        last -= 1
    margin = _MARGIN * kernels.reach
    source_margin = kernels.source_widening * margin
    lower = min(x[first] - margin, -source_margin)
    upper = max(x[last] + margin, source_margin)
    return _couples_between(x, lower, upper)


@loop
def _form_couples(
    kernels: PairKernels, numbers: Indices, x: Array, walkers: Array, couples: _Couples
) -> tuple[int, int, int]:
    """Start a step. Return its range of couples, and the number of vectors that its pairs fill."""
    first, stop = _window(kernels, numbers, x, walkers)
    vector_count = 0
    for couple in range(first, stop):
        left = 2 * couple
        right = left + 1
        out_of_reach = advance(x, right + 1, x[right] + kernels.reach)
        stop_of_couple = min((out_of_reach + 1) // 2, stop)
        couples.stops[couple] = stop_of_couple
        vector_count += 2 * (stop_of_couple - couple) - 1

        at = couple * LANES
        positions = low_halves(repeat(x, left), repeat(x, right))
        store(couples.positions, at, positions * load(kernels.inverse_bandwidths, 0))
        of_left = load(walkers, numbers[left] * LANES)
        of_right = load(walkers, numbers[right] * LANES)
        store(couples.values, at, low_halves(of_left, of_right))
        store(couples.densities, at, 1.0)
        store(couples.changes, at, 0.0)
    return first, stop, vector_count


@loop
def _sum_densities(couples: _Couples, first: int, stop: int, pair_kernels: Array) -> None:
    """Add the pairs of walkers to Eq. 5, and keep their kernels."""
    kept = 0
    for couple in range(first, stop):
        positions = load(couples.positions, couple * LANES)
        swapped_positions = _swapped(positions)
        density = kernel(positions - swapped_positions, FARTHEST)
        swapped_density = zero(density)
        store(pair_kernels, kept, density)
        kept += LANES
        for at in range((couple + 1) * LANES, couples.stops[couple] * LANES, LANES):
            straight = kernel(load(couples.positions, at) - positions, FARTHEST)
            crossed = kernel(load(couples.positions, at) - swapped_positions, FARTHEST)
            density += straight
            swapped_density += crossed
            add(couples.densities, at, straight + crossed)
            store(pair_kernels, kept, straight)
            store(pair_kernels, kept + LANES, crossed)
            kept += 2 * LANES
        add(couples.densities, couple * LANES, density + _swapped(swapped_density))


@loop
def _exchange_with_source(kernels: PairKernels, x: Array, couples: _Couples, source: Array) -> None:
    """Add the source's pairs to Eq. 5, and then to Eq. 8."""
    reach = kernels.source_widening * kernels.reach
    first, stop = _couples_between(x, -reach, reach)
    narrowing = 1 / kernels.source_widening
    from_walkers = zero(x)
    for at in range(first * LANES, stop * LANES, LANES):
        source_kernel = kernel(load(couples.positions, at) * narrowing, FARTHEST) * narrowing
        from_walkers += source_kernel
        add(couples.densities, at, source_kernel)
        store(couples.source_kernels, at, source_kernel)
    source_density = sum_of_halves(from_walkers) + kernels.source_own_kernel

    at_source = convert(load(source, 0), x)
    source_change = zero(x)
    for at in range(first * LANES, stop * LANES, LANES):
        mean_density = 0.5 * (source_density + load(couples.densities, at))
        link = load(kernels.source_beta, 0) * load(couples.source_kernels, at) / mean_density
        flux = link * (at_source - load(couples.values, at))
        source_change -= flux
        add(couples.changes, at, flux)
    add(source, 0, convert(sum_of_halves(source_change), source))


@loop
def _exchange(
    kernels: PairKernels, couples: _Couples, first: int, stop: int, pair_kernels: Array
) -> None:
    """Add the pairs of walkers to Eq. 8."""
    twice_beta = 2.0 * load(kernels.beta, 0)  # Eq. 4 takes the mean of two densities.
    kept = 0
    for couple in range(first, stop):
        density = load(couples.densities, couple * LANES)
        value = load(couples.values, couple * LANES)
        swapped_density = _swapped(density)
        swapped_value = _swapped(value)
        inner_weight = twice_beta * load(pair_kernels, kept) / (density + swapped_density)
        kept += LANES
        change = inner_weight * (swapped_value - value)
        swapped_change = zero(value)
        for at in range((couple + 1) * LANES, couples.stops[couple] * LANES, LANES):
            straight_densities = density + load(couples.densities, at)
            crossed_densities = swapped_density + load(couples.densities, at)
            # Division is slow, so the two vectors share one.
            scale = twice_beta / (straight_densities * crossed_densities)
            straight = load(pair_kernels, kept) * (value - load(couples.values, at))
            crossed = load(pair_kernels, kept + LANES) * (swapped_value - load(couples.values, at))
            kept += 2 * LANES
            straight_flux = scale * (straight * crossed_densities)
            crossed_flux = scale * (crossed * straight_densities)
            change -= straight_flux
            swapped_change -= crossed_flux
            add(couples.changes, at, straight_flux + crossed_flux)
        add(couples.changes, couple * LANES, change + _swapped(swapped_change))


@compiled
def transfer(kernels: PairKernels, path: SortedPath, walkers: Array, source: Array) -> None:
    """Apply Eq. 8 to the vectors of the walkers and the source, at each row of positions."""
    couple_count = path.numbers.shape[1] // 2
    couples = _Couples(
        stops=np.empty(couple_count, np.int64),
        positions=filled(couple_count, 0.0),
        values=filled(couple_count, 0.0),
        densities=filled(couple_count, 0.0),
        changes=filled(couple_count, 0.0),
        source_kernels=filled(couple_count, 0.0),
    )
    pair_kernels = filled(couple_count, 0.0)
    for step in range(len(path.x)):
        numbers = path.numbers[step]
        x = path.x[step]
        first, stop, vector_count = _form_couples(kernels, numbers, x, walkers, couples)
        if vector_count * LANES > len(pair_kernels):
            pair_kernels = filled(2 * vector_count, 0.0)
        _sum_densities(couples, first, stop, pair_kernels)
        _exchange_with_source(kernels, x, couples, source)
        _exchange(kernels, couples, first, stop, pair_kernels)
        for couple in range(first, stop):
            change = load(couples.changes, couple * LANES)
            add(walkers, numbers[2 * couple] * LANES, low_halves(change, zero(change)))
            add(walkers, numbers[2 * couple + 1] * LANES, high_halves(change, zero(change)))
