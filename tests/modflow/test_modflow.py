"""Reading MODFLOW's output, and refusing what cannot be used."""

import shutil
import struct

import numpy as np
import pytest
from flopy.mf6.utils import MfGrdFile
from flow_problems import MODELS

import mtpt


@pytest.fixture
def model(tmp_path):
    return shutil.copytree(MODELS / "layers", tmp_path / "mon modèle")


def test_files_are_found_under_any_name(model):
    (model / "out").mkdir()
    for old, new in (
        ("flow.cbc", "out/b.bud"),
        ("flow.hds", "out/heads"),
        ("flow.dis.grb", "g.bin"),
    ):
        (model / old).rename(model / new)
    expected = mtpt.read_modflow(MODELS / "layers", 0.25).domain._digest
    for porosity in (0.25, [0.25] * 3, np.full((18, 24), 0.25), np.full((3, 18, 24), 0.25)):
        assert mtpt.read_modflow(str(model), porosity).domain._digest == expected


def test_map_coordinates_are_flopys():
    flow = mtpt.read_modflow(MODELS / "layers", 0.25)
    grid = MfGrdFile(MODELS / "layers/flow.dis.grb").modelgrid
    x = flow.fill(20, seed=1)
    np.testing.assert_allclose(
        flow.to_map(x)[:, :2].T, grid.get_coords(x[:, 0], x[:, 1]), atol=1e-6
    )
    np.testing.assert_allclose(flow.from_map(flow.to_map(x)), x, atol=1e-6)


def test_each_package_brings_its_own_water():
    flow = mtpt.read_modflow(MODELS / "layers", 0.25)
    chain = mtpt.Advection(flow, {"RCH": [1, 0, 0], "chd_0": [0, 1, 0], "wel": [0, 0, 1]})
    end = mtpt.simulate(
        flow.fill(60_000, 1),
        np.zeros((60_000, 3)),
        chain,
        dt=200,
        duration=800,
        seed=1,
        save_at=200,
    )
    np.testing.assert_allclose(end.budget().entered[3:6] / 200, [361.9, 1520.5, 0], rtol=0.02)
    assert end.budget().entered.iloc[-1] == pytest.approx(80 * 400, rel=0.05)
    wells = end.breakthrough().query("outlet == 'wel_0'")
    np.testing.assert_allclose(wells.volume / 200, [300, 300, 900, 900], rtol=0.08)


def cut(path, size):
    path.write_bytes(path.read_bytes()[:size])


def second_period(path):
    return path.read_bytes().index(struct.pack("<2i", 1, 2) + b"    FLOW-JA-FACE")


def add_storage(model, amount):
    header = struct.pack("<2i16s4i3d", 1, 1, b"          STO-SS", 24, 18, -3, 1, 400, 400, 400)
    path = model / "flow.cbc"
    path.write_bytes(header + np.full(24 * 18 * 3, amount).tobytes() + path.read_bytes())


def change_a_well(model):
    path = model / "flow.cbc"
    path.write_bytes(path.read_bytes().replace(struct.pack("<d", -900), struct.pack("<d", -500)))


DAMAGE = {
    "no binary grid": lambda m: (m / "flow.dis.grb").unlink(),
    "no budget file.*SAVE BUDGET": lambda m: (m / "flow.cbc").unlink(),
    "water table.*SAVE HEAD": lambda m: (m / "flow.hds").unlink(),
    "flow.cbc is truncated": lambda m: cut(m / "flow.cbc", -100),
    "flow.hds is truncated": lambda m: cut(m / "flow.hds", -100),
    "grb is truncated": lambda m: cut(m / "flow.dis.grb", -100),
    "no flows for period 2": lambda m: cut(m / "flow.cbc", second_period(m / "flow.cbc")),
    "period 1 .* do not balance": lambda m: add_storage(m, 1.0),
    "period 2 .* do not balance.*layer 3, row 10, column 15": change_a_well,
    "several flows": lambda m: shutil.copy(m / "flow.cbc", m / "other.cbc"),
    "no folder": shutil.rmtree,
}


@pytest.mark.parametrize("message", DAMAGE)
def test_what_cannot_be_used_is_refused_with_its_cure(message, model):
    DAMAGE[message](model)
    with pytest.raises(ValueError, match=message):
        mtpt.read_modflow(model, 0.25)


@pytest.mark.parametrize("file", ["flow.cbc", "flow.hds", "flow.dis.grb"])
def test_no_truncation_passes(file, model):
    whole = (model / file).read_bytes()
    for size in np.linspace(0, len(whole) - 1, 12).astype(int):
        (model / file).write_bytes(whole[:size])
        with pytest.raises(ValueError, match=r"truncated|missing|holds no"):
            mtpt.read_modflow(model, 0.25)


def test_a_storage_package_at_rest_and_a_named_budget_are_fine(model):
    add_storage(model, 0.0)
    shutil.copy(model / "flow.cbc", model / "other.cbc")
    assert len(mtpt.read_modflow(model / "other.cbc", 0.25).domain.periods) == 2


def test_other_grids_and_shapes_are_refused_by_name(model):
    grid = model / "flow.dis.grb"
    grid.write_bytes(grid.read_bytes().replace(b"GRID DIS ", b"GRID DISU"))
    with pytest.raises(ValueError, match=r"DISU.*Rebuild"):
        mtpt.read_modflow(model, 0.25)
    with pytest.raises(ValueError, match=r"porosity.*\(3, 18, 24\)"):
        mtpt.read_modflow(MODELS / "layers", np.full((24, 18), 0.25))
