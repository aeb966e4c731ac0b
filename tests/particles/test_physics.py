"""Closed forms, orders of convergence and invariants."""

import numpy as np
import problems
import pytest
from hypothesis import given
from hypothesis import strategies as st
from problems import lattice, rotated
from scipy import integrate, stats

import mtpt
from mtpt.equations import Kernel

KERNELS = ["gaussian", "wendland", "cubic-spline", "parabolic"]


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("name", KERNELS)
def test_kernel_moments_and_gradient(name, dimension):
    h = 0.7
    kernel = Kernel(name)
    # The parabola ends at a corner, which Simpson's rule and the differences must not straddle.
    reach = (dimension + 4) ** 0.5 * (1 - 1e-12) if name == "parabolic" else 9
    r = np.linspace(0, reach * h, 40_001)
    points = r[:, None] * np.eye(dimension)[0]
    w = kernel.value(points, h)
    shell = [2, 2 * np.pi * r, 4 * np.pi * r**2][dimension - 1]
    assert integrate.simpson(w * shell, x=r) == pytest.approx(1, abs=1e-9)
    assert integrate.simpson(w * shell * r**2, x=r) / dimension == pytest.approx(h**2, abs=1e-9)
    np.testing.assert_allclose(
        r * kernel.slope(points, h), np.gradient(w, r, edge_order=2), atol=1e-6
    )


@pytest.mark.parametrize("form", ["kernel", "gradient"])
@pytest.mark.parametrize("kernel", KERNELS[:-1])
@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_every_smooth_kernel_disperses_at_the_stated_rate(kernel, form, dimension):
    x = lattice(31, dimension, -1, 1)
    process = mtpt.MassTransfer(0.002, bandwidth=0.1, kernel=kernel, form=form)
    solution = mtpt.simulate(x, np.abs(x).max(axis=1) < 1e-9, process, dt=1, duration=3)
    assert solution.concentrations @ x[:, 0] ** 2 == pytest.approx(2 * 0.002 * 3, rel=5e-3)


@pytest.mark.parametrize("form", ["kernel", "gradient"])
@pytest.mark.parametrize(("dimension", "size"), [(1, 2001), (2, 161), (3, 61)])
def test_the_parabolic_kernel_disperses_at_the_stated_rate(form, dimension, size):
    """A lattice integrates its corner less well, so it needs more particles than the others."""
    x = lattice(size, dimension, -1, 1)
    process = mtpt.MassTransfer(0.002, bandwidth=0.15, kernel="parabolic", form=form)
    solution = mtpt.simulate(x, np.abs(x).max(axis=1) < 1e-9, process, dt=1, duration=1)
    assert solution.concentrations @ x[:, 0] ** 2 == pytest.approx(2 * 0.002, rel=0.01)


def test_error_is_second_order_in_the_bandwidth():
    x = lattice(400, 1)[:, 0]
    box = mtpt.Box(0, 1, periodic=True)
    mode = np.sin(2 * np.pi * x)
    errors = []
    for h in (0.04, 0.02, 0.01):
        process = mtpt.MassTransfer(0.01, bandwidth=h)
        c = mtpt.simulate(x, mode, process, dt=1e-5, duration=1, domain=box).concentrations
        errors.append(np.abs(c - mode * np.exp(-0.04 * np.pi**2)).max())
    np.testing.assert_allclose(np.log2(np.divide(errors[:-1], errors[1:])), 2, atol=0.05)


@pytest.mark.parametrize("dt", problems.STEP_RMSE)
def test_step(dt):
    assert problems.step_rmse(dt) == pytest.approx(problems.STEP_RMSE[dt], rel=2e-3)


def test_shear():
    np.testing.assert_allclose(*problems.shear_covariance(), rtol=0.03)


@pytest.mark.parametrize("degrees", [0, 17, 45, 90, 128])
def test_anisotropic_pulse(degrees):
    assert problems.anisotropic_error(degrees) < 1e-6


@pytest.mark.parametrize("beyond", [2.5, 0.5, 0.05])
# At the coarsest resolution, two errors of the default scheme partly cancel.
@pytest.mark.parametrize(("options", "finenesses"), [({"beta": 1}, (1, 2, 4)), ({}, (2, 4, 8))])
@pytest.mark.slow
def test_jump_converges(options, finenesses, beyond):
    # On the published length of 50, the plume's contact with the ends would set a floor.
    errors = [
        problems.jump_error(beyond, 1500 * k, 0.12 / k**2, length=75, **options) for k in finenesses
    ]
    assert errors[0] > 1.5 * errors[1] > 1.5**2 * errors[2]


def test_reaction_front():
    assert problems.front_error() < 1e-4


def test_mirror_removes_the_wall_error():
    assert problems.wall_error(True, beta=1) < 1e-6 < 1e-3 < problems.wall_error(False, beta=1)
    assert problems.wall_error(False) < 1e-6


def test_advection_is_fourth_order_in_an_unsteady_flow():
    def error(dt):
        flow = mtpt.Advection(lambda x, t: 2 * t * x[:, ::-1] * [-1, 1])
        end = mtpt.simulate([[1, 0]], [0], flow, dt=dt, duration=1).positions[0]
        return np.linalg.norm(end - [np.cos(1), np.sin(1)])

    assert np.log2(error(0.05) / error(0.025)) == pytest.approx(4, abs=0.2)


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize("laps", [0, 2, -8, 1000])
@pytest.mark.filterwarnings("ignore:.*runs into a wall")
def test_steps_longer_than_the_box(periodic, laps):
    box = mtpt.Box(0, 1, periodic=periodic)
    flow = mtpt.Advection(laps + 0.25)
    solution = mtpt.simulate([0.25, 0.875], [1, 1], flow, dt=1, duration=1, domain=box)
    np.testing.assert_allclose(solution.positions, [0.5, 0.125 if periodic else 0.875])


@pytest.mark.parametrize(
    "dispersion", [rotated(0.6, 2.0, 0.5), rotated(1.0, 1.0, 0.0), 0.7 * np.eye(2)]
)
@pytest.mark.parametrize("as_function", [False, True])
def test_walk_has_covariance_2dt(dispersion, as_function):
    walk = mtpt.RandomWalk(
        (lambda x: dispersion + 0 * x[:, :, None]) if as_function else dispersion
    )
    solution = mtpt.simulate(np.zeros((40_000, 2)), np.ones(40_000), walk, dt=1, duration=2, seed=1)
    np.testing.assert_allclose(problems.covariance(solution), 4 * dispersion, atol=0.15)


def swirl(x, t):
    a, b = np.pi * x.T
    return np.column_stack([np.sin(a) * np.cos(b), -np.cos(a) * np.sin(b)])


@pytest.mark.parametrize(
    ("dispersion", "periodic"),
    [
        (lambda x: 0.02 + 0.3 * x[:, 0] ** 2, False),
        (lambda x: 0.11 + 0.1 * np.sin(2 * np.pi * x[:, 1]), True),
        (rotated(0.7, 0.3, 0.02), False),
        (mtpt.split_dispersion(swirl, 0.2, 0.0)[1], False),
        (400.0, False),
    ],
    ids=["variable", "periodic", "oblique at walls", "along a flow", "longer than the box"],
)
@pytest.mark.quick_one_in(5)
def test_walk_keeps_a_uniform_density_uniform(dispersion, periodic, rng):
    x = rng.random((8000, 2))
    box = mtpt.Box(0, 1, periodic=periodic)
    walk = mtpt.RandomWalk(dispersion)
    end = mtpt.simulate(x, x[:, 0], walk, dt=0.005, duration=0.5, domain=box, seed=2).positions
    counts = np.histogram2d(*end.T, bins=5, range=[(0, 1)] * 2)[0]
    assert counts.sum() == len(x)
    assert stats.chisquare(counts.ravel()).pvalue > 1e-3


@pytest.mark.parametrize(
    "velocity", [[0.6, 0.8], lambda x, t: [0.6, 0.8]], ids=["constant", "field"]
)
def test_split_dispersion_adds_up_to_the_tensor(velocity, rng):
    mixing, spreading = mtpt.split_dispersion(velocity, 0.01, 0.002, molecular=0.001)
    x = lattice(200, 2, -1, 1)
    start = 0.01 * np.eye(2)
    chain = [mtpt.RandomWalk(spreading), mtpt.MassTransfer(mixing)]
    solution = mtpt.simulate(x, problems.gaussian(x, start), chain, dt=0.1, duration=1, seed=3)
    expected = start + 2 * rotated(np.arctan2(0.8, 0.6), 0.011, 0.003)
    np.testing.assert_allclose(problems.covariance(solution), expected, atol=1e-3)


def test_dispersion_follows_an_unsteady_flow():
    x = lattice(401, 1, -2, 2)
    mixing, _ = mtpt.split_dispersion(lambda x, t: 1.0 + t, 0.01, 0.01)
    solution = mtpt.simulate(
        x, np.abs(x[:, 0]) < 1e-9, mtpt.MassTransfer(mixing), dt=0.1, duration=2
    )
    expected = 2 * 0.01 * 0.1 * np.sum(1 + 0.1 * np.arange(20))
    assert solution.concentrations @ x[:, 0] ** 2 == pytest.approx(expected, rel=1e-4)


def test_only_sinkhorn_stays_non_negative_at_beta_one(rng):
    x = rng.random(1000)
    assert mtpt.MassTransfer(1e-3, beta=1).matrix(x, 1).min() < -1e-3
    assert mtpt.MassTransfer(1e-3, normalization="sinkhorn").matrix(x, 1).min() >= 0


@pytest.mark.filterwarnings("ignore::mtpt.ResolutionWarning")
@given(
    dimension=st.integers(1, 3),
    kernel=st.sampled_from(KERNELS),
    normalization=st.sampled_from(["symmetric", "harmonic", "sinkhorn"]),
    walls=st.sampled_from([{}, {"periodic": True}, {"mirror": True}]),
    size=st.integers(1, 80),
    seed=st.integers(0, 1000),
)
def test_invariants(dimension, kernel, normalization, walls, size, seed):
    """Mass and a uniform field are kept, and the particles' order does not matter."""
    rng = np.random.default_rng(seed)
    x = rng.random((size, dimension))
    c = np.column_stack([rng.random(size), np.ones(size)])
    process = mtpt.MassTransfer(
        lambda x: 0.01 + 0.01 * x[:, 0], kernel=kernel, normalization=normalization
    )
    options = {"dt": 0.5, "duration": 2, "domain": mtpt.Box(0, 1, **walls)}
    solution = mtpt.simulate(x, c, process, **options)
    order = rng.permutation(size)
    np.testing.assert_allclose(solution.mass[-1], c.sum(axis=0), rtol=1e-12)
    np.testing.assert_allclose(solution.concentrations[:, 1], 1, rtol=1e-12)
    shuffled = mtpt.simulate(x[order], c[order], process, **options)
    np.testing.assert_allclose(shuffled.concentrations, solution.concentrations[order], atol=1e-9)


def test_mass_does_not_drift_over_a_long_walk(rng):
    chain = [mtpt.RandomWalk(1e-4), mtpt.MassTransfer(1e-3)]
    x = rng.random(500)
    c = rng.random(500)
    solution = mtpt.simulate(x, c, chain, dt=1, duration=10_000, domain=mtpt.Box(0, 1), seed=1)
    assert solution.mass[-1] == pytest.approx(c.sum(), rel=1e-12)


def test_density_of_a_lattice():
    assert mtpt.equations.density(lattice(21, 2), 0.06)[220] == pytest.approx(21**2, rel=1e-9)
