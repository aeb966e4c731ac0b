"""Isotherms: the mass S on the solids, per unit of pore volume, at a concentration C.

A parameter has an entry for each site, or one for all. `sorbed` returns S(C), and `solve` returns
the C for which water × C + solids × S(C) = mass. A negative C does not sorb, unless S is linear.
"""

from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array

# Newton's method converges quadratically, so the error after a step this small is round-off.
_LAST_NEWTON_STEP = 1e-9
_MOST_NEWTON_STEPS = 50


class Linear(NamedTuple):
    """The linear isotherm is S = capacity × C."""

    capacity: Array | float

    def sorbed(self, concentration: Array) -> Array:
        return self.capacity * concentration

    def solve(self, water: Array, solids: Array, mass: Array) -> Array:
        return mass / (water + self.capacity * solids)


class Saturating(NamedTuple):
    """Langmuir's isotherm is S = capacity × affinity × C / (1 + affinity × C)."""

    capacity: Array
    affinity: Array

    def sorbed(self, concentration: Array) -> Array:
        loading = self.affinity * np.maximum(concentration, 0.0)
        return self.capacity * loading / (1 + loading)

    def solve(self, water: Array, solids: Array, mass: Array) -> Array:
        # C is the positive root of a C² + b C - mass. Each sign of b has its own form of that
        # root, which loses no digits.
        positive_mass = np.maximum(mass, 0.0)
        a = water * self.affinity
        b = water + self.affinity * (solids * self.capacity - positive_mass)
        sum_of_sizes = np.sqrt(b * b + 4 * a * positive_mass) + np.abs(b)
        numerator = np.where(b > 0, 2 * positive_mass, sum_of_sizes)
        denominator = np.where(b > 0, sum_of_sizes, 2 * a)
        return np.where(mass > 0, numerator / denominator, mass / water)


class Power(NamedTuple):
    """Freundlich's isotherm is S = coefficient × C^exponent."""

    coefficient: Array
    exponent: Array

    def sorbed(self, concentration: Array) -> Array:
        return self.coefficient * np.maximum(concentration, 0.0) ** self.exponent

    def solve(self, water: Array, solids: Array, mass: Array) -> Array:
        concentration = mass / water
        capacity = solids * self.coefficient
        sorbing = np.flatnonzero((mass > 0) & (capacity > 0))

        def where_sorbing(values: Array) -> Array:
            return np.broadcast_to(values, mass.shape)[sorbing]

        exponent = where_sorbing(self.exponent)
        log_mass = np.log(mass[sorbing])
        log_water = np.log(where_sorbing(water)) - log_mass
        log_capacity = np.log(where_sorbing(capacity)) - log_mass
        # The shares of the mass in the water and on the solids must add up to 1. Their sum is
        # convex in ln C, so Newton's method converges from this upper bound.
        log_concentration = np.minimum(-log_water, -log_capacity / exponent)
        for _ in range(_MOST_NEWTON_STEPS):
            in_water = np.exp(log_water + log_concentration)
            on_solids = np.exp(log_capacity + exponent * log_concentration)
            step = (in_water + on_solids - 1) / (in_water + exponent * on_solids)
            log_concentration -= step
            if np.abs(step).max(initial=0.0) < _LAST_NEWTON_STEP:
                break
        concentration[sorbing] = np.exp(log_concentration)
        return concentration


Isotherm = Linear | Saturating | Power
