"""A column's outflow is smooth enough to fit, and exact for linear sorption."""

import numpy as np
import pytest

import mtpt
from mtpt import Advection, MassTransfer


@pytest.mark.parametrize(("velocity", "step"), [(0.813, 1e-8), (0.813, 1e-4), (0.85, 1e-4)])
def test_the_outflow_of_a_column_is_smooth_in_the_velocity(velocity, step):
    """A fit needs that. At 0.85, particles are exactly on both ends in every fourth step."""

    def curve(velocity):
        flow = mtpt.Flow.column(30.0, velocity, 0.35)
        chain = [Advection(flow, lambda x, t: 1.0 * (t < 30)), MassTransfer(0.5 * velocity)]
        run = mtpt.simulate(flow.fill(300), np.zeros(300), chain, dt=0.5, duration=80)
        return run.breakthrough().concentration.to_numpy()

    wide = (curve(velocity * 1.01) - curve(velocity * 0.99)) / 0.02
    narrow = (curve(velocity * (1 + step)) - curve(velocity)) / step
    assert np.linalg.norm(narrow - wide) < 0.1 * np.linalg.norm(wide)


@pytest.mark.parametrize("porosities", [[0.3, 0.2], [0.3, 0.3]])
def test_the_outflow_of_a_layered_column_is_smooth_in_the_velocity(porosities):
    def last_outflow(discharge):
        flow = mtpt.Flow([[0, 4, 10]], [discharge], porosities)
        dispersion = mtpt.dispersion_tensor(flow, [0.2, 0.3], 0)
        chain = [Advection(flow, 1), MassTransfer(dispersion)]
        run = mtpt.simulate(flow.fill(200), np.zeros(200), chain, dt=0.2, duration=8)
        return run.breakthrough().concentration.iloc[-1]

    rises = np.diff([last_outflow(0.3 + 3e-4 * step) for step in range(15)])
    assert np.abs(rises / rises.mean() - 1).max() < 0.25


@pytest.mark.parametrize("factors", [2.5, [1.0, 4.0]])
def test_a_retarded_flow_has_the_mean_and_the_spread_of_sorption(factors):
    """At long steps, where solids would add more than the dispersion itself."""
    flow = mtpt.Flow([[0, 15, 30]], [0.7], 0.35, retardation=factors)
    chain = [Advection(flow, lambda x, t: t < 1), MassTransfer(0.2)]
    run = mtpt.simulate(
        flow.fill(1500), np.zeros(1500), chain, dt=0.5, duration=80, splitting="strang"
    )
    curve = run.breakthrough()
    mean = np.average(curve.time, weights=curve.concentration)
    variance = np.average((curve.time - mean) ** 2, weights=curve.concentration)
    assert run.budget().left.iloc[-1] == pytest.approx(0.7, rel=1e-3)
    assert mean == pytest.approx(0.5 + 15 * np.mean(factors), rel=0.003)
    assert variance == pytest.approx(
        1 / 12 + 2 * 0.2 * 30 / 8 * np.mean(np.square(factors)), rel=0.03
    )
    assert flow.velocity([1.0]) == pytest.approx(2)
