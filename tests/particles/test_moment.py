"""The normalisation by the second moment, and the follow-up's comparison of densities."""

import numpy as np
import pytest
from all_pairs import article_transfer, peak_error, step_matrix
from hypothesis import given
from hypothesis import strategies as st

import mtpt
from mtpt import article
from mtpt.replication.follow_up import own_weight
from mtpt.replication.follow_up.densities import advance

pytestmark = pytest.mark.filterwarnings("ignore::mtpt.ResolutionWarning")


def lost_percent(layout, normalization):
    """Return the percentage of D that a long wave loses in 2D, at β = ½ and one particle per ℓ²."""
    side = 120
    steps = 60
    rng = np.random.default_rng(3)
    x = rng.uniform(0, side, (side**2, 2))
    if layout == "lattice":
        x = np.indices((side, side)).reshape(2, -1).T + 0.5
    k = 2 * np.pi / side
    walk = [mtpt.RandomWalk(0.5)] if layout == "walking" else []
    tracer = article_transfer(mtpt.PerSpecies(0.5, 0.0), beta=0.5, normalization=normalization)
    box = mtpt.Box(0, side, periodic=True)
    c = np.cos(k * x[:, [0, 0]])
    end = mtpt.simulate(x, c, [*walk, tracer], dt=1, duration=steps, domain=box, seed=1)
    mixed, unmixed = np.cos(k * end.positions[:, 0]) @ end.concentrations
    return 100 * (1 - np.log(unmixed / mixed) / (0.5 * k**2 * steps))


@pytest.mark.parametrize(
    ("layout", "articles", "most"), [("fixed", 12, 8), ("lattice", 0.3, 0.4), ("walking", 7.8, 2)]
)
@pytest.mark.quick_one_in(3)
def test_less_dispersion_is_lost(layout, articles, most):
    assert lost_percent(layout, "symmetric") == pytest.approx(articles, abs=1.5)
    assert -0.5 < lost_percent(layout, "moment") < most


@given(
    dimension=st.integers(1, 3),
    beta=st.floats(0.05, 1),
    bandwidth=st.floats(0.01, 0.5),
    seed=st.integers(0, 99),
)
def test_no_weight_is_negative_and_mass_is_kept(dimension, beta, bandwidth, seed):
    x = np.random.default_rng(seed).random((40, dimension)) ** 2
    process = article_transfer(beta * bandwidth**2 / 2, beta=beta, normalization="moment")
    matrix = process.matrix(x, 1).toarray()
    assert matrix.min() > -1e-15
    np.testing.assert_allclose([matrix.sum(axis=0), matrix.sum(axis=1)], 1, rtol=1e-13)


@pytest.mark.parametrize("beta", [0.3, 1.0])
def test_the_follow_ups_step_is_the_literal_one(beta, rng):
    x = rng.random(60)
    c = rng.random(60) ** 8
    dispersion = np.append(2e-4, np.full(59, 1e-4))
    after = advance(x, np.tile(c[:, None], 3), 2 * dispersion / beta, beta, 2)
    for column, normalization in ((0, "symmetric"), (2, "moment")):
        process = article_transfer(dispersion, beta=beta, normalization=normalization)
        matrix = step_matrix(process, x, 1)
        assert peak_error(after[:, column], matrix @ matrix @ c) < 1e-9
    w = article.kernel(x[:, None] - x, np.sqrt((dispersion[:, None] + dispersion) / beta))
    w -= np.diag(np.diag(w))
    w *= 2 * beta / (w.sum(axis=1)[:, None] + w.sum(axis=1))
    matrix = np.eye(60) + w - np.diag(w.sum(axis=1))
    assert peak_error(after[:, 1], matrix @ matrix @ c) < 1e-6


@pytest.mark.slow
def test_the_derived_loss_holds_for_a_small_own_weight():
    measured = own_weight.lost_share(0.05)[:2]
    np.testing.assert_allclose(measured, [0.05 * (1 - 3**-1.5), -0.05 * 3**-1.5], rtol=0.08)


def test_water_that_is_thinner_than_the_kernel_is_warned_of(rng):
    x = rng.random((2000, 2)) * [1, 0.02]
    mixing = article_transfer(1e-4, normalization="moment")
    with pytest.warns(mtpt.ResolutionWarning, match="five bandwidths thick along y"):
        mtpt.simulate(x, x[:, 0], mixing, dt=1, duration=1)
