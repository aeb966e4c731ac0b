"""Time single kinds of step, and print a row of JSON for each. Arguments pick groups by name."""

import json
import math
import os
import re
import subprocess
import sys
import tempfile
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numba
import numpy as np
from baselines import CUTOFF, scipy_step
from pages import DOCS
from plumes import thin_site
from timing import best_times

import mtpt

RNG = np.random.default_rng(0)
SPACE = {2: (100_000, 113), 3: (40_000, 130)}  # N, and the neighbours within 6 h
LINE_SIZE, LINE_BANDWIDTH, LINE_STEPS = 4095, 0.01, 200
STEPS = 4  # in 2D and 3D


def particles(dimension, neighbours=None, size=None):
    """Random positions in the unit box, concentrations, and the h for that many neighbours."""
    size, neighbours = size or SPACE[dimension][0], neighbours or SPACE[dimension][1]
    ball = (2, math.pi, 4 * math.pi / 3)[dimension - 1]
    h = (neighbours / size / ball) ** (1 / dimension) / CUTOFF
    return RNG.random((size, dimension)), RNG.random(size), h


def run(x, c, chain, steps=1, threads=1, **walls):
    numba.set_num_threads(threads)
    box = mtpt.Box(0, 1, **walls)
    return mtpt.simulate(
        x, c, chain, dt=1, duration=steps, domain=box, progress=False
    ).concentrations


def transfer(h, **options):
    return mtpt.MassTransfer(h**2 / 2, beta=1, **options)


def walk(h):
    return mtpt.RandomWalk(h**2 / 2)


def walking(x, c, h, mixing=None):
    """A few steps in which the particles move, so that each needs new weights."""
    return partial(run, x, c, [walk(h), mixing or transfer(h)], STEPS)


def check(ours, theirs):
    difference = np.abs(ours - theirs).max() / np.abs(theirs).max()
    if difference > 1e-6:
        raise ValueError(f"The baseline gives another answer, by {difference:.1e} of the peak.")


def ratio(work, first, second, items):
    """A row for two times, each of `items` particles and steps."""
    first, second = first / items * 1e9, second / items * 1e9
    return work, f"{first / second:.3g}× ({first:,.0f} / {second:,.0f} ns)"


def line():
    x, c, h = RNG.random((LINE_SIZE, 1)), RNG.random(LINE_SIZE), LINE_BANDWIDTH
    check(run(x, c, transfer(h)), scipy_step(x, c, h))

    def steps(mixing, **walls):
        return partial(run, x, c, [walk(h), mixing], LINE_STEPS, **walls)

    smooth = mtpt.MassTransfer(lambda x: h**2 / 2 * (0.5 + x[:, 0]), beta=1)
    variants = {
        "periodic walls": steps(transfer(h), periodic=True),
        "mirroring walls": steps(transfer(h), mirror=True),
        "a smooth D that varies threefold": steps(smooth),
        "Sinkhorn's normalisation": steps(transfer(h, normalization="sinkhorn")),
    }
    scipy, plain, *others = best_times(
        partial(scipy_step, x, c, h), steps(transfer(h)), *variants.values()
    )
    items = LINE_SIZE * LINE_STEPS
    yield ratio("1D: SciPy / our step with walk", scipy * LINE_STEPS, plain, items)
    for name, seconds in zip(variants, others, strict=True):
        yield ratio(f"1D: {name} / plain", seconds, plain, items)


def long_line():
    costs = []
    for size in (10**7, 10**6):
        x, c, h = particles(1, 100, size)
        costs += [*best_times(partial(run, x, c, [walk(h), transfer(h)], 3), rounds=2) / size]
    yield ratio("1D: a particle among 1e7 / one among 1e6", *costs, 3)


def peers():
    for dimension in SPACE:
        x, c, h = particles(dimension)
        ours = partial(run, x, c, transfer(h, cutoff=CUTOFF))
        own, scipy = best_times(ours, partial(scipy_step, x, c, h))
        check(ours(), scipy_step(x, c, h))
        work = f"{dimension}D: SciPy / ours, at {SPACE[dimension][1]} neighbours"
        yield ratio(work, scipy, own, len(x))


def neighbours():
    for dimension, (size, few) in SPACE.items():
        counts = 500, 2000, 7000
        cases = [particles(dimension, count) for count in (few, *counts)]
        plain, *times = best_times(*(walking(*case) for case in cases), rounds=5)
        for count, seconds in zip(counts, times, strict=True):
            yield ratio(f"{dimension}D: {count:,} neighbours / {few}", seconds, plain, size * STEPS)


def options():
    x, c, h = particles(2)
    patch = mtpt.MassTransfer(
        lambda x: (
            np.where((abs(x[:, 0] - 0.5) < 0.05) & (abs(x[:, 1] - 0.5) < 0.05), 50, 0.5) * h**2
        ),
        beta=1,
    )
    variants = {
        "D 100 times larger in 1% of the area": walking(x, c, h, patch),
        "three species": walking(x, RNG.random((len(x), 3)), h),
        "the Gaussian cut at 4 h": walking(x, c, h, transfer(h, cutoff=4)),
        "Wendland's kernel": walking(x, c, h, transfer(h, kernel="wendland")),
    }
    plain, *times = best_times(walking(x, c, h), *variants.values(), rounds=5)
    for name, seconds in zip(variants, times, strict=True):
        yield ratio(f"2D: {name} / plain", seconds, plain, len(x) * STEPS)


def default_scheme():
    """Yield the cost of the default scheme among walkers, at several densities."""
    size = 50_000
    for dimension, densities in ((1, (1.5, 20)), (2, (0.3, 8)), (3, (0.1, 3))):
        x = RNG.random((size, dimension))
        c = RNG.random(size)
        for density in densities:
            h = (density / size) ** (1 / dimension)
            default = walking(x, c, h, mtpt.MassTransfer(h**2 / 2))
            times = best_times(default, walking(x, c, h))
            work = f"{dimension}D, {density:g} per ℓ{' ²³'[dimension - 1].strip()}"
            yield ratio(f"{work}: the default scheme / `beta=1`", *times, size * STEPS)


def tensor_walk():
    x, c, h = particles(2)

    def shear(x):
        tensors = np.empty((len(x), 2, 2))
        tensors[:, 0, 0], tensors[:, 1, 1] = (1 + x[:, 1]) * h**2, (1 + x[:, 0]) * h**2
        tensors[:, 0, 1] = tensors[:, 1, 0] = x[:, 0] * h**2 / 2
        return tensors

    times = best_times(partial(run, x, c, mtpt.RandomWalk(shear), STEPS), walking(x, c, h))
    yield ratio("2D: a walk in a tensor that varies / plain", *times, len(x) * STEPS)


def varying_tensor():
    """In a flow along x, and then in the sloping, heterogeneous `layers`, over its mean tensor."""
    layers = mtpt.read_modflow(DOCS.parent / "tests/modflow/layers", 0.25)
    for name, flow, dt in (("uniform", thin_site.flow(), 73), ("heterogeneous", layers, 40)):
        field, x = mtpt.dispersion_tensor(flow, 5, 0.5, vertical=0.02), flow.fill(25_000, seed=1)
        runs = [
            partial(
                mtpt.simulate,
                x,
                RNG.random(len(x)),
                [mtpt.Advection(flow, 1), mtpt.MassTransfer(given)],
                dt=dt,
                duration=STEPS * dt,
            )
            for given in (field, field(x, 0).mean(axis=0))
        ]
        numba.set_num_threads(1)
        work = f"3D, {name} flow: the tensor as a function / a constant one"
        yield ratio(work, *best_times(*runs), len(x) * STEPS)


def threads():
    for dimension, count in ((2, 113), (3, 130)):
        x, c, h = particles(dimension, count)
        ours = partial(run, x, c, transfer(h), 1)
        if ours(1).tobytes() != ours(2).tobytes():
            raise ValueError("The result depends on the number of threads.")
        with ThreadPoolExecutor(2) as pool:
            # Two unrelated runs at once show what the second core is worth on this machine.
            pair = partial(lambda run: list(pool.map(run, [1, 1])), ours)
            one, two, apart = best_times(ours, partial(ours, 2), pair, rounds=20)
        work = f"{dimension}D at {count:,} neighbours: one thread / two"
        yield work, f"{one / two:.2f}× (two separate runs: {2 * one / apart:.2f}×)"


def start_up():
    example = re.search(
        r"```python\n(.*?)solution.plot", (DOCS.parent / "README.md").read_text("utf-8"), re.S
    )[1]
    with tempfile.TemporaryDirectory() as cache:
        for work in ("The README's example: first run, which compiles", "The same, later"):
            started = time.perf_counter()
            subprocess.check_call(
                [sys.executable, "-c", example], env=os.environ | {"NUMBA_CACHE_DIR": cache}
            )
            yield work, f"{time.perf_counter() - started:.1f} s"


GROUPS = (
    line,
    long_line,
    peers,
    neighbours,
    options,
    default_scheme,
    tensor_walk,
    varying_tensor,
    threads,
    start_up,
)

if __name__ == "__main__":
    warnings.simplefilter("ignore", mtpt.ResolutionWarning)
    for group in GROUPS:
        for row in group() if group.__name__ in sys.argv or len(sys.argv) == 1 else ():
            print(json.dumps(row, ensure_ascii=False), flush=True)
