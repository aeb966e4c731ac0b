"""Where GWT's equations have a special case, ours have it too.

The expected masses are those of MODFLOW 6.8.1 with upstream weights, or else closed forms.
"""

import numpy as np
import pytest
from designed_flows import POROSITY, Package, Stress, cell_means, designed_case
from scipy.special import erfc

pytestmark = pytest.mark.filterwarnings("ignore::mtpt.ResolutionWarning")

LINEAR = {"sorption": "linear", "bulk_density": 1.0, "distcoef": 1.0}  # R = 5


def last_terms(results):
    return results.budget(by_name=True).groupby("name").last()


def rain_on_a_dry_layer(folder, **packages):
    """Rain of 0.01 a day and C = 2 falls through the first of two layers, and leaves far away."""
    rain = Package("rain", [(0, 0, column) for column in range(4)], 0.01, (2.0,))
    period = Stress(10.0, (rain, Package("drain", [(1, 0, 11)], None)), water_table=-1.2)
    return designed_case(folder, (2, 1, 12), [period], packages).run(3000, 0.5, progress=False)


@pytest.mark.parametrize("held", [0.0, 7.0])
def test_a_held_cell_above_the_water_table_feeds_the_water_that_seeps_through_it(held, tmp_path):
    cnc = {"stress_period_data": [((0, 0, 1), held), ((0, 0, 8), 100.0)], "pname": "held"}
    results = rain_on_a_dry_layer(tmp_path, cnc=cnc)
    entered = last_terms(results).entered
    assert entered["rain"] == pytest.approx(3 * 0.1 * 2)
    assert entered.get("held", 0.0) == pytest.approx(0.1 * held)
    in_cells = 0.8 * POROSITY * cell_means(results)[-1].sum()
    assert in_cells == pytest.approx(0.6 + 0.1 * held, rel=0.03)


@pytest.mark.parametrize(("falls", "mass"), [(False, 0.0), (True, 1.0)])
def test_a_source_passes_a_dry_held_cell_only_by_highest_saturated(falls, mass, tmp_path):
    cnc = {"stress_period_data": [((0, 0, 1), 2.0)]}
    src = {"stress_period_data": [((0, 0, 1), 0.1)], "highest_saturated": falls}
    results = rain_on_a_dry_layer(tmp_path, cnc=cnc, src=src)
    assert results.budget().entered.iloc[-1] == pytest.approx(0.8 + mass)


@pytest.mark.parametrize("shape", [(1, 1, 10), (1, 3, 10), (2, 3, 10)])
def test_a_source_does_nothing_in_a_cell_while_that_is_held(shape, tmp_path):
    cell = 0, 0, 2
    ends = Package("in", [(0, 0, 0)], 0.1), Package("out", [(0, 0, 9)], None)
    packages = {
        "cnc": {"stress_period_data": {0: [(cell, 1.0)], 1: []}},
        "src": {"stress_period_data": [(cell, 5.0)], "pname": "leak"},
    }
    case = designed_case(tmp_path, shape, [Stress(4.0, ends), Stress(1.0, ends)], packages)
    results = case.run(1500, 0.5, progress=False)
    assert results.times[1] == 4
    assert cell_means(results)[1].max() <= 1 + 1e-6
    assert last_terms(results).entered["leak"] == pytest.approx(5)


@pytest.mark.parametrize("columns", [(1, 1), (1, 3), (3, 1), (2, 2)])
def test_solute_diffuses_across_a_cell_that_water_passes_through(columns, tmp_path):
    """MODFLOW joins the cells above and below, as if the one between had no thickness."""
    shape = 9, *columns
    layers = np.indices(shape)[0]
    packages = {"ic": {"strt": 1.0 * (layers < 4)}, "dsp": {"diffc": 0.25}}
    idomain = np.where(layers == 4, -1, 1)
    case = designed_case(tmp_path, shape, [Stress(4.0)], packages, idomain=idomain)
    below = cell_means(case.run(4000, 0.1, progress=False))[-1, 5:].mean(axis=(1, 2))
    depths = (np.arange(80) + 0.5) / 20
    np.testing.assert_allclose(below, erfc(depths / 2).reshape(4, 20).mean(axis=1) / 2, atol=0.02)


@pytest.mark.parametrize(
    ("packages", "expected"),
    [
        ({}, 0.5),
        ({"mst": LINEAR}, 0.5),
        ({"mst": LINEAR | {"sorption": "freundlich", "sp2": 0.5}}, 0.3033),
    ],
)
@pytest.mark.parametrize("n_layers", [1, 2])
def test_a_rising_water_table_makes_no_mass(n_layers, packages, expected, tmp_path):
    """Clean rain doubles the water of a closed tank, and the solids that it wets are clean."""
    shape = n_layers, 2, 3
    top = [(0, row, column) for row in range(2) for column in range(3)]
    depths = n_layers * np.linspace(0.45, 0.9, 6)
    periods = [Stress(1.0, (Package("rain", top, None),), depth - n_layers) for depth in depths]
    mixed = {"ic": {"strt": 1.0}, "dsp": {"diffc": 5.0}}
    results = designed_case(tmp_path, shape, periods, mixed | packages).run(
        2000, 0.25, progress=False
    )
    stored = results.budget().stored
    np.testing.assert_allclose(stored, stored[0], rtol=0.01)
    assert cell_means(results)[-1].mean() == pytest.approx(expected, rel=0.04)


def test_a_falling_water_table_leaves_the_sorbed_mass_until_it_rises_again(tmp_path):
    """A well takes half of the water of a tank, and then brings it back clean."""
    cells = [(0, row, column) for row in range(2) for column in range(3)]
    levels = -0.2, -0.6, -0.2
    periods = [Stress(1.0, (Package("well", cells, None),), level) for level in levels]
    case = designed_case(tmp_path, (1, 2, 3), periods, {"ic": {"strt": 1.0}, "mst": LINEAR})
    results = case.run(2000, 0.1, progress=False)
    water = 6 * 0.8 * POROSITY
    np.testing.assert_allclose(results.budget().stored / water, [5, 5, 4.5, 4.5], rtol=0.01)
    np.testing.assert_allclose(cell_means(results).mean(axis=(1, 2, 3)), [1, 1, 1, 0.9], rtol=0.02)


@pytest.mark.parametrize(("given", "stored"), [({}, 0.9), ({"mst": LINEAR}, 4.5)])
@pytest.mark.parametrize("dt", [1.0, 0.25])
def test_the_last_water_of_a_cell_that_falls_dry_keeps_its_solute(dt, given, stored, tmp_path):
    """The water table of a closed model falls from a laden cell into a clean one."""
    periods = [Stress(1.0, (), np.array(levels)) for levels in ([-0.6, -1.5], [-1.05, -1.05])]
    start = np.array([[[9.0, 0.0]], [[0.0, 0.0]]])
    case = designed_case(tmp_path, (2, 1, 2), periods, {"ic": {"strt": start}, "dsp": None} | given)
    results = case.run(4000, dt, progress=False)
    assert results.budget().stored.iloc[-1] == pytest.approx(stored, rel=0.01)
    # The drained solids keep theirs, and those below take their share of the rest.
    retardation = stored / 0.9
    in_cells = 0.95 * POROSITY * retardation * cell_means(results)[-1].sum()
    assert in_cells == pytest.approx(0.9, rel=0.05)


def test_a_flushed_aquifer_is_clean_also_if_rain_is_a_part_of_the_clean_water(tmp_path):
    shape = 1, 3, 8
    packages = (
        Package("west", [(0, row, 0) for row in range(3)], 0.5),
        Package("rain", list(np.ndindex(shape)), 0.005),
        Package("east", [(0, row, 7) for row in range(3)], None),
    )
    given = {"ic": {"strt": 100.0}, "dsp": {"alh": 0.1, "ath1": 0.01}}
    results = designed_case(tmp_path, shape, [Stress(16.0, packages)], given).run(
        1500, 0.5, progress=False
    )
    assert np.abs(cell_means(results)[-1]).max() < 1e-3
    assert last_terms(results).left["east"] == pytest.approx(600, rel=0.005)


def test_a_well_above_brine_takes_only_the_solute_of_its_own_layer(tmp_path):
    shape = 3, 3, 8
    layers = np.indices(shape)[0]
    packages = Package("river", [(0, 1, 0)], 0.2, (0.5,)), Package("well", [(0, 1, 6)], None)
    given = {"ic": {"strt": np.where(layers, 35.0, 0.5)}}
    idomain = (layers != 1) * 1
    case = designed_case(tmp_path, shape, [Stress(10.0, packages)], given, idomain=idomain)
    assert last_terms(case.run(500, 1.0, progress=False)).left["well"] == pytest.approx(1.0)


def test_a_slow_drift_between_layers_needs_no_particles(tmp_path):
    """Water sinks by 1 cm from each layer into the next, and then rises back."""
    shape = 4, 2, 2
    top, bottom = ([(layer, *place) for place in np.ndindex(2, 2)] for layer in (0, 3))
    periods = [
        Stress(1.0, (Package("top", top, flow, (1.0,)), Package("bottom", bottom, None, (9.0,))))
        for flow in (0.0025, -0.0025)
    ]
    start = np.array([1.0, 1.0, 9.0, 9.0])[:, None, None] + np.zeros(shape)
    src = {"stress_period_data": [((0, 0, 0), 5.0)]}
    case = designed_case(tmp_path, shape, periods, {"ic": {"strt": start}, "dsp": None, "src": src})
    results = case.run(500, 0.5, progress=False)
    np.testing.assert_allclose(cell_means(results)[:, 2, 1, 1], [9, 8.92, 9], atol=1e-6)


def test_the_budget_has_the_sorbed_background_of_species_that_react(tmp_path):
    given = {"ic": {"strt": 2.0}, "mst": LINEAR}, {"ic": {"strt": np.eye(1, 6)}}
    case = designed_case(tmp_path, (1, 1, 6), [Stress(1.0)], *given)
    reactions = {"instantaneous": [{"consumes": {"a": 1, "b": 1}}]}
    budget = case.run(600, 0.5, reactions=reactions, progress=False).budget()
    assert budget.query("species == 'a'").sorbed.tolist() == pytest.approx([12, 11.8], rel=0.01)


def test_a_steady_flow_in_many_periods_gives_the_plume_of_one_period(tmp_path):
    ends = Package("in", [(0, 0, 0)], 0.25), Package("out", [(0, 0, 19)], None)
    given = {"ic": {"strt": np.repeat([0.0, 1, 0], [3, 3, 14])}, "dsp": {"alh": 0.3}}
    whole, divided = (
        designed_case(tmp_path / str(n), (1, 1, 20), [Stress(8 / n, ends)] * n, given).run(
            1000, 0.25, save_at=[1.8, 4.6], progress=False
        )
        for n in (1, 200)
    )
    assert divided._parts[0].outcome.plan.n_steps < 60
    for time, means in zip(whole.times, cell_means(whole), strict=True):
        found = cell_means(divided)[np.abs(divided.times - time).argmin()]
        np.testing.assert_allclose(found, means, atol=0.01)
