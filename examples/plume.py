"""A plume in 1D: half of the dispersion as a walk, and half as mass transfer."""

import numpy as np

import mtpt

x = np.random.default_rng(1).random(4000)
plume = np.exp(-((x - 0.5) ** 2) / (2 * 0.02**2))
solution = mtpt.simulate(
    x,
    plume,
    [mtpt.RandomWalk(5e-4), mtpt.MassTransfer(5e-4)],
    dt=0.1,
    duration=4.0,
    domain=mtpt.Box(0.0, 1.0),
    seed=1,
)
solution.plot().figure.savefig("plume.png")
