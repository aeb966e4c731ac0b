"""The formulas for the RMSE and for the lost dispersion, against simulations and closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import dawsn
from workflows import ROOT, study

from mtpt.particles.theory import noise, walkers
from mtpt.particles.theory.errors import mean_root, minimize
from mtpt.particles.theory.even import even_bandwidth, even_error, even_error_closed
from mtpt.particles.theory.loss import lost_share
from mtpt.replication.analysis import predictions
from mtpt.replication.follow_up import loss

ARTICLE = study()
RMSE = pd.read_csv(ROOT / "data/rmse.csv")


def ratios(query):
    rows = RMSE.query(query)
    assert len(rows) > 10
    return rows.rmse_mean / predictions.predict(ARTICLE, rows)


def test_even_spacing_is_exact():
    assert (ratios("experiment == 'equally-spaced' and rmse_mean > 1e-4") - 1).abs().max() < 2e-4


@pytest.mark.parametrize("spacing", [0.003, 0.03, 0.2])
def test_the_closed_forms_follow_the_exact_one(spacing):
    steps = round(100 / spacing**2)
    best = minimize(even_error, spacing, steps**-0.5, steps)
    assert even_bandwidth(spacing) == pytest.approx(best, rel=0.02)
    for h in best * np.array([0.9, 1, 1.3]):
        exact = even_error(spacing, h, steps)
        assert even_error_closed(spacing, h, steps) == pytest.approx(exact, rel=0.05)


def test_the_perturbation_holds_for_dense_random_particles():
    dense = "experiment == 'random-spaced' and n_particles == 4095 and bandwidth > 0.02"
    assert ratios(dense).between(0.95, 1.1).all()


def test_the_walkers_formula_follows_their_curves():
    walking = "experiment == 'random-walking' and dt < 1 and n_particles >= 511"
    assert np.abs(np.log(ratios(walking))).quantile(0.9) < 0.1


@pytest.mark.parametrize(
    ("experiment", "within"), [("random-walking", 0.08), ("random-spaced", 0.15)]
)
def test_the_formulas_find_the_best_bandwidth(experiment, within):
    rows = pd.read_csv(ROOT / "data/theory.csv").query("n_particles >= 255")
    rows = rows[rows.experiment == experiment]
    assert len(rows) >= 15
    np.testing.assert_allclose(rows.bandwidth_theory, rows.bandwidth, rtol=within)
    for case in rows[::6].to_dict("records"):
        predicted = predictions.predict_optimum(ARTICLE, case)["bandwidth_theory"]
        assert predicted == pytest.approx(case["bandwidth_theory"], rel=1e-3)


def test_the_walkers_error_approaches_the_derived_floor():
    extension = pd.read_csv(ROOT / "data/extension_rmse.csv")
    rows = extension.query("study == 'floor' and n_particles == 65535 and beta > 0.999")
    assert len(rows) == 2
    for row in rows.itertuples():
        steps = round(4 / row.dt)
        dense = walkers.walking_error(1e-12, (2 * steps) ** -0.5, steps)
        assert dense == pytest.approx(walkers.walking_floor(steps), rel=1e-5)
        floor = dense / predictions.plume_width(ARTICLE) ** 0.5
        assert floor - 3 * row.rmse_sem < row.rmse_mean < np.hypot(floor, 4 / row.n_particles**0.5)


def test_the_slope_of_the_walkers_best_bandwidth_tends_to_a_half():
    steps = 5 * 10**9
    coarse = minimize(walkers.walking_error, spacing=1e-4, least=1e-5, steps=steps)
    fine = minimize(walkers.walking_error, spacing=1e-5, least=1e-5, steps=steps)
    assert np.log10(coarse / fine) == pytest.approx(1 / 2, abs=0.005)


@pytest.mark.parametrize("share", [0.2, 0.5, 0.8])
def test_the_scatter_between_walkers_has_its_closed_form(share):
    h = 0.02
    steps = 10**7
    beta = share / (steps * h**2)
    _, scatter = walkers._dense_limit(h, steps, share, beta, beta)
    assert scatter == pytest.approx((1 / share - 1) * h**2 / (8 * np.pi**0.5), rel=0.01)


def test_a_fixed_extra_particle_shifts_the_plume_by_its_closed_form():
    k = noise.MODES
    plume = np.exp(-(noise.MODES**2) / 2)
    rescaled = (np.exp(-(k**2) / 4) - plume) / (2 * np.pi**0.5)
    source = (2**0.5 * k * dawsn(k / 2**0.5) - 1 + plume) / (2 * np.pi) ** 0.5
    np.testing.assert_allclose(noise.mean_error(0.0), rescaled + source, atol=1e-3)


def test_the_mean_of_the_root_is_near_that_of_samples(rng):
    covariance = noise.covariance(0.5)
    bias = 0.1 * np.exp(-(noise.MODES**2) / 2)
    errors = rng.multivariate_normal(bias, covariance, 20_000, method="eigh", check_valid="ignore")
    sampled = np.sqrt(np.sum(errors**2, axis=1) + 0.03).mean()
    assert mean_root(bias, covariance, 0.03) == pytest.approx(sampled, rel=0.015)


def test_the_loss_has_its_closed_forms():
    own_weight = 1 / (2 * np.pi * 100)  # W(0) over the density, in 2D
    assert lost_share(100, 2, steps=1) == pytest.approx(8 / 9 * own_weight)
    drift = 1 / 2 + (np.pi**2 / 6 - 49 / 36) / 2
    assert lost_share(100, 2) == pytest.approx((8 / 9 + drift) * own_weight, rel=1e-4)
    assert lost_share(100, 2, walk_ratio=1e6) == pytest.approx(8 / 9 * own_weight)


@pytest.mark.parametrize("scheme", ["article", "article, walking", "moment", "moment, beta = 1"])
def test_the_derived_loss_is_that_of_many_steps(scheme):
    (problem,) = study(experiments="loss", n_particles=20_000, dt=0.02, realizations=2).problems()
    measured, _ = loss._run(problem, 0, 0.02, scheme, 6)
    assert measured == pytest.approx(loss.derived(scheme, 1, 6), abs=0.025)
