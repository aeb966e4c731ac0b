"""A flow's files are those that its name file names, or else the only ones of their kinds."""

import os
import shutil

import numpy as np
import pytest
from flow_problems import MODELS

import mtpt

SITE = MODELS / "site"  # a flow with a water table, with its input and a transport model
OUTPUT = "gwf.cbc", "gwf.hds", "gwf.dis.grb"


@pytest.fixture(scope="module")
def expected():
    return mtpt.read_modflow(SITE, 0.25).domain._digest


@pytest.fixture
def model(tmp_path):
    return shutil.copytree(SITE, tmp_path / "model")


@pytest.fixture
def output(tmp_path):
    """A folder with only the flow's output."""
    folder = tmp_path / "output"
    folder.mkdir()
    for name in OUTPUT:
        shutil.copy(SITE / name, folder)
    return folder


def digest(path):
    return mtpt.read_modflow(path, 0.25).domain._digest


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
    os.utime(path, (0, 0))  # Input that is newer than the output would be refused.


def move(folder, old, new):
    (folder / new).parent.mkdir(exist_ok=True, parents=True)
    (folder / old).rename(folder / new)


def write_other(path, name):
    """Write a file that fits the site's grid, but has another water table or one other byte."""
    content = bytearray((SITE / name).read_bytes())
    if name.endswith(".hds"):
        np.frombuffer(content, float, 24 * 53, offset=52)[:] -= 0.25
    else:
        content[-4] ^= 1  # This is in the last cell's ICELLTYPE, or in the text of the CRS.
    path.write_bytes(content)


def test_the_name_file_chooses_among_files_of_one_kind(model, expected):
    move(model, "gwf.hds", "results/levels.bin")
    edit(model / "gwf.oc", "gwf.hds", "results/levels.bin")
    write_other(model / "gwf.hds", "gwf.hds")
    shutil.copy(MODELS / "layers/flow.cbc", model / "backup.cbc")
    assert digest(model) == expected
    assert mtpt.read_gwt(model).flow.pore_volume() == mtpt.read_gwt(SITE).flow.pore_volume()


def test_output_may_have_a_folder_of_its_own(model, expected):
    for name in OUTPUT[:2]:
        move(model, name, f"out/{name}")
        edit(model / "gwf.oc", name, f"out\\{name}")
    assert digest(model) == digest(model / "out/gwf.cbc") == expected
    assert mtpt.read_gwt(model)._site.boundary_names == mtpt.read_gwt(SITE)._site.boundary_names


def test_files_that_are_not_where_the_name_file_says_are_found(model, expected):
    for old, new in zip(OUTPUT, ("out/gwf.cbc", "out/levels", "grid.bin"), strict=True):
        move(model, old, new)
    assert digest(model) == expected


def test_a_simulation_may_be_in_a_subfolder(model, expected):
    assert digest(model.parent) == expected


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (("a.cbc", "a.hds", "a.dis.grb"), ("b.hds", "b.dis.grb")),
        (("run1.cbc", "run1.hds", "run1.grb"), ("run10.hds", "run10.grb")),
        (("a_budget", "a_heads", "a_grid"), ("b_heads", "b_grid")),
        (("budget", "heads", "grid"), ("old/heads", "old/grid")),
        (("model.bud", "gwf.hds", "gwf.dis.grb"), ("other.hds", "tce.dis.grb")),
    ],
)
def test_without_a_name_file_the_names_tell_two_models_apart(ours, theirs, output, expected):
    for old, new in zip(OUTPUT, ours, strict=True):
        move(output, old, new)
    for like, name in zip(OUTPUT[1:], theirs, strict=True):
        (output / name).parent.mkdir(exist_ok=True)
        write_other(output / name, like)
    assert digest(output / ours[0]) == expected


def test_files_of_another_size_and_copies_are_no_rivals(output, expected):
    for old, new in zip(OUTPUT, "abc", strict=True):
        move(output, old, new)
    shutil.copy(output / "b", output / "copy")
    shutil.copy(MODELS / "layers/flow.hds", output / "a.hds")
    shutil.copy(MODELS / "layers/flow.dis.grb", output / "a.grb")
    assert digest(output) == expected


@pytest.mark.parametrize(("name", "cure"), [("gwf.hds", "gwf.hds"), ("gwf.dis.grb", "gwf.grb")])
def test_files_that_nothing_tells_apart_are_refused_with_a_cure(name, cure, output, expected):
    move(output, name, "first")
    write_other(output / "second", name)
    with pytest.raises(ValueError, match=f"could be any of .*first, .*second.*name it {cure}"):
        digest(output)
    move(output, "first", cure)
    assert digest(output) == expected


def test_a_transport_models_grid_is_not_taken_for_one_that_was_not_written(model):
    edit(model / "gwf.dis", "BEGIN options\n", "BEGIN options\nNOGRB\n")
    move(model, "gwf.dis.grb", "tce.dis.grb")
    with pytest.raises(ValueError, match="NOGRB"):
        digest(model)
