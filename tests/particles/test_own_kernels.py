"""Kernels that widen where particles are sparse, against their literal form and closed forms."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mtpt
from mtpt import Box, Flow, MassTransfer, equations


def transfer(dispersion, neighbours=20, **options):
    return MassTransfer(dispersion, kernel="parabolic", neighbours=neighbours, **options)


def images(x, lengths, periodic):
    """All within three lengths of the box."""
    for copy in itertools.product(range(-3, 4), repeat=x.shape[1]):
        copy = np.array(copy)
        if copy.any():
            is_mirrored = (copy % 2 == 1) & ~np.array(periodic)
            yield np.where(is_mirrored, (copy + 1) * lengths - x, x + copy * lengths)


def random_tensors(rng, size, dimension):
    roots = rng.normal(size=(size, dimension, dimension))
    shapes = roots @ roots.swapaxes(1, 2) + 0.01 * np.eye(dimension)
    return shapes * 10 ** rng.uniform(-5, -1, (size, 1, 1))


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("average", ["arithmetic", "harmonic"])
@pytest.mark.parametrize("periodic", [False, True])
def test_a_step_is_the_literal_one(dimension, average, periodic, rng):
    size, lengths = 90, np.array([1.0, 0.7, 0.05])[:dimension]
    x, c = rng.random((size, dimension)) * lengths, rng.random((size, 2))
    tensors, rho = random_tensors(rng, size, dimension), np.full(size, size / lengths.prod())
    process = transfer(lambda positions: tensors, 7, beta=0.9, average=average)
    box = Box(0 * lengths, lengths, periodic)
    found = mtpt.simulate(x, c, process, dt=0.5, duration=0.5, domain=box).concentrations
    kernels = equations.own_kernels(tensors, 0.5, 0.9, rho, 7, lengths)
    using = equations.Conventions(average=average, images=list(images(x, lengths, periodic)))
    for own, start in zip(found.T, c.T, strict=True):
        expected = equations.own_kernel_step(x, start, tensors, rho, kernels, using)
        np.testing.assert_allclose(own, expected, atol=1e-10)
    assert 0 < kernels[1].min() < 0.1 < kernels[1].max() == 0.9


def test_an_inactive_wall_parts_two_literal_problems_of_unlike_porosity(rng):
    flow = Flow([[0, 1, 2, 2.01, 3], [0, 1]], [0, 0], [[0.1], [0.3], [0.0], [0.2]])
    x, tensors = flow.fill(300, 1), random_tensors(rng, 300, 2) / 20
    c, rho = rng.random(300), flow.by_cell([[0.1], [0.3], [0], [0.2]])(x) * 300 / flow.pore_volume()
    process = transfer(lambda positions: tensors, 9, average="harmonic")
    found = mtpt.simulate(x, c, process, dt=1, duration=1, domain=flow.domain).concentrations
    for side in (x[:, 0] < 2, x[:, 0] > 2):
        lengths = np.array([3.0, 1.0])
        kernels = equations.own_kernels(tensors[side], 1, 1, rho[side], 9, lengths)
        using = equations.Conventions(average="harmonic", images=[*images(x[side], lengths, False)])
        expected = equations.own_kernel_step(
            x[side], c[side], tensors[side], rho[side], kernels, using
        )
        np.testing.assert_allclose(found[side], expected, atol=1e-10)


@given(st.integers(1, 3), st.integers(1, 300), st.floats(-8, 1), st.integers(0, 99))
def test_mass_and_bounds_are_kept(dimension, size, power, seed):
    flow = Flow([[0, 1]] * dimension, [0] * dimension, 0.3)
    x, c = flow.fill(size, seed), np.random.default_rng(seed).random(size) ** 8
    run = mtpt.simulate(x, c, transfer(10**power), dt=1, duration=3, domain=flow.domain)
    assert run.mass[-1] == pytest.approx(run.mass[0], rel=1e-12)
    assert c.min() - 1e-15 <= run.concentrations.min() <= run.concentrations.max() <= c.max()


@pytest.mark.parametrize("thickness", [1e-4, 0.02, 0.3])
@pytest.mark.parametrize("even", [True, False])
def test_a_wave_decays_at_its_rate_however_sparse_the_particles_and_close_the_walls(
    thickness, even, rng
):
    """Here ℓ is a tenth of the spacing or less, at which a kernel of fixed β loses nearly all D."""
    flow = Flow([[0, 1], [0, 0.3], [0, thickness]], [0, 0, 0], 1.0)
    x = flow.fill(20_000, 1) if even else rng.random((20_000, 3)) * [1, 0.3, thickness]
    wave = np.cos(2 * np.pi * x[:, 0])
    run = mtpt.simulate(x, wave, transfer(1e-6, 150), dt=0.1, duration=1, domain=flow.domain)
    rate = -np.log(run.concentrations @ wave / (wave @ wave))
    assert rate == pytest.approx(1e-6 * (2 * np.pi) ** 2, rel=0.05)


def test_a_slow_layer_keeps_its_dispersion():
    flow = Flow([[0, 1], [0, 0.5, 1]], [0, 0], 1.0)
    x, dispersion = flow.fill(10_000, 1), flow.by_cell([[1e-3, 1e-5]])
    wave, is_slow = np.cos(2 * np.pi * x[:, 0]), x[:, 1] > 0.7
    process = transfer(dispersion, 30, average="harmonic", beta=0.75)
    end = mtpt.simulate(x, wave, process, dt=0.25, duration=10, domain=flow.domain).concentrations
    rate = -np.log(end[is_slow] @ wave[is_slow] / (wave[is_slow] @ wave[is_slow])) / 10
    assert rate == pytest.approx(1e-5 * (2 * np.pi) ** 2, rel=0.05)


@pytest.mark.parametrize(
    ("make", "domain", "message"),
    [
        (lambda: MassTransfer(1.0, neighbours=9), Box(0, 1), "kernel='parabolic'"),
        (lambda: transfer(1.0, normalization="moment"), Box(0, 1), "takes no"),
        (lambda: transfer(1.0, beta=2), Box(0, 1), "at most 1"),
        (lambda: transfer(1.0), None, "finite walls"),
        (lambda: transfer(np.ones((2, 2))), Box(0, 1), "singular"),
    ],
)
def test_bad_input(make, domain, message, rng):
    with pytest.raises(ValueError, match=message):
        mtpt.simulate(rng.random((99, 2)), np.ones(99), make(), dt=1, duration=1, domain=domain)
