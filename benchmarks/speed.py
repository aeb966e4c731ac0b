"""Measure speed, and write the table and plot of docs/performance.md."""

import json
import os
import re
import subprocess
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numba
import numpy as np
from baselines import CUTOFF, scipy_step
from llvmlite.binding import get_host_cpu_name
from pages import DOCS, fill, markdown

import mtpt
from mtpt._fast import boxes, half_sweep, line, weights
from mtpt.study import style

RNG = np.random.default_rng(0)
SPACE = {2: (100_000, 0.00316), 3: (40_000, 0.0158)}  # N and h, for 110 to 130 neighbours


def best_times(*functions, rounds=9):
    """The least time of each, taken in turns so that all meet the same machine."""
    times = np.empty((rounds + 1, len(functions)))
    for k, n in np.ndindex(times.shape):
        started = time.perf_counter()
        functions[n]()
        times[k, n] = time.perf_counter() - started
    return times[1:].min(axis=0)


def transfer(x, c, h, threads=1, **options):
    numba.set_num_threads(threads)
    process = mtpt.MassTransfer(h**2 / 2, **options)
    return mtpt.simulate(x, c, process, dt=1, duration=1).concentrations


def walk_and_transfer(x, c, h, steps):
    numba.set_num_threads(1)
    chain = [mtpt.RandomWalk(h**2 / 2), mtpt.MassTransfer(h**2 / 2)]
    mtpt.simulate(x, c, chain, dt=1, duration=steps, domain=mtpt.Box(0, 1), progress=False)


def agreement(ours, theirs):
    difference = np.abs(ours - theirs).max() / np.abs(theirs).max()
    if difference > 1e-6:
        raise ValueError(f"The baseline gives another answer, by {difference:.1e} of the peak.")
    return f"results differ by {difference:.0e}"


def ratio_row(work, ratio, target, details):
    return work, f"{ratio:.3g}×", f"{target}×", "yes" if ratio >= target else "**no**", details


def line_step():
    x, c, h, steps = RNG.random((4095, 1)), RNG.random(4095), 0.01, 400
    ours, theirs = best_times(
        partial(walk_and_transfer, x, c, h, steps), partial(scipy_step, x, c, h), rounds=25
    )
    same = agreement(transfer(x, c, h), scipy_step(x, c, h))
    details = f"{ours / steps * 1e6:.0f} µs against {theirs * 1e3:.1f} ms; {same}"
    yield ratio_row("1D step with walk and sort, over SciPy", theirs / ours * steps, 300, details)


def line_scaling(ax):
    sizes, costs = [10**4, 10**5, 10**6, 10**7], []
    for size in sizes:
        x, c = RNG.random(size), RNG.random(size)
        runs = [partial(walk_and_transfer, x, c, n / (12 * size), 3) for n in (100, 1000)]
        costs.append(best_times(*runs, rounds=3) / (3 * size) * 1e9)
    few, many = np.transpose(costs)
    for label, cost, colour in zip(("100", "1,000"), (few, many), style.COLOURS, strict=False):
        ax.plot(sizes, cost, "o-", color=colour, label=f"{label} neighbours", **style.LINE)
    ax.set(xscale="log", ylim=0, xlabel="$N$", ylabel="ns per particle and step")
    ax.set_title("(a) 1D walk and transfer")
    ax.legend(loc="upper left")
    slope = 1 + np.log10(few[-1] / few[-2])  # Smaller sizes still fit the caches.
    details = f"{few[-2]:.0f} ns per particle at 1e6, {few[-1]:.0f} ns at 1e7"
    met = "yes" if slope < 1.1 else "**no**"
    yield "1D time against N, 1e6 to 1e7", f"N^{slope:.2f}", "N^1, within 0.1", met, details
    details = f"{many[-1]:.0f} against {few[-1]:.0f} ns per particle"
    yield ratio_row(
        "1D at 1e7: speed with 1,000 neighbours over 100", few[-1] / many[-1], 1, details
    )


def space_step(dimension, ax):
    size, h = SPACE[dimension]
    x, c = RNG.random((size, dimension)), RNG.random(size)
    ours = partial(transfer, x, c, h, cutoff=CUTOFF)
    baselines = {"SciPy": (partial(scipy_step, x, c, h), 20)}
    if find_spec("pysph"):
        from pysph_baseline import pysph_stepper

        baselines["PySPH"] = pysph_stepper(x, c, h), 3
    else:
        yield f"{dimension}D step, over PySPH", "not installed", "3×", "", ""
    own, *others = best_times(ours, *(step for step, _ in baselines.values())) / size * 1e6
    for (name, (step, target)), other in zip(baselines.items(), others, strict=True):
        details = f"{own:.2f} against {other:.1f} µs per particle; {agreement(ours(), step())}"
        yield ratio_row(f"{dimension}D step, over {name}", other / own, target, details)
    labels = [f"{dimension}D {name}" for name in ("mtpt", *baselines)]
    ax.plot([own, *others], labels, "o", color=style.COLOURS[dimension])

    with ThreadPoolExecutor(2) as pool:
        # Two unrelated runs at once show what the second core is worth on this machine.
        one, two, apart = best_times(
            ours, partial(ours, 2), lambda: list(pool.map(ours, [1, 1])), rounds=40
        )
    if ours(1).tobytes() != ours(2).tobytes():
        raise ValueError("The result depends on the number of threads.")
    details = f"identical results; two separate runs at once reach {2 * one / apart:.2f}×"
    yield ratio_row(f"{dimension}D step, two threads over one", one / two, 1.7, details)


def large_case():
    script = Path(__file__).with_name("large_case.py")
    result = json.loads(subprocess.check_output([sys.executable, script]))
    seconds, gigabytes = result["seconds"], result["gigabytes"]
    yield (
        "Schauer's 2D case, 1e7 particles, 100 steps",
        f"{seconds:.0f} s, {gigabytes:.2f} GB",
        "600 s, 2 GB",
        "yes" if seconds < 600 and gigabytes < 2 else "**no**",
        f"RMSE {result['rmse']:.1e}; mass across the step is {result['crossed']:.3f} of exact",
    )


def start_up():
    chain = "[mtpt.RandomWalk(1), mtpt.MassTransfer(1)]"
    run = f"mtpt.simulate([0, 1], [1, 0], {chain}, dt=1, duration=9)"
    commands = (
        [sys.executable, "-Wignore", "-c", c] for c in (f"import mtpt; {run}", "import numba")
    )
    ours, floor = best_times(*(partial(subprocess.check_call, c) for c in commands), rounds=3)
    met = "yes" if ours < 2 else "**no**"
    yield (
        "Import and a first run, cache warm",
        f"{ours:.2f} s",
        "2 s",
        met,
        f"`import numba`: {floor:.2f} s",
    )


def kernel_costs():
    size, h = SPACE[2]
    x, c = RNG.random((size, 2)), RNG.random(size)
    variants = {f"Gaussian cut at {cut} h": {"cutoff": cut} for cut in (6, 5, 4, 3)}
    variants |= {name: {"kernel": name} for name in ("wendland", "cubic-spline")}
    times = best_times(*(partial(transfer, x, c, h, **options) for options in variants.values()))
    return markdown(list(variants), [[f"{t / times[0]:.2f}" for t in times]])


def vector_share():
    """Of the floating-point arithmetic in each hot function, how much is packed (x86 only)."""
    x = np.r_[np.linspace(0, 1, 99), np.full(line.SPARE, np.inf)]
    scheme = line.LineScheme(0.1, 1e-6, 1, 1)
    numba.njit(lambda x, s: line.exchange(line.prepare(x, 0.0, s), x, x.copy(), x.copy()))(
        x, scheme
    )
    cached = half_sweep._compile(2, weights.UNIFORM, True)
    uncached = numba.njit(cached.signatures[0], error_model="numpy")(cached.py_func)
    functions = {"2D sweep": uncached, "1D sweep": line._sweep}
    functions |= {name: getattr(boxes, name) for name in ("spread", "sum_pairs", "interpolate")}
    shares = []
    for function in functions.values():
        code = function.inspect_asm(function.signatures[-1])
        kinds = re.findall(r"\bv?(?:add|sub|mul|div|fn?m(?:add|sub)\d+)([ps])d\b", code)
        shares.append(f"{kinds.count('p')} of {len(kinds)}")
    return markdown(list(functions), [shares])


def main():
    warnings.simplefilter("ignore", mtpt.ResolutionWarning)
    # First, because a child process inherits its parent's peak memory as its own.
    large = [] if "--small" in sys.argv else list(large_case())
    figure = style.new_figure(2.6)
    left, right = figure.subplots(1, 2)
    rows = [*line_step(), *line_scaling(left), *space_step(2, right), *space_step(3, right)]
    rows += [*start_up(), *large]
    right.set(xscale="log", xlabel="µs per particle", title="(b) One step on one thread")
    right.grid(axis="y", color="0.9")
    right.invert_yaxis()
    figure.savefig(DOCS / "performance.png", dpi=150)
    machine = f"Measured on {os.cpu_count()} virtual cores of type `{get_host_cpu_name()}`.\n\n"
    page = DOCS / "performance.md"
    fill(page, "speed", machine + markdown(["Work", "Measured", "Target", "Met", "Details"], rows))
    fill(page, "kernels", kernel_costs())
    fill(page, "vectors", vector_share())


if __name__ == "__main__":
    main()
