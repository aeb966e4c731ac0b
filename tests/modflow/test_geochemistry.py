"""A user's reaction that knows its place and its time, has solids, or imports its neighbours."""

import runpy
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import transport_models as models
import xarray

import mtpt
from mtpt._cli import main
from mtpt.modflow.planning.gaps import Gaps
from mtpt.modflow.reacting.places import ModelCoordinates

pytestmark = pytest.mark.filterwarnings("ignore::mtpt.ResolutionWarning")
QUICK = {"n_particles": 400, "dt": 0.25, "progress": False}
SHARP = {"dsp": {"alh": 1e-3, "ath1": 1e-4}}


def column(folder, *packages):
    """The column is 20 m long, and its water moves at 1 m a day for 10 days."""
    models.write(folder, *packages)
    return mtpt.read_gwt(folder)


def uniform(folder, shape, days, **packages):
    models.on_uniform_flow(folder, shape, days, **packages)
    return mtpt.read_gwt(folder)


def last_row(results, name, by_name=False):
    return results.budget(results.species, by_name=by_name).query("species == @name").iloc[-1]


def dissolving(concentrations, dt):
    dissolved = concentrations["salt"] * -np.expm1(-0.2 * dt)
    (mobile,) = concentrations.keys() - {"salt"}
    return {mobile: concentrations[mobile] + dissolved, "salt": concentrations["salt"] - dissolved}


@pytest.mark.parametrize("axis", [0, 1, 2])
def test_positions_are_model_coordinates_in_a_line(axis, tmp_path):
    """The grid has cells of 1 m, and its top is at z = 0."""
    shape = np.roll([1, 1, 12], -axis)
    seen = []

    def react(concentrations, dt, positions):
        seen.append(positions)
        along = np.abs(positions[:, axis])
        return {"plume": concentrations["plume"] + dt * ((along > 4) & (along < 5))}

    results = uniform(tmp_path, tuple(shape), 2.0).run(reactions=react, **QUICK)
    assert last_row(results, "plume").reacted == pytest.approx(-0.25 * 2, rel=0.02)
    across = np.delete(seen[-1], axis, axis=1)
    np.testing.assert_allclose(across - np.delete([0.5, 0.5, -0.5], axis), 0, atol=1e-9)


@pytest.mark.parametrize(("start", "end"), [(7.3, 7.31), (9.5, 99), (0, 0.02)])
def test_a_reaction_acts_however_brief_late_and_small_it_is(start, end, tmp_path):
    def react(concentrations, dt, time, positions):
        x, y, _ = positions.T
        is_inside = (np.abs(x - 20.5) < 1) & (np.abs(y - 5) < 1)
        return {"plume": concentrations["plume"] + dt * is_inside * (start <= time < end)}

    case = uniform(tmp_path, (1, 12, 40), 10.0, **SHARP)
    results = case.run(2000, 2.0, reactions=react, progress=False)
    expected = 0.25 * 4 * (min(end, 10) - start)
    assert last_row(results, "plume").stored == pytest.approx(expected, rel=0.06)
    assert results._parts[0].outcome.plan.window.mean() < 0.5


@pytest.mark.parametrize("thickness", [0.05, 2.0])
def test_a_wall_removes_its_share_though_a_step_is_longer_than_the_wall(thickness, tmp_path):
    def react(concentrations, dt, positions):
        is_in_wall = np.abs(positions[:, 0] - 10.3) < thickness / 2
        return {"plume": concentrations["plume"] * np.exp(-dt * is_in_wall * 2 / thickness)}

    case = uniform(tmp_path, (1, 3, 30), 12.0, ic={"strt": 1.0}, **SHARP)
    results = case.run(1500, 3.0, reactions=react, progress=False)
    behind = results.to_xarray().concentration[-1].sel(x=slice(14, 19))
    assert behind.mean() == pytest.approx(np.exp(-2), rel=0.05)


def test_kernels_that_reach_across_a_strong_wall_get_a_warning(tmp_path):
    case = uniform(tmp_path, (1, 3, 30), 12.0, ic={"strt": 1.0})

    def react(concentrations, dt):
        return {"plume": concentrations["plume"] * np.exp(-dt * concentrations["iron"])}

    wall = {"iron": lambda positions: 50.0 * (np.abs(positions[:, 0] - 10.3) < 0.1)}
    with pytest.warns(mtpt.ResolutionWarning, match=r"wall is about 0\.2 thick"):
        case.run(500, reactions={"react": react, "IMMOBILE": wall}, progress=False)


@pytest.mark.slow
def test_a_wall_in_a_line_passes_what_the_closed_form_says(tmp_path):
    """The wall has a Péclet number of 2 and a Damköhler number of 5. All settings are defaults."""
    case = uniform(tmp_path, (1, 1, 30), 12.0, ic={"strt": 1.0}, dsp={"alh": 0.25})

    def react(concentrations, dt, positions):
        is_in_wall = np.abs(positions[:, 0] - 20.3) < 0.25
        return {"plume": concentrations["plume"] * np.exp(-10 * dt * is_in_wall)}

    behind = case.run(reactions=react, progress=False).to_xarray().concentration[-1]
    a = np.sqrt(1 + 4 * 5 / 2)
    passing = 4 * a * np.exp(1 - a) / ((1 + a) ** 2 - (1 - a) ** 2 * np.exp(-2 * a))
    assert behind.sel(x=slice(21, 23)).mean() == pytest.approx(passing, rel=0.1)


def test_positions_are_model_coordinates_across_a_gap(tmp_path):
    """The middle one of three layers has IDOMAIN = -1, so the run lowers the top layer by 1 m."""
    models.on_uniform_flow(tmp_path, (3, 2, 8), 1.0, **SHARP)
    site = mtpt.read_gwt(tmp_path)._site
    is_gap = np.arange(site.grid.n_cells) % 3 == 1
    model = replace(site.grid, idomain=np.where(is_gap, -1, 1))
    period = site.flow.domain.periods[0]
    period = replace(period, grid=period.grid.scaled(1.0 * ~is_gap))
    closed = Gaps.of(model).closed(period).grid
    cells = np.flatnonzero(~is_gap)
    local = np.random.default_rng(0).random((len(cells), 3))
    points = closed.position(cells, local)
    expected = period.grid.position(cells, local)
    assert np.abs(points - expected).max() == pytest.approx(1)
    coordinates = ModelCoordinates(model, site.species[0].porosity, axis=None)
    np.testing.assert_allclose(coordinates.of(points, closed), expected, atol=1e-6)


ZONE = np.repeat([0.0, 3.0, 0.0], [6, 2, 32])
FORMS = {
    "array": ZONE.reshape(1, 1, 40),
    "list": ZONE.tolist(),
    "function": lambda positions: 3.0 * (np.abs(positions[:, 0] - 3.5) < 0.5),
    "thin wall": lambda positions: 192.0 * (np.abs(positions[:, 0] - 3.125) < 1 / 128),
}


@pytest.mark.parametrize("sorption", [None, models.LINEAR, models.FREUNDLICH])
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.quick_one_in(2)
def test_a_mineral_dissolves_into_clean_water(form, sorption, tmp_path):
    case = column(tmp_path, {"mst": sorption or {}} | SHARP)
    results = case.run(reactions={"react": dissolving, "IMMOBILE": {"salt": FORMS[form]}}, **QUICK)
    assert results.species == ["a", "salt"]
    left = 0.75 * np.exp(-2)
    salt = last_row(results, "salt")
    assert (salt.stored, salt.immobile) == pytest.approx((left, left), rel=0.02)
    assert salt.imbalance == pytest.approx(0, abs=1e-12)
    assert last_row(results, "a").stored == pytest.approx(salt.reacted, rel=0.01)
    assert last_row(results, "a").reacted == pytest.approx(-salt.reacted, rel=1e-9)
    cells = results.to_xarray().salt.squeeze()
    assert cells[0].sum() / 8 == pytest.approx(0.75)
    np.testing.assert_allclose(cells[-1], cells[0] * np.exp(-2), rtol=0.05)
    assert "salt" not in results.breakthrough()


def test_solids_outside_the_window_count_and_stay(tmp_path):
    def oxidise(concentrations, dt):
        used = np.minimum(concentrations["plume"], concentrations["Pyrite"])
        return {"plume": concentrations["plume"] - used, "Pyrite": concentrations["Pyrite"] - used}

    source = {"src": {"stress_period_data": [((0, 5, 3), 0.5)]}}
    case = uniform(tmp_path, (1, 12, 40), 8.0, **source, **SHARP)
    reactions = {"react": oxidise, "IMMOBILE": {"Pyrite": 2}}
    results = case.run(2000, 0.25, reactions=reactions, progress=False)
    assert results._parts[0].outcome.plan.window.mean() < 0.3
    pyrite = last_row(results, "Pyrite")
    assert pyrite.stored + pyrite.reacted == pytest.approx(2 * 0.25 * 480)
    # The water brings 2, so the front moves at half its speed, and half of the source has reacted.
    assert pyrite.reacted == pytest.approx(2.0, rel=0.15)
    cells = results.to_xarray().Pyrite[-1]
    assert 0.25 * cells.sum() == pytest.approx(pyrite.stored, abs=0.1)
    assert (cells.sel(x=slice(20, 40)) == 2).all()
    assert cells.min() >= 0


def test_a_reused_run_takes_other_rates_but_no_solids_beyond_its_window(tmp_path):
    case = uniform(tmp_path, (1, 12, 40), 4.0, **SHARP)

    def run(amount, row, **options):
        salt = np.zeros((12, 40))
        salt[row, 5] = amount
        reactions = {"react": dissolving, "IMMOBILE": {"salt": salt}}
        return case.run(reactions=reactions, progress=False, **options)

    first = run(1.0, 2, n_particles=500, dt=0.5)
    np.testing.assert_allclose(run(2.0, 2, reuse=first)._means, 2 * first._means, atol=1e-6)
    with pytest.raises(ValueError, match=r"[Pp]lan"):
        run(1.0, 10, reuse=first)


@pytest.mark.parametrize("name", ["water_table", "newton", "layers"])
def test_solids_keep_their_amounts_while_the_water_table_moves(name, tmp_path):
    models.on_saved_flow(tmp_path, name, models.periods_of(name))
    case = mtpt.read_gwt(tmp_path)
    duration = case.times[-1]

    def react(concentrations, dt):
        return {"wet": concentrations["wet"] + dt / duration}

    solids = {"wet": 0, "height": lambda positions: 1000 + positions[:, 2]}
    reactions = {"react": react, "IMMOBILE": solids}
    results = case.run(3000, duration / 12, reactions=reactions, progress=False)
    np.testing.assert_array_equal(results._means[-1, :, 2], results._means[0, :, 2])
    assert (np.diff(np.nan_to_num(results._means[..., 1]), axis=0) >= 0).all()
    history = results._parts[0].group.history
    times = (np.arange(200) + 0.5) / 200 * duration
    mean_water = np.mean([history.volumes(time).sum() for time in times])
    assert last_row(results, "wet").stored == pytest.approx(mean_water, rel=0.03)


@pytest.mark.parametrize(
    ("immobile", "message"),
    [
        ([1.0], "must be a dict"),
        ({"A": 1}, "has that name too"),
        ({"salt": 1, "Salt": 1}, "has that name too"),
        ({1: 1}, "must be names"),
        ({"salt": "much"}, "must be a number, an array or a function"),
        ({"salt": np.ones((2, 20))}, r"shape \(2, 20\), but the model has \(1, 1, 40\)"),
        ({"salt": -1}, "not negative"),
        ({"salt": np.nan}, "must be finite"),
        ({"salt": lambda positions: positions}, "one amount for each row"),
        ({"salt": lambda x, y: x}, "fails with TypeError"),
    ],
)
def test_faulty_solids_are_refused_before_the_run(immobile, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        column(tmp_path, {}).run(10**7, 1e-3, reactions={"react": dissolving, "IMMOBILE": immobile})


LINEAR = "def react(c, dt):\n    {}\n    return {{'a': c['a'] + RATE * dt}}\n"
IMPORTS = {
    "at the top": ("rates.py", "from rates import RATE\n" + LINEAR.format("")),
    "when called": ("rates.py", LINEAR.format("from rates import RATE")),
    "a package": ("rates/__init__.py", "from rates import RATE\n" + LINEAR.format("")),
    "a plain folder": ("site_data/rates.py", LINEAR.format("from site_data.rates import RATE")),
    "a namesake": ("transport_models.py", LINEAR.format("from transport_models import RATE")),
}


@pytest.mark.parametrize("kind", IMPORTS)
def test_each_file_imports_its_own_neighbours_as_they_are_now(kind, tmp_path):
    neighbour, text = IMPORTS[kind]
    case = column(tmp_path / "model", {})
    search_path = list(sys.path)
    for folder, rate in (("one", 1), ("two", 2), ("two", 3)):
        (tmp_path / folder / neighbour).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / folder / neighbour).write_text(f"RATE = {rate}")
        (tmp_path / folder / "reactions.py").write_text(text)
        results = case.run(50, 5.0, reactions=tmp_path / folder / "reactions.py", progress=False)
        assert last_row(results, "a").reacted == pytest.approx(-50 * rate, rel=0.05)
    assert sys.path == search_path
    assert sys.modules["transport_models"] is models


EXAMPLES = Path(__file__).parents[2] / "examples"


def test_the_barrier_example_writes_its_files(tmp_path):
    folder = EXAMPLES / "barrier"
    words = ["transport", folder, "--reactions", folder / "reactions.py", "--particles", 1500]
    main([*map(str, words), "--out", str(tmp_path / "wall.nc")])
    cells = xarray.load_dataset(tmp_path / "wall.nc", decode_times=False)
    iron = 20 * cells.iron.sum(["x", "y"])  # Each cell has 20 m³ of water.
    np.testing.assert_allclose(iron.sel(time=[0, 1000]), 400 * 3 * 14 * 5 * 0.25, rtol=0.005)
    budget = pd.read_csv(tmp_path / "wall_budget.csv").query("time == 2000 and name == 'react'")
    np.testing.assert_allclose(budget.reacted, float(iron[0] - iron[-1]), rtol=0.1)
    behind = cells.tce.sel(x=98, y=38)
    assert behind.sel(time=1500) < 0.5 * behind.sel(time=1000)
    assert (tmp_path / "wall.png").exists()


def test_phreeqcs_example_11_has_its_peak_of_potassium_in_a_wide_row():
    """The row is 8 cm long and 1 m wide. `cation_exchange.py` has the same in the library."""
    folder = EXAMPLES / "exchange"
    reactions = folder / "reactions.py"
    results = mtpt.read_gwt(folder).run(80, 1 / 240, reactions=reactions, progress=False)
    example = runpy.run_path(str(EXAMPLES / "cation_exchange.py"))
    solution, species = example["run"](80, 80, 2)
    expected = 1000 * solution.breakthrough(species).K.max()
    assert results.breakthrough().k.max() == pytest.approx(expected, rel=0.03)
    stored = results.budget().query("time == 1").set_index("species").stored
    assert stored.NaX + stored.KX + 2 * stored.CaX2 == pytest.approx(1.1 * 0.02, rel=1e-3)
