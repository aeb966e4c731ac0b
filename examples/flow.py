"""A plume in a wavy 2D flow, with longitudinal and transverse dispersivities."""

import numpy as np

import mtpt


def velocity(x, time):
    return np.column_stack([np.ones(len(x)), 0.6 * np.cos(np.pi * x[:, 0])])


x = np.random.default_rng(1).uniform(0, [2, 1], (30_000, 2))
plume = np.exp(-np.sum((x - [0.2, 0.6]) ** 2, axis=1) / 0.005)
mixing, spreading = mtpt.split_dispersion(velocity, longitudinal=0.02, transverse=0.002)
processes = [mtpt.Advection(velocity), mtpt.RandomWalk(spreading), mtpt.MassTransfer(mixing)]
box = mtpt.Box(0, [2, 1], periodic=True)
solution = mtpt.simulate(x, plume, processes, dt=0.05, duration=1, domain=box, seed=1)
solution.plot().figure.savefig("flow.png")
