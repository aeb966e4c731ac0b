"""Held concentrations and sources of mass."""

import numpy as np
import pytest
from adepy import uniform
from flow_problems import MODELS
from scipy.special import erfc

import mtpt
from mtpt import Advection, Box, Flow, HeldConcentration, MassSource, MassTransfer, RandomWalk

EVERY_LAYOUT = pytest.mark.parametrize("even", [True, False], ids=["even", "random"])
SPLITTINGS = pytest.mark.parametrize("splitting", ["sequential", "strang"])


@pytest.mark.parametrize(
    "spreading",
    [
        [MassTransfer(0.01)],
        [MassTransfer(0.01, beta=0.5)],
        [MassTransfer(0.01, bandwidth=0.03)],
        [RandomWalk(0.005), MassTransfer(0.005)],
    ],
    ids=["plain", "beta", "bandwidth", "walk"],
)
@EVERY_LAYOUT
def test_a_held_face_gives_the_mass_of_the_closed_form(even, spreading, rng):
    """With a plain reset, this would be a tenth too low."""
    x = (np.arange(40_000) + (0.5 if even else rng.random(40_000))) / 40_000
    chain = [*spreading, HeldConcentration(1, Box(-1, 0.3))]
    end = mtpt.simulate(x, 0 * x, chain, dt=0.025, duration=1, domain=Box(0, 1), seed=1)
    assert end.concentrations[end.positions > 0.3].sum() / 40_000 == pytest.approx(
        2 * (0.01 / np.pi) ** 0.5, rel=0.03
    )
    assert end.budget(by_name=True).entered.iloc[-1] == pytest.approx(end.concentrations.mean())


def test_each_species_and_axis_is_widened_by_its_own_kernel():
    x = (np.indices((40, 300)).reshape(2, -1).T + 0.5) / [40, 300]
    mixing = MassTransfer(mtpt.PerSpecies(np.diag([0.05, 0.004]), np.diag([0.05, 0.016]), 0.01))
    chain = [mixing, HeldConcentration([1, 1, None], Box([0, 0], [1, 0.2]))]
    end = mtpt.simulate(x, np.zeros((len(x), 3)), chain, dt=0.04, duration=1, domain=Box(0, 1))
    beyond = x[:, 1] > 0.25
    exact = erfc((x[beyond, 1:] - 0.2) / (2 * np.sqrt([0.004, 0.016])))
    np.testing.assert_allclose(end.concentrations[beyond, :2], exact, atol=0.03)
    assert not end.concentrations[:, 2].any()


@SPLITTINGS
def test_a_held_cell_in_a_flow(splitting):
    flow = Flow([0, 0.1, 1], 0.3, 0.3)
    chain = [Advection(flow, 0), MassTransfer(0.02), HeldConcentration(1, [True, False])]
    end = mtpt.simulate(
        flow.fill(2000), np.zeros(2000), chain, dt=0.004, duration=0.4, splitting=splitting
    )
    exact = uniform.seminf1(1, (end.positions - 0.1).clip(0), 0.4, 1, 0.02).ravel()
    assert np.abs(end.concentrations - exact).max() < 0.025


@pytest.mark.parametrize(
    ("size", "dt", "message"), [(10, 0.001, "holds only 0"), (1000, 1.6, "crosses it")]
)
def test_a_held_region_that_water_can_miss_is_warned_of(size, dt, message):
    flow = Flow.column(1, 1)
    chain = [Advection(flow, 0), HeldConcentration(1, Box(0.5, 0.52))]
    with pytest.warns(mtpt.ResolutionWarning, match=message):
        mtpt.simulate(flow.fill(size), np.zeros(size), chain, dt=dt, duration=3 * dt)


@SPLITTINGS
@pytest.mark.parametrize("dt", [0.005, 0.25])
def test_a_source_gives_the_passing_water_its_mass_at_any_step(dt, splitting):
    flow = Flow.column(1, 1, 0.25)
    chain = [Advection(flow, 0), MassSource(0.5, Box(0.2, 0.21), "leak")]
    end = mtpt.simulate(
        flow.fill(200), np.zeros(200), chain, dt=dt, duration=0.5, splitting=splitting
    )
    means = np.histogram(end.positions, 20, (0, 1), weights=end.concentrations)[0] / 10
    np.testing.assert_allclose(means[5:13], 2, rtol=0.05)
    assert not means[:3].any()
    assert not means[15:].any()
    assert end.budget(by_name=True).query("name == 'leak'").entered.iloc[-1] == pytest.approx(0.25)


@EVERY_LAYOUT
def test_a_source_in_a_box_raises_all_its_water_alike(even, rng):
    x = 2 * ((np.indices((30, 30)).reshape(2, -1).T + 0.5) / 30 if even else rng.random((900, 2)))
    source = MassSource(lambda time: [time, -1])
    end = mtpt.simulate(x, np.ones((900, 2)), source, dt=0.5, duration=2, domain=Box(0, 2))
    np.testing.assert_allclose(end.concentrations, [[1.5, 0.5]] * 900)


def test_each_cell_gets_its_own_rate_however_few_particles_it_has():
    flow = Flow([[0, 1, 1.01, 2], [0, 1, 2], [0, 1, 3]], [0, 0, 0], [[[0.1, 0.3]]])
    rates = np.zeros((3, 2, 2))
    rates[0, 0, 0], rates[1, 1, 1] = 1, 2
    run = mtpt.simulate(
        flow.fill(300, 1), np.zeros(300), MassSource(rates), dt=1, duration=1, domain=flow.domain
    )
    masses, is_deep = run.concentrations * flow.pore_volume() / 300, run.positions[:, 2] < 1
    assert [masses[is_deep].sum(), masses[~is_deep].sum()] == pytest.approx([1, 2])
    assert np.abs(run.positions[~is_deep & (masses > 0), 0] - 1).max() < 0.4


@pytest.mark.parametrize(
    ("process", "domain", "message"),
    [
        (MassSource(1), None, "finite walls"),
        (MassSource([1, 2]), Box(0, 1), "2 values, for 1 species"),
        (MassSource(1, Box(2, 3)), Box(0, 1), "finite part of the domain"),
        (HeldConcentration(1, [True, False]), Box(0, 1), "only in a Flow"),
        (HeldConcentration([[1.0]], Box(0, 1)), Box(0, 1), "mask of cells"),
    ],
)
def test_bad_input(process, domain, message):
    with pytest.raises(ValueError, match=message):
        mtpt.simulate(np.linspace(0, 1, 50), np.zeros(50), process, dt=1, duration=1, domain=domain)


def above_the_water_table():
    """The Newton model, and a mask of the dry cell that its water seeps through."""
    flow, where = mtpt.read_modflow(MODELS / "newton", 0.3), np.zeros((2, 1, 20))
    where[0, 0, 12] = 1
    return flow, where


def test_seeping_water_takes_a_dry_cells_mass_to_the_water_table():
    flow, where = above_the_water_table()
    start = flow.fill(2000, 1), np.zeros(2000)
    end = mtpt.simulate(*start, mtpt.MassSource(2, where), dt=1, duration=3, domain=flow.domain)
    assert end.budget().stored.iloc[-1] == pytest.approx(6)
    assert np.abs(end.positions[end.concentrations > 0, 0] - 125).max() < 6


def test_a_held_concentration_says_that_it_misses_seeping_water():
    flow, where = above_the_water_table()
    start, held = (flow.fill(200, 1), np.zeros(200)), mtpt.HeldConcentration(2, where)
    with pytest.warns(mtpt.ResolutionWarning, match="seeps"):
        mtpt.simulate(*start, held, dt=1, duration=1, domain=flow.domain)


@SPLITTINGS
@pytest.mark.parametrize("region", [(0, 0.5), (0, 0.25), (0.3, 0.5)], ids=str)
def test_a_held_region_at_an_inlet_of_clean_water(region, splitting):
    flow = Flow.column(30, 1.0, 0.35)
    x = flow.fill(600)
    chain = [Advection(flow, 0), MassTransfer(0.5), HeldConcentration(1, Box(*region))]
    end = mtpt.simulate(x, 0 * x, chain, dt=0.5, duration=10, splitting=splitting)
    exact = uniform.seminf1(1, np.arange(0.025, 30 - region[1], 0.05), 10, 1, 0.5).sum()
    assert end.concentrations[end.positions > region[1]].sum() == pytest.approx(exact, rel=0.02)


@pytest.mark.slow
def test_a_held_square_lets_in_the_mass_of_fine_finite_volumes():
    """The reference is extrapolated from 8, 16 and 32 cells to a unit of length."""
    flow = Flow([[0, 16], [-4, 4]], [0.25, 0], 0.25)
    x = flow.fill(8000, seed=1)

    def is_held(points):
        return (np.abs(points - [4, 0]) < 1).all(axis=1)

    held = HeldConcentration(1, Box([3, -1], [5, 1]))
    chain = [Advection(flow), MassTransfer(np.diag([0.5, 0.1])), held]
    end = mtpt.simulate(x, is_held(x), chain, dt=0.25, duration=6, seed=1)
    beyond = end.concentrations[~is_held(end.positions)].sum() * 128 / 8000
    assert beyond == pytest.approx(21.80, rel=0.01)


def test_the_solids_in_a_held_region_are_in_equilibrium_at_once():
    x = (np.arange(100) + 0.5) / 100
    chain = [
        mtpt.Langmuir(6, 1),
        mtpt.Retardation([1, 3]),
        HeldConcentration([2, None], Box(0, 0.5)),
    ]
    budget = mtpt.simulate(
        x, np.zeros((100, 2)), chain, dt=1, duration=1, domain=Box(0, 1)
    ).budget()
    assert budget.stored.tolist() == pytest.approx([0, 0, 0.5 * (2 + 4), 0])
    assert budget.imbalance.abs().max() < 1e-14


@SPLITTINGS
@pytest.mark.parametrize(
    ("shape", "integral"),
    [
        (lambda t: t < 0.2, 0.2),
        (lambda t: t < 0.7, 0.7),
        (lambda t: 1.13 < t < 1.15, 0.02),
        (lambda t: 2 * t * (t < 0.9), 0.81),
        (lambda t: np.exp(-(((t - 1.3) / 0.05) ** 2)), 0.05 * np.pi**0.5),
    ],
)
@pytest.mark.parametrize("way", ["source", "inflow"])
def test_a_function_of_the_time_is_integrated_over_each_step(way, shape, integral, splitting):
    flow = Flow.column(5, 1.0)
    chain = [Advection(flow, lambda x, t: shape(t)), MassTransfer(0.1)]
    if way == "source":
        chain = [Advection(flow), MassTransfer(0.1), MassSource(shape, Box(1, 2))]
    end = mtpt.simulate(
        flow.fill(100), np.zeros(100), chain, dt=0.5, duration=2, splitting=splitting
    )
    assert end.budget().entered.iloc[-1] == pytest.approx(integral, rel=2e-3)
    assert end.budget().imbalance.abs().max() < 1e-14


@pytest.mark.parametrize("start", [0.0, 0.1, 0.237, 0.4, 0.8])
def test_a_held_pulse_that_is_shorter_than_a_step_is_not_lost(start):
    flow = Flow.column(10, 1.0)
    held = HeldConcentration(lambda t: 1.0 * (start < t < start + 0.2), Box(1, 2))
    end = mtpt.simulate(
        flow.fill(1000), np.zeros(1000), [Advection(flow), held], dt=0.5, duration=2
    )
    assert end.budget().stored.iloc[-1] == pytest.approx(0.2, rel=0.06)


@pytest.mark.parametrize("size", [100, 1000])
@pytest.mark.parametrize("dimension", [1, 2])
def test_the_budget_in_a_box_is_in_the_users_units(dimension, size, rng):
    x = 10 * rng.random((size, dimension))
    source = MassSource(3, Box(4, 6))
    end = mtpt.simulate(x, np.full(size, 2), source, dt=1, duration=2, domain=Box(0, 10))
    assert end.budget().stored.tolist() == pytest.approx([2 * 10**dimension, 2 * 10**dimension + 6])


def test_a_held_region_does_not_reach_through_an_inactive_wall():
    flow = mtpt.Flow([[0, 10, 10.3, 20], [0, 10]], [0, 0], [[0.3], [0.0], [0.3]])
    x = flow.fill(2000, seed=1)
    chain = [mtpt.MassTransfer(0.5), mtpt.HeldConcentration(1, [[1], [0], [0]])]
    end = mtpt.simulate(x, np.zeros(len(x)), chain, dt=1, duration=5, domain=flow.domain)
    np.testing.assert_allclose(end.concentrations, x[:, 0] < 10, atol=1e-12)


@pytest.mark.parametrize("steps", [1, 4])
def test_new_mass_disperses_for_its_true_age(steps):
    """Its mean age is half of the time, so its variance is D t more than the source's own."""
    x, box = (np.arange(2000) + 0.5) / 100 - 10, mtpt.Box(-10, 10)
    chain = [mtpt.MassTransfer(1.0), mtpt.MassSource(1, mtpt.Box(-0.05, 0.05))]
    c = mtpt.simulate(x, 0 * x, chain, dt=1 / steps, duration=1, domain=box).concentrations
    assert c @ x**2 / c.sum() == pytest.approx(1 + 0.1**2 / 12, rel=0.02)


def test_a_small_held_block_lets_in_the_same_at_long_steps_as_at_short_ones():
    """At the longer step, the kernel is as wide as the block."""
    flow, entered = mtpt.Flow([[0, 16], [0, 8]], [0.25, 0], 0.25), []
    mixing = mtpt.MassTransfer(0.25, kernel="parabolic", beta=0.75, neighbours=20)
    chain = [
        mtpt.Advection(flow, 0),
        mixing,
        mtpt.HeldConcentration(1, mtpt.Box([3, 3.5], [4, 4.5])),
    ]
    for dt in (2.0, 0.125):
        start = flow.fill(8000, seed=1), np.zeros(8000)
        run = mtpt.simulate(*start, chain, dt=dt, duration=8, seed=1, splitting="strang")
        entered.append(run.budget().entered.iloc[-1])
    assert entered[0] == pytest.approx(entered[1], rel=0.06)
