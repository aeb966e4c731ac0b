"""Sorting particles along a line."""

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.compiled.jit import compiled
from mtpt.particles.geometry.points import extremes
from mtpt.particles.transfer.cells.sorting import sorted_labels

_BUCKETS_PER_VALUE = 2
_MOST_FOR_BUCKETS = 2**18  # The buckets of more particles would not stay in the caches.
_SWAPS_PER_PARTICLE = 4  # Particles that need more are too clustered for buckets.
_LARGEST_COORDINATE = 1e300  # Within this, the extent of the particles is finite.
_LEAST_EXTENT = 1e-200  # Particles at one place must not divide by zero.
_LABEL_BITS = 62  # for a particle's place and its number together
_UNIT_STRIDE = np.ones(1, np.int64)


@compiled
def sort_by_buckets(
    values: Array, lower: float, upper: float, patience: int, order: Indices, in_order: Array
) -> bool:
    """Fill in the order of values between two limits, and the values in that order.

    This takes O(N) if the values are spread evenly. It gives up, and returns False, once values
    that share a bucket have changed places `patience` times.
    """
    size = len(values)
    bucket_count = _BUCKETS_PER_VALUE * size
    scale = bucket_count / max(upper - lower, _LEAST_EXTENT)
    buckets = np.empty(size, np.uint32)
    for i in range(size):
        buckets[i] = np.int32((values[i] - lower) * scale)

    # Each bucket first counts its values, and then holds the next free place for them.
    places = np.zeros(bucket_count + 2, np.uint32)
    for i in range(size):
        places[buckets[i]] += 1
    passed = 0
    for bucket in range(len(places)):
        count = places[bucket]
        places[bucket] = passed
        passed += count
    for i in range(size):
        place = places[buckets[i]]
        places[buckets[i]] = place + 1
        order[place] = i
        in_order[place] = values[i]

    # An insertion sort orders each bucket. Unsigned indices spare Numba's test for negative ones.
    one = np.uint64(1)
    for k in range(1, size):
        place = np.uint64(k)
        value = in_order[place]
        owner = order[place]
        while place and in_order[place - one] > value:
            in_order[place] = in_order[place - one]
            order[place] = order[place - one]
            place -= one
            patience -= 1
        in_order[place] = value
        order[place] = owner
        if patience < 0:
            return False
    return True


@compiled
def _unpack(labels: Indices, number_bits: int, positions: Array, x: Array) -> bool:
    """Turn labels into the particles' numbers, fill in `x`, and return whether that is sorted."""
    for k in range(len(labels)):
        labels[k] &= (1 << number_bits) - 1
        x[k] = positions[labels[k], 0]
    is_sorted = True
    for k in range(1, len(labels)):
        is_sorted &= x[k - 1] <= x[k]
    return is_sorted


def sort_line(positions: Array, spare: int) -> tuple[Indices, Array]:
    """Return the order of (N, 1) positions, and the sorted positions with `spare` infinities."""
    size = len(positions)
    (lower,), (upper,) = extremes(positions)
    x = np.empty(size + spare)
    x[size:] = np.inf
    if size < _MOST_FOR_BUCKETS and max(-lower, upper) < _LARGEST_COORDINATE:
        order = np.empty(size, np.int64)
        if sort_by_buckets(positions.ravel(), lower, upper, _SWAPS_PER_PARTICLE * size, order, x):
            return order, x

    number_bits = size.bit_length()
    scale = 2.0 ** (_LABEL_BITS - number_bits) / max(upper - lower, _LEAST_EXTENT)
    order = sorted_labels(
        positions, np.array([lower]), np.array([scale]), _UNIT_STRIDE, number_bits
    )
    if not _unpack(order, number_bits, positions, x):
        # Some particles share a label's place. A stable sort is quick on what is nearly sorted.
        correction = np.argsort(x[:size], kind="stable")
        order = order[correction]
        x[:size] = x[correction]
    return order, x
