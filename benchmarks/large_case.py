"""The 2D case of Schauer et al. (2023): error against time, beside finite volumes.

Writes its table and plot in docs/evidence/performance.md. One step in C would show the flux only to
0.5% among these particles, so the box starts with stripes, whose edges are independent trials.
"""

import resource
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from pages import DOCS, fill, markdown
from scipy.special import erfc

import mtpt
from mtpt.replication.study import style

SIZE, SIDE, STRIPE, DISPERSION, DURATION = 10**7, 1000.0, 50.0, 1.0, 10.0
LONGER_STEPS, WIDER_KERNEL = (0.1, 0.5, 1.0, 2.0, 5.0), {"dt": 0.5, "beta": 0.5}
CELL_SIZES = 5.0, 2.5, 1.25, 0.625
EDGES = round(SIDE / STRIPE) - 1


def stripes(x):
    return x // STRIPE % 2


def errors(x, concentrations):
    """The relative error of the mass that crossed an edge, its standard error, and the RMSE."""
    edge = np.clip(np.rint(x / STRIPE), 1, EDGES).astype(int)
    into_clean = (x - edge * STRIPE) * np.where(edge % 2, -1, 1)
    exact = erfc(into_clean / np.sqrt(4 * DISPERSION * DURATION)) / 2
    crossed = np.bincount(edge, np.abs(concentrations - stripes(x)))[1:] / 2 * SIDE / len(x)
    shares = crossed / np.sqrt(DISPERSION * DURATION / np.pi) - 1
    rmse = np.sqrt(np.mean((concentrations - exact) ** 2))
    return shares.mean(), shares.std(ddof=1) / np.sqrt(EDGES), rmse


def gigabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9


def particles(dt, beta=1.0):
    chain = [mtpt.RandomWalk(DISPERSION / 2), mtpt.MassTransfer(DISPERSION / 2, beta=beta)]

    def run(size, side):
        x = np.random.default_rng(1).uniform(0, side, (size, 2))
        box, started = mtpt.Box(0, side), time.perf_counter()
        end = mtpt.simulate(
            x, stripes(x[:, 0]), chain, dt=dt, duration=DURATION, domain=box, seed=2
        )
        return end, time.perf_counter() - started

    run(SIZE // 400, SIDE / 20)  # compiles
    end, seconds = run(SIZE, SIDE)
    return seconds, gigabytes(), *errors(end.positions[:, 0], end.concentrations)


def finite_volumes(cell):
    """The explicit five-point scheme on the whole square, in NumPy."""
    x = np.arange(cell / 2, SIDE, cell)
    steps = int(np.ceil(6 * DISPERSION * DURATION / cell**2))
    c, number = np.tile(stripes(x), (len(x), 1)), DISPERSION * DURATION / steps / cell**2
    started = time.perf_counter()
    for _ in range(steps):
        walled = np.pad(c, 1, "edge")
        around = walled[2:, 1:-1] + walled[:-2, 1:-1] + walled[1:-1, 2:] + walled[1:-1, :-2]
        c += number * (around - 4 * c)
    return time.perf_counter() - started, gigabytes(), *errors(np.tile(x, len(x)), c.ravel())


def alone(function, *arguments):
    """In a process of its own, whose peak memory is then this run's."""
    with ProcessPoolExecutor(1) as pool:
        return pool.submit(function, *arguments).result()


def plot(series):
    figure = style.new_figure(2.8)
    flux, rmse = figure.subplots(1, 2, sharex=True)
    for (label, runs), colour, marker in zip(series.items(), style.COLOURS, "os^", strict=False):
        seconds, _, share, noise, error = np.transpose(list(runs.values()))
        look = {"color": colour, "marker": marker, "label": label, **style.LINE}
        flux.errorbar(seconds, 100 * share, 100 * noise, **look)
        rmse.plot(seconds, error, **look)
    flux.axhspan(-0.5, 0.5, color="0.9", zorder=0)
    flux.set(xscale="log", xlabel="seconds", ylabel="error, %", title="(a) Mass across an edge")
    rmse.set(yscale="log", xlabel="seconds", ylabel="RMSE", title="(b) Concentration")
    figure.legend(*rmse.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    figure.savefig(DOCS / "evidence/performance.png", dpi=150)


def main():
    wider = "Δt = {dt:g}, β = {beta:g}".format(**WIDER_KERNEL)
    series = {
        "Particles, longer steps": {f"Δt = {dt:g}": alone(particles, dt) for dt in LONGER_STEPS},
        "Particles, a wider kernel": {wider: alone(particles, *WIDER_KERNEL.values())},
        "Finite volumes": {
            f"cells of {size:g}": alone(finite_volumes, size) for size in CELL_SIZES
        },
    }
    rows = [
        [
            f"{label.split(',')[0]}, {name}",
            f"{s:.3g}",
            f"{gb:.1f}",
            f"{share:+.2%} ± {noise:.2%}",
            f"{rmse:.1e}",
        ]
        for label, runs in series.items()
        for name, (s, gb, share, noise, rmse) in runs.items()
    ]
    header = ["Method", "Seconds", "GB", "Error of the mass across an edge", "RMSE"]
    fill(DOCS / "evidence/performance.md", "large", markdown(header, rows))
    plot(series)


if __name__ == "__main__":
    main()
