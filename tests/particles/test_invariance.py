"""Results do not depend on the origin, the units, or on what is far away."""

import re

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from problems import lattice

import mtpt
from mtpt.particles.geometry.walls import Walls

pytestmark = pytest.mark.filterwarnings("ignore::mtpt.ResolutionWarning")


def processes(dimension, origin=0.0, length=1.0, time=1.0):
    """Return the same physics, for x = origin + length × the unit box and t in units of `time`."""
    unit = length**2 / time
    tensor = np.diag([1.0, 0.5, 0.3][:dimension])

    def first(x):
        return np.clip((x[:, 0] - origin) / length, 0, 1)

    def smooth(x):
        return unit * (0.004 + 0.002 * np.sin(2 * np.pi * first(x)))

    def wave(x, t):
        profile = np.sin(2 * np.pi * first(x)) * t / time
        return np.outer(profile, np.eye(dimension)[0]) * 0.03 * length / time

    return {
        "default": mtpt.MassTransfer(0.004 * unit),
        "variable default": mtpt.MassTransfer(smooth),
        "transfer": mtpt.MassTransfer(0.004 * unit, beta=1),
        "sinkhorn": mtpt.MassTransfer(0.004 * unit, normalization="sinkhorn"),
        "sph": mtpt.MassTransfer(smooth, bandwidth=0.15 * length, kernel="wendland"),
        "variable transfer": mtpt.MassTransfer(smooth, beta=1),
        "tensor transfer": mtpt.MassTransfer(0.004 * unit * tensor, beta=1),
        "walk": mtpt.RandomWalk(0.004 * unit),
        "tensor walk": mtpt.RandomWalk(0.003 * unit * (tensor + 0.2)),
        "variable walk": mtpt.RandomWalk(lambda x: smooth(x) / 100),
        "rough walk": mtpt.RandomWalk(lambda x: unit * np.where(first(x) < 0.5, 4e-5, 1e-5)),
        "advection": mtpt.Advection(wave),
    }


CASES = {
    "dimension": st.integers(1, 3),
    "walls": st.sampled_from([{}, {"periodic": True}, {"mirror": True}]),
}
EVERY_PROCESS = pytest.mark.parametrize("name", processes(1))


def run(name, x, box, time=1.0, **frame):
    process = processes(x.shape[1], time=time, **frame)[name]
    c = np.arange(len(x)) % 7
    return mtpt.simulate(x, c, process, dt=time, duration=2 * time, domain=box, seed=1)


def points(dimension):
    return np.random.default_rng(3).random((60, dimension))


@EVERY_PROCESS
@given(
    offset=st.sampled_from([0, -0.5, 5e5, -6e6]),
    length=st.sampled_from([1e-70, 1e-9, 1, 3e4, 1e70]),
    time=st.sampled_from([1e-12, 1, 86400, 3e16]),
    **CASES,
)
def test_origin_and_units(name, offset, length, time, dimension, walls):
    x = points(dimension)
    origin = offset * length
    expected = run(name, x, mtpt.Box(0, 1, **walls))
    box = mtpt.Box(origin, origin + length, **walls)
    actual = run(name, origin + length * x, box, time, origin=origin, length=length)
    np.testing.assert_allclose((actual.positions - origin) / length, expected.positions, atol=1e-6)
    np.testing.assert_allclose(actual.concentrations, expected.concentrations, atol=1e-5)


@EVERY_PROCESS
@given(
    far=st.sampled_from([1e6, 1e13, 1e30, 1e300]),
    mirror=st.booleans(),
    side=st.booleans(),
    dimension=CASES["dimension"],
)
def test_a_far_wall_is_no_wall(name, far, mirror, side, dimension):
    def with_wall_at(distance):
        lower, upper = (0, distance) if side else (-distance, 1)
        return run(name, points(dimension), mtpt.Box(lower, upper, mirror=mirror))

    actual = with_wall_at(far)
    expected = with_wall_at(np.inf)
    np.testing.assert_allclose(actual.positions, expected.positions, atol=1e-12)
    np.testing.assert_allclose(actual.concentrations, expected.concentrations, atol=1e-9)


# The default scheme chooses its kernels by all of the particles.
@pytest.mark.parametrize(
    "name", [name for name in processes(1) if not re.search("walk|default", name)]
)
@given(
    far=st.sampled_from([1e3, 1e12, 1e25, 1e200]),
    mirror=st.booleans(),
    dimension=CASES["dimension"],
)
def test_a_far_particle_changes_nothing(name, far, mirror, dimension):
    x = points(dimension)
    box = mtpt.Box(-np.inf, 1, mirror=mirror)
    actual = run(name, np.vstack([x, np.full(dimension, -far)]), box)
    expected = run(name, x, box)
    np.testing.assert_allclose(actual.positions[:-1], expected.positions, atol=1e-12)
    np.testing.assert_allclose(actual.concentrations[:-1], expected.concentrations, atol=1e-5)


@given(
    noise=st.sampled_from([6e-17, -1.2e-16, 3e-13, 4e-8]),
    axis=st.integers(0, 2),
    varying=st.booleans(),
    dimension=st.integers(2, 3),
)
def test_a_velocity_component_that_is_only_round_off(noise, axis, varying, dimension):
    ends = []
    wall = np.arange(dimension) == axis % dimension
    for across in (0, noise):
        v = np.where(wall, across, [0.6, 0.8, 0.5][:dimension])
        spreading = mtpt.split_dispersion((lambda x, t, v=v: v) if varying else v, 0.6, 0.1)[1]
        x = np.zeros((50, dimension))
        box = mtpt.Box(np.where(wall, 0, -np.inf), np.inf)
        walk = mtpt.RandomWalk(spreading)
        ends.append(mtpt.simulate(x, x, walk, dt=1, duration=2, domain=box, seed=0).positions)
    np.testing.assert_allclose(*ends, atol=1e-6)


@pytest.mark.parametrize("process", [mtpt.MassTransfer, mtpt.RandomWalk])
@given(tiny=st.sampled_from([1e-40, 1e-125, 1e-250, 5e-324]), form=st.integers(0, 2), **CASES)
@example(tiny=5e-324, form=1, dimension=1, walls={})
def test_a_dispersion_that_fades_does_nothing(process, tiny, form, dimension, walls):
    x = points(dimension)
    dispersion = [tiny, lambda x: tiny * (1 + x[:, 0]), tiny * np.eye(dimension)][form]
    end = mtpt.simulate(
        x, x, process(dispersion), dt=0.1, duration=1, domain=mtpt.Box(0, 1, **walls)
    )
    np.testing.assert_allclose([end.positions, end.concentrations], [x, x], atol=1e-12)


@pytest.mark.parametrize("walls", [{"periodic": True}, {"mirror": True}])
@pytest.mark.parametrize("sides", [[2e4, 1], [1e-3, 1e6]])
def test_a_thin_box_costs_what_its_square_twin_costs(sides, walls, monkeypatch):
    sizes = []
    original = Walls.with_images
    x = lattice(30, 2)

    def counted(*arguments):
        points, owners = original(*arguments)
        sizes.append(len(points))
        return points, owners

    monkeypatch.setattr(Walls, "with_images", counted)

    def in_box(lengths):
        mixing = mtpt.MassTransfer(np.diag(1e-3 * lengths**2))
        box = mtpt.Box(0, lengths, **walls)
        return mtpt.simulate(x * lengths, x, mixing, dt=1, duration=1, domain=box)

    square = in_box(np.ones(2))
    thin = in_box(np.array(sides))
    np.testing.assert_allclose(thin.concentrations, square.concentrations, atol=1e-9)
    assert len(set(sizes)) == 1


def test_a_release_on_a_wall_but_for_round_off():
    box = mtpt.Box(0, 0.3)
    x = [0.3 - 0.1 * 3, 0.1, 0.1 * 3]
    end = mtpt.simulate(x, [1, 1, 1], [], dt=1, duration=1, domain=box)
    assert end.positions.tolist() == [0, 0.1, 0.3]
    with pytest.raises(ValueError, match="by 1e-09"):
        mtpt.simulate([0.3 + 1e-9], [1], [], dt=1, duration=1, domain=box)


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("origin", [512345.6, 5412345.7, -9412345.3])
@pytest.mark.parametrize("view", [{}, {"normalization": "classical"}, {"bandwidth": 0.1}])
def test_pairs_at_the_cutoff_count_at_map_coordinates_too(view, origin, dimension):
    index = np.indices((9,) * dimension).reshape(dimension, -1).T
    process = mtpt.MassTransfer(0.005, cutoff=3, **view)
    pulse = (index == 4).all(axis=1)
    near = mtpt.simulate(0.1 * index, pulse, process, dt=1, duration=1).concentrations
    far = mtpt.simulate(origin + 0.1 * index, pulse, process, dt=1, duration=1).concentrations
    assert np.abs(far - near).max() < 1e-6 * near.max()
