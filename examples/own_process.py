"""A process of your own: a source that dissolves into the passing water, up to a solubility."""

from dataclasses import dataclass

import numpy as np

import mtpt


@dataclass(frozen=True)
class Dissolution:
    rate: float

    def apply(self, state, step):
        rate = self.rate * (np.abs(state.positions - 0.3) < 0.1)
        return mtpt.State(state.positions, 1 - (1 - state.concentrations) * np.exp(-rate * step.dt))


flow = mtpt.Flow.column(length=1.0, velocity=1.0)
processes = [mtpt.Advection(flow, inflow=0), Dissolution(10), mtpt.MassTransfer(0.005)]
solution = mtpt.simulate(flow.fill(400), np.zeros(400), processes, dt=0.01, duration=0.4)
solution.plot().figure.savefig("own_process.png")
