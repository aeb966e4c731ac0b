"""`mtpt transport` replaces the files of an earlier run, and loses no other."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import xarray
from matplotlib.figure import Figure
from transport_models import FED, copy_of, make_newer, write

from mtpt import _cli
from mtpt.modflow import command
from mtpt.modflow.reporting import export, picture

pytestmark = pytest.mark.filterwarnings("ignore::mtpt.ResolutionWarning")
TABLES = {"plume_breakthrough.csv", "plume_budget.csv", "plume_errors.csv"}
USUAL = {"plume.nc", "plume.png", "plume.ucn", *TABLES}
LIMIT = "--limit", "0.1"


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    folder = tmp_path_factory.mktemp("model")
    write(folder, FED, FED)
    return folder


@pytest.fixture
def run(model, tmp_path, monkeypatch):
    """Run the command in an empty folder, by default on one species. Its picture is blank."""

    def run(*options, models="a"):
        coarse = "--particles", "100", "--dt", "5"
        _cli.main(["transport", str(model), *coarse, "--models", *models, *options])

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(picture, "draw", lambda *arguments: Figure((1, 1)))
    return run


def files():
    return {path.name: path.read_bytes() for path in Path().iterdir() if path.is_file()}


def assert_refused(run, name, *options):
    before = files()
    with pytest.MonkeyPatch.context() as patch:
        patch.delattr(command, "run_groups")  # The refusal must come before the run.
        with pytest.raises(SystemExit, match=f"Error: .*{name}.*Choose another name"):
            run(*options)
    assert files() == before


def test_a_run_leaves_only_its_own_files_of_that_name(run):
    run(*LIMIT, models="ab")
    run("--out", "plume_c.nc")
    Path("plume_notes.csv").write_text("mine")
    kept = {
        name: content
        for name, content in files().items()
        if name.startswith(("plume_c", "plume_n"))
    }
    first = files()
    run("--seed", "2")
    assert files().keys() == USUAL | kept.keys()
    assert files().items() >= kept.items()
    assert files()["plume.nc"] != first["plume.nc"]


@pytest.mark.parametrize("name", ["plume.nc", "plume.png", "plume.geojson", "plume_budget.csv"])
def test_a_file_of_the_user_is_never_replaced(name, run):
    Path(name).write_text("mapped in the field")
    assert_refused(run, name, *LIMIT)
    run("--plan", *LIMIT)


def test_a_file_that_was_changed_after_its_run_is_the_users(run):
    run(*LIMIT)
    for name, content in files().items():
        Path(name).write_bytes(content[:-1] + bytes([content[-1] ^ 1]))
        assert_refused(run, name, *LIMIT)
        Path(name).write_bytes(content)
    Path("plume_extent.csv").write_text("with my remarks")
    run()
    assert files().keys() == {*USUAL, "plume_extent.csv"}


def test_files_without_their_netcdf_file_are_kept(run):
    run()
    Path("plume.nc").rename("keep.nc")
    assert_refused(run, "plume.png")


def test_a_run_stays_ours_if_it_is_copied_under_another_name(run):
    run()
    for name in USUAL:
        shutil.copyfile(name, name.replace("plume", "best"))
    Path("best.png").unlink()
    run("--out", "best.nc", "--seed", "2")
    assert files()["best.nc"] != files()["plume.nc"]


@pytest.mark.parametrize("by_release", [False, True])
def test_a_dataset_that_the_user_has_derived_is_not_ours(by_release, run):
    if by_release:
        copy_of("written_by_0.3/tank", "earlier")
    else:
        run("--out", "earlier/plume.nc")
    xarray.load_dataset("earlier/plume.nc").isel(time=[-1]).to_netcdf("plume.nc", engine="scipy")
    assert_refused(run, "plume.nc")


def test_the_result_of_another_name_is_not_replaced(run):
    run("--out", "plume_a.nc")
    assert_refused(lambda: run(models="ab"), "plume_a.ucn")


@pytest.mark.skipif(os.name == "nt", reason="Links need a privilege on Windows.")
def test_a_link_that_leads_nowhere_is_in_the_way(run):
    Path("plume.png").symlink_to("elsewhere/picture.png")
    assert_refused(run, "plume.png")


def test_an_earlier_result_that_the_model_reads_is_not_removed(run, tmp_path):
    run(models="ab")
    write(tmp_path / "restart", FED)
    (tmp_path / "restart/a.ic").write_text(
        "BEGIN GRIDDATA\nSTRT\nCONSTANT 0\nEND GRIDDATA\nOPEN/CLOSE ../plume_b.ucn\n"
    )
    _cli.main(["transport", "restart", "--particles", "100", "--dt", "5"])
    assert files().keys() == {*USUAL, "plume_b.ucn"}


@pytest.mark.parametrize("name", ["tank", "two_species"])
def test_the_files_of_release_0_4_are_replaced(name, run):
    for path in copy_of(f"written_by_0.3/{name}", "earlier").iterdir():
        path.rename(path.name)
    run()
    assert files().keys() == USUAL


@pytest.mark.parametrize(
    "name", ["plume.nc", "plume.png", "plume.ucn", "plume.geojson", *sorted(TABLES)]
)
def test_a_file_among_those_of_release_0_4_may_be_the_users(name, run):
    for path in copy_of("written_by_0.3/tank", "earlier").iterdir():
        path.rename(path.name)
    make_newer(Path(name))
    assert_refused(run, name, *LIMIT)
    make_newer(Path(name), seconds=-3600)
    if name == "plume.png":
        Figure().savefig(name)
    elif name == "plume.geojson":
        Path(name).write_text('{"type": "FeatureCollection", "features": [{"properties": {}}]}')
    elif name == "plume.ucn":
        Path(name).write_bytes(Path(name).read_bytes()[:-8] + b"12345678")
    else:
        Path(name).write_text("time,well,value\n")
    assert_refused(run, name, *LIMIT)


def test_a_file_that_appears_during_the_run_costs_neither_itself_nor_the_run(run, monkeypatch):
    def draw(*arguments):
        Path("plume_budget.csv").write_text("mine")
        return Figure((1, 1))

    monkeypatch.setattr(picture, "draw", draw)
    run()
    assert files()["plume_budget.csv"] == b"mine"
    assert files().keys() == {"plume_budget.csv"} | {n.replace("plume", "plume-2") for n in USUAL}


def test_a_run_that_is_interrupted_while_writing_leaves_the_old_files(run, monkeypatch):
    def stop(results, k, path):
        path.write_bytes(b"half")
        raise KeyboardInterrupt

    run(*LIMIT)
    before = files()
    monkeypatch.setattr(export, "_write_concentrations", stop)
    with pytest.raises(SystemExit, match="Stopped"):
        run("--seed", "2")
    assert files() == before


@pytest.mark.skipif(os.name == "nt", reason="Windows ends a program without a signal.")
@pytest.mark.parametrize(
    ("name", "moment", "left"),
    [("SIGTERM", "touch", {"old"}), ("SIGHUP", "touch", {"old"}), ("SIGTERM", "replace", {*"ab"})],
)
def test_a_signal_leaves_either_the_old_files_or_all_new_ones(name, moment, left, tmp_path):
    code = f"""
import contextlib, pathlib, signal
from mtpt.particles.results.files import drafting
def signalled(*paths, method=pathlib.Path.{moment}):
    method(*paths)
    with contextlib.suppress(BaseException):
        signal.raise_signal(signal.{name})
signal.signal(signal.{name}, signal.SIG_DFL)
pathlib.Path.{moment} = signalled
with drafting() as drafts:
    for name in "ab":
        drafts.of(pathlib.Path(name))
    drafts.publish(obsolete=[pathlib.Path("old")])
"""
    (tmp_path / "old").touch()
    status = subprocess.run([sys.executable, "-c", code], cwd=tmp_path).returncode
    assert status == -getattr(signal, name)
    assert {path.name for path in tmp_path.iterdir()} == left
