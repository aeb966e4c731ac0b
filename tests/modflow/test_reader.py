"""MODFLOW's text is read by its own rules, and the flow is the one that belongs to the model."""

import os
import shutil
import sys
import tempfile
from pathlib import Path
from random import Random

import numpy as np
import pytest
import rewritings
import transport_models as models
from flow_problems import MODELS
from hypothesis import given
from hypothesis import strategies as st

import mtpt

TANK = MODELS / "tank"
COARSE = {"n_particles": 600, "dt": 5.0, "progress": False}


@pytest.fixture
def edited(tmp_path):
    """A copy of the tank, after replacing some text in its files."""

    def edit(*changes):
        folder = models.copy_of("tank", tmp_path / "model")
        for name, old, new in changes:
            text = (folder / name).read_text() if old else ""
            assert old in text
            (folder / name).write_text(text.replace(old, new, 1))
        return folder

    return edit


def entered(folder, name, **options):
    budget = mtpt.read_gwt(folder).run(**COARSE | options).budget(by_name=True)
    return budget[budget.name == name].entered.iloc[-1]


@given(st.integers(0, 10**6))
def test_every_way_to_write_a_model_gives_the_same(seed):
    with tempfile.TemporaryDirectory() as scratch:
        folder = shutil.copytree(TANK, Path(scratch, "model"))
        rewritings.rewrite(folder, Random(seed))
        assert rewritings.as_read(folder) == rewritings.as_read(TANK)


@given(st.integers(0, 10**6))
def test_a_slip_is_read_or_refused_with_its_place(seed):
    with tempfile.TemporaryDirectory() as scratch:
        folder = shutil.copytree(TANK, Path(scratch, "model"))
        rewritings.mutate(folder, Random(seed))
        try:
            said = rewritings.as_read(folder) and scratch
        except ValueError as error:
            said = str(error)
    assert scratch in said or "The model solute has no" in said


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("solute.dsp", "ALH", "AL", "line 6: 'AL' is none of the arrays"),
        ("solute.dsp", "CONSTANT 1.0", "OPEN/CLOSE por.txt", "line 7: .*por.txt is missing"),
        ("solute.cnc", "4 1.5", "4 1.O", "line 9: '1.O' is not a number"),
        ("solute.cnc", "5 4", "5 3", "line 9: this cell is held already"),
        ("solute.cnc", "5 4", "7 4", "line 9: .*outside the grid"),
        ("solute.cnc", "MAXBOUND 2", "MAXBOUND 1", "line 9: .*more than MAXBOUND"),
        ("solute.cnc", "PERIOD 2", "PERIOD 1", "line 11: .*must rise"),
        ("solute.cnc", "west\nEND PERIOD", "west", "line 11: .*cut short"),
        ("solute.src", "seep", "sep", "line 12: there is no time series sep"),
        ("solute.ssm", "BEGIN SOURCES", "BEGIN SOURCE", "line 5: this should be END SOURCE"),
        ("solute.ic", "INTERNAL\n", "INTERNAL\n# note\n", "line 5: a comment"),
        ("solute.ic", "INTERNAL\n      0.0", "INTERNAL\n", "line 3: .*end too soon"),
        ("solute.dis", "CONSTANT 2.0", "CONSTANT 2.5", "line 11: .*DELR differs"),
        ("solute.oc", "LAST", "LST", "line 5: the steps must be"),
    ],
)
def test_what_mf6_refuses_is_refused_with_its_file_and_line(name, old, new, message, edited):
    with pytest.raises(ValueError, match=f"{name}, {message}"):
        mtpt.read_gwt(edited((name, old, new)))


@pytest.mark.skipif(sys.platform != "linux", reason="Other systems refuse such a file's name.")
def test_a_files_name_keeps_its_bytes(edited):
    folder = edited()
    name = "Strömung.dsp".encode("latin-1")
    content = (folder / "solute.nam").read_bytes()
    (folder / "solute.nam").write_bytes(content.replace(b"solute.dsp", name))
    with pytest.raises(ValueError, match=r"Str\\xf6mung.dsp is missing"):
        mtpt.read_gwt(folder)
    (folder / "solute.dsp").rename(folder / os.fsdecode(name))
    assert rewritings.as_read(folder) == rewritings.as_read(TANK)


def test_a_flow_package_whose_name_flopy_cannot_read_is_refused_with_its_cure(edited):
    budget = edited() / "flow.cbc"
    budget.write_bytes(budget.read_bytes().replace(b"WELLS", b"W\xe9LLS"))
    with pytest.raises(ValueError, match=r"flow\.cbc has a name that is not ASCII.*Rename"):
        mtpt.read_gwt(budget.parent)


def test_a_series_must_cover_its_periods(edited):
    with pytest.raises(ValueError, match="must cover the times from 0 to 20"):
        mtpt.read_gwt(edited(("solute.ts", "40.0 0.25", "15.0 0.25")))


def test_of_two_orders_of_decay_the_zeroth_holds(edited):
    folder = edited(("solute.mst", "FIRST_ORDER_DECAY", "FIRST_ORDER_DECAY\nZERO_ORDER_DECAY"))
    assert mtpt.read_gwt(folder)._site.species[0].reactions.order == 0


@pytest.mark.parametrize(("method", "mass"), [("STEPWISE", 0.01), ("LINEAR", 0.01)])
def test_a_source_that_lasts_a_moment_is_not_lost(method, mass, edited):
    """The series is doubled and then halved by its factors, and the other row brings 5."""
    pulse = ("solute.ts", "8.0 0.25\n  40.0 0.25", "8.0 0\n8.01 1\n8.02 0\n40 0")
    folder = edited(pulse, ("solute.ts", "LINEAR", method))
    assert entered(folder, "leak", dt=20.0) == pytest.approx(5 + mass, rel=1e-9)


def test_linearend_holds_for_each_of_the_models_steps(edited):
    folder = edited(("solute.ts", "LINEAR", "LINEAREND"))
    assert entered(folder, "leak") == pytest.approx(5 + 2 * (0.0625 + 0.125 + 0.1875 + 7 * 0.25))
    (folder / "sim.tdis").write_text((folder / "sim.tdis").read_text().replace(" 10 ", " 4 "))
    with pytest.warns(mtpt.ResolutionWarning, match="LINEAREND"):
        mtpt.read_gwt(folder)


def test_steps_end_where_a_held_concentration_changes(tmp_path):
    table = [(0.0, 0.0), (5.03, 1.0), (5.06, 0.0), (10.0, 0.0)]
    series = {"timeseries": table, "time_series_namerecord": "c"}
    held = {"stress_period_data": [((0, 0, 5), "c")]}
    held["timeseries"] = series | {"interpolation_methodrecord": "stepwise"}
    models.write(tmp_path, {"cnc": held})
    # The cell's own water takes 0.125, and more enters by flow and dispersion.
    assert 0.125 < entered(tmp_path, "cnc_0", n_particles=2000) < 0.3


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ([("sim.tdis", "20.0 10", "30.0 10")], "other times than TDIS in period 1"),
        ([("sim.tdis", "20.0 10 1.0\nEND", "30.0 15 1.0\nEND")], "should go on until 50"),
    ],
)
def test_a_flow_that_is_not_the_models_is_refused(changes, message, edited):
    with pytest.raises(ValueError, match=message):
        mtpt.read_gwt(edited(*changes))


def test_a_neighbours_grid_is_not_taken_for_a_missing_one(edited, tmp_path):
    (folder := edited(("flow.dis", "OPTIONS\n", "OPTIONS\nNOGRB\n"))).joinpath(
        "flow.dis.grb"
    ).unlink()
    shutil.copytree(TANK, tmp_path / "other")
    with pytest.raises(ValueError, match="NOGRB"):
        mtpt.read_gwt(folder)


def test_fmi_places_the_flows_steps_by_their_times(tmp_path):
    """The transport model has one step in each period, and the flow has many."""
    flow = mtpt.read_modflow(MODELS / "transient", 0.25)
    models.on_saved_flow(tmp_path, "transient", periods=models.periods_of("transient"))
    assert mtpt.read_gwt(tmp_path).flow.domain.ends == pytest.approx(flow.domain.ends)
    models.on_saved_flow(tmp_path, "transient", periods=2 * models.periods_of("transient"))
    with pytest.raises(ValueError, match="Give the transport model the flow's times"):
        mtpt.read_gwt(tmp_path)


def test_immobile_water_fills_the_whole_of_a_partly_saturated_cell(tmp_path):
    zone = {"porosity": 0.2, "volfrac": 0.5, "zetaim": 0.0, "cim": 1.0}
    grid = models.on_saved_flow(tmp_path, "newton", ist=zone, dsp=None)
    case = mtpt.read_gwt(tmp_path)
    own = case.flow.domain.periods[0].grid
    whole = grid.plan.areas.repeat(own.layers) * (grid.top - grid.bottom) * (own.volumes > 0)
    stored = case.run(20_000, 1.0, progress=False).budget().immobile[0]
    assert own.volumes.sum() < 0.9 * 0.125 * whole.sum()
    assert stored == pytest.approx(0.1 * whole.sum(), rel=0.05)


def test_nothing_decays_on_solids_that_sorb_nothing(tmp_path):
    rates = {"zero_order_decay": True, "decay": 0.0, "decay_sorbed": 0.1}
    models.write(tmp_path, {"ic": {"strt": 1.0}, "mst": models.LINEAR | rates | {"distcoef": 0.0}})
    assert mtpt.read_gwt(tmp_path).run(**COARSE).budget().reacted.iloc[-1] == 0


def test_a_well_sees_the_water_of_its_cell_below_the_water_table(tmp_path):
    cells = [("wet", "concentration", (0, 0, 1))]
    models.on_saved_flow(
        tmp_path, "newton", dsp=None, ic={"strt": 1.0}, obs={"continuous": {"o.csv": cells}}
    )
    table = mtpt.read_gwt(tmp_path).run(**COARSE).breakthrough()
    np.testing.assert_allclose(table.query("outlet == 'wet'").concentration, 1, atol=1e-3)


def test_the_end_of_a_period_has_that_periods_water_table(tmp_path):
    models.on_saved_flow(tmp_path, "water_table", models.periods_of("water_table"), dsp=None)
    case = mtpt.read_gwt(tmp_path)
    counts = case.run(1000, case.times[0], progress=False).to_xarray().particles
    totals = counts.sum(["y", "x"])[:3].to_numpy()
    assert totals == pytest.approx([1000, 1000, 2000], rel=0.02)
