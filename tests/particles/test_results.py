"""Breakthrough curves, grids, plots, and runs that are saved and resumed."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray
from adepy import uniform
from flow_problems import MODELS, transport
from PIL import Image

import mtpt

pytestmark = pytest.mark.filterwarnings("ignore::mtpt.ResolutionWarning")


def test_breakthrough_at_the_outlet_and_at_a_probe():
    flow = mtpt.Flow.column(1, 1, 0.3)
    chain = [mtpt.Advection(flow, 1), mtpt.MassTransfer(0.005), mtpt.Probe("middle", x=0.5)]
    solution = mtpt.simulate(flow.fill(1000), np.zeros(1000), chain, dt=0.005, duration=1.5)
    for interval in (None, 0.02):
        table = solution.breakthrough(interval=interval)
        middle = table[table.outlet == "middle"]
        outlet = table[table.outlet == "x_max"]
        assert len(middle) + len(outlet) == len(table)
        exact = uniform.seminf3(1, 0.5, middle.time.to_numpy(), 1, 0.005).ravel()
        np.testing.assert_allclose(middle.concentration, exact, atol=0.01)
        # What leaves is weighted by flux, and so follows the answer for a held inlet.
        exact = uniform.seminf1(1, 1, outlet.time.to_numpy(), 1, 0.005).ravel()
        np.testing.assert_allclose(outlet.concentration, exact, atol=0.015)
        assert outlet.volume.sum() == pytest.approx(0.45)
    assert len(solution.plot_breakthrough().lines) == 2


def test_a_plane_weighs_by_flux_and_a_point_does_not():
    flow = mtpt.Flow([[0, 1], [0, 1, 2]], [np.array([[1, 3]]), 0], 0.5)
    x = flow.fill(10_000, 1)
    probes = [mtpt.Probe("plane", x=0.5), mtpt.Probe("point", 0.5, 1.5)]
    seen = mtpt.simulate(
        x, x[:, 1] > 1, probes, dt=1, duration=1, domain=flow.domain
    ).breakthrough()
    np.testing.assert_allclose(seen.concentration, [0.75, 1], atol=0.02)


def test_a_probe_far_from_all_water_sees_nothing():
    seen = mtpt.simulate(
        np.arange(50), np.ones(50), mtpt.Probe("far", 900), dt=1, duration=1
    ).breakthrough()
    assert seen.concentration.isna().all()


@pytest.fixture(scope="module")
def layers():
    flow = mtpt.read_modflow(MODELS / "layers", 0.25)
    x = flow.fill(20_000, 1)
    return mtpt.simulate(x, x, mtpt.Advection(flow, 0), dt=100, duration=200, save_at=100, seed=1)


def test_the_grid_is_the_models_and_saves_as_netcdf(layers, tmp_path):
    layers.to_xarray(["a", "b", "c"]).to_netcdf(tmp_path / "run.nc")
    start = xarray.load_dataset(tmp_path / "run.nc").isel(time=0)
    assert dict(start.sizes) == {"layer": 3, "y": 18, "x": 24}
    assert start.particles.sum() == 20_000
    assert abs(start.a - start.x).max() < 30
    assert abs(start.b - start.y).max() < 30
    assert start.c.sel(layer=1).mean() > start.c.sel(layer=3).mean()
    assert np.isnan(start.a).sum() >= 3 * 16  # the inactive cells
    assert start.easting.min() > 511_000


def test_sections_and_animations(layers, tmp_path):
    x, y = layers.plot(time=0, species=2, section={"y": 300}).collections[0].get_offsets().T
    assert np.ptp(x) > 900 > np.ptp(y)
    layers.animate(section={"z": (0, 10)}).save(tmp_path / "run.gif", writer="pillow")
    with Image.open(tmp_path / "run.gif") as animation:
        assert animation.n_frames == 3


def small_run():
    """Return a run that keeps particles, random numbers, solids and a walk's parts."""
    flow = mtpt.Flow([[0, 1, 2], [0, 1]], [0.3, 0], [[0.3], [0.2]])
    chain = [
        *transport(flow, lambda x, t: [1 + t, 0], 0.1, 0.05),
        mtpt.RandomWalk(0.01),
        mtpt.Retardation([1, 2]),
        mtpt.Reaction(lambda c, dt: c + dt * c[:, 2:] * [0, 1, -1], immobile=1),
        mtpt.Probe("well", 1, 0.5),
    ]
    start = {"positions": flow.fill(200, 1), "concentrations": np.zeros((200, 2)), "dt": 0.1}
    return flow, chain, start


def assert_same_run(actual, expected):
    for table in ("to_frame", "breakthrough", "budget"):
        pd.testing.assert_frame_equal(
            getattr(actual, table)(), getattr(expected, table)(), rtol=0, atol=1e-6
        )
    assert np.array_equal(actual.positions, expected.positions)


@pytest.mark.parametrize("bits", [np.random.PCG64, np.random.MT19937])
def test_a_saved_run_continues_with_the_same_result(bits, tmp_path):
    flow, chain, start = small_run()
    whole = mtpt.simulate(**start, processes=chain, duration=0.7, save_at=[0.3, 0.5], seed=bits(1))
    first = mtpt.simulate(**start, processes=chain, duration=0.3, seed=bits(1))
    first.save(tmp_path / "état")
    for part in (first, first, mtpt.load(tmp_path / "état", flow.domain)):
        assert_same_run(mtpt.resume(part, chain, duration=0.4, save_at=0.5), whole)
    with pytest.raises(ValueError, match="that same flow's domain"):
        mtpt.load(tmp_path / "état", mtpt.Flow.column(1, 1).domain)


def test_a_run_in_a_box_needs_only_its_file(tmp_path):
    walk = mtpt.RandomWalk(1)
    options = {"dt": 1, "domain": mtpt.Box(0, 1, periodic=True), "seed": 1}
    mtpt.simulate([0.5], [1], walk, duration=2, **options).save(tmp_path / "run.npz")
    resumed = mtpt.resume(mtpt.load(tmp_path / "run.npz"), walk, duration=1)
    assert_same_run(resumed, mtpt.simulate([0.5], [1], walk, duration=3, save_at=2, **options))
    (tmp_path / "run.npz").write_bytes((tmp_path / "run.npz").read_bytes()[:-50])
    with pytest.raises(ValueError, match="damaged"):
        mtpt.load(tmp_path / "run.npz")


def test_format_version_1_opens():
    flow, chain, _ = small_run()
    stored = mtpt.load(Path(__file__).parents[1] / "released/run_version_1.npz", flow.domain)
    budget = mtpt.resume(stored, chain, duration=0.1).budget()
    assert list(budget.time.unique()) == [0, 0.3, 0.4]
    assert budget.imbalance.abs().max() < 1e-12 < budget.entered.max()
