"""`mtpt transport` writes whole files that other tools open."""

import io
import re
import struct
import warnings
from dataclasses import replace

import flopy
import numpy as np
import pandas as pd
import pytest
import xarray
from flopy.mf6.utils import MfGrdFile
from flow_problems import MODELS
from scipy.special import erf
from transport_models import (
    FED,
    FLOW,
    copy_of,
    from_file,
    make_newer,
    on_row,
    on_saved_flow,
    on_uniform_flow,
    write,
)

import mtpt
from mtpt import _cli
from mtpt.modflow.planning import request
from mtpt.modflow.reporting.gwt_output import read_gwt_output

TERMS = "entered", "left", "reacted", "stored", "imbalance"
COARSE = "--particles", "300", "--dt", "10"
pytestmark = pytest.mark.filterwarnings("ignore::mtpt.ResolutionWarning")


def transport(folder, out, *more):
    _cli.main(["transport", str(folder), "--out", str(out), *more])


def resting_plume(folder, name):
    """A model of an instant in that saved flow. Its concentration is x + 2 y + 100 layer."""
    file = MfGrdFile(next((MODELS / name).glob("*.grb")))
    grid = file.modelgrid
    start = np.add.outer(
        100 * np.arange(grid.nlay),
        grid.xcellcenters - grid.xoffset + 2 * (grid.ycellcenters - grid.yoffset),
    ).reshape(grid.shape)
    on_saved_flow(folder, name, ic={"strt": start})
    return grid, np.where(file.idomain.reshape(grid.shape) > 0, start, np.nan)


@pytest.mark.parametrize("name", ["lognormal", "layers", "quadtree", "voronoi"])
@pytest.mark.quick_one_in(3)
def test_every_value_lands_in_its_own_cell_and_place(name, tmp_path):
    grid, start = resting_plume(tmp_path / "mon $modèle", name)
    transport(tmp_path / "mon $modèle", tmp_path / "out/p.nc", "--particles", "8000", "--dt", "1")
    with flopy.utils.HeadFile(tmp_path / "out/p.ucn", text="concentration") as file:
        found = file.get_data(totim=1e-6).reshape(start.shape)
    is_wet, spread = found < 1e29, np.nanstd(start)
    assert is_wet.sum() > 0.9 * np.isfinite(start).sum() >= 0.9 * is_wet.sum()
    assert np.sqrt(np.mean((found - start)[is_wet] ** 2)) < 0.1 * spread
    with xarray.open_dataset(tmp_path / "out/p.nc") as dataset:
        assert dataset.time[0] == np.datetime64("2001-02-03")
        last = dataset.isel(time=-1)
        if "mesh" in dataset:
            corners = dataset.face_nodes.to_numpy()
            x, y = (
                np.nanmean(
                    np.where(
                        corners >= 0, nodes.to_numpy()[np.nan_to_num(corners).astype(int)], np.nan
                    ),
                    axis=1,
                )
                for nodes in (dataset.node_x, dataset.node_y)
            )
            values = last.get(f"concentration_layer_{grid.nlay}", last.concentration)
        else:
            (x, y), values = np.meshgrid(dataset.x, dataset.y), last.concentration
        expected = x - grid.xoffset + 2 * (y - grid.yoffset) + 100 * (grid.nlay - 1)
        assert np.sqrt(np.nanmean((values.to_numpy() - expected) ** 2)) < 0.1 * spread
    assert (tmp_path / "out/p.png").read_bytes().startswith(b"\x89PNG")


def test_tables_and_the_comparison_with_gwt(tmp_path, capsys):
    write(tmp_path / "model", FED, {"ic": {"strt": 2.0}})
    transport(tmp_path / "model", tmp_path / "first.nc", "--particles", "300", "--dt", "0.5")
    assert "GWT has no result for a" in capsys.readouterr().out
    budget = (
        pd.read_csv(tmp_path / "first_budget.csv")
        .query("time == 10 and species == 'a'")
        .set_index("name")
    )
    assert budget.entered["well"] == pytest.approx(1) == budget.entered["all"]
    assert set(pd.read_csv(tmp_path / "first_breakthrough.csv").outlet) == {"outlet"}
    assert list(budget) == ["time", "species", *TERMS, "dissolved", "sorbed", "immobile"]
    assert budget.entered.sum() == pytest.approx(2 * budget.entered["all"])


def test_the_comparison_is_with_gwts_own_files(tmp_path, capsys):
    transport(MODELS / "tank", tmp_path / "p.nc", "--particles", "2000", "--dt", "2")
    files = tmp_path / "p.ucn", MODELS / "tank/solute.ucn"
    ours, theirs = (read_ucn(path, 40.0).ravel() for path in files)
    water = (
        mtpt.read_gwt(MODELS / "tank").flow.domain.periods[0].grid.volumes.reshape(10, 6).T[::-1]
    )
    gap = (water.ravel() @ (ours - theirs) ** 2 / (water.ravel() @ theirs**2)) ** 0.5
    said = capsys.readouterr().out
    assert f"differs from GWT by {gap:.1%} at t = 40" in said
    well, time, value = re.search(
        r"differs most is (\w+), at t = (\d+): .* and (\S+) in GWT", said
    ).groups()
    observed = pd.read_csv(MODELS / "tank/obs.csv").set_index("time")[well.upper()]
    assert float(value) == pytest.approx(observed[float(time)], rel=0.01)
    assert "Note: We hold the whole of a CNC cell" in said


def read_ucn(path, time):
    with flopy.utils.HeadFile(path, text="concentration") as file:
        return file.get_data(totim=time)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        (["--particles", "700"], "700 particles and"),
        (["--dt", "0.25"], "40 steps of up to 0.25"),
        (["--particles", "300", "--dt", "2"], "300 particles and 5 steps"),
    ],
)
def test_a_plan_keeps_what_is_given_and_writes_nothing(options, expected, tmp_path, capsys):
    write(tmp_path / "model", FED)
    transport(tmp_path / "model", tmp_path / "out/p.nc", "--plan", *options)
    assert expected in capsys.readouterr().out
    assert not (tmp_path / "out").exists()


def write_ucn(path, values):
    """As GWT would for the column, at the end of its second period."""
    header = struct.pack("<2i2d16s3i", 6, 2, 6.0, 10.0, b"CONCENTRATION   ", len(values), 1, 1)
    path.write_bytes(header + np.asarray(values, "<f8").tobytes())


@pytest.mark.parametrize(
    ("options", "expected"),
    [(["--particles", "1500"], "1,500 particles and"), (["--dt", "0.05"], "steps of up to 0.05")],
)
def test_particles_or_a_step_alone_give_gwts_result(options, expected, tmp_path, capsys):
    theirs = pd.read_csv(FLOW / "gwt.csv").auxiliary.to_numpy()
    write(tmp_path, FED)
    write_ucn(tmp_path / "a.ucn", theirs)
    transport(tmp_path, tmp_path / "p.nc", *options)
    said, ours = capsys.readouterr().out, read_ucn(tmp_path / "p.ucn", 10.0).ravel()
    gap = np.linalg.norm(ours - theirs) / np.linalg.norm(theirs)
    assert gap < 0.03
    assert expected in said
    assert f"differs from GWT by {gap:.1%} at t = 10" in said


def test_a_plan_alone_is_what_the_run_then_does(tmp_path, capsys):
    write(tmp_path / "model", FED)
    plans = []
    for options in (["--plan"], []):
        assert not (tmp_path / "out").exists()
        transport(tmp_path / "model", tmp_path / "out/p.nc", *options)
        plans.append(re.search(r"[\d,]+ particles and .*\n.* MB", capsys.readouterr().out)[0])
    assert plans[0] == plans[1]


def test_a_plume_in_3d_has_the_closed_form_and_an_honest_estimate(tmp_path):
    """A block moves 4 m and spreads unlike along each axis, between the top and the bottom."""
    shape, blocks, alphas = (5, 11, 20), [(1, 3), (4, 7), (4, 7)], (0.03, 0.12, 0.5)
    start = np.zeros(shape)
    start[tuple(slice(*own) for own in blocks)] = 1.0
    dispersivities = dict(zip(("ath2", "ath1", "alh"), alphas, strict=True))
    on_uniform_flow(tmp_path, shape, 4.0, ic={"strt": start}, dsp=dispersivities)
    transport(tmp_path, tmp_path / "p.nc", "--particles", "15000")

    def spread(count, block, alpha, moved):
        x = (np.arange(20 * count) + 0.5) / 20 - moved
        ends = erf((np.stack([x, -x - 2 * moved])[:, None] - np.c_[[*block]]) / (16 * alpha) ** 0.5)
        return (ends[:, 0] - ends[:, 1]).sum(axis=0).reshape(count, 20).mean(axis=1) / 2

    exact = np.einsum("i,j,k", *map(spread, shape, blocks, alphas, (0, 0, 4)))
    error = np.linalg.norm(read_ucn(tmp_path / "p.ucn", 4.0) - exact) / np.linalg.norm(exact)
    assert error < 0.04
    assert error / 4 < pd.read_csv(tmp_path / "p_errors.csv").error[0] < 4 * error


def test_a_damaged_result_of_gwt_costs_only_the_comparison(tmp_path, capsys):
    model = copy_of("tank", tmp_path / "model")
    (model / "solute.ucn").write_bytes((model / "solute.ucn").read_bytes()[:700])
    with warnings.catch_warnings(action="always"):
        transport(model, tmp_path / "p.nc", *COARSE)
    assert "solute.ucn is truncated" in capsys.readouterr().err
    assert (tmp_path / "p.nc").exists()


@pytest.mark.parametrize(
    ("file", "old", "new"),
    [
        ("solute.obs", "obs.csv", "p_budget.csv"),
        (
            "flow.oc",
            "HEAD FILEOUT flow.hds",
            "HEAD FILEOUT flow.hds\nBUDGETCSV FILEOUT p_errors.csv",
        ),
        ("solute.dsp", "CONSTANT 1.0", "OPEN/CLOSE p.ucn"),
    ],
)
def test_no_file_of_any_model_is_overwritten(file, old, new, tmp_path):
    model = copy_of("tank", tmp_path / "model")
    (model / "p.ucn").write_text("60*1.0")
    (model / file).write_text((model / file).read_text().replace(old, new))
    with pytest.raises(SystemExit, match=f"{new.split()[-1]} is .*Choose another name"):
        transport(model, model / "p.nc", *COARSE)


def test_named_boundaries_have_tables_of_their_own(tmp_path):
    transport(MODELS / "tank", tmp_path / "p.nc", "--particles", "2000", "--dt", "2")
    named, whole = (
        pd.read_csv(tmp_path / f"p_budget{part}.csv").query("time == 40")
        for part in ("_by_boundary", "")
    )
    sums, terms = named.groupby("name")[["entered", "left"]].sum(), whole.set_index("name")
    pd.testing.assert_frame_equal(sums, terms.loc[["held", "leak", "wells"], ["entered", "left"]])
    entered = named.set_index("boundary").entered
    assert entered[["drum", "pipe", "inlet"]].tolist() == pytest.approx([5, 4, 20])
    assert entered["west"] > entered["east"] > 0
    assert "'=spare" in entered.index  # A spreadsheet would take it for a formula.
    curves, packages = (
        pd.read_csv(tmp_path / f"p_breakthrough{part}.csv") for part in ("_by_boundary", "")
    )
    assert curves.groupby("outlet").volume.sum().to_dict() == pytest.approx(
        {"wells/pump": 10, "wells/=spare": 2.5}
    )
    wells = packages.query("outlet == 'wells'")
    assert curves.volume @ curves.concentration == pytest.approx(wells.volume @ wells.concentration)


def test_names_that_look_alike_keep_their_own_rows(tmp_path):
    """Here one package is named like another's boundary in the breakthrough table."""
    model = copy_of("tank", tmp_path / "model")
    for file, old, new in (
        ("solute.nam", " leak", " wells/inlet"),
        ("solute.src", "drum", "inlet"),
    ):
        (model / file).write_text((model / file).read_text().replace(old, new))
    results = mtpt.read_gwt(model).run(600, 10, progress=False)
    entered = results.budget(by_boundary=True).groupby(["name", "boundary"]).entered.last()
    assert entered["wells", "inlet"] == pytest.approx(20)
    assert entered["wells/inlet"].to_dict() == pytest.approx({"inlet": 5, "pipe": 4})


@pytest.mark.parametrize(("encoding", "ending"), [("utf-8", "ü"), ("cp1252", "\\xfc")])
def test_a_byte_that_is_not_utf8_is_written_as_an_escape(encoding, ending, tmp_path, monkeypatch):
    """That holds for the names of models, packages, boundaries and wells, on any terminal."""
    model = copy_of("tank", tmp_path / "model")
    renamed = {"solute.nam": "leak", "solute.src": "drum", "solute.obs": "mw1", "obs.csv": "MW1"}
    renamed |= {"flow.wel": "pump", "mfsim.nam": r"\bsolute(?!\.)"}
    for file, name in renamed.items():
        text = re.sub(name, lambda found: found[0] + "ü", (model / file).read_text())
        (model / file).write_text(text, encoding)
    terminal = io.TextIOWrapper(io.BytesIO(), "ascii")
    monkeypatch.setattr("sys.stdout", terminal)
    transport(model, tmp_path / "p.nc", *COARSE)
    terminal.seek(0)
    said = terminal.read()
    assert "GWT models: solute\\xfc." in said
    assert "mw1\\xfc: " in said
    budget = pd.read_csv(tmp_path / "p_budget_by_boundary.csv")
    assert f"leak{ending}" in set(budget.name)
    assert {f"drum{ending}", f"pump{ending}"} <= set(budget.boundary)
    assert f"mw1{ending}" in set(pd.read_csv(tmp_path / "p_breakthrough.csv").outlet)


SAVES_ALL = {"saverecord": [("CONCENTRATION", "ALL")]}


def requested(folder):
    unset = dict.fromkeys(["n_particles", "error", "reactions", "limit"])
    return request.request_of(mtpt.read_gwt(folder)._site, dt=1, probes=(), save_at=(), **unset)


def test_the_results_have_all_times_of_oc(tmp_path):
    on_row(tmp_path, fmi=[(3, 30)], oc=SAVES_ALL)
    times = mtpt.read_gwt(tmp_path).run(100, 1, progress=False).times
    np.testing.assert_allclose(times, np.arange(31) / 10)


@pytest.mark.parametrize(
    ("periods", "spacing"),
    [([(501, 501)], 1), ([(1, 1)] * 700, 1), ([(600, 600)], 2), ([(600, 600), (900, 900)], 3)],
)
def test_beyond_500_times_of_oc_an_even_selection_is_kept(periods, spacing, tmp_path):
    wishes = requested(on_row(tmp_path, fmi=periods, oc=SAVES_ALL))
    np.testing.assert_allclose(np.diff(wishes.times), spacing)
    assert any("even selection" in note for note in wishes.notes) == (spacing > 1)


def test_a_large_model_keeps_fewer_times_of_oc(tmp_path, monkeypatch):
    monkeypatch.setattr(request, "_MOST_VALUES", 500)
    wishes = requested(on_row(tmp_path, fmi=[(200, 200)], oc=SAVES_ALL))
    np.testing.assert_allclose(np.diff(wishes.times), 4)


def test_only_the_periods_of_ats_have_no_known_times(tmp_path):
    on_row(tmp_path, fmi=[(4, 4), (4, 4)], oc=SAVES_ALL)
    (tmp_path / "sim.ats").write_text("BEGIN PERIODDATA\n1 0.1 0.1 1 2 2\nEND PERIODDATA\n")
    timing = tmp_path / "sim.tdis"
    timing.write_text(timing.read_text().replace("END options", "ATS6 FILEIN sim.ats\nEND options"))
    assert requested(tmp_path).times.tolist() == [0, 4, 5, 6, 7, 8]


@pytest.mark.parametrize(
    ("fmi", "changed", "is_compared"),
    [
        (None, "a.mst", False),
        (None, "a.ims", False),
        (None, "mfsim.nam", False),
        (None, "flow.cbc", True),  # GWT's last saved time may be long before the flow's.
        ([(10, 1)], "sim.tdis", False),
        ([(10, 1)], "flow/flow.cbc", False),
        ([(10, 1)], "notes.txt", True),
    ],
)
def test_gwts_result_is_not_used_if_its_input_is_newer(fmi, changed, is_compared, tmp_path):
    wells = [("mw", "concentration", (0, 0, 3))]
    on_row(tmp_path, fmi=fmi, obs={"continuous": {"o.csv": wells}})
    write_ucn(tmp_path / "a.ucn", np.ones(10))
    (tmp_path / "o.csv").write_text("time,MW\n10,1\n")
    (tmp_path / changed).touch()
    make_newer(tmp_path / changed)
    gwt = read_gwt_output(mtpt.read_gwt(tmp_path)._site, "a", np.array([0.0, 10.0]))
    assert bool(gwt.plumes) == bool(gwt.wells) == is_compared
    assert (f"older than its input in {changed.split('/')[-1]}" in gwt.why_no_plume) != is_compared


@pytest.mark.parametrize("is_binary", [False, True])
def test_wells_of_one_name_are_compared_with_their_own_columns(is_binary, tmp_path):
    lines = [
        ("mw", "concentration", (0, 0, 3)),
        ("mw", "flow-ja-face", (0, 0, 3), (0, 0, 4)),
        ("mw", "concentration", (0, 0, 5)),
    ]
    on_row(tmp_path, obs={"continuous": {("o.csv", "BINARY") if is_binary else "o.csv": lines}})
    if is_binary:
        header = b"cont double  40".ljust(100) + struct.pack("<i", 3) + b"MW".ljust(40) * 3
        (tmp_path / "o.csv").write_bytes(header + struct.pack("<4d", 10, 1, 2, 3))
    else:
        (tmp_path / "o.csv").write_text("time,MW,MW,MW\n10,1,2,3\n")
    wells = read_gwt_output(mtpt.read_gwt(tmp_path)._site, "a", np.zeros(1)).wells
    assert {name: curve.concentrations[0] for name, curve in wells.items()} == {
        "mw": 1,
        "mw (1 1 6)": 3,
    }


def test_no_cell_is_empty_among_few_particles():
    cells = mtpt.read_gwt(MODELS / "spill").run(150, 5.0, progress=False).to_xarray()
    assert (cells.particles == 0).mean() > 0.8
    assert cells.concentration.min(skipna=False) >= 0


@pytest.mark.parametrize(
    ("out", "more", "message"),
    [
        ("a.nc", [], "where MODFLOW writes its own result"),
        ("p.csv", [], "ends in .nc"),
        ("mfsim.nam/p.nc", [], "mfsim.nam"),
        ("p.nc", ["--dt", "-1"], "dt must be"),
        ("p.nc", ["--error", "2"], "a fraction"),
        ("p.nc", ["--error", "0.01", "--dt", "1"], "not both"),
        ("p.nc", ["--limit", "z=1"], "none of a"),
        ("p.nc", ["--limit", "1", "2"], "one for each"),
        ("p.nc", ["--limit", "low"], "takes numbers"),
        ("p.nc", ["--reactions", "absent.yaml"], "no file absent.yaml"),
        ("p" * 245 + ".nc", [], "too long"),
        ("p.nc", ["--save-at", "11"], "between 0 and 10"),
        ("p.nc", ["--models", "z"], "among a"),
    ],
)
def test_bad_arguments_end_in_one_line(out, more, message, tmp_path):
    write(tmp_path, FED)
    with pytest.raises(SystemExit, match=f"Error: .*{message}"):
        transport(tmp_path, tmp_path / out, *more)


@pytest.mark.slow
@pytest.mark.parametrize("sign", [1, -1])
def test_a_background_hides_no_difference_and_no_error(sign, tmp_path, capsys):
    """A plume may be warmer or colder than water at 285 K."""
    found = []
    for background in (0, 285):
        pulse = np.repeat([0.0, sign if background else 1, 0], [4, 8, 28])
        folder = tmp_path / str(background)
        held = {"stress_period_data": [((0, 0, 0), background)]}
        rain = from_file("rain", "spca", concentration={0: float(background)})
        write(folder, rain | {"ic": {"strt": background + pulse}, "cnc": held})
        write_ucn(folder / "a.ucn", background + np.roll(pulse, 20) / 2)
        transport(folder, folder / "fine.nc", "--particles", "600", "--dt", "0.25")
        difference = re.search(r"by ([\d.]+)%", capsys.readouterr().out)[1]
        found.append(
            [float(difference), mtpt.read_gwt(folder).run(progress=False).errors().error[0]]
        )
    assert found[0][0] > 1
    assert found[1] == pytest.approx(found[0], rel=0.2, abs=0.002)
    assert found[1][0] == pytest.approx(found[0][0], rel=0.02)


def test_results_without_a_plume_are_not_said_to_agree(tmp_path, capsys):
    write(tmp_path, {})
    write_ucn(tmp_path / "a.ucn", np.zeros(40))
    transport(tmp_path, tmp_path / "p.nc", "--particles", "300", "--dt", "2")
    assert "GWT has no plume of a at t = 10" in capsys.readouterr().out


def test_only_a_transport_model_keeps_a_grid_of_one_cell():
    flow = mtpt.Flow([[0, 1], [0, 1]], [0, 0], 0.25)
    run = mtpt.simulate(flow.fill(400), np.ones(400), [], dt=1, duration=1, domain=flow.domain)
    named = replace(run, _kept=replace(run._history, species=("a",)))
    assert run.to_xarray().sizes["x"] > named.to_xarray().sizes["x"] == 1
