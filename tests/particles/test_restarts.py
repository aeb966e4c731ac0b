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
    """The arguments of `simulate`, for some of two species that differ in all their settings."""
    (flow, dt, start), own = SETTINGS[setting], list(species)
    x = flow.fill(150, seed=1).reshape(150, -1)
    x = x if even else np.random.default_rng(2).permuted(x, axis=0)
    length = flow.domain.upper[0]
    scale = (length / 20) ** 2 / dt

    def inflow(points, time):
        return np.column_stack([1 + 0 * points[:, 0], 5 * (points[:, -1] < 0.05) + time % 1])[
            :, own
        ]

    def exchange(c, dt):
        return c + 0.2 * (np.roll(c, len(own), axis=1) - c)

    processes = {
        "advection": mtpt.Advection(flow, inflow if is_fed else None),
        "walk": mtpt.RandomWalk(scale / 50),
        "varying": mtpt.RandomWalk(lambda x: scale / 200 * (1 + x[:, 0] / length)),
        "transfer": mtpt.MassTransfer(mtpt.PerSpecies(*np.array([scale, scale / 300])[own])),
        "sorption": mtpt.Retardation(np.array([1, 3])[own]),
        "more sorption": mtpt.Retardation(np.array([2, 1.5])[own]),
        "decay": mtpt.Decay(np.array([0.1, 0.3])[own] / dt),
        "reaction": mtpt.Reaction(exchange, immobile=np.array([1.0, 0.0])[own]),
        "probe": mtpt.Probe("port", x=length / 2),
        "source": mtpt.MassSource(np.array([1.0, 0.5])[own] * flow.pore_volume() / dt / 1e3),
        "immobile": mtpt.MobileImmobile(np.array([1, 0.2])[own], 0.5 / dt),
        "fast zone": mtpt.MobileImmobile(0.5, 3 / dt),
        "freundlich": mtpt.Freundlich(np.array([0.5, 0])[own], 0.7),
    }
    values = np.column_stack([x[:, 0] / length, x[:, 0] < length / 3])[:, own]
    options = {"dt": dt, "start": start, "domain": flow.domain, "seed": 1, "splitting": splitting}
    return (x, values, [processes[kind] for kind in kinds]), options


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
    given, options = build(setting, kinds, fed, even, splitting)
    dt, start = options["dt"], options["start"]
    whole = mtpt.simulate(*given, **options, duration=6 * dt, save_at=start + steps * dt)
    with tempfile.TemporaryDirectory() as folder:
        mtpt.simulate(*given, **options, duration=steps * dt).save(f"{folder}/run")
        first = mtpt.load(f"{folder}/run", options["domain"])
    resumed = mtpt.resume(first, given[2], duration=(6 - steps) * dt)
    assert np.array_equal(resumed.positions, whole.positions)
    for table in ("to_frame", "breakthrough", "budget"):
        found, expected = (getattr(run, table)() for run in (resumed, whole))
        scale = whole.budget().stored.max() if table == "budget" else 1
        pd.testing.assert_frame_equal(found, expected, rtol=1e-9, atol=1e-5 * scale)
    assert whole.budget().imbalance.abs().max() < 1e-11 * whole.budget().stored.max()


@given(st.sampled_from(list(SETTINGS)), CHAINS, st.booleans(), st.booleans(), SPLITTINGS)
def test_a_species_behaves_and_warns_as_it_would_alone(setting, kinds, fed, even, splitting):
    def run(species):
        given, options = build(setting, kinds, fed, even, splitting, species)
        # The species that needs the most substeps would choose them for both.
        with (
            mock.patch.object(substeps, "_MOST_SUBSTEPS", 1),
            warnings.catch_warnings(record=True, action="always") as caught,
        ):
            end = mtpt.simulate(*given, **options, duration=5 * options["dt"])
        return end, {" ".join(str(w.message).split()[:2]) for w in caught}

    (both, warned), *alone = run([0, 1]), run([0]), run([1])
    assert warned == alone[0][1] | alone[1][1]
    for k, (end, _) in enumerate(alone):
        assert np.array_equal(end.positions, both.positions)
        np.testing.assert_allclose(end.concentrations[:, 0], both.concentrations[:, k], atol=1e-9)
        found, expected = (
            run.budget().query(f"species == 'concentration_{column}'").iloc[:, 2:]
            for run, column in ((end, 0), (both, k))
        )
        np.testing.assert_allclose(found, expected, atol=1e-9 * both.budget().stored.max())


OTHER_FLOWS = {
    "elevation": Flow([[0, 1], [0, 1], [50, 51]], [1, 0, 0], 0.3),
    "origin": Flow([[0, 1], [1e-9, 1 + 1e-9], [0, 1]], [1, 0, 0], 0.3),
    "porosity": Flow([[0, 1], [0, 1], [0, 1]], [1, 0, 0], 0.2),
    "sources": Flow([[0, 1], [0, 1], [0, 1]], [1, 0, 0], 0.3, {"in": 1, "out": -1}),
}


@pytest.mark.parametrize("other", OTHER_FLOWS)
def test_a_run_is_not_loaded_into_another_flow(other, tmp_path):
    flow = Flow([[0, 1], [0, 1], [0, 1]], [1, 0, 0], 0.3)
    end = mtpt.simulate([[0.1, 0.5, 0.5]], [1], mtpt.Advection(flow), dt=0.01, duration=0.01)
    end.save(tmp_path / "run")
    mtpt.load(tmp_path / "run", Flow([[0, 1], [0, 1], [0, 1]], [1, 0, 0], 0.3).domain)
    with pytest.raises(ValueError, match="that same flow's domain"):
        mtpt.load(tmp_path / "run", OTHER_FLOWS[other].domain)


def test_only_a_species_that_sorbs_has_solids_to_produce_on():
    x, box = (np.arange(10) + 0.5) / 10, mtpt.Box(0, 1)
    chain = [
        mtpt.Retardation([2, 1]),
        mtpt.Freundlich([0, 1], 0.5),
        mtpt.Decay(0, sorbed=-1, order=0),
    ]
    budget = mtpt.simulate(x, np.ones((10, 2)), chain, dt=1, duration=3, domain=box).budget()
    assert budget.reacted[-2:].tolist() == pytest.approx([-3, -3])
