"""Flows from storage, and flows with many saved steps."""

import pickle
import shutil
import tracemalloc

import flow_problems as problems
import numpy as np
import pytest
from flow_problems import MODELS

import mtpt
from mtpt.particles.flow import spool
from mtpt.particles.flow.domain import domain_of


@pytest.mark.parametrize("steps", [1, 7, 200])
def test_endpoints_equal_modflows_own(steps):
    assert problems.endpoint_errors("transient", 0.25, 200, steps).max() < 1e-4


def test_stored_water_has_the_concentration_of_its_cell():
    """Each particle carries its x, so water from elsewhere would stand out."""
    flow = mtpt.read_modflow(MODELS / "transient", 0.25)
    x = flow.fill(60_000, seed=1)
    end = mtpt.simulate(
        x, x[:, 0], mtpt.Advection(flow, lambda x, t: x[:, 0]), dt=2, duration=10, seed=1
    )
    new = end.to_frame().query("time > 0 and particle >= 60000")
    budget = end.budget(by_name=True).query("time > 0").set_index("name")
    assert budget.entered["storage"] > 0.2 * budget.entered.sum()
    assert np.quantile(np.abs(new.concentration - new.x), 0.95) < 15
    assert len(end.positions) == pytest.approx(
        60_000 * flow.pore_volume(10) / flow.pore_volume(), rel=2e-3
    )


def test_steps_that_were_not_saved_are_refused(tmp_path):
    model = shutil.copytree(MODELS / "transient", tmp_path / "model")
    content = (model / "flow.cbc").read_bytes()
    size = len(content) // 17
    (model / "flow.cbc").write_bytes(content[:size] + content[2 * size :])
    with pytest.raises(ValueError, match=r"steps of period 2.*SAVE BUDGET ALL"):
        mtpt.read_modflow(model, 0.25)


def test_a_flow_on_disk_gives_the_same_run_without_the_models_files(tmp_path, monkeypatch):
    def run(flow):
        chain = [mtpt.Advection(flow, 1), mtpt.Reaction(lambda c, dt: c, immobile=1.0)]
        return mtpt.simulate(flow.fill(500, 1), np.zeros(500), chain, dt=25, duration=200, seed=1)

    expected = run(mtpt.read_modflow(MODELS / "transient", 0.25))
    monkeypatch.setattr(spool, "_KEPT_BYTES", 1)
    flow = mtpt.read_modflow(shutil.copytree(MODELS / "transient", tmp_path / "model"), 0.25)
    shutil.rmtree(tmp_path / "model")
    for found in map(run, (flow, pickle.loads(pickle.dumps(flow)))):
        assert np.array_equal(found.positions, expected.positions)
        assert found.budget().equals(expected.budget())


def test_memory_does_not_grow_with_the_steps():
    period, used = mtpt.read_modflow(MODELS / "lognormal", 0.3).domain.periods[0], []
    for count in (40, 160):
        tracemalloc.start()
        periods = (
            type(period)(
                period.grid,
                period.gains.copy(),
                period.names,
                period.inlets,
                period.outlets,
                period.kinds,
            )
            for _ in range(count)
        )
        domain = domain_of(periods, np.arange(1.0, count + 1), None)
        assert len(domain._digest) == 12
        used.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert used[1] < 1.1 * used[0]
