"""Properties of any chain of processes: breaks change nothing, and species do not interfere."""

import tempfile
import warnings
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from flow_problems import MODELS
from hypothesis import given
from hypothesis import strategies as st

import mtpt
from mtpt import Flow
from mtpt.particles.processes import substeps

POROSITY = np.array([[0.3, 0.2], [0.2, 0.3]])
SETTINGS = {  # a flow, Δt and the start
    "column": (Flow.column(1, 1, 0.3), 0.23, 0.0),
    "layered": (Flow([[0, 1, 2], [0, 0.1, 0.2]], [np.array([[0.3, 0.05]]), 0], POROSITY), 0.3, 0.0),
    "water table": (mtpt.read_modflow(MODELS / "water_table", 0.3), 50.0, 1e5 - 150),
}
KINDS = [
    "advection",
    "walk",
    "varying",
    "transfer",
    "sorption",
    "more sorption",
    "decay",
    "reaction",
    "probe",
    "source",
    "immobile",
    "fast zone",
    "freundlich",
]
SPLITTINGS = st.sampled_from(["sequential", "strang"])
CHAINS = st.lists(st.sampled_from(KINDS), min_size=1, unique=True)


def build(setting, kinds, is_fed, even, splitting, species=(0, 1)):
    """Return all arguments of `simulate` but the duration, for one or both of two species.

    The two species differ in all their settings.
    """
    flow, dt, start = SETTINGS[setting]
    species = list(species)
    x = flow.fill(150, seed=1).reshape(150, -1)
    if not even:
        x = np.random.default_rng(2).permuted(x, axis=0)
    length = flow.domain.upper[0]
    scale = (length / 20) ** 2 / dt

    def inflow(points, time):
        steady = np.ones(len(points))
        varying = 5 * (points[:, -1] < 0.05) + time % 1
        return np.column_stack([steady, varying])[:, species]

    def exchange(c, dt):
        return c + 0.2 * (np.roll(c, len(species), axis=1) - c)

    processes = {
        "advection": mtpt.Advection(flow, inflow if is_fed else None),
        "walk": mtpt.RandomWalk(scale / 50),
        "varying": mtpt.RandomWalk(lambda x: scale / 200 * (1 + x[:, 0] / length)),
        "transfer": mtpt.MassTransfer(mtpt.PerSpecies(*np.array([scale, scale / 300])[species])),
        "sorption": mtpt.Retardation(np.array([1, 3])[species]),
        "more sorption": mtpt.Retardation(np.array([2, 1.5])[species]),
        "decay": mtpt.Decay(np.array([0.1, 0.3])[species] / dt),
        "reaction": mtpt.Reaction(exchange, immobile=np.array([1.0, 0.0])[species]),
        "probe": mtpt.Probe("port", x=length / 2),
        "source": mtpt.MassSource(np.array([1.0, 0.5])[species] * flow.pore_volume() / dt / 1e3),
        "immobile": mtpt.MobileImmobile(np.array([1, 0.2])[species], 0.5 / dt),
        "fast zone": mtpt.MobileImmobile(0.5, 3 / dt),
        "freundlich": mtpt.Freundlich(np.array([0.5, 0])[species], 0.7),
    }
    values = np.column_stack([x[:, 0] / length, x[:, 0] < length / 3])[:, species]
    return {
        "positions": x,
        "concentrations": values,
        "processes": [processes[kind] for kind in kinds],
        "dt": dt,
        "start": start,
        "domain": flow.domain,
        "seed": 1,
        "splitting": splitting,
    }


@pytest.mark.filterwarnings("ignore::mtpt.ResolutionWarning")
@given(
    st.sampled_from(list(SETTINGS)),
    CHAINS,
    st.booleans(),
    st.booleans(),
    SPLITTINGS,
    st.integers(0, 6),
)
def test_a_run_that_is_broken_saved_and_loaded_equals_the_unbroken(
    setting, kinds, fed, even, splitting, steps
):
    options = build(setting, kinds, fed, even, splitting)
    dt = options["dt"]
    start = options["start"]
    whole = mtpt.simulate(**options, duration=6 * dt, save_at=start + steps * dt)
    with tempfile.TemporaryDirectory() as folder:
        mtpt.simulate(**options, duration=steps * dt).save(f"{folder}/run")
        first = mtpt.load(f"{folder}/run", options["domain"])
    resumed = mtpt.resume(first, options["processes"], duration=(6 - steps) * dt)
    assert np.array_equal(resumed.positions, whole.positions)
    for table in ("to_frame", "breakthrough", "budget"):
        actual = getattr(resumed, table)()
        expected = getattr(whole, table)()
        scale = whole.budget().stored.max() if table == "budget" else 1
        pd.testing.assert_frame_equal(actual, expected, rtol=1e-9, atol=1e-5 * scale)
    assert whole.budget().imbalance.abs().max() < 1e-11 * whole.budget().stored.max()


@given(st.sampled_from(list(SETTINGS)), CHAINS, st.booleans(), st.booleans(), SPLITTINGS)
def test_a_species_behaves_and_warns_as_it_would_alone(setting, kinds, fed, even, splitting):
    def run(species):
        options = build(setting, kinds, fed, even, splitting, species)
        # The species that needs the most substeps would choose them for both.
        with (
            mock.patch.object(substeps, "_MOST_SUBSTEPS", 1),
            warnings.catch_warnings(record=True, action="always") as caught,
        ):
            end = mtpt.simulate(**options, duration=5 * options["dt"])
        return end, {" ".join(str(w.message).split()[:2]) for w in caught}

    def masses(solution, column):
        return solution.budget().query(f"species == 'concentration_{column}'").iloc[:, 2:]

    both, warnings_of_both = run([0, 1])
    first, warnings_of_first = run([0])
    second, warnings_of_second = run([1])
    assert warnings_of_both == warnings_of_first | warnings_of_second
    for k, alone in enumerate([first, second]):
        assert np.array_equal(alone.positions, both.positions)
        np.testing.assert_allclose(alone.concentrations[:, 0], both.concentrations[:, k], atol=1e-9)
        actual = masses(alone, 0)
        expected = masses(both, k)
        np.testing.assert_allclose(actual, expected, atol=1e-9 * both.budget().stored.max())


OTHER_FLOWS = {
    "elevation": Flow([[0, 1], [0, 1], [50, 51]], [1, 0, 0], 0.3),
    "origin": Flow([[0, 1], [1e-9, 1 + 1e-9], [0, 1]], [1, 0, 0], 0.3),
    "porosity": Flow([[0, 1], [0, 1], [0, 1]], [1, 0, 0], 0.2),
    "sources": Flow([[0, 1], [0, 1], [0, 1]], [1, 0, 0], 0.3, {"in": 1, "out": -1}),
}


@pytest.mark.parametrize("difference", OTHER_FLOWS)
def test_a_run_is_not_loaded_into_another_flow(difference, tmp_path):
    flow = Flow([[0, 1], [0, 1], [0, 1]], [1, 0, 0], 0.3)
    end = mtpt.simulate([[0.1, 0.5, 0.5]], [1], mtpt.Advection(flow), dt=0.01, duration=0.01)
    end.save(tmp_path / "run")
    mtpt.load(tmp_path / "run", Flow([[0, 1], [0, 1], [0, 1]], [1, 0, 0], 0.3).domain)
    with pytest.raises(ValueError, match="that same flow's domain"):
        mtpt.load(tmp_path / "run", OTHER_FLOWS[difference].domain)


def test_only_a_species_that_sorbs_has_solids_to_produce_on():
    x = (np.arange(10) + 0.5) / 10
    box = mtpt.Box(0, 1)
    chain = [
        mtpt.Retardation([2, 1]),
        mtpt.Freundlich([0, 1], 0.5),
        mtpt.Decay(0, sorbed=-1, order=0),
    ]
    budget = mtpt.simulate(x, np.ones((10, 2)), chain, dt=1, duration=3, domain=box).budget()
    assert budget.reacted[-2:].tolist() == pytest.approx([-3, -3])
