"""The 2D case of Schauer et al. (2023), from a step. Prints time, memory and error as JSON."""

import json
import resource
import time

import numpy as np
from scipy.special import erfc

import mtpt

SIZE, SIDE, DISPERSION, DURATION = 10**7, 1000.0, 1.0, 10.0

x = np.random.default_rng(1).uniform(0, SIDE, (SIZE, 2))
chain = [mtpt.RandomWalk(DISPERSION / 2), mtpt.MassTransfer(DISPERSION / 2, cutoff=6)]
started = time.perf_counter()
end = mtpt.simulate(
    x, x[:, 0] > SIDE / 2, chain, dt=0.1, duration=DURATION, domain=mtpt.Box(0, SIDE), seed=1
)
seconds = time.perf_counter() - started

offset, width = end.positions[:, 0] - SIDE / 2, np.sqrt(4 * DISPERSION * DURATION)
error = end.concentrations - erfc(-offset / width) / 2
crossed = end.concentrations[offset < 0].sum() * SIDE / SIZE
result = {
    "seconds": seconds,
    "gigabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9,
    "rmse": np.sqrt(np.mean(error**2)),
    "crossed": crossed / np.sqrt(DISPERSION * DURATION / np.pi),
}
print(json.dumps(result))
