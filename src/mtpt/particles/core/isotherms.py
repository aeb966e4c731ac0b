"""Isotherms: the mass S on the solids, per unit of pore volume, at a concentration C.

Parameters have an entry for each site, or one for all. `solve` gives the C with
water × C + solids × S(C) = mass. A negative C does not sorb, unless S is linear.
"""

from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array


class Linear(NamedTuple):
    """S = capacity × C."""

    capacity: Array | float

    def sorbed(self, c: Array) -> Array:
        return self.capacity * c

    def solve(self, water: Array, solids: Array, mass: Array) -> Array:
        return mass / (water + self.capacity * solids)


class Saturating(NamedTuple):
    """Langmuir's: S = capacity × affinity × C / (1 + affinity × C)."""

    capacity: Array
    affinity: Array

    def sorbed(self, c: Array) -> Array:
        loading = self.affinity * np.maximum(c, 0.0)
        return self.capacity * loading / (1 + loading)

    def solve(self, water: Array, solids: Array, mass: Array) -> Array:
        # This root of the quadratic is written in the form that loses no digits.
        positive, a = np.maximum(mass, 0.0), water * self.affinity
        b = water + self.affinity * (solids * self.capacity - positive)
        larger = np.sqrt(b * b + 4 * a * positive) + np.abs(b)
        c = np.where(b > 0, 2 * positive, larger) / np.where(b > 0, larger, 2 * a)
        return np.where(mass > 0, c, mass / water)


class Power(NamedTuple):
    """Freundlich's: S = coefficient × C^exponent."""

    coefficient: Array
    exponent: Array

    def sorbed(self, c: Array) -> Array:
        return self.coefficient * np.maximum(c, 0.0) ** self.exponent

    def solve(self, water: Array, solids: Array, mass: Array) -> Array:
        result, own = mass / water, np.flatnonzero((mass > 0) & (solids * self.coefficient > 0))
        a, b, n = (
            np.broadcast_to(v, mass.shape)[own]
            for v in (water, solids * self.coefficient, self.exponent)
        )
        a, b = np.log(a) - np.log(mass[own]), np.log(b) - np.log(mass[own])
        # In ln C the function is convex, so Newton's method converges from this upper bound.
        y = np.minimum(-a, -b / n)
        for _ in range(50):
            dissolved, held = np.exp(a + y), np.exp(b + n * y)
            y -= (change := (dissolved + held - 1) / (dissolved + n * held))
            if np.abs(change).max(initial=0.0) < 1e-9:
                break
        result[own] = np.exp(y)
        return result


Isotherm = Linear | Saturating | Power
