"""Which settings give incomplete mixing that is physical, where A displaces B and they react?

The reaction A + B → C is instant, on each particle.
The front starts at a fifth of the length, and the water moves by two fifths in the duration.
In 1D the medium is a column, and in 2D a log-normal aquifer that is a quarter as wide as long.
Dispersion is isotropic. Each share of it in mass transfer runs with β = 1, and with the
fixed bandwidth `max_bandwidth`.
"""

import itertools
import warnings
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import mtpt
from mtpt.particles.arrays import Array
from mtpt.replication.ensembles.pulse import check_bandwidths, check_uncorrected, transfer_options
from mtpt.replication.study import style
from mtpt.replication.study.errors import Refusal
from mtpt.replication.study.problem import Problem
from mtpt.replication.study.rounding import plus_minus
from mtpt.replication.study.study import Study
from mtpt.replication.study.tables import read

MEASURES = ("product", "rate")
SHARES = 1, 0.1, 0.01
LOG_VARIANCES = {1: (0,), 2: (1, 4)}
_CELLS, _CORRELATION = (128, 32), 0.04  # the latter in lengths of the aquifer
_VIEWS = {"beta": "$\\beta = 1$", "bandwidth": "fixed $h$"}


def check(problem: Problem) -> None:
    """Refuse what it would ignore, or has no medium for."""
    check_uncorrected(problem)
    check_bandwidths(problem)
    if problem.dimension not in LOG_VARIANCES or min(map(problem.steps, problem.dt)) < 2:
        raise Refusal(
            "The experiment displacement needs a dimension of 1 or 2, and two or more steps."
        )


def cases(problem: Problem) -> list[dict[str, Any]]:
    """Each variance of ln K, Δt, share of mass transfer, and view."""
    grid = itertools.product(LOG_VARIANCES[problem.dimension], problem.dt, SHARES, _VIEWS)
    return [dict(zip(("log_variance", "dt", "share", "view"), case, strict=True)) for case in grid]


def darcy_flow(
    edges: list[Array],
    conductivity: Array,
    porosity: Any,
    mean_flux: float,
    gains: Array | None = None,
) -> mtpt.Flow:
    """Flow along x through a 2D grid of squares, between two fixed heads, by finite volumes."""
    from scipy import sparse  # Slow to import, and only needed here.
    from scipy.sparse.linalg import splu

    (nx, ny), width = conductivity.shape, edges[0][1] - edges[0][0]
    # The head's drop across each face; beyond the ends of x it is 0, half a cell away.
    across_x = sparse.kron(sparse.eye(nx + 1, nx, k=-1) - sparse.eye(nx + 1, nx), sparse.eye(ny))
    across_y = sparse.kron(sparse.eye(nx), sparse.eye(ny - 1, ny) - sparse.eye(ny - 1, ny, k=1))
    halves = np.pad(0.5 / conductivity, [(1, 1), (0, 0)])
    along = (1 / (halves[1:] + halves[:-1])).ravel()
    sideways = (1 / (halves[1:-1, 1:] + halves[1:-1, :-1])).ravel()
    system = splu(
        (
            across_x.T @ sparse.diags(along) @ across_x
            + across_y.T @ sparse.diags(sideways) @ across_y
        ).tocsc()
    )

    def fluxes(inlet_head: float, gained: Array) -> list[Array]:
        drive = inlet_head * (np.arange(len(along)) < ny)
        heads = system.solve(gained.ravel() - across_x.T @ (along * drive))
        x, y = along * (across_x @ heads + drive), sideways * (across_y @ heads)
        return [
            x.reshape(nx + 1, ny) / width,
            np.pad(y.reshape(nx, ny - 1), [(0, 0), (1, 1)]) / width,
        ]

    gains = np.zeros((nx, ny)) if gains is None else gains
    head = mean_flux / fluxes(1.0, 0 * gains)[0][0].mean()
    return mtpt.Flow(edges, fluxes(head, gains), porosity, gains)


def medium(problem: Problem, realization: int, log_variance: float) -> mtpt.Flow:
    """The same aquifer for every N, so that the ensembles can be compared in pairs."""
    length, velocity = problem.length, 0.4 * problem.length / problem.duration
    if problem.dimension == 1:
        return mtpt.Flow.column(length, velocity)
    import gstools  # Slow to import, and only needed here.

    edges = [np.linspace(0, length * count / _CELLS[0], count + 1) for count in _CELLS]
    seed = int(np.random.SeedSequence([problem.seed, realization]).generate_state(1)[0] >> 1)
    model = gstools.Gaussian(dim=2, var=log_variance, len_scale=_CORRELATION * length)
    field = gstools.SRF(model, seed=seed, mode_no=256).structured(
        [(e[1:] + e[:-1]) / 2 for e in edges]
    )
    return darcy_flow(edges, np.exp(field), 1.0, velocity)


def _run(
    problem: Problem, realization: int, flow: mtpt.Flow, dt: float, share: float, view: str
) -> list[float]:
    x = flow.fill(problem.n_particles, problem.rng(realization))
    width: dict[str, Any] = {"bandwidth": problem.max_bandwidth} if view == "bandwidth" else {}
    chain: list[Any] = [
        mtpt.Advection(flow, inflow=[1, 0]),
        mtpt.RandomWalk((1 - share) * problem.dispersion),
        mtpt.MassTransfer(share * problem.dispersion, **width, **transfer_options(problem)),
        mtpt.Reaction(lambda c, dt: c - np.minimum(c[:, :1], c[:, 1:])),
    ]
    behind, halfway = x.reshape(len(x), -1)[:, 0] < problem.length / 5, problem.steps(dt) // 2 * dt
    solution = mtpt.simulate(
        x,
        np.column_stack([behind, ~behind]),
        chain,
        dt=dt,
        duration=problem.duration,
        seed=problem.rng(realization, dt),
        save_at=halfway,
        progress=False,
    )
    _, early, late = solution.budget().reacted[::2] * problem.length / flow.pore_volume()
    return [late, (late - early) / (problem.duration - halfway)]


def measure(problem: Problem, realization: int) -> Array:
    """Per unit of pore area: the product at the end, and its rate in the second half."""
    flows = {v: medium(problem, realization, v) for v in LOG_VARIANCES[problem.dimension]}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mtpt.ResolutionWarning)  # That is what is measured.
        return np.array(
            [_run(problem, realization, flows[c.pop("log_variance")], **c) for c in cases(problem)]
        )


def seconds(problem: Problem) -> float:
    """A rough time for one realization."""
    near = 150 * (problem.max_bandwidth / problem.spacing) ** 2 * 4 if problem.dimension == 2 else 0
    per_step = 1e-3 + problem.n_particles * (3e-7 + 6e-10 * near)
    return per_step * sum(problem.steps(case["dt"]) for case in cases(problem)) + (
        problem.dimension - 1
    )


def tabulate(studies: list[Study]) -> pd.DataFrame:
    """All media, with `crowding`: the neighbours' weight, in units of the particle's own."""
    parts = []
    for study in studies:
        rows, dimension = read(study, "displacement"), study.dimension
        length = np.sqrt(2 * rows.share * study.dispersion * rows["dt"])
        rows["bandwidth"] = length.where(rows.view == "beta", study.max_bandwidth)
        density = (
            rows.n_particles / study.length**dimension * (_CELLS[0] / _CELLS[1]) ** (dimension - 1)
        )
        rows["crowding"] = density * (np.sqrt(2 * np.pi) * rows.bandwidth) ** dimension
        parts.append(
            rows.assign(product_column=2 * np.sqrt(study.dispersion * study.duration / np.pi))
        )
    return pd.concat(parts).drop(columns="experiment")


def _medium_name(log_variance: float) -> str:
    return f"var(ln K) = {log_variance:g}" if log_variance else "column"


def draw(table: pd.DataFrame) -> Figure:
    """The product and its rate against N, in each medium."""
    figure, media = style.new_figure(4.4), table.groupby("log_variance")
    axes = figure.subplots(2, len(media), sharex="col", squeeze=False)
    looks: dict[str, dict[str, Any]] = {
        "beta": {"marker": "o", "linestyle": "-"},
        "bandwidth": {"marker": "s", "linestyle": "--"},
    }
    colours = dict(zip(SHARES, style.COLOURS, strict=False))
    for (top, bottom), (variance, rows) in zip(axes.T, media, strict=True):
        for (share, view), curve in rows.groupby(["share", "view"]):
            for ax, name in ((top, "product"), (bottom, "rate")):
                look = looks[view] | {"color": colours[share], "markerfacecolor": "white"}
                style.means(ax, curve.n_particles, curve, name, **look)
        top.axhline(rows.product_column.iloc[0], linestyle=":", **style.GUIDE)
        top.set(title=_medium_name(variance), ylim=0)
        bottom.set(xscale="log", xlabel="$N$", ylim=0)
        bottom.set_xticks(rows.n_particles.unique(), map(str, rows.n_particles.unique()))
        bottom.set_xticks([], minor=True)
    axes[0, 0].set_ylabel("Product")
    axes[1, 0].set_ylabel("Its rate, second half")
    shares = [
        style.key(f"$D_\\mathrm{{MT}}/D$ = {s:g}", color=c, linewidth=2) for s, c in colours.items()
    ]
    views = [
        style.key(label, color="0.3", markerfacecolor="white", **looks[v])
        for v, label in _VIEWS.items()
    ]
    style.legend_below(
        figure, shares, [*views, style.key("well-mixed column", linestyle=":", **style.GUIDE)]
    )
    return figure


def numbers(table: pd.DataFrame) -> dict[str, Any]:
    """At the largest N: each setting over full mixing, and its change from the N before."""
    rows = []
    for variance, group in table.groupby("log_variance"):
        *_, before, last = (
            part.set_index(["view", "share"]) for _, part in group.groupby("n_particles")
        )
        full = last.loc["beta", 1]
        for (view, share), row in last.sort_index(ascending=False).iterrows():
            label = [_medium_name(variance), "β" if view == "beta" else "h", f"{share:g}"]
            product = plus_minus(*row[["product_mean", "product_sem"]] / row.product_column)
            shares = [f"{row[name] / full[name]:.2f}" for name in ("product_mean", "rate_mean")]
            change = f"{row.product_mean / before.product_mean[view, share] - 1:+.0%}"
            rows.append([*label, f"{row.crowding:.3g}", product, *shares, change.replace("-", "−")])
    sizes = table.groupby(table.log_variance > 0)
    slowest = table[
        (table.log_variance > 0) & (table.view == "bandwidth") & (table.share == min(SHARES))
    ]
    rises = (
        slowest.groupby("log_variance").product_mean.pct_change().groupby(slowest.n_particles).max()
    )
    return {
        "rows": rows,
        "rises": [f"up to {rise:.0%}" for rise in rises.dropna()],
        "dt": f"{table['dt'].iloc[0]:g}",
        "bandwidth": f"{table[table.view == 'bandwidth'].bandwidth.iloc[0]:g}",
        "n": [f"{size:,}" for size in sizes.n_particles.max()],
        "realizations": list(map(int, sizes.realizations.max())),
    }
