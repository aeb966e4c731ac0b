"""A probe samples the water that is at its place, and its rows stay its own."""

import numpy as np
import pytest
from adepy import uniform
from flow_problems import MODELS
from problems import lattice

import mtpt
from mtpt import Advection, Box, Flow, Probe

PLAN, COLUMN = np.linspace(0, 1000, 11), Flow.column(1, 1)


def seen(x, values, domain, *probes):
    end = mtpt.simulate(x, values, probes, dt=1, duration=1, domain=domain)
    return end.breakthrough().concentration.to_numpy()


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("edge", [0, 1])
def test_both_ends_of_a_periodic_axis_are_one_place(edge, dimension):
    x, box = lattice(20, dimension), Box(0, 1, periodic=True)
    probes = (
        Probe("point", *[edge, 0.5, 0.5][:dimension], n_particles=4),
        Probe("plane", edge, n_particles=4),
    )
    np.testing.assert_allclose(seen(x, np.sin(2 * np.pi * x[:, 0]), box, *probes), 0, atol=1e-12)


@pytest.mark.parametrize("origin", [0, 5412345.7])
@pytest.mark.parametrize(
    "place", [{"x": 0.25}, {"x": 0.5}, {"x": 0.41, "z": 0.5}, dict.fromkeys("xyz", 0.5)]
)
def test_particles_that_are_equally_near_all_count(place, origin):
    x, probe = lattice(30, 3), Probe("p", **{axis: origin + at for axis, at in place.items()})
    assert seen(origin + x, x[:, 1], Box(origin, origin + 1), probe) == pytest.approx(0.5)


@pytest.mark.parametrize(
    "place", [(550, 550, 1), (550, 550, 1.99), (None, None, 1.999), (550, None, 1)]
)
def test_a_thin_layer_is_sampled_within_itself(place):
    flow = Flow([PLAN, PLAN, [0, 2, 4]], [0.03, 0, 0], 0.3)
    x = flow.fill(20_000, seed=1)
    assert seen(x, x[:, 2] > 2, flow.domain, Probe("deep", *place)) == 0


@pytest.mark.parametrize("place", [(0.999, 0.3), (0.999, None)])
def test_nothing_is_sampled_through_an_inactive_cell(place):
    flow = Flow([[0, 1, 1.001, 2], [0, 1]], [0, 0], [[0.3], [0], [0.3]])
    x = flow.fill(2000, seed=1)
    assert seen(x, x[:, 0] > 1, flow.domain, Probe("p", *place)) == 0


def test_a_probe_above_the_water_table_is_dry():
    flow = mtpt.read_modflow(MODELS / "newton", 0.3)
    x, (_, width, height) = flow.fill(5000, seed=1), flow.domain.upper
    probes = Probe("dry", 185, width / 2, 0.9 * height), Probe("wet", 185, width / 2, 2)
    np.testing.assert_array_equal(seen(x, np.ones(5000), flow.domain, *probes), [np.nan, 1])


def test_a_mean_leaves_out_the_steps_without_water():
    chain = [Advection(COLUMN), Probe("port", x=0.25)]
    end = mtpt.simulate(COLUMN.fill(1000), np.ones(1000), chain, dt=0.05, duration=0.8)
    means = end.breakthrough(interval=0.4).query("outlet == 'port'").concentration
    np.testing.assert_array_equal(means, [1, np.nan])


def test_equal_names_do_not_merge():
    x, probes = COLUMN.fill(1000), [Probe("x_max", x=0.1), Probe("x_max", x=0.5)]
    chain = [Advection(COLUMN, 0), *probes]
    end = mtpt.simulate(x, np.digitize(x, [0.3, 0.7]), chain, dt=0.01, duration=0.04)
    assert sorted(end.breakthrough(interval=1).concentration) == pytest.approx([0, 1, 2])
    assert len(end.plot_breakthrough().lines) == 3
    with pytest.raises(ValueError, match="must differ"):
        mtpt.simulate(x, np.c_[x, x], [], dt=1, duration=1).budget(["a", "a"])


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_a_probe_follows_a_front_that_the_particles_resolve(dimension):
    flow = Flow([[0, 6], [0, 0.6], [0, 0.6]][:dimension], [0.4, 0, 0][:dimension], 1)
    probes = [Probe("point", *[2, 0.3, 0.3][:dimension]), Probe("plane", x=2)]
    x = flow.fill(60 * 8 ** (dimension - 1), seed=1)
    chain = [Advection(flow, 1), mtpt.MassTransfer(0.02), *probes]
    seen = mtpt.simulate(x, np.zeros(len(x)), chain, dt=0.125, duration=8).breakthrough()
    seen = seen[seen.volume.isna()]
    exact = uniform.seminf3(1, 2, seen.time, 0.4, 0.05).ravel()
    assert np.abs(seen.concentration - exact).max() < 0.01


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_a_point_among_random_particles_reads_a_parabola_exactly(dimension, rng):
    x = rng.random((300, dimension))
    field = np.sum((x + 0.3) ** 2, axis=1)
    end = mtpt.simulate(x, field, Probe("port", *[0.5] * dimension), dt=1, duration=1)
    assert end.breakthrough().concentration[0] == pytest.approx(0.64 * dimension, rel=1e-3)


@pytest.mark.parametrize(("dimension", "count"), [(2, 5000), (3, 20_000)])
@pytest.mark.parametrize("seed", range(4))
def test_a_plane_gives_a_narrow_plume_its_true_share_among_random_particles(dimension, count, seed):
    x = np.random.default_rng(seed).random((count, dimension))
    plume = np.exp(-0.5 * ((x[:, 1] - 0.4) / 0.1) ** 2)
    mean = seen(x, plume, mtpt.Box(0, 1), Probe("fence", x=0.5))
    assert mean == pytest.approx(0.1 * np.sqrt(2 * np.pi), abs=0.005)
