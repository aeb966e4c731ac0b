"""Keeping mass from drifting on the paths that interpolate.

The line and the mesh compute each particle's gains and losses apart, so the changes sum to zero
only up to round-off. Near equilibrium every step rounds in the same way, and over many steps that
would add up. So each step takes its excess back.
"""

from mtpt.particles.arrays import Array
from mtpt.particles.compiled.jit import compiled
from mtpt.particles.compiled.simd import LANES, absolute, load, total, zero

ROUND_OFF = 1e-12  # the largest share of the mass that rounding can explain in one step


@compiled
def take_back(values: Array, change: Array, elsewhere: float, leak: float) -> None:
    """Make the (N,) `change` sum to minus the mass that was gained `elsewhere`, if it nearly does.

    Each particle gives back in proportion to its value, so that clean water stays clean. An excess
    of more than the share `leak` of the mass is left visible. It comes from a fault, or from a
    scheme that does not conserve mass.
    """
    end_of_vectors = len(values) // LANES * LANES
    excess_by_lane = mass_by_lane = zero(values)
    for k in range(0, end_of_vectors, LANES):
        excess_by_lane += load(change, k)
        mass_by_lane += absolute(load(values, k))
    excess = total(excess_by_lane) + elsewhere
    mass = total(mass_by_lane)
    for k in range(end_of_vectors, len(values)):
        excess += change[k]
        mass += abs(values[k])

    if abs(excess) < leak * mass:
        for k in range(len(values)):
            change[k] -= excess / mass * abs(values[k])
