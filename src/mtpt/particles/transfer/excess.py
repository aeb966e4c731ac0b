"""Keeping mass from drifting on the paths that interpolate."""

from mtpt.particles.arrays import Array
from mtpt.particles.compiled.jit import compiled
from mtpt.particles.compiled.simd import LANES, absolute, load, total, zero

ROUND_OFF = 1e-12


@compiled
def take_back(values: Array, change: Array, elsewhere: float, leak: float) -> None:
    """Make `change` sum to minus the mass that was gained `elsewhere`, if it nearly does.

    Near equilibrium, each step rounds in the same way, which would add up. Each particle gives
    back in proportion to its value, so that clean water stays clean. An excess of more than the
    share `leak` of the mass is a fault, or a scheme that does not conserve it, and stays visible.
    """
    whole = len(values) // LANES * LANES
    gained = held = zero(values)
    for k in range(0, whole, LANES):
        gained, held = gained + load(change, k), held + absolute(load(values, k))
    excess, mass = total(gained) + elsewhere, total(held)
    for k in range(whole, len(values)):
        excess, mass = excess + change[k], mass + abs(values[k])
    if abs(excess) < leak * mass:
        for k in range(len(values)):
            change[k] -= excess / mass * abs(values[k])
