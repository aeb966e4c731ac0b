"""A flow is refused if its input is newer than its output, or if it lacks steps that matter."""

import os
import shutil

import numpy as np
import pytest
from transport_models import Term, make_newer, on_row

import mtpt

BY_FMI = [(10, 1)]
READERS = [mtpt.read_gwt, lambda folder, **options: mtpt.read_modflow(folder, 0.25, **options)]


def assert_refused(folder, message):
    for read in READERS:
        with pytest.raises(ValueError, match=message):
            read(folder)
        read(folder, as_saved=True)


def assert_read(folder):
    for read in READERS:
        read(folder)


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def well(table, method="linear", column=0, **options):
    """A well whose rate, or whose variable C or X, follows a time series."""
    values = ["rate" if k == column else 1.0 for k in range(3)]
    series = {
        "timeseries": table,
        "time_series_namerecord": "rate",
        "interpolation_methodrecord": method,
        "filename": "rate.ts",
    }
    rows = {"stress_period_data": [((0, 0, 4), *values)], "auxiliary": ["c", "x"]}
    return {"wel": {"timeseries": series, **rows, **options}}


RAMP = [(0.0, 1.0), (20.0, 2.0)]


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """A simulation of a flow and its transport, and the two as simulations of their own."""
    folder = tmp_path_factory.mktemp("written")
    for name, fmi in (("together", None), ("apart", BY_FMI)):
        on_row(folder / name, flow=well(RAMP), fmi=fmi)
    return folder


@pytest.fixture
def models(written, tmp_path):
    return shutil.copytree(written, tmp_path / "models", copy_function=shutil.copyfile)


@pytest.mark.parametrize("folder", ["together", "apart/flow"])
@pytest.mark.parametrize(
    "name", ["flow.chd", "flow.nam", "flow.ims", "sim.tdis", "k.txt", "rate.ts"]
)
def test_any_newer_input_of_the_flow_is_refused(folder, name, models):
    make_newer(models / folder / name, seconds=30)
    assert_refused(models / folder.split("/")[0], f"{name} is newer.*Run mf6 in .*{folder} again")


@pytest.mark.parametrize("folder", ["together", "apart"])
def test_newer_input_of_the_transport_is_no_obstacle(folder, models):
    make_newer(*(models / folder).glob("a.*"), models / folder / "mfsim.nam")
    make_newer(models / "apart/sim.tdis")
    assert_read(models / folder)


def test_a_copy_may_take_some_seconds_and_longer_if_it_is_large(models):
    folder = models / "together"
    inputs = [path for path in folder.iterdir() if path.suffix not in (".cbc", ".hds", ".grb")]
    make_newer(*inputs, seconds=10)
    assert_read(folder)
    make_newer(*inputs, seconds=50)
    assert_refused(folder, "and [0-9]+ more is newer")
    (folder / "flow.lst").touch()
    os.truncate(folder / "flow.lst", 10**9)
    make_newer(folder / "flow.lst", seconds=55)
    assert_read(folder)


def test_a_file_that_a_numbered_row_names_is_input_too(models):
    folder = models / "together"
    edit(folder / "flow.nam", "END packages", "LAK6 flow.lak\nEND packages")
    (folder / "flow.lak").write_text("BEGIN TABLES\n1 TAB6 FILEIN 'deep lake.tab'\nEND TABLES\n")
    (folder / "deep lake.tab").touch()
    make_newer(folder / "deep lake.tab")
    assert_refused(folder, "deep lake.tab is newer")


def test_the_input_of_a_linked_flow_model_counts(models):
    folder = models / "together"
    edit(folder / "mfsim.nam", "END models", "gwf6 east.nam east\nEND models")
    edit(folder / "mfsim.nam", "flow.ims  flow", "flow.ims  flow east")
    (folder / "east.nam").touch()
    make_newer(folder / "east.nam")
    assert_read(folder)
    edit(folder / "mfsim.nam", "END exchanges", "GWF6-GWF6 link flow east\nEND exchanges")
    assert_refused(folder, "east.nam is newer")


@pytest.mark.filterwarnings("ignore:.*do not respond")
def test_with_a_variable_density_the_transport_is_input_of_the_flow(tmp_path):
    on_row(tmp_path, flow={"buy": {"packagedata": [(0, 0.7, 0.0, "a", "concentration")]}})
    with pytest.warns(mtpt.ResolutionWarning, match="do not respond"):
        mtpt.read_gwt(tmp_path)
    make_newer(tmp_path / "a.ic")
    assert_refused(tmp_path, "a.ic is newer")


def test_the_input_is_found_from_output_in_a_folder_of_its_own(models):
    folder = models / "together"
    (folder / "out/last").mkdir(parents=True)
    for name in ("flow.cbc", "flow.hds"):
        (folder / name).rename(folder / "out/last" / name)
        edit(folder / "flow.oc", name, f"out/last/{name}")
    make_newer(folder / "flow.chd")
    assert_refused(folder, "flow.chd is newer")
    with pytest.raises(ValueError, match=r"flow\.chd is newer"):
        mtpt.read_modflow(folder / "out/last", 0.25)


def test_the_budget_of_an_earlier_scenario_is_not_held_to_todays_input(models):
    folder = models / "together"
    shutil.copy(folder / "flow.cbc", folder / "before.cbc")
    make_newer(folder / "flow.chd", folder / "sim.tdis")
    assert mtpt.read_modflow(folder / "before.cbc", 0.25).pore_volume() == 2.5


def test_a_grid_file_from_before_nogrb_is_not_used(models):
    folder = models / "together"
    edit(folder / "flow.dis", "BEGIN options", "BEGIN options\nNOGRB")
    make_newer(folder / "flow.dis.grb", seconds=-3600)
    assert_refused(folder, "without the option NOGRB")


def water_by_edges(folder):
    """Return the volume that the fixed heads bring."""
    domain = mtpt.read_modflow(folder, 0.25, as_saved=True).domain
    rates = [p.inlets.flows[p.entries[p.names.index("edges")]].sum() for p in domain.periods]
    return np.diff([0.0, *domain.ends]) @ rates


@pytest.mark.parametrize(
    ("days", "saved", "matters"),
    [
        (1, [20], True),
        (10, [20], True),  # It has settled at the end, but has brought much more before that.
        (10, [1], True),
        (10, [5, 10, 15], True),
        (100, [20], False),
        (100, [5, 10, 15], False),
        (1e4, [1], False),
    ],
)
def test_unsaved_steps_are_refused_if_they_change_the_water(days, saved, matters, tmp_path):
    whole = on_row(tmp_path / "whole", [(days, 20)], ss=0.1)
    partial = on_row(tmp_path / "partial", [(days, 20)], saved, ss=0.1)
    error = abs(water_by_edges(partial) / water_by_edges(whole) - 1)
    assert (error > 0.03) == matters
    assert_read(whole)
    if matters:
        assert_refused(partial, "steps of period 1.*storage.*SAVE BUDGET ALL")
    else:
        assert_read(partial)


@pytest.mark.parametrize("kept", [["flow.*", "k.txt", "*.tdis", "mfsim.nam"], ["*.cbc", "*.grb"]])
@pytest.mark.parametrize(("days", "has_settled"), [(2, False), (100, True)])
def test_without_heads_or_input_the_flow_must_have_settled(kept, days, has_settled, tmp_path):
    folder = on_row(tmp_path, [(days, 20)], [20], ss=0.1, fmi=[(days, 1)])
    (folder / "flow/flow.hds").unlink()
    for path in (folder / "flow").iterdir():
        if not any(map(path.match, kept)):
            path.unlink()
    if has_settled:
        assert_read(folder)
    else:
        assert_refused(folder, "SAVE BUDGET ALL")


def test_steady_periods_need_only_one_step(tmp_path):
    steady = {"sto": {"ss": 10.0, "steady_state": {0: True}}}
    assert_read(on_row(tmp_path, [(1, 20)] * 2, [20], flow=steady))


TWO_PERIODS = {"periods": [(10, 5)] * 2, "saved": [5]}


@pytest.mark.parametrize(
    ("flow", "period"),
    [
        (well(RAMP), 1),
        (well(RAMP, "linearend"), 1),
        (well([(0.0, 100.0), (14.0, 100.1)], "stepwise"), 2),
        (well([(0.0, 0.0), (3.0, 1.0), (3.001, 0.0)], "stepwise"), 1),
        (well(RAMP, column=2, auxmultname="x"), 1),
        (well([(0.0, 1.0), (10.0, 2.0)], "stepwise"), None),
        (well([(0.0, 1.0), (10.0, 1.0), (10.001, 2.0), (20.0, 2.0)]), None),
        (well(RAMP, column=2), None),
        (well(RAMP, column=None), None),
    ],
)
def test_a_time_series_matters_if_it_changes_the_flow_between_saved_steps(flow, period, tmp_path):
    on_row(tmp_path, flow=flow, **TWO_PERIODS)
    if period:
        assert_refused(tmp_path, f"period {period}.*series RATE of flow.wel.*SAVE BUDGET ALL")
    else:
        assert_read(tmp_path)


def test_a_series_of_concentrations_matters_only_for_the_transport(tmp_path):
    ssm = {"sources": [("wel_0", "AUX", "c")]}
    on_row(tmp_path, flow=well(RAMP, column=1), ssm=ssm, **TWO_PERIODS)
    mtpt.read_modflow(tmp_path, 0.25)
    with pytest.raises(ValueError, match="series RATE"):
        mtpt.read_gwt(tmp_path)


@pytest.mark.parametrize(("time", "matters"), [(10, False), (14, True)])
def test_a_series_of_arrays_counts_too(time, matters, tmp_path):
    on_row(tmp_path, flow={"rcha": {"recharge": "TIMEARRAYSERIES rain"}}, **TWO_PERIODS)
    edit(tmp_path / "flow.rcha", "END options", "TAS6 FILEIN rain.tas\nEND options")
    arrays = "".join(f"BEGIN TIME {t}\nCONSTANT {t}\nEND TIME\n" for t in (0, time, 20))
    head = "BEGIN ATTRIBUTES\nNAME rain\nMETHOD STEPWISE\nEND ATTRIBUTES\n"
    (tmp_path / "rain.tas").write_text(head + arrays)
    if matters:
        assert_refused(tmp_path, "period 2.*series RAIN")
    else:
        assert_read(tmp_path)


@pytest.mark.filterwarnings("ignore:.*do not respond")
@pytest.mark.parametrize(("kind", "cause"), [("VSC6", "viscosity"), ("UZF6", "UZF")])
def test_a_flow_may_change_although_nothing_is_stored(kind, cause, tmp_path):
    on_row(tmp_path, **TWO_PERIODS)
    edit(tmp_path / "flow.nam", "END packages", f"{kind} more\nEND packages")
    assert_refused(tmp_path, f"period 1.*{cause}")


def with_copied_output(folder, flow_periods, periods, **options):
    """Return a transport model whose folder has the flow's output, and nothing else of the flow."""
    on_row(folder, flow_periods, fmi=periods, **options)
    for name in ("flow.cbc", "flow.hds", "flow.dis.grb"):
        (folder / "flow" / name).rename(folder / name)
    shutil.rmtree(folder / "flow")
    edit(folder / "a.fmi", "flow/flow.cbc", "flow.cbc")
    return folder


@pytest.mark.parametrize(
    ("flow_periods", "saved", "periods", "ends"),
    [
        ([(1, 1)], None, [(10, 5), (20, 5)], [10, 30]),
        ([(1, 2)], None, [(10, 2)], [5, 10]),
        ([(10, 2)], None, [(10, 7)], [5, 10]),
        ([(10, 5)], [1, 2], [(10, 5)], [2, 10]),
    ],
)
def test_the_transports_tdis_is_not_taken_for_the_flows(
    flow_periods, saved, periods, ends, tmp_path
):
    with_copied_output(tmp_path, flow_periods, periods, saved=saved)
    make_newer(tmp_path / "sim.tdis")
    assert mtpt.read_gwt(tmp_path).flow.domain.ends == pytest.approx(ends)
    mtpt.read_modflow(tmp_path, 0.25)


def test_a_transient_step_that_ends_its_own_period_is_not_said_to_lack_others(tmp_path):
    assert_read(with_copied_output(tmp_path, [(1, 1)], [(10, 5)], ss=0.1))


@pytest.mark.parametrize("read", READERS)
def test_a_run_opens_that_was_saved_with_the_transports_tdis_for_the_flows(read, tmp_path):
    def flow_of(**options):
        case_or_flow = read(tmp_path, **options)
        return getattr(case_or_flow, "flow", case_or_flow)

    with_copied_output(tmp_path, [(1, 2)], [(10, 2)], terms=[Term("WEL", "w", [3], [0.1])])
    shutil.copy(tmp_path / "sim.tdis", tmp_path / "flow.tdis")
    flow = flow_of(as_saved=True)
    assert flow.domain.ends == (0.5, 10)
    run = mtpt.simulate(flow.fill(50, 1), np.ones(50), mtpt.Advection(flow, 1), dt=1, duration=2)
    run.save(tmp_path / "run.npz")
    (tmp_path / "flow.tdis").unlink()
    assert mtpt.load(tmp_path / "run.npz", flow_of().domain).budget().equals(run.budget())
