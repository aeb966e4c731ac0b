"""Flows: pathlines, water that enters and leaves, and the problems with known answers."""

import tracemalloc
from functools import partial

import flow_problems as problems
import numpy as np
import pytest
from all_pairs import literal_step, peak_error
from flow_problems import MODELS, transport
from hypothesis import given
from hypothesis import strategies as st

import mtpt
from mtpt import Advection, Flow, MassTransfer, RandomWalk
from mtpt.replication.follow_up.aquifers import darcy_flow

COARSE = pytest.mark.filterwarnings("ignore::mtpt.ResolutionWarning")


@pytest.mark.parametrize("steps", [1, 2, 7])
@pytest.mark.parametrize("model", [("lognormal", 0.3, 10), ("layers", 0.25, 800)], ids=str)
def test_endpoints_equal_modflows_own(model, steps):
    assert problems.endpoint_errors(*model, steps).max() < 1e-4


@given(st.floats(0.01, 3), st.integers(1, 4), st.sampled_from([0, 6e6]))
def test_a_stagnation_point_is_exact_for_any_step(time, cells, origin):
    x, y = np.linspace(0, 30, cells + 1), np.linspace(0, 1, cells + 1) ** 2
    flow = Flow([origin + x, y], [0.3 * x[:, None], -0.3 * y[None]], porosity=0.3)
    end = mtpt.simulate([[origin + 1, 0.9]], [1], Advection(flow), dt=time, duration=time).positions
    np.testing.assert_allclose(end - [origin, 0], [[np.exp(time), 0.9 * np.exp(-time)]], rtol=1e-7)


@pytest.mark.parametrize(
    "problem",
    [
        problems.column,
        partial(problems.sorbing_column, decay=0),
        partial(problems.sorbing_column, decay=0.002),
        problems.displacement,
        problems.dual_porosity,
        problems.porosity_jump,
    ],
    ids=lambda problem: str(getattr(problem, "keywords", None) or problem.__name__),
)
@pytest.mark.slow
def test_known_answers(problem):
    coarse, fine = problem(1), problem(2)
    assert fine < min(0.02, 0.75 * coarse)


@pytest.mark.slow
def test_cation_exchange_is_near_phreeqcs_own_and_converges():
    """PHREEQC's figures are for 40 cells, so a finer run does not come nearer to them."""
    errors = np.array([problems.cation_exchange(fineness) for fineness in (1, 2, 4)])
    assert np.abs(errors).max() < 0.02
    first, second = np.abs(np.diff(errors[:, 0]))
    assert second < 0.75 * first


@COARSE
@pytest.mark.slow
def test_a_well_injects_into_uniform_flow():
    assert problems.well(3) < min(0.05, problems.well(1))


@pytest.mark.parametrize("whole_tensor", [False, True])
@pytest.mark.slow
def test_plume(whole_tensor):
    assert problems.plume_error(20_000, 0.4 if whole_tensor else 0.2, whole_tensor) < 0.015


@COARSE
@pytest.mark.parametrize("model", ["lognormal", "plume", "layers"])
@pytest.mark.slow
def test_with_all_processes_counts_stay_even_water_uniform_and_the_budget_closed(model):
    dispersion, mixed, budget = problems.all_processes(model)
    assert dispersion < 1.15
    assert mixed < 1e-9
    assert budget < 1e-10


@pytest.mark.parametrize("spreading", [0.5, lambda x: 0.2 + x[:, 1] / 4, [[0.5, 0.2], [0.2, 0.3]]])
@pytest.mark.slow
def test_any_walk_keeps_to_the_porosity_and_out_of_inactive_cells(spreading):
    porosity = np.array([[0.1, 0.4], [0, 0], [0.3, 0.05]])
    flow = Flow([[0, 2, 2.01, 4], [0, 1, 2]], [0, 0], porosity)
    x = flow.fill(3000, seed=1)
    end = mtpt.simulate(
        x, x[:, 0] < 2, RandomWalk(spreading), dt=0.01, duration=0.1, domain=flow.domain, seed=1
    )
    assert np.array_equal(end.positions[:, 0] < 2, x[:, 0] < 2)
    counts = end.to_xarray().particles.to_numpy()
    assert (np.abs(counts[1] - counts[0]) <= 4 * np.sqrt(counts[0])).all()


def test_the_walk_along_streamlines_has_the_right_dispersion_at_any_angle():
    flow = Flow([np.linspace(0, 100, 31)] * 2, [0.3, 0.4], 0.25)
    walk, x = RandomWalk(mtpt.split_dispersion(flow, 1.5, 0.5)[1]), np.full((40_000, 2), 50.0)
    end = mtpt.simulate(x, x, walk, dt=1, duration=3, domain=flow.domain, seed=1).positions
    np.testing.assert_allclose(
        np.cov(end.T), 2 * 2 * 3 * np.outer([0.6, 0.8], [0.6, 0.8]), rtol=0.03
    )


@COARSE
@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("normalization", ["symmetric", "sinkhorn", "moment"])
def test_no_mass_crosses_an_inactive_cell(normalization, dimension):
    edges = [[0, 0.5, 0.52, 1], [0, 1], [0, 1]][:dimension]
    flow = Flow(edges, [0] * dimension, np.reshape([0.3, 0, 0.3], (3, 1, 1)[:dimension]))
    x = flow.fill(200, seed=1).reshape(200, -1)
    process = MassTransfer(0.004, normalization=normalization)
    left = x[:, 0] < 0.5
    squares = np.sum((x[:, None] - x) ** 2, axis=2) / 0.008
    w = np.exp(-squares / 2) * (left[:, None] == left)
    expected, c = literal_step(w, 1, normalization, w * squares / dimension), left * x[:, 0]
    found = mtpt.simulate(x, c, process, dt=1, duration=1, domain=flow.domain).concentrations
    assert peak_error(found, expected @ c) < 1e-6
    assert np.abs(found[~left]).max() < 1e-14
    assert peak_error(process.matrix(x, 1, flow.domain).toarray(), expected) < 1e-6


@pytest.mark.parametrize("velocity", [2, -2])
@pytest.mark.parametrize("dt", [0.03, 1.5])
def test_water_comes_and_goes_and_keeps_its_numbers(dt, velocity):
    flow = Flow.column(1, velocity, 0.25)
    end = mtpt.simulate(flow.fill(100), np.zeros(100), Advection(flow, 3), dt=dt, duration=1.5)
    assert list(end.to_frame().query("time > 0").particle) == list(range(300, 400))
    np.testing.assert_allclose(np.diff(np.sort(end.positions)), 0.01)
    last = end.budget().iloc[-1]
    np.testing.assert_allclose([last.stored, last.entered, last.left], [0.75, 2.25, 1.5])
    left = end.breakthrough()
    assert set(left.outlet) == {"x_max" if velocity > 0 else "x_min"}
    assert left.volume @ left.concentration == pytest.approx(1.5)


@given(st.tuples(*[st.integers(1, 12)] * 3), st.sampled_from([0.1, 0.25, 0.5, 1, 1.5]))
def test_filling_never_falls_in_step_with_the_cells(shape, per_cell):
    edges = [np.arange(4.0 * count + 1) for count in shape]
    size = round(64 * np.prod(shape) * per_cell)
    for axis, x in zip(edges, Flow(edges, [0, 0, 0], 0.3).fill(size, seed=1).T, strict=True):
        expected = size / (len(axis) - 1)
        assert np.abs(np.histogram(x, axis)[0] - expected).max() < 4 * expected**0.5


def test_a_pulse_shorter_than_the_step_enters():
    chain = Advection(COLUMN, lambda x, t: 1.0 * (0.1 < t < 0.4))
    end = mtpt.simulate(COLUMN.fill(1000), np.zeros(1000), chain, dt=1, duration=1)
    assert end.budget().entered.iloc[-1] == pytest.approx(0.3, abs=1 / 16)


@pytest.mark.parametrize("length", [1e-3, 1, 1e4])
def test_solids_in_a_box_do_not_depend_on_its_size(length):
    x = (np.arange(2000) + 0.5) / 2000
    chain = [Advection(0.01 * length), MassTransfer(1e-4 * length**2), mtpt.Retardation(3)]
    box, c = mtpt.Box(0, length, periodic=True), np.exp(-(((x - 0.3) / 0.03) ** 2))
    end = mtpt.simulate(length * x, c, chain, dt=0.04, duration=6, domain=box)
    assert end.positions @ end.concentrations / end.mass[-1] == pytest.approx(
        0.32 * length, rel=2e-3
    )


@COARSE
def test_the_books_of_solids_that_are_added_late():
    first = mtpt.simulate(COLUMN.fill(50), np.ones(50), Advection(COLUMN, 1), dt=0.1, duration=0.2)
    chain = [
        Advection(COLUMN),
        mtpt.Retardation(3),
        mtpt.Decay(1),
        mtpt.Reaction(lambda c, dt: c, 2),
    ]
    budget = mtpt.resume(first, chain, duration=4, save_at=2.2).budget()
    assert budget.imbalance.abs().max() < 1e-12
    assert budget.entered.iloc[-2:].tolist() == pytest.approx(
        [2.2 * COLUMN.pore_volume(), 2 * COLUMN.pore_volume()]
    )


def test_inflow_varies_in_place_time_and_species():
    flow = Flow([[0, 1], [0, 1]], [1, 0], 1)
    inflow = Advection(flow, {"x_min": lambda x, t: np.column_stack([x[:, 1], 0 * x[:, 1] + t])})
    end = mtpt.simulate(flow.fill(2000, 1), np.zeros((2000, 2)), inflow, dt=0.01, duration=1.1)
    (x, y), (a, b) = end.positions.T, end.concentrations.T
    np.testing.assert_allclose([a, b], [y, 1.1 - x], atol=0.0051)


def weak_sinks():
    gains = np.zeros((4, 1))
    gains[1] = -0.1
    return Flow(
        [np.arange(5.0), [0, 1]],
        [np.array([[1, 1, 0.6, 0.6, 0.6]]).T, 0],
        0.5,
        {"a": gains, "b": 3 * gains},
    )


def test_sinks_take_their_share_only_where_water_enters():
    flow = weak_sinks()
    x, options = flow.fill(20_000, 1), {"dt": 0.5, "duration": 6, "seed": 1}
    left = (
        mtpt.simulate(x, x, Advection(flow, 0), **options)
        .breakthrough()
        .groupby("outlet")
        .volume.sum()
    )
    np.testing.assert_allclose(left[["a", "b", "x_max"]], [0.6, 1.8, 3.6], rtol=0.04)
    tracked = mtpt.simulate(x, x, [Advection(flow), RandomWalk(0.0), mtpt.Decay(0.1)], **options)
    assert set(tracked.breakthrough().outlet) == {"x_max"}
    assert tracked.positions.shape == (0, 2)


def test_a_cell_that_water_cannot_leave_takes_its_particles():
    flow = Flow([0, 1, 2], [1, 1, 0], 1, {"well": [0, -1]})
    end = mtpt.simulate([0.1, 0.8], [1, 2], Advection(flow), dt=0.5, duration=0.5)
    assert (list(end.positions.round(9)), list(end.breakthrough().outlet)) == ([0.6], ["well"])


def test_memory_follows_the_particles_inside():
    flow, peaks = Flow.column(1, 1), []
    for steps in (1, 5, 100):
        tracemalloc.start()
        mtpt.simulate(
            flow.fill(20_000), np.zeros(20_000), Advection(flow, 1), dt=0.5, duration=steps / 2
        )
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.1 * peaks[1]


@pytest.mark.slow
def test_sorption_slows_a_plume_in_an_aquifer_by_its_factor():
    flow = darcy_flow([np.linspace(0, 8, 9), np.linspace(0, 2, 3)], np.ones((8, 2)), 0.25, 0.25)
    x = flow.fill(16_000, 1)
    c = np.tile(np.exp(-((x[:, :1] - 2) ** 2) / 0.2), 2)
    chain = [*transport(flow, 0, 0.1, 0.08), mtpt.Retardation([1, 4]), mtpt.Decay([0, 0.1])]
    end = mtpt.simulate(x, c, chain, dt=0.025, duration=2, seed=1)
    centres = end.positions[:, 0] @ end.concentrations / end.mass[-1]
    np.testing.assert_allclose(centres - 2, [2, 0.5], rtol=0.04)
    stored = end.budget().stored.to_numpy()
    np.testing.assert_allclose(stored[2:] / stored[:2], [1, np.exp(-0.2)], rtol=1e-3)


@COARSE
@pytest.mark.parametrize(
    "process",
    [
        MassTransfer(0.01),
        MassTransfer(0.01, beta=1),
        mtpt.Retardation(2),
        mtpt.MobileImmobile(1, 1),
        mtpt.Reaction(lambda c, dt: c, immobile=1),
        mtpt.MassSource(1),
        mtpt.HeldConcentration(1, mtpt.Box(0.2, 0.4)),
    ],
    ids=lambda process: type(process).__name__,
)
def test_clean_water_enters_beside_a_process_that_needs_a_full_flow(process):
    x = COLUMN.fill(100)
    found, expected = (
        mtpt.simulate(x, x, [process, advection], dt=0.05, duration=0.5)
        for advection in (Advection(COLUMN), Advection(COLUMN, 0))
    )
    assert found.to_frame().equals(expected.to_frame())


def test_solids_stay_in_place_and_are_never_overdrawn(rng):
    def dissolve(c, dt):
        return c + c[:, 1:] * [1, -1]

    x, solids = rng.random((3000, 2)), mtpt.Reaction(dissolve, immobile=lambda x: x[:, 0] < 0.5)
    end = mtpt.simulate(
        x,
        np.zeros(3000),
        [RandomWalk(1e-3), solids],
        dt=1,
        duration=2,
        domain=mtpt.Box(0, 1),
        seed=1,
    )
    budget, grid = end.budget(["water", "solid"]), end.to_xarray(["water", "solid"])
    assert budget.groupby("time").stored.sum().to_numpy() == pytest.approx(0.5, rel=0.02)
    assert budget.reacted.iloc[-1] == pytest.approx(-budget.reacted.iloc[-2])
    assert grid.solid.min() >= 0
    assert grid.solid.sel(x=slice(0.6, 1)).max() == 0


COLUMN = Flow.column(1, 1)


def in_column(*chain, x=None, **options):
    x = COLUMN.fill(50) if x is None else x
    return mtpt.simulate(x, np.zeros(len(x)), chain, dt=0.1, duration=0.5, **options)


@pytest.mark.parametrize(
    ("message", "attempt"),
    [
        ("fill the pore volume", lambda: in_column(Advection(COLUMN, 1), x=COLUMN.fill(50) / 2)),
        (
            "ends at t = 800",
            lambda: mtpt.simulate(
                [[300, 300, 10]],
                [1],
                Advection(mtpt.read_modflow(MODELS / "layers", 0.2)),
                dt=900,
                duration=900,
            ),
        ),
    ],
)
def test_warnings(message, attempt):
    with pytest.warns(mtpt.ResolutionWarning, match=message):
        attempt()


BAD = {
    "rising numbers": lambda: Flow([0, 0], 1, 0.3),
    "an entry for each of the 2 axes": lambda: Flow([[0, 1], [0, 1]], 1, 0.3),
    r"shape \(3, 1\)": lambda: Flow([[0, 1, 2], [0, 1]], [np.ones((1, 3)), 0], 0.3),
    "a fraction from 0 to 1": lambda: Flow.column(1, 1, 30),
    r"does not balance.*cell \[1\]": lambda: Flow([0, 1, 2], [1, 1, 2], 0.3),
    "porosity 0": lambda: Flow([0, 1, 2], 1, [0.3, 0]),
    "has only x_min, x_max": lambda: Advection(COLUMN, {"left": 1}),
    "only leaves": lambda: Advection(COLUMN, {"x_max": 1}),
    "Only one Reaction": lambda: in_column(Advection(COLUMN), *[mtpt.Reaction(np.add, 1)] * 2),
    "inflow needs a Flow": lambda: Advection(1.0, inflow=1),
    "inflow has the shape": lambda: in_column(Advection(COLUMN, [1, 2])),
    "domain=flow.domain": lambda: in_column(Advection(COLUMN), domain=mtpt.Box(0, 1)),
    "in an inactive cell": lambda: in_column(Advection(Flow([0, 0.5, 1], 0, [0.3, 0]))),
    "as a function": lambda: in_column(Advection(COLUMN, 1), MassTransfer(np.full(50, 0.1))),
    "of at least 1": lambda: mtpt.Retardation(0.5),
    "2 values, for 1 species": lambda: in_column(mtpt.Decay([1, 2])),
    "finite walls": lambda: in_column(mtpt.Retardation(2)),
    "outside the domain": lambda: in_column(Advection(COLUMN), mtpt.Probe("p", x=2)),
}


@pytest.mark.parametrize("message", BAD)
def test_bad_input_is_named(message):
    with pytest.raises(ValueError, match=message):
        BAD[message]()
