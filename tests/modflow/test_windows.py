"""`case.run`: windows, backgrounds, lines, estimated errors, and the extent of a plume."""

import numpy as np
import pytest
import transport_models as models
from flow_problems import MODELS
from scipy.special import erf

import mtpt
from mtpt.modflow.planning import window
from mtpt.particles.geometry.numbering import from_modflow

pytestmark = pytest.mark.filterwarnings("ignore::mtpt.ResolutionWarning")


def gap(found, expected, water=1.0):
    return (np.nansum(water * (found - expected) ** 2) / np.nansum(water * expected**2)) ** 0.5


def share_filled(results):
    return results._parts[0].outcome.setup.flow.pore_volume() / results._site.flow.pore_volume()


def slug(folder, name, days, **more):
    """A plume near the middle of a saved flow."""
    grid = models.on_saved_flow(folder, name)
    offsets = (grid.plan.centres - grid.plan.bounds.mean(axis=0)) / np.ptp(grid.plan.bounds, axis=0)
    start = (np.hypot(*offsets.T) < 0.08).repeat(grid.shape[0]) * 1.0
    periods = models.periods_of(name) if days is None else [days]
    given = {"ic": {"strt": start[grid.numbers].reshape(grid.shape)}}
    models.on_saved_flow(folder, name, periods, **given | more)
    return mtpt.read_gwt(folder)


@pytest.mark.parametrize(
    ("name", "days"), [("voronoi", 40), ("quadtree", 100), ("layers", 200), ("transient", None)]
)
@pytest.mark.quick_one_in(4)
def test_a_window_gives_the_plume_of_the_whole_model(name, days, tmp_path, monkeypatch):
    case = slug(tmp_path, name, days)
    dt = case.times[-1] / 10
    results = case.run(20_000, dt, progress=False)
    monkeypatch.setattr(window.WindowFinder, "_closed", lambda self, cells: np.ones_like(cells))
    whole = case.run(100_000, dt, progress=False)
    ours, theirs = (run.to_xarray().concentration[-1] for run in (results, whole))
    assert share_filled(results) < 0.5
    assert share_filled(whole) == pytest.approx(1)
    assert gap(ours, theirs) < 0.1
    assert (ours.isnull() == theirs.isnull()).all()
    budget = results.budget()
    assert budget.imbalance.abs().max() < 1e-9 * budget.stored.max()


def test_a_window_that_is_too_small_is_widened(tmp_path, monkeypatch):
    case = slug(tmp_path, "voronoi", 100)
    usual = case.run(4000, 10, progress=False)
    monkeypatch.setattr(window.WindowFinder, "first", lambda self: self.seeds)
    widened = case.run(4000, 10, progress=False)
    assert widened._parts[0].outcome.crossed < 0.01
    assert gap(widened._means[-1], usual._means[-1]) < 0.15


@pytest.mark.parametrize("background", [285.0, -40.0])
def test_a_background_only_adds_itself(background, tmp_path):
    found = []
    for level in (0.0, background):
        start = level + np.repeat([0.0, 1, 0], [4, 8, 28])
        rain = models.from_file("rain", "spca", concentration={0: level})
        rain["ssm"]["fileinput"].append(("well", "w.spc"))
        rain["spc"] = {
            "filename": "w.spc",
            "maxbound": 1,
            "perioddata": [(0, "concentration", level)],
        }
        models.write(tmp_path / str(level), rain | {"ic": {"strt": start}, "mst": models.LINEAR})
        found.append(mtpt.read_gwt(tmp_path / str(level)).run(800, 0.5, progress=False))
    np.testing.assert_allclose(found[1]._means - background, found[0]._means, atol=1e-9)
    plain, shifted = (own.budget().iloc[-1] for own in found)
    assert shifted.entered - plain.entered == pytest.approx(
        background * (2.5 + 39 * 0.00025), rel=1e-6
    )
    assert shifted.sorbed - plain.sorbed == pytest.approx(background * 0.15 * 0.5 * 74, rel=1e-6)
    assert abs(shifted.imbalance) < 1e-9 * abs(shifted.stored)


def test_each_species_moves_at_its_own_velocity_without_added_dispersion(tmp_path):
    start, factors = {"ic": {"strt": np.repeat([0.0, 1, 0], [4, 4, 32])}, "dsp": None}, (1, 2, 5)
    sorbing = [models.SORBING | {"sorption": "linear", "distcoef": (r - 1) / 6} for r in factors]
    models.write(tmp_path, *(start | {"mst": own} for own in sorbing))
    last = mtpt.read_gwt(tmp_path).run(2000, 5, progress=False).to_xarray().isel(time=-1)
    for name, factor in zip("abc", factors, strict=True):
        np.testing.assert_allclose(last[name][0], abs(last.x - 3 - 10 / factor) < 1, atol=0.1)


@pytest.mark.parametrize("shape", [(9, 9, 12), (1, 1, 12), (12, 1, 1)])
def test_a_box_in_uniform_flow_spreads_as_the_closed_form_says(shape, tmp_path):
    """The flow is along the longest axis, so that only ALV acts in the stack of cells."""
    start = np.zeros(shape)
    start[tuple(slice(3, 5) if n == 12 else slice(n // 3, n - n // 3) for n in shape)] = 1
    alphas = {"alh": 0.3, "ath1": 0.1} if shape[2] == 12 else {"alh": 0, "ath1": 0, "alv": 0.3}
    models.on_uniform_flow(tmp_path, shape, 3.0, ic={"strt": start}, dsp=alphas)
    results = mtpt.read_gwt(tmp_path).run(20_000 if min(shape) > 1 else 500, 0.25, progress=False)

    def spread(n):
        low, high, alpha = (6, 8, 0.3) if n == 12 else (3, 6, 0.1)
        x = (np.arange(20 * n) + 0.5) / 20
        ends = erf((x - [[low], [high]]) / np.sqrt(4 * alpha * 3))
        return (ends[0] - ends[1]).reshape(n, 20).mean(axis=1) / 2 if n > 1 else np.ones(1)

    ours = results._means[-1, results._site.grid.numbers, 0].reshape(shape)
    assert gap(ours, np.einsum("i,j,k", *map(spread, shape))) < 0.03


@pytest.mark.slow
def test_the_site_meets_its_targets_and_its_own_estimate():
    case = mtpt.read_gwt(MODELS / "site")
    results = case.run(limit=0.005, save_at=1826.25, progress=False)
    estimate = results.errors().error[0]
    water = case.flow.domain.period(1).grid.volumes
    walk = np.load(MODELS / "site/walk.npz")
    gaps = []
    for time, concentrations in zip(walk["times"], walk["concentration"], strict=True):
        expected = from_modflow(concentrations, (3, 24, 53))
        ours = results._means[results.times == time][0, :, 0]
        gaps.append(gap(ours, expected, water))
        assert gaps[-1] < 0.08
        assert np.nansum(water * ours) == pytest.approx(np.nansum(water * expected), rel=0.03)
    # The estimate is for the worst time. That may be the end, which only GWT's reference has.
    reference = np.load(MODELS / "site/reference.npz")
    at_the_end = from_modflow(reference["concentration"][-1], (3, 24, 53))
    gaps.append(gap(results._means[-1, :, 0], at_the_end, water))
    assert estimate / 2 < max(gaps) < 2 * estimate
    pumped = results.budget(by_name=True).query("name == 'wel'").left.iloc[-1]
    assert pumped == pytest.approx(reference["pumped"], rel=0.08)
    assert results.extent().set_index("time").area[7305] == pytest.approx(104_000, rel=0.1)
    curve = results.breakthrough().query("outlet == 'wel'")
    assert curve.volume @ curve.concentration == pytest.approx(pumped, rel=0.03)
    assert np.abs(np.diff(curve.concentration, 2))[5:].mean() < 0.02 * curve.concentration.mean()


def test_the_extent_is_that_of_the_cells_above_the_limit():
    """At the start, 2 × 3 cells of 2 m and 2 m thick have a concentration of 1."""
    table = mtpt.read_gwt(MODELS / "tank").run(600, 10, limit=0.5, progress=False).extent()
    assert table.iloc[0, 3:].tolist() == pytest.approx([24, 6, 8 * (4 * 0.3125 + 2 * 0.25)])


def test_the_steps_go_to_the_time_after_the_solute_appears(tmp_path):
    """The source acts only in the second period, and the first is far longer."""
    source = {"stress_period_data": {1: [((0, 0, 5), 1.0)]}}
    found = []
    for first in (4.0, 4000.0):
        models.on_saved_flow(tmp_path / str(first), "column", [first, 6.0], src=source)
        found.append(mtpt.read_gwt(tmp_path / str(first)).run(2000, progress=False))
    assert gap(found[1]._means[-1], found[0]._means[-1]) < 0.02
    assert np.sum(found[1]._parts[0].outcome.plan.edges > 4000) > 40


def test_a_small_plume_starts_with_its_own_mass(tmp_path):
    start = np.zeros((1, 9, 12))
    start[0, 4, 2] = 8
    models.on_uniform_flow(tmp_path, start.shape, 5.0, ic={"strt": start})
    assert mtpt.read_gwt(tmp_path).run(777, 1, progress=False).budget().stored[0] == pytest.approx(
        2
    )
