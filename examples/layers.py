"""A pulse meets a layer in which dispersion is ten times lower."""

import numpy as np

import mtpt

x = np.linspace(-30, 20, 5001)
pulse = np.isclose(x, -6.5) / (x[1] - x[0])
mixing = mtpt.MassTransfer(lambda x: np.where(x < -1, 5.0, 0.5))
solution = mtpt.simulate(x, pulse, mixing, dt=0.01, duration=6)
solution.plot().figure.savefig("layers.png")
