"""A run that reuses an earlier one keeps its particles, and so follows the values smoothly."""

import json
import re
import runpy
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from transport_models import FED, SAVED, on_row, on_uniform_flow, write
from workflows import ROOT

import mtpt
from mtpt import _cli
from mtpt.modflow.planning import planner
from mtpt.modflow.planning.kept import KeptRun
from mtpt.modflow.reporting import picture

EXAMPLE = ROOT / "examples/calibration"
DECAYING = {"mst": {"porosity": 0.25, "first_order_decay": True, "decay": 1.0}}
QUIET = {"progress": False, "cores": 1}


def wells(*cells):
    rows = [(f"w{k}", "CONCENTRATION", cell) for k, cell in enumerate(cells)]
    return {"obs": {"continuous": {"wells.csv": rows}}}


SHORT_PLUME = FED | DECAYING | wells((0, 0, 2), (0, 0, 5)) | {"dsp": {"alh": 0.2, "ath1": 0.1}}


def curves(results):
    """The last species at each observation well."""
    table = results.breakthrough()
    table = table[table.volume.isna()]
    return table.pivot(index="time", columns="outlet", values=table.columns[-1])


def assert_smooth(base, run_with_factor):
    """The derivatives from changes of 1% and of 5% must agree to 10% at each well."""
    small, large = [(curves(run_with_factor(1 + h)) - curves(base)) / h for h in (0.01, 0.05)]
    sizes = np.linalg.norm(large, axis=0)
    assert sizes.min() > 0
    np.testing.assert_array_less(np.linalg.norm(small - large, axis=0), 0.1 * sizes)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("column")
    write(folder, SHORT_PLUME, {})
    return folder


@pytest.fixture(scope="module")
def case(folder):
    return mtpt.read_gwt(folder, "a")


@pytest.fixture(scope="module")
def first(case):
    return case.run(500, 0.5, seed=np.random.default_rng(3), save_at=[1.3], **QUIET)


def test_the_same_values_give_the_same_results_without_trials(case, first, monkeypatch):
    monkeypatch.delattr(planner.Planner, "_try")
    again = case.run(500, reuse=first, **QUIET)
    assert again.to_xarray().identical(first.to_xarray())
    for table in ("breakthrough", "budget", "errors"):
        pd.testing.assert_frame_equal(getattr(again, table)(), getattr(first, table)())
    assert "estimates are the reused run's" in str(again)
    other_seed = case.run(reuse=again, seed=1, **QUIET)
    assert other_seed._kept.seed == 1 != first._kept.seed


def test_results_are_in_proportion_to_the_source(case, first):
    for factor in (0.0, 1000.0):
        results = case.with_values("a", source=factor).run(reuse=first, **QUIET)
        np.testing.assert_allclose(curves(results), factor * curves(first), rtol=1e-6, atol=1e-9)
    pd.testing.assert_frame_equal(results.errors(), first.errors())


@pytest.mark.parametrize("values", [{"alh": 0.05}, {"decay": 5.0}])
def test_the_error_of_a_far_other_plume_is_unknown(case, first, values):
    results = case.with_values("a", **values).run(reuse=first, **QUIET)
    assert results.errors().error.isna().all()
    assert "error of a is unknown" in str(results)


@pytest.mark.parametrize(("name", "value"), [("alh", 12.0), ("decay", 5e-4)])
@pytest.mark.quick_one_in(2)
def test_a_products_wells_follow_its_parent(name, value, tmp_path):
    folder = shutil.copytree(EXAMPLE / "model", tmp_path / "model", copy_function=shutil.copyfile)
    for path in list(folder.glob("tce.*")):
        path.with_stem("dce").write_text(path.read_text().replace("tce", "dce"))
    name_file = folder / "mfsim.nam"
    with_twins = re.sub(
        r".*tce.*\n", lambda line: line[0] + line[0].replace("tce", "dce"), name_file.read_text()
    )
    name_file.write_text(with_twins)
    case = mtpt.read_gwt(folder).with_values("dce", source=0, distcoef=0.02)
    options = QUIET | {"reactions": {"chains": [{"parent": "tce", "product": "dce", "yield": 1}]}}
    base = case.run(5000, 150, **options)

    def run(factor):
        return case.with_values("tce", **{name: value * factor}).run(reuse=base, **options)

    assert_smooth(base, run)


def test_solids_keep_the_error_of_the_planned_run(case):
    def react(c, dt):
        return {"a": c["a"] * np.exp(-dt), "bound": c["bound"] + c["a"] * (1 - np.exp(-dt))}

    options = QUIET | {"reactions": {"react": react, "IMMOBILE": {"bound": 0.0}}}
    base = case.run(300, 1.0, **options)
    again = case.run(reuse=base, **options)
    assert again.to_xarray().identical(base.to_xarray())
    pd.testing.assert_frame_equal(again.errors(), base.errors())


def test_a_well_follows_the_rate_of_a_reaction(case):
    def run(rate, *sizes, **reuse):
        return case.run(
            *sizes,
            reactions=lambda c, dt: {"a": c["a"] / (1 + rate * dt * c["a"])},
            **reuse,
            **QUIET,
        )

    base = run(1.0, 500, 0.5)
    assert_smooth(base, lambda rate: run(rate, reuse=base))


@pytest.mark.parametrize("source", ["cnc", "src"])
@pytest.mark.quick_one_in(2)
def test_wells_follow_the_dispersivities(source, tmp_path):
    cells = [((0, row, column), 1.0) for row in (6, 7) for column in (4, 5)]
    packages = wells((0, 7, 12), (0, 7, 16)) | {source: {"stress_period_data": cells}}
    on_uniform_flow(tmp_path, (1, 14, 22), 12.0, dsp={"alh": 1.0, "ath1": 0.2}, **packages)
    case = mtpt.read_gwt(tmp_path)
    base = case.run(12000, 0.75, **QUIET)
    assert_smooth(base, lambda k: case.with_values("plume", alh=k).run(reuse=base, **QUIET))
    assert_smooth(base, lambda k: case.with_values("plume", ath1=0.2 * k).run(reuse=base, **QUIET))


def test_a_dispersivity_at_the_threshold_of_a_walk_moves_no_particle(tmp_path):
    held = {"cnc": {"stress_period_data": [((0, 2, 2), 1.0)]}}
    on_uniform_flow(tmp_path, (1, 5, 12), 4.0, dsp={"alh": 1.0, "ath1": 1e-3}, **held)
    case = mtpt.read_gwt(tmp_path)
    base = case.run(500, 1.0, **QUIET)
    results = case.with_values("plume", alh=1.05).run(reuse=base, **QUIET)
    assert results.to_xarray().particles.equals(base.to_xarray().particles)


def test_a_slow_drift_stays_where_it_was(tmp_path):
    """Diffusion from a salty layer changes its neighbours slowly, also far from the plume."""
    start = np.zeros((2, 6, 30))
    start[1] = 1.0
    packages = {"ic": {"strt": start}, "src": {"stress_period_data": [((0, 3, 3), 20.0)]}}
    dispersion = {"alh": 0.0, "ath1": 0.0, "diffc": 1e-3}
    on_uniform_flow(tmp_path, start.shape, 2.0, dsp=dispersion, **packages)
    case = mtpt.read_gwt(tmp_path)
    with warnings.catch_warnings(action="ignore", category=mtpt.ResolutionWarning):
        base = case.run(500, 1.0, **QUIET)
    (kept,) = base._kept.groups
    assert (kept.species["plume"].drifts & ~kept.plan.window).any()
    assert case.run(reuse=base, **QUIET).to_xarray().identical(base.to_xarray())
    stronger = case.with_values("plume", diffc=1.21e-3).run(reuse=base, **QUIET)
    far = [results.to_xarray().concentration[-1, 0, 0, 25] for results in (base, stronger)]
    assert far[1] == pytest.approx(1.1 * far[0])
    with pytest.raises(ValueError, match="window of the reused run"):
        case.with_values("plume", diffc=0.5).run(reuse=base, **QUIET)


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ({"decay": 0.0}, {}, "leaves the window"),
        ({"strt": np.eye(40)[[30]]}, {}, "changes outside the window"),
        ({}, {"probes": [mtpt.Probe("far", x=18)]}, "'far' reaches outside"),
        ({}, {"n_particles": 501}, "fixes the particles"),
        ({}, {"error": 0.01}, "fixes the particles"),
        ({}, {"save_at": [1.3, 2.7]}, "saved nothing at t = 2.7"),
    ],
)
def test_a_plan_that_does_not_suit_is_refused(case, first, values, options, message):
    with pytest.raises(ValueError, match=f"{message}.*Plan again"):
        case.with_values("a", **values).run(reuse=first, **options, **QUIET)


def test_the_plan_of_another_model_is_refused(folder, first, tmp_path):
    with pytest.raises(ValueError, match=r"carried just b.*Plan again"):
        mtpt.read_gwt(folder).run(reuse=first)
    row = mtpt.read_gwt(on_row(tmp_path / "row", cnc={"stress_period_data": [((0, 0, 1), 1.0)]}))
    with pytest.raises(ValueError, match=r"another grid.*Plan again"):
        row.run(reuse=first)
    longer = mtpt.read_gwt(on_row(tmp_path / "longer", periods=[(11, 1)]))
    with pytest.raises(ValueError, match=r"other stress periods.*Plan again"):
        longer.run(reuse=row.run(100, 2.0, **QUIET))


def test_a_source_that_starts_earlier_is_refused(tmp_path):
    def leaking_from(period):
        write(tmp_path / str(period), {"src": {"stress_period_data": {period: [((0, 0, 5), 1)]}}})
        return mtpt.read_gwt(tmp_path / str(period))

    late = leaking_from(1).run(200, 1.0, **QUIET)
    with pytest.raises(ValueError, match=r"begins at t = 4.*Plan again"):
        leaking_from(0).run(reuse=late, **QUIET)
    with pytest.raises(ValueError, match=r"begins at t = 4.*Plan again"):
        leaking_from(1).with_values("a", strt=np.eye(40)[[6]]).run(reuse=late, **QUIET)
    none = leaking_from(1).with_values("a", source=0).run(reuse=late, **QUIET)
    assert not none.to_xarray().concentration.any()


@pytest.fixture
def command(folder, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(picture, "draw", lambda *arguments: Figure((1, 1)))
    return lambda *options: _cli.main(["transport", str(folder), "--cores", "1", *options])


def files():
    return {path.name: path.read_bytes() for path in Path().iterdir()}


def test_a_run_may_replace_the_file_that_it_reuses(command, folder):
    options = [
        "--particles",
        "300",
        "--dt",
        "1",
        "--seed",
        "7",
        "--limit",
        "0.1",
        "--save-at",
        "1.5",
    ]
    command(*options, "--out", "x.nc")
    before = files()
    command("--reuse", "x.nc", "--out", "x.nc")
    assert files() == before

    # A run of one species keeps the plan of the other, and a refusal changes nothing.
    command("--reuse", "x.nc", "--out", "x.nc", "--models", "b")
    with pytest.raises(SystemExit, match="Plan again"):
        command("--reuse", "x.nc", "--out", "x.nc", "--dt", "2")
    command(*options, "--reuse", "x.nc", "--out", "x.nc")
    assert files() == before

    results = mtpt.read_gwt(folder).run(reuse="x.nc", **QUIET)
    with xr.open_dataset("x.nc") as stored:
        np.testing.assert_array_equal(results.to_xarray().a, stored.a)


def test_a_file_without_a_plan_gets_a_clear_message(command, first):
    released = next((SAVED / "written_by_0.3").rglob("*.nc"))
    Path("text.nc").write_text("no NetCDF")
    xr.Dataset().to_netcdf("foreign.nc", engine="scipy")
    plan = json.loads(first._kept.to_json())
    for name, text in {"newer": json.dumps(plan | {"version": 99}), "cut": "{"}.items():
        xr.Dataset(attrs={"mtpt_plan": text}).to_netcdf(f"{name}.nc", engine="scipy")
    messages = {
        str(released): "is from mtpt 0.*no plan to reuse. Plan again",
        "absent.nc": "no file absent.nc",
        "text.nc": "no whole NetCDF file",
        "foreign.nc": "not written by mtpt",
        "newer.nc": "version 99.*Upgrade",
        "cut.nc": "damaged",
    }
    for name, message in messages.items():
        with pytest.raises(SystemExit, match=f"Error: .*{message}"):
            command("--reuse", name)


def test_a_plan_of_format_version_1_is_still_reused(case, tmp_path):
    text = (SAVED / "plan_version_1.json").read_text()
    xr.Dataset(attrs={"mtpt_plan": text}).to_netcdf(tmp_path / "x.nc", engine="scipy")
    results = case.run(reuse=tmp_path / "x.nc", **QUIET)
    assert results.to_xarray().particles[0].sum() == 500
    assert results.times.tolist() == KeptRun.from_json(text, "").times.tolist() == [0, 1.3, 4, 10]


def test_the_example_recovers_the_decay_and_the_dispersivity():
    names = runpy.run_path(str(EXAMPLE / "fit.py"))
    assert names["decay"] == pytest.approx(1e-3, rel=0.05)
    assert names["alh"] == pytest.approx(8.0, rel=0.05)


@pytest.mark.slow
def test_the_example_of_realizations_runs_as_a_study(tmp_path):
    shutil.copytree(EXAMPLE, tmp_path / "example")
    code = "from mtpt._cli import main; main()"
    settings = ["--configfile", "example/realizations.yaml", "--config", "realizations=3"]
    subprocess.run([sys.executable, "-c", code, "reproduce", *settings], cwd=tmp_path, check=True)
    (row,) = pd.read_csv(tmp_path / "results/realizations/data/realizations.csv").itertuples()
    assert 0.1 < row.peak_mean < 1
    assert row.peak_sem > 0
