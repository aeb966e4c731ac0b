"""Flow-through problems with known answers, shared by the tests and benchmarks/validation.py.

Each returns its largest error over the peak. `fineness` refines the particles and the step.
"""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
from adepy import uniform
from scipy.special import erfc

import mtpt
from mtpt.replication.follow_up.aquifers import darcy_flow

MODELS = Path(__file__).with_name("modflow")


def transport(flow, inflow, *dispersivities, molecular=0.0):
    mixing, spreading = mtpt.split_dispersion(flow, *dispersivities, molecular)
    return [mtpt.Advection(flow, inflow), mtpt.RandomWalk(spreading), mtpt.MassTransfer(mixing)]


def through_column(flow, size, inflow, dispersion, *more, initial=0.0, **options):
    chain = [mtpt.Advection(flow, inflow), mtpt.MassTransfer(dispersion), *more]
    start = np.zeros((size, np.size(inflow))) + initial
    return mtpt.simulate(flow.fill(size), start, chain, seed=1, **options)


def largest(found, exact):
    return np.abs(found - exact).max() / np.abs(exact).max()


def column(fineness):
    """A flux inlet, by van Genuchten and Alves."""
    flow = mtpt.Flow.column(1.0, 1.0, porosity=0.4)
    end = through_column(flow, 500 * fineness, 1, 0.01, dt=0.004 / fineness, duration=0.4)
    return largest(
        end.concentrations[:, 0], uniform.seminf3(1, end.positions, 0.4, 1, 0.01).ravel()
    )


def flux_inlet(c0, lamb, x, t, v, al, R):
    """A column with first-order decay, by AdePy's names. Its own has a wrong sign in 0.2."""
    v, dispersion = v / R, al * v / R
    u, spread = np.sqrt(v**2 + 4 * lamb * dispersion), 2 * np.sqrt(dispersion * t)
    waves = [
        v / (v + w) * np.exp((v - w) * x / 2 / dispersion) * erfc((x - w * t) / spread)
        for w in (u, -u)
    ]
    rest = v**2 / (2 * lamb * dispersion) * np.exp(v * x / dispersion - lamb * t)
    return c0 * (sum(waves) + rest * erfc((x + v * t) / spread))


def sorbing_column(fineness, decay):
    """MT3DMS problem 1, with a flux inlet."""
    flow, more = mtpt.Flow.column(300, 0.24, 0.25), (mtpt.Retardation(5), mtpt.Decay(decay))
    end = through_column(flow, 375 * fineness, 1, 2.4, *more, dt=0.625 / fineness**2, duration=2000)
    given = end.positions, 2000, 0.24, 10
    exact = flux_inlet(1, decay, *given, 5) if decay else uniform.seminf3(1, *given, R=5).ravel()
    return largest(end.concentrations[:, 0], exact)


def instant_reaction(c, dt):
    return c + c[:, :2].min(axis=1, keepdims=True) * [-1, -1, 1]


def displacement(fineness):
    """A displaces B: the product is 2 √(D t / π) per unit of pore area."""
    flow, size = mtpt.Flow.column(1, 1, 0.3), 500 * fineness
    start = np.column_stack([flow.fill(size) < 0.2, flow.fill(size) > 0.2, np.zeros(size)])
    reaction, options = mtpt.Reaction(instant_reaction), {"dt": 0.02 / fineness, "duration": 0.5}
    end = through_column(flow, size, [1, 0, 0], 2e-3, reaction, initial=start, **options)
    return abs(end.budget().stored.iloc[-1] / 0.3 / (2 * np.sqrt(1e-3 / np.pi)) - 1)


def dual_porosity(fineness):
    """Mobile and immobile water, 0.2 and 0.1 of the volume, with first-order exchange."""

    def exchange(c, dt):
        # The immobile species is per unit of mobile water, so its own concentration is 2 c.
        moved = (c[:, 0] - 2 * c[:, 1]) / 3 * -np.expm1(-0.4 / 0.2 * 3 * dt)
        return c + moved[:, None] * [-1, 1]

    flow, solids = mtpt.Flow.column(1.5, 1, 0.2), mtpt.Reaction(exchange, immobile=0)
    end = through_column(flow, 750 * fineness, 1, 0.01, solids, dt=0.004 / fineness, duration=0.6)
    x, c = end.positions[:: 25 * fineness], end.concentrations[:: 25 * fineness, 0]
    medium = {"v": 1, "al": 0.01, "n": 0.3, "rhob": 1, "phi": 2 / 3, "f": 2 / 3, "alfa": 0.4}
    exact = [uniform.mpne(1, place, 0.6, **medium, inflowbc="cauchy") for place in x]
    return largest(c, np.ravel(exact))


def cation_exchange(fineness):
    """PHREEQC's example 11, whose own transport has K peak at 1.110 mM after 1.81 pore volumes."""
    example = runpy.run_path(str(MODELS.parents[1] / "examples/cation_exchange.py"))
    solution, species = example["run"](40 * fineness, 40 * fineness, 2)
    left = solution.breakthrough(species)
    peak = left.loc[left.K.idxmax()]
    return peak.K / 1.110e-3 - 1, peak.time / 28800 / 1.81 - 1


def porosity_jump(fineness):
    """A step across a jump in porosity from 0.4 to 0.1, without flow."""
    flow = mtpt.Flow([-1, 0, 1], 0, [0.4, 0.1])
    x = flow.fill(1000 * fineness)
    mixing, options = mtpt.MassTransfer(0.01), {"dt": 0.008 / fineness**2, "duration": 2}
    c = mtpt.simulate(x, x < 0, mixing, domain=flow.domain, **options).concentrations
    tail = erfc(np.abs(x) / (2 * np.sqrt(0.02)))
    return largest(c, np.where(x < 0, 1 - 0.2 * tail, 0.8 * tail))


def well(fineness):
    """MT3DMS problem 3, as means over squares of 40 at 50, 100 and 150 downstream."""
    x, y = np.arange(-55, 260, 10.0), np.arange(-85, 86, 10.0)
    gains = np.zeros((len(x) - 1, len(y) - 1))
    gains[5, 8] = 0.1  # Q = 1 over a thickness of 10
    flow = darcy_flow([x, y], np.ones(gains.shape), 0.3, 0.1, gains)
    size, chain = 6000 * fineness**2, transport(flow, {"source": 1000}, 10, 3)
    end = mtpt.simulate(
        flow.fill(size, 1), np.zeros(size), chain, dt=365 / (30 * fineness), duration=365, seed=1
    )
    blocks = [np.abs(end.positions - [centre, 0]).max(axis=1) < 20 for centre in (50, 100, 150)]
    exact = [
        uniform.point2(1000, *end.positions[b].T, 365, 1 / 3, 0.3, 10, 3, 0.1, 0, 0).mean()
        for b in blocks
    ]
    return largest(np.array([end.concentrations[b].mean() for b in blocks]), np.array(exact))


def endpoint_errors(name, porosity, duration, steps):
    """Each distance from MODFLOW's own endpoints, over the distance travelled."""
    flow = mtpt.read_modflow(MODELS / name, porosity)
    table = pd.read_csv(MODELS / name / "endpoints.csv")
    used = len(flow.domain.lower)
    start, end = table.to_numpy()[:, :used], table.to_numpy()[:, 3 : 3 + used]
    found = mtpt.simulate(
        start, start, mtpt.Advection(flow), dt=duration / steps, duration=duration
    )
    return np.linalg.norm(found.positions - end, axis=1) / np.linalg.norm(end - start, axis=1)


def all_processes(model, size=40_000):
    """The counts' variance over Poisson's; how far a uniform 1 strays; and the imbalance."""
    porosity = np.loadtxt(MODELS / "plume/porosity.csv", delimiter=",") if model == "plume" else 0.3
    flow = mtpt.read_modflow(MODELS / model, porosity)
    dt = {"layers": 40, "transient": 10, "quadtree": 40, "voronoi": 20}.get(model, 0.5)
    chain = [
        *transport(flow, lambda x, t: np.column_stack([np.ones(len(x)), x[:, 1]]), dt * 2, 0.02),
        mtpt.Retardation([2, 3]),
        mtpt.Decay([0, 0.01 / dt]),
    ]
    x = flow.fill(size, seed=1)
    end = mtpt.simulate(x, np.tile([1, 0], (len(x), 1)), chain, dt=dt, duration=20 * dt, seed=1)
    period = flow.domain.period(20 * dt)
    expected = period.grid.volumes * len(x) / flow.pore_volume()
    counts = np.bincount(period.grid.nearest(end.positions)[0], minlength=len(expected))
    budget, wet = end.budget(), expected > 0
    return (
        np.mean((counts - expected)[wet] ** 2 / expected[wet]),
        np.abs(end.concentrations[:, 0] - 1).max(),
        (budget.imbalance.abs() / budget.entered).iloc[-2:].max(),
    )


def plume_table(name):
    return np.loadtxt(MODELS / f"plume/{name}.csv", delimiter=",")


def plume_error(size, dt, whole_tensor=False):
    flow = mtpt.read_modflow(MODELS / "plume", plume_table("porosity"))
    chain = transport(flow, lambda x, t: (x[:, 1] > 8) & (x[:, 1] < 16), 1, 0.25)
    if whole_tensor:
        chain[1:] = [mtpt.MassTransfer(mtpt.dispersion_tensor(flow, 1, 0.25))]
    end = mtpt.simulate(flow.fill(size, 1), np.zeros(size), chain, dt=dt, duration=20, seed=1)
    return plume_difference(end, flow)


def plume_difference(end, flow):
    """The RMS difference from finite elements, over pore-volume means of 4 × 4 cells."""
    porosity, expected = plume_table("porosity"), plume_table("concentration")
    blocks = [
        np.linspace(0, side, count + 1)
        for side, count in zip(flow.domain.upper, (24, 12), strict=True)
    ]
    mass, water = (
        values.reshape(12, 4, 24, 4).sum(axis=(1, 3)) for values in (expected * porosity, porosity)
    )
    found = end.to_xarray(edges=blocks).concentration[-1].to_numpy()[::-1]
    return np.sqrt(np.mean((found - mass / water) ** 2))


def spill_errors(results):
    """Return for both times the L2 error over blocks of 2 × 2 m, and that of the dissolved mass."""
    table = pd.read_csv(MODELS / "spill/concentration.csv")
    edges = [np.arange(0, 41, 2), np.arange(0, 25, 2)]
    blocks = results.to_xarray().concentration.coarsen(x=2, y=2).mean()
    dissolved = results.budget().set_index("time").dissolved
    water = results._site.flow.pore_volume()  # The porosity is uniform.
    errors = []
    masses = []
    for time in (10, 25):
        expected = np.histogram2d(table.x, table.y, edges, weights=table[f"c_{time}"])[0] / 4
        found = blocks.sel(time=time).to_numpy().T
        errors.append(np.linalg.norm(found - expected) / np.linalg.norm(expected))
        masses.append(dissolved[time] / (water * expected.mean()) - 1)
    return errors, masses
