"""Sorption and immobile species act in full, wherever the particles happen to be."""

import itertools

import numpy as np
import pytest
from flow_problems import MODELS
from hypothesis import given
from hypothesis import strategies as st
from problems import lattice

import mtpt
from mtpt import Advection, Box, Flow, MassTransfer, RandomWalk, Reaction, Retardation
from mtpt.particles.geometry.box import OPEN
from mtpt.particles.geometry.grid import Space
from mtpt.particles.geometry.sites import pair_up
from mtpt.particles.geometry.walls import walls_of

COARSE = pytest.mark.filterwarnings("ignore::mtpt.ResolutionWarning")
RING, LINE = Box(0, 1, periodic=True), (np.arange(100) + 0.5) / 100
SIDES = {1: 1000, 2: 70, 3: 24}
EVERY_LAYOUT = pytest.mark.parametrize("even", [True, False], ids=["even", "random"])
EVERY_DIMENSION = pytest.mark.parametrize("dimension", [1, 2, 3])


def layout(even, dimension):
    side = SIDES[dimension]
    return (
        lattice(side, dimension)
        if even
        else np.random.default_rng(3).random((side**dimension, dimension))
    )


@COARSE
@EVERY_LAYOUT
@pytest.mark.parametrize(
    "dimension", [1, *(pytest.param(d, marks=pytest.mark.slow) for d in (2, 3))]
)
@pytest.mark.parametrize("motion", ["rest", "walk", "flow"])
def test_a_wave_is_slower_by_the_factor(motion, dimension, even):
    """Its decay, or its travel, is compared with that of a tracer."""
    counts = [[1000], [150, 30], [100, 12, 12]][dimension - 1]
    x = (np.indices(counts).reshape(dimension, -1).T + 0.5) / counts[0]
    upper = np.divide(counts, counts[0])
    x, dt = x if even else np.random.default_rng(3).random(x.shape) * upper, 1.0
    chain = {
        "rest": [MassTransfer(6e-4)],
        "walk": [RandomWalk(3e-4), MassTransfer(3e-4)],
        "flow": [Advection([0.0117, 0.0017, 0.0007][:dimension])],
    }[motion]
    wave, box = np.cos(2 * np.pi * x[:, :1]), Box(0 * upper, upper, periodic=True)
    start, steps = np.tile(wave, 2), 40 if motion == "flow" else 100
    times = {"dt": dt, "duration": steps, "save_at": range(steps)}
    end = mtpt.simulate(x, start, [*chain, Retardation([1, 5])], **times, domain=box, seed=1)
    cos, sin = np.array(
        [
            np.linalg.lstsq(
                np.c_[np.cos(phase), np.sin(phase), 1 + 0 * phase], state.concentrations
            )[0]
            for state in end.states
            for phase in [2 * np.pi * state.positions[:, 0]]
        ]
    ).swapaxes(0, 1)[:2]
    course = np.arctan2(sin, cos) if motion == "flow" else np.log(np.hypot(sin, cos))
    rates = np.polyfit(end.times, course, 1)[0] if motion == "flow" else course[-1] - course[0]
    assert rates[0] / rates[1] == pytest.approx(5, rel=0.02)


@COARSE
@EVERY_LAYOUT
@EVERY_DIMENSION
@pytest.mark.parametrize("motion", ["rest", "walk", "flow"])
def test_every_site_reacts_for_the_whole_step(motion, dimension, even):
    flow = Flow([np.linspace(0, 1, 4)] * dimension, [0.1, 0, 0][:dimension], 0.3)
    chain = {"rest": [], "walk": [RandomWalk(1e-3)], "flow": [Advection(flow, 1), RandomWalk(1e-3)]}
    x, decay = layout(even, dimension), Reaction(lambda c, dt: c * np.exp(-dt), immobile=1.0)
    end = mtpt.simulate(
        x, np.ones(len(x)), [*chain[motion], decay], dt=0.5, duration=3, domain=flow.domain, seed=1
    )
    np.testing.assert_allclose(end.to_frame(immobile=True).query("time > 0").immobile_0, np.exp(-3))
    if motion != "flow":
        assert end.concentrations.mean() == pytest.approx(np.exp(-3), rel=0.01)
    assert end.budget().imbalance.abs().max() < 1e-13


@COARSE
@pytest.mark.parametrize("start", [0, 1e5 - 100])
@pytest.mark.slow
def test_solids_follow_a_water_table_that_doubles(start):
    flow = mtpt.read_modflow(MODELS / "water_table", 0.3)
    decay = Reaction(lambda c, dt: c * [1, 1, np.exp(-dt / 100)], immobile=1.0)
    chain = [Advection(flow, 1), MassTransfer(0.1), Retardation([1, 3]), decay]
    x = flow.fill(1000, seed=1)
    end = mtpt.simulate(x, np.zeros((1000, 2)), chain, dt=2, duration=300, seed=1, start=start)
    budget = end.budget().iloc[-3:]
    dissolved = end.mass[-1] * flow.pore_volume() / 1000
    np.testing.assert_allclose(budget.stored[:2] / dissolved, [1, 3], rtol=0.02)
    assert budget.stored.iloc[2] == pytest.approx(flow.pore_volume(start + 300) / np.e**3, rel=0.01)
    assert budget.imbalance.abs().max() < 1e-11 * budget.stored.max()


@COARSE
def test_solids_among_sloping_layers_and_inactive_cells():
    flow = mtpt.read_modflow(MODELS / "layers", 0.25)
    decay = Reaction(lambda c, dt: c * [1, np.exp(-dt / 400)], immobile=1.0)
    chain = [Advection(flow, 1), Retardation(4), decay]
    end = mtpt.simulate(flow.fill(5000, 1), np.ones(5000), chain, dt=100, duration=800, seed=1)
    expected = flow.pore_volume(800) * np.array([4, np.exp(-2)])
    np.testing.assert_allclose(end.budget().stored[2:], expected, rtol=0.01)
    np.testing.assert_allclose(end.concentrations, 1)


def separated_waters():
    """Flows at rest, each with the side of a boundary that solute must not reach."""
    plan, wall = np.linspace(0, 1000, 11), np.full((3, 1), 0.3)
    wall[1] = 0
    half_wall = np.full((3, 2), 0.3)
    half_wall[1, 0] = 0
    yield Flow([plan, plan, [0, 2, 4]], [0, 0, 0], 0.3), lambda x: x[:, 2] < 2
    yield Flow([plan, [0, 2, 2.5, 4]], [0, 0], 0.3), lambda x: abs(x[:, 1] - 2.25) < 0.25
    yield Flow([[0, 1, 1.001, 2], [0, 1]], [0, 0], wall), lambda x: x[:, 0] < 1
    yield Flow([[0, 1, 1.001, 2], [0, 1, 2]], [0, 0], half_wall), lambda x: x[:, 0] < 1


@pytest.mark.parametrize(("flow", "is_clean"), list(separated_waters()))
@pytest.mark.parametrize(
    "process", [Retardation(5), Reaction(lambda c, dt: c.mean(1)[:, None] + 0 * c, 0)]
)
def test_solids_take_no_water_from_beyond_a_layer_or_a_wall(process, flow, is_clean):
    x = flow.fill(3000, seed=1)
    end = mtpt.simulate(x, ~is_clean(x), process, dt=1, duration=3, domain=flow.domain)
    behind = is_clean(x) & ((x[:, 1] < 0.8) | (flow.domain.upper[1] != 2))  # the half wall's end
    assert behind.sum() > 100
    assert end.concentrations[behind].max() == 0


def test_solids_start_from_the_water_across_a_periodic_wall():
    x = LINE + 0.0049  # The first site is nearest to the first particle, and no other is.
    x[0] = 0.015
    end = mtpt.simulate(x, x > 0.999, Retardation(2), dt=1, duration=0, domain=RING)
    assert end.budget().stored[0] == pytest.approx(0.03)


@given(st.integers(1, 3), st.integers(1, 200), st.integers(-5, 5), st.floats(0, 0.999))
def test_every_particle_and_site_is_paired_and_few_twice(dimension, size, surplus, dither):
    rng = np.random.default_rng(size)
    sites, points = rng.random((size + 5, dimension)), rng.random((size + 5 + surplus, dimension))
    water, homes = pair_up(Space(), walls_of(OPEN, points), points, sites, dither)
    assert set(water) == set(range(len(points)))
    assert set(homes) == set(range(len(sites)))
    assert len(water) == max(len(points), len(sites))


@pytest.mark.parametrize("shape", [(40,), (12, 12), (6, 6, 6)])
def test_a_lattice_has_a_site_at_each_particle(shape):
    x = lattice(shape[0], len(shape))
    copy = Reaction(lambda c, dt: c[:, ::-1], immobile=lambda sites: sites @ x[1] + 1)
    end = mtpt.simulate(x, np.zeros(len(x)), copy, dt=1, duration=1, domain=Box(0, 1))
    np.testing.assert_allclose(end.concentrations, x @ x[1] + 1)


def on_a_ring(chain, start=None, duration=2):
    start = np.ones((100, 2)) if start is None else start
    return mtpt.simulate(LINE, start, chain, dt=1, duration=duration, domain=RING)


@pytest.mark.parametrize(
    ("factors", "total"), [([[2, 1], [1, 4]], [2, 4]), ([2, 3], [4, 4]), ([3], [3, 3])]
)
def test_several_retardations_start_in_equilibrium(factors, total):
    end = on_a_ring([Retardation(factor) for factor in factors])
    np.testing.assert_allclose(end.concentrations, 1)
    np.testing.assert_allclose(end.budget().stored, np.tile(total, 2))
    np.testing.assert_allclose(end.budget()[["entered", "reacted", "imbalance"]], 0, atol=1e-11)


@pytest.mark.parametrize(
    "processes",
    [
        [Retardation(3), Retardation(3)],
        [Retardation([3, 2]), MassTransfer(1e-4), Retardation([3, 1])],
        [Retardation(3)] * 2,
        [mtpt.Langmuir(1, 1)] * 2,
        [mtpt.MobileImmobile(1, 1)] * 2,
    ],
)
def test_an_exact_repeat_is_refused(processes):
    with pytest.raises(ValueError, match="listed twice"):
        on_a_ring(processes)


@pytest.mark.parametrize(
    ("then", "expected"),
    [
        ([Retardation(6)], [0.5, 0.5]),
        ([Retardation([1, 3])], [3, 1]),
        ([], [3, 3]),
        ([MassTransfer(1e-4)], [3, 3]),
        ([mtpt.Freundlich(5, 1)], [0.5, 0.5]),
        ([Retardation(lambda x: 3 + 0 * x)], [1, 1]),
        ([Retardation([2, 1]), Retardation(3)], [1, 1]),
    ],
)
def test_sorption_that_is_changed_or_dropped_on_resuming(then, expected, tmp_path):
    on_a_ring(Retardation(3)).save(tmp_path / "run")
    end = mtpt.resume(mtpt.load(tmp_path / "run"), then, duration=20)
    np.testing.assert_allclose(end.concentrations, np.tile(expected, (100, 1)))
    assert end.budget().imbalance.abs().max() < 1e-11


def sealed_zone(initial, **settings):
    """Return a zone that exchanges nothing, so that its mass shows only once it is dropped."""
    return mtpt.MobileImmobile(1, 0, initial=initial, **settings)


@pytest.mark.parametrize("as_functions", [False, True])
@pytest.mark.parametrize("kept", [*itertools.permutations(range(3), 2), (2,), (2, 0, 1)], ids=str)
def test_resuming_dissolves_the_dropped_zones_and_no_others(kept, as_functions, tmp_path):
    loads = [1, 10, 100]

    def zone(k):
        return sealed_zone((lambda x: loads[k] * (1 + x)) if as_functions else loads[k] * 1.5)

    on_a_ring(map(zone, range(3)), np.zeros(100)).save(tmp_path / "run")
    end = mtpt.resume(mtpt.load(tmp_path / "run"), map(zone, kept), duration=1)
    dropped = sum(loads) - sum(loads[k] for k in kept)
    assert end.concentrations.mean() == pytest.approx(1.5 * dropped)
    assert end.budget().entered.max() == 0


def test_a_changed_process_keeps_its_pool_unless_that_is_ambiguous():
    first = on_a_ring([sealed_zone(1), sealed_zone(10), Retardation(2), mtpt.Langmuir(1, 1)])
    changed = [mtpt.Langmuir(2, 1), Retardation(3), sealed_zone(10), sealed_zone(7), mtpt.Decay(0)]
    end = mtpt.resume(first, changed, duration=1)
    assert end.budget().entered.max() == 0
    with pytest.raises(ValueError, match="cannot tell which of the run's immobile mass"):
        mtpt.resume(first, [sealed_zone(2), sealed_zone(20)], duration=1)
    with pytest.raises(ValueError, match="cannot tell which of the run's sorbed mass"):
        mtpt.resume(first, [mtpt.Freundlich(1, 0.5)], duration=1)


def test_sorption_among_too_few_walkers_warns():
    x = np.random.default_rng(1).random((2000, 3))
    with pytest.warns(
        mtpt.ResolutionWarning, match="so sparse that sorption.*in place of the walk"
    ):
        mtpt.simulate(
            x, x[:, 0], [RandomWalk(2e-4), Retardation(5)], dt=1, duration=3, domain=RING, seed=1
        )
