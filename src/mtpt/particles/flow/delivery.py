"""Giving the water at an inlet the solute that whole particles do not bring.

Particles enter whole, so those of one step carry more or less than the Q C Δt that is due. If
they carry too little, the older particles at the inlet move towards its concentration. If they
carry too much, they move towards the concentration of the older ones. No particle passes either
value, so uniform water stays uniform. What cannot be given within these bounds stays pending. It
is the solute of the water that has not made up a whole particle yet.

Only the excess over the run's least concentration is given in this way. A background, such as a
temperature of 285 K, stays with the pending water, where it cannot outweigh a plume.
"""

from collections.abc import Callable

import numpy as np

from mtpt.particles.arrays import Array, Indices

_MOST_ADJUSTED = 1024  # of an inlet's new particles, the earliest first


def deliver(
    values: Array,
    points: Array,
    new: Indices,
    parcels: tuple[Array, Array],
    nearest_old: Callable[[Array], Indices],
    amount: float,
) -> float:
    """Add up to `amount` to the sum of one species' (N,) values, in place, and return the rest.

    `new` lists the inlet's new particles. `parcels` are samples of its water: their positions at
    the end of the step, and their concentrations.
    """
    new, (places, inflow) = new[:_MOST_ADJUSTED], parcels
    ambient, reached = np.split(nearest_old(np.concatenate([points[new], places])), [len(new)])
    new, ambient = new[ambient >= 0], ambient[ambient >= 0]
    # The new particles that border on older water change the most.
    apart = np.linalg.norm(points[new] - points[ambient], axis=1) + 1e-300
    closeness = (apart.min(initial=np.inf) / apart) ** 4
    old, parcel_of, counts = np.unique(
        reached[reached >= 0], return_inverse=True, return_counts=True
    )
    targets = np.append(values[ambient], np.bincount(parcel_of, inflow[reached >= 0]) / counts)
    rows, weights = np.append(new, old), np.append(closeness, counts)
    # Where the inflow varies along the inlet, neighbours differ a little for that reason alone.
    differs = np.abs(targets - values[rows]) > 0.1 * np.ptp(inflow)
    return _share_out(values, rows[differs], targets[differs], weights[differs], amount)


def dissolve(values: Array, amount: float) -> float:
    """As `deliver`, for an inlet that has stopped: among all particles that hold solute."""
    low, high = values.min(), values.max()
    targets = np.full(len(values), high if amount > 0 else low)
    rows = np.flatnonzero(values > low)
    return _share_out(values, rows, targets[rows], values[rows] - low, amount)


def _share_out(
    values: Array, rows: Indices, targets: Array, weights: Array, amount: float
) -> float:
    """Move those rows towards their targets: by weight, and then by the room that is left."""
    sign, left = np.sign(amount), abs(amount)
    room = np.maximum(sign * (targets - values[rows]), 0.0)
    contrasts = room / (np.maximum(np.abs(targets), np.abs(values[rows])) + 1e-300)
    for is_weighted in (True, False):
        wanted = weights * contrasts if is_weighted else room
        if not wanted.sum() or left < 1e-15 * abs(amount):
            continue
        taken = np.minimum(room, left * (wanted / wanted.sum()))
        values[rows] += sign * taken
        room, left = room - taken, left - taken.sum()
    return float(sign * left) if left > 1e-15 * abs(amount) else 0.0
