"""A pulse of a sorbing, decaying solute passes through a column."""

import numpy as np

import mtpt

flow = mtpt.Flow.column(length=1.0, velocity=1.0, porosity=0.35, retardation=2.5)
processes = [
    mtpt.Advection(flow, inflow=lambda x, t: 1.0 * (t < 0.5)),
    mtpt.MassTransfer(0.02),
    mtpt.Decay(0.1),
]
solution = mtpt.simulate(flow.fill(1000), np.zeros(1000), processes, dt=0.01, duration=5)
print(solution.budget())
solution.plot_breakthrough().figure.savefig("column.png")
