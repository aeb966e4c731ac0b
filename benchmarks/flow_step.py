"""The cost of a step in an aquifer, against a plain walk and transfer with as many neighbours."""

from functools import partial

import numba
import numpy as np
from llvmlite.binding import get_host_cpu_name
from pages import DOCS, fill, markdown
from timing import best_times

import mtpt

SIZE, STEPS, DT, TRANSVERSE = 100_000, 10, 0.1, 0.25

numba.set_num_threads(1)
flow = mtpt.read_modflow(DOCS.parent / "tests/modflow/plume", 0.3)  # var(ln K) = 1
x, c = flow.fill(SIZE, seed=1), np.ones((SIZE, 3))
mixing, spreading = mtpt.split_dispersion(flow, 1.0, TRANSVERSE)
aquifer = [mtpt.Advection(flow, [1, 1, 1]), mtpt.RandomWalk(spreading), mtpt.MassTransfer(mixing)]
mean = mixing(x, 0).mean()  # In 2D, the number of neighbours goes as D.
plain, box = [mtpt.RandomWalk(mean), mtpt.MassTransfer(mean)], mtpt.Box(0, flow.domain.upper)
run = partial(mtpt.simulate, x, dt=DT, duration=STEPS * DT, seed=1, progress=False)
ours, three, one = best_times(
    partial(run, c, aquifer),
    partial(run, c, plain, domain=box),
    partial(run, c[:, 0], plain, domain=box),
    rounds=3,
) / (SIZE * STEPS * 1e-6)
neighbours = np.pi * 36 * 2 * mean * DT * SIZE / np.prod(flow.domain.upper)
header = [
    "Compiled for",
    "Neighbours within 6 h",
    "µs per particle",
    "Time / plain step with three species",
    "Time / plain step with one species",
]
target = numba.config.CPU_NAME or get_host_cpu_name()
row = [
    f"`{target}`",
    f"{neighbours:.0f}",
    f"{ours:.2f}",
    f"{ours / three:.1f}",
    f"{ours / one:.1f}",
]
fill(
    DOCS / "evidence/performance.md",
    "flow, AVX2" if numba.config.CPU_NAME else "flow",
    markdown(header, [row]),
)
