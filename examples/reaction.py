"""A + B → C, instantly, where two fluids meet."""

import numpy as np

import mtpt


def react(concentrations, dt):
    reacted = concentrations[:, :2].min(axis=1, keepdims=True)
    return concentrations + reacted * [-1, -1, 1]


x = (np.arange(500) + 0.5) / 500
start = np.column_stack([x < 0.5, x > 0.5, np.zeros(500)])
processes = [mtpt.MassTransfer(1e-3), mtpt.Reaction(react)]
walls = mtpt.Box(0, 1)
solution = mtpt.simulate(x, start, processes, dt=0.05, duration=5, domain=walls, save_at=[1])
print(solution.to_frame(species=["A", "B", "C"]).groupby("time").C.mean())
solution.plot().figure.savefig("reaction.png")
