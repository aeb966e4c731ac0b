"""Runs that earlier releases saved open with the numbers that they stored, and can be resumed."""

from pathlib import Path

import numpy as np
import pytest

import mtpt
from mtpt import Advection, Box, Decay, Flow, MassSource, MassTransfer, MobileImmobile, Probe

pytestmark = pytest.mark.filterwarnings("ignore::mtpt.ResolutionWarning")
RUNS = Path(__file__).parents[1] / "released/runs"
COLUMNS = r"^(time|particle|x|y|volume|concentration(_\d)?|stored|entered|left|reacted|imbalance)$"

COLUMN = Flow.column(length=1.0, velocity=1.0, porosity=0.35)
RETARDED = Flow.column(length=1.0, velocity=1.0, porosity=0.35, retardation=2.0)
SHEET = Flow([np.linspace(0, 1, 5), np.linspace(0, 0.5, 3)], [0.3, 0], 0.3)
MIXING = MassTransfer(0.02, beta=1)
FLUSH = Advection(COLUMN, inflow=[1, 1])
EXCHANGE = mtpt.Reaction(lambda c, dt: c + (c[:, ::-1] - c) * -np.expm1(-2 * dt) / 2, immobile=1.0)
SPILL = Box([0.2, 0.1], [0.3, 0.2])
ZONES = [MobileImmobile(0.5, 2.0), MobileImmobile(0.2, 0.3)]
# The flow and the processes of each run, by its format version and name.
CASES = {
    (1, "box"): (None, [mtpt.RandomWalk(0.02), MIXING]),
    (1, "column"): (
        COLUMN,
        [FLUSH, MIXING, mtpt.Retardation([1, 2.5]), Decay([0, 0.1]), Probe("mid", x=0.5)],
    ),
    (1, "reaction"): (COLUMN, [Advection(COLUMN, inflow=0), MIXING, EXCHANGE]),
    (2, "isotherms"): (
        COLUMN,
        [FLUSH, MIXING, mtpt.Freundlich([1, 0], 0.7), mtpt.Langmuir([0, 2], 1.5)],
    ),
    (2, "immobile"): (
        COLUMN,
        [FLUSH, MIXING, MobileImmobile(0.5, 2.0, decay=Decay(0)), Decay([0, 0.1])],
    ),
    (2, "sources"): (
        SHEET,
        [
            Advection(SHEET, inflow=0),
            MassTransfer(0.02, normalization="moment", beta=0.7),
            MassSource([0.01, 0], SPILL),
            mtpt.HeldConcentration([None, 1], Box([0.2, 0.25], [0.5, 0.4])),
            Probe("fence", x=0.7),
        ],
    ),
    (3, "retarded"): (RETARDED, [Advection(RETARDED, inflow=[1, 2]), MIXING, Decay([0.3, 0])]),
    (3, "two_pools"): (COLUMN, [FLUSH, MIXING, mtpt.Retardation([2, 1]), *ZONES]),
    (3, "sheet"): (
        SHEET,
        [
            Advection(SHEET, inflow=[1, 0]),
            MassTransfer(0.02, kernel="parabolic", beta=0.75, neighbours=20),
            MassSource([0, 0.01], SPILL),
            Probe("fence", x=0.7),
        ],
    ),
}


def numbers(table):
    return table.filter(regex=COLUMNS).to_numpy(float)


def load(version, name):
    flow = CASES[version, name][0]
    return mtpt.load(RUNS / f"version_{version}/{name}.npz", flow.domain if flow else None)


@pytest.mark.parametrize(("version", "name"), CASES)
def test_a_released_run_opens_and_goes_on(version, name, tmp_path):
    expected = np.load(RUNS / f"version_{version}/expected.npz")
    run = load(version, name)
    run.save(tmp_path / "again.npz")
    for opened in (run, mtpt.load(tmp_path / "again.npz", run._history.domain)):
        tables = opened.to_frame(), opened.budget(), opened.breakthrough()
        for key, table in zip(("frame", "budget", "passages"), tables, strict=True):
            stored = expected[f"{name}_{key}"].ravel()
            np.testing.assert_allclose(numbers(table).ravel(), stored, 1e-12, 1e-14)

    duration = 0.6 if version == 1 else 0.4
    budget = mtpt.resume(run, CASES[version, name][1], duration=duration).budget()
    np.testing.assert_allclose(budget.imbalance, 0, atol=1e-10)
    if version > 1:  # These are the release's own budgets, so there is room for a better method.
        np.testing.assert_allclose(numbers(budget), expected[f"{name}_resumed_budget"], 0.05, 3e-3)
    elif name != "box":
        np.testing.assert_allclose(numbers(budget), expected[f"{name}_unbroken_budget"], 0.01, 1e-3)


def test_a_run_in_a_box_keeps_the_units_of_its_budget(tmp_path):
    run = load(1, "box")
    size = len(run.positions)
    length = run._history.domain.upper - run._history.domain.lower
    run.save(tmp_path / "again.npz")
    resumed = mtpt.resume(mtpt.load(tmp_path / "again.npz"), MassSource(3), duration=0.6)
    budget = resumed.budget().query("time == time.max()")
    np.testing.assert_allclose(budget.stored, resumed.mass[-1])
    np.testing.assert_allclose(budget.entered, 3 * 0.6 * size / np.prod(length))


def test_pools_without_stored_settings_go_by_their_factor_or_by_their_order():
    run = load(3, "two_pools")
    stored = run._history.solids.sorbed
    sealed = [MobileImmobile(0.5, 0), MobileImmobile(0.2, 0)]
    processes = [mtpt.Retardation([7, 1]), mtpt.Retardation([2, 1]), *sealed]
    solids = mtpt.resume(run, processes, duration=run._history.dt)._history.solids
    assert [pool.owner for pool in solids.pools] == [1, 2, 2, 3, 3, 0]
    np.testing.assert_allclose(solids.sorbed[:, 1:5], stored[:, 1:5])
