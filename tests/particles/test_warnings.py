"""Runs that go wrong say so, wherever and whenever they do. Sound runs stay quiet."""

import re
import warnings

import numpy as np
import pytest
from problems import lattice

import mtpt
from mtpt import Advection, Box, MassTransfer, RandomWalk

LINE = lattice(2000, 1)[:, 0]


def bump(x, centre, width):
    return np.exp(-np.sum((x.reshape(len(x), -1) - centre) ** 2, axis=1) / (2 * width**2))


def warns(match):
    return pytest.warns(mtpt.ResolutionWarning, match=match)


@pytest.mark.parametrize("angle", [0, 0.5])
@pytest.mark.parametrize("cause", ["layout", "tensor"])
def test_one_unresolved_direction(cause, angle):
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    x = np.indices((100, 40)).reshape(2, -1).T * [1.0, 12.0 if cause == "layout" else 1.0]
    tensor = np.diag([8.0, 8.0 if cause == "layout" else 0.05])
    options = {"processes": MassTransfer(turn.T @ tensor @ turn, beta=1), "dt": 1, "duration": 50}
    with warns("too narrow"):
        mtpt.simulate(x @ turn, x[:, 1] > x[:, 1].mean(), **options)


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_a_narrow_kernel_names_its_loss_and_cures_that_work(dimension, seed):
    def attempt(size):
        x = np.random.default_rng(seed).random((size, dimension))
        dt = (2000 ** (-1 / dimension) / 3) ** 2 / 2
        mtpt.simulate(x, x[:, 0] > 0.5, MassTransfer(1.0, beta=1), dt=dt, duration=20 * dt)

    with warns("too narrow") as caught:
        attempt(2000)
    kept, better_size = re.search(
        r"(\d+)% of D.* ([\d,]+) particles", str(caught[0].message)
    ).groups()
    assert int(kept) < 60
    attempt(int(better_size.replace(",", "")))  # A further warning would be an error.


@pytest.mark.parametrize("dimension", [1, 2])
@pytest.mark.parametrize("view", [{"beta": 1}, {"bandwidth": 0.03}])
@pytest.mark.parametrize("inside", [0, 1e-5])
@pytest.mark.quick_one_in(5)
def test_a_thin_layer_that_kernels_reach_across(inside, view, dimension):
    x = lattice(1000 if dimension == 1 else 150, dimension)
    layer = np.where(np.abs(x[:, 0] - 0.5) < 0.004, inside, 1e-3)
    with warnings.catch_warnings(record=True, action="always") as caught:
        mtpt.simulate(
            x, x[:, 0] < 0.49, MassTransfer(layer, average="harmonic", **view), dt=0.2, duration=10
        )
    assert any("reaches across" in str(warning.message) for warning in caught)


def test_a_sealed_layer_that_is_resolved_is_tight_and_quiet():
    layer = np.where(np.abs(LINE - 0.5) < 0.05, 0, 1e-3)
    end = mtpt.simulate(
        LINE, LINE < 0.45, MassTransfer(layer, average="harmonic"), dt=0.1, duration=20
    )
    assert end.concentrations[LINE > 0.5].sum() < 1e-6


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("walls", [{}, {"periodic": True}, {"mirror": True}])
@pytest.mark.parametrize("even", [True, False])
@pytest.mark.slow
def test_sound_runs_of_the_articles_scheme_stay_quiet(even, walls, dimension, rng):
    side = round(4096 ** (1 / dimension))
    x = lattice(side, dimension) if even else rng.random((side**dimension, dimension))
    largest = ((1.0 if even else 5 ** (1 / dimension)) / side) ** 2 / 2
    walk = [] if even else [RandomWalk(largest)]
    for dispersion in (largest, lambda x: largest * (1 + 3.2 * x[:, 0] ** 2)):
        chain = [*walk, MassTransfer(dispersion, beta=1)]
        end = mtpt.simulate(
            x, x[:, 0] > 0.5, chain, dt=1, duration=5, domain=Box(0, 1, **walls), seed=1
        )
        assert end.mass[-1] == pytest.approx(end.mass[0])


@pytest.mark.parametrize("thickness", [0, 0.002, 0.05])
def test_a_box_thinner_than_the_kernel_is_quiet(thickness, rng):
    x = rng.random((3000, 2)) * [1, thickness]
    end = mtpt.simulate(
        x, np.column_stack([x[:, 0] > 0.5, x[:, 1]]), MassTransfer(1e-3), dt=1, duration=5
    )
    assert np.ptp(end.concentrations[:, 1]) <= 0.3 * thickness


@pytest.mark.parametrize("velocity", [[0.3, 0.0], lambda x, t: [0.0, -0.3 * (t > 0.5)]])
def test_flow_into_a_wall_warns(velocity, rng):
    x = rng.random((2000, 2))
    with warns("pile up"):
        mtpt.simulate(x, x, Advection(velocity), dt=0.01, duration=1, domain=Box(0, 1))


def test_flow_along_a_wall_is_quiet():
    x = np.zeros((10, 2))
    flow = Advection([-np.cos(np.pi / 2), 1])
    end = mtpt.simulate(x, x, flow, dt=1, duration=9, domain=Box(0, np.inf))
    np.testing.assert_allclose(end.positions, x + np.array([0, 9]), atol=1e-12)


@pytest.mark.parametrize("form", ["kernel", "gradient", "green"])
@pytest.mark.parametrize("normalization", ["symmetric", "harmonic", "classical"])
def test_no_options_grow_or_lose_mass_in_silence(form, normalization, rng):
    x = rng.random(300)
    process = MassTransfer(2e-4, form=form, normalization=normalization)
    with warnings.catch_warnings(record=True, action="always") as caught:
        end = mtpt.simulate(x, 1 + np.sin(9 * x), process, dt=1, duration=1000)
    said = {warning.category for warning in caught}
    assert (mtpt.StabilityWarning in said) == (end.concentrations.max() > 4)
    assert said or end.mass[-1] == pytest.approx(end.mass[0], rel=0.05)


@pytest.mark.parametrize("across", [0.2, 0.3])
def test_a_lattice_that_is_coarse_along_one_axis_warns(across):
    x = np.stack(np.meshgrid(*[np.linspace(0, 30, 61)] * 2), -1).reshape(-1, 2)
    pulse = np.abs(x - 15).sum(axis=1) < 1e-9
    mixing = mtpt.MassTransfer(np.diag([1, across]), beta=1)
    with pytest.warns(mtpt.ResolutionWarning, match="too narrow"):
        mtpt.simulate(x, pulse, mixing, dt=0.1, duration=5)


def warns_and_loses(dimension, density, options, walk):
    """Return the warnings and the loss of D, for a wave among `density` particles per ℓ^d."""
    sides = np.full(dimension, 10.0)
    sides[0] = 6000 / density / sides[1:].prod()
    x = sides * np.random.default_rng(3).random((6000, dimension))
    n_waves = max(round(sides[0] / 80), 1)
    k = 2 * np.pi / sides[0] * n_waves
    steps = 120
    chain = [MassTransfer(0.5, kernel="gaussian", **options)]
    if walk > 0:
        chain.insert(0, RandomWalk(walk))
    with warnings.catch_warnings(record=True, action="always") as caught:
        end = mtpt.simulate(
            x,
            np.column_stack([np.sin(k * x[:, 0]), np.cos(k * x[:, 0])]),
            chain,
            dt=1,
            duration=steps,
            domain=Box(0, sides, periodic=True),
            seed=1,
        ).concentrations
    return caught, 1 + 2 * walk + np.log(end.var(axis=0).sum()) / k**2 / steps


MOMENT = {"normalization": "moment", "beta": 0.7, "cutoff": 3.5}


@pytest.mark.parametrize(
    ("dimension", "options", "walk", "sparse", "dense"),
    [
        (1, {}, 0, 2.8, 6.5),
        (1, {}, 0.5, 1.6, 3.5),
        (1, MOMENT, 0, 2.4, 6),
        (2, {}, 0, 0.85, 2),
        (2, {}, 0.5, 0.45, 1.3),
        (2, MOMENT, 0, 0.38, 0.9),
        (2, MOMENT | {"beta": 1}, 0, 0.8, 2.2),
        (3, {"cutoff": 4.5}, 0, 0.25, 0.6),
        (3, MOMENT, 0, 0.07, 0.18),
    ],
)
@pytest.mark.quick_one_in(5)
def test_a_fifth_of_d_is_not_lost_over_many_steps_in_silence(
    dimension, options, walk, sparse, dense
):
    caught, lost = warns_and_loses(dimension, sparse, options, walk)
    assert 0.22 < lost < 0.35
    assert "too narrow" in str(caught[0].message)
    caught, lost = warns_and_loses(dimension, dense, options, walk)
    assert caught == []
    assert lost < 0.17


def test_nearly_even_particles_are_not_judged_as_random_ones(rng):
    x = (np.arange(3000) + rng.uniform(-0.2, 0.2, 3000)) / 2
    end = mtpt.simulate(x, np.cos(x * np.pi / 30), MassTransfer(0.5, beta=1), dt=1, duration=100)
    assert np.log(2 * end.concentrations.var()) == pytest.approx(-100 * (np.pi / 30) ** 2, rel=0.05)
