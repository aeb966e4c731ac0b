"""Spreading particles evenly over places of unequal size."""

import numpy as np

from mtpt.particles.arrays import Array, Indices

# In d dimensions, the root of x^(d + 1) = x + 1. Multiples of its inverse powers, modulo 1, fill
# the unit cube most evenly.
_ROOTS = 1.618033988749895, 1.324717957244746, 1.2207440846057596, 1.1673039782614187


def even_sequence(numbers: Indices, dimension: int) -> Array:
    """Points of the unit cube, of which any run of consecutive numbers is evenly spread."""
    if not dimension:
        return np.empty((len(numbers), 0))
    return (
        numbers[:, None].astype(float) * _ROOTS[dimension - 1] ** -np.arange(1.0, dimension + 1) % 1
    )


def z_order(shape: tuple[int, ...]) -> Indices:
    """A grid's cells along a curve on which neighbours stay together."""
    index = np.indices(shape).reshape(len(shape), -1)
    return np.lexsort([axis >> bit & 1 for bit in range(max(shape).bit_length()) for axis in index])


def pick(weights: Array, shares: Array) -> tuple[Indices, Array]:
    """The entry in which each share of the total weight falls, and how far into it."""
    ends = np.cumsum(weights)
    targets = np.minimum(shares, 1 - 1e-15) * ends[-1]
    chosen = np.searchsorted(ends, targets, side="right")
    return chosen, (1 - (ends[chosen] - targets) / weights[chosen]).clip(0, 1)


def members(counts: Indices) -> tuple[Indices, Indices]:
    """For groups of these sizes, each member's group, and its number there from 0."""
    groups = np.arange(len(counts)).repeat(counts)
    return groups, np.arange(len(groups)) - (np.cumsum(counts) - counts)[groups]
