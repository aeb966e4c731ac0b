"""Every inlet delivers Q C Δt in every step."""

import numpy as np
import pytest
from flow_problems import MODELS
from hypothesis import given
from hypothesis import strategies as st

import mtpt
from mtpt import Advection, Flow


def leaking(dimension, rate):
    """A unit flux through 10 cells along each axis, and a leak in the cell at [2, 5, 5]."""
    shape, cell = (10,) * dimension, (2, 5, 5)[:dimension]
    discharge, leak = np.ones((11, *shape[1:])), np.zeros(shape)
    leak[cell], discharge[(slice(3, None), *cell[1:])] = rate, 1 + rate
    fluxes = [discharge, 0, 0][:dimension]
    return Flow([np.arange(11.0)] * dimension, fluxes, 0.25, {"leak": leak})


def run(flow, inflow, start=0.0, size=3000, dt=0.05, steps=8):
    times = {"dt": dt, "duration": steps * dt, "save_at": dt * np.arange(steps)}
    return mtpt.simulate(
        flow.fill(size, 1), np.full(size, start), Advection(flow, inflow), **times, seed=1
    )


@given(st.integers(1, 3), st.floats(-12, 0.5), st.booleans())
def test_a_leak_of_any_size_is_booked_in_each_step_and_reaches_the_water(dimension, power, timed):
    rate, flow = 10**power, leaking(dimension, 10**power)
    end = run(flow, {"leak": (lambda x, t: 3 + 0 * t) if timed else 3.0}, dt=0.02)
    budget, volume = end.budget(), flow.pore_volume() / 3000
    np.testing.assert_allclose(budget.entered, 3 * rate * end.times, rtol=1e-12)
    assert budget.imbalance.abs().max() < 1e-12 * budget.entered.max()
    slack = 3 * volume * (rate * 0.02 > 0.01 * volume)  # the water that is no whole particle yet
    np.testing.assert_allclose(end.mass * volume, budget.entered, rtol=1e-9, atol=slack)
    assert 0 <= end.lowest_concentration.min() <= end.concentrations.max() <= 3


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_a_leaks_solute_lies_along_its_pathlines(dimension):
    end = run(leaking(dimension, 1e-6), {"leak": 1e6}, size=20_000, dt=0.25, steps=4)
    points = end.positions.reshape(len(end.positions), -1)
    centre = np.average(points, axis=0, weights=end.concentrations)
    np.testing.assert_allclose(centre, [2.5 + 4 / 2, 5.5, 5.5][:dimension], atol=0.06)


@given(st.integers(1, 3), st.floats(-6, 0.5), st.floats(0.001, 0.3))
def test_uniform_water_stays_uniform(dimension, power, dt):
    end = run(leaking(dimension, 10**power), 2.0, start=2.0, size=500, dt=dt)
    assert (end.concentrations == 2).all()
    assert end.budget().imbalance.abs().max() < 1e-12 * end.budget().stored[0]


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_patch_that_is_narrower_than_the_spacing(dimension):
    flow = leaking(dimension, 0.0)
    end = run(flow, lambda x, t: 100.0 * (abs(x[:, 1] - 3.33) < 0.01), dt=0.01, steps=40)
    expected = 100 * 0.02 * 10 ** (dimension - 2) * 0.4
    assert end.budget().entered.iloc[-1] == pytest.approx(expected, rel=0.03)
    assert end.mass[-1] * flow.pore_volume() / 3000 == pytest.approx(expected, rel=0.05)


def test_a_well_that_has_stopped_leaves_nothing_pending():
    flow = mtpt.read_modflow(MODELS / "rest", 0.3)  # 100 a day for 10 days, and then none
    end = run(flow, {"wel": 1}, size=7001, dt=2, steps=10)
    assert end.budget().stored.iloc[-1] == pytest.approx(1000, rel=1e-9)
    assert end.mass[-1] * flow.pore_volume() / 7001 == pytest.approx(1000, rel=1e-9)


@pytest.mark.parametrize("name", ["well1", "well", "wel", "x_m", ""])
def test_a_name_that_only_begins_like_an_inlets_is_refused(name):
    flow = Flow([0, 1], [[1, 4]], 1, {"well10": [1], "well-11": [2]})
    with pytest.raises(ValueError, match=f"inflow names '{name}', but the flow has only"):
        Advection(flow, {name: 5})


def test_sources_whose_names_differ_by_case_stay_apart():
    flow = Flow([0, 1], [[0, 3]], 1, {"well": [1], "Well": [2]})
    assert run(flow, {"Well": 1}).budget().entered.iloc[-1] == pytest.approx(2 * 0.4)


@given(st.integers(1, 3), st.floats(-4, 0.5), st.floats(0.01, 0.3), st.booleans())
def test_a_background_adds_to_the_result_and_changes_nothing_else(dimension, power, dt, timed):
    flow = leaking(dimension, 10**power)

    def plume(background):
        leak = (lambda x, t: background + 3 + 0 * t) if timed else background + 3
        end = run(flow, {"x_min": background, "leak": leak}, background, size=500, dt=dt)
        return end.concentrations - background

    np.testing.assert_allclose(plume(285.0), plume(0.0), atol=1e-7)


@pytest.mark.parametrize("shape", [(15, 8), (12, 40), (7, 11)])
def test_a_wall_of_wells_fills_the_cells_behind_it_evenly(shape):
    wells, discharge = np.zeros((6, *shape)), np.ones((7, *shape))
    wells[0], discharge[0] = 1, 0
    flow = Flow([np.arange(n + 1.0) for n in wells.shape], [discharge, 0, 0], 1, {"wells": wells})
    counts = run(flow, 0, size=40 * wells.size, dt=8, steps=1).to_xarray().particles[-1, ..., 1:]
    assert counts.var() < 0.5 * counts.mean()  # Random places would give the mean.
