"""Walks in a D that jumps or vanishes."""

import numpy as np
import pytest
from scipy import stats

import mtpt
from mtpt.particles.processes.walk import varying
from mtpt.particles.processes.walk.metropolis import metropolis_substep


def stripes(low, width=5.0):
    return lambda x: np.where(np.floor(x.reshape(len(x), -1)[:, 0] / width) % 2, low, 1.0)


def walked(dispersion, x, duration, dt=0.5, **options):
    walk = mtpt.RandomWalk(dispersion)
    return mtpt.simulate(x, np.ones(len(x)), walk, dt=dt, duration=duration, seed=1, **options)


def effective_dispersion(dispersion, x, duration, axis=0):
    """Return D from the growth of the mean square displacement over a run's second half."""

    def mean_square(state):
        displacements = (state.positions - x).reshape(len(x), -1)
        return np.mean(displacements[:, axis] ** 2)

    _, halfway, end = walked(dispersion, x, duration, save_at=duration / 2).states
    return (mean_square(end) - mean_square(halfway)) / duration


@pytest.mark.parametrize(
    ("low", "width", "duration"), [(1 / 1.2, 5, 20), (0.97, 0.5, 10), (0.6, 5, 24)]
)
@pytest.mark.slow
def test_layers_in_series_give_the_harmonic_mean(low, width, duration, rng):
    x = rng.uniform(0, 2 * width, 20_000)
    measured = effective_dispersion(stripes(low, width), x, duration)
    assert measured == pytest.approx(2 / (1 + 1 / low), rel=0.03)


@pytest.mark.slow
def test_layers_side_by_side_give_the_arithmetic_mean(rng):
    measured = effective_dispersion(stripes(0.1), rng.uniform(0, 10, (40_000, 2)), 2, axis=1)
    assert measured == pytest.approx(0.55, rel=0.03)


FIELDS = {
    "hundredfold": stripes(0.01),
    "vanishing": stripes(0.0),
    "fading": lambda x: np.maximum(x[:, 0] / 10 - 0.3, 0) ** 2,
    "tensor": lambda x: stripes(0.1)(x)[:, None, None] * [[1, 0.5], [0.5, 1]],
    "singular": lambda x: stripes(0.1)(x)[:, None, None] * [[1, 0], [0, 0]],
}


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize("field", FIELDS)
@pytest.mark.quick_one_in(3)
def test_a_uniform_density_stays_uniform_and_nobody_is_flung(field, periodic, rng):
    x = rng.uniform(0, 10, (4000, 2))
    box = mtpt.Box(0, 10, periodic=periodic)
    solution = walked(FIELDS[field], x, 0.4, dt=0.04, domain=box, save_at=np.arange(10) / 25)
    assert stats.chisquare(np.histogram(solution.positions[:, 0], 40, (0, 10))[0]).pvalue > 1e-3
    steps = np.diff([state.positions for state in solution.states], axis=0)
    assert np.abs((steps + 5) % 10 - 5).max() < 6 * np.sqrt(2 * 0.04)


@pytest.mark.parametrize("width", [0.002, 0.02, 0.2])
@pytest.mark.quick_one_in(3)
def test_a_steep_ramp_gathers_no_particles(width):
    x = (np.arange(4000) + 0.5) / 4000
    end = walked(
        lambda x: 0.55 - 0.45 * np.tanh((x - 0.5) / width), x, 0.1, 0.001, domain=mtpt.Box(0, 1)
    )
    assert np.mean(end.positions > 0.5) == pytest.approx(0.5, abs=0.02)


def test_a_thin_sealed_layer_holds_or_warns(rng):
    x = rng.uniform(-2, -0.1, 2000)
    end = walked(lambda x: 1.0 * (np.abs(x) > 0.1), x, 2, dt=0.05).positions
    assert np.mean(end > 0) < 0.005
    with pytest.warns(mtpt.ResolutionWarning, match="too abruptly.*off by"):
        walked(lambda x: 1.0 * (np.abs(x) > 0.02), x, 4, dt=2)


def test_a_jump_that_appears_later(rng):
    def dispersion(x, t):
        return np.where((x > 0.5) & (t > 0.1), 0.01, 0.1)

    end = walked(dispersion, rng.random(8000), 0.5, dt=0.002, domain=mtpt.Box(0, 1)).positions
    assert np.mean(end > 0.5) == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize("field", ["hundredfold", "vanishing", "tensor"])
def test_a_substep_hands_on_the_dispersion_at_its_ends(field, periodic, rng, monkeypatch):
    """The next substep starts from those values, and does not evaluate the field there again."""
    checked_moves = []

    def checked_substep(evaluate, points, here, dt, context):
        np.testing.assert_array_equal(here, evaluate(points))
        checked_moves.append(metropolis_substep(evaluate, points, here, dt, context))
        return checked_moves[-1]

    monkeypatch.setattr(varying, "metropolis_substep", checked_substep)
    x = rng.uniform(0, 10, (300, 2))
    walked(FIELDS[field], x, 1, dt=0.5, domain=mtpt.Box(0, 10, periodic=periodic))
    assert len(checked_moves) > 10


def test_a_singular_tensor_that_turns_abruptly_warns(rng):
    spreading = mtpt.split_dispersion(lambda x, t: np.where(x[:, :1] > 0, [1, 1], [1, 0]), 1, 0)[1]
    with pytest.warns(mtpt.ResolutionWarning, match="singular"):
        walked(spreading, rng.uniform(-1, 1, (500, 2)), 0.01, dt=0.01)


@pytest.mark.parametrize("dispersion", [0.3, np.full(5, 0.3)])
def test_a_constant_dispersion_uses_the_seed_as_eq_21_does(dispersion):
    expected = np.sqrt(0.3) * np.random.default_rng(1).standard_normal((4, 5)).sum(axis=0)
    np.testing.assert_allclose(walked(dispersion, np.zeros(5), 2).positions, expected, rtol=1e-14)
