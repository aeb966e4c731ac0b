"""A pulse of a tracer and of a sorbing, decaying solute passes through a column."""

import numpy as np

import mtpt

flow = mtpt.Flow.column(length=1.0, velocity=1.0, porosity=0.35)
processes = [
    mtpt.Advection(flow, inflow=lambda x, t: 1.0 * (t < 0.5)),
    mtpt.MassTransfer(0.02),
    mtpt.Retardation([1, 2.5]),
    mtpt.Decay([0, 0.1]),
]
solution = mtpt.simulate(flow.fill(1000), np.zeros((1000, 2)), processes, dt=0.002, duration=5)
print(solution.budget(["tracer", "sorbing"]))
solution.plot_breakthrough(["tracer", "sorbing"]).figure.savefig("column.png")
