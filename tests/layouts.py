"""Layouts of particles, and the comparison with the all-pairs equations."""

import numpy as np
from all_pairs import evolve, peak_error

import mtpt

UNCHANGED = mtpt.Reaction(lambda c, dt: c)  # A second process forces the time loop.


def assert_agrees(process, x, c, steps, domain=None, copies=()):
    expected = evolve(process, x, c, 1.0, steps, copies)
    for chain in ([process], [process, UNCHANGED]):
        solution = mtpt.simulate(x, c, chain, dt=1, duration=steps, domain=domain)
        assert peak_error(solution.concentrations, expected) < max(process.tolerance, 1e-12)
        green = process.form == "green"
        if process.normalization == "sinkhorn" or green == (process.normalization == "classical"):
            np.testing.assert_allclose(solution.mass[-1], solution.mass[0], rtol=1e-12)


def pulse(size, index=0):
    return np.eye(1, size, index)[0] * size


def normal(rng, centre, width, size):
    return centre + width * rng.standard_normal(size)


# Lengths are in bandwidths.
LINES = {
    "one": lambda rng: np.array([0.3]),
    "two": lambda rng: np.array([0.3, 1.0]),
    "all coincident": lambda rng: np.full(300, 2.0),
    "some coincident": lambda rng: rng.integers(0, 20, 600) * 0.7,
    "even": lambda rng: np.arange(700) * 0.05,
    "sparse": lambda rng: rng.uniform(0, 600, 300),
    "moderate": lambda rng: rng.uniform(0, 150, 700),
    "dense": lambda rng: rng.uniform(0, 8, 1200),
    "cluster and strays": lambda rng: np.r_[rng.uniform(-9, 9, 12), normal(rng, 0, 0.01, 1000)],
    "bottleneck": lambda rng: np.r_[rng.uniform(0, 2, 400), rng.uniform(6, 8, 400)],
    "wide gap": lambda rng: np.r_[rng.uniform(0, 5, 400), rng.uniform(1e7, 1e7 + 5, 400)],
    "far from the origin": lambda rng: rng.uniform(0, 9, 500) + 1e12,
    "one outlier": lambda rng: np.r_[rng.uniform(0, 9, 500), 1e18],
    "tails": lambda rng: np.sort(normal(np.random.default_rng(49), 0, 4, 400)),
    "graded": lambda rng: normal(rng, 0, 3, 900) ** 3,
}
