"""Runs that earlier releases saved open with the numbers that they stored, and can be resumed."""

from pathlib import Path

import numpy as np
import pytest

import mtpt

RUNS = Path(__file__).parents[1] / "released/runs"
COLUMNS = r"^(time|particle|x|volume|concentration(_\d)?|stored|entered|left|reacted|imbalance)$"
FLOW, MIXING = mtpt.Flow.column(length=1.0, velocity=1.0, porosity=0.35), mtpt.MassTransfer(0.02)
SOLIDS = [mtpt.Retardation([1, 2.5]), mtpt.Decay([0, 0.1])]
EXCHANGE = mtpt.Reaction(lambda c, dt: c + (c[:, ::-1] - c) * -np.expm1(-2 * dt) / 2, immobile=1.0)
PROCESSES = {
    "box": [mtpt.RandomWalk(0.02), MIXING],
    "column": [mtpt.Advection(FLOW, inflow=[1, 1]), MIXING, *SOLIDS, mtpt.Probe("mid", x=0.5)],
    "reaction": [mtpt.Advection(FLOW, inflow=0), MIXING, EXCHANGE],
}


def numbers(table):
    return table.filter(regex=COLUMNS).to_numpy(float)


@pytest.mark.filterwarnings("ignore::mtpt.ResolutionWarning")
@pytest.mark.parametrize("name", PROCESSES)
def test_a_run_of_format_version_1(name):
    expected = np.load(RUNS / "expected.npz")
    run = mtpt.load(RUNS / f"{name}.npz", None if name == "box" else FLOW.domain)
    for key, table in {
        "frame": run.to_frame(),
        "budget": run.budget(),
        "passages": run.breakthrough(),
    }.items():
        np.testing.assert_allclose(
            numbers(table).ravel(), expected[f"{name}_{key}"].ravel(), 1e-12, 1e-14
        )
    budget = mtpt.resume(run, PROCESSES[name], duration=0.6).budget()
    np.testing.assert_allclose(budget.imbalance, 0, atol=1e-10)
    if name != "box":
        np.testing.assert_allclose(numbers(budget), expected[f"{name}_unbroken_budget"], 0.01, 1e-3)
