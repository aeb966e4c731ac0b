"""MODFLOW's options that change thickness, faces or budget records are read rightly or refused."""

import shutil
import struct

import flow_problems as problems
import numpy as np
import pytest
from flow_problems import MODELS

import mtpt


def entered(flow, inflow, duration=100.0):
    chain = mtpt.Advection(flow, inflow)
    end = mtpt.simulate(
        flow.fill(3000, 1), np.zeros(3000), chain, dt=duration / 4, duration=duration
    )
    return end.budget().entered.iloc[-1]


@pytest.mark.parametrize("model", ["six_faces", "recharge_and_evaporation", "thickstrt"])
def test_endpoints_equal_modflows_own(model):
    assert problems.endpoint_errors(model, 0.25, 300, 3).max() < 1e-4


@pytest.mark.parametrize("model", ["six_faces", "recharge_and_evaporation", "newton"])
def test_particles_keep_filling_the_water(model):
    flow = mtpt.read_modflow(MODELS / model, 0.25)
    duration = 2 * flow.pore_volume() / flow.domain.periods[0].inlets.flows.sum()
    chain, times = mtpt.Advection(flow, 1), {"dt": duration / 4, "duration": duration}
    end = mtpt.simulate(flow.fill(30_000, 1), np.ones(30_000), chain, **times, seed=1)
    grid = flow.domain.periods[0].grid
    expected, wet = grid.volumes * 30_000 / flow.pore_volume(), grid.volumes > 0
    counts = np.bincount(grid.nearest(end.positions)[0], minlength=len(wet))
    assert np.mean((counts - expected)[wet] ** 2 / expected[wet]) < 1.3


def test_a_newton_model_carries_the_flow_of_dupuit():
    flow = mtpt.read_modflow(MODELS / "newton", 0.3)
    assert entered(flow, 1) == pytest.approx(10 * 10 * (20**2 - 10**2) / (2 * 190) * 100, rel=0.05)


def test_thickstrt_without_the_saved_saturation_is_refused_by_name(tmp_path):
    model = shutil.copytree(MODELS / "thickstrt", tmp_path / "model")
    assert mtpt.read_modflow(model, 0.25).pore_volume() == pytest.approx(120 * 50 * 24 * 0.25)
    budget = model / "flow.cbc"
    budget.write_bytes(budget.read_bytes().replace(b"DATA-SAT", b"DATA-XYZ"))
    with pytest.raises(ValueError, match=r"THICKSTRT.*SAVE_SATURATION"):
        mtpt.read_modflow(model, 0.25)


def test_a_kind_stands_for_its_packages_of_any_name():
    flow = mtpt.read_modflow(MODELS / "wells", 0.3)  # wel_0 injects 10 a day, and injection 30.
    assert entered(flow, {"wel": 1}) == pytest.approx(4000)
    assert entered(flow, {"injection": 0, "WEL": 1}) == pytest.approx(1000)


@pytest.mark.parametrize("with_other_grid", [True, False])
def test_flow_between_two_models_passes_their_common_face(with_other_grid, tmp_path):
    model = shutil.copytree(MODELS / "exchange", tmp_path / "model")
    if not with_other_grid:
        (model / "flow.dis.grb").unlink()
    flow = mtpt.read_modflow(model / "east.cbc", 0.25)
    np.testing.assert_allclose(flow.velocity([[0.1, 5], [5, 5], [15, 5]])[:, 0], 0.2)


def test_a_refined_model_and_its_parent_have_one_velocity_at_their_faces():
    coarse, fine = (mtpt.read_modflow(MODELS / f"refined/{n}.cbc", 0.25) for n in ("flow", "fine"))
    assert fine.domain.periods[0].flux.sink.max() == 0
    halves = fine.velocity([[0, 12.5, 25], [0, 17.5, 25]])[:, 0]
    assert coarse.velocity([[40 - 1e-6, 25, 25]])[0, 0] == pytest.approx(halves.mean(), rel=1e-5)
    assert set(coarse.domain.periods[0].inlets.places % 7) >= {0, 5}


def test_each_run_in_a_folder_gets_its_own_heads(tmp_path):
    model = shutil.copytree(MODELS / "scenarios", tmp_path / "model")
    other = model / "rch_0.2.cbc"
    other.write_bytes(other.read_bytes().replace(b"DATA-SAT", b"DATA-XYZ"))
    volumes = [mtpt.read_modflow(model / f"rch_{n}.cbc", 0.25).pore_volume() for n in (0.2, 0.8)]
    assert volumes[1] == pytest.approx(1000 * 8.75 * 0.25, rel=0.01) != volumes[0]
    (model / "rch_0.8.hds").unlink()  # The saved saturation serves as well.
    assert mtpt.read_modflow(model / "rch_0.8.cbc", 0.25).pore_volume() == pytest.approx(volumes[1])
    budget = model / "rch_0.8.cbc"
    budget.write_bytes(budget.read_bytes().replace(b"DATA-SAT", b"DATA-XYZ"))
    with pytest.raises(ValueError, match="no whole head file"):
        mtpt.read_modflow(model / "rch_0.8.cbc", 0.25)


def test_the_budgets_of_a_mover_and_a_well_are_no_second_flow():
    assert mtpt.read_modflow(MODELS / "mover", 0.25).pore_volume() == pytest.approx(2500)


def test_a_period_at_rest_has_no_flow():
    flow = mtpt.read_modflow(MODELS / "rest", 0.3)
    x = flow.fill(100, 1)
    assert not flow.velocity(x, 15).any()
    assert flow.velocity(x, 5).any()


def test_flows_that_are_slightly_off_are_balanced_with_a_warning(tmp_path):
    model = shutil.copytree(MODELS / "lognormal", tmp_path / "model")
    content = bytearray((model / "flow.cbc").read_bytes())
    start = content.index(b"FLOW-JA-FACE") + 12
    (count,) = struct.unpack_from("<i", content, start)
    faces = np.frombuffer(content, float, count, start + 40)
    faces *= 1 + 3e-4 * np.sin(1e6 * np.abs(faces))  # alike for both cells of a face
    (model / "flow.cbc").write_bytes(content)
    with pytest.warns(mtpt.ResolutionWarning, match=r"[12]\.\d% of the water.*have been balanced"):
        flow = mtpt.read_modflow(model, 0.3)
    exact = mtpt.read_modflow(MODELS / "lognormal", 0.3)
    x = exact.fill(500, 1)
    assert np.abs(flow.velocity(x) - exact.velocity(x)).max() < 1e-3 * exact.velocity(x).max()
    assert entered(flow, 1, 1.0) == pytest.approx(entered(exact, 1, 1.0), rel=1e-12)
