"""A plume enters a heterogeneous aquifer, whose flow MODFLOW 6 has computed."""

from pathlib import Path

import numpy as np

import mtpt

model = Path(__file__).parents[1] / "tests/modflow/plume"
flow = mtpt.read_modflow(model, porosity=np.loadtxt(model / "porosity.csv", delimiter=","))
mixing, spreading = mtpt.split_dispersion(flow, longitudinal=1.0, transverse=0.25)
source = mtpt.Advection(flow, inflow=lambda x, t: np.abs(x[:, 1] - 12) < 4)
processes = [source, mtpt.RandomWalk(spreading), mtpt.MassTransfer(mixing)]
solution = mtpt.simulate(
    flow.fill(20_000, seed=1), np.zeros(20_000), processes, dt=0.25, duration=20, seed=1
)
solution.plot().figure.savefig("aquifer.png", bbox_inches="tight")
