"""A process of your own: an inlet that holds the concentration at 1."""

from dataclasses import dataclass

import numpy as np

import mtpt


@dataclass(frozen=True)
class Inlet:
    width: float

    def apply(self, state, step):
        held = np.where(state.positions < self.width, 1.0, state.concentrations)
        return mtpt.State(state.positions, held)


x = np.linspace(0, 1, 400)
processes = [Inlet(0.05), mtpt.MassTransfer(1e-2, kernel="wendland")]
solution = mtpt.simulate(x, np.zeros(400), processes, dt=0.01, duration=3)
solution.plot().figure.savefig("own_process.png")
